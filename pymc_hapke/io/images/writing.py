"""Writing images strip by strip, so that none appears under its name until all are whole."""

import json
import math
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.images import fits, isis
from pymc_hapke.io.images.formats import Format
from pymc_hapke.io.images.gdal import DRIVERS, first_cause, gdal, gdal_errors
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.images.pointers import local_file
from pymc_hapke.io.images.products import open_product
from pymc_hapke.io.images.raster import CORRECTED, Raster, Spectrum, with_unit
from pymc_hapke.support.errors import InputError, import_extra, warn
from pymc_hapke.support.files import (
    PathLike,
    check_outputs,
    check_writable,
    files_of_output,
    scratch_in,
    stale_beside,
)

OUTPUT_FORMATS = {
    ".tif": Format.GEOTIFF,
    ".tiff": Format.GEOTIFF,
    ".cub": Format.ISIS,
    ".img": Format.ENVI,
    ".fits": Format.FITS,
}
ISIS_GROUP = "PymcHapke"
# Takes a range of lines, its values on (band, line, sample), and any ISIS codes of their nulls.
Write = Callable[[slice, np.ndarray, np.ndarray | None], None]
_FITS_BLOCK = 2880
_STALE_CARDS = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
_KEPT_ENVI_FIELDS = ("fwhm", "bbl", "sensor_type", "acquisition_time")


@dataclass(frozen=True, eq=False)
class Layout:
    """What an image to be written is, besides its values.

    Attributes
    ----------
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

    def inherited(self, kind: Format) -> Any:
        """Give the source's label, if it is of this format."""
        return self.source.label if self.source and self.source.format is kind else None

    def of_own_bands(self, value: Any) -> Any:
        """Cut an entry of the source's label that lists all of its bands."""
        if isinstance(value, dict):
            return {key: self.of_own_bands(each) for key, each in value.items()}
        is_by_band = self.source and isinstance(value, list) and len(value) == self.source.shape[0]
        return [value[band] for band in self.source_bands] if is_by_band else value


def output_format(path: PathLike) -> Format:
    """Give the format that a name implies, and refuse a destination that cannot be written."""
    path = check_writable(path)
    if path.suffix.lower() not in OUTPUT_FORMATS or path.is_dir():
        raise InputError(
            f"Cannot write an image to {path}; end a file's name with .tif (GeoTIFF), .cub (ISIS), "
            ".img (ENVI) or .fits."
        )
    return OUTPUT_FORMATS[path.suffix.lower()]


def _with_units_apart(group: Mapping[str, Any]) -> dict[str, Any]:
    """Give the unit of each list a keyword of its own: GDAL drops a list that carries one."""
    plain: dict[str, Any] = {}
    for key, value in group.items():
        numbers, unit = with_unit(value)
        if isinstance(numbers, list):
            plain |= {key: numbers} | ({f"{key}Unit": unit} if unit else {})
        else:
            plain[key] = _with_units_apart(value) if isinstance(value, Mapping) else value
    return plain


def _isis_label(layout: Layout) -> dict[str, Any]:
    """Keep the camera's groups and tables, so that ISIS can still project the image."""
    label = dict(layout.inherited(Format.ISIS) or {})
    cube = dict(label.pop("IsisCube", {"_type": "object"}))
    for part in label.values():
        for key in part if isinstance(part, dict) else ():
            if key.startswith("^") and layout.source:  # GDAL copies these files into the cube.
                local_file(layout.source.path, str(part[key]))
    bands = layout.of_own_bands(cube.get("BandBin", {"_type": "group"}))
    if layout.spectrum and "Center" not in bands:
        bands["Center"] = {"value": layout.spectrum.values.tolist(), "unit": layout.spectrum.unit}
    if any(layout.names):
        bands["Name"] = [name or f"Band{k + 1}" for k, name in enumerate(layout.names)]
    # PVL has no way to quote a quote.
    notes = {key: text.replace('"', "'") for key, text in layout.notes.items()}
    cube |= {"BandBin": bands, ISIS_GROUP: {"_type": "group", **notes}}
    if layout.unit and not layout.inherited(Format.ISIS):
        cube["Radiometry"] = {"_type": "group", "Units": layout.unit}
    return _with_units_apart({"IsisCube": cube} | label)


def _describe_isis(dataset: Any, layout: Layout) -> None:
    # rasterio keeps what precedes the first colon of GDAL's JSON as a key.
    (start,) = dataset.tags(ns=isis.LABEL_DOMAIN)
    rest = json.dumps(_isis_label(layout)).partition(":")[2]
    dataset.update_tags(ns=isis.LABEL_DOMAIN, **{start: rest})


def _describe_envi(dataset: Any, layout: Layout) -> None:
    inherited, fields = layout.inherited(Format.ENVI) or {}, dict(layout.notes)
    for key in set(_KEPT_ENVI_FIELDS) & inherited.keys():
        items = layout.of_own_bands(inherited[key].strip("{} ").split(","))
        fields[key] = f"{{{','.join(items)}}}" if "{" in inherited[key] else inherited[key]
    if layout.spectrum:
        fields["wavelength"] = f"{{{', '.join(map(str, layout.spectrum.values))}}}"
        fields["wavelength_units"] = "Nanometers" if layout.spectrum.unit else "Unknown"
    dataset.update_tags(ns="ENVI", **fields, **({"data_units": layout.unit} if layout.unit else {}))


def _describe_geotiff(dataset: Any, layout: Layout) -> None:
    dataset.update_tags(**(layout.inherited(Format.GEOTIFF) or {}) | dict(layout.notes))
    dataset.units = [layout.unit] * dataset.count
    for band, centre in enumerate(layout.spectrum.values if layout.spectrum else (), 1):
        dataset.update_tags(band, wavelength=centre, wavelength_units=layout.spectrum.unit)  # type: ignore[union-attr]


_DESCRIBERS = {
    Format.ISIS: _describe_isis,
    Format.ENVI: _describe_envi,
    Format.GEOTIFF: _describe_geotiff,
}


def _profile(kind: Format, layout: Layout) -> dict[str, Any]:
    profile: dict[str, Any] = dict(zip(("count", "height", "width"), layout.shape, strict=True))
    profile |= {"driver": DRIVERS[kind], "dtype": "float32"}
    keeps_mapping = kind is Format.ISIS and layout.inherited(kind)
    if layout.georeference and not keeps_mapping:
        profile |= {"crs": layout.georeference.crs, "transform": layout.georeference.affine}
    if kind is Format.ISIS:
        return profile | {
            "ADD_GDAL_HISTORY": "NO",
            "USE_SRC_MAPPING": "YES" if keeps_mapping else "NO",
        }
    options = {"BIGTIFF": "IF_SAFER", "INTERLEAVE": "BAND"} if kind is Format.GEOTIFF else {}
    return profile | options | {"nodata": layout.null}


@contextmanager
def _gdal_writer(path: Path, kind: Format, layout: Layout) -> Iterator[Write]:
    specials = isis.SPECIAL_FLOATS
    null = specials[0] if kind is Format.ISIS else np.float32(layout.null)

    def write(lines: slice, values: np.ndarray, codes: np.ndarray | None) -> None:
        stored = values.astype(np.float32, copy=not np.isnan(null))
        if not np.isnan(null):
            missing = np.isnan(stored)
            keeps_codes = kind is Format.ISIS and codes is not None
            stored[missing] = specials[codes[missing]] if keeps_codes else null  # type: ignore[index]
        dataset.write(stored, window=((lines.start, lines.stop), (0, layout.shape[2])))

    with gdal() as rasterio, rasterio.Env(GDAL_PAM_ENABLED="NO"):
        try:
            with rasterio.open(path, "w", **_profile(kind, layout)) as dataset:
                _DESCRIBERS[kind](dataset, layout)
                if kind is not Format.ISIS and any(layout.names):
                    dataset.descriptions = [name.replace(",", ";") for name in layout.names]
                yield write
        except gdal_errors() as error:
            raise InputError(
                f"Cannot write {path.name} ({first_cause(error)}); check the disk, or choose .tif."
            ) from None


def _fits_header(layout: Layout) -> Any:
    astropy = import_extra("astropy.io.fits", "images")
    bands, lines, samples = layout.shape
    sizes = (samples, lines, bands)[: 2 + (bands > 1)]
    cards = [("SIMPLE", True), ("BITPIX", -32), ("NAXIS", len(sizes))]
    header = astropy.Header([*cards, *((f"NAXIS{k}", n) for k, n in enumerate(sizes, 1))])
    if inherited := layout.inherited(Format.FITS):
        header.extend(inherited.copy(), strip=True)
    is_whole = layout.source and layout.source.shape == layout.shape
    for key in (*_STALE_CARDS, *["CTYPE3"] * (not is_whole)):
        header.remove(key, ignore_missing=True)
    for band, name in enumerate(layout.names if any(layout.names) else (), 1):
        header[fits.BAND_NAME_CARD.format(band)] = name.encode("ascii", "replace").decode()
    for band, centre in enumerate(layout.spectrum.values if layout.spectrum else (), 1):
        header[fits.WAVELENGTH_CARD.format(band)] = centre
        header["WAVEUNIT"] = layout.spectrum.unit  # type: ignore[union-attr]
    header["BUNIT"] = layout.unit.encode("ascii", "replace").decode()
    if CORRECTED in layout.notes:
        header[fits.CORRECTED_CARD] = layout.notes[CORRECTED]
    return header


@contextmanager
def _fits_writer(path: Path, layout: Layout) -> Iterator[Write]:
    if layout.georeference:
        warn(f"FITS cannot hold the georeferencing, so {path.name} lacks it; .tif or .cub keep it.")
    header = _fits_header(layout).tostring().encode("ascii")
    _, height, width = layout.shape
    with path.open("wb") as file:
        file.write(header)
        file.truncate(
            len(header) + math.ceil(4 * math.prod(layout.shape) / _FITS_BLOCK) * _FITS_BLOCK
        )

        def write(lines: slice, values: np.ndarray, codes: np.ndarray | None) -> None:
            for band, plane in enumerate(values):
                file.seek(len(header) + 4 * width * (band * height + lines.start))
                file.write(plane.astype(">f4").tobytes())

        yield write


def _check_written(path: Path, layout: Layout) -> None:
    """Open an image again: GDAL reports no error that it meets while closing a file."""
    try:
        (raster,) = open_product(path)
    except InputError:
        raise InputError(f"Cannot write all of {path.name}; check the space on the disk.") from None
    wanted = layout.georeference
    if wanted and raster.format is Format.ISIS and raster.georeference is None:
        raise InputError(f"An ISIS cube cannot hold the projection of {path.name}; choose .tif.")


@contextmanager
def writing(layouts: Mapping[Path, Layout]) -> Iterator[list[Write]]:
    """Yield a function that writes each of some images in one folder. A failure leaves none."""
    kinds = [output_format(path) for path in layouts]
    check_outputs(layouts)
    with scratch_in(next(iter(layouts)).parent, "images") as scratch:
        scratch.mkdir()
        with ExitStack() as files:
            yield [
                files.enter_context(
                    _fits_writer(scratch / path.name, layout)
                    if kind is Format.FITS
                    else _gdal_writer(scratch / path.name, kind, layout)
                )
                for kind, (path, layout) in zip(kinds, layouts.items(), strict=True)
            ]
        for path, layout in layouts.items():
            _check_written(scratch / path.name, layout)
        for path in layouts:
            for file in stale_beside(path):
                file.unlink(missing_ok=True)
            for file in files_of_output(path):
                # A link may lead to another disk, which a plain rename does not reach.
                shutil.move(scratch / file.name, os.path.realpath(file))


def write_whole(path: PathLike, values: np.ndarray, **layout: Any) -> None:
    """Write values of shape (band, line, sample), with the fields of a `Layout`."""
    with writing({Path(path): Layout(values.shape, **layout)}) as (write,):
        write(slice(0, values.shape[1]), values, None)
