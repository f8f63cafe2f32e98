"""Opening NetCDF files and Zarr stores, and what their attributes say of each variable."""

import functools
import io
import operator
import re
import warnings
from contextlib import ExitStack
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from pymc_hapke.io.formats import head
from pymc_hapke.io.headings import Heading, Source, heading
from pymc_hapke.io.netcdf_safety import check_netcdf
from pymc_hapke.io.refusals import refusing
from pymc_hapke.io.tables import cdf5, columns
from pymc_hapke.io.tables.arrays import REJECTED, arrange
from pymc_hapke.io.tables.columns import listing
from pymc_hapke.io.tables.options import Options, Raw
from pymc_hapke.io.vocabulary import ANGLE_ROLES, LABEL_ROLES
from pymc_hapke.photometry.packing import is_packed, unpacked
from pymc_hapke.photometry.quantities import unit_attribute
from pymc_hapke.support.errors import InputError, warn

_LAZY_FROM = 200 * 2**20  # Bytes. Less fits in memory even with the copies that reading makes.
_CHUNK_BYTES = "2 MiB"  # Small, since a tile of a batch loads every chunk that it touches.
_OTHER_UNITS = re.compile(r"\b(i ?/ ?f|iof|radf|radiance.factor|brdf)\b", re.IGNORECASE)
_ANY_UNIT = re.compile(f"reff|{_OTHER_UNITS.pattern}")
_CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02", cdf5.SIGNATURE)
_HDF5_SIGNATURE = b"\x89HDF"
_SMALLEST_USER_BLOCK = 512  # By HDF5's specification.
# Fill values must be found among the stored numbers, so the unpacking is ours.
_AS_STORED = {"decode_times": False, "mask_and_scale": False}


def is_netcdf(path: Path) -> bool:
    """Tell Zarr, NetCDF and HDF5, which may begin after a user block of 512, 1024, ... bytes."""
    if path.is_dir():
        return (path / "zarr.json").exists() or (path / ".zgroup").exists()
    size, place = path.stat().st_size, _SMALLEST_USER_BLOCK
    with path.open("rb") as file:
        if file.read(4) in (*_CLASSIC_SIGNATURES, _HDF5_SIGNATURE):
            return True
        while place < size:
            file.seek(place)
            if file.read(8) == _HDF5_SIGNATURE + b"\r\n\x1a\n":
                return True
            place *= 2
    return False


def _engine(path: Path) -> dict[str, Any]:
    if path.is_dir():
        return {"engine": "zarr", "consolidated": False}
    if (signature := head(path, 4)) in _CLASSIC_SIGNATURES:
        return {"engine": "cdf5" if signature == cdf5.SIGNATURE else "scipy"}
    return {"engine": "h5netcdf", "phony_dims": "access"}


def _attribute(variable: xr.DataArray, name: str) -> str:
    return next((str(text) for key, text in variable.attrs.items() if str(key).lower() == name), "")


def _heading(name: str, variable: xr.DataArray) -> Heading:
    standard_name = _attribute(variable, "standard_name").strip()
    own = heading(name.rpartition("/")[2], unit_attribute(variable), standard_name)
    return own._replace(name=name)


def _variables(group: xr.Dataset) -> dict[str, xr.DataArray]:
    """Give a group's variables as they are stored, with their labels unpacked."""
    # Such as a matrix of correlations between bands. It can have no role.
    square = [name for name, x in group.variables.items() if len(set(x.dims)) < x.ndim]
    group = group.drop_vars(square)
    packed = {name: group[name] for name in group.indexes if is_packed(group[name])}
    group = group.assign_coords({name: unpacked(x).variable for name, x in packed.items()})
    return {str(name): group[name] for name in group.variables}


def _unpacked(array: xr.DataArray, role: str, options: Options) -> xr.DataArray:
    packed = {name: x for name, x in array.coords.items() if is_packed(x)}
    array = array.assign_coords({name: unpacked(x).variable for name, x in packed.items()})
    # Whole numbers that label something stay whole.
    if role in (*LABEL_ROLES, "wavelength", REJECTED) and array.dtype.kind != "f":
        return unpacked(array) if is_packed(array) else array
    return unpacked(array, options.fills_of(role))


def _warn_of_described_unit(column: Heading, variable: xr.DataArray) -> None:
    """Warn where only prose names a unit. It cannot decide: "BRDF-corrected" is no BRDF."""
    description = _attribute(variable, "long_name")
    if _OTHER_UNITS.search(description) and not _ANY_UNIT.search(column.source("reflectance").unit):
        warn(
            f"{column.name!r} is described as {description!r}, but is taken as REFF; set its unit "
            "with unit= (--unit)."
        )


class _Choice(NamedTuple):
    """The variables of each role, and of each condition by its place in the filter."""

    roles: dict[str, Heading]
    tested: dict[int, Heading]
    unused: list[Heading]


def _recognise(variables: dict[str, xr.DataArray], options: Options) -> _Choice:
    headings = [_heading(name, variable) for name, variable in variables.items()]
    text = [place for place, x in enumerate(variables.values()) if x.dtype.kind not in "iuf"]
    roles = columns.assign_roles(headings, options, text)
    if not roles.keys() & set(ANGLE_ROLES) or not (options.angles_only or "reflectance" in roles):
        raise InputError(
            f"the angles and the reflectance were not recognised among {listing(headings)}; name "
            "them with columns= (--column reflectance=NAME)."
        )
    for role, position in roles.items():
        if position in text and role not in (*LABEL_ROLES, "wavelength"):
            raise InputError(f"{headings[position].name!r} holds no numbers; see --column {role}.")
    taken = {role: headings[position] for role, position in roles.items()}
    tested = {n: headings[p] for n, p in columns.filter_columns(headings, options).items()}
    used = [*taken.values(), *tested.values()]
    labels = {name for column in taken.values() for name in variables[column.name].coords}
    return _Choice(taken, tested, [x for x in headings if x not in used and x.name not in labels])


def _load(arrays: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    if sum(array.nbytes for array in arrays.values()) < _LAZY_FROM or not find_spec("dask"):
        return {role: array.compute() for role, array in arrays.items()}
    # One chunking for all, or arithmetic between them would split the chunks further.
    largest = max(arrays.values(), key=lambda array: array.size)
    sizes = dict(largest.chunk(dict.fromkeys(largest.dims, _CHUNK_BYTES)).chunksizes)
    return {role: x.chunk({d: sizes.get(d, -1) for d in x.dims}) for role, x in arrays.items()}


def _grouped_variables(root: xr.Dataset, groups: dict[str, xr.Dataset]) -> dict[str, xr.DataArray]:
    """Name the variables below the root by their paths, and hand the root's labels down."""
    variables: dict[str, xr.DataArray] = {}
    for path, group in groups.items():
        inherited = {
            dim: root[dim].variable
            for dim, size in group.sizes.items()
            if dim in root.indexes and dim not in group.indexes and size == root.sizes[dim]
        }
        if path != "/":
            own = _variables(group.assign_coords(inherited))
            variables |= {f"{path.strip('/')}/{k}": x for k, x in own.items() if k not in inherited}
    return variables


def _refuse_own_output(root: xr.Dataset, options: Options) -> None:
    columns.refuse_corrected([str(name) for name in root.variables], options)
    if "reference_incidence" in root.attrs and "format_version" in root.attrs:
        columns.refuse_corrected(columns.CORRECTED_NAMES, options)
    if "format_version" in root.attrs and "reflectance" not in root:
        raise InputError("it is a saved result, not observations; open it with ph.load_result.")


def _open(
    path: Path, options: Options, closing: ExitStack
) -> tuple[xr.Dataset, dict[str, xr.DataArray], _Choice]:
    """Find the variables: those of the root or, where they do not suffice, of every group."""
    check_netcdf(path)
    engine: dict[str, Any] = _engine(path) | _AS_STORED
    if engine["engine"] == "cdf5":
        root = cdf5.open_cdf5(path)
    elif engine["engine"] == "scipy" and path.stat().st_size < _LAZY_FROM:
        # SciPy leaves a damaged file open and mapped, and warns of it later.
        root = closing.enter_context(xr.open_dataset(io.BytesIO(path.read_bytes()), **engine))
    else:
        root = closing.enter_context(xr.open_dataset(path, **engine))
    _refuse_own_output(root, options)
    variables = _variables(root)
    try:
        return root, variables, _recognise(variables, options)
    except InputError:
        if engine["engine"] in ("scipy", "cdf5"):  # The classic formats have no groups.
            raise
    groups = xr.open_groups(path, **engine)
    for group in groups.values():
        closing.enter_context(group)
    variables |= _grouped_variables(root, groups)
    return root, variables, _recognise(variables, options)


def _rejected(loaded: dict[str, xr.DataArray], choice: _Choice, options: Options) -> xr.DataArray:
    fails = [
        ~options.where.conditions[n].holds_in(_unpacked(loaded[column.name], REJECTED, options))
        for n, column in choice.tested.items()
    ]
    return functools.reduce(operator.or_, fails).rename(None)


def read_netcdf(path: Path, options: Options) -> Raw:
    """Read variables by their names and standard names."""
    # The back ends raise nearly anything for a damaged file.
    undamaged = refusing("it is not a readable NetCDF file or Zarr store ({}).", Exception)
    with ExitStack() as closing, warnings.catch_warnings(), undamaged:
        warnings.filterwarnings("ignore", "Duplicate dimension names")
        root, variables, choice = _open(path, options, closing)
        names = [column.name for column in (*choice.roles.values(), *choice.tested.values())]
        loaded = _load({name: variables[name] for name in names})
        arrays = {r: _unpacked(loaded[x.name], r, options) for r, x in choice.roles.items()}
    sources = {role: column.source(role) for role, column in choice.roles.items()}
    if options.unit is None and "reflectance" in arrays:
        _warn_of_described_unit(choice.roles["reflectance"], arrays["reflectance"])
    if choice.tested:
        arrays[REJECTED] = _rejected(loaded, choice, options)
        sources[REJECTED] = Source(" or ".join(x.name for x in choice.tested.values()))
    attrs = {key: str(root.attrs[key]) for key in ("sample",) if key in root.attrs}
    return replace(
        arrange(arrays, sources, options, attrs),
        remarks=[f"not used: {listing(choice.unused)}"] if choice.unused else [],
        tested=list(choice.tested),
        hints=columns.near_misses(choice.unused),
    )
