"""What an array says of itself counts: its mask, its fill values, its unit and its labels."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_hapke as ph
from pymc_hapke.photometry.quantities import plain_floats

GEOMETRY = ph.Geometry(60, [0, 20, 40], 0)


@pytest.fixture
def u():
    return pytest.importorskip("astropy.units")


@pytest.mark.parametrize(
    "azimuth",
    [
        np.ma.masked_equal([-9999, 60], -9999),
        np.ma.masked_equal([5, 60], 5),
        [np.ma.masked, 60],
        [-9999, 60],
        pd.Series([None, 60], dtype="Int64"),
        xr.DataArray([5, 60], attrs={"_FillValue": 5}),
        xr.DataArray(np.int16([-32767, 6000]), attrs={"scale_factor": 0.01}),
    ],
)
def test_a_missing_angle_is_refused(azimuth):
    with pytest.raises(ph.InputError, match="leave those directions out"):
        ph.Geometry(40, 30, azimuth)


def test_quantities_of_astropy(u):
    from astropy.table import MaskedColumn
    from astropy.utils.masked import Masked

    assert_allclose(
        ph.Geometry(0.5 * u.deg, 60 * u.arcmin, np.pi * u.rad).angles.T, [[0.5, 1, 180]]
    )
    assert_allclose(plain_floats(0.44 * u.rad, "degree", "theta"), 25.21, atol=0.005)
    assert_allclose(plain_floats([np.pi * u.rad, 90 * u.deg], "degree", "azimuth"), [180, 90])
    assert plain_floats(70 * u.percent, "1", "w") == 0.7
    masked = Masked([1, np.pi] * u.rad, [True, False])
    for angles in (masked, MaskedColumn([1, np.pi], unit="rad", mask=[True, False])):
        assert_allclose(plain_floats(angles, "degree", "azimuth"), [np.nan, 180])
    for unit in ("degree", "1"):
        with pytest.raises(ph.InputError, match="in 'm'"):
            plain_floats(3 * u.m, unit, "theta")
    obs = ph.observations(GEOMETRY, [10, 20, 30] * u.percent, 0.01 * u.one)
    assert_allclose([obs["reflectance"], obs["sigma"]], [[0.1, 0.2, 0.3], [0.01] * 3])


def test_quantities_as_options(u, read):
    assert ph.Noise(2 * u.percent, floor=1 * u.percent) == ph.Noise(0.02, floor=0.01)
    drawn = [ph.Geometry.random(9, max_zenith=x, random_seed=0) for x in (np.pi / 3 * u.rad, 60)]
    assert_allclose(drawn[0].angles, drawn[1].angles)
    table = "e,az,700\n10,0,0.2"
    obs = read(table, incidence=np.pi / 3 * u.rad, sigma=1 * u.percent)
    assert_allclose([obs["incidence"], obs["sigma"]], [[60], [0.01]])
    for bands in (0.7 * u.um, [slice(0.5 * u.um, None)], "700"):
        with pytest.raises(ph.InputError, match="plain numbers"):
            read(table, incidence=60, wavelengths=bands)


@pytest.mark.parametrize("w", [np.ma.masked_equal([0.5, 0.6], 0.6), np.ma.masked])
def test_a_masked_parameter_is_refused(w):
    for function in (ph.reflectance, ph.simulate):
        with pytest.raises(ph.InputError, match="value nan of w is missing or masked"):
            function(GEOMETRY, w=w, b=0.4, c=0.4, theta=25, B0=1, h=0.1)
    with pytest.raises(ph.InputError, match="fixed value nan of w is missing or masked"):
        ph.fit(ph.example_observations(), fixed={"w": w})


def test_quantities_of_pint():
    units = pytest.importorskip("pint").UnitRegistry()
    angles = np.array([np.pi, 0]) * units.radian
    for azimuth in (angles, xr.DataArray(angles)):
        assert_allclose(ph.Geometry(30 * units.degree, 20, azimuth).azimuth, [180, 0])
    assert plain_floats(70 * units.percent, "1", "w") == 0.7


def test_astropy_is_not_imported():
    program = (
        "import sys, pymc_hapke as ph; ph.Geometry(30, 20, 0); assert 'astropy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_units_attribute():
    azimuth = xr.DataArray([0, np.pi / 2, np.pi], attrs={"units": "radians"})
    assert_allclose(ph.Geometry(60, 20, azimuth).azimuth, [0, 90, 180])
    with pytest.warns(ph.HapkeWarning, match="too large for its stated unit"):
        assert_allclose(ph.Geometry(60, 20, azimuth.copy(data=[0, 90, 180])).azimuth, [0, 90, 180])
    values = xr.DataArray([0.1, 0.2, 0.3], dims="obs", attrs={"units": "I/F"})
    assert_allclose(ph.observations(GEOMETRY, values)["reflectance"], 2 * values)
    assert_allclose(ph.observations(GEOMETRY, values, unit="REFF")["reflectance"], values)
    sigma = xr.DataArray(5.0, attrs={"units": "%"})
    assert_allclose(ph.observations(GEOMETRY, values, sigma)["sigma"], 0.1 * values)


def test_one_angle_in_radians_is_noticed():
    with pytest.warns(ph.HapkeWarning, match="emergence is so small"):
        ph.Geometry(40, np.radians([0, 20, 40]), 180)


def test_missing_reflectances():
    masked = np.ma.masked_equal([0.1, 7, 0.3], 7)
    declared = xr.DataArray([10, 7, 30], dims="obs", attrs={"_FillValue": 7, "scale_factor": 0.01})
    for values in (masked, declared):
        assert_allclose(ph.observations(GEOMETRY, values)["reflectance"], [0.1, np.nan, 0.3])
    with pytest.warns(ph.HapkeWarning, match="1 fill value.*-9999"):
        obs = ph.observations(GEOMETRY, [0.1, -9999, 0.3])
    assert_allclose(obs["reflectance"], [0.1, np.nan, 0.3])


def on_pixels(values, y=(0.1, 0.2)):
    return xr.DataArray(values, {"y": np.asarray(y)}, ("y", "obs"))


VALUES = on_pixels([[0.1, 0.2], [0.3, 0.4]])
INCIDENCE = on_pixels([[10.0, 20], [30, 40]])


@pytest.mark.parametrize(
    "incidence",
    [
        INCIDENCE[::-1],
        INCIDENCE.T,
        INCIDENCE.assign_coords(y=np.float32([0.1, 0.2]))[::-1],
        on_pixels([[50.0, 50], [30, 40], [10, 20]], y=(0.3, 0.2, 0.1)),
    ],
)
def test_angles_are_matched_by_label(incidence):
    obs = ph.observations(ph.Geometry(incidence, 20, 0), VALUES)
    assert_array_equal(obs["incidence"].transpose("y", "obs"), INCIDENCE)
    assert_array_equal(obs["y"], VALUES["y"])


def test_angles_sigma_and_groups_are_matched_to_each_other():
    geometry = ph.Geometry(INCIDENCE, INCIDENCE[::-1] + 1, 0)
    assert_array_equal(geometry.emergence, geometry.incidence + 1)
    backward = ph.Geometry(INCIDENCE[::-1], 20, 0)
    joined = backward[:1] + geometry[1:]
    obs = ph.observations(joined, VALUES, VALUES[::-1] / 10, group=INCIDENCE[::-1])
    assert_array_equal(obs["incidence"], INCIDENCE)
    assert_array_equal(obs["group"], INCIDENCE)
    assert_allclose(obs["sigma"], VALUES / 10)


def test_labels_that_do_not_match():
    with pytest.raises(ph.InputError, match=r"Along 'y' there is no label 0\.1 in the geometry"):
        ph.observations(ph.Geometry(on_pixels(INCIDENCE.values, y=(0.2, 0.3)), 20, 0), VALUES)
    with pytest.warns(ph.HapkeWarning, match="positions are matched"):
        ph.observations(
            ph.Geometry(INCIDENCE[::-1], 20, 0), VALUES.values, dims="y", coords={"y": [0.1, 0.2]}
        )


def test_lists_with_differently_named_dimensions_are_one_list():
    assert ph.Geometry(xr.DataArray([30, 40], dims="a"), xr.DataArray([5, 6]), 0).shape == (2,)
