"""How a mixture's spectrum departs from the law, smoothly in wavelength.

Part of that has nothing to do with the members: a slope, a step between detectors, some water.
The rest has their shape, because a member's share of the light changes with wavelength. This keeps
one sharp feature, such as an ultraviolet edge, from deciding the fractions alone.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from pymc_hapke.kinds.mixture.albedo import Brightness
from pymc_hapke.kinds.mixture.mixtures import DARK

# Lengths in the logarithm of the wavelength: of a slope, and of an absorption band.
_BROAD, _NARROW = 0.25, 0.1
# The narrow part, and a member's relative change of share, in units of the broad part. They are
# fixed: left free, a fit gives up the broad bands to match the finest detail. These did best on
# synthetic mixtures that break the law.
_RIPPLE, _CHANGE_OF_SHARE = 0.5, 7.0
_SUM_WEIGHT = 100.0  # Of the row that makes rough shares add up to 1, against albedos below 1.
_STEP = 1e-3  # In a share, for a slope that only sizes an error.


def _responses(law: Brightness, albedos: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Give the relative change of REFF with each member's log share, at a rough first fit."""
    own = np.nan_to_num(law.inverse(measured.clip(min=0))[0], nan=1.0)
    rows = np.vstack([albedos, np.full(albedos.shape[1], _SUM_WEIGHT)])
    shares = nnls(rows, np.append(own, _SUM_WEIGHT))[0]
    w = albedos @ shares[:, None] / shares.sum()
    return shares * np.log((law(w + _STEP * (albedos - w)) + DARK) / (law(w) + DARK)) / _STEP


class Misfit(NamedTuple):
    """Orthonormal patterns along one sample's bands, and the variance of each in a unit misfit."""

    patterns: np.ndarray
    power: np.ndarray

    @classmethod
    def of(
        cls, law: Brightness, wavelength: np.ndarray, albedos: np.ndarray, measured: np.ndarray
    ) -> Self:
        """Add up Matérn processes of order 5/2 and 1/2, and diagonalise them."""
        distance = np.abs(np.log(wavelength[:, None] / wavelength))
        x = np.sqrt(5) * distance / _BROAD
        broad, narrow = (1 + x + x**2 / 3) * np.exp(-x), np.exp(-distance / _NARROW)
        responses = _CHANGE_OF_SHARE * _responses(law, albedos, measured)
        power, patterns = np.linalg.eigh(
            broad * (1 + responses @ responses.T) + _RIPPLE**2 * narrow
        )
        return cls(patterns, power)

    def variances(self, misfit: Any, noise: Any) -> Any:
        """Give the variance along each pattern, for arrays or tensors."""
        return misfit**2 * self.power + noise**2
