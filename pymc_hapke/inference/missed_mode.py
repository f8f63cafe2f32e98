"""Looking for a mode that holds much of the posterior and none of the draws.

Chains that all miss it agree with each other, so R-hat and ESS cannot tell.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pymc_hapke.models.positions import positions_of, units_of
from pymc_hapke.models.problem import Problem
from pymc_hapke.samplers.compiled.target import LIKELIHOOD, PRIOR
from pymc_hapke.samplers.importance.modes import AWAY, other_modes, outlying
from pymc_hapke.samplers.importance.pools import Proposal
from pymc_hapke.samplers.importance.population import Density, evaluated
from pymc_hapke.samplers.importance.sampler import ImportanceSampler
from pymc_hapke.samplers.newton import ascend

_STARTS = 24  # Of a problem's own optimiser, whose searches are cheap.
_SCREENED, _CLIMBS = 256, 6  # Without one: draws of the prior, and how many of the best climb.
COMPARED_DRAWS = 600
_WORTH_A_WARNING = 0.2  # Of the posterior. The estimate of a smaller share is too rough.


class MissedMode(NamedTuple):
    """Its share of the posterior, and a point in it."""

    share: float
    place: dict[str, float]

    def warning(self) -> str:
        """Say what was missed, and what to do."""
        place = ", ".join(f"{name} = {value:.4g}" for name, value in self.place.items())
        return (
            f"The draws missed a mode near {place}, which holds about {100 * self.share:.0f} % of "
            "the posterior. Do not trust these numbers. Use the default sampler with a larger "
            "max_effort (--max-effort), or rule that mode out with a prior if it is unphysical."
        )


def weigh_modes(
    rng: np.random.Generator, density: Density, positions: np.ndarray, seeds: np.ndarray
) -> tuple[float, np.ndarray] | None:
    """Give the share and a position of the mass near some seeds that the draws have missed."""
    known = evaluated(density, positions)
    if not (others := other_modes(rng, density, known, seeds)):
        return None
    sampler = ImportanceSampler(rng, density, [Proposal.fitted_to(rng, known[:PRIOR]), *others])
    pool = sampler.adapt(efficiency=0.3, rounds=5)
    unvisited = pool.weights * outlying(known, pool.block, AWAY) / pool.weights.sum()
    share = unvisited.sum() - outlying(known, known, AWAY).mean()
    if share < _WORTH_A_WARNING:
        return None
    return float(share), pool.block[:PRIOR, [unvisited.argmax()]]


def _search(rng: np.random.Generator, problem: Problem, density: Density) -> np.ndarray:
    """Give the problem's optima, or else the peaks above the best draws of its prior."""
    if (optima := problem.optima(rng, density, _STARTS)) is not None:
        return optima

    def height(units: np.ndarray) -> np.ndarray:
        return evaluated(density, positions_of(units))[LIKELIHOOD]

    starts = units_of(problem.prior_draws(rng, _SCREENED))
    highest = starts.T[np.argsort(-height(starts))[:_CLIMBS]]
    peaks = [ascend(height, start, enough=0.1, most_iterations=30).point for start in highest]
    return positions_of(np.transpose(peaks))


def missed_mode(
    problem: Problem,
    draws: Mapping[str, np.ndarray],
    best: Mapping[str, Any] | None = None,
    searches: bool = True,
) -> MissedMode | None:
    """Weigh any best fit, and if it `searches` any other optima, against some of the draws."""
    rng, density = np.random.default_rng(0), problem.density()
    seeds = [problem.positions(best)] if best else []
    if searches:
        seeds.append(_search(rng, problem, density))
    if not (found := weigh_modes(rng, density, problem.positions(draws), np.hstack(seeds))):
        return None
    share, position = found
    values = problem.values(position)[:, 0].tolist()
    return MissedMode(share, dict(zip(problem.specification.bounds, values, strict=False)))
