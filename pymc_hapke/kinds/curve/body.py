"""`Body`: the curves that are sampled together, which are one object's filters or just one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any, Self

import numpy as np

from pymc_hapke.data.rows import Grouping
from pymc_hapke.kinds.curve.fading import SLOPES, Fading
from pymc_hapke.kinds.curve.offsets import Covariance, grouping_fields, variances
from pymc_hapke.kinds.curve.specification import CurveModel, CurveSpecification
from pymc_hapke.photometry.phase_systems import LARGEST_PHASE
from pymc_hapke.support.errors import InputError

_NO_SAY = 1e3  # In magnitudes.


@dataclass(frozen=True, eq=False)
class Body:
    """Some curves' models. Its rows are theirs, end to end."""

    models: Sequence[CurveModel]

    @classmethod
    def each_of(cls, models: Sequence[CurveModel]) -> list[Self]:
        """Gather the curves that are fitted together."""
        if models[0].specification.shared is None:
            return [cls([model]) for model in models]
        return [cls(list(own)) for _, own in groupby(models, lambda model: model.curve.object)]

    @property
    def specification(self) -> CurveSpecification:
        """What all its curves assume."""
        return self.models[0].specification

    @property
    def name(self) -> str:
        """Tells it from the other bodies of its file."""
        curve = self.models[0].curve
        return curve.name if self.specification.shared is None else curve.object

    @property
    def pairs(self) -> list[str]:
        """The names of its colours, which are of neighbouring filters."""
        if "H" not in self.models[0].derived_names:
            return []
        return [f"{a.curve.filter}-{b.curve.filter}" for a, b in pairwise(self.models)]

    @cached_property
    def slots(self) -> list[dict[str, int]]:
        """For each curve, the coordinate that holds each of its parameters."""
        slots: list[dict[str, int]] = [{} for _ in self.models]
        taken = 0
        for name in self.specification.bounds:
            is_shared = name in (self.specification.shared or ())
            for place, own in enumerate(slots):
                own[name] = taken if is_shared else taken + place
            taken += 1 if is_shared else len(slots)
        return slots

    @cached_property
    def coordinates(self) -> dict[int, str]:
        """The parameter that each of the first coordinates holds. The levels follow them."""
        return dict(sorted((slot, name) for own in self.slots for name, slot in own.items()))

    @cached_property
    def fading(self) -> Fading | None:
        """What keeps its curves fading. A slope that they share leads one that they do not."""
        if not self.specification.fades:
            return None
        shared = [name for name in SLOPES if name in (self.specification.shared or ())]
        return Fading(shared[0], len(self.models)) if len(shared) == 1 else Fading()

    def _with_followers(self, values: Sequence[Any], move: Callable[..., Any]) -> list[Any]:
        moved = list(values)
        if fading := self.fading:
            for slots in self.slots:
                leader, follower = slots[fading.leader], slots[fading.follower]
                moved[follower] = move(fading, values[leader], values[follower])
        return moved

    def from_box(self, values: Sequence[Any]) -> list[Any]:
        """Turn the first coordinates, anywhere within their bounds, into parameters."""
        return self._with_followers(values, lambda fading, *pair: fading.narrowed(np, *pair))

    def to_box(self, parameters: Sequence[Any]) -> list[Any]:
        """Undo `from_box`."""
        return self._with_followers(parameters, Fading.widened)

    @property
    def has_levels(self) -> bool:
        """Whether each curve's level is sampled, and not set by its albedo."""
        return bool(self.models[0].level_prior.spread)

    @cached_property
    def curve_of_row(self) -> np.ndarray:
        """The place of each row's curve."""
        return np.arange(len(self.models)).repeat([len(model.curve) for model in self.models])

    def joined(self, field: str) -> np.ndarray:
        """Give a field of the curves for all rows."""
        return np.concatenate([getattr(model.curve, field) for model in self.models], axis=-1)

    @cached_property
    def groupings(self) -> list[Grouping]:
        """The nights and the apparitions, where they have offsets."""
        return [Grouping.of(self.joined(x)) for x in grouping_fields(self.specification.errors)]

    def covariance(self, sizes: Mapping[str, Any]) -> Covariance:
        """Give that of the rows, for sizes of the errors that are numbers or columns."""
        own, of_groups = variances(self.specification.errors, sizes)
        weights = np.atleast_2d(1 / (self.joined("sigma") ** 2 + own))
        return Covariance(weights, list(zip(self.groupings, of_groups, strict=True)))

    def refined(self) -> Self:
        """Make the disk integral twice as fine."""
        return type(self)([replace(x, resolution=2 * x.resolution) for x in self.models])

    def ignoring(self, row: int) -> Self:
        """Give one row so large a sigma that it has no say."""
        sigma = self.joined("sigma")
        sigma[row] = _NO_SAY
        curves = (
            replace(x.curve, sigma=sigma[self.curve_of_row == k]) for k, x in enumerate(self.models)
        )
        return type(self)(
            [replace(x, curve=own) for x, own in zip(self.models, curves, strict=True)]
        )

    def check(self) -> None:
        """Refuse rows that the model cannot take."""
        system, of = self.specification.system, self.name and f" of {self.name}"
        if system and self.joined("phase").max() > LARGEST_PHASE:
            raise InputError(
                f"{system} ends at {LARGEST_PHASE:g}°; leave the rows{of} beyond it out."
            )
        if system and system.has_pole and np.isnan(self.joined("sky")).any():
            raise InputError(
                f"Some rows{of} have no ra or dec, which {system} needs; leave them out."
            )
        if "group" in self.specification.errors.absorbed and "" in self.groupings[-1].names:
            raise InputError(f"Some rows{of} have no time or apparition; give them one for gain.")
