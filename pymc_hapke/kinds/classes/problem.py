"""A mixture of surfaces, as a `Problem`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from pymc_hapke.data.rows import Rows
from pymc_hapke.kinds.surface.direct_target import class_weights, direct_target
from pymc_hapke.kinds.surface.problem import SurfaceProblem
from pymc_hapke.models.errors.independent import ErrorPosterior
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.compiled.annealing import anneal
from pymc_hapke.samplers.compiled.target import Target
from pymc_hapke.samplers.compiled.tempering import Tuning
from pymc_hapke.samplers.importance.population import Density


class ClassProblem(SurfaceProblem):
    """Rows that each come from one of so many surfaces. `direct_target` gives the coordinates.

    Where the rows have `members` no weights are sampled, and the rows may share errors.
    """

    def __init__(self, rows: Rows, specification: Specification, classes: int) -> None:
        super().__init__(rows, specification)
        self.classes = classes

    @property
    def dimension(self) -> int:
        """Each class's parameters and weight, but for one weight, and the errors' sizes."""
        per_class = len(self.specification.free) + (self.rows.members is None)
        return super().dimension + (self.classes - 1) * per_class

    def values_in_cube(self, units: np.ndarray) -> np.ndarray:
        """Turn all but the last coordinates, which stand for the weights, into parameters."""
        specification = self.specification
        for row, name in enumerate(
            [*specification.free * (self.classes - 1), *specification.bounds]
        ):
            units[row] = specification.from_units(name, units[row])
        return units

    def prior_draws(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Give positions whose classes are in order, unless their rows tell them apart."""
        prior, per_class = super().prior_draws(rng, count), len(self.specification.free)
        if self.rows.members is None:
            prior[: self.classes * per_class : per_class].sort(axis=0)
        return prior

    def target(self) -> Target:
        """Compile the mixture's density."""
        return direct_target(self.rows, self.specification, classes=self.classes)

    def optima(self, rng: np.random.Generator, density: Density, starts: int) -> None:
        """Give none, since the search for one surface does not serve several."""

    def settings(self) -> dict[str, Any]:
        """Add whether each row's class was taken as known."""
        return super().settings() | ({} if self.rows.members is None else {"member": "known"})

    def log_evidence(self, rng: np.random.Generator) -> float:
        """Estimate the log of the marginal likelihood from one cooling."""
        tuning = Tuning.at(1, self.dimension, chains=2)
        prior = self.prior_draws(rng, tuning.particles)
        return anneal(rng, self.target(), prior, tuning.moves)[-1].log_evidence

    def unpack(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Name `values`. The surfaces' parameters and `weight` have a last axis of the classes."""
        free, inferred = self.specification.free, self.specification.errors.parameters
        surfaces, sizes, units = np.split(
            values, np.cumsum([self.classes * len(free), len(inferred)])
        )
        named = {name: np.moveaxis(surfaces[k :: len(free)], 0, -1) for k, name in enumerate(free)}
        if self.rows.members is None:
            logs = np.broadcast_arrays(*class_weights(np, list(units)), values[0])[:-1]
            named["weight"] = np.exp(np.stack(logs, axis=-1))
        return named | {p.name: size for p, size in zip(inferred, sizes, strict=True)}

    def alone(self, label: int) -> SurfaceProblem:
        """Give the members of one class as a surface, with the errors that they have here."""
        rows, first = self.rows[self.rows.members == label], self.rows.first_pass
        own = replace(first, surface=first.surface[label])
        if own.form:
            levels = own.form.levels.reindex(rows.grouping.names, fill_value=0.0)
            own = replace(own, form=replace(own.form, levels=levels))
        return SurfaceProblem(rows.sorted_into(None).after(own, rows.widening), self.specification)

    def of_class(self, named: Mapping[str, np.ndarray], label: int) -> dict[str, np.ndarray]:
        """Give the draws of one class."""
        own = (*self.specification.free, "weight")
        return {name: x[..., label] if name in own else x for name, x in named.items()}

    def errors_under(self, named: Mapping[str, np.ndarray]) -> ErrorPosterior:
        """Give the errors under one class's draws or, where the rows have members, under all."""
        errors = super().errors_under(named)
        if self.rows.members is None:
            return errors
        by_class = errors.surfaces.reshape(-1, self.classes, errors.surfaces.shape[-1])
        return replace(errors, surfaces=by_class)

    def by_class(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the log-density of each row and its class, of shape (draw, class, row)."""
        each = [self.of_class(named, label) for label in range(self.classes)]
        logs = [self.errors_under(x).pointwise() + np.log(x["weight"]).reshape(-1, 1) for x in each]
        return np.stack(logs, axis=1)

    def pointwise(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the log-density of each row, whichever its class."""
        if self.rows.members is not None:
            return super().pointwise(named)
        return logsumexp(self.by_class(named), axis=1)
