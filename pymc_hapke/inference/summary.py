"""What a fit found, and what to be careful of, in numbers and in plain words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_hapke.samplers.budget import MAX_R_HAT
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics, quantiles_of_sorted
from pymc_hapke.support.display import Caution, Displayed, Part
from pymc_hapke.support.text import counted, p_statement

QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
USABLE_ESS = 400  # Vehtari et al. (2021) ask as much before R-hat can be trusted.


def statistics(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Give the mean, sd and quantiles of draws of shape (variable, ...)."""
    flat = draws.reshape(len(draws), -1)
    quantiles = quantiles_of_sorted(np.sort(flat), list(QUANTILES.values()))
    moments = {"mean": flat.mean(axis=1), "sd": flat.std(axis=1, ddof=1)}
    quantiles = np.where(np.isnan(moments["mean"]), np.nan, quantiles)
    return moments | dict(zip(QUANTILES, quantiles, strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class FitSummary(Displayed):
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
    noise_levels
        With inferred noise that is not even, each group's `least`, `median` and `most` level.
    method
        What made the draws, where `fit` did: `importance` (the shortcut), `tempering`, `mixture`,
        `nuts` or `nutpie`.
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
    best_fit: Any = field(repr=False)
    structure: dict[str, float] = field(default_factory=dict)
    too_narrow: bool = False
    gains: pd.DataFrame | None = None
    misfit_lengths: dict[float, float] | None = None
    noise_levels: pd.DataFrame | None = None
    method: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Give plain values, as `pymc-hapke fit --json` prints them."""
        plain = {name: value for name, value in vars(self).items() if name != "best_fit"}
        tables = {name: x for name, x in plain.items() if isinstance(x, pd.DataFrame)}
        return plain | {name: table.to_dict("index") for name, table in tables.items()}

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

    def headline(self) -> str:
        """Say in a sentence how far the fit can be trusted."""
        if not self.converged:
            return "Do not use these numbers: the chains did not converge."
        if self.too_narrow:
            return "The chains converged, but the error bars are too narrow."
        if self.warnings:
            return "The chains converged, but take care with the error bars."
        return "The chains converged."

    def describe_best_fit(self) -> str:
        """Say how good the best fit is."""
        if math.isnan(self.chi2):
            return "There is no chi²."
        opening = f"Best fit: chi² = {self.chi2:.1f} for {counted(self.n_observations, 'row')}"
        if self.best_fit and self.best_fit.errors.changes_sigma:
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

    def describe_sampler(self) -> str:
        """Say what made the draws, if that is known."""
        return f"Sampler: {self.method}." if self.method else ""

    def shown(self) -> list[Part]:
        """Give the tables, then the sentences."""
        sentences = [self.describe_best_fit(), self.describe_misfit(), self.describe_sampler()]
        return [self.parameters, self.gains, *sentences, *map(Caution, self.warnings), *self.notes]


def chain_doubts(diagnostics: Diagnostics, target_ess: float, divergences: int) -> Iterator[str]:
    """Say why the draws may not be the posterior."""
    if not diagnostics.meet(target_ess, MAX_R_HAT):
        yield (
            f"The chains did not converge: R-hat reaches {diagnostics.r_hat.max():.3f} (wanted "
            f"{MAX_R_HAT} or less) and ESS falls to {diagnostics.least_ess:.0f} (wanted "
            f"{target_ess:.0f}). Do not trust these numbers; use the default sampler, with more "
            "draws or a larger max_effort (--max-effort) if its budget ran out."
        )
    if divergences:
        yield (
            f"NUTS had {counted(divergences, 'divergence')}, so it may have missed part of the "
            "posterior; compare with the tempered sampler."
        )
