"""A mixture of bent Student-t densities, as vector programs.

In each component a coordinate's mean is a quadratic function of the coordinates before it, taken
in the unit cube, where a posterior's ridges are smooth up to the bounds. So one component follows
a thin curved ridge that would take dozens of straight ones.
"""

import math
from functools import cache
from typing import Any, NamedTuple

from pymc_hapke.samplers.compiled.stretch import stretch
from pymc_hapke.support import lanes
from pymc_hapke.support.jit import source_digest
from pymc_hapke.support.lanes import WIDTH, Index, Memory, Tracer, Vectors

CHUNK = 8 * WIDTH  # Points that `_regress` takes at a time.
_RIDGE = 1e-9  # Keeps a regression solvable where its features nearly coincide.


class Layout(NamedTuple):
    """A mixture's numbers. All but `order` list the coordinates in the mixture's own order."""

    count: Any  # Of components.
    order: Any
    centres: Any
    origins: Any  # A linear feature is (place in the unit cube - origin) * zoom.
    zooms: Any
    heights: Any  # (component,)
    sharpness: Any  # (component, coordinate): one over the scale.
    coefficients: Any  # (component, coordinate, feature)


def feature_count(before: Any) -> Any:
    """Give the number of monomials up to degree 2 in so many coordinates."""
    return (before + 1) * (before + 2) // 2


def tail(size: int) -> tuple[float, int]:
    """Give the nu, 8 or 9, that makes the density's exponent whole, and that exponent."""
    power = (size + 9) // 2
    return 2.0 * power - size, power


def _extended(xp: Tracer, mixture: Layout, linear: list[Any], position: Any) -> list[Any]:
    """Append a coordinate's feature to `linear`, and give the monomials that it brings."""
    axis = len(linear) - 1
    logit = stretch(position)
    unit = 1 / (1 + xp.exp(xp.where(logit < -100, 100.0, -logit)))
    linear.append((unit - mixture.origins[axis]) * mixture.zooms[axis])
    return [linear[-1] * other for other in linear]


def _mean(mixture: Layout, size: int, component: Index, axis: int, features: list[Any]) -> Any:
    row = mixture.coefficients + (component * size + axis) * feature_count(size - 1)
    return sum(row[k] * features[k] for k in range(feature_count(axis)))


def _density(
    xp: Tracer,
    size: int,
    packed: Memory,
    points: Memory,
    count: Index,
    out: Memory,
    stride: Index,
    columns: Memory,
    keeps_columns: Index,
) -> None:
    """Add each component's weighted density to a row of `out`; with no `stride`, to the same row.

    It can also write the columns that `_regress` takes: the features, then the coordinates.
    """
    mixture = lanes.unpack(Layout, packed)
    nu, power = tail(size)

    def block(start: Index, mask: Any) -> None:
        at = [(points + mixture.order.index(k) * count + start).read(mask) for k in range(size)]
        linear, features = [1.0], [1.0]
        for position in at[:-1]:
            features += _extended(xp, mixture, linear, position)
        centred = [position - mixture.centres[axis] for axis, position in enumerate(at)]

        def add_density(component: Index) -> None:
            squares: Any = nu
            for axis, position in enumerate(centred):
                mean = _mean(mixture, size, component, axis, features)
                distance = (position - mean) * mixture.sharpness[component * size + axis]
                squares = squares + distance * distance
            closeness = nu / xp.where(squares < 1e15, squares, 1e15)  # Keeps clear of underflow.
            place = out + component * stride + start
            density = math.prod([closeness] * power, start=mixture.heights[component])
            place.write(place.read(mask) + density, mask)

        def write_columns(_: Index) -> None:
            own = Vectors(columns + start * (len(features) + size))
            for row, value in enumerate([*features, *centred]):
                own.put(row, value)

        xp.each(mixture.count.index(0), add_density)
        xp.each(keeps_columns, write_columns)

    xp.each_block(count, block)


def uniform_count(size: int) -> int:
    """Give the number of uniform numbers that make one draw."""
    return size + size % 2 + int(tail(size)[0]) // 2


def _student_deviates(xp: Tracer, size: int, uniforms: list[Any]) -> list[Any]:
    """Make normal deviates by the Box-Muller method, and divide by the root of a chi²."""
    normals = []
    for _ in range(0, size, 2):
        radius = xp.sqrt(-2 * xp.log(1 - uniforms.pop()))
        half_angle = 180 * uniforms.pop() - 90
        sin, cos = (
            xp.sind(half_angle),
            xp.sind(90 - xp.where(half_angle < 0, -half_angle, half_angle)),
        )
        normals += [radius * 2 * sin * cos, radius * (cos * cos - sin * sin)]
    # An odd dimension has odd degrees of freedom, and a normal deviate to spare.
    product: Any = math.prod(1 - x for x in uniforms)
    chi2 = -2 * xp.log(product) + sum(x * x for x in normals[size:])
    factor = xp.sqrt(tail(size)[0] / (chi2 + 1e-30))
    return [factor * normal for normal in normals[:size]]


def _draw(
    xp: Tracer,
    size: int,
    packed: Memory,
    uniforms: Memory,
    points: Memory,
    count: Index,
    edges: Memory,
) -> None:
    """Make draws from rows of uniform numbers. Each component fills from one edge to the next."""
    mixture = lanes.unpack(Layout, packed)

    def draw_component(component: Index) -> None:
        first = edges.index(component)

        def block(start: Index, mask: Any) -> None:
            rows = range(uniform_count(size))
            chances = [(uniforms + count * row + first + start).read(mask) for row in rows]
            linear, features = [1.0], [1.0]
            for axis, deviate in enumerate(_student_deviates(xp, size, chances)):
                step = deviate * (1 / mixture.sharpness[component * size + axis])
                mean = _mean(mixture, size, component, axis, features)
                position = mixture.centres[axis] + mean + step
                (points + mixture.order.index(axis) * count + first + start).write(position, mask)
                if axis < size - 1:
                    features += _extended(xp, mixture, linear, position)

        xp.each_block(edges.index(component + 1) - first, block)

    xp.each(mixture.count.index(0), draw_component)


def _regress(
    xp: Tracer,
    size: int,
    columns: Memory,
    chunks: Index,
    pulls: Memory,
    components: Index,
    scratch: Memory,
    variances: Memory,
    coefficients: Memory,
) -> None:
    """Regress each coordinate on its features, once for each row of weights in `pulls`."""
    features = feature_count(size - 1)
    width, blocks = xp.integer(features + size), CHUNK // WIDTH
    sums = Vectors(scratch)
    gram = scratch + width * width * WIDTH

    def add_chunk(weights: Vectors, chunk: Index) -> None:
        here = [Vectors(columns) + (chunk * blocks + k) * width for k in range(blocks)]

        def add_row(row: Index) -> None:
            weighted = [weights[chunk * blocks + k] * here[k][row] for k in range(blocks)]

            def add(column: Index) -> None:
                products = (x * block[column] for x, block in zip(weighted, here, strict=True))
                sums.put(row * width + column, sum(products, sums[row * width + column]))

            xp.each(row + 1, add)

        xp.each(width, add_row)

    def gather(row: Index) -> None:
        def mirror(column: Index) -> None:
            total = xp.total(sums[row * width + column])
            gram.put(row * width + column, total)
            gram.put(column * width + row, total)

        xp.each(row + 1, mirror)

    def add_ridge(row: Index) -> None:
        diagonal = gram + row * (width + 1)
        diagonal.put(0, diagonal[0] * (1 + 1e-12) + gram[0] * _RIDGE)

    def eliminate(pivot: Index) -> None:
        """Do a step of Gauss-Jordan elimination, on the columns after the pivot."""
        inverse = 1 / gram[pivot * (width + 1)]

        def block(start: Index, mask: Any) -> None:
            first = gram + pivot + 1 + start
            scaled = (first + pivot * width).read(mask) * inverse

            def from_row(row: Index) -> None:
                place = first + row * width
                place.write(place.read(mask) - gram[row * width + pivot] * scaled, mask)

            xp.each(width, from_row)
            (first + pivot * width).write(scaled, mask)

        xp.each_block(width - pivot - 1, block)

    def fit(component: Index) -> None:
        xp.each(width * width, lambda k: sums.put(k, 0.0))
        xp.each(chunks, lambda k: add_chunk(Vectors(pulls + component * chunks * CHUNK), k))
        xp.each(width, gather)
        xp.each(xp.integer(features), add_ridge, 1)

        # The features are nested, so one elimination serves every coordinate's regression.
        def solve(axis: Index) -> None:
            used = (axis + 1) * (axis + 2) // 2
            xp.each(used, eliminate, axis * (axis + 1) // 2)
            place, own = component * size + axis, gram + features + axis
            variances.put(place, own[(axis + features) * width])
            xp.each(used, lambda k: coefficients.put(place * features + k, own[k * width]))

        xp.each(xp.integer(size), solve)

    xp.each(components, fit)


class Programs(NamedTuple):
    """The programs for one dimension."""

    density: Any
    draw: Any
    regress: Any


@cache
def programs(size: int) -> Programs:
    """Compile for points of shape (size or more, count)."""
    source = source_digest(feature_count, stretch)
    return Programs(*(lanes.compiled(x, size, source=source) for x in (_density, _draw, _regress)))
