"""P-values by simulation from a fitted surface."""

from collections.abc import Callable

import numpy as np

from pymc_hapke.data.noise import Noise
from pymc_hapke.data.rows import Rows
from pymc_hapke.support.errors import InputError, check_counts
from pymc_hapke.support.parallel import progress


def check_simulations(simulations: int, alpha: float) -> None:
    """Refuse a number of simulations with which the test could never reject."""
    check_counts(simulations=simulations)
    if 1 / (simulations + 1) > alpha:
        raise InputError(
            f"A test at the level {alpha:g} needs {1 / alpha - 1:.0f} simulations or more."
        )


def calibrated_p_value(
    observed: float,
    statistic: Callable[[Rows], float],
    rows: Rows,
    model: np.ndarray,
    rng: np.random.Generator,
    simulations: int,
    alpha: float,
    progressbar: bool = False,
    gain: float = 0.0,
) -> float:
    """Give the chance that data simulated around `model` reach the observed statistic.

    It stops once the test cannot reject (Besag & Clifford 1991), which leaves the p-value valid.
    Each simulated group has a factor of spread `gain`.
    """
    # Sigmas made from the measured values share their noise, and so must the simulated ones.
    rule = Noise.recognise(rows.values, rows.sigma)
    true_sigma = rows.sigma if rule is None else rule(model)
    enough = max(10, int(alpha * (simulations + 1)))
    reached = 0
    with progress("Simulating", simulations, progressbar) as advance:
        for done in range(1, simulations + 1):
            values = model + true_sigma * rng.standard_normal(len(rows))
            if gain:
                grouping = rows.grouping
                values += model * rng.normal(0, gain, grouping.count)[grouping.codes]
            reached += (
                statistic(rows.with_values(values, rule(values) if rule else None)) >= observed
            )
            if reached > enough:
                return reached / done
            advance(1)
    return (reached + 1) / (simulations + 1)
