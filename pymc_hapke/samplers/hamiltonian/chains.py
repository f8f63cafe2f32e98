"""Several chains that tune together, and then run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pymc_hapke.samplers.hamiltonian.arrow import Speeds
from pymc_hapke.samplers.hamiltonian.target import family_precision
from pymc_hapke.samplers.hamiltonian.transitions import Moves, Walker

_GLIDE_ACCEPTANCE, _RESCALE_ACCEPTANCE = 0.84, 0.5
_WIDEST_REACH = 1.5
_MOST_STEPS = 128
_CAREFUL_SHARE, _CAREFUL_STEP = 0.1, 0.5
_STEPS_A_RESCALING = 16
_QUARTER_TURN, _LOCAL_LEEWAY = 1.7, 1.3
_WIDENING_POWER, _MOST_WIDENING = 0.6, 5.0
_SHORTEST_TIME, _LONGEST_TIME = 5.0, 12.0


@dataclass(frozen=True)
class Pace:
    """The leapfrog step, the mean length of a trajectory, and each family's reach."""

    step: float
    time: float
    reaches: tuple[float, ...]

    @classmethod
    def first(cls, moves: Moves) -> Self:
        """Give a cautious pace."""
        return cls(0.05, _QUARTER_TURN, (0.5,) * len(moves.families))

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


class Record(NamedTuple):
    """A state of a chain, and the statistics of the trajectory that led to it."""

    position: np.ndarray
    settings: tuple[np.ndarray, ...]
    acceptance: float
    steps: int
    diverged: bool


def _local_spread(moves: Moves, positions: np.ndarray, rng: np.random.Generator) -> float:
    """Give how much further the wider local variables spread than the metric expects."""
    local, chained = moves.local_size, moves.arrow.local
    if not local:
        return 1.0
    own = positions[:, :local] - positions[:, local:] @ moves.arrow.following
    expected = np.std([chained.root(z) for z in rng.standard_normal((100, chained.size))], axis=0)
    return max(float(np.quantile(own.std(axis=0) / expected, 0.9)) / _LOCAL_LEEWAY, 1.0)


def timed(
    moves: Moves, walkers: Sequence[Walker | Record], rng: np.random.Generator
) -> tuple[Moves, float]:
    """Set the variables' speeds by how far some states spread, and give a trajectory's time.

    Directions that spread further than the metric expects are curved valleys, narrow at every
    place. So they are sped up by a part only, and the time does the rest. The local variables are
    slowed to make a quarter of a turn in that time: they then forget the most, and however many
    they are, they hardly limit the step.
    """
    positions = np.array([walker.position for walker in walkers])
    local, size = moves.local_size, positions.shape[1]
    quarter = _QUARTER_TURN * _local_spread(moves, positions, rng)
    time, widening = max(quarter, _SHORTEST_TIME), None
    if local < size:
        settings = [np.mean(own, 0) for own in zip(*(w.settings for w in walkers), strict=True)]
        added = family_precision(moves.families, settings, size)[local:]
        factor = np.linalg.cholesky(moves.arrow.precision + np.diag(added))
        whitened = (positions - positions.mean(axis=0))[:, local:] @ factor
        _, spreads, axes = np.linalg.svd(whitened, full_matrices=False)
        # Even a perfect metric shows this much spread in so few draws.
        spreads = np.maximum(spreads / (math.sqrt(len(walkers)) + math.sqrt(size - local)), 1)
        stretches = np.minimum(spreads**_WIDENING_POWER, _MOST_WIDENING)
        widening = np.eye(size - local) + (axes.T * (stretches - 1)) @ axes
        time = max(time, _QUARTER_TURN * spreads[0] / stretches[0])
    time = min(time, _LONGEST_TIME)
    return replace(moves, speeds=Speeds(min(quarter / time, 1.0), widening)), time


class Chain:
    """A walker with a random stream of its own."""

    def __init__(self, walker: Walker, pace: Pace, rng: np.random.Generator) -> None:
        self.walker, self.pace, self._rng = walker, pace, rng

    def _iterate(self, moves: Moves) -> tuple[np.ndarray, int, bool]:
        pace, rng = self.pace, self._rng
        # A fixed time would bring some direction back to where it began.
        step, time = pace.step * rng.uniform(0.7, 1.3), pace.time * rng.uniform(0.6, 1.4)
        if rng.random() < _CAREFUL_SHARE:  # It leads out of a place too narrow for the usual step.
            step *= _CAREFUL_STEP
        count = min(max(round(time / step), 1), _MOST_STEPS)
        chances = np.zeros(1 + len(moves.families))
        self.walker, (chances[0], diverged) = moves.glide(self.walker, step, count, rng)
        rescalings = 1 + count // _STEPS_A_RESCALING
        for index, reach in enumerate(pace.reaches):
            for _ in range(rescalings if len(self.walker.settings[index]) else 0):
                walker = moves.resettle(self.walker, index, rng)
                self.walker, chance = moves.rescale(walker, index, reach, rng)
                chances[1 + index] += chance / rescalings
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
                for _ in range(spacing):
                    chances, steps, diverged = self._iterate(moves)
                records.append(Record(*self.walker[:2], chances[0], steps, diverged))
                advance(1)
        return records
