"""One array of bands in a file, whatever its format. Nothing is read until it is asked for."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.images.formats import Format
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.support.errors import InputError

Fetch = Callable[[Sequence[int], slice], np.ndarray]
CORRECTED = "PHOTOMETRIC_CORRECTION"  # The label's entry in an image that we have corrected.
VALUES_PER_STRIP = 2**20
# The special pixels of ISIS, and PDS3's 1e32 for "unknown", all lie beyond this.
_LARGEST_FLOAT = 1e30
_NANOMETRES_PER = {
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1.0),
    **dict.fromkeys(("um", "µm", "μm", "micron", "micrometer", "micrometre"), 1e3),
    "angstrom": 0.1,
    "m": 1e9,
}


class ImageError(InputError):
    """An error whose message already names its file."""


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put a file's name before whatever goes wrong with it."""
    try:
        yield
    except ImageError:
        raise
    except InputError as error:
        raise ImageError(f"Cannot read {path.name}: {error}") from None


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
        except (TypeError, ValueError):
            return None
        if numbers.shape != (bands,) or not (numbers > 0).all():
            return None
        size = _NANOMETRES_PER.get(str(unit).strip().lower().removesuffix("s"))
        return cls(numbers) if size is None else cls((numbers * size).round(6), "nm")


@dataclass(frozen=True, eq=False)
class Packing:
    """How stored numbers stand for values. Nulls and limits are stored numbers."""

    scale: Any = 1.0
    offset: Any = 0.0
    nulls: tuple[float, ...] = ()
    least: float = -_LARGEST_FLOAT
    most: float = _LARGEST_FLOAT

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
        if np.ma.is_masked(stored):
            values[np.ma.getmaskarray(stored)] = np.nan
        scale, offset = (
            np.take(x, bands)[:, None, None] if np.ndim(x) else x for x in (self.scale, self.offset)
        )
        if np.all(scale == 1) and np.all(offset == 0):
            return values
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
    names
        Of the bands, where the label gives them.
    bad_bands
        Those that the label says not to use.
    block_lines
        The height of the blocks in which the file is stored.
    start_time
        Of the exposure, which an image shares with its backplanes.
    radius
        Of the body, in metres.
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
    radius: float | None = None
    corrected: bool = False
    label: Any = None

    @property
    def path(self) -> Path:
        """The file that names it in messages."""
        return self.files[0]

    @property
    def size(self) -> tuple[int, int]:
        """Lines and samples."""
        return self.shape[1:]

    def band_name(self, band: int) -> str:
        """Give a band's name, or that of the object if it is its only band."""
        own = self.names[band] if len(self.names) == self.shape[0] else ""
        return own or (self.name if self.shape[0] == 1 else "")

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


def size_text(size: Sequence[int]) -> str:
    """Write an image's size."""
    return f"{size[-2]:,} lines × {size[-1]:,} samples"


def check_length(data: Path, shape: Sequence[int], needed: int) -> None:
    """Refuse a file that is shorter than its label says, before any memory is set aside for it."""
    if min(shape) < 1:
        raise InputError(f"its label gives the size {tuple(shape)}; mend the label.")
    if (length := data.stat().st_size) < needed:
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
    written = (
        re.fullmatch(r"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?) *<(.*)>", value)
        if isinstance(value, str)
        else None
    )
    return (float(written[1]), written[2]) if written else (value, "")


def texts(value: Any) -> list[str]:
    """Give a label's text, or list of texts, as a list."""
    if value is None:
        return []
    return [
        " ".join(str(x).strip('"').split())
        for x in (value if isinstance(value, list | tuple) else [value])
    ]
