"""The posterior density on the kernel itself: vector lanes run across the points of a block."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.errors import independent as likelihood
from pymc_hapke.models.errors.shared import SharedErrors, Sizes
from pymc_hapke.models.errors.shared_program import SharedErrorsProgram, Terms, program_data
from pymc_hapke.models.informative_prior import value_and_log_density
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry import formulas
from pymc_hapke.photometry.formulas import Angles
from pymc_hapke.photometry.kernel import TERM_COUNT
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.samplers.compiled.stretch import stretch, stretch_slope
from pymc_hapke.samplers.compiled.target import SIGNATURE, Target
from pymc_hapke.support import lanes
from pymc_hapke.support.jit import callback, source_digest
from pymc_hapke.support.lanes import Index, Memory, Tracer

Surface = list[Any]
_ROW_LENGTH = TERM_COUNT + 2


class _Data(NamedTuple):
    scratch_size: Any
    row_count: Any
    constant: Any
    nu: Any
    boxes: Any  # A lower bound and a width for each of `_Shape.names`.
    rows: Any
    shared: Any
    priors: Any  # The tables of `_Shape.informative`, packed.


@dataclass(frozen=True)
class _Shape:
    """What is compiled in. Bounds, fixed values and measurements are read at run time."""

    law: ReflectanceLaw
    free: tuple[str, ...]
    inferred: tuple[str, ...]
    stated: tuple[str, ...]
    logarithmic: tuple[str, ...]
    informative: tuple[str, ...]
    robust: bool
    shared: Terms | None
    classes: int
    unbounded: bool
    jacobian: bool

    @property
    def names(self) -> tuple[str, ...]:
        """The law's parameters, then the sizes of the errors."""
        return (*self.law.names, *self.inferred, *self.stated)


def class_weights(xp: Any, units: list[Any]) -> list[Any]:
    """Break a stick: K - 1 uniform numbers give the logs of K weights uniform on the simplex."""
    logs, remaining = [], 0.0
    for position, unit in enumerate(units):
        kept = xp.log(unit) / (len(units) - position)
        logs.append(remaining + xp.log(1 - xp.exp(kept)))
        remaining = remaining + kept
    return [*logs, remaining]


def to_unit_cube(xp: Tracer, positions: list[Any]) -> tuple[list[Any], Any]:
    """Give the logistic function of each stretched coordinate, and the log of the Jacobian."""
    units: list[Any] = []
    distance: Any = 0.0
    product: Any = 1.0
    for position in positions:
        logit = stretch(position)
        size = xp.where(logit < 0, -logit, logit)
        tail = xp.exp(-size)
        near = 1 / (1 + tail)
        units.append(xp.where(logit < 0, tail * near, near))
        distance, product = distance + size, product * near * near * stretch_slope(position)
    return units, xp.log(product) - distance


def _logit(xp: Tracer, shape: _Shape, coordinate: Any) -> Any:
    return stretch(coordinate) if shape.unbounded else xp.log(coordinate / (1 - coordinate))


def _sum_over_rows(
    xp: Tracer, data: _Data, count: int, terms: Callable[[Index, Angles, Any, Any], Sequence[Any]]
) -> list[Any]:
    """Add up the `count` results of `terms(position, angles, value, 1 / sigma)`."""

    def add_row(position: Index, totals: list[Any]) -> list[Any]:
        row = data.rows + position * _ROW_LENGTH
        angles = Angles(*(row[term] for term in range(TERM_COUNT)))
        found = terms(position, angles, row[TERM_COUNT], row[TERM_COUNT + 1])
        return [total + term for total, term in zip(totals, found, strict=True)]

    return xp.fold(data.row_count.index(0), add_row, [data.constant[0], *[0.0] * (count - 1)])


def _independent_rows(
    xp: Tracer, shape: _Shape, data: _Data, classes: list[tuple[Surface, Any]], noise: Any
) -> Any:
    """Give the log-likelihood, where each row comes from one of the (surface, log weight)."""
    nu = data.nu[0] if shape.robust else None

    def term(_: Index, angles: Angles, value: Any, precision: Any) -> list[Any]:
        terms = []
        for surface, log_weight in classes:
            model = shape.law.reflectance_factor(xp, surface, angles)
            terms.append(likelihood.row_term(xp, model, value, precision, noise, nu) + log_weight)
        return [reduce(xp.log_add_exp, terms)]

    return _sum_over_rows(xp, data, 1, term)[0]


def _rows_with_shared_errors(
    xp: Tracer, shape: _Shape, data: _Data, surface: Surface, sizes: Sizes, scratch: Memory
) -> Any:
    assert shape.shared is not None
    program = SharedErrorsProgram(xp, shape.shared, data.shared, scratch)

    def terms(position: Index, angles: Angles, value: Any, precision: Any) -> list[Any]:
        model = shape.law.reflectance_factor(xp, surface, angles)
        square, log_precision = program.add_row(position, model, value, precision)
        return [log_precision, square]

    constant, squares = _sum_over_rows(xp, data, 2, terms)
    return constant + program.finish(sizes, squares, data.row_count[0])


def _log_density(
    xp: Tracer, shape: _Shape, block: Memory, count: Index, packed: Memory, scratch: Memory
) -> None:
    data = lanes.unpack(_Data, packed)
    per_class = len(shape.free)
    size = shape.classes * (per_class + 1) - 1 + len(shape.inferred)

    def scaled(name: str, unit: Any) -> Any:
        box = data.boxes + 2 * shape.names.index(name)
        value = box[0] if unit is None else box[0] + box[1] * unit
        return xp.exp(value) if name in shape.logarithmic else value

    def evaluate(start: Index, mask: Any) -> None:
        coordinates = [(block + count * row + start).read(mask) for row in range(size)]
        units, log_prior = to_unit_cube(xp, coordinates) if shape.unbounded else (coordinates, 0.0)
        log_ratios = []  # Of each informative prior to the uniform one on its coordinate.

        def parameter(name: str, row: int | None) -> Any:
            if row is None or name not in shape.informative:
                return scaled(name, None if row is None else units[row])
            logit = _logit(xp, shape, coordinates[row])
            table = data.priors + data.priors.index(shape.informative.index(name))
            value, log_density = value_and_log_density(xp, table, logit, shape.jacobian)
            log_ratios.append(log_density)
            return value

        surfaces = []
        for first in range(0, shape.classes * per_class, per_class):
            own = {name: row for row, name in enumerate(shape.free, first)}
            surfaces.append([parameter(name, own.get(name)) for name in shape.law.names])
            if first:  # Ordering the classes leaves one of the K! copies of each mode.
                log_prior = xp.where(units[first] < units[first - per_class], -math.inf, log_prior)
        inferred = enumerate(shape.inferred, shape.classes * per_class)
        sizes = {name: parameter(name, row) for row, name in inferred}
        rest = units[shape.classes * per_class + len(sizes) :]
        sizes |= {name: scaled(name, None) for name in shape.stated}
        if shape.shared:
            found = _rows_with_shared_errors(xp, shape, data, surfaces[0], Sizes(**sizes), scratch)
        else:
            classes = list(zip(surfaces, class_weights(xp, rest), strict=True))
            found = _independent_rows(xp, shape, data, classes, sizes.get("noise"))
        (block + count * size + start).write(log_prior, mask)
        (block + count * (size + 1) + start).write(sum(log_ratios, found), mask)

    xp.each_block(count, evaluate)


@cache
def _compile(shape: _Shape) -> Any:
    key = lanes.register(_log_density, shape, source=source_digest(formulas, likelihood, stretch))
    scratch_size = len(_Data._fields)  # Where `pack` puts the first field.

    def log_density(block: Any, count: int, data: Any) -> None:
        lanes.run(key, (block, count, data, data))

    def log_density_with_scratch(block: Any, count: int, data: Any) -> None:
        # Threads share the data, so each call brings its own scratch.
        lanes.run(key, (block, count, data, np.empty(int(data[scratch_size]))))

    return callback(log_density_with_scratch if shape.shared else log_density, SIGNATURE, key)


def box_of(specification: Specification, name: str) -> tuple[float, float]:
    """Give the value at 0 and the rise to 1, of the parameter or of its logarithm."""
    if name not in specification.bounds:
        return (specification.fixed | specification.errors.stated_sizes)[name], 0.0
    lower, upper = specification.bounds[name]
    if specification.is_log_uniform(name):
        lower, upper = math.log(lower), math.log(upper)
    return lower, upper - lower


def _row_by_row(rows: Rows) -> np.ndarray:
    """Give each row's terms, value and weight, in C order so that packing needs no other copy."""
    records = np.empty((len(rows), _ROW_LENGTH))
    records[:, :-2] = rows.table.T
    records[:, -2] = rows.values
    records[:, -1] = 1 / rows.sigma
    return records


def direct_target(
    rows: Rows,
    specification: Specification,
    *,
    classes: int = 1,
    unbounded: bool = True,
    jacobian: bool = True,
) -> Target:
    """Give the posterior on the unit cube or on its stretched logits.

    The coordinates are each class's free parameters, then what is inferred of the errors, then
    the `classes - 1` numbers that `class_weights` takes. The target's prior is always uniform on
    the cube: what an informative prior adds to that counts as part of the likelihood. Without
    `jacobian` that part is the prior's density of the parameter itself, whose peak is the mode.
    """
    errors = specification.errors
    shared = SharedErrors.of(rows, specification) if errors.shared else None
    shape = _Shape(
        law=specification.law,
        free=tuple(specification.free),
        inferred=tuple(parameter.name for parameter in errors.parameters),
        stated=tuple(errors.stated_sizes),
        logarithmic=tuple(filter(specification.is_log_uniform, specification.bounds)),
        informative=tuple(specification.custom),
        robust=errors.nu is not None,
        shared=Terms.of(shared) if shared else None,
        classes=classes,
        unbounded=unbounded,
        jacobian=jacobian or not specification.custom,
    )
    shared_data, vectors = program_data(shared) if shared else ((), 0)
    data = _Data(
        scratch_size=vectors * lanes.WIDTH,
        row_count=len(rows),
        constant=likelihood.row_constants(rows, specification).sum(),
        nu=errors.nu or 0.0,
        boxes=[box_of(specification, name) for name in shape.names],
        rows=_row_by_row(rows),
        shared=shared_data,
        priors=lanes.pack([prior.program_data for prior in specification.custom.values()]),
    )
    return Target(_compile(shape).address, lanes.pack(data))
