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
from scipy.linalg import null_space
from scipy.special import expit

from pymc_hapke.samplers.parts.optima import POLISHED, own_optima
from pymc_hapke.samplers.parts.target import Arrow, PartsTarget, Point, Terms

_MOST_AXES = 6  # The loosest directions of the head, whose products are among the features.
_MOST_JOINING = 6  # Combinations of coefficients that join the head, and add an axis each.
_FAR = 0.02  # One that moves the parts' logits less than this had better follow the head.
_LEAST_SD = 0.05  # On the scale of a joining coordinate, so that it ranks among the axes.
_PROBES_A_FEATURE = 3
_REACH = (1.0, 2.2)  # Of the probes, in sds, since a bent posterior is wider than its Gaussian.
_OWN_STEPS = (3, 1, 1)  # Before each step of a probe's common coordinates.
_VALUES_AT_ONCE = 50_000  # Enough to make a call's own cost small.
_LOST = 30.0  # A probe that ends so far below the centre is not on the ridge.


def _head(arrow: Arrow, size: int, held: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the head as a projection, and its independent directions, each one sd long.

    Beside the first `size` coordinates it has those combinations of the ones beyond `held` that
    move the parts far. Gains can mimic a phase curve, and then bend the ridge as its parameters do.
    """
    root = np.linalg.cholesky(arrow.covariance)
    moves = arrow.shear @ root[:, held:]
    squares, axes = np.linalg.eigh(np.tensordot(moves, moves, ((0, 1), (0, 1))))
    distances = np.sqrt(squares.clip(0) / max(len(moves), 1))
    joining = np.flatnonzero(distances > _FAR)[-_MOST_JOINING:]
    scores = np.linalg.inv(root)[held:].T @ axes[:, joining] * distances[joining].clip(_LEAST_SD)
    projection = np.hstack([np.eye(len(root), size), scores])
    return projection, np.hstack([root[:, :size], root[:, held:] @ axes[:, joining]])


def _onto_ridge(
    target: PartsTarget, centre: Point, arrow: Arrow, starts: Point, held: np.ndarray
) -> tuple[Point, np.ndarray]:
    """Climb without changing the projection `held`, and give the heights over the centre."""
    free = null_space(held.T)
    covariance = free @ np.linalg.solve(free.T @ np.linalg.solve(arrow.covariance, free), free.T)
    # The centre need be no optimum, so the ridge is that of the density less its tilt there.
    level = target(centre.at(None))
    tilt = arrow.carried(level.slope)[0]
    count, found = len(starts.common), []
    pieces = min(math.ceil(count * target.cost / _VALUES_AT_ONCE), count)
    for some in np.array_split(np.arange(count), pieces):
        points = starts.at(some)
        for steps in _OWN_STEPS:
            points, terms = own_optima(target, points, summit=POLISHED, steps=steps)
            heights = terms.total - level.total - (points.common - centre.common) @ tilt
            step = (arrow.carried(terms.slope) - tilt) @ covariance
            step /= np.abs(step).max(axis=1, keepdims=True, initial=1)
            own = points.own + terms.own_step().clip(-1, 1) + np.inner(step, arrow.shear)
            points = Point(points.common + step, own)
        found.append((*points, heights))
    common, own, heights = map(np.concatenate, zip(*found, strict=True))
    return Point(common, own), heights


@dataclass(frozen=True, eq=False)
class Bent:
    """A `PartsTarget` whose other coordinates are offset by `weights` times features of the head.

    The features are of the head's logistic function, so that they level off where a bound does.
    """

    target: PartsTarget
    projection: np.ndarray
    centre: np.ndarray
    axes: np.ndarray
    weights: Point

    @classmethod
    def along(
        cls, target: PartsTarget, centre: Point, size: int, held: int, rng: np.random.Generator
    ) -> Self:
        """Probe the ridge of the first `size` coordinates, while the first `held` stay put."""
        arrow = target.arrow(centre)
        projection, directions = _head(arrow, size, held)
        head = centre.common @ projection
        rates = expit(head) * expit(-head)
        axes = np.linalg.svd(rates[:, None] * (projection.T @ directions))[0]
        bare = cls(target, projection, head, axes[:, : _MOST_AXES + len(head) - size], centre)
        count = _PROBES_A_FEATURE * bare._features(centre.common[None])[0].size
        deviates = rng.uniform(*_REACH, (count, 1)) * rng.standard_normal((count, len(head)))
        shifts = deviates @ directions.T
        straight = Point(centre.common + shifts, centre.own + np.inner(shifts, arrow.shear))
        unmoved = np.hstack([projection, np.eye(len(projection), held)])
        found, heights = _onto_ridge(target, centre, arrow, straight, unmoved)
        kept = heights > -_LOST
        features = bare._features(straight.common)[0]
        sizes = features.std(axis=0)
        scaled = features[kept] / sizes
        # A little ridge regression, since the features are nearly dependent.
        normal = scaled.T @ scaled + 1e-7 * count * np.eye(len(sizes))
        fit = np.linalg.solve(normal, scaled.T) / sizes[:, None]
        if kept.mean() < 1.2 / _PROBES_A_FEATURE:  # Too few are left to tell the weights.
            fit *= 0
        offsets = map(np.subtract, found.at(kept), straight.at(kept))
        return replace(bare, weights=Point(*(np.tensordot(fit, x, 1) for x in offsets)))

    @cached_property
    def _monomials(self) -> np.ndarray:
        """The three factors of each product, among 1 and the places along the axes, as one-hots."""
        count = 1 + self.axes.shape[1]
        triples = [x for x in combinations_with_replacement(range(count), 3) if x[1]]
        return np.eye(count)[np.transpose(triples)]

    def _features(self, common: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the features, their products' factors, and the logistic function's slopes."""
        head = common @ self.projection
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
        *leading, size = points.common.shape
        features = self._features(points.common.reshape(-1, size))[0].reshape(*leading, -1)
        return self.target.plain(self._offset(points, features))

    def __call__(self, points: Point) -> Terms:
        """Evaluate at points along one leading axis."""
        size, first = len(self.centre), expit(self.centre)
        features, factors, rates = self._features(points.common)
        terms = self.target(self._offset(points, features))
        common, own = terms.slope
        by_feature = common @ self.weights.common.T
        by_feature += own.reshape(len(own), -1) @ self.weights.own.reshape(features.shape[1], -1).T
        others = factors[[1, 0, 0]] * factors[[2, 2, 1]]
        by_along = ((by_feature[:, size:] * others) @ self._monomials).sum(axis=0)[:, 1:]
        by_head = rates * (by_along @ self.axes.T)
        by_head += by_feature[:, :size] * (rates - first * (1 - first))
        common += by_head @ self.projection.T
        return terms

    def __getitem__(self, parts: np.ndarray) -> Self:
        weights = Point(self.weights.common, self.weights.own[:, parts])
        return replace(self, target=self.target[parts], weights=weights)

    def arrow(self, point: Point) -> Arrow:
        """Give the curvature near the centre, where the features are flat."""
        return self.target.arrow(point)
