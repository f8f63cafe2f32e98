"""ENVI files, as AVIRIS and many other imaging spectrometers deliver."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pymc_hapke.io.formats import Format, in_any_case
from pymc_hapke.io.images.gdal import Source, described
from pymc_hapke.io.images.raster import CORRECTED, Raster, Spectrum, entry
from pymc_hapke.support.errors import InputError, warn

_DATA_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi")
_LEAST_SCALE_FACTOR = 1e-30  # Dividing by less could overflow.
_REMARKS = (b"description", b";")


def data_file(header: Path) -> Path | None:
    """Find the likeliest file that a header describes."""
    beside = (in_any_case(header.with_name(header.stem + suffix)) for suffix in _DATA_SUFFIXES)
    return next(filter(None, beside), None)


def _listed(text: str | None) -> list[str]:
    return [item.strip() for item in text.strip("{} ").split(",")] if text else []


def _numbers(name: str, text: str | None, count: int, absent: float) -> np.ndarray:
    try:
        numbers = np.asarray_chkfinite(_listed(text) or absent, dtype=float)
        return np.broadcast_to(numbers, count)
    except ValueError:
        raise InputError(f"its header's {name} is not a number for each band; mend it.") from None


def _check_fields(header: Path, tags: dict[str, str]) -> None:
    """Name the fields that GDAL passes over, though they change the values."""
    for line in header.read_bytes().splitlines():
        if line.decode(errors="ignore").encode() != line and not line.lower().startswith(_REMARKS):
            warn(
                f"{header.name} is not in UTF-8, so its field with {line[:40]!r} is ignored. Save "
                "the header in UTF-8."
            )
            break
    if (order := entry(tags, "interleave") or "bsq").strip().lower() not in ("bsq", "bil", "bip"):
        raise InputError(f"its header's interleave is {order}; make it bsq, bil or bip.")
    if (order := entry(tags, "byte_order") or "0").strip() not in ("0", "1"):
        raise InputError(f"its header's byte order is {order}; make it 0 or 1.")
    if _numbers("minor frame offsets", entry(tags, "minor_frame_offsets"), 2, 0).any():
        raise InputError("its minor frame offsets cannot be read; save it again without them.")
    if entry(tags, "data_reflectance_gain_values"):
        warn(
            f"The data reflectance gain values of {header.name} are not applied; calibrate the "
            "image with them, or give a band's as scale= (--scale)."
        )


def open_envi(header: Path, named: Path) -> list[Raster]:
    """Open an image, whether the header or the data file was `named`."""
    if (data := data_file(header) if named == header else named) is None:
        raise InputError(f"its data file {header.stem}.img is missing; put it beside the header.")
    source = Source(str(data), Format.ENVI)
    with source.opened() as dataset:
        tags = dataset.tags(ns="ENVI")
        _check_fields(header, tags)
        is_compressed = entry(tags, "file_compression") == "1"
        start = int(_numbers("header offset", entry(tags, "header_offset"), 1, 0)[0])
        raster = described(source, dataset, [header, data], None if is_compressed else start)
    count = raster.shape[0]
    full_scale = entry(tags, "reflectance_scale_factor")
    divisor = _numbers("reflectance scale factor", full_scale, count, 1)
    divisor = np.where(divisor > 0, divisor, 1)
    if (divisor < _LEAST_SCALE_FACTOR).any():
        raise InputError(f"its header's reflectance scale factor is {full_scale}; mend it.")
    good = _numbers("bad band list", entry(tags, "bbl"), count, 1)
    scale, offset = raster.packing.scale / divisor, raster.packing.offset / divisor
    wavelengths = _listed(entry(tags, "wavelength"))
    return [
        replace(
            raster,
            packing=replace(raster.packing, scale=scale, offset=offset),
            names=_listed(entry(tags, "band_names")),
            spectrum=Spectrum.of(wavelengths, entry(tags, "wavelength_units"), count),
            bad_bands=np.flatnonzero(good == 0).tolist(),
            unit=entry(tags, "data_units", "units") or ("reflectance" if full_scale else ""),
            corrected=entry(tags, CORRECTED) is not None,
            label=tags,
        )
    ]
