"""What a formula may know of a direction."""

import math
from typing import Any, NamedTuple

from pymc_hapke.photometry.elementary import first_quadrant_angle
from pymc_hapke.photometry.formulas import Angles, Number


class Directions(NamedTuple):
    """The first argument of a `Law`'s formula.

    Attributes
    ----------
    incidence, emergence, azimuth, phase
        In degrees. The azimuth runs from 0° on the source's side to 180°.
    mu0, mu, sin_incidence, sin_emergence
        The cosines and the sines of incidence and emergence.
    cos_phase, sin2_half_phase, cos2_half_phase, tan_half_phase
        Functions of the phase angle g: cos g, sin²(g/2), cos²(g/2) and tan(g/2).
    """

    incidence: Number
    emergence: Number
    azimuth: Number
    phase: Number
    mu0: Number
    mu: Number
    sin_incidence: Number
    sin_emergence: Number
    cos_phase: Number
    sin2_half_phase: Number
    cos2_half_phase: Number
    tan_half_phase: Number


def direction_term(xp: Any, angles: Angles, name: str) -> Number:
    """Give one field of `Directions` from the kernel's terms."""

    def of_source(small: Number, large: Number) -> Number:
        return xp.where(angles.incidence_is_small > 0, small, large)

    def degrees(y: Number, x: Number) -> Number:
        return first_quadrant_angle(xp, y, x) * (180 / math.pi)

    def term(other: str) -> Number:
        return direction_term(xp, angles, other)

    derived = {
        "incidence": lambda: degrees(term("sin_incidence"), term("mu0")),
        "emergence": lambda: degrees(term("sin_emergence"), term("mu")),
        "azimuth": lambda: 180 * angles.azimuth_over_pi,
        "phase": lambda: 2 * degrees(angles.tan_half_phase, 1.0),
        "mu0": lambda: of_source(angles.cos_small, angles.cos_large),
        "mu": lambda: of_source(angles.cos_large, angles.cos_small),
        "sin_incidence": lambda: of_source(angles.sin_small, angles.sin_large),
        "sin_emergence": lambda: of_source(angles.sin_large, angles.sin_small),
        "cos_phase": lambda: angles.cos2_half_phase - angles.sin2_half_phase,
    }
    return derived[name]() if name in derived else getattr(angles, name)
