"""The formulas, compiled for images: straight from backplanes, and a surface for every pixel."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from pymc_hapke.photometry import formulas
from pymc_hapke.photometry.derivatives import TERM_COUNT
from pymc_hapke.photometry.formulas import Angles
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.units import per_reff
from pymc_hapke.support import lanes
from pymc_hapke.support.jit import compiled, source_digest
from pymc_hapke.support.lanes import Index, Lanes, Memory, Tracer
from pymc_hapke.support.parallel import parallel_map

_CHUNK = 200  # Pixels at a time: all of their terms stay in the first cache.
_PART = 2**15  # Pixels that a thread takes at a time.
_TINY = 1e-150  # Avoids 0 / 0 at nadir, and its square is not subnormal.
_HALVINGS, _SERIES_TERMS = 3, 10  # They leave at most 11.25°, and an error near rounding.


def _azimuth(xp: Tracer, incidence: Lanes, emergence: Lanes, phase: Lanes) -> Lanes:
    """Do `geometry.azimuth_from_phase`."""
    sines = (xp.sind(0.5 * x) for x in (incidence - emergence, phase, incidence + emergence))
    least, seen, most = (sine * sine for sine in sines)
    rise, run = (xp.where(x > 0, x, 0) for x in (seen - least, most - seen))
    # Adding the radius to the run halves the angle, until the arc tangent's series is short.
    adjacent = xp.sqrt(run) + xp.sqrt(rise + run) + _TINY
    for _ in range(_HALVINGS - 1):
        adjacent = adjacent + xp.sqrt(adjacent * adjacent + rise)
    tangent = xp.sqrt(rise) / adjacent
    series: Any = 0.0
    for term in reversed(range(_SERIES_TERMS)):
        series = 1 / (2 * term + 1) - tangent * tangent * series
    azimuth = tangent * series * (2 ** (_HALVINGS + 1) * 180 / math.pi)
    return xp.where(azimuth > 180, 180, azimuth)


def _each_block(
    xp: Tracer, count: Index, source: Memory, rows: int, out: Memory, formula: Any
) -> None:
    """Apply a formula to some rows of `_CHUNK` numbers, and write the rows that it gives."""

    def block(start: Index, mask: Any) -> None:
        read = [(source + row * _CHUNK + start).read(mask) for row in range(rows)]
        for row, result in enumerate(formula(read, start, mask)):
            (out + row * _CHUNK + start).write(result, mask)

    xp.each_block(count, block)


def _tabulate(xp: Tracer, directions: Memory, count: Index, unit: Memory, table: Memory) -> None:
    """Fill a table with the terms of `Angles`, then with the unit's multiple of REFF."""

    def terms(direction: list[Lanes], *_: Any) -> list[Lanes]:
        angles, is_higher = formulas.angle_terms(xp, *direction), direction[0] < direction[1]
        mu0 = xp.where(is_higher, angles.cos_small, angles.cos_large)
        mu = xp.where(is_higher, angles.cos_large, angles.cos_small)
        return [*angles, unit[0] + unit[1] * mu0 + unit[2] * mu]

    # Short loops let the processor work on several blocks at once; one long one does not.
    _each_block(xp, count, directions, 3, directions + 2 * _CHUNK, lambda x, *_: [_azimuth(xp, *x)])
    _each_block(xp, count, directions, 3, table, terms)


def _evaluate(
    xp: Tracer,
    law: ReflectanceLaw,
    shared: bool,
    surfaces: Memory,
    table: Memory,
    count: Index,
    out: Memory,
) -> None:
    """Give the wanted value, which follows the parameters, over the model's."""
    starts = [column * _CHUNK for column in range(len(law.names) + 1)]
    common = [surfaces[row] for row in starts] if shared else None

    def factor(terms: list[Lanes], start: Index, mask: Any) -> list[Lanes]:
        *values, wanted = common or [(surfaces + row + start).read(mask) for row in starts]
        model = law.reflectance_factor(xp, values, Angles(*terms[:-1])) * terms[-1]
        return [xp.where(model > 0, wanted / model, math.nan)]

    _each_block(xp, count, table, TERM_COUNT + 1, out, factor)


_SOURCE = f"pixels{source_digest(formulas)}"
_TABULATE = lanes.register(_tabulate, source=_SOURCE)


@compiled
def _choose(cells: np.ndarray, wanted: np.ndarray, pixels: np.ndarray) -> int:
    """List the pixels that have a surface, and give their number."""
    others = 0
    for k in range(len(cells)):
        others |= cells[k]
    if others == 0 and wanted[0, 0] > 0:  # All of them, which `_take` and `_put` copy whole.
        for k in range(len(cells)):
            pixels[k] = k
        return len(cells)
    count = 0
    for k in range(len(cells)):
        pixels[count] = k
        count += cells[k] >= 0 and wanted[cells[k], 0] > 0
    return count


@compiled
def _take(source: np.ndarray, pixels: np.ndarray, target: np.ndarray) -> None:
    if len(pixels) == len(source):
        for k in range(len(source)):
            target[k] = source[k]
    else:
        for k in range(len(pixels)):
            target[k] = source[pixels[k]]


@compiled
def _put(source: np.ndarray, pixels: np.ndarray, target: np.ndarray) -> None:
    if len(pixels) == len(target):
        for k in range(len(target)):
            target[k] = source[k]
    else:
        target[:] = np.nan
        for k in range(len(pixels)):
            target[pixels[k]] = source[k]


@cache
def _corrector(law: ReflectanceLaw, shared: bool) -> Any:
    key = lanes.register(_evaluate, law, shared, source=_SOURCE)
    size = len(law.names)

    def correct_pixels(
        surfaces: np.ndarray,
        wanted: np.ndarray,
        cells: np.ndarray,
        angles: tuple[np.ndarray, np.ndarray, np.ndarray],
        unit: np.ndarray,
        end: int,
        stop: int,
        out: np.ndarray,
    ) -> None:
        directions, table = np.empty((3, _CHUNK)), np.empty((TERM_COUNT + 1, _CHUNK))
        values, pixels = np.empty((size + 1, _CHUNK)), np.empty(_CHUNK, np.int64)
        first, other, squares = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK)
        draws = surfaces.shape[1]
        while end < stop:
            start, end = end, min(end + _CHUNK, stop)
            count = _choose(cells[start:end], wanted, pixels)
            for row in range(3):
                _take(angles[row][start:end], pixels[:count], directions[row])
            lanes.run(_TABULATE, (directions, count, unit, table))
            for draw in range(draws):
                for k in range(min(count, 1) if shared else count):
                    cell = cells[start + pixels[k]]
                    for column in range(size):
                        values[column, k] = surfaces[cell, draw, column]
                    values[size, k] = wanted[cell, draw]
                lanes.run(key, (values, table, count, other if draw else first))
                for k in range(count if draw else 0):
                    squares[k] = (squares[k] if draw > 1 else 0) + (other[k] - first[k]) ** 2
            for k in range(count if draws > 1 else 0):
                squares[k] = math.sqrt(squares[k] / (draws - 1)) / first[k]
            for row in range(len(out)):
                _put(squares if row else first, pixels[:count], out[row, start:end])

    return compiled(correct_pixels, key)


def _unit_terms(unit: str) -> np.ndarray:
    """Give a unit as a + b cos(incidence) + c cos(emergence) times REFF, as each one is."""
    corners = np.array([per_reff(unit, *zenith) for zenith in ((90, 90), (0, 90), (90, 0))])
    corners[np.abs(corners) < 1e-15] = 0
    return np.append(corners[0], corners[1:] - corners[0])


def pixel_factors(
    law: ReflectanceLaw,
    surfaces: np.ndarray,
    wanted: np.ndarray,
    cells: np.ndarray,
    angles: Sequence[np.ndarray],
    unit: str = "REFF",
    cores: int | None = 1,
    dtype: type = float,
) -> np.ndarray:
    """Give for each pixel a wanted value over the model's, in a unit.

    Parameters
    ----------
    surfaces, wanted
        Of shapes (cell, draw, parameter) and (cell, draw). The parameters are not checked, as
        published maps go somewhat beyond the bounds of a prior.
    cells
        Each pixel's. Where it is -1, or nothing positive is wanted there, the result is NaN.
    angles
        Incidence, emergence and phase, which must be sound where there is a cell.

    Returns
    -------
    numpy.ndarray
        A row with the first draw's factor, then if there are more their relative rms about it.
    """
    if surfaces.shape != (*wanted.shape, len(law.names)) or not wanted.shape[1]:
        raise ValueError("The parameters do not match the law, or have no draw.")
    if cells.min(initial=-1) != -1 or cells.max(initial=-1) >= len(surfaces):
        raise ValueError("The parameters do not match the cells.")
    if [angle.shape for angle in angles] != 3 * [cells.shape]:
        raise ValueError("The angles do not match the cells.")
    precision = np.result_type(*angles, np.float32)
    three = tuple(np.require(x, precision, ["C", "W"]) for x in angles)
    tables = [np.require(x, float, ["C", "W"]) for x in (surfaces, wanted)]
    cells, terms = np.require(cells, np.int32, ["C", "W"]), _unit_terms(unit)
    out: np.ndarray = np.empty((min(wanted.shape[1], 2), len(cells)), dtype)
    correct = _corrector(law, len(surfaces) == 1)

    def of_part(start: int) -> None:
        correct(*tables, cells, three, terms, start, min(start + _PART, len(cells)), out)

    parallel_map(of_part, range(0, len(cells), _PART), cores=cores)
    return out


def pixel_reflectance(
    law: ReflectanceLaw, surfaces: np.ndarray, cells: np.ndarray, angles: Sequence[np.ndarray]
) -> np.ndarray:
    """Give each pixel's REFF, or NaN unless it is positive, for surfaces on (cell, parameter)."""
    known = np.isfinite(surfaces).all(axis=1, keepdims=True)
    return 1 / pixel_factors(law, surfaces[:, None], known, cells, angles)[0]
