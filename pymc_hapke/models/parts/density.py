"""The log-density of parts, with its slopes and its arrow of curvature."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from pymc_hapke.models.errors.of_parts import degrees_of_freedom
from pymc_hapke.models.parts.links import UNIFORM_PRECISION, Links
from pymc_hapke.models.parts.rows import PartRows, Sums
from pymc_hapke.models.parts.ties import Ties
from pymc_hapke.samplers.parts.target import Arrow, Point, Terms


class Stretch(NamedTuple):
    """How far each member of a family moves with the family's size.

    Members that the data hardly see should shrink with it, and others should not, or else the
    posterior is a funnel. So a member is its coordinate times (size / its value at `anchor`) to the
    power of the prior's share of its precision (Gorinova, Moore & Hoffman 2020). The parts
    follow the stretch of the common members by the `shear` of an `Arrow`.
    """

    anchor: np.ndarray
    powers: Point
    shear: np.ndarray


class Tilt(NamedTuple):
    """A quadratic that is added to the log-density, in the coordinates that `Ties` describes."""

    centre: np.ndarray
    slope: np.ndarray
    precision: np.ndarray


class _Layout:
    """What `Ties` says, as arrays.

    Attributes
    ----------
    sampled, own, free
        Where the sampled parameters lie among the law's, the own among those, and the free among
        these.
    """

    def __init__(self, ties: Ties) -> None:
        specification = ties.specification
        lists = list(specification.law.names), list(ties.links), ties.own, ties.free
        self.sampled, self.own, self.free = (
            np.array([outer.index(name) for name in inner], int) for outer, inner in pairwise(lists)
        )
        self.surface = np.array([specification.fixed.get(name, 0.0) for name in lists[0]])
        self.links = Links(list(ties.links.values()))
        self.free_links = Links([ties.links[name] for name in ties.free])
        self.scalar_links = Links(list(ties.scalars.values()))
        self.matrix = ties.matrix.reshape(len(ties.curves) * len(ties.links), -1)
        self.levels = block_diag(np.zeros((0, 0)), *(factor.levels for factor in ties.factors))
        self.nu = degrees_of_freedom(specification.errors)


@dataclass(frozen=True, eq=False)
class PartsDensity:
    """A `PartsTarget`.

    Attributes
    ----------
    weights
        The power of each part's likelihood, and of any informative prior of its free parameters.
    volumes
        The power of the rest of that prior: the volume that a flat one gives to the part.
    """

    ties: Ties
    rows: PartRows
    weights: np.ndarray
    volumes: np.ndarray
    stretch: Stretch | None = None
    tilt: Tilt | None = None

    @classmethod
    def of(cls, ties: Ties, angles: np.ndarray, values: np.ndarray, sigma: np.ndarray) -> Self:
        """Give every part its full weight. The arrays are as in `PartRows`."""
        level_of, first = np.empty((*values.shape, len(ties.factors)), np.int32), 0
        for k, factor in enumerate(ties.factors):
            level_of[..., k] = first + factor.level_of
            first += len(factor.levels)
        rows = PartRows(ties.specification.law, angles, values, sigma, level_of)
        return cls(ties, rows, np.ones(len(values)), np.ones(len(values)))

    @property
    def cost(self) -> int:
        """The number of values that one evaluation models."""
        return self.rows.values.size

    def __getitem__(self, parts: np.ndarray) -> Self:
        ties, stretch = replace(self.ties, curves=self.ties.curves[parts]), self.stretch
        if stretch:
            powers = Point(stretch.powers.common, stretch.powers.own[parts])
            stretch = Stretch(stretch.anchor, powers, stretch.shear[parts])
        shares = {"weights": self.weights[parts], "volumes": self.volumes[parts]}
        return replace(self, ties=ties, rows=self.rows[parts], stretch=stretch, **shares)

    @cached_property
    def _layout(self) -> _Layout:
        return _Layout(self.ties)

    def _sizes(self, common: np.ndarray) -> list[np.ndarray]:
        """Give each family's size, in a shape that broadcasts with its members."""
        ties, sizes = self.ties, []
        for size, side, _ in ties.families:
            if isinstance(size, str):
                found = ties.sizes[size].value(common[..., ties.position(size)])
            else:
                found = np.full(common.shape[:-1], size)
            sizes.append(found.reshape(found.shape + (1,) * (1 + side)))
        return sizes

    @cached_property
    def _anchors(self) -> list[tuple[np.ndarray | float, np.ndarray | float]]:
        """For each family, the size at which nothing is stretched, and its members' powers."""
        if not self.stretch:
            return [(1.0, 0.0)] * len(self.ties.families)
        powers = [self.stretch.powers[side][..., some] for _, side, some in self.ties.families]
        return list(zip(self._sizes(self.stretch.anchor), powers, strict=True))

    @cached_property
    def _shear(self) -> np.ndarray | None:
        """That of the stretch, unless no common member is stretched."""
        return self.stretch.shear if self.stretch and self.stretch.powers.common.any() else None

    def _stretched(self, points: Point, sizes: list[np.ndarray]) -> tuple[Point, list[np.ndarray]]:
        plain, stretches = Point(points.common.copy(), points.own.copy()), []
        for family, size, anchor in zip(self.ties.families, sizes, self._anchors, strict=True):
            stretches.append((size / anchor[0]) ** anchor[1])
            plain[family.side][..., family.members] *= stretches[-1]
        if self._shear is not None:
            plain.own[...] += np.inner(plain.common - points.common, self._shear)
        return plain, stretches

    def plain(self, points: Point) -> Point:
        """Turn the sampler's coordinates into those that `Ties` describes."""
        return self._stretched(points, self._sizes(points.common))[0]

    def _surfaces(self, plain: Point) -> tuple[np.ndarray, np.ndarray]:
        layout, size = self._layout, self.ties.surface_size
        unbounded = (plain.common[:, :size] @ layout.matrix.T).reshape(*plain.own.shape[:2], -1)
        unbounded[..., layout.own] += plain.own
        surfaces = np.empty((*unbounded.shape[:2], len(layout.surface)))
        surfaces[:] = layout.surface
        surfaces[..., layout.sampled], rates = layout.links.values(unbounded)
        return surfaces, rates

    def surfaces(self, point: Point) -> np.ndarray:
        """Give all the law's parameters of each part, at one point where nothing is stretched."""
        return self._surfaces(point.at(None))[0][0]

    def _sums(self, plain: Point, whole: bool = False) -> tuple[Sums, np.ndarray]:
        """Pass over the rows, keeping all if `whole`. Also give the slopes of the links."""
        layout, size = self._layout, self.ties.surface_size
        surfaces, rates = self._surfaces(plain)
        levels = plain.common[:, size:] @ layout.levels.T
        curved = layout.sampled if whole else layout.sampled[layout.own]
        return self.rows.sums(surfaces, levels, self.weights, layout.nu, curved, whole), rates

    def model(self, point: Point) -> np.ndarray:
        """Give each row's law times its shared errors, at one point where nothing is stretched."""
        rows = self._sums(point.at(None), whole=True)[0].rows
        return rows[:, 0] * rows[:, -2]

    @cached_property
    def _free_precision(self) -> np.ndarray:
        """The curvature of the free parameters' priors, of shape (part, own, own)."""
        layout, size = self._layout, len(self.ties.own)
        precision = np.zeros((len(self.weights), size, size))
        informative = np.outer(self.weights, layout.free_links.precision - UNIFORM_PRECISION)
        flat = UNIFORM_PRECISION * self.volumes[:, None]
        precision[:, layout.free, layout.free] = informative + flat
        return precision

    def _likelihood(self, plain: Point) -> Terms:
        layout = self._layout
        sums, rates = self._sums(plain)
        slopes = sums.slopes.take(layout.sampled, -1) * rates
        rates = rates.take(layout.own, -1)
        gram = sums.gram * rates[..., None] * rates[..., None, :]
        if not np.isfinite(sums.parts.sum() + slopes.sum() + gram.sum()):
            broken = ~np.isfinite(sums.parts + slopes.sum(axis=-1) + gram.sum(axis=(-1, -2)))
            sums.parts[broken], slopes[broken], gram[broken] = -np.inf, 0, 0
            sums.by_level[broken.any(axis=1)] = 0
        by_surface = slopes.reshape(len(slopes), -1) @ layout.matrix
        common = np.concatenate([by_surface, sums.by_level @ layout.levels], axis=1)
        slope = Point(common, slopes.take(layout.own, -1))
        return Terms(np.zeros(len(common)), sums.parts, slope, gram + self._free_precision)

    def __call__(self, points: Point) -> Terms:
        """Evaluate at points along one leading axis."""
        ties, layout, sizes = self.ties, self._layout, self._sizes(points.common)
        plain, stretches = self._stretched(points, sizes)
        common, parts, slope, curvature = self._likelihood(plain)

        scalars = plain.common[:, : len(ties.scalars)]
        logs, slopes = layout.scalar_links.log_prior(scalars)
        common += logs.sum(axis=-1)
        slope.common[:, : len(ties.scalars)] += slopes
        if tilt := self.tilt:
            away = plain.common - tilt.centre
            common += np.vecdot(away, tilt.slope - away @ tilt.precision / 2)
            slope.common[...] += tilt.slope - away @ tilt.precision
        if ties.free:
            powers = self.volumes[:, None], self.weights[:, None]
            logs, slopes = layout.free_links.log_prior(plain.own.take(layout.free, -1), *powers)
            parts += logs.sum(axis=-1)
            slope.own[..., layout.free] += slopes

        for (_, side, some), size, stretch in zip(ties.families, sizes, stretches, strict=True):
            scores = plain[side][..., some] / size
            (common, parts)[side][...] += (np.log(stretch / size) - scores * scores / 2).sum(-1)
            slope[side][..., some] -= scores / size
            if side:
                curvature[..., some, some] += size[..., None] ** -2
                curvature[..., some, :] *= stretch[..., None]
                curvature[..., some] *= stretch[..., None]
        # So far the slopes are by the plain coordinates. The rest turns them into the sampler's.
        carried = 0 if self._shear is None else np.tensordot(slope.own, self._shear)
        slope.common[...] += carried
        for k, (name, side, some) in enumerate(ties.families):
            slopes = slope[side][..., some] * stretches[k]
            if isinstance(name, str):
                by_size = (plain[side][..., some] / sizes[k]) ** 2 - 1
                by_size += self._anchors[k][1] * (1 + slopes * points[side][..., some])
                position = ties.position(name)
                growth = ties.sizes[name].growth(scalars[:, position])
                slope.common[:, position] += growth * by_size.reshape(len(common), -1).sum(axis=1)
            slope[side][..., some] = slopes
        slope.common[...] -= carried
        return Terms(common, parts, slope, curvature)

    def linearised(self, point: Point) -> tuple[np.ndarray, Arrow]:
        """Give the likelihood's slopes and curvature, as if each part owned every parameter."""
        ties, layout, size = self.ties, self._layout, self.ties.surface_size
        sums, (rates,) = self._sums(point.at(None), whole=True)
        gram = sums.gram[0] * rates[:, None] * rates[..., None]
        border, common = np.zeros((*rates.shape, ties.size)), np.zeros((ties.size, ties.size))
        border[..., :size] = gram @ ties.matrix
        if ties.factors:
            law, *slopes, factor, precision = sums.rows.swapaxes(0, 1).reshape(-1, self.cost)
            entries, count = self.rows.level_of.ravel(), len(ties.factors)
            edges, shape = np.arange(self.cost + 1), (self.cost, len(layout.levels))
            design = sparse.csr_array((law.repeat(count), entries, count * edges), shape)
            weighted = sparse.diags_array(precision) @ design
            common[size:, size:] = layout.levels.T @ (design.T @ weighted @ layout.levels)
            for k, column in enumerate(layout.sampled):
                starts = edges[:: self.rows.values.shape[1]]
                by_part = sparse.csr_array((slopes[column] * factor, edges[:-1], starts))
                border[:, k, size:] = rates[:, [k]] * (by_part @ weighted @ layout.levels)
        common[:size] = np.tensordot(ties.matrix, border, ((0, 1), (0, 1)))
        common[size:, :size] = common[:size, size:].T
        return sums.slopes[0][:, layout.sampled] * rates, Arrow(gram, border, common)

    def prior_precision(self, common: np.ndarray) -> np.ndarray:
        """Give what the priors add to the diagonal of the common coordinates' curvature."""
        ties, diagonal = self.ties, np.zeros(len(common))
        diagonal[: len(ties.scalars)] = self._layout.scalar_links.precision
        each = zip(ties.families, self._sizes(common), self._anchors, strict=True)
        for (name, side, some), size, (_, powers) in each:
            if not side:
                diagonal[some] = size**-2
            if isinstance(name, str):
                members = len(self.weights) if side else some.stop - some.start
                growth = ties.sizes[name].growth(common[ties.position(name)])
                diagonal[ties.position(name)] += (
                    2 * members * np.mean((1 - powers) ** 2) * growth**2
                )
        return diagonal

    def arrow(self, point: Point) -> Arrow:
        """Give Gauss and Newton's curvature at a point where nothing is stretched."""
        columns, seen = self._layout.own, self.linearised(point)[1]
        own = seen.own[:, columns][..., columns] + self._free_precision
        for family, size in zip(self.ties.families, self._sizes(point.common), strict=True):
            if family.side:
                own[:, family.members, family.members] += size**-2
        common = seen.common + np.diag(self.prior_precision(point.common))
        if self.tilt:
            common += self.tilt.precision
        return Arrow(own, seen.border[:, columns], common)

    def settled(self, point: Point) -> tuple[Self, Point]:
        """Give the families the sizes that an optimum suggests, and stretch about the result.

        This is MacKay's step towards the greatest evidence, which the joint optimum is not.
        """
        ties, arrow = self.ties, self.arrow(point)
        variances = arrow.variances()
        # A member is stretched alone, so what counts there is its variance given the others.
        alone = 1 / np.linalg.inv(arrow.covariance).diagonal(), 1 / arrow.own.diagonal(0, 1, 2)
        common, powers = point.common.copy(), Point(*map(np.zeros_like, point))
        grid = np.linspace(-8, 8, 801)
        for (name, side, some), size in zip(ties.families, self._sizes(point.common), strict=True):
            if isinstance(name, str):
                powers[side][..., some] = (alone[side][..., some] / size**2).clip(0, 1)
                unseen = (variances[side][..., some] / size**2).clip(0, 1)
                sizes = ties.sizes[name].value(grid)
                logs = Links([ties.sizes[name]]).log_prior(grid[:, None])[0][:, 0]
                logs -= (1 - unseen).sum() * np.log(sizes)
                logs -= (point[side][..., some] ** 2).sum() / (2 * sizes**2)
                common[ties.position(name)] = grid[logs.argmax()]
        return replace(self, stretch=Stretch(common, powers, arrow.shear)), Point(common, point.own)
