"""A function of one variable as a table of polynomials, for NumPy and for vector lanes.

A table has a row for each piece: its start, then the coefficients of the powers of the distance
from that start. The first and the last piece go on for ever.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.polynomial.chebyshev import chebpts1, chebpts2
from numpy.polynomial.polynomial import polyvander

from pymc_hapke.support.lanes import WIDTH, Lanes, Memory, Tracer

TERMS = 8  # More would need fewer pieces, but a look-up reads each term lane by lane.
_NODES = (chebpts1(TERMS) + 1) / 2
_CHECKS = (chebpts2(TERMS + 1) + 1) / 2  # Between the nodes and at both ends, where errors peak.
_NARROWEST = 1e-9  # Halving ends here, since no polynomial follows a jump.
_STEEPEST = 10.0  # Of a piece's range over its least value, which rounding would else swamp.

Function = Callable[[np.ndarray], np.ndarray]


def _horner(coefficients: Any, distance: Any) -> Any:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * distance + coefficient
    return total


def _pieces_of(table: np.ndarray, points: np.ndarray) -> np.ndarray:
    return table[1:, 0].searchsorted(points, side="right")


def evaluate(table: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Give a table's values."""
    start, *coefficients = np.moveaxis(table[_pieces_of(table, points)], -1, 0)
    return _horner(coefficients, points - start)


def _interpolate(function: Function, starts: np.ndarray, widths: np.ndarray) -> np.ndarray:
    starts, widths = starts[:, None], widths[:, None]
    values = function(starts + widths * _NODES)
    first = values[:, :1]  # Taking it out keeps a constant exactly constant.
    rises = np.linalg.solve(polyvander(_NODES, TERMS - 1), (values - first).T).T
    coefficients = rises * (widths > _NARROWEST) / widths ** np.arange(TERMS)
    coefficients[:, :1] += first
    return np.hstack([starts, coefficients])


def tabulate(
    function: Function, edges: np.ndarray, probes: np.ndarray, tolerance: Function, most: int
) -> np.ndarray | None:
    """Halve pieces until each is within `tolerance(value)`, or give None if that takes too many.

    Kinks and jumps end up inside pieces of negligible width. `probes` are further points to check,
    which find narrow features. No piece spans values of very different sizes.
    """
    probed = function(probes)
    kept: list[np.ndarray] = []
    starts, widths = edges[:-1], np.diff(edges)
    while len(starts) + sum(map(len, kept)) <= most:
        pieces = _interpolate(function, starts, widths)
        distances = widths[:, None] * _CHECKS
        values = function(starts[:, None] + distances)
        errors = np.abs(_horner(pieces.T[1:, :, None], distances) - values)
        failed = (errors > tolerance(values)).any(axis=1)
        failed |= np.ptp(values, axis=1) > _STEEPEST * (1 + np.abs(values).min(axis=1))
        owners = _pieces_of(pieces, probes)
        missed = np.abs(evaluate(pieces, probes) - probed) > tolerance(probed)
        failed[owners[missed]] = True
        failed &= widths > _NARROWEST
        kept.append(pieces[~failed])
        if not failed.any():
            table = np.vstack(kept)
            return table[table[:, 0].argsort()]
        probes, probed = probes[failed[owners]], probed[failed[owners]]
        starts = np.column_stack([starts, starts + widths / 2])[failed].ravel()
        widths = widths[failed].repeat(2) / 2
    return None


def program_data(table: np.ndarray) -> np.ndarray:
    """Give the numbers that `look_up` reads."""
    halvings = math.ceil(math.log2(len(table)))
    padded = np.full((2**halvings, 1 + TERMS), math.inf)
    padded[: len(table)] = table
    return np.concatenate([[halvings, padded.size / 2], padded.ravel()])


def _gather(memory: Memory, offsets: Lanes) -> Lanes:
    """Read each lane from its own offset."""
    builder, integer = memory.builder, ir.IntType(32)
    whole = builder.fptosi(offsets.value, ir.VectorType(integer, WIDTH))
    gathered = offsets.value
    for lane in map(integer, range(WIDTH)):
        address = builder.gep(memory.value, [builder.extract_element(whole, lane)])
        gathered = builder.insert_element(gathered, builder.load(address), lane)
    return Lanes(builder, gathered)


def look_up(xp: Tracer, data: Memory, points: Lanes) -> Lanes:
    """Do `evaluate` in a program, by bisection."""
    table = data + 2

    def halve(_: Any, state: list[Any]) -> list[Any]:
        row, step = state
        return [xp.where(_gather(table, row + step) < points, row + step, row), step * 0.5]

    row, _ = xp.fold(data.index(0), halve, [0.0, data[1]])
    start, *coefficients = (_gather(table + column, row) for column in range(1 + TERMS))
    return _horner(coefficients, points - start)
