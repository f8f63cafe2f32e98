"""From the rows below a header to columns of numbers and labels."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_hapke.data.conditions import Condition
from pymc_hapke.data.readers.cells import Numbers, is_number, to_number
from pymc_hapke.data.readers.decoding import Block
from pymc_hapke.data.readers.header import NO_NUMBERS, Table
from pymc_hapke.data.readers.regular_lines import Lines, read_regular, regular_lines
from pymc_hapke.data.readers.sheets import Row, Sheet, logical_lines, split_lines, trimmed
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.text import counted

_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)


class Wanted(NamedTuple):
    """The positions of the columns to read, and what a row must pass.

    The rows of other samples than `sample`, a position and a name, are passed over.
    """

    numeric: Sequence[int]
    labels: Sequence[int]
    conditions: Sequence[tuple[int, Condition]]
    sample: tuple[int, str] | None


class Columns(NamedTuple):
    """Some rows of a table. In each array the last axis runs over them."""

    lines: np.ndarray
    numbers: np.ndarray
    labels: np.ndarray
    rejected: np.ndarray

    def rows(self, index: np.ndarray) -> "Columns":
        """Give some of the rows."""
        return Columns(*(array[..., index] for array in self))

    @classmethod
    def joined(cls, parts: Sequence["Columns"]) -> "Columns":
        """Put parts one after another."""
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def is_data(row: Row) -> bool:
    """Tell a row of the table from a comment, a line of prose and a row of totals."""
    is_filled = sum(map(bool, row.cells)) > 1 or is_number(row.cells[0])
    return is_filled and not row.comment and not _SUMMARY.fullmatch(row.cells[0])


def _cells(column: pd.Series) -> np.ndarray:
    """Give a column as numbers, or as trimmed text with each distinct cell stored once."""
    if column.dtype.kind in "iuf":
        return column.to_numpy()
    codes, distinct = pd.factorize(column)
    return np.array([*(trimmed(str(cell)) for cell in distinct), ""], dtype=object)[codes]


def _is_total(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iuf":
        return np.zeros(len(column), bool)
    cells = pd.Series(column.unique()).dropna().astype(str)
    likely = cells[cells.str.contains("tot|sum|mean|aver", case=False)]
    return column.isin([cell for cell in likely if _SUMMARY.fullmatch(trimmed(cell))]).to_numpy()


class Body:
    """Reads the rows of one table, and counts what it skips."""

    def __init__(self, sheet: Sheet, table: Table, wanted: Wanted, numbers: Numbers) -> None:
        self._sheet, self._table, self._wanted, self._numbers = sheet, table, wanted, numbers
        self._width = len(table.headings)
        self._prose = 0
        self.samples: dict[str, None] = {}

    def read(self) -> Columns:
        """Read to the end of the file."""
        parts = [self._of_rows(self._table.rows), *map(self._of_block, self._sheet.rest)]
        columns = Columns.joined(parts)
        if not columns.lines.size and not self.samples:
            raise InputError(NO_NUMBERS)
        if self._prose and self._table.header:
            self._sheet.remarks.append(f"skipped {counted(self._prose, 'line')} of text or totals")
        return columns

    def _data(self, rows: Sequence[Row]) -> Iterator[Row]:
        """Give the rows of data, each with a cell for every heading."""
        header, width = self._table.header, self._width
        repeats = [row.cells for row in header]
        for row in (row for row in rows if not row.comment and row.cells not in repeats):
            if not is_data(row):
                self._prose += 1
            elif any(row.cells[width:]) or (len(row.cells) < width and not self._sheet.padded):
                below = f" below the header in line {header[0].line}" if header else ""
                raise InputError(
                    f"line {row.line} has {counted(len(row.cells), 'cell')} where {width} are "
                    f"expected{below}; correct it, start it with # to skip it, or set separator= "
                    "(--separator) or skip_lines= (--skip-lines)."
                )
            else:
                yield row._replace(cells=row.cells + [""] * (width - len(row.cells)))

    def _of_sample(self, cells: Mapping[int, np.ndarray], count: int) -> np.ndarray:
        if self._wanted.sample is None:
            return np.ones(count, bool)
        position, name = self._wanted.sample
        self.samples |= dict.fromkeys(pd.unique(cells[position]))
        return cells[position] == name

    def _rejected(self, cells: Mapping[int, np.ndarray], count: int) -> np.ndarray:
        rejected = np.zeros(count, bool)
        for position, condition in self._wanted.conditions:
            rejected |= ~condition.holds(cells[position])
        return rejected

    def _labels(self, cells: Mapping[int, np.ndarray], count: int) -> np.ndarray:
        labels = [cells[position] for position in self._wanted.labels]
        return np.array(labels, dtype=object).reshape(len(labels), count)

    def _of_rows(self, rows: Sequence[Row]) -> Columns:
        rows, wanted, used = list(self._data(rows)), self._wanted, self._wanted.numeric
        tested = {*wanted.labels, *(position for position, _ in wanted.conditions)}
        cells = {p: np.array([row.cells[p] for row in rows], dtype=object) for p in tested}
        of_sample, rejected = self._of_sample(cells, len(rows)), self._rejected(cells, len(rows))
        kept = [rows[n] for n in np.flatnonzero(of_sample & ~rejected)]
        numbers = np.full((len(rows), len(used)), np.nan)
        names = [f"column {p + 1} ({self._table.headings[p].name!r})" for p in used]
        numbers[of_sample & ~rejected] = self._numbers.parse(
            [[row.cells[position] for position in used] for row in kept],
            lambda r, c: f"line {kept[r].line}, {names[c]}",
        ).reshape(len(kept), len(used))
        # A rejected row may hold anything. Its wavelength is still needed to count it.
        for n in np.flatnonzero(of_sample & rejected):
            texts = (rows[n].cells[position] for position in used)
            numbers[n] = [
                to_number(x, self._numbers.decimal or ("," if "," in x else ".")) for x in texts
            ]
        lines = np.array([row.line for row in rows], dtype=np.int64)
        return Columns(lines, numbers.T, self._labels(cells, len(rows)), rejected).rows(of_sample)

    def _frame(self, data: bytes, count: int) -> pd.DataFrame | None:
        """Read regular lines, unless a cell needs a closer look."""
        wanted, decimal = self._wanted, self._numbers.decimal
        worded = {p for p, condition in wanted.conditions if condition.compares_text}
        text = {*wanted.labels, *(worded - set(wanted.numeric))}
        others = {0, *wanted.numeric, *(position for position, _ in wanted.conditions)}
        frame = read_regular(data, self._sheet.separator, decimal or ".", others, text)
        if frame is None or len(frame) != count:
            return None
        kinds = {dtype.kind for dtype in frame.dtypes[list(wanted.numeric)]}
        may_hold_mark = decimal is None and "f" in kinds and b"." in data
        return frame if kinds <= set("iuf") and not may_hold_mark else None

    def _of_regular(self, frame: pd.DataFrame, lines: np.ndarray) -> tuple[Columns, np.ndarray]:
        """Give the rows that are surely data, and tell which are not."""
        wanted = self._wanted
        numbers = frame[list(wanted.numeric)].to_numpy(float).T
        doubtful = _is_total(frame[0])
        if not (finite := np.isfinite(numbers)).all():
            doubtful = doubtful | np.isinf(numbers).any(axis=0) | (finite.sum(axis=0) < 2)
        if doubtful.any():
            frame, numbers, lines = frame[~doubtful], numbers[:, ~doubtful], lines[~doubtful]
        tested = {*wanted.labels, *(position for position, _ in wanted.conditions)}
        cells = {position: _cells(frame[position]) for position in tested}
        labels, rejected = self._labels(cells, len(lines)), self._rejected(cells, len(lines))
        columns, of_sample = (
            Columns(lines, numbers, labels, rejected),
            self._of_sample(cells, len(lines)),
        )
        return columns if of_sample.all() else columns.rows(of_sample), doubtful

    def _of_block(self, block: Block) -> Columns:
        separator, lines = self._sheet.separator, Lines.of(block.text)
        names = [self._table.headings[position].name for position in self._wanted.numeric]
        name = max(
            (x for x in names if not is_number(x) and self._table.header), key=len, default=""
        )
        regular = regular_lines(lines, separator, self._width, name if len(name) > 2 else "")
        if regular is None or (frame := self._frame(lines.only(regular), regular.sum())) is None:
            return self._of_rows(split_lines(logical_lines(block), separator))
        places = np.flatnonzero(regular)
        columns, doubtful = self._of_regular(frame, block.line + places)
        regular[places[doubtful]] = False
        others = ((block.line + n, lines.text(n)) for n in np.flatnonzero(~regular).tolist())
        if not (rest := self._of_rows(split_lines(others, separator))).lines.size:
            return columns
        columns = Columns.joined([columns, rest])
        return columns.rows(np.argsort(columns.lines, kind="stable"))
