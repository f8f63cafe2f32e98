"""Exact derivatives by the chain rule, over any number type.

A `Dual` carries only the partial derivatives that are not structurally zero, so tracing a formula
with it emits the instructions that a Jacobian derived by hand would.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any


class Dual:
    """A value, and its partial derivatives by the name of the variable."""

    def __init__(self, value: Any, partials: dict[str, Any]) -> None:
        self.value, self.partials = value, partials

    def __add__(self, other: Any) -> Dual:
        return _chain(self.value + _value(other), (self, 1.0), (other, 1.0))

    def __sub__(self, other: Any) -> Dual:
        return _chain(self.value - _value(other), (self, 1.0), (other, -1.0))

    def __rsub__(self, other: Any) -> Dual:
        return _chain(other - self.value, (self, -1.0))

    def __neg__(self) -> Dual:
        return _chain(-self.value, (self, -1.0))

    def __mul__(self, other: Any) -> Dual:
        return _chain(self.value * _value(other), (self, _value(other)), (other, self.value))

    def __truediv__(self, other: Any) -> Dual:
        return _quotient(self, other)

    def __rtruediv__(self, other: Any) -> Dual:
        return _quotient(other, self)

    def __lt__(self, other: Any) -> Any:
        return self.value < _value(other)

    def __gt__(self, other: Any) -> Any:
        return self.value > _value(other)

    __radd__, __rmul__ = __add__, __mul__


def _value(x: Any) -> Any:
    return x.value if isinstance(x, Dual) else x


def _partials(x: Any) -> dict[str, Any]:
    return x.partials if isinstance(x, Dual) else {}


def _names(numbers: Sequence[Any]) -> list[str]:
    return sorted({name for number in numbers for name in _partials(number)})


def _chain(value: Any, *operands_and_slopes: tuple[Any, Any]) -> Dual:
    partials: dict[str, Any] = {}
    for operand, slope in operands_and_slopes:
        for name, partial in _partials(operand).items():
            term = partial * slope
            partials[name] = partials[name] + term if name in partials else term
    return Dual(value, partials)


def _quotient(numerator: Any, denominator: Any) -> Dual:
    inverse = 1 / _value(denominator)
    value = _value(numerator) * inverse
    return _chain(value, (numerator, inverse), (denominator, -value * inverse))


class Differentiating:
    """The functions of the namespace `xp`, extended to `Dual` numbers."""

    def __init__(self, xp: Any) -> None:
        self._xp = xp

    def sqrt(self, x: Any) -> Dual:
        """Square root."""
        root = self._xp.sqrt(_value(x))
        return _chain(root, (x, 0.5 / root))

    def exp(self, x: Any) -> Dual:
        """Exponential."""
        value = self._xp.exp(_value(x))
        return _chain(value, (x, value))

    def log(self, x: Any) -> Dual:
        """Natural logarithm."""
        return _chain(self._xp.log(_value(x)), (x, 1 / _value(x)))

    def sind(self, degrees: Any) -> Dual:
        """Sine of an angle between 0° and 90°."""
        slope = self._xp.sind(90 - _value(degrees)) * (math.pi / 180)
        return _chain(self._xp.sind(_value(degrees)), (degrees, slope))

    def where(self, mask: Any, chosen: Any, other: Any) -> Dual:
        """Choose element by element."""
        partials = {
            name: self._xp.where(mask, *(_partials(x).get(name, 0.0) for x in (chosen, other)))
            for name in _names([chosen, other])
        }
        return Dual(self._xp.where(mask, _value(chosen), _value(other)), partials)

    def largest(self, x: Any) -> Any:
        """Give the whole part of the largest element."""
        return self._xp.largest(_value(x))

    def fold(
        self, count: Any, body: Callable[[Any, list[Any]], Sequence[Any]], state: Sequence[Any]
    ) -> list[Dual]:
        """Loop. Whatever `body` differentiates by must come in through `state`."""
        names = _names(state)
        stride = 1 + len(names)

        def flatten(numbers: Sequence[Any]) -> list[Any]:
            return [
                part
                for x in numbers
                for part in (_value(x), *(_partials(x).get(name, 0.0) for name in names))
            ]

        def gather(parts: Sequence[Any]) -> list[Dual]:
            return [
                Dual(parts[at], dict(zip(names, parts[at + 1 : at + stride], strict=True)))
                for at in range(0, len(parts), stride)
            ]

        def advance(step: Any, parts: Sequence[Any]) -> list[Any]:
            return flatten(body(step, gather(parts)))

        return gather(self._xp.fold(count, advance, flatten(state)))


# A `Dual` whose parts are themselves `Dual` carries the derivatives of the next order.


def namespace(xp: Any, order: int) -> Any:
    """Extend `xp` to numbers that carry derivatives up to `order`."""
    return Differentiating(namespace(xp, order - 1)) if order else xp


def variable(name: str, value: Any, order: int) -> Any:
    """Make a number by which to differentiate up to `order` times."""
    return Dual(variable(name, value, order - 1), {name: 1.0}) if order else value


def derivative(number: Any, names: Sequence[str], order: int) -> Any:
    """Read the derivative by each of `names` in turn, from a number of that `order`."""
    for name in names:
        number = _partials(number).get(name, 0.0)
    for _ in range(order - len(names)):
        number = _value(number)
    return number
