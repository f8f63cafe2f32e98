"""The gains and the misfit that the sampler never saw, recovered for each of its draws."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr, softmax

from pymc_hapke.data import smooth_field
from pymc_hapke.data.rows import Rows
from pymc_hapke.models.errors.gaussian_terms import Design
from pymc_hapke.models.errors.independent import ErrorPosterior, Prediction
from pymc_hapke.models.errors.shared import Hypothesis, SharedErrors, Sizes
from pymc_hapke.photometry.parameters import GAIN, MISFIT
from pymc_hapke.support.blas import one_blas_thread

_VALUES_AT_ONCE = 2**19  # 4 MB an array.
_AFFORDABLE_VALUES = 20_000_000  # Rows times draws, which take about a second.
_FEWEST_DRAWS = 32  # Enough for the regression that carries them over to all draws.
_SUMMARY_DRAWS = 400  # They give a mean to a twentieth of its spread.


def log_of(weights: np.ndarray) -> np.ndarray:
    """Give the logarithm of weights that may have underflowed, as an unlikely length's does."""
    return np.log(weights.clip(1e-300))


class Gaussians(NamedTuple):
    """A mixture over the misfit's lengths, with arrays of shape (length, draw, row)."""

    weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        """Give each component's, without its weight."""
        logs = np.empty_like(self.means)
        for k, (mean, variance) in enumerate(zip(self.means, self.variances, strict=True)):
            logs[k] = -0.5 * ((values - mean) ** 2 / variance + np.log(2 * math.pi * variance))
        return logs

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Give each draw's mean and variance."""
        mean: Any = sum(map(np.multiply, self.weights, self.means))
        squares = (w * (v + (m - mean) ** 2) for w, m, v in zip(*self, strict=True))
        return mean, sum(squares, np.zeros_like(mean))


@dataclass(frozen=True, eq=False)
class MisfitDraws:
    """A misfit for each surface: its size, the position of its length, and its coefficients."""

    shared: SharedErrors
    surfaces: np.ndarray
    sizes: np.ndarray
    length_of: np.ndarray
    coefficients: np.ndarray

    @one_blas_thread
    def at(self, angles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Give what each adds to the REFF in any directions, of shape (draw, direction)."""
        shared = self.shared
        points, position = smooth_field.distinct(smooth_field.places(angles))
        fractions = np.empty((len(self.surfaces), len(points)))
        for k in np.unique(self.length_of):
            own, basis = self.length_of == k, shared.basis.lengths[k]
            functions = shared.basis.at(points, basis)
            rest = smooth_field.draw_remainder(points, functions, basis.length, rng, own.sum())
            fractions[own] = self.coefficients[own] @ functions.T + self.sizes[own] * rest
        unused = np.ones(len(position))
        rows = Rows(np.ascontiguousarray(angles), unused, unused, unused)
        model = rows.modelled(shared.law, self.surfaces)
        return shared.scale(model, rows) * fractions[:, position]


def _moments_over_all(
    known: np.ndarray, values: np.ndarray, everywhere: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean and variance over all draws of `values`, which only the `known` draws have.

    A regression carries them over, so that few draws do nearly as well as all.
    """
    if len(known) == len(everywhere):
        return values.mean(axis=0), values.var(axis=0)
    varying = np.ptp(known, axis=0) > 0
    centre, spread = known.mean(axis=0), known.std(axis=0)
    known, everywhere = ((x - centre)[:, varying] / spread[varying] for x in (known, everywhere))
    mean = values.mean(axis=0)
    slopes = np.linalg.lstsq(known, values - mean)[0]
    shift = everywhere.mean(axis=0)
    covariance = (everywhere - shift).T @ (everywhere - shift) / len(everywhere)
    left = (values - known @ slopes).var(axis=0, ddof=1 + len(slopes))
    return mean + shift @ slopes, (slopes * (covariance @ slopes)).sum(axis=0) + left


@dataclass(frozen=True, eq=False)
class SharedPosterior(ErrorPosterior):
    """The errors under some draws, with the gains and the misfit that they imply."""

    shared: SharedErrors

    @property
    def _values_per_draw(self) -> int:
        shared = self.shared
        return len(shared.rows) + sum(coupling.size for coupling in shared.couplings.values())

    def affordable(self, most: int) -> Self:
        """Keep at most so many evenly spaced draws, and fewer where rows or groups are many."""
        count = max(_AFFORDABLE_VALUES // self._values_per_draw, _FEWEST_DRAWS)
        return super().affordable(min(count, most))

    def pieces(self, other_rows: int = 0) -> Iterator[Self]:
        """Split the draws so that no array grows large."""
        shared = self.shared
        per_draw = self._values_per_draw + other_rows
        if shared.couplings:
            nodes, functions = shared.basis.shape
            per_draw += (nodes + other_rows) * min(shared.rows.grouping.count, functions)
        step = max(1, _VALUES_AT_ONCE // per_draw)
        for start in range(0, len(self.surfaces), step):
            yield self._only(slice(start, start + step))

    @cached_property
    def _sizes(self) -> Sizes:
        known = {"noise": 1.0} | self.errors.stated_sizes | self.inferred
        column = np.ones((len(self.surfaces), 1))
        return Sizes(**{name: np.reshape(size, (-1, 1)) * column for name, size in known.items()})

    @cached_property
    def hypotheses(self) -> list[Hypothesis]:
        """The errors under each length."""
        rows = self.rows
        return self.shared.hypotheses(rows.values, self._model(rows), self._sizes)

    @cached_property
    def weights(self) -> np.ndarray:
        """The probability of each length, of shape (length, draw, 1)."""
        logs = [hypothesis.log_likelihood for hypothesis in self.hypotheses]
        return softmax(logs, axis=0)[..., None]

    def _members(self, groups: np.ndarray) -> Design | None:
        """Give the gains' design, if there are any. Group -1 is none of the fitted ones."""
        from scipy.sparse import eye_array

        count = self.rows.grouping.count
        levels = eye_array(count + 1, count, format="csr")
        return Design(levels, groups) if self.errors.gain else None

    def _moments(
        self, hypothesis: Hypothesis, members: Design | None, functions: Design | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and variance of gain plus misfit."""
        return hypothesis.coefficients.moments(*self.shared.in_order(members, functions))

    def left_out(self) -> Gaussians:
        """Predict each fitted row from the others (Bürkner, Gabry & Vehtari 2021)."""
        shared, rows = self.shared, self.rows
        model = self._model(rows)
        scale = shared.scale(model, shared.rows)
        unit_squared = shared.unit(model, rows.sigma) ** 2
        members = self._members(rows.grouping.codes)
        means, variances = np.empty((2, len(self.hypotheses), *model.shape))
        for k, hypothesis in enumerate(self.hypotheses):
            basis = hypothesis.basis
            functions = Design(basis.functions, shared.basis.node_of) if basis else None
            mean, variance = self._moments(hypothesis, members, functions)
            white = hypothesis.white * unit_squared
            inflation = 1 / (1 - scale * scale * variance / white).clip(1e-12)
            means[k] = rows.values - (rows.values - model - scale * mean) * inflation
            variances[k] = white * inflation
        gaussians = Gaussians(self.weights, means, variances)
        if len(self.hypotheses) == 1:
            return gaussians
        # The row had its say on the length too, which is taken back.
        weights = gaussians.log_densities(rows.values)
        np.subtract(log_of(self.weights), weights, out=weights)
        weights -= weights.max(axis=0)
        np.exp(weights, out=weights)
        weights /= weights.sum(axis=0)
        return gaussians._replace(weights=weights)

    def residuals(self) -> np.ndarray:
        """Give each row less what the other rows predict for it, in sigmas."""
        mean, variance = self.left_out().moments()
        return (self.rows.values - mean) / np.sqrt(variance)

    @one_blas_thread
    def pointwise(self) -> np.ndarray:
        """Give the log-density of each row given the others, of shape (draw, row)."""
        values = self.rows.values
        terms, done = np.empty((len(self.surfaces), len(values))), 0
        for piece in self.pieces():
            gaussians = piece.left_out()
            logs = gaussians.log_densities(values)
            own = slice(done, done := done + len(piece.surfaces))
            terms[own] = (
                logs[0] if len(logs) == 1 else logsumexp(logs + log_of(gaussians.weights), 0)
            )
        return terms

    def pointwise_with(self, models: np.ndarray) -> np.ndarray:
        """Give the same under one draw, had each row alone another model, of shape (K, row)."""
        gaussians = self.left_out()
        moved = self.rows.values + self._model(self.rows) - models
        logs = np.concatenate([gaussians.log_densities(values) for values in moved], axis=1)
        return logsumexp(logs + log_of(gaussians.weights), axis=0)

    def _predictive(self, rows: Rows, groups: np.ndarray, functions: list[Any]) -> Gaussians:
        shared, sizes = self.shared, self._sizes
        model = self._model(rows)
        scale = shared.scale(model, rows)
        white = (sizes.noise * shared.unit(model, rows.sigma)) ** 2
        members, means, variances = self._members(groups), [], []
        for hypothesis, design in zip(self.hypotheses, functions, strict=True):
            mean, variance = self._moments(hypothesis, members, design)
            if members:
                variance = variance + sizes.gain**2 * (groups < 0)
            if design:
                unseen = (1 - np.vecdot(design.levels, design.levels)).clip(0)
                variance = variance + sizes.misfit**2 * unseen
            means.append(model + scale * mean)
            variances.append(white + scale * scale * variance)
        return Gaussians(self.weights, np.array(means), np.array(variances))

    def predictions(self, batches: Iterable[Rows]) -> Iterator[Prediction]:
        """Predict each batch of rows that were not fitted. A new group has a gain of its own."""
        shared, pieces = self.shared, None
        known = pd.Index(shared.rows.grouping.names)
        for rows in batches:
            pieces = pieces or list(self.pieces(len(rows)))
            groups = known.get_indexer(pd.Index(rows.grouping.names))[rows.grouping.codes]
            functions: list[Any] = [None]
            if shared.errors.misfit:
                points, each = smooth_field.places(rows.angles), np.arange(len(rows))
                functions = [Design(shared.basis.at(points, x), each) for x in shared.basis.lengths]
            parts = [piece._predictive(rows, groups, functions) for piece in pieces]
            mixture = Gaussians(*(np.concatenate(x, axis=1) for x in zip(*parts, strict=True)))
            quantiles = ndtr((rows.values - mixture.means) / np.sqrt(mixture.variances))
            logs = mixture.log_densities(rows.values)
            yield Prediction(mixture.weights, mixture.means, quantiles, logs)

    @cached_property
    def _sample(self) -> list[Self]:
        """The draws that summaries rest on, in pieces that keep what they have worked out."""
        count = len(self.affordable(_SUMMARY_DRAWS).surfaces)
        # One from each slice of the albedo, on which the gains depend most.
        slices = np.array_split(self._parameters[:, 0].argsort(), count)
        return list(self._only(np.array([own[len(own) // 2] for own in slices])).pieces())

    @property
    def _parameters(self) -> np.ndarray:
        flat = self.surfaces.reshape(len(self.surfaces), -1)
        return np.column_stack([flat, *map(np.log, self.inferred.values())])

    def gains(self) -> pd.DataFrame | None:
        """Give the `mean` and `sd` of each group's factor over all draws, and its `rows`."""
        if not self.errors.gain:
            return None
        grouping = self.rows.grouping
        groups = np.arange(grouping.count)
        members, no_misfit = self._members(groups), None
        if self.errors.misfit:
            no_misfit = Design(np.zeros((1, self.shared.basis.shape[1])), 0 * groups)
        moments = []
        for piece in self._sample:
            found = np.array([piece._moments(x, members, no_misfit) for x in piece.hypotheses])
            moments.append(Gaussians(piece.weights, found[:, 0], found[:, 1]).moments())
        means, variances = np.concatenate(moments, axis=1)
        known = np.concatenate([piece._parameters for piece in self._sample])
        mean, between_draws = _moments_over_all(known, means, self._parameters)
        sd = np.sqrt(variances.mean(axis=0) + between_draws)
        columns = {"mean": 1 + mean, "sd": sd, "rows": np.bincount(grouping.codes)}
        return pd.DataFrame(columns, pd.Index(grouping.names, name="group"))

    def length_probabilities(self) -> dict[float, float] | None:
        """Give the posterior probability of each of the misfit's lengths."""
        if not self.errors.misfit:
            return None
        weights = np.concatenate([piece.weights for piece in self._sample], axis=1)
        return dict(zip(smooth_field.LENGTHS, weights.mean(axis=(1, 2)).tolist(), strict=True))

    def _coefficients(self, hypothesis: Hypothesis, rng: np.random.Generator | None = None) -> Any:
        """Give the gains' and the misfit's."""
        return self.shared.in_order(*[*hypothesis.coefficients.values(rng), None][:2])

    def fitted_parts(self) -> dict[str, np.ndarray]:
        """Give what the mean gain and the mean misfit add to each fitted row's REFF."""
        shared, rows = self.shared, self.rows
        by_gain, by_misfit = np.zeros((2, len(self.surfaces), len(rows)))
        for hypothesis, weight in zip(self.hypotheses, self.weights, strict=True):
            gains, coefficients = self._coefficients(hypothesis)
            if gains is not None:
                by_gain += (weight * gains)[:, rows.grouping.codes]
            if hypothesis.basis:
                at_nodes = weight * coefficients @ hypothesis.basis.functions.T
                by_misfit += at_nodes[:, shared.basis.node_of]
        scale = shared.scale(self._model(rows), rows)
        parts = {GAIN.name: scale * by_gain, MISFIT.name: scale * by_misfit}
        return {term.name: parts[term.name] for term in self.errors.terms if term.absorbs}

    def chi2(self) -> np.ndarray:
        """Give each draw's chi² under the full covariance, averaged over the lengths."""
        rows = self.rows
        model = self._model(rows)
        squares = (((rows.values - model) / self.shared.unit(model, rows.sigma)) ** 2).sum(axis=1)
        each = [(squares - x.coefficients.explained()) / x.white[:, 0] for x in self.hypotheses]
        return (self.weights[..., 0] * each).sum(axis=0)

    @one_blas_thread
    def draw_misfits(self, rng: np.random.Generator) -> MisfitDraws | None:
        """Draw a misfit for each surface."""
        if not self.errors.misfit:
            return None
        lengths, coefficients = [], []
        for piece in self.pieces():
            cumulative = piece.weights[:-1, :, 0].cumsum(axis=0)
            chosen = (cumulative < rng.random(len(piece.surfaces))).sum(axis=0)
            drawn = np.array([piece._coefficients(x, rng)[1] for x in piece.hypotheses])
            lengths.append(chosen)
            coefficients.append(drawn[chosen, np.arange(len(chosen))])
        found = np.concatenate(lengths), np.concatenate(coefficients)
        return MisfitDraws(self.shared, self.surfaces, self._sizes.misfit, *found)
