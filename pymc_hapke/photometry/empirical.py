"""The empirical laws, written as a user's own would be. The phase angle g is in degrees.

Sources:

- ISIS (USGS): `LommelSeeliger`, `LunarLambert.cpp` and `MinnaertEmpirical.cpp`.
- The OSIRIS-REx models in Jian-Yang Li's jylipy: the phase functions, k(g) and L(g).
- `akimov_disk` in the lunar photometry of the repository yiy02o/moon-xshoo.
- xllim: `ShkuratovModel.cpp`.
- Eradiate: `rpv.cpp`, after Rahman, Pinty and Verstraete (1993).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pymc_hapke.photometry.directions import Directions
from pymc_hapke.photometry.formulas import Number, henyey_greenstein
from pymc_hapke.photometry.parameters import POSITIVE, XI, Parameter

_ANY = (-math.inf, math.inf)
_OPPOSITION = 1e-12  # The sine of half a phase angle that rounding errors would swamp.


class Factor(NamedTuple):
    """A formula and its parameters."""

    formula: Callable[..., Number]
    parameters: tuple[Parameter, ...] = ()

    def __call__(self, first: Any, values: dict[str, Any]) -> Number:
        """Apply the formula to its first argument, and to its own among some values."""
        return self.formula(first, **{p.name: values[p.name] for p in self.parameters})


def _term(name: str, symbol: str, power: int, prior: tuple[float, float]) -> Parameter:
    order, unit = [("linear", ""), ("quadratic", "²"), ("cubic", "³"), ("quartic", "⁴")][power - 1]
    meaning = f"{order} term of the phase function"
    return Parameter(name, meaning, symbol, prior, _ANY, f"1/°{unit}", scored=power == 1)


A = Parameter("A", "normal albedo", "$A$", (0.0, 2.0), POSITIVE, scored=True)

# Phase functions, which are 1 at opposition.


def exponential(g: Number, beta: Number, gamma: Number, delta: Number) -> Number:
    """Give the exponential of a cubic."""
    return np.exp(g * (beta + g * (gamma + g * delta)))


def linear_magnitude(g: Number, slope: Number) -> Number:
    """Fade by `slope` magnitudes a degree."""
    return 10 ** (-0.4 * slope * g)


def polynomial(g: Number, c1: Number, c2: Number, c3: Number, c4: Number = 0.0) -> Number:
    """Give a polynomial."""
    return 1 + g * (c1 + g * (c2 + g * (c3 + g * c4)))


def rolo(g: Number, surge: Number, decay: Number, **terms: Number) -> Number:
    """Give a quartic with an exponential opposition surge, which makes up `surge` of the peak."""
    return polynomial(g, **terms) - surge * (1 - np.exp(-decay * g))


_CUBIC = (
    _term("c1", "$c_1$", 1, (-0.1, 0.05)),
    _term("c2", "$c_2$", 2, (-3e-3, 3e-3)),
    _term("c3", "$c_3$", 3, (-4e-5, 4e-5)),
)
PHASE_FUNCTIONS = {
    "exponential": Factor(
        exponential,
        (
            _term("beta", r"$\beta$", 1, (-0.1, 0.05)),
            _term("gamma", r"$\gamma$", 2, (-2e-3, 2e-3)),
            _term("delta", r"$\delta$", 3, (-2e-5, 2e-5)),
        ),
    ),
    "linear-magnitude": Factor(
        linear_magnitude,
        (Parameter("slope", "phase slope", "slope", (-0.02, 0.1), _ANY, "mag/°", scored=True),),
    ),
    "polynomial": Factor(polynomial, _CUBIC),
    "rolo": Factor(
        rolo,
        (
            Parameter("surge", "share of the opposition surge", "surge", (-0.5, 1.0), _ANY),
            Parameter("decay", "decay of the surge", "decay", (0.02, 1.0), POSITIVE, "1/°"),
            *_CUBIC,
            _term("c4", "$c_4$", 4, (-2e-7, 2e-7)),
        ),
    ),
}

# Disk functions over μ0, since I/F is μ0 REFF. They are 1 with source and detector overhead.


def lommel_seeliger(d: Directions) -> Number:
    """Give the disk function of single scattering."""
    return 2 / (d.mu0 + d.mu)


def lunar_weight(g: Number, L: Number, L1: Number) -> Number:
    """Give McEwen's L(g)."""
    return L * np.exp(L1 * g)


def lunar_lambert(d: Directions, L: Number, L1: Number) -> Number:
    """Blend Lommel-Seeliger's disk function with Lambert's."""
    weight = lunar_weight(d.phase, L, L1)
    return weight * lommel_seeliger(d) + 1 - weight


def minnaert_exponent(g: Number, k: Number, k1: Number) -> Number:
    """Give Minnaert's k(g)."""
    return k + k1 * g


def minnaert(d: Directions, k: Number, k1: Number) -> Number:
    """Give Minnaert's disk function."""
    return (d.mu0 * d.mu) ** (minnaert_exponent(d.phase, k, k1) - 1)


def _akimov(d: Directions, latitude_power: Number) -> Number:
    """Give Akimov's disk function, with its longitude counted from the meridian at g / 2."""
    cos_half = np.sqrt(d.cos2_half_phase)
    sin_half = d.tan_half_phase * cos_half
    towards = (d.mu0 + d.mu) / (2 * cos_half)
    across = np.where(sin_half > _OPPOSITION, (d.mu0 - d.mu) / (2 * sin_half), 0.0)
    cos2_latitude = towards * towards + across * across
    along_equator = cos_half * np.cos(np.arctan2(across, towards) * 180 / (180 - d.phase))
    # The cosine of the longitude from the detector is μ over that of the latitude.
    return along_equator * cos2_latitude ** (0.5 + 0.5 * latitude_power) / (d.mu0 * d.mu)


def akimov(d: Directions, eta: Number) -> Number:
    """Give Akimov's disk function, whose parameter-free form has eta = 1."""
    return _akimov(d, eta * d.phase / (180 - d.phase))


ETA = Parameter("eta", "darkening towards the poles", r"$\eta$", (0.0, 2.0), POSITIVE, scored=True)
K = Parameter("k", "limb darkening", "$k$", (0.0, 2.0), POSITIVE, scored=True)
DISK_FUNCTIONS = {
    "lommel-seeliger": Factor(lommel_seeliger),
    "lunar-lambert": Factor(
        lunar_lambert,
        (
            Parameter("L", "Lommel-Seeliger weight", "$L$", (0.0, 2.0), _ANY, scored=True),
            Parameter("L1", "growth of L with phase", "$L_1$", (-0.05, 0.02), _ANY, "1/°"),
        ),
    ),
    "minnaert": Factor(
        minnaert,
        (K, Parameter("k1", "growth of k with phase", "$k_1$", (-0.01, 0.01), _ANY, "1/°")),
    ),
    "akimov": Factor(akimov, (ETA,)),
}


def separable(disk: Factor, phase_function: Factor) -> Factor:
    """Give the law that is an albedo, times a disk function, times a phase function."""

    def formula(d: Directions, **values: Number) -> Number:
        return values["A"] * disk(d, values) * phase_function(d.phase, values)

    return Factor(formula, (A, *disk.parameters, *phase_function.parameters))


# Laws with a phase function of their own.


def shkuratov(d: Directions, A: Number, eta: Number, mu1: Number, m: Number, mu2: Number) -> Number:
    """Give xllim's law. Its power of the latitude has g (π - g) where Akimov's has g / (π - g)."""
    g = np.radians(d.phase)
    fading = (np.exp(-mu1 * g) + m * np.exp(-mu2 * g)) / (1 + m)
    return A * fading * _akimov(d, eta * g * (math.pi - g))


def rpv_with_hot_spot(d: Directions, rho_0: Number, k: Number, xi: Number, rho_c: Number) -> Number:
    """Give the four-parameter law of Rahman, Pinty and Verstraete."""
    tan_i, tan_e = d.sin_incidence / d.mu0, d.sin_emergence / d.mu
    sin_half = np.sin(np.radians(d.azimuth / 2))
    distance = np.sqrt((tan_i - tan_e) ** 2 + 4 * tan_i * tan_e * sin_half**2)
    bowl = (d.mu0 * d.mu * (d.mu0 + d.mu)) ** (k - 1)
    return rho_0 * bowl * henyey_greenstein(np, xi, d) * (1 + (1 - rho_c) / (1 + distance))


def rpv(d: Directions, rho_0: Number, k: Number, xi: Number) -> Number:
    """Give the original law, whose hot spot follows from its brightness."""
    return rpv_with_hot_spot(d, rho_0, k, xi, rho_c=rho_0)


SHKURATOV = Factor(
    shkuratov,
    (
        A,
        ETA,
        Parameter("mu1", "slope of the phase curve", r"$\mu_1$", (-0.5, 2.0), _ANY, "1/rad", True),
        Parameter("m", "opposition amplitude", "$m$", (0.0, 1.5), POSITIVE),
        # Apart from the range of mu1, or the two terms could change places.
        Parameter("mu2", "decay of the surge", r"$\mu_2$", (2.0, 30.0), _ANY, "1/rad"),
    ),
)
# Beyond 1 the original law's hot spot is a hollow, and a second solution lies further out.
_RHO_0 = Parameter("rho_0", "brightness", r"$\rho_0$", (0.0, 1.2), (0.0, 2.0), scored=True)
_RHO_C = Parameter("rho_c", "weakness of the hot spot", r"$\rho_c$", (-1.0, 2.0), (-math.inf, 2.0))
RPV = Factor(rpv, (_RHO_0, K, XI))
RPV_WITH_HOT_SPOT = Factor(rpv_with_hot_spot, (replace(_RHO_0, prior=(0.0, 2.0)), K, XI, _RHO_C))
