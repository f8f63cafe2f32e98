"""Fitting a mixture of bent Student-t densities to weighted points, and drawing from it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit

from pymc_hapke.samplers.compiled.stretch import stretch, stretch_slope
from pymc_hapke.samplers.importance.curved_programs import (
    CHUNK,
    Layout,
    feature_count,
    programs,
    tail,
    uniform_count,
)
from pymc_hapke.support.lanes import WIDTH, pack

_POINTS_PER_FEATURE = 3.5  # Effective points that a component needs, or it would fit their noise.
_MOST_COMPONENTS = 16  # Each adds to the time of every draw.
_ITERATIONS = 2  # Few, since a rough fit costs efficiency and never accuracy.
_SAFETY_WEIGHT = 0.2  # Of the first component, which spans all points.
_SHARED_PULL = 0.003  # Every point pulls this much on every component, which keeps them regular.
_WIDENING = 0.55  # Of the scales, over the dimension. Too narrow costs far more than too wide.
_NOTHING = np.empty(0)


def effective_count(weights: np.ndarray) -> np.ndarray:
    """Give the number of equally weighted points that would be worth as much."""
    return weights.sum(axis=-1) ** 2 / (np.vecdot(weights, weights) + 1e-300)


@dataclass(frozen=True, eq=False)
class CurvedMixture:
    """The components' weights, and the numbers that the programs read."""

    weights: np.ndarray
    layout: Layout

    @classmethod
    def of(cls, weights: np.ndarray, frame: Layout, scales: np.ndarray, means: np.ndarray) -> Self:
        """Put components into a frame of features, and normalise their densities."""
        size = scales.shape[1]
        nu, power = tail(size)
        volume = math.gamma(nu / 2) / math.gamma(power) * (nu * math.pi) ** (size / 2)
        heights = weights / (volume * scales.prod(axis=1))
        return cls(weights, Layout(len(weights), *frame[1:5], heights, 1 / scales, means))

    @classmethod
    def straight(cls, centre: np.ndarray, root: np.ndarray) -> Self:
        """Give one component that is about as wide as a Gaussian of covariance root rootᵀ."""
        size = len(centre)
        factor = np.linalg.qr(root.T, mode="r").T
        scales = np.abs(factor.diagonal())
        slopes = np.eye(size) - np.linalg.inv(factor / factor.diagonal())
        units = expit(stretch(centre))
        zooms = 1 / (units * expit(-stretch(centre)) * stretch_slope(centre))
        means = np.zeros((1, size, feature_count(size - 1)))
        means[0][:, feature_count(np.arange(size - 1))] = np.tril(slopes, -1)[:, :-1]
        frame = Layout(1, np.arange(size), centre, units, zooms, (), (), ())
        return cls.of(np.ones(1), frame, scales[None], means)

    @cached_property
    def _packed(self) -> np.ndarray:
        return pack(self.layout)

    @property
    def size(self) -> int:
        """The dimension."""
        return len(self.layout.order)

    def _check(self, points: np.ndarray, count: int, rows: int) -> None:
        """Refuse points that the programs, which know no bounds, would read or write past."""
        if len(points) < rows or points.shape[1] != count:
            raise ValueError(f"Expected {rows} rows of {count} numbers, not {points.shape}.")

    def add_density(self, points: np.ndarray, total: np.ndarray) -> None:
        """Add the density at each column to `total`. Further rows are ignored."""
        self._check(points, len(total), self.size)
        programs(self.size).density(self._packed, points, len(total), total, 0, _NOTHING, 0)

    def densities(self, points: np.ndarray, columns: np.ndarray = _NOTHING) -> np.ndarray:
        """Give each component's weighted density at each column."""
        count = points.shape[1]
        self._check(points, count, self.size)
        out = np.zeros((len(self.weights), count))
        density = programs(self.size).density
        density(self._packed, points, count, out.ravel(), count, columns, min(columns.size, 1))
        return out

    def draw(self, uniforms: np.ndarray, block: np.ndarray, edges: np.ndarray) -> None:
        """Fill the columns of a block between the first edge and the last, a component to a gap."""
        count = block.shape[1]
        self._check(block, count, self.size)
        self._check(uniforms, count, uniform_count(self.size))
        if len(edges) <= len(self.weights) or not 0 <= edges.min() <= edges.max() <= count:
            raise ValueError("Each component needs two edges within the block.")
        programs(self.size).draw(self._packed, uniforms, block, count, edges)


class _Regression:
    """Weighted points, with their features. The points are a whole number of chunks."""

    def __init__(self, points: np.ndarray, weights: np.ndarray, worth: float) -> None:
        size, count = points.shape
        self._worth = worth
        self.centred = points - (centre := points @ weights)[:, None]
        covariance = (self.centred * weights) @ self.centred.T
        self.variances = covariance.diagonal() + 1e-30
        precision = np.linalg.inv(covariance + np.diag(1e-12 * self.variances))
        order = precision.diagonal().argsort()  # The tightest coordinate has the most features.
        units = expit(stretch(centre + np.array([[-1], [0], [1]]) * np.sqrt(self.variances)))
        zooms = 2 / (units[2] - units[0] + 1e-15)
        self._frame = Layout(0, order, centre[order], units[1, order], zooms[order], (), (), ())
        self._used = feature_count(np.arange(size))
        width = self._used[-1] + size
        self._columns = np.empty(count * width)
        self._scratch = np.empty(width * width * (WIDTH + 1))
        CurvedMixture(_NOTHING, self._frame).densities(points, self._columns)

    def fit(self, pulls: np.ndarray) -> CurvedMixture:
        """Fit a component to each row of weights."""
        components, size = len(pulls), len(self._used)
        squares = np.empty((components, size))
        means = np.zeros((components, size, self._used[-1]))
        chunks = pulls.shape[1] // CHUNK
        regress = programs(size).regress
        regress(self._columns, chunks, pulls, components, self._scratch, squares, means)
        totals = pulls.sum(axis=1)
        counts = (self._worth * totals**2 / np.vecdot(pulls, pulls))[:, None]
        # A fit is closer to its own points than to new ones.
        optimism = (counts + self._used) / np.maximum(counts - self._used, 1)
        variances = np.fmax(squares / totals[:, None] * optimism, 1e-24)
        return CurvedMixture.of(
            totals / totals.sum(),
            self._frame,
            (1 + _WIDENING / max(size, 6)) * np.sqrt(variances),
            means,
        )


def fit_curved_mixture(
    rng: np.random.Generator,
    points: np.ndarray,
    weights: np.ndarray,
    most_components: int,
    worth: float = 1.0,
) -> CurvedMixture:
    """Fit weighted columns by expectation-maximisation, with as many components as they afford.

    `worth` is the share of the points that is independent.
    """
    size, count = points.shape
    padded = np.arange(count + -count % CHUNK)
    points = points.take(padded, axis=1, mode="wrap")
    weights = np.concatenate([weights / weights.sum(), np.zeros(len(padded) - count)])
    regression = _Regression(points, weights, worth)
    affordable = worth * effective_count(weights) / (_POINTS_PER_FEATURE * feature_count(size - 1))
    components = min(int(affordable), most_components, _MOST_COMPONENTS)
    if components < 2:
        return regression.fit(weights[None])

    # At first each point belongs to the nearest of a few that are drawn by weight.
    scaled = regression.centred / np.sqrt(regression.variances)[:, None]
    seeds = scaled[:, weights.cumsum().searchsorted(rng.random(components) * (1 - 1e-9))]
    nearest = (seeds.T @ scaled - 0.5 * (seeds**2).sum(axis=0)[:, None]).argmax(axis=0)
    shares = 1.0 * (nearest == np.arange(components)[:, None])
    for left in range(_ITERATIONS - 1, -1, -1):
        pulls = (shares / shares.sum(axis=0) + _SHARED_PULL) * weights
        if not left:
            pulls = np.vstack([_SAFETY_WEIGHT * weights, pulls])
        mixture = regression.fit(pulls)
        if left:
            shares = mixture.densities(points)
    return mixture
