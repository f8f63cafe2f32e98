"""Telling an image's format from its first bytes, which needs none of the `images` extra."""

import gzip
import os
import re
import zlib
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from pymc_hapke.data.numerals import as_label

_PROBED_BYTES = 4096  # Room for comments above a label's first keyword.
_LONGEST_LABEL = 2**18  # Bytes in which a pointer to an image is sought. Labels list those early.
_FEW_LINES = 2  # Pixels may pass for ASCII, but hardly with more line feeds than this.
_TIFF = rb"II[*+]\0|MM\0[*+]"
_LABEL_SUFFIXES = (".lbl", ".xml", ".lblx", ".hdr")
_DATA_SUFFIXES = (".cub", ".img", ".qub", ".bsq", ".bil", ".bip")
_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".json", ".nc", ".lis", ".lst")
_FITS_SUFFIXES = (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz", ".fz")
IMAGE_SUFFIXES = (*_DATA_SUFFIXES, ".tif", ".tiff", *_FITS_SUFFIXES, *_LABEL_SUFFIXES)
GZIP = b"\x1f\x8b"
# As in image.cub+1 and image.cub+1,3-5.
_ISIS_BANDS = re.compile(r"(.+)\+(\d{1,5}(?:-\d{1,5})?(?:,\d{1,5}(?:-\d{1,5})?)*)", re.ASCII)


class Format(StrEnum):
    """The formats that are read."""

    ISIS = "ISIS cube"
    PDS3 = "PDS3"
    PDS4 = "PDS4"
    ENVI = "ENVI"
    GEOTIFF = "GeoTIFF"
    FITS = "FITS"
    EMIT = "EMIT NetCDF"


_SIGNATURES = {
    Format.GEOTIFF: _TIFF,
    Format.FITS: rb"SIMPLE  =",
    Format.ENVI: rb"\s*ENVI\s*[\r\n]",
    Format.ISIS: rb"(?is)[^\0]*?^\s*Object\s*=\s*IsisCube",
    Format.PDS3: rb"(?is)[^\0]*?\b(PDS|ODL)_VERSION_ID\s*=|CCSD3Z",
    Format.PDS4: rb"(?s)(\xef\xbb\xbf)?\s*<.*pds\.nasa\.gov/pds4",
}


class Label(NamedTuple):
    """The file that describes an image, which may be the image itself."""

    path: Path
    format: Format


def head(path: Path, size: int = _PROBED_BYTES) -> bytes:
    """Give a file's first bytes."""
    with path.open("rb") as file:
        return file.read(size)


def container_driver(path: Path) -> str | None:
    """Give GDAL's driver for TIFF and JPEG 2000, the only containers that a label may point to."""
    marks = {"GTiff": _TIFF, "JP2OpenJPEG": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51\0"}
    return next((driver for driver, mark in marks.items() if re.match(mark, head(path))), None)


def split_bands(path: Path) -> tuple[Path, list[int] | None]:
    """Part a name such as image.cub+2, as ISIS writes it, into the file and its bands from 0."""
    if (parts := _ISIS_BANDS.fullmatch(path.name)) is None or os.path.exists(path):
        return path, None
    bands: list[int] = []
    for item in parts[2].split(","):
        first, last = (int(end) - 1 for end in (item.split("-")[0], item.split("-")[-1]))
        bands += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return path.with_name(parts[1]), list(dict.fromkeys(bands))


def _folded(name: str) -> str:
    return as_label(name).lower()


def in_any_case(path: Path) -> Path | None:
    """Find a file whose name may be in other capitals, as it often is in an archive."""
    # Unlike those of Path, these tests take a name that is too long for no file.
    if os.path.isfile(path):
        return path
    wanted = _folded(path.name)
    siblings = os.listdir(path.parent) if os.path.isdir(path.parent) else []
    alike = sorted(path.parent / name for name in siblings if _folded(name) == wanted)
    return next((file for file in alike if file.is_file()), None)


def _is_emit(path: Path) -> bool:
    import h5py

    try:
        with h5py.File(path) as file:
            return {"downtrack", "crosstrack", "sensor_band_parameters"} <= file.keys()
    except OSError:
        return False


def _own_format(path: Path) -> Format | None:
    start = head(path)
    if start.startswith(b"\x89HDF"):
        return Format.EMIT if _is_emit(path) else None
    if start.startswith(GZIP):
        try:
            with gzip.open(path) as file:
                return Format.FITS if file.read(9) == _SIGNATURES[Format.FITS] else None
        except (OSError, EOFError, zlib.error):
            return None
    matches = (kind for kind, mark in _SIGNATURES.items() if re.match(mark, start, re.MULTILINE))
    return next(matches, None)


def _is_table(path: Path, kind: Format | None) -> bool:
    """Tell a text table, which may have a PDS label in it or beside it."""
    if path.suffix.lower() in IMAGE_SUFFIXES or kind not in (None, Format.PDS3):
        return False
    if kind is Format.PDS3:
        return not re.search(rb"\^\w*(IMAGE|QUBE)\s*=", head(path, _LONGEST_LABEL))
    return path.suffix.lower() in _TABLE_SUFFIXES or (
        head(path).count(b"\n") > _FEW_LINES and head(path).isascii()
    )


def label_of(path: Path) -> Label | None:
    """Give the label in a file or beside it, or None if the file is no image."""
    path = split_bands(path)[0]
    if not os.path.isfile(path) or _is_table(path, kind := _own_format(path)):
        return None
    if kind:
        return Label(path, kind)
    # An ENVI header describes this very file, where a PDS label may describe several.
    for suffix in (".hdr", *_LABEL_SUFFIXES[:-1]):
        for name in (path.name, path.stem):
            beside = in_any_case(path.with_name(name + suffix))
            if beside and (kind := _own_format(beside)):
                return Label(beside, kind)
    return None
