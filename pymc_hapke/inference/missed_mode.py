"""Looking for a mode that holds much of the posterior and none of the draws.

Chains that all miss it agree with each other, so R-hat and ESS cannot tell.
"""

from typing import NamedTuple

import numpy as np

from pymc_hapke.kinds.surface.best_fit import MANY_ROWS, BestFit
from pymc_hapke.kinds.surface.optima import optima, positions_of, units_of
from pymc_hapke.models.density import density_of
from pymc_hapke.samplers.compiled.target import PRIOR
from pymc_hapke.samplers.importance.modes import AWAY, other_modes, outlying
from pymc_hapke.samplers.importance.pools import Proposal
from pymc_hapke.samplers.importance.population import evaluated
from pymc_hapke.samplers.importance.sampler import ImportanceSampler

_STARTS = 24
_COMPARED_DRAWS = 600
_WORTH_A_WARNING = 0.2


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


def missed_mode(best: BestFit, searches: bool = True) -> MissedMode | None:
    """Weigh the best fit, and if it `searches` any other optima, against the draws."""
    fitted = best.fitted
    rows, specification = fitted.rows, fitted.specification
    if len(rows) > MANY_ROWS:
        return None  # Their modes are compared on subsets, as they are sampled.
    names = list(specification.bounds)

    def positions(values: dict) -> np.ndarray:
        return positions_of(
            np.array([np.ravel(specification.to_units(n, values[n])) for n in names])
        )

    rng, density = np.random.default_rng(0), density_of(rows, specification)
    known = evaluated(density, positions(fitted.thinned(_COMPARED_DRAWS).named))
    seeds = positions(
        dict(zip(specification.law.names, best.surface, strict=True)) | fitted.median_sizes
    )
    if searches:
        seeds = np.hstack([seeds, optima(rng, rows, specification, density, _STARTS)])
    if not (others := other_modes(rng, density, known, seeds)):
        return None
    sampler = ImportanceSampler(rng, density, [Proposal.fitted_to(rng, known[:PRIOR]), *others])
    pool = sampler.adapt(efficiency=0.3, rounds=5)
    unvisited = pool.weights * outlying(known, pool.block, AWAY) / pool.weights.sum()
    share = unvisited.sum() - outlying(known, known, AWAY).mean()
    if share < _WORTH_A_WARNING:
        return None
    units = zip(names, units_of(pool.block[:PRIOR, unvisited.argmax()]), strict=True)
    return MissedMode(float(share), {n: float(specification.from_units(n, x)) for n, x in units})
