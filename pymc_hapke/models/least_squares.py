"""Best fits, by least squares within the priors' bounds."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from pymc_hapke.data.rows import Grouping, Rows
from pymc_hapke.models.errors.likelihood import Likelihood
from pymc_hapke.models.errors.model import STATED_SIGMA
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.kernel import evaluator, slopes_callback
from pymc_hapke.samplers.compiled.least_squares import Factors, Residuals, descend

RANDOM_STARTS = 20
# Weights that follow the residuals settle slowly, and those that follow the model at once.
_REWEIGHTINGS, _GAUSSIAN_REWEIGHTINGS = 8, 2
WIDEST_SEARCH = 100.0  # Stands in for the width of a prior that has no upper bound.


class Optimum(NamedTuple):
    """The least chi², and a row of parameters in the kernel's layout for each group."""

    chi2: float
    surfaces: np.ndarray


class LeastSquares:
    """Fits one surface to sets of rows, with the `split` parameters free in each set.

    Of the errors it knows the rows' sigmas and a stated gain.
    """

    def __init__(
        self, groups: Sequence[Rows], specification: Specification, split: Collection[str] = ()
    ) -> None:
        law = specification.law
        self._lower, width = specification.box(law.names)
        self._width = np.where(np.isfinite(width), width, WIDEST_SEARCH)
        self._columns = np.full((len(groups), len(law.names)), -1)
        self.size = 0
        for slot, name in enumerate(law.names):
            if name in specification.bounds:
                self._columns[:, slot] = self.size + np.arange(len(groups)) * (name in split)
                self.size = int(self._columns.max()) + 1
        tables = [rows.table.ravel() for rows in groups]
        self._residuals = Residuals(
            slopes_callback(law).address,
            self._lower,
            self._width,
            self._columns,
            np.cumsum([0, *map(len, groups)]),
            tables[0] if len(tables) == 1 else np.concatenate(tables),  # A copy can be large.
            np.concatenate([rows.values for rows in groups]),
            np.concatenate([rows.sigma for rows in groups]),
        )
        self._factors = None
        if gain := specification.errors.factor_spread:
            labels = [rows.grouping.names[rows.grouping.codes] for rows in groups]
            grouping = groups[0].grouping if len(groups) == 1 else Grouping.of(np.hstack(labels))
            sums = np.zeros((grouping.count, 2 + 2 * self.size))
            self._factors = Factors(gain**2, grouping.codes, sums)

    def solve(
        self,
        rng: np.random.Generator,
        guesses: Sequence[np.ndarray] | np.ndarray = (),
        *,
        random_starts: int = RANDOM_STARTS,
    ) -> Optimum:
        """Search from each guess and from random points."""
        free = self._columns >= 0
        starts = rng.random((len(guesses) + random_starts, self.size))
        for start, guess in zip(starts, guesses, strict=False):
            units = (guess - self._lower) / np.where(free, self._width, 1)
            start[self._columns[free]] = units[free]
        chi2, surfaces = self._descend(starts)
        return Optimum(float(chi2.min()), surfaces[chi2.argmin()])

    def optima(
        self, rng: np.random.Generator, count: int, daring: float = 0.5
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give where each of so many searches ends: its chi², and its surface for each group.

        The `daring` share starts near some bounds, where the narrow optima of a poor fit are.
        """
        starts = rng.random((count, self.size))
        near = starts[: round(daring * count)]
        near[:] = expit(3 * logit(near)).clip(1e-4, 1 - 1e-4)
        return self._descend(starts)

    def outposts(self, rng: np.random.Generator, count: int, level: float) -> np.ndarray:
        """Give the surfaces at which searches first bring chi² below a level.

        They lie all along the valley that fits the data, and not only at its lowest point.
        """
        chi2, surfaces = self._descend(rng.random((count, self.size)), level)
        return surfaces[chi2 < level, 0]

    def _descend(
        self, starts: np.ndarray, low_enough: float = -1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        chi2, ends = descend(self._residuals, self._factors, starts, low_enough)
        ends = np.column_stack([ends, np.zeros(len(ends))])  # For the column of a fixed parameter.
        return chi2, self._lower + self._width * ends.take(self._columns, axis=1)


def reweighted(
    rows: Rows, specification: Specification, surface: np.ndarray, sizes: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Refine a fit whose weights depend on it, and give its surface, model and sigma."""
    errors, evaluate = specification.errors, evaluator(specification.law)
    rng = np.random.default_rng(0)
    for remaining in range(
        _GAUSSIAN_REWEIGHTINGS if errors.are_gaussian else _REWEIGHTINGS, -1, -1
    ):
        model = evaluate(surface, rows.table)
        sigma = np.abs(errors.sigma(np, rows.sigma, model, sizes))
        if remaining:
            distrust = errors.distrust((rows.values - model) / sigma)
            weighted = rows.with_values(rows.values, sigma * np.sqrt(distrust))
            fit = LeastSquares([weighted], specification).solve(rng, [surface], random_starts=0)
            surface = fit.surfaces[0]
    return surface, model, sigma


def likelihood_of(rows: Rows, specification: Specification) -> Likelihood:
    """Prepare the likelihood of some rows, or give what was last prepared for them."""

    def pilot() -> np.ndarray:
        if rows.first_pass:
            return rows.first_pass.surface
        search = LeastSquares([rows], specification.with_errors(STATED_SIGMA))
        return search.solve(np.random.default_rng(0)).surfaces[0]

    errors, law = specification.errors, specification.law
    if errors.are_independent:
        return Likelihood.of(rows, errors, law, pilot)
    prepared_for, prepared = rows.__dict__.get("likelihood", (None, None))
    if prepared_for is not specification:
        copy = rows.with_values(rows.values)  # So that the two do not hold each other.
        prepared = Likelihood.of(copy, errors, law, pilot)
        rows.__dict__["likelihood"] = specification, prepared
    return prepared
