"""Opening NetCDF files and Zarr stores, and what their attributes say of each variable."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.data.readers.arrays import arrange
from pymc_hapke.data.readers.columns import Heading, assign_roles, heading, listing
from pymc_hapke.data.readers.options import ANGLE_ROLES, Options, Raw
from pymc_hapke.support.errors import InputError, import_extra, warn

_LAZY_FROM = 200 * 2**20
_CHUNK_BYTES = "2 MiB"
_OTHER_UNITS = re.compile(r"\b(i ?/ ?f|iof|radf|radiance.factor|brdf)\b", re.IGNORECASE)
_ANY_UNIT = re.compile(f"reff|{_OTHER_UNITS.pattern}")
_ROUNDING = 1e-6  # Of single precision, in which a bound or a value may be stored.


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, IndexError, TypeError, KeyError) as error:
        raise InputError(f"it is not a readable NetCDF file or Zarr store ({error}).") from None


def _engine(path: Path) -> dict[str, Any]:
    if path.is_dir():
        import_extra("zarr", "dask")
        return {"engine": "zarr", "consolidated": False}
    with path.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    return {"engine": "scipy"} if is_classic else {"engine": "h5netcdf", "phony_dims": "access"}


def _attribute(variable: xr.DataArray, *names: str) -> str:
    texts = {str(name).lower(): str(text) for name, text in variable.attrs.items()}
    return next((texts[name] for name in names if name in texts), "")


def _heading(name: str, variable: xr.DataArray) -> Heading:
    unit = _attribute(variable, "units", "unit")
    return heading(name.rpartition("/")[2], unit)._replace(name=name)


def _warn_of_described_unit(column: Heading, variable: xr.DataArray) -> None:
    """Warn where only prose names a unit. It cannot decide: "BRDF-corrected" is no BRDF."""
    description = _attribute(variable, "long_name")
    if _OTHER_UNITS.search(description) and not _ANY_UNIT.search(column.unit):
        warn(
            f"{column.name!r} is described as {description!r}, but is taken as REFF; set its unit "
            "with unit= (--unit)."
        )


def _unpacked(bound: Any, encoding: Mapping[Any, Any]) -> float:
    """Give a bound of the stored numbers in decoded ones, or NaN if it is not a number."""
    bound = np.squeeze(bound)
    if bound.ndim or bound.dtype.kind not in "iuf":
        return math.nan
    if bound.dtype.kind == "f" and np.dtype(encoding.get("dtype", float)).kind != "f":
        return float(bound)  # Its type shows that it is decoded already.
    if encoding.get("_Unsigned") == "true":
        bound = bound.astype(bound.dtype.str.replace("i", "u"))
    return float(bound * float(encoding.get("scale_factor", 1)) + encoding.get("add_offset", 0))


def _within_valid_range(variable: xr.DataArray) -> xr.DataArray:
    """Blank what the CF attributes call invalid, which xarray's decoding leaves in."""
    stated: Any = np.ravel(variable.attrs.get("valid_range", ()))
    if len(stated) != 2:
        stated = variable.attrs.get("valid_min"), variable.attrs.get("valid_max")
    low, high = (_unpacked(bound, variable.encoding) for bound in stated)
    if variable.encoding.get("scale_factor", 1) < 0:
        low, high = high, low
    if np.isnan([low, high]).all() or variable.dtype.kind not in "iuf":
        return variable
    below, above = _ROUNDING * (np.abs([low, high]) + abs(variable.encoding.get("add_offset", 0)))
    return variable.where(~((variable < low - below) | (variable > high + above)))


def _recognise(
    variables: dict[str, xr.DataArray], options: Options
) -> tuple[dict[str, Heading], list[Heading]]:
    """Give each role's variable, and the variables that have no role."""
    headings = [_heading(name, variable) for name, variable in variables.items()]
    text = [place for place, x in enumerate(variables.values()) if x.dtype.kind not in "iuf"]
    roles = assign_roles(headings, options, text)
    if not roles.keys() & set(ANGLE_ROLES) or not (options.angles_only or "reflectance" in roles):
        raise InputError(
            f"the angles and the reflectance were not recognised among {listing(headings)}; name "
            "them with columns= (--column reflectance=NAME)."
        )
    taken = {role: headings[position] for role, position in roles.items()}
    labels = {name for column in taken.values() for name in variables[column.name].coords}
    return taken, [x for x in headings if x not in taken.values() and x.name not in labels]


def _load(arrays: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    if sum(array.nbytes for array in arrays.values()) < _LAZY_FROM or not find_spec("dask"):
        return {role: array.compute() for role, array in arrays.items()}
    # One chunking for all, or arithmetic between them would split the chunks further.
    largest = max(arrays.values(), key=lambda array: array.size)
    sizes = dict(largest.chunk(dict.fromkeys(largest.dims, _CHUNK_BYTES)).chunksizes)
    return {role: x.chunk({d: sizes.get(d, -1) for d in x.dims}) for role, x in arrays.items()}


def _grouped_variables(root: xr.Dataset, groups: dict[str, xr.Dataset]) -> dict[str, xr.DataArray]:
    """Name the variables below the root by their paths, and hand the root's labels down."""
    variables = {}
    for path, group in groups.items():
        inherited = {
            dim: root[dim].variable
            for dim, size in group.sizes.items()
            if dim in root.indexes and dim not in group.indexes and size == root.sizes[dim]
        }
        for name in group.variables if path != "/" else ():
            variables[f"{path.strip('/')}/{name}"] = group.assign_coords(inherited)[name]
    return variables


def read_netcdf(path: Path, options: Options) -> Raw:
    """Read variables by name: those of the root or, where they do not suffice, of every group."""
    engine: dict[str, Any] = _engine(path) | {"decode_times": False}
    with ExitStack() as closing:
        with _undamaged():
            root = closing.enter_context(xr.open_dataset(path, **engine))
        if "format_version" in root.attrs and "reflectance" not in root:
            raise InputError("it is a saved result, not observations; open it with ph.load_result.")
        variables = {str(name): root[name] for name in root.variables}
        try:
            taken, unused = _recognise(variables, options)
        except InputError:
            if engine["engine"] == "scipy":  # The classic format has no groups.
                raise
            with _undamaged():
                groups = xr.open_groups(path, **engine)
            for group in groups.values():
                closing.enter_context(group)
            variables |= _grouped_variables(root, groups)
            taken, unused = _recognise(variables, options)
        with _undamaged():
            arrays = _load({role: variables[column.name] for role, column in taken.items()})
    if options.unit is None and "reflectance" in taken:
        _warn_of_described_unit(taken["reflectance"], arrays["reflectance"])
    raw = arrange(
        {role: _within_valid_range(array) for role, array in arrays.items()},
        {role: column.source for role, column in taken.items()},
        options,
        {"sample": str(root.attrs["sample"])} if "sample" in root.attrs else {},
    )
    raw.remarks += [f"not used: {listing(unused)}"] if unused else []
    return raw
