"""Tuning and running the chains of a fit of parts."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymc_hapke.samplers.parts.carriage import Carriage
from pymc_hapke.samplers.parts.jumps import Jumps
from pymc_hapke.samplers.parts.target import PartsTarget, Point
from pymc_hapke.samplers.parts.transitions import CommonMove
from pymc_hapke.samplers.parts.valleys import Valleys
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.parallel import stream

_ACCEPTANCE = 0.8  # PyMC's target.
_CAREFUL_ACCEPTANCE = 0.85  # Where parts are sampled, or chains stick in the tails of their ridge.
_FIRST_STEP = 0.3
_LONGEST_STEP = 0.9  # A Gaussian needs two or three leaps of this length.
_ADAPTATION = 0.25  # The change in the step's logarithm, for each unit of missed acceptance.
_WINDOWS = (
    0.1,
    0.1,
    0.15,
    0.2,
    0.3,
    0.15,
)  # Shares of the tuning. The metric is renewed between them.
_FEWEST_DRAWS = 20  # Fewer say nothing of a covariance.
_STINT = 50  # Iterations between reports of progress.
_IN_STEP = 20_000  # With fewer values, calls cost more than arithmetic, so chains share them.
_CREEP = 0.3  # Coordinates that jump leap so much less, or their bends would shorten every leap.


class Sampled(NamedTuple):
    """Points and the sampler's statistics, with the leading axes (chain, draw)."""

    points: Point
    statistics: dict[str, np.ndarray]

    def thinned(self, count: int) -> "Sampled":
        """Keep so many draws, evenly spread."""
        kept = np.linspace(0, self.points.common.shape[1] - 1, count).round().astype(int)
        statistics = {name: values[:, kept] for name, values in self.statistics.items()}
        return Sampled(Point(*(x[:, kept] for x in self.points)), statistics)


def joined(pieces: Iterable[Sampled], axis: int) -> Sampled:
    """Put chains side by side (axis 0), or stretches end to end (axis 1)."""
    points, statistics = zip(*pieces, strict=True)
    return Sampled(
        Point(*(np.concatenate(arrays, axis) for arrays in zip(*points, strict=True))),
        {name: np.concatenate([own[name] for own in statistics], axis) for name in statistics[0]},
    )


@dataclass(frozen=True, eq=False)
class Stint:
    """Some iterations of chains that move in step. This is all that a worker runs."""

    move: CommonMove
    points: Point
    rng: np.random.Generator
    valleys: Valleys | None
    jumps: Jumps | None = None
    step: float = _FIRST_STEP
    draws: int = 0
    thinning: int = 1
    tunes: bool = False

    @one_blas_thread
    def run(self) -> tuple["Stint", Sampled]:
        """Give the stint that goes on from the end of this one, and the draws."""
        move, rng, step, kept = self.move, self.rng, self.step, []
        sweep = self.valleys.sweeper(move.target, move.carriage) if self.valleys else None
        wanted = _CAREFUL_ACCEPTANCE if sweep else _ACCEPTANCE
        with np.errstate(all="ignore"):
            state = move.state(self.points)
            for iteration in range(1, self.draws * self.thinning + 1):
                state, statistics = move(state, step, rng)
                if self.tunes:
                    excess = statistics["acceptance_rate"].mean() - wanted
                    step = min(step * math.exp(_ADAPTATION * excess), _LONGEST_STEP)
                if self.jumps:
                    state = self.jumps(move, state, rng)
                if sweep:
                    state = move.state(Point(state.common, sweep(state.points, rng)))
                if iteration % self.thinning == 0:
                    points = Point(state.common[:, None], state.own[:, None].astype(np.float32))
                    kept.append(Sampled(points, {k: x[:, None] for k, x in statistics.items()}))
        return replace(self, points=state.points, step=step), joined(kept, 1)


Mapper = Callable[[Callable[[Stint], tuple[Stint, Sampled]], list[Stint]], Iterable]


def _renewed(root: np.ndarray, common: np.ndarray) -> np.ndarray:
    """Correct a covariance's root by some draws, as far as they tell more than chance."""
    if not root.size or common.size < _FEWEST_DRAWS * len(root):
        return root
    whitened = np.linalg.solve(root, common.reshape(-1, len(root)).T)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(whitened)))
    # Marchenko and Pastur's range of chance, for draws of which every other one is independent.
    chance = 2 * math.log1p(math.sqrt(2 * len(root) / whitened.shape[1]))
    wider = np.log(variances.clip(1e-12)) > chance
    return root @ (axes * np.where(wider, np.sqrt(variances.clip(0)), 1.0))


class Chains:
    """Chains that start around an optimum.

    `mapper` is `map`, or its like on threads or on a cluster, which does not change the draws.
    `volumes` is as for `CommonMove`. The first `jumping` common coordinates also make `Jumps`.
    """

    def __init__(
        self,
        target: PartsTarget,
        optimum: Point,
        count: int,
        seed: int,
        mapper: Mapper = map,
        volumes: np.ndarray | None = None,
        jumping: int = 0,
    ) -> None:
        arrow, rng = target.arrow(optimum), stream(seed, 0)
        root = np.linalg.cholesky(arrow.covariance)
        carriage, valleys = Carriage.straight(optimum, arrow), None
        if volumes is None and optimum.own.size:
            with np.errstate(all="ignore"):
                carriage = Carriage.about(target, optimum, arrow)
                valleys = Valleys.about(target, optimum)
        move = CommonMove(target, carriage, root, volumes)
        # Half the width, because a wide posterior bends away from its Gaussian.
        shift = rng.standard_normal((count, len(root))) @ root.T / 2
        starts = Point(optimum.common + shift, carriage.line(optimum.common + shift))
        together = np.array_split(np.arange(count), 1 if target.cost < _IN_STEP else count)
        self._mapper, self._covariance, self._root = mapper, arrow.covariance, root
        self._jumping, self._history = jumping, np.empty((0, len(root)))
        self._stints = [
            Stint(move, starts.at(chains), stream(seed, 1, k), valleys)
            for k, chains in enumerate(together)
        ]

    def run(
        self, draws: int, advance: Callable[[int], None], thinning: int = 1, tunes: bool = False
    ) -> Sampled:
        """Go on for so many draws, and report each iteration to `advance`."""
        pieces = []
        for some in np.array_split(range(draws), min(math.ceil(draws * thinning / _STINT), draws)):
            work = [
                replace(stint, draws=len(some), thinning=thinning, tunes=tunes)
                for stint in self._stints
            ]
            stints, sampled = zip(*self._mapper(Stint.run, work), strict=True)
            self._stints = list(stints)
            pieces.append(joined(sampled, 0))
            advance(len(some) * thinning)
        return joined(pieces, 1)

    def learn(self, sampled: Sampled) -> None:
        """Renew the metric and the jumps."""
        move, jumps, size = self._stints[0].move, None, self._jumping
        if size:
            draws = np.concatenate(sampled.points.common.swapaxes(0, 1))
            self._history = np.vstack([self._history[len(self._history) // 2 :], draws])
            jumps, root = Jumps.of(self._history, size, self._covariance), self._root.copy()
            root[:, :size] *= _CREEP
        else:
            root = _renewed(move.root, sampled.points.common)
        move = replace(move, root=root)
        self._stints = [replace(stint, move=move, jumps=jumps) for stint in self._stints]

    def tune(self, iterations: int, advance: Callable[[int], None]) -> None:
        """Adapt the step, and between the windows the metric."""
        lengths = [length for share in _WINDOWS if (length := round(share * iterations))]
        for window, length in enumerate(lengths, 1):
            sampled = self.run(length, advance, tunes=True)
            if window < len(lengths):
                self.learn(sampled)
