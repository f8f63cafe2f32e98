"""Giving each role its column."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from pymc_hapke.io import vocabulary as known
from pymc_hapke.io.headings import BRACKETS, Form, Heading, Rank
from pymc_hapke.io.tables.options import Options
from pymc_hapke.io.vocabulary import ANGLE_ROLES, LABEL_ROLES
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.text import listed

_AZIMUTHS = ("azimuth", "source_azimuth", "view_azimuth")
CORRECTED_NAMES = {"sigma", "factor", "factor_sd"}
_CORRECTED_TABLES = (
    CORRECTED_NAMES,
    {"corrected", "measured_incidence", "measured_emergence", "measured_azimuth"},
)

Candidates = dict[str, list[int]]


class Taken(NamedTuple):
    """The column that a role was taken from, and how: its unit, and what was done to it."""

    role: str
    name: str
    how: str

    def __str__(self) -> str:
        return f"{self.role} from {self.name!r}{f' ({self.how})' if self.how else ''}"


def listing(headings: Sequence[Heading]) -> str:
    """Name the first few columns."""
    return listed((repr(column.name[:40]) for column in headings), most=10)


def find_column(wanted: str | int, headings: Sequence[Heading]) -> int | None:
    """Give the position of the one column with this name or number."""
    written = [column.name for column in headings]
    names = [name.lower() for name in written]
    bare = [BRACKETS.sub("", name).strip() for name in names]
    text = str(wanted)
    for spelled, name in ((written, text), (names, text.lower()), (bare, text.lower())):
        if isinstance(wanted, str) and spelled.count(name) == 1:
            return spelled.index(name)
    return int(text) - 1 if text.isdecimal() and 1 <= int(text) <= len(names) else None


def column_for(purpose: str, wanted: str | int, headings: Sequence[Heading]) -> int:
    """Give the position of a column that the user asked for."""
    if (position := find_column(wanted, headings)) is None:
        raise InputError(
            f"no single column is called {wanted!r}, as asked for {purpose}; give one of "
            f"{listing(headings)}, or a position from 1 to {len(headings)}."
        )
    return position


def _reserved(chosen: dict[str, int]) -> list[int]:
    """Give the columns that can have no second role. A run is often known by its incidence."""
    return [position for role, position in chosen.items() if role != "group"]


def chosen_columns(headings: Sequence[Heading], options: Options) -> dict[str, int]:
    """Give the position of each column that the user named."""
    chosen = {r: column_for(r, c, headings) for r, c in options.columns.items() if c is not None}
    if len(set(own := _reserved(chosen))) < len(own):
        raise InputError("one column was named for two things; check columns= (--column).")
    return chosen


def unrecognised(role: str, headings: Sequence[Heading], hint: str = "") -> InputError:
    """Say that a role which is needed has no column."""
    return InputError(
        f"none of {listing(headings)} was recognised as the {role}; name it with columns= "
        f"(--column {role}=NAME).{hint or near_misses(headings).get(role, '')}"
    )


def undecided(rivals: Candidates, headings: Sequence[Heading]) -> InputError:
    """Say that several columns have an equal claim to some roles."""
    doubts = [f"{r} could be {listing([headings[p] for p in ps])}" for r, ps in rivals.items()]
    flags = " ".join(f"--column {role}=NAME" for role in rivals)
    return InputError(f"{'; '.join(doubts)}; choose with columns= ({flags}).")


def filter_columns(headings: Sequence[Heading], options: Options) -> dict[int, int]:
    """Give the column of each condition that tests one, by the condition's place in the filter."""
    found = {}
    for place, condition in enumerate(options.where.conditions):
        is_converted = not condition.quoted and condition.name.lower() in ("reflectance", "sigma")
        if condition.is_on_angle or (
            is_converted and find_column(condition.name, headings) is None
        ):
            continue
        name = condition.name
        if find_column(name, headings) is None:  # A role stands for the column that has it.
            named = (column.name for column in headings if column.role == name and not column.band)
            name = str(options.columns.get(name) or next(named, name))
        found[place] = column_for("the filter", name, headings)
    return found


def refuse_corrected(names: Collection[str], options: Options) -> None:
    """Refuse what `correct` wrote: its values no longer belong to the angles beside them."""
    present = {name.lower() for name in names}
    if not options.angles_only and any(marks <= present for marks in _CORRECTED_TABLES):
        raise InputError(
            "it holds values that were corrected to a reference geometry already, not "
            "measurements; use the file that they were made from."
        )


def near_misses(headings: Sequence[Heading]) -> dict[str, str]:
    """Say for each role which columns resemble it, but have a word that we do not know."""
    found: dict[str, list[Heading]] = {}
    for column in headings:
        if column.resembles and not column.role:
            role = "azimuth" if column.resembles in _AZIMUTHS else column.resembles
            found.setdefault(role, []).append(column)
    return {
        role: f" Not taken, as the name may mean something else: {listing(columns)}."
        for role, columns in found.items()
    }


def _candidates(
    headings: Sequence[Heading], options: Options, chosen: dict[str, int], text: Collection[int]
) -> Candidates:
    """Give the best-ranked columns for each role that the user left open."""
    found: Candidates = {}
    for position, column in enumerate(headings):
        role = column.role
        if role not in options.roles or role in options.columns:
            continue
        if column.band or position in _reserved(chosen):
            continue
        if options.angles_only and role not in (*ANGLE_ROLES, "wavelength", "group"):
            continue
        if role in options.constants and column.rank > Rank.INDIRECT:
            raise InputError(
                f"it has a column {column.name!r}, yet a constant {role} was given; drop "
                f"the constant, or ignore the column with --column {role}=none."
            )
        if role not in options.constants and (position not in text or role in LABEL_ROLES):
            found.setdefault(role, []).append(position)

    def merit(position: int) -> tuple[bool, Rank]:
        column = headings[position]
        return column.source(str(column.role)).form is Form.DIFFERENCE, column.rank

    return {
        role: [position for position in positions if merit(position) == max(map(merit, positions))]
        for role, positions in found.items()
    }


def _refuse_uncounted_azimuth(lone: Heading, unused: Sequence[Heading]) -> None:
    """Refuse to count an azimuth from the source where the file hints that it is not."""
    sources = [
        column
        for column in unused
        if not column.role
        and not column.words & (known.FOREIGN | known.ERROR)
        and (column.resembles == "source_azimuth" or column.words == {"phi", "s"})
    ]
    if sources or lone.words & known.COMPASS - {"clockwise", "cw"}:
        beside = f", as {listing(sources)} may be the source's" if sources else ""
        raise InputError(
            f"{lone.name!r} may not be counted from the source{beside}; name the source's with "
            f"--column source_azimuth=NAME, or confirm with --column azimuth={lone.name!r}."
        )


def _warn_of_bearing(lone: Heading, headings: Sequence[Heading]) -> None:
    """Warn of a detector's azimuth out of doors, where nothing turns with the source."""
    has_sun = any(x.role == "incidence" and x.words & {"sun", "solar", "sol"} for x in headings)
    if lone.role == "view_azimuth" and (has_sun or lone.words & known.ALOFT):
        warn(
            f"The Sun's azimuth is missing, so {lone.name!r} is taken as counted from it, though "
            "it may be a compass bearing. Name the Sun's with --column source_azimuth=NAME, or "
            f"confirm with --column azimuth={lone.name!r}."
        )


def _settle_azimuth(
    found: Candidates, chosen: dict[str, int], headings: Sequence[Heading], options: Options
) -> None:
    """Keep the azimuth itself, or the two that it is the difference of. Both make a check."""
    plain, source, view = (found.pop(role, []) for role in _AZIMUTHS)
    has_phase = "phase" in chosen or any(
        headings[p].rank > Rank.INDIRECT for p in found.get("phase", [])
    )
    declined = {role for role, column in options.columns.items() if column is None}
    if "azimuth" in {*chosen, *options.constants}:
        return
    if "azimuth" in declined and has_phase and not chosen.keys() & set(_AZIMUTHS):
        return
    is_relative = bool(plain) and headings[plain[0]].source("azimuth").form is Form.DIFFERENCE
    if "view_azimuth" in chosen:
        found["source_azimuth"] = source
    elif "source_azimuth" in chosen:
        found["view_azimuth"] = view or ([] if is_relative else plain)
    elif source and view:
        if not plain or len(source) == len(view) == 1:
            found |= {"source_azimuth": source, "view_azimuth": view}
        found["azimuth"] = plain
    elif is_relative:
        found["azimuth"] = plain
    elif source and plain:
        # phi0 and phi are a pair. Other names leave open what the second is counted from.
        is_pair = all(
            re.match(r"\W*(phi|psi|[φϕψ])", headings[p].name.lower()) for p in source + plain
        )
        found |= {"source_azimuth": source, "view_azimuth" if is_pair else "azimuth": plain}
    elif "azimuth" not in declined:
        # With no azimuth of the source, the detector's can only be counted from the source's plane.
        found["azimuth"] = lone = plain + view
        if len(lone) == 1 and has_phase and headings[lone[0]].words & known.COMPASS:
            del found["azimuth"]
        elif len(lone) == 1 and not has_phase and "source_azimuth" not in declined:
            unused = [x for position, x in enumerate(headings) if position not in chosen.values()]
            _refuse_uncounted_azimuth(headings[lone[0]], unused)
            _warn_of_bearing(headings[lone[0]], headings)


def assign_roles(
    headings: Sequence[Heading], options: Options, text_columns: Collection[int] = ()
) -> dict[str, int]:
    """Give the position of each role's column, and refuse where two could be meant."""
    chosen = chosen_columns(headings, options)
    found = _candidates(headings, options, chosen, text_columns)
    _settle_azimuth(found, chosen, headings, options)
    found = {role: positions for role, positions in found.items() if positions}
    has_azimuth = {"azimuth", "view_azimuth"} & {*found, *chosen, *options.constants}
    if has_azimuth and "phase" in found and headings[found["phase"][0]].rank is Rank.INDIRECT:
        del found["phase"]
    if "sample" in found:
        del found["sample"][1:]
    if len(found.get("group", [])) > 1:
        del found["group"]
    if rivals := {role: positions for role, positions in found.items() if len(positions) > 1}:
        raise undecided(rivals, headings)
    return {role: positions[0] for role, positions in found.items()} | chosen
