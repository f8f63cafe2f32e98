"""How well the best fit describes the data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pymc_hapke.inference.missed_mode import COMPARED_DRAWS, MissedMode, missed_mode
from pymc_hapke.inference.residuals import Residuals
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.kinds.surface.posterior_mode import likelihood_mode, posterior_mode
from pymc_hapke.models.errors.gaussian_terms import NumPyArrays
from pymc_hapke.models.errors.independent import ErrorPosterior
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.least_squares import RANDOM_STARTS, LeastSquares, likelihood_of, reweighted
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.photometry.parameters import MISFIT

MANY_ROWS = 4000  # Beyond, the draws lie close around the best fit, and a search is dear.
# The draws only start searches, which then converge, so more of them would change nothing.
_SCREENED_DRAWS = 200
_DRAWS_FOR_MANY_ROWS = 3
_DRAWS_FOR_THE_MODE = 1000
_STARTS_FOR_A_CLIMB = 5
_POLISHED_DRAWS = 4
_VALUES_AT_ONCE = 2**20  # 8 MB an array.
_FEW_ROWS = 2000  # Among more there are always some outliers, and they may not matter.
_SLIGHT_PULL = 0.5  # In posterior standard deviations.


def chi2_of(fitted: Fitted, surfaces: np.ndarray) -> np.ndarray:
    """Give Eq. 12 for each row of `surfaces`, with each stated gain at its best value."""
    rows, gain = fitted.rows, fitted.specification.errors.factor_spread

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


@dataclass(eq=False)
class BestFit(Residuals):
    """The best-fitting surface in the kernel's layout, its REFF, and the sigma of each row.

    The tests of the fit use `surface`. What is shown and exported is `mode`.
    """

    fitted: Fitted
    surface: np.ndarray
    model: np.ndarray
    sigma: np.ndarray
    climbs: int = 1  # Of the search for the mode.

    def __post_init__(self) -> None:
        rows, specification = self.fitted.rows, self.fitted.specification
        self.labels, self.angles, self.errors = rows.labels, rows.angles, specification.errors
        self.grouping = None if rows.groups is None else rows.grouping
        if rows.widening is not None:  # An outlier is to look like one.
            self.sigma = self.sigma / rows.widening
        self.loadings, self.brightness = self.model / self.sigma, np.abs(self.model) + 1e-300
        self.dof = len(rows) - len(specification.free)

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
        sizes = fitted.median_sizes
        if errors.need_a_climb:
            surface = likelihood_mode(fitted, surfaces)
            model = fitted.model(surface)
            return cls(fitted, surface, model, abs(errors.sigma(np, rows.sigma, model, sizes)))
        if not errors.test_sigma:
            models = fitted.model(surfaces)
            central = np.abs(models - np.median(models, axis=0)).sum(axis=1).argmin()
            refined = reweighted(rows, specification, surfaces[central], sizes)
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
        if errors.test_sigma and not (specification.custom or errors.factor_spread):
            return self.surface
        count = _DRAWS_FOR_THE_MODE if errors.are_independent else _SCREENED_DRAWS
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
    def _errors(self) -> ErrorPosterior:
        sizes = {name: np.array([size]) for name, size in self.fitted.median_sizes.items()}
        likelihood = likelihood_of(self.fitted.rows, self.fitted.specification)
        return likelihood.given(self.surface[None].copy(), sizes)

    @cached_property
    def shared_parts(self) -> dict[str, np.ndarray]:
        """What each error that rows share adds to their REFF, by its name."""
        return {name: part[0] for name, part in self._errors.fitted_parts().items()}

    @property
    def complete(self) -> np.ndarray:
        """The fit together with those errors."""
        return self.model + sum(self.shared_parts.values())

    @cached_property
    def residuals(self) -> np.ndarray:  # type: ignore[override]
        """Data minus fit, in sigmas. Gain and misfit enter as the other rows predict them."""
        if self.errors.are_independent:
            return (self.fitted.rows.values - self.model) / self.sigma
        widening = self.fitted.rows.widening
        return self._errors.residuals()[0] * (1.0 if widening is None else widening)

    @cached_property
    def chi2(self) -> float:
        """Eq. 12, with the full covariance where rows share errors."""
        if self.errors.are_independent:
            return float(self.residuals @ self.residuals)
        return float(self._errors.chi2()[0])

    def slopes(self, rows: slice | np.ndarray) -> np.ndarray:
        """Give the law's slopes by its free parameters, in sigmas."""
        specification, table = self.fitted.specification, self.fitted.rows.table[:, rows]
        slots = [1 + specification.law.names.index(name) for name in specification.free]
        evaluated = evaluator(specification.law, True)(self.surface, np.ascontiguousarray(table))
        return evaluated[slots] / self.sigma[rows]

    def describe(self, rows: np.ndarray) -> str:
        """Name some rows, with their angles."""
        return self.fitted.rows.describe(rows)

    def describe_scatter(self) -> str:
        """Give the scatter in per cent."""
        scatter = np.linalg.norm(self.fitted.rows.values - self.complete)
        return f" (the data scatter by {100 * scatter / np.linalg.norm(self.model):.2g} %)"

    def unsmoothed(self) -> np.ndarray:
        """Give the residuals of the law and any misfit."""
        if self.errors.are_independent:
            return self.residuals
        expected = self.model + self.shared_parts.get(MISFIT.name, 0.0)
        return (self.fitted.rows.values - expected) / self.sigma

    def resistant(self) -> np.ndarray:
        """Fit again with Student-t errors, where the rows are so few that outliers bend it."""
        rows, surface, residuals = self.fitted.rows, self.surface, self.residuals
        if not self.errors.are_independent or len(rows) > MANY_ROWS:
            return residuals
        resisting = self.fitted.specification.with_errors(ErrorModel.of(robust=True))
        for _ in range(2):
            scaled = rows.with_values(rows.values, self.sigma * self.scale_of(residuals))
            surface, model, _sigma = reweighted(scaled, resisting, surface, {})
            residuals = (rows.values - model) / self.sigma
        return residuals

    def pulled_by(self, rows: np.ndarray) -> bool:
        """Tell whether some rows move the posterior's mean."""
        distances, count = self.residuals[rows], len(self.model)
        if count < _FEW_ROWS or distances @ distances > 0.1 * count:
            return True
        # The mean moves by the covariance times the slope of these rows' log-likelihood.
        draws = self.fitted.draws[: count - self.dof].reshape(count - self.dof, -1)
        covariance = np.atleast_2d(np.cov(draws))
        shifts = covariance @ (self.slopes(rows) @ distances)
        return not (np.abs(shifts) < _SLIGHT_PULL * np.sqrt(covariance.diagonal())).all()

    def missed_mode(self, searches: bool = True) -> MissedMode | None:
        """Weigh this fit, and if it `searches` any other optima, against the draws."""
        fitted = self.fitted
        if len(fitted.rows) > MANY_ROWS:
            return None  # Their modes are compared on subsets, as they are sampled.
        best = dict(zip(fitted.specification.law.names, self.surface, strict=True))
        draws = fitted.thinned(COMPARED_DRAWS).named
        return missed_mode(fitted.problem, draws, best | fitted.median_sizes, searches)
