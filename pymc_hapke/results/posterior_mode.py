"""The surface at which the posterior peaks, where least squares cannot find it."""

import numpy as np
from scipy.special import logit

from pymc_hapke.models.direct_target import direct_target
from pymc_hapke.results.fitted import Fitted
from pymc_hapke.samplers.compiled.stretch import unstretch
from pymc_hapke.samplers.compiled.target import LIKELIHOOD, evaluated
from pymc_hapke.samplers.newton import MARGIN, climb


def posterior_mode(fitted: Fitted, guesses: np.ndarray) -> np.ndarray:
    """Climb from the best of some surfaces, with the errors' sizes held at their medians."""
    specification = fitted.specification
    names, free = specification.law.names, specification.free
    target = direct_target(fitted.rows, specification)
    held = [specification.to_units(name, size) for name, size in fitted.median_sizes.items()]

    def log_density(units: np.ndarray) -> np.ndarray:
        everything = np.vstack([units, np.outer(held, np.ones(units.shape[1]))])
        return evaluated(target, unstretch(logit(everything.clip(MARGIN, 1 - MARGIN))))[LIKELIHOOD]

    starts = np.array([specification.to_units(n, guesses[:, names.index(n)]) for n in free])
    peak = climb(log_density, starts[:, log_density(starts).argmax()])
    found = {
        name: specification.from_units(name, unit) for name, unit in zip(free, peak, strict=True)
    }
    return np.array([(found | specification.fixed)[name] for name in names])
