"""The posterior of a whole spectrum."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.corrector import (
    CORRECTING_DRAWS,
    Corrector,
    by_parameter,
    central_surface,
)
from pymc_hapke.inference.groups import group, has_constant
from pymc_hapke.inference.marginals import Marginal
from pymc_hapke.inference.posterior import Posterior
from pymc_hapke.inference.summary import USABLE_ESS
from pymc_hapke.kinds.spectrum.alone import fit_bands_alone
from pymc_hapke.kinds.spectrum.fitted import FittedSpectrum
from pymc_hapke.kinds.spectrum.summary import SpectrumSummary
from pymc_hapke.models.specification import Specification


class SpectrumPosterior(Posterior):
    """The result of `fit_spectrum`, or of any sampler on `build_spectral_model`."""

    noun = "a spectrum"
    summary: SpectrumSummary

    @classmethod
    def recognises(cls, result: InferenceResult) -> bool:
        """Tell a result that gives each measurement a band."""
        return has_constant(result, "band_index") and has_constant(result, "prior_bounds")

    @cached_property
    def fitted(self) -> FittedSpectrum:
        """The same with its model."""
        return FittedSpectrum.of(self.result)

    @cached_property
    def specification(self) -> Specification:
        """The law, the priors and the errors."""
        return self.fitted.model.specification

    @cached_property
    def marginals(self) -> list[Marginal]:
        """The parameters that the bands share."""
        model, draws = self.fitted.model, self.fitted.posterior
        if not model.shared:
            self.refuse("shared parameter; draw the others with ph.plot_spectra")
        return [Marginal.of(model.specification, n, draws[n].values) for n in model.shared]

    def settings(self) -> dict[str, Any]:
        """Add each parameter's role."""
        return self.fitted.model.settings()

    def summarize(self) -> SpectrumSummary:
        """Judge the directions, and every band."""
        result, target_ess = self.result, self.draws.attrs.get("target_ess", USABLE_ESS)
        stats = group(result, "sample_stats") if hasattr(result, "sample_stats") else xr.Dataset()
        return SpectrumSummary.of(self.fitted, stats, target_ess)

    def table(self) -> pd.DataFrame:
        """Give a row for each band."""
        return self.summary.bands.reset_index().assign(**self.held)

    def common_errors(self) -> xr.DataArray:
        """Add the drift to the gains."""
        return (super().common_errors() ** 2 + self.fitted.drift() ** 2) ** 0.5

    def observations(self) -> xr.Dataset:
        """Give the reflectances that were fitted."""
        return self.fitted.observations()

    def corrector(self) -> Corrector:
        """Give each band's central draw, and some others."""
        law, spectrum = self.specification.law, self.fitted.model.spectrum
        by_band = self.fitted.surfaces(CORRECTING_DRAWS).swapaxes(0, 1).copy()
        central = np.array(
            [central_surface(law, own, spectrum.directions.angles) for own in by_band]
        )
        bands = {spectrum.dim: spectrum.bands}
        return Corrector(
            by_parameter(law, central, spectrum.dim).assign_coords(bands),
            by_parameter(law, by_band, (spectrum.dim, "draw")).assign_coords(bands),
            self.fitted.drift().mean().item(),
        )

    def draw_fit(self, ax: Any = None) -> Any:
        """Draw the data and the fit against wavelength, in a few directions."""
        from pymc_hapke.kinds.spectrum.figures import draw_spectra

        return draw_spectra(self.fitted, ax)

    def draw_residuals(self, ax: Any = None) -> Any:
        """Draw the residuals as an image."""
        from pymc_hapke.kinds.spectrum.figures import draw_residual_image

        return draw_residual_image(self.fitted, ax)

    def draw_spectra(self, ax: Any = None, beside: xr.Dataset | None = None) -> Any:
        """Draw the parameters against wavelength."""
        from pymc_hapke.kinds.spectrum.figures import draw_parameters

        return draw_parameters(self.fitted, beside, ax)

    def draw_overview(self) -> Any:
        """Draw the parameters beside some bands fitted alone."""
        return self.draw_spectra(beside=fit_bands_alone(self.fitted))

    def sections(self) -> Iterator[str]:
        """Yield the parameters of the bands, and any gains."""
        from pymc_hapke.plots import html
        from pymc_hapke.plots.errors import draw_gains

        summary, ranges = self.summary, self.summary.ranges()
        yield html.tag("h2", "Along the bands")
        yield html.image(self.draw_overview(), "The parameters, beside bands fitted alone")
        rows = (
            [name, role, *(f"{x:.3g}" for x in rest)] for name, role, *rest in ranges.itertuples()
        )
        yield html.table(["parameter", *ranges.columns], rows)
        yield html.tag("p", summary.describe_chains())
        if summary.gains is not None:
            yield html.image(draw_gains(summary.gains), "The gain of each group")
