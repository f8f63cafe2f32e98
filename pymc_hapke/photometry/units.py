"""The units in which reflectance and angles are given, and how people write them."""

import math
import re
from typing import Any

import numpy as np

from pymc_hapke.support.errors import InputError


def _cos(degrees: Any) -> Any:
    return np.cos(degrees * (math.pi / 180))


# Each unit as a multiple of REFF, from the cosines of incidence and emergence.
_PER_REFF = {
    "REFF": lambda mu0, mu: 1.0,
    "I/F": lambda mu0, mu: mu0,
    "r": lambda mu0, mu: mu0 / math.pi,
    "BRDF": lambda mu0, mu: 1 / math.pi,
    "REFF_norm": lambda mu0, mu: mu0 + mu,
    "percent": lambda mu0, mu: 100.0,
}
UNITS = tuple(_PER_REFF)
_SPELLINGS = {unit.lower(): unit for unit in UNITS} | {"radf": "I/F", "iof": "I/F", "%": "percent"}

PERCENT = {"%", "percent", "pct", "per cent", "percentage"}
PURE_NUMBER = {"1", "unitless", "dimensionless", "fraction", "ratio"}
NO_UNIT = {"", "-", "--", "none", "n/a", "na", "factor", *PURE_NUMBER}
# The last three are what becomes of ° in the wrong code page.
_DEGREES = "° º o deg degs degree degrees degre degres grad grados \ufffd ¡ ø"
RADIAN = 180 / math.pi
_DEGREES_PER = {
    **dict.fromkeys(_DEGREES.split(), 1.0),
    **dict.fromkeys(("rad", "rads", "radian", "radians"), RADIAN),
    **dict.fromkeys(("mrad", "milliradian", "milliradians"), RADIAN / 1000),
    **dict.fromkeys(("arcmin", "arcminute", "arcminutes"), 1 / 60),
    **dict.fromkeys(("arcsec", "arcsecond", "arcseconds"), 1 / 3600),
}
_BESIDE_ANGLE_UNIT = re.compile(r"^(in|decimal|arc|angular)[ _]|[ _](north|east|true)$|\.$")


def unit_text(unit: Any) -> str:
    """Give a unit as written, in lower case and without brackets."""
    text = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
    return text.lower().strip("()[] ")


def degrees_per(unit: str) -> float | None:
    """Give the size of an angle's unit in degrees, or None if it is none that we know."""
    return _DEGREES_PER.get(_BESIDE_ANGLE_UNIT.sub("", unit))


def canonical_unit(unit: str) -> str:
    """Give the unit's name as the package spells it."""
    if str(unit).lower() not in _SPELLINGS:
        raise InputError(f"Unknown reflectance unit {unit!r}; choose from {', '.join(UNITS)}.")
    return _SPELLINGS[unit.lower()]


def per_reff(unit: str, incidence: Any, emergence: Any) -> Any:
    """Give the factor that turns REFF into `unit` (Eq. 2 and 3), for arrays or tensors."""
    if canonical_unit(unit) == "REFF":
        return 1.0
    return per_reff_by_cosines(unit, _cos(incidence), _cos(emergence))


def per_reff_by_cosines(unit: str, mu0: Any, mu: Any) -> Any:
    """Do `per_reff` where the cosines are known."""
    return _PER_REFF[canonical_unit(unit)](mu0, mu)
