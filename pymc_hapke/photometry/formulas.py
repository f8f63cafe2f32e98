"""The Hapke model, written once.

The functions work on whatever numbers the namespace `xp` does: vector lanes for the kernel, dual
numbers for its derivatives, JAX arrays for that back end. Equation numbers are those of Schmidt &
Bourguignon. The model is reciprocal, so incidence and emergence are sorted into the `small` and
the `large` zenith angle, and no formula needs a branch.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from pymc_hapke.photometry.directions import Directions
    from pymc_hapke.photometry.variant import Variant

Number = Any

# Added where a limit exists but the formula divides zero by zero. It is far below rounding error.
_TINY = 1e-30
_SERIES_TOLERANCE = 1e-14  # Near rounding error.
_MOST_SERIES_TERMS = 50_000  # They reach that tolerance up to |b| = 0.9996.


class Zenith(NamedTuple):
    """Functions of one zenith angle."""

    cos: Number
    sin: Number
    cot: Number


class Angles(NamedTuple):
    """Everything that depends on the direction alone, computed once for all parameters."""

    cos_small: Number
    sin_small: Number
    cot_small: Number
    cos_large: Number
    sin_large: Number
    cot_large: Number
    sin2_half_azimuth: Number
    azimuth_over_pi: Number
    shadow_overlap: Number
    sin2_half_phase: Number
    cos2_half_phase: Number
    tan_half_phase: Number
    incidence_is_small: Number  # 1 or 0, for the laws that are not reciprocal.


def magnitude(xp: Any, x: Number) -> Number:
    """Give the absolute value."""
    return xp.where(x < 0, -x, x)


def _zenith(xp: Any, angle: Number) -> Zenith:
    cos, sin = xp.sind(90 - angle), xp.sind(angle)
    return Zenith(cos, sin, cos / (sin + _TINY))


def angle_terms(xp: Any, incidence: Number, emergence: Number, azimuth: Number) -> Angles:
    """Do the trigonometry, for an azimuth in [0°, 180°]."""
    small_angle = xp.where(incidence < emergence, incidence, emergence)
    large_angle = xp.where(incidence < emergence, emergence, incidence)
    small, large = _zenith(xp, small_angle), _zenith(xp, large_angle)
    sin_half, cos_half = xp.sind(0.5 * azimuth), xp.sind(90 - 0.5 * azimuth)
    # Half angles keep every digit near opposition and near forward scattering; cos g does not.
    nearest = xp.sind(0.5 * (large_angle - small_angle))
    farthest = xp.sind(90 - 0.5 * (large_angle + small_angle))
    sin2_half_phase = nearest * nearest + small.sin * large.sin * sin_half * sin_half
    cos2_half_phase = farthest * farthest + small.sin * large.sin * cos_half * cos_half
    # At zero phase this is the tip of a cone, where the root's own slope would be 0 / 0.
    at_opposition = sin2_half_phase < _TINY * _TINY
    tan_half_phase = xp.where(at_opposition, 0.0, xp.sqrt(sin2_half_phase / cos2_half_phase))
    return Angles(
        *small,
        *large,
        sin2_half_azimuth=sin_half * sin_half,
        azimuth_over_pi=azimuth / 180,
        shadow_overlap=xp.exp(-2 * sin_half / (cos_half + _TINY)),
        sin2_half_phase=sin2_half_phase,
        cos2_half_phase=cos2_half_phase,
        tan_half_phase=tan_half_phase,
        incidence_is_small=xp.where(incidence < emergence, 1.0, 0.0),
    )


def roughness(xp: Any, theta: Number, angles: Angles) -> tuple[Number, Number, Number]:
    """Give the two effective cosines of Hapke (1984), and μ0e S / μ0."""
    small, large = Zenith(*angles[:3]), Zenith(*angles[3:6])
    slope = xp.sind(theta) / xp.sind(90 - theta)
    flatness = 1 / (slope + _TINY)
    chi = 1 / xp.sqrt(1 + math.pi * slope * slope)

    def tilt(zenith: Zenith) -> tuple[Number, Number, Number]:
        steepness = flatness * zenith.cot
        e1 = xp.exp(-2 / math.pi * steepness)
        e2 = xp.exp(-1 / math.pi * steepness * steepness)
        return e1, e2, chi * (zenith.cos + zenith.sin * slope * e2 / (2 - e1))

    e1_small, e2_small, eta_small = tilt(small)
    e1_large, e2_large, eta_large = tilt(large)
    lean = slope / (2 - e1_large - angles.azimuth_over_pi * e1_small)
    cos_azimuth = 1 - 2 * angles.sin2_half_azimuth
    crossing = angles.sin2_half_azimuth * e2_small
    mu_small = chi * (small.cos + small.sin * lean * (cos_azimuth * e2_large + crossing))
    mu_large = chi * (large.cos + large.sin * lean * (e2_large - crossing))
    overlap = angles.shadow_overlap
    hidden = eta_large * ((1 - overlap) * eta_small + overlap * chi * small.cos)
    return mu_small, mu_large, chi * mu_small * mu_large / hidden


def henyey_greenstein(xp: Any, asymmetry: Number, angles: Angles | Directions) -> Number:
    """One lobe, which points forward where the asymmetry is positive."""
    more, less = 1 + asymmetry, 1 - asymmetry
    spread = more * more * angles.cos2_half_phase + less * less * angles.sin2_half_phase
    spread = spread + _TINY * _TINY
    return more * less / (spread * xp.sqrt(spread))


def lobes(xp: Any, variant: Variant, surface: Mapping[str, Number]) -> tuple[Number, Number]:
    """Give any Henyey-Greenstein function's b, and the weight of its backward lobe."""
    if variant.phase_function == "hg1":
        return surface["xi"], 0.0
    b = surface["b"]
    if variant.phase_function == "hockey-stick":
        return b, hockey_stick(xp, b)
    return b, 0.5 * (1 + surface["c"]) if variant.phase_function == "hg2-signed" else surface["c"]


def hockey_stick(xp: Any, b: Number) -> Number:
    """Give the backward lobe's weight by the empirical relation of Hapke (2012)."""
    return 0.5 * (1 + 3.29 * xp.exp(-17.4 * b * b) - 0.908)


def phase_function(
    xp: Any, variant: Variant, surface: Mapping[str, Number], angles: Angles
) -> Number:
    """Give the particle phase function P(g): Eq. 4, or the variant's."""
    if variant.phase_function == "legendre":
        cos_phase = angles.cos2_half_phase - angles.sin2_half_phase
        return 1 + surface["b"] * cos_phase + surface["c"] * (1.5 * cos_phase * cos_phase - 0.5)
    b, backward = lobes(xp, variant, surface)
    forward_lobe = henyey_greenstein(xp, b, angles)
    if variant.phase_function == "hg1":
        return forward_lobe
    return (1 - backward) * forward_lobe + backward * henyey_greenstein(xp, -b, angles)


def shadow_hiding(width: Number, angles: Angles) -> Number:
    """Give B(g) / B0 of Eq. 6, which is 1 at opposition however narrow the peak."""
    return (width + _TINY) / (width + _TINY + angles.tan_half_phase)


def coherent_backscatter(xp: Any, width: Number, angles: Angles) -> Number:
    """Give the shape of the coherent backscatter peak (Hapke 2002)."""
    x = 1 / (width + _TINY) * angles.tan_half_phase
    series = 0.0
    for order in range(10, 0, -1):
        series = 1 / math.factorial(order) - x * series
    decay = xp.where(x < 0.1, series, (1 - xp.exp(-x)) / (x + _TINY))
    return 0.5 * (1 + decay) / ((1 + x) * (1 + x))


def h_function_excess(xp: Any, year: int, w: Number, x: Number) -> Number:
    """Give H(x) - 1 (Eq. 5 for 2002), which keeps its digits on dark surfaces."""
    gamma = xp.sqrt(1 - w + _TINY)
    one_minus_gamma = w / (1 + gamma)
    if year == 1981:
        return 2 * one_minus_gamma * x / (1 + 2 * gamma * x)
    r0 = one_minus_gamma / (1 + gamma)
    log_ratio = xp.log(1 + 1 / x)
    if year == 1993:
        gain = one_minus_gamma * x * (r0 + (1 - 0.5 * r0 - r0 * x) * log_ratio)
    else:
        gain = w * x * (r0 + (0.5 - r0 * x) * log_ratio)
    return gain / (1 - gain)


def _odd_legendre_sums(xp: Any, b: Number, cosines: Sequence[Number]) -> list[Number]:
    """Sum Aₙ² (2n+1) bⁿ, and Aₙ (2n+1) bⁿ Pₙ(μ) for each cosine, until bⁿ is negligible."""
    needed = math.log(_SERIES_TOLERANCE) / (xp.log(b * b + _TINY) - _TINY) + 3
    count = xp.largest(xp.where(needed < _MOST_SERIES_TERMS, needed, _MOST_SERIES_TERMS))

    def add_term(_: Any, state: list[Number]) -> list[Number]:
        n, a_n, power, b2, total, *rest = state
        term = a_n * (2 * n + 1) * power
        advanced = [n + 2, -a_n * n / (n + 3), power * b2, b2, total + a_n * term]
        for at in range(0, len(rest), 4):
            mu, previous, current, partial_sum = rest[at : at + 4]
            even = ((2 * n + 1) * mu * current - n * previous) * (1 / (n + 1))
            odd = ((2 * n + 3) * mu * even - (n + 1) * current) * (1 / (n + 2))
            advanced += [mu, even, odd, partial_sum + term * current]
        return advanced

    start = [1.0, -0.5, b, b * b, 0.0, *(x for mu in cosines for x in (mu, 1.0, mu, 0.0))]
    return xp.fold(count, add_term, start)[4::4]


def hemisphere_averages(
    xp: Any, variant: Variant, surface: Mapping[str, Number], cosines: Sequence[Number]
) -> list[Number]:
    """Average P over both hemispheres, and over one for each cosine (Hapke 2002)."""
    if variant.phase_function == "legendre":
        return [1 + 0.25 * surface["b"], *(1 - 0.5 * surface["b"] * mu for mu in cosines)]
    b, backward = lobes(xp, variant, surface)
    return [1 + (2 * backward - 1) * total for total in _odd_legendre_sums(xp, b, cosines)]


def multiple_scattering(
    xp: Any, variant: Variant, surface: Mapping[str, Number], cosines: Sequence[Number]
) -> Number:
    """Give H(μ0e) H(μe) - 1, or its anisotropic form."""
    first, second = (
        h_function_excess(
            xp, variant.h_function, surface["w"], mu / surface["K"] if variant.porosity else mu
        )
        for mu in cosines
    )
    if not variant.anisotropic:
        return first + second + first * second
    both, along_first, along_second = hemisphere_averages(xp, variant, surface, cosines)
    return along_second * first + along_first * second + both * first * second


def reflectance_factor(
    xp: Any, variant: Variant, values: Sequence[Number], angles: Angles
) -> Number:
    """Give REFF (Eq. 1 and 2) for parameter values in the variant's order."""
    surface = dict(zip(variant.names, values, strict=True))
    mu_small, mu_large, shadowing = roughness(xp, surface["theta"], angles)
    surge = 1 + surface["B0"] * shadow_hiding(surface["h"], angles)
    scattered = surge * phase_function(xp, variant, surface, angles)
    scattered = scattered + multiple_scattering(xp, variant, surface, (mu_small, mu_large))
    if variant.coherent_backscatter:
        peak = coherent_backscatter(xp, surface["hC"], angles)
        scattered = scattered * (1 + surface["BC0"] * peak)
    if variant.porosity:
        scattered = scattered * surface["K"]
    return 0.25 * surface["w"] * shadowing / (mu_small + mu_large) * scattered
