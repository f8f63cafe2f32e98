"""Matching labelled arrays by their labels, never by position alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.photometry.packing import ROUNDING
from pymc_hapke.support.errors import InputError, warn


@dataclass(frozen=True, eq=False)
class Axes:
    """The names and labels of the axes of a set of directions. The last runs over them."""

    dims: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)

    def label(self, values: np.ndarray) -> xr.DataArray:
        """Put an array of this shape on these axes, with the last one called `obs`."""
        labelled = xr.DataArray(values, dict(self.labels), self.dims)
        return labelled.rename({self.dims[-1]: "obs"}) if self.dims[-1] != "obs" else labelled

    def of_directions(self, chosen: np.ndarray) -> Self:
        """Give the axes of some of the directions."""
        if not self.dims:
            return self
        labels = {d: x[chosen] if d == self.dims[-1] else x for d, x in self.labels.items()}
        return replace(self, shape=(*self.shape[:-1], len(chosen)), labels=labels)

    def with_unlabelled_directions(self, count: int) -> Self:
        """Give the same pixels with other directions."""
        if not self.dims:
            return self
        labels = {dim: x for dim, x in self.labels.items() if dim != self.dims[-1]}
        return replace(self, shape=(*self.shape[:-1], count), labels=labels)


UNNAMED = Axes()


def _positions(own: pd.Index, wanted: pd.Index) -> np.ndarray:
    """Give the position of each wanted label among an array's own, or -1."""
    if not own.is_unique or own.empty:
        return np.full(len(wanted), -1)
    if {own.dtype.kind, wanted.dtype.kind} not in ({"f"}, {"f", "i"}):
        return own.get_indexer(wanted)
    # One grid may have been stored in single precision.
    order = np.argsort(own.to_numpy(float))
    ordered, sought = own.to_numpy(float)[order], wanted.to_numpy(float)
    above = np.searchsorted(ordered, sought).clip(max=len(own) - 1)
    below = (above - 1).clip(min=0)
    nearest = np.where(abs(ordered[below] - sought) < abs(ordered[above] - sought), below, above)
    step = np.diff(ordered).min(initial=np.inf)
    is_close = abs(ordered[nearest] - sought) <= np.minimum(ROUNDING * abs(sought), step / 4)
    return np.where(is_close, order[nearest], -1)


def matched(array: xr.DataArray, to: xr.DataArray, name: str) -> xr.DataArray:
    """Put an array's entries in the order of another's labels, along the dimensions of both."""
    for dim in (dim for dim in array.dims if dim in to.dims):
        is_labelled = dim in array.indexes and dim in to.indexes
        if is_labelled and not array.indexes[dim].equals(to.indexes[dim]):
            found = (positions := _positions(array.indexes[dim], to.indexes[dim])) >= 0
            if found.all():
                array = array.isel({dim: positions})
            elif array.sizes[dim] == to.sizes[dim] and (dim == "obs" or not found.any()):
                warn(f"The labels of the {name} along {dim!r} differ, so positions are matched.")
            else:
                raise InputError(
                    f"Along {dim!r} there is no label {to.indexes[dim][~found][0]} in the {name}; "
                    "select the same entries in all arrays, or pass .values to match positions."
                )
        if array.sizes[dim] != to.sizes[dim]:
            raise InputError(
                f"Unequal lengths along {dim!r}: {array.sizes[dim]} in the {name}, where "
                f"{to.sizes[dim]} are expected."
            )
    shared = [dim for dim in array.dims if dim in to.dims]
    return array.drop_vars([key for key, x in array.coords.items() if set(x.dims) & set(shared)])


def on_common_axes(
    arrays: Mapping[str, np.ndarray | xr.DataArray],
) -> tuple[dict[str, np.ndarray], Axes]:
    """Broadcast the labelled among some angles by name and label, and give all as plain arrays."""
    plain = {name: np.asarray(array) for name, array in arrays.items()}
    labelled = {k: x for k, x in arrays.items() if isinstance(x, xr.DataArray) and x.ndim}
    by_rank = sorted(labelled.values(), key=lambda array: -array.ndim)
    dims = list(dict.fromkeys(str(dim) for array in by_rank for dim in array.dims))
    # Lists of directions whose dimensions have different names are still one list, not a grid.
    if not dims or (len(dims) > by_rank[0].ndim and ("obs" not in dims or by_rank[0].ndim == 1)):
        return plain, UNNAMED
    dims.sort(key=lambda dim: dim == "obs")
    sizes = {dim: next(x.sizes[dim] for x in by_rank if dim in x.dims) for dim in dims}
    labels = {dim: x[dim].values for x in reversed(by_rank) for dim in dims if dim in x.indexes}
    sizes |= {dim: len(values) for dim, values in labels.items()}
    frame = xr.DataArray(np.broadcast_to(0, tuple(sizes.values())), labels, dims)
    for name, array in labelled.items():
        single = [d for d in array.dims if array.sizes[d] == 1 < sizes[str(d)]]
        plain[name] = matched(array.squeeze(single), frame, name).variable.set_dims(sizes).values
    return plain, Axes(tuple(dims), frame.shape, labels)
