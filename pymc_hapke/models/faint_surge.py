"""Coordinates for precise data that show no opposition surge.

Such data allow a tiny amplitude B0, or else any amplitude with a tiny width h. The second is a long
thin ridge, which holds some per cent of the posterior and most of B0's variance. It is straight
once the surge's height at the least measured phases takes the place of B0.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_expit

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.positions import units_of
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import phase_angle
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.samplers.compiled.stretch import stretch, stretch_slope, unstretch
from pymc_hapke.samplers.compiled.target import PRIOR
from pymc_hapke.samplers.importance.pools import Proposal, relative
from pymc_hapke.samplers.importance.population import Density, evaluated, resampled
from pymc_hapke.samplers.importance.screen import uniform_log_prior

_FAINT = 0.03  # The surge's height, as a share of B0's range.
_LEAST_TANGENT = 0.01  # Keeps a row at opposition from making the half-seen width zero.
# Positions: heights about the peak's own, and widths over nearly all of their range.
_GRID_HEIGHTS, _GRID_WIDTHS = np.linspace(-1.0, 1.0, 11), np.linspace(-6.5, 3.0, 20)
_FLATTENING = 0.7  # The power of the posterior that is drawn from, to reach into its tails.
_RIDGE_POINTS = 2000  # Some ten for each cell of the grid.


@dataclass(frozen=True)
class FaintSurge:
    """Where B0 and h stand in a position, and the width at which the data see half the surge.

    That width is a share of the range of h.
    """

    amplitude: int
    width: int
    half_seen: float

    @classmethod
    def of(cls, rows: Rows, specification: Specification) -> Self | None:
        """Give the coordinates, if the model is Hapke's with B0 and h uniform from zero."""
        bounds = specification.bounds
        plain = [n for n in ("B0", "h") if n in bounds and n not in specification.custom]
        if not isinstance(specification.law, Variant) or [bounds[n][0] for n in plain] != [0, 0]:
            return None
        tangents = np.tan(np.radians(phase_angle(*rows.angles) / 2)) + _LEAST_TANGENT
        half_seen = np.mean(tangents**-2) ** -0.5 / bounds["h"][1]
        return cls(list(bounds).index("B0"), list(bounds).index("h"), half_seen)

    def is_faint(self, usual: np.ndarray) -> bool:
        """Tell whether nine in ten draws, in the usual coordinates, have hardly any surge."""
        amplitudes, widths = units_of(usual[[self.amplitude, self.width]])
        heights = np.sort(amplitudes * widths / (widths + self.half_seen))
        return bool(heights[-len(heights) // 10] < _FAINT)

    def along_ridge(
        self, rng: np.random.Generator, density: Density, around_peak: Proposal
    ) -> Proposal | None:
        """Draw out a peak's proposal over a grid of heights and widths, if its surge is faint."""
        points = around_peak.draw(rng, _RIDGE_POINTS)[:PRIOR]
        if not self.is_faint(self.usual(points)):
            return None
        centre, plane = np.median(points, axis=1), [self.amplitude, self.width]
        heights, widths = np.meshgrid(centre[self.amplitude] + _GRID_HEIGHTS, _GRID_WIDTHS)
        grid = np.tile(centre[:, None], heights.size)
        grid[plane] = heights.ravel(), widths.ravel()
        weights = relative(_FLATTENING * evaluated(density, grid)[PRIOR:].sum(axis=0))
        cell = np.array([np.diff(_GRID_HEIGHTS)[:1], np.diff(_GRID_WIDTHS)[:1]])
        within = cell * rng.uniform(-0.5, 0.5, (2, _RIDGE_POINTS))
        points[plane] = grid[plane][:, resampled(rng, weights, _RIDGE_POINTS)] + within
        return Proposal.fitted_to(rng, points)

    def _shifted(self, positions: np.ndarray, sign: int) -> np.ndarray:
        log_widths = log_expit(stretch(positions[self.width]))
        shift = np.logaddexp(0, math.log(self.half_seen) - log_widths)
        shifted = positions.copy()
        shifted[self.amplitude] = unstretch(stretch(positions[self.amplitude]) + sign * shift)
        return shifted

    def straight(self, positions: np.ndarray) -> np.ndarray:
        """Turn the usual positions, along the first axis, into these coordinates."""
        return self._shifted(positions, -1)

    def usual(self, positions: np.ndarray) -> np.ndarray:
        """Undo `straight`."""
        return self._shifted(positions, 1)

    def _log_jacobian(self, positions: np.ndarray, usual: np.ndarray) -> np.ndarray:
        row = self.amplitude
        return np.log(stretch_slope(positions[row]) / stretch_slope(usual[row]))

    def log_prior(self, positions: np.ndarray) -> np.ndarray:
        """Give the density of uniform priors in these coordinates."""
        usual = self.usual(positions)
        return uniform_log_prior(usual) + self._log_jacobian(positions, usual)

    def density(self, usual_density: Density) -> Density:
        """Give a density in these coordinates."""

        def density(block: np.ndarray) -> None:
            usual = self.usual(block)
            usual_density(usual)
            block[PRIOR:] = usual[PRIOR:]
            block[PRIOR] += self._log_jacobian(block, usual)

        return density
