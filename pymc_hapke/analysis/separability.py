"""The paper's chi-square test of whether one surface explains the data."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri

from pymc_hapke.analysis import own_separability
from pymc_hapke.analysis.simulated_p_values import calibrated_p_value, check_simulations
from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.rows import Rows
from pymc_hapke.inference.patterns import Patterns
from pymc_hapke.inference.residuals import SURPRISING
from pymc_hapke.kinds.own.fitted import OwnFit
from pymc_hapke.kinds.registry import posterior_of, surface_of
from pymc_hapke.kinds.surface.best_fit import MANY_ROWS, BestFit, chi2_of
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.models.least_squares import LeastSquares
from pymc_hapke.models.specification import Specification
from pymc_hapke.support.display import Displayed, Part
from pymc_hapke.support.errors import InputError, check_fractions
from pymc_hapke.support.parallel import RandomSeed, resolve_seed, stream
from pymc_hapke.support.text import counted, p_statement

SIMULATION_STARTS = 4  # Few, since each search also starts from the surface already found.
_MOST_DROP = 20  # In chi² without two of many rows, over the largest squared residual.
_BY_EVIDENCE = (
    'ph.fit_classes(obs, noise="infer", misfit=True) '
    "(pymc-hapke separability FILE --noise infer --misfit)"
)


@dataclass(frozen=True, repr=False)
class SeparabilityResult(Displayed):
    """The outcome of `separability_test`.

    Attributes
    ----------
    chi2, dof, limit, p_value
        The statistic, its degrees of freedom, the value above which homogeneity is rejected, and
        the chance of a larger one, both by the chi-square distribution.
    homogeneous
        True where no heterogeneity was detected, which is not proof that there is none.
    unpolished_chi2
        The least chi² among the draws, which is the paper's statistic.
    calibrated_p_value
        The p-value by simulation, if asked for. It then decides `homogeneous`.
    best_fit
        The parameters of the least chi².
    verdict, notes
        The outcome in words, and what else might explain it.
    """

    chi2: float
    dof: int
    limit: float
    p_value: float
    homogeneous: bool
    unpolished_chi2: float
    calibrated_p_value: float | None
    best_fit: dict[str, float]
    verdict: str
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Give plain values."""
        return asdict(self)

    def shown(self) -> list[Part]:
        """Give the sentences."""
        return [self.verdict, *self.notes]


def check_testable(rows: Rows, specification: Specification) -> None:
    """Refuse data on which chi² has no known distribution."""
    if specification.errors.changes_sigma:
        raise InputError(
            "The test needs a known sigma: inferred noise grows until any data fit. Fit again with "
            f"the instrument's sigma, such as ph.Noise(0.02) (--noise 2%), or use {_BY_EVIDENCE}."
        )
    if specification.errors.can_hide_a_surface:
        raise InputError(
            "The test needs known errors: a misfit, or gains of inferred spread, would absorb a "
            "second surface. Fit again without them, stating any gain, as in gain=0.03 (--gain "
            f"3%), or use {_BY_EVIDENCE}."
        )
    check_enough_rows(rows, specification)


def check_enough_rows(rows: Rows, specification: Specification) -> None:
    """Refuse data that one surface could fit whatever they are."""
    if len(rows) <= (free := len(specification.free)):
        raise InputError(
            f"No degree of freedom is left: {counted(len(rows), 'row')} for {free} free "
            "parameters. Measure more directions, or fix some parameters."
        )


def calibrate_chi2(
    chi2: float,
    surface: np.ndarray,
    fitted: Fitted,
    rng: np.random.Generator,
    simulations: int,
    alpha: float,
    progressbar: bool = False,
) -> float:
    """Give the p-value of a least chi², by simulation from the surface that reached it."""

    def least_chi2(rows: Rows) -> float:
        search = LeastSquares([rows], fitted.specification)
        return search.solve(rng, [surface], random_starts=SIMULATION_STARTS).chi2

    model, gain = fitted.model(surface), fitted.specification.errors.factor_spread
    return calibrated_p_value(
        chi2, least_chi2, fitted.rows, model, rng, simulations, alpha, progressbar, gain
    )


def _rows_behind_rejection(best: BestFit, alpha: float) -> list[int]:
    """Give the one or two rows, far beyond chance, without which the test would pass."""
    fitted = best.fitted
    is_many = len(fitted.rows) > MANY_ROWS
    excess = best.chi2 - chdtri(best.dof, alpha)
    if is_many and excess > _MOST_DROP * (best.residuals**2).max():
        return []
    starts = 0 if is_many else SIMULATION_STARTS
    dropped: list[int] = []
    kept = np.arange(len(fitted.rows))
    chi2, surface = best.chi2, best.surface
    least_drop = ndtri(0.01 / (2 * len(kept))) ** 2
    for dof in range(best.dof - 1, max(best.dof - 3, 0), -1):
        rest = replace(fitted, rows=fitted.rows[kept])
        residuals = np.abs(BestFit(rest, surface, rest.model(surface), rest.rows.sigma).residuals)
        refits = {
            row: LeastSquares([fitted.rows[kept[kept != row]]], fitted.specification).solve(
                stream(0), [surface], random_starts=starts
            )
            for row in kept[np.argsort(-residuals)[:3]]
        }
        worst = min(refits, key=lambda row: refits[row].chi2)
        if chi2 - refits[worst].chi2 < least_drop:
            break
        dropped.append(int(worst))
        kept = kept[kept != worst]
        chi2, (surface,) = refits[worst]
        if chdtrc(dof, chi2) >= alpha:
            return dropped
    return []


def _notes(best: BestFit, chi2: float, homogeneous: bool, alpha: float) -> Iterator[str]:
    if homogeneous:
        return
    if chi2 > best.chi2 and best.p_value >= alpha:
        yield f"The chains missed the best fit: polished, chi² is {best.chi2:.1f} and passes."
    elif outlying := _rows_behind_rejection(best, alpha):
        yield (
            f"The rejection rests on {counted(len(outlying), 'outlying row')}: "
            f"{best.fitted.rows.describe(outlying)}. The other rows pass, so suspect a bad "
            "measurement before a second surface."
        )
    else:
        yield "An understated sigma, or a surface that the model does not suit, looks the same."
        if Patterns.of(best).direction.p_value < alpha:
            yield (
                "The residuals vary smoothly with direction, so the law's misfit would explain "
                f"this too. To allow for it, use {_BY_EVIDENCE}."
            )
        if best.fitted.rows.grouping.count > 1 and "group" not in best.errors.absorbed:
            yield "So do the groups' calibration errors; state them, as in gain=0.03 (--gain 3%)."


class _Statistic(NamedTuple):
    """What the verdict rests on."""

    least_chi2: float
    unpolished_chi2: float
    dof: int
    best_fit: dict[str, float]
    calibrate: Callable[[np.random.Generator, int, float, bool], float]
    notes: Callable[[float, bool, float], Iterator[str]]


def _of_surface(fitted: Fitted) -> _Statistic:
    check_testable(fitted.rows, fitted.specification)
    gaussian = fitted.specification.errors.as_gaussian()
    fitted = Fitted(
        fitted.rows.unwidened(), fitted.specification.with_errors(gaussian), fitted.draws
    )
    surfaces = fitted.surfaces()
    of_draws = chi2_of(fitted, surfaces)
    best = BestFit.of(fitted, guess=surfaces[of_draws.argmin()])
    return _Statistic(
        best.chi2,
        float(of_draws.min()),
        best.dof,
        dict(zip(fitted.specification.law.names, best.surface.tolist(), strict=True)),
        partial(calibrate_chi2, best.chi2, best.surface, fitted),
        partial(_notes, best),
    )


def _of_own_model(fit: OwnFit) -> _Statistic:
    own_separability.check_testable(fit)
    return _Statistic(
        fit.best.chi2,
        float(fit.chi2_of_draws.min()),
        fit.dof,
        fit.labelled(fit.named(fit.best.point), fit.own.fitting),
        partial(own_separability.calibrate_chi2, fit),
        partial(own_separability.notes, fit),
    )


def separability_test(
    idata: InferenceResult,
    *,
    model: Any = None,
    alpha: float = 0.05,
    polish: bool = True,
    calibrate: bool = False,
    simulations: int = 999,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
) -> SeparabilityResult:
    """Test whether the data are consistent with a single surface.

    Homogeneity is rejected when the chance of a chi² larger than the best fit's is below `alpha`.

    Parameters
    ----------
    idata
        The result of `fit`, or of any sampler on `build_model`, with a known sigma. A stated
        `gain` is allowed for.
    model
        The `pm.Model` that was sampled, if it is your own or the result holds no data. The prior
        of an error, such as a pointing offset, counts as one more measurement.
    alpha
        The level of the test.
    polish
        Improve the best draw by bounded least squares. False gives the paper's statistic.
    calibrate, simulations
        Also find the p-value of the polished chi² from up to that many simulated data sets. It
        allows for parameters that are unconstrained or on a bound.
    random_seed, progressbar
        For the simulations.
    """
    check_fractions(alpha=alpha)
    posterior = posterior_of(idata, model)
    if posterior.own is None:
        found = _of_surface(surface_of(posterior))
    else:
        found = _of_own_model(OwnFit(idata, posterior.own, every_draw=not polish))
    chi2 = found.least_chi2 if polish else found.unpolished_chi2
    p_value = float(chdtrc(found.dof, chi2))
    limit = float(chdtri(found.dof, alpha))
    homogeneous = p_value >= alpha
    calibrated = None
    if calibrate:
        check_simulations(simulations, alpha)
        rng = stream(resolve_seed(random_seed))
        calibrated = found.calibrate(rng, simulations, alpha, progressbar)
        homogeneous = calibrated > alpha

    finding = (
        "No heterogeneity detected" if homogeneous else "One surface does not explain the data"
    )
    by_simulation = "" if calibrated is None else f" (by simulation {calibrated:.2g})"
    notes = list(found.notes(chi2, homogeneous, alpha))
    if chdtrc(found.dof, found.least_chi2) > 1 - SURPRISING:
        notes.insert(
            0,
            "chi² is implausibly small: sigma is overstated or the data are noise-free, and the "
            "test then misses differences that it should see.",
        )
    return SeparabilityResult(
        chi2=chi2,
        dof=found.dof,
        limit=limit,
        p_value=p_value,
        homogeneous=homogeneous,
        unpolished_chi2=found.unpolished_chi2,
        calibrated_p_value=calibrated,
        best_fit=found.best_fit,
        verdict=(
            f"{finding}: chi² = {chi2:.1f} with {found.dof} degrees of freedom, limit "
            f"{limit:.1f}, {p_statement(p_value)}{by_simulation}."
        ),
        notes=notes,
    )
