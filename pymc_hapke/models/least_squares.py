"""Best fits, by least squares within the priors' bounds."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from pymc_hapke.data.rows import Grouping, Rows
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.kernel import evaluator, slopes_callback
from pymc_hapke.samplers.compiled.least_squares import Factors, Residuals, descend

RANDOM_STARTS = 20
_REWEIGHTINGS = 8
WIDEST_SEARCH = 100.0  # Stands in for the width of a prior that has no upper bound.
_MAD_TO_SD = 1.4826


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
        if gain := specification.errors.known_gain:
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

    def _descend(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chi2, ends = descend(self._residuals, self._factors, starts)
        ends = np.column_stack([ends, np.zeros(len(ends))])  # For the column of a fixed parameter.
        return chi2, self._lower + self._width * ends.take(self._columns, axis=1)


def robust_scale(residuals: np.ndarray, free: int) -> float:
    """Estimate the standard deviation of residuals without regard to outliers."""
    # A fit can pass through `free` of the rows, so the smallest residuals say nothing.
    return float(
        _MAD_TO_SD * np.median(np.sort(np.abs(residuals))[min(free, len(residuals) - 1) :])
    )


def reweighted(
    rows: Rows,
    specification: Specification,
    surface: np.ndarray,
    noise: float | None,
    nu: float | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Refine a fit whose weights depend on it, and give its surface, model and sigma.

    With `noise`, sigma is that fraction of the model. With `nu`, errors are Student-t.
    """
    evaluate = evaluator(specification.law)
    rng = np.random.default_rng(0)
    for remaining in range(_REWEIGHTINGS if nu else 2, -1, -1):
        model = evaluate(surface, rows.table)
        sigma = rows.sigma if noise is None else noise * np.abs(model)
        if remaining:
            distrust = 1.0 if nu is None else (nu + ((rows.values - model) / sigma) ** 2) / (nu + 1)
            weighted = rows.with_values(rows.values, sigma * np.sqrt(distrust))
            fit = LeastSquares([weighted], specification).solve(rng, [surface], random_starts=0)
            surface = fit.surfaces[0]
    return surface, model, sigma
