"""Writing FITS images."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.fits import (
    BAND_NAME_CARD,
    BLOCK,
    CORRECTED_CARD,
    MAP_AXES,
    WAVELENGTH_CARD,
)
from pymc_hapke.io.images.layout import SETTINGS, Layout, Write, label_safe
from pymc_hapke.io.images.raster import CORRECTED
from pymc_hapke.support.errors import import_extra

NOTE_CARDS = {CORRECTED: CORRECTED_CARD, SETTINGS: "HAPKESET", "DESCRIPTION": "COMMENT"}
# What tells of the stored numbers, or of the file that held them.
_STALE = "BSCALE|BZERO|BLANK|CHECKSUM|DATA(SUM|MIN|MAX)|INHERIT|NEXTEND|EXTVER"
_OF_AXES = (
    r"(C(TYPE|UNIT|RVAL|DELT|RPIX|ROTA|NAME|RDER|SYER){0}|(PC|CD|PV|PS){0}_\d+|(PC|CD)\d_{0})"
)
_OF_BANDS = (
    r"(BAND|WAVE)\d+|WAVE(UNIT|LNTH|LEN|MIN|MAX)|PC00(300\d|\d003)|"
    rf"({_OF_AXES.format('[3-9]')}|WCSAXES)[A-Z]?"
)
_OF_OWN_PIXELS = rf"(BAND|WAVE)\d+|{_OF_AXES.format('[1-9]')}[A-Z]?"


def _keeps_bands(layout: Layout) -> bool:
    """Tell whether what the source's header says of its bands still holds."""
    header = layout.inherited(Format.FITS)
    return header is not None and header["NAXIS"] <= 3 and not layout.picks_bands


def _without(pattern: str, header: Any) -> list[Any]:
    return [card for card in header.cards if not re.fullmatch(pattern, card.keyword)]


def _inherited_cards(layout: Layout) -> list[Any]:
    """Give the source's cards, and what its primary header says of the whole file."""
    if not layout.source or (own := layout.inherited(Format.FITS)) is None:
        return []
    header = own.copy(strip=True)
    primary = import_extra("astropy.io.fits", "images").getheader(layout.source.path)
    header.extend(_without(_OF_OWN_PIXELS, primary) if primary["NAXIS"] else primary, unique=True)
    return _without(_STALE if _keeps_bands(layout) else f"{_STALE}|{_OF_BANDS}", header)


def _band_cards(layout: Layout) -> dict[str, Any]:
    names = enumerate(layout.names_in(Format.FITS), 1)
    cards: dict[str, Any] = {BAND_NAME_CARD.format(band): name for band, name in names}
    if spectrum := layout.spectrum:
        cards |= {WAVELENGTH_CARD.format(k): x for k, x in enumerate(spectrum.values, 1)}
        cards["WAVEUNIT"] = spectrum.unit
    return cards


def _place_cards(layout: Layout) -> dict[str, Any]:
    """Give the WCS of a grid of latitude and longitude; of any other, none."""
    if not (layout.georeference and (degrees := layout.georeference.in_degrees())):
        return {}
    top, left, down, across = degrees
    samples = layout.shape[2]
    # Off the equator, the reference point of CAR would make the projection oblique.
    axes = {
        "CTYPE": MAP_AXES,
        "CUNIT": ("deg", "deg"),
        "CRVAL": (left + across * samples / 2, 0.0),
        "CRPIX": (0.5 + samples / 2, 0.5 - top / down),
        "CDELT": (across, down),
    }
    cards = {f"{key}{axis + 1}": pair[axis] for axis in (0, 1) for key, pair in axes.items()}
    return cards | {"A_RADIUS": layout.georeference.radius}


def _header(layout: Layout) -> bytes:
    bands, lines, samples = layout.shape
    sizes = (samples, lines, bands) if bands > 1 else (samples, lines)
    cards = {"SIMPLE": True, "BITPIX": -32, "NAXIS": len(sizes)}
    cards |= {f"NAXIS{axis}": size for axis, size in enumerate(sizes, 1)}
    with warnings.catch_warnings(action="ignore"):  # astropy mends the source's unusual cards.
        header = import_extra("astropy.io.fits", "images").Header(list(cards.items()))
        header.extend(_inherited_cards(layout), strip=False, end=True)
        if not _keeps_bands(layout):
            header.update(_band_cards(layout))
        header.update(_place_cards(layout), BUNIT=label_safe(layout.unit, Format.FITS))
        header.update({NOTE_CARDS[key]: text for key, text in layout.notes.items()})
        return header.tostring().encode("ascii")


@contextmanager
def fits_writer(path: Path, layout: Layout) -> Iterator[Write]:
    """Write one primary image, whose lines keep their order."""
    header = _header(layout)

    def write(lines: slice, values: np.ndarray, codes: np.ndarray | None) -> None:
        layout.put_lines(file, len(header), lines, values.astype(">f4"))

    with path.open("wb") as file:
        file.write(header)
        file.truncate(len(header) + math.ceil(4 * math.prod(layout.shape) / BLOCK) * BLOCK)
        yield write
