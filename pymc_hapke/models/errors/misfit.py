"""`misfit`: the law is off by a smooth function of direction. `misfit_basis.py` expands it."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from pymc_hapke.models.errors.term import ErrorTerm, checked_size
from pymc_hapke.photometry.parameters import MISFIT


class Misfit(ErrorTerm):
    """The size is the function's relative spread. It integrates out, and predictions have it."""

    parameter = MISFIT
    changes_sigma = False
    absorbs = "direction"

    @classmethod
    def of(cls, misfit: Any) -> Self | None:
        """Check a user's option."""
        size = checked_size("misfit", "infer" if misfit is True or misfit is np.True_ else misfit)
        return cls(size) if size else None

    def notes(self) -> Iterator[str]:
        """Say what the parameters then mean."""
        yield (
            "With misfit, the parameters are those of an ideal surface that is within the misfit "
            "of the real one. ph.predict and ph.correct add the misfit back."
        )
