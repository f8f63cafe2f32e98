"""What can be said only of a phase curve."""

import math
from collections.abc import Iterator

import numpy as np

from pymc_hapke.kinds.curve.fitted import FittedCurve
from pymc_hapke.photometry.disk_magnitudes import SOLAR_V

_NEAR_OPPOSITION, _WIDE = 2.0, 60.0  # In degrees of phase.
_SHAPES = 3  # About as many numbers as a curve determines.


def cautions(fit: FittedCurve) -> Iterator[str]:
    """Say what puts a curve's fit in doubt."""
    model, curve = fit.model, fit.model.curve
    weights = fit.sigma**-2
    if len(curve) > _SHAPES and np.ptp(curve.phase) > _NEAR_OPPOSITION:
        (slope, _), covariance = np.polyfit(curve.phase, curve.magnitude, 1, cov=True)
        if slope < -3 * math.sqrt(covariance[0, 0]):
            yield (
                "The object grows brighter away from opposition, as no regolith does. Check that "
                "the values are magnitudes, and are reduced to 1 au."
            )
    offset = np.average(fit.residuals, weights=weights)
    scatter = math.sqrt(np.average((fit.residuals - offset) ** 2, weights=weights))
    if model.level_prior.tie and abs(offset) > max(scatter, 2 / math.sqrt(weights.sum())):
        yield (
            f"The data are {abs(offset):.2g} mag {'fainter' if offset > 0 else 'brighter'} than "
            "the best fit. Check the diameter in km, the filter and the priors."
        )
    if share := np.isnan(fit.named["phase_integral"]).mean():
        yield (
            f"The law runs away or turns negative beyond the data in {100 * share:.2g} % of the "
            "draws, so the phase integral and any Bond albedo are withheld. For those, use a law "
            "that falls steadily, such as akimov:linear-magnitude or Hapke's."
        )
    elif "bond_albedo" in fit.named and np.quantile(fit.named["bond_albedo"], 0.95) > 1:
        yield "The Bond albedo may exceed 1, which is impossible. Check diameter and filter."
    if not fit.is_resolved:
        yield (
            f"The disk integral is good to only {fit.quadrature_error:.1g} mag here, which is not "
            "negligible beside errors so small."
        )


def notes(fit: FittedCurve) -> Iterator[str]:
    """Say how to read it."""
    model, phase, specification = fit.model, fit.model.curve.phase, fit.model.specification
    if phase.min() > _NEAR_OPPOSITION:
        yield (
            f"No phase angle is below {_NEAR_OPPOSITION:g}°, so the priors decide the height of "
            "the opposition surge, and with it H, the phase integral and any geometric albedo."
        )
    if phase.max() < _WIDE:
        is_rough = "theta" in specification.free
        tangled = "roughness cannot be told from the phase function, and " if is_rough else ""
        yield (
            f"No phase angle is above {_WIDE:g}°, so {tangled}the phase integral is extrapolated "
            "by the law and its priors."
        )
    if fit.hg_fit.is_at_bound:
        yield f"In the H, G fit, G is at its bound of {fit.hg_fit.G:g}, so neither is a result."
    if not model.level_prior.tie:
        yield "Without a diameter (--diameter) the magnitudes give no albedo."
    elif (
        model.curve.filter != "V" and model.size.diameter and model.size.solar_magnitude == SOLAR_V
    ):
        yield (
            "The filter is taken to be Johnson's V; for another, such as a violet v, give "
            "solar_magnitude (--solar-magnitude)."
        )
