"""FITS files, through astropy. Lines stay in the file's order, so the first is the bottom one."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.images.formats import Format
from pymc_hapke.io.images.raster import Packing, Raster, Spectrum, check_length
from pymc_hapke.support.errors import InputError, import_extra

CORRECTED_CARD = "PHOTCORR"
BAND_NAME_CARD, WAVELENGTH_CARD = "BAND{}", "WAVE{}"


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    fits = import_extra("astropy.io.fits", "images")
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")
        try:
            with fits.open(file, memmap=False, do_not_scale_image_data=True) as units:
                yield units
        except InputError:
            raise
        except (
            OSError,
            ValueError,
            TypeError,
            LookupError,
            OverflowError,
            fits.VerifyError,
        ) as error:
            raise InputError(
                f"it is truncated, or not a sound FITS file ({error}); fetch it again."
            ) from None


@dataclass(frozen=True)
class _Section:
    path: Path
    position: int

    def __call__(self, bands: Sequence[int], lines: slice) -> np.ndarray:
        with _opened(self.path) as units:
            unit = units[self.position]
            if len(unit.shape) == 2:
                return unit.section[lines][None][list(bands)]
            return np.array([unit.section[int(band), lines] for band in bands])


def _spectrum(header: Any, bands: int) -> Spectrum | None:
    if str(header.get("CTYPE3", "")).strip() in ("WAVE", "AWAV"):
        step = header.get("CDELT3", header.get("CD3_3", 1.0))
        values = header.get("CRVAL3", 0) + step * (np.arange(bands) + 1 - header.get("CRPIX3", 0))
        unit = header.get("CUNIT3", "m")
        return Spectrum.of(values, unit, bands)
    listed = [header.get(WAVELENGTH_CARD.format(band + 1)) for band in range(bands)]
    found = header.get("WAVELNTH", header.get("WAVELEN", listed))
    return Spectrum.of(found, header.get("WAVEUNIT"), bands)


def _raster(path: Path, units: Any, position: int) -> Raster:
    unit, primary = units[position], units[0].header
    header = unit.header
    shape = math.prod(unit.shape[:-2]), unit.shape[-2], unit.shape[-1]
    place = unit.fileinfo()
    is_compressed = type(unit).__name__ == "CompImageHDU"
    length = place["datSpan"] if is_compressed else math.prod(shape) * abs(header["BITPIX"]) // 8
    check_length(path, shape, place["datLoc"] + length)
    nulls = (header["BLANK"],) if "BLANK" in header else ()
    return Raster(
        (path,),
        Format.FITS,
        shape,
        _Section(path, position),
        Packing(header.get("BSCALE", 1.0), header.get("BZERO", 0.0), nulls),
        name=unit.name,
        names=[str(header.get(BAND_NAME_CARD.format(k + 1), "")) for k in range(shape[0])],
        spectrum=_spectrum(header, shape[0]),
        unit=str(header.get("BUNIT", "")),
        start_time=str(primary.get("DATE-OBS", "")),
        body=str(primary.get("OBJECT", primary.get("TARGET", ""))),
        corrected=CORRECTED_CARD in header,
        label=header.copy(),
    )


def open_fits(path: Path) -> list[Raster]:
    """Open every image of two or three axes."""
    with _opened(path) as units:
        rasters = [
            _raster(path, units, position)
            for position, unit in enumerate(units)
            if unit.is_image and len(unit.shape) in (2, 3)
        ]
    if not rasters:
        raise InputError("it holds no image of two or three axes; name one that does.")
    return rasters
