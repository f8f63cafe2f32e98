import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_hapke as ph

VALUES = np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]])
ANGLES = {"incidence": [60.0] * 3, "emergence": [0.0, 20, 40], "azimuth": [0.0, 90, 180]}


def cube(**attrs):
    angles = {name: ("view", angle) for name, angle in ANGLES.items()}
    return xr.Dataset({"reflectance": (("x", "view"), VALUES.copy(), attrs), **angles})


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_file_of_our_own(tmp_path, spectrum, engine):
    spectrum.to_netcdf(tmp_path / "a.nc", engine=engine)
    xr.testing.assert_allclose(ph.read_observations(tmp_path / "a.nc"), spectrum)


def test_cube_with_geometry_for_each_pixel(tmp_path):
    dims, incidence = ("image", "y", "x"), np.full((3, 1, 2), 60.0)
    incidence[0, 0, 1] = 91
    cube = {
        "INC": (dims, incidence),
        "EMI": ("image", [0, 10, 20]),
        "PHASE": ("image", [60, 50, 80]),
    }
    xr.Dataset(cube | {"IOF": (dims, np.full((3, 1, 2), 0.1))}).to_netcdf(
        tmp_path / "a.nc", engine="h5netcdf"
    )
    with pytest.warns(ph.HapkeWarning, match="1 at or past"):
        obs = ph.read_observations(tmp_path / "a.nc")
    assert_allclose(
        obs["reflectance"].transpose("y", "x", "obs"), [[[0.2] * 3, [np.nan, 0.2, 0.2]]]
    )
    assert_allclose(obs["azimuth"].isel(y=0, x=0), [0, 0, 180], atol=1e-5)


def test_grid_of_directions(tmp_path):
    values = xr.DataArray([[0.1, 0.2], [0.3, 0.4]], {"emission": [10, 20], "azimuth": [0, 90]})
    values.to_dataset(name="reff").to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    obs = ph.read_observations(tmp_path / "a.nc", incidence=40)
    found = [obs[name] for name in ("emergence", "azimuth", "reflectance")]
    assert_array_equal(found, [[10, 10, 20, 20], [0, 90, 0, 90], [0.1, 0.2, 0.3, 0.4]])


def test_a_large_file_stays_lazy(tmp_path, spectrum, monkeypatch):
    pytest.importorskip("dask")
    monkeypatch.setattr("pymc_hapke.io.tables.netcdf._LAZY_FROM", 0)
    spectrum.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    obs = ph.read_observations(tmp_path / "a.nc")
    assert all(obs[name].chunks for name in ("reflectance", "sigma", *ANGLES, "phase"))
    xr.testing.assert_allclose(obs.compute(), spectrum)


@pytest.mark.parametrize(
    ("attrs", "factor"),
    [
        ({"units": "1"}, 1),
        ({"Units": "I/F"}, 2),
        ({"unit": "%"}, 0.01),
        ({"long_name": "Reflectance from I/F", "units": "REFF"}, 1),
        ({"long_name": "Surface reflectance (band 3)"}, 1),
    ],
)
def test_attributes_give_the_unit(read_netcdf, attrs, factor):
    assert_allclose(read_netcdf(cube(**attrs))["reflectance"], factor * VALUES)


def test_a_unit_in_the_description_alone_warns(read_netcdf):
    described = cube(long_name="Radiance factor", units="1")
    with pytest.warns(ph.HapkeWarning, match="described as 'Radiance factor'.*--unit"):
        read_netcdf(described)
    assert_allclose(read_netcdf(described, unit="I/F")["reflectance"], 2 * VALUES)


@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (VALUES.astype("f4"), {"valid_range": [0.1, 0.5]}),
        (np.where(VALUES < 0.55, VALUES, -0.5), {"valid_range": [0, 1e30]}),
        (VALUES, {"valid_max": 0.5, "valid_min": "none"}),
        (np.int16([[1, 2, 3], [4, 5, 6]]), {"scale_factor": 0.1, "valid_max": np.int16(5)}),
        (np.int16([[1, 2, 3], [4, 5, 6]]), {"scale_factor": 0.1, "valid_range": [0.0, 0.5]}),
        (np.int16([[-1, -2, -3], [-4, -5, -6]]), {"scale_factor": -0.1, "valid_min": np.int16(-5)}),
        (
            np.uint8([[40, 80, 120], [160, 200, 240]]).view("i1"),
            {"scale_factor": 1 / 400, "_Unsigned": "true", "valid_range": np.int8([0, -56])},
        ),
    ],
)
def test_values_outside_the_valid_range_are_left_out(read_netcdf, stored, attrs):
    with pytest.warns(ph.HapkeWarning, match="Left out 1 of 6"):
        obs = read_netcdf(cube().assign(reflectance=(("x", "view"), stored, attrs)))
    assert_allclose(obs["reflectance"], np.where(VALUES < 0.55, VALUES, np.nan), rtol=1e-6)


def test_radians_are_noticed_in_a_file_of_any_size(read_netcdf):
    with pytest.warns(ph.HapkeWarning, match="look like radians"):
        read_netcdf(cube().assign({name: ("view", np.radians(x)) for name, x in ANGLES.items()}))


def test_groups(read_netcdf):
    groups = {
        "/": xr.Dataset(coords={"x": [10, 20]}),
        "data": cube()[["reflectance"]],
        "geometry/fine": cube().drop_vars("reflectance"),
    }
    obs = read_netcdf(xr.DataTree.from_dict(groups))
    assert_array_equal(obs["reflectance"].sel(x=20), VALUES[1])
    assert "emergence from 'geometry/fine/emergence'" in obs.attrs["columns"]
    twice = xr.DataTree.from_dict(groups | {"raw": 2 * groups["data"]})
    with pytest.raises(ph.InputError, match="--column reflectance=NAME"):
        read_netcdf(twice)
    assert_array_equal(
        read_netcdf(twice, columns={"reflectance": "raw/reflectance"})["reflectance"], 2 * VALUES
    )


def test_a_zarr_store_with_groups(tmp_path):
    pytest.importorskip("zarr")
    xr.DataTree.from_dict({"scene": cube()}).to_zarr(tmp_path / "a.zarr", consolidated=False)
    assert_array_equal(ph.read_observations(tmp_path / "a.zarr")["reflectance"], VALUES)


def test_no_directions_at_all(tmp_path):
    cube().isel(view=[]).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    for reader in (ph.read_observations, ph.read_geometry):
        with pytest.raises(ph.InputError, match="is empty"):
            reader(tmp_path / "a.nc")


def test_a_grid_may_have_axes_named_like_an_image(read_netcdf):
    grid = cube().rename(x="row", view="column").assign(incidence=("row", [30, 50]))
    assert_array_equal(read_netcdf(grid)["reflectance"].sortby("incidence"), VALUES.ravel())


def test_an_angle_for_each_pixel_does_not_pool_the_pixels(read_netcdf):
    obs = read_netcdf(cube().assign(incidence=("x", [30, 50])))
    assert_array_equal(obs["reflectance"], VALUES)
    assert_array_equal(obs["incidence"], [[30] * 3, [50] * 3])


def test_numbered_bands_take_their_wavelengths(read_netcdf):
    data = cube().rename(x="band").assign(band=[1, 2], wavelength=("band", [500, 600]))
    assert_array_equal(read_netcdf(data, wavelengths=600)["reflectance"], VALUES[1])


def test_samples(read_netcdf):
    stacked = cube().rename(x="sample").assign_coords(sample=["dry", "wet"])
    assert dict(read_netcdf(stacked).sizes) == {"sample": 2, "obs": 3}
    wet = read_netcdf(stacked, sample="wet")
    assert (wet.attrs["sample"], wet["reflectance"].values.tolist()) == ("wet", VALUES[1].tolist())
    assert_array_equal(
        read_netcdf(cube().assign_attrs(sample="wet"), sample="wet")["reflectance"], VALUES
    )
    listed = cube().isel(x=0).assign(sample=("view", ["dry", "wet", "dry"]))
    assert_array_equal(read_netcdf(listed, sample="dry")["reflectance"], [0.1, 0.3])
    assert_array_equal(
        read_netcdf(listed, columns={"pixel": "sample"})["reflectance"][0], [0.1, 0.3]
    )
    with pytest.warns(ph.HapkeWarning, match="2 samples are pooled"):
        read_netcdf(listed)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (cube(), {"sample": "wet"}, "names no samples"),
        (cube().assign(sigma=("run", [0.1, 0.2])), {}, "'sigma' runs along 'run'"),
        (cube().assign(reflectance=("x", [0.1, 0.2])), {}, "'incidence' runs along 'view'"),
        (cube().rename(x="obs"), {"obs_dim": "view"}, "rename"),
        (cube().assign(site=("x", [1, 2])), {"columns": {"pixel": "site"}}, "a dimension already"),
        (
            cube().rename(x="wavelength").assign_coords(wavelength=["red", "blue"]),
            {"wavelengths": 600},
            "names, not numbers",
        ),
    ],
)
def test_bad_files_name_the_cause(read_netcdf, data, options, message):
    with pytest.raises(ph.InputError, match=message):
        read_netcdf(data, **options)


def test_plain_hdf5_is_read_only_where_lengths_tell_the_axes_apart(tmp_path):
    def read_plain(values):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.update(ANGLES | {"reflectance": values})
        return ph.read_observations(tmp_path / "a.h5")

    assert_array_equal(read_plain(VALUES.T)["reflectance"], VALUES)
    with pytest.raises(ph.InputError, match="no names"):
        read_plain(np.full((3, 3), 0.1))
