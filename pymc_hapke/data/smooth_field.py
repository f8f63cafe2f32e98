"""A smooth random function of direction: the form that the law's own misfit is given.

It is a Gaussian process of unit variance on the two zenith angles and half the phase angle, which
is how far source and detector each are from their bisector. Lengths are in degrees.
"""

import math
from itertools import combinations_with_replacement

import numpy as np

from pymc_hapke.photometry.geometry import phase_angle
from pymc_hapke.support.blas import one_blas_thread

LENGTHS = (7.5, 15.0, 30.0, 60.0, 120.0)  # Doubling, up to a trend across all directions.
LARGEST_COORDINATE = 180.0  # The steepest zenith angle stretches to just under it.
_STEEPEST = 85.0  # The stretch of `places` has no limit at the horizon.
_JITTER = 1e-10  # Keeps the correlation of nearly equal directions positive definite.
# A joint draw takes time as the cube of its points, so of many only some are drawn jointly.
_DRAWN_TOGETHER = 1000
_JOINT_OF_MANY = 200


def places(angles: np.ndarray) -> np.ndarray:
    """Turn angles of shape (3, N) into the process's coordinates, of shape (N, 3)."""
    # Laws err fastest towards the horizon, so zenith angles stretch as on Mercator's map.
    zeniths = np.arcsinh(np.tan(np.radians(np.minimum(angles[:2], _STEEPEST))))
    return np.column_stack([*np.degrees(zeniths), phase_angle(*angles) / 2])


def distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the different points, and the position of each point among them."""
    unique, position = np.unique(points.round(9), axis=0, return_inverse=True)
    return unique, position.ravel()


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Give the distance of each point of `first` from each of `second`."""
    return np.sqrt(sum((first[:, [axis]] - second[:, axis]) ** 2 for axis in range(3)))


def correlation(distance: np.ndarray, length: float) -> np.ndarray:
    """Give Matérn's correlation of order 5/2."""
    scaled = math.sqrt(5) / length * distance
    return (1 + scaled + scaled * scaled / 3) * np.exp(-scaled)


def farthest_apart(points: np.ndarray, most: int) -> np.ndarray:
    """Give the positions of up to `most` points, each as far as can be from those before it."""
    if len(points) <= most:
        return np.arange(len(points))
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < most:
        gaps = np.minimum(gaps, distances(points[chosen[-1:]], points)[0])
        chosen.append(int(gaps.argmax()))
    return np.array(chosen)


def whitening(knots: np.ndarray, length: float) -> np.ndarray:
    """Give T, such that `correlation(points, knots) @ T` has independent unit coefficients."""
    matrix = correlation(distances(knots, knots), length) + _JITTER * np.eye(len(knots))
    return np.linalg.inv(np.linalg.cholesky(matrix)).T


def draw_remainder(
    points: np.ndarray, functions: np.ndarray, length: float, rng: np.random.Generator, count: int
) -> np.ndarray:
    """Draw what some functions, a column each, leave of the process. The shape is (count, N).

    Of many points some are drawn jointly. The others follow them, and what is then left is white.
    """
    joint = farthest_apart(
        points, _DRAWN_TOGETHER if len(points) <= _DRAWN_TOGETHER else _JOINT_OF_MANY
    )
    covariance = correlation(distances(points, points[joint]), length)
    covariance -= functions @ functions[joint].T
    variances, axes = np.linalg.eigh(covariance[joint])
    kept = variances > _JITTER
    loadings = covariance @ (axes[:, kept] / np.sqrt(variances[kept]))
    drawn = rng.standard_normal((count, loadings.shape[1])) @ loadings.T
    if len(joint) < len(points):
        left = 1 - np.vecdot(functions, functions) - np.vecdot(loadings, loadings)
        drawn += np.sqrt(left.clip(0)) * rng.standard_normal(drawn.shape)
    return drawn


@one_blas_thread
def draw(angles: np.ndarray, length: float, rng: np.random.Generator, count: int) -> np.ndarray:
    """Draw the process in some directions. The shape is (count, N)."""
    points, position = distinct(places(angles))
    candidates = points[:: 1 + len(points) // (20 * _DRAWN_TOGETHER)]
    knots = candidates[farthest_apart(candidates, _DRAWN_TOGETHER)]
    transform = whitening(knots, length)
    weights = transform @ rng.standard_normal((len(knots), count))
    pieces = []
    for piece in np.array_split(points, math.ceil(len(points) / _DRAWN_TOGETHER)):
        near = correlation(distances(piece, knots), length)
        values = (near @ weights).T
        if len(knots) < len(points):  # Between so many knots, what is left is nearly white.
            left = (1 - ((near @ transform) ** 2).sum(axis=1)).clip(0)
            values = values + np.sqrt(left) * rng.standard_normal(values.shape)
        pieces.append(values)
    return np.concatenate(pieces, axis=1)[:, position]


_DEGREE = 4  # It gives 35 polynomials, which follow features some 30° wide.
_EXPONENTS = np.array(
    [
        [factors.count(axis) for axis in range(3)]
        for degree in range(_DEGREE + 1)
        for factors in combinations_with_replacement(range(3), degree)
    ]
)
POLYNOMIAL_COUNT = len(_EXPONENTS)


def standard_places(angles: np.ndarray) -> np.ndarray:
    """Give the directions' coordinates, of shape (3, N), with mean 0 and a spread near 1."""
    points = places(angles).T.copy()
    points -= points.sum(axis=1, keepdims=True) / points.shape[1]
    points /= np.sqrt(np.vecdot(points, points) / points.shape[1])[:, None] + 1e-3
    return points


def polynomials(points: np.ndarray, count: int) -> np.ndarray:
    """Give the `count` products of coordinates that have the lowest degrees."""
    powers = np.ones((_DEGREE + 1, *points.shape))
    for degree in range(_DEGREE):
        np.multiply(powers[degree], points, out=powers[degree + 1])
    first, second, third = _EXPONENTS[:count].T
    return powers[first, 0] * powers[second, 1] * powers[third, 2]
