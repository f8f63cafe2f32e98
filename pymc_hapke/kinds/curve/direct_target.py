"""A phase curve's posterior on the kernel itself: vector lanes run across the points of a block.

The last coordinate is not the magnitude at opposition, which every other parameter would drag
along, but its distance from the value that fits best, in units of that value's error. Under
Gaussian errors it is then standard normal, and independent of the rest.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_hapke.kinds.curve.specification import CurveModel, LevelPrior
from pymc_hapke.models.errors.model import STATED_SIGMA, ErrorModel
from pymc_hapke.models.positions import units_of
from pymc_hapke.models.traced_priors import TracedPriors, compiled_target, to_unit_cube
from pymc_hapke.photometry.derivatives import TERM_COUNT
from pymc_hapke.photometry.disk_rule import MAGNITUDES_PER_LOG
from pymc_hapke.photometry.formulas import Angles
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.samplers.compiled.stretch import stretch, stretch_slope
from pymc_hapke.samplers.compiled.target import Target
from pymc_hapke.support import lanes
from pymc_hapke.support.lanes import Index, Memory, Tracer, Vectors

_VALUES_AT_ONCE = 2**20  # 8 MB an array.


class _Data(NamedTuple):
    scratch_size: Any
    counts: Any  # Of the nodes in phase, of each one's directions, and of the rows.
    constant: Any
    level_prior: Any
    directions: Any  # The terms of each, and then its weight.
    interpolation: Any
    magnitudes: Any
    variances: Any
    priors: Any


@dataclass(frozen=True)
class _Shape:
    """What is compiled in. The measurements are read at run time."""

    law: ReflectanceLaw
    priors: TracedPriors
    errors: ErrorModel
    has_level: bool


def _placed_level(
    xp: Any, prior_mean: Any, spread: Any, weight: Any, moment: Any, distance: Any
) -> tuple[Any, Any]:
    """Give the level, and its error. `moment` sums the rows' own levels, times their weights."""
    prior_weight = 1 / (spread * spread)
    error = 1 / xp.sqrt(weight + prior_weight)
    return (moment + prior_weight * prior_mean) * error * error + distance * error, error


def _integrate(xp: Tracer, law: ReflectanceLaw, data: _Data, surface: list, out: Vectors) -> None:
    """Put down the magnitude of the sphere at each node in phase."""
    directions = data.counts.index(1)

    def node(position: Index) -> None:
        def add(step: Index, total: list[Any]) -> list[Any]:
            row = data.directions + (position * directions + step) * (TERM_COUNT + 1)
            angles = Angles(*(row[term] for term in range(TERM_COUNT)))
            return [total[0] + row[TERM_COUNT] * law.reflectance_factor(xp, surface, angles)]

        out.put(position, -MAGNITUDES_PER_LOG * xp.log(xp.fold(directions, add, [0.0])[0]))

    xp.each(data.counts.index(0), node)


def _log_density(
    xp: Tracer, shape: _Shape, block: Memory, count: Index, packed: Memory, scratch: Memory
) -> None:
    data = lanes.unpack(_Data, packed)
    size = len(shape.priors.sampled) + shape.has_level
    node_count, row_count = data.counts.index(0), data.counts.index(2)
    nodes = Vectors(scratch)
    levels = nodes + node_count  # The magnitude at opposition that each row asks for.

    def evaluate(start: Index, mask: Any) -> None:
        positions = [(block + count * row + start).read(mask) for row in range(size)]
        units, log_prior = to_unit_cube(xp, positions)
        places = zip(shape.priors.sampled, zip(positions, units, strict=True), strict=False)
        values, log_ratio = shape.priors.values(xp, data.priors, dict(places))
        _integrate(xp, shape.law, data, [values[name] for name in shape.law.names], nodes)
        scatter = values.get("noise", 0.0)

        def weight_of(row: Index) -> Any:
            return 1 / (data.variances[row] + scatter * scatter)

        def weigh(row: Index, sums: list[Any]) -> list[Any]:
            factors = data.interpolation + row * node_count
            (own,) = xp.fold(
                node_count,
                lambda k, left: [left[0] - factors[k] * nodes[k]],
                [data.magnitudes[row]],
            )
            levels.put(row, own)
            weight = weight_of(row)
            return [sums[0] + weight, sums[1] + weight * own]

        weight, moment = xp.fold(row_count, weigh, [0.0, 0.0])
        prior = LevelPrior(*(data.level_prior[field] for field in range(3)))
        level = prior_mean = prior.centre + prior.tie * nodes[0]
        if shape.has_level:
            distance = stretch(positions[-1])
            level, error = _placed_level(xp, prior_mean, prior.spread, weight, moment, distance)
            log_ratio += xp.log(error * stretch_slope(positions[-1]))
            log_ratio -= to_unit_cube(xp, positions[-1:])[1]  # The level's prior is not uniform.
            deviate = (level - prior_mean) * (1 / prior.spread)
            log_ratio += STATED_SIGMA.log_kernel(xp, deviate, {})

        def add(row: Index, total: list[Any]) -> list[Any]:
            precision = xp.sqrt(weight_of(row))
            term = shape.errors.log_kernel(xp, (levels[row] - level) * precision, values)
            return [total[0] + term + xp.log(precision)]

        (found,) = xp.fold(row_count, add, [data.constant[0] + log_ratio])
        (block + count * size + start).write(log_prior, mask)
        (block + count * (size + 1) + start).write(found, mask)

    xp.each_block(count, evaluate)


def dimension_of(model: CurveModel) -> int:
    """Count the coordinates: the parameters, then the level unless the albedo sets it."""
    return len(model.specification.bounds) + bool(model.level_prior.spread)


def curve_target(model: CurveModel) -> Target:
    """Give the posterior on stretched logits, with all but a uniform prior in the likelihood."""
    specification, curve, rule = model.specification, model.curve, model.rule
    errors, prior, priors = specification.errors, model.level_prior, TracedPriors.of(specification)
    shape = _Shape(specification.law, priors, errors.as_compiled(), bool(prior.spread))
    of_prior = STATED_SIGMA.log_normaliser - math.log(prior.spread) if prior.spread else 0.0
    data = _Data(
        scratch_size=(len(rule.weights) + len(curve)) * lanes.WIDTH,
        counts=[*rule.weights.shape, len(curve)],
        constant=len(curve) * errors.log_normaliser + of_prior,
        level_prior=prior,
        directions=np.column_stack([rule.table.T, rule.weights.ravel()]),
        interpolation=rule.interpolation,
        magnitudes=curve.magnitude,
        variances=curve.sigma**2,
        priors=priors.data(specification),
    )
    return compiled_target(_log_density, shape, data)


def _values_of_some(model: CurveModel, positions: np.ndarray) -> np.ndarray:
    specification, curve, prior = model.specification, model.curve, model.level_prior
    units = zip(specification.bounds, units_of(positions), strict=False)
    named = {name: specification.from_units(name, unit) for name, unit in units}
    surfaces = specification.surfaces(named)
    albedo, dimming = model.rule.apply(specification.law, surfaces)
    level = prior.mean(np, albedo)
    if prior.spread:
        weights = 1 / (curve.sigma**2 + named.get("noise", np.zeros(1))[:, None] ** 2)
        sums = weights.sum(axis=1), (weights * (curve.magnitude - dimming)).sum(axis=1)
        level, _ = _placed_level(np, level, prior.spread, *sums, stretch(positions[-1]))
    with np.errstate(over="ignore", invalid="ignore"):
        derived = model.derived(np, level, albedo, lambda x: x.apply(specification.law, surfaces))
    return np.array([*named.values(), *derived.values()])


def values_of(model: CurveModel, positions: np.ndarray) -> np.ndarray:
    """Turn positions of shape (dimension, ...) into the parameters, then what is derived."""
    flat = positions.reshape(len(positions), -1)
    pieces = np.array_split(flat, 1 + flat[0].size * len(model.curve) // _VALUES_AT_ONCE, axis=1)
    values = np.hstack([_values_of_some(model, piece) for piece in pieces if piece.size])
    return values.reshape(-1, *positions.shape[1:])
