"""E of a design with one more direction, for all candidates at once.

Draws from the posterior of the present design are reweighted by each candidate's likelihood, so one
matrix product scores them all. Unlike a Laplace approximation, this sees the priors' bounds and
second modes.
"""

from dataclasses import replace

import numpy as np

from pymc_hapke.analysis.efficiency import WINDOW
from pymc_hapke.analysis.planning import Plan
from pymc_hapke.data import smooth_field
from pymc_hapke.data.rows import Rows
from pymc_hapke.inference.direct_route import TemperedRuns
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.support.parallel import Running

_LIKELIHOOD_POWER = 0.75  # A broader posterior leaves room for the design to change.
_LEAST_LOG_WEIGHT = -40.0  # Keeps products of two weights clear of slow subnormal numbers.
_FARTHEST = 1e6  # In sigmas. Draws from a prior can be so bright that their squares overflow.
_MOST_MEASURED = 200  # So many rows, far apart, tell the search where the misfit is known already.


def _whitening(covariance: np.ndarray) -> np.ndarray:
    """Give W, such that `residuals @ W` are independent and of unit variance."""
    return np.linalg.inv(np.linalg.cholesky(covariance)).T


class Reweighter:
    """One surface's draws, and the likelihood that each candidate would give them."""

    _least_efficiency = 0.0  # Of the weights, below which it draws again.

    def __init__(
        self, plan: Plan, truth: dict, pool: Rows, chosen: list[int], count: int, seed: int
    ) -> None:
        self._plan, self._truth, self._pool = plan, truth, pool
        self._count, self._seed = count, seed
        self._prepare(chosen)

    def _prepare(self, chosen: list[int]) -> None:
        surfaces = self._draw(chosen, 1 / _LIKELIHOOD_POWER)
        squares = self._misses(surfaces, self._pool) ** 2
        self._drawn_under = -0.5 * _LIKELIHOOD_POWER * squares[:, chosen].sum(axis=1)
        self._likelihoods = np.exp(np.maximum(-0.5 * squares, _LEAST_LOG_WEIGHT), dtype="float32")

    def _draw(self, chosen: list[int], widening: float | np.ndarray) -> np.ndarray:
        """Sample surfaces, with the variances of the chosen rows widened."""
        plan, rows = self._plan, self._pool[np.array(chosen, dtype=int)]
        problem = plan.problem(replace(rows, sigma=rows.sigma / np.sqrt(1 / widening)))
        runs = TemperedRuns(problem, Running(self._seed))
        draws = runs.run(self._count // 2, chains=2, effort=2).values
        draws = draws.reshape(len(draws), -1)
        inside = plan.inside(draws, self._truth)
        self._counters = np.vstack([np.ones(inside.shape[1]), inside]).astype("float32")
        return plan.specification.surfaces(dict(zip(problem.names, draws, strict=True)))

    def _true(self, rows: Rows) -> np.ndarray:
        specification = self._plan.specification
        return evaluator(specification.law)(specification.surfaces(self._truth)[0], rows.table)

    def _misses(self, surfaces: np.ndarray, rows: Rows) -> np.ndarray:
        """Give each surface's REFF less the true one, in sigmas."""
        model = evaluator(self._plan.specification.law)(surfaces, rows.table)
        return ((model - self._true(rows)) / rows.sigma).clip(-_FARTHEST, _FARTHEST)

    def _log_likelihood(self, chosen: list[int]) -> np.ndarray:
        return np.log(self._likelihoods[:, chosen]).sum(axis=1)

    def _of_candidates(self, chosen: list[int]) -> np.ndarray:
        """Give each draw's likelihood of each candidate, given `chosen`."""
        return self._likelihoods

    def _weights(self, chosen: list[int]) -> np.ndarray:
        log_weights = self._log_likelihood(chosen) - self._drawn_under
        return np.exp(np.maximum(log_weights - log_weights.max(), _LEAST_LOG_WEIGHT))

    def after_adding(self, chosen: list[int]) -> np.ndarray:
        """Estimate E for `chosen` plus each candidate in turn."""
        weights = self._weights(chosen)
        if weights.mean() ** 2 < self._least_efficiency * (weights**2).mean():
            self._prepare(chosen)
            weights = self._weights(chosen)
        total, *near = (self._counters * weights.astype("float32")) @ self._of_candidates(chosen)
        # One more draw, from a flat posterior, keeps a few heavy draws from deciding.
        extra = (weights @ weights) / weights.sum()
        return -np.log((np.array(near) + 2 * WINDOW * extra) / (total + extra)).sum(axis=0)


class _SharingReweighter(Reweighter):
    """Where rows share errors, a candidate counts only for what the others do not foretell.

    Misses and covariances are in sigmas, and are those that the measured rows leave.
    """

    # Such errors leave few rows that count, and draws under all of them miss what one row tells.
    _least_efficiency = 0.2

    def _prepare(self, chosen: list[int]) -> None:
        pool, measured = self._pool, self._plan.measured
        known = pool[:0]
        if measured is not None:
            places = smooth_field.places(measured.angles)
            known = measured[np.unique(smooth_field.farthest_apart(places, _MOST_MEASURED))]
        whitening = _whitening(np.eye(len(known)) + self._shared(known, known))
        self._foretold = self._shared(pool, known) @ whitening
        relative = self._plan.specification.errors.shared_covariance(pool[:1], pool[:1]).item()
        own = relative * (self._true(pool) / pool.sigma) ** 2
        self._variances = 1 + own - np.vecdot(self._foretold, self._foretold)

        # Each chosen row is widened by a share of its variance given the others.
        covariance = np.eye(len(chosen)) + self._shared_with(chosen)[chosen]
        added = (1 / _LIKELIHOOD_POWER - 1) / np.linalg.inv(covariance).diagonal()
        surfaces = self._draw(chosen, 1 + added)
        misses = self._misses(surfaces, pool)
        if len(known):
            misses -= self._misses(surfaces, known) @ whitening @ self._foretold.T
        whitened = misses[:, chosen] @ _whitening(covariance + np.diag(added))
        self._drawn_under = -0.5 * np.vecdot(whitened, whitened)
        self._left = misses.astype("float32")

    def _shared(self, first: Rows, second: Rows) -> np.ndarray:
        if not len(second):
            return np.empty((len(first), 0))
        loadings = (self._true(rows) / rows.sigma for rows in (first, second))
        errors = self._plan.specification.errors
        return errors.shared_covariance(first, second) * np.outer(*loadings)

    def _shared_with(self, chosen: list[int]) -> np.ndarray:
        """Give the covariance of the errors that each candidate shares with each chosen row."""
        before = self._shared(self._pool, self._pool[np.array(chosen, dtype=int)])
        return before - self._foretold @ self._foretold[chosen].T

    def _log_likelihood(self, chosen: list[int]) -> np.ndarray:
        covariance = np.eye(len(chosen)) + self._shared_with(chosen)[chosen]
        whitened = self._left[:, chosen] @ _whitening(covariance)
        return -0.5 * np.vecdot(whitened, whitened)

    def _of_candidates(self, chosen: list[int]) -> np.ndarray:
        shared = self._shared_with(chosen)
        whitening = _whitening(np.eye(len(chosen)) + shared[chosen])
        whitened, pulls = self._left[:, chosen] @ whitening, shared @ whitening
        # In place, since this array is most of the search's time.
        terms = whitened.astype("float32") @ pulls.T.astype("float32")
        terms -= self._left
        terms *= terms
        terms *= (-0.5 / (self._variances - np.vecdot(pulls, pulls))).astype("float32")
        np.maximum(terms, _LEAST_LOG_WEIGHT, out=terms)
        return np.exp(terms, out=terms)


def reweighter(
    plan: Plan, truth: dict, pool: Geometry, chosen: list[int], count: int, seed: int
) -> Reweighter:
    """Draw so many surfaces under the chosen candidates, for a plan of one length."""
    kind = Reweighter if plan.specification.errors.are_independent else _SharingReweighter
    return kind(plan, truth, plan.planned(pool, truth), chosen, count, seed)
