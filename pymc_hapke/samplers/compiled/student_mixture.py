"""A mixture of Student-t densities fitted to draws: the proposal for jumps across the posterior.

Several components follow a curved or bimodal posterior, and heavy tails keep a chain from sticking
where the fit is thin.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_hapke.samplers.compiled.linalg import cholesky
from pymc_hapke.support.jit import compiled, subroutine

_ITERATIONS = 9  # Few, since a rough fit costs acceptance and never accuracy.
_SHRINKAGE = 0.1  # In points: it matters only to a component that has hardly any.
_MOST_COMPONENTS = 32  # Each adds to the time of every jump.
_SAFETY_WEIGHT = 0.04  # Of the first component, which covers what the others miss.
_WIDENING = 1.18  # A proposal that is too narrow costs far more than one that is too wide.


class StudentMixture(NamedTuple):
    """Weights, centres and Cholesky factors of the components."""

    weights: np.ndarray
    centres: np.ndarray
    factors: np.ndarray


@compiled
def _tail(size: int) -> tuple[float, int]:
    """Give the nu, 4 or 5, that makes the density's exponent whole, and that exponent."""
    power = (size + 5) // 2
    return 2.0 * power - size, power


@subroutine
def _check(mixture: StudentMixture, points: np.ndarray) -> None:
    if not len(mixture.weights) or len(points) < mixture.centres.shape[1]:
        raise ValueError("A mixture needs a component, and points of its dimension.")


@compiled
def _components(mixture: StudentMixture, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each component's weighted density at each column, and 1 / (1 + distance² / nu)."""
    weights, centres, factors = mixture
    components, size = centres.shape
    count = points.shape[1]
    nu, power = _tail(size)
    densities, closeness = np.empty((components, count)), np.zeros((components, count))
    whitened = np.empty((size, count))
    for c in range(components):
        height = weights[c]
        for row in range(size):
            centre, inverse = centres[c, row], 1 / factors[c, row, row]
            height *= factors[0, row, row] * inverse
            for k in range(count):
                whitened[row, k] = points[row, k] - centre
            for column in range(row):
                factor = factors[c, row, column]
                for k in range(count):
                    whitened[row, k] -= factor * whitened[column, k]
            for k in range(count):
                whitened[row, k] *= inverse
                closeness[c, k] += whitened[row, k] * whitened[row, k]
        for k in range(count):
            closeness[c, k], densities[c, k] = nu / (nu + closeness[c, k]), height
        for _ in range(power):
            for k in range(count):
                densities[c, k] *= closeness[c, k]
    return densities, closeness


@compiled
def log_density(mixture: StudentMixture, points: np.ndarray) -> np.ndarray:
    """Give the log-density of each column, up to a constant. Further rows are ignored."""
    _check(mixture, points)
    densities, _ = _components(mixture, points)
    logs = np.empty(points.shape[1])
    for k in range(len(logs)):
        total = 0.0
        for c in range(len(densities)):
            total += densities[c, k]
        logs[k] = math.log(total)
    return logs


@compiled
def draw(rng: np.random.Generator, mixture: StudentMixture, points: np.ndarray) -> None:
    """Fill the first rows of `points` with draws."""
    _check(mixture, points)
    weights, centres, factors = mixture
    components, size = centres.shape
    nu, _ = _tail(size)
    normal = np.empty(size)
    for k in range(points.shape[1]):
        c, choice = 0, rng.random() - weights[0]
        while choice >= 0 and c < components - 1:
            c += 1
            choice -= weights[c]
        chi2 = 2 * (rng.standard_exponential() + rng.standard_exponential())
        stretch = math.sqrt(nu / (chi2 if nu == 4 else chi2 + rng.standard_normal() ** 2))
        for row in range(size):
            normal[row] = stretch * rng.standard_normal()
            position = centres[c, row]
            for column in range(row + 1):
                position += factors[c, row, column] * normal[column]
            points[row, k] = position


@compiled
def _estimate(mixture: StudentMixture, c: int, points: np.ndarray, pull: np.ndarray) -> None:
    """Set one component's centre and factor from weighted points."""
    _, centres, factors = mixture
    size, count = points.shape
    total = 1e-9
    for k in range(count):
        total += pull[k]
    for row in range(size):
        centre = 0.0
        for k in range(count):
            centre += pull[k] * points[row, k]
        centres[c, row] = centre = centre / total
        for column in range(row + 1):
            other, scatter = centres[c, column], 0.0
            for k in range(count):
                scatter += pull[k] * (points[row, k] - centre) * (points[column, k] - other)
            # A little of the first component, which spans all points, keeps the others regular.
            for inner in range(column + 1 if c > 0 else 0):
                scatter += _SHRINKAGE * factors[0, row, inner] * factors[0, column, inner]
            factors[c, row, column] = scatter / (total + _SHRINKAGE)
    cholesky(factors[c])


@compiled
def _maximise(mixture: StudentMixture, points: np.ndarray, seeds: np.ndarray) -> None:
    size, count = points.shape
    components = len(mixture.weights)
    nu, _ = _tail(size)
    pull, totals = np.ones(count), np.empty(count)
    _estimate(mixture, np.int64(0), points, pull)
    for c in range(1, components):
        for row in range(size):
            mixture.centres[c, row] = points[row, seeds[c]]
            for column in range(row + 1):
                mixture.factors[c, row, column] = mixture.factors[0, row, column]
    for _ in range(_ITERATIONS):
        densities, closeness = _components(mixture, points)
        for k in range(count):
            totals[k] = 1e-300
        for c in range(1, components):
            for k in range(count):
                totals[k] += densities[c, k]
        for c in range(1, components):
            members = 1.0
            for k in range(count):
                share = densities[c, k] / totals[k]
                members += share
                pull[k] = share * closeness[c, k] * (nu + size) / nu
            mixture.weights[c] = (1 - _SAFETY_WEIGHT) * members / (count + components - 1)
            _estimate(mixture, c, points, pull)


def fit_mixture(rng: np.random.Generator, points: np.ndarray) -> StudentMixture:
    """Fit points of shape (dimension, count) by expectation-maximisation."""
    size, count = points.shape
    if not points.size:
        raise ValueError("A mixture cannot be fitted to no points.")
    fitted = int(np.clip(1.7 * math.sqrt(count) / size, 1, _MOST_COMPONENTS))
    mixture = StudentMixture(
        np.array([_SAFETY_WEIGHT, *[(1 - _SAFETY_WEIGHT) / fitted] * fitted]),
        np.zeros((fitted + 1, size)),
        np.zeros((fitted + 1, size, size)),
    )
    _maximise(mixture, np.ascontiguousarray(points), rng.integers(count, size=fitted + 1))
    mixture.factors[:] *= _WIDENING
    mixture.weights[:] /= mixture.weights.sum()
    return mixture
