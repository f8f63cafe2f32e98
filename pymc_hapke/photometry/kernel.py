"""The formulas, compiled: vector lanes run across directions."""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from pymc_hapke.photometry import formulas
from pymc_hapke.photometry.derivatives import TERM_COUNT, Derivatives
from pymc_hapke.photometry.law import ReflectanceLaw, undefined_as_nan
from pymc_hapke.support import lanes
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.jit import POINTER, callback, compiled, source_digest
from pymc_hapke.support.lanes import Index, Memory, Tracer

SOURCE = source_digest(formulas)


def _tabulate(xp: Tracer, directions: Memory, count: Index, table: Memory) -> None:
    def block(start: Index, mask: Any) -> None:
        incidence, emergence, azimuth = (
            (directions + count * row + start).read(mask) for row in range(3)
        )
        terms = formulas.angle_terms(xp, incidence, emergence, formulas.magnitude(xp, azimuth))
        for row, term in enumerate(terms):
            (table + count * row + start).write(term, mask)

    xp.each_block(count, block)


def _evaluate(
    xp: Tracer,
    derivatives: Derivatives,
    surfaces: Memory,
    surface_count: Index,
    table: Memory,
    count: Index,
    out: Memory,
) -> None:
    law = derivatives.law
    size = len(law.names)

    def surface(position: Index) -> None:
        values = [surfaces[position * size + column] for column in range(size)]
        values = undefined_as_nan(xp, law, values)

        def block(start: Index, mask: Any) -> None:
            rows = range(derivatives.table_rows)
            terms = [(table + count * row + start).read(mask) for row in rows]
            results = derivatives.evaluate(xp, values, terms)
            for row, result in enumerate(results):
                (out + (position * len(results) + row) * count + start).write(result, mask)

        xp.each_block(count, block)

    xp.each(surface_count, surface)


_TABULATE = lanes.register(_tabulate, source=SOURCE)


@compiled
def table_with_angles(
    incidence: np.ndarray, emergence: np.ndarray, azimuth: np.ndarray, strict: bool
) -> np.ndarray:
    """Give `angle_table`, then rows of incidence, emergence and azimuth in [-180°, 180°].

    A direction that is not above the horizon is refused if `strict`, and otherwise gives NaN.
    """
    count = incidence.shape[0]
    if emergence.shape[0] != count or azimuth.shape[0] != count:
        raise InputError("Incidence, emergence and azimuth must have the same length.")
    table = np.empty((TERM_COUNT + 3, count))
    angles = table[TERM_COUNT:]
    for k in range(count):
        if 0 <= incidence[k] < 90 and 0 <= emergence[k] < 90 and np.isfinite(azimuth[k]):
            angles[0, k], angles[1, k] = incidence[k], emergence[k]
            angles[2, k] = azimuth[k] if 0 <= azimuth[k] <= 180 else (azimuth[k] + 180) % 360 - 180
        elif strict:
            raise InputError("Incidence and emergence must lie in [0, 90) degrees.")
        else:
            angles[0, k] = angles[1, k] = angles[2, k] = np.nan
    lanes.run(_TABULATE, (angles, count, table))
    return table


def angle_table(incidence: np.ndarray, emergence: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Give the kernel's input: a row per term of `Angles`, a column per direction."""
    return table_with_angles(incidence, emergence, azimuth, True)[:TERM_COUNT]


@cache
def evaluator(law: ReflectanceLaw, slopes: int = 0, by_angles: bool = False) -> Any:
    """Compile `f(surfaces, table)` for C-contiguous arrays of shapes S + (P,) and (terms, N).

    It gives REFF, of shape S + (N,). With `slopes` the shape is S + (1 + P, N): REFF, then its
    derivative by each parameter. In general it gives the rows of `Derivatives` of order `slopes`,
    and `by_angles` needs a `table_with_angles`.
    """
    derivatives = Derivatives(law, int(slopes), by_angles)
    key = lanes.register(_evaluate, derivatives, source=SOURCE)
    size, rows, table_rows = len(law.names), derivatives.row_shape, derivatives.table_rows

    def evaluate(surfaces: np.ndarray, table: np.ndarray) -> np.ndarray:
        if surfaces.shape[-1] != size or table.shape[0] not in (table_rows, TERM_COUNT + 3):
            raise ValueError("The parameters or the angle table have the wrong shape.")
        out = np.empty(surfaces.shape[:-1] + rows + table.shape[1:])
        lanes.run(key, (surfaces, surfaces.size // size, table, table.shape[1], out))
        return out

    return compiled(evaluate, key)


@cache
def slopes_callback(law: ReflectanceLaw) -> Any:
    """Compile `f(surface, table, count, out)`: `evaluator(slopes=True)` as a C function."""
    key = lanes.register(_evaluate, Derivatives(law, order=1), source=SOURCE)

    def slopes(surface: Any, table: Any, count: int, out: Any) -> None:
        lanes.run(key, (surface, 1, table, count, out))

    return callback(slopes, types.void(POINTER, POINTER, types.int64, POINTER), key)
