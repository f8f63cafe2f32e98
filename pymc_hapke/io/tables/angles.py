"""From one column of angles, as its file states it, to degrees."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from pymc_hapke.io.headings import Form, Source
from pymc_hapke.io.tables import stored_values as stored
from pymc_hapke.io.tables.options import Options, Raw
from pymc_hapke.io.vocabulary import LARGEST_ANGLE
from pymc_hapke.photometry.geometry import ALL_LIKE_RADIANS, FULL_TURN, look_like_radians
from pymc_hapke.photometry.packing import ROUNDING, SMALL_FILLS, is_among
from pymc_hapke.photometry.units import NO_UNIT, RADIAN, degrees_per
from pymc_hapke.support.errors import InputError, warn

_ZENITH_ROLES = ("incidence", "emergence")
_SURE_FILL, _LIKELY_ANGLE = -99.99, -9.0  # Nobody sets the first; the second may well be set.
_TOO_SMALL_TO_MATTER = 0.1  # Smaller angles are nearly straight down, in either unit.


class Angle(NamedTuple):
    """A column in degrees, the size of its largest number, and whether its unit is known."""

    degrees: xr.DataArray
    largest: float
    has_unit: bool


def stated_unit(source: Source, role: str, options: Options) -> str | None:
    """Give the unit that the user or else the file states."""
    name, unit, _ = source
    if role in options.angle_units:
        return options.angle_units[role].lower()
    if options.radians and degrees_per(unit) == 1:
        raise InputError(f"{name!r} says that it is in degrees; leave out radians (--radians).")
    if options.radians:
        return "rad"
    if degrees_per(unit) is None and unit not in NO_UNIT:
        warn(f"The unit {unit!r} of {name!r} is unknown; its angles are taken as degrees.")
    return unit if degrees_per(unit) else None


def _without_usual_fills(values: xr.DataArray, name: str) -> xr.DataArray:
    """Blank -99.9 and its kin where they stand out, for in a signed column they are real angles."""
    others = values.where(~is_among(values, SMALL_FILLS), 0)
    is_signed, has_decimals, has_nine = stored.together(
        is_signed=(others < 0).any(),
        has_decimals=(others % 1 > 0).any(),
        has_nine=(values == _LIKELY_ANGLE).any(),
    )
    if has_nine and not is_signed:
        warn(
            f"The only negative angle in {name!r} is -9, which is taken as real. If it stands for "
            "no value, say so with fill_values= (--fill-value -9)."
        )
    fills = [
        fill
        for fill in SMALL_FILLS
        if fill == _SURE_FILL
        or (fill != _LIKELY_ANGLE and not is_signed)
        or (fill % 1 and not has_decimals)
    ]
    return stored.without(values, fills)


def _refuse_too_large(values: xr.DataArray, name: str, role: str, factor: float) -> None:
    limit = 360 if role in _ZENITH_ROLES else LARGEST_ANGLE
    if (largest := stored.largest_if_mostly_beyond(values, limit / factor)) is None:
        return
    if factor == RADIAN and largest <= 360:
        raise InputError(
            f"{name!r} reaches {largest:g}, too much for radians; if it is in degrees, say so with "
            f"angle_units= (--angle-unit {role}=deg)."
        )
    usual = 120 if role in _ZENITH_ROLES else 360
    multiple = 10 ** math.ceil(math.log10(largest * factor / usual))
    remedy = stored.scaling_remedy("angles" if role in _ZENITH_ROLES else role, multiple)
    raise InputError(f"{name!r} reaches {largest:g}, too much for an angle; {remedy}.")


def _of_cosine(cosine: xr.DataArray, name: str, role: str) -> xr.DataArray:
    if largest := stored.largest_if_mostly_beyond(cosine, 1 + ROUNDING):
        raise InputError(
            f"{name!r} is named like a cosine, but reaches {largest:g}; rename it, or choose "
            f"another column with columns= (--column {role}=NAME)."
        )
    cosine = cosine.where(abs(cosine) <= 1 + ROUNDING).clip(-1, 1)
    return xr.apply_ufunc(np.arccos, cosine, dask="allowed") * RADIAN


def in_degrees(raw: Raw, role: str, options: Options) -> Angle:
    """Give a column as the angle that its role stands for. Fill values become NaN."""
    name, _, form = raw.sources[role]
    values, taken = stored.without(raw.arrays[role], options.fills_of(role)), []
    if scale := options.scales.get(role, options.scales.get("angles")):
        values = stored.scaled(values, scale)
        taken.append(f"times {scale:g}")
    if form is Form.COSINE:
        raw.taken[role] = [*taken, form.value]
        return Angle(_of_cosine(values, name, role), 90.0, has_unit=True)
    unit = stated_unit(raw.sources[role], role, options)
    factor = degrees_per(unit or "deg") or 1.0
    low, high = stored.extent(values)
    if max(-low, high) > 360 / factor:
        _refuse_too_large(values, name, role, factor)
        values = values.where(abs(values) <= LARGEST_ANGLE / factor)
    if low <= max(SMALL_FILLS) and not scale:
        values = (
            stored.without(values, SMALL_FILLS)
            if factor == RADIAN
            else _without_usual_fills(values, name)
        )
    if low < 0 or high > 360 / factor:
        low, high = stored.extent(values)
    degrees = values if factor == 1 else values * factor
    if form in (Form.ELEVATION, Form.SCATTERING):
        degrees = 90 - degrees if form is Form.ELEVATION else 180 - abs(degrees)
    raw.taken[role] = [*filter(None, [unit, *taken, "" if form is Form.DIFFERENCE else form.value])]
    return Angle(degrees, max(-low, high) * factor, has_unit=unit is not None)


def _is_like_radians(raw: Raw, role: str, angle: Angle) -> bool:
    limit = np.pi / 2 + 0.01 if role in _ZENITH_ROLES else FULL_TURN
    # A phase curve may well end within 3° of opposition.
    if angle.has_unit or role == "phase" or not _TOO_SMALL_TO_MATTER < angle.largest <= limit:
        return False
    if role in ("azimuth", "view_azimuth") and angle.largest > 1:
        return True
    return bool((angle.degrees % 0.25 > 0).any())  # Round numbers were set in degrees.


def warn_of_radians(raw: Raw, angles: dict[str, Angle]) -> None:
    """Warn of each column that states no unit and is as small as radians, or of all at once."""
    zenith = max(angles[role].largest for role in _ZENITH_ROLES)
    columns = {role: angle for role, angle in angles.items() if role in raw.sources}
    is_unstated = not any(angle.has_unit for angle in columns.values())
    if is_unstated and look_like_radians(zenith, max(x.largest for x in angles.values())):
        warn(ALL_LIKE_RADIANS)
        return
    for role, angle in columns.items():
        if _is_like_radians(raw, role, angle):
            warn(
                f"{raw.sources[role].name!r} is so small that it looks like radians, but it is "
                f"taken as degrees. State its unit with angle_units= (--angle-unit {role}=rad or "
                "deg)."
            )
