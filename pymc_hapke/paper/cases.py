"""Synthetic data sets of two regions, by the paper's protocol."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pymc_hapke.data.noise import Noise
from pymc_hapke.data.rows import Rows
from pymc_hapke.models.least_squares import LeastSquares
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.reflectance import reflectance
from pymc_hapke.support.parallel import stream

# The paper's directions in each region, and the level of its test.
HALF = 50
ALPHA = 0.05
PAPER_MODEL = Specification.of()
# The paper's 1 % results reproduce only if its floor of 0.01 falls tenfold too.
NOISES = {0.1: Noise(0.1, floor=0.01), 0.01: Noise(0.01, floor=0.001)}
Surface = Mapping[str, float]


def two_regions(
    geometry: Geometry, pair: tuple[Surface, Surface], noise: Noise, rng: np.random.Generator | None
) -> Rows:
    """Measure one surface in the first half of the directions and another in the rest."""
    halves = geometry[:HALF], geometry[HALF:]
    true = np.concatenate([reflectance(g, **s) for g, s in zip(halves, pair, strict=True)])  # type: ignore[arg-type]
    errors = 0.0 if rng is None else noise(true) * rng.standard_normal(len(true))
    return Rows.at(geometry, true + errors, noise(true))


def chi2_test(rows: Rows, rng: np.random.Generator) -> tuple[float, float]:
    """Give the least chi² of one surface, and its p-value."""
    chi2 = LeastSquares([rows], PAPER_MODEL).solve(rng).chi2
    return chi2, float(chdtrc(len(rows) - len(PAPER_MODEL.free), chi2))


class Case(NamedTuple):
    """A data set of the study, and its two true surfaces."""

    rows: Rows
    first: Surface
    second: Surface


def study_case(seed: int, index: int, parameter: str | None, noise: float) -> Case:
    """Draw a surface, then one parameter again for the second region; None changes nothing."""
    rng = stream(seed, index, [*PAPER_MODEL.free, None].index(parameter))

    def redrawn(surface: Surface, names: list[str]) -> Surface:
        while True:  # The paper leaves out sharp backward lobes, which nature seems to lack.
            drawn = {**surface, **{name: rng.uniform(*PAPER_MODEL.bounds[name]) for name in names}}
            if not (drawn["b"] > 0.5 and drawn["c"] > 0.5):
                return drawn

    first = redrawn({}, PAPER_MODEL.free)
    second = redrawn(first, [parameter] if parameter else [])
    geometry = Geometry.random(2 * HALF, random_seed=rng)
    return Case(two_regions(geometry, (first, second), NOISES[noise], rng), first, second)
