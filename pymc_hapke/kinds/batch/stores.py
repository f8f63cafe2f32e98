"""Where a batch's results gather: in memory, or tile by tile in Zarr."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.inference.patterns import BY_DIRECTION, BY_GROUP
from pymc_hapke.inference.storage import check_format, load_result, without_multi_index
from pymc_hapke.io.images.georeference import COORDINATE
from pymc_hapke.kinds.batch.layout import Status
from pymc_hapke.kinds.batch.pixels import filled
from pymc_hapke.kinds.batch.tiles import Batch
from pymc_hapke.support.errors import InputError, import_extra
from pymc_hapke.support.files import PathLike, check_writable, filling_folder

Outputs = Mapping[str, xr.Variable]
_FLAG_ATTRS: dict[str, dict[str, Any]] = {
    "status": {
        "flag_values": [status.value for status in Status],
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    },
    "structure": {"flag_masks": [BY_DIRECTION, BY_GROUP], "flag_meanings": "by_direction by_group"},
}
_MEMORY_SHARE = 0.8  # Of the machine's. The measurements and the fits need the rest.


def _fits_in_memory(size: int) -> bool:
    try:
        np.empty(size, np.uint8)  # It touches no memory, but meets any limit on this process.
    except MemoryError:
        return False
    names = ("SC_PAGE_SIZE", "SC_PHYS_PAGES")
    return not hasattr(os, "sysconf") or size < _MEMORY_SHARE * math.prod(map(os.sysconf, names))


class MemoryStore:
    """Results that live until the process ends."""

    def __init__(
        self, batch: Batch, blank: Outputs, tile_shape: tuple[int, ...], attrs: dict[str, Any]
    ) -> None:
        size = batch.size * sum(variable.nbytes for variable in blank.values())
        if not _fits_in_memory(size):
            raise InputError(
                f"The results of {batch.size:,} fits would take {size / 1e9:,.1f} GB, too much for "
                'the memory; write them to disk with output="NAME.zarr" (--output NAME.zarr), or '
                "lower keep_draws (--keep-draws)."
            )
        self.tile_shape = tile_shape
        self.arrays: Any = filled(blank, batch.shape)
        variables = {
            name: ((*batch.dims, *blank[name].dims), array, _FLAG_ATTRS.get(name))
            for name, array in self.arrays.items()
        }
        self._dataset = xr.Dataset(variables, batch.coords, attrs)

    def result(self) -> xr.Dataset:
        """Give what has been written."""
        return self._dataset


def earlier_attrs(path: PathLike) -> dict[str, Any] | None:
    """Give the attributes of the run stored at `path`, if there is one."""
    zarr = import_extra("zarr", "dask")
    path = check_writable(path)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return None
    attrs = dict(zarr.open_group(path, mode="r").attrs) if (path / "zarr.json").is_file() else {}
    if "fingerprint" not in attrs:
        raise InputError(f"{path} exists and is not the store of a batch; choose another name.")
    check_format(attrs, path)
    return attrs


def _write_labels(batch: Batch, store: Any) -> None:
    skeleton = without_multi_index(xr.Dataset(coords=batch.coords)).reset_coords().drop_encoding()
    for name, variable in skeleton.variables.items():
        if variable.dtype.kind == "U":  # Zarr 3 specifies only variable-length text.
            skeleton[name] = variable.astype(object)
    skeleton.to_zarr(store, consolidated=False, zarr_format=3)


def _changed_labels(batch: Batch, path: Path) -> list[str]:
    """Name the coordinates that a store holds otherwise, or with other attributes."""
    import zarr

    _write_labels(batch, memory := zarr.storage.MemoryStore())  # So that both are encoded alike.
    before, now = (xr.open_zarr(x, consolidated=False, chunks=None) for x in (path, memory))

    def agree(old: xr.Variable, new: xr.Variable) -> bool:
        common = old.attrs.keys() & new.attrs.keys()
        return old.equals(new) and all(str(old.attrs[k]) == str(new.attrs[k]) for k in common)

    names = [str(name) for name in now.variables if name in before.variables]
    return [name for name in names if not agree(before.variables[name], now.variables[name])]


class ZarrStore:
    """Results on disk, where a later run can go on from them."""

    def __init__(
        self,
        batch: Batch,
        blank: Outputs,
        tile_shape: tuple[int, ...],
        attrs: dict[str, Any],
        path: PathLike,
    ) -> None:
        import zarr

        self._path = Path(path)
        attrs = attrs | batch.fingerprints() | {"tile_shape": list(tile_shape)}
        if (earlier := earlier_attrs(path)) is None:
            self._create(batch, blank, attrs)
        else:
            self._check_same_run(batch, earlier, attrs)
        self.tile_shape = tuple((earlier or attrs)["tile_shape"])
        group = zarr.open_group(self._path, mode="r+")
        # A store that an earlier release began goes on with the variables that it has.
        self.arrays: Any = {name: group[name] for name in blank if name in group}

    def _create(self, batch: Batch, blank: Outputs, attrs: dict[str, Any]) -> None:
        import zarr

        with filling_folder(self._path) as scratch:  # So that it is never found half made.
            _write_labels(batch, scratch)
            group = zarr.open_group(scratch, mode="r+")
            others = " ".join(
                str(name) for name in batch.coords if (name,) != batch.coords[name].dims
            )
            group.attrs.update(attrs | ({"coordinates": others} if others else {}))
            for name, value in blank.items():
                group.create_array(
                    name,
                    shape=batch.shape + value.shape,
                    chunks=(*attrs["tile_shape"], *value.shape),
                    dtype=value.dtype,
                    fill_value=value.values.flat[0],
                    dimension_names=(*batch.dims, *map(str, value.dims)),
                    attributes=_FLAG_ATTRS.get(name),
                )

    def _check_same_run(self, batch: Batch, earlier: dict[str, Any], attrs: dict[str, Any]) -> None:
        before, now = (json.loads(run["settings"]) for run in (earlier, attrs))
        changed = [key for key in before | now if before.get(key) != now.get(key)]
        changes = [f"{key} was {before.get(key)}, not {now.get(key)}" for key in changed]
        if earlier["fingerprint"] != attrs["fingerprint"]:
            changes.append("the data or their sigmas were different")
        elif labels := _changed_labels(batch, self._path):
            named = ("the body or its radius" if x == COORDINATE else repr(x) for x in labels)
            changes.append(f"the labels were different: {', '.join(named)}")
        elif earlier.get("group_fingerprint") not in (None, attrs["group_fingerprint"]):
            changes.append("the rows had other groups")
        if changes:
            raise InputError(
                f"{self._path} holds another run ({'; '.join(changes)}); repeat its data and "
                "settings to go on with it, or choose another output."
            )

    def result(self) -> xr.Dataset:
        """Open what has been written, lazily."""
        return load_result(self._path)
