"""Saving and loading results."""

import json
import numbers
from collections.abc import Mapping, Set
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.compat import InferenceResult, as_arviz, as_tree
from pymc_hapke.inference.groups import with_logarithms
from pymc_hapke.io.netcdf_safety import check_netcdf
from pymc_hapke.support.errors import InputError, import_extra
from pymc_hapke.support.files import PathLike, replacing
from pymc_hapke.support.version import __version__

FORMAT_VERSION = 3
_NEW_IN_FORMAT_2 = {"gain", "misfit", "drift", "informative_priors", "law", "disk_resolution"}
_NEW_IN_FORMAT_3 = {
    "noise_form",
    "widened",
    "effective_bands",
    "population",
    "terrains",
    "member",
    "shared_by_filters",
    "known_fraction",
}
_SIZES = ("gain", "misfit")  # Their default priors are uniform in the logarithm.
_FROM_OBSERVATIONS = ("sample", "noise", "columns", "left_out", "filter")


def _version_for(names: Set[Any]) -> int:
    """Give the oldest format that holds a model with these names, for older releases' sake."""
    if names & _NEW_IN_FORMAT_3:
        return 3
    return 2 if names & _NEW_IN_FORMAT_2 else 1


def provenance(obs: xr.Dataset | None = None, /, **settings: Any) -> dict[str, Any]:
    """Give the attributes that every result carries."""
    version = _version_for({*settings, *settings.get("priors", ())})
    attrs: dict[str, Any] = {"format_version": version, "pymc_hapke_version": __version__}
    if obs is not None:
        attrs |= {key: obs.attrs[key] for key in _FROM_OBSERVATIONS if key in obs.attrs}
        for name in ("wavelength", "band"):
            if name in obs.coords and obs[name].size == 1:
                attrs[name] = obs[name].item()
        if "latitude" in obs.coords and "obs" in obs["latitude"].dims:
            attrs["rows_have_places"] = 1
    return attrs | ({"settings": json.dumps(settings, default=_plain)} if settings else {})


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def _storable(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Turn what NetCDF cannot hold into JSON text."""

    def holds(value: Any) -> bool:
        entries = value if isinstance(value, list | tuple | np.ndarray) else [value]
        return isinstance(value, str) or all(
            isinstance(entry, numbers.Real) and not isinstance(entry, bool) for entry in entries
        )

    return {k: v if holds(v) else json.dumps(v, default=_plain) for k, v in attrs.items()}


def _rectangular(variable: xr.Variable) -> xr.Variable:
    """Turn Python objects into text or numbers. SMC leaves lists of unequal length, one a chain."""
    entries = variable.values.ravel()
    if any(isinstance(entry, str) for entry in entries):
        text = ["" if pd.isna(entry) else str(entry) for entry in entries]
        return variable.copy(data=np.array(text, dtype=object).reshape(variable.shape))
    rows = [np.ravel(np.array(entry, dtype=float)) for entry in entries]
    padded = np.full((len(rows), max(map(len, rows), default=1)), np.nan)
    for row, values in zip(padded, rows, strict=True):
        row[: len(values)] = values
    if not any(np.ndim(entry) for entry in entries):
        return variable.copy(data=padded.reshape(variable.shape))
    dims = (*variable.dims, f"entry_of_{padded.shape[1]}")
    return xr.Variable(dims, padded.reshape(*variable.shape, -1), variable.attrs)


def without_multi_index(data: xr.Dataset) -> xr.Dataset:
    """Turn the levels of stacked dimensions, which no file can hold, into plain coordinates."""
    return data.reset_index(
        [d for d in data.dims if d in data.indexes and data.indexes[d].nlevels > 1]
    )


def save_result(result: InferenceResult | xr.Dataset, path: PathLike) -> None:
    """Write any kind of result to NetCDF, with a format version.

    An existing file is replaced only once the new one is complete.
    """
    result = getattr(result, "idata", result)  # As a `ClassFit` has it.
    if not isinstance(result, xr.Dataset | xr.DataTree) and not hasattr(result, "groups"):
        raise InputError(f"Expected an ArviZ result or a Dataset, not {type(result).__name__}.")
    tree = (
        xr.DataTree(without_multi_index(result))
        if isinstance(result, xr.Dataset)
        else as_tree(result)
    )
    tree = tree.copy()
    tree.attrs = provenance() | tree.attrs
    if "constant_data" in tree.children:  # A result of `pm.sample` has no settings.
        data = tree.children["constant_data"].to_dataset()
        names = {*data.variables, *(data["parameter"].values.flat if "parameter" in data else ())}
        tree.attrs["format_version"] = max(tree.attrs["format_version"], _version_for(names))
    for node in tree.subtree:
        node.attrs = _storable(node.attrs)
        for name, array in list(node.data_vars.items()):
            if array.dtype == object:
                node[str(name)] = _rectangular(array.variable)
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def check_format(attrs: Mapping[Any, Any], path: PathLike) -> None:
    """Refuse what this version cannot read whole."""
    if "format_version" not in attrs:
        raise InputError(f"{path} is not a pymc-hapke result: it has no format version.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attrs['format_version']}, and this pymc-hapke reads up "
            f"to {FORMAT_VERSION}; upgrade it."
        )


def is_saved_result(path: PathLike) -> bool:
    """Tell a saved posterior from a file of measurements."""
    import h5py

    if not Path(path).is_file() or not h5py.is_hdf5(path):
        return False
    with h5py.File(path) as file:
        return "posterior" in file


def _add_free_variables(tree: xr.DataTree) -> None:
    """Give a result of an earlier release the logarithms that its PyMC model samples."""
    if not {"posterior", "constant_data"} <= tree.children.keys():
        return
    data, posterior = (tree[name].to_dataset() for name in ("constant_data", "posterior"))
    if "prior_bounds" in data:
        names = data["parameter"].values
        is_log = data["log_uniform"] > 0 if "log_uniform" in data else np.isin(names, _SIZES)
        tree["posterior"] = with_logarithms(posterior, names[is_log])


def load_result(path: PathLike) -> InferenceResult | xr.Dataset:
    """Read a saved result: ArviZ's own type for a posterior, and a Dataset for a batch.

    A NetCDF file is read into memory. A Zarr store is opened lazily.
    """
    if not Path(path).exists():
        raise InputError(f"There is no file {path}; check the name.")
    try:
        if Path(path).is_dir():
            import_extra("zarr", "dask")
            tree = xr.DataTree(xr.open_zarr(path, consolidated=False, chunks=None))
        else:
            check_netcdf(Path(path))
            with xr.open_datatree(path, engine="h5netcdf") as opened:
                tree = opened.load()
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path} is not a saved result, or is damaged ({error}).") from None
    check_format(tree.attrs, path)
    _add_free_variables(tree)
    return as_arviz(tree) if tree.children else tree.to_dataset()
