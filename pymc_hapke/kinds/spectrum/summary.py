"""What a fit of a spectrum found, and what to be careful of."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.inference.marginals import labels_of
from pymc_hapke.inference.summary import QUANTILES, FitSummary, chain_doubts, statistics
from pymc_hapke.kinds.spectrum.findings import spectral_findings
from pymc_hapke.kinds.spectrum.fitted import FittedSpectrum
from pymc_hapke.models.parts.ties import level_of
from pymc_hapke.support.display import Caution, Part
from pymc_hapke.support.text import counted

_STATISTICS = ("mean", "sd", *QUANTILES)


def _band_table(fitted: FittedSpectrum, rows: dict[str, pd.DataFrame]) -> pd.DataFrame:
    model, spectrum = fitted.model, fitted.model.spectrum
    own = {name: rows[name] for name in model.specification.bounds if name in rows}

    def each_band(values: Any) -> np.ndarray:
        return np.broadcast_to(values, len(spectrum))

    columns = {
        f"{name}_{kind}": each_band(table[kind])
        for name, table in own.items()
        for kind in _STATISTICS
    }
    r_hat = np.max([each_band(table["r_hat"]) for table in own.values()], axis=0)
    ess = np.min([each_band(t[kind]) for t in own.values() for kind in ("ess_bulk", "ess_tail")], 0)
    counts = spectrum.present.sum(axis=1)
    index = pd.Index(spectrum.bands.values, name=spectrum.dim)
    return pd.DataFrame(columns | {"r_hat": r_hat, "ess": ess, "n_observations": counts}, index)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SpectrumSummary(FitSummary):
    """The outcome of `summarize` for a spectrum. It has no best fit and no chi².

    Its `parameters` have a row for every element of every variable, such as `theta` and `w[700.0]`.
    Its `outliers` are directions that lie far from the fit in most bands.

    Attributes
    ----------
    bands
        A row for each band, with columns as in a batch: `w_mean`, `w_sd`, `w_q05`, `w_q50`, `w_q95`
        and so on, then the band's worst `r_hat` and `ess`, and its `n_observations`.
    scalars
        The names of the variables that have one value for the spectrum.
    """

    bands: pd.DataFrame
    scalars: list[str]
    fitted: FittedSpectrum = field(repr=False)

    @classmethod
    def of(cls, fitted: FittedSpectrum, sample_stats: xr.Dataset, target_ess: float) -> Self:
        """Judge a fit."""
        found = spectral_findings(fitted)
        divergences = int(sample_stats["diverging"].sum()) if "diverging" in sample_stats else 0
        found.doubts += chain_doubts(fitted.diagnostics, target_ess, divergences)
        labels = {str(array.name): labels_of(array) for array in fitted.variables}
        table = pd.concat(fitted.each(lambda draws: pd.DataFrame(statistics(draws))))
        table.index = pd.Index(np.concatenate(list(labels.values())), name="parameter")
        table = table.assign(best=math.nan, **fitted.diagnostics._asdict())
        ends = np.cumsum([len(own) for own in labels.values()])
        rows = {
            name: table.iloc[end - len(own) : end]
            for (name, own), end in zip(labels.items(), ends, strict=True)
        }
        levels = set(map(level_of, fitted.model.smooth))
        return cls(
            parameters=table,
            chi2=math.nan,
            dof=0,
            p_value=math.nan,
            n_observations=int(fitted.model.spectrum.present.sum()),
            converged=not found.doubts,
            unconstrained=found.unconstrained,
            outliers=found.outliers,
            warnings=[*found.doubts, *found.narrowing, *found.cautions],
            notes=found.notes,
            best_fit=None,
            structure=found.structure,
            too_narrow=bool(found.narrowing),
            gains=fitted.gains,
            bands=_band_table(fitted, rows),
            scalars=[str(x.name) for x in fitted.variables if x.ndim == 2 and x.name not in levels],
            fitted=fitted,
        )

    def ranges(self) -> pd.DataFrame:
        """Give the role, the range of means and the median sd of each parameter that varies."""
        model = self.fitted.model
        rows = {
            name: {
                "role": model.role_of(name),
                "least mean": self.bands[f"{name}_mean"].min(),
                "most mean": self.bands[f"{name}_mean"].max(),
                "median sd": self.bands[f"{name}_sd"].median(),
            }
            for name in model.specification.bounds
            if name not in model.shared and f"{name}_mean" in self.bands
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def describe_best_fit(self) -> str:
        """Say how good the fit is."""
        joint, apart = self.fitted.scatter
        return (
            f"{counted(self.n_observations, 'value')} in {counted(len(self.bands), 'band')}. The "
            f"residuals are typically {100 * joint:.2g} %; bands fitted alone leave "
            f"{100 * apart:.2g} %."
        )

    def describe_chains(self) -> str:
        """Give the worst diagnostics."""
        ess = self.parameters[["ess_bulk", "ess_tail"]].to_numpy().min()
        return (
            f"Over {counted(len(self.parameters), 'variable')}, R-hat is at most "
            f"{self.parameters['r_hat'].max():.3f} and ESS at least {ess:.0f}."
        )

    def to_dict(self) -> dict[str, Any]:
        """Give plain values, as `pymc-hapke fit --json` prints them."""
        plain = {k: v for k, v in super().to_dict().items() if k not in ("fitted", "scalars")}
        return plain | {
            "parameters": self.parameters.loc[self.scalars].to_dict("index"),
            "bands": self.bands.reset_index().to_dict("records"),
        }

    def shown(self) -> list[Part]:
        """Give the scalars and the ranges in place of every element."""
        tables = [self.parameters.loc[self.scalars].drop(columns="best"), self.ranges(), self.gains]
        sentences = [self.describe_best_fit(), self.describe_chains()]
        return [*tables, *sentences, *map(Caution, self.warnings), *self.notes]
