"""When and where in the sky each magnitude was measured. What is not understood becomes NaN."""

import math
import re

import numpy as np
import pandas as pd

from pymc_hapke.data.curve import MJD_ZERO
from pymc_hapke.data.numerals import any_number
from pymc_hapke.io.headings import Heading, squashed
from pymc_hapke.photometry.units import degrees_per

CIRCUMSTANCES = {
    "time": {"long_name": "Modified Julian Date"},
    "ra": {"units": "degree"},
    "dec": {"units": "degree"},
}
_LIMITS = {"time": (15_020, 88_069), "ra": (0, 360), "dec": (-90, 90)}  # The years 1900 and 2100.
_SEXAGESIMAL = re.compile(r"([+−-]?)(\d+)[ :hd°]+(\d+\.?\d*)(?:[ :m'′]+(\d+\.?\d*))?[ms'\"″]?")
_HOURS = ("h", "hr", "hour", "hours", "hourangle")


def _numbers_and_texts(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the cells as numbers, and as text those that are NaN among them."""
    try:
        numbers = cells.astype(float)
    except ValueError:
        numbers = np.array([any_number(str(cell).strip()) for cell in cells], float)
    return numbers, np.strings.strip(cells[np.isnan(numbers)].astype(str))


def _julian_dates(texts: np.ndarray) -> np.ndarray:
    """Read dates that begin with the year. In others the day may pass for the month."""
    sure = [text if re.match(r"\d{4}[-/]\w+[-/]\d", text) else "" for text in texts.tolist()]
    form = "mixed" if any(text[5:6].isalpha() for text in sure) else "ISO8601"
    return pd.to_datetime(sure, format=form, utc=True, errors="coerce").to_julian_date().to_numpy()


def _sexagesimal(text: str, in_hours: bool) -> float:
    if not (match := _SEXAGESIMAL.fullmatch(text)):
        return math.nan
    size = float(match[2]) + float(match[3]) / 60 + float(match[4] or 0) / 3600
    size *= 15 if in_hours and not re.search("d|°", text) else 1
    return size if match[1] in "+" else -size


def circumstance(role: str, cells: np.ndarray, column: Heading) -> np.ndarray:
    """Give cells, which may be numbers or text, as a Modified Julian Date or in degrees."""
    numbers, texts = _numbers_and_texts(cells)
    is_text, (least, most) = np.isnan(numbers), _LIMITS[role]
    if role == "time":
        # Under another name, a small number may be a spreadsheet's date, or JD - 2400000.
        is_modified = bool(re.search("mjd|epoch", squashed(column.name) + column.unit))
        numbers[(numbers > MJD_ZERO) | (not is_modified)] -= MJD_ZERO
        if texts.size:
            numbers[is_text] = _julian_dates(texts) - MJD_ZERO
    else:
        size = degrees_per(column.unit)
        with np.errstate(over="ignore"):
            numbers *= 15 if column.unit in _HOURS else size or 1
        # A right ascension in sixtieths counts hours, unless it says otherwise.
        numbers[is_text] = [_sexagesimal(x, role == "ra" and not size) for x in texts.tolist()]
    return np.where((least <= numbers) & (numbers <= most), numbers, np.nan)
