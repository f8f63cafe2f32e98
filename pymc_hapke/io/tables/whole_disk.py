"""Telling a table of whole-disk magnitudes from one of reflectances."""

from collections.abc import Collection

import numpy as np

from pymc_hapke.data.numerals import any_number
from pymc_hapke.io import magnitude_headings as known
from pymc_hapke.io.headings import named
from pymc_hapke.io.tables.columns import find_column
from pymc_hapke.io.tables.header import Table
from pymc_hapke.io.tables.options import Options
from pymc_hapke.io.vocabulary import BRIGHTEST_TYPICAL_REFF
from pymc_hapke.support.errors import InputError

_BACKSCATTER = 45.0  # Degrees of phase. Over them a surface grows darker, whatever it does later.
_STEEPEST = 0.2  # In magnitudes a degree.


def _sampled(table: Table, position: int) -> np.ndarray:
    return np.array([any_number(cell) for cell in table.first_cells(position)])


def rises_as_magnitudes(phase: np.ndarray, values: np.ndarray) -> bool:
    """Tell values that grow with phase near opposition, as no reflectance does."""
    present = np.isfinite(phase + values)
    phase, values = np.abs(phase[present]), values[present]
    if (near := phase < _BACKSCATTER).sum() >= 3:
        phase, values = phase[near], values[near]
    if len(phase) < 3 or not np.ptp(phase) or not np.ptp(values):
        return False
    return 0 < np.polyfit(phase, values, 1)[0] < _STEEPEST


def _values_are_magnitudes(table: Table, phase: int, position: int) -> bool:
    angles, values = _sampled(table, phase), _sampled(table, position)
    is_near = (np.abs(angles) < _BACKSCATTER).mean() > 0.5 if angles.size else False
    if not is_near or not rises_as_magnitudes(angles, values):
        return False
    return bool(BRIGHTEST_TYPICAL_REFF < abs(np.nanmedian(values)) < 40)


def _is_resolved(table: Table, chosen: Collection[str]) -> bool:
    """Tell a table with the angles of a surface. A lone "i" may be a filter's magnitude."""
    roles = {column.role for column in table.headings if column.name.lower() != "i"}
    return bool({"incidence", "emergence"} & {*roles, *chosen})


def _is_magnitudes(table: Table, position: int, phase: int | None) -> bool:
    """Judge a column by its name or, where that leaves doubt, by its numbers."""
    column = table.headings[position]
    said = known.magnitudes(column)
    if said and said.sureness > known.Sureness.LETTER:
        return "mag" in f"{column.name} {column.unit}".lower() or phase is not None
    is_reflectance = column.role == "reflectance" and not said
    return (
        phase is not None and not is_reflectance and _values_are_magnitudes(table, phase, position)
    )


def holds_phase_curve(table: Table, options: Options) -> bool:
    """Tell a table that says that it is a phase curve, or whose numbers show it."""
    headings = table.headings
    chosen = {r: find_column(c, headings) for r, c in options.columns.items() if c is not None}
    if "magnitude" in chosen:
        return True
    if not table.header and not chosen:
        return len(headings) <= 3 and _values_are_magnitudes(table, 0, 1)
    phase = chosen.get("phase", next(iter(named("phase", headings)), None))
    phase = None if _is_resolved(table, chosen) else phase
    if (taken := chosen.get("reflectance")) is not None:
        return _is_magnitudes(table, taken, phase)
    if phase is None:
        return False
    if any(map(known.is_disk_integrated, headings)):
        return True
    if any(column.role == "reflectance" and not known.magnitudes(column) for column in headings):
        return False
    lettered = [p for p, column in enumerate(headings) if p != phase and known.magnitudes(column)]
    # Without a reflectance or an angle of the surface, a filter's letter can mean nothing else.
    is_plain = not options.constants and any(headings[p].role is None for p in lettered)
    return is_plain or any(_is_magnitudes(table, position, phase) for position in lettered)


def refuse_phase_curve(table: Table, options: Options) -> None:
    """Keep magnitudes from being read as reflectances."""
    if not options.angles_only and holds_phase_curve(table, options):
        raise InputError(
            "it holds a whole-disk phase curve, not the reflectances of a surface; use "
            "ph.read_phase_curve and ph.fit_phase_curve (pymc-hapke phase-curve FILE)."
        )
