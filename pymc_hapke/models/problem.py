"""`Problem`: data, law, priors and errors, in the forms that the samplers and a result need."""

import ctypes
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_hapke.models.faint_surge import FaintSurge
from pymc_hapke.models.positions import positions_of, units_of
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.compiled.stretch import unstretch
from pymc_hapke.samplers.compiled.target import LIKELIHOOD, PRIOR, Target, evaluate
from pymc_hapke.samplers.importance.population import Density
from pymc_hapke.samplers.importance.screen import uniform_log_prior
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.lanes import WIDTH
from pymc_hapke.support.parallel import parallel_map, resolve_cores

_WORTH_A_THREAD = 200_000  # Rows times points, which take about 2 ms.
_LONGEST_PIECE = 20_000_000  # Compiled code cannot be interrupted, so it must return often.
_BLOCK = ctypes.POINTER(ctypes.c_double)
_C_DENSITY = ctypes.CFUNCTYPE(None, _BLOCK, ctypes.c_int64, _BLOCK)


class Problem:
    """What is to be sampled.

    A kind of fit writes `data_groups` and `pointwise`, which is enough for `run`, and `pymc_model`
    for PyMC's samplers. It may compile a faster `target`, and help the search with `optima`,
    `subsets` and `surge`. A *position* is a point as the samplers see it (`positions.py`).

    Attributes
    ----------
    specification
        The law, the priors and the errors.
    row_count
        How many values are measured.
    cost_of_refit
        How many draws take as long as fitting the importance sampler's proposal again.
    """

    specification: Specification
    row_count: int
    cost_of_refit: float = 400

    @property
    def dimension(self) -> int:
        """How many coordinates a position has."""
        return len(self.specification.bounds)

    @property
    def names(self) -> list[str]:
        """What `values` gives: the parameters, then anything that is derived from them."""
        return list(self.specification.bounds)

    def values(self, positions: np.ndarray) -> np.ndarray:
        """Turn positions, along a first axis, into the values that have the `names`."""
        return self.values_in_cube(units_of(positions))

    def values_in_cube(self, units: np.ndarray) -> np.ndarray:
        """Turn places in the unit cube into the parameters, in place."""
        for row, name in enumerate(self.specification.bounds):
            units[row] = self.specification.from_units(name, units[row])
        return units

    def positions(self, named: Mapping[str, Any]) -> np.ndarray:
        """Undo `values`, and give the shape (dimension, count)."""
        specification = self.specification
        units = [np.ravel(specification.to_units(n, named[n])) for n in specification.bounds]
        return positions_of(np.array(units))

    def prior_draws(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Give positions to start from, of shape (dimension, count)."""
        return unstretch(rng.logistic(size=(self.dimension, count)))

    def data_groups(self) -> dict[str, xr.Dataset]:
        """Give the `observed_data` and the `constant_data`, which say what was fitted."""
        raise NotImplementedError

    def pointwise(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the log-density of each row, of shape (draw, row), for draws by name."""
        raise NotImplementedError

    def pymc_model(self) -> Any:
        """Build the same posterior as a `pm.Model`."""
        raise InputError("This kind of fit has no PyMC model; use the default sampler.")

    def settings(self) -> dict[str, Any]:
        """Give the model in a form that people and JSON can read."""
        return self.specification.settings()

    def _fill_in(self, block: np.ndarray) -> None:
        named = dict(zip(self.names, self.values(block[:PRIOR]), strict=True))
        with np.errstate(all="ignore"):
            block[PRIOR] = uniform_log_prior(block[:PRIOR])
            block[LIKELIHOOD] = self.pointwise(named).sum(axis=-1)

    @cached_property
    def _callback(self) -> Any:
        if self.specification.custom:
            raise InputError("This kind of fit takes only ranges as priors.")
        rows = self.dimension + 2
        self._fill_in(np.zeros((rows, 1)))  # Here a mistake can still raise its error.
        return _C_DENSITY(
            lambda block, count, _: self._fill_in(np.ctypeslib.as_array(block, (rows, count)))
        )

    def target(self) -> Target:
        """Give the log-density of positions. By default it calls `pointwise`."""
        return Target(ctypes.cast(self._callback, ctypes.c_void_p).value or 0, np.zeros(1))

    def target_in_cube(self) -> Target:
        """Give the log-density of places in the unit cube, where the paper's sampler moves."""
        raise InputError("The paper's sampler is for one surface; use the default sampler.")

    def density(self, cores: int | None = 1) -> Density:
        """Give the target as a function of a block, on several threads where the rows are many."""
        target, threads = self.target(), resolve_cores(cores)

        def evaluate_copy(piece: np.ndarray) -> None:
            own = np.ascontiguousarray(piece)
            evaluate(target, own)
            piece[PRIOR:] = own[PRIOR:]

        def density(block: np.ndarray) -> None:
            count = block.shape[1]
            work = count * self.row_count
            pieces = max(min(threads, work // _WORTH_A_THREAD), work // _LONGEST_PIECE)
            if pieces <= 1:
                evaluate(target, block)
                return
            length = WIDTH * -(-count // (WIDTH * pieces))
            views = [block[:, first : first + length] for first in range(0, count, length)]
            parallel_map(evaluate_copy, views, cores=threads)

        return density

    def optima(self, rng: np.random.Generator, density: Density, starts: int) -> np.ndarray | None:
        """Give the positions at which so many searches end, if the problem has an optimiser.

        The first is the best, with the errors' sizes at their best too.
        """
        return None

    def outposts(self, rng: np.random.Generator, best: np.ndarray, count: int) -> np.ndarray:
        """Give up to so many positions that fit nearly as well as the `best` of the `optima`."""
        return best[:, None]

    def subsets(self, rng: np.random.Generator) -> list[Self]:
        """Give the problem on ever more of its rows, and last itself."""
        return [self]

    def surge(self) -> FaintSurge | None:
        """Give coordinates that straighten the ridge of a faint surge, if it may have one."""
        return None
