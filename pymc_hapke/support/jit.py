"""Numba compilation with a disk cache that cannot go stale, and calls by address."""

import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from pymc_hapke.support.jit_cache import digest, disk_cache

# Not "nnan" or "ninf": the samplers reject a point by its NaN or -inf density.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
POINTER = types.CPointer(types.float64)


@cache
def _folder_digest(folder: Path) -> str:
    return digest("".join(path.read_text("utf-8") for path in sorted(folder.glob("*.py"))))


def source_digest(*members: Any) -> str:
    """Hash the source of the folders that define `members`, and of this one."""
    folders = {Path(inspect.getfile(member)).parent for member in (*members, digest)}
    return digest("".join(sorted(map(_folder_digest, folders))))


def _versioned(function: Callable[..., Any], key: str) -> Callable[..., Any]:
    # Numba names a cache file after the function and checks only the function's own source file.
    # A name that carries the hash also follows its callees.
    function.__qualname__ = f"{function.__name__}_{digest(key + source_digest(function))}"
    return function


def compiled(function: Callable[..., Any], key: str = "", *, inner: bool = False) -> Any:
    """Compile on first call, without the GIL. `key` tells closures of one function apart."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
    wrappers = {"no_cfunc_wrapper": True, "no_cpython_wrapper": inner}
    dispatcher = numba.njit(**options, **wrappers)(_versioned(function, key))
    dispatcher._cache = disk_cache(function)
    return dispatcher


def subroutine(function: Callable[..., Any]) -> Any:
    """Do `compiled` for a function that only compiled code calls, which takes less compiling."""
    return compiled(function, inner=True)


def callback(function: Callable[..., Any], signature: Any, key: str) -> Any:
    """Compile a C function, which compiled code can reach through `call` and its `.address`."""
    types_in_and_out = signature.args, signature.return_type
    c_function = CFunc(_versioned(function, key), types_in_and_out, {}, {"error_model": "numpy"})
    c_function._cache = disk_cache(function)
    c_function.compile()
    return c_function


def lower_arguments(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Turn a tuple of contiguous float arrays, pointers and integers into C arguments."""
    lowered = []
    for position, kind in enumerate(kinds):
        value = builder.extract_value(values, position)
        if isinstance(kind, types.Array):
            if kind.layout != "C" or kind.dtype != types.float64:
                raise TypeError(f"Expected a C-contiguous float64 array, not {kind}.")
            value = context.make_array(kind)(context, builder, value).data
        elif isinstance(kind, types.Integer):
            value = context.cast(builder, value, kind, types.int64)
        lowered.append(value)
    return lowered


@intrinsic
def pointer_to(typing_context: Any, address: Any) -> Any:
    """Turn an address into a pointer to floats. Code that holds an address cannot be cached."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(POINTER))

    return POINTER(types.int64), generate


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address`. Its caller compiles once and serves every model."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lowered = lower_arguments(context, builder, arguments, values[1])
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in lowered])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), lowered)

    return types.void(types.int64, arguments), generate
