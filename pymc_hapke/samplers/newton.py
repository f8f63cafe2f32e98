"""Climbing to a maximum in the unit cube, by Newton steps on finite differences.

A block of points costs little more than one point, so each stencil is evaluated at once, and so
are the steps of all lengths.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]  # From (dimension, count) to (count,).

MARGIN = 1e-10  # Some slopes are infinite on the bounds themselves.
# A wider stencil blurs the curvature, and a narrower one is lost in rounding.
_WIDEST_STENCIL = 1e-3
_NARROWEST_IN_SD = 0.02
_GUESSED_SD = 5e-5  # For the first stencil only; the curvature sets the later ones.
_LEAST_DIFFERENCE = 1e-8  # As a share of the height, and far above its rounding.
_DAMPINGS = np.array([0.0, *10.0 ** np.arange(-2, 13, 1.0)])  # From Newton's step to a tiny one.
_MOST_ITERATIONS = 200  # Only a limit: a climb ends once it gains too little.
_ENOUGH = 1e-6  # In log-density, which a Gaussian loses within 0.002 sd of its peak.


def slopes_and_curvatures(
    function: Function, point: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the gradient and the Hessian by central differences."""
    size = len(point)
    first, second = np.array(list(combinations(range(size), 2)), dtype=int).reshape(-1, 2).T
    along = np.diag(steps)
    offsets = np.hstack([along, along[:, first] + along[:, second]])
    values = function(point[:, None] + np.hstack([np.zeros((size, 1)), offsets, -offsets]))
    ahead, behind = np.split(values[1:] - values[0], 2)
    sums = ahead + behind
    hessian = np.diag(sums[:size])
    hessian[first, second] = (sums[size:] - sums[first] - sums[second]) / 2
    hessian[second, first] = hessian[first, second]
    return (ahead - behind)[:size] / (2 * steps), hessian / np.outer(steps, steps)


def _stencil_in_sd(height: float) -> float:
    """Give the stencil's size in sd, so that the height's rounding cannot hide a long valley."""
    return float(np.clip(np.sqrt(_LEAST_DIFFERENCE * abs(height)), _NARROWEST_IN_SD, 1))


class Maximum(NamedTuple):
    """A maximum, and the Hessian one step before it."""

    point: np.ndarray
    hessian: np.ndarray


def ascend(function: Function, start: np.ndarray, enough: float, most_iterations: int) -> Maximum:
    """Climb a log-density until a step gains less than `enough`."""
    last_hessian = np.zeros((len(start), len(start)))
    point = start.clip(MARGIN, 1 - MARGIN)
    height = function(point[:, None])[0]
    steps = np.full(len(point), _GUESSED_SD * _stencil_in_sd(height))
    for iteration in range(most_iterations):
        centre = point.clip(MARGIN + steps, 1 - MARGIN - steps)
        with np.errstate(over="ignore", invalid="ignore"):
            gradient, hessian = slopes_and_curvatures(function, centre, steps)
        if not np.isfinite(hessian).all():
            break
        last_hessian = hessian
        gradient += hessian @ (point - centre)
        steps = _stencil_in_sd(height) / np.sqrt(np.abs(hessian.diagonal()) + 1)
        steps = steps.clip(1e-9, _WIDEST_STENCIL)
        free = np.where(gradient > 0, point < 1 - MARGIN, point > MARGIN)
        curvatures, axes = np.linalg.eigh(-hessian[np.ix_(free, free)])
        damped = np.abs(curvatures)[:, None] + _DAMPINGS + 1e-9
        trials = np.repeat(point[:, None], len(_DAMPINGS), axis=1)
        trials[free] += axes @ ((gradient[free] @ axes)[:, None] / damped)
        trials = trials.clip(MARGIN, 1 - MARGIN)
        heights = function(trials)
        rise = heights.max() - height
        if rise > 0:
            point, height = trials[:, heights.argmax()], heights.max()
        if rise < enough and iteration:  # The first stencil was only a guess.
            break
    return Maximum(point, last_hessian)


def climb(function: Function, start: np.ndarray) -> np.ndarray:
    """Give the maximum of a log-density that is reached from `start`."""
    return ascend(function, start, _ENOUGH, _MOST_ITERATIONS).point
