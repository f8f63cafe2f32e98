"""The magnitudes of asteroids: their link to size and albedo, and the IAU's H, G system."""

import math
from typing import NamedTuple, Self

import numpy as np

from pymc_hapke.photometry.disk_rule import MAGNITUDES_PER_LOG, relative_brightness
from pymc_hapke.photometry.phase_systems import hg_basis, spline_basis

SOLAR_V = -26.762  # With it, D = 1329 km × 10^(-H/5) / √p.
AU = 149_597_870.7  # In km.
_SLOPES = np.linspace(-0.25, 1.15, 701)  # Beyond these the curve does not fall steadily.
_USUAL_SLOPE = 0.15
_LEAST_RANGE = 1.0  # In degrees of phase, to fit G.


def zero_point(diameter: float, solar_magnitude: float) -> float:
    """Give the absolute magnitude of a sphere of this diameter in km, and geometric albedo 1."""
    return solar_magnitude + 5 * math.log10(2 * AU / diameter)


def hg_dimming(phase: np.ndarray, slope: np.ndarray | float) -> np.ndarray:
    """Give V(α) - H in the H, G system."""
    steep, shallow = hg_basis(phase)
    brightness = np.maximum((1 - slope) * steep + slope * shallow, np.finfo(float).tiny)
    return -MAGNITUDES_PER_LOG * np.log(brightness)


def implied_hg1g2(phase: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Give the H, G1 and G2 that are closest, in relative brightness, to each row of magnitudes."""
    design = spline_basis(phase).T / relative_brightness(np, curves)[..., None]
    parts = np.linalg.solve(design.mT @ design, design.sum(axis=-2)[..., None])[..., 0].T
    with np.errstate(invalid="ignore"):
        return np.array([-MAGNITUDES_PER_LOG * np.log(sum(parts)), *parts[:2] / sum(parts)])


class HGFit(NamedTuple):
    """The least-squares H and G, and the rms of the residuals in magnitudes."""

    H: float
    G: float
    rms: float

    @classmethod
    def of(cls, phase: np.ndarray, magnitude: np.ndarray, sigma: np.ndarray) -> Self:
        """Fit a curve. Where it has a single phase angle, G is the customary 0.15."""
        slopes = _SLOPES if np.ptp(phase) >= _LEAST_RANGE else np.array([_USUAL_SLOPE])
        levels = magnitude - hg_dimming(phase, slopes[:, None])
        means = np.average(levels, axis=1, weights=sigma**-2)
        residuals = levels - means[:, None]
        best = (residuals**2 @ sigma**-2).argmin()
        return cls(
            float(means[best]), float(slopes[best]), math.sqrt((residuals[best] ** 2).mean())
        )

    @property
    def is_at_bound(self) -> bool:
        """Whether G lies at an end of the range that was searched, and so is no result."""
        return self.G in (_SLOPES[0], _SLOPES[-1])

    def magnitudes(self, phase: np.ndarray) -> np.ndarray:
        """Give the fitted curve."""
        return self.H + hg_dimming(phase, self.G)
