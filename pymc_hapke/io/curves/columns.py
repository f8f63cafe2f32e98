"""Giving each role of a phase curve its column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from pymc_hapke.io import magnitude_headings as known
from pymc_hapke.io.headings import Heading, named, squashed
from pymc_hapke.io.tables.columns import column_for, listing
from pymc_hapke.io.tables.header import Table
from pymc_hapke.io.tables.options import Options
from pymc_hapke.support.errors import InputError

DISTANCES = ("sun_distance", "observer_distance")
ROLES = ("phase", "magnitude", "brightness", "sigma", *DISTANCES, "object", "filter")


@dataclass(frozen=True)
class CurveOptions(Options):
    """The options of `read_phase_curve`. See there."""

    roles: ClassVar[tuple[str, ...]] = ROLES

    reduced: bool | None = None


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


def _sigma_of(band: str, headings: Sequence[Heading], free: list[int], lone: bool) -> int | None:
    bands = {position: known.error_band(headings[position]) for position in free}
    found = [p for p, own in bands.items() if own == band.lower()]
    if lone and not found:
        found = [p for p, own in bands.items() if own is not None and not (own and band)]
        found = found or [position for position in free if headings[position].role == "sigma"]
    if len(found) > 1:
        raise InputError(
            f"sigma could be {listing([headings[position] for position in found])}; choose with "
            "columns= (--column sigma=NAME)."
        )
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
        raise InputError(
            f"none of {listing(headings)} was recognised as the magnitude; name it with columns= "
            "(--column magnitude=NAME, or brightness=NAME for disk-integrated I/F)."
        )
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


def _by_name(headings: Sequence[Heading], options: CurveOptions, roles: dict[str, int]) -> None:
    for role in ("phase", "object", "filter", *DISTANCES[::-1]):
        found = [p for p in named(role, headings) if p not in roles.values()]
        if role == "sun_distance":
            # "r" is a filter too. It is the Sun's distance beside the observer's, or in au.
            doubtful = [p for p in found if squashed(headings[p].name) == "r"]
            is_paired = "observer_distance" in roles
            found = [p for p in found if p not in doubtful or is_paired or headings[p].unit == "au"]
            found.sort(key=lambda position: headings[position].name == "R")
        if found and role not in options.columns:
            roles.setdefault(role, found[0])
    if "phase" not in roles:
        raise InputError(
            f"none of {listing(headings)} was recognised as the phase angle; name it with "
            "columns= (--column phase=NAME)."
        )


def layout_of(table: Table, options: CurveOptions) -> Layout:
    """Find the columns that the user did not name."""
    headings = table.headings
    roles = {r: column_for(r, c, headings) for r, c in options.columns.items() if c is not None}
    if len(set(roles.values())) < len(roles) or {"magnitude", "brightness"} <= roles.keys():
        raise InputError("one column, or the values, were named twice; check columns= (--column).")
    if not table.header:
        _by_position(table, options, roles)
    _by_name(headings, options, roles)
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
            sigma = _sigma_of(band, headings, [p for p in free if p not in said], lone)
        series.append(Series(position, sigma, band, reduced))
    return Layout(roles, series, quantity)
