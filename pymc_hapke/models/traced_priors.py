"""The priors inside a vector program, and compiling such a program into a `Target`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.informative_prior import value_and_log_density
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry import formulas
from pymc_hapke.samplers.compiled.stretch import stretch, stretch_slope
from pymc_hapke.samplers.compiled.target import SIGNATURE, Target
from pymc_hapke.support import lanes
from pymc_hapke.support.jit import callback, source_digest
from pymc_hapke.support.lanes import Memory, Tracer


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


def _box_of(specification: Specification, name: str) -> tuple[float, float]:
    """Give the value at 0 and the rise to 1, of the parameter or of its logarithm."""
    if name not in specification.bounds:
        return (specification.fixed | specification.errors.constants)[name], 0.0
    lower, upper = specification.bounds[name]
    if specification.is_log_uniform(name):
        lower, upper = math.log(lower), math.log(upper)
    return lower, upper - lower


class _Data(NamedTuple):
    boxes: Any  # A lower bound and a width for each name.
    tables: Any  # Of the informative priors, packed.


@dataclass(frozen=True)
class TracedPriors:
    """What is compiled in of the priors. Bounds and held values are read at run time.

    The samplers' prior is always uniform on the unit cube, and what an informative prior adds to
    that counts as likelihood. Without `jacobian` it adds the density of the parameter itself,
    whose peak is the mode. Coordinates that are not `unbounded` are the cube's own.
    """

    sampled: tuple[str, ...]
    held: tuple[str, ...]
    logarithmic: tuple[str, ...]
    informative: tuple[str, ...]
    unbounded: bool
    jacobian: bool

    @classmethod
    def of(
        cls, specification: Specification, unbounded: bool = True, jacobian: bool = True
    ) -> Self:
        """Take them from a specification."""
        return cls(
            sampled=tuple(specification.bounds),
            held=(*specification.fixed, *specification.errors.constants),
            logarithmic=specification.log_uniform,
            informative=tuple(specification.custom),
            unbounded=unbounded,
            jacobian=jacobian or not specification.custom,
        )

    def data(self, specification: Specification) -> np.ndarray:
        """Give the numbers that `values` reads."""
        boxes = [_box_of(specification, name) for name in (*self.sampled, *self.held)]
        tables = lanes.pack([prior.program_data for prior in specification.custom.values()])
        return lanes.pack(_Data(boxes, tables))

    def values(
        self, xp: Tracer, packed: Memory, places: Mapping[str, tuple[Any, Any]]
    ) -> tuple[dict[str, Any], Any]:
        """Give the held values, and those at some (coordinate, place in the cube) by name.

        Also give the log of the informative priors' ratio to the uniform ones.
        """
        data = lanes.unpack(_Data, packed)
        values: dict[str, Any] = {}
        log_ratio: Any = 0.0
        for position, name in enumerate((*self.sampled, *self.held)):
            box = data.boxes + 2 * position
            if name in self.held:
                values[name] = box[0]
            elif name in places and name in self.informative:
                coordinate, unit = places[name]
                odds = stretch(coordinate) if self.unbounded else xp.log(unit / (1 - unit))
                table = data.tables + data.tables.index(self.informative.index(name))
                values[name], log_density = value_and_log_density(xp, table, odds, self.jacobian)
                log_ratio = log_ratio + log_density
            elif name in places:
                value = box[0] + box[1] * places[name][1]
                values[name] = xp.exp(value) if name in self.logarithmic else value
        return values, log_ratio


@cache
def _compile(program: Callable[..., None], shape: Any, fields: int, needs_scratch: bool) -> Any:
    source = source_digest(formulas, stretch, ErrorModel, TracedPriors, program)
    key = lanes.register(program, shape, source=source)

    def log_density(block: Any, count: int, data: Any) -> None:
        lanes.run(key, (block, count, data, data))

    def log_density_with_scratch(block: Any, count: int, data: Any) -> None:
        # Threads share the data, so each call brings its own scratch.
        lanes.run(key, (block, count, data, np.empty(int(data[fields]))))

    return callback(log_density_with_scratch if needs_scratch else log_density, SIGNATURE, key)


def compiled_target(program: Callable[..., None], shape: Any, data: Sequence[Any]) -> Target:
    """Compile `program(xp, shape, block, count, data, scratch)`, once for each shape.

    `data` is a named tuple whose first field is the size of the scratch.
    """
    return Target(_compile(program, shape, len(data), bool(data[0])).address, lanes.pack(data))
