import json
import shutil

import arviz as az
import pytest
import xarray as xr

import pymc_hapke as ph
from pymc_hapke.compat import as_tree
from tests.helpers import FIXTURES


def test_round_trip(tmp_path, fitted, batch):
    ph.save_result(fitted, tmp_path / "fit.nc")
    loaded = ph.load_result(tmp_path / "fit.nc")
    assert type(loaded) is type(fitted)
    xr.testing.assert_identical(as_tree(loaded), as_tree(fitted))
    assert (loaded.attrs["format_version"], loaded.attrs["pymc_hapke_version"]) == (
        1,
        ph.__version__,
    )
    assert json.loads(loaded.attrs["settings"])["random_seed"] == 1
    ph.save_result(batch, tmp_path / "batch.nc")
    xr.testing.assert_identical(ph.load_result(tmp_path / "batch.nc"), batch)


def test_attributes_that_netcdf_cannot_hold_become_text(tmp_path):
    ph.save_result(
        xr.Dataset(attrs={"a": None, "b": {"c": True}, "d": [1, [2]]}), tmp_path / "a.nc"
    )
    attrs = ph.load_result(tmp_path / "a.nc").attrs
    assert [json.loads(attrs[key]) for key in "abd"] == [None, {"c": True}, [1, [2]]]


def test_a_fit_of_format_1_opens_whole():
    result = ph.load_result(FIXTURES / "format_1_fit.nc")
    groups = {"posterior", "sample_stats", "log_likelihood", "observed_data", "constant_data"}
    assert set(as_tree(result).children) == groups
    summary = ph.summarize(result)
    specification = summary.best_fit.fitted.specification
    assert specification.variant == ph.Variant(1993, "hg2-signed")
    assert (specification.fixed, specification.bounds["B0"]) == ({"h": 0.1}, (0, 2))
    assert (summary.parameters["mean"]["w"], summary.chi2) == pytest.approx(
        (0.67606, 5.3958), rel=1e-4
    )
    assert len(az.summary(result)) == 5


def test_a_batch_of_format_1_opens_whole():
    batch = ph.load_result(FIXTURES / "format_1_batch.nc")
    assert batch["w_mean"].values == pytest.approx([0.36158, 0.78016], rel=1e-4)
    assert ph.albedos(batch)["bond"].dims == ("draw", "wavelength")


def test_an_unfinished_store_of_format_1_opens_and_goes_on(tmp_path):
    pytest.importorskip("zarr")
    shutil.unpack_archive(FIXTURES / "format_1_unfinished_store.zip", store := tmp_path / "a.zarr")
    before = ph.load_result(store).load()
    assert before["status"].values.tolist() == [ph.Status.OK, ph.Status.PENDING]
    geometry = ph.Geometry([30, 30, 60, 60], [0, 50, 20, 70], [0, 180, 0, 180])
    values = [[0.1, 0.09, 0.13, 0.15], [0.3, 0.29, 0.35, 0.41]]
    obs = ph.observations(
        geometry, values, 0.01, dims="wavelength", coords={"wavelength": [500, 600]}
    )
    fixed = {"theta": 20, "B0": 0.5, "h": 0.1}
    after = ph.fit_batch(obs, fixed=fixed, keep_draws=5, output=store, progressbar=False).load()
    assert (after["status"] == ph.Status.OK).all()
    xr.testing.assert_identical(after.isel(wavelength=0), before.isel(wavelength=0))


@pytest.mark.parametrize(
    ("attrs", "message"), [({"format_version": 99}, "upgrade"), ({}, "not a pymc-hapke")]
)
def test_other_files_are_refused(tmp_path, attrs, message):
    xr.Dataset(attrs=attrs).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with pytest.raises(ph.InputError, match=message):
        ph.load_result(tmp_path / "a.nc")
