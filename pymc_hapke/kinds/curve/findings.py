"""What can be said only of a phase curve."""

import math
from collections.abc import Iterator

import numpy as np

from pymc_hapke.kinds.curve.fading import FADES_UP_TO
from pymc_hapke.kinds.curve.fitted import FittedBody
from pymc_hapke.kinds.curve.specification import shares_nights
from pymc_hapke.photometry.disk_magnitudes import SOLAR_V
from pymc_hapke.support.text import listed

_NEAR_OPPOSITION, _WIDE = 2.0, 60.0  # In degrees of phase.
_SHAPES = 3  # About as many numbers as a curve determines.
_ON_THE_LIMIT = 1e-3  # In G1 or G2. Least squares stops nearer than this to a bound.


def _cautions_of_curve(fit: FittedBody, place: int) -> Iterator[str]:
    model, named, rows = fit.body.models[place], fit.each[place], fit.body.curve_of_row == place
    curve, residuals, weights = model.curve, fit.residuals[rows], fit.sigma[rows] ** -2
    if len(curve) > _SHAPES and np.ptp(curve.phase) > _NEAR_OPPOSITION:
        (slope, _), covariance = np.polyfit(curve.phase, curve.magnitude, 1, cov=True)
        if slope < -3 * math.sqrt(covariance[0, 0]):
            yield (
                "The object grows brighter away from opposition, as no regolith does. Check that "
                "the values are magnitudes, and are reduced to 1 au."
            )
    offset = np.average(residuals, weights=weights)
    scatter = math.sqrt(np.average((residuals - offset) ** 2, weights=weights))
    if model.level_prior.tie and abs(offset) > max(scatter, 2 / math.sqrt(weights.sum())):
        yield (
            f"The data are {abs(offset):.2g} mag {'fainter' if offset > 0 else 'brighter'} than "
            "the best fit. Check the diameter in km, the filter and the priors."
        )
    if share := np.isnan(named.get("phase_integral", 0.0)).mean():
        yield (
            f"The law runs away or turns negative beyond the data in {100 * share:.2g} % of the "
            "draws, so the phase integral and any Bond albedo are withheld. For those, use a law "
            "that falls steadily, such as akimov:linear-magnitude or Hapke's."
        )
    elif "bond_albedo" in named and np.quantile(named["bond_albedo"], 0.95) > 1:
        yield "The Bond albedo may exceed 1, which is impossible. Check diameter and filter."


def cautions(fit: FittedBody) -> Iterator[str]:
    """Say what puts a body's fit in doubt."""
    yield from dict.fromkeys(x for k in range(len(fit.each)) for x in _cautions_of_curve(fit, k))
    if not fit.is_resolved:
        yield (
            f"The disk integral is good to only {fit.quadrature_error:.1g} mag here, which is not "
            "negligible beside errors so small."
        )


def _is_held_back(fit: FittedBody) -> bool:
    if (fading := fit.body.fading) is None:
        return False
    gaps = [x[fading.follower] - fading.limits(np, x[fading.leader]) for x in fit.best.each]
    return bool(np.abs(gaps).min() < _ON_THE_LIMIT)


def notes(fit: FittedBody) -> Iterator[str]:
    """Say how to read it."""
    body, phase, specification = fit.body, fit.body.joined("phase"), fit.body.specification
    model, curves = body.models[0], [model.curve for model in body.models]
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
    for slope in {hg.G for hg in fit.hg_fits if hg.is_at_bound}:
        yield f"In the H, G fit, G is at its bound of {slope:g}, so neither is a result."
    if _is_held_back(fit):
        yield (
            f"The best fit lies at the limit of the curves that fade up to {FADES_UP_TO:g}°, so "
            "the prior helps to decide G1 and G2. Giving them ranges (--prior) lifts that limit."
        )
    if far := [n for x in curves if x.is_widened is not None for n in x.labels[x.is_widened]]:
        yield f"Far from the others, and so given little say: {listed(f'obs {n}' for n in far)}."
    if specification.pole_density:
        yield "The pole may have several modes, and its opposite fits alike; see its draws."
    if "night" not in specification.errors.absorbed and shares_nights(curves, together=True):
        yield (
            "Rows of one night count as independent here, which flatters the error bars. They "
            'share their scatter with noise="infer" (--noise infer); robust then needs gain too.'
        )
    if "bond_albedo" not in model.derived_names:
        yield "Without a diameter (--diameter) the magnitudes give no albedo."
    elif model.size.diameter and any(
        x.curve.filter != "V" and x.size.solar_magnitude == SOLAR_V for x in body.models
    ):
        yield (
            "The filter is taken to be Johnson's V; for another, such as a violet v, give "
            "solar_magnitude (--solar-magnitude)."
        )
