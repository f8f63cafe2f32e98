"""The posteriors of a map's cells."""

from collections.abc import Sequence
from typing import Any

from pymc_hapke.io.images.map_files import map_dims
from pymc_hapke.kinds.batch.posterior import BatchPosterior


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
