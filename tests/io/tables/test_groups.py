import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import pymc_hapke as ph
from pymc_hapke.data.labels import count_groups

GEOMETRY = ph.Geometry(60, [0, 20, 40], 0)
VALUES = [0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    "labels", [["a", "b", "a"], [7, 3, 7], [0.5, 1.5, 0.5], pd.Categorical(["x", "y", "x"])]
)
def test_labels_become_a_coordinate(labels):
    obs = ph.observations(GEOMETRY, VALUES, group=labels)
    assert obs["group"].dims == ("obs",)
    assert obs["group"].values.tolist() == list(labels)
    assert obs["group"].dtype != object
    assert count_groups(obs) == 2


def test_labels_may_vary_along_a_batch():
    obs = ph.observations(GEOMETRY, [VALUES] * 2, dims="x", group=[[1, 1, 2], [3, 3, 4]])
    assert_array_equal(obs["group"].isel(x=1), [3, 3, 4])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["a", None, "b"], "Obs 1 has no group"),
        (["a", np.nan, "b"], "Obs 1 has no group"),
        (["a", "b", " "], "Obs 2 has no group"),
        ([np.nan, 1, 2], "Obs 0 has no group"),
        (np.ma.masked_equal([1, 0, 2], 0), "Obs 1 has no group"),
        ([1, 2], "Unequal lengths"),
        ([1], "Unequal lengths"),
        ("image", "for each of the 3"),
        ([[1], 2, 3], "ragged"),
    ],
)
def test_bad_labels(labels, message):
    with pytest.raises(ph.InputError, match=message):
        ph.observations(GEOMETRY, VALUES, group=labels)


TABLE = "Group,i,e,az,r\n2,30,10,0,.1\n10,30,20,0,.2\n"


def test_a_column_gives_the_groups(read):
    assert read(TABLE)["group"].values.tolist() == [2, 10]
    assert "group" not in read(TABLE, columns={"group": None}).coords
    named = TABLE.replace("Group", "image").replace("\n2,", "\nN2,")
    assert "group" not in read(named).coords
    assert read(named, columns={"group": "image"})["group"].values.tolist() == ["N2", "10"]


def test_a_gap_refuses_only_groups_that_were_asked_for(read):
    table = TABLE + ",30,30,0,.3"
    assert "'Group' is not used, as line 4 names no group" in read(table).attrs["columns"]
    with pytest.raises(ph.InputError, match="line 4 names no group"):
        read(table, columns={"group": "Group"})
    assert "group" not in read("group,group,i,e,az,r\n1,2,30,10,0,.1").coords


def test_groups_keep_the_rows_of_a_long_table_apart(read):
    obs = read("group,wl,i,e,az,r\na,500,30,10,0,.1\nb,600,30,10,0,.2\nb,500,30,10,0,.3")
    assert obs["group"].values.tolist() == ["a", "b"]
    assert_array_equal(obs["reflectance"], [[0.1, 0.3], [np.nan, 0.2]])


def test_each_pixel_has_its_own_groups(read):
    table = "id,group,i,e,az,r\n1,a,30,10,0,.1\n2,c,30,10,0,.2\n1,b,30,20,0,.3"
    groups = read(table, columns={"pixel": "id"})["group"]
    assert groups.dims == ("pixel", "obs")
    assert groups.values.tolist() == [["a", "b"], ["c", "c"]]


def test_groups_from_netcdf(read_netcdf):
    obs = ph.observations(GEOMETRY, [VALUES] * 2, dims="x", group=["a", "b", "a"])
    assert read_netcdf(obs)["group"].values.tolist() == ["a", "b", "a"]
    plain = obs.drop_vars("group")
    by_pixel = plain.assign(image=(("x", "obs"), [[1, 1, 2], [3, 3, 4]]))
    found = read_netcdf(by_pixel, columns={"group": "image"})["group"]
    assert_array_equal(found.isel(x=1), [3, 3, 4])
    assert "group" not in read_netcdf(plain.assign(group=("other", [1, 2]))).coords
    batch = plain.rename(x="group").assign_coords(group=[5, 6])
    xr.testing.assert_allclose(read_netcdf(batch), batch)


@pytest.mark.parametrize("named", [{}, {"incidence": "i"}])
def test_runs_may_be_known_by_their_incidence(named, tmp_path):
    table = pd.DataFrame({"i": [20, 20, 40], "e": [0, 10, 20], "azimuth": 0, "REFF": VALUES})
    table.to_csv(tmp_path / "runs.csv", index=False)
    obs = ph.read_observations(tmp_path / "runs.csv", columns={"group": "i", **named})
    assert_array_equal(obs["incidence"], [20, 20, 40])
    assert count_groups(obs) == 2
