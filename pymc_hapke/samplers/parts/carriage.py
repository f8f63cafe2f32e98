"""How the parts are carried along when the common coordinates move.

Each part moves so as to keep its fit to its own rows. To first order that shifts it, and also turns
and squeezes the valley in which it lies. With the shift alone, thousands of thin valleys would pin
the common coordinates to a fraction of their range. Any carriage gives exact draws.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pymc_hapke.samplers.parts.target import Arrow, PartsTarget, Point

_MOST_AXES = 8
_SLIGHT = 0.05  # A stiffness, over the posterior's, that is not worth a turn.
_MOST_TERMS = 40  # Of the exponential's series. Only a diverging chain needs more.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class Carriage:
    """A flow of the own coordinates that is linear in them.

    Attributes
    ----------
    centre, shear
        They give the line from which each part's deviation is measured. See `Arrow`.
    axes
        The combinations of the common coordinates that turn the parts, as (common, axis).
    turns
        The rate at which each changes the deviations, as (axis, part, own, own).
    """

    centre: Point
    shear: np.ndarray
    axes: np.ndarray
    turns: np.ndarray

    @classmethod
    def straight(cls, centre: Point, arrow: Arrow) -> Self:
        """Shift the parts only."""
        axes = np.empty((len(centre.common), 0))
        return cls(centre, arrow.shear, axes, np.empty((0, *arrow.own.shape)))

    @classmethod
    def about(cls, target: PartsTarget, centre: Point, arrow: Arrow) -> Self:
        """Find how the shear changes, one sd to either side of the centre along each own axis."""
        if not arrow.shear.size:
            return cls.straight(centre, arrow)
        variances, vectors = np.linalg.eigh(arrow.own_covariance)
        reaches = vectors * np.sqrt(variances)[:, None]
        whiten, root = np.linalg.inv(reaches), np.linalg.cholesky(arrow.covariance)
        changes = np.empty((*arrow.own.shape, len(root)), np.float32)
        for k, reach in enumerate(np.moveaxis(reaches, -1, 0)):
            ahead, behind = (
                target.arrow(Point(centre.common, centre.own + x)).shear for x in (reach, -reach)
            )
            changes[:, :, k] = np.nan_to_num(whiten @ (ahead - behind) @ root / 2)
        flat = changes.reshape(-1, len(root))
        stiffness, axes = np.linalg.eigh(flat.T @ flat)
        axes = axes[:, stiffness > _SLIGHT][:, -_MOST_AXES:]
        turns = reaches @ np.moveaxis(changes @ axes, -1, 0) @ whiten
        return cls(centre, arrow.shear, np.linalg.solve(root.T, axes), turns)

    @cached_property
    def swelling(self) -> np.ndarray:
        """The slope of the logarithm of the parts' volume, by the common coordinates."""
        return self.axes @ np.einsum("apii->a", self.turns)

    def line(self, common: np.ndarray) -> np.ndarray:
        """Give the own coordinates that have no deviation."""
        return self.centre.own + np.inner(common - self.centre.common, self.shear)

    def moved(self, points: Point, shift: np.ndarray) -> Point:
        """Shift the common coordinates. The opposite shift undoes that."""
        own = points.own + np.inner(shift, self.shear)
        if self.turns.size:
            turn = np.tensordot(shift @ self.axes, self.turns, 1)
            term = points.own - self.line(points.common)
            for order in range(1, _MOST_TERMS):
                term = np.einsum("...ij,...j->...i", turn, term) / order
                own += term
                if not (np.abs(term) > _NEGLIGIBLE).any():
                    break
            else:
                own[np.abs(term) > _NEGLIGIBLE] = np.nan
        return Point(points.common + shift, own)

    def force(self, points: Point, slope: Point) -> np.ndarray:
        """Give the slope of the log-density and of the volume, along the flow."""
        force = slope.common + np.tensordot(slope.own, self.shear)
        if self.turns.size:
            pairs = slope.own[..., None] * (points.own - self.line(points.common))[..., None, :]
            by_axis = pairs.reshape(len(pairs), -1) @ self.turns.reshape(len(self.turns), -1).T
            force += by_axis @ self.axes.T + self.swelling
        return force
