"""Co-registered images as a batch: a fit for each pixel, with a direction from each image."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from pymc_hapke.data.conditions import RowFilter
from pymc_hapke.io.images.backplanes import PixelAngles, check_same_grid
from pymc_hapke.io.images.lazy import by_lines, lazy_variable
from pymc_hapke.io.images.pixels import Calibrated, passing_pixels
from pymc_hapke.io.refusals import blaming

_ANGLES = (*PixelAngles._fields, "azimuth")


def stacked(
    sources: Sequence[Calibrated], where: RowFilter, band_sizes: dict[str, int]
) -> tuple[xr.Variable, dict[str, xr.Variable]]:
    """Give REFF on (band, y, x, obs) and its coordinates, all to be read where they are used."""
    rasters = [
        replace(x.scene.raster, georeference=x.scene.backplanes.georeference) for x in sources
    ]
    # An image without georeferencing would agree with any two.
    first = next((raster for raster in rasters if raster.georeference), rasters[0])
    for raster in rasters:
        with blaming(raster.path):
            check_same_grid(first, raster)
    sizes = dict(zip(("y", "x", "obs"), (*first.size, len(sources)), strict=True))

    def angle(name: str, source: Calibrated, lines: slice) -> np.ndarray:
        backplanes = source.scene.backplanes
        angles = backplanes.angles(lines)
        return np.where(angles.usable & backplanes.is_lit(lines), getattr(angles, name), np.nan)

    def reff(positions: np.ndarray, source: Calibrated, lines: slice) -> np.ndarray:
        angles = source.scene.backplanes.angles(lines)
        values = source.reff(positions.tolist(), lines, angles)
        passing = passing_pixels(source.scene.backplanes, where, lines, angles)
        return np.where(passing, values, np.nan)

    def of_images(read: partial, bands: int, *index: np.ndarray) -> np.ndarray:
        lines, samples, images = index
        strips = first.strips(bands)
        layers = [by_lines(partial(read, sources[k]), lines, samples, strips) for k in images]
        return np.stack(layers, axis=-1)

    values = lazy_variable(
        band_sizes | sizes,
        lambda bands, *index: of_images(partial(reff, bands), len(bands), *index),
    )
    coords = {
        name: lazy_variable(sizes, partial(of_images, partial(angle, name), 1), units="degree")
        for name in _ANGLES
    }
    coords |= {dim: xr.Variable(dim, np.arange(sizes[dim])) for dim in "yx"}
    return values, coords | (first.georeference.coordinate() if first.georeference else {})
