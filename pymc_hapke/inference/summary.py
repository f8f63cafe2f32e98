"""What a fit found, and what to be careful of, in numbers and in plain words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legval
from scipy.special import chdtrc

from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.smooth_field import LENGTHS
from pymc_hapke.inference.groups import group, is_recorded
from pymc_hapke.inference.missed_mode import missed_mode
from pymc_hapke.inference.patterns import Structure
from pymc_hapke.kinds.own.matching import matched
from pymc_hapke.kinds.own.posterior import OwnFindings
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.errors.shared_posterior import SharedPosterior
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.samplers.budget import MAX_R_HAT
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics, diagnose
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.text import counted, p_statement

QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
USABLE_ESS = 400
_FLAT = 0.25  # Kolmogorov distance from a uniform distribution.
_BRIGHTEST = 0.9999
_SURPRISING = 0.001
_MANY_ROWS = 2000
_SLIGHT_PULL = 0.5  # In posterior standard deviations.


def statistics(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Give the mean, sd and quantiles of draws of shape (variable, ...)."""
    flat = draws.reshape(len(draws), -1)
    quantiles = np.quantile(flat, list(QUANTILES.values()), axis=1)
    moments = {"mean": flat.mean(axis=1), "sd": flat.std(axis=1, ddof=1)}
    return moments | dict(zip(QUANTILES, quantiles, strict=True))


@dataclass(frozen=True, eq=False)
class FitSummary:
    """The outcome of `summarize`.

    Attributes
    ----------
    parameters
        A row for each sampled parameter: `mean`, `sd`, `q05`, `q50`, `q95`, `best` (the posterior's
        mode), `ess_bulk`, `ess_tail` and `r_hat`.
    chi2, dof, p_value
        Of the least chi². The p-value is NaN with inferred noise, Student-t errors or no `dof`.
    n_observations
        Rows fitted.
    converged
        Whether R-hat ≤ 1.01, ESS reached its target, nothing diverged, and no mode was missed.
    unconstrained
        Parameters whose posterior is nearly their prior.
    outliers
        The `obs` labels of rows far from the fit.
    warnings, notes
        Reasons to doubt the result, and remarks on how to read it.
    structure
        The p-values of a pattern in the residuals by `direction` and by `group`; NaN if untested.
    too_narrow
        Whether the residuals show that the error bars are too narrow.
    gains
        With `gain`, the `mean` and `sd` of each group's factor, and its number of `rows`.
    misfit_lengths
        With `misfit`, the probability of each of its lengths, in degrees.
    """

    parameters: pd.DataFrame
    chi2: float
    dof: int
    p_value: float
    n_observations: int
    converged: bool
    unconstrained: list[str]
    outliers: list[Any]
    warnings: list[str]
    notes: list[str]
    best_fit: BestFit | None = field(repr=False)
    structure: dict[str, float] = field(default_factory=dict)
    too_narrow: bool = False
    gains: pd.DataFrame | None = None
    misfit_lengths: dict[float, float] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Give plain values, as `pymc-hapke fit --json` prints them."""
        plain = {name: value for name, value in vars(self).items() if name != "best_fit"}
        gains = None if self.gains is None else self.gains.to_dict("index")
        return plain | {"parameters": self.parameters.to_dict("index"), "gains": gains}

    def formatted(self, name: str) -> list[str]:
        """Write a parameter's mean ± sd, 90 % interval, best fit, two ESS and R-hat."""
        row = self.parameters.loc[name]
        digits = max(0, 1 - math.floor(math.log10(row["sd"]))) if row["sd"] > 0 else 3
        mean, sd, low, high, best = (
            "" if math.isnan(value) else f"{value:.{digits}f}"
            for value in row[["mean", "sd", "q05", "q95", "best"]]
        )
        sizes = (f"{row[kind]:.0f}" for kind in ("ess_bulk", "ess_tail"))
        return [f"{mean} ± {sd}", f"{low} to {high}", best, *sizes, f"{row['r_hat']:.3f}"]

    def describe_best_fit(self) -> str:
        """Say how good the best fit is."""
        if math.isnan(self.chi2):
            return "There is no chi²."
        opening = f"Best fit: chi² = {self.chi2:.1f} for {counted(self.n_observations, 'row')}"
        if self.best_fit and self.best_fit.fitted.specification.errors.infers_noise:
            return f"{opening}, at the inferred noise level."
        if self.dof < 1:
            return f"{opening}. So few rows can be met by many surfaces, and test nothing."
        chance = "" if math.isnan(self.p_value) else f", {p_statement(self.p_value)}"
        return f"{opening} ({self.dof} degrees of freedom{chance})."

    def describe_misfit(self) -> str:
        """Say over what angles the law's misfit varies, if the fit has one."""
        if not self.misfit_lengths:
            return ""
        length, chance = max(self.misfit_lengths.items(), key=lambda entry: entry[1])
        return f"The misfit's most probable length is {length:g}° ({100 * chance:.0f} %)."

    def __repr__(self) -> str:
        table = self.parameters.to_string(float_format=lambda value: f"{value:.4g}")
        if self.gains is not None:
            table += "\n" + self.gains.to_string(max_rows=20, float_format="{:.4f}".format)
        return "\n".join([table, self.describe_best_fit(), *self.warnings, *self.notes])


def _convergence_warnings(
    diagnostics: Diagnostics, target_ess: float, divergences: int
) -> Iterator[str]:
    if not diagnostics.meet(target_ess, MAX_R_HAT):
        yield (
            f"The chains did not converge: R-hat reaches {diagnostics.r_hat.max():.3f} (wanted "
            f"{MAX_R_HAT} or less) and ESS falls to {diagnostics.least_ess:.0f} (wanted "
            f"{target_ess:.0f}). Do not trust these numbers; use the tempered sampler, with more "
            "draws or a larger max_effort (--max-effort) if its budget ran out."
        )
    if divergences:
        yield (
            f"NUTS had {counted(divergences, 'divergence')}, so it may have missed part of the "
            "posterior; compare with the tempered sampler."
        )


def _sigma_is_understated(best: BestFit) -> bool:
    errors = best.fitted.specification.errors
    if errors.nu and not errors.infers_noise:
        return bool(np.median(np.abs(best.residuals)) > 2)
    return best.p_value < _SURPRISING and best.chi2 > 1.3 * best.dof


def _sigma_warnings(best: BestFit) -> Iterator[str]:
    ratio = best.chi2 / max(best.dof, 1)
    left = best.fitted.rows.values - best.model - best.shared_parts.sum(axis=0)
    scatter = 100 * np.linalg.norm(left) / np.linalg.norm(best.model)
    opening = f"chi² per degree of freedom is {ratio:.3g}, far from 1."
    if _sigma_is_understated(best):
        yield (
            f"{opening} Sigma is understated {math.sqrt(ratio):.3g}-fold (the data scatter by "
            f"{scatter:.2g} %), or one surface of this law does not describe them, so the error "
            'bars are too narrow. Infer the noise with noise="infer" (--noise infer).'
        )
    elif best.p_value > 1 - _SURPRISING and 1e-4 < ratio < 0.7:  # Below that, data are noise-free.
        yield (
            f"{opening} Sigma is overstated {1 / math.sqrt(ratio):.2g}-fold (the data scatter by "
            f"{scatter:.2g} %), so unless it stands for systematic errors the error bars are too "
            'wide. Give the true sigma, or infer it with noise="infer" (--noise infer).'
        )


def gain_table(posterior: SharedPosterior) -> pd.DataFrame:
    """Give the `mean` and `sd` of each group's factor, and its number of `rows`."""
    grouping = posterior.shared.rows.grouping
    mean, sd = posterior.gains()
    columns = {"mean": mean, "sd": sd, "rows": np.bincount(grouping.codes)}
    return pd.DataFrame(columns, pd.Index(grouping.names, name="group"))


def _gains_and_lengths(fitted: Fitted) -> tuple[pd.DataFrame | None, dict[float, float] | None]:
    errors = fitted.specification.errors
    if not errors.shared:
        return None, None
    posterior, lengths = fitted.shared_posterior(), None
    if errors.misfit:
        lengths = dict(zip(LENGTHS, posterior.length_probabilities().tolist(), strict=True))
    return gain_table(posterior) if errors.gain else None, lengths


def _gain_warnings(errors: ErrorModel, gains: pd.DataFrame | None) -> Iterator[str]:
    if gains is None or not (stated := errors.known_gain):
        return
    ratio = math.sqrt(((gains["mean"] - 1) ** 2).mean()) / stated
    if ratio > 1.2 and chdtrc(len(gains), len(gains) * ratio**2) < _SURPRISING:
        yield (
            f"The fitted gains stray from 1 by {100 * ratio * stated:.2g} %, not by the stated "
            f"{100 * stated:g} %, so the error bars are too narrow. State a larger gain "
            'or, with several groups, use gain="infer" (--gain infer).'
        )


def outlier_remedy(errors: ErrorModel) -> str:
    """Say what to do about rows far from the fit."""
    other = "leave them out" if errors.shared else "use robust=True (--robust)"
    return f"Check the data, or {other}."


def _pull_the_fit(best: BestFit, outliers: np.ndarray) -> bool:
    """Tell whether outliers matter. Among many rows there are always some, and they may not."""
    fitted, specification = best.fitted, best.fitted.specification
    if not len(outliers) or specification.errors.nu:
        return False
    distances = best.residuals[outliers]
    if len(fitted.rows) < _MANY_ROWS or distances @ distances > 0.1 * len(fitted.rows):
        return True
    # The posterior's mean moves by its covariance times the slope of these rows' log-likelihood.
    forces = distances / best.sigma[outliers]
    if specification.errors.infers_noise:
        forces += (distances**2 - 1) / best.model[outliers]
    slopes = evaluator(specification.law, True)(best.surface, fitted.rows[outliers].table)[1:]
    surfaces = fitted.surfaces()
    surfaces = surfaces - surfaces.mean(axis=0)
    free = np.isin(specification.law.names, specification.free)
    shifts = surfaces[:, free].T @ (surfaces[:, free] @ (slopes[free] @ forces)) / len(surfaces)
    return not (np.abs(shifts) < _SLIGHT_PULL * surfaces[:, free].std(axis=0)).all()


def _fit_warnings(best: BestFit, outliers: np.ndarray) -> Iterator[str]:
    specification, rows = best.fitted.specification, best.fitted.rows
    if specification.errors.rules_out(rows):
        yield (
            "The values lie mostly below zero, where no surface does, so the fit means nothing. "
            "If they stand for missing data, leave them out (--fill-value)."
        )
    if _pull_the_fit(best, outliers):
        remedy = outlier_remedy(specification.errors)
        yield f"Far from the fit, and pulling it: {rows.describe(outliers)}. {remedy}"
    surface = best.parameters
    law = specification.law
    is_legendre = isinstance(law, Variant) and law.phase_function == "legendre"
    if is_legendre and legval(np.linspace(-1, 1, 181), [1, surface["b"], surface["c"]]).min() < 0:
        yield "The best Legendre phase function is negative at some angles; do not extrapolate."


def _notes(
    best: BestFit, table: pd.DataFrame, free: list[str], outliers: np.ndarray
) -> Iterator[str]:
    specification = best.fitted.specification
    if free:
        yield f"The data leave {', '.join(free)} unconstrained: the values shown reflect the prior."
    for name, bounds in specification.bounds.items():
        mean, sd = table.loc[name, ["mean", "sd"]].to_numpy(float)
        for bound, limit in zip(bounds, specification.parameters[name].allowed, strict=True):
            negligible = specification.is_log_uniform(name) and bound < mean
            movable = name not in free and bound != limit and not negligible
            if movable and abs(mean - bound) < 1.5 * sd:
                yield f"{name} presses against its prior's bound of {bound:g}; try a wider one."
    if specification.errors.misfit:
        yield (
            "With misfit, the parameters are those of an ideal surface that is within the misfit "
            "of the real one. ph.predict and ph.correct add the misfit back."
        )
    has_albedo = isinstance(specification.law, Variant) and "w" in table.index
    if has_albedo and table["q05"]["w"] > _BRIGHTEST:
        yield "w is at its limit of 1: the data are as bright as the model can be, or brighter."
    if len(outliers) and specification.errors.nu is not None:
        yield f"Given little weight as outliers: {best.fitted.rows.describe(outliers)}."
    elif len(outliers) and not _pull_the_fit(best, outliers):
        yield f"Far from the fit, but too few to move it: {best.fitted.rows.describe(outliers)}."


def _unconstrained(fitted: Fitted) -> list[str]:
    """Name the parameters whose posterior is nearly their prior."""
    levels = np.linspace(0.05, 0.95, 19)
    names = list(fitted.specification.bounds)
    quantiles = np.quantile(fitted.draws, levels, axis=(1, 2)).T
    places = np.array(list(map(fitted.specification.prior_mass_below, names, quantiles)))
    gaps = np.abs(places - levels).max(axis=1)
    return [name for name, gap in zip(names, gaps, strict=True) if gap < _FLAT]


def _doubts(idata: InferenceResult, diagnostics: Diagnostics) -> list[str]:
    stats = group(idata, "sample_stats") if hasattr(idata, "sample_stats") else {}
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    target_ess = group(idata, "posterior").attrs.get("target_ess", USABLE_ESS)
    return list(_convergence_warnings(diagnostics, target_ess, divergences))


def summarize_findings(idata: InferenceResult, found: OwnFindings) -> FitSummary:
    """Add the verdict on the chains to what was found of a model that is not of one surface."""
    diagnostics = diagnose(found.draws)
    doubts = _doubts(idata, diagnostics)
    columns = statistics(found.draws) | {"best": found.best} | diagnostics._asdict()
    return FitSummary(
        parameters=pd.DataFrame(columns, pd.Index(found.names, name="parameter")),
        chi2=found.chi2,
        dof=found.dof,
        p_value=found.p_value,
        n_observations=found.n_observations,
        converged=not doubts,
        unconstrained=found.unconstrained,
        outliers=found.outliers,
        warnings=[*doubts, *found.warnings],
        notes=found.notes,
        best_fit=None,
        too_narrow=found.too_narrow,
    )


@one_blas_thread
def summarize_surface(idata: InferenceResult, *, model: Any = None) -> FitSummary:
    """Do `summarize`, for one surface or a user's own model."""
    idata, own = matched(idata, model)
    if own is not None or not is_recorded(idata):
        return summarize_findings(idata, OwnFindings.of(idata, own))
    fitted = Fitted.of(idata)
    specification = fitted.specification
    diagnostics = diagnose(fitted.draws)
    best = BestFit.of(fitted)
    best_values = [best.parameters.get(name, math.nan) for name in specification.bounds]
    table = pd.DataFrame(
        statistics(fitted.draws) | {"best": best_values} | diagnostics._asdict(),
        index=pd.Index(list(specification.bounds), name="parameter"),
    )
    free = _unconstrained(fitted)
    doubts = _doubts(idata, diagnostics)
    # The shortcut has searched for optima and weighed them already.
    searched = group(idata, "posterior").attrs.get("method") == "importance"
    if missed := missed_mode(best, searches=not searched):
        doubts.append(missed.warning())
    outliers = best.outliers()
    errors, structure = specification.errors, Structure.of(best)
    gains, lengths = _gains_and_lengths(fitted)
    dependence = [*_gain_warnings(errors, gains), *structure.warnings(errors)]
    return FitSummary(
        parameters=table,
        chi2=best.chi2,
        dof=best.dof,
        p_value=best.p_value,
        n_observations=len(fitted.rows),
        converged=not doubts,
        unconstrained=free,
        outliers=fitted.rows.labels[outliers].tolist(),
        warnings=[*doubts, *_sigma_warnings(best), *dependence, *_fit_warnings(best, outliers)],
        notes=list(_notes(best, table, free, outliers)),
        best_fit=best,
        structure={"direction": structure.direction.p_value, "group": structure.group.p_value},
        too_narrow=bool(dependence) or _sigma_is_understated(best),
        gains=gains,
        misfit_lengths=lengths,
    )
