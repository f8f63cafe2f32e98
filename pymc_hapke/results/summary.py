"""What a fit found, and what to be careful of, in numbers and in plain words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legval

from pymc_hapke.compat import InferenceResult
from pymc_hapke.results.best_fit import BestFit
from pymc_hapke.results.fitted import Fitted
from pymc_hapke.results.groups import group
from pymc_hapke.samplers.budget import MAX_R_HAT
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics, diagnose
from pymc_hapke.support.text import counted, p_statement

QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
USABLE_ESS = 400
OUTLIER_REMEDY = "Check the data, or use robust=True (--robust)."
_FLAT = 0.25  # Kolmogorov distance from a uniform distribution.
_BRIGHTEST = 0.9999
_SURPRISING = 0.001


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
        A row for each sampled parameter: `mean`, `sd`, `q05`, `q50`, `q95`, the `best` fit,
        `ess_bulk`, `ess_tail` and `r_hat`.
    chi2, dof, p_value
        Of the best fit. The p-value is NaN with inferred noise, Student-t errors or no `dof`.
    n_observations
        Rows fitted.
    converged
        Whether R-hat ≤ 1.01, ESS reached its target, and nothing diverged.
    unconstrained
        Parameters whose posterior is nearly flat over their prior's range.
    outliers
        The `obs` labels of rows far from the fit.
    warnings, notes
        Reasons to doubt the result, and remarks on how to read it.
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
    best_fit: BestFit = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Give plain values, as `pymc-hapke fit --json` prints them."""
        plain = {name: value for name, value in vars(self).items() if name != "best_fit"}
        return plain | {"parameters": self.parameters.to_dict("index")}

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
        opening = f"Best fit: chi² = {self.chi2:.1f} for {counted(self.n_observations, 'row')}"
        if self.best_fit.fitted.specification.errors.infers_noise:
            return f"{opening}, at the inferred noise level."
        chance = "" if math.isnan(self.p_value) else f", {p_statement(self.p_value)}"
        return f"{opening} ({self.dof} degrees of freedom{chance})."

    def __repr__(self) -> str:
        table = self.parameters.to_string(float_format=lambda value: f"{value:.4g}")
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


def _misfit_warnings(best: BestFit, outliers: np.ndarray) -> Iterator[str]:
    specification, rows = best.fitted.specification, best.fitted.rows
    ratio = best.chi2 / max(best.dof, 1)
    scatter = 100 * np.linalg.norm(rows.values - best.model) / np.linalg.norm(best.model)
    opening = f"chi² per degree of freedom is {ratio:.3g}, far from 1."
    typical = float(np.median(np.abs(best.residuals)))
    understated = best.p_value < _SURPRISING and ratio > 1.3
    if understated or (
        specification.errors.nu and not specification.errors.infers_noise and typical > 2
    ):
        yield (
            f"{opening} Sigma is understated {math.sqrt(ratio):.3g}-fold (the data scatter by "
            f"{scatter:.2g} %), or one Hapke surface does not describe them, so the error bars are "
            'too narrow. Infer the noise with noise="infer" (--noise infer).'
        )
    elif best.p_value > 1 - _SURPRISING and 1e-4 < ratio < 0.7:  # Below that, data are noise-free.
        yield (
            f"{opening} Sigma is overstated {1 / math.sqrt(ratio):.2g}-fold (the data scatter by "
            f"{scatter:.2g} %), so unless it stands for systematic errors the error bars are too "
            'wide. Give the true sigma, or infer it with noise="infer" (--noise infer).'
        )
    if len(outliers) and specification.errors.nu is None:
        yield f"Far from the fit, and pulling it: {rows.describe(outliers)}. {OUTLIER_REMEDY}"
    surface = best.parameters
    is_legendre = specification.variant.phase_function == "legendre"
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
            if name not in free and bound != limit and abs(mean - bound) < 1.5 * sd:
                yield f"{name} presses against its prior's bound of {bound:g}; try a wider one."
    if "w" in table.index and table["q05"]["w"] > _BRIGHTEST:
        yield "w is at its limit of 1: the data are as bright as the model can be, or brighter."
    if len(outliers) and specification.errors.nu is not None:
        yield f"Given little weight as outliers: {best.fitted.rows.describe(outliers)}."


def _unconstrained(fitted: Fitted) -> list[str]:
    """Name the parameters whose posterior is nearly flat over their prior's range."""
    levels = np.linspace(0.05, 0.95, 19)
    names = list(fitted.specification.bounds)
    lower, width = fitted.specification.box(names)
    places = (np.quantile(fitted.draws, levels, axis=(1, 2)) - lower) / width
    gaps = np.abs(places - levels[:, None]).max(axis=0)
    return [name for name, gap in zip(names, gaps, strict=True) if gap < _FLAT]


def summarize(idata: InferenceResult) -> FitSummary:
    """Summarise the result of `fit`, or of any sampler on `build_model`."""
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
    stats = group(idata, "sample_stats") if hasattr(idata, "sample_stats") else {}
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    target_ess = group(idata, "posterior").attrs.get("target_ess", USABLE_ESS)
    doubts = list(_convergence_warnings(diagnostics, target_ess, divergences))
    outliers = best.outliers()
    return FitSummary(
        parameters=table,
        chi2=best.chi2,
        dof=best.dof,
        p_value=best.p_value,
        n_observations=len(fitted.rows),
        converged=not doubts,
        unconstrained=free,
        outliers=fitted.rows.labels[outliers].tolist(),
        warnings=[*doubts, *_misfit_warnings(best, outliers)],
        notes=list(_notes(best, table, free, outliers)),
        best_fit=best,
    )
