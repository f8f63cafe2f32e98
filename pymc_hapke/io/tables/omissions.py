"""Leaving out what cannot be fitted or is not wanted, and counting it."""

import functools
import operator

import numpy as np
import xarray as xr

from pymc_hapke.data.filtering import passing
from pymc_hapke.data.observations import SIGMA_REMEDY, batch_dims
from pymc_hapke.io.tables.options import Options, Raw
from pymc_hapke.io.vocabulary import LABEL_ROLES
from pymc_hapke.photometry.geometry import above_horizon
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.text import counted

MISSING, _HIDDEN = "empty, NaN or a fill value", "at or past the terminator"


def tally(counts: dict[str, int], total: int, things: str) -> str:
    """Say how much was left out, and for which reasons."""
    reasons = ", ".join(f"{count:,} {why}" for why, count in counts.items() if count)
    return reasons and f"{sum(counts.values()):,} of {total:,} {things}: {reasons}"


def blank_rejected(raw: Raw) -> None:
    """Blank what the filter rejects by the file's own columns, so that no check trips over it."""
    if raw.rejected is None:
        return
    for role, array in raw.arrays.items():
        if role not in (*LABEL_ROLES, "wavelength") and set(raw.rejected.dims) <= set(array.dims):
            raw.arrays[role] = array.where(~xr.DataArray(raw.rejected.variable))


def _filtered(obs: xr.Dataset, raw: Raw, options: Options, known: xr.Variable) -> xr.Variable:
    conditions = [x for n, x in enumerate(options.where.conditions) if n not in raw.tested]
    for condition in conditions:
        if not condition.is_on_angle and condition.name.lower() not in ("reflectance", "sigma"):
            raise InputError(
                f"it has no column {condition.name!r} for the filter; in this layout only the "
                "angles, reflectance and sigma can be tested."
            )
    filtered = ~passing(obs, conditions) & known
    return filtered | obs["rejected"].variable if "rejected" in obs.coords else filtered


def _reasons(obs: xr.Dataset, raw: Raw, options: Options) -> dict[str, xr.Variable]:
    """Tell where each reason applies. No value has two."""
    i, e = obs["incidence"].variable, obs["emergence"].variable
    others = [
        obs[x].variable for x in ("reflectance", "sigma", "azimuth", "row_wavelength") if x in obs
    ]
    missing = undirected = i.isnull() | e.isnull()
    for variable in others:
        missing = variable.isnull() | missing
    hidden = (~above_horizon(i, e) & ~undirected).set_dims(missing.sizes)
    reasons = {MISSING: missing & ~hidden, _HIDDEN: hidden}
    if not options.where.conditions:
        return reasons
    filtered = _filtered(obs, raw, options, known=~reasons[MISSING])
    reasons = {why: mask & ~filtered for why, mask in reasons.items()}
    return reasons | {f"by the filter {options.where.text}": filtered}


def _refuse_empty(raw: Raw, counts: dict[str, int]) -> None:
    reasons = [f"{count:,} {why}" for why, count in counts.items()]
    empty = [raw.sources[role].name for role, x in raw.arrays.items() if x.isnull().all()]
    if MISSING in counts:
        reasons += [f"with no value at all in {name!r} (see --column)" for name in empty]
    remedy = ""
    if _HIDDEN in counts:
        names = [repr(raw.sources[x].name) for x in ("incidence", "emergence") if x in raw.sources]
        remedy = (
            f"; check that {' and '.join(names)} count degrees from the zenith, or see --column "
            "and --scale"
        )
    raise InputError(f"no rows are left to fit: {', '.join(reasons) or 'it has none'}{remedy}.")


def _check_sigma(bad: xr.DataArray, raw: Raw) -> None:
    if place := raw.first_where(bad):
        raise InputError(
            f"sigma is zero or negative in {place} ({counted(int(bad.sum()), 'value')} in all); "
            f"{SIGMA_REMEDY}."
        )


def leave_out(obs: xr.Dataset, raw: Raw, options: Options, lazy: bool = False) -> xr.Dataset:
    """Blank what is not to be fitted, count it, and drop rows of which nothing is left."""
    masks, others = _reasons(obs, raw, options), batch_dims(obs)
    obs = obs.drop_vars("rejected", errors="ignore")
    unfit = functools.reduce(operator.or_, masks.values())
    # Counted together, since each count of a lazy file is a pass over all of it.
    sums = {why: mask.sum() for why, mask in masks.items()} | {"empty": unfit.all(others)}
    computed = xr.Dataset(sums).compute()
    counts = {why: int(computed[why]) for why in masks if computed[why]}
    if computed["empty"].all():
        _refuse_empty(raw, counts)
    if counts:
        names = ("reflectance", "sigma") if others else ()  # Without a batch, the rows go whole.
        blanked = {name: obs[name].variable.where(~unfit) for name in names}
        obs = obs.assign(blanked).assign_attrs(left_out=tally(counts, unfit.size, "values"))
    # In an image, bad sigmas cost only their own pixel, which gets a status.
    if not (lazy or "pixel" in obs.coords or set(others) - {"wavelength"}):
        _check_sigma((obs["sigma"] <= 0) & xr.DataArray(~unfit), raw)
    if counts.keys() & {MISSING, _HIDDEN}:
        warn(f"Left out {obs.attrs['left_out']}.")
    return obs.isel(obs=np.flatnonzero(~computed["empty"].values)) if counts else obs
