"""The two transitions: of the common coordinates, which carry the parts along, and of each part."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_hapke.samplers.parts.carriage import Carriage
from pymc_hapke.samplers.parts.optima import own_optima, summits
from pymc_hapke.samplers.parts.target import PartsTarget, Point, Terms

_DURATIONS = (1.2, 2.4)  # Around π / 2, after which a Gaussian has forgotten its start.
_MOST_LEAPS = 8
_JITTER = (0.6, 1.2)  # Of the step, so that a chain can leave a narrow place.
_DIVERGENT = 1000.0  # An error in energy, as in PyMC.
_HOPELESS = 30.0  # A fall in log-density that no proposal survives.
_FASTEST = 50.0  # Caps the force in whitened units, so that a diverging chain stays finite.
_SHYEST = 0.01  # The least fraction of Newton's step that a part tries.


class State(NamedTuple):
    """Some chains' points, with the log-density and the force on the common coordinates."""

    common: np.ndarray
    own: np.ndarray
    value: np.ndarray
    force: np.ndarray

    @property
    def points(self) -> Point:
        """The coordinates."""
        return Point(self.common, self.own)


def _either(chosen: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(chosen.reshape(chosen.shape + (1,) * (first.ndim - chosen.ndim)), first, second)


@dataclass(frozen=True, eq=False)
class CommonMove:
    """Hamiltonian Monte Carlo of the common coordinates, while the parts follow their optima.

    Attributes
    ----------
    root
        A square root of the common coordinates' covariance.
    volumes
        If given, the parts are integrated out by Laplace's method, and this is the power to which
        each one's volume counts. Their coordinates are then their optima, and not draws.
    """

    target: PartsTarget
    carriage: Carriage
    root: np.ndarray
    volumes: np.ndarray | None = None

    def state(self, points: Point, rival: State | None = None) -> State:
        """Evaluate some points. Those far below all of a `rival` state may get a value of -inf."""
        if self.volumes is None:
            terms = self.target(points)
            own, value = points.own, terms.total
        else:
            floor = -np.inf if rival is None else rival.value.min() - _HOPELESS
            # A search from the last optima would lag behind, and so drag on the chain.
            line = self.carriage.line(points.common)
            points, terms = own_optima(self.target, Point(points.common, line), floor)
            own, value = points.own + terms.own_step().clip(-1, 1), summits(terms)
            value -= np.linalg.slogdet(terms.curvature)[1] @ self.volumes / 2
        return State(points.common, own, value, self.carriage.force(points, terms.slope))

    def __call__(
        self, start: State, step: float, rng: np.random.Generator
    ) -> tuple[State, dict[str, np.ndarray]]:
        """Make one transition, and give its statistics under PyMC's names."""
        chains = len(start.value)
        leaps = min(math.ceil(rng.uniform(*_DURATIONS) / step), _MOST_LEAPS)
        steps = step * rng.uniform(*_JITTER, (chains, 1))
        momentum = rng.standard_normal(start.common.shape)
        error, state = start.value - np.vecdot(momentum, momentum) / 2, start

        def kick(state: State) -> np.ndarray:
            return steps / 2 * (state.force @ self.root).clip(-_FASTEST, _FASTEST)

        for _ in range(leaps):
            momentum = momentum + kick(state)
            shift = steps * momentum @ self.root.T
            state = self.state(self.carriage.moved(state.points, shift), start)
            momentum = momentum + kick(state)
        error -= state.value - np.vecdot(momentum, momentum) / 2
        error -= (state.common - start.common) @ self.carriage.swelling
        acceptance = np.exp(-np.nan_to_num(error, nan=np.inf).clip(0))
        accepted = rng.random(chains) < acceptance
        statistics = {
            "acceptance_rate": acceptance,
            "n_steps": np.full(chains, leaps),
            "energy_error": error.clip(-_DIVERGENT, _DIVERGENT),
        }
        return State(*(_either(accepted, *x) for x in zip(state, start, strict=True))), statistics


class _Newton(NamedTuple):
    """The Gaussian that each part's slope and curvature suggest."""

    own: np.ndarray
    height: np.ndarray
    step: np.ndarray
    root: np.ndarray

    @classmethod
    def at(cls, own: np.ndarray, terms: Terms) -> "_Newton":
        return cls(own, terms.parts, terms.own_step(), np.linalg.cholesky(terms.curvature))

    def log_chance(self, own: np.ndarray, boldness: np.ndarray) -> np.ndarray:
        whitened = np.vecdot(self.root.mT, (own - self.own - boldness * self.step)[..., None, :])
        squares = (whitened**2 / (boldness * (2 - boldness))).sum(axis=-1)
        return np.log(self.root.diagonal(0, -2, -1)).sum(axis=-1) - squares / 2

    def propose(self, boldness: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        deviates = np.linalg.solve(self.root.mT, rng.standard_normal((*self.own.shape, 1)))[..., 0]
        return self.own + boldness * self.step + np.sqrt(boldness * (2 - boldness)) * deviates


def move_parts(
    target: PartsTarget, points: Point, sweeps: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Make Metropolis steps of every part, and give the own coordinates and log-densities.

    The first proposal is an independent draw from Newton's Gaussian, which a Gaussian part always
    accepts. The later ones go a random fraction of the way there.
    """
    now, shape = _Newton.at(points.own, target(points)), (*points.own.shape[:-1], 1)
    for sweep in range(sweeps):
        boldness = _SHYEST ** (rng.random(shape) ** 2) if sweep else np.ones(shape)
        own = now.propose(boldness, rng)
        new = _Newton.at(own, target(Point(points.common, own)))
        odds = new.height + new.log_chance(now.own, boldness)
        odds -= now.height + now.log_chance(own, boldness)
        accepted = np.log(rng.random(odds.shape)) < odds
        now = _Newton(*(_either(accepted, *pair) for pair in zip(new, now, strict=True)))
    return now.own, now.height
