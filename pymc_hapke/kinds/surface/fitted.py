"""One surface's posterior as plain arrays."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymc_hapke.data.rows import Rows
from pymc_hapke.kinds.surface.problem import SurfaceProblem
from pymc_hapke.models.errors.independent import ErrorPosterior
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.kernel import evaluator


@dataclass(frozen=True, eq=False)
class Fitted:
    """One surface's data, model, and draws of shape (parameter, chain, draw)."""

    rows: Rows
    specification: Specification
    draws: np.ndarray

    @property
    def problem(self) -> SurfaceProblem:
        """What was sampled."""
        return SurfaceProblem(self.rows, self.specification)

    @property
    def named(self) -> dict[str, np.ndarray]:
        """The draws by name."""
        return dict(zip(self.specification.bounds, self.draws, strict=True))

    @property
    def median_sizes(self) -> dict[str, float]:
        """The median of each inferred size of the errors."""
        inferred = self.specification.errors.parameters
        return {p.name: float(np.median(self.named[p.name])) for p in inferred}

    def with_known_errors(self) -> Self:
        """Take what was inferred of the errors as known, at its median."""
        sizes, rows = self.median_sizes, self.rows
        if self.specification.errors.changes_sigma:
            model = self.model(self.surfaces(200)).mean(axis=0)
            sigma = self.specification.errors.sigma(np, rows.sigma, model, sizes)
            rows = rows.with_values(rows.values, sigma)
        specification = self.specification.with_errors(self.specification.errors.held_at(sizes))
        return type(self)(rows, specification, self.draws[: len(specification.bounds)])

    def thinned(self, most: int | None) -> Self:
        """Keep at most so many evenly spaced draws, as one chain."""
        flat = self.draws.reshape(len(self.draws), 1, -1)
        if most is not None and most < flat.shape[-1]:
            flat = flat[..., np.linspace(0, flat.shape[-1] - 1, most).astype(int)]
        return replace(self, draws=flat)

    def surfaces(self, most: int | None = None) -> np.ndarray:
        """Give the draws, or `most` evenly spaced ones, as rows in the kernel's layout."""
        return self.specification.surfaces(self.thinned(most).named)

    def error_posterior(self, most: int | None = None) -> ErrorPosterior:
        """Give the errors under the draws, or `most` of them."""
        return self.problem.errors_under(self.thinned(most).named)

    def model(self, surfaces: np.ndarray) -> np.ndarray:
        """Give the REFF of some surfaces in the measured directions."""
        return evaluator(self.specification.law)(surfaces, self.rows.table)
