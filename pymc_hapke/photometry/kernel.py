"""The formulas, compiled: vector lanes run across directions."""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from pymc_hapke.photometry import formulas
from pymc_hapke.photometry.formulas import Angles
from pymc_hapke.photometry.law import ReflectanceLaw, undefined_as_nan, value_and_slopes
from pymc_hapke.support import lanes
from pymc_hapke.support.jit import POINTER, callback, compiled, source_digest
from pymc_hapke.support.lanes import Index, Memory, Tracer

TERM_COUNT = len(Angles._fields)
SOURCE = source_digest(formulas)


def _tabulate(xp: Tracer, directions: Memory, count: Index, table: Memory) -> None:
    def block(start: Index, mask: Any) -> None:
        angles = [(directions + count * row + start).read(mask) for row in range(3)]
        for row, term in enumerate(formulas.angle_terms(xp, *angles)):
            (table + count * row + start).write(term, mask)

    xp.each_block(count, block)


def _evaluate(
    xp: Tracer,
    law: ReflectanceLaw,
    slopes: bool,
    surfaces: Memory,
    surface_count: Index,
    table: Memory,
    count: Index,
    out: Memory,
) -> None:
    size = len(law.names)

    def surface(position: Index) -> None:
        values = [surfaces[position * size + column] for column in range(size)]
        values = undefined_as_nan(xp, law, values)

        def block(start: Index, mask: Any) -> None:
            angles = Angles(
                *((table + count * row + start).read(mask) for row in range(TERM_COUNT))
            )
            if slopes:
                results = value_and_slopes(xp, law, values, angles)
            else:
                results = [law.reflectance_factor(xp, values, angles)]
            for row, result in enumerate(results):
                (out + (position * len(results) + row) * count + start).write(result, mask)

        xp.each_block(count, block)

    xp.each(surface_count, surface)


_TABULATE = lanes.register(_tabulate, source=SOURCE)


@compiled
def angle_table(incidence: np.ndarray, emergence: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Give the kernel's input: a row per term of `Angles`, a column per direction."""
    count = incidence.shape[0]
    if emergence.shape[0] != count or azimuth.shape[0] != count:
        raise ValueError("Incidence, emergence and azimuth must have the same length.")
    directions = np.empty((3, count))
    for k in range(count):
        if not (0 <= incidence[k] < 90 and 0 <= emergence[k] < 90 and np.isfinite(azimuth[k])):
            raise ValueError("Incidence and emergence must lie in [0, 90) degrees.")
        directions[0, k], directions[1, k] = incidence[k], emergence[k]
        folded = 0 <= azimuth[k] <= 180
        directions[2, k] = azimuth[k] if folded else abs((azimuth[k] + 180) % 360 - 180)
    table = np.empty((TERM_COUNT, count))
    lanes.run(_TABULATE, (directions, count, table))
    return table


@cache
def evaluator(law: ReflectanceLaw, slopes: bool = False) -> Any:
    """Compile `f(surfaces, table)` for C-contiguous arrays of shapes S + (P,) and (terms, N).

    It gives REFF, of shape S + (N,). With `slopes` the shape is S + (1 + P, N): REFF, then its
    derivative by each parameter.
    """
    key = lanes.register(_evaluate, law, slopes, source=SOURCE)
    size = len(law.names)
    rows = (1 + size,) if slopes else ()

    def evaluate(surfaces: np.ndarray, table: np.ndarray) -> np.ndarray:
        if surfaces.shape[-1] != size or table.shape[0] != TERM_COUNT:
            raise ValueError("The parameters or the angle table have the wrong shape.")
        out = np.empty(surfaces.shape[:-1] + rows + table.shape[1:])
        lanes.run(key, (surfaces, surfaces.size // size, table, table.shape[1], out))
        return out

    return compiled(evaluate, key)


@cache
def slopes_callback(law: ReflectanceLaw) -> Any:
    """Compile `f(surface, table, count, out)`: `evaluator(slopes=True)` as a C function."""
    key = lanes.register(_evaluate, law, True, source=SOURCE)

    def slopes(surface: Any, table: Any, count: int, out: Any) -> None:
        lanes.run(key, (surface, 1, table, count, out))

    return callback(slopes, types.void(POINTER, POINTER, types.int64, POINTER), key)
