"""Stored numbers that are not measurements: fill values, and NetCDF's packing."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

SMALL_FILLS = (-9.0, -9.9, -9.99, -99.0, -99.9, -99.99)
# No whole number of a scaled column is likely to be one of these by chance.
INTEGER_FILLS = (-999, 9999, -9999, 99999, -99999, 32767, -32767, -32768, -28672, 65535)
LARGE_FILLS = (*INTEGER_FILLS, 999, 999.9, -999.9, 999.99, -999.99, -999.25, 9999.9, -9999.9)
HUGE = 999_999  # From here lie only 1e30, -3.4e38, the ends of 32-bit integers and their kin.
ROUNDING = 1e-6  # Of single precision, in which a bound or a value may be stored.

_SCALING = ("scale_factor", "add_offset")
_DECLARED_FILLS = ("_FillValue", "missing_value")
# What NetCDF leaves in a cell that was never written. Bytes have no such value.
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_UNWRITTEN |= {"i8": -9223372036854775806, "u8": 18446744073709551614}


def is_among(values: Any, fills: Iterable[float]) -> Any:
    """Tell where an array holds one of the numbers, allowing for single precision."""
    found = values > math.inf
    for fill in fills:
        margin = 1e-7 * abs(fill) if math.isfinite(fill) else 0
        found = found | ((values >= fill - margin) & (values <= fill + margin))
    return found


def is_large_fill(values: Any) -> Any:
    """Tell -9999 and its kin."""
    return is_among(values, LARGE_FILLS) | (abs(values) >= HUGE)


def _numbers(attribute: Any) -> list[Any]:
    """Give an attribute's numbers, also where they were written as text."""
    entries = np.ravel(attribute)
    try:
        return list(entries if entries.dtype.kind in "iuf" else entries.astype(float))
    except (TypeError, ValueError):
        return []


def _is_unsigned(attrs: Mapping[Any, Any]) -> bool:
    return str(attrs.get("_Unsigned")).lower() == "true"


def _stored_fills(array: xr.DataArray) -> list[Any]:
    attrs, dtype = array.attrs, array.dtype
    fills = [fill for name in _DECLARED_FILLS for fill in _numbers(attrs.get(name, ()))]
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return [dtype.type(fill) for fill in fills if not np.isnan(fill)]
    if "_FillValue" not in attrs and dtype.str[1:] in _UNWRITTEN:
        fills.append(_UNWRITTEN[dtype.str[1:]])
        if _is_unsigned(attrs):
            fills.append(-1)
        elif not fills[:-1] and not any(_numbers(attrs.get("add_offset", 0))):
            fills += [fill for fill in INTEGER_FILLS if fill < -999 or fill == np.iinfo(dtype).max]
    whole = [int(fill) for fill in fills if float(fill).is_integer()]
    if _is_unsigned(attrs):  # Writers state the fill with either sign.
        whole += [fill - 256**dtype.itemsize for fill in whole]
    return [fill for fill in whole if np.iinfo(dtype).min <= fill <= np.iinfo(dtype).max]


def _decoded_bound(bound: Any, packing: Mapping[Any, Any]) -> float:
    """Give a bound of the stored numbers in decoded ones, or NaN if it is not a number."""
    bound = np.squeeze(bound)
    if bound.ndim or bound.dtype.kind not in "iuf":
        return math.nan
    if bound.dtype.kind == "f" and np.dtype(packing.get("dtype", float)).kind != "f":
        return float(bound)  # Its type shows that it is decoded already.
    if _is_unsigned(packing):
        bound = bound.astype(bound.dtype.str.replace("i", "u"))
    return float(bound * float(packing.get("scale_factor", 1)) + packing.get("add_offset", 0))


def _within_valid_range(array: xr.DataArray, packing: Mapping[Any, Any]) -> xr.DataArray:
    stated: Any = np.ravel(array.attrs.get("valid_range", ()))
    if len(stated) != 2:
        stated = array.attrs.get("valid_min"), array.attrs.get("valid_max")
    low, high = (_decoded_bound(bound, packing) for bound in stated)
    if packing.get("scale_factor", 1) < 0:
        low, high = high, low
    if np.isnan([low, high]).all():
        return array
    below, above = ROUNDING * (np.abs([low, high]) + abs(packing.get("add_offset", 0)))
    return array.where(~((array < low - below) | (array > high + above)))


def is_packed(array: xr.DataArray) -> bool:
    """Tell an array whose attributes declare a scaling or a fill value."""
    return any(name in array.attrs for name in (*_SCALING, *_DECLARED_FILLS))


def unpacked(
    array: xr.DataArray, fills: Iterable[float] = (), *, scaled: bool = False
) -> xr.DataArray:
    """Blank what the CF attributes call missing or invalid, and then undo the packing.

    `fills` are further stored numbers to blank. `scaled` says that the scaling was undone already.
    """
    if array.dtype.kind not in "iuf":
        return array
    scaling = {
        name: _numbers(array.attrs[name])[0]
        for name in _SCALING
        if len(_numbers(array.attrs.get(name, ()))) == 1
    }
    if array.dtype.kind == "i" and _is_unsigned(array.attrs):
        scaling["_Unsigned"] = "true"
    packing = {"dtype": array.dtype} | array.encoding | scaling
    values = xr.Variable(array.dims, array.data)
    if scaling and not scaled:
        stored = xr.Dataset({"values": (array.dims, array.data, scaling)})
        values = xr.decode_cf(stored)["values"].variable
    if missing := [*_stored_fills(array), *(fills if scaling else ())]:
        values = values.where(~array.isin(missing).variable)
    spent = (*_SCALING, *_DECLARED_FILLS, "_Unsigned")
    decoded = array.copy(deep=False, data=values.data)
    decoded.attrs = {name: value for name, value in array.attrs.items() if name not in spent}
    return _within_valid_range(decoded, packing).assign_attrs(decoded.attrs)
