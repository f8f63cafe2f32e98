"""What the sampler of parts knows of a model.

A point is some `common` coordinates, and a few that are each part's `own`. All are unbounded. Two
parts meet only through the common ones, so the curvature is an arrow: a block for each part, and a
border.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np


class Point(NamedTuple):
    """Coordinates of shapes S + (common,) and S + (part, own)."""

    common: np.ndarray
    own: np.ndarray

    def at(self, index: int | slice | np.ndarray | None) -> "Point":
        """Index the leading axis."""
        return Point(self.common[index], self.own[index])


class Terms(NamedTuple):
    """A log-density at some points, which run along the first axis.

    Attributes
    ----------
    common, parts
        The term of the common coordinates alone, and the term of each part.
    slope
        The gradient of their sum.
    curvature
        A positive definite block for each part's own coordinates.
    """

    common: np.ndarray
    parts: np.ndarray
    slope: Point
    curvature: np.ndarray

    @property
    def total(self) -> np.ndarray:
        """The log-density."""
        return self.common + self.parts.sum(axis=-1)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """All of the above."""
        return self.common, self.parts, *self.slope, self.curvature

    def own_step(self) -> np.ndarray:
        """Give Newton's step for each part, with the common coordinates held."""
        if self.curvature.shape[-1] == 1:  # LAPACK takes fifty times as long.
            return self.slope.own / self.curvature[..., 0]
        return np.linalg.solve(self.curvature, self.slope.own[..., None])[..., 0]


@dataclass(frozen=True, eq=False)
class Arrow:
    """A curvature, in blocks of shapes (part, own, own), (part, own, common), (common, common)."""

    own: np.ndarray
    border: np.ndarray
    common: np.ndarray

    @cached_property
    def own_covariance(self) -> np.ndarray:
        """Of each part, with the common coordinates held."""
        return np.linalg.inv(self.own)

    @cached_property
    def shear(self) -> np.ndarray:
        """How the parts' optima move with the common coordinates."""
        return -self.own_covariance @ self.border

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the common coordinates: the inverse of the Schur complement."""
        return np.linalg.inv(self.common + np.tensordot(self.border, self.shear, ((0, 1), (0, 1))))

    def variances(self) -> Point:
        """Give the diagonal of the inverse."""
        passed_on = np.vecdot(self.shear @ self.covariance, self.shear)
        return Point(self.covariance.diagonal(), self.own_covariance.diagonal(0, 1, 2) + passed_on)

    def carried(self, slope: Point) -> np.ndarray:
        """Give the slope by the common coordinates while the parts follow the shear."""
        return slope.common + np.tensordot(slope.own, self.shear)

    def solve(self, slope: Point) -> Point:
        """Give Newton's step."""
        common = self.carried(slope) @ self.covariance
        own = (self.own_covariance @ slope.own[..., None])[..., 0]
        return Point(common, own + np.inner(common, self.shear))

    def damped(self, amount: float) -> "Arrow":
        """Add to the diagonal."""
        own, common = (
            block + amount * np.eye(block.shape[-1]) for block in (self.own, self.common)
        )
        return Arrow(own, self.border, common)


class PartsTarget(Protocol):
    """A log-density of parts."""

    @property
    def cost(self) -> int:
        """The number of values that one evaluation models."""

    def __call__(self, points: Point) -> Terms:
        """Evaluate at points along one leading axis."""

    def __getitem__(self, parts: np.ndarray) -> Self:
        """Keep some of the parts."""

    def plain(self, points: Point) -> Point:
        """Turn the sampler's coordinates into the model's."""

    def arrow(self, point: Point) -> Arrow:
        """Give a positive definite curvature at one point."""
