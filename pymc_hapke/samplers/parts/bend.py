"""Coordinates that follow a bent ridge.

A few common coordinates, the head, are often loosely known, while the rest are known tightly once
the head is given. That ridge is thin and bent, and straight leaps leave it at once. So the rest are
measured from a third-order fit to the ridge, which keeps volume.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.special import expit

from pymc_hapke.samplers.parts.target import Arrow, PartsTarget, Point, Terms

_MOST_AXES = 6  # The loosest directions of the head, whose products are among the features.
_PROBES_A_FEATURE = 3
_REACH = 1.3  # Of the probes, in standard deviations, so that the fit holds in the tails too.
_CHORD_STEPS = 3
_VALUES_AT_ONCE = 50_000  # Enough to make a call's own cost small.
_STIFF = 1e12  # A curvature that holds a coordinate still.
_LOST = 30.0  # A probe that ends so far below the optimum is not on the ridge.


@dataclass(frozen=True, eq=False)
class Bent:
    """A `PartsTarget` whose other coordinates are offset by `weights` times features of the head.

    The features are of the head's logistic function, so that they level off where a bound does.
    """

    target: PartsTarget
    centre: np.ndarray
    axes: np.ndarray
    weights: Point

    @classmethod
    def along(
        cls, target: PartsTarget, optimum: Point, size: int, held: int, rng: np.random.Generator
    ) -> Self:
        """Probe the ridge of the first `size` coordinates, while the first `held` stay put."""
        arrow, centre = target.arrow(optimum), optimum.common[:size]
        root = np.linalg.cholesky(arrow.covariance)[:, :size]
        rates = expit(centre) * expit(-centre)
        axes = np.linalg.svd(rates[:, None] * root[:size])[0][:, :_MOST_AXES]
        bare = cls(target, centre, axes, optimum)
        count = _PROBES_A_FEATURE * bare._features(centre[None])[0].size
        shifts = _REACH * rng.standard_normal((count, size)) @ root.T
        straight = Point(optimum.common + shifts, optimum.own + np.inner(shifts, arrow.shear))
        stiffness = np.diag(_STIFF * (np.arange(len(root)) < held))
        given = Arrow(arrow.own, arrow.border, arrow.common + stiffness)
        offsets, heights = Point(*map(np.zeros_like, straight)), np.empty(count)
        pieces = min(math.ceil(count * target.cost / _VALUES_AT_ONCE), count)
        for some in np.array_split(np.arange(count), pieces):
            for _ in range(_CHORD_STEPS):
                terms = target(Point(*map(np.add, straight.at(some), offsets.at(some))))
                for offset, step in zip(offsets, given.solve(terms.slope), strict=True):
                    offset[some] += step.clip(-1, 1)
            heights[some] = terms.total
        offsets.common[:, :held] = 0
        kept = heights > target(optimum.at(None)).total - _LOST
        features = bare._features(straight.common[:, :size])[0]
        sizes = features.std(axis=0)
        scaled = features[kept] / sizes
        # A little ridge regression, since the features are nearly dependent.
        normal = scaled.T @ scaled + 1e-7 * count * np.eye(len(sizes))
        fit = np.linalg.solve(normal, scaled.T) / sizes[:, None]
        if kept.sum() < count / 2:
            fit *= 0
        return replace(bare, weights=Point(*(np.tensordot(fit, x[kept], 1) for x in offsets)))

    @cached_property
    def _monomials(self) -> np.ndarray:
        """The three factors of each product, among 1 and the places along the axes, as one-hots."""
        count = 1 + self.axes.shape[1]
        triples = [x for x in combinations_with_replacement(range(count), 3) if x[1]]
        return np.eye(count)[np.transpose(triples)]

    def _features(self, head: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the features, their products' factors, and the logistic function's slopes."""
        places, first = expit(head), expit(self.centre)
        along = np.insert((places - first) @ self.axes, 0, 1.0, axis=1)
        factors = along @ self._monomials.mT
        remainder = places - first - first * (1 - first) * (head - self.centre)
        return np.hstack([remainder, factors.prod(axis=0)]), factors, places * (1 - places)

    @property
    def cost(self) -> int:
        """The number of values that one evaluation models."""
        return self.target.cost

    def _offset(self, points: Point, features: np.ndarray) -> Point:
        own = features @ self.weights.own.reshape(len(self.weights.own), -1)
        own = points.own + own.reshape(points.own.shape).astype(points.own.dtype, copy=False)
        return Point(points.common + features @ self.weights.common, own)

    def plain(self, points: Point) -> Point:
        """Turn the sampler's coordinates into the model's."""
        head = points.common[..., : len(self.centre)]
        features = self._features(head.reshape(-1, head.shape[-1]))[0].reshape(*head.shape[:-1], -1)
        return self.target.plain(self._offset(points, features))

    def __call__(self, points: Point) -> Terms:
        """Evaluate at points along one leading axis."""
        size, first = len(self.centre), expit(self.centre)
        features, factors, rates = self._features(points.common[:, :size])
        terms = self.target(self._offset(points, features))
        common, own = terms.slope
        by_feature = common @ self.weights.common.T
        by_feature += own.reshape(len(own), -1) @ self.weights.own.reshape(features.shape[1], -1).T
        others = factors[[1, 0, 0]] * factors[[2, 2, 1]]
        by_along = ((by_feature[:, size:] * others) @ self._monomials).sum(axis=0)[:, 1:]
        common[:, :size] += rates * (by_along @ self.axes.T)
        common[:, :size] += by_feature[:, :size] * (rates - first * (1 - first))
        return terms

    def __getitem__(self, parts: np.ndarray) -> Self:
        weights = Point(self.weights.common, self.weights.own[:, parts])
        return replace(self, target=self.target[parts], weights=weights)

    def arrow(self, point: Point) -> Arrow:
        """Give the curvature at the optimum, where the features are flat."""
        return self.target.arrow(point)
