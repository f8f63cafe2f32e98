"""Coordinates in which the posterior of a spectrum is nearly Gaussian.

A *shear* measures each band's albedo from the ridge on which it lies; see `shear.py`.

A band's noise that is small beside the drift is known only to be small, and its logarithm has a
long tail. A *fold* writes it as pivot × |sinh x|, which is linear below the pivot and logarithmic
above.

Any shear and any pivot leave the posterior exact. Good ones only make it easier to sample.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pymc_hapke.kinds.spectrum.model import loops
from pymc_hapke.kinds.spectrum.model.density import Density
from pymc_hapke.kinds.spectrum.model.shear import Brightness, Shear, unexplained
from pymc_hapke.photometry.parameters import NOISE

_LEAST_PIVOT = 1e-3  # As a fraction of the noise.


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
        has_ridge = Brightness.applies_to(density) and density.layout.surface_rows > 1
        shear = Shear.through(density, points) if has_ridge else None
        return cls(density, shear, _pivots(density, points.mean(axis=0)))

    def _moved(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        layout, point, ridge = self.density.layout, position.copy(), None
        if self.shear is not None:
            ridge = self.shear.at(position)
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
            position[layout.albedos] -= self.shear.at(point)[0]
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
