"""Variables that are read only where they are indexed, without Dask."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

# Takes a rising list of positions along each axis, and gives the values there.
Load = Callable[..., np.ndarray]


class _Loaded(BackendArray):
    def __init__(self, load: Load, shape: tuple[int, ...], dtype: Any) -> None:
        self._load, self.shape, self.dtype = load, shape, np.dtype(dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        shape = [len(positions) for positions in chosen if positions.ndim]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        return self._load(*map(np.atleast_1d, chosen)).astype(self.dtype, copy=False).reshape(shape)


def lazy_variable(
    sizes: dict[str, int], load: Load, dtype: Any = float, **attrs: str
) -> xr.Variable:
    """Wrap a function that reads any part of an array."""
    array = _Loaded(load, tuple(sizes.values()), dtype)
    return xr.Variable(tuple(sizes), indexing.LazilyIndexedArray(array), attrs)


def by_lines(
    read: Callable[[slice], np.ndarray],
    lines: np.ndarray,
    samples: np.ndarray,
    strips: Sequence[slice],
) -> np.ndarray:
    """Take some lines and samples, strip by strip, from a function that reads ranges of lines."""
    parts = []
    for strip in strips:
        if (own := lines[(lines >= strip.start) & (lines < strip.stop)]).size:
            values = read(slice(int(own[0]), int(own[-1]) + 1))
            parts.append(values[..., own - own[0], :][..., samples])
    return np.concatenate(parts, axis=-2)
