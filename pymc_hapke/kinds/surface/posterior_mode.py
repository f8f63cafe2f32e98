"""The surface at which the posterior peaks, where least squares cannot find it."""

from dataclasses import replace

import numpy as np

from pymc_hapke.kinds.surface.direct_target import direct_target
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.models.least_squares import WIDEST_SEARCH
from pymc_hapke.samplers.compiled.target import LIKELIHOOD, evaluated
from pymc_hapke.samplers.newton import MARGIN, climb


def _held_sizes(fitted: Fitted) -> dict[str, float]:
    """Give the inferred sizes of the errors that stay at their medians."""
    specification = fitted.specification
    errors = specification.errors
    # A surface can pass through so many rows, and the density then has no limit at zero noise.
    too_few = len(specification.free) / errors.distrust(np.zeros(()))
    is_held = not errors.are_independent or len(fitted.rows) <= too_few
    return fitted.median_sizes if is_held else {}


def posterior_mode(fitted: Fitted, guesses: np.ndarray, climbs: int = 1) -> np.ndarray:
    """Climb from the best of some surfaces to the greatest density of the parameters themselves.

    An inferred noise level climbs with them, unless rows share errors.
    """
    specification = fitted.specification
    names, sampled = specification.law.names, list(specification.bounds)
    target = direct_target(fitted.rows, specification, unbounded=False, jacobian=False)
    held = [specification.to_units(name, size) for name, size in _held_sizes(fitted).items()]

    def log_density(units: np.ndarray) -> np.ndarray:
        units = np.vstack([units, np.outer(held, np.ones(units.shape[1]))]).clip(MARGIN, 1 - MARGIN)
        return evaluated(target, units)[LIKELIHOOD]

    values = dict(zip(names, guesses.T, strict=True))
    values |= {name: np.full(len(guesses), size) for name, size in fitted.median_sizes.items()}
    moving = sampled[: len(sampled) - len(held)]
    starts = np.array([specification.to_units(name, values[name]) for name in moving])
    highest = np.argsort(-log_density(starts))[:climbs]
    peaks = np.column_stack([climb(log_density, starts[:, k]) for k in highest])
    peak = peaks[:, log_density(peaks).argmax()]
    found = {n: specification.from_units(n, unit) for n, unit in zip(moving, peak, strict=True)}
    return np.array([(found | specification.fixed)[name] for name in names])


def likelihood_mode(fitted: Fitted, guesses: np.ndarray) -> np.ndarray:
    """Do `posterior_mode` with priors that only bound the search."""
    specification = fitted.specification
    bounds = dict(specification.bounds)
    for name in specification.custom:
        lower, upper = bounds[name]
        bounds[name] = lower, min(upper, max(lower + WIDEST_SEARCH, fitted.named[name].max()))
    flat = replace(specification, bounds=bounds, custom={})
    return posterior_mode(replace(fitted, specification=flat), guesses)
