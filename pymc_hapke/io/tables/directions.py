"""From a file's angles to the package's: zenith angles, and the azimuth from the source."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.io.headings import Form
from pymc_hapke.io.tables.angles import Angle, in_degrees, warn_of_radians
from pymc_hapke.io.tables.options import Options, Raw
from pymc_hapke.io.vocabulary import ANGLE_ROLES
from pymc_hapke.photometry.geometry import (
    above_horizon,
    azimuth_from_phase,
    fold_azimuth,
    impossible_phase,
    phase_angle,
)
from pymc_hapke.support.errors import InputError, warn

_MISMATCH = 1.5  # What three angles rounded to whole degrees can add up to.
_AS_CHECK = "only as a check"


def _apply(function: Any, *arrays: Any) -> xr.DataArray:
    return xr.apply_ufunc(function, *arrays, dask="allowed")


def _check_against_phase(raw: Raw, angles: list[xr.DataArray], phase: xr.DataArray) -> None:
    i, e, psi = angles
    visible = above_horizon(i, e)

    def mismatch(azimuth: xr.DataArray) -> str | None:
        return raw.first_where((abs(phase_angle(i, e, azimuth) - phase) > _MISMATCH) & visible)

    raw.taken["phase"].append(_AS_CHECK)
    if place := mismatch(psi):
        remedy = (
            "check their units (--angle-unit), or ignore one of them with --column phase=none or "
            "--column azimuth=none"
        )
        if not mismatch(180 - psi):
            remedy = (
                "they agree from the opposite origin, so switch azimuth_origin= (--azimuth-origin)"
            )
        raise InputError(f"the phase and the azimuth contradict each other in {place}; {remedy}.")


def _check_against_difference(raw: Raw, angles: dict[str, xr.DataArray], options: Options) -> None:
    """Hold the azimuth to the difference of the source's and the detector's, where that matters."""
    i, e = abs(angles["incidence"]), abs(angles["emergence"])
    expected = phase_angle(i, e, angles["view_azimuth"] - angles["source_azimuth"])

    def mismatch(azimuth: xr.DataArray) -> str | None:
        differs = abs(phase_angle(i, e, azimuth) - expected) > _MISMATCH
        return raw.first_where(differs & above_horizon(i, e))

    raw.taken["source_azimuth"].append(_AS_CHECK)
    raw.taken["view_azimuth"].append(_AS_CHECK)
    place = mismatch(angles["azimuth"])
    if not place or (options.azimuth_origin == "forward" and not mismatch(180 - angles["azimuth"])):
        return
    own, source, view = (raw.sources[x] for x in ("azimuth", "source_azimuth", "view_azimuth"))
    problem = (
        f"{own.name!r} is not the difference of {view.name!r} and {source.name!r} in {place}; take "
        "their difference with --column azimuth=none, or confirm with "
        f"--column azimuth={own.name!r}"
    )
    if own.form is not Form.DIFFERENCE and "azimuth" not in options.columns:
        raise InputError(f"{problem}.")
    warn(f"{problem}, and check --azimuth-origin.")


def _azimuth(raw: Raw, angles: dict[str, xr.DataArray], options: Options) -> xr.DataArray | None:
    azimuth, source, view = map(angles.get, ("azimuth", "source_azimuth", "view_azimuth"))
    if azimuth is None and view is not None:
        return view if source is None else view - source
    if "azimuth" in raw.arrays and source is not None:
        if view is None:
            raise InputError(
                "it has a source azimuth and an azimuth that may or may not be counted from it; "
                "say which with --column azimuth=NAME or --column view_azimuth=NAME."
            )
        _check_against_difference(raw, angles, options)
        return azimuth
    for role in ("source_azimuth", "view_azimuth"):
        if raw.taken.pop(role, None) is not None:
            raw.remarks.append(f"not needed: {raw.sources[role].name!r}")
    return azimuth


def _angles(raw: Raw, options: Options) -> dict[str, xr.DataArray]:
    found = {role: in_degrees(raw, role, options) for role in ANGLE_ROLES if role in raw.arrays}
    template = next(iter(found.values())).degrees
    for role, value in options.constants.items():
        if role in found:
            raise InputError(f"it gives the {role} itself; leave out the constant.")
        found[role] = Angle(xr.full_like(template, value), abs(value), has_unit=True)
    for role in ("incidence", "emergence"):
        if role not in found:
            raise InputError(
                f"it has no {role}; give a constant with {role}= (--{role} DEGREES), or name its "
                f"column with columns= (--column {role}=NAME).{raw.hints.get(role, '')}"
            )
    # Angles in mixed units contradict the phase, and are refused for that.
    if "phase" not in found or found["phase"].largest <= np.pi or options.constants:
        warn_of_radians(raw, found)
    return {role: angle.degrees for role, angle in found.items()}


def _in_principal_plane(raw: Raw, i: xr.DataArray, e: xr.DataArray) -> xr.DataArray:
    hint = raw.hints.get("azimuth", raw.hints.get("phase", ""))
    if "azimuth" in raw.hints or not ((e < 0).any() or (i < 0).any()):
        raise InputError(
            "it has neither azimuth nor phase; give a constant with azimuth= (--azimuth "
            f"DEGREES), or name a column with columns= (--column azimuth=NAME).{hint}"
        )
    warn(
        "Signed angles with no azimuth are taken to lie in the principal plane, with the "
        "detector on the source's side where the signs agree. Say azimuth=0 (--azimuth 0) to "
        f"confirm, or 180 for the opposite.{hint}"
    )
    return xr.zeros_like(e)


def directions(raw: Raw, options: Options) -> list[xr.DataArray]:
    """Give incidence, emergence and azimuth. Missing angles are NaN."""
    angles = _angles(raw, options)
    i, e, phase = angles["incidence"], angles["emergence"], angles.get("phase")
    azimuth = _azimuth(raw, angles, options)
    if azimuth is None and phase is None:
        azimuth = _in_principal_plane(raw, i, e)
    opposite = (i < 0) ^ (e < 0)
    i, e = abs(i), abs(e)
    if azimuth is not None:
        turns = opposite ^ (options.azimuth_origin == "forward")
        found = [i, e, _apply(fold_azimuth, azimuth + np.float64(180) * turns)]
        if phase is not None:
            _check_against_phase(raw, found, abs(phase))
        return found
    phase = abs(angles["phase"])
    if place := raw.first_where(impossible_phase(i, e, phase) & above_horizon(i, e)):
        raise InputError(
            f"the phase in {place} is impossible: it must lie between |incidence - emergence| and "
            "their sum. Correct it, or check the columns and their units (--angle-unit)."
        )
    return [i, e, _apply(azimuth_from_phase, i, e, phase)]
