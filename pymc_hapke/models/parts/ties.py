"""Which parameters the parts share, and where each lies among the sampler's coordinates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymc_hapke.models.errors.of_parts import Factor
from pymc_hapke.models.parts.links import SPREAD, Link
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.parts.target import Point

AMPLITUDE = "curve_amplitude"
Variable = tuple[str, tuple[str, ...], np.ndarray]  # Its name, its own dimensions and its draws.
Names = Sequence[str] | str | None


def names_in(option: Names) -> list[str]:
    """List the parameters that an option names."""
    return [option] if isinstance(option, str) else [] if option is None else list(option)


def level_of(name: str) -> str:
    """Name the typical value of a parameter that varies."""
    return f"{name}_level"


def spread_of(name: str) -> str:
    """Name the standard deviation of a population's offsets."""
    return f"{name}_spread"


def offset_of(name: str) -> str:
    """Name the parts' distances from a population's level, on the unbounded scale."""
    return f"{name}_offset"


def weights_of(name: str) -> str:
    """Name the standard normal weights of a curve's terms, of the gains or of the misfit."""
    return f"{name}_weights"


class Family(NamedTuple):
    """Coordinates with a Gaussian prior about 0, whose sd is a number or a scalar's name.

    `side` is 0 for common coordinates and 1 for own ones, as in a `Point`.
    """

    size: float | str
    side: int
    members: slice


@dataclass(frozen=True, eq=False)
class Ties:
    """The role of each of the law's parameters. One that has none of these is free in each part.

    The roles act on the unbounded scale of the parameter's `Link`, so its bounds hold in every
    part. A level has the parameter's prior.

    Attributes
    ----------
    dim
        The name of the parts' dimension.
    curves
        The functions of which smooth parameters are made, of shape (part, term).
    shared
        These have one value.
    smooth
        These are a level plus a curve. All curves have one inferred amplitude.
    population
        These are a level plus a Gaussian offset in each part, of inferred spread. One that is
        smooth too has both.
    factors
        The errors that the parts share.
    """

    specification: Specification
    dim: str
    curves: np.ndarray
    shared: Sequence[str] = ()
    smooth: Sequence[str] = ()
    population: Sequence[str] = ()
    factors: Sequence[Factor] = ()

    @cached_property
    def links(self) -> dict[str, Link]:
        """Of the law's parameters that are not fixed."""
        return {name: Link.of(self.specification, name) for name in self.specification.free}

    @cached_property
    def own(self) -> list[str]:
        """The parameters for which each part has a coordinate."""
        common = {*self.shared, *self.smooth} - {*self.population}
        return [name for name in self.links if name not in common]

    @cached_property
    def free(self) -> list[str]:
        """Those of them that have their own prior in each part."""
        return [name for name in self.own if name not in self.population]

    @cached_property
    def tied(self) -> list[str]:
        """The parameters that are not free."""
        return [name for name in self.links if name not in self.free]

    def label_of(self, name: str) -> str:
        """Name the scalar that stands for a parameter that is not free."""
        return name if name in self.shared else level_of(name)

    @cached_property
    def sizes(self) -> dict[str, Link]:
        """The scalars that are the standard deviations of families."""
        spreads = [AMPLITUDE] if self.smooth else []
        spreads += map(spread_of, self.population)
        inferred = [factor.size for factor in self.factors if isinstance(factor.size, str)]
        of_errors = {name: Link.of(self.specification, name) for name in inferred}
        return dict.fromkeys(spreads, SPREAD) | of_errors

    @cached_property
    def scalars(self) -> dict[str, Link]:
        """The first common coordinates, each of which has a prior of its own."""
        return {self.label_of(name): self.links[name] for name in self.tied} | self.sizes

    @cached_property
    def blocks(self) -> dict[str, slice]:
        """The other common coordinates: the coefficients of each curve, then of each factor."""
        lengths = dict.fromkeys(self.smooth, self.curves.shape[1])
        lengths |= {factor.name: len(factor.labels) for factor in self.factors}
        edges = np.cumsum([len(self.scalars), *lengths.values()]).tolist()
        return dict(zip(lengths, map(slice, edges, edges[1:]), strict=False))

    @cached_property
    def families(self) -> list[Family]:
        """Those of the curves, of the factors and of the populations."""
        first = len(self.scalars)
        curves = [Family(AMPLITUDE, 0, slice(first, self.surface_size))] if self.smooth else []
        factors = [Family(factor.size, 0, self.blocks[factor.name]) for factor in self.factors]
        columns = {name: self.own.index(name) for name in self.population}
        offsets = [Family(spread_of(name), 1, slice(k, k + 1)) for name, k in columns.items()]
        return curves + factors + offsets

    @property
    def surface_size(self) -> int:
        """The number of common coordinates before the factors'."""
        return len(self.scalars) + len(self.smooth) * self.curves.shape[1]

    @property
    def size(self) -> int:
        """The number of common coordinates."""
        return self.surface_size + sum(len(factor.labels) for factor in self.factors)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """The labels of the curves' terms and of the factors' coefficients."""
        terms = {"term": np.arange(1, self.curves.shape[1] + 1)} if self.smooth else {}
        return terms | {factor.dim: factor.labels for factor in self.factors}

    def position(self, scalar: str) -> int:
        """Find a scalar among the common coordinates."""
        return list(self.scalars).index(scalar)

    @property
    def size_positions(self) -> np.ndarray:
        """Where the `sizes` lie among the common coordinates."""
        return np.arange(len(self.tied), len(self.scalars))

    @cached_property
    def matrix(self) -> np.ndarray:
        """How the common coordinates add to each unbounded parameter: (part, parameter, common)."""
        matrix = np.zeros((len(self.curves), len(self.links), self.surface_size))
        for row, name in enumerate(self.links):
            if name not in self.free:
                matrix[:, row, self.position(self.label_of(name))] = 1
            if name in self.smooth:
                matrix[:, row, self.blocks[name]] = self.curves
        return matrix

    def start(self, surface: dict[str, float]) -> Point:
        """Give a point at which every part has nearly this surface."""
        common, own = np.zeros(self.size), np.zeros((len(self.curves), len(self.own)))
        for name, link in self.links.items():
            with np.errstate(divide="ignore"):  # A start on a bound could not leave it.
                unbounded = np.clip(link.unbounded(np.float64(surface[name])), -3, 3)
            if name in self.free:
                own[:, self.own.index(name)] = unbounded
            else:
                common[self.position(self.label_of(name))] = unbounded
        return Point(common, own)

    def by_part(self, name: str, points: Point) -> np.ndarray:
        """Give a parameter, with the parts along the last axis."""
        row = self.matrix[:, list(self.links).index(name)].astype(points.own.dtype)
        unbounded = points.common[..., : self.surface_size].astype(row.dtype) @ row.T
        if name in self.own:
            unbounded += points.own[..., self.own.index(name)]
        return self.links[name].value(unbounded)

    def variables(self, points: Point) -> Iterator[Variable]:
        """Give the variables of the PyMC model at some points."""

        def with_prior(label: str, link: Link, dims: tuple, x: np.ndarray) -> Iterator[Variable]:
            yield label, dims, x
            if link.logarithmic:
                yield f"log_{label}", dims, np.log(x)

        scalars = {
            label: link.value(points.common[..., k])
            for k, (label, link) in enumerate(self.scalars.items())
        }
        for name, link in self.links.items():
            if name in self.shared:
                yield from with_prior(name, link, (), scalars[name])
            elif name in self.free:
                yield from with_prior(name, link, (self.dim,), self.by_part(name, points))
            else:
                yield name, (self.dim,), self.by_part(name, points)
        for label, link in self.scalars.items():
            if label not in self.shared:
                yield from with_prior(label, link, (), scalars[label])
        for name in self.smooth:
            weights = points.common[..., self.blocks[name]] / scalars[AMPLITUDE][..., None]
            yield weights_of(name), ("term",), weights
        for name in self.population:
            yield offset_of(name), (self.dim,), points.own[..., self.own.index(name)]
        for factor in self.factors:
            size = scalars[factor.size][..., None] if isinstance(factor.size, str) else factor.size
            coefficients = points.common[..., self.blocks[factor.name]]
            yield weights_of(factor.name), (factor.dim,), coefficients / size
            if factor.dim == "group":
                yield "group_gain", (factor.dim,), 1 + coefficients
