"""Moves along the curved valley of each part, of which a straight step can cover only a little."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pymc_hapke.samplers.parts.carriage import Carriage
from pymc_hapke.samplers.parts.target import PartsTarget, Point
from pymc_hapke.samplers.parts.transitions import move_parts

_REACH = 1.5  # Of the probes, in standard deviations.
_STEPS = 3  # Of Newton's method, from a probe down to the valley's floor.
_STIFF = 1e6  # A curvature that holds the place along the valley.
_BENT = (0.08, 0.4)  # A part glides once more for each of these that its departure exceeds.
_GLIDES = 3  # The steps of a glide.
_STRIDES = (0.5, 2.5)  # Up to the best for a random walk on a Gaussian.


@dataclass(frozen=True, eq=False)
class Valleys:
    """A parabola for each part. The first three arrays are on (part, own).

    Attributes
    ----------
    measure
        Its product with a part's deviation is the place along the valley, in standard deviations.
    along, bend
        The floor lies at place * along + place² * bend.
    departure
        How far the part is from Gaussian, in standard deviations.
    """

    measure: np.ndarray
    along: np.ndarray
    bend: np.ndarray
    departure: np.ndarray

    @classmethod
    def about(cls, target: PartsTarget, centre: Point) -> Self:
        """Find the floor to either side of the parts' optima, along their longest axes."""
        level = target(centre.at(None))
        precisions, axes = np.linalg.eigh(level.curvature[0])
        axis, sd = axes[..., 0], precisions[:, :1] ** -0.5
        measure, common = axis / sd, np.tile(centre.common, (2, 1))
        own = centre.own + np.multiply.outer((_REACH, -_REACH), axis * sd)
        for _ in range(_STEPS):
            terms = target(Point(common, own))
            terms.curvature[...] += _STIFF * measure[..., None] * measure[:, None]
            step = terms.own_step().clip(-1, 1)
            own += step - axis * np.vecdot(axis, step)[..., None]
        bend = (own.mean(axis=0) - centre.own) / _REACH**2
        aside = np.sqrt(np.vecdot(bend, np.vecdot(level.curvature[0], bend[:, None])))
        misjudged = np.abs((level.parts - terms.parts) / _REACH**2 - 0.5).max(axis=0)
        return cls(measure, (own[0] - own[1]) / (2 * _REACH), bend, np.fmax(aside, misjudged))

    def _glide(
        self, parts: np.ndarray, own: np.ndarray, line: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Propose a move parallel to the floor, whose origin is now at `line`."""
        place = np.vecdot(self.measure[parts], own - line)[..., None]
        stride = rng.uniform(*_STRIDES, place.shape) * rng.standard_normal(place.shape)
        return own + stride * (self.along[parts] + (2 * place + stride) * self.bend[parts])

    def sweeper(
        self, target: PartsTarget, carriage: Carriage
    ) -> Callable[[Point, np.random.Generator], np.ndarray]:
        """Give the transition of the parts: Newton's draw, and glides for those that need them."""
        tiers = [np.flatnonzero(self.departure > limit) for limit in _BENT]
        subsets = [(parts, target[parts]) for parts in tiers if parts.size]

        def sweep(points: Point, rng: np.random.Generator) -> np.ndarray:
            own, heights = move_parts(target, points, 1, rng)
            line = carriage.line(points.common)
            for parts, subset in subsets:
                for _ in range(_GLIDES):
                    trial = self._glide(parts, own[:, parts], line[:, parts], rng)
                    found = subset(Point(points.common, trial)).parts
                    accepted = np.log(rng.random(found.shape)) < found - heights[:, parts]
                    own[:, parts] = np.where(accepted[..., None], trial, own[:, parts])
                    heights[:, parts] = np.where(accepted, found, heights[:, parts])
            return own

        return sweep
