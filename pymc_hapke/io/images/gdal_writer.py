"""Writing GeoTIFF and ENVI images, through GDAL."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.gdal import DRIVERS, Source, first_cause, gdal, gdal_errors
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.images.layout import Layout, Write, label_safe
from pymc_hapke.support.errors import InputError

# Wavelengths and widths share one unit, so all three stay as the source had them.
_KEPT_ENVI_FIELDS = (
    *("wavelength", "wavelength_units", "fwhm"),
    *("bbl", "sensor_type", "acquisition_time"),
)


def control_points(layout: Layout) -> dict[str, Any]:
    """Give the source's ground control points and rational polynomials, as rasterio names them."""
    source = layout.source
    if not source or source.format not in (Format.GEOTIFF, Format.ENVI):
        return {}
    with Source(str(source.files[-1]), source.format).opened() as dataset:
        (points, crs), polynomials = dataset.gcps, dataset.rpcs
    found = {"rpcs": polynomials} if polynomials else {}
    if points and not layout.georeference:
        with gdal() as rasterio:
            found["gcps"] = points, crs or rasterio.CRS()
    return found


def _placing(georeference: Georeference) -> dict[str, Any]:
    """Give the coordinate system and the transform.

    Planetographic latitudes in equal steps become a geographic grid on the ellipsoid, since WKT
    cannot say that they are projected as if on a sphere.
    """
    crs, radius = georeference.crs, georeference.radius or 0
    if georeference.ratio != 1 and (degrees := replace(georeference, ratio=1.0).in_degrees()):
        top, left, down, across = degrees
        crs = type(crs).from_dict(proj="longlat", a=radius, b=radius * georeference.ratio)
        georeference = replace(georeference, transform=(left, across, 0, top, 0, down))
    return {"crs": crs, "transform": georeference.affine}


def _describe_envi(dataset: Any, layout: Layout) -> None:
    fields = dict(layout.notes)
    if layout.spectrum:
        fields["wavelength"] = f"{{{', '.join(map(str, layout.spectrum.values))}}}"
        fields["wavelength_units"] = "Nanometers" if layout.spectrum.unit else "Unknown"
    for key, text in (layout.inherited(Format.ENVI) or {}).items():
        if key.lower() in _KEPT_ENVI_FIELDS:
            items = layout.of_own_bands(text.strip("{} ").split(","))
            fields[key.lower()] = f"{{{','.join(items)}}}" if "{" in text else text
    if layout.unit:
        fields["data_units"] = label_safe(layout.unit, Format.ENVI)
    dataset.update_tags(ns="ENVI", **fields)


def _describe_geotiff(dataset: Any, layout: Layout) -> None:
    dataset.update_tags(**(layout.inherited(Format.GEOTIFF) or {}) | dict(layout.notes))
    dataset.units = layout.units or [layout.unit] * dataset.count
    if spectrum := layout.spectrum:
        for band, centre in enumerate(spectrum.values, 1):
            dataset.update_tags(band, wavelength=centre, wavelength_units=spectrum.unit)
    for name, value in control_points(layout).items():
        setattr(dataset, name, value)


@contextmanager
def gdal_writer(kind: Format, path: Path, layout: Layout) -> Iterator[Write]:
    """Write a GeoTIFF, or ENVI's data and header."""
    null = np.float32(layout.null)
    profile: dict[str, Any] = dict(zip(("count", "height", "width"), layout.shape, strict=True))
    profile |= {"driver": DRIVERS[kind], "dtype": "float32", "nodata": layout.null}
    if kind is Format.GEOTIFF:  # Band after band, so that one can be read without the others.
        profile |= {"BIGTIFF": "IF_SAFER", "INTERLEAVE": "BAND"}
    if layout.georeference:
        profile |= _placing(layout.georeference)
    describe = _describe_envi if kind is Format.ENVI else _describe_geotiff

    def write(lines: slice, values: np.ndarray, codes: np.ndarray | None) -> None:
        stored = values.astype(np.float32, copy=not np.isnan(null))
        if not np.isnan(null):
            stored[np.isnan(stored)] = null
        dataset.write(stored, window=((lines.start, lines.stop), (0, layout.shape[2])))

    # A TIFF gets a file of notes only for a coordinate system that it cannot hold itself.
    with gdal() as rasterio, rasterio.Env(GDAL_PAM_ENABLED=kind is Format.GEOTIFF):
        try:
            with rasterio.open(path, "w", **profile) as dataset:
                describe(dataset, layout)
                if names := layout.names_in(kind):
                    dataset.descriptions = names
                yield write
        except gdal_errors() as error:
            raise InputError(
                f"Cannot write {path.name} ({first_cause(error)}); check the disk, or choose .tif."
            ) from None
    if kind is Format.ENVI:  # GDAL leaves in the header the path that it wrote to.
        header, name = path.with_suffix(".hdr"), label_safe(path.name, kind)
        header.write_bytes(header.read_bytes().replace(os.fsencode(path), name.encode()))
