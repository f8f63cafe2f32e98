"""Choosing the rows of observations that one already has."""

from collections.abc import Iterable

import xarray as xr

from pymc_hapke.data.conditions import Condition, RowFilter, Where
from pymc_hapke.data.observations import batch_dims
from pymc_hapke.support.errors import InputError


def passing(obs: xr.Dataset, conditions: Iterable[Condition]) -> xr.Variable:
    """Tell where the variables and coordinates of observations pass all conditions."""
    names = {str(name).lower(): name for name in obs.variables} | {str(x): x for x in obs.variables}
    passes = xr.Variable((), True)
    for condition in conditions:
        name = names.get(condition.name, names.get(condition.name.lower()))
        if name is None or not set(obs[name].dims) <= set(obs["reflectance"].dims):
            raise InputError(
                f"The filter asks for {condition.name!r}, which the observations lack; choose "
                f"from {', '.join(map(str, obs.variables))}, or filter while reading the file."
            )
        passes = passes & condition.holds_in(obs[name]).variable
    return passes


def filter_rows(obs: xr.Dataset, where: Where) -> xr.Dataset:
    """Keep the measurements that pass a filter.

    Parameters
    ----------
    obs
        The observations.
    where
        Conditions on their variables and coordinates, joined by `and` or given as a list:
        `"emergence < 70"`, `"10 <= phase <= 100"`, `"group not in a,b"` or `"flags & 4 == 0"`.
        The text is never run as code. A range of `longitude` holds in either domain.

    Returns
    -------
    xarray.Dataset
        Without the rows that fail. In a batch, a value that fails in only some bands or pixels
        becomes NaN. `attrs["filter"]` records the filter, and `attrs["left_out"]` its count.
    """
    others, row_filter = batch_dims(obs), RowFilter.of(where)
    if not row_filter.conditions:
        return obs
    passes = passing(obs, row_filter.conditions)
    present = obs["reflectance"].variable.notnull()
    counts = {"before": present.astype(int), "after": (present & passes).astype(int)}
    before, after = (count.values for count in xr.Dataset(counts).sum(others).compute().values())
    if not after.any():
        raise InputError(f"No row passes the filter {row_filter.text!r}; loosen it.")
    dropped = (
        f"{(before - after).sum():,} of {before.sum():,} values: by the filter {row_filter.text}"
    )
    kept = obs.assign(
        {name: obs[name].where(xr.DataArray(passes)) for name in ("reflectance", "sigma")}
    )
    return kept.isel(obs=after > 0).assign_attrs(
        filter=" and ".join(filter(None, [obs.attrs.get("filter"), row_filter.text])),
        left_out="; then ".join(filter(None, [obs.attrs.get("left_out"), dropped])),
    )
