"""What the residuals and the draws of a spectral fit give reason to doubt, or to remark."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, fdtri

from pymc_hapke.inference.findings import Findings
from pymc_hapke.inference.marginals import (
    LEVELS,
    is_like_prior,
    movable_bounds,
    presses,
    pressing_note,
    unconstrained_note,
)
from pymc_hapke.inference.residuals import SURPRISING, PlainResiduals, Residuals
from pymc_hapke.kinds.spectrum.first_pass import effective_bands
from pymc_hapke.kinds.spectrum.fitted import FittedSpectrum
from pymc_hapke.models.errors.gain import straying_gains
from pymc_hapke.models.errors.of_parts import of_unknown_level
from pymc_hapke.support.text import counted

_UNDERSTATED = 1.3  # A ratio of variances that moves error bars by 15 %.
_STRAINED = 1.25  # Residuals so much larger than those of single bands are worth a warning.
_STRAINED_BY_CHANCE = 0.01
_NEGLIGIBLE = 1e-3  # Relative residuals, as exact synthetic data leave.
_JUDGED_DRAWS, _JUDGED_BANDS = 500, 16
_BRIGHTEST = 0.9999


def direction_residuals(fitted: FittedSpectrum) -> Residuals | None:
    """Give each direction's mean over the bands, since the directions are what is independent."""
    spectrum, errors = fitted.model.spectrum, fitted.model.specification.errors
    if not spectrum.keeps_directions:
        return None
    bands = spectrum.some(_JUDGED_BANDS)
    weights = np.nan_to_num((fitted.reff / fitted.sigma) ** 2)
    weights[np.isnan(fitted.residuals)] = 0
    seen = weights.any(axis=0)
    mean = np.nansum(weights * fitted.residuals, axis=0)[seen] / weights.sum(axis=0)[seen]
    models = fitted.models(_JUDGED_DRAWS, bands)[..., seen]
    models = (models / models.mean(axis=0)).mean(axis=1)
    # As large as a direction's error can be, but a mean of more bands is the surer.
    sigma = np.sqrt(weights.sum(axis=0).mean() / weights.sum(axis=0)[seen])
    sigma *= math.sqrt(np.mean((mean / sigma) ** 2)) + _NEGLIGIBLE**2
    rows, ones = spectrum.directions[seen], np.ones(len(mean))
    fit = PlainResiduals.of(1 + mean, ones, models, sigma, rows.labels, of_unknown_level(errors))
    fit.angles, fit.grouping = rows.angles, rows.grouping
    fit.describe = rows.describe  # type: ignore[method-assign, assignment]
    return fit


def _too_narrow(fitted: FittedSpectrum) -> Iterator[str]:
    """Say where bands that were taken as independent are not as the model has them."""
    model, spectrum = fitted.model, fitted.model.spectrum
    scores, count = (spectrum.values - fitted.reff) / fitted.sigma, len(spectrum.measured)
    effective, directions = effective_bands(spectrum, scores), spectrum.direction_codes().max() + 1
    inflation = count / effective
    if inflation > _UNDERSTATED and chdtrc(directions, directions * inflation) < SURPRISING:
        yield (
            f"The residuals of neighbouring bands correlate, so that {count:,} bands are worth "
            f"{effective:.2g}. The model takes them as independent, so the error bars of what they "
            "share are too narrow. Allow for that with drift=True."
        )
    free = [name for name in model.specification.free if model.role_of(name) == "free"]
    chi2, dof = np.nansum(scores**2), spectrum.present.sum() - count * len(free)
    is_tested = model.specification.errors.test_sigma and dof > 0
    if is_tested and chi2 > _UNDERSTATED * dof and chdtrc(dof, chi2) < SURPRISING:
        yield (
            f"Sigma is understated {math.sqrt(chi2 / dof):.3g}-fold, or the model does not "
            f"describe the data, so the error bars are too narrow. {Residuals.remedies.sigma}"
        )


def _strain(fitted: FittedSpectrum) -> Iterator[str]:
    """Say where the bands are fitted much worse together than alone."""
    (joint, alone), spectrum = fitted.scatter, fitted.model.spectrum
    free = len(fitted.model.specification.free)
    freedom = np.median(spectrum.present[spectrum.measured].sum(axis=1)) - free
    if freedom < 4 or joint < max(np.nanmedian(fitted.stated_fraction), _NEGLIGIBLE):
        return
    # An F test, as if all bands had the same errors. Even the true surface fits each band worse.
    by_chance = math.sqrt(1 + fdtri(free, freedom, 1 - _STRAINED_BY_CHANCE) * free / freedom)
    if joint > max(by_chance, _STRAINED) * alone:
        yield (
            f"The residuals are {100 * joint:.2g} %, where bands fitted alone leave "
            f"{100 * alone:.2g} %. Either a shared or smooth parameter varies more than it may, or "
            "the law misses how the bands differ. Compare with ph.fit_batch, and make such a "
            "parameter smooth or free."
        )


def _against_priors(fitted: FittedSpectrum, found: Findings) -> None:
    """Apply the rules for priors to each band, and name what holds in most."""
    specification = fitted.model.specification
    for name in specification.free:
        draws = fitted.by_band(name, _JUDGED_DRAWS)
        places = specification.prior_mass_below(name, np.quantile(draws, LEVELS, axis=0)).T
        if is_like_prior(places).mean() > 0.5:
            found.unconstrained.append(name)
            continue
        for bound in movable_bounds(specification, name):
            near = presses(bound, draws.mean(axis=0), draws.std(axis=0), places.mean(axis=1))
            if near.mean() > 0.25:
                where = "" if near.all() else f" in {counted(int(near.sum()), 'band')}"
                found.notes.append(pressing_note(name, bound, where))
        if name == "w" and (bright := np.quantile(draws, 0.05, axis=0) > _BRIGHTEST).any():
            found.notes.append(f"w is at its limit of 1 in {counted(int(bright.sum()), 'band')}.")
    if found.unconstrained:
        found.notes.insert(0, unconstrained_note(found.unconstrained))


def spectral_findings(fitted: FittedSpectrum) -> Findings:
    """Apply the common checks to the directions, and add those of the bands."""
    model, spectrum = fitted.model, fitted.model.spectrum
    found = Findings.of([], direction_residuals(fitted))
    _against_priors(fitted, found)
    found.narrowing += straying_gains(fitted.gains, model.specification.errors.factor_spread)
    if not model.drift:
        found.narrowing += _too_narrow(fitted)
    if np.nanmedian(spectrum.values) <= 0:
        found.cautions.append(
            "The values lie mostly at or below zero, where no surface does, so the fit means "
            "nothing. If they stand for missing data, leave them out (--fill-value)."
        )
    found.cautions += _strain(fitted)
    free = [name for name in model.specification.free if model.role_of(name) == "free"]
    if few := int((spectrum.present.sum(axis=1) < len(free)).sum()):
        found.notes.append(
            f"Too few values in {counted(few, 'band')}: there {', '.join(free)} mostly reflect the "
            "prior."
        )
    if model.drift and "effective_bands" in fitted.data:
        found.notes.append(
            f"By how their errors correlate, the {counted(len(spectrum.measured), 'band')} count "
            f"as {fitted.data['effective_bands'].item():.3g} independent ones."
        )
    return found
