"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pymc_hapke.support.errors import InputError

Cells = Sequence[Sequence[str]]
Locate = Callable[[int, int], str]

MISSING = {"", "-", "--", "–", "—", "?"}
MISSING |= {"nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "n.a.", "n.d."}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_LOOSE = re.compile(r"[+-]?[.,]?\d[\d.,]*(e[+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII)
_SPELLINGS = str.maketrans("−–－d．０１２３４５６７８９", "---e.0123456789", "°\xa0\u202f")
_SWAPPED_MARKS = str.maketrans(".,", ",.")


def as_label(cell: str) -> str:
    """Spell alike the labels that look alike, whatever their spaces and accents are made of."""
    return unicodedata.normalize("NFC", cell).replace("\xa0", " ")


def is_missing(cell: str) -> bool:
    """Tell an empty cell, or one that stands for no value."""
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Tell a number with either decimal mark."""
    return _LOOSE.fullmatch(cell.lower().translate(_SPELLINGS)) is not None


def to_number(cell: str, decimal: str) -> float | None:
    """Read a cell: NaN where it is missing, and None where it is not a number."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if is_missing(cell):
        return math.nan
    text = cell.lower().translate(_SPELLINGS)
    text = text.translate(_SWAPPED_MARKS) if decimal == "," else text
    if "," in text and _GROUPED.fullmatch(text):
        text = text.replace(",", "")
    return float(text) if _PLAIN.fullmatch(text) else None


def any_number(cell: str) -> float:
    """Read a cell on its own, with its last mark as the decimal one. All else is NaN."""
    number = to_number(cell, "," if cell.rfind(",") > cell.rfind(".") else ".")
    return math.nan if number is None else number


class Numbers:
    """Reads the cells of one file, block by block, all with one decimal mark."""

    def __init__(self, decimal: str | None) -> None:
        self._stated = decimal
        self._first_with: dict[str, str] = {}

    @property
    def decimal(self) -> str | None:
        """The decimal mark, once it is stated or has been seen."""
        return self._stated or next(iter(self._first_with), None)

    def _note_marks(self, cells: Cells, locate: Locate) -> None:
        for mark in {",", "."} - self._first_with.keys():
            if place := _first(cells, locate, partial(_is_number_with, mark)):
                self._first_with[mark] = place
        if len(self._first_with) > 1:
            raise InputError(
                f"it has both commas ({self._first_with[',']}) and points "
                f"({self._first_with['.']}) in numbers; say which is the decimal mark with "
                "decimal= (--decimal)."
            )

    def parse(self, cells: Cells, locate: Locate) -> np.ndarray:
        """Read rows of cells. `locate` names a row and a column of them."""
        if self._stated is None:
            self._note_marks(cells, locate)
        decimal = self.decimal or "."
        numbers = [[to_number(cell, decimal) for cell in row] for row in cells]
        if any(None in row for row in numbers):
            place = _first(cells, locate, lambda cell: to_number(cell, decimal) is None)
            raise InputError(
                f"{place} is not a number; correct it, or empty the cell to leave it out."
            )
        return np.array(numbers, dtype=float)


def _is_number_with(mark: str, cell: str) -> bool:
    return mark in cell and is_number(cell)


def _first(cells: Cells, locate: Locate, test: Callable[[str], bool]) -> str | None:
    places = ((r, c, x) for r, row in enumerate(cells) for c, x in enumerate(row) if test(x))
    return next((f"{x[:40]!r} in {locate(r, c)}" for r, c, x in places), None)


def parse_block(cells: Cells, decimal: str | None, locate: Locate) -> np.ndarray:
    """Read the only block of cells of a file."""
    return Numbers(decimal).parse(cells, locate)
