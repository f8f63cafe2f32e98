"""The parts of the chi-square test that differ for a user's own model."""

from collections.abc import Iterator

import numpy as np

from pymc_hapke.analysis.simulated_p_values import sequential_p_value
from pymc_hapke.kinds.own.fitted import OwnFit
from pymc_hapke.kinds.own.posterior import NO_RESIDUALS
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.text import counted


def check_testable(fit: OwnFit) -> None:
    """Refuse a model in which chi² has no known distribution."""
    if not fit.own.measured:
        raise InputError(f"{NO_RESIDUALS} Judge this model with az.loo instead.")
    if inferred := fit.own.inferred_errors:
        raise InputError(
            f"The test needs a known sigma and known errors, but {', '.join(inferred)} can grow "
            "until any data fit. Sample again with that held at the instrument's value (pm.do)."
        )
    if fit.dof < 1:
        raise InputError(
            f"No degree of freedom is left of {counted(fit.row_count, 'row')}. Measure more "
            "directions, or fix some parameters."
        )


def calibrate_chi2(
    fit: OwnFit, rng: np.random.Generator, simulations: int, alpha: float, progressbar: bool
) -> float:
    """Give the p-value of the least chi², by simulating data and errors around the best fit."""
    chi2, point = fit.best
    exact = -fit.residuals(point)

    def least_chi2() -> float:
        return fit.polish(point, exact + rng.standard_normal(len(exact))).chi2

    return sequential_p_value(chi2, least_chi2, simulations, alpha, progressbar)


def notes(fit: OwnFit, chi2: float, homogeneous: bool, alpha: float) -> Iterator[str]:
    """Say what the test made of the model."""
    if errors := [rv.name for rv in fit.own.known_errors]:
        yield f"The prior of {', '.join(errors)} counts as a measurement of it."
    if fit.own.model.potentials:
        yield "chi² leaves out the model's potentials."
    if homogeneous:
        return
    if chi2 > fit.best.chi2 and fit.judged.p_value >= alpha:
        yield f"The chains missed the best fit: polished, chi² is {fit.best.chi2:.1f} and passes."
    else:
        yield "An understated sigma, or an error that the model lacks, looks the same."
