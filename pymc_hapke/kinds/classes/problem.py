"""A mixture of surfaces, as a `Problem`."""

from collections.abc import Mapping

import numpy as np
from scipy.special import logsumexp

from pymc_hapke.data.rows import Rows
from pymc_hapke.kinds.surface.direct_target import class_weights, direct_target
from pymc_hapke.kinds.surface.problem import SurfaceProblem
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.compiled.annealing import anneal
from pymc_hapke.samplers.compiled.target import Target
from pymc_hapke.samplers.compiled.tempering import Tuning


class ClassProblem(SurfaceProblem):
    """Rows that each come from one of so many surfaces. `direct_target` gives the coordinates."""

    def __init__(self, rows: Rows, specification: Specification, classes: int) -> None:
        super().__init__(rows, specification)
        self.classes = classes

    @property
    def dimension(self) -> int:
        """Each class's parameters and weight, but for one weight, and the errors' sizes."""
        return super().dimension + (self.classes - 1) * (len(self.specification.free) + 1)

    def values_in_cube(self, units: np.ndarray) -> np.ndarray:
        """Turn all but the last coordinates, which stand for the weights, into parameters."""
        specification = self.specification
        for row, name in enumerate(
            [*specification.free * (self.classes - 1), *specification.bounds]
        ):
            units[row] = specification.from_units(name, units[row])
        return units

    def prior_draws(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Give positions whose classes are in order."""
        prior, per_class = super().prior_draws(rng, count), len(self.specification.free)
        prior[: self.classes * per_class : per_class].sort(axis=0)
        return prior

    def target(self) -> Target:
        """Compile the mixture's density."""
        return direct_target(self.rows, self.specification, classes=self.classes)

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
        logs = np.broadcast_arrays(*class_weights(np, list(units)), values[0])[:-1]
        named["weight"] = np.exp(np.stack(logs, axis=-1))
        return named | {p.name: size for p, size in zip(inferred, sizes, strict=True)}

    def of_class(self, named: Mapping[str, np.ndarray], label: int) -> dict[str, np.ndarray]:
        """Give the draws of one class."""
        own = (*self.specification.free, "weight")
        return {name: x[..., label] if name in own else x for name, x in named.items()}

    def by_class(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the log-density of each row and its class, of shape (draw, class, row)."""
        each = [self.of_class(named, label) for label in range(self.classes)]
        logs = [self.errors_under(x).pointwise() + np.log(x["weight"]).reshape(-1, 1) for x in each]
        return np.stack(logs, axis=1)

    def pointwise(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the log-density of each row, whichever its class."""
        return logsumexp(self.by_class(named), axis=1)
