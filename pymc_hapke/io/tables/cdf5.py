"""Opening CDF-5, the 64-bit form of classic NetCDF, which neither SciPy nor h5netcdf reads."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

SIGNATURE = b"CDF\x05"
_TYPES = dict(enumerate(("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"), 1))
_ALIGNMENT = 4
_STREAMING = 2**64 - 1


class _Stored(NamedTuple):
    dims: list[str]
    attrs: dict[str, Any]
    dtype: np.dtype
    start: int


class _Header:
    """Takes the fields of the header in turn. All are big-endian, and padded to four bytes."""

    def __init__(self, data: np.ndarray) -> None:
        self._data, self._place = data, len(SIGNATURE)

    def take(self, count: int) -> bytes:
        if self._place + count > len(self._data):
            raise ValueError("its header is cut short")
        start, self._place = self._place, self._place + _padded(count)
        return self._data[start : start + count].tobytes()

    def number(self, size: int = 8) -> int:
        return int.from_bytes(self.take(size))

    def dtype(self) -> np.dtype:
        return np.dtype(f">{_TYPES[self.number(4)]}")

    def named(self, entry: Callable[[], Any]) -> dict[str, Any]:
        self.number(4)  # The tag that says what kind of list follows.
        return {self.name(): entry() for _ in range(self.number())}

    def name(self) -> str:
        if not (length := self.number()):
            raise ValueError("a name in its header is empty")
        return self.take(length).decode(errors="replace")

    def attribute(self) -> Any:
        dtype = self.dtype()
        content = self.take(self.number() * dtype.itemsize)
        if dtype.kind == "S":
            return content.rstrip(b"\0").decode(errors="replace")
        values = np.frombuffer(content, dtype).astype(dtype.newbyteorder("="))
        return values[0] if len(values) == 1 else values

    def variable(self, dims: list[str]) -> _Stored:
        own = [dims[self.number()] for _ in range(self.number())]
        attrs, dtype = self.named(self.attribute), self.dtype()
        self.number()  # Its size, which follows from the dimensions.
        return _Stored(own, attrs, dtype, start=self.number())


def _padded(size: int) -> int:
    return size + -size % _ALIGNMENT


def _variables(
    data: np.ndarray, stored: dict[str, _Stored], sizes: dict[str, int], records: int
) -> Iterator[tuple[str, xr.Variable]]:
    # The variables along the unlimited dimension, whose size is given as 0, take turns.
    slabs = {
        name: math.prod(sizes[dim] for dim in variable.dims[1:]) * variable.dtype.itemsize
        for name, variable in stored.items()
        if variable.dims and not sizes[variable.dims[0]]
    }
    record_size = sum(map(_padded, slabs.values()) if len(slabs) > 1 else slabs.values())
    if slabs and records == _STREAMING:
        records = (len(data) - min(stored[name].start for name in slabs)) // record_size
    for name, (dims, attrs, dtype, start) in stored.items():
        shape = [sizes[dim] or records for dim in dims]
        strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]
        if name in slabs:
            strides[0] = record_size
        values = np.ndarray(shape, dtype, data, start if all(shape) else 0, strides)
        yield name, xr.Variable(dims, values, attrs)


def open_cdf5(path: Path) -> xr.Dataset:
    """Map a file's variables, as they are stored. Nothing is read until it is used."""
    data = np.memmap(path, np.uint8, "r")
    header = _Header(data)
    records = header.number()
    sizes, attrs = header.named(header.number), header.named(header.attribute)
    stored = header.named(lambda: header.variable(list(sizes)))
    dataset = xr.Dataset(dict(_variables(data, stored, sizes, records)), attrs=attrs)
    return xr.decode_cf(dataset, mask_and_scale=False, decode_times=False)
