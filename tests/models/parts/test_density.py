"""The density of parts, with every role and shared error at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.data.rows import Grouping
from pymc_hapke.inference.parts import contrasts, optimum
from pymc_hapke.models.errors.of_parts import factors_of
from pymc_hapke.models.parts.density import PartsDensity
from pymc_hapke.models.parts.ties import Ties
from pymc_hapke.samplers.parts.target import Point
from tests.helpers import TRUTH, specify

PARTS, ROWS = 6, 20


def density_of(shared, smooth=(), population=(), theta=25.0, noise=0.0, **options):
    rng, specification = np.random.default_rng(0), specify(**options)
    geometries = [ph.Geometry.random(ROWS, random_seed=k) for k in range(PARTS)]
    thetas = np.broadcast_to(theta, PARTS)
    surfaces = [TRUTH | {"w": 0.3 + k / 10, "theta": thetas[k]} for k in range(PARTS)]
    values = np.array([ph.reflectance(x, **y) for x, y in zip(geometries, surfaces, strict=True)])
    sigma, angles = 0.01 * values, np.stack([x.angles for x in geometries], axis=1)
    values *= 1 + noise * rng.standard_normal(values.shape)
    values[1, 3] = values[2, 15:] = np.nan
    grouping = Grouping(rng.integers(3, size=values.shape), np.arange(3))
    factors = factors_of(specification.errors, angles, grouping)
    ties = Ties(
        specification, "part", rng.normal(size=(PARTS, 2)), shared, smooth, population, factors
    )
    return optimum(PartsDensity.of(ties, angles, values, sigma), ties.start(TRUTH))


def flat(point):
    return np.concatenate([point.common, point.own.reshape(len(point.own), -1)], axis=1)


def around(peak, shifts):
    common, own = np.split(shifts, [len(peak.common)], axis=1)
    return Point(peak.common + common, peak.own + own.reshape(-1, *peak.own.shape))


@pytest.mark.parametrize("errors", [{"gain": "infer", "misfit": 0.01}, {"robust": True}])
def test_the_slopes_are_those_of_the_stretched_density(errors):
    density, peak = density_of(["h"], ["b"], ["theta", "c"], noise=0.01, **errors)
    rng, size = np.random.default_rng(1), flat(peak.at(None)).size
    centre, directions = rng.normal(0, 0.05, (1, size)), 1e-6 * rng.standard_normal((6, size))
    up, down = (density(around(peak, centre + sign * directions)).total for sign in (1, -1))
    slope = flat(density(around(peak, centre)).slope)[0]
    assert_allclose(directions @ slope, (up - down) / 2, rtol=1e-5)


def test_the_arrow_gives_newtons_step_of_the_dense_curvature():
    fixed = {name: TRUTH[name] for name in ("c", "B0", "h")}
    density, peak = density_of(["b"], gain=0.03, misfit=0.002, fixed=fixed)
    steps = 1e-6 * np.eye(flat(peak.at(None)).size)
    up, down = (flat(density(around(peak, sign * steps)).slope) for sign in (1, -1))
    covariance, arrow = np.linalg.inv((down - up) / 2e-6), density.arrow(peak)
    assert_allclose(flat(arrow.variances().at(None))[0], covariance.diagonal(), rtol=0.05)
    force = around(Point(*map(np.zeros_like, peak)), steps[:1]).at(0)
    found = flat(arrow.solve(force).at(None))[0] / 1e-6
    assert_allclose(found, covariance[0], atol=0.05 * np.abs(covariance[0]).max())


def test_a_contrast_measures_what_is_wrongly_shared():
    side = np.arange(PARTS) < 3
    density, peak = density_of(["b", "c", "theta", "B0", "h"], theta=25.0 + 2 * side, gain=0.03)
    (excess,), (error,) = contrasts(density, peak, "theta", side[None])
    link = density.ties.links["theta"]
    assert excess == pytest.approx(link.unbounded(27.0) - link.unbounded(25.0), rel=0.15)
    assert excess > 3 * error
