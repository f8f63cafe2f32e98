"""The columns of a wide table that are named by wavelength."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data.conversion import Unit
from pymc_hapke.data.numerals import Numbers
from pymc_hapke.io.headings import Heading, Source
from pymc_hapke.io.tables.bands import wanted_positions
from pymc_hapke.io.tables.options import Options
from pymc_hapke.io.vocabulary import WAVELENGTH_UNITS
from pymc_hapke.support.errors import InputError

_WIDEST_SPECTRUM = 100  # The ratio of wavelengths beyond which two units must be in use.
_PLAINLY_DECIMAL = re.compile(r"(?![1-9]\d{0,2}[.,]\d{3}$)\d+[.,]\d+")


class BandColumns(NamedTuple):
    """The wanted bands: their wavelengths, and the position of each role's columns."""

    wavelength: xr.Variable
    positions: dict[str, list[int]]
    sources: dict[str, Source]
    unwanted: set[int]


def _band(column: Heading, position: int, numbers: Numbers) -> float:
    """Read a band's number. A spreadsheet changes the decimal mark of cells, but not of names."""
    text = str(column.band)
    if _PLAINLY_DECIMAL.fullmatch(text):
        return float(text.replace(",", "."))
    place = f"the header, column {position + 1} ({column.name!r})"
    return numbers.parse([[text]], lambda *_: place).item()


def _in_one_unit(written: np.ndarray, units: Sequence[str]) -> tuple[np.ndarray, str]:
    """Give wavelengths in the unit that all state, or else in nanometres."""
    stated = [unit for unit in units if unit]
    is_mixed = len({WAVELENGTH_UNITS[unit] for unit in stated}) > 1
    is_wide = written.max() / _WIDEST_SPECTRUM > written.min()
    if stated and not all(units) and (is_mixed or is_wide):
        raise InputError("its bands are in several units, and some state none; give each its unit.")
    if not is_mixed:
        return written, stated[0] if stated else ""
    return (written * [WAVELENGTH_UNITS[unit] for unit in units]).round(9), "nm"


def _source(role: str, columns: Sequence[Heading]) -> Source:
    first, *others = (column.source(role) for column in columns)
    if odd := next(
        (x for x in others if x.unit != first.unit and Unit.of(x.unit) != Unit.of(first.unit)), None
    ):
        raise InputError(
            f"{first.name!r} and {odd.name!r} state different units; give all bands the same."
        )
    return first._replace(name=f"{first.name} to {others[-1].name}") if others else first


def _named_by_band(
    headings: Sequence[Heading], roles: dict[str, int], options: Options
) -> dict[str, list[int]]:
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


def band_columns(
    headings: Sequence[Heading], roles: dict[str, int], options: Options, numbers: Numbers
) -> BandColumns | None:
    """Find the columns of the wanted bands, if there are any. Only those need be sound."""
    if not (found := _named_by_band(headings, roles, options)):
        return None
    used = [position for positions in found.values() for position in positions]
    written = np.array([_band(headings[position], position, numbers) for position in used])
    values, unit = _in_one_unit(written, [headings[position].band_unit for position in used])
    band_of = pd.Series(values, used)
    picked = wanted_positions(band_of[found["reflectance"]].to_numpy(), options.wavelengths)
    positions = {"reflectance": [found["reflectance"][n] for n in picked]}
    bands = band_of[positions["reflectance"]].to_numpy()
    if "sigma" in found:
        sigmas = band_of[found["sigma"]]
        sigmas = sigmas[sigmas.isin(bands)]
        if not sigmas.is_unique:
            raise InputError("two columns hold the sigma at one wavelength; remove one.")
        if len(sigmas) < len(bands):
            raise InputError(
                "only some wavelengths have a column of sigma; add them, or use --noise."
            )
        positions["sigma"] = sigmas.index[pd.Index(sigmas).get_indexer(bands)].tolist()
    return BandColumns(
        xr.Variable("wavelength", bands, {"units": unit} if unit else {}),
        positions,
        {role: _source(role, [headings[p] for p in own]) for role, own in positions.items()},
        set(used).difference(*positions.values()),
    )
