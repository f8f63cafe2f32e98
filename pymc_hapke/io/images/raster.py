"""One array of bands in a file, whatever its format. Nothing is read until it is asked for."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.conventions import Conventions
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.refusals import blaming
from pymc_hapke.io.vocabulary import LARGEST_FLOAT, nanometres_per
from pymc_hapke.photometry.units import canonical_unit
from pymc_hapke.support.errors import InputError

Fetch = Callable[[Sequence[int], slice], np.ndarray]
CORRECTED = "PHOTOMETRIC_CORRECTION"  # The label's entry in an image that we have corrected.
VALUES_PER_STRIP = 2**20  # So many hide the cost of a read, and take 8 MB for each working copy.
_LIGHT = {
    "I/F": r"\b(i\W?(over)?\W?f|iof|radf|radiance factor)\b",
    "radiance": r"(?<![a-z])([umµμn]?w|watts?|ergs?|radiance|jy|mjy|photons?)(?![a-z])",
    "counts": r"\b(dn|counts?|adu|data number|electrons?)\b",
}
_WITH_UNIT = re.compile(r"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?) *<(.*)>")
_UNSTATED = ("", "N/A", "NA", "UNK", "UNKNOWN", "NULL", "NONE", "NO", "OFF", "FALSE")
_LIGHT_SPEED = 299_792_458e9  # In nm a second.
# A wavelength in nm is one of these over the wavenumber or the frequency.
_RECIPROCAL_UNITS = {
    **dict.fromkeys(("wavenumber", "cm-1", "cm^-1", "cm**-1", "1/cm", "/cm"), 1e7),
    **dict.fromkeys(("m-1", "m^-1", "m**-1", "1/m"), 1e9),
    **{f"{prefix}hz": _LIGHT_SPEED / 1000**k for k, prefix in enumerate(("", *"kmgt"))},
}


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The bands' wavelengths, in nm where the label gives a known unit."""

    values: np.ndarray
    unit: str = ""

    @classmethod
    def of(cls, values: Any, unit: Any, bands: int) -> "Spectrum | None":
        """Take a label's entries, unless they are not a positive number for each band."""
        try:
            numbers = np.atleast_1d(np.asarray(values, dtype=float))
        except (TypeError, ValueError, OverflowError):
            return None
        if numbers.shape != (bands,) or not ((numbers > 0) & (numbers < LARGEST_FLOAT)).all():
            return None
        if product := _RECIPROCAL_UNITS.get(str(unit).lower().replace(" ", "").removesuffix("s")):
            return cls((product / numbers).round(6), "nm")
        size = nanometres_per(str(unit))
        return cls(numbers) if size is None else cls((numbers * size).round(6), "nm")

    def coordinate(self, bands: Sequence[int]) -> xr.Variable:
        """Give the wavelengths of some bands as the labels of a dimension."""
        attrs = {"units": self.unit} if self.unit else {}
        return xr.Variable("wavelength", self.values[list(bands)], attrs)


@dataclass(frozen=True, eq=False)
class Packing:
    """How stored numbers stand for values.

    Nulls and limits are stored numbers. `bits` are those of a whole number that hold its value.
    """

    scale: Any = 1.0
    offset: Any = 0.0
    nulls: tuple[float, ...] = ()
    least: float = -LARGEST_FLOAT
    most: float = LARGEST_FLOAT
    bits: int | None = None

    def __post_init__(self) -> None:
        if not all(np.all(np.abs(x) < LARGEST_FLOAT) for x in (self.scale, self.offset)):
            raise InputError("its label's scale or offset is beyond any number; mend the label.")

    def unpack(self, stored: np.ndarray, bands: Sequence[int]) -> np.ndarray:
        """Give the values of (band, line, sample), with NaN for nulls and saturated pixels."""
        numbers = np.ma.getdata(stored)
        with np.errstate(invalid="ignore", over="ignore"):
            values = numbers.astype(np.result_type(numbers.dtype.newbyteorder("="), np.float32))
            least, most = values.min(), values.max()  # Much quicker than a mask, if all is well.
            if not self.least <= least <= most <= self.most:
                np.putmask(values, ~((values >= self.least) & (values <= self.most)), np.nan)
            for null in map(values.dtype.type, self.nulls):
                if self.least <= null <= self.most and not (null < least or null > most):
                    np.putmask(values, values == null, np.nan)
        if self.bits and numbers.dtype.kind in "iu":
            np.copyto(values, numbers.astype(np.int64) & self.bits, "unsafe", values > 0)
        if np.ma.is_masked(stored):
            values[np.ma.getmaskarray(stored)] = np.nan
        scale, offset = (
            np.take(x, bands)[:, None, None] if np.ndim(x) else x for x in (self.scale, self.offset)
        )
        if np.all(scale == 1) and np.all(offset == 0):
            return values
        with np.errstate(invalid="ignore", over="ignore"):
            return values.astype(float) * scale + offset


@dataclass(frozen=True, eq=False)
class Raster:
    """Bands of one size, with what their label says of them.

    Attributes
    ----------
    files
        The label, then any data file.
    name
        The object's name, in a file that may hold several.
    shape
        Bands, lines and samples.
    fetch
        Gives the stored numbers of some bands, counted from 0, in a range of lines.
    names, units, filters
        Of the bands, where the label gives them. `unit` is that of the others.
    picked
        The bands that count, if the file's name picks some.
    bad_bands
        Those that the label says not to use.
    block_lines
        The height of the blocks in which the file is stored.
    start_time
        Of the exposure, which an image shares with its backplanes.
    stated_radius
        The body's in metres, where it is not that of the map's coordinate system.
    conventions
        Those of any bands of latitude and longitude that do not state their own.
    display
        The label's entry that puts the first line at the bottom, or the first sample at the right.
    corrected, normalised
        Whether we have corrected it, and the label's entry that says that another program has.
    label
        What an output in the same format can carry over.
    """

    files: tuple[Path, ...]
    format: Format | None
    shape: tuple[int, int, int]
    fetch: Fetch
    packing: Packing = field(default_factory=Packing)
    name: str = ""
    names: Sequence[str] = ()
    spectrum: Spectrum | None = None
    bad_bands: Sequence[int] = ()
    unit: str = ""
    georeference: Georeference | None = None
    block_lines: int = 1
    start_time: str = ""
    body: str = ""
    stated_radius: float | None = None
    corrected: bool = False
    label: Any = None
    units: Sequence[str] = ()
    filters: Sequence[str] = ()
    picked: Sequence[int] | None = None
    conventions: Conventions = field(default_factory=Conventions)
    display: str = ""
    normalised: str = ""

    @property
    def path(self) -> Path:
        """The file that names it in messages."""
        return self.files[0]

    @property
    def size(self) -> tuple[int, int]:
        """Lines and samples."""
        return self.shape[1:]

    @property
    def radius(self) -> float | None:
        """The body's, in metres."""
        return self.stated_radius or (self.georeference.radius if self.georeference else None)

    @property
    def bands(self) -> Sequence[int]:
        """The bands that count."""
        return range(self.shape[0]) if self.picked is None else self.picked

    def band_name(self, band: int) -> str:
        """Give a band's name, or that of the object if it is its only band."""
        own = self.names[band] if len(self.names) == self.shape[0] and band in self.bands else ""
        return own or (self.name if self.shape[0] == 1 else "")

    def band_unit(self, band: int) -> str:
        """Give a band's unit."""
        return self.units[band] if len(self.units) == self.shape[0] else self.unit

    def band_filter(self, band: int) -> str:
        """Name a band's filter. Several filters for all bands are those of several wheels."""
        is_by_band = len(self.filters) == self.shape[0]
        return self.filters[band] if is_by_band else "+".join(self.filters)

    def stored(self, bands: Sequence[int], lines: slice) -> np.ndarray:
        """Read the numbers as the file holds them."""
        with blaming(self.path):
            return self.fetch(bands, lines)

    def read(self, bands: Sequence[int], lines: slice) -> np.ndarray:
        """Read values of shape (band, line, sample), with NaN where there is none."""
        return self.packing.unpack(self.stored(bands, lines), bands)

    def strips(self, bands: int = 1, multiple: int = 1) -> list[slice]:
        """Cut the lines into ranges that fit in memory, each a `multiple` of lines high."""
        lines, samples = self.size
        height = max(1, VALUES_PER_STRIP // (samples * bands))
        # A compressed block is unpacked whole, however little of it is read.
        if self.block_lines * samples * bands <= 8 * VALUES_PER_STRIP:
            height = max(1, height // self.block_lines) * self.block_lines
        height = math.ceil(height / multiple) * multiple
        return [slice(start, min(start + height, lines)) for start in range(0, lines, height)]


def light_in(unit: str) -> str | None:
    """Give a label's unit of reflectance, or "reflectance", "radiance" or "counts", or None."""
    text = unit.lower().replace("_", " ").strip("\"' ")
    if kind := next((kind for kind, form in _LIGHT.items() if re.search(form, text)), None):
        return kind
    try:
        return canonical_unit(text.replace("reflectance factor", "reff").replace(" ", "_"))
    except InputError:
        return "reflectance" if "reflectance" in text else None


def size_text(size: Sequence[int]) -> str:
    """Write an image's size."""
    return f"{size[-2]:,} lines × {size[-1]:,} samples"


def check_length(data: Path, shape: Sequence[int], needed: int, length: int | None = None) -> None:
    """Refuse a file that is shorter than its label says, before any memory is set aside for it."""
    if min(shape) < 1:
        raise InputError(f"its label gives the size {tuple(shape)}; mend the label.")
    length = data.stat().st_size if length is None else length
    if length < needed:
        raise InputError(
            f"its label claims {shape[0]:,} × {size_text(shape)}, or {needed:,} bytes, but "
            f"{data.name} has {length:,}. The file is truncated or the label is wrong; fetch it "
            "again."
        )


def entry(block: Mapping[str, Any], *keys: str) -> Any:
    """Give the first of some entries that a label has, in whatever capitals."""
    lowered = {str(key).lower(): value for key, value in block.items()}
    return next((lowered[key.lower()] for key in keys if key.lower() in lowered), None)


def with_unit(value: Any) -> tuple[Any, str]:
    """Split a label's number, or list of numbers, from the unit that any of them carries."""
    if isinstance(value, Mapping):
        return value.get("value"), str(entry(value, "unit", "units") or "")
    if isinstance(value, list | tuple):
        pairs = [with_unit(each) for each in value]
        return [number for number, _ in pairs], max((unit for _, unit in pairs), default="")
    written = _WITH_UNIT.fullmatch(value) if isinstance(value, str) else None
    return (float(written[1]), written[2]) if written else (value, "")


def number(value: Any) -> float | None:
    """Give a label's finite number, which may be in quotes or have a unit, or else None."""
    try:
        found = float(with_unit(value)[0])
    except (TypeError, ValueError, OverflowError):
        return None
    return found if math.isfinite(found) else None


def metres(value: Any, usual_unit: str) -> float | None:
    """Give a label's length in metres."""
    size, length = nanometres_per(with_unit(value)[1] or usual_unit), number(value)
    return length * (size / 1e9) if size and length else None


def is_stated(value: Any) -> bool:
    """Tell an entry from the ways in which labels say that there is none."""
    return any(text.upper() not in _UNSTATED for text in texts(value))


def items(value: Any) -> list[Any]:
    """Give a label's list, or its single value as one."""
    return list(value) if isinstance(value, list | tuple) else [value]


def texts(value: Any) -> list[str]:
    """Give a label's text, or list of texts, as a list."""
    return [] if value is None else [" ".join(str(x).strip('"').split()) for x in items(value)]
