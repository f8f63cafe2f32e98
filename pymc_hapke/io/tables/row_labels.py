"""Attaching the group, region and pixel that a file gives each row."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data.labels import numbered, storable, unlabelled
from pymc_hapke.io.tables.options import MOST_CELLS, Options, Raw
from pymc_hapke.support.errors import InputError, warn


class _Labels(NamedTuple):
    """The distinct labels of a role, and for each row which one it has."""

    names: np.ndarray
    codes: xr.Variable

    @classmethod
    def of(cls, raw: Raw, role: str) -> "_Labels":
        array = raw.arrays[role].variable.compute()
        codes, names = pd.factorize(array.values.ravel(), use_na_sentinel=False)
        names = raw.label_names[role][names] if role in raw.label_names else names
        return cls(names, xr.Variable(array.dims, codes.reshape(array.shape)))

    def spread(self, by_name: np.ndarray) -> xr.Variable:
        return xr.Variable(self.codes.dims, by_name[self.codes.values])

    def first_lacking(self, obs: xr.Dataset, raw: Raw) -> str | None:
        """Name the first row that has a value but no label."""
        if not (blank := unlabelled(xr.DataArray(self.names)).values).any():
            return None
        return raw.first_where(xr.DataArray(self.spread(blank)) & obs["reflectance"].notnull())


def _splits_too_many_bands(groups: _Labels, raw: Raw) -> bool:
    """Tell groups that would spread a long table over more cells than it may have."""
    if "wavelength" not in raw.arrays or groups.codes.shape != raw.arrays["wavelength"].shape:
        return False
    bands = pd.Series(raw.arrays["wavelength"].values.ravel())
    if (count := bands.nunique()) * len(bands) <= MOST_CELLS:
        return False
    return bands.groupby(groups.codes.values.ravel()).nunique().min() < count


def _with_groups(obs: xr.Dataset, raw: Raw, options: Options) -> xr.Dataset:
    """Attach the rows' groups. Those that nobody asked for give way where they cannot serve."""
    groups, is_asked = _Labels.of(raw, "group"), "group" in options.columns
    if place := groups.first_lacking(obs, raw):
        problem = f"{place} names no group"
    elif "group" in obs.dims:
        problem = "a dimension of its batch is called 'group'"
    elif not is_asked and _splits_too_many_bands(groups, raw):
        problem = "its groups do not span the wavelengths"
    else:
        return obs.assign_coords(group=groups.spread(storable(numbered(groups.names))))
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
    if options.angles_only:
        return obs
    labels = {role: _Labels.of(raw, role) for role in ("region", "pixel") if role in raw.arrays}
    if "pixel" in labels:
        if labels["pixel"].codes.dims != ("obs",):
            raise InputError("its pixels are a dimension already; leave out --column pixel.")
        if place := labels["pixel"].first_lacking(obs, raw):
            raise InputError(f"{place} names no pixel; fill it in, or remove the row.")
    if not labels and "sample" in raw.arrays:
        _warn_of_pooled_samples(raw)
    return obs.assign_coords({role: x.spread(storable(x.names)) for role, x in labels.items()})
