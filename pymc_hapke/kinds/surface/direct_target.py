"""The posterior density on the kernel itself: vector lanes run across the points of a block."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.errors.independent import row_constants
from pymc_hapke.models.errors.likelihood import Classes, LikelihoodProgram
from pymc_hapke.models.least_squares import likelihood_of
from pymc_hapke.models.specification import Specification
from pymc_hapke.models.traced_priors import TracedPriors, compiled_target, to_unit_cube
from pymc_hapke.photometry.derivatives import TERM_COUNT
from pymc_hapke.photometry.formulas import Angles
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.samplers.compiled.target import Target
from pymc_hapke.support import lanes
from pymc_hapke.support.lanes import Index, Memory, Tracer

_ROW_LENGTH = TERM_COUNT + 2


class _Data(NamedTuple):
    scratch_size: Any
    row_count: Any
    constant: Any
    priors: Any
    rows: Any
    errors: Any
    members: Any  # For each class, where it is known: how many rows it has, then their positions.


@dataclass(frozen=True)
class _Shape:
    """What is compiled in. The measurements are read at run time."""

    law: ReflectanceLaw
    priors: TracedPriors
    likelihood: LikelihoodProgram
    classes: int
    has_members: bool


def class_weights(xp: Any, units: list[Any]) -> list[Any]:
    """Break a stick: K - 1 uniform numbers give the logs of K weights uniform on the simplex."""
    logs, remaining = [], 0.0
    for position, unit in enumerate(units):
        kept = xp.log(unit) / (len(units) - position)
        logs.append(remaining + xp.log(1 - xp.exp(kept)))
        remaining = remaining + kept
    return [*logs, remaining]


def _sum_over_rows(
    xp: Tracer,
    data: _Data,
    classes: Classes,
    has_members: bool,
    count: int,
    terms: Callable[..., Sequence[Any]],
) -> list[Any]:
    """Add up the `count` results of `terms(classes, position, angles, value, 1 / sigma)`."""

    def add_row(possible: Classes, position: Index, totals: list[Any]) -> list[Any]:
        row = data.rows + position * _ROW_LENGTH
        angles = Angles(*(row[term] for term in range(TERM_COUNT)))
        found = terms(possible, position, angles, row[TERM_COUNT], row[TERM_COUNT + 1])
        return [total + term for total, term in zip(totals, found, strict=True)]

    def add_member(model: Any, positions: Memory, k: Index, totals: list[Any]) -> list[Any]:
        return add_row([(model, 0.0)], positions.index(k), totals)

    totals: list[Any] = [data.constant[0], *[0.0] * (count - 1)]
    members = data.members
    if not has_members:
        return xp.fold(data.row_count.index(0), partial(add_row, classes), totals)
    for model, _ in classes:
        size, positions = members.index(0), members + 1
        totals = xp.fold(size, partial(add_member, model, positions), totals)
        members = positions + size
    return totals


def _log_density(
    xp: Tracer, shape: _Shape, block: Memory, count: Index, packed: Memory, scratch: Memory
) -> None:
    data, law, priors = lanes.unpack(_Data, packed), shape.law, shape.priors
    free = [name for name in priors.sampled if name in law.names]
    inferred = priors.sampled[len(free) :]
    of_surfaces = shape.classes * len(free)
    size = of_surfaces + len(inferred) + (0 if shape.has_members else shape.classes - 1)

    def evaluate(start: Index, mask: Any) -> None:
        coordinates = [(block + count * row + start).read(mask) for row in range(size)]
        units, log_prior = to_unit_cube(xp, coordinates) if priors.unbounded else (coordinates, 0.0)
        log_ratios = []

        def values_from(first: int, names: Sequence[str]) -> dict[str, Any]:
            places = {name: (coordinates[k], units[k]) for k, name in enumerate(names, first)}
            values, log_ratio = priors.values(xp, data.priors, places)
            log_ratios.append(log_ratio)
            return values

        models = []
        for first in range(0, of_surfaces, len(free)):
            values = values_from(first, free)
            models.append(partial(law.reflectance_factor, xp, [values[n] for n in law.names]))
            if first and not shape.has_members:  # An order leaves one of the K! copies of a mode.
                log_prior = xp.where(units[first] < units[first - len(free)], -math.inf, log_prior)
        sizes = {n: x for n, x in values_from(of_surfaces, inferred).items() if n not in law.names}
        log_weights = class_weights(xp, units[of_surfaces + len(inferred) :])
        classes = list(zip_longest(models, log_weights))
        sum_over_rows = partial(_sum_over_rows, xp, data, classes, shape.has_members)
        found = shape.likelihood.trace(xp, sizes, sum_over_rows, (data.errors, scratch))
        (block + count * size + start).write(log_prior, mask)
        (block + count * (size + 1) + start).write(sum(log_ratios, found), mask)

    xp.each_block(count, evaluate)


def _row_by_row(rows: Rows) -> np.ndarray:
    """Give each row's terms, value and weight, in C order so that packing needs no other copy."""
    records = np.empty((len(rows), _ROW_LENGTH))
    records[:, :-2] = rows.table.T
    records[:, -2] = rows.values
    records[:, -1] = 1 / rows.sigma
    return records


def _listed_members(rows: Rows, classes: int) -> np.ndarray:
    if rows.members is None:
        return np.empty(0)
    each = (np.flatnonzero(rows.members == label) for label in range(classes))
    return np.concatenate([np.r_[len(positions), positions] for positions in each])


def direct_target(
    rows: Rows,
    specification: Specification,
    *,
    classes: int = 1,
    unbounded: bool = True,
    jacobian: bool = True,
) -> Target:
    """Give the posterior on the unit cube or on its stretched logits; see `TracedPriors`.

    The coordinates are each class's free parameters, then what is inferred of the errors, then
    the `classes - 1` numbers that `class_weights` takes, unless the rows' classes are known.
    """
    likelihood = likelihood_of(rows, specification)
    priors = TracedPriors.of(specification, unbounded, jacobian)
    error_data, vectors = likelihood.program_data()
    data = _Data(
        scratch_size=vectors * lanes.WIDTH,
        row_count=len(rows),
        constant=row_constants(rows, specification.errors).sum(),
        priors=priors.data(specification),
        rows=_row_by_row(rows),
        errors=error_data,
        members=_listed_members(rows, classes),
    )
    shape = _Shape(specification.law, priors, likelihood.program, classes, rows.members is not None)
    return compiled_target(_log_density, shape, data)
