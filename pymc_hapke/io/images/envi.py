"""ENVI files, as AVIRIS and many other imaging spectrometers deliver."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pymc_hapke.io.images.formats import Format, in_any_case
from pymc_hapke.io.images.gdal import Source, described
from pymc_hapke.io.images.raster import CORRECTED, Raster, Spectrum, entry
from pymc_hapke.support.errors import InputError

_DATA_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi")


def data_files(header: Path) -> list[Path]:
    """List the files that a header may describe, the likeliest first."""
    beside = (in_any_case(header.with_name(header.stem + suffix)) for suffix in _DATA_SUFFIXES)
    return list(filter(None, beside))


def _data_file(header: Path) -> Path:
    if (data := next(iter(data_files(header)), None)) is None:
        raise InputError(f"its data file {header.stem}.img is missing; put it beside the header.")
    return data


def _listed(text: str | None) -> list[str]:
    return [item.strip() for item in text.strip("{} ").split(",")] if text else []


def _numbers(name: str, text: str | None, count: int, absent: float) -> np.ndarray:
    try:
        return np.broadcast_to(np.array(_listed(text) or absent, dtype=float), count)
    except ValueError:
        raise InputError(f"its header's {name} is not a number for each band; mend it.") from None


def open_envi(header: Path, named: Path) -> list[Raster]:
    """Open an image, whether the header or the data file was `named`."""
    data = _data_file(header) if named == header else named
    source = Source(str(data), Format.ENVI)
    with source.opened() as dataset:
        tags = dataset.tags(ns="ENVI")
        is_compressed = entry(tags, "file_compression") == "1"
        start = int(_numbers("header offset", entry(tags, "header_offset"), 1, 0)[0])
        raster = described(source, dataset, [header, data], None if is_compressed else start)
    count = raster.shape[0]
    full_scale = entry(tags, "reflectance_scale_factor")
    divisor = _numbers("reflectance scale factor", full_scale, count, 1)
    divisor = np.where(divisor > 0, divisor, 1)
    good = _numbers("bad band list", entry(tags, "bbl"), count, 1)
    packing = raster.packing
    wavelengths = _listed(entry(tags, "wavelength"))
    return [
        replace(
            raster,
            packing=replace(
                packing, scale=packing.scale / divisor, offset=packing.offset / divisor
            ),
            names=_listed(entry(tags, "band_names")),
            spectrum=Spectrum.of(wavelengths, entry(tags, "wavelength_units"), count),
            bad_bands=np.flatnonzero(good == 0).tolist(),
            unit=entry(tags, "data_units", "units") or ("reflectance" if full_scale else ""),
            corrected=entry(tags, CORRECTED) is not None,
            label=tags,
        )
    ]
