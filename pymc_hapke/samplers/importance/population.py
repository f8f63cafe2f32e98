"""A population of points that walk together, and its cooling from the prior to the posterior.

Each step is the difference between two members, so it takes its size and direction from the
target itself, and one of full length carries a point from one mode to another.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_hapke.samplers.compiled.target import IMPOSSIBLE, LIKELIHOOD, PRIOR
from pymc_hapke.samplers.importance.curved_mixture import effective_count
from pymc_hapke.support import lanes
from pymc_hapke.support.jit import source_digest
from pymc_hapke.support.lanes import Index, Memory, Tracer

Density = Callable[[np.ndarray], None]  # Fills in the last two rows of a block.

_SURVIVING = 0.45  # It trades the number of stages against variety among the walkers.
_STEPS = np.geomspace(0.5, 4, 8)  # In beta, over the fall of a good walker's log-likelihood.
_MOST_STAGES = 120  # A posterior that needs more is left to the tempered sampler.
_WANTED_ACCEPTANCE = 0.25  # Near the best rate for a random walk in many dimensions.
# These trade the time of a stage against how far its copied walkers move apart.
_MOVES_A_ROUND = 4
_MOST_ROUNDS = 8
_ENOUGH_TRAVEL = 0.3
_KEPT_WALKS = 3  # Earlier places give a first proposal more points, at no cost.


def evaluated(density: Density, points: np.ndarray) -> np.ndarray:
    """Make a block from points of shape (dimension, count)."""
    block = np.empty((len(points) + 2, points.shape[1]))
    block[:PRIOR] = points
    density(block)
    return block


def _step(
    xp: Tracer,
    walkers: Memory,
    trials: Memory,
    size: Index,
    count: Index,
    archive: Memory,
    noise: Memory,
    move: Memory,
) -> None:
    """Let each walker take or leave its trial, and set its next one.

    `archive` holds each row of the points twice, so that it can be read from any offset. `noise`
    holds exponential variates. `move` receives the number of trials taken, and then holds beta,
    two offsets and each coordinate's scale.
    """

    def block(start: Index, mask: Any) -> None:
        def rise(row: Index) -> Any:
            offset = row * count + start
            return (trials + offset).read(mask) - (walkers + offset).read(mask)

        gain = rise(size) + move[1] * rise(size + 1) + (noise + start).read(mask)
        taken = gain > 0
        move.put(0, move[0] + xp.total(xp.where(taken, 1.0, 0.0)))

        def keep(row: Index) -> None:
            place = row * count + start
            chosen = xp.where(taken, (trials + place).read(mask), (walkers + place).read(mask))
            (walkers + place).write(chosen, mask)

        def propose(row: Index) -> None:
            first, second = (archive + row * count * 2 + start + move.index(k) for k in (2, 3))
            place = row * count + start
            step = move[row + 4] * (first.read(mask) - second.read(mask))
            (trials + place).write((walkers + place).read(mask) + step, mask)

        xp.each(size + 2, keep)
        xp.each(size, propose)

    xp.each_block(count, block)


_take_step = lanes.compiled(_step, source=source_digest(_step))


class Population:
    """A block of walkers under prior × likelihood^beta."""

    def __init__(
        self, rng: np.random.Generator, density: Density, points: np.ndarray, beta: float = 0.0
    ) -> None:
        self._rng, self._density = rng, density
        self.beta = beta
        self.block = evaluated(density, points)
        self.scale = 1.7 / math.sqrt(len(points))
        self._past: list[np.ndarray] = []

    @property
    def trail(self) -> np.ndarray:
        """The walkers' places now and before the last few walks, as columns."""
        return np.hstack([self.block[:PRIOR], *self._past[::-1][:_KEPT_WALKS]])

    def walk(self) -> float:
        """Move every walker, tune the scale, and give the share of moves taken."""
        rng, walkers, moves = self._rng, self.block, _MOVES_A_ROUND
        size, count = len(walkers) - 2, walkers.shape[1]
        shuffled = walkers[:PRIOR].take(rng.permutation(count), axis=1)
        archive = np.concatenate([shuffled, shuffled], axis=1)
        noise = rng.standard_exponential((moves + 1, count))
        plans = np.zeros((moves + 1, 4 + size))
        plans[:, 1] = self.beta
        chances = rng.random((moves + 1, 2 + size))
        plans[:, 2:4] = np.floor(count * chances[:, :2])
        plans[:, 4:] = self.scale
        # Every other move is along some coordinates only, which frees those that the data leave.
        plans[1::2, 4:] *= 1.5 * (chances[1::2, 2:] < 0.4)
        trials = walkers.copy()
        self._past = [*self._past[-_KEPT_WALKS:], archive[:, :count]]
        for move in range(moves + 1):
            if move:
                self._density(trials)
            _take_step(walkers, trials, size, count, archive, noise[move], plans[move])
        acceptance = plans[1::2, 0].sum() / (count * len(plans[1::2]))
        self.scale = min(self.scale * math.exp(3 * (acceptance - _WANTED_ACCEPTANCE)), 1.0)
        return acceptance

    def cull(self) -> None:
        """Replace the walkers that are far below the best, which could take long to climb."""
        heights = self.block[PRIOR:].sum(axis=0)
        floor = min(heights.max() - 3 * len(self.block), np.sort(heights)[-len(heights) // 4])
        self.block = self.block.take(resampled(self._rng, heights >= floor, len(heights)), axis=1)

    def _reweighted(self) -> tuple[float, np.ndarray]:
        """Give the longest step in beta that leaves enough effective walkers, and its weights."""
        logs = self.block[LIKELIHOOD]
        logs = logs - logs.max()
        possible = np.count_nonzero(logs > IMPOSSIBLE / 2)
        typical = -np.partition(logs, -1 - possible // 3)[-1 - possible // 3]
        steps = np.minimum(_STEPS / (typical + 1e-300), 1 - self.beta)
        weights = np.exp(np.maximum(steps[:, None] * logs, -200.0))
        chosen = max(np.count_nonzero(effective_count(weights) > _SURVIVING * possible) - 1, 0)
        return steps[chosen], weights[chosen]

    def cool(self) -> bool:
        """Go on to beta = 1 by sequential Monte Carlo, and tell whether that was reached."""
        count = self.block.shape[1]
        for _ in range(_MOST_STAGES):
            if self.block[LIKELIHOOD].max() <= IMPOSSIBLE:
                return False
            step, weights = self._reweighted()
            self.beta = 1.0 if step == 1 - self.beta else self.beta + step
            self.block = self.block.take(resampled(self._rng, weights, count), axis=1)
            travel = 0.0
            for _ in range(_MOST_ROUNDS):
                travel += _MOVES_A_ROUND * self.scale**2 * self.walk()
                if travel > _ENOUGH_TRAVEL:
                    break
            if self.beta == 1:
                return True
        return False


def resampled(rng: np.random.Generator, weights: np.ndarray, count: int) -> np.ndarray:
    """Pick `count` positions by weight, systematically and in order."""
    cumulative = weights.cumsum()
    marks = (np.arange(count) + rng.random()) * (cumulative[-1] / count)
    return cumulative[:-1].searchsorted(marks, side="right")
