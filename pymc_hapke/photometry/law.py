"""What the kernel, the Op and the densities know of a reflectance law."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

from pymc_hapke.photometry.formulas import Angles, Number
from pymc_hapke.photometry.parameters import Parameter
from pymc_hapke.support.errors import InputError


class ReflectanceLaw(ABC):
    """A table of parameters and a formula.

    A law is hashable, and its `repr` tells it from every other: compiled code is cached by it.
    """

    is_of_a_surface: ClassVar[bool] = True  # The others are of a whole disk, and have an H besides.

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters, in the kernel's order."""

    @abstractmethod
    def reflectance_factor(self, xp: Any, values: Sequence[Number], angles: Angles) -> Number:
        """Give REFF for parameter values in order, in the arithmetic of the namespace `xp`."""

    @property
    def is_reciprocal(self) -> bool:
        """Whether REFF stays the same when source and detector change places."""
        return True

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The parameters' names, in the kernel's order."""
        return tuple(parameter.name for parameter in self.parameters)

    def check_names(self, names: Collection[str], also: Collection[str] = ()) -> None:
        """Refuse names that are not parameters of this law."""
        for name in names:
            if name not in self.names and name not in also:
                raise InputError(
                    f"The model ({self}) has no parameter {name!r}; use one of "
                    f"{', '.join([*self.names, *also])}, or choose another law or variant."
                )

    def ordered(self, values: Mapping[str, Any]) -> list[Any]:
        """Put a value of every parameter into the kernel's order."""
        self.check_names(values)
        if missing := [name for name in self.names if name not in values]:
            raise InputError(f"The model ({self}) also needs {', '.join(missing)}; give a value.")
        return [values[name] for name in self.names]


def undefined_as_nan(xp: Any, law: ReflectanceLaw, values: Sequence[Number]) -> list[Number]:
    """Replace values outside the model's domain by NaN, so that they cannot pass for a result."""
    guarded = []
    for parameter, value in zip(law.parameters, values, strict=True):
        lower, upper = parameter.allowed
        guarded.append(xp.where(value < lower, math.nan, xp.where(value > upper, math.nan, value)))
    return guarded
