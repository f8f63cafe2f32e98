"""The density of a few terrains, to one of which each cell belongs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_softmax, logsumexp, softmax

from pymc_hapke.models.parts.density import PartsDensity
from pymc_hapke.models.parts.links import Links
from pymc_hapke.models.parts.ties import Ties
from pymc_hapke.samplers.parts.target import Arrow, Point, Terms

_FAINTEST = 1e-9  # A membership that is still safe to divide by.


@dataclass(frozen=True, eq=False)
class TerrainDensity:
    """A `PartsTarget` whose cells are summed over their terrains, and so own nothing.

    Its coordinates are each terrain's unbounded parameters, the logarithms of gamma variables whose
    shares are the terrains' weights, and the common coordinates of `cells`.

    Attributes
    ----------
    cells
        The cells, with every parameter free and without priors.
    links
        Those of the parameters, with their priors.
    membership
        Of shape (terrain, cell). The slopes hold it fixed, which costs only acceptance.
    is_mixture
        If False the value holds it fixed too, as in the maximisation of EM.
    """

    cells: PartsDensity
    links: Links
    membership: np.ndarray
    is_mixture: bool = True

    @property
    def cost(self) -> int:
        """The number of values that one evaluation models."""
        return self.cells.cost * len(self.membership)

    @property
    def ties(self) -> Ties:
        """The shared errors."""
        return self.cells.ties

    def __getitem__(self, parts: np.ndarray) -> Self:
        return self

    @cached_property
    def _pairs(self) -> PartsDensity:
        """Every cell under every terrain."""
        count, cells = self.membership.shape
        weights = self.membership.ravel().clip(_FAINTEST)
        pairs = self.cells[np.tile(np.arange(cells), count)]
        return replace(pairs, weights=weights, volumes=0 * weights)

    def split(self, common: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the surfaces on (..., terrain, parameter), the log gammas, and the rest."""
        count, size = len(self.membership), len(self.ties.own)
        surfaces, gammas, rest = np.split(common, [count * size, count * (size + 1)], axis=-1)
        return surfaces.reshape(*common.shape[:-1], count, size), gammas, rest

    def _of_pairs(self, common: np.ndarray) -> Point:
        surfaces, _, rest = self.split(common)
        return Point(rest, surfaces.repeat(self.membership.shape[1], axis=-2))

    def _by_terrain(self, common: np.ndarray) -> tuple[Terms, np.ndarray]:
        terms, weights = self._pairs(self._of_pairs(common)), self._pairs.weights
        logs = (terms.parts / weights).reshape(-1, *self.membership.shape)
        return terms, logs + log_softmax(self.split(common)[1], axis=-1)[..., None]

    def chances(self, common: np.ndarray) -> np.ndarray:
        """Give the membership that some points imply, on (point, terrain, cell)."""
        return softmax(self._by_terrain(common)[1], axis=1)

    def models(self, common: np.ndarray) -> np.ndarray:
        """Give each row's model at one point, on (terrain, cell, row)."""
        return self._pairs.model(self._of_pairs(common)).reshape(*self.membership.shape, -1)

    def scores(self, common: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the weighted slopes and curvatures by each terrain's parameters, for each cell."""
        slopes, seen = self._pairs.linearised(self._of_pairs(common))
        shape = *self.membership.shape, slopes.shape[-1]
        return slopes.reshape(shape), seen.own.reshape(*shape, -1)

    def __call__(self, points: Point) -> Terms:
        """Evaluate at points along one leading axis."""
        (surfaces, gammas, _), count = self.split(points.common), len(points.common)
        terms, logs = self._by_terrain(points.common)
        by_cell = logsumexp(logs, axis=1) if self.is_mixture else (self.membership * logs).sum(1)
        priors, slopes = self.links.log_prior(surfaces)
        value = terms.common + by_cell.sum(axis=1) + priors.sum(axis=(1, 2))
        value += (gammas - np.exp(gammas)).sum(axis=1)
        slopes += terms.slope.own.reshape(count, *self.membership.shape, -1).sum(axis=2)
        expected = self.membership.shape[1] * softmax(gammas, axis=1)
        by_gammas = self.membership.sum(axis=1) - expected + 1 - np.exp(gammas)
        slope = np.hstack([slopes.reshape(count, -1), by_gammas, terms.slope.common])
        return Terms(
            value, np.empty((count, 0)), Point(slope, points.own), np.empty((count, 0, 0, 0))
        )

    def arrow(self, point: Point) -> Arrow:
        """Give Gauss and Newton's curvature, as if the membership were known."""
        (count, cells), gammas = self.membership.shape, self.split(point.common)[1]
        _, seen = self._pairs.linearised(self._of_pairs(point.common))
        own, border = (
            x.reshape(count, cells, *x.shape[1:]).sum(axis=1) for x in (seen.own, seen.border)
        )
        shares, size = softmax(gammas), own.shape[0] * own.shape[1]
        of_gammas = cells * (np.diag(shares) - np.outer(shares, shares)) + np.diag(np.exp(gammas))
        rest = seen.common + np.diag(self.cells.prior_precision(self.split(point.common)[2]))
        common = block_diag(*(own + np.diag(self.links.precision)), of_gammas, rest)
        common[:size, size + count :] = border.reshape(size, -1)
        common[size + count :, :size] = border.reshape(size, -1).T
        return Arrow(np.empty((0, 0, 0)), np.empty((0, 0, len(common))), common)

    def plain(self, points: Point) -> Point:
        """Give the points as they are: nothing is stretched."""
        return points
