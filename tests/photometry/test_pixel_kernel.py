import numpy as np
import pytest

import pymc_hapke as ph
from pymc_hapke.photometry.pixel_kernel import pixel_factors, pixel_reflectance
from pymc_hapke.photometry.units import UNITS
from tests.helpers import from_prior


@pytest.mark.parametrize("shared", [True, False])
def test_it_is_the_kernel_from_phase_angles(shared):
    rng, law = np.random.default_rng(0), ph.Variant()
    singular = ph.Geometry([0, 0, 30, 30, 30, 89.9], [0, 40, 0, 30, 50, 89], [0, 0, 0, 0, 180, 180])
    geometry = ph.Geometry.random(601, max_zenith=89, random_seed=1) + singular
    surfaces = from_prior(rng, 1 if shared else 5)
    cells = rng.integers(-1, len(surfaces["w"]), len(geometry))
    angles = geometry.incidence, geometry.emergence, geometry.phase
    found = pixel_reflectance(law, np.transpose(law.ordered(surfaces)), cells, angles)
    each = ph.reflectance(geometry, **surfaces)
    expected = np.where(cells < 0, np.nan, each[cells, np.arange(len(cells))])
    np.testing.assert_allclose(found[:601], expected[:601], rtol=1e-10)
    # In the principal plane the phase angle holds only half of the azimuth's digits.
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("unit", UNITS)
def test_factors_and_their_spread_in_every_unit(unit):
    law, geometry = ph.Variant(), ph.Geometry.random(9, random_seed=1)
    draws, wanted = from_prior(np.random.default_rng(0), 4), np.array([[1.0, 2, 3, 4]])
    angles = geometry.incidence, geometry.emergence, geometry.phase
    surfaces = np.transpose(law.ordered(draws))[None]
    found = pixel_factors(law, surfaces, wanted, np.zeros(9, int), angles, unit)
    first, *others = wanted.T / ph.reflectance(geometry, unit=unit, **draws)
    spread = np.sqrt(((others / first - 1) ** 2).mean(axis=0))
    np.testing.assert_allclose(found, [first, spread], rtol=1e-10)
