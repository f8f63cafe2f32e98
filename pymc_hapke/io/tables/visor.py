"""The VISOR / TANAGER layout: a column for each direction, a row for each wavelength."""

import re

import numpy as np
import xarray as xr

from pymc_hapke.data.numerals import as_label, is_number, parse_block
from pymc_hapke.io.headings import Source, heading
from pymc_hapke.io.tables.options import Options, Raw, choose
from pymc_hapke.io.tables.sheets import Row, Sheet
from pymc_hapke.io.vocabulary import ANGLE_ROLES
from pymc_hapke.support.errors import InputError

_SETTING = re.compile(r"([a-z]+)\s*=\s*([^\s;]*[^\s;,])", re.IGNORECASE)


def _labelled(sheet: Sheet, label: str) -> Row | None:
    rows = (row for row in sheet.rows[:200] if as_label(row.cells[0]).lower().startswith(label))
    return next(rows, None)


def is_visor(sheet: Sheet) -> bool:
    """Tell this layout by its row of directions."""
    row = _labelled(sheet, "viewing geometry")
    return row is not None and any("=" in cell for cell in row.cells[1:])


def read_visor(sheet: Sheet, options: Options) -> Raw:
    """Read one sample's spectra."""
    sheet.read_to_end()
    directions, samples = _labelled(sheet, "viewing geometry"), _labelled(sheet, "sample name")
    start = _labelled(sheet, "wavelength")
    if directions is None or start is None:
        raise InputError(
            "it has a row 'Viewing geometry' but no row 'Wavelength' above the spectra."
        )
    columns = [position for position, cell in enumerate(directions.cells) if cell and position]
    options.warn_of_named_columns("VISOR")
    attrs = {}
    if samples is None and options.sample is not None:
        raise InputError("no row names the samples; leave out sample= (--sample).")
    if samples:
        names = {p: samples.cells[p] if p < len(samples.cells) else "" for p in columns}
        attrs["sample"] = choose("sample", options.sample, list(dict.fromkeys(names.values())))
        columns = [position for position in columns if names[position] == attrs["sample"]]

    def locate(obs: int) -> str:
        return f"line {directions.line}, column {columns[obs] + 1}"

    settings = [
        {heading(key).role: value for key, value in _SETTING.findall(directions.cells[position])}
        for position in columns
    ]
    roles = [r for r in ANGLE_ROLES if r in settings[0] and options.columns.get(r, r) is not None]
    for obs, setting in enumerate(settings):
        if not roles or not setting.keys() >= set(roles):
            raise InputError(
                f"{locate(obs)} is not a direction such as 'i=30 e=0 az=90'; correct it."
            )
    cells = [[setting[role] for role in roles] for setting in settings]
    angles = parse_block(cells, options.decimal, lambda obs, _: locate(obs))

    rows = [r for r in sheet.rows if r.line > start.line and not r.comment]
    rows = [row for row in rows if is_number(row.cells[0]) or any(row.cells[1:])]
    if not rows:
        raise InputError("there are no spectra below its row 'Wavelength'.")
    width = max(position for position, cell in enumerate(directions.cells) if cell) + 1
    for row in rows:
        if any(row.cells[width:]) or (len(row.cells) < width and not sheet.padded):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, not {width}; correct it."
            )
    used = [0, *columns]
    numbers = parse_block(
        [[row.cells[p] if p < len(row.cells) else "" for p in used] for row in rows],
        options.decimal,
        lambda r, c: f"line {rows[r].line}, column {used[c] + 1}",
    )
    unit = heading(start.cells[0]).unit
    wavelength = ("wavelength", numbers[:, 0], {"units": unit} if unit else {})
    arrays = {
        role: xr.DataArray(x, dims="obs")
        for role, x in zip(roles, np.transpose(angles), strict=True)
    }
    arrays["reflectance"] = xr.DataArray(
        numbers[:, 1:], {"wavelength": wavelength}, ("wavelength", "obs")
    )
    keys = [heading(key) for key, _ in _SETTING.findall(directions.cells[columns[0]])]
    sources = {
        key.role: key.source(key.role)._replace(name=directions.cells[0])
        for key in keys
        if key.role is not None and key.role in roles
    }
    return Raw(
        arrays, sources | {"reflectance": Source("the spectra")}, locate, sheet.remarks, attrs
    )
