"""Tables with a row for each wavelength and a column for each spectrum."""

import os
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pymc_hapke.data.conversion import Unit
from pymc_hapke.data.numerals import Numbers, as_label, is_missing, is_number
from pymc_hapke.io.headings import BRACKETS, Heading, heading
from pymc_hapke.io.tables.body import Body, Wanted
from pymc_hapke.io.tables.header import find_table
from pymc_hapke.io.tables.opening import open_table, reading
from pymc_hapke.io.tables.options import Options
from pymc_hapke.io.vocabulary import LARGEST_REFLECTANCE, nanometres_per
from pymc_hapke.photometry.packing import is_among
from pymc_hapke.photometry.quantities import numbers_and_unit
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike

Table: TypeAlias = pd.DataFrame | pd.Series | PathLike
Tables: TypeAlias = Table | Sequence[Table]

_SHORTEST_IN_NM = 100  # Nobody measures reflectance below it, so smaller numbers are in µm.
_DARKEST = -0.5  # Noise does not reach so far below 0; only fill values do.
_GAP = 4  # Times the steps beside it. No instrument's sampling changes so abruptly.
_WAVENUMBER = re.compile(r"wave ?number|cm ?\^?[-−⁻][1¹]|1/cm", re.IGNORECASE)
_SHARE = re.compile(r"\d[ _]?(wt|vol)?\.?[ _]?(%|pct|percent)", re.IGNORECASE)  # As in "clay 50%".
_LAYOUT = "give a row for each wavelength, and a column for each spectrum"


class Spectrum(NamedTuple):
    """One column's values, at rising wavelengths in nanometres."""

    name: str
    wavelength: np.ndarray
    values: np.ndarray
    unit: Unit

    def at(self, wavelength: np.ndarray) -> np.ndarray:
        """Interpolate, with NaN beyond the ends and within gaps."""
        values = np.interp(wavelength, self.wavelength, self.values, np.nan, np.nan)
        steps = np.diff(self.wavelength)
        beside = np.fmax(np.append(np.nan, steps)[:-1], np.append(steps, np.nan)[1:])
        for gap in np.flatnonzero(steps > _GAP * beside):
            start, end = self.wavelength[gap : gap + 2]
            values[(wavelength > start) & (wavelength < end)] = np.nan
        return values


def _is_axis(column: Heading) -> bool:
    return column.role == "wavelength" or bool(_WAVENUMBER.search(column.name))


def _is_text(cells: list[str]) -> bool:
    return not any(map(is_number, cells)) and not all(map(is_missing, cells))


def _nanometres(values: np.ndarray, column: Heading) -> np.ndarray:
    if not ((values > 0) & np.isfinite(values)).all():
        raise InputError(f"A wavelength in {column.name!r} is missing or not positive; {_LAYOUT}.")
    if _WAVENUMBER.search(f"{column.name} {column.unit}"):
        return 1e7 / values
    unstated = 1e3 if values.min() < _SHORTEST_IN_NM else 1.0
    return (values * (nanometres_per(column.unit) or unstated)).round(6)


def _name_and_unit(column: Heading) -> tuple[str, Unit]:
    """Take a unit of reflectance off a name. Other brackets, as in Ca(OH)2, are part of it."""
    unit = Unit.of(column.source("reflectance").unit if column.role else column.unit)
    if unit.unclear or _SHARE.search(column.name) or not (unit.percent or unit.kind):
        return column.name, Unit()
    return BRACKETS.sub("", column.name).strip(), unit


def _spectra(columns: list[Heading], numbers: np.ndarray, options: Options) -> Iterator[Spectrum]:
    """Give each column the nearest wavelengths to its left. If none is named so, the first is."""
    filled = np.flatnonzero(~np.isnan(numbers).all(axis=1)).tolist()
    if not filled:
        raise InputError(f"There are no numbers; {_LAYOUT}.")
    axes = [position for position in filled if _is_axis(columns[position])] or filled[:1]
    for position, column in enumerate(columns):
        is_needed = column.name or (position in filled and position > axes[0])
        if position in axes or not is_needed:
            continue  # Without a name it is empty, or the rows' numbers.
        if column.role == "sigma":
            warn(f"The column {column.name!r} is left out, since a mixture's noise is inferred.")
            continue
        if not column.name:
            raise InputError(f"Column {position + 1} has no name; give it one.")
        values = numbers[position]
        is_value = (values > _DARKEST) & (values < LARGEST_REFLECTANCE) & (values != 0)
        if not (is_value := is_value & ~is_among(values, options.fill_values)).any():
            raise InputError(f"The column {column.name!r} holds no reflectances; remove it.")
        axis = max((axis for axis in axes if axis < position), default=axes[0])
        wavelength = _nanometres(numbers[axis, is_value], columns[axis])
        means = pd.Series(values[is_value]).groupby(wavelength).mean()  # Detectors overlap.
        if len(means) <= len(wavelength) / 2:
            raise InputError(f"Most wavelengths of {column.name!r} are repeated; {_LAYOUT}.")
        name, unit = _name_and_unit(column)
        unit = unit.overridden(options.unit)
        yield Spectrum(as_label(name), means.index.to_numpy(), means.to_numpy(), unit)


def _of_file(path: PathLike, options: Options) -> list[Spectrum]:
    with reading(path) as file, open_table(file, options) as sheet:
        if isinstance(sheet, str):
            raise InputError(f"it is JSON; {_LAYOUT}, as CSV.")
        table = find_table(sheet, options, bare=True)
        numeric = [k for k in range(len(table.headings)) if not _is_text(table.first_cells(k))]
        columns = [table.headings[position] for position in numeric]
        if numeric[:1] != [0] and not any(map(_is_axis, columns)):
            raise InputError(f"its first column holds text; {_LAYOUT}.")
        body = Body(sheet, table, Wanted(numeric, [], []), Numbers(options.decimal))
        spectra = list(_spectra(columns, body.read().numbers, options))
    if len(spectra) == 1 and (not table.header or heading(spectra[0].name).role == "reflectance"):
        return [spectra[0]._replace(name=as_label(file.stem))]
    return spectra


def _of_table(table: Table, options: Options) -> list[Spectrum]:
    if isinstance(table, str | os.PathLike):
        return _of_file(table, options)
    if isinstance(table, pd.Series):
        table = table.to_frame("sample" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"Expected a DataFrame indexed by wavelength, or a file, not {type(table).__name__}."
        )
    columns = [heading(str(name)) for name in table.columns]
    numbers = numbers_and_unit(table, "table of spectra")[0].T
    if not any(map(_is_axis, columns)):
        columns.insert(0, heading(str(table.index.name or "wavelength")))
        numbers = np.vstack([numbers_and_unit(table.index, "index of wavelengths")[0], numbers])
    return list(_spectra(columns, numbers, options))


def read_spectra(tables: Tables, options: Options) -> list[Spectrum]:
    """Read one table or several. A file with a single, unnamed spectrum gives it its own name."""
    listed = tables if isinstance(tables, list | tuple) else [tables]
    spectra = [spectrum for table in listed for spectrum in _of_table(table, options)]
    names = pd.Index([spectrum.name for spectrum in spectra])
    if names.empty:
        raise InputError(f"There is no spectrum; {_LAYOUT}.")
    if not names.is_unique:
        raise InputError(f"Two spectra are called {names[names.duplicated()][0]!r}; rename one.")
    return spectra
