"""From the bytes of a text file to its lines. Encodings end here."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

from pymc_hapke.io.formats import head
from pymc_hapke.support.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])
_PROBED_BYTES = 2**20  # Enough to get past the text label of a binary file.
_LABEL_PADDING = 1024  # So many NULs in a row part an image's label from its pixels.
_HEAD_LINES = 700  # The header is sought in 500 lines, and fitted to the last 200.
_BLOCK_SIZE = 2**22  # Characters. So many hide the cost of a call to pandas, in little memory.
LONGEST_WRAP = 20  # Lines over which a quoted cell may run.


class Block(NamedTuple):
    """Whole lines of text, each ended by a line feed, and the number of the first."""

    line: int
    text: str


def _marked_encoding(start: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    even, odd = start[:2000:2].count(0), start[1:2000:2].count(0)
    # Every other byte of UTF-16 is zero. Padding makes zeros at even and odd places alike.
    if marked is None and abs(even - odd) > len(start[:2000]) / 3:
        return "utf-16-le" if odd > even else "utf-16-be"
    return marked


def _is_binary(start: bytes) -> bool:
    """Tell binary data from text with some NUL bytes in it."""
    content = start.replace(b"\0", b"")
    controls = len(content) - len(content.translate(None, _CONTROL_BYTES))
    is_padded_label = bytes(_LABEL_PADDING) in start.rstrip(b"\0")
    return 0 in start and (is_padded_label or controls >= 0.02 * len(content))


def _failure(path: Path, encoding: str) -> str | None:
    """Say why the file is not text in an encoding, if it is not."""
    try:
        "".encode(encoding)  # Refuses what is no encoding of text.
        decoder = codecs.getincrementaldecoder(encoding)()
        with path.open("rb") as file:
            while data := file.read(_PROBED_BYTES):
                decoder.decode(data)
        decoder.decode(b"", final=True)
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}; try utf-8 or cp1252.") from None
    except UnicodeError as error:
        return str(getattr(error, "reason", error))
    return None


@contextmanager
def open_text(path: Path, encoding: str | None) -> Iterator[tuple[TextIO, list[str]]]:
    """Give the open file, and a remark where its encoding had to be assumed."""
    start = head(path, _PROBED_BYTES)
    encoding, remarks = encoding or _marked_encoding(start), []
    if encoding is None and _is_binary(start):
        raise InputError("it is not a text table; save it as CSV, Excel (.xlsx) or Parquet.")
    if failure := _failure(path, encoding or "utf-8"):
        if encoding:
            raise InputError(f"it is not {encoding} text ({failure}); see --encoding.")
        # Numbers read the same in every code page, so only names can come out wrong.
        encoding = "cp1252"
        remarks.append("not UTF-8, so names were read as Windows-1252 (see --encoding)")
    with path.open(encoding=encoding or "utf-8", errors="replace") as file:
        yield file, remarks


def cleaned(text: str) -> str:
    """Drop byte-order marks and the padding at a file's end, and make any other NUL visible."""
    return text.replace("\ufeff", "").rstrip("\x1a\0").replace("\0", "\ufffd")


def _first_lines(file: TextIO) -> str:
    lines, size = [], 0
    for line in iter(file.readline, ""):
        lines.append(line)
        size += len(line)
        if len(lines) >= _HEAD_LINES or (len(lines) >= _HEAD_LINES / 10 and size > _PROBED_BYTES):
            break
    return "".join(lines)


def blocks(file: TextIO, skipped: int = 0) -> Iterator[Block]:
    """Give first the lines among which the header must be, and then the rest in large blocks."""
    for _ in range(skipped):
        if not file.readline():
            return
    line, text = skipped + 1, _first_lines(file)
    while text:
        is_open = '"' in text and text.count('"') % 2 == 1
        for _ in range(LONGEST_WRAP if is_open else 0):
            text += (following := file.readline())
            if following.count('"') % 2:
                break
        text = cleaned(text)
        text += "" if text.endswith("\n") else "\n"
        yield Block(line, text)
        line, text = line + text.count("\n"), file.read(_BLOCK_SIZE) + file.readline()
