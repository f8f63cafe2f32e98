"""What the fits of a batch found, taken together."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.inference.findings import Findings
from pymc_hapke.inference.marginals import (
    is_like_prior,
    movable_bounds,
    presses,
    pressing_note,
    unconstrained_note,
)
from pymc_hapke.inference.summary import QUANTILES, FitSummary
from pymc_hapke.kinds.batch import checks
from pymc_hapke.kinds.batch.layout import Status, batch_specification, is_sound
from pymc_hapke.models.specification import Specification
from pymc_hapke.support.text import counted

_MIXED = 0.01  # The p-value below which a fit counts as more than one surface.
_COLUMNS = ["5 % of means", "median", "95 %", "median sd"]


def _against_priors(batch: xr.Dataset, specification: Specification) -> Findings:
    """Apply the rules for priors to each sound fit, and name what holds in most."""
    found, sound, levels = Findings(), is_sound(batch).values, list(QUANTILES.values())
    for name in specification.bounds if sound.any() else ():
        mean, sd, *quantiles = (
            batch[f"{name}_{x}"].values[sound] for x in ("mean", "sd", *QUANTILES)
        )
        places = specification.prior_mass_below(name, np.transpose(quantiles))
        if (is_flat := is_like_prior(places, levels)).mean() > 0.5:
            found.unconstrained.append(name)
        for bound in movable_bounds(specification, name):
            if (pressed := presses(bound, mean, sd, places[:, 1]) & ~is_flat).mean() > 0.25:
                where = f" in {counted(int(pressed.sum()), 'fit')}"
                found.notes.append(pressing_note(name, bound, where))
    if found.unconstrained:
        found.notes.insert(0, f"In most fits: {unconstrained_note(found.unconstrained)}")
    return found


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BatchSummary(FitSummary):
    """The outcome of `summarize` for a batch or a map. `export_table` gives each fit.

    Its `parameters` describe the fits that converged: the 5, 50 and 95 % quantiles of their means,
    and their median sd. It has `converged` if every fit with data has.

    Attributes
    ----------
    status
        How many fits have each `Status`.
    """

    status: dict[str, int]

    @classmethod
    def of(cls, batch: xr.Dataset, words: checks.Wording = checks.OF_SURFACES) -> Self:
        """Judge a batch."""
        specification, sound = batch_specification(batch), is_sound(batch).values
        ranges = {}
        for name in specification.bounds if sound.any() else ():
            means, spreads = (batch[f"{name}_{kind}"].values[sound] for kind in ("mean", "sd"))
            ranges[name] = [*np.quantile(means, list(QUANTILES.values())), np.median(spreads)]
        status, p_values = batch["status"].values, batch["p_value"].values
        narrowing = list(checks.narrowing(batch, words))
        found = _against_priors(batch, specification)
        if tested := int(np.isfinite(p_values).sum()):
            found.notes.append(
                f"{words.model} does not explain the data of {(p_values < _MIXED).sum():,} of "
                f"{tested:,} fits (p < {_MIXED}); chance gives about {_MIXED * tested:,.0f}."
            )
        elif "mixed" in batch and sound.any():
            found.notes.append(
                f"The evidence finds more than one surface in {int(batch['mixed'].sum()):,} of "
                f"{counted(int(sound.sum()), 'fit')}; see mixed."
            )
        table = pd.DataFrame.from_dict(ranges, orient="index", columns=_COLUMNS)
        return cls(
            parameters=table.rename_axis("parameter"),
            chi2=math.nan,
            dof=0,
            p_value=math.nan,
            n_observations=int(batch["n_observations"].sum()),
            converged=bool(sound.any() and (sound | (status == Status.NO_DATA)).all()),
            unconstrained=found.unconstrained,
            outliers=[],
            warnings=[*checks.failures(batch, words), *narrowing],
            notes=[*found.notes, *specification.errors.notes()],
            best_fit=None,
            too_narrow=bool(narrowing),
            status={x.name.lower(): n for x in Status if (n := int((status == x).sum()))},
        )

    def formatted(self, name: str) -> list[str]:
        """Write a parameter's row."""
        return [f"{value:.3g}" for value in self.parameters.loc[name]]

    def describe_best_fit(self) -> str:
        """Count the fits of each status."""
        tally = (f"{count:,} {name.replace('_', ' ')}" for name, count in self.status.items())
        return f"Status: {', '.join(tally)}."

    def headline(self) -> str:
        """Say in a sentence how far the fits can be trusted."""
        sound = self.status.get("ok", 0) + self.status.get("few_directions", 0)
        with_data = sum(self.status.values()) - self.status.get("no_data", 0)
        opening = "Every fit" if self.converged else f"{sound:,} of {with_data:,} fits"
        ending = ", but many do not explain their data" if self.too_narrow else ""
        return f"{opening} converged{ending}."
