"""The posterior of one surface, as a `Problem`."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_hapke.data.rows import Rows
from pymc_hapke.kinds.surface.direct_target import direct_target
from pymc_hapke.kinds.surface.optima import optima, outposts
from pymc_hapke.models.constant_data import constant_data
from pymc_hapke.models.errors.independent import ErrorPosterior
from pymc_hapke.models.faint_surge import FaintSurge
from pymc_hapke.models.first_pass import after_first_pass
from pymc_hapke.models.least_squares import likelihood_of
from pymc_hapke.models.problem import Problem
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.compiled.target import Target
from pymc_hapke.samplers.importance.population import Density

_FEWEST_ROWS = 250  # Of a subset. Fewer would leave modes that all the rows rule out.
_GROWTH = 8  # From one subset to the next, over which a posterior narrows less than threefold.
_ROWS_IN_A_REFIT, _ROWS_IN_A_DRAW = 150_000, 25  # Evaluations of the law that take as long.


class SurfaceProblem(Problem):
    """Some rows of one surface, and their model."""

    def __init__(self, rows: Rows, specification: Specification) -> None:
        self.rows, self.specification, self.row_count = rows, specification, len(rows)
        self.cost_of_refit = _ROWS_IN_A_REFIT / (len(rows) + _ROWS_IN_A_DRAW)

    @classmethod
    def of(cls, obs: xr.Dataset, specification: Specification) -> Self:
        """Take a user's observations, through any first pass."""
        return cls(*after_first_pass(specification.rows_of(obs), specification))

    def data_groups(self) -> dict[str, xr.Dataset]:
        """Give the groups of data that `pm.sample` would."""
        observed = xr.Dataset({"reflectance": ("obs", self.rows.values)}, {"obs": self.rows.labels})
        constant = constant_data(self.rows, self.specification)
        return {"observed_data": observed, "constant_data": constant}

    def errors_under(self, named: Mapping[str, np.ndarray]) -> ErrorPosterior:
        """Give the errors under some draws."""
        specification = self.specification
        inferred = {p.name: np.ravel(named[p.name]) for p in specification.errors.parameters}
        likelihood = likelihood_of(self.rows, specification)
        return likelihood.given(specification.surfaces(named), inferred)

    def pointwise(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the log-density of each row given the other rows, which is what `az.loo` needs."""
        return self.errors_under(named).pointwise()

    def pymc_model(self) -> Any:
        """Build the model of `build_model`."""
        from pymc_hapke.kinds.surface.pymc_model import model_of

        return model_of(self.rows, self.specification)

    def target(self) -> Target:
        """Compile the density from the formulas."""
        return direct_target(self.rows, self.specification)

    def target_in_cube(self) -> Target:
        """Compile the same on the unit cube."""
        return direct_target(self.rows, self.specification, unbounded=False)

    def optima(self, rng: np.random.Generator, density: Density, starts: int) -> np.ndarray | None:
        """Search by least squares."""
        return optima(rng, self.rows, self.specification, density, starts)

    def outposts(self, rng: np.random.Generator, best: np.ndarray, count: int) -> np.ndarray:
        """Stop searches by least squares early."""
        return outposts(rng, self.rows, self.specification, best, count)

    def subsets(self, rng: np.random.Generator) -> list[Self]:
        """Give growing random subsets, each within the next, and last all the rows."""
        subsets = [self]
        if self.row_count >= _GROWTH * _FEWEST_ROWS:
            order = rng.choice(self.row_count, self.row_count // _GROWTH, replace=False)
            while len(order) >= _FEWEST_ROWS:
                subsets.insert(0, type(self)(self.rows[np.sort(order)], self.specification))
                order = order[: len(order) // _GROWTH]
        return subsets

    def surge(self) -> FaintSurge | None:
        """Give the coordinates for a faint surge, if the law is Hapke's."""
        return FaintSurge.of(self.rows, self.specification)
