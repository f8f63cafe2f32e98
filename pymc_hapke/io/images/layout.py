"""What an image to be written is, besides its values."""

import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.images.raster import Raster, Spectrum

SETTINGS = "PYMC_HAPKE_SETTINGS"  # The note that holds a map's model.
# Takes a range of lines, its values on (band, line, sample), and any ISIS codes of their nulls.
Write = Callable[[slice, np.ndarray, np.ndarray | None], None]
# What a format's label would take for its own syntax, and has no way to quote.
_STAND_INS = {Format.ISIS: str.maketrans('"', "'"), Format.ENVI: str.maketrans(",{}=", ";()_")}


def label_safe(text: str, kind: Format) -> str:
    """Give a name or a unit as one line of the characters that a format's label can hold."""
    if kind in (Format.ISIS, Format.FITS):
        plain = unicodedata.normalize("NFKC", text).replace("μ", "u")
        text = plain.encode("ascii", "replace").decode()
    printable = "".join(x if x.isprintable() else " " for x in text)
    return " ".join(printable.split()).translate(_STAND_INS.get(kind, {}))


@dataclass(frozen=True, eq=False)
class Layout:
    """The size and the label of an image.

    Attributes
    ----------
    unit, units
        Of the values; and of each band, for the formats that can tell them apart.
    null
        The number that stands for no value, in the formats that can choose.
    notes
        Entries for its label.
    source, source_bands
        The raster whose label it inherits where the format is the same, and its bands in that.
    """

    shape: tuple[int, int, int]
    names: Sequence[str] = ()
    spectrum: Spectrum | None = None
    unit: str = ""
    georeference: Georeference | None = None
    null: float = math.nan
    notes: Mapping[str, str] = field(default_factory=dict)
    source: Raster | None = None
    source_bands: Sequence[int] = ()
    units: Sequence[str] = ()

    def inherited(self, kind: Format) -> Any:
        """Give the source's label, if it is of this format."""
        return self.source.label if self.source and self.source.format is kind else None

    @property
    def picks_bands(self) -> bool:
        """Whether it lacks some of the source's bands, or has them in another order."""
        return bool(self.source and list(self.source_bands) != list(range(self.source.shape[0])))

    def of_own_bands(self, items: list[str]) -> list[str]:
        """Cut a list in the source's label, if it has an item for each band."""
        is_by_band = self.source and len(items) == self.source.shape[0]
        return [items[band] for band in self.source_bands] if is_by_band else items

    def names_in(self, kind: Format) -> list[str]:
        """Give a name that a format can hold for every band, or for none."""
        names = [label_safe(name, kind) for name in self.names]
        return [name or f"Band{k}" for k, name in enumerate(names, 1)] if any(names) else []

    def put_lines(self, file: BinaryIO, start: int, lines: slice, stored: np.ndarray) -> None:
        """Write a range of lines into a file that holds band after band from byte `start`."""
        _, height, width = self.shape
        for band, plane in enumerate(stored):
            file.seek(start + stored.itemsize * width * (band * height + lines.start))
            file.write(np.ascontiguousarray(plane).data)
