"""What a posterior hands to the correction of an image."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_hapke.data.rows import Rows
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.photometry.law import ReflectanceLaw

CORRECTING_DRAWS = 50  # They give a correction's sd to a tenth.
_TEST_DIRECTIONS = 100  # Enough to tell the draws' photometry apart.


class Corrector(NamedTuple):
    """A typical surface and some `draw`s of it, by parameter, and the law's relative misfit."""

    central: xr.Dataset
    draws: xr.Dataset | None
    misfit: float
    gains: xr.Dataset | None = None  # The `mean` and `sd` of each `group`, where they are removed.


def central_surface(law: ReflectanceLaw, surfaces: np.ndarray, rows: Rows) -> np.ndarray:
    """Give the draw whose photometry is most like the posterior's mean."""
    some = rows[np.unique(np.linspace(0, len(rows) - 1, _TEST_DIRECTIONS).astype(int))]
    shapes = np.log(np.maximum(evaluator(law)(surfaces, some.table), 1e-30))
    shapes -= shapes.mean(axis=1, keepdims=True)
    return surfaces[((shapes - shapes.mean(axis=0)) ** 2).sum(axis=1).argmin()]


def by_parameter(law: ReflectanceLaw, surfaces: np.ndarray, dims: Any = ()) -> xr.Dataset:
    """Split surfaces in the kernel's layout into a variable for each parameter."""
    return xr.Dataset({name: (dims, surfaces[..., k]) for k, name in enumerate(law.names)})
