"""Turning a NumPy formula into a list of arithmetic steps.

The formula runs once, on `Symbol`s that write down what is done to them. The steps are plain data
that hold every constant it used, so they identify it to the cache, and can be sent and saved.
"""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from pymc_hapke.photometry.directions import Directions
from pymc_hapke.photometry.elementary import OPERATIONS
from pymc_hapke.support.errors import InputError

Step = tuple[Any, ...]
"""`("constant", 2.0)`, `("parameter", "k")`, `("direction", "mu")`, or one of `OPERATIONS`
followed by the positions of the earlier steps that are its operands."""

MOST_STEPS = 5000


def _maximum(first: Any, second: Any) -> Any:
    gap = first - second  # If either is NaN, so is the result.
    return np.where(gap > 0, first, np.where(gap < 1, second, gap))


_IN_TERMS_OF_OPERATIONS: dict[str, Callable[..., Any]] = {
    "negative": lambda x: -1.0 * x,
    "positive": lambda x: x,
    "absolute": lambda x: np.where(x < 0, -x, x),
    "square": lambda x: x * x,
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    "log10": lambda x: np.log(x) / math.log(10),
    "cos": lambda x: np.sin(math.pi / 2 - x),
    "tan": lambda x: np.sin(x) / np.cos(x),
    "arctan": lambda x: np.arctan2(x, 1.0),
    "arcsin": lambda x: np.arctan2(x, np.sqrt((1 - x) * (1 + x))),
    "arccos": lambda x: np.arctan2(np.sqrt((1 - x) * (1 + x)), x),
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / math.pi)),
    "maximum": _maximum,
    "minimum": lambda x, y: -_maximum(-x, -y),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "polyval": lambda p, x: sum(c * x**k for k, c in enumerate(reversed(p))),
    "greater": lambda x, y: np.less(y, x),
    "less_equal": lambda x, y: 1 - (x > y),
    "greater_equal": lambda x, y: 1 - (x < y),
    "equal": lambda x, y: (x <= y) * (x >= y),
    "not_equal": lambda x, y: 1 - (x == y),
    "bitwise_and": lambda x, y: x * y,
    "bitwise_or": lambda x, y: x + y - x * y,
    "invert": lambda x: 1 - x,
}
FUNCTIONS = (
    "exp, log, log10, sqrt, sin, cos, tan, arcsin, arccos, arctan, arctan2, radians, degrees, abs, "
    "square, hypot, minimum, maximum, clip, polyval and where"
)


class _Tape:
    """The distinct steps so far, with their positions."""

    def __init__(self) -> None:
        self.steps: dict[Step, int] = {}

    def write(self, *step: Any) -> "Symbol":
        if len(self.steps) >= MOST_STEPS:
            raise InputError(f"The formula takes more than {MOST_STEPS:,} steps; shorten it.")
        return Symbol(self, self.steps.setdefault(step, len(self.steps)))

    def position_of(self, value: Any) -> int:
        if isinstance(value, np.ndarray | np.generic) and not value.ndim:
            value = value.item()
        if isinstance(value, Symbol) and value.tape is self:
            return value.position
        if isinstance(value, numbers.Real):
            return self.write("constant", float(value)).position
        raise InputError(
            f"The formula computes with, or returns, a {type(value).__name__}. Write it for one "
            "direction, from its own arguments and single numbers, and return one value."
        )


class Symbol(NDArrayOperatorsMixin):
    """A number whose value is not known yet."""

    def __init__(self, tape: _Tape, position: int) -> None:
        self.tape, self.position = tape, position

    def _apply(self, name: str, operands: Sequence[Any], keywords: Mapping[str, Any]) -> Any:
        if keywords or (name not in OPERATIONS and name not in _IN_TERMS_OF_OPERATIONS):
            call = f"{name} with keywords" if keywords else name
            raise InputError(
                f"A formula cannot call {call}; write it with arithmetic and NumPy's {FUNCTIONS}."
            )
        if name in _IN_TERMS_OF_OPERATIONS:
            return _IN_TERMS_OF_OPERATIONS[name](*operands)
        if name == "where" and not isinstance(operands[0], Symbol):
            return operands[1] if operands[0] else operands[2]
        return self.tape.write(name, *map(self.tape.position_of, operands))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keywords: Any) -> Any:
        if keywords.get("out", [None])[0] is self:  # `x += y` makes a new x, as for a float.
            del keywords["out"]
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        return self._apply(name, operands, keywords)

    def __array_function__(self, function: Any, types: Any, operands: Any, keywords: Any) -> Any:
        return self._apply(function.__name__, operands, keywords)

    def __bool__(self) -> NoReturn:
        raise InputError(
            "A formula cannot branch on an angle or a parameter; in place of if, min and max use "
            "np.where, np.minimum and np.maximum."
        )

    def __float__(self) -> NoReturn:
        raise InputError(
            "A formula cannot turn an angle or a parameter into a float; in place of the math "
            f"module use NumPy's {FUNCTIONS}."
        )


def _leading_to(last: int, steps: Sequence[Step]) -> tuple[Step, ...]:
    """Keep a step and those that it needs."""
    needed = {last}
    for position in range(last, -1, -1):
        if position in needed and steps[position][0] in OPERATIONS:
            needed.update(steps[position][1:])
    places = {old: new for new, old in enumerate(sorted(needed))}
    return tuple(
        (kind, *(map(places.get, rest) if kind in OPERATIONS else rest))
        for kind, *rest in (steps[old] for old in places)
    )


def trace(formula: Callable[..., Any], names: Sequence[str]) -> tuple[Step, ...]:
    """Give the steps of `formula(directions, **parameters)`. The last is its result."""
    tape = _Tape()
    directions = Directions(*(tape.write("direction", name) for name in Directions._fields))
    result = formula(directions, **{name: tape.write("parameter", name) for name in names})
    return _leading_to(tape.position_of(result), list(tape.steps))


def replay(
    steps: Sequence[Sequence[Any]],
    parameters: Mapping[str, Any],
    direction: Callable[[str], Any],
    operate: Callable[..., Any],
) -> Any:
    """Follow steps, with `operate(name, *operands)` for the arithmetic."""
    inputs: dict[str, Callable[[Any], Any]] = {
        "constant": float,
        "parameter": parameters.__getitem__,
        "direction": direction,
    }
    values: list[Any] = []
    for kind, *rest in steps:
        if kind in inputs:
            values.append(inputs[kind](*rest))
        else:
            values.append(operate(kind, *(values[position] for position in rest)))
    return values[-1]


def as_formula(steps: Sequence[Sequence[Any]]) -> Callable[..., Any]:
    """Undo `trace`. Steps from a file can name nothing but `OPERATIONS` and the arguments."""
    functions = {name: getattr(np, name) for name in OPERATIONS}

    def formula(directions: Directions, /, **parameters: Any) -> Any:
        terms = directions._asdict()
        return replay(steps, parameters, terms.__getitem__, lambda name, *x: functions[name](*x))

    return formula
