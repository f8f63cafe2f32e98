"""Backplanes that come as a Dataset, put in the order of an image's lines and samples."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.images.raster import Raster
from pymc_hapke.support.errors import InputError, warn

_DOWN = {"y", "line", "lines", "row", "rows", "lat", "latitude", "downtrack"}
_ACROSS = {"x", "sample", "samples", "col", "column", "lon", "longitude", "crosstrack"}


def _grid(dataset: xr.Dataset) -> list[Hashable]:
    """Give the dimensions of lines and of samples, by their names where those tell."""
    dims = max((variable.dims for variable in dataset.data_vars.values()), key=len, default=())
    if len(dims) != 2:
        raise InputError("Backplanes lie on two dimensions, as ph.read_backplanes gives them.")
    first, second = (str(dim).lower() for dim in dims)
    return list(dims[::-1] if first in _ACROSS or second in _DOWN else dims)


def _positions(labels: np.ndarray, axis: int, placed: Georeference | None) -> np.ndarray | None:
    """Give the line or sample that each label stands for: a map's coordinate, or a number."""
    if labels.dtype.kind not in "iuf":
        return None
    candidates = [labels.astype(float)]
    if placed:
        left, across, _, top, _, down = placed.transform
        corner, step = (left, across) if axis else (top, down)
        candidates.insert(0, (labels - corner) / (step or 1) - 0.5)
    for positions in candidates:
        # To a hundredth of a pixel, as coordinates may be in single precision.
        run = np.round(positions.min()) + np.arange(len(labels))
        if np.allclose(np.sort(positions), run, rtol=0, atol=0.01):
            return np.round(positions).astype(int)
    return None


def rasters_of(dataset: xr.Dataset, image: Georeference | None) -> list[Raster]:
    """Wrap the variables of a Dataset, of which some may be single numbers."""
    grid, georeference, corner = _grid(dataset), Georeference.of(dataset), [0, 0]
    for axis, dim in enumerate(grid):
        if dim not in dataset.coords or not dataset.sizes[dim]:
            continue
        if (positions := _positions(dataset[dim].values, axis, georeference or image)) is None:
            warn(
                f"The backplanes' {dim} holds neither the image's coordinates nor the numbers of "
                "its pixels, so they are paired in the order in which they stand."
            )
        else:
            dataset, corner[axis] = dataset.isel({dim: np.argsort(positions)}), positions.min()
    sizes = {dim: dataset.sizes[dim] for dim in grid}
    common = Raster(
        (Path(dataset.attrs.get("source", "the backplanes")),),
        None,
        (1, *sizes.values()),  # type: ignore[arg-type]
        lambda bands, lines: np.empty(0),
        georeference=georeference and georeference.shifted(*map(int, corner)),
    )

    def wrapped(name: Any, variable: xr.Variable) -> Raster:
        def fetch(bands: Sequence[int], lines: slice) -> np.ndarray:
            part = variable.isel({grid[0]: lines}, missing_dims="ignore").compute()
            return part.set_dims(sizes | {grid[0]: lines.stop - lines.start}).values[None]

        unit = str(variable.attrs.get("units", ""))
        return replace(common, name=str(name), fetch=fetch, unit=unit)

    return [wrapped(name, x) for name, x in dataset.variables.items() if set(x.dims) <= set(grid)]
