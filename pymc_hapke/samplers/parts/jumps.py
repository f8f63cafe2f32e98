"""Jumps of a few common coordinates across a curved or split posterior, which leaps only crawl."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from pymc_hapke.samplers.parts.target import Point
from pymc_hapke.samplers.parts.transitions import CommonMove, State

_CENTRES = 200
_NEIGHBOURS = 6  # For each dimension: enough for a covariance, and few enough to follow a bend.
_NU = 5.0  # Tails this heavy find what the draws so far have missed.
# A wide logit has the prior's long tail, where a chain would stick. So some kernels reach along it.
_WIDE, _ONE_IN, _REACH = 0.4, 3, 2.0
_TRIES = 3  # They share one call, which then costs about as much as the leaps.


@dataclass(frozen=True, eq=False)
class Jumps:
    """Proposals from Student-t kernels on earlier draws, each shaped like its neighbourhood.

    Attributes
    ----------
    following
        How all common coordinates move with the first few, which are those that jump. There are
        two guesses: one holds near the optimum, and one leads to any other mode that was seen.
    """

    centres: np.ndarray
    roots: np.ndarray
    inverses: np.ndarray
    following: np.ndarray

    @classmethod
    def of(cls, draws: np.ndarray, size: int, covariance: np.ndarray) -> Self:
        """Learn to jump the first `size` coordinates, from draws and a guess at the covariance."""
        head = covariance[:size, :size]
        centres = draws[
            np.linspace(0, len(draws) - 1, min(len(draws), _CENTRES)).astype(int), :size
        ]
        whitened = centres @ np.linalg.inv(np.linalg.cholesky(head)).T
        count = min(_NEIGHBOURS * size, len(centres))
        near = centres[KDTree(whitened).query(whitened, range(1, count + 1))[1]]
        near -= near.mean(axis=1, keepdims=True)
        covariances = (near.mT @ near + head) / count
        if (wide := np.flatnonzero(centres.std(axis=0) > _WIDE)).size:
            kernels = np.arange(0, len(centres), _ONE_IN)
            axes = wide.take(range(len(kernels)), mode="wrap")
            covariances[kernels, axes, axes] += _REACH**2
        roots = np.linalg.cholesky(covariances)
        left = draws - draws.mean(axis=0)
        seen = left.T @ left + count * covariance
        following = np.array(
            [np.linalg.solve(x[:size, :size], x[:size]) for x in (covariance, seen)]
        )
        return cls(centres, roots, np.linalg.inv(roots), following)

    def _log_chance(self, heads: np.ndarray) -> np.ndarray:
        whitened = self.inverses @ (heads.reshape(-1, heads.shape[-1]).T - self.centres[..., None])
        kernels = (1 + (whitened**2).sum(axis=1) / _NU) ** (-(_NU + heads.shape[-1]) / 2)
        heights = self.inverses.diagonal(0, 1, 2).prod(axis=1)
        return np.log(heights @ kernels).reshape(heads.shape[:-1])

    def __call__(self, move: CommonMove, start: State, rng: np.random.Generator) -> State:
        """Choose between each chain's state and several proposals, by importance resampling."""
        chains, size = len(start.value), self.centres.shape[1]
        kernel = rng.integers(len(self.centres), size=(_TRIES, chains))
        deviates = np.vecdot(self.roots[kernel], rng.standard_normal((*kernel.shape, 1, size)))
        heads = self.centres[kernel] + deviates * np.sqrt(
            _NU / rng.chisquare(_NU, (*kernel.shape, 1))
        )
        shift = (heads - start.common[:, :size]) @ self.following[rng.integers(2)]
        moved = move.carriage.moved(start.points, shift)
        tried = move.state(Point(*(x.reshape(kernel.size, *x.shape[2:]) for x in moved)), start)
        every = State(*map(np.concatenate, zip(start, tried, strict=True)))
        weights = np.nan_to_num(every.value - self._log_chance(every.common[:, :size]), nan=-np.inf)
        chosen = (weights + rng.gumbel(size=len(weights))).reshape(-1, chains).argmax(axis=0)
        return State(*(x[chains * chosen + np.arange(chains)] for x in every))
