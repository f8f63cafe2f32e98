"""Sampling several surfaces whose rows are known."""

import numpy as np

from pymc_hapke.inference.direct_route import converge
from pymc_hapke.inference.sorting import Sorting
from pymc_hapke.kinds.classes.problem import ClassProblem
from pymc_hapke.samplers.budget import Budget
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics, diagnose
from pymc_hapke.samplers.compiled.ensemble import ensemble_runs
from pymc_hapke.support.parallel import Running, progress, stream
from pymc_hapke.support.turns import finished


def problem_of(sorting: Sorting) -> ClassProblem:
    """Give the posterior of the surfaces, with the rows' classes taken as known."""
    landscape = sorting.landscape
    return ClassProblem(landscape.rows, landscape.specification, len(sorting.sizes))


def sample_sorted(
    sorting: Sorting, budget: Budget, running: Running
) -> tuple[np.ndarray, Diagnostics]:
    """Give values of shape (coordinate, chain, draw)."""
    problem = problem_of(sorting)
    if problem.classes == 1:
        sampled = finished(converge(problem.alone(0), running, budget))
        return sampled.draws.values, sampled.diagnostics
    peaks = np.transpose([sorting.landscape.position(x) for x in (sorting.peak, *sorting.rivals)])
    rngs = stream(running.seed).spawn(budget.chains)
    runs = ensemble_runs(rngs, problem.target(), peaks, budget.draws, running.map)
    with progress("Sampling (the first run ever also compiles)", None, running.progressbar):
        for _ in range(int(budget.max_effort).bit_length()):  # Each run is twice the last.
            values = problem.values(next(runs))
            if budget.is_met(diagnostics := diagnose(values)):
                break
    return values, diagnostics
