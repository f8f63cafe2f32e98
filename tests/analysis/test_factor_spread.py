"""The boxes, against every draw evaluated in every direction. The posteriors are synthetic."""

import numpy as np
import pytest

import pymc_hapke as ph
from pymc_hapke.analysis.factor_spread import FactorSpread, places_by_azimuth, places_by_phase
from tests.helpers import NAMES, TRUTH, from_prior

REFERENCE, DRAWS, PIXELS = ph.Geometry(30, 0, 0), 40, 60_000


def wide(rng):
    return from_prior(rng, DRAWS)


def curved(rng):
    along = rng.uniform(-1, 1, DRAWS)
    return TRUTH | {"w": 0.5 + 0.4 * along**2, "theta": 22 + 20 * along, "h": 0.05 ** (1 + along)}


def at_bounds(rng):
    gaps = rng.exponential([[0.003], [1.0], [0.02]], (3, DRAWS))
    return TRUTH | {"w": 1 - gaps[0], "theta": gaps[1], "B0": gaps[2]}


def directions(rng, region):
    i, e, azimuth = rng.random((3, PIXELS))
    if region == "reference":
        return ph.Geometry(24 + 12 * i, 6 * e, 180 * azimuth)
    if region == "opposition":
        return ph.Geometry(40 + 10 * i, 39 + 10 * i + 2 * e, 8 * azimuth)
    return ph.Geometry(70 + 19.9 * i, 70 + 19.9 * e, 120 + 60 * azimuth)


@pytest.mark.parametrize("region", ["reference", "opposition", "horizon"])
def test_each_cell_has_the_spread_of_its_own_draws(region):
    rng = np.random.default_rng(0)
    each = [posterior(rng) for posterior in (wide, curved, at_bounds)]
    surfaces = np.array([np.transpose(np.broadcast_arrays(*map(x.get, NAMES))) for x in each])
    wanted = np.array([ph.reflectance(REFERENCE, **x)[:, 0] for x in each])
    geometry, cells = directions(rng, region), rng.integers(-1, 3, PIXELS)
    places = places_by_phase(geometry.incidence, geometry.emergence, geometry.phase)
    mean, sd = FactorSpread(ph.Variant(), 3).moments(surfaces, wanted, places, cells)
    assert np.isnan(sd[cells < 0]).all()
    for cell, draws in enumerate(each):
        assert np.isfinite(sd[cells == cell]).mean() > 0.6
        own = np.flatnonzero((cells == cell) & np.isfinite(sd))[:2000]
        factors = wanted[cell, :, None] / ph.reflectance(geometry[own], **draws)
        departures = factors[1:] / factors[0] - 1
        errors = [sd[own] - departures.std(axis=0), mean[own] - departures.mean(axis=0)]
        assert np.quantile(np.abs(errors) / departures.std(axis=0), 0.995) < 0.15


def test_both_kinds_of_angles_give_the_same_places():
    geometry = ph.Geometry.random(500, random_seed=1)
    by_phase = places_by_phase(geometry.incidence, geometry.emergence, geometry.phase)
    np.testing.assert_allclose(by_phase, places_by_azimuth(geometry.angles), atol=2e-3)


@pytest.mark.parametrize("spoilt", [np.nan, np.inf, -np.inf, 1e30, -1.0])
def test_spoilt_places_and_surfaces_stay_within_the_arrays(spoilt):
    surfaces = np.tile(list(TRUTH.values()), (2, 3, 1))
    surfaces[1] = np.nan
    places, cells = np.full((3, 100), spoilt, "float32"), np.arange(100) % 2
    spread = FactorSpread(ph.Variant(), 2)
    assert np.isnan(spread.moments(surfaces, np.ones((2, 3)), places, cells)[:, 1::2]).all()
    with pytest.raises(ValueError, match="do not match"):
        spread.moments(surfaces, np.ones((2, 3)), places, cells + 1)
