"""Coordinates in which the posterior of a spectrum is nearly Gaussian.

The data fix each band's brightness far better than they fix its albedo, so the albedo lies on a
thin, curved ridge over the other parameters. A *shear* measures it from that ridge.

A band's noise that is small beside the drift is known only to be small, and its logarithm has a
long tail. A *fold* writes it as pivot × |sinh x|, which is linear below the pivot and logarithmic
above.

Any shear and any pivot leave the posterior exact. Good ones only make it easier to sample.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from pymc_hapke.models.spectrum import loops
from pymc_hapke.models.spectrum.density import Density, State
from pymc_hapke.photometry.parameters import NOISE

_NEWTON_STEPS = 3
_RIDGE = 1e-6
_LEAST_PIVOT = 1e-3  # As a fraction of the noise.


def unexplained(density: Density, state: State) -> np.ndarray:
    """Give each band's typical variance given its neighbours; infinite without data."""
    information = density.likelihood(state).precision.sum(axis=1)
    counts = state.errors.present.sum(axis=1)
    return np.divide(counts, information, out=np.full(len(counts), np.inf), where=counts > 0)


class Brightness:
    """Each band's log REFF, projected on the way that it changes with the albedo at one point."""

    def __init__(self, density: Density, point: np.ndarray) -> None:
        self._density, self._origin = density, point
        self.positions = density.layout.albedos
        state = density.state(point)
        slopes = self._log_slopes(state)
        self._weights = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
        self._variance = unexplained(density, state)
        self.here = self.of(state.reff)

    @staticmethod
    def applies_to(density: Density) -> bool:
        """Tell whether the law's first parameter, its albedo, is free in each band."""
        return density.model.specification.law.names[0] in density.model.free

    def _log_slopes(self, state: State) -> np.ndarray:
        return state.jacobian[:, 0] * state.stretch[0, :, None] / state.reff

    def of(self, reff: np.ndarray) -> np.ndarray:
        """Give the brightness of a model."""
        return (self._weights * np.log(np.abs(reff))).sum(axis=1)

    def matched(self, point: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Give a point the albedos of that brightness. Those that hardly bear on it stay."""
        point = point.copy()
        for _ in range(_NEWTON_STEPS):
            state = self._density.state(point)
            slope = (self._weights * self._log_slopes(state)).sum(axis=1)
            moved = point[self.positions] - self._origin[self.positions]
            force = slope * (wanted - self.of(state.reff)) / self._variance - moved
            step = force / (slope**2 / self._variance + 1)
            point[self.positions] += np.nan_to_num(step).clip(-1, 1)
        return point


class Shear(NamedTuple):
    """The ridge in each band, as a quadratic in the places of the law's other parameters."""

    centre: np.ndarray
    linear: np.ndarray
    quadratic: np.ndarray

    @classmethod
    def through(cls, others: np.ndarray, albedos: np.ndarray) -> Self:
        """Fit unbounded values of shapes (point, parameter, band) and (point, band)."""
        places = expit(others)
        centre, spread = places.mean(axis=0), places.std(axis=0) + 1e-9
        scores = (places - centre) / spread
        size = len(centre)
        first, second = np.triu_indices(size)
        features = np.concatenate([scores, scores[:, first] * scores[:, second]], axis=1).T
        features = features - features.mean(axis=2, keepdims=True)
        normal = features @ features.mT + _RIDGE * len(others) * np.eye(features.shape[1])
        weights = np.linalg.solve(normal, features @ albedos.T[..., None])[..., 0].T
        quadratic = np.zeros((size, *centre.shape))
        quadratic[first, second] = weights[size:] / (spread[first] * spread[second])
        return cls(
            centre, (weights[:size] / spread).copy("C"), quadratic + quadratic.swapaxes(0, 1)
        )


def _pivots(density: Density, point: np.ndarray) -> np.ndarray | None:
    """Give the odds at which each band's noise begins to matter, if it can be folded at zero."""
    model, specification = density.model, density.model.specification
    if not (model.drifts and NOISE.name in model.free) or NOISE.name in specification.custom:
        return None
    lower, upper = specification.bounds[NOISE.name]
    if lower:
        return None
    state = density.state(point)
    noise = state.errors.noise
    of_drift = np.nan_to_num(unexplained(density, state), posinf=0.0) - noise**2
    return np.sqrt(np.maximum(of_drift, (_LEAST_PIVOT * noise) ** 2)) / upper


@dataclass(frozen=True, eq=False)
class Chart:
    """A density in sheared and folded coordinates. Without either they are the density's own."""

    density: Density
    shear: Shear | None = None
    pivots: np.ndarray | None = None

    @classmethod
    def around(cls, density: Density, points: np.ndarray) -> Self:
        """Fit the coordinates to some of the density's points."""
        layout, centre, shear = density.layout, points.mean(axis=0), None
        if Brightness.applies_to(density) and layout.surface_rows > 1:
            brightness = Brightness(density, centre)
            on_ridge = np.array([brightness.matched(point, brightness.here) for point in points])
            others = np.array([layout.table(point)[1 : layout.surface_rows] for point in points])
            shear = Shear.through(others, on_ridge[:, brightness.positions])
        return cls(density, shear, _pivots(density, centre))

    def ridge(self, point: np.ndarray) -> np.ndarray:
        """Give a table of the shear's slopes, with its height in the albedo's row.

        They do not depend on the albedo, so a position serves as well as its point.
        """
        assert self.shear is not None
        return loops.ridge_of(self.density.layout.table(point), *self.shear)

    def _moved(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        layout, point, ridge = self.density.layout, position.copy(), None
        if self.shear is not None:
            ridge = self.ridge(position)
            point[layout.albedos] += ridge[0]
        if self.pivots is not None:
            loops.unfold(point, layout.own[NOISE.name], self.pivots)
        return point, ridge

    def point(self, position: np.ndarray) -> np.ndarray:
        """Give the density's point at a position in these coordinates."""
        return self._moved(position)[0]

    def position(self, point: np.ndarray) -> np.ndarray:
        """Undo `point`."""
        layout, position = self.density.layout, point.copy()
        if self.shear is not None:
            position[layout.albedos] -= self.ridge(point)[0]
        if self.pivots is not None:
            noise = layout.own[NOISE.name]
            position[noise] = np.arcsinh(np.exp(point[noise]) / self.pivots)
        return position

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Give the log-density and its gradient."""
        layout = self.density.layout
        point, ridge = self._moved(position)
        total, gradient = self.density(point)
        if ridge is not None:
            ridge[0] = 0
            layout.add_gradient(gradient, ridge * gradient[layout.albedos])
        if self.pivots is not None:
            total += loops.fold_gradient(gradient, position, layout.own[NOISE.name])
        return total, gradient
