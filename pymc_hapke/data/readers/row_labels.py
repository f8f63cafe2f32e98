"""Attaching the group, region and pixel that a file gives each row."""

import pandas as pd
import xarray as xr

from pymc_hapke.data.labels import numbered, storable, unlabelled
from pymc_hapke.data.readers.options import MOST_CELLS, Options, Raw
from pymc_hapke.support.errors import InputError, warn


def _first_unlabelled(labels: xr.DataArray, obs: xr.Dataset, raw: Raw) -> str | None:
    missing = unlabelled(labels)
    return raw.first_where(missing & obs["reflectance"].notnull()) if missing.any() else None


def _splits_too_many_bands(labels: xr.DataArray, wavelength: xr.DataArray) -> bool:
    """Tell groups that would spread a long table over more cells than it may have."""
    if labels.shape != wavelength.shape:
        return False
    bands = pd.Series(wavelength.values.ravel())
    if (count := bands.nunique()) * labels.size <= MOST_CELLS:
        return False
    return bands.groupby(labels.values.ravel()).nunique().min() < count


def _with_groups(obs: xr.Dataset, raw: Raw, options: Options) -> xr.Dataset:
    """Attach the rows' groups. Those that nobody asked for give way where they cannot serve."""
    labels, is_asked, problem = raw.arrays["group"].compute(), "group" in options.columns, None
    if place := _first_unlabelled(labels, obs, raw):
        problem = f"{place} names no group"
    elif "group" in obs.dims:
        problem = "a dimension of its batch is called 'group'"
    elif (
        not is_asked
        and "wavelength" in raw.arrays
        and _splits_too_many_bands(labels, raw.arrays["wavelength"])
    ):
        problem = "its groups do not span the wavelengths"
    if problem is None:
        return obs.assign_coords(group=(labels.dims, storable(numbered(labels.values))))
    if is_asked:
        raise InputError(f"{problem}; correct that, or leave out --column group.")
    raw.remarks.append(f"{raw.sources.pop('group').name!r} is not used, as {problem}")
    return obs


def _warn_of_pooled_samples(raw: Raw) -> None:
    names = raw.arrays["sample"].values
    if raw.rejected is not None and raw.rejected.shape == names.shape:
        names = names[~raw.rejected.values]
    if (count := len(pd.unique(names))) > 1:
        warn(
            f"The rows of {count} samples are pooled; pick one with sample= (--sample NAME), or "
            f"fit each on its own with --column pixel={raw.sources['sample'].name!r}."
        )


def with_labels(obs: xr.Dataset, raw: Raw, options: Options) -> xr.Dataset:
    """Attach the rows' labels, or warn where nothing keeps samples apart."""
    if "group" in raw.arrays:
        obs = _with_groups(obs, raw, options)
    labels = {
        role: raw.arrays[role].compute() for role in ("region", "pixel") if role in raw.arrays
    }
    if "pixel" in labels:
        if labels["pixel"].dims != ("obs",):
            raise InputError("its pixels are a dimension already; leave out --column pixel.")
        if place := _first_unlabelled(labels["pixel"], obs, raw):
            raise InputError(f"{place} names no pixel; fill it in, or remove the row.")
    if not labels and "sample" in raw.arrays:
        _warn_of_pooled_samples(raw)
    return obs.assign_coords({role: (x.dims, storable(x.values)) for role, x in labels.items()})
