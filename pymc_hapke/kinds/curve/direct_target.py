"""A body's posterior on the kernel itself: vector lanes run across the points of a block.

The last coordinates are not the magnitudes at opposition, which every other parameter would drag
along, but their distances from the values that fit best, in units of those values' errors. Under
Gaussian errors they are then standard normal, and independent of the rest.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from pymc_hapke.kinds.curve.body import Body
from pymc_hapke.kinds.curve.fading import Fading
from pymc_hapke.kinds.curve.offsets import variances
from pymc_hapke.kinds.curve.specification import CurveModel, LevelPrior, pole_log_prior
from pymc_hapke.models.errors.model import STATED_SIGMA, ErrorModel
from pymc_hapke.models.traced_priors import TracedPriors, compiled_target, to_unit_cube
from pymc_hapke.photometry.derivatives import TERM_COUNT
from pymc_hapke.photometry.disk_rule import MAGNITUDES_PER_LOG
from pymc_hapke.photometry.formulas import Angles
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.phase_systems import PhaseSystem
from pymc_hapke.samplers.compiled.stretch import stretch, stretch_slope
from pymc_hapke.samplers.compiled.target import Target
from pymc_hapke.support import lanes
from pymc_hapke.support.lanes import Index, Memory, Tracer, Vectors

# Σ w v vᵀ over some rows, by its upper triangle. v marks a row's curve, and ends in its own level.
Gram = dict[tuple[int, int], Any]


class _Curve(NamedTuple):
    counts: Any  # Of the rows, of the law's columns, and of the directions of each node in phase.
    level_prior: Any
    directions: Any  # The terms of each, and then its weight.
    columns: Any
    magnitudes: Any
    places: Any  # Among the rows of all curves, which go by apparition and night.


class _Data(NamedTuple):
    scratch_size: Any
    counts: Any  # Of all rows, of the largest groups, and 1 to put the levels into the block.
    constant: Any
    pole_density: Any
    curves: Any
    starts: Any  # For the nights, where their rows start; for the apparitions, their nights.
    rows: Any  # Each one's variance, and the marks of its curve.
    priors: Any


@dataclass(frozen=True)
class _Shape:
    """What is compiled in. The measurements are read at run time."""

    law: ReflectanceLaw
    priors: TracedPriors
    errors: ErrorModel
    slots: tuple[tuple[int, ...], ...]
    has_levels: bool
    has_pole_prior: bool
    fading: Fading | None


def _integrate(xp: Tracer, law: ReflectanceLaw, data: _Curve, surface: list, out: Vectors) -> None:
    """Put down the magnitude of the sphere at each node in phase."""
    directions = data.counts.index(2)

    def node(position: Index) -> None:
        def add(step: Index, total: list[Any]) -> list[Any]:
            row = data.directions + (position * directions + step) * (TERM_COUNT + 1)
            angles = Angles(*(row[term] for term in range(TERM_COUNT)))
            return [total[0] + row[TERM_COUNT] * law.reflectance_factor(xp, surface, angles)]

        out.put(position, -MAGNITUDES_PER_LOG * xp.log(xp.fold(directions, add, [0.0])[0]))

    xp.each(data.counts.index(1), node)


def _put_levels(
    xp: Tracer, law: ReflectanceLaw, data: _Curve, values: Mapping, out: Vectors, nodes: Vectors
) -> Any:
    """Put down the level that each row asks for, less the mean of its prior, and give that mean."""
    prior, width = LevelPrior(*(data.level_prior[k] for k in range(3))), data.counts.index(1)
    if isinstance(law, PhaseSystem):
        mean, brightness = prior.centre, law.brightness(xp, values)
    else:
        _integrate(xp, law, data, [values[name] for name in law.names], nodes)
        mean = prior.centre + prior.tie * nodes[0]

    def put(row: Index) -> None:
        columns, level = data.columns + row * width, data.magnitudes[row] - mean
        if isinstance(law, PhaseSystem):
            level += MAGNITUDES_PER_LOG * xp.log(brightness(columns))
        else:
            (level,) = xp.fold(width, lambda k, left: [left[0] - columns[k] * nodes[k]], [level])
        out.put(data.places.index(row), level)

    xp.each(data.counts.index(0), put)
    return mean


def _with_offset(xp: Tracer, gram: Gram, variance: Any, curves: int) -> list[Any]:
    """Integrate out an offset of all its rows. Give the log-determinant, and the entries left."""
    pulls = [sum(gram[min(i, j), max(i, j)] for i in range(curves)) for j in range(curves + 1)]
    growth = 1 + variance * sum(pulls[:curves])
    spread = variance / growth
    return [xp.log(growth), *(x - spread * pulls[i] * pulls[j] for (i, j), x in gram.items())]


def _summed(
    xp: Tracer, data: _Data, levels: Vectors, curves: int, own: Any, of_groups: list[Any]
) -> tuple[Any, Gram]:
    """Give the log-determinant of the rows' covariance, and the Gram matrix under its inverse."""
    pairs = list(combinations_with_replacement(range(curves + 1), 2))

    def total(depth: int, first: Index, count: Index) -> list[Any]:
        def add(step: Index, sums: list[Any]) -> list[Any]:
            if depth:
                start = data.starts + data.starts.index(depth - 1) + first + step
                inner, *entries = total(depth - 1, start.index(0), start.index(1) - start.index(0))
                gram = dict(zip(pairs, entries, strict=True))
                terms = _with_offset(xp, gram, of_groups[depth - 1], curves)
                terms[0] += inner
            else:
                row = data.rows + (first + step) * (curves + 1)
                vector = [*(row[1 + k] for k in range(curves)), levels[first + step]]
                weight = 1 / (row[0] + own)
                terms = [-xp.log(weight), *(weight * vector[i] * vector[j] for i, j in pairs)]
            return [before + term for before, term in zip(sums, terms, strict=True)]

        return xp.fold(count, add, [0.0] * (1 + len(pairs)))

    log_determinant, *entries = total(len(of_groups), xp.integer(0), data.counts.index(1))
    return log_determinant, dict(zip(pairs, entries, strict=True))


def _placed(xp: Tracer, gram: Gram, prior_weight: Any, distances: list[Any]) -> tuple[list, Any]:
    """Give the levels at some distances from the best ones, and the log of that map's Jacobian."""
    count = len(distances)
    upper: Gram = {}  # The Cholesky factor, with the whitened best levels as its last column.
    for (i, j), entry in gram.items():
        if i < count:
            left = entry - sum(upper[k, i] * upper[k, j] for k in range(i))
            upper[i, j] = xp.sqrt(left + prior_weight) if i == j else left / upper[i, i]
    levels: dict[int, Any] = {}
    for i in reversed(range(count)):
        known = sum(upper[i, j] * level for j, level in levels.items())
        levels[i] = (upper[i, count] + distances[i] - known) / upper[i, i]
    return [levels[i] for i in range(count)], -sum(xp.log(upper[i, i]) for i in range(count))


def _parameters(
    xp: Tracer, shape: _Shape, data: _Data, places: list[tuple[Any, Any]]
) -> tuple[list[dict[str, Any]], Any]:
    """Give each curve's values, and the log of the priors' ratio to uniform ones."""
    each: list[dict[str, Any]] = []
    log_ratio = 0.0
    for curve, slots in enumerate(shape.slots):
        named = zip(shape.priors.sampled, slots, strict=True)
        new = {name: places[k] for name, k in named if not (curve and k in shape.slots[0])}
        values, own_ratio = shape.priors.values(xp, data.priors, new)
        each.append(each[0] | values if curve else values)
        log_ratio += own_ratio
        if (fading := shape.fading) and fading.follower in new:
            leader = each[-1][fading.leader]
            each[-1][fading.follower] = fading.narrowed(xp, leader, values[fading.follower])
            log_ratio += fading.log_weight(xp, leader)
    if shape.has_pole_prior:
        log_ratio += pole_log_prior(xp, data.pole_density[0], each[0])
    return each, log_ratio


def _log_density(
    xp: Tracer, shape: _Shape, block: Memory, count: Index, packed: Memory, scratch: Memory
) -> None:
    data = lanes.unpack(_Data, packed)
    number, first_level = len(shape.slots), 1 + max(shape.slots[-1])
    curves = [lanes.unpack(_Curve, data.curves + data.curves.index(k)) for k in range(number)]
    size = first_level + number if shape.has_levels else first_level
    asked = Vectors(scratch)
    nodes = asked + data.counts.index(0)

    def evaluate(start: Index, mask: Any) -> None:
        rows = [block + count * row + start for row in range(size + 2)]
        positions = [row.read(mask) for row in rows[:size]]
        units, log_prior = to_unit_cube(xp, positions)
        each, found = _parameters(xp, shape, data, list(zip(positions, units, strict=True)))
        means = [
            _put_levels(xp, shape.law, curves[k], each[k], asked, nodes) for k in range(number)
        ]
        own, of_groups = variances(shape.errors, each[0])
        log_determinant, gram = _summed(xp, data, asked, number, own, of_groups)
        levels = [xp.constant(0.0)] * number
        if last := positions[first_level:]:
            spread = curves[0].level_prior[2]
            levels, jacobian = _placed(xp, gram, 1 / (spread * spread), list(map(stretch, last)))
            found += jacobian + xp.log(math.prod(map(stretch_slope, last)))
            found -= to_unit_cube(xp, last)[1]  # The levels' prior is not uniform.
            found += sum(STATED_SIGMA.log_kernel(xp, level / spread, {}) for level in levels)

        def add(step: Index, total: list[Any]) -> list[Any]:
            row = data.rows + step * (number + 1)
            residual = asked[step] - sum(row[1 + k] * level for k, level in enumerate(levels))
            return [
                total[0] + shape.errors.log_kernel(xp, residual / xp.sqrt(row[0] + own), each[0])
            ]

        if shape.errors.are_gaussian or not shape.errors.are_independent:
            vector = [*levels, -1.0]
            for (i, j), entry in gram.items():
                found -= (0.5 if i == j else 1.0) * entry * vector[i] * vector[j]
        else:
            found += xp.fold(data.counts.index(0), add, [0.0])[0]
        rows[size].write(log_prior, mask)
        rows[size + 1].write(found + data.constant[0] - 0.5 * log_determinant, mask)

        def report(_: Index) -> None:
            for row, mean, level in zip(rows[first_level:size], means, levels, strict=False):
                row.write(mean + level, mask)

        xp.each(data.counts.index(2), report)

    xp.each_block(count, evaluate)


def _curve_data(model: CurveModel, places: np.ndarray) -> np.ndarray:
    directions, count = np.empty(0), 0
    if not model.specification.system:
        rule = model.rule
        directions, count = np.vstack([rule.table, rule.weights.ravel()]).T, rule.weights.shape[1]
    counts = len(places), len(model.columns), count
    return lanes.pack(
        _Curve(
            counts, model.level_prior, directions, model.columns.T, model.curve.magnitude, places
        )
    )


def curve_target(body: Body, reports_levels: bool = False) -> Target:
    """Give the posterior on stretched logits, with all but a uniform prior in the likelihood.

    If it `reports_levels`, it also replaces the last coordinates by the magnitudes at opposition.
    """
    specification, models, curve_of_row = body.specification, body.models, body.curve_of_row
    errors, priors, count = specification.errors, TracedPriors.of(specification), len(curve_of_row)
    order = np.lexsort([np.arange(count), *(groups.codes for groups in body.groupings)])
    members, starts = order, []  # A row for each member of the next groups.
    for groups in body.groupings:
        firsts = np.flatnonzero(np.diff(groups.codes[members], prepend=-1))
        starts.append(np.append(firsts, len(members)))
        members = members[firsts]
    places, spread = order.argsort(), models[0].level_prior.spread
    of_prior = STATED_SIGMA.log_normaliser - math.log(spread) if spread else 0.0
    data = _Data(
        scratch_size=(count + max(len(model.columns) for model in models)) * lanes.WIDTH,
        counts=[count, len(members), reports_levels],
        constant=count * errors.log_normaliser + len(models) * of_prior,
        pole_density=specification.pole_density,
        curves=lanes.pack(
            [_curve_data(x, places[curve_of_row == k]) for k, x in enumerate(models)]
        ),
        starts=lanes.pack(starts),
        rows=np.column_stack([body.joined("sigma") ** 2, np.eye(len(models))[curve_of_row]])[order],
        priors=priors.data(specification),
    )
    slots = tuple(tuple(own.values()) for own in body.slots)
    switches = body.has_levels, bool(specification.pole_density)
    shape = _Shape(specification.law, priors, errors.as_compiled(), slots, *switches, body.fading)
    return compiled_target(_log_density, shape, data)
