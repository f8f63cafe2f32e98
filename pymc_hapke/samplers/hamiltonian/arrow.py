"""A mass matrix shaped like an arrow: banded for the local variables, dense for the global ones."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.blas import dtbsv, dtrsm
from scipy.linalg.lapack import dpbtrs


class Chained:
    """A Gaussian of blocks in a row, of which only the first `visible` variables are sampled.

    The others are hidden: each is tied to its like in the next block, by the precision `links`,
    and they are integrated out. So the visible ones may correlate over any distance, and yet every
    operation takes linear time.
    """

    def __init__(self, blocks: np.ndarray, links: np.ndarray, visible: int) -> None:
        count, width, _ = blocks.shape
        self.size = count * width
        self._visible = (width * np.arange(count)[:, None] + np.arange(visible)).ravel()
        bands = np.zeros((width + 1, count, width))
        for offset in range(width):
            bands[offset, :, : width - offset] = blocks.diagonal(-offset, 1, 2)
        bands[width, :-1, visible:] = links[:, None]
        flat = bands.reshape(width + 1, self.size)
        self._factor = np.asfortranarray(cholesky_banded(flat, lower=True) if width else flat)

    def root(self, momentum: np.ndarray) -> np.ndarray:
        """Multiply by a root C of the covariance C Cᵀ. It has a column for hidden variables too."""
        if not self.size:
            return momentum
        return dtbsv(len(self._factor) - 1, self._factor, momentum, lower=1, trans=1)[self._visible]

    def root_transposed(self, gradient: np.ndarray) -> np.ndarray:
        """Multiply by Cᵀ."""
        if not self.size:
            return gradient
        padded = np.zeros(self.size)
        padded[self._visible] = gradient
        return dtbsv(len(self._factor) - 1, self._factor, padded, lower=1, overwrite_x=1)

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """Multiply each row by the covariance."""
        if not self.size:
            return rows
        padded = np.zeros((len(rows), self.size))
        padded[:, self._visible] = rows
        return dpbtrs(self._factor, padded.T, lower=1)[0][self._visible].T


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
        self._local, self._following, self._speed = arrow.local, arrow.following, speeds.local
        self.size = arrow.local.size + len(added)
        factor = np.linalg.cholesky(arrow.precision + np.diag(added))
        stretch = np.eye(len(added)) if speeds.overall is None else speeds.overall
        self._root = dtrsm(1.0, factor, stretch, lower=1, trans_a=1) if len(added) else stretch

    def velocity(self, momentum: np.ndarray) -> np.ndarray:
        """Multiply by the root. Momenta are standard normal."""
        split = self._local.size
        overall = self._root @ momentum[split:]
        local = self._local.root(self._speed * momentum[:split]) + overall @ self._following
        return np.concatenate([local, overall])

    def force(self, gradient: np.ndarray) -> np.ndarray:
        """Multiply by the root's transpose."""
        split = self._following.shape[1]
        overall = (gradient[split:] + self._following @ gradient[:split]) @ self._root
        return np.concatenate(
            [self._local.root_transposed(self._speed * gradient[:split]), overall]
        )
