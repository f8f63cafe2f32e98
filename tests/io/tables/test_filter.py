import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import pymc_hapke as ph
from pymc_hapke import filter_rows

TABLE = """i,e,az,r,quality,flags,camera,date,Solar distance (AU),clear
30,0,0,0.1,1,0,NAC,2020-01-05,1.0,True
30,-40,0,0.2,2,4,WAC,2020-02-05,1.1,False
60,20,180,0.3,,5,wide and red,2020-03-05,1.2,True
60,75,0,0.4,0,2,NAC,2020-04-05,1.3,True
"""


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("quality > 0", [0, 1]),
        ("quality!=0", [0, 1]),
        ("Quality = 2", [1]),
        ("quality in (0, 2)", [1, 3]),
        ("flags & 4 == 0", [0, 3]),
        ("flags&0b11 != 0", [2, 3]),
        ("camera == NAC", [0, 3]),
        ("camera not in NAC,WAC", [2]),
        ("camera == 'wide and red'", [2]),
        ("date >= 2020-03-01", [2, 3]),
        ("solar distance < 1.15", [0, 1]),
        ("'Solar distance (AU)' > 1.15", [2, 3]),
        ("clear == true", [0, 2, 3]),
        ("emergence < 30", [0, 2]),
        ("e < 30", [0, 1, 2]),
        ("30 <= phase <= 70", [0, 1]),
        ("70 > phase > 15", [0]),
        ("incidence == 60 AND reflectance < 0.35", [2]),
        (["quality >= 0", "phase < 50"], [0, 3]),
    ],
)
def test_rows_are_chosen_and_counted(read, where, kept):
    obs = read(TABLE, where=where)
    assert obs["obs"].values.tolist() == kept
    assert obs.attrs["left_out"].startswith(f"{4 - len(kept)} of 4 values")
    assert obs.attrs["left_out"].endswith(f"by the filter {obs.attrs['filter']}")


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("quality", "Cannot understand"),
        ("quality > 0 or flags > 0", "no 'or'; list the values"),
        ("quality > 1 + 1", "Cannot understand"),
        ("quality > 0 and", "Cannot understand"),
        ("abs(e) < 30", "no single column is called 'abs"),
        ("phase < wide", "needs a plain number"),
        ("quality > high", "give a number"),
        ("quality > 7", "no rows are left to fit: 4 by the filter quality > 7"),
        (len, "A filter is a text"),
    ],
)
def test_bad_filters(read, where, message):
    with pytest.raises(ph.InputError, match=message):
        read(TABLE, where=where)


def test_a_filter_runs_no_code(read, tmp_path):
    with pytest.raises(ph.InputError):
        read(TABLE, where=f"quality > open({str(tmp_path / 'made')!r}, 'w').fileno()")
    assert not (tmp_path / "made").exists()


def test_rejected_rows_may_hold_anything(read):
    table = "i,e,g,r,err,ok\n30,10,25,.2,.01,1\n0,0,0,0,0,0\n30,10,99,ERR,0,0\n95,10,90,.2,.01,1"
    with pytest.warns(ph.HapkeWarning, match="3 of 4 values: 1 at or past.*, 2 by the filter"):
        assert read(table, where="ok == 1")["reflectance"].values.tolist() == [0.2]


def test_the_count_is_of_the_wanted_bands(read):
    table = "wl,i,e,az,r,ok\n500,30,10,0,.1,1\n500,30,20,0,.2,0\n600,30,10,0,.3,0\n600,30,20,0,.4,1"
    assert read(table, where="ok > 0", wavelengths=600).attrs["left_out"].startswith("1 of 2")
    assert_array_equal(read(table, where="ok > 0")["reflectance"], [[0.1, np.nan], [np.nan, 0.4]])


def test_a_fixed_layout_is_filtered_by_its_angles(read):
    visor = "Viewing geometry,i=60 e=10 az=0,i=60 e=70 az=0\nWavelength\n500,.1,.2"
    assert read(visor, where="emergence < 60")["reflectance"].values.tolist() == [0.1]
    with pytest.raises(ph.InputError, match="no column 'quality'"):
        read(visor, where="quality > 0")


@pytest.fixture
def cube():
    values = [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]
    obs = ph.observations(ph.Geometry(60, [0, 20, 40], 0), values, dims="x", group=list("abb"))
    return obs.assign(flags=(("x", "obs"), np.uint8([[0, 2, 1], [0, 0, 1]])))


def test_flags_of_pixels(cube, read_netcdf):
    where = "flags & 2 == 0 and phase > 30"
    for obs in (read_netcdf(cube, where=where), filter_rows(cube, where)):
        assert_array_equal(obs["reflectance"], [[0.1, np.nan], [0.4, 0.5]])
        assert obs.attrs["left_out"].startswith("3 of 6 values")
        assert obs.attrs["filter"] == where


def test_one_surface_is_filtered(cube):
    obs = filter_rows(cube.isel(x=0), "emergence > 10")
    assert obs["reflectance"].values.tolist() == [0.2, 0.3]
    assert obs.attrs["left_out"].startswith("1 of 3 values")


def test_filters_add_up(cube):
    before = cube.copy(deep=True)
    obs = filter_rows(filter_rows(cube, "group == b"), "emergence < 30")
    assert_array_equal(obs["reflectance"], [[0.2], [0.5]])
    assert obs.attrs["filter"] == "group == b and emergence < 30"
    assert "; then 2 of 4 values" in obs.attrs["left_out"]
    xr.testing.assert_identical(cube, before)
    with pytest.raises(ph.InputError, match="'quality', which the observations lack"):
        filter_rows(cube, "quality > 0")
    with pytest.raises(ph.InputError, match="No row passes"):
        filter_rows(cube, "phase > 170")
