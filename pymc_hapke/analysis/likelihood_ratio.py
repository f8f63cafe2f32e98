"""The likelihood-ratio test between regions, for errors that are known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pymc_hapke.analysis.separability import SIMULATION_STARTS
from pymc_hapke.analysis.simulated_p_values import calibrated_p_value
from pymc_hapke.data.rows import Rows
from pymc_hapke.models.least_squares import RANDOM_STARTS, LeastSquares, Optimum
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.support.parallel import stream


class LikelihoodRatio(NamedTuple):
    """The best single surface, the best surface of each region, and the p-value between them."""

    pooled: Optimum
    apart: Optimum
    p_value: float


def likelihood_ratio(
    rows: Rows,
    members: Sequence[np.ndarray],
    specification: Specification,
    rng: np.random.Generator,
    simulations: int,
    alpha: float,
    progressbar: bool = False,
) -> LikelihoodRatio:
    """Test between regions given by the positions of their rows."""
    gain = specification.errors.factor_spread

    def both(data: Rows, guesses: Sequence[np.ndarray], starts: int) -> tuple[Optimum, Optimum]:
        pooled = LeastSquares([data], specification).solve(rng, guesses, random_starts=starts)
        if gain:  # Regions that share a group share its gain.
            search = LeastSquares([data[own] for own in members], specification, specification.free)
            alone = [pooled.surfaces, each_alone(data, pooled, starts).surfaces]
            return pooled, search.solve(rng, alone, random_starts=0)
        return pooled, each_alone(data, pooled, starts)

    def each_alone(data: Rows, pooled: Optimum, starts: int) -> Optimum:
        regions = [
            LeastSquares([data[own]], specification).solve(
                rng, pooled.surfaces, random_starts=starts
            )
            for own in members
        ]
        surfaces = np.concatenate([region.surfaces for region in regions])
        return Optimum(sum(region.chi2 for region in regions), surfaces)

    pooled, apart = both(rows, [], RANDOM_STARTS)

    def statistic(data: Rows) -> float:
        one, several = both(data, list(pooled.surfaces), SIMULATION_STARTS)
        return one.chi2 - several.chi2

    model = evaluator(specification.law)(pooled.surfaces[0], rows.table)
    fall = pooled.chi2 - apart.chi2
    p_value = calibrated_p_value(
        fall, statistic, rows, model, rng, simulations, alpha, progressbar, gain
    )
    return LikelihoodRatio(pooled, apart, p_value)


def attribute(
    groups: list[Rows], specification: Specification, test: LikelihoodRatio, alpha: float
) -> tuple[list[str], dict[str, float]]:
    """Free one parameter after another until the rest add nothing, and give each one's own gain."""
    guesses = [test.pooled.surfaces, test.apart.surfaces]

    def chi2_with_each(freed: list[str]) -> dict[str, float]:
        return {
            name: LeastSquares(groups, specification, [*freed, name]).solve(stream(0), guesses).chi2
            for name in specification.free
            if name not in freed
        }

    freed: list[str] = []
    trials = chi2_with_each(freed)
    gains = {name: max(test.pooled.chi2 - chi2, 0.0) for name, chi2 in trials.items()}
    while trials:
        freed.append(name := min(trials, key=trials.__getitem__))
        dof = (len(trials) - 1) * (len(groups) - 1)
        if not dof or chdtrc(dof, max(trials[name] - test.apart.chi2, 0.0)) >= alpha:
            break
        trials = chi2_with_each(freed)
    return freed, gains
