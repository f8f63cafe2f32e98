"""From a column as it is stored to its values: fills are blanked first, and then it is scaled."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.photometry.packing import HUGE, INTEGER_FILLS, SMALL_FILLS, is_among, is_large_fill

_FRACTIONAL_FILLS = [fill for fill in SMALL_FILLS if fill % 1]


def together(**scalars: xr.DataArray) -> list[Any]:
    """Compute some numbers at once, since each is a pass over all of a lazy file."""
    computed = xr.Dataset({name: scalar.variable for name, scalar in scalars.items()}).compute()
    return [computed[name].item() for name in scalars]


def extent(values: xr.DataArray) -> list[float]:
    """Give the least and the greatest value, counting 0 among them."""
    if not values.chunks:
        stored = values.values
        return [extreme.reduce(stored, axis=None, initial=0) for extreme in (np.fmin, np.fmax)]
    known = values.fillna(0)
    low, high = together(low=known.min(), high=known.max())
    return [min(low, 0), max(high, 0)]


def without(values: xr.DataArray, fills: Sequence[float]) -> xr.DataArray:
    """Blank some fill values."""
    return values.where(~is_among(values, fills)) if fills else values


def scaled(values: xr.DataArray, scale: float) -> xr.DataArray:
    """Multiply a column by a factor, without the fill values that would then pass for data."""
    values = without(
        values.where(abs(values) < HUGE / min(scale * 100, 1)), [*INTEGER_FILLS, *_FRACTIONAL_FILLS]
    )
    divisor = round(1 / scale, 6)
    # Dividing by 100 gives the number that the decimals spell, and multiplying by 0.01 may not.
    return values / divisor if divisor >= 1 and divisor.is_integer() else values * scale


def largest_if_mostly_beyond(values: xr.DataArray, limit: float) -> float | None:
    """Give the largest value, if most lie beyond a limit without being fill values."""
    size = abs(values).where(~is_large_fill(values) & ~is_among(values, SMALL_FILLS), 0).fillna(0)
    beyond, within, least, most = together(
        beyond=(size > limit).sum(),
        within=((size > 0) & (size <= limit)).sum(),
        least=size.where(size > limit, math.inf).min(),
        most=size.max(),
    )
    # One large number among real ones, however frequent, is a fill value that we don't know.
    return most if beyond > within and (least < most or not within) else None


def scaling_remedy(role: str, factor: float) -> str:
    """Name the option that undoes a factor."""
    return (
        f"if it was multiplied by {factor:,.0f}, undo that with scales= "
        f"(--scale {role}={1 / factor:g})"
    )
