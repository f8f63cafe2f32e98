"""The factor that keeps many free albedos from pulling on what the bands share.

The data fix a band's brightness. A uniform prior on its albedo therefore favours the surfaces whose
brightness changes slowly with the albedo, since more albedos then fit. That is a slight pull in one
band, but it adds up over the bands, while what they say of roughness or of a gain does not. So each
band's prior is multiplied by that rate of change (Jeffreys's rule), which cancels its pull. The
power leaves the pull of one band, as in a single fit.

The formulas serve NumPy and PyTensor alike.
"""

from typing import Any, Self

import numpy as np

from pymc_hapke.kinds.spectrum.model.specification import SpectralModel

DIMMING = 1 - 1e-5  # The rate is measured by scaling the albedo so.
_TINY = 1e-60


class AlbedoPrior:
    """The log of the factor, from the `fall` of each (band, direction) as the albedo is dimmed."""

    def __init__(self, model: SpectralModel) -> None:
        present = model.spectrum.present
        measured = present.any(axis=1)
        self.albedo = model.specification.law.names[0]
        self.powers = measured * (1 - 1 / measured.sum())
        self._weights = present / ((1 - DIMMING) * model.pilot.reff) ** 2

    @classmethod
    def of(cls, model: SpectralModel) -> Self | None:
        """Give None unless the bands share errors, and each has an albedo with a uniform prior."""
        specification = model.specification
        albedo = specification.law.names[0]
        if albedo not in model.free or not (model.drifts or specification.errors.gain):
            return None
        is_uniform = not (albedo in specification.custom or specification.is_log_uniform(albedo))
        return cls(model) if is_uniform else None

    def _squares(self, fall: Any) -> Any:
        return (fall * fall * self._weights).sum(axis=1) + _TINY

    def log_factor(self, fall: Any, albedos: Any, log: Any = np.log) -> Any:
        """Give it for all bands together."""
        return 0.5 * (log(self._squares(fall) / albedos**2) * self.powers).sum()

    def slopes(self, fall: np.ndarray, albedos: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the slopes of `log_factor` by each of its arguments."""
        by_fall = fall * self._weights * (self.powers / self._squares(fall))[:, None]
        return by_fall, -self.powers / albedos
