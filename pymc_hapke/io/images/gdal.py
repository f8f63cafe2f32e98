"""Reading through GDAL, with one driver for each format and nothing left open."""

import json
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.images.pointers import check_sidecars
from pymc_hapke.io.images.raster import (
    CORRECTED,
    Packing,
    Raster,
    Spectrum,
    check_length,
    entry,
    size_text,
)
from pymc_hapke.support.errors import InputError, import_extra

DRIVERS = {
    Format.ISIS: "ISIS3",
    Format.PDS3: "PDS",
    Format.PDS4: "PDS4",
    Format.ENVI: "ENVI",
    Format.GEOTIFF: "GTiff",
}
_SETTINGS = {
    "GDAL_CACHEMAX": 2**27,  # By default it would keep a twentieth of the machine's memory.
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "RAW_CHECK_FILE_SIZE": "NO",  # `check_length` says it better.
}
_BEST_COMPRESSION = 5000  # Deflate reaches 1,000 on a constant image.
_HARMLESS_BYTES = 2**30  # So many are read in seconds, however few the file holds.
_Open = tuple[ExitStack, dict["Source", Any]]
_KEPT: ContextVar[_Open | None] = ContextVar("kept", default=None)


class GdalError(InputError):
    """GDAL could not open or read a file."""


def first_cause(error: BaseException) -> str:
    """Give the message of the error that began a chain."""
    return first_cause(error.__cause__) if error.__cause__ else str(error).rstrip(". ")


@contextmanager
def gdal() -> Iterator[Any]:
    """Give rasterio, with bounded memory and no network."""
    rasterio = import_extra("rasterio", "images")
    unplaced = rasterio.errors.NotGeoreferencedWarning
    with rasterio.Env(**_SETTINGS), warnings.catch_warnings(action="ignore", category=unplaced):
        # It overflows as it finds that a fill value is beyond the pixels' type.
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="rasterio.dtypes")
        yield rasterio


def gdal_errors() -> tuple[type[Exception], ...]:
    """Give what rasterio raises when GDAL fails."""
    from rasterio._err import CPLE_BaseError
    from rasterio.errors import CRSError, RasterioError

    return RasterioError, CPLE_BaseError, CRSError, UnicodeError


@contextmanager
def kept_open() -> Iterator[_Open]:
    """Open each file only once until the outermost such block ends."""
    if kept := _KEPT.get():
        yield kept
        return
    with gdal(), ExitStack() as files:
        kept = files, {}
        files.callback(_KEPT.reset, _KEPT.set(kept))
        yield kept


@dataclass(frozen=True)
class Source:
    """What GDAL is given to open: a file, or one array of a file.

    Attributes
    ----------
    alpha
        The bands, from 1, whose zeros hide the pixels of all.
    driver
        That of a container, in place of the format's own.
    """

    name: str
    format: Format
    has_mask: bool = False
    alpha: tuple[int, ...] = ()
    driver: str | None = None

    def _open(self, files: ExitStack) -> Any:
        rasterio = import_extra("rasterio", "images")
        driver = self.driver or DRIVERS[self.format]
        dataset = files.enter_context(closing(rasterio.open(self.name, driver=driver)))
        if dataset.tags(ns="OVERVIEWS"):
            raise InputError("its metadata point to overviews elsewhere; remove them.")
        return dataset

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Give the rasterio dataset."""
        with kept_open() as (files, datasets):
            try:
                if self not in datasets:
                    datasets[self] = self._open(files)
                yield datasets[self]
            except gdal_errors() as error:
                raise GdalError(
                    f"it is truncated, or not a sound {self.format} file ({first_cause(error)}); "
                    "fetch it again."
                ) from None

    def __call__(self, bands: Sequence[int], lines: slice) -> np.ndarray:
        """Read stored numbers, masked if the file has a mask."""
        with self.opened() as dataset:
            window = (lines.start, lines.stop), (0, dataset.width)
            stored = dataset.read([int(band) + 1 for band in bands], window=window)
            masks = [dataset.read(band, window=window) for band in self.alpha]
            masks += [dataset.read_masks(1, window=window)] if self.has_mask else []
        if not masks:
            return stored
        hidden = np.any([~(mask > 0) for mask in masks], axis=0)
        return np.ma.masked_array(stored, np.broadcast_to(hidden, stored.shape))


def georeference_in(label: str, kind: Format) -> Georeference | None:
    """Give the georeferencing that GDAL finds in the text of an attached label."""
    with gdal() as rasterio, suppress(*gdal_errors()):
        memory = rasterio.MemoryFile(label.encode("latin-1"))
        with memory, memory.open(driver=DRIVERS[kind]) as dataset:
            return Georeference.of_dataset(dataset)
    return None


def json_label(dataset: Any, domain: str) -> dict[str, Any]:
    """Give a label that GDAL offers as one JSON text, which rasterio splits at its first colon."""
    parts = [":".join(pair) for pair in dataset.tags(ns=domain).items()]
    return json.loads(parts[0]) if parts else {}


def _check_size(dataset: Any, data: Path, start: int | None) -> None:
    shape = dataset.count, *dataset.shape
    if not dataset.count or "complex" in dataset.dtypes[0]:
        raise InputError("it holds no bands of real numbers; name an image.")
    claimed = math.prod(shape) * np.dtype(dataset.dtypes[0]).itemsize
    if start is not None:
        check_length(data, shape, start + claimed)
    elif claimed > max(_HARMLESS_BYTES, _BEST_COMPRESSION * data.stat().st_size):
        raise InputError(
            f"it claims {shape[0]:,} × {size_text(shape)}, more than its {data.stat().st_size:,} "
            "bytes can hold. The file is truncated or its header is wrong; fetch it again."
        )
    # The end of a file is what a broken download lacks.
    lines, samples = dataset.shape
    dataset.read(dataset.count, window=((lines - 1, lines), (samples - 1, samples)))


def described(source: Source, dataset: Any, files: Sequence[Path], start: int | None) -> Raster:
    """Take what GDAL tells of any format. `start` is where raw pixels begin in the last file."""
    _check_size(dataset, files[-1], start)
    tags = dataset.tags()
    nulls = () if dataset.nodata is None else (dataset.nodata,)
    return Raster(
        tuple(dict.fromkeys(files)),
        source.format,
        (dataset.count, *dataset.shape),
        source,
        Packing(np.array(dataset.scales), np.array(dataset.offsets), nulls),
        georeference=Georeference.of_dataset(dataset),
        block_lines=dataset.block_shapes[0][0],
        body=str(entry(tags, "TARGET_NAME") or "").strip('"'),
        corrected=CORRECTED in tags,
        label=tags,
    )


def _band_spectrum(dataset: Any, count: int) -> Spectrum | None:
    """Find the wavelengths of the first bands where GDAL's conversions leave them."""
    indexes = dataset.indexes[:count]
    bands = [dataset.tags(band) for band in indexes]
    unit = entry(bands[0], "wavelength_units", "wavelength_unit")
    unit = unit or entry(dataset.tags(), "wavelength_units")
    own = Spectrum.of([entry(tags, "wavelength") for tags in bands], unit, count)
    central = [dataset.tags(k, ns="IMAGERY").get("CENTRAL_WAVELENGTH_UM") for k in indexes]
    return own or Spectrum.of(central, "um", count)


def open_geotiff(path: Path) -> list[Raster]:
    """Open a GeoTIFF, or a plain TIFF."""
    check_sidecars(path)
    source = Source(str(path), Format.GEOTIFF)
    with source.opened() as dataset:
        has_mask = any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0])
        kinds = [kind.name for kind in dataset.colorinterp]
        alpha = tuple(band for band, kind in enumerate(kinds, 1) if kind == "alpha")
        if len(alpha) == len(kinds):
            raise InputError("it holds only a band of transparency; name an image.")
        raster = described(replace(source, has_mask=has_mask, alpha=alpha), dataset, [path], None)
        count = raster.shape[0] - (kinds[-1] == "alpha")
        common = entry(raster.label, "units", "unit") or ""
        units = [
            dataset.units[k] or entry(dataset.tags(k + 1), "units", "unit") or common
            for k in range(count)
        ]
        raster = replace(
            raster,
            shape=(count, *raster.size),
            names=[name or "" for name in dataset.descriptions[:count]],
            spectrum=_band_spectrum(dataset, count),
            unit=units[0],
            units=units,
            picked=[k for k in range(count) if k + 1 not in alpha] if alpha else None,
        )
    return [raster]
