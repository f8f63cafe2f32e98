"""`noise="infer"`: independent noise of unknown level. `noise_form.py` finds how it varies."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

from pymc_hapke.models.errors.term import ErrorTerm
from pymc_hapke.photometry.parameters import NOISE

MARK = "noise_form"  # Among a result's constants and settings, where its noise has a fixed unit.


@dataclass(frozen=True)
class InferredNoise(ErrorTerm):
    """Sigma is an unknown multiple of a unit, which a first pass puts into the rows' sigmas.

    Until then, and in results of formats 1 and 2, it `follows_model`: the unit is the model itself.
    """

    follows_model: bool = True

    parameter = NOISE

    @classmethod
    def restored(cls, inferred: Collection[str], constants: Mapping[Any, Any]) -> Self | None:
        """Give the term unless its level was held, in which case the sigmas have it."""
        return cls(follows_model=MARK not in constants) if NOISE.name in inferred else None

    def sigma(self, xp: Any, sigma: Any, model: Any, size: Any) -> Any:
        """Give that multiple."""
        return size * (model if self.follows_model else sigma)
