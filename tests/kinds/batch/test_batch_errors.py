"""Batches with gains and misfit."""

import numpy as np
import pytest
import xarray as xr

import pymc_hapke as ph
from tests.helpers import QUIET, unwarned
from tests.synthetic_fits import SURFACE, TEXTURE, with_gains

OPTIONS = {"fixed": TEXTURE, "noise": "infer", "keep_draws": 200, **QUIET}
GAINS, MISFIT = {"gain": "infer"}, {"misfit": True}
W = xr.DataArray([0.3, 0.5, 0.7], {"wavelength": [500.0, 600.0, 700.0]})


def bands(**errors):
    obs, _ = with_gains()
    errors |= {"sigma": ph.Noise(0.005), "group": obs["group"].values, "random_seed": 5}
    return ph.simulate(ph.geometry_of(obs), **errors, **SURFACE | {"w": W})


@pytest.fixture(scope="module")
def gains():
    obs = bands(gain=0.03)
    obs["reflectance"][1, :8] = np.nan  # One band lacks an image.
    return obs, ph.fit_batch(obs, **GAINS, **OPTIONS), GAINS


@pytest.fixture(scope="module")
def misfit():
    obs = bands(misfit=0.05)
    obs["reflectance"][1, :8] = np.nan
    return obs, ph.fit_batch(obs, **MISFIT, **OPTIONS), MISFIT


@pytest.fixture(params=["gains", "misfit"])
def either(request):
    return request.getfixturevalue(request.param)


def test_each_band_has_the_gains_of_its_groups(gains):
    obs, batch, _ = gains
    true = obs["true_gain"].groupby("group").first()
    distances = (batch["group_gain_mean"] - true) / batch["group_gain_sd"]
    assert np.argwhere(distances.isnull().values).tolist() == [[1, 0]]
    assert abs(distances).max() < 3.5
    assert xr.corr(batch["group_gain_mean"], true) > 0.6


def test_each_band_is_flagged_unless_the_model_allows_for_it(either):
    obs, batch, errors = either
    (option,) = errors
    assert (batch["structure"] == 0).all()
    with pytest.warns(ph.HapkeWarning) as caught:
        plain = ph.fit_batch(obs, **OPTIONS)
    assert any("3 of 3" in str(x.message) and f"--{option}" in str(x.message) for x in caught)
    assert (plain["structure"] & {"misfit": 1, "gain": 2}[option]).all()


def test_order_of_bands_and_rows_changes_nothing(either):
    obs, batch, errors = either
    chosen = {"wavelength": [700, 600]}
    other = ph.fit_batch(obs.sel(chosen).sortby("emergence"), cores=1, **errors, **OPTIONS)
    other = other.reindex_like(batch.sel(chosen))
    xr.testing.assert_equal(
        other.drop_vars("measurements", errors="ignore"),
        batch.sel(chosen).drop_vars("measurements", errors="ignore"),
    )
    xr.testing.assert_equal(ph.predict(other, "23worst"), ph.predict(batch, "23worst").sel(chosen))


def test_a_store_holds_the_same_and_serves_the_analyses(either, tmp_path):
    pytest.importorskip("zarr")
    obs, batch, errors = either
    ph.fit_batch(obs, output=tmp_path / "a.zarr", **errors, **OPTIONS)
    stored = ph.load_result(tmp_path / "a.zarr")
    assert stored.attrs["format_version"] == 3  # The noise is inferred.
    xr.testing.assert_equal(ph.correct(stored, obs), ph.correct(batch, obs))
    xr.testing.assert_equal(stored.load(), batch)
    with pytest.raises(ph.InputError, match="other"):
        ph.fit_batch(obs, output=tmp_path / "a.zarr", **OPTIONS)


def test_predictions_and_corrections_carry_each_bands_misfit(misfit):
    obs, batch, _ = misfit
    geometry = ph.geometry_of(obs)
    real = ph.reflectance(geometry, **SURFACE | {"w": W.values}) * (1 + obs["true_misfit"])
    predicted = ph.predict(batch, geometry)
    distances = (predicted.mean("draw") - real) / predicted.std("draw")
    assert 0.6 < np.sqrt((distances**2).mean()) < 1.5
    corrected = ph.correct(batch, obs, reference=geometry[[20]])
    assert abs((corrected["reflectance"] - real[:, 20]) / corrected["sigma"]).max() < 3.5
    assert (corrected["reflectance"].std("obs") < 0.007 * real[:, 20]).all()


def test_two_bands_misfits_are_drawn_independently(misfit):
    _, batch, _ = misfit
    far = ph.predict(batch, ph.Geometry(85, 85, 180)).isel(obs=0)
    assert abs(xr.corr(far.sel(wavelength=500), far.sel(wavelength=700))) < 4 / np.sqrt(200)


def test_a_band_without_data_stays_empty(misfit):
    obs = misfit[0].isel(wavelength=[0, 1]).copy(deep=True)
    obs["reflectance"][1] = np.nan
    with unwarned():
        batch = ph.fit_batch(obs, **MISFIT, **OPTIONS)
    for found in (ph.predict(batch, "23worst").mean("draw"), ph.correct(batch, obs)["factor"]):
        assert found.isnull().sum("obs").values.tolist() == [0, found.sizes["obs"]]
