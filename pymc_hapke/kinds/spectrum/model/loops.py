"""The inner loops of `layout.py`, `density.py`, `chart.py` and `shear.py`, which explain them."""

import math
from typing import NamedTuple

import numpy as np

from pymc_hapke.support.jit import compiled


class Places(NamedTuple):
    """The table's row for each free parameter, and its row and basis function for each weight."""

    row_count: int
    free_rows: np.ndarray
    rows: np.ndarray
    terms: np.ndarray
    basis: np.ndarray


class Links(NamedTuple):
    """Each row's `Link`. One that is not `bounded` has a width of 1."""

    lower: np.ndarray
    width: np.ndarray
    bounded: np.ndarray
    logarithmic: np.ndarray


class Ridge(NamedTuple):
    """The probe's weights, of shape (band, direction), and the terms of a quadratic by band."""

    weights: np.ndarray
    centre: np.ndarray
    linear: np.ndarray
    quadratic: np.ndarray


@compiled
def table_of(point: np.ndarray, places: Places) -> np.ndarray:
    """Give a point's table."""
    row_count, free_rows, rows, terms, basis = places
    bands, free = basis.shape[1], len(free_rows)
    table = np.zeros((row_count, bands))
    for f in range(free):
        for k in range(bands):
            table[free_rows[f], k] = point[k * free + f]
    for w in range(len(rows)):
        row, function, weight = table[rows[w]], basis[terms[w]], point[bands * free + w]
        for k in range(bands):
            row[k] += weight * function[k]
    return table


@compiled
def add_gradient(gradient: np.ndarray, by_table: np.ndarray, places: Places) -> None:
    """Add the transpose of `table_of`."""
    _, free_rows, rows, terms, basis = places
    bands, free = basis.shape[1], len(free_rows)
    for f in range(free):
        for k in range(bands):
            gradient[k * free + f] += by_table[free_rows[f], k]
    for w in range(len(rows)):
        row, function, total = by_table[rows[w]], basis[terms[w]], 0.0
        for k in range(bands):
            total += row[k] * function[k]
        gradient[bands * free + w] += total


@compiled
def values_of(
    table: np.ndarray, links: Links, sampled: np.ndarray, surfaces: np.ndarray
) -> np.ndarray:
    """Give the values and their derivatives, and put the law's into `surfaces`."""
    out = np.empty((2, table.shape[0], table.shape[1]))
    value = stretch = 0.0
    for row in range(table.shape[0]):
        for k in range(table.shape[1]):
            if not k or table[row, k] != table[row, k - 1]:
                share = 1 / (links.bounded[row] + math.exp(-table[row, k]))
                value = links.lower[row] + links.width[row] * share
                stretch = links.width[row] * share * (1 - links.bounded[row] * share)
                if links.logarithmic[row]:
                    value = math.exp(value)
                    stretch *= value
            out[0, row, k], out[1, row, k] = value, stretch
            if row < len(sampled):
                surfaces[k, sampled[row]] = value
    return out


@compiled
def residuals_of(
    values: np.ndarray, evaluated: np.ndarray, factors: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Give the residuals of the kernel's REFF, as fractions of `scale`."""
    residuals = np.empty(values.shape)
    for k in range(values.shape[0]):
        for j in range(values.shape[1]):
            residuals[k, j] = (values[k, j] - evaluated[k, 0, j] * factors[j]) / scale[k, j]
    return residuals


@compiled
def by_parameters(
    evaluated: np.ndarray, by_reff: np.ndarray, sampled: np.ndarray, by_value: np.ndarray
) -> None:
    """Fill the law's rows of `by_value`, by the chain rule through the kernel's slopes."""
    for k in range(len(by_reff)):
        pull = by_reff[k]
        for row in range(len(sampled)):
            slopes, total = evaluated[k, 1 + sampled[row]], 0.0
            for j in range(len(pull)):
                total += slopes[j] * pull[j]
            by_value[row, k] = total


@compiled
def add_uniform_priors(gradient: np.ndarray, point: np.ndarray, positions: np.ndarray) -> float:
    """Give the log-density that uniform priors have on the unbounded scale, and add its slopes."""
    total = 0.0
    for position in positions:
        odds = math.exp(-abs(point[position]))
        total -= abs(point[position]) + 2 * math.log(1 + odds)
        gradient[position] -= math.copysign((1 - odds) / (1 + odds), point[position])
    return total


@compiled
def ridge_of(
    table: np.ndarray, probed: np.ndarray, stretch: np.ndarray, sampled: np.ndarray, terms: Ridge
) -> np.ndarray:
    """Give a table of the ridge's slopes, with its height in the albedo's row."""
    weights, centre, linear, quadratic = terms
    size, bands = centre.shape
    ridge, offsets, of_probe = np.zeros(table.shape), np.empty(size), np.empty(size)
    by_probe = 0.0
    for k in range(bands):
        offsets[0] = -centre[0, k]
        for p in range(1, size):
            offsets[p] = 1 / (1 + math.exp(-table[p, k])) - centre[p, k]
            of_probe[p] = 0.0
        for j in range(weights.shape[1]):
            offsets[0] += weights[k, j] * math.log(abs(probed[k, 0, j]))
            share = weights[k, j] / probed[k, 0, j]
            for p in range(1, size):
                of_probe[p] += share * probed[k, 1 + sampled[p], j]
        for p in range(size):
            slope, place = linear[p, k], offsets[p] + centre[p, k]
            for q in range(size):
                slope += quadratic[p, q, k] * offsets[q]
            ridge[0, k] += 0.5 * offsets[p] * (linear[p, k] + slope)
            if p:
                ridge[p, k] = slope * place * (1 - place) + by_probe * of_probe[p] * stretch[p, k]
            else:
                by_probe = slope
    return ridge


@compiled
def unfold(point: np.ndarray, positions: np.ndarray, pivots: np.ndarray) -> None:
    """Turn folded coordinates into unbounded values."""
    for k in range(len(positions)):
        point[positions[k]] = math.log(pivots[k] * abs(math.sinh(point[positions[k]])))


@compiled
def fold_gradient(gradient: np.ndarray, position: np.ndarray, positions: np.ndarray) -> float:
    """Carry the gradient through `unfold`, and give the log of its Jacobian."""
    total = 0.0
    for at in positions:
        tanh = math.tanh(position[at])
        total -= math.log(abs(tanh))
        gradient[at] = (gradient[at] - 1) / tanh + tanh
    return total
