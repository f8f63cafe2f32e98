"""Where the numbers of a PDS3 IMAGE or QUBE lie in its file.

GDAL misreads suffixes, interleaved samples and several types, and pdr can only load whole arrays.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.images.arrays import Array
from pymc_hapke.io.images.raster import is_stated, items, number, texts
from pymc_hapke.support.errors import InputError

_AXES = ("BAND", "LINE", "SAMPLE")
# The axes of each BAND_STORAGE_TYPE, the fastest first.
_STORAGE = {
    "BAND_SEQUENTIAL": ("SAMPLE", "LINE", "BAND"),
    "LINE_INTERLEAVED": ("SAMPLE", "BAND", "LINE"),
    "SAMPLE_INTERLEAVED": ("BAND", "SAMPLE", "LINE"),
}
_SHORT_STORAGE = dict(zip(("BSQ", "BIL", "BIP"), _STORAGE, strict=True))
_SUFFIX_BYTES = 4  # What a QUBE gives each item of a suffix, unless it says otherwise.
Block = Mapping[str, Any]


def word(block: Block, key: str) -> str:
    """Give an entry as the standard spells its names."""
    return " ".join(texts(block.get(key))).strip("'").upper().replace(" ", "_")


def _refusal(block: Block, key: str) -> InputError:
    if key not in block:
        return InputError(f"its label gives no {key}; mend the label.")
    return InputError(
        f"its label's {key} = {word(block, key)[:60]} cannot be read; mend the label, or convert "
        "the image with its mission's tools."
    )


def _counts(block: Block, key: str, size: int, absent: int | None = None) -> list[int]:
    if absent is not None and not is_stated(block.get(key)):
        return [absent] * size
    numbers = [number(x) for x in items(block.get(key))]
    counts = [int(x) for x in numbers if x is not None and 0 <= x < 2**63 and x.is_integer()]
    if not len(counts) == len(numbers) == size:
        raise _refusal(block, key)
    return counts


def count(block: Block, key: str, absent: int | None = None) -> int:
    """Give a whole number that is not negative, or refuse the label."""
    return _counts(block, key, 1, absent)[0]


def _dtype(block: Block, key: str, size: float) -> np.dtype:
    from pdr.datatypes import sample_types

    name = word(block, key)
    if size == 1 and name == "LSB_INTEGER":  # So LROC's labels call their unsigned bytes.
        return np.dtype("u1")
    try:
        dtype = np.dtype(sample_types(name, int(size), for_numpy=True))
    except (KeyError, TypeError, ValueError, OverflowError, NotImplementedError):
        raise _refusal(block, key) from None
    if dtype.kind not in "iuf" or name == "IBM_REAL":
        raise _refusal(block, key)
    if dtype.itemsize != size:
        raise InputError(f"its label's {8 * size:g} bits do not suit its {key}; mend the label.")
    return dtype


def _storage(block: Block) -> tuple[str, ...]:
    name = word(block, "BAND_STORAGE_TYPE")
    if (order := _STORAGE.get(_SHORT_STORAGE.get(name, name))) is None:
        raise _refusal(block, "BAND_STORAGE_TYPE")
    return order


def _array(
    data: Path, start: int, dtype: np.dtype, sizes: Block, strides: Block, kind: str
) -> Array:
    shape, steps = (tuple(each[axis] for axis in _AXES) for each in (sizes, strides))
    return Array(data, start, dtype, shape, steps, kind == "VAX_REAL")


def _image(block: Block, data: Path, start: int, record_bytes: int) -> Array:
    dtype = _dtype(block, "SAMPLE_TYPE", count(block, "SAMPLE_BITS") / 8)
    bands, lines = count(block, "BANDS", 1), count(block, "LINES")
    sizes = {"BAND": bands, "LINE": lines, "SAMPLE": count(block, "LINE_SAMPLES")}
    # Bands that state no order are sequential, as the standard's default is.
    is_stored = bands > 1 and "BAND_STORAGE_TYPE" in block
    order = _storage(block) if is_stored else _STORAGE["BAND_SEQUENTIAL"]
    prefix = count(block, "LINE_PREFIX_BYTES", 0)
    margins = prefix + count(block, "LINE_SUFFIX_BYTES", 0)
    # Interleaved lines share their margins, unless the records or the file's length show otherwise.
    record = margins + sizes["SAMPLE"] * dtype.itemsize
    is_by_band = record_bytes == record or data.stat().st_size == start + record * bands * lines
    padded = "BAND" if order[1] == "BAND" and is_by_band else "LINE"
    strides, stride = {}, dtype.itemsize
    for axis in order:
        strides[axis] = stride + (margins if axis == padded else 0)
        stride = strides[axis] * sizes[axis]
    return _array(data, start + prefix, dtype, sizes, strides, word(block, "SAMPLE_TYPE"))


def _qube(block: Block, data: Path, start: int) -> Array:
    dtype = _dtype(block, "CORE_ITEM_TYPE", count(block, "CORE_ITEM_BYTES"))
    order = [name.upper() for name in texts(block.get("AXIS_NAME"))] or list(_storage(block))
    if sorted(order) != list(_AXES):
        raise _refusal(block, "AXIS_NAME")
    if any(_counts(block, "PREFIX_ITEMS", 3, 0)):
        raise _refusal(block, "PREFIX_ITEMS")
    core, suffixes = _counts(block, "CORE_ITEMS", 3), _counts(block, "SUFFIX_ITEMS", 3, 0)
    own_sizes = (number(block.get(f"{axis}_SUFFIX_ITEM_BYTES")) for axis in order)
    item = count(block, "SUFFIX_BYTES", int(next(filter(None, own_sizes), _SUFFIX_BYTES)))
    row = core[0] * dtype.itemsize + suffixes[0] * item
    plane = core[1] * row + suffixes[1] * (core[0] + suffixes[0]) * item
    sizes, strides = (
        dict(zip(order, x, strict=True)) for x in (core, (dtype.itemsize, row, plane))
    )
    return _array(data, start, dtype, sizes, strides, word(block, "CORE_ITEM_TYPE"))


def array_of(block: Block, data: Path, start: int, record_bytes: int) -> Array:
    """Give the array that an object describes, whose first byte is `start` from 0."""
    if is_stated(block.get("ENCODING_TYPE")) and "DECOMPRESSED" not in word(block, "ENCODING_TYPE"):
        raise _refusal(block, "ENCODING_TYPE")
    is_qube = "CORE_ITEMS" in block or "CORE" in block
    return _qube(block, data, start) if is_qube else _image(block, data, start, record_bytes)
