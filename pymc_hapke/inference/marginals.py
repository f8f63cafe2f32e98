"""One quantity's draws, and the rules that set them against its prior."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_hapke.inference.groups import SAMPLE_DIMS
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.parameters import Parameter
from pymc_hapke.support.text import listed, printable

LEVELS = np.linspace(0.05, 0.95, 19)
_FLAT = 0.25  # Kolmogorov distance from the prior. Data that halve its range give as much.
_PRESSED = 1.5  # In sd. A Gaussian that a bound cuts through its peak has its mean at 1.3.
_NEAR_THE_END = 0.25  # Of the prior's mass. A wide posterior is within 1.5 sd of anything.


def is_like_prior(places: np.ndarray, levels: Any = LEVELS) -> Any:
    """Tell an unconstrained quantity, from the prior's mass below its quantiles at some levels."""
    return np.abs(places - levels).max(axis=-1) < _FLAT


def presses(bound: float, mean: Any, sd: Any, middle_place: Any) -> Any:
    """Tell a posterior that a bound cuts off. `middle_place` is the prior's mass below it."""
    mass_between = np.where(bound < mean, middle_place, 1 - middle_place)
    return (np.abs(mean - bound) < _PRESSED * sd) & (mass_between < _NEAR_THE_END)


def movable_bounds(specification: Specification, name: str) -> tuple[float, ...]:
    """Give the bounds of a prior that a user could widen, and might want to."""
    lower, upper = specification.bounds[name]
    least, most = specification.parameters[name].allowed
    is_negligible = name not in specification.free  # An error that small is as good as none.
    wider_below = () if lower == least or is_negligible else (lower,)
    return wider_below if upper == most else (*wider_below, upper)


def unconstrained_note(names: Iterable[str]) -> str:
    """Say what `is_like_prior` found."""
    return f"The data leave {listed(names)} unconstrained: the values shown reflect the prior."


def pressing_note(name: str, bound: float, where: str = "") -> str:
    """Say what `presses` found."""
    return f"{name} presses against its prior's bound of {bound:g}{where}; try a wider one."


def labels_of(array: xr.DataArray) -> list[str]:
    """Name each element of a variable as ArviZ does: `w`, or `w[dark]`."""
    own = [array[dim].values for dim in array.dims if dim not in SAMPLE_DIMS]
    places = [f"[{', '.join(map(str, index))}]" if own else "" for index in product(*own)]
    return [f"{array.name}{place}" for place in places]


@dataclass(frozen=True, eq=False)
class Marginal:
    """A quantity's draws, of shape (chain, draw).

    Attributes
    ----------
    places
        The prior's mass below the quantiles at `LEVELS`, or None where there is no prior.
    bounds
        Those of the prior that could be widened.
    """

    parameter: Parameter
    draws: np.ndarray
    places: np.ndarray | None = None
    bounds: tuple[float, ...] = ()

    @classmethod
    def of(cls, specification: Specification, name: str, draws: np.ndarray) -> Self:
        """Take a sampled parameter."""
        places = specification.prior_mass_below(name, np.quantile(draws, LEVELS))
        bounds = movable_bounds(specification, name)
        return cls(specification.parameters[name], draws, places, bounds)

    @classmethod
    def each_of(cls, array: xr.DataArray) -> list[Self]:
        """Take each element of a variable of which only the name is known."""
        array = array.transpose(*SAMPLE_DIMS, ...)
        elements = np.moveaxis(array.values.reshape(*array.shape[:2], -1), 2, 0).astype(float)
        return [
            cls(Parameter(label, "", printable(label).replace("$", r"\$")), draws)
            for label, draws in zip(labels_of(array), elements, strict=True)
        ]

    def of_part(self, label: object) -> Self:
        """Name it as that of one class or filter: `w[0]`."""
        parameter, suffix = self.parameter, f"[{printable(label)}]"
        symbol = parameter.symbol + suffix.replace("$", r"\$")
        return replace(self, parameter=replace(parameter, name=self.name + suffix, symbol=symbol))

    @property
    def name(self) -> str:
        """What tables call it."""
        return self.parameter.name

    @property
    def is_unconstrained(self) -> bool:
        """Whether the posterior is nearly the prior."""
        return self.places is not None and bool(is_like_prior(self.places))

    def pressed_bounds(self) -> list[float]:
        """Give the bounds that cut off what the data prefer."""
        if self.places is None or self.is_unconstrained:
            return []
        moments = self.draws.mean(), self.draws.std(), self.places.mean()
        return [bound for bound in self.bounds if presses(bound, *moments)]
