"""What the residuals and the draws of a spectral fit give reason to doubt, or to remark."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, fdtri, ndtri

from pymc_hapke.inference.marginals import (
    LEVELS,
    is_like_prior,
    movable_bounds,
    presses,
    pressing_note,
    unconstrained_note,
)
from pymc_hapke.kinds.spectrum.fitted import FittedSpectrum
from pymc_hapke.kinds.spectrum.model.drift_pattern import rms
from pymc_hapke.kinds.spectrum.model.specification import SpectralModel
from pymc_hapke.models.errors.robust import robust_scale
from pymc_hapke.support.text import counted

_SURPRISING = 0.001
_CORRELATED = 0.2
_UNDERSTATED = 1.3  # A ratio of variances.
_STRAINED = 1.5  # The residuals' size over that of single bands' errors.
_STRAINED_BY_CHANCE = 0.01
_FAR_DIRECTION = 6.0  # Errors of real directions have heavier tails than Gaussian ones.
_JUDGED_DRAWS = 500
_BRIGHTEST = 0.9999


def _standardised(fitted: FittedSpectrum) -> np.ndarray:
    """Give the residuals by rising wavelength, over their own band's size."""
    residuals = fitted.residuals[fitted.model.spectrum.order]
    return residuals / (rms(residuals)[:, None] + 1e-300)


def neighbour_correlation(fitted: FittedSpectrum) -> float:
    """Give the correlation between the residuals of neighbouring bands."""
    residuals = _standardised(fitted)
    products = residuals[1:] * residuals[:-1]
    return float(np.nanmean(products)) if np.isfinite(products).any() else math.nan


def outlying_directions(fitted: FittedSpectrum) -> np.ndarray:
    """Give the directions that lie far from the fit in most bands."""
    measured = np.flatnonzero(fitted.model.spectrum.present.any(axis=0))
    free = len(fitted.model.specification.free)
    if len(measured) < free + 4:
        return measured[:0]
    residuals = _standardised(fitted)[:, measured]
    typical = np.nanmedian(residuals, axis=0)
    scale = max(robust_scale(typical, free), float(np.nanmedian(np.abs(residuals))))
    return measured[np.abs(typical) > _FAR_DIRECTION * scale]


def _stated_chi2(fitted: FittedSpectrum) -> tuple[float, int]:
    model, spectrum = fitted.model, fitted.model.spectrum
    squares = (((spectrum.values - fitted.reff) / spectrum.sigma) ** 2)[spectrum.present]
    own = [name for name in model.specification.free if name in model.free]
    return float(squares.sum()), len(squares) - len(spectrum) * len(own)


def too_narrow(fitted: FittedSpectrum) -> Iterator[str]:
    """Say where the errors are not as the model has them."""
    model, errors = fitted.model, fitted.model.specification.errors
    if model.drifts:
        return
    chance = -ndtri(_SURPRISING) / math.sqrt(model.spectrum.present.sum())
    if (correlation := neighbour_correlation(fitted)) > max(chance, _CORRELATED):
        yield (
            f"The residuals of neighbouring bands correlate at {correlation:.2f}, but the model "
            "takes them as independent, so the error bars of what the bands share are too narrow. "
            "Allow for that with drift=True."
        )
    chi2, dof = _stated_chi2(fitted)
    is_gaussian = not (errors.infers_noise or errors.nu)
    if is_gaussian and chi2 > _UNDERSTATED * dof > 0 and chdtrc(dof, chi2) < _SURPRISING:
        yield (
            f"Sigma is understated {math.sqrt(chi2 / dof):.3g}-fold, or the model does not "
            "describe the data, so the error bars are too narrow. Infer the noise with "
            'noise="infer" (--noise infer).'
        )


def single_band_scatter(fitted: FittedSpectrum) -> tuple[float, float]:
    """Give the relative residuals' size in the pilot's bands: of this fit, and of their own."""
    pilot = fitted.model.pilot
    residuals = fitted.residuals[pilot.pairs]
    return float(np.median(rms(residuals))), float(np.median(rms(pilot.residuals)))


def _allowed_strain(model: SpectralModel) -> float:
    """Give how many times larger the joint fit's residuals may be than those of single bands."""
    pilot, free = model.pilot, len(model.specification.free)
    usual = _STRAINED * math.sqrt(pilot.hidden)
    if not (model.drifts and free):
        return usual
    # An F test, as if all bands had the same errors. Even the true surface fits each band worse.
    critical = model.pattern.excess * fdtri(free, pilot.freedom, 1 - _STRAINED_BY_CHANCE)
    return min(usual, math.sqrt(1 + critical * free / pilot.freedom))


def doubts(fitted: FittedSpectrum, outliers: np.ndarray) -> Iterator[str]:
    """Say what else puts the fit in doubt."""
    model, pilot = fitted.model, fitted.model.pilot
    if np.nanmedian(model.spectrum.values) <= 0:
        yield (
            "The values lie mostly at or below zero, where no surface does, so the fit means "
            "nothing. If they stand for missing data, leave them out (--fill-value)."
        )
    if len(outliers) and not model.specification.errors.nu:
        yield (
            f"Far from the fit in most bands: {model.spectrum.directions.describe(outliers)}. "
            "Check the data, or leave them out with obs.drop_sel(obs=[...]) (--where)."
        )
    joint, apart = single_band_scatter(fitted)
    if pilot.freedom >= 4 and joint > max(_allowed_strain(model) * apart, 1e-3):
        sigma = np.nanmedian(model.spectrum.sigma / np.abs(fitted.reff))
        if model.specification.errors.infers_noise or joint > sigma:
            yield (
                f"The residuals are {100 * joint:.2g} %, where bands fitted alone leave "
                f"{100 * apart:.2g} %. Either a shared or smooth parameter varies more than it "
                "may, or the law misses how the bands differ, and then the error bars are too "
                "narrow. Compare with ph.fit_batch and with a fit of fewer bands, and make such a "
                "parameter smooth or free."
            )


def unconstrained(fitted: FittedSpectrum) -> list[str]:
    """Name the law's parameters whose posterior is nearly their prior in most bands."""
    specification = fitted.model.specification

    def is_flat(name: str) -> bool:
        quantiles = np.quantile(fitted.by_band(name, _JUDGED_DRAWS), LEVELS, axis=0)
        return is_like_prior(specification.prior_mass_below(name, quantiles).T).mean() > 0.5

    return list(filter(is_flat, specification.free))


def _pressing(fitted: FittedSpectrum, name: str) -> Iterator[str]:
    specification, draws = fitted.model.specification, fitted.by_band(name, _JUDGED_DRAWS)
    mean, sd = draws.mean(axis=0), draws.std(axis=0)
    for bound in movable_bounds(specification, name):
        near = presses(bound, mean, sd, specification.prior_mass_below(name, mean))
        if near.mean() > 0.25:
            where = "" if near.all() else f" in {counted(int(near.sum()), 'band')}"
            yield pressing_note(name, bound, where)


def notes(fitted: FittedSpectrum, flat: list[str]) -> Iterator[str]:
    """Say how to read the fit."""
    model, counts = fitted.model, fitted.model.spectrum.present.sum(axis=1)
    if flat:
        yield unconstrained_note(flat)
    for name in model.specification.free:
        if name not in flat:
            yield from _pressing(fitted, name)
    if model.free and (few := int((counts < len(model.free)).sum())):
        yield (
            f"Too few values in {counted(few, 'band')}: there {', '.join(model.free)} mostly "
            "reflect the prior."
        )
    if "w" in model.specification.free:
        bright = np.quantile(fitted.by_band("w", _JUDGED_DRAWS), 0.05, axis=0) > _BRIGHTEST
        if bright.any():
            yield f"w is at its limit of 1 in {counted(int(bright.sum()), 'band')}."
    if model.drifts and model.pattern.excess > 1:
        yield (
            "The residuals vary smoothly with direction: the law does not quite describe the "
            f"surface. To allow for that, the drift was made {math.sqrt(model.pattern.excess):.2g} "
            "times as large as they are."
        )
