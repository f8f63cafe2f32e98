"""Which version of the Hapke model is meant."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from functools import cached_property
from typing import Any, Self

from pymc_hapke.photometry import formulas
from pymc_hapke.photometry import parameters as table
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.parameters import Parameter
from pymc_hapke.support.errors import check_choice

H_FUNCTIONS = (2002, 1993, 1981)
# Saved results record a phase function by its position here: append, never reorder.
PHASE_FUNCTIONS = {
    "hg2": (table.B, table.C),
    "hg2-signed": (table.B, table.C_SIGNED),
    "hg1": (table.XI,),
    "legendre": (table.B_LEGENDRE, table.C_LEGENDRE),
    "hockey-stick": (table.B,),
}


@dataclass(frozen=True)
class Variant(ReflectanceLaw):
    """A version of the Hapke model. The default is that of Schmidt & Bourguignon.

    Attributes
    ----------
    h_function
        Approximation of the H function, by year: 2002, 1993 or 1981.
    phase_function
        `"hg2"` (two-term Henyey-Greenstein, `c` in [0, 1]), `"hg2-signed"` (`c` in [-1, 1]),
        `"hg1"` (one term, `xi`), `"legendre"` (two terms) or `"hockey-stick"` (`c` follows `b`).
    coherent_backscatter
        Add the coherent backscatter opposition effect, with `BC0` and `hC`.
    porosity
        Add the porosity factor `K`.
    anisotropic
        Use anisotropic multiple scattering (Hapke 2002).
    """

    h_function: int = 2002
    phase_function: str = "hg2"
    coherent_backscatter: bool = False
    porosity: bool = False
    anisotropic: bool = False

    def __post_init__(self) -> None:
        check_choice("H function", str(self.h_function), [str(year) for year in H_FUNCTIONS])
        check_choice("phase function", self.phase_function, PHASE_FUNCTIONS)
        object.__setattr__(self, "h_function", int(self.h_function))
        for switch in ("coherent_backscatter", "porosity", "anisotropic"):
            check_choice(f"value of {switch}", getattr(self, switch), (True, False))
            object.__setattr__(self, switch, bool(getattr(self, switch)))

    def __str__(self) -> str:
        switches = [f.name.replace("_", " ") for f in fields(self) if getattr(self, f.name) is True]
        return ", ".join([f"H {self.h_function}", self.phase_function, *switches])

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters, in the kernel's order."""
        return (
            table.W,
            *PHASE_FUNCTIONS[self.phase_function],
            table.THETA,
            table.B0,
            table.H,
            *((table.BC0, table.HC) if self.coherent_backscatter else ()),
            *((table.K,) if self.porosity else ()),
        )

    def reflectance_factor(self, xp: Any, values: Sequence[Any], angles: formulas.Angles) -> Any:
        """Give REFF for parameter values in order, in the arithmetic of the namespace `xp`."""
        return formulas.reflectance_factor(xp, self, values, angles)

    def to_codes(self) -> list[int]:
        """Encode as integers, which is all that a PyMC model's data can hold."""
        year, phase_function, *switches = astuple(self)
        return [year, list(PHASE_FUNCTIONS).index(phase_function), *map(int, switches)]

    @classmethod
    def from_codes(cls, codes: Sequence[int]) -> Self:
        """Undo `to_codes`."""
        year, position, *switches = map(int, codes)
        return cls(year, list(PHASE_FUNCTIONS)[position], *map(bool, switches))


PAPER_VARIANT = Variant()
