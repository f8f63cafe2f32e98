"""What `summarize` says of phase curves."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.special import chdtrc, ndtri

from pymc_hapke.compat import InferenceResult
from pymc_hapke.kinds.curve.fitted import FittedCurve, fitted_curves
from pymc_hapke.kinds.own.posterior import OwnFindings
from pymc_hapke.models.least_squares import robust_scale
from pymc_hapke.photometry.disk_magnitudes import SOLAR_V

_FLAT = 0.25  # Kolmogorov distance from the prior.
_SURPRISING = 0.001
_NEAR_OPPOSITION, _WIDE = 2.0, 60.0  # In degrees of phase.
_SHAPES = 3  # About as many numbers as a curve determines.
_MOST_NAMED = 8
_FEWEST_IN_A_PATTERN = 12


def _listed(names: Iterable[object]) -> str:
    texts = list(map(str, names))
    more = f" and {len(texts) - _MOST_NAMED:,} more" if len(texts) > _MOST_NAMED else ""
    return ", ".join(texts[:_MOST_NAMED]) + more


def _unconstrained(fit: FittedCurve) -> list[str]:
    specification, levels = fit.model.specification, np.linspace(0.05, 0.95, 19)

    def gap(name: str) -> float:
        places = specification.prior_mass_below(name, np.quantile(fit.named[name], levels))
        return np.abs(places - levels).max()

    return [name for name in specification.bounds if gap(name) < _FLAT]


def outliers(fit: FittedCurve) -> np.ndarray:
    """Give the positions of the rows that lie far from the fit, the worst first."""
    sizes = np.abs(fit.residuals / fit.sigma)
    if len(sizes) < _SHAPES + 4:
        return np.array([], int)
    # Rotation gives a scatter with shorter tails than a Gaussian's, so 1 is a safe floor.
    limit = -ndtri(_SURPRISING / (2 * len(sizes))) * max(robust_scale(sizes, _SHAPES), 1.0)
    return np.argsort(-sizes)[: np.count_nonzero(sizes > limit)]


def _chi2(fit: FittedCurve) -> tuple[float, int]:
    """Give chi², and the rows less the parameters that they determine in effect."""
    spread = (fit.thinned(400).magnitudes().var(axis=0) / fit.sigma**2).sum()
    determined = min(round(spread), len(fit.model.specification.free) + 1)
    return float(((fit.residuals / fit.sigma) ** 2).sum()), max(len(fit.sigma) - determined, 0)


def _tests_sigma(fit: FittedCurve) -> bool:
    errors = fit.model.specification.errors
    return not errors.infers_noise and not errors.nu


def _too_narrow(fit: FittedCurve) -> Iterator[str]:
    chi2, dof = _chi2(fit)
    if _tests_sigma(fit) and dof and chdtrc(dof, chi2) < _SURPRISING and chi2 > 1.3 * dof:
        yield (
            f"The magnitudes scatter {math.sqrt(chi2 / dof):.2g} times as much as their sigma, so "
            'the error bars are too narrow. Infer the extra scatter with noise="infer" (--noise '
            "infer)."
        )
    if len(fit.sigma) < _FEWEST_IN_A_PATTERN or chi2 < 0.01 * dof:
        return
    ranks = (fit.residuals / fit.sigma).argsort().argsort()
    correlation = np.corrcoef(ranks[:-1], ranks[1:])[0, 1]
    if correlation > max(-ndtri(_SURPRISING) / math.sqrt(len(ranks)), 0.2):
        yield (
            f"Successive rows share their residuals (rank correlation {correlation:.2f}), as "
            "rotation, a changing aspect or a curve that the law cannot follow would cause, so "
            "the error bars are too narrow. Average each night's light curve, or fit one "
            "apparition."
        )


def _warnings(fit: FittedCurve) -> Iterator[str]:
    model, curve = fit.model, fit.model.curve
    weights = fit.sigma**-2
    if len(far := outliers(fit)) and not model.specification.errors.nu:
        rows = _listed(f"obs {curve.labels[row]} ({curve.phase[row]:.3g}°)" for row in far)
        yield f"Far from the fit: {rows}. Check the data, or use robust=True (--robust)."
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
    if "bond_albedo" in fit.named and np.median(fit.named["bond_albedo"]) > 1:
        yield "The Bond albedo exceeds 1, which no surface can. Check the diameter and the filter."
    if not fit.is_resolved:
        yield (
            f"The disk integral is good to only {fit.quadrature_error:.1g} mag here, which is not "
            "negligible beside errors so small."
        )


def _notes(fit: FittedCurve) -> Iterator[str]:
    model, phase, specification = fit.model, fit.model.curve.phase, fit.model.specification
    if free := _unconstrained(fit):
        yield f"The data leave {', '.join(free)} unconstrained: the values shown reflect the prior."
    if phase.min() > _NEAR_OPPOSITION:
        yield (
            f"No phase angle is below {_NEAR_OPPOSITION:g}°, so the priors decide the height of "
            "the opposition surge, and with it H, the phase integral and any geometric albedo."
        )
    if phase.max() < _WIDE:
        tangled = "roughness cannot be told from the particles' phase function, and "
        tangled *= "theta" in specification.free
        yield (
            f"No phase angle is above {_WIDE:g}°, so {tangled}the phase integral is extrapolated "
            "by the law and its priors."
        )
    if not model.level_prior.tie:
        yield "Without a diameter (--diameter) the magnitudes give no albedo."
    elif not model.curve.filter and model.size.diameter and model.size.solar_magnitude == SOLAR_V:
        yield "The filter is taken to be V; for another, give solar_magnitude (--solar-magnitude)."
    for name in (name for name in specification.free if name not in free):
        draws, allowed = fit.named[name], specification.parameters[name].allowed
        places = specification.prior_mass_below(name, draws.ravel())
        for end, bound in enumerate(specification.bounds[name]):
            if bound not in allowed and abs(places.mean() - end) < min(1.5 * places.std(), 0.15):
                yield f"{name} presses against its prior's bound of {bound:g}; try a wider one."
    if len(far := outliers(fit)) and specification.errors.nu:
        yield f"Given little weight as outliers: obs {_listed(model.curve.labels[far])}."


def _gathered(fits: list[FittedCurve], find: Callable[[FittedCurve], Iterator[str]]) -> list[str]:
    """Say each thing once, with the curves that it concerns unless that is all of them."""
    concerned: dict[str, list[str]] = {}
    for fit in fits:
        for message in find(fit):
            concerned.setdefault(message, []).append(fit.model.curve.name)
    return [
        message if len(names) == len(fits) else f"Curve {_listed(names)}: {message}"
        for message, names in concerned.items()
    ]


def curve_findings(result: InferenceResult) -> OwnFindings:
    """Judge each curve of a result. With several, names are as ArviZ has them: `H[85]`."""
    fits = fitted_curves(result)

    def label(fit: FittedCurve, name: str) -> str:
        return f"{name}[{fit.model.curve.name}]" if len(fits) > 1 else name

    chi2, dof = map(sum, zip(*map(_chi2, fits), strict=True))
    too_narrow = _gathered(fits, _too_narrow)
    return OwnFindings(
        names=[label(fit, name) for fit in fits for name in fit.named],
        draws=np.array([draws for fit in fits for draws in fit.named.values()]),
        best=np.array([value.item() for fit in fits for value in fit.best.named.values()]),
        chi2=chi2,
        dof=dof,
        p_value=float(chdtrc(dof, chi2)) if dof and _tests_sigma(fits[0]) else math.nan,
        n_observations=sum(len(fit.model.curve) for fit in fits),
        too_narrow=bool(too_narrow),
        unconstrained=[label(fit, name) for fit in fits for name in _unconstrained(fit)],
        outliers=[x for fit in fits for x in fit.model.curve.labels[outliers(fit)].tolist()],
        warnings=[*too_narrow, *_gathered(fits, _warnings)],
        notes=_gathered(fits, _notes),
    )
