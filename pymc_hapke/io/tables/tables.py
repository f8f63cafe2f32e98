"""Tables with a row for each measurement, and perhaps a column for each wavelength."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pymc_hapke.data.numerals import Numbers, as_label, is_missing, is_number
from pymc_hapke.io.headings import Heading
from pymc_hapke.io.tables import columns as named
from pymc_hapke.io.tables.band_columns import BandColumns, band_columns
from pymc_hapke.io.tables.body import Body, Columns, Wanted
from pymc_hapke.io.tables.header import NO_NUMBERS, Table, find_table, is_data
from pymc_hapke.io.tables.lookalikes import lookalikes, warn_if_pooled
from pymc_hapke.io.tables.options import Options, Raw, choose
from pymc_hapke.io.tables.sheets import Sheet
from pymc_hapke.io.tables.whole_disk import refuse_phase_curve
from pymc_hapke.io.vocabulary import ANGLE_ROLES, LABEL_ROLES
from pymc_hapke.support.errors import InputError


def _roles(table: Table, options: Options) -> dict[str, int]:
    def is_text(position: int) -> bool:
        cells = table.first_cells(position)
        return not any(map(is_number, cells)) and not all(map(is_missing, cells))

    # Of two columns "phase" the one with text is not the angle, but a lone one full of text is bad.
    rivals = [column.role for column in table.headings if not column.band]
    text = [
        position
        for position, column in enumerate(table.headings)
        if column.role and not column.band and rivals.count(column.role) > 1 and is_text(position)
    ]
    return named.assign_roles(table.headings, options, text)


def _doubtful(table: Table, roles: dict[str, int], options: Options) -> dict[int, str]:
    """Give the unused columns that may part bands or samples which nothing else parts."""
    settled = {*roles, *options.columns}
    used, sought = roles.values(), {}
    if not settled & {"sample", "region", "pixel"}:
        sought["sample"] = "object"
    if "wavelength" not in settled and not any(column.band for column in table.headings):
        sought["wavelength"] = "filter"
    return {p: role for role, field in sought.items() for p in lookalikes(field, table, used)}


def _check_roles(headings: Sequence[Heading], found: set[str], options: Options) -> None:
    has_angles = bool(found & set(ANGLE_ROLES))
    if not has_angles or not (options.angles_only or "reflectance" in found):
        raise named.unrecognised("reflectance" if has_angles else "emergence", headings)
    if options.sample is not None and "sample" not in found:
        raise InputError("no column names the samples; give one with --column sample=NAME.")


def _arrays(
    columns: Columns, numeric: dict[str, list[int]], labels: list[str], bands: BandColumns | None
) -> dict[str, xr.DataArray]:
    arrays = {
        role: xr.DataArray(x, dims="obs") for role, x in zip(labels, columns.labels, strict=False)
    }
    edges = np.cumsum([len(positions) for positions in numeric.values()])[:-1]
    for role, block in zip(numeric, np.split(columns.numbers, edges), strict=True):
        if bands and role in bands.positions:
            arrays[role] = xr.DataArray(
                block, {"wavelength": bands.wavelength}, ("wavelength", "obs")
            )
        else:
            arrays[role] = xr.DataArray(block[0], dims="obs")
    return arrays


def read_table(sheet: Sheet, options: Options) -> Raw:
    """Read a long table, or one with a column for each wavelength."""
    table, numbers = find_table(sheet, options), Numbers(options.decimal)
    if not any(map(is_data, table.rows)):
        raise InputError(NO_NUMBERS)
    headings = table.headings
    named.refuse_corrected([column.name for column in headings], options)
    refuse_phase_curve(table, options)
    roles = _roles(table, options)
    bands = band_columns(headings, roles, options, numbers)
    numeric = {role: [position] for role, position in roles.items() if role not in LABEL_ROLES}
    numeric |= bands.positions if bands else {}
    labels = [role for role in roles if role in LABEL_ROLES]
    _check_roles(headings, {*numeric, *labels}, options)
    tested = named.filter_columns(headings, options)
    sample = None if options.sample is None else as_label(str(options.sample))
    doubtful = {} if options.angles_only else _doubtful(table, roles, options)
    wanted = Wanted(
        numeric=[position for positions in numeric.values() for position in positions],
        labels=[*(roles[role] for role in labels), *doubtful],
        conditions=[(position, options.where.conditions[n]) for n, position in tested.items()],
        sample=None if sample is None else (roles["sample"], sample),
    )
    body = Body(sheet, table, wanted, numbers)
    columns = body.read()
    for position, role in doubtful.items():
        codes = columns.labels[wanted.labels.index(position)]
        warn_if_pooled(headings[position], role, codes[~columns.rejected])
    arrays, attrs = _arrays(columns, numeric, labels, bands), {}
    names = {role: list(body.names[roles[role]]) for role in labels}
    if sample is not None or len(names.get("sample", ())) == 1:
        attrs["sample"] = choose("sample", sample, names["sample"])
    used = {*wanted.numeric, *roles.values(), *tested.values(), *(bands.unwanted if bands else ())}
    if unused := [column for p, column in enumerate(headings) if p not in used and column.name]:
        sheet.remarks.append(f"not used: {named.listing(unused)}")
    sources = {role: headings[position].source(role) for role, position in roles.items()}
    lines = columns.lines
    return Raw(
        arrays,
        sources | (bands.sources if bands else {}),
        lambda row: f"line {lines[row]}",
        sheet.remarks,
        attrs,
        rejected=xr.DataArray(columns.rejected, dims="obs") if tested else None,
        tested=list(tested),
        label_names={role: np.array(texts, dtype=object) for role, texts in names.items()},
        hints=named.near_misses(headings),
        bands_are_picked=bands is not None,
    )
