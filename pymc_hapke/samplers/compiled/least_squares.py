"""Bounded Levenberg-Marquardt, from many starts.

It takes microseconds an iteration where `scipy.optimize.least_squares` takes hundreds, which is
what makes tests calibrated by simulation quick. The tests hold the two equal.
"""

from typing import NamedTuple

import numpy as np

from pymc_hapke.samplers.compiled.linalg import solve_in_place
from pymc_hapke.support.jit import call, compiled, subroutine

_MARGIN = 1e-10  # Some slopes are infinite on the bounds themselves.
_MOST_ITERATIONS = 400  # Only a limit: a search ends after four steps that gain too little.
_ENOUGH = 1e-5  # In chi², and far below what any test or error bar feels.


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


@subroutine
def _gather(problem: Residuals, factors: Factors, group: int, slopes: np.ndarray) -> None:
    """Add a group's products of residual, model and slopes, all in sigmas, to the factors' sums."""
    first, size = problem.edges[group], (factors.sums.shape[1] - 2) // 2
    count = problem.edges[group + 1] - first
    for k in range(count):
        sums, residual = factors.sums[factors.of_row[first + k]], slopes[k]
        model = problem.values[first + k] / problem.sigma[first + k] - residual
        sums[-2] += model * residual
        sums[-1] += model * model
        for p, column in enumerate(problem.columns[group]):
            if column >= 0:
                sums[column] += slopes[(p + 1) * count + k] * residual
                sums[size + column] += slopes[(p + 1) * count + k] * model


@subroutine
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


class _Work(NamedTuple):
    """Scratch. Compiled code that allocates nothing compiles in half the time."""

    surface: np.ndarray
    slopes: np.ndarray  # A group's residuals, then its slopes by each parameter, end to end.
    normal: np.ndarray  # JᵀJ and, in the last row, the way downhill.
    trial_normal: np.ndarray
    system: np.ndarray
    trial: np.ndarray


@subroutine
def _linearise(problem: Residuals, factors: Factors | None, work: _Work) -> float:
    """Give chi² at the trial point, and fill in its normal equations."""
    address, lower, width, columns, edges, tables, values, sigma = problem
    surface, slopes, normal, x = work.surface, work.slopes, work.trial_normal, work.trial
    groups, size = columns.shape
    for row in range(len(x) + 1):
        for column in range(len(x)):
            normal[row, column] = 0.0
    chi2 = 0.0
    for group in range(groups):
        first, count = edges[group], edges[group + 1] - edges[group]
        for p in range(size):
            surface[p] = lower[p]
            if columns[group, p] >= 0:
                surface[p] += width[p] * x[columns[group, p]]
        call(address, (surface, tables[len(tables) // len(values) * first :], count, slopes))
        own_values, own_sigma = values[first:], sigma[first:]
        for k in range(count):
            slopes[k] = (own_values[k] - slopes[k]) / own_sigma[k]
            chi2 += slopes[k] * slopes[k]
        for p in range(size):
            own = columns[group, p]
            if own < 0:
                continue
            slope = slopes[(p + 1) * count :]
            for k in range(count):
                slope[k] *= width[p] / own_sigma[k]
            for q in range(p + 2):
                row = columns[group, q - 1] if q else len(x)
                if row >= 0:
                    other, product = slopes[q * count :], 0.0
                    for k in range(count):
                        product += slope[k] * other[k]
                    if row > own:
                        normal[row, own] += product
                    else:
                        normal[own, row] += product
        if factors is not None:
            _gather(problem, factors, group, slopes)
    if factors is not None:
        chi2 -= _profile(factors, normal)
    return chi2


@compiled
def _descend(
    problem: Residuals,
    factors: Factors | None,
    points: np.ndarray,
    ends: np.ndarray,
    work: _Work,
    low_enough: float,
) -> None:
    normal, trial_normal, system, trial = work.normal, work.trial_normal, work.system, work.trial
    size = len(trial)
    for start in range(len(points)):
        for k in range(size):
            trial[k] = points[start, k]
        chi2, damping, idle = 1e300, 0.0, 0
        for iteration in range(_MOST_ITERATIONS):
            trial_chi2 = _linearise(problem, factors, work)
            gain = chi2 - trial_chi2
            if gain > 0:
                chi2, damping = trial_chi2, damping / 4 if iteration else 1.0 + trial_chi2
                for column in range(size):
                    points[start, column] = trial[column]
                    for row in range(size + 1):
                        normal[row, column] = trial_normal[row, column]
            elif iteration:
                damping *= 6
            else:
                break
            idle = idle + 1 if not abs(gain) > _ENOUGH + 1e-10 * chi2 else 0
            if idle == 4 or chi2 < low_enough:
                break
            for row in range(size):
                downhill, x = normal[size, row], points[start, row]
                for column in range(row + 1):
                    system[row, column] = normal[row, column]
                # A parameter pressed against its bound is held there by overwhelming damping.
                held = x >= 1 - _MARGIN if downhill > 0 else x <= _MARGIN
                system[row, row] += 1e100 if held else damping
                trial[row] = downhill
            solve_in_place(system, trial)
            for k in range(size):
                x = points[start, k] + trial[k]
                trial[k] = _MARGIN if x < _MARGIN else 1 - _MARGIN if x > 1 - _MARGIN else x
        ends[start] = chi2


def _check(problem: Residuals, factors: Factors | None, size: int) -> None:
    """Refuse a problem that would take the compiled loops outside its arrays."""
    rows = len(problem.values)
    is_sound = rows == len(problem.sigma) == problem.edges[-1] and len(problem.tables) >= rows
    is_sound &= problem.columns.max(initial=-1) < size
    if factors is not None:
        of_row = factors.of_row
        is_sound &= len(of_row) == rows and factors.sums.shape[1] == 2 + 2 * size
        is_sound &= of_row.min(initial=0) >= 0 and of_row.max(initial=-1) < len(factors.sums)
    if not is_sound:
        raise ValueError("The rows, their factors and the starting points do not match.")


def descend(
    problem: Residuals, factors: Factors | None, starts: np.ndarray, low_enough: float = -1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Give the chi² and the point that each row of `starts` leads to, or first gets low at."""
    parameters, size = len(problem.lower), starts.shape[1]
    _check(problem, factors, size)
    work = _Work(
        surface=np.empty(parameters),
        slopes=np.empty((parameters + 1) * len(problem.values)),
        normal=np.empty((size + 1, size)),
        trial_normal=np.empty((size + 1, size)),
        system=np.empty((size, size)),
        trial=np.empty(size),
    )
    points, chi2 = starts.clip(_MARGIN, 1 - _MARGIN), np.empty(len(starts))
    _descend(problem, factors, points, chi2, work, float(low_enough))
    return chi2, points
