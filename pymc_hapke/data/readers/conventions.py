"""From a file's conventions to the package's: degrees, azimuth from the source, REFF."""

import re
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.data.readers.options import ANGLE_ROLES, Options, Raw, Source
from pymc_hapke.photometry.geometry import (
    FULL_TURN,
    above_horizon,
    azimuth_from_phase,
    fold_azimuth,
    impossible_phase,
    phase_angle,
    warn_of_radians,
)
from pymc_hapke.photometry.units import canonical_unit, per_reff
from pymc_hapke.support.errors import InputError, warn

_FILL_VALUES = (-9.0, -9.9, -9.99, -99.0, -99.9, -99.99)
_LARGEST_REAL_VALUE = 998.0  # Beyond it lie 999, -9999, 32767, -3.4e38 and their kin.
_PHASE_MISMATCH = 1.5  # What three angles rounded to whole degrees can add up to.
_PERCENT = {"%", "percent", "pct"}
_NO_UNIT = {"", "1", "-", "unitless", "dimensionless", "none", "fraction", "factor"}
_DEGREES = {
    "°",
    "º",
    "o",
    "deg",
    "degs",
    "degree",
    "degrees",
    "degre",
    "degres",
    "grad",
    "\ufffd",
    "¡",
    "ø",
}
_RADIANS = {"rad", "rads", "radian", "radians"}
_BRIGHTEST_TYPICAL_REFF = 2.5


def _apply(function: Any, *arrays: Any) -> xr.DataArray:
    return xr.apply_ufunc(function, *arrays, dask="allowed")


def first_where(raw: Raw, mask: xr.DataArray) -> str | None:
    """Name the first row in which the mask holds."""
    rows = mask.any([dim for dim in mask.dims if dim != "obs"]).values
    return raw.locate(int(rows.argmax())) if rows.any() else None


def _without_fill(array: xr.DataArray, options: Options, usual: tuple[float, ...]) -> xr.DataArray:
    filled = abs(array) > _LARGEST_REAL_VALUE
    for value in (*usual, *options.fill_values):
        filled = filled | (abs(array - value) <= 1e-7 * abs(value))  # Allows for single precision.
    return array.where(~filled)


def _in_degrees(raw: Raw, role: str, options: Options) -> xr.DataArray:
    name, unit = raw.sources[role]
    if unit not in _DEGREES | _RADIANS | _NO_UNIT and not options.radians:
        warn(f"The unit {unit!r} of {name!r} is unknown; its angles are taken as degrees.")
    # Small negative numbers, and zero, are real angles whatever stands for a missing reflectance.
    angle = raw.arrays[role].where(abs(raw.arrays[role]) <= 720)
    angle = angle.where(~angle.isin([x for x in options.fill_values if abs(x) > 90]))
    if options.radians and unit in _DEGREES:
        raise InputError(f"{name!r} says that it is in degrees; leave out radians (--radians).")
    return _apply(np.degrees, angle) if options.radians or unit in _RADIANS else angle


def _warn_of_radians(raw: Raw, options: Options, angles: dict[str, xr.DataArray]) -> None:
    """Warn where all angles, or an azimuth that states no unit, are as small as radians."""
    largest = {role: abs(angle).fillna(0).max().values for role, angle in angles.items()}
    zenith = np.maximum(largest["incidence"], largest["emergence"])
    warn_of_radians(zenith, zenith, max(largest.values()))
    for role in ("azimuth", "view_azimuth"):
        unstated = role in raw.arrays and not options.radians and raw.sources[role].unit in _NO_UNIT
        if unstated and zenith > np.pi / 2 and 1 < largest[role] <= FULL_TURN:
            warn(
                f"{raw.sources[role].name!r} is so small that it looks like radians, but it is "
                "taken as degrees. State its unit in the file: (rad) or (deg)."
            )


def _check_against_phase(raw: Raw, angles: list[xr.DataArray], phase: xr.DataArray) -> None:
    i, e, psi = angles
    visible = above_horizon(i, e)

    def mismatch(azimuth: xr.DataArray) -> str | None:
        return first_where(
            raw, (abs(phase_angle(i, e, azimuth) - phase) > _PHASE_MISMATCH) & visible
        )

    if place := mismatch(psi):
        remedy = "ignore one of them with --column phase=none or --column azimuth=none"
        if not mismatch(180 - psi):
            remedy = (
                "they agree from the opposite origin, so switch azimuth_origin= (--azimuth-origin)"
            )
        raise InputError(f"the phase and the azimuth contradict each other in {place}; {remedy}.")


def directions(raw: Raw, options: Options) -> list[xr.DataArray]:
    """Give incidence, emergence and azimuth. Missing angles are NaN."""
    angles = {role: _in_degrees(raw, role, options) for role in ANGLE_ROLES if role in raw.arrays}
    template = next(iter(angles.values()))
    for role, value in options.constants.items():
        if role in angles:
            raise InputError(f"it gives the {role} itself; leave out the constant.")
        angles[role] = xr.full_like(template, value)
    for role in ("incidence", "emergence"):
        if role not in angles:
            raise InputError(
                f"it has no {role}; give a constant with {role}= (--{role} DEGREES), or name its "
                f"column with columns= (--column {role}=NAME)."
            )
    i, e, phase = angles["incidence"], angles["emergence"], angles.get("phase")
    azimuth = angles.get("azimuth")
    if "view_azimuth" in angles and azimuth is None:
        azimuth = angles["view_azimuth"] - angles.get("source_azimuth", 0)
    elif "source_azimuth" in angles and "view_azimuth" not in angles and azimuth is not None:
        raise InputError(
            "it has a source azimuth and an azimuth that may or may not be counted from it; say "
            "which with --column azimuth=NAME or --column view_azimuth=NAME."
        )
    _warn_of_radians(raw, options, angles)
    if azimuth is None and phase is None:
        if not ((e < 0).any() or (i < 0).any()):
            raise InputError(
                "it has neither azimuth nor phase; give a constant with azimuth= (--azimuth "
                "DEGREES), or name a column with columns= (--column azimuth=NAME)."
            )
        warn(
            "Signed angles with no azimuth are taken to lie in the principal plane, with the "
            "detector on the source's side where the signs agree. Say azimuth=0 (--azimuth 0) to "
            "confirm, or 180 for the opposite."
        )
        azimuth = xr.zeros_like(e)

    opposite = (i < 0) ^ (e < 0)
    i, e, phase = abs(i), abs(e), None if phase is None else abs(phase)
    if azimuth is not None:
        turns = opposite ^ (options.azimuth_origin == "forward")
        found = [i, e, _apply(fold_azimuth, azimuth + 180 * turns)]
        if phase is not None:
            _check_against_phase(raw, found, phase)
        return found
    if place := first_where(raw, impossible_phase(i, e, phase) & above_horizon(i, e)):
        raise InputError(
            f"the phase in {place} is impossible: it must lie between |incidence - emergence| and "
            "their sum. Correct it, or check the columns."
        )
    return [i, e, _apply(azimuth_from_phase, i, e, phase)]


def _file_unit(source: Source) -> tuple[str | None, bool]:
    """Give the unit that a heading states, and whether in per cent."""
    words = set(re.findall(r"%|[^\s%,]+", source.unit.replace("reff_norm", "normalised")))
    percent, words = bool(words & _PERCENT), words - _PERCENT - _NO_UNIT
    named = {"i/f" if word in ("iof", "radf") else word for word in words}
    if "brdf" in named:
        named -= {"sr-1", "sr^-1", "1/sr", "/sr", "sr⁻¹"}
    if named - {"i/f", "reff", "brdf"} or len(named) > 1:
        raise InputError(
            f"the unit of {source.name!r} is unclear ({source.unit}); set it with unit= (--unit)."
        )
    return (canonical_unit(named.pop()) if named else None), percent


def reflectances(
    raw: Raw, options: Options, incidence: xr.DataArray, emergence: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Give REFF and any sigma. Missing and fill values are NaN."""
    source = raw.sources["reflectance"]
    if options.unit is None:
        unit, percent = _file_unit(source)
    else:
        unit = canonical_unit(options.unit)
        percent = unit != "percent" and "%" in source.unit
    factor = per_reff(unit or "REFF", incidence, emergence) * (100 if percent else 1)
    values = _without_fill(raw.arrays["reflectance"], options, _FILL_VALUES)
    reff = values / factor
    reff = reff.where(reff > -1)  # No noise reaches that far below zero.
    shown = f"{unit or 'REFF'}{' in per cent' if percent else ''}{'' if unit else ', assumed'}"
    raw.sources["reflectance"] = source._replace(unit=shown)
    bright = (reff > _BRIGHTEST_TYPICAL_REFF).sum() > reff.count() / 2
    if options.unit is None and not percent and bright:
        raise InputError(
            f"most of {source.name!r} is above {_BRIGHTEST_TYPICAL_REFF}, too bright for a "
            "reflectance "
            'factor; say unit="percent" (--unit percent), or --unit REFF if it really is.'
        )
    if "sigma" not in raw.arrays:
        return reff, None
    source = raw.sources["sigma"]
    sigma = _without_fill(
        raw.arrays["sigma"], Options(), (*_FILL_VALUES, *filter(None, options.fill_values))
    )
    in_percent = any(word in source.unit for word in _PERCENT)
    if "relative" in source.unit or (in_percent and not percent and unit != "percent"):
        raw.sources["sigma"] = source._replace(
            unit=f"{'per cent' if in_percent else 'a fraction'} of each value"
        )
        return reff, sigma * abs(reff) / (100 if in_percent else 1)
    return reff, sigma / factor
