"""What a joint map found, and what to be careful of."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from pymc_hapke.kinds.batch.checks import OF_SURFACES, Wording
from pymc_hapke.kinds.batch.layout import Status, batch_specification
from pymc_hapke.kinds.batch.summary import BatchSummary
from pymc_hapke.models.errors.gain import straying_gains
from pymc_hapke.support.display import Part
from pymc_hapke.support.text import counted

_FALSE_ALARM = 0.01  # The chance that a map whose shared parameters are all uniform is warned of.
_MANY_MIXED = 0.3  # More cells than the borders of a few terrains take.


def _table(result: xr.Dataset, prefix: str, columns: tuple[str, ...]) -> pd.DataFrame | None:
    named = {kind: result[f"{prefix}_{kind}"] for kind in columns if f"{prefix}_{kind}" in result}
    return xr.Dataset(named).to_dataframe()[list(named)] if "mean" in named else None


def _wrongly_shared(result: xr.Dataset) -> Iterator[str]:
    scores = abs(result["shared_contrast"]).transpose("shared", ..., "halves")
    limit = -ndtri(_FALSE_ALARM / 2 / max(int(scores.count()), 1))
    largest = scores.fillna(0).values.reshape(len(scores), -1)
    if largest.size and largest.max() > limit:
        worst, split = np.unravel_index(largest.argmax(), largest.shape)
        names, halves = scores["shared"].values, scores["halves"].values
        others = [name for name in names[largest.max(axis=1) > limit] if name != names[worst]]
        also = f" That may be why {', '.join(others)} seem to differ too." if others else ""
        yield (
            f"{names[worst]} is shared, but differs between {halves[split % len(halves)]} by "
            f"{largest.max():.1f} standard errors, so the error bars are too narrow.{also} Take it "
            "out of shared (--shared)."
        )


def _tilted(result: xr.Dataset) -> Iterator[str]:
    if "tilted" in result and result["tilted"].any():
        yield (
            "The cells do not follow one population, which would have dragged the shared values "
            "and gains. So those are centred on what the cells' own rows say, and their error bars "
            "may be half as wide as they should be. The body may have distinct terrains: see "
            "fit_classes (separability --cell)."
        )


def _pulled_gains(result: xr.Dataset, gains: pd.DataFrame | None) -> Iterator[str]:
    """Say where the flat priors of many albedos, which all favour a low gain, add up."""
    settings, albedo = (
        json.loads(result.attrs["settings"]),
        batch_specification(result).law.names[0],
    )
    is_tied = albedo in (*settings["shared"], *settings["population"], *settings["fixed"])
    cells = int((result["status"] != Status.NO_DATA).sum())
    if gains is not None and not is_tied and cells * gains["sd"].min() > 1:
        yield (
            f"{albedo} has its own prior in each of {cells:,} cells, and together those pull the "
            f"gains down and {albedo} up. Put it in the population (--population)."
        )


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class JointMapSummary(BatchSummary):
    """The outcome of `summarize` for a joint map.

    Attributes
    ----------
    shared
        A row for each value that holds for the whole body, such as `b`, `w_level` and `w_spread`.
    """

    shared: pd.DataFrame | None

    @classmethod
    def of(cls, batch: xr.Dataset, words: Wording = OF_SURFACES) -> Self:
        """Judge a joint map."""
        # Mixed cells are muffled, so their chi² does not make any error bar too narrow.
        unmixed = batch.assign(p_value=batch["p_value"].where(batch["mixed"] == 0))
        apart = BatchSummary.of(unmixed, words)
        gains, notes = _table(batch, "group_gain", ("mean", "sd")), list(apart.notes)
        spread = batch_specification(batch).errors.factor_spread
        narrowing = [*_wrongly_shared(batch), *_tilted(batch), *straying_gains(gains, spread)]
        cautions = list(_pulled_gains(batch, gains))
        if mixed := int(batch["mixed"].sum()):
            is_usual = mixed < _MANY_MIXED * (batch["status"] != Status.NO_DATA).sum()
            (notes if is_usual else cautions).append(
                f"More than one surface lies in {counted(mixed, 'cell')} (see mixed), whose rows "
                "were given little weight. Smaller cells would separate the terrains."
            )
        if gains is not None and (islands := int(batch["islands"].max())) > 1:
            notes.append(
                f"The images fall into {islands} sets that do not overlap. Only the prior of the "
                "gains tells their gains from the albedo, and the error bars allow for that."
            )
        joint = replace(
            apart,
            warnings=[*apart.warnings, *narrowing, *cautions],
            notes=notes,
            too_narrow=apart.too_narrow or bool(narrowing),
            gains=gains,
        )
        columns = "mean", "sd", "q05", "q50", "q95", "r_hat", "ess"
        return cls(**vars(joint), shared=_table(batch, "shared", columns))

    def to_dict(self) -> dict[str, Any]:
        """Give plain values, as `pymc-hapke map --json` prints them."""
        tables = {"shared": self.shared, "gains": self.gains}
        records = {
            k: x if x is None else x.reset_index().to_dict("records") for k, x in tables.items()
        }
        return super().to_dict() | records

    def shown(self) -> list[Part]:
        """Put the shared values first."""
        return [self.shared, *super().shown()]
