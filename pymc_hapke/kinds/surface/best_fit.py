"""How well the best fit describes the data."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import chdtrc, ndtri

from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.kinds.surface.posterior_mode import likelihood_mode, posterior_mode
from pymc_hapke.models.errors.gaussian_terms import NumPyArrays
from pymc_hapke.models.errors.model import ROBUST_NU
from pymc_hapke.models.errors.shared import SharedErrors
from pymc_hapke.models.errors.shared_posterior import SharedPosterior
from pymc_hapke.models.least_squares import RANDOM_STARTS, LeastSquares, reweighted, robust_scale

MANY_ROWS = 4000  # Beyond, the draws lie close around the best fit, and a search is dear.
_SCREENED_DRAWS = 200
_DRAWS_FOR_MANY_ROWS = 3
_DRAWS_FOR_THE_MODE = 1000
_STARTS_FOR_A_CLIMB = 5
_POLISHED_DRAWS = 4
_VALUES_AT_ONCE = 2**20
_FALSE_OUTLIER_RATE = 0.001
_LEAST_DOF_FOR_OUTLIERS = 4


def chi2_of(fitted: Fitted, surfaces: np.ndarray) -> np.ndarray:
    """Give Eq. 12 for each row of `surfaces`, with each stated gain at its best value."""
    rows, gain = fitted.rows, fitted.specification.errors.known_gain

    def chi2(piece: np.ndarray) -> np.ndarray:
        model = fitted.model(piece)
        residuals = (rows.values - model) / rows.sigma
        total = (residuals**2).sum(axis=1)
        if not gain:
            return total
        loadings, grouping = model / rows.sigma, rows.grouping
        projections, weights = (
            NumPyArrays.sum_by(loadings * x, grouping.codes, grouping.count)
            for x in (residuals, loadings)
        )
        return total - (projections**2 / (weights + 1 / gain**2)).sum(axis=1)

    pieces = np.array_split(surfaces, 1 + len(surfaces) * len(rows) // _VALUES_AT_ONCE)
    return np.concatenate([chi2(piece) for piece in pieces if len(piece)])


@dataclass(frozen=True, eq=False)
class BestFit:
    """The best-fitting surface in the kernel's layout, its REFF, and the sigma of each row.

    The tests of the fit use `surface`. What is shown and exported is `mode`.
    """

    fitted: Fitted
    surface: np.ndarray
    model: np.ndarray
    sigma: np.ndarray
    climbs: int = 1  # Of the search for the mode.

    @classmethod
    def of(
        cls, fitted: Fitted, random_starts: int = RANDOM_STARTS, guess: np.ndarray | None = None
    ) -> Self:
        """Polish the best draws. The priors bound the search but do not otherwise weigh on it."""
        rows, specification = fitted.rows, fitted.specification
        many = len(rows) > MANY_ROWS
        surfaces = fitted.surfaces(_DRAWS_FOR_MANY_ROWS if many else _SCREENED_DRAWS)
        random_starts = 0 if many else random_starts
        errors = specification.errors
        climbs = 1 + random_starts // _STARTS_FOR_A_CLIMB
        noise = fitted.median_sizes.get("noise")
        if errors.misfit or (errors.gain and errors.parameters):
            surface = likelihood_mode(fitted, surfaces)
            model = fitted.model(surface)
            return cls(fitted, surface, model, rows.sigma if noise is None else noise * abs(model))
        if errors.infers_noise or errors.nu:
            models = fitted.model(surfaces)
            central = np.abs(models - np.median(models, axis=0)).sum(axis=1).argmin()
            refined = reweighted(rows, specification, surfaces[central], noise, errors.nu)
            return cls(fitted, *refined, climbs)
        polished = _POLISHED_DRAWS if random_starts else 1
        guesses = surfaces[chi2_of(fitted, surfaces).argsort()[:polished]]
        guesses = guesses if guess is None else np.vstack([guess, guesses])
        search = LeastSquares([rows], specification)
        (surface,) = search.solve(
            np.random.default_rng(0), guesses, random_starts=random_starts
        ).surfaces
        return cls(fitted, surface, fitted.model(surface), rows.sigma, climbs)

    @cached_property
    def mode(self) -> np.ndarray:
        """The surface at which the posterior peaks."""
        specification = self.fitted.specification
        errors = specification.errors
        if not (specification.custom or errors.infers_noise or errors.nu or errors.known_gain):
            return self.surface
        count = _SCREENED_DRAWS if errors.shared else _DRAWS_FOR_THE_MODE
        if len(self.model) > MANY_ROWS:
            count = _DRAWS_FOR_MANY_ROWS
        guesses = np.vstack([self.surface, self.fitted.surfaces(count)])
        return posterior_mode(self.fitted, guesses, self.climbs)

    @property
    def parameters(self) -> dict[str, float]:
        """The mode by name."""
        names = self.fitted.specification.law.names
        return dict(zip(names, self.mode.tolist(), strict=True))

    @cached_property
    def _shared(self) -> SharedPosterior:
        fitted = self.fitted
        sizes = {name: np.array([size]) for name, size in fitted.median_sizes.items()}
        shared = SharedErrors.of(fitted.rows, fitted.specification)
        return SharedPosterior(shared, self.surface[None].copy(), sizes)

    @cached_property
    def shared_parts(self) -> np.ndarray:
        """What the gains, then the misfit, add to each row's REFF; zero where there is none."""
        if not self.fitted.specification.errors.shared:
            return np.zeros((2, len(self.model)))
        return np.concatenate(self._shared.fitted_parts())

    @cached_property
    def residuals(self) -> np.ndarray:
        """Data minus fit, in sigmas. Gain and misfit enter as the other rows predict them."""
        values = self.fitted.rows.values
        if not self.fitted.specification.errors.shared:
            return (values - self.model) / self.sigma
        mean, variance = self._shared.left_out().moments()
        return ((values - mean) / np.sqrt(variance))[0]

    @cached_property
    def chi2(self) -> float:
        """Eq. 12, with the full covariance where rows share errors."""
        if not self.fitted.specification.errors.shared:
            return float(self.residuals @ self.residuals)
        return float(self._shared.chi2()[0])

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
        for _ in range(0 if specification.errors.shared or len(rows) > MANY_ROWS else 2):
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
