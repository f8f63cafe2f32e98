"""The posteriors of a batch's bands or pixels."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.inference.corrector import Corrector, correcting_draws
from pymc_hapke.inference.marginals import Marginal
from pymc_hapke.inference.posterior import Posterior
from pymc_hapke.inference.storage import without_multi_index
from pymc_hapke.kinds.batch.layout import (
    Status,
    batch_specification,
    best_surfaces,
    is_sound,
    pixel_fits,
)
from pymc_hapke.kinds.batch.summary import BatchSummary
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.parameters import MISFIT
from pymc_hapke.support.errors import InputError, warn

_MOST_FIGURES = 4  # In a report, which should stay small enough to send.


class BatchPosterior(Posterior):
    """The result of `fit_batch`."""

    noun = "a batch of bands or pixels"
    summary: BatchSummary

    @cached_property
    def specification(self) -> Specification:
        """What all fits assume."""
        return batch_specification(self.result)

    @cached_property
    def draws(self) -> xr.Dataset:
        """The draws that were kept."""
        if "draw" not in self.result.dims:
            raise InputError(
                "This batch kept no draws; fit it with keep_draws=100 (--keep-draws 100)."
            )
        return self.result[list(self.specification.bounds)]

    @cached_property
    def marginals(self) -> list[Marginal]:
        """Nothing: no quantity belongs to all fits."""
        self.refuse("single posterior; fit one band with ph.fit")

    def summarize(self) -> BatchSummary:
        """Judge the fits together."""
        return BatchSummary.of(self.result)

    def table(self) -> pd.DataFrame:
        """Give a row for each band or pixel."""
        extra = [dim for dim in self.result.dims if dim not in self.result["status"].dims]
        summaries = without_multi_index(self.result).drop_dims(extra)
        if summaries.dims:
            table = summaries.to_dataframe().reset_index()
        else:
            table = summaries.expand_dims("row").to_dataframe()
        table["status"] = [Status(code).name.lower() for code in table["status"]]
        return table.assign(**self.held)

    def surfaces(self) -> xr.DataArray:
        """Give the kept draws' surfaces, and warn of those that did not converge."""
        surfaces = super().surfaces()
        if doubtful := int((self.result["status"] == Status.NOT_CONVERGED).sum()):
            warn(f"{doubtful:,} of the batch's fits did not converge; see its status.")
        return surfaces

    def fits_with_misfit(self) -> xr.DataArray:
        """Give each fit, where the batch kept what a misfit is drawn from."""
        return pixel_fits(self.result) if "measurements" in self.result else xr.DataArray(None)

    def corrector(self) -> Corrector:
        """Give the best surfaces of the sound fits, and any draws."""
        batch, specification = self.result, self.specification
        central = best_surfaces(batch).where(is_sound(batch)).to_dataset("parameter")
        draws = None
        if "draw" in batch.dims:
            count = correcting_draws(batch["status"].size)
            some = np.unique(np.linspace(0, batch.sizes["draw"] - 1, count).astype(int))
            draws = batch[specification.free].isel(draw=some).assign(specification.fixed)
        stated = specification.errors.stated_sizes.get(MISFIT.name, 0.0)
        misfit = float(batch["misfit_q50"].median()) if "misfit_q50" in batch else stated
        return Corrector(central, draws, misfit)

    def draw_spectra(self, ax: Any = None, beside: xr.Dataset | None = None) -> Any:
        """Draw the parameters along the only dimension."""
        from pymc_hapke.kinds.batch.figures import draw_spectra

        if beside is not None:
            raise InputError("beside is for the result of ph.fit_spectrum; leave it out.")
        return draw_spectra(self.result, ax)

    def draw_overview(self) -> Any:
        """Draw spectra or maps."""
        from pymc_hapke.kinds.batch.figures import draw_maps

        return self.draw_spectra() if self.result["status"].ndim == 1 else draw_maps(self.result)

    @property
    def drawn_dims(self) -> Sequence[Any]:
        """The dimensions that one figure shows."""
        return self.result["status"].dims[-2:]

    def _figures(self) -> Iterator[str]:
        """Draw maps or spectra, for a few entries of any further dimensions."""
        from pymc_hapke.plots import html

        others = [dim for dim in self.result["status"].dims if dim not in self.drawn_dims]
        places = list(np.ndindex(*(self.result.sizes[dim] for dim in others)))
        shown = np.unique(np.linspace(0, len(places) - 1, _MOST_FIGURES).astype(int))
        if len(shown) < len(places):
            yield html.tag("p", f"These are {len(shown)} of the {len(places):,} maps.")
        for position in shown if self.drawn_dims else ():
            part = self.result.isel(dict(zip(others, places[position], strict=True)))
            if others:
                yield html.tag("h3", ", ".join(f"{dim} {part[dim].values}" for dim in others))
            yield html.image(type(self)(part).draw_overview(), "The parameters of each fit")

    def sections(self) -> Iterator[str]:
        """Yield the parameters over all fits, and their diagnostics."""
        from pymc_hapke.kinds.batch.figures import draw_diagnostics
        from pymc_hapke.plots import html

        summary, parameters = self.summary, self.specification.parameters
        yield html.tag("p", summary.describe_best_fit())
        if summary.parameters.empty:
            return
        yield html.tag("h2", "Parameters")
        rows = [[name, p.meaning, *summary.formatted(name)] for name, p in parameters.items()]
        stated = self.held | self.specification.errors.stated_sizes
        rows += [[name, "fixed", "", f"{value:g}", "", ""] for name, value in stated.items()]
        yield html.table(["parameter", "meaning", *summary.parameters.columns], rows)
        yield from self._figures()
        yield html.tag("h2", "Fit and convergence")
        yield html.image(draw_diagnostics(self.result), "Histograms of the fits' diagnostics")
