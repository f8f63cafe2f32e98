"""The gains and the misfit that the sampler never saw, recovered for each of its draws."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from pymc_hapke.data import smooth_field
from pymc_hapke.models.rows import Rows
from pymc_hapke.models.shared_errors import Hypothesis, SharedErrors, Sizes
from pymc_hapke.photometry.kernel import angle_table, evaluator
from pymc_hapke.support.blas import one_blas_thread

_VALUES_AT_ONCE = 2**19
_ROWS_AT_ONCE = 20_000


class Gaussians(NamedTuple):
    """A mixture over the misfit's lengths, with arrays of shape (length, draw, row)."""

    weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        """Give each component's, without its weight."""
        squares = (values - self.means) ** 2 / self.variances
        return -0.5 * (squares + np.log(2 * math.pi * self.variances))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Give each draw's mean and variance."""
        mean = (self.weights * self.means).sum(axis=0)
        return mean, (self.weights * (self.variances + (self.means - mean) ** 2)).sum(axis=0)


@dataclass(frozen=True, eq=False)
class SharedPosterior:
    """Gains and misfit, given surfaces of shape (draw, P) and inferred sizes of shape (draw,)."""

    shared: SharedErrors
    surfaces: np.ndarray
    inferred: dict[str, np.ndarray]

    def pieces(self, other_rows: int = 0) -> Iterator[Self]:
        """Split the draws so that no array grows large."""
        shared = self.shared
        per_draw = len(shared.rows) + other_rows
        if shared.couplings:
            per_draw *= min(shared.rows.grouping.count, shared.basis.shape[1])
        step = max(1, _VALUES_AT_ONCE // per_draw)
        for start in range(0, len(self.surfaces), step):
            own = slice(start, start + step)
            inferred = {name: draws[own] for name, draws in self.inferred.items()}
            yield type(self)(shared, self.surfaces[own], inferred)

    @cached_property
    def _sizes(self) -> Sizes:
        known = {"noise": 1.0} | self.shared.errors.stated_sizes | self.inferred
        column = np.ones((len(self.surfaces), 1))
        return Sizes(**{name: np.reshape(size, (-1, 1)) * column for name, size in known.items()})

    def _model(self, table: np.ndarray) -> np.ndarray:
        return evaluator(self.shared.specification.law)(self.surfaces, table)

    @cached_property
    def hypotheses(self) -> list[Hypothesis]:
        """The errors under each length."""
        rows = self.shared.rows
        return self.shared.hypotheses(rows.values, self._model(rows.table), self._sizes)

    @cached_property
    def weights(self) -> np.ndarray:
        """The probability of each length, of shape (length, draw, 1)."""
        logs = [hypothesis.log_likelihood for hypothesis in self.hypotheses]
        return softmax(logs, axis=0)[..., None]

    def _moments(self, hypothesis: Hypothesis, groups: np.ndarray, functions: Any) -> Any:
        """Give the mean and variance of gain plus misfit. A group below 0 is none."""
        from scipy.sparse import csr_array

        members = None
        if self.shared.errors.gain:
            shape = len(groups), self.shared.rows.grouping.count
            places = np.arange(len(groups)), groups.clip(0)
            members = csr_array((1.0 * (groups >= 0), places), shape)
        return hypothesis.coefficients.moments(*self.shared.in_order(members, functions))

    def _at_own_rows(self, hypothesis: Hypothesis) -> np.ndarray:
        groups, basis = self.shared.rows.grouping.codes, hypothesis.basis
        pieces = []
        for start in range(0, len(groups), _ROWS_AT_ONCE):
            own = slice(start, start + _ROWS_AT_ONCE)
            functions = basis.functions[self.shared.basis.node_of[own]] if basis else None
            pieces.append(self._moments(hypothesis, groups[own], functions))
        return np.concatenate(pieces, axis=-1)

    def left_out(self) -> Gaussians:
        """Predict each fitted row from the others (Bürkner, Gabry & Vehtari 2021)."""
        rows = self.shared.rows
        model = self._model(rows.table)
        scale = self.shared.scale(model, rows.table)
        unit_squared = self.shared.unit(model, rows.sigma) ** 2
        errors, variances = np.empty((2, len(self.hypotheses), *model.shape))
        for k, hypothesis in enumerate(self.hypotheses):
            mean, variance = self._at_own_rows(hypothesis)
            white = hypothesis.white * unit_squared
            inflation = 1 / (1 - scale * scale * variance / white).clip(1e-12)
            errors[k] = (rows.values - model - scale * mean) * inflation
            variances[k] = white * inflation
        gaussians = Gaussians(self.weights, rows.values - errors, variances)
        if len(self.hypotheses) == 1:
            return gaussians
        # The row had its say on the length too, which is taken back.
        log_weights = np.log(self.weights.clip(1e-300)) - gaussians.log_densities(rows.values)
        return gaussians._replace(weights=softmax(log_weights, axis=0))

    def pointwise(self) -> np.ndarray:
        """Give the log-density of each row given the others, of shape (draw, row)."""
        pieces = []
        for piece in self.pieces():
            gaussians = piece.left_out()
            logs = gaussians.log_densities(self.shared.rows.values)
            pieces.append(logs[0] if len(logs) == 1 else logsumexp(logs, 0, gaussians.weights))
        return np.concatenate(pieces)

    def predictive(self, rows: Rows) -> Gaussians:
        """Predict measurements that were not fitted. A new group has a gain of its own."""
        shared, sizes = self.shared, self._sizes
        model = self._model(rows.table)
        scale = shared.scale(model, rows.table)
        white = (sizes.noise * shared.unit(model, rows.sigma)) ** 2
        known = pd.Index(shared.rows.grouping.names)
        groups = known.get_indexer(pd.Index(rows.grouping.names))[rows.grouping.codes]
        points = smooth_field.places(rows.angles)
        means, variances = [], []
        for hypothesis in self.hypotheses:
            functions = shared.basis.at(points, hypothesis.basis) if hypothesis.basis else None
            mean, variance = self._moments(hypothesis, groups, functions)
            if shared.errors.gain:
                variance = variance + sizes.gain**2 * (groups < 0)
            if functions is not None:
                variance = variance + sizes.misfit**2 * (1 - (functions**2).sum(axis=1)).clip(0)
            means.append(model + scale * mean)
            variances.append(white + scale * scale * variance)
        return Gaussians(self.weights, np.array(means), np.array(variances))

    def gains(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and standard deviation of each group's factor, over all draws."""
        groups = np.arange(self.shared.rows.grouping.count)
        functions = None
        if self.shared.errors.misfit:
            functions = np.zeros((len(groups), self.shared.basis.shape[1]))
        moments = []
        for piece in self.pieces():
            found = np.array([piece._moments(x, groups, functions) for x in piece.hypotheses])
            moments.append(Gaussians(piece.weights, found[:, 0], found[:, 1]).moments())
        means, variances = np.concatenate(moments, axis=1)
        return 1 + means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))

    def length_probabilities(self) -> np.ndarray:
        """Give the posterior probability of each of the misfit's lengths."""
        return np.concatenate([piece.weights for piece in self.pieces()], axis=1).mean(axis=(1, 2))

    def _coefficients(self, hypothesis: Hypothesis, rng: np.random.Generator | None = None) -> Any:
        """Give the gains' and the misfit's."""
        return self.shared.in_order(*[*hypothesis.coefficients.values(rng), None][:2])

    def fitted_parts(self) -> tuple[np.ndarray, np.ndarray]:
        """Give what the mean gain and the mean misfit add to each fitted row's REFF."""
        shared, rows = self.shared, self.shared.rows
        by_gain, by_misfit = np.zeros((2, len(self.surfaces), len(rows)))
        for hypothesis, weight in zip(self.hypotheses, self.weights, strict=True):
            gains, coefficients = self._coefficients(hypothesis)
            if gains is not None:
                by_gain += (weight * gains)[:, rows.grouping.codes]
            if hypothesis.basis:
                at_nodes = weight * coefficients @ hypothesis.basis.functions.T
                by_misfit += at_nodes[:, shared.basis.node_of]
        scale = shared.scale(self._model(rows.table), rows.table)
        return scale * by_gain, scale * by_misfit

    def chi2(self) -> np.ndarray:
        """Give each draw's chi² under the full covariance, averaged over the lengths."""
        rows = self.shared.rows
        model = self._model(rows.table)
        squares = (((rows.values - model) / self.shared.unit(model, rows.sigma)) ** 2).sum(axis=1)
        each = [(squares - x.coefficients.explained()) / x.white[:, 0] for x in self.hypotheses]
        return (self.weights[..., 0] * each).sum(axis=0)

    @one_blas_thread
    def draw_misfit(self, angles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw what the misfit adds to each draw's REFF in any directions: (draw, direction)."""
        shared = self.shared
        points, position = smooth_field.distinct(smooth_field.places(angles))
        lengths, coefficients = [], []
        for piece in self.pieces():
            cumulative = piece.weights[:-1, :, 0].cumsum(axis=0)
            chosen = (cumulative < rng.random(len(piece.surfaces))).sum(axis=0)
            drawn = np.array([piece._coefficients(x, rng)[1] for x in piece.hypotheses])
            lengths.append(chosen)
            coefficients.append(drawn[chosen, np.arange(len(chosen))])
        length_of, coefficients_of = np.concatenate(lengths), np.concatenate(coefficients)
        fractions = np.empty((len(self.surfaces), len(points)))
        for k in np.unique(length_of):
            own, basis = length_of == k, shared.basis.lengths[k]
            functions = shared.basis.at(points, basis)
            rest = smooth_field.draw_remainder(points, functions, basis.length, rng, own.sum())
            fractions[own] = coefficients_of[own] @ functions.T + self._sizes.misfit[own] * rest
        table = angle_table(*np.ascontiguousarray(angles))
        return shared.scale(self._model(table), table) * fractions[:, position]
