"""The thin, curved ridge on which each band's albedo lies, over the law's other parameters.

The data fix a band's brightness far better than its albedo. A polynomial in the other parameters
would follow that ridge only where the tuning has been. So it also takes a *probe*: the law's own
brightness in a few directions, at a fixed albedo, which bends as the ridge does everywhere.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from pymc_hapke.kinds.spectrum.model import loops
from pymc_hapke.kinds.spectrum.model.density import Density, State
from pymc_hapke.photometry.geometry import phase_angle

_NEWTON_STEPS = 4
_PROBED_DIRECTIONS = 8
_PENALTY = 1e-6
_EXAGGERATION = 2.0  # Of every other point, so that the fit holds in the tails.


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


def _regression(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Give each band's slopes, from features (point, feature, band) and targets (point, band)."""
    spread = features.std(axis=0) + 1e-12
    scores = ((features - features.mean(axis=0)) / spread).T
    normal = scores @ scores.mT + _PENALTY * len(features) * np.eye(len(spread))
    return np.linalg.solve(normal, scores @ targets.T[..., None])[..., 0].T / spread


def _probed_directions(density: Density) -> np.ndarray:
    """Give the kernel's table of a few directions, spread evenly in the order of their phase."""
    directions = density.model.spectrum.directions
    middles = (np.arange(_PROBED_DIRECTIONS) + 0.5) / _PROBED_DIRECTIONS
    by_phase = phase_angle(*directions.angles).argsort()
    return directions[by_phase[(middles * len(directions)).astype(int)]].table


@dataclass(frozen=True, eq=False)
class Shear:
    """The ridge in each band, as a quadratic in the probe and the other parameters' places.

    Attributes
    ----------
    albedos, directions
        The unbounded albedos and the directions of the probe.
    """

    density: Density
    albedos: np.ndarray
    directions: np.ndarray
    ridge: loops.Ridge

    @classmethod
    def through(cls, density: Density, points: np.ndarray) -> Self:
        """Fit the ridge around some of the density's points."""
        layout, middle = density.layout, points.mean(axis=0)
        points = points.copy()
        points[::2] = middle + _EXAGGERATION * (points[::2] - middle)
        brightness = Brightness(density, middle)
        heights = np.array([brightness.matched(x, brightness.here)[layout.albedos] for x in points])

        albedos, directions = middle[layout.albedos], _probed_directions(density)
        tables = np.array([layout.table(point)[: layout.surface_rows] for point in points])
        tables[:, 0] = albedos
        probed = np.array([density.evaluate(table, directions)[0][:, 0].T for table in tables])
        logs = np.log(np.abs(probed))
        weights = _regression(logs, heights)

        places = expit(tables)
        places[:, 0] = (weights * logs).sum(axis=1)
        centre = places.mean(axis=0)
        offsets, size = places - centre, len(centre)
        first, second = np.triu_indices(size)
        products = offsets[:, first] * offsets[:, second]
        # Fitted to what the probe leaves, the penalty keeps the other terms small.
        slopes = _regression(np.hstack([offsets, products]), heights - places[:, 0])
        linear, quadratic = slopes[:size].copy("C"), np.zeros((size, *centre.shape))
        linear[0] += 1
        quadratic[first, second] = slopes[size:]
        quadratic += quadratic.swapaxes(0, 1)
        ridge = loops.Ridge(weights.T.copy(), centre, linear, quadratic)
        return cls(density, albedos, directions, ridge)

    def at(self, point: np.ndarray) -> np.ndarray:
        """Give a table of the ridge's slopes, with its height in the albedo's row.

        They do not depend on the albedo, so a chart's position serves as well as its point.
        """
        density = self.density
        table = density.layout.table(point)
        table[0] = self.albedos
        evaluated, linked = density.evaluate(table[: density.layout.surface_rows], self.directions)
        return loops.ridge_of(table, evaluated, linked[1], density.sampled, self.ridge)
