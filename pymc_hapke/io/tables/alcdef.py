"""ALCDEF, the format of asteroids' light curves: each session's keywords, and then its points."""

import re
from collections import defaultdict

from pymc_hapke.data.numerals import to_number
from pymc_hapke.io.tables.sheets import Row, Sheet
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.text import counted

_HEADER = ["object", "filter", "phase", "ra (h)", "dec", "jd", "mag", "err"]
_LARGEST_CORRECTION = 40.0  # That of a body at 10,000 au. Beyond it lies the fill, -99.9.


def _correction(session: dict[str, str]) -> float | None:
    """Give what must be added to reduce a session's magnitudes, if it tells."""
    if session["REDUCEDMAGS"].upper() in ("AVERAGE", "POINT"):
        return 0.0
    stated = to_number(session["UCORMAG"], ".")  # It is -5 log10(r Δ).
    return stated if stated and abs(stated) < _LARGEST_CORRECTION else None


def _cells(session: dict[str, str], point: str, correction: float | None) -> list[str]:
    time, magnitude, error, *_ = [*map(str.strip, re.split(r"[|,\t]", point)), "", ""]
    if correction and (number := to_number(magnitude, ".")) is not None:
        magnitude = repr(number + correction)
    body = session["OBJECTNUMBER"].lstrip("0") or session["MPCDESIG"] or session["OBJECTNAME"]
    place = [session[key] for key in ("PHASE", "OBJECTRA", "OBJECTDEC")]
    return [body, session["MAGBAND"] or session["FILTER"], *place, time, magnitude, error]


def alcdef_sheet(text: str) -> Sheet:
    """Give a row for each point. Points that are on no common scale with the rest are left out."""
    session: dict[str, str] = defaultdict(str)
    reduced: list[Row] = []
    apparent: list[Row] = []
    differential: list[Row] = []
    for number, line in enumerate(text.split("\n"), 1):
        key, _, value = (part.strip() for part in line.partition("="))
        if key == "STARTMETADATA":
            session.clear()
        elif key != "DATA":
            session[key] = value
        else:
            correction = _correction(session)
            rows = apparent if correction is None else reduced
            rows = differential if session["DIFFERMAGS"].upper() == "TRUE" else rows
            rows.append(Row(number, _cells(session, value, correction), False))
    if not reduced and not apparent:
        raise InputError(
            "it is ALCDEF with no standard magnitudes; differential ones make no phase curve."
        )
    sheet = Sheet([Row(0, _HEADER, False), *(reduced or apparent)], padded=True)
    if differential:
        sheet.doubts.append(f"Left out {counted(len(differential), 'differential magnitude')}.")
    if reduced:
        sheet.units["mag"] = "reduced"
        sheet.remarks.append("ALCDEF, with UCORMAG added where REDUCEDMAGS is NONE")
    if apparent:
        fate = "are left out" if reduced else "are taken as they are, so H and the slope are wrong"
        sheet.doubts.append(
            f"Sessions with {counted(len(apparent), 'point')} in all are not reduced to 1 au "
            f"(REDUCEDMAGS), and give no UCORMAG to do it with. They {fate}."
        )
    return sheet
