"""Labelled arrays of any dimensions: telling the directions from the bands and pixels."""

import math
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.io.headings import Source
from pymc_hapke.io.tables.options import MOST_CELLS, Options, Raw, choose
from pymc_hapke.io.vocabulary import ANGLE_ROLES, LABEL_ROLES
from pymc_hapke.support.errors import InputError

_BATCH_DIMS = {"x", "y", "lat", "lon", "latitude", "longitude", "line", "row", "column", "pixel"}
_BATCH_DIMS |= {"sample", "wavelength", "band"}
_UNNAMED = "phony_dim_"
REJECTED = "rejected"  # In place of a role: where the filter fails.


def _direction_dims(angles: list[xr.DataArray], options: Options) -> list[str]:
    dims = list(dict.fromkeys(str(dim) for angle in angles for dim in angle.dims))
    if options.obs_dim in dims:
        return [str(options.obs_dim)]
    if options.obs_dim is None:
        rest = ["obs"] if "obs" in dims else [d for d in dims if d.lower() not in _BATCH_DIMS]
        # Angles that are each an axis of their own make a grid of directions.
        if len(rest) == 1 or (dims and all(angle.ndim <= 1 for angle in angles)):
            return rest or dims
    raise InputError(
        f"the angles vary along {dims}; say which runs over the directions with obs_dim= "
        "(--obs-dim)."
    )


def _check_dims(
    arrays: dict[str, xr.DataArray], sources: dict[str, Source], directions: list[str]
) -> None:
    """Refuse arrays that would broadcast into measurements that nobody made."""
    if empty := [sources[role].name for role, array in arrays.items() if not array.size]:
        raise InputError(f"{empty[0]!r} is empty, so there are no rows to fit.")
    if "reflectance" not in arrays:
        return
    sizes, name = arrays["reflectance"].sizes, sources["reflectance"].name
    for role, array in arrays.items():
        odd = [dim for dim, size in array.sizes.items() if size != sizes.get(dim, 1)]
        if odd and role not in ("sample", "wavelength"):  # These may label other variables.
            raise InputError(
                f"{sources[role].name!r} runs along {odd[0]!r} ({array.sizes[odd[0]]} long), but "
                f"{name!r} has the dimensions {dict(sizes)}; check columns= (--column)."
            )
    if "obs" in sizes and directions != ["obs"]:
        raise InputError("its dimension 'obs' does not run over the directions; rename it.")
    if any(d.startswith(_UNNAMED) and list(sizes.values()).count(sizes[d]) > 1 for d in directions):
        raise InputError(
            f"the axes of {name!r} have no names, and two are as long as the list of directions; "
            "save it as NetCDF, with named dimensions."
        )


def _one_sample(
    arrays: dict[str, xr.DataArray],
    wanted: str | None,
    directions: list[str],
    attrs: dict[str, Any],
) -> dict[str, xr.DataArray]:
    """Keep the sample asked for. Keep the samples' names only where their rows are pooled."""
    arrays = dict(arrays)
    labels = arrays.pop("sample", None)
    if wanted is None:
        if labels is not None and labels.dtype.kind not in "iuf" and [*labels.dims] == directions:
            arrays["sample"] = labels.astype(str)
        return arrays
    if labels is None or labels.ndim > 1:
        choose("sample", wanted, [attrs["sample"]] if "sample" in attrs else [])
        return arrays
    names = labels.values.astype(str).ravel()
    attrs["sample"] = choose("sample", wanted, list(dict.fromkeys(names.tolist())))
    kept = np.flatnonzero(names == wanted)
    place = {d: kept if d in directions or len(kept) > 1 else kept[0] for d in labels.dims}
    return {role: array.isel(place, missing_dims="ignore") for role, array in arrays.items()}


def _wavelength_as_dimension(
    arrays: dict[str, xr.DataArray], directions: list[str]
) -> dict[str, xr.DataArray]:
    """Make the wavelength a coordinate, unless each row has its own, as in a long table."""
    if "wavelength" not in arrays or set(arrays["wavelength"].dims) & set(directions):
        return arrays
    band = arrays["wavelength"].variable.to_base_variable().compute()

    def labelled(array: xr.DataArray) -> xr.DataArray:
        if band.ndim > 1 or not set(band.dims) <= set(array.dims):
            return array
        renamed = {dim: "wavelength" for dim in band.dims if dim != "wavelength"}
        array = array.drop_vars(["wavelength", *band.dims], errors="ignore").rename(renamed)
        return array.assign_coords(wavelength=(["wavelength"] * band.ndim, band.data, band.attrs))

    return {role: labelled(array) for role, array in arrays.items() if role != "wavelength"}


def _labels_rows(arrays: dict[str, xr.DataArray], directions: list[str]) -> bool:
    """Tell whether a variable that happens to be called `group` gives each direction a label."""
    if "group" not in arrays or "reflectance" not in arrays:
        return False
    sizes, own = arrays["reflectance"].sizes, arrays["group"].sizes
    fits = all(size == sizes.get(dim) for dim, size in own.items())
    return fits and bool(own.keys() & directions) and "group" not in sizes.keys() - directions


def arrange(
    arrays: dict[str, xr.DataArray],
    sources: dict[str, Source],
    options: Options,
    attrs: dict[str, Any],
) -> Raw:
    """Put each role's array on one dimension `obs`, beside those of a batch."""
    dims = _direction_dims([x for role, x in arrays.items() if role in ANGLE_ROLES], options)
    if "group" not in options.columns and not _labels_rows(arrays, dims):
        arrays = {role: array for role, array in arrays.items() if role != "group"}
    _check_dims(arrays, sources, dims)
    own_names = {array.name for array in arrays.values()} - {"wavelength"}
    arrays = _wavelength_as_dimension(_one_sample(arrays, options.sample, dims, attrs), dims)
    sizes = {dim: x.sizes[dim] for dim in dims for x in arrays.values() if dim in x.dims}
    if "reflectance" not in arrays and math.prod(sizes.values()) > MOST_CELLS:
        raise InputError(f"its angles span a grid of {sizes}, too many directions; thin them.")
    named = (x["obs"].values for x in arrays.values() if dims == ["obs"] and "obs" in x.coords)
    labels = next(named, np.arange(math.prod(sizes.values())))

    def on_obs(role: str, array: xr.DataArray) -> xr.DataArray:
        variable = array.variable.to_base_variable()
        variable = variable.set_dims({**variable.sizes, **sizes})
        if dims != ["obs"]:
            variable = variable.stack(obs=dims)
        coords = {
            key: coord.variable
            for key, coord in array.coords.items()
            if (key in array.dims or key not in own_names) and not set(coord.dims) & set(dims)
        }
        array = xr.DataArray(variable, {**coords, "obs": labels}).drop_encoding()
        return array if role in LABEL_ROLES else array.astype(float)

    arrays = {role: on_obs(role, array) for role, array in arrays.items()}
    rejected = arrays.pop(REJECTED) > 0 if REJECTED in arrays else None
    return Raw(arrays, {role: sources[role] for role in arrays}, attrs=attrs, rejected=rejected)
