"""Refusing a NetCDF file or Zarr store that would read other files, or fill the memory."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pymc_hapke.support.errors import InputError, import_extra

_HARMLESS_VALUES = 2**25  # They take 256 MB as floats, and a second to scan.
_SPARSEST = 100  # Declared values for each written one. A mosaic may well be mostly empty.


class _Variable(NamedTuple):
    """How many values a variable declares, and how many of them lie in written chunks."""

    name: str
    declared: int
    written: int


def _points_elsewhere(dataset: Any) -> bool:
    sources = dataset.virtual_sources() if dataset.is_virtual else []
    return bool(dataset.external) or any(source.file_name != "." for source in sources)


def _hdf5_variables(path: Path) -> Iterator[_Variable]:
    import h5py

    if not h5py.is_hdf5(path):  # The classic formats store every value, and have no links.
        return
    with h5py.File(path) as file:
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        datasets = {
            name: file[name]
            for name, link in links.items()
            if isinstance(link, h5py.HardLink) and isinstance(file[name], h5py.Dataset)
        }
        foreign = [name for name, link in links.items() if isinstance(link, h5py.ExternalLink)]
        foreign += [name for name, dataset in datasets.items() if _points_elsewhere(dataset)]
        if foreign:
            raise InputError(
                f"{foreign[0]!r} points to another file, which is never followed; copy the values "
                "into this one."
            )
        for name, dataset in datasets.items():
            declared = math.prod(dataset.shape or ())
            if dataset.chunks:
                written = dataset.id.get_num_chunks() * math.prod(dataset.chunks)
            else:
                written = declared if dataset.id.get_storage_size() else 0
            yield _Variable(name, declared, min(written, declared))


def _zarr_variables(path: Path) -> Iterator[_Variable]:
    zarr = import_extra("zarr", "dask")
    store = zarr.open_group(path, mode="r", use_consolidated=False)
    for name, array in store.members(max_depth=None):
        if isinstance(array, zarr.Array):
            files = (file for file in (path / name).rglob("[c0-9]*") if file.is_file())
            written = sum(1 for _ in files) * math.prod(array.shards or array.chunks)
            yield _Variable(name, array.size, min(written, array.size))


def check_netcdf(path: Path) -> None:
    """Refuse a file that points to others, or that declares far more values than it holds.

    It reads no values. The message continues "Cannot read NAME: ". A damaged file raises whatever
    its library does. A folder is taken for a Zarr store, which an unfinished run leaves sparse.
    """
    variables = list(_zarr_variables(path) if path.is_dir() else _hdf5_variables(path))
    declared = sum(variable.declared for variable in variables)
    written = sum(variable.written for variable in variables)
    if declared > max(_HARMLESS_VALUES, _SPARSEST * written):
        emptiest = max(variables, key=lambda variable: variable.declared - variable.written)
        raise InputError(
            f"{emptiest.name!r} declares {emptiest.declared:,} values but holds "
            f"{emptiest.written:,}; write the file again, with only the part that has data."
        )
