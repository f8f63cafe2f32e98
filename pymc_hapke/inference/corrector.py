"""What a posterior hands to the correction of an image."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_hapke.photometry.kernel import angle_table, evaluator
from pymc_hapke.photometry.law import ReflectanceLaw

CORRECTING_DRAWS = 200  # They give a correction's sd to a twentieth.
_FEWEST_DRAWS, _MOST_SURFACES = 50, 2_000_000  # Those of a large map must fit in memory.
_TEST_DIRECTIONS = 100  # Enough to tell the draws' photometry apart.


class Corrector(NamedTuple):
    """A typical surface and some `draw`s of it, by parameter, and the law's relative misfit."""

    central: xr.Dataset
    draws: xr.Dataset | None
    misfit: float
    gains: xr.Dataset | None = None  # The `mean` and `sd` of each `group`, where they are removed.


def correcting_draws(fits: int) -> int:
    """Tell how many draws to take of each of so many fits."""
    return min(max(_MOST_SURFACES // fits, _FEWEST_DRAWS), CORRECTING_DRAWS)


def central_surface(law: ReflectanceLaw, surfaces: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Give the draw whose photometry is most like the posterior's mean."""
    some = np.unique(np.linspace(0, angles.shape[1] - 1, _TEST_DIRECTIONS).astype(int))
    table = angle_table(*angles.take(some, axis=1))
    shapes = np.log(np.maximum(evaluator(law)(surfaces, table), 1e-30))
    shapes -= shapes.mean(axis=1, keepdims=True)
    return surfaces[((shapes - shapes.mean(axis=0)) ** 2).sum(axis=1).argmin()]


def by_parameter(law: ReflectanceLaw, surfaces: np.ndarray, dims: Any = ()) -> xr.Dataset:
    """Split surfaces in the kernel's layout into a variable for each parameter."""
    return xr.Dataset({name: (dims, surfaces[..., k]) for k, name in enumerate(law.names)})
