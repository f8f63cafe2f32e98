"""From a file to its sheet of cells, for every reader of tables. Formats end here."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from pymc_hapke.io.formats import head
from pymc_hapke.io.refusals import blaming, refusing
from pymc_hapke.io.tables.alcdef import alcdef_sheet
from pymc_hapke.io.tables.decoding import cleaned, open_text
from pymc_hapke.io.tables.options import LARGEST_TABLE, MOST_CELLS, Options, check_size
from pymc_hapke.io.tables.sheets import Sheet, excel_sheet, text_sheet
from pymc_hapke.support.errors import InputError, import_extra
from pymc_hapke.support.files import PathLike

_PROBED = 2**16  # Bytes. They reach past the notes that stand above a table.
# A line of JSON above a table is only its metadata.
_JSON = re.compile(r"\s*\{(?![^\n]*\}[ \t]*\n\s*[^\s,}\]])")
_BY_ASTROPY = "convert it to ECSV with astropy's Table.read and Table.write"
# Formats that are not read, by their first bytes. They are named only once reading has failed.
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as .xlsx or as CSV",
    rb"\x1f\x8b|BZh\d|\xfd7zXZ": "compressed; unpack it first",
    rb"SIMPLE  =": f"a FITS file; if it holds a table, {_BY_ASTROPY}",
    rb"(?s)\s*<.*<VOTABLE": f"a VOTable; {_BY_ASTROPY}",
    rb"(?s).*Byte-by-byte Description": f"a machine-readable table of a journal; {_BY_ASTROPY}",
    rb"(\\.*\n)*(\|.*\|[ \r]*\n){2}[^|]": f"an IPAC table; {_BY_ASTROPY}",
    rb"(?s)[^\0]*?\b(PDS|ODL)_VERSION_ID\s*=": (
        "a PDS3 product of tables or spectra; read it with pdr, and save the table as CSV"
    ),
    rb"\s*\d+\s+\d+[ \t]+[01]\s+2\d{6}\.\d*([ \t]+\S+){7}\s": (
        "a file of DAMIT light curves, whose intensities have no common scale; a phase curve "
        "needs calibrated magnitudes, as ALCDEF has"
    ),
}


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Give a file that exists, and blame it for whatever goes wrong."""
    if not Path(path).exists():
        raise InputError(f"There is no file {path}; check the name.")
    with blaming(Path(path)):
        yield Path(path)


def _declared_units(yaml: str) -> dict[str, str]:
    """Give the columns' units from the description that astropy writes in ECSV and Parquet."""
    listed = re.search(r"^datatype:\n((?:[- ].*\n)+)", yaml, re.MULTILINE)
    units = {}
    for entry in re.split(r"^- ", listed[1] if listed else "", flags=re.MULTILINE):
        pairs = re.findall(r"(?:^|[{,\n]) *(name|unit): ('[^']*'|\"[^\"]*\"|[^,}\n]*)", entry)
        fields = {key: text.strip("'\" ") for key, text in reversed(pairs)}
        units[fields.get("name", "")] = fields.get("unit", "")
    return units


def _parquet_sheet(path: Path, options: Options) -> Sheet:
    """Spell a Parquet table out as text, so that it meets the rules of any other."""
    arrow, parquet, csv = (
        import_extra(module, "parquet") for module in ("pyarrow", "pyarrow.parquet", "pyarrow.csv")
    )
    text, damage = io.BytesIO(), (arrow.ArrowException, OSError, ValueError)
    message = "it is not a whole Parquet table ({}); fetch it again."
    with refusing(message, *damage), parquet.ParquetFile(path) as file:
        schema = file.schema_arrow
        plain = [x.name for x in schema if not (x.type.num_fields or "binary" in str(x.type))]
        if file.metadata.num_rows * len(plain) > MOST_CELLS:
            raise InputError(f"it has over {MOST_CELLS:,} cells; save the columns needed.")
        csv.write_csv(file.read(plain), text)
    text.seek(0)
    as_written = replace(options, separator=",", skip_lines=0)
    sheet = text_sheet(io.TextIOWrapper(text, "utf-8", "replace"), as_written)
    description = (schema.metadata or {}).get(b"table_meta_yaml", b"").decode(errors="replace")
    return replace(sheet, units=_declared_units(description))


def _ephemeris(text: str) -> io.StringIO:
    """Blank all of a Horizons answer but its header and rows. The lines keep their numbers."""
    above, _, below = text.partition("$$SOE")
    lines = above.split("\n")
    header = max((n for n, line in enumerate(lines) if line.strip("* ")), default=0)
    kept = [line if n == header else "" for n, line in enumerate(lines)]
    return io.StringIO("\n".join(kept) + below.partition("$$EOE")[0])


@contextmanager
def _text(path: Path, options: Options) -> Iterator[Sheet | str]:
    size = path.stat().st_size
    check_size(size, LARGEST_TABLE, "a text table")
    with open_text(path, options.encoding) as (file, remarks):
        start = cleaned(file.read(_PROBED))
        file.seek(0)
        if (not options.skip_lines and _JSON.match(start)) or path.suffix.lower() == ".json":
            check_size(size, kind="JSON")
            yield cleaned(file.read())
            return
        if re.search(r"^[ \t]*STARTMETADATA", start, re.MULTILINE):
            check_size(size, kind="ALCDEF")
            yield alcdef_sheet(cleaned(file.read()))
            return
        sheet = text_sheet(_ephemeris(file.read()) if "\n$$SOE" in start else file, options)
        description = re.sub(r"(?m)^# ?", "", start) if "%ECSV" in start else ""
        yield replace(sheet, remarks=remarks, units=_declared_units(description))


@contextmanager
def open_table(path: Path, options: Options) -> Iterator[Sheet | str]:
    """Give a file's sheet, or its text if it is JSON."""
    if path.is_dir():
        raise InputError("it is a folder; name a file in it.")
    start = head(path, _PROBED)
    try:
        if start.startswith(b"PK\x03\x04"):
            check_size(path.stat().st_size, kind="Excel")
            yield excel_sheet(path, options)
        elif start.startswith(b"PAR1\x15"):
            yield _parquet_sheet(path, options)
        else:
            with _text(path, options) as content:
                yield content
    except InputError as error:
        kind = next((kind for mark, kind in _FOREIGN.items() if re.match(mark, start)), None)
        if kind is None:
            raise
        # Someone who names columns may be picking the table out of it, and needs the cause.
        cause = f" As a plain table, {error}" if any(options.columns.values()) else ""
        raise InputError(f"it is {kind}.{cause}") from None
