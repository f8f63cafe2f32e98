import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr

import pymc_hapke as ph
from pymc_hapke.io.netcdf_safety import check_netcdf

ANGLES = {"incidence": [30.0, 40, 50], "emergence": [0.0, 10, 20], "azimuth": [0.0, 90, 180]}
VALUES = np.array([0.1, 0.2, 0.3])


@pytest.mark.parametrize("chunks", [None, (100, 100, 3)])
def test_a_sparse_file_is_refused_unread(tmp_path, chunks):
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = {"y": 200_000, "x": 200_000, "obs": 3}
        for name, angles in ANGLES.items():
            file.create_variable(name, ("obs",), data=angles)
        values = file.create_variable("reflectance", ("y", "x", "obs"), "f4", chunks=chunks)
        if chunks:
            values[0, 0] = VALUES
    with pytest.raises(ph.InputError, match="'reflectance' declares 120,000,000,000 values"):
        ph.read_observations(tmp_path / "a.nc")


def test_a_sparse_saved_result_is_refused_unread(tmp_path):
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.attrs["format_version"], file.dimensions = 1, {"y": 200_000, "x": 200_000}
        file.create_variable("w_best", ("y", "x"), "f4", chunks=(100, 100))
    with pytest.raises(ph.InputError, match="'w_best' declares 40,000,000,000 values"):
        ph.load_result(tmp_path / "a.nc")


def test_a_sparse_zarr_store_is_refused_unread(tmp_path):
    store = pytest.importorskip("zarr").open_group(tmp_path / "a.zarr")
    store.create_array("reflectance", shape=(10**5, 10**5), chunks=(100, 100), dtype="f4")[0, 0] = 1
    with pytest.raises(ph.InputError, match="declares 10,000,000,000 values but holds 10,000;"):
        ph.read_observations(tmp_path / "a.zarr")


def test_a_well_compressed_file_passes(tmp_path):
    flat = xr.Dataset({"flag": (("y", "x"), np.zeros((6000, 6000), "i1"))})
    flat.to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding={"flag": {"zlib": True}})
    assert (tmp_path / "a.nc").stat().st_size < 200_000
    check_netcdf(tmp_path / "a.nc")


@pytest.mark.parametrize("way", ["storage", "link", "link in a group", "virtual"])
def test_no_other_file_is_read(tmp_path, way):
    VALUES.tofile(tmp_path / "other.bin")
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["values"] = VALUES
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.update(ANGLES)
        link = h5py.ExternalLink(tmp_path / "other.h5", "values")
        if way == "storage":
            file.create_dataset("reflectance", (3,), "f8", external=str(tmp_path / "other.bin"))
        elif way == "virtual":
            layout = h5py.VirtualLayout((3,), "f8")
            layout[:] = h5py.VirtualSource(str(tmp_path / "other.h5"), "values", (3,))
            file.create_virtual_dataset("reflectance", layout)
        elif way == "link":
            file["reflectance"] = link
        else:
            file.create_group("deep")["values"] = link
            file["reflectance"] = h5py.SoftLink("/deep/values")
    with pytest.raises(ph.InputError, match="points to another file"):
        ph.read_observations(tmp_path / "a.nc")


def test_a_grid_of_too_many_directions_is_refused(tmp_path):
    axes = xr.Dataset(coords={name: np.linspace(0, 80, 5000) for name in ANGLES})
    axes.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with pytest.raises(ph.InputError, match="too many directions"):
        ph.read_geometry(tmp_path / "a.nc")
