"""From a file's reflectance and sigma to REFF."""

import math

import xarray as xr

from pymc_hapke.data.conversion import Unit, sigma_in_reff, unit_of_sigma
from pymc_hapke.io.headings import Form
from pymc_hapke.io.tables import stored_values as stored
from pymc_hapke.io.tables.options import Options, Raw
from pymc_hapke.io.vocabulary import BRIGHTEST_TYPICAL_REFF, LARGEST_REFLECTANCE
from pymc_hapke.photometry.packing import SMALL_FILLS
from pymc_hapke.support.errors import InputError, warn

_USUAL_MULTIPLE = 10_000  # By which satellites' products store reflectance in whole numbers.


def _refuse_scaled(values: xr.DataArray, name: str, role: str, limit: float) -> None:
    if largest := stored.largest_if_mostly_beyond(values, limit):
        multiple = max(_USUAL_MULTIPLE, 10 ** math.ceil(math.log10(largest / 4)))
        raise InputError(
            f"{name!r} reaches {largest:g}, too much for a {role}; "
            f"{stored.scaling_remedy(role, multiple)}."
        )


def _values(raw: Raw, role: str, options: Options, scale: float | None) -> xr.DataArray:
    """Give a column without its fill values, and scaled."""
    values = stored.without(raw.arrays[role], options.fills_of(role))
    raw.taken[role] = [f"times {scale:g}"] if scale else []
    if scale:
        values = stored.scaled(values, scale)
    low, high = stored.extent(values)
    limit = 100 * BRIGHTEST_TYPICAL_REFF if options.unit is None else LARGEST_REFLECTANCE
    if high > limit:
        _refuse_scaled(values, raw.sources[role].name, role, limit)
    if max(-low, high) > LARGEST_REFLECTANCE:
        values = values.where(abs(values) <= LARGEST_REFLECTANCE)
    return stored.without(values, SMALL_FILLS) if low < 0 else values


def _refuse_bright(reff: xr.DataArray, name: str) -> None:
    bright, count = stored.together(
        bright=(reff > BRIGHTEST_TYPICAL_REFF).sum(), count=reff.count()
    )
    if bright > count / 2:
        raise InputError(
            f"most of {name!r} is above {BRIGHTEST_TYPICAL_REFF}, too bright for a reflectance "
            'factor; say unit="percent" (--unit percent), undo another factor with scales= '
            "(--scale reflectance=0.001), or say --unit REFF if it really is."
        )


def _sigma(raw: Raw, options: Options, unit: Unit) -> xr.DataArray:
    source, shared = raw.sources["sigma"], options.scales.get("reflectance")
    is_variance = source.form is Form.VARIANCE
    if shared and is_variance:
        shared **= 2
    sigma = _values(
        raw, "sigma", options, options.scales.get("sigma", None if unit.relative else shared)
    )
    if is_variance:
        raw.taken["sigma"].append(source.form.value)
        sigma = sigma.where(sigma < 0, abs(sigma) ** 0.5)
    if unit.relative and not unit.percent and stored.largest_if_mostly_beyond(sigma, 0.5):
        warn(
            f"{source.name!r} is taken as a fraction of each value, but looks like per cent. If "
            "it is, say scales={'sigma': 0.01} (--scale sigma=0.01)."
        )
    return sigma


def reflectances(
    raw: Raw, options: Options, incidence: xr.DataArray, emergence: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Give REFF and any sigma. Missing and fill values are NaN."""
    name, text, _ = raw.sources["reflectance"]
    stated = Unit.of(text)._replace(relative=False)
    if (unit := stated.overridden(options.unit)).unclear:
        raise InputError(f"the unit of {name!r} is unclear ({text}); set it with unit= (--unit).")
    values = _values(raw, "reflectance", options, options.scales.get("reflectance"))
    raw.taken["reflectance"].insert(0, str(unit))
    factor = unit.per_reff(incidence, emergence)
    reff = values / factor
    reff = reff.where(reff > -1)  # No noise reaches that far below zero.
    if options.unit is None and not unit.percent:
        _refuse_bright(reff, name)
    if "sigma" not in raw.arrays:
        return reff, None
    name, text, _ = raw.sources["sigma"]
    own = unit_of_sigma(text, repr(name), stated, unit)
    sigma = _sigma(raw, options, own)
    if str(own) == str(unit):
        return reff, sigma / factor
    raw.taken["sigma"].insert(0, str(own))
    return reff, sigma_in_reff(sigma, own, reff, incidence, emergence)
