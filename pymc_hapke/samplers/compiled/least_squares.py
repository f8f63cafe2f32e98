"""Bounded Levenberg-Marquardt, from many starts.

It takes microseconds an iteration where `scipy.optimize.least_squares` takes hundreds, which is
what makes tests calibrated by simulation quick. The tests hold the two equal.
"""

from typing import NamedTuple

import numpy as np

from pymc_hapke.samplers.compiled.linalg import cholesky, solve
from pymc_hapke.support.jit import call, compiled

_MARGIN = 1e-10  # Some slopes are infinite on the bounds themselves.
_MOST_ITERATIONS = 400
_ENOUGH = 1e-5


class Residuals(NamedTuple):
    """Groups of rows, each seeing one surface, whose parameters may be tied across groups.

    Parameter p of group g is `lower[p] + width[p] * x[columns[g, p]]` for x in the unit cube, and
    is fixed at `lower[p]` where the column is negative. Group g holds the rows from `edges[g]` to
    `edges[g + 1]`, and `tables` holds the groups' angle tables end to end.
    """

    address: int
    lower: np.ndarray
    width: np.ndarray
    columns: np.ndarray
    edges: np.ndarray
    tables: np.ndarray
    values: np.ndarray
    sigma: np.ndarray


class Factors(NamedTuple):
    """Unknown factors 1 + g on the model, each g of variance `variance`. Row k has `of_row[k]`.

    Each takes its best value, and adds g² / variance to chi². `sums` is scratch, with a row for
    each factor and 2 + 2 len(x) columns.
    """

    variance: float
    of_row: np.ndarray
    sums: np.ndarray


@compiled
def _gather(problem: Residuals, factors: Factors, group: int, slopes: np.ndarray) -> None:
    """Add a group's products of residual, model and slopes, all in sigmas, to the factors' sums."""
    first, size = problem.edges[group], (factors.sums.shape[1] - 2) // 2
    for k in range(slopes.shape[1]):
        sums, residual = factors.sums[factors.of_row[first + k]], slopes[0, k]
        model = problem.values[first + k] / problem.sigma[first + k] - residual
        sums[-2] += model * residual
        sums[-1] += model * model
        for p, column in enumerate(problem.columns[group]):
            if column >= 0:
                sums[column] += slopes[p + 1, k] * residual
                sums[size + column] += slopes[p + 1, k] * model


@compiled
def _profile(factors: Factors, normal: np.ndarray) -> float:
    """Let each factor take its best value. Give the fall of chi², and leave the sums at zero."""
    size, fall = normal.shape[1], 0.0
    for sums in factors.sums:
        precision = sums[-1] + 1 / factors.variance
        g = sums[-2] / precision
        fall += g * sums[-2]
        for row in range(size):
            normal[size, row] += g * sums[row] - g * (1 + g) * sums[size + row]
            for column in range(row + 1):
                normal[row, column] -= sums[size + row] * sums[size + column] / precision
        for k in range(len(sums)):
            sums[k] = 0.0
    return fall


@compiled
def _linearise(
    problem: Residuals,
    factors: Factors | None,
    x: np.ndarray,
    normal: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """Give chi², and fill `normal` with JᵀJ and, in its last row, the way downhill."""
    groups, size = problem.columns.shape
    terms = len(problem.tables) // len(problem.values)
    surface = np.empty(size)
    for row in range(len(x) + 1):
        for column in range(len(x)):
            normal[row, column] = 0.0
    chi2 = 0.0
    for group in range(groups):
        columns, first = problem.columns[group], problem.edges[group]
        count = problem.edges[group + 1] - first
        for p in range(size):
            surface[p] = problem.lower[p] + (
                problem.width[p] * x[columns[p]] if columns[p] >= 0 else 0
            )
        call(problem.address, (surface, problem.tables[terms * first :], count, scratch))
        slopes = scratch[: (size + 1) * count].reshape((size + 1, count))
        values, sigma = problem.values[first:], problem.sigma[first:]
        for k in range(count):
            residual = (values[k] - slopes[0, k]) / sigma[k]
            chi2 += residual * residual
            slopes[0, k] = residual
        for p in range(size):
            if columns[p] < 0:
                continue
            width, downhill = problem.width[p], 0.0
            for k in range(count):
                slopes[p + 1, k] *= width / sigma[k]
                downhill += slopes[p + 1, k] * slopes[0, k]
            normal[len(x), columns[p]] += downhill
            for q in range(p + 1):
                if columns[q] >= 0:
                    product = 0.0
                    for k in range(count):
                        product += slopes[p + 1, k] * slopes[q + 1, k]
                    normal[max(columns[p], columns[q]), min(columns[p], columns[q])] += product
        if factors is not None:
            _gather(problem, factors, group, slopes)
    if factors is not None:
        chi2 -= _profile(factors, normal)
    return chi2


@compiled
def _descend(
    problem: Residuals, factors: Factors | None, x: np.ndarray, scratch: np.ndarray
) -> float:
    size = len(x)
    normal, trial_normal = np.empty((size + 1, size)), np.empty((size + 1, size))
    system, trial = np.empty((size, size)), np.empty(size)
    for k in range(size):
        x[k] = min(max(x[k], _MARGIN), 1 - _MARGIN)
    chi2 = _linearise(problem, factors, x, normal, scratch)
    damping, idle = 1.0 + chi2, 0
    for _ in range(_MOST_ITERATIONS):
        for row in range(size):
            downhill = normal[size, row]
            for column in range(row + 1):
                system[row, column] = normal[row, column]
            # A parameter pressed against its bound is held there by overwhelming damping.
            held = x[row] >= 1 - _MARGIN if downhill > 0 else x[row] <= _MARGIN
            system[row, row] += 1e100 if held else damping
            trial[row] = downhill
        cholesky(system)
        solve(system, trial)
        for k in range(size):
            trial[k] = min(max(x[k] + trial[k], _MARGIN), 1 - _MARGIN)
        trial_chi2 = _linearise(problem, factors, trial, trial_normal, scratch)
        gain = chi2 - trial_chi2
        if gain > 0:
            chi2, damping = trial_chi2, damping / 4
            normal, trial_normal = trial_normal, normal
            for k in range(size):
                x[k] = trial[k]
        else:
            damping *= 6
        idle = idle + 1 if not abs(gain) > _ENOUGH + 1e-10 * chi2 else 0
        if idle == 4:
            break
    return chi2


@compiled
def minimise(
    problem: Residuals, factors: Factors | None, starts: np.ndarray
) -> tuple[float, np.ndarray]:
    """Give the least chi² reached from any row of `starts`, and where."""
    scratch = np.empty((len(problem.lower) + 1) * len(problem.values))
    least, best = np.inf, starts[0].copy()
    for start in range(len(starts)):
        x = starts[start].copy()
        chi2 = _descend(problem, factors, x, scratch)
        if chi2 < least:
            least, best = chi2, x
    return least, best
