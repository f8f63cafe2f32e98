"""Integrating Gaussian coefficients out of a linear model, for NumPy and PyTensor alike.

The residuals are r = X₁ z₁ + X₂ z₂ + ε. Each block of coefficients z has one prior variance and
orthogonal columns X, and ε is independent noise of variance `white`. Arrays may have leading axes
that run over draws.
"""

from typing import Any, NamedTuple

import numpy as np

Array = Any
_VALUES_AT_ONCE = 2**16  # Half a megabyte, which stays in the processor's cache.


class Block(NamedTuple):
    """A block's prior variance, and for each coefficient Xᵀr and the diagonal of XᵀX."""

    variance: Array
    projection: Array
    weight: Array


class Design(NamedTuple):
    """A block's X for some rows, of which many may be alike: row k is `levels[level_of[k]]`."""

    levels: Array
    level_of: np.ndarray


def evidence_term(xp: Any, projection: Any, precision: Any, variance: Any, white: Any) -> Any:
    """Give what integrating one coefficient out adds to the log-likelihood.

    `precision` is its weight plus `white / variance`. The direct route uses this formula too.
    """
    explained = projection * projection / (precision * white)
    return 0.5 * (explained - xp.log(precision * variance / white))


class NumPyArrays:
    """The namespace for NumPy arrays. `pymc_likelihood.py` has the one for tensors."""

    log = staticmethod(np.log)
    eye = staticmethod(np.eye)
    solve = staticmethod(np.linalg.solve)
    cholesky = staticmethod(np.linalg.cholesky)

    @staticmethod
    def sum_by(values: np.ndarray, index: np.ndarray, count: int) -> np.ndarray:
        """Add up the entries of the last axis that have the same index."""
        flat = values.reshape(-1, values.shape[-1])
        slots = index + count * np.arange(len(flat))[:, None] if len(flat) > 1 else index
        totals = np.bincount(slots.ravel(), flat.ravel(), count * len(flat))
        return totals.reshape(*values.shape[:-1], count)


def _times(design: Any, columns: np.ndarray) -> np.ndarray:
    """Multiply a dense or sparse (row, K) matrix into each (K, column) one of a stack."""
    stack, inner, width = columns.shape
    product = design @ columns.transpose(1, 0, 2).reshape(inner, stack * width)
    return product.reshape(-1, stack, width).transpose(1, 0, 2)


class Coefficients:
    """The Gaussian posterior of one or two blocks, and what they add to the log-likelihood.

    The first block costs time in proportion to its size, and the second to its size cubed.
    `coupling` is X₁ᵀX₂.
    """

    def __init__(
        self, xp: Any, white: Array, first: Block, second: Block | None, coupling: Array = None
    ) -> None:
        self._white, self._first, self._second = white, first, second
        self._precision = first.weight + white / first.variance
        terms = evidence_term(xp, first.projection, self._precision, first.variance, white)
        self.evidence = terms.sum(axis=-1)
        if second is None:
            return
        identity = xp.eye(coupling.shape[1])
        self._pull = coupling / self._precision[..., None]
        own = (second.weight + white / second.variance)[..., None] * identity
        self._factor = xp.cholesky(own - coupling.T @ self._pull)
        left = second.projection - (first.projection / self._precision) @ coupling
        self._whitened = xp.solve(self._factor, left[..., None])[..., 0]
        pivots = (self._factor * identity).sum(axis=-1)
        terms = evidence_term(xp, self._whitened * pivots, pivots**2, second.variance, white)
        self.evidence = self.evidence + terms.sum(axis=-1)

    def taken_up(self) -> np.ndarray:
        """Give a vector whose square is the part of rᵀr that the coefficients take up."""
        first = self._first.projection / np.sqrt(self._precision)
        if self._second is None:
            return first
        return np.concatenate([first, self._whitened], axis=-1)

    def explained(self) -> np.ndarray:
        """Give that square."""
        return (self.taken_up() ** 2).sum(axis=-1)

    def values(self, rng: np.random.Generator | None = None) -> list[np.ndarray]:
        """Give each block's posterior mean or, with `rng`, a joint draw. NumPy only."""

        def deviates(like: np.ndarray) -> Any:
            return 0.0 if rng is None else np.sqrt(self._white) * rng.standard_normal(like.shape)

        first = self._first.projection / self._precision
        first = first + deviates(first) / np.sqrt(self._precision)
        if self._second is None:
            return [first]
        whitened = self._whitened + deviates(self._whitened)
        second = np.linalg.solve(self._factor.mT, whitened[..., None])
        return [first - (self._pull @ second)[..., 0], second[..., 0]]

    def moments(self, first: Design, second: Design | None) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and variance of X₁ z₁ + X₂ z₂ for other rows X, of shape (draw, row)."""

        def product(design: Design, levels: Array, coefficients: np.ndarray) -> np.ndarray:
            return (levels @ coefficients.T).T[:, design.level_of]

        values = self.values()
        mean = product(first, first.levels, values[0])
        variance = product(first, first.levels * first.levels, 1 / self._precision)
        if second is None:
            return mean, self._white * variance
        inverse = np.linalg.inv(self._factor).mT
        own, pulled = _times(second.levels, inverse), _times(first.levels, self._pull @ inverse)
        step = 1 + _VALUES_AT_ONCE // inverse[:, 0].size
        for start in range(0, mean.shape[1], step):
            rows = slice(start, start + step)
            spread = own[:, second.level_of[rows]] - pulled[:, first.level_of[rows]]
            variance[:, rows] += np.einsum("drk,drk->dr", spread, spread)
        return mean + product(second, second.levels, values[1]), self._white * variance
