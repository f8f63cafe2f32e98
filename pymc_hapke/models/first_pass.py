"""A first, plain fit, from which the rows take the sigmas that the second then holds fixed.

A sigma that followed the sampled model, or the measured value, would let the size of the noise pull
the law's parameters. So the first fit gives inferred noise its unit and its form, takes the noise
out of stated sigmas that follow the values, and widens those of rows that lie far from it.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymc_hapke.data import smooth_field
from pymc_hapke.data.noise import Noise
from pymc_hapke.data.rows import Grouping, Rows
from pymc_hapke.models.errors.model import GUESSED_SIZE
from pymc_hapke.models.errors.noise_form import FEWEST_DOF, FirstPass, NoiseForm
from pymc_hapke.models.errors.robust import (
    LEAST_DOF_FOR_OUTLIERS,
    ROBUST_NU,
    robust_scale,
    widening_of,
)
from pymc_hapke.models.least_squares import LeastSquares
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.support.blas import one_blas_thread

_SEARCHED_ROWS, _STARTS = 2000, 4  # The first fit need only have the right brightness.
_DARKEST = 1e-3  # Of the mean REFF, so that no row's sigma is zero.
_MOST_PASSES, _SETTLED = 5, 0.1  # The rms change of the log sigmas at which to stop.
_SORTING_ROUNDS = 6  # Of rows into classes. Distinct ones have parted by then.
_MOST_LEVERAGE = 0.99  # A row that is alone in its group says next to nothing, and not 0 / 0.
_SMOOTH = 0.7  # Of the variance. Smooth functions seldom leave less of mere noise.
_HARMLESS_PULL = 0.4  # In posterior sd. A 90 % interval then still covers 87 %.
_NO_FIT = 1.5  # In sigmas. Rows that scatter more differ by more than noise, and are warned of.
_FEWEST_FOLLOWING = 4  # Above any floor. Fewer rows may lie on a line by chance.
_FOLLOWS = 0.2  # How much of a value's relative noise its sigma may lack, and still follow it.


class _LeftOver(NamedTuple):
    """Each row less what the others predict: in REFF, in sigmas, and its degree of freedom."""

    deviations: np.ndarray
    residuals: np.ndarray
    shares: np.ndarray


def _group_variances(
    residuals: np.ndarray, loadings: np.ndarray, grouping: Grouping, variance: float
) -> np.ndarray:
    """Give the posterior variance of each group's factor, under a spread found by moments."""
    projections, weights = (grouping.sums(loadings * x) for x in (residuals, loadings))
    within = residuals - loadings * (projections / weights)[grouping.codes]
    if len(residuals) > 2 * grouping.count:
        variance = within @ within / (len(residuals) - grouping.count)
    excess = max((projections**2 / weights).sum() / (variance + 1e-300) - grouping.count, 0)
    return excess / (weights.sum() + excess * weights)


def _left_over(rows: Rows, model: np.ndarray, moves: np.ndarray, widening: Any) -> _LeftOver:
    """Regress on the `moves` that a fit can make, and on a factor for each group."""
    sigma, grouping = rows.sigma * widening, rows.grouping
    columns = np.vstack([moves, rows.values - model]) / sigma
    smoothed, leverage = columns, 0.0
    if grouping.count > 1:
        loadings = np.fmax(np.abs(model), 1e-150) / sigma
        variances = _group_variances(columns[-1], loadings, grouping, 1.0)[grouping.codes]
        of_groups = grouping.sums(columns * loadings)[:, grouping.codes]
        smoothed, leverage = columns - of_groups * variances * loadings, variances * loadings**2
    gram = smoothed[:-1] @ columns.T
    ridge = np.diag(1e-9 * np.vecdot(columns[:-1], columns[:-1]) + 1e-300)
    pulls = np.linalg.inv(gram[:, :-1] + ridge) @ smoothed[:-1]
    leverage = np.clip(leverage + (pulls * smoothed[:-1]).sum(axis=0), 0, _MOST_LEVERAGE)
    deviations = (smoothed[-1] - gram[:, -1] @ pulls) / (1 - leverage) * sigma
    shares = 1 / (1 + widening**2 * leverage / (1 - leverage))
    return _LeftOver(deviations, deviations / rows.sigma * np.sqrt(shares), shares)


class _PlainFit:
    """Least squares of one surface, or of several among which the rows are sorted."""

    def __init__(self, rows: Rows, specification: Specification, classes: int) -> None:
        self._rng, self._errors = np.random.default_rng(0), specification.errors
        self._plain = specification.with_errors(self._errors.for_least_squares())
        self._classes, self._labels = classes, np.zeros(len(rows), dtype=int)
        size = np.abs(rows.values)
        self.darkest = float(_DARKEST * size.mean()) or _DARKEST
        # No dark row may rule, since it may be a shadow.
        start = rows.with_values(rows.values, GUESSED_SIZE * (size + size.mean() + self.darkest))
        some = (
            start[:: math.ceil(len(rows) / _SEARCHED_ROWS)] if len(rows) > _SEARCHED_ROWS else start
        )
        self.surfaces = self._solve(some, [], _STARTS)[None]
        self.model = self._evaluate(rows)[0]
        self.surfaces = self.surfaces.repeat(classes, axis=0)
        if rows.members is not None:
            self._labels = rows.members
            self.refit(start, _STARTS)
        elif classes > 1:
            self._sort(start)

    def _solve(self, rows: Rows, guesses: Any, starts: int) -> np.ndarray:
        search = LeastSquares([rows], self._plain)
        return search.solve(self._rng, guesses, random_starts=starts).surfaces[0]

    def _evaluate(self, rows: Rows) -> np.ndarray:
        return evaluator(self._plain.law)(self.surfaces, rows.table)

    def _sort(self, rows: Rows) -> None:
        ranks = ((rows.values - self.model) / self.brightness).argsort().argsort()
        self._labels = ranks * self._classes // len(rows)
        for _ in range(_SORTING_ROUNDS):
            self.refit(rows, _STARTS)
            self._labels = np.abs(self._evaluate(rows) - rows.values).argmin(axis=0)
        self.refit(rows)

    @property
    def brightness(self) -> np.ndarray:
        return np.fmax(np.abs(self.model), self.darkest)

    def refit(self, rows: Rows, starts: int = 0) -> None:
        for label in np.unique(self._labels):
            own = rows if self._classes == 1 else rows[self._labels == label]
            self.surfaces[label] = self._solve(own, self.surfaces[[label]], starts)
        self.model = self._evaluate(rows)[self._labels, np.arange(len(rows))]

    def moves(self, rows: Rows, smooth: bool = False) -> np.ndarray:
        """Give each class's slopes, and `smooth` functions, as always where there is a misfit."""
        law, moves = self._plain.law, []
        slots = [1 + law.names.index(name) for name in self._plain.free]
        for label, surface in enumerate(self.surfaces):
            slopes = evaluator(law, True)(surface, rows.table)[slots]
            moves.append(np.where((self._labels == label) & np.isfinite(slopes), slopes, 0.0))
        if smooth or "direction" in self._errors.absorbed:
            places = smooth_field.standard_places(rows.angles)
            moves.append(smooth_field.polynomials(places, len(rows) // 4) * self.model)
        return np.vstack(moves)


def _following_sigma(rows: Rows) -> Callable[[np.ndarray], np.ndarray] | None:
    """Give sigma as a function of the value, if it is one: for all rows, or within each group."""
    values, sigma = rows.values, rows.sigma
    if not np.ptp(sigma) or len(rows) < 4:
        return None
    # A sigma that has the value's noise lies on the line through its neighbours in value.
    for codes in [0] if rows.groups is None else [0, rows.grouping.codes]:
        shift = 3 * np.ptp(values) * codes
        order = (values + shift).argsort()
        places, known = (values + shift)[order], sigma[order]
        strays = np.abs(np.interp(places[1::2], places[::2], known[::2]) / known[1::2] - 1)
        lacking = (strays * np.abs(values[order][1::2]) / known[1::2])[known[1::2] > sigma.min()]
        if lacking.size >= _FEWEST_FOLLOWING and np.median(lacking) < _FOLLOWS:
            rule = Noise.recognise(values, sigma)
            return rule or partial(_within_group, places, known, shift, values)
    return None


def _within_group(
    places: np.ndarray, known: np.ndarray, shift: Any, measured: np.ndarray, values: np.ndarray
) -> np.ndarray:
    return np.interp(values.clip(measured.min(), measured.max()) + shift, places, known)


def _without_their_noise(rows: Rows, specification: Specification, classes: int) -> Rows:
    """Evaluate sigmas that follow the values at a fit instead, where they would pull it.

    A value that is low by chance otherwise gets more weight than one that is high.
    """
    if (rule := _following_sigma(rows)) is None:
        return rows
    size = np.abs(rows.values) + rows.sigma
    exponents = np.log(rule(1.1 * size) / rule(size)) / math.log(1.1)
    # The pull on the overall brightness, in its sd, of rows that scatter by just their sigmas.
    pull = 2 * abs(exponents.sum()) / np.linalg.norm(size / rows.sigma)
    if pull < _HARMLESS_PULL / 2:
        return rows
    fit = _PlainFit(rows, specification, classes)
    expected = fit.model
    for _ in range(2):
        fitted = rows.with_values(rows.values, np.fmax(rule(expected), rows.sigma.min()))
        residuals = (rows.values - expected) / fitted.sigma
        if pull * (scatter := robust_scale(residuals, 0)) ** 2 < _HARMLESS_PULL:
            return rows
        widening = widening_of(residuals / scatter, ROBUST_NU)
        fit.refit(rows.with_values(rows.values, fitted.sigma * widening))
        deviations, residuals, shares = _left_over(fitted, fit.model, fit.moves(rows), widening)
        expected = np.where(shares > 0.5, rows.values - deviations, fit.model)
    if robust_scale(residuals, 0) > _NO_FIT:
        return rows
    return rows.with_values(rows.values, np.fmax(rule(expected), rows.sigma.min()))


def _is_smooth(rows: Rows, fit: _PlainFit, widening: np.ndarray) -> bool:
    """Tell residuals that are mostly a misfit which the errors lack. It is no form of the noise."""
    plain, smooth = (
        _left_over(rows, fit.model, fit.moves(rows, x), widening) for x in (False, True)
    )
    before, after = (
        x.shares @ (x.residuals / widening) ** 2 / x.shares.sum() for x in (plain, smooth)
    )
    return bool(after < _SMOOTH * before)


def _settled(rows: Rows, specification: Specification, classes: int) -> Rows:
    """Fit and weigh in turn, until the noise's form and the rows that are far stay as they are."""
    errors, fit = specification.errors, _PlainFit(rows, specification, classes)
    factors, widening, form = np.ones(len(rows)), np.ones(len(rows)), None
    dof = len(rows) - classes * len(specification.free)

    def sigma() -> np.ndarray:
        return fit.brightness * factors if errors.changes_sigma else rows.sigma

    for _ in range(_MOST_PASSES):
        level = GUESSED_SIZE if errors.changes_sigma else 1.0
        fit.refit(rows.with_values(rows.values, level * sigma() * widening))
        if dof < (FEWEST_DOF if errors.are_gaussian else LEAST_DOF_FOR_OUTLIERS):
            break
        before = factors * widening
        weighted = rows.with_values(rows.values, level * sigma())
        _, residuals, shares = _left_over(weighted, fit.model, fit.moves(rows), widening)
        if errors.changes_sigma:
            residuals = residuals * factors
            telling = shares / widening  # An outlier says nothing of its group's level.
            learnt = NoiseForm.learn(residuals, telling, fit.brightness, rows.angles, rows.grouping)
            form, factors = learnt[:2] if learnt else (None, np.ones(len(rows)))
            residuals = residuals / factors
        widening = errors.widening(residuals)
        if np.log(factors * widening / before).std() < _SETTLED:
            break
    if form and _is_smooth(rows.with_values(rows.values, sigma()), fit, widening):
        factors, form = np.ones(len(rows)), None
    surface = fit.surfaces[0] if rows.members is None else fit.surfaces
    first_pass = FirstPass(surface, form, fit.darkest)
    widened = rows.with_values(rows.values, sigma() * widening)
    return widened.after(first_pass, widening if (widening > 1).any() else None)


@one_blas_thread
def after_first_pass(
    rows: Rows, specification: Specification, classes: int = 1
) -> tuple[Rows, Specification]:
    """Give the rows and the model that are then sampled, as one surface or so many classes."""
    errors = specification.errors
    if not errors.changes_sigma:
        rows = _without_their_noise(rows, specification, classes)
    if not errors.need_a_first_pass and rows.members is None:
        return rows, specification
    return _settled(rows, specification, classes), specification.after_first_pass
