"""How well the best fit describes the data."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtrc, ndtri

from pymc_hapke.models.error_model import ROBUST_NU
from pymc_hapke.models.least_squares import RANDOM_STARTS, LeastSquares, reweighted, robust_scale
from pymc_hapke.results.fitted import Fitted

_SCREENED_DRAWS = 200
_POLISHED_DRAWS = 4
_FALSE_OUTLIER_RATE = 0.001
_LEAST_DOF_FOR_OUTLIERS = 4


def chi2_of(fitted: Fitted, surfaces: np.ndarray) -> np.ndarray:
    """Give Eq. 12 for each row of `surfaces`."""
    rows = fitted.rows
    pieces = np.array_split(surfaces, 1 + len(surfaces) * len(rows) // 2**20)
    return np.concatenate(
        [(((rows.values - fitted.model(piece)) / rows.sigma) ** 2).sum(axis=1) for piece in pieces]
    )


@dataclass(frozen=True, eq=False)
class BestFit:
    """The best-fitting surface in the kernel's layout, its REFF, and the sigma of each row."""

    fitted: Fitted
    surface: np.ndarray
    model: np.ndarray
    sigma: np.ndarray

    @classmethod
    def of(
        cls, fitted: Fitted, random_starts: int = RANDOM_STARTS, guess: np.ndarray | None = None
    ) -> Self:
        """Polish the best draws. The priors bound the search but do not otherwise weigh on it."""
        rows, specification = fitted.rows, fitted.specification
        surfaces = fitted.surfaces(_SCREENED_DRAWS)
        if specification.errors.infers_noise or specification.errors.nu:
            noise = (
                float(np.median(fitted.named["noise"]))
                if specification.errors.infers_noise
                else None
            )
            models = fitted.model(surfaces)
            central = np.abs(models - np.median(models, axis=0)).sum(axis=1).argmin()
            refined = reweighted(
                rows, specification, surfaces[central], noise, specification.errors.nu
            )
            return cls(fitted, *refined)
        guesses = surfaces[chi2_of(fitted, surfaces).argsort()[:_POLISHED_DRAWS]]
        guesses = guesses if guess is None else np.vstack([guess, guesses])
        search = LeastSquares([rows], specification)
        (surface,) = search.solve(
            np.random.default_rng(0), guesses, random_starts=random_starts
        ).surfaces
        return cls(fitted, surface, fitted.model(surface), rows.sigma)

    @property
    def parameters(self) -> dict[str, float]:
        """The surface by name."""
        names = self.fitted.specification.law.names
        return dict(zip(names, self.surface.tolist(), strict=True))

    @property
    def residuals(self) -> np.ndarray:
        """Data minus fit, in sigmas."""
        return (self.fitted.rows.values - self.model) / self.sigma

    @property
    def chi2(self) -> float:
        """Eq. 12."""
        return float(self.residuals @ self.residuals)

    @property
    def dof(self) -> int:
        """Rows less free parameters."""
        return len(self.model) - len(self.fitted.specification.free)

    @property
    def p_value(self) -> float:
        """The chance of a larger chi², or NaN where that has no meaning."""
        specification = self.fitted.specification
        testable = (
            self.dof > 0
            and not specification.errors.infers_noise
            and specification.errors.nu is None
        )
        return float(chdtrc(self.dof, self.chi2)) if testable else math.nan

    def outliers(self) -> np.ndarray:
        """Give the positions of rows far from a fit that gives them no say, worst first."""
        rows, specification = self.fitted.rows, self.fitted.specification
        if self.dof < _LEAST_DOF_FOR_OUTLIERS:
            return np.empty(0, dtype=int)
        free = len(specification.free)
        # Understated sigmas make every row look bad, so the scatter sets the scale where larger.
        floor = 1e-9 if specification.errors.infers_noise else 1.0
        surface, residuals = self.surface, self.residuals
        for _ in range(2):
            scaled = rows.with_values(
                rows.values, self.sigma * max(robust_scale(residuals, free), floor)
            )
            surface, model, _sigma = reweighted(scaled, specification, surface, None, ROBUST_NU)
            residuals = (rows.values - model) / self.sigma
        distance = np.abs(residuals) / max(robust_scale(residuals, free), floor)
        # The last factor allows for the error of a scale estimated from few rows.
        limit = -ndtri(_FALSE_OUTLIER_RATE / (2 * len(rows))) * (1 + 8 / self.dof)
        worst_first = np.argsort(-distance)
        return worst_first[distance[worst_first] > limit]
