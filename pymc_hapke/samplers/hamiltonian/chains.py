"""Several chains that tune together, and then run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pymc_hapke.samplers.hamiltonian.target import family_precision
from pymc_hapke.samplers.hamiltonian.transitions import Moves, Walker

_GLIDE_ACCEPTANCE, _RESCALE_ACCEPTANCE = 0.87, 0.5
_WIDEST_REACH = 1.5
_MOST_STEPS = 128
POWER=0.5
_MOST_WIDENING = 4.0
_STEP_SPREAD = (0.4, 1.3)  # Short steps lead out of places that are too narrow for the usual one.
_SHORTEST_TIME, _LONGEST_TIME = 2.0, 5.0


@dataclass(frozen=True)
class Pace:
    """The leapfrog step, the mean length of a trajectory, and each family's reach."""

    step: float
    time: float
    reaches: tuple[float, ...]

    @classmethod
    def first(cls, moves: Moves) -> Self:
        """Give a cautious pace."""
        return cls(0.05, _SHORTEST_TIME / 2, (0.5,) * len(moves.families))

    @classmethod
    def pooled(cls, paces: Sequence[Self]) -> Self:
        """Give the geometric mean."""
        logs = np.log([[pace.step, pace.time, *pace.reaches] for pace in paces])
        step, time, *reaches = np.exp(logs.mean(axis=0)).tolist()
        return cls(step, time, tuple(reaches))

    def adapted(self, chances: np.ndarray, speed: float) -> Self:
        """Move towards the wanted chances of the trajectory and of each rescaling."""
        reaches = self.reaches * np.exp(speed * (chances[1:] - _RESCALE_ACCEPTANCE))
        step = self.step * math.exp(speed * (chances[0] - _GLIDE_ACCEPTANCE))
        return replace(self, step=step, reaches=tuple(reaches.clip(0.02, _WIDEST_REACH)))


def widened(moves: Moves, walkers: Sequence[Walker]) -> tuple[Moves, float]:
    """Speed up the directions in which some states spread further than the metric expects.

    These are curved valleys, which are narrow at every place, so the metric goes only part of the
    way. Also give the time in which a trajectory crosses the widest.
    """
    local, size = moves.local_size, len(walkers[0].position)
    if local == size:
        return moves, _SHORTEST_TIME
    overall = np.array([walker.position[local:] for walker in walkers])
    settings = [np.mean(own, axis=0) for own in zip(*(w.settings for w in walkers), strict=True)]
    added = family_precision(moves.families, settings, size)[local:]
    whitened = (overall - overall.mean(axis=0)) @ np.linalg.cholesky(
        moves.arrow.precision + np.diag(added)
    )
    _, spreads, axes = np.linalg.svd(whitened, full_matrices=False)
    # Even a perfect metric shows this much spread in so few draws.
    spreads = np.maximum(spreads / (math.sqrt(len(walkers)) + math.sqrt(size - local)), 1)
    stretches = np.minimum(spreads**POWER, _MOST_WIDENING)
    widening = np.eye(size - local) + (axes.T * (stretches - 1)) @ axes
    time = float(np.clip(1.5 * spreads[0] / stretches[0], _SHORTEST_TIME, _LONGEST_TIME))
    return replace(moves, widening=widening), time


class Record(NamedTuple):
    """A state of a chain, and the statistics of the iterations since the last one."""

    walker: Walker
    acceptance: float
    steps: int
    divergences: int


class Chain:
    """A walker with a random stream of its own."""

    def __init__(self, walker: Walker, pace: Pace, rng: np.random.Generator) -> None:
        self.walker, self.pace, self._rng = walker, pace, rng

    def _iterate(self, moves: Moves) -> tuple[np.ndarray, int, bool]:
        pace, rng = self.pace, self._rng
        # A fixed time would bring some direction back to where it began.
        count = math.ceil(min(pace.time / pace.step, _MOST_STEPS) * rng.uniform(0.5, 1.5))
        step = pace.step * rng.triangular(_STEP_SPREAD[0], *[_STEP_SPREAD[1]] * 2)
        chances = np.zeros(1 + len(moves.families))
        self.walker, (chances[0], diverged) = moves.glide(self.walker, step, count, rng)
        for index, reach in enumerate(pace.reaches):
            if len(self.walker.settings[index]):
                walker = moves.resettle(self.walker, index, rng)
                self.walker, chances[1 + index] = moves.rescale(walker, index, reach, rng)
        return chances, count, diverged

    def tune(self, moves: Moves, count: int, advance: Callable[[int], None]) -> list[Walker]:
        """Run while adapting the pace, and give each state."""
        walkers, paces = [], []
        with np.errstate(all="ignore"):
            for done in range(count):
                self.pace = self.pace.adapted(self._iterate(moves)[0], 2 / math.sqrt(4 + done))
                walkers.append(self.walker)
                paces.append(self.pace)
                advance(1)
        self.pace = Pace.pooled(paces[count // 2 :])
        return walkers

    def run(
        self, moves: Moves, count: int, spacing: int, advance: Callable[[int], None]
    ) -> list[Record]:
        """Give `count` states, `spacing` iterations apart."""
        records = []
        with np.errstate(all="ignore"):
            for _ in range(count):
                chances, steps, diverged = zip(
                    *(self._iterate(moves) for _ in range(spacing)), strict=True
                )
                kept = self.walker._replace(gradient=np.empty(0))
                records.append(Record(kept, np.mean(chances, 0)[0], sum(steps), sum(diverged)))
                advance(1)
        return records
