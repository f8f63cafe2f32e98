"""Compile ordinary Python arithmetic into vector instructions.

A *program* is a Python function `program(xp, *settings, *arguments)`. It runs once, at compile
time, on `Lanes`: numbers whose operators emit LLVM instructions for `WIDTH` values at once. So the
code is vectorised by construction, and an `if` on a setting costs nothing at run time. LLVM splits
the vectors to suit the processor.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pymc_hapke.support import jit

WIDTH = 8  # The doubles in the widest register, that of AVX-512.
_INDEX = ir.IntType(64)
_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(_INDEX, WIDTH)

_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_ROUNDER = 1.5 * 2**_MANTISSA_BITS  # Adding it leaves the nearest integer in the low bits.
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_LN2_HIGH = 0.693359375  # So few bits that its multiples are exact.
_LN2_LOW = -2.1219444005469058277e-4
_EXP_FLOOR = -200.0  # Flushing below this keeps products clear of slow subnormal numbers.


def _splat(builder: Any, scalar: Any) -> Any:
    single = builder.insert_element(ir.VectorType(scalar.type, WIDTH)(None), scalar, _INDEX(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _call_intrinsic(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _floats(value: Lanes | float) -> Any:
    return value.value if isinstance(value, Lanes) else _FLOATS([float(value)] * WIDTH)


def _bits(value: int) -> Any:
    return _BITS([value] * WIDTH)


def _index(value: Index | int) -> Any:
    return value.value if isinstance(value, Index) else _INDEX(value)


def _arithmetic(instruction: str, reflected: bool = False) -> Callable[[Lanes, Any], Lanes]:
    def operate(self: Lanes, other: Any) -> Lanes:
        if not isinstance(other, Lanes | float | int):
            return NotImplemented
        left, right = (other, self) if reflected else (self, other)
        emit = getattr(self.builder, instruction)
        return Lanes(self.builder, emit(_floats(left), _floats(right), flags=("contract",)))

    return operate


class _Traced:
    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value


class Lanes(_Traced):
    """`WIDTH` floating-point numbers. Comparisons give a mask for `Tracer.where`."""

    __add__, __radd__ = _arithmetic("fadd"), _arithmetic("fadd", reflected=True)
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", reflected=True)
    __mul__, __rmul__ = _arithmetic("fmul"), _arithmetic("fmul", reflected=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", reflected=True)

    def __neg__(self) -> Lanes:
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __lt__(self, other: Lanes | float) -> Any:
        return self.builder.fcmp_ordered("<", self.value, _floats(other))

    def __gt__(self, other: Lanes | float) -> Any:
        return self.builder.fcmp_ordered(">", self.value, _floats(other))


class Index(_Traced):
    """An integer known at run time."""

    def __add__(self, other: Index | int) -> Index:
        return Index(self.builder, self.builder.add(self.value, _index(other)))

    def __mul__(self, other: Index | int) -> Index:
        return Index(self.builder, self.builder.mul(self.value, _index(other)))

    def __sub__(self, other: Index | int) -> Index:
        return Index(self.builder, self.builder.sub(self.value, _index(other)))

    def __floordiv__(self, other: int) -> Index:
        return Index(self.builder, self.builder.udiv(self.value, _index(other)))


class Memory(_Traced):
    """A pointer to floating-point numbers."""

    def __add__(self, offset: Index | int) -> Memory:
        return Memory(self.builder, self.builder.gep(self.value, [_index(offset)]))

    def __getitem__(self, offset: Index | int) -> Lanes:
        """Read one number into every lane."""
        return Lanes(self.builder, _splat(self.builder, self.builder.load((self + offset).value)))

    def put(self, offset: Index | int, lanes: Lanes) -> None:
        """Write the first lane."""
        first = self.builder.extract_element(lanes.value, _INDEX(0))
        self.builder.store(first, (self + offset).value)

    def index(self, offset: Index | int) -> Index:
        """Read one number as an integer."""
        number = self.builder.load((self + offset).value)
        return Index(self.builder, self.builder.fptosi(number, _INDEX))

    def _masked(self, mask: Any) -> tuple[Any, Any, Any]:
        return self.builder.bitcast(self.value, _FLOATS.as_pointer()), ir.IntType(32)(8), mask

    def read(self, mask: Any) -> Lanes:
        """Read consecutive numbers; lanes outside the mask hold zero."""
        name = f"llvm.masked.load.v{WIDTH}f64.p0"
        loaded = _call_intrinsic(self.builder, name, _FLOATS, *self._masked(mask), _floats(0))
        return Lanes(self.builder, loaded)

    def write(self, lanes: Lanes | float, mask: Any) -> None:
        """Write the lanes inside a mask that `Tracer.each_block` gave."""
        builder, name = self.builder, f"llvm.masked.store.v{WIDTH}f64.p0"
        is_full = builder.extract_element(mask, _INDEX(WIDTH - 1))
        # Before AVX-512, a masked store takes AMD's processors some ten times as long.
        with builder.if_else(is_full, likely=True) as (full, partial):
            with full:
                Vectors(self).put(0, lanes)
            with partial:
                _call_intrinsic(builder, name, ir.VoidType(), _floats(lanes), *self._masked(mask))


class Vectors:
    """Scratch memory, seen as a list of whole `Lanes`."""

    def __init__(self, memory: Memory, stride: Index | int = WIDTH) -> None:
        self._memory, self._stride = memory, stride

    def _at(self, position: Index | int) -> Memory:
        return self._memory + Index(self._memory.builder, _index(position)) * self._stride

    def _pointer(self, position: Index | int) -> Any:
        return self._memory.builder.bitcast(self._at(position).value, _FLOATS.as_pointer())

    def __add__(self, offset: Index | int) -> Vectors:
        return Vectors(self._at(offset), self._stride)

    def __getitem__(self, position: Index | int) -> Lanes:
        builder = self._memory.builder
        return Lanes(builder, builder.load(self._pointer(position), align=8))

    def every(self, step: Index) -> Vectors:
        """Give the list of every `step`-th entry."""
        return Vectors(self._memory, step * self._stride)

    def put(self, position: Index | int, lanes: Lanes | float) -> None:
        """Set an entry."""
        self._memory.builder.store(_floats(lanes), self._pointer(position), align=8)

    def increase(self, position: Index | int, lanes: Lanes | float) -> None:
        """Add to an entry."""
        self.put(position, self[position] + lanes)


def pack(arrays: Sequence[Any]) -> np.ndarray:
    """Lay the arrays of a named tuple end to end, after a list of where each starts."""
    flat = [np.asarray(array).ravel() for array in arrays]
    starts = list(itertools.accumulate(map(len, flat[:-1]), initial=len(flat)))
    return np.concatenate([starts, *flat], dtype=float)


def unpack(kind: Any, memory: Memory) -> Any:
    """Undo `pack` in a program: give the named tuple `kind` of pointers."""
    return kind(*(memory + memory.index(field) for field in range(len(kind._fields))))


def _polynomial(x: Lanes, coefficients: Sequence[Any]) -> Lanes:
    # Estrin's scheme, whose steps do not wait for each other as Horner's do.
    while len(coefficients) > 1:
        pairs = zip(coefficients[::2], coefficients[1::2], strict=False)
        odd_one = coefficients[-1:] if len(coefficients) % 2 else ()
        coefficients, x = [*(low + high * x for low, high in pairs), *odd_one], x * x
    return coefficients[0]


class Tracer:
    """The functions and loops that a program uses. `exp` and `log` are inline polynomials."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def _from_bits(self, bits: Any) -> Lanes:
        return Lanes(self._builder, self._builder.bitcast(bits, _FLOATS))

    def where(self, mask: Any, chosen: Lanes | float, other: Lanes | float) -> Lanes:
        """Choose lane by lane."""
        return Lanes(self._builder, self._builder.select(mask, _floats(chosen), _floats(other)))

    def constant(self, value: float) -> Lanes:
        """Put a number into every lane."""
        return Lanes(self._builder, _floats(value))

    def integer(self, value: int) -> Index:
        """Give a number that loops can run to."""
        return Index(self._builder, _INDEX(value))

    def total(self, x: Lanes) -> Lanes:
        """Put the sum of the lanes into every lane."""
        value, step = x.value, WIDTH // 2
        while step:
            partners = ir.VectorType(ir.IntType(32), WIDTH)([k ^ step for k in range(WIDTH)])
            value = self._builder.fadd(value, self._builder.shuffle_vector(value, value, partners))
            step //= 2
        return Lanes(self._builder, value)

    def sqrt(self, x: Lanes) -> Lanes:
        """Square root."""
        name = f"llvm.sqrt.v{WIDTH}f64"
        return Lanes(self._builder, _call_intrinsic(self._builder, name, _FLOATS, x.value))

    def exp(self, x: Lanes) -> Lanes:
        """Exponential of x < 709, and zero below -200."""
        shifted = x * (1 / math.log(2)) + _ROUNDER
        power = shifted - _ROUNDER
        rest = x - power * _LN2_HIGH - power * _LN2_LOW
        biased = self._builder.add(
            self._builder.bitcast(shifted.value, _BITS), _bits(_EXPONENT_BIAS)
        )
        scale = self._from_bits(self._builder.shl(biased, _bits(_MANTISSA_BITS)))
        series = _polynomial(rest, [1 / math.factorial(order) for order in range(13)])
        return self.where(x < _EXP_FLOOR, 0, series * scale)

    def log(self, x: Lanes) -> Lanes:
        """Natural logarithm of a positive finite number, and NaN of any other."""
        builder = self._builder
        bits = builder.bitcast(x.value, _BITS)
        power = builder.ashr(builder.sub(bits, _bits(_SQRT_HALF_BITS)), _bits(_MANTISSA_BITS))
        mantissa = self._from_bits(builder.sub(bits, builder.shl(power, _bits(_MANTISSA_BITS))))
        exponent = self._from_bits(builder.add(power, _bits(_ROUNDER_BITS))) - _ROUNDER
        ratio = (mantissa - 1) / (mantissa + 1)
        series = ratio * _polynomial(ratio * ratio, [2 / (2 * k + 1) for k in range(10)])
        return self.where(x > 0, exponent * math.log(2) + series, math.nan) + 0 * x

    def log_add_exp(self, first: Lanes, second: Lanes) -> Lanes:
        """Give log(exp(first) + exp(second)), where at most one is -inf."""
        larger = self.where(first > second, first, second)
        smaller = self.where(first > second, second, first)
        return larger + self.log(1 + self.exp(smaller - larger))

    def sind(self, degrees: Lanes) -> Lanes:
        """Sine of an angle between -90° and 90°."""
        x = degrees * (math.pi / 180)
        return x * _polynomial(x * x, [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)])

    def largest(self, x: Lanes) -> Index:
        """Give the whole part of the largest lane."""
        name = f"llvm.vector.reduce.fmax.v{WIDTH}f64"
        largest = _call_intrinsic(self._builder, name, ir.DoubleType(), x.value)
        return Index(self._builder, self._builder.fptosi(largest, _INDEX))

    def fold(
        self,
        count: Index | int,
        body: Callable[[Index, list[Any]], Sequence[Any]],
        state: Sequence[Any],
    ) -> list[Lanes]:
        """Run `state = body(step, state)` for each step below `count`."""
        builder = self._builder
        slots = [cgutils.alloca_once(builder, _FLOATS) for _ in state]

        def store(values: Sequence[Any]) -> None:
            for slot, value in zip(slots, values, strict=True):
                builder.store(_floats(value), slot)

        def load() -> list[Lanes]:
            return [Lanes(builder, builder.load(slot)) for slot in slots]

        store(state)
        with cgutils.for_range(builder, _index(count)) as loop:
            store(body(Index(builder, loop.index), load()))
        return load()

    def each(self, count: Index, body: Callable[[Index], None], start: Index | int = 0) -> None:
        """Run `body(step)` for each step from `start` to below `count`."""
        with cgutils.for_range(self._builder, count.value, _index(start)) as loop:
            body(Index(self._builder, loop.index))

    def each_block(self, count: Index, body: Callable[[Index, Any], None]) -> None:
        """Run `body(start, mask)` over `count` items, `WIDTH` at a time."""
        builder = self._builder
        with cgutils.for_range_slice(builder, _INDEX(0), count.value, _INDEX(WIDTH)) as (start, _):
            remaining = _splat(builder, builder.sub(count.value, start))
            mask = builder.icmp_signed("<", _BITS(list(range(WIDTH))), remaining)
            body(Index(builder, start), mask)


_PROGRAMS: dict[str, tuple[Callable[..., None], tuple[Any, ...]]] = {}


def register(program: Callable[..., None], *settings: Any, source: str) -> str:
    """Give the key under which `run` compiles `program`. `source` hashes the code it calls."""
    key = f"{program.__name__}{settings!r}{source}"
    _PROGRAMS[key] = program, settings
    return key


@intrinsic(prefer_literal=True)
def run(typing_context: Any, key: Any, arguments: Any) -> Any:
    """Inline a registered program into the calling Numba function."""
    if not isinstance(key, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        program, settings = _PROGRAMS[key.literal_value]
        traced = [
            (Index if value.type == _INDEX else Memory)(builder, value)
            for value in jit.lower_arguments(context, builder, arguments, values[1])
        ]
        program(Tracer(builder), *settings, *traced)

    return types.void(key, arguments), generate


def compiled(program: Callable[..., None], *settings: Any, source: str) -> Callable[..., None]:
    """Make a program a function of arrays and integers, which compiles on its first call."""
    key = register(program, *settings, source=source)

    def run_program(*arguments: Any) -> None:
        run(key, arguments)

    return jit.compiled(run_program, key)
