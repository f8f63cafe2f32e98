"""A mass matrix shaped like an arrow: banded for the local variables, dense for the global ones."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpbtrs

from pymc_hapke.support.jit import compiled


@compiled
def _solve_lower(factor: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve L x = vector in place. Row i of `factor` is column i of L, from the diagonal down."""
    size, width = factor.shape
    for i in range(size):
        vector[i] = solved = vector[i] / factor[i, 0]
        for offset in range(1, min(width, size - i)):
            vector[i + offset] -= factor[i, offset] * solved
    return vector


@compiled
def _solve_upper(factor: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve Lᵀ x = vector in place."""
    size, width = factor.shape
    for i in range(size - 1, -1, -1):
        left = vector[i]
        for offset in range(1, min(width, size - i)):
            left -= factor[i, offset] * vector[i + offset]
        vector[i] = left / factor[i, 0]
    return vector


@compiled
def _velocity(
    momentum: np.ndarray,
    factor: np.ndarray,
    visible: np.ndarray,
    following: np.ndarray,
    root: np.ndarray,
    speed: float,
) -> np.ndarray:
    split, local = len(factor), len(visible)
    velocity, own = np.zeros(local + len(root)), _solve_upper(factor, momentum[:split].copy())
    for i in range(local):
        velocity[i] = speed * own[visible[i]]
    overall = momentum[split:]
    for g in range(len(root)):
        total = 0.0
        for h in range(len(root)):
            total += root[g, h] * overall[h]
        velocity[local + g] = total
        for i in range(local):
            velocity[i] += total * following[g, i]
    return velocity


@compiled
def _force(
    gradient: np.ndarray,
    factor: np.ndarray,
    visible: np.ndarray,
    following: np.ndarray,
    root: np.ndarray,
    speed: float,
) -> np.ndarray:
    split, local = len(factor), len(visible)
    force = np.zeros(split + len(root))
    for i in range(local):
        force[visible[i]] = speed * gradient[i]
    _solve_lower(factor, force[:split])
    overall = force[split:]
    for g in range(len(root)):
        total = gradient[local + g]
        for i in range(local):
            total += following[g, i] * gradient[i]
        for h in range(len(root)):
            overall[h] += total * root[g, h]
    return force


def _of_size(vector: np.ndarray, size: int) -> np.ndarray:
    """Refuse a vector that the compiled loops would read past."""
    if vector.shape != (size,):
        raise ValueError(f"Expected {size} numbers, not an array of shape {vector.shape}.")
    return vector


class Chained:
    """A Gaussian of blocks in a row, of which only the first `visible` variables are sampled.

    The others are hidden: each is tied to its like in the next block, by the precision `links`,
    and they are integrated out. So the visible ones may correlate over any distance, and yet every
    operation takes linear time.
    """

    def __init__(self, blocks: np.ndarray, links: np.ndarray, visible: int) -> None:
        count, width, _ = blocks.shape
        self.size = count * width
        self.visible = (width * np.arange(count)[:, None] + np.arange(visible)).ravel()
        bands = np.zeros((width + 1, count, width))
        for offset in range(width):
            bands[offset, :, : width - offset] = blocks.diagonal(-offset, 1, 2)
        bands[width, :-1, visible:] = links[:, None]
        flat = bands.reshape(width + 1, self.size)
        self.factor = (cholesky_banded(flat, lower=True) if width else flat).T.copy()

    def root(self, momentum: np.ndarray) -> np.ndarray:
        """Multiply by a root C of the covariance C Cᵀ. It has a column for hidden variables too."""
        return _solve_upper(self.factor, _of_size(momentum, self.size).copy())[self.visible]

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """Multiply each row by the covariance."""
        if not self.size:
            return rows
        padded = np.zeros((len(rows), self.size))
        padded[:, self.visible] = rows
        return dpbtrs(self.factor.T, padded.T, lower=1)[0][self.visible].T


class Arrow(NamedTuple):
    """A Gaussian's shape. Positions list the local variables first.

    Attributes
    ----------
    local
        The local variables, given the global ones.
    following
        How their mean moves with each global one; of shape (global, local).
    precision
        Of the global variables, with the local ones integrated out.
    """

    local: Chained
    following: np.ndarray
    precision: np.ndarray


class Speeds(NamedTuple):
    """A factor for the local variables, and a matrix for the global ones once they are white."""

    local: float = 1.0
    overall: np.ndarray | None = None


EVEN_SPEEDS = Speeds()


class Metric:
    """A root of the covariance of an `Arrow` whose global variables have `added` precision.

    `speeds` then change how fast the variables move.
    """

    def __init__(self, arrow: Arrow, added: np.ndarray, speeds: Speeds = EVEN_SPEEDS) -> None:
        self.size = arrow.local.size + len(added)
        factor = np.linalg.cholesky(arrow.precision + np.diag(added))
        stretch = np.eye(len(added)) if speeds.overall is None else speeds.overall
        root = dtrsm(1.0, factor, stretch, lower=1, trans_a=1) if len(added) else stretch
        local = arrow.local
        self._variables = len(local.visible) + len(added)
        self._parts = local.factor, local.visible, arrow.following, root.copy("C"), speeds.local

    def velocity(self, momentum: np.ndarray) -> np.ndarray:
        """Multiply by the root. Momenta are standard normal."""
        return _velocity(_of_size(momentum, self.size), *self._parts)

    def force(self, gradient: np.ndarray) -> np.ndarray:
        """Multiply by the root's transpose."""
        return _force(_of_size(gradient, self._variables), *self._parts)
