"""`noise="infer"`: independent noise of unknown level."""

from collections.abc import Collection, Mapping
from typing import Any, Self

from pymc_hapke.models.errors.term import ErrorTerm
from pymc_hapke.photometry.parameters import NOISE


class InferredNoise(ErrorTerm):
    """Sigma is an unknown fraction of the model."""

    parameter = NOISE

    @classmethod
    def restored(cls, inferred: Collection[str], constants: Mapping[Any, Any]) -> Self | None:
        """Give the term unless its level was held, in which case the sigmas have it."""
        return cls() if NOISE.name in inferred else None

    def sigma(self, xp: Any, sigma: Any, model: Any, size: Any) -> Any:
        """Give that fraction of the model."""
        return size * model
