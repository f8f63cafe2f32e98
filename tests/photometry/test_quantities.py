"""Wherever an angle or a parameter is given, it may carry its unit."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.analysis.design import reachable
from pymc_hapke.models.specification import Specification

u = pytest.importorskip("astropy.units")

GEOMETRY = ph.Geometry.named("23pplane")
PLAIN = {"w": 0.7, "b": 0.4, "c": 0.4, "theta": np.degrees(0.44), "B0": 1.0, "h": 0.1}
STATED = PLAIN | {"w": 70 * u.percent, "theta": 0.44 * u.rad}


def test_the_forward_model():
    expected = ph.reflectance(GEOMETRY, **PLAIN)
    assert_allclose(ph.reflectance(GEOMETRY, **STATED), expected)
    assert_allclose(ph.simulate(GEOMETRY, noisy=False, **STATED)["reflectance"], expected)
    theta = xr.DataArray([0.44], dims="x", attrs={"units": "rad"})
    obs = ph.simulate(GEOMETRY, noisy=False, **PLAIN | {"theta": theta})
    assert_allclose(obs["reflectance"], [expected])


def test_a_fixed_value():
    fixed = Specification.of(fixed={"theta": 0.44 * u.rad, "w": 70 * u.percent}).fixed
    assert fixed == pytest.approx({"theta": PLAIN["theta"], "w": 0.7})


@pytest.mark.parametrize("prior", [(0, 0.44 * u.rad), [0, 0.44] * u.rad, [0 * u.deg, 0.44 * u.rad]])
def test_the_bounds_of_a_prior(prior):
    assert_allclose(Specification.of({"theta": prior}).bounds["theta"], [0, PLAIN["theta"]])


@pytest.mark.parametrize(
    ("prior", "message"), [(np.ma.masked_equal([0, 30], 30), "masked"), ([0, 3] * u.m, "in 'm'")]
)
def test_unusable_bounds(prior, message):
    with pytest.raises(ph.InputError, match=message):
        Specification.of({"theta": prior})


def test_the_analyses(fitted):
    stated, plain = ph.albedos(STATED, incidence=np.pi / 3 * u.rad), ph.albedos(PLAIN, incidence=60)
    xr.testing.assert_allclose(stated, plain)
    assert_allclose(ph.phase_curve(STATED, [np.pi / 2] * u.rad), ph.phase_curve(PLAIN, [90]))
    xr.testing.assert_allclose(ph.efficiency(fitted, STATED), ph.efficiency(fitted, PLAIN))
    in_radians = reachable("64brdf", 0.9 * u.rad, None, 0.3 * u.rad)
    assert in_radians == reachable("64brdf", np.degrees(0.9), None, np.degrees(0.3))
