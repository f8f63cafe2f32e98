"""Finding a table's header, by how well each line fits the rows below it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from pymc_hapke.data.numerals import is_missing, is_number
from pymc_hapke.io.headings import Heading, heading, is_unit
from pymc_hapke.io.tables.options import Options
from pymc_hapke.io.tables.sheets import Row, Sheet
from pymc_hapke.io.vocabulary import ANGLE_ROLES, LABEL_ROLES, TABLE_ROLES
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.text import counted

NO_NUMBERS = "there are no rows of numbers in it; check the file, or set --separator."
SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)
_SEARCHED_ROWS = 500  # Room for an instrument's whole list of settings above the header.
_COMPARED_ROWS = 20  # So many outvote a few gaps in a column.
_COMPARED_CELLS = 200  # The rest of a wide table is more bands, which only cost time.
_RUN_OF_DATA = 3  # Settings above a header may look like a row or two, but hardly like three.
_PROSE = {"the", "and", "are", "is", "was", "were", "of", "in", "for", "with", "this", "by", "at"}
_KEYWORD = re.compile("[A-Z_]{5,}")  # Shorter capitals, such as MJD or BRDF, name columns.
_LEAD_IN = re.compile(r"(columns?|cols|fields|header|format|names|variables)\b[:=]?|\w+[:=]", re.I)


def is_data(row: Row) -> bool:
    """Tell a row of the table from a comment, a line of prose and a row of totals."""
    is_filled = sum(map(bool, row.cells)) > 1 or is_number(row.cells[0])
    return is_filled and not row.comment and not SUMMARY.fullmatch(row.cells[0])


class Table(NamedTuple):
    """A table's headings, the rows that they were read from, and the first rows below them."""

    headings: list[Heading]
    header: list[Row]
    rows: list[Row]

    def first_cells(self, position: int) -> list[str]:
        """Give a column's cells in the first rows of data."""
        rows = filter(is_data, self.rows[:_SEARCHED_ROWS])
        return [row.cells[position] if position < len(row.cells) else "" for row in rows]


def _has_numbers(row: Row) -> bool:
    return not row.comment and sum(map(is_number, row.cells[:_COMPARED_CELLS])) >= 2


@dataclass(frozen=True)
class _Shape:
    """What a table's rows have in common: their number of cells, and where the numbers stand."""

    cells: int
    width: int
    numeric: frozenset[int]
    padded: bool

    @classmethod
    def of(cls, sheet: Sheet) -> Self:
        rows = [row for row in sheet.rows[-_COMPARED_CELLS:] if _has_numbers(row)][::-1]
        if not rows:
            return cls(0, 0, frozenset(), sheet.padded)
        cells = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        rows = rows if sheet.padded else [row for row in rows if len(row.cells) == cells]
        width = Counter(row.width for row in rows).most_common(1)[0][0]
        numbers = Counter(
            position
            for row in rows[:_COMPARED_ROWS]
            for position, cell in enumerate(row.cells[:_COMPARED_CELLS])
            if is_number(cell)
        )
        usual = (p for p, count in numbers.items() if count > len(rows[:_COMPARED_ROWS]) / 2)
        return cls(cells, width, frozenset(usual), sheet.padded)

    def words_among_numbers(self, row: Row) -> int:
        cells = (cell for position, cell in enumerate(row.cells) if position in self.numeric)
        return sum(not (is_number(cell) or is_missing(cell)) for cell in cells)

    def spans(self, row: Row) -> bool:
        """Tell a row that has a cell for each of the table's, and nothing beyond them."""
        return self.padded or (self.width <= len(row.cells) and row.width <= self.cells)

    def is_data(self, row: Row, slips: int = 0) -> bool:
        fills = not self.padded or row.width > self.width / 2
        is_typical = self.spans(row) and fills and self.words_among_numbers(row) <= slips
        return is_typical and _has_numbers(row)


def _joined(words: list[str], count: int) -> list[str] | None:
    """Join names that spaces have split, such as "view zenith", until `count` are left."""
    names: list[str] = []
    for word in words:
        is_part = names and not (heading(word).role and heading(names[-1]).role)
        if is_part and heading(f"{names[-1]} {word}").role:
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names if len(names) == count else None


def _fitted(row: Row, shape: _Shape, separator: str) -> Row:
    """Give a line as the header that it would be, without words that name no column."""
    names = row.cells[: row.width]
    if row.comment and len(names) == 1:
        names = names[0].split()
    lead = _LEAD_IN.match(names[0]) if row.comment and names else None
    if lead and lead.end() < len(names[0]) and heading(names[0][lead.end() :]).role:
        names = [names[0][lead.end() :].strip(), *names[1:]]
    elif lead and lead.end() == len(names[0]) and len(names) > shape.cells:
        names = names[1:]
    if shape.cells < len(names) <= min(3 * shape.cells, _COMPARED_CELLS) and not shape.padded:
        first, last = heading(names[0]).role, heading(names[-1]).role
        if separator == " " and (joined := _joined(names, shape.cells)):
            names = joined
        elif row.comment and len(names) == shape.cells + 1:
            # The spare word must be at an end, and only one end may be dispensable.
            is_keyword = _KEYWORD.fullmatch(names[0]) and not " ".join(names[1:]).isupper()
            is_needed = last in ("reflectance", *ANGLE_ROLES) or heading(names[-1]).band
            if (is_keyword and first not in ANGLE_ROLES) or (is_needed and not first):
                names = names[1:]
            elif first and not last:
                names = names[:-1]
    fits = shape.width <= len(names) <= shape.cells
    return row._replace(cells=names) if fits and names != row.cells[: row.width] else row


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row.cells[:_COMPARED_CELLS] if cell]
    units = [cell for cell in cells if is_unit(cell) and not (is_number(cell) or is_missing(cell))]
    return bool(units) and all(is_unit(cell) or cell[0] in "([" for cell in cells)


def _merit(row: Row, shape: _Shape, asked: set[str], last: bool) -> tuple[float, ...] | None:
    """Rank a line as the header: by its fit, then by the names that we know. None if it is none."""
    words = [cell for cell in row.cells[:_COMPARED_CELLS] if cell and not is_number(cell)]
    roles = {heading(word).role for word in words} & {*TABLE_ROLES} - {*LABEL_ROLES}
    known = len(roles) + sum(word.lower() in asked for word in words)
    is_all_words = len(words) == sum(map(bool, row.cells[:_COMPARED_CELLS]))
    is_prose = row.comment and any(word.lower() in _PROSE for word in words)
    fits = shape.width <= row.width and shape.spans(row) and shape.words_among_numbers(row) > 0
    if fits and not is_prose and not (_is_units(row) and not known):
        # A row of unknown words is still a header, which the message can then quote.
        if known or (is_all_words and not row.comment):
            return 2, known, not row.comment, row.line if row.comment or not known else -row.line
    elif known > 1 and (is_all_words or last) and not is_prose:
        return 1, last, known, not row.comment, -row.line
    return None


def _header_position(sheet: Sheet, shape: _Shape, options: Options) -> tuple[int, Row] | None:
    asked = {str(name).lower() for name in options.columns.values() if name is not None}
    by_position = any(name.isdecimal() for name in asked)
    rows, found, run = sheet.rows, [], 0
    for position, row in enumerate(rows[:_SEARCHED_ROWS]):
        if not row.comment:
            run = run + 1 if shape.is_data(row) else 0
        if run == _RUN_OF_DATA:
            break
        below = next((x for x in rows[position + 1 :] if not x.comment), None)
        if row.comment and below is None and shape.cells:
            break
        row = _fitted(row, shape, sheet.separator)
        last = below is None or (below is rows[position + 1] and _has_numbers(below))
        merit = _merit(row, shape, asked, last)
        # A line that does not fit is named as the cause, unless no header is needed.
        is_plain = last and not row.comment and not any(map(is_number, row.cells))
        if merit and (merit[0] == 2 or not by_position or is_plain):
            found.append((merit, position, row))
    if not found:
        return None
    # A title of unknown words may fit by chance, above the true header that does not.
    nearer = [x for x in found if x[0][:2] == (1, True) and x[1] > max(found)[1]]
    return (max(nearer) if nearer and max(found)[0][:2] == (2, 0) else max(found))[1:]


def _without_header(sheet: Sheet, shape: _Shape, options: Options, bare: bool) -> Table:
    start = next((n for n, row in enumerate(sheet.rows) if shape.is_data(row, slips=1)), None)
    if start is None:
        raise InputError(NO_NUMBERS)
    if not bare and not any(options.columns.values()):
        if shape.width == 2:
            raise InputError(
                "it has no header, and only two columns. If they are phase angles and magnitudes, "
                "use ph.read_phase_curve (pymc-hapke phase-curve); or else name them by position "
                "with columns= (--column emergence=1 --column reflectance=2)."
            )
        raise InputError(
            "it has no header; name the columns by position with columns= (--column "
            "incidence=1 --column emergence=2 --column azimuth=3 --column reflectance=4)."
        )
    _remark_on_numbers(sheet, sheet.rows[:start])
    rows = sheet.rows[start:]
    width = max(row.width for row in rows if shape.is_data(row, slips=shape.cells))
    return Table([Heading(f"column {n}") for n in range(1, width + 1)], [], rows)


def _remark_on_numbers(sheet: Sheet, skipped: Sequence[Row]) -> None:
    if lines := [row.line for row in skipped if _has_numbers(row)]:
        sheet.remarks.append(
            f"skipped {counted(len(lines), 'line')} with numbers above the table, "
            f"from line {lines[0]}"
        )


def find_table(sheet: Sheet, options: Options, bare: bool = False) -> Table:
    """Find the header, any row of units, and where the rows begin. `bare` allows no header."""
    if not sheet.rows:
        raise InputError("it is empty, so there are no rows to fit.")
    shape = _Shape.of(sheet)
    if (found := _header_position(sheet, shape, options)) is None:
        return _without_header(sheet, shape, options, bare)
    position, names = found
    header, rows = [sheet.rows[position]], sheet.rows[position + 1 :]
    _remark_on_numbers(sheet, sheet.rows[:position])
    if names.cells != header[0].cells:
        sheet.remarks.append(
            f"read line {names.line} as the {names.width} names {', '.join(names.cells)}"
        )
    units: list[str] = []
    if rows and rows[0].cells != header[0].cells:
        below = _fitted(rows[0], shape, "")
        has_words = not all(map(is_missing, below.cells)) or set(below.cells) <= {"", "-"}
        is_text = not below.comment and has_words and not any(map(is_number, below.cells))
        if is_text or (_is_units(below) and shape.spans(below)):
            units = below.cells
            header.append(rows.pop(0))
    stated = zip(names.cells[: names.width], units + [""] * names.width, strict=False)
    return Table([heading(x, unit or sheet.units.get(x, "")) for x, unit in stated], header, rows)
