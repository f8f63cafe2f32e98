"""The one table of parameters. It feeds priors, proposals, E, plots and the command line."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pymc_hapke.photometry.quantities import plain_floats
from pymc_hapke.support.errors import InputError


@dataclass(frozen=True)
class Parameter:
    """A parameter of the model.

    Attributes
    ----------
    name, meaning, symbol, unit
        How code, tables and figures call it.
    prior
        Range of the default uniform prior.
    allowed
        Range in which the model is defined. A prior may use all of it.
    scored
        Whether it counts towards the efficiency distance E.
    logarithmic
        Whether a prior given as a range is uniform in the logarithm.
    """

    name: str
    meaning: str
    symbol: str
    prior: tuple[float, float] = (0.0, 1.0)
    allowed: tuple[float, float] = (0.0, 1.0)
    unit: str = ""
    scored: bool = False
    logarithmic: bool = False

    @property
    def label(self) -> str:
        """Axis label, with the unit."""
        return f"{self.symbol} ({self.unit})" if self.unit else self.symbol

    def check(self, values: ArrayLike, what: str = "value") -> np.ndarray:
        """Give plain values in the parameter's unit, and refuse those outside the model."""
        name = f"{what} of {self.name}"
        numbers = plain_floats(values, "degree" if self.unit == "°" else "1", name)
        if np.isnan(numbers).any():
            raise InputError(f"The {what} nan of {self.name} is missing or masked; give a number.")
        lower, upper = self.allowed
        outside = numbers[(numbers < lower) | (numbers > upper) | np.isinf(numbers)]
        if outside.size:
            raise InputError(
                f"The {what} {outside[0]:g} of {self.name} ({self.meaning}) is outside what the "
                f"model allows; keep it in [{lower:g}, {upper:g}]{self.unit}."
            )
        return numbers


POSITIVE = (0.0, math.inf)
_SIGNED = (-1.0, 1.0)

W = Parameter("w", "single-scattering albedo", "$w$", scored=True)
B = Parameter("b", "lobe sharpness", "$b$", scored=True)
C = Parameter("c", "backscattering fraction", "$c$", scored=True)
THETA = Parameter("theta", "roughness", r"$\bar\theta$", (0.0, 45.0), (0.0, 89.0), "°", scored=True)
B0 = Parameter("B0", "opposition amplitude", "$B_0$", allowed=POSITIVE)
H = Parameter("h", "opposition width", "$h$", allowed=POSITIVE)

C_SIGNED = replace(C, meaning="lobe balance", prior=_SIGNED, allowed=_SIGNED)
XI = Parameter("xi", "asymmetry factor", r"$\xi$", _SIGNED, _SIGNED, scored=True)
B_LEGENDRE = replace(B, meaning="first Legendre coefficient", prior=_SIGNED, allowed=(-3.0, 3.0))
C_LEGENDRE = replace(C, meaning="second Legendre coefficient", prior=_SIGNED, allowed=(-5.0, 5.0))
BC0 = Parameter("BC0", "coherent backscatter amplitude", "$B_{C0}$", allowed=POSITIVE)
HC = Parameter("hC", "coherent backscatter width", "$h_C$", allowed=POSITIVE)
K = Parameter("K", "porosity factor", "$K$", (1.0, 2.0), (1.0, math.inf))

NOISE = Parameter("noise", "relative noise level", "noise", allowed=POSITIVE)
GAIN = Parameter("gain", "spread of the gains", "gain", (0.001, 0.5), POSITIVE, logarithmic=True)
MISFIT = replace(GAIN, name="misfit", meaning="size of the law's misfit", symbol="misfit")
