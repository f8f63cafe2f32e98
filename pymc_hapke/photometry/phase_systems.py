"""The IAU's systems of asteroid magnitudes, which describe a whole disk and no surface.

H, G is that of Bowell et al. (1989). H, G1, G2 and H, G12 are those of Muinonen et al. (2010),
H, G12* is that of Penttilä et al. (2016), and sHG1G2 that of Carry et al. (2024).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NoReturn

import numpy as np

from pymc_hapke.photometry import elementary
from pymc_hapke.photometry.formulas import Angles, Number
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.parameters import Parameter
from pymc_hapke.support.errors import InputError

Values = Mapping[str, Number]
LARGEST_PHASE = 150.0  # In degrees. The splines end there.
_RADIAN = math.pi / 180
_ANY = (-math.inf, math.inf)

# These ranges hold the published fits, of which some do not fade with phase. A fit keeps G1 and G2
# to the curves that do, unless it is given a prior or a value for either.
G = Parameter("G", "slope parameter", "$G$", (-0.4, 1.3), _ANY)
G1 = Parameter("G1", "weight of the steep basis function", "$G_1$", (-0.6, 1.5), _ANY)
G2 = Parameter("G2", "weight of the shallow basis function", "$G_2$", (-0.5, 1.5), _ANY)
G12 = Parameter("G12", "slope parameter", "$G_{12}$", (-0.5, 2.0), _ANY)
# A pole and its opposite fit alike, so the northern one is given.
SHAPE = (
    Parameter("R", "oblateness", "$R$", (0.1, 1.0), (0.0, 1.0)),
    Parameter("pole_ra", "right ascension of the pole", r"$\alpha_0$", (0, 360), (-360, 720), "°"),
    Parameter("pole_dec", "declination of the pole", r"$\delta_0$", (0, 90), (-90, 90), "°"),
)


def hg_basis(phase: np.ndarray) -> np.ndarray:
    """Give the two functions of H, G, as sbpy has them."""
    sine, tangent = np.sin(np.radians(phase)), np.tan(np.radians(phase) / 2)
    near = np.exp(-90.56 * tangent**2)
    rise = sine / (0.119 + 1.341 * sine - 0.754 * sine**2)
    terms = (3.332, 0.631, 0.986), (1.862, 1.218, 0.238)
    return np.array(
        [near * (1 - c * rise) + (1 - near) * np.exp(-a * tangent**b) for a, b, c in terms]
    )


@cache
def _splines() -> list[Any]:
    from scipy.interpolate import CubicSpline

    wide, narrow = (7.5, 30, 60, 90, 120, 150), (0, 0.3, 1, 2, 4, 8, 12, 20, 30)
    steep = 0.75, 0.33486016, 0.13410560, 0.051104756, 0.021465687, 0.0036396989
    shallow = 0.925, 0.62884169, 0.31755495, 0.12716367, 0.022373903, 0.00016505689
    peak = 1, 0.83381185, 0.57735424, 0.42144772, 0.23174230, 0.10348178, 0.061733473
    return [
        CubicSpline(np.radians(nodes), values, bc_type=((1, first), (1, last)))
        for nodes, values, first, last in (
            (wide, steep, -1.9098593, -0.091328612),
            (wide, shallow, -0.57295780, -8.6573138e-8),
            (narrow, (*peak, 0.016107006, 0), -0.10630097, 0),
        )
    ]


def spline_basis(phase: np.ndarray) -> np.ndarray:
    """Give Φ1, Φ2 and Φ3 of H, G1, G2."""
    alpha = np.radians(phase)
    steep, shallow, peak = (spline(alpha) for spline in _splines())
    return np.array(
        [
            np.where(phase < 7.5, 1 - 6 * alpha / math.pi, steep),
            np.where(phase < 7.5, 1 - 9 * alpha / (5 * math.pi), shallow),
            np.where(phase < 30, peak, 0.0),
        ]
    )


def _of_g(xp: Any, values: Values) -> list[Number]:
    return [1 - values["G"]]


def _of_g1_g2(xp: Any, values: Values) -> list[Number]:
    return [values["G1"], values["G2"]]


def _of_g12(xp: Any, values: Values) -> list[Number]:
    g12 = values["G12"]
    return [
        xp.where(g12 < 0.2, 0.7527 * g12 + 0.06164, 0.9529 * g12 + 0.02162),
        xp.where(g12 < 0.2, 0.6270 - 0.9612 * g12, 0.5572 - 0.6125 * g12),
    ]


def _of_g12_star(xp: Any, values: Values) -> list[Number]:
    return [0.84293649 * values["G12"], 0.53513350 * (1 - values["G12"])]


def sine(xp: Any, degrees: Number) -> Number:
    """Give the sine for NumPy, PyTensor and vector lanes alike."""
    return getattr(xp, "sin", partial(elementary.sin, xp))(degrees * _RADIAN)


def unit_vector(xp: Any, ra: Number, dec: Number) -> list[Number]:
    """Give a place on the sky as a vector."""
    across = sine(xp, 90 - dec)
    return [across * sine(xp, 90 - ra), across * sine(xp, ra), sine(xp, dec)]


def _blend(weights: list[Number], terms: Any) -> Number:
    last = terms[len(weights)]
    return sum((weight * (terms[k] - last) for k, weight in enumerate(weights)), last)


@dataclass(frozen=True)
class PhaseSystem(ReflectanceLaw):
    """A brightness that is a blend of basis functions of the phase angle.

    Attributes
    ----------
    weights
        Gives those of all the functions but the last, which has the rest.
    integrals
        The published phase integral of each function.
    """

    name: str
    own: tuple[Parameter, ...] = field(repr=False)
    weights: Callable[[Any, Values], list[Number]] = field(repr=False)
    basis: Callable[[np.ndarray], np.ndarray] = field(repr=False, default=spline_basis)
    integrals: tuple[float, ...] = field(repr=False, default=(0.415182, 0.818282, 0.009082))

    is_of_a_surface = False

    def __str__(self) -> str:
        return self.name

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """All but H."""
        return self.own

    @property
    def has_pole(self) -> bool:
        """Whether the brightness depends on the place in the sky too."""
        return "R" in self.names

    def reflectance_factor(self, xp: Any, values: Sequence[Number], angles: Angles) -> NoReturn:
        """Refuse."""
        raise InputError(f"{self} describes a whole disk and no surface; fit Hapke's law for that.")

    def columns(self, phase: np.ndarray, sky: np.ndarray | None = None) -> np.ndarray:
        """Give what `brightness` needs of some rows. With no `sky`, the view is of the equator."""
        places = np.zeros((3, len(phase))) if sky is None else unit_vector(np, *sky)
        return np.vstack([self.basis(phase), places]) if self.has_pole else self.basis(phase)

    def brightness(self, xp: Any, values: Values) -> Callable[[Any], Number]:
        """Give the function from `columns` to the brightness over that which H stands for."""
        blend = partial(_blend, self.weights(xp, values))
        if not self.has_pole:
            return blend
        pole = unit_vector(xp, values["pole_ra"], values["pole_dec"])

        def with_aspect(columns: Any) -> Number:
            cosine = sum(columns[len(self.integrals) + k] * x for k, x in enumerate(pole))
            return blend(columns) / (1 - (1 - values["R"]) * xp.where(cosine < 0, -cosine, cosine))

        return with_aspect

    def phase_integral(self, xp: Any, values: Values) -> Number:
        """Give q."""
        return _blend(self.weights(xp, values), self.integrals)


SYSTEMS = {
    system.name: system
    for system in (
        PhaseSystem("HG", (G,), _of_g, hg_basis, (0.290, 0.974)),
        PhaseSystem("HG1G2", (G1, G2), _of_g1_g2),
        PhaseSystem("HG12", (G12,), _of_g12),
        PhaseSystem("HG12*", (G12,), _of_g12_star),
        PhaseSystem("sHG1G2", (G1, G2, *SHAPE), _of_g1_g2),
    )
}


def system_named(name: object) -> PhaseSystem | None:
    """Give the system that a name such as `"HG1G2"` or `"h,g12star"` stands for, if any."""
    spelled = str(name).lower().replace(",", "").replace(" ", "").replace("star", "*")
    return next((x for x in SYSTEMS.values() if x.name.lower() == spelled), None)
