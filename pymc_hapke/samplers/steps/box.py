"""Coordinates in the unit cube, for variables that have finite bounds."""

from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm
from scipy.special import expit, logit

from pymc_hapke.samplers.steps.pymc_target import Layout
from pymc_hapke.samplers.variable_bounds import UNBOUNDED, support, transform_range
from pymc_hapke.support.errors import InputError


def _ends(model: pm.Model, variable: Any) -> list[np.ndarray]:
    """Give a variable's bounds, then those that its transform sends to infinity."""
    rv = model.values_to_rvs[variable]
    transform = model.rvs_to_transforms[rv]
    enforced = transform_range(rv.name, rv, transform)
    if enforced is not None:
        bounds = support(rv.name, rv) & enforced
        if np.isfinite(bounds.upper - bounds.lower).all():
            is_angle = transform is not None and transform.name == "circular"
            return [*bounds, *(UNBOUNDED if is_angle else enforced)]
    raise InputError(
        f"MixtureMetropolis draws uniformly between bounds, but {rv.name} is unbounded "
        "or not confined to a plain interval. Give it a bounded prior, or pass only "
        "the bounded variables as vars; PyMC assigns NUTS to the rest."
    )


class Box(NamedTuple):
    """The bounds of some variables, flat, and how PyMC transforms them.

    Attributes
    ----------
    lower, width
        The range of each element.
    floor, ceiling
        The ends of its transform, in units of that range. They are 0 and 1 unless the transform
        allows more than the distribution does, and infinite where it has no such end.
    """

    lower: np.ndarray
    width: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray

    @classmethod
    def of(cls, model: pm.Model, layout: Layout) -> Self:
        """Read the bounds as the model's data now make them."""
        columns = [
            [np.broadcast_to(end, shape).ravel() for end in _ends(model, variable)]
            for variable, shape in zip(layout.variables, layout.shapes, strict=True)
        ]
        lower, upper, floor, ceiling = np.concatenate(columns, axis=1)
        width = upper - lower
        return cls(lower, width, (floor - lower) / width, (ceiling - lower) / width)

    def untransformed(self, position: Any) -> Any:
        """Give the variables' own values, for an array or a tensor."""
        return self.lower + self.width * position

    def to_values(self, position: np.ndarray) -> np.ndarray:
        """Give PyMC's values."""
        if not self.floor.any() and (self.ceiling == 1).all():
            return logit(position)  # The usual case, which runs at every draw.
        has_floor, has_ceiling = np.isfinite(self.floor), np.isfinite(self.ceiling)
        with np.errstate(divide="ignore", invalid="ignore"):
            between = logit((position - self.floor) / (self.ceiling - self.floor))
            distance = np.where(has_floor, position - self.floor, self.ceiling - position)
            one_sided = np.log(self.width * distance)
        otherwise = np.where(has_floor | has_ceiling, one_sided, self.untransformed(position))
        return np.where(has_floor & has_ceiling, between, otherwise)

    def to_position(self, values: np.ndarray) -> np.ndarray:
        """Invert `to_values`."""
        has_floor, has_ceiling = np.isfinite(self.floor), np.isfinite(self.ceiling)
        with np.errstate(over="ignore", invalid="ignore"):
            between = self.floor + (self.ceiling - self.floor) * expit(values)
            distance = np.exp(values) / self.width
            one_sided = np.where(has_floor, self.floor + distance, self.ceiling - distance)
        share = (values - self.lower) / self.width
        wrapped = np.where((share < 0) | (share > 1), share % 1, share)  # Only angles stray.
        otherwise = np.where(has_floor | has_ceiling, one_sided, wrapped)
        return np.where(has_floor & has_ceiling, between, otherwise)
