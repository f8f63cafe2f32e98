"""Giving each role of a phase curve its column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pymc_hapke.data.curve import APPARITION, LABELS
from pymc_hapke.data.numerals import is_missing
from pymc_hapke.io import magnitude_headings as known
from pymc_hapke.io.curves.circumstances import CIRCUMSTANCES, circumstance
from pymc_hapke.io.headings import Heading, named, squashed
from pymc_hapke.io.tables.columns import chosen_columns, undecided, unrecognised
from pymc_hapke.io.tables.header import Table
from pymc_hapke.io.tables.options import Options
from pymc_hapke.io.vocabulary import DISTANCE_ROLES
from pymc_hapke.support.errors import InputError

TEXTS = (*LABELS, APPARITION)
ROLES = ("phase", "magnitude", "brightness", "sigma", *DISTANCE_ROLES, *TEXTS, *CIRCUMSTANCES)


@dataclass(frozen=True)
class CurveOptions(Options):
    """The options of `read_phase_curve`. See there.

    For a batch, `lenient` blanks an impossible number, and keeps the rows that have no value.
    """

    roles: ClassVar[tuple[str, ...]] = ROLES

    reduced: bool | None = None
    lenient: bool = False


class Series(NamedTuple):
    """A column of values, any column of their errors, and what the heading says of them."""

    values: int
    sigma: int | None
    band: str = ""
    reduced: bool | None = None


class Layout(NamedTuple):
    """The positions of the columns. `quantity` is None where only the numbers can tell it.

    Several series are different filters, or else rivals that must turn out to be equal.
    """

    roles: dict[str, int]
    series: list[Series]
    quantity: str | None


def _sigma_of(
    values: Heading, band: str, headings: Sequence[Heading], free: list[int], lone: bool
) -> int | None:
    bands = {position: known.error_band(headings[position]) for position in free}
    found = [p for p, own in bands.items() if own == band.lower()]
    if lone and not found:
        found = [p for p, own in bands.items() if own is not None and not (own and band)]
        found = found or [position for position in free if headings[position].role == "sigma"]
    # Of "PSFMagSigma" and "trailedSourceMagSigma", "PSFMag" has the first.
    found = [p for p in found if squashed(values.name) in squashed(headings[p].name)] or found
    if len(found) > 1:
        raise undecided({"sigma": found}, headings)
    return found[0] if found else None


def _values(headings: Sequence[Heading], free: list[int]) -> tuple[list[int], str]:
    """Give the columns that name the values most surely, and their quantity."""
    said = {p: found for p in free if (found := known.magnitudes(headings[p]))}
    surest = max((found.sureness for found in said.values()), default=0)
    integrated = [p for p in free if known.is_disk_integrated(headings[p])]
    plain = [p for p in free if headings[p].role == "reflectance" and p not in said]
    if surest <= known.Sureness.LETTER and (integrated or plain):
        return integrated or plain, "brightness"
    if not said:
        raise unrecognised("magnitude", headings, " For disk-integrated I/F, say brightness=NAME.")
    return [position for position, found in said.items() if found.sureness == surest], "magnitude"


def _by_position(table: Table, options: CurveOptions, roles: dict[str, int]) -> None:
    """Take bare columns for phase, value and sigma, in that order."""
    if roles.keys() & {"phase", "magnitude", "brightness"}:
        return
    if len(table.headings) - len(roles) not in (2, 3):
        raise InputError(
            f"it has {len(table.headings)} columns and no header; name them by position with "
            "columns= (--column phase=1 --column magnitude=2)."
        )
    free = (p for p in range(len(table.headings)) if p not in roles.values())
    wanted = (role for role in ("phase", "values", "sigma") if role not in options.columns)
    roles |= dict(zip(wanted, free, strict=False))


def _can_serve(role: str, position: int, table: Table, roles: dict[str, int]) -> bool:
    column = table.headings[position]
    if role in CIRCUMSTANCES:
        cells = np.array(table.first_cells(position), object)
        return bool(np.isfinite(circumstance(role, cells, column)).any())
    # "r" is a filter too. It is the Sun's distance beside the observer's, or in a unit of length.
    if role == "sun_distance" and squashed(column.name) == "r":
        return "observer_distance" in roles or column.unit in ("au", "km")
    return True


def _by_name(table: Table, options: CurveOptions, roles: dict[str, int]) -> None:
    def doubt(position: int) -> tuple[bool, bool]:
        return all(map(is_missing, table.first_cells(position))), headings[position].name == "R"

    headings = table.headings
    for role in ("phase", *TEXTS, *DISTANCE_ROLES[::-1], *CIRCUMSTANCES):
        found = sorted((p for p in named(role, headings) if p not in roles.values()), key=doubt)
        serving = (position for position in found if _can_serve(role, position, table, roles))
        if role not in {*roles, *options.columns} and (best := next(serving, None)) is not None:
            roles[role] = best
    if "phase" not in roles:
        raise unrecognised("phase", headings)


def layout_of(table: Table, options: CurveOptions) -> Layout:
    """Find the columns that the user did not name."""
    headings = table.headings
    roles = chosen_columns(headings, options)
    if {"magnitude", "brightness"} <= roles.keys():
        raise InputError("the values were named twice; check columns= (--column).")
    if not table.header:
        _by_position(table, options, roles)
    _by_name(table, options, roles)
    free = [position for position in range(len(headings)) if position not in roles.values()]
    quantity: str | None
    if given := next((role for role in ("magnitude", "brightness", "values") if role in roles), ""):
        positions, quantity = [roles.pop(given)], None if given == "values" else given
    else:
        positions, quantity = _values(headings, free)
    sigma, series = roles.pop("sigma", None), []
    said = {position: known.magnitudes(headings[position]) for position in positions}
    lone = len({found.band if found else "" for found in said.values()}) == 1
    for position, found in said.items():
        band, reduced = found[1:] if found and quantity == "magnitude" else ("", None)
        if "sigma" not in options.columns and table.header:
            others = [p for p in free if p not in said]
            sigma = _sigma_of(headings[position], band, headings, others, lone)
        series.append(Series(position, sigma, band, reduced))
    return Layout(roles, series, quantity)
