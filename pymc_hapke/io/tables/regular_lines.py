"""Reading at once those lines of a large table that hold nothing unusual.

Whatever is in doubt is handed back, to be read cell by cell as a small file is. So the size of a
file changes neither a number nor a message.
"""

import io
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_hapke.data.numerals import MISSING
from pymc_hapke.io.tables.sheets import has_comment

_SEPARATORS = "\t;,|: "
_COMMENT_MARKS = (b"#", b"%", b"!", b"//")
_LINE_FEED, _QUOTE, _SPACE, _TAB = b'\n" \t'
_MISSING_CELLS = sorted({form for x in MISSING for form in (x, x.upper(), x.title(), "NaN")})
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_DIGITS_ALIKE = bytes.maketrans(b"123456789E", b"000000000e")


class Lines(NamedTuple):
    """Text as bytes, and the place of each line feed in it."""

    data: bytes
    ends: np.ndarray

    @classmethod
    def of(cls, text: str) -> "Lines":
        """Find the lines of a text that ends with a line feed."""
        data = text.encode(errors="replace")
        return cls(data, np.flatnonzero(np.frombuffer(data, np.uint8) == _LINE_FEED))

    @property
    def codes(self) -> np.ndarray:
        """The bytes as an array."""
        return np.frombuffer(self.data, np.uint8)

    def text(self, line: int) -> str:
        """Give a line, counted from 0."""
        return self.data[self.ends[line - 1] + 1 if line else 0 : self.ends[line]].decode()

    def holding(self, part: bytes) -> Iterator[int]:
        """Give the lines that hold some bytes."""
        # The search for one byte is much the faster.
        place = self.data.find(part) if part[:1] in self.data else -1
        while place >= 0:
            line = int(self.ends.searchsorted(place))
            yield line
            place = self.data.find(part, self.ends[line] + 1)

    def only(self, kept: np.ndarray) -> bytes:
        """Give some of the lines."""
        if kept.all():
            return self.data
        return self.codes[np.repeat(kept, np.diff(self.ends, prepend=-1))].tobytes()


def _quoted(lines: Lines, separator: int) -> np.ndarray | None:
    """Tell the bytes between quotes, or None unless all quotes enclose a cell within a line."""
    codes = lines.codes
    is_quote = codes == _QUOTE
    inside = np.logical_xor.accumulate(is_quote)
    quotes = np.flatnonzero(is_quote)
    before, after = codes[quotes[::2] - 1], codes[quotes[1::2] + 1]
    edges = [separator, _LINE_FEED]
    if separator != _SPACE:  # A space may follow the separator, and a quote may be doubled.
        before = np.where(before == _SPACE, codes[quotes[::2] - 2], before)
        edges.append(_QUOTE)
    are_at_edges = np.isin(before, edges).all() and np.isin(after, edges).all()
    return inside if are_at_edges and not inside[lines.ends].any() else None


def _with_width_between_spaces(lines: Lines, width: int, quoted: np.ndarray | None) -> np.ndarray:
    codes = lines.codes
    is_blank = codes <= _SPACE
    is_odd = (is_blank & (codes != _SPACE) & (codes != _TAB) & (codes != _LINE_FEED)) | (
        codes > 126
    )
    if quoted is not None:
        is_blank &= ~quoted
    word_ends = np.flatnonzero(is_blank[1:] > is_blank[:-1])
    regular = np.diff(word_ends.searchsorted(lines.ends), prepend=0) == width
    # Some blanks are not ASCII, and a bracket belongs to the word before it.
    regular[lines.ends.searchsorted(np.flatnonzero(is_odd))] = False
    regular[[*lines.holding(b"("), *lines.holding(b"[")]] = False
    return regular


def _with_width(lines: Lines, separator: int, width: int, quoted: np.ndarray | None) -> np.ndarray:
    # Most blocks are all alike, which shows soonest once everything else is taken out.
    others = bytes(set(range(256)) - {separator, _LINE_FEED})
    skeleton = bytes([separator] * (width - 1) + [_LINE_FEED])
    if quoted is None and lines.data.translate(None, others) == skeleton * len(lines.ends):
        return np.ones(len(lines.ends), bool)
    is_separator = lines.codes == separator
    places = np.flatnonzero(is_separator if quoted is None else is_separator & ~quoted)
    passed = places.searchsorted(lines.ends)
    spare = np.diff(passed, prepend=0) - (width - 1)
    regular = spare == 0
    longer = np.flatnonzero(spare > 0)  # They may only end in separators.
    regular[longer] = places[passed[longer] - spare[longer]] == lines.ends[longer] - spare[longer]
    return regular


def regular_lines(lines: Lines, separator: str, width: int, name: str) -> np.ndarray | None:
    """Tell the lines of `width` plain cells, with no comment, nor the `name` of a column.

    None says that the lines cannot be told apart without reading them.
    """
    if separator not in _SEPARATORS or width < 2:
        return None
    quoted = None
    if b'"' in lines.data and (quoted := _quoted(lines, ord(separator))) is None:
        return None
    if separator == " ":
        regular = _with_width_between_spaces(lines, width, quoted)
    else:
        regular = _with_width(lines, ord(separator), width, quoted)
    marked = {line for mark in _COMMENT_MARKS for line in lines.holding(mark)}
    regular[[line for line in marked if has_comment(lines.text(line))]] = False
    regular[list(lines.holding(name.encode(errors="replace"))) if name else []] = False
    return regular


def _precision(data: bytes, decimal: str) -> dict[str, Any]:
    """Before pandas 3.1 the fast converter is exact only for 15 digits, and no exponent."""
    if _IS_EXACT:
        return {}
    digits = data.translate(_DIGITS_ALIKE, decimal.encode())
    is_hard = b"0" * 16 in digits or (b"e" in digits and b"0e" in digits)
    return {"float_precision": "round_trip"} if is_hard else {}


def read_regular(
    data: bytes, separator: str, decimal: str, numeric: Collection[int], text: Collection[int]
) -> pd.DataFrame | None:
    """Read some columns of regular lines: `text` as it is written, and `numeric` as they come."""
    try:
        return pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            usecols=sorted({*numeric, *text}),
            dtype=dict.fromkeys(text, str),
            decimal=decimal,
            na_values={position: _MISSING_CELLS for position in numeric if position not in text},
            keep_default_na=False,
            skipinitialspace=b" " in data,
            skip_blank_lines=False,
            low_memory=False,
            **_precision(data, decimal),
        )
    except (ValueError, OverflowError):
        return None
