"""Rules that give each measurement its standard deviation."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pymc_hapke.photometry.quantities import plain_float
from pymc_hapke.support.errors import InputError


@dataclass(frozen=True)
class Noise:
    """The rule sigma = max(relative × REFF, floor). The paper's is `Noise(0.1, floor=0.01)`.

    Attributes
    ----------
    relative
        Fraction of the reflectance: 0.02 for 2 %.
    floor
        Least sigma, in REFF.
    """

    relative: float
    floor: float = 0.0

    def __post_init__(self) -> None:
        for name in ("relative", "floor"):
            object.__setattr__(
                self, name, plain_float(getattr(self, name), "1", f"{name} of Noise")
            )
        if not (0 <= self.relative < 1 and 0 <= self.floor < math.inf):
            raise InputError(
                f"Noise needs a fraction in [0, 1) (0.02 means 2 %) and a floor of 0 or more, not "
                f"{self.relative:g} and {self.floor:g}."
            )
        if self.relative == self.floor == 0:
            raise InputError("Noise of zero gives sigma = 0; give a positive fraction or floor.")

    def __call__(self, reff: ArrayLike) -> np.ndarray:
        """Give the sigma of each value."""
        return np.maximum(self.relative * np.abs(reff), self.floor)

    @classmethod
    def recognise(cls, reff: np.ndarray, sigma: np.ndarray) -> Self | None:
        """Give the rule that made `sigma` from the values, if one did."""
        with np.errstate(divide="ignore"):
            ratios = sigma / np.abs(reff)
        following = np.isclose(ratios, ratios.min(), rtol=1e-9)
        if np.unique(sigma[following]).size < 2 or ratios.min() >= 1:
            return None
        rule = cls(float(ratios.min()), 0.0 if following.all() else float(sigma.min()))
        return rule if np.allclose(rule(reff), sigma, rtol=1e-9, atol=0) else None

    @classmethod
    def typical(cls, reff: np.ndarray, sigma: np.ndarray) -> Self:
        """Give the constant or proportional rule that is nearer to `sigma`."""
        ratios = sigma / np.maximum(np.abs(reff), 2 * sigma)
        if np.log(sigma).std() <= np.log(ratios).std():
            return cls(0.0, float(np.median(sigma)))
        return cls(float(np.median(ratios)))

    def __str__(self) -> str:
        if not self.relative:
            return f"{self.floor:g} for every value"
        floor = f", at least {self.floor:g}" if self.floor else ""
        return f"{100 * self.relative:g} % of each value{floor}"


PAPER_NOISE = Noise(0.1, floor=0.01)
