import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.analysis import correction
from tests.helpers import TRUTH
from tests.synthetic_fits import SURFACE, many_rows, with_gains, with_misfit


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


def test_the_misfit_is_corrected_away():
    obs, result = with_misfit()
    reference = ph.geometry_of(obs)[[10]]
    real = ph.reflectance(reference, **SURFACE).item() * (1 + obs["true_misfit"].values[10])
    corrected = ph.correct(result, reference=reference)
    assert (abs(corrected["reflectance"] - real) < 3 * corrected["sigma"]).all()
    assert corrected["reflectance"].std() < 0.006 * real  # The noise is 0.5 %.
    assert corrected["factor_sd"][10] == 0


@pytest.mark.thorough
def test_a_gain_counts_in_sigma():
    _, result = with_gains()
    corrected = ph.correct(result)
    spread = result.posterior["gain"].values.mean()
    assert (corrected["sigma"] > spread * corrected["reflectance"]).all()
    assert (corrected["sigma"] < 1.5 * spread * corrected["reflectance"]).all()


@pytest.mark.parametrize("case", [with_gains, with_misfit])
def test_many_rows_are_corrected_as_a_few_of_them_are(case, monkeypatch):
    monkeypatch.setattr(correction, "_AFFORDABLE_VALUES", 1)
    monkeypatch.setattr(correction, "_VALUES_AT_ONCE", 2**18)
    obs = many_rows(1500)
    many = ph.correct(case()[1], obs).isel(obs=slice(None, None, 50))
    monkeypatch.undo()
    few = ph.correct(case()[1], obs.isel(obs=slice(None, None, 50)))
    # The first has 200 draws, and so Monte Carlo errors of 0.07 sd and 5 %.
    assert (abs(many["factor"] - few["factor"]) < 0.3 * few["factor_sd"]).all()
    assert_allclose(many["factor_sd"], few["factor_sd"], rtol=0.25)


def test_a_large_table_is_corrected_as_by_200_draws(fitted):
    geometry = ph.Geometry(*np.random.default_rng(0).uniform(0, [85, 40, 180], (60_000, 3)).T)
    corrected = ph.correct(fitted, ph.simulate(geometry, random_seed=1, **TRUTH)).isel(
        obs=slice(2000)
    )
    some = np.linspace(0, fitted.posterior["w"].size - 1, 200).astype(int)
    draws = {name: fitted.posterior[name].values.ravel()[some] for name in TRUTH}
    factors = ph.reflectance(ph.Geometry(30, 0, 0), **draws) / ph.reflectance(
        geometry[:2000], **draws
    )
    mean, sd = factors.mean(axis=0), factors.std(axis=0)
    assert_allclose(corrected["factor_sd"], sd, rtol=0.15)
    assert (abs(corrected["factor"] - mean) < 0.15 * sd).all()
