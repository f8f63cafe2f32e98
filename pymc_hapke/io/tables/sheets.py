"""From lines of text, or an Excel file, to rows of cells. Separators end here."""

import csv
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TextIO

from pymc_hapke.data.numerals import is_number
from pymc_hapke.io.headings import heading
from pymc_hapke.io.refusals import refusing
from pymc_hapke.io.tables.decoding import LONGEST_WRAP, Block, blocks
from pymc_hapke.io.tables.options import Options, check_size, choose
from pymc_hapke.io.vocabulary import ANGLE_ROLES
from pymc_hapke.support.errors import InputError

_SEPARATORS = ("\t", ";", ",", "|", " ", ":")
# A spreadsheet's #N/A or #DIV/0! is a cell, not a comment.
_COMMENT = re.compile(r"""\s*"?(#(?!N/A|NAME\?|[A-Z/0]+!)|%|//|!)+""", re.IGNORECASE)
# Between spaces: a quoted text, or a word with any bracketed unit after it.
_WORD = re.compile(r'"[^"]*"(?![,;|])|\S+(?:\s+(?:\([^)]*\)|\[[^\]]*\]))?')
_REMARK = re.compile(r"\s#\s.*$")
_SAMPLED_LINES = 40  # So many outvote a title and a few odd rows.
_XML_OVERHEAD = 4  # A cell takes about so many times the bytes in XML that it does in CSV.
# What zipfile and openpyxl raise for a damaged workbook.
_BAD_ARCHIVE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
_BAD_CONTENT = (SyntaxError, LookupError, ValueError, TypeError, AttributeError)


class Row(NamedTuple):
    """The trimmed cells of a line that is not blank."""

    line: int
    cells: list[str]
    comment: bool

    @property
    def width(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1]), 0)


@dataclass
class Sheet:
    """A file's first rows, and the text that follows them.

    `padded` says that a short row only lacks empty cells. `units` are those declared apart from
    the header, by the column's name. `doubts` become warnings once the sheet is read.
    """

    rows: list[Row]
    remarks: list[str] = field(default_factory=list)
    padded: bool = False
    separator: str = ""
    rest: Iterable[Block] = ()
    units: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def read_to_end(self) -> None:
        """Split the rest of the text into rows too."""
        for block in self.rest:
            self.rows += split_lines(logical_lines(block), self.separator)


def trimmed(cell: str) -> str:
    """Take the spaces and quotes off a cell."""
    cell = cell.strip()
    return cell.strip("'\"").strip() if cell[:1] in ("'", '"') or cell[-1:] == '"' else cell


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = _WORD.findall(line)
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except (csv.Error, ValueError) as error:
            raise InputError(f"its quotes do not make sense ({error}); check them.") from None
    else:
        cells = line.split(separator)
    return [trimmed(cell) for cell in cells]


def _count_numbers(cells: list[str]) -> int:
    return sum(is_number(x) and not x.endswith(",") for x in cells) if len(cells) > 1 else 0


def _without_labels(line: str) -> str:
    """Drop the labels between tabs, or the 7 of "run 7" would speak for spaces as separators."""
    cells = line.split("\t")
    if _count_numbers(cells) < 2:
        return line
    return "\t".join(cell for cell in cells if all(map(is_number, cell.split())))


def _names_angles(row: Row) -> bool:
    words = (cell for cell in row.cells[:_SAMPLED_LINES] if not is_number(cell))
    return sum(heading(word).role in ANGLE_ROLES for word in words) > 1


def _separator(lines: list[str]) -> str:
    """Give the separator that fits a header to the rows, or else uncovers the most numbers."""
    content = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    sample = [line[:5000] for line in content[:: 1 + len(content) // _SAMPLED_LINES] + content[-5:]]

    def merit(separator: str) -> tuple[bool, int, int]:
        counted = map(_without_labels, sample) if separator == " " else sample
        rows = [_split(line, separator) for line in counted]
        if not (numbers := sum(map(_count_numbers, rows))):
            return False, 0, sum(len(row) > 1 for row in rows)
        middle = _split(content[len(content) // 2], separator)
        top = split_lines(enumerate(lines[:_SAMPLED_LINES]), separator)
        headers = (row for row in top if len(row.cells) == len(middle) and _names_angles(row))
        return _count_numbers(middle) > 1 and any(headers), numbers, 0

    return max(_SEPARATORS, key=merit)


def has_comment(line: str) -> bool:
    """Tell a line that is a comment, or ends in one."""
    return bool(_COMMENT.match(line) or _REMARK.search(line))


def logical_lines(block: Block) -> Iterator[tuple[int, str]]:
    """Give numbered lines, with a quoted cell that wraps, as headers do, joined up again."""
    lines, number = block.text.split("\n")[:-1], 0
    while number < len(lines):
        span = 1
        if lines[number].count('"') % 2 and not _COMMENT.match(lines[number]):
            opens = re.search(r'(^|[,;\t|])"[^"]*$', lines[number])
            spans = range(2, LONGEST_WRAP)
            ends = (n for n in spans if "".join(lines[number : number + n]).count('"') % 2 == 0)
            span = next(ends, 1) if opens else 1
        yield block.line + number, " ".join(lines[number : number + span])
        number += span


def split_lines(lines: Iterable[tuple[int, str]], separator: str) -> list[Row]:
    """Split numbered lines into cells, and drop the blank ones."""
    rows = []
    for number, line in lines:
        comment = _COMMENT.match(line)
        content = line[comment.end() :] if comment else line
        if not comment and "#" in line:
            content = _REMARK.sub("", line)
        if any(cells := _split(content, separator)):
            rows.append(Row(number, cells, bool(comment)))
    return rows


def text_sheet(file: TextIO, options: Options) -> Sheet:
    """Split the beginning of a text into cells."""
    rest = blocks(file, options.skip_lines)
    lines, separator = list(logical_lines(next(rest, Block(1, "\n")))), options.separator
    if declared := re.match(r'"?sep=(.)', lines[0][1], re.IGNORECASE):
        lines, separator = lines[1:], separator or declared[1]
    separator = separator or _separator([line for _, line in lines])
    return Sheet(split_lines(lines, separator), separator=separator, rest=rest)


def excel_sheet(path: Path, options: Options) -> Sheet:
    """Read the values of one worksheet."""
    import openpyxl

    sheets, damage = {}, _BAD_ARCHIVE + _BAD_CONTENT
    with refusing("it is not a whole Excel workbook ({}); save it as .xlsx.", *damage):
        with zipfile.ZipFile(path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()) // _XML_OVERHEAD)
        with path.open("rb") as file:
            for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                page.reset_dimensions()  # Some writers declare too small a range.
                cells = ([trimmed("" if x is None else str(x)) for x in row] for row in page.values)
                sheets[page.title] = [
                    Row(number, [_COMMENT.sub("", row[0], 1).strip(), *row[1:]], True)
                    if _COMMENT.match(row[0])
                    else Row(number, row, False)
                    for number, row in enumerate(cells, 1)
                    if any(row) and number > options.skip_lines
                ]
    numeric = [n for n, rows in sheets.items() if any(is_number(x) for r in rows for x in r.cells)]
    name = choose("sheet", options.sheet, list(sheets) if options.sheet or not numeric else numeric)
    return Sheet(sheets[name], padded=True)
