"""The posterior density on the kernel itself: vector lanes run across the points of a block."""

import math
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np

from pymc_hapke.models import likelihood
from pymc_hapke.models.rows import Rows
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry import formulas
from pymc_hapke.photometry.kernel import TERM_COUNT
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.samplers.compiled.stretch import stretch, stretch_slope
from pymc_hapke.samplers.compiled.target import SIGNATURE, Target
from pymc_hapke.support import lanes
from pymc_hapke.support.jit import callback, source_digest
from pymc_hapke.support.lanes import Index, Memory, Tracer

# The data are: row count, constant, nu; a lower bound and a width for each parameter; the rows.
_ROW_COUNT, _CONSTANT, _NU, _BOXES = range(4)
_ROW_LENGTH = TERM_COUNT + 2


@dataclass(frozen=True)
class _Shape:
    """What is compiled in. Bounds, fixed values and measurements are read at run time."""

    law: ReflectanceLaw
    free: tuple[str, ...]
    infers_noise: bool
    robust: bool
    classes: int
    unbounded: bool


def class_weights(xp: Any, units: list[Any]) -> list[Any]:
    """Break a stick: K - 1 uniform numbers give the logs of K weights uniform on the simplex."""
    logs, remaining = [], 0.0
    for position, unit in enumerate(units):
        kept = xp.log(unit) / (len(units) - position)
        logs.append(remaining + xp.log(1 - xp.exp(kept)))
        remaining = remaining + kept
    return [*logs, remaining]


def _to_unit_cube(xp: Tracer, positions: list[Any]) -> tuple[list[Any], Any]:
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


def _log_sum_exp(xp: Tracer, terms: list[Any]) -> Any:
    if len(terms) == 1:
        return terms[0]
    top = reduce(lambda a, b: xp.where(a > b, a, b), terms)
    return top + xp.log(sum(xp.exp(term - top) for term in terms))  # type: ignore[arg-type]


def _log_density(xp: Tracer, shape: _Shape, block: Memory, count: Index, data: Memory) -> None:
    names = shape.law.names
    per_class = len(shape.free)
    size = shape.classes * (per_class + 1) - 1 + shape.infers_noise
    rows = data + _BOXES + 2 * (len(names) + shape.infers_noise)
    nu = data[_NU] if shape.robust else None

    def scaled(slot: int, unit: Any) -> Any:
        lower = data[_BOXES + 2 * slot]
        return lower if unit is None else lower + data[_BOXES + 2 * slot + 1] * unit

    def evaluate(start: Index, mask: Any) -> None:
        coordinates = [(block + count * row + start).read(mask) for row in range(size)]
        units, log_prior = _to_unit_cube(xp, coordinates) if shape.unbounded else (coordinates, 0.0)
        surfaces = []
        for first in range(0, shape.classes * per_class, per_class):
            own = dict(zip(shape.free, units[first:], strict=False))
            surfaces.append([scaled(slot, own.get(name)) for slot, name in enumerate(names)])
            if first:  # Ordering the classes leaves one of the K! copies of each mode.
                log_prior = xp.where(units[first] < units[first - per_class], -math.inf, log_prior)
        rest = units[shape.classes * per_class :]
        noise = scaled(len(names), rest.pop(0)) if shape.infers_noise else None
        log_weights = class_weights(xp, rest)

        def add_row(position: Index, total: list[Any]) -> list[Any]:
            row = rows + position * _ROW_LENGTH
            angles = formulas.Angles(*(row[term] for term in range(TERM_COUNT)))
            terms = []
            for surface, log_weight in zip(surfaces, log_weights, strict=True):
                model = shape.law.reflectance_factor(xp, surface, angles)
                value, precision = row[TERM_COUNT], row[TERM_COUNT + 1]
                terms.append(
                    likelihood.row_term(xp, model, value, precision, noise, nu) + log_weight
                )
            return [total[0] + _log_sum_exp(xp, terms)]

        (log_likelihood,) = xp.fold(xp.largest(data[_ROW_COUNT]), add_row, [data[_CONSTANT]])
        (block + count * size + start).write(log_prior, mask)
        (block + count * (size + 1) + start).write(log_likelihood, mask)

    xp.each_block(count, evaluate)


@cache
def _compile(shape: _Shape) -> Any:
    key = lanes.register(_log_density, shape, source=source_digest(formulas, likelihood, stretch))

    def log_density(block: Any, count: int, data: Any) -> None:
        lanes.run(key, (block, count, data))

    return callback(log_density, SIGNATURE, key)


def direct_target(
    rows: Rows, specification: Specification, *, classes: int = 1, unbounded: bool = True
) -> Target:
    """Give the posterior under uniform priors, on the unit cube or on its stretched logits.

    The coordinates are each class's free parameters, then the noise level where it is inferred,
    then the `classes - 1` numbers that `class_weights` takes.
    """
    law = specification.law
    nu = specification.errors.nu
    infers_noise = specification.errors.infers_noise
    shape = _Shape(law, tuple(specification.free), infers_noise, nu is not None, classes, unbounded)
    boxes = np.column_stack(specification.box([*law.names, *["noise"] * infers_noise]))
    header = [len(rows), likelihood.row_constants(rows, specification).sum(), nu or 0.0]
    table = np.column_stack([rows.table.T, rows.values, 1 / rows.sigma])
    return Target(_compile(shape).address, np.concatenate([header, boxes.ravel(), table.ravel()]))
