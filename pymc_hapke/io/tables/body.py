"""From the rows below a header to columns of numbers and labels."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_hapke.data.conditions import Condition
from pymc_hapke.data.numerals import Numbers, as_label, is_number, to_number
from pymc_hapke.io.tables.decoding import Block
from pymc_hapke.io.tables.header import NO_NUMBERS, SUMMARY, Table, is_data
from pymc_hapke.io.tables.regular_lines import Lines, read_regular, regular_lines
from pymc_hapke.io.tables.sheets import Row, Sheet, logical_lines, split_lines, trimmed
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.text import counted


class Wanted(NamedTuple):
    """The positions of the columns to read, and what a row must pass.

    The rows of other samples than `sample`, a position and a name, are passed over. `unchecked`
    columns are handed on as they come, numbers or text.
    """

    numeric: Sequence[int]
    labels: Sequence[int]
    conditions: Sequence[tuple[int, Condition]]
    sample: tuple[int, str] | None = None
    unchecked: Sequence[int] = ()


class Columns(NamedTuple):
    """Some rows of a table. In each array the last axis runs over them."""

    lines: np.ndarray
    numbers: np.ndarray
    labels: np.ndarray
    rejected: np.ndarray
    unchecked: np.ndarray

    def rows(self, index: np.ndarray) -> "Columns":
        """Give some of the rows."""
        return Columns(*(array[..., index] for array in self))

    @classmethod
    def joined(cls, parts: Sequence["Columns"]) -> "Columns":
        """Put parts one after another."""
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


class _Cells(NamedTuple):
    """A column as its distinct cells, and for each row which one it holds."""

    distinct: np.ndarray
    codes: np.ndarray | slice

    @classmethod
    def of(cls, column: pd.Series) -> "_Cells":
        if column.dtype.kind in "iuf":
            return cls(column.to_numpy(), slice(None))
        codes, distinct = pd.factorize(column)
        texts = [trimmed(str(cell)) for cell in distinct]
        if (codes < 0).any():  # A missing cell has the code -1, and so takes the last text.
            texts.append("")
        return cls(np.array(texts, dtype=object), codes)


def _is_total(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iuf":
        return np.zeros(len(column), bool)
    cells = pd.Series(column.unique()).dropna().astype(str)
    likely = cells[cells.str.contains("tot|sum|mean|aver", case=False)]
    return column.isin([cell for cell in likely if SUMMARY.fullmatch(trimmed(cell))]).to_numpy()


class Body:
    """Reads the rows of one table. `names` gives the number that stands for each label."""

    def __init__(self, sheet: Sheet, table: Table, wanted: Wanted, numbers: Numbers) -> None:
        self._sheet, self._table, self._wanted, self._numbers = sheet, table, wanted, numbers
        self._width = len(table.headings)
        self._prose = 0
        self.names: dict[int, dict[str, int]] = {position: {} for position in wanted.labels}

    def read(self) -> Columns:
        """Read to the end of the file."""
        parts = [self._of_rows(self._table.rows), *map(self._of_block, self._sheet.rest)]
        columns = Columns.joined(parts)
        if not columns.lines.size and not any(self.names.values()):
            raise InputError(NO_NUMBERS)
        if self._prose and self._table.header:
            self._sheet.remarks.append(f"skipped {counted(self._prose, 'line')} of text or totals")
        for doubt in self._sheet.doubts:
            warn(doubt)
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

    def _code(self, position: int, label: str) -> int:
        return self.names[position].setdefault(as_label(label), len(self.names[position]))

    def _labelled(
        self, lines: np.ndarray, numbers: np.ndarray, column: Callable[[int], pd.Series]
    ) -> tuple[Columns, np.ndarray]:
        """Add the rows' labels and the filter's verdict, and tell the rows of the wanted sample."""
        wanted = self._wanted
        cells = cache(lambda position: _Cells.of(column(position)))
        labels = np.empty((len(wanted.labels), len(lines)), np.int32)
        for own, position in zip(labels, wanted.labels, strict=True):
            distinct, codes = cells(position)
            own[:] = np.array([self._code(position, label) for label in distinct], int)[codes]
        rejected = np.zeros(len(lines), bool)
        for position, condition in wanted.conditions:
            distinct, codes = cells(position)
            rejected |= ~condition.holds(distinct)[codes]
        of_sample = np.ones(len(lines), bool)
        if wanted.sample:
            distinct, codes = cells(wanted.sample[0])
            of_sample = np.array([as_label(x) == wanted.sample[1] for x in distinct], bool)[codes]
        unchecked = np.empty((len(wanted.unchecked), len(lines)), object)
        for own, position in zip(unchecked, wanted.unchecked, strict=True):
            own[:] = column(position).to_numpy()
        return Columns(lines, numbers, labels, rejected, unchecked), of_sample

    def _leniently(self, cell: str) -> float | None:
        return to_number(cell, self._numbers.decimal or ("," if "," in cell else "."))

    def _of_rows(self, rows: Sequence[Row]) -> Columns:
        rows, used = list(self._data(rows)), self._wanted.numeric
        columns, of_sample = self._labelled(
            np.array([row.line for row in rows], dtype=np.int64),
            np.full((len(used), len(rows)), np.nan),
            lambda position: pd.Series([row.cells[position] for row in rows], dtype=object),
        )
        kept = np.flatnonzero(of_sample & ~columns.rejected)
        names = [f"column {p + 1} ({self._table.headings[p].name!r})" for p in used]
        numbers = self._numbers.parse(
            [[rows[n].cells[position] for position in used] for n in kept],
            lambda r, c: f"line {rows[kept[r]].line}, {names[c]}",
        )
        columns.numbers[:, kept] = numbers.reshape(len(kept), len(used)).T
        # A rejected row may hold anything. Its wavelength is still needed to count it.
        for n in np.flatnonzero(of_sample & columns.rejected):
            columns.numbers[:, n] = [self._leniently(rows[n].cells[position]) for position in used]
        return columns.rows(of_sample)

    def _frame(self, data: bytes, count: int) -> pd.DataFrame | None:
        """Read regular lines, unless a cell needs a closer look."""
        wanted, decimal = self._wanted, self._numbers.decimal
        worded = {p for p, condition in wanted.conditions if condition.compares_text}
        text = {*wanted.labels, *(worded - set(wanted.numeric))}
        others = {0, *wanted.numeric, *wanted.unchecked, *(p for p, _ in wanted.conditions)}
        frame = read_regular(data, self._sheet.separator, decimal or ".", others, text)
        if frame is None or len(frame) != count:
            return None
        kinds = {dtype.kind for dtype in frame.dtypes[list(wanted.numeric)]}
        may_hold_mark = decimal is None and "f" in kinds and b"." in data
        return frame if kinds <= set("iuf") and not may_hold_mark else None

    def _of_regular(self, frame: pd.DataFrame, lines: np.ndarray) -> tuple[Columns, np.ndarray]:
        """Give the rows that are surely data, and tell which are not."""
        numbers = frame[list(self._wanted.numeric)].to_numpy(float).T
        doubtful = _is_total(frame[0])
        if not (finite := np.isfinite(numbers)).all():
            doubtful = doubtful | np.isinf(numbers).any(axis=0) | (finite.sum(axis=0) < 2)
        if doubtful.any():
            frame, numbers, lines = frame[~doubtful], numbers[:, ~doubtful], lines[~doubtful]
        columns, of_sample = self._labelled(lines, numbers, frame.__getitem__)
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
