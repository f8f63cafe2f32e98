"""The operations that a traced formula is made of, on the few functions that every `xp` has.

They have NumPy's names, and its values at zero and beyond overflow. An operand is one of `xp`'s
numbers or a plain float, and at least one is the former. A condition is 1 or 0.
"""

import math
from collections.abc import Callable
from typing import Any

from pymc_hapke.photometry.formulas import Number, magnitude

_ZERO = 1e-300  # Just above the subnormal numbers.
_LARGEST_EXPONENT = 709.0  # The limit of `xp.exp`; a double overflows just beyond.
_MOST_FACTORS = 16  # Beyond it a power goes through the logarithm, which keeps the code short.
_HALVINGS = 10  # Of the range of the sine's argument, which is therefore 1,024 turns.
_TAN_EIGHTH_TURN = math.sqrt(2) - 1
_ARCTAN_TERMS = 20  # Within 22.5° of a multiple of 45°, the next is below rounding error.


def _unless_zero(xp: Any, x: Number, value: Number, at_zero: Number) -> Number:
    """Replace a value at x = 0, which also gives it a finite slope there."""
    return xp.where(magnitude(xp, x) < _ZERO, at_zero, value)


def exp(xp: Any, x: Number) -> Number:
    """Give the exponential."""
    return xp.where(x > _LARGEST_EXPONENT, math.inf, xp.exp(x))


def log(xp: Any, x: Number) -> Number:
    """Give the natural logarithm."""
    return _unless_zero(xp, x, xp.log(x), -math.inf)


def sqrt(xp: Any, x: Number) -> Number:
    """Give the square root."""
    return _unless_zero(xp, x, xp.sqrt(x), 0.0)


def less(xp: Any, first: Number, second: Number) -> Number:
    """Give the condition `first < second`."""
    return xp.where(first - second < 0, 1.0, 0.0)


def where(xp: Any, condition: Number, chosen: Number, other: Number) -> Number:
    """Choose by a condition."""
    return xp.where(magnitude(xp, condition) > 0, chosen, other)


def power(xp: Any, base: Number, exponent: Number) -> Number:
    """Raise to a power. A negative base needs a constant, whole exponent."""
    if isinstance(base, float):
        return exp(xp, exponent * (math.log(base) if base > 0 else math.nan))
    if not isinstance(exponent, float):
        at_zero = xp.where(exponent > 0, 0.0, xp.where(exponent < 0, math.inf, 1.0))
    elif (2 * exponent).is_integer() and abs(exponent) <= _MOST_FACTORS:
        first = 1.0 + 0.0 * base if exponent.is_integer() else sqrt(xp, base)
        product = math.prod([base] * int(abs(exponent)), start=first)
        return product if exponent >= 0 else 1 / product
    else:
        at_zero = 0.0 if exponent > 0 else math.inf
    return _unless_zero(xp, base, exp(xp, exponent * xp.log(base)), at_zero)


def sin(xp: Any, radians: Number) -> Number:
    """Give the sine, by folding the angle into the quarter turn that `xp.sind` covers."""
    degrees = magnitude(xp, radians) * (180 / math.pi)
    for halving in reversed(range(_HALVINGS)):
        turns = 360.0 * 2**halving
        degrees = xp.where(degrees < turns, degrees, degrees - turns)
    half_turn = xp.where(degrees < 180, degrees, degrees - 180)
    size = xp.sind(xp.where(half_turn < 90, half_turn, 180 - half_turn))
    signed = xp.where(degrees < 180, size, xp.where(degrees < 360, -size, math.nan))
    return xp.where(radians < 0, -signed, signed)


def first_quadrant_angle(xp: Any, y: Number, x: Number) -> Number:
    """Give `arctan2` where neither is negative: a series about the nearest multiple of 45°."""
    is_low, is_high = y - _TAN_EIGHTH_TURN * x < 0, x - _TAN_EIGHTH_TURN * y < 0

    def by_sector(low: Number, middle: Number, high: Number) -> Number:
        return xp.where(is_low, low, xp.where(is_high, high, middle))

    tangent = by_sector(y, y - x, -x) / by_sector(x, x + y, y)
    square, series = tangent * tangent, 0.0
    for term in reversed(range(_ARCTAN_TERMS)):
        series = 1 / (2 * term + 1) - square * series
    return by_sector(0.0, math.pi / 4, math.pi / 2) + tangent * series


def arctan2(xp: Any, y: Number, x: Number) -> Number:
    """Give the angle of the point (x, y), in radians."""
    y = y + 0.0 * x if isinstance(y, float) else y
    x = x + 0.0 * y if isinstance(x, float) else x
    height, width = magnitude(xp, y), magnitude(xp, x)
    angle = _unless_zero(xp, height + width, first_quadrant_angle(xp, height, width), 0.0)
    angle = xp.where(x < 0, math.pi - angle, angle)
    return xp.where(y < 0, -angle, angle)


# Saved results name these: add to them, and never change one's meaning.
OPERATIONS: dict[str, Callable[..., Number]] = {
    "add": lambda xp, first, second: first + second,
    "subtract": lambda xp, first, second: first - second,
    "multiply": lambda xp, first, second: first * second,
    "divide": lambda xp, first, second: first / second,
    **{f.__name__: f for f in (exp, log, sqrt, less, where, power, sin, arctan2)},
}
