"""The posteriors of a map's cells, and of a body's terrains."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.corrector import Corrector
from pymc_hapke.inference.groups import SAMPLE_DIMS, group, has_constant
from pymc_hapke.inference.marginals import Marginal
from pymc_hapke.inference.posterior import Posterior
from pymc_hapke.io.images.map_files import map_dims
from pymc_hapke.kinds.batch.posterior import BatchPosterior
from pymc_hapke.kinds.map.summary import JointMapSummary


class MapPosterior(BatchPosterior):
    """The result of `fit_map`."""

    noun = "a map"

    @property
    def drawn_dims(self) -> Sequence[Any]:
        """Latitude and longitude, or y and x."""
        return map_dims(self.result) or ()

    def draw_overview(self) -> Any:
        """Draw the maps."""
        from pymc_hapke.kinds.map.figures import plot_map

        return plot_map(self.result)


class JointMapPosterior(MapPosterior):
    """The result of `fit_map` with `shared`."""

    noun = "a joint map"
    summary: JointMapSummary

    def summarize(self) -> JointMapSummary:
        """Judge the cells, and what they share."""
        return JointMapSummary.of(self.result)

    @cached_property
    def _gains(self) -> xr.Dataset | None:
        if "group_gain_mean" not in self.result:
            return None
        return xr.Dataset({kind: self.result[f"group_gain_{kind}"] for kind in ("mean", "sd")})

    def corrector(self) -> Corrector:
        """Add the gains."""
        return super().corrector()._replace(gains=self._gains)

    def calibrated(self, obs: xr.Dataset) -> xr.Dataset:
        """Divide the rows of each fitted group by its gain."""
        if self._gains is None or "group" not in obs.coords:
            return obs
        known = self._gains["mean"].reindex(group=pd.unique(obs["group"].values.ravel()))
        gains = known.fillna(1).sel(group=obs["group"].variable).variable
        return obs.assign(reflectance=obs["reflectance"] / gains, sigma=obs["sigma"] / gains)

    def common_errors(self) -> xr.DataArray:
        """Give the uncertainty of the gains."""
        return xr.DataArray(0.0) if self._gains is None else self._gains["sd"].mean("group")

    def sections(self) -> Iterator[str]:
        """Yield what the cells share, and then the cells."""
        from pymc_hapke.plots import html
        from pymc_hapke.plots.errors import draw_gains

        if (shared := self.summary.shared) is not None:
            yield html.tag("h2", "For the whole body")
            yield html.table(["", *shared.columns], shared.map("{:.4g}".format).itertuples())
        if (gains := self.summary.gains) is not None:
            yield html.image(draw_gains(gains), "The gain of each group")
        yield from super().sections()


class TerrainPosterior(Posterior):
    """The result of `fit_classes` with `cell`."""

    noun = "a body's terrains"

    @classmethod
    def recognises(cls, result: InferenceResult) -> bool:
        """Tell a result that counts its terrains."""
        return has_constant(result, "terrains")

    @cached_property
    def marginals(self) -> list[Marginal]:
        """Each terrain's parameters and weight, then the sizes of the shared errors."""
        specification, draws = self.specification, self.draws.transpose(*SAMPLE_DIMS, ...)
        found = [
            Marginal.of(specification, name, draws[name].values[..., k]).of_part(k)
            for k in range(draws.sizes["class"])
            for name in specification.free
        ]
        if draws.sizes["class"] > 1:
            found += Marginal.each_of(draws["weight"])
        sizes = [p.name for p in specification.errors.parameters if p.name in draws]
        return found + [Marginal.of(specification, name, draws[name].values) for name in sizes]

    def draw_fit(self, ax: Any = None) -> Any:
        """Draw the map of the terrains."""
        from pymc_hapke.kinds.map.figures import plot_map

        return plot_map(group(self.result, "terrain_map"), ax=ax)
