"""The misfit as a sum of a few functions of direction, for each of its lengths.

Three caps keep the cost linear in the rows. Directions share a *node* where there are very many.
The process is interpolated from some nodes, the *knots*. Of the functions that this leaves, those
that the data see best are kept, and the variance of the others counts as independent noise.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pymc_hapke.data import smooth_field
from pymc_hapke.data.smooth_field import LENGTHS, correlation, distances
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.lanes import WIDTH

# Each cap trades the time of an evaluation against the misfit's finest detail.
_MOST_NODES = 2048
_MOST_KNOTS = 320
_MOST_ENTRIES = _MOST_KNOTS**2  # Nodes times functions, unless that leaves fewer than:
_FEWEST_FUNCTIONS = 96
# Of the misfit's variance. Functions that can meet every row leave a difference of two large sums,
# whose rounding a vanishing noise would magnify into a false peak of the likelihood.
_LEAST_REMAINDER = 2e-8


def _nodes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the nodes, and the node of each point."""
    if len(np.unique(points[: 4 * _MOST_NODES], axis=0)) <= _MOST_NODES:
        nodes, node_of = smooth_field.distinct(points)
        if len(nodes) <= _MOST_NODES:
            return nodes, node_of
    spacing = 1.0
    while True:
        shape = (int(smooth_field.LARGEST_COORDINATE / spacing) + 1,) * 3
        cells = np.ravel_multi_index(tuple((points.T / spacing).astype(int)), shape)
        occupied = np.bincount(cells) > 0
        if occupied.sum() <= _MOST_NODES:
            break
        spacing *= max(1.05, (occupied.sum() / _MOST_NODES) ** (1 / 3))
    node_of = (occupied.cumsum() - 1)[cells]
    totals = np.column_stack([np.bincount(node_of, column) for column in points.T])
    return totals / np.bincount(node_of)[:, None], node_of


@dataclass(frozen=True, eq=False)
class LengthBasis:
    """The functions for one length. They are orthogonal under the rows' weights.

    Attributes
    ----------
    transform
        Turns correlations with the knots into the functions.
    functions
        Their values, of shape (node, function).
    weights
        The weighted sum of squares of each.
    remainder
        The variance that they leave out, as a weighted mean over the rows.
    """

    length: float
    transform: np.ndarray
    functions: np.ndarray
    weights: np.ndarray
    remainder: float


@dataclass(frozen=True, eq=False)
class MisfitBasis:
    """The knots, the node of each row, and the functions for each length."""

    knots: np.ndarray
    node_of: np.ndarray
    lengths: tuple[LengthBasis, ...]

    @classmethod
    @one_blas_thread
    def of(
        cls, angles: np.ndarray, row_weights: np.ndarray, lengths: tuple[float, ...] = LENGTHS
    ) -> Self:
        """Find the functions for some directions. A row's weight is (misfit's scale / sigma)²."""
        nodes, node_of = _nodes(smooth_field.places(angles))
        knots = nodes[smooth_field.farthest_apart(nodes, _MOST_KNOTS)]
        node_weights = np.bincount(node_of, row_weights)
        count = min(len(knots), max(_MOST_ENTRIES // len(nodes), _FEWEST_FUNCTIONS))
        count = WIDTH * math.ceil(count / WIDTH)  # The direct route takes them in whole blocks.
        distance = distances(nodes, knots)

        def for_length(length: float) -> LengthBasis:
            near = correlation(distance, length)
            whitening = smooth_field.whitening(knots, length)
            weighted = np.sqrt(node_weights)[:, None] * (near @ whitening)
            _, axes = np.linalg.eigh(weighted.T @ weighted)
            strongest = whitening @ axes[:, ::-1][:, :count]
            transform = np.pad(strongest, [(0, 0), (0, count - strongest.shape[1])])
            functions = near @ transform
            weights = node_weights @ functions**2
            total = node_weights.sum()
            remainder = max(total - weights.sum(), _LEAST_REMAINDER * total) / len(node_of)
            return LengthBasis(length, transform, functions, weights, remainder)

        return cls(knots, node_of, tuple(map(for_length, lengths)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of nodes and of functions."""
        return self.lengths[0].functions.shape

    def at(self, points: np.ndarray, basis: LengthBasis) -> np.ndarray:
        """Give one length's functions at any points, of shape (point, function)."""
        return correlation(distances(points, self.knots), basis.length) @ basis.transform
