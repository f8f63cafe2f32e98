"""Tables with a row for each measurement, and perhaps a column for each wavelength."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from pymc_hapke.data.readers.cells import is_missing, is_number, parse_block
from pymc_hapke.data.readers.columns import Heading, assign_roles, heading, listing
from pymc_hapke.data.readers.options import ANGLE_ROLES, LABEL_ROLES, Options, Raw, Source, choose
from pymc_hapke.data.readers.sheets import Row, Sheet
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.text import counted

_SEARCHED_ROWS = 500
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)
_WAVELENGTH_UNIT = re.compile(r"(nm|[uµμ]m|micron)s?\W*$", re.IGNORECASE)


def _width(row: Row) -> int:
    return max(position for position, cell in enumerate(row.cells) if cell) + 1


def _has_numbers(row: Row) -> bool:
    return not row.comment and sum(map(is_number, row.cells[:50])) >= 2


def _header_position(rows: Sequence[Row], options: Options) -> int | None:
    """Find the row that names the most known columns, above the data and about as wide."""
    asked = {name.lower() for name in options.columns.values() if isinstance(name, str)}
    asked = {name for name in asked if not name.isdecimal()}
    widths = [_width(row) for row in rows[-200:] if _has_numbers(row)]
    width = int(np.median(widths)) if widths else 0
    best, found = (0.0, False), None
    for position, row in enumerate(rows[:_SEARCHED_ROWS]):
        words = [cell for cell in row.cells[:200] if cell and not is_number(cell)]
        roles = {heading(cell).role for cell in words} - {None, *LABEL_ROLES}
        known = len(roles) + sum(cell.lower() in asked for cell in words)
        wide = _width(row) >= width - 1
        if not known and wide and _has_numbers(row) and found is not None:
            break
        # A row of unknown words is still a header, which the message can then quote.
        unknown = wide and not row.comment and len(words) == sum(map(bool, row.cells))
        merit = (known * (1.0 if wide else 0.4) or 0.1 * unknown, not row.comment)
        if merit[0] and merit > best and (wide or known > 1):
            best, found = merit, position
        if _has_numbers(row) and wide and not known:
            break
    return found


def _body(sheet: Sheet, header: Row | None, below: Sequence[Row]) -> tuple[list[Row], int]:
    """Give the data rows, all of one length, and how many lines of prose lay among them."""
    rows = [r for r in below if not r.comment and (header is None or r.cells != header.cells)]
    data = [row for row in rows if sum(map(bool, row.cells)) > 1 or is_number(row.cells[0])]
    data = [row for row in data if not _SUMMARY.fullmatch(row.cells[0])]
    if header is None:
        data = data[next((n for n, row in enumerate(data) if _has_numbers(row)), len(data)) :]
    if not data:
        raise InputError("there are no rows of numbers in it; check the file, or set --separator.")
    width = _width(header) if header else max(map(_width, data[:_SEARCHED_ROWS]))
    for row in data:
        if _width(row) > width or (len(row.cells) < width and not sheet.padded):
            raise InputError(
                f"line {row.line} has {counted(len(row.cells), 'cell')} where {width} are "
                "expected; correct it, start it with # to skip it, or set separator= "
                "(--separator)."
            )
    padded = [row._replace(cells=(row.cells + [""] * width)[:width]) for row in data]
    return padded, len(rows) - len(data)


def _headings_and_rows(sheet: Sheet, options: Options) -> tuple[list[Heading], list[Row]]:
    position = _header_position(sheet.rows, options)
    header = None if position is None else sheet.rows[position]
    below = sheet.rows if position is None else sheet.rows[position + 1 :]
    units: list[str] = []
    if header and below and not below[0].comment and not any(map(is_number, below[0].cells)):
        units, below = below[0].cells, below[1:]
    rows, prose = _body(sheet, header, below)
    if prose and header:
        sheet.remarks.append(f"skipped {counted(prose, 'line')} of text or totals")
    width = len(rows[0].cells)
    if header is None:
        if not any(options.columns.values()):
            raise InputError(
                "it has no header; name the columns by position with columns= (--column "
                "incidence=1 --column emergence=2 --column azimuth=3 --column reflectance=4)."
            )
        return [Heading(f"column {n}", None) for n in range(1, width + 1)], rows
    return list(map(heading, header.cells[:width], units + [""] * width)), rows


def _band_columns(
    headings: Sequence[Heading], roles: dict[str, int], options: Options
) -> dict[str, list[int]]:
    """Give the columns of reflectance and sigma that are named by wavelength, if there are any."""
    found: dict[str, list[int]] = {}
    for position, column in enumerate(headings):
        wanted = column.role not in options.columns and position not in roles.values()
        if column.band and column.role and wanted:
            found.setdefault(column.role, []).append(position)
    if options.angles_only or "reflectance" not in found:
        return {}
    if "reflectance" in roles:
        raise InputError(
            f"reflectance could be {headings[roles['reflectance']].name!r} or the columns named by "
            "wavelength; choose with columns= (--column reflectance=NAME)."
        )
    return found


def _spectra(bands: np.ndarray, values: np.ndarray, first: Heading) -> xr.DataArray:
    if len(np.unique(bands)) < len(bands):
        raise InputError(f"two columns hold the {first.role} at one wavelength; remove one.")
    unit = _WAVELENGTH_UNIT.search(first.name)
    coord = ("wavelength", bands, {"units": unit[1]} if unit else {})
    return xr.DataArray(values, {"wavelength": coord}, ("wavelength", "obs"))


def _parse(
    headings: Sequence[Heading],
    rows: Sequence[Row],
    numeric: dict[str, list[int]],
    options: Options,
) -> dict[str, np.ndarray]:
    """Give each role's columns. A column's first entry is the wavelength in its heading, if any."""
    used = [position for positions in numeric.values() for position in positions]
    places = ["the header", *(f"line {row.line}" for row in rows)]
    cells = [[column.band or "" for column in headings], *(row.cells for row in rows)]
    numbers = parse_block(
        [[line[position] for position in used] for line in cells],
        options.decimal,
        lambda r, c: f"{places[r]}, column {used[c] + 1} ({headings[used[c]].name!r})",
    )
    edges = np.cumsum([len(positions) for positions in numeric.values()])[:-1]
    return dict(zip(numeric, np.split(numbers.T, edges), strict=True))


def read_table(sheet: Sheet, options: Options) -> Raw:
    """Read a long table, or one with a column for each wavelength."""
    headings, rows = _headings_and_rows(sheet, options)

    def is_text(position: int) -> bool:
        cells = [row.cells[position] for row in rows[:_SEARCHED_ROWS]]
        return not any(map(is_number, cells)) and not all(map(is_missing, cells))

    # "Reflectance_Filename" is not the reflectance, but a lone "reflectance" full of text is bad.
    rivals = [c.role for c in headings]
    text = [
        p
        for p, c in enumerate(headings[:200])
        if c.role and rivals.count(c.role) > 1 and is_text(p)
    ]
    roles = assign_roles(headings, options, text)
    bands = _band_columns(headings, roles, options)
    if not roles.keys() & set(ANGLE_ROLES) or not (
        options.angles_only or "reflectance" in roles | bands
    ):
        lacking = "reflectance" if roles.keys() & set(ANGLE_ROLES) else "emergence"
        raise InputError(
            f"none of {listing(headings)} was recognised as the {lacking}; name it with columns= "
            f"(--column {lacking}=NAME)."
        )
    attrs = {}
    if "sample" in roles:
        names = list(dict.fromkeys(row.cells[roles["sample"]] for row in rows))
        if options.sample is not None or len(names) == 1:
            attrs["sample"] = choose("sample", options.sample, names)
            rows = [row for row in rows if row.cells[roles["sample"]] == attrs["sample"]]
    elif options.sample is not None:
        raise InputError("no column names the samples; give one with --column sample=NAME.")

    numeric = {role: [position] for role, position in roles.items() if role not in LABEL_ROLES}
    arrays, sources = {}, {role: headings[position].source for role, position in roles.items()}
    for role, block in _parse(headings, rows, numeric | bands, options).items():
        if role in bands:
            first, last = headings[bands[role][0]], headings[bands[role][-1]]
            arrays[role] = _spectra(block[:, 0], block[:, 1:], first)
            sources[role] = Source(f"{first.name} to {last.name}", first.unit)
        else:
            arrays[role] = xr.DataArray(block[0, 1:], dims="obs")
    if "sigma" in bands:
        if set(arrays["sigma"]["wavelength"].values) != set(
            arrays["reflectance"]["wavelength"].values
        ):
            raise InputError(
                "only some wavelengths have a column of sigma; add them, or use --noise."
            )
        arrays["sigma"] = arrays["sigma"].reindex_like(arrays["reflectance"])
    used = {*roles.values(), *(position for positions in bands.values() for position in positions)}
    if unused := [column for p, column in enumerate(headings) if p not in used and column.name]:
        sheet.remarks.append(f"not used: {listing(unused)}")
    for role in roles.keys() & set(LABEL_ROLES):
        arrays[role] = xr.DataArray([row.cells[roles[role]] for row in rows], dims="obs")
    return Raw(arrays, sources, lambda row: f"line {rows[row].line}", sheet.remarks, attrs)
