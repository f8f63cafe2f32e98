"""FITS files, through astropy. Lines stay in the file's order, so the first is the bottom one."""

import gzip
import io
import math
import re
import warnings
import zlib
from collections import ChainMap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.formats import GZIP, Format, head
from pymc_hapke.io.images.arrays import Array
from pymc_hapke.io.images.conventions import Conventions
from pymc_hapke.io.images.georeference import Georeference, sphere
from pymc_hapke.io.images.raster import (
    Fetch,
    Packing,
    Raster,
    Spectrum,
    check_length,
    is_stated,
    metres,
)
from pymc_hapke.io.refusals import refusing
from pymc_hapke.io.vocabulary import nanometres_per
from pymc_hapke.support.errors import InputError, import_extra

CORRECTED_CARD = "PHOTCORR"
BAND_NAME_CARD, WAVELENGTH_CARD = "BAND{}", "WAVE{}"
MAP_AXES = ("PLON-CAR", "PLAT-CAR")  # A planet's longitude and latitude, in equal steps.
BLOCK = 2880  # Bytes. A header counts its axes in its first block.
_LARGEST_UNZIPPED = 2**29  # Bytes. A gzip file cannot be read in parts, so it is held whole.
_SPECTRAL = re.compile(r"WAV|AWAV|LAMBDA|FREQ|ENER", re.IGNORECASE)
_FILTER_CARDS = ("FILTER", "FILTER1", "FILTER2", "FILTNAM", "FILTNAME", "FILTNAM1", "FILTNAM2")
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}  # By BITPIX.
_DAMAGE = (OSError, ValueError, TypeError, LookupError, AttributeError, OverflowError, EOFError)


@lru_cache(maxsize=2)  # An image and its backplanes.
def _unzipped(path: Path, changed: int) -> bytes:
    with gzip.open(path) as file:
        content = file.read(_LARGEST_UNZIPPED + 1)
    if len(content) > _LARGEST_UNZIPPED:
        raise InputError(
            f"it unpacks to over {_LARGEST_UNZIPPED >> 20} MB; run gunzip on it first."
        )
    return content


def _content(path: Path) -> Any:
    if head(path, 2) == GZIP:
        return io.BytesIO(_unzipped(path, path.stat().st_mtime_ns))
    return path.open("rb")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    fits = import_extra("astropy.io.fits", "images")
    message = "it is truncated, or not a sound FITS file ({}); fetch it again."
    with (
        warnings.catch_warnings(action="ignore"),
        refusing(message, *_DAMAGE, zlib.error, fits.VerifyError),
    ):
        _check_axes(path, 0)
        with (
            _content(path) as file,
            fits.open(file, memmap=False, do_not_scale_image_data=True) as units,
        ):
            yield units


@dataclass(frozen=True)
class _Section:
    path: Path
    position: int

    def __call__(self, bands: Sequence[int], lines: slice) -> np.ndarray:
        with _opened(self.path) as units:
            unit = units[self.position]
            if len(unit.shape) == 2:
                return unit.section[lines][None][list(bands)]
            places = (np.unravel_index(band, unit.shape[:-2]) for band in bands)
            return np.array([unit.section[(*map(int, place), lines)] for place in places])


def _along_axis(header: Any, axis: int, bands: int) -> Spectrum | None:
    """Give the wavelengths of an axis of the world coordinate system, if it has any."""
    kind, unit = (str(header.get(f"{key}{axis}", "")).strip() for key in ("CTYPE", "CUNIT"))
    is_length = kind.upper() in ("", "LINEAR") and nanometres_per(unit)
    if not (_SPECTRAL.match(kind) or is_length):
        return None
    if re.fullmatch(r"\w{4}-\w{3}", kind):  # Logarithmic, or linear in another quantity.
        try:
            system = import_extra("astropy.wcs", "images").WCS(header).sub([axis])
            values = system.wcs_pix2world(np.arange(bands), 0)[0]
        except _DAMAGE:  # As for a table of wavelengths. They are then unknown.
            return None
        return Spectrum.of(values, system.wcs.cunit[0].to_string("fits"), bands)
    has_pc = any(re.fullmatch(r"PC\d_\d", key) for key in header)
    step = header.get(f"CDELT{axis}", 1.0) * header.get(f"PC{axis}_{axis}", 1.0)
    step = step if has_pc else header.get(f"CD{axis}_{axis}", step)
    offsets = np.arange(1, bands + 1) - header.get(f"CRPIX{axis}", 0)
    default = {"WAVE": "m", "AWAV": "m", "WAVN": "m-1", "FREQ": "Hz"}.get(kind)
    return Spectrum.of(header.get(f"CRVAL{axis}", 0) + step * offsets, unit or default, bands)


def _spectrum(header: Any, said: Any, sizes: Sequence[int]) -> Spectrum | None:
    """Find the wavelengths. `sizes` are those of the axes from the third on."""
    bands = math.prod(sizes)
    axes = [axis for axis, size in enumerate(sizes or [1], 3) if size == bands]
    if found := next(filter(None, (_along_axis(header, axis, bands) for axis in axes)), None):
        return found
    for key in ("WAVELNTH", "WAVELEN"):
        if key in said and bands == 1:
            comment = next(each.comments[key] for each in said.maps if key in each)
            remark = re.match(r"\[(.*?)\]", comment)  # The standard's place for a unit.
            return Spectrum.of(said[key], said.get("WAVEUNIT", remark and remark[1]), bands)
    listed = [header.get(WAVELENGTH_CARD.format(band + 1)) for band in range(bands)]
    return Spectrum.of(listed, said.get("WAVEUNIT"), bands)


def _unit(header: Any, primary: Any) -> str:
    """Give an image's unit. Where the primary header has pixels, its unit is theirs alone."""
    is_shared = not primary.get("NAXIS") or header.get("INHERIT")
    return str(header.get("BUNIT") or (is_shared and primary.get("BUNIT")) or "")


def _conventions(name: str, said: Any) -> Conventions:
    """Take PlanetMapper's cards. Only its planetographic longitudes may run west."""
    direction = {"W": "west", "E": "east"}.get(said.get("PLANMAP LON-DIRECTION"), "")
    return Conventions(
        words=direction if "GRAPHIC" in name else "",
        equatorial=metres(said.get("PLANMAP R EQ"), "km"),
        polar=metres(said.get("PLANMAP R POLAR"), "km"),
    )


def _georeference(header: Any, body: str) -> Georeference | None:
    """Take the WCS of a map as we write it: upright, and with the equator for its reference."""
    is_upright = not any(re.fullmatch(r"(PC|CD)[12]_[12]|CROTA2", key) for key in header)
    if [header.get(key) for key in ("CTYPE1", "CTYPE2", "CRVAL2")] != [*MAP_AXES, 0]:
        return None
    try:
        across, down = header["CDELT1"], header["CDELT2"]
        left = header["CRVAL1"] + across * (0.5 - header["CRPIX1"])
        top = down * (0.5 - header["CRPIX2"])
        wkt = sphere(body, float(header["A_RADIUS"]))
    except (KeyError, TypeError, ValueError):
        return None
    is_grid = is_upright and across and down
    return Georeference(wkt, (left, across, 0, top, 0, down)) if is_grid else None


def _fetch(path: Path, unit: Any, position: int, shape: tuple[int, int, int]) -> Fetch:
    """Give the way to an image's numbers, once they are known to be there."""
    place, bits = unit.fileinfo(), unit.header["BITPIX"]
    is_tiled, size = type(unit).__name__ == "CompImageHDU", abs(bits) // 8
    if not is_tiled and head(path, 2) != GZIP:  # Quicker than to parse the headers for each strip.
        strides = size * shape[1] * shape[2], size * shape[2], size
        return Array(path, place["datLoc"], np.dtype(_TYPES[bits]), shape, strides)
    needed = place["datLoc"] + (place["datSpan"] if is_tiled else math.prod(shape) * size)
    with _content(path) as file:
        check_length(path, shape, needed, file.seek(0, io.SEEK_END))
    return _Section(path, position)


def _raster(path: Path, units: Any, position: int) -> Raster:
    unit = units[position]
    header = unit.header
    said = ChainMap(header, units[0].header)  # The primary header speaks for the whole file.
    shape = math.prod(unit.shape[:-2]), int(unit.shape[-2]), int(unit.shape[-1])
    fetch = _fetch(path, unit, position, shape)
    if shape[0] > 1 and any(_SPECTRAL.match(str(header.get(f"CTYPE{k}"))) for k in (1, 2)):
        raise InputError("its wavelengths run along axis 1 or 2; transpose them to axis 3.")
    nulls = (float(header["BLANK"]),) if "BLANK" in header and header["BITPIX"] > 0 else ()
    filters = [str(said[key]).strip() for key in _FILTER_CARDS if is_stated(said.get(key))]
    targets = (said.get(key) for key in ("PLANMAP TARGET", "OBJECT", "TARGET", "TARGNAME"))
    body = str(next(filter(None, targets), ""))
    return Raster(
        (path,),
        Format.FITS,
        shape,
        fetch,
        Packing(float(header.get("BSCALE", 1)), float(header.get("BZERO", 0)), nulls),
        name=unit.name,
        names=[str(header.get(BAND_NAME_CARD.format(k + 1), "")) for k in range(shape[0])],
        spectrum=_spectrum(header, said, unit.shape[-3::-1] if len(unit.shape) > 2 else ()),
        unit=_unit(header, units[0].header),
        start_time=str(said.get("DATE-OBS") or ""),
        body=body,
        georeference=_georeference(header, body),
        # Hubble's card of this name is OMIT, PERFORM or COMPLETE. Ours gives the reference.
        corrected="incidence" in str(said.get(CORRECTED_CARD)),
        label=header.copy(),
        filters=["+".join(filters)] if filters else (),
        conventions=_conventions(unit.name, said),
    )


def _is_image(unit: Any) -> bool:
    """Tell lines and samples with one more axis at most, besides any of length 1."""
    return unit.is_image and len(unit.shape) > 1 and sum(size > 1 for size in unit.shape[:-2]) < 2


def _check_axes(path: Path, start: int) -> None:
    """Refuse a header with more axes than FITS allows, which astropy would count without end."""
    with _content(path) as file:
        file.seek(start)
        if re.search(rb"NAXIS += *\+?0*[1-9]\d{3}", file.read(BLOCK)):
            raise InputError("its header claims over 999 axes; fetch it again.")


def open_fits(path: Path) -> list[Raster]:
    """Open every image of two or three axes."""
    rasters = []
    with _opened(path) as units:
        for position, unit in enumerate(units):
            if _is_image(unit):
                rasters.append(_raster(path, units, position))
            place = unit.fileinfo()
            if place["datSpan"] < 0:  # astropy would go back, and round for ever.
                raise InputError("its header claims a negative size; fetch it again.")
            _check_axes(path, place["datLoc"] + place["datSpan"])
    if not rasters:
        raise InputError("it holds no image of two or three axes; name one that does.")
    return rasters
