import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_hapke as ph


def test_correcting_to_the_measured_geometry_changes_nothing(obs, fitted):
    same = ph.correct(fitted, reference=ph.geometry_of(obs))
    for name in ("reflectance", "sigma"):
        assert_allclose(same[name], obs[name], rtol=1e-14)
    assert (same["factor_sd"] == 0).all()


def test_corrected_values_scatter_about_the_true_one_by_their_sigma(spectrum, batch):
    corrected = ph.correct(batch, spectrum.sel(wavelength=[700, 500]), unit="I/F")
    surface = {"w": [0.8, 0.2], "b": 0.3, "c": 0.5, "theta": 20.0, "B0": 0.5, "h": 0.1}
    true = ph.reflectance(ph.Geometry(30, 0, 0), unit="I/F", **surface)
    assert (
        0.6 < np.sqrt((((corrected["reflectance"] - true) / corrected["sigma"]) ** 2).mean()) < 1.4
    )
    assert (corrected["factor_sd"] > 0).all()


def test_correction_needs_draws_and_the_same_bands(spectrum, batch):
    with pytest.raises(ph.InputError, match="keep_draws"):
        ph.correct(batch.drop_dims("draw"), spectrum)
    with pytest.raises(ph.InputError, match="lacks some wavelength"):
        ph.correct(batch.isel(wavelength=[0]), spectrum)


def test_a_band_is_corrected_by_its_own_fit_or_with_a_warning(spectrum, batch):
    band = spectrum.sel(wavelength=600)
    xr.testing.assert_equal(
        ph.correct(batch, band), ph.correct(batch, spectrum).sel(wavelength=600)
    )
    with pytest.warns(ph.HapkeWarning, match="500.0 corrects other bands"):
        ph.correct(batch.sel(wavelength=500), band)
    with pytest.raises(ph.InputError, match="3 entries along 'wavelength', and obs has 2"):
        ph.correct(batch.drop_vars("wavelength"), spectrum.isel(wavelength=[0, 1]))


def test_unconverged_bands_are_not_used_in_silence(batch):
    with pytest.warns(ph.HapkeWarning, match="1 of the batch's fits"):
        ph.predict(batch.assign(status=("wavelength", [0, 1, 0])), "23worst")
