"""Chains on a spectrum, tuned in windows. After each the coordinates and the metric are renewed."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pymc_hapke.kinds.spectrum.model.chart import Chart
from pymc_hapke.kinds.spectrum.model.curvature import approximate
from pymc_hapke.kinds.spectrum.model.density import Density
from pymc_hapke.samplers.hamiltonian.chains import Chain, Pace, Record, timed
from pymc_hapke.samplers.hamiltonian.transitions import Moves, Walker
from pymc_hapke.support.parallel import Running, stream

Advance = Callable[[int], None]

_WINDOWS = (0.06, 0.1, 0.2, 0.39, 0.25)  # Shares of the tuning. The last only sets the pace.
_CHART_POINTS, _METRIC_POINTS, _PULL_POINTS = 100, 12, 200


def _evenly(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.unique(np.linspace(0, len(rows) - 1, most).astype(int))]


class Ensemble:
    """The chains, and the coordinates and moves that they share."""

    def __init__(self, density: Density, starts: Sequence[np.ndarray], running: Running) -> None:
        self.chart, self._running = Chart(density), running
        self._rng = stream(running.seed, len(starts))
        first = starts[0][None]
        arrow = approximate(self.chart, starts[0], first)
        self._moves = Moves.around(self.chart, density.families, arrow, first)
        settings, pace = tuple(f.first for f in density.families), Pace.first(self._moves)
        self._chains = [
            Chain(self._moves.walker(start, settings), pace, stream(running.seed, k))
            for k, start in enumerate(starts)
        ]

    def renew(self, walkers: Sequence[Walker | Record]) -> None:
        """Fit the coordinates, the metric and the trajectories' time to some states."""
        old, density = self.chart, self.chart.density
        points = np.array([old.point(walker.position) for walker in walkers])
        self.chart = chart = Chart.around(density, _evenly(points, _CHART_POINTS))
        every = np.array([chart.position(point) for point in points])
        positions = _evenly(every, _PULL_POINTS)
        arrow = approximate(chart, positions.mean(axis=0), _evenly(positions, _METRIC_POINTS))
        self._moves, time = timed(
            Moves.around(chart, density.families, arrow, positions),
            [walker._replace(position=at) for walker, at in zip(walkers, every, strict=True)],
            self._rng,
        )
        pace = replace(self._chains[0].pace, time=time)
        for chain in self._chains:
            position = chart.position(old.point(chain.walker.position))
            chain.walker, chain.pace = self._moves.walker(position, chain.walker.settings), pace

    def settle(self, count: int, advance: Advance) -> list[Walker]:
        """Adapt the pace for some iterations, and give the later states."""
        runs = self._running.map(lambda c: c.tune(self._moves, count, advance), self._chains)
        pace = Pace.pooled([chain.pace for chain in self._chains])
        for chain in self._chains:
            chain.pace = pace
        return [walker for run in runs for walker in run[count // 4 :]]

    def tune(self, count: int, advance: Advance) -> None:
        """Tune for about `count` iterations."""
        *learning, last = (max(round(share * count), 2) for share in _WINDOWS)
        for length in learning:
            self.renew(self.settle(length, advance))
        self.settle(last, advance)

    def run(self, count: int, spacing: int, advance: Advance) -> list[list[Record]]:
        """Give each chain's next states."""
        return self._running.map(
            lambda c: c.run(self._moves, count, spacing, advance), self._chains
        )
