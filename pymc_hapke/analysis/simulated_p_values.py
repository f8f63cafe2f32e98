"""P-values by simulation from a fitted surface."""

from collections.abc import Callable

import numpy as np

from pymc_hapke.data.noise import Noise
from pymc_hapke.data.rows import Rows
from pymc_hapke.support.errors import InputError, check_counts
from pymc_hapke.support.parallel import progress

_FEWEST_REACHED = 10  # Before stopping, so that the p-value's relative error is under a third.


def check_simulations(simulations: int, alpha: float) -> None:
    """Refuse a number of simulations with which the test could never reject."""
    check_counts(simulations=simulations)
    if 1 / (simulations + 1) > alpha:
        raise InputError(
            f"A test at the level {alpha:g} needs {1 / alpha - 1:.0f} simulations or more."
        )


def sequential_p_value(
    observed: float, simulate: Callable[[], float], simulations: int, alpha: float, visible: bool
) -> float:
    """Give the chance that a simulated statistic reaches the observed one.

    It stops once the test cannot reject (Besag & Clifford 1991), which leaves the p-value valid.
    """
    enough = max(_FEWEST_REACHED, int(alpha * (simulations + 1)))
    reached = 0
    with progress("Simulating", simulations, visible) as advance:
        for done in range(1, simulations + 1):
            reached += simulate() >= observed
            if reached > enough:
                return reached / done
            advance(1)
    return (reached + 1) / (simulations + 1)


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
    """Do `sequential_p_value` on data around `model`, each group with a factor of spread `gain`."""
    # Sigmas made from the measured values share their noise, and so must the simulated ones.
    rule = Noise.recognise(rows.values, rows.sigma)
    true_sigma = rows.sigma if rule is None else rule(model)

    def simulate() -> float:
        values = model + true_sigma * rng.standard_normal(len(rows))
        if gain:
            values += model * rng.normal(0, gain, rows.grouping.count)[rows.grouping.codes]
        return statistic(rows.with_values(values, rule(values) if rule else None))

    return sequential_p_value(observed, simulate, simulations, alpha, progressbar)
