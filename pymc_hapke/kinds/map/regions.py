"""Means over regions of a joint map, whose draws give them their error bars."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.inference.summary import statistics
from pymc_hapke.io.images.map_files import map_dims
from pymc_hapke.kinds.batch.layout import Status, batch_specification
from pymc_hapke.support.errors import InputError, warn

Region = xr.DataArray | Mapping[str, tuple[float, float]] | None


def _inside(result: xr.Dataset, region: Region, dims: tuple[str, str]) -> xr.DataArray:
    inside = result["status"] != Status.NO_DATA
    if (
        isinstance(region, xr.DataArray)
        and region.dtype == bool
        and {*region.dims} <= {*inside.dims}
    ):
        return inside & region.reindex_like(inside, fill_value=False)
    ranges = {} if region is None else region
    if not (
        isinstance(ranges, Mapping)
        and all(x in dims and np.shape(ranges[x]) == (2,) for x in ranges)
    ):
        raise InputError(
            f"A region is a boolean DataArray on {' and '.join(dims)}, or their ranges, as in "
            f'{{"{dims[0]}": (0, 30)}}.'
        )
    for dim, (first, last) in ranges.items():
        beyond, width = result[dim] - first, last - first
        if dim == "longitude" and width < 360:  # Eastwards from the first, in either convention.
            beyond, width = beyond % 360, width % 360
        inside = inside & (beyond >= 0) & (beyond <= width)
    return inside


def _draws_of_mean(result: xr.Dataset, region: Region) -> xr.DataArray:
    dims = map_dims(result) if isinstance(result, xr.Dataset) else None
    if dims is None or "shared" not in result.coords or "draw" not in result.dims:
        raise InputError(
            "Only the draws of a joint map give a region's error bars; fit it with shared= "
            "(--shared), and keep draws."
        )
    inside = _inside(result, region, dims)
    if not inside.any(dims).all():
        raise InputError("No cell with data has its centre in the region; check its limits.")
    if doubtful := int((inside & (result["status"] == Status.NOT_CONVERGED)).sum()):
        warn(f"{doubtful:,} of the region's cells did not converge; see the map's status.")
    areas = inside * (np.cos(np.radians(result["latitude"])) if "latitude" in dims else 1.0)
    draws = result[batch_specification(result).free].to_dataarray("parameter").astype(float)
    return (draws * areas).sum(dims) / areas.sum(dims)


def _table(draws: xr.DataArray) -> pd.DataFrame:
    if not draws.size:
        raise InputError("Every parameter is shared, so no regions differ; share fewer.")
    draws = draws.transpose(..., "parameter", "draw")
    index = draws.isel(draw=0).to_series().index
    return pd.DataFrame(statistics(draws.values.reshape(len(index), -1)), index)


def region_mean(result: xr.Dataset, region: Region = None) -> pd.DataFrame:
    """Give the mean of each parameter over a region of a joint map, with its uncertainty.

    Parameters
    ----------
    result
        Of `fit_map` with `shared`.
    region
        Ranges such as `{"latitude": (0, 30), "longitude": (340, 20)}`, which take the cells whose
        centres lie in them, or a boolean DataArray on the map's grid. By default the whole map.

    Returns
    -------
    pandas.DataFrame
        The `mean`, `sd`, `q05`, `q50` and `q95` of the mean over the cells that have data, each
        weighted by its area.
    """
    return _table(_draws_of_mean(result, region))


def region_difference(result: xr.Dataset, first: Region, second: Region) -> pd.DataFrame:
    """Give the `region_mean` of the first region less that of the second, with its uncertainty.

    What the two have in common, such as the error of the gains' level, cancels. The shared
    parameters are left out.
    """
    difference = _draws_of_mean(result, first) - _draws_of_mean(result, second)
    return _table(difference.drop_sel(parameter=result["shared"].values, errors="ignore"))
