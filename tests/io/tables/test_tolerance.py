"""What is harmless does not refuse a file, and our own corrected output does."""

import gc
import struct
import warnings

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from tests.helpers import shared

COLUMNS = {"incidence": [60.0, 50], "emergence": [10.0, 20], "azimuth": [0.0, 90]}
COLUMNS["reflectance"] = [0.1, 0.2]
DATA = xr.Dataset({name: ("view", values) for name, values in COLUMNS.items()})


@pytest.mark.parametrize("note", ["\0", "ab" + "\0" * 60])
def test_nul_bytes_in_an_unused_column(read, note):
    obs = read(f"i,e,note,az,r\n60,10,{note},0,0.1\n50,20,{note},90,0.2\n")
    assert_array_equal(obs["reflectance"], [0.1, 0.2])


def test_a_nul_byte_in_a_number(read):
    with pytest.raises(ph.InputError, match="line 2, column 4"):
        read("i,e,az,r\n60,10,0,0.\x001\n")


def test_the_survey_of_eugenia():
    path = shared("data/asteroids/Eugenia_ztf.csv")
    columns = {"emergence": "Phase", "phase": None, "azimuth": None}
    geometry = ph.read_geometry(path, columns=columns, incidence=0, azimuth=0)
    assert len(geometry) == 266


def test_only_the_wanted_bands_need_be_sound(read, read_netcdf):
    table = "i,e,az,500,600,600,700,err_500,err_600,err_600\n60,10,0,.1,.2,.3,oops,.01,.02,.03"
    assert read(table, wavelengths=500)["sigma"].item() == 0.01
    visor = "Viewing geometry,i=60 e=10 az=0\nWavelength\n500,.1\n600,.2\n600,.3"
    assert read(visor, wavelengths=500)["reflectance"].item() == 0.1
    cube = DATA.assign(reflectance=DATA["reflectance"].expand_dims(wavelength=[500, 600, 600]))
    assert_array_equal(read_netcdf(cube, wavelengths=500)["reflectance"], [0.1, 0.2])
    for content in (table, visor):
        with pytest.raises(ph.InputError, match="have the wavelength 600"):
            read(content, wavelengths=600)


def test_labels_that_look_alike_are_one(read):
    names = ["série 1", "se\u0301rie 1", "série\xa01"]
    table = "sample,group,i,e,az,r\n" + "".join(f"{x},{x},60,１０,0,.1\n" for x in names)
    obs = read(table, sample=names[1], where=f"group == '{names[2]}'")
    assert obs["group"].values.tolist() == ["série 1"] * 3
    assert obs["emergence"].values.tolist() == [10] * 3


def test_names_keep_their_decimal_point_in_a_spreadsheet(read):
    obs = read("i;e;az;700,5;err_700.5\n60;10;0;0,2;0,01")
    assert [obs[x].item() for x in ("wavelength", "reflectance", "sigma")] == [700.5, 0.2, 0.01]
    with pytest.raises(ph.InputError, match="both commas"):
        read("i;e;az;1.500 nm\n60;10;0;0,2")


def test_every_other_band_of_a_long_table(read):
    table = "wl,i,e,az,r\n" + "".join(f"{band},60,10,0,.1\n" for band in range(500, 505))
    obs = read(table, wavelengths=slice(500, 504, 2))
    assert obs["wavelength"].values.tolist() == [500, 502, 504]


def cdf5(columns, unlimited):
    """Write 16-bit variables with a scale factor, on one dimension, as the format prescribes."""

    def name(text):
        return struct.pack(">q", len(text)) + text.encode() + bytes(-len(text) % 4)

    count = len(columns["reflectance"])
    scale = struct.pack(">iq", 12, 1) + name("scale_factor") + struct.pack(">iqd", 6, 1, 0.01)
    start = b"CDF\x05" + struct.pack(">qiq", count * unlimited, 10, 1) + name("view")
    start += struct.pack(">qiqiq", count * (not unlimited), 0, 0, 11, len(columns))
    entries = [name(key) + struct.pack(">qq", 1, 0) + scale for key in columns]
    offset = len(start) + sum(len(entry) + 20 for entry in entries)
    stored = np.round(100 * np.array(list(columns.values()))).astype(">i2")
    size = 4 if unlimited else 2 * count
    for position, entry in enumerate(entries):
        start += entry + struct.pack(">iqq", 3, size, offset + position * size)
    padded = np.stack([stored.T, 0 * stored.T], axis=-1).astype(">i2")
    return start + (padded if unlimited else stored).tobytes()


@pytest.mark.parametrize("unlimited", [False, True])
def test_cdf5(read, unlimited):
    content = cdf5(COLUMNS, unlimited)
    obs = read(content)
    assert_allclose([obs[name] for name in COLUMNS], list(COLUMNS.values()))
    with pytest.raises(ph.InputError, match="not a readable NetCDF"):
        read(content[:-6])


def test_a_truncated_classic_file_is_closed(read):
    with warnings.catch_warnings(record=True, action="always") as caught:
        with pytest.raises(ph.InputError, match="not a readable NetCDF"):
            read(bytes(DATA.to_netcdf(engine="scipy"))[:-20])
        gc.collect()
    assert not caught


@pytest.mark.parametrize("size", [512, 4096])
def test_hdf5_with_a_user_block(tmp_path, size):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=size) as file:
        file.update(COLUMNS)
    with (tmp_path / "a.h5").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_array_equal(ph.read_observations(tmp_path / "a.h5")["reflectance"], [0.1, 0.2])


@pytest.mark.parametrize("group", [None, "product"])
def test_a_variable_with_one_dimension_twice(tmp_path, group):
    with warnings.catch_warnings(action="ignore"):
        data = DATA.assign(err_corr=(("view", "view"), np.eye(2)))
        data.to_netcdf(tmp_path / "a.nc", group=group, engine="h5netcdf")
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert_array_equal(ph.read_observations(tmp_path / "a.nc")["reflectance"], [0.1, 0.2])
    assert not caught


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_corrected_values_are_no_measurements(tmp_path, capsys, suffix):
    path = tmp_path / f"corrected.{suffix}"
    assert main(["correct", "--example", "--seed", "1", "--quiet", "--output", str(path)]) == 0
    columns = {"reflectance": "corrected"} if suffix == "csv" else {}
    with pytest.raises(ph.InputError, match="corrected to a reference geometry already"):
        ph.read_observations(path, columns=columns)
    assert len(ph.read_geometry(path)) == 64
    assert main(["correct", str(path)]) == 2
    assert "already" in capsys.readouterr().err


def test_a_corrected_file_without_its_factors(read_netcdf):
    with pytest.raises(ph.InputError, match="corrected to a reference geometry already"):
        read_netcdf(DATA.assign_attrs(reference_incidence=30.0, format_version=1))
