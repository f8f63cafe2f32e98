"""Writing images strip by strip. None takes its name until all are whole, and read back rightly."""

import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.fits_writer import fits_writer
from pymc_hapke.io.images.gdal_writer import control_points, gdal_writer
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.images.isis_writer import isis_writer
from pymc_hapke.io.images.layout import Layout, Write
from pymc_hapke.io.images.products import open_product
from pymc_hapke.io.images.raster import Raster
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike, check_outputs, scratch_in, stale_beside

OUTPUT_FORMATS = {
    ".tif": Format.GEOTIFF,
    ".tiff": Format.GEOTIFF,
    ".cub": Format.ISIS,
    ".img": Format.ENVI,
    ".fits": Format.FITS,
}
_WRITERS: dict[Format, Any] = {
    Format.GEOTIFF: partial(gdal_writer, Format.GEOTIFF),
    Format.ISIS: isis_writer,
    Format.ENVI: partial(gdal_writer, Format.ENVI),
    Format.FITS: fits_writer,
}
_ROUNDING = 1e-6  # Of a number in a label, which may have passed through single precision.


def output_format(path: Path) -> Format:
    """Give the format that a name implies."""
    if path.suffix.lower() not in OUTPUT_FORMATS or path.is_dir():
        raise InputError(
            f"Cannot write an image to {path}; end a file's name with .tif (GeoTIFF), .cub (ISIS), "
            ".img (ENVI) or .fits."
        )
    return OUTPUT_FORMATS[path.suffix.lower()]


def _lies_alike(wanted: Georeference, found: Georeference | None, size: tuple[int, int]) -> bool:
    """Tell whether pixels all over an image are at the same places, on a body of the same size."""
    return (
        found is not None
        and math.isclose(wanted.radius or 0, found.radius or 0, rel_tol=_ROUNDING)
        and wanted.same_grid(found, size)
    )


def _is_placeless(kind: Format, layout: Layout) -> bool:
    """Tell where a format has no way to say where the pixels lie."""
    georeference = layout.georeference
    return kind is Format.FITS and not (georeference and georeference.in_degrees())


def _misread(raster: Raster, kind: Format, layout: Layout) -> str | None:
    """Name what a written image gives back wrongly, if anything."""
    if raster.shape != layout.shape:
        return "size"
    wanted, found = layout.georeference, raster.georeference
    if wanted and not _is_placeless(kind, layout) and not _lies_alike(wanted, found, raster.size):
        return "projection"
    if (asked := layout.spectrum) and not (
        (given := raster.spectrum)
        and given.unit == asked.unit
        and np.allclose(given.values, asked.values, _ROUNDING, 0)
    ):
        return "wavelengths"
    names = Layout(raster.shape, raster.names).names_in(kind)
    return "band names" if layout.names_in(kind) not in ([], names) else None


def _check_written(path: Path, layout: Layout) -> None:
    """Open an image again: GDAL changes what a format cannot hold, and closes files in silence."""
    try:
        (raster,) = open_product(path)
    except InputError as error:
        raise InputError(
            f"Cannot write all of {path.name}; check the space on the disk. {error}"
        ) from None
    kind = output_format(path)
    if what := _misread(raster, kind, layout):
        other = "another format" if kind is Format.GEOTIFF else ".tif"
        raise InputError(f"The {kind} {path.name} cannot hold the {what}; choose {other}.")


def _warn_of_lost_places(path: Path, layout: Layout) -> None:
    kind, cards = output_format(path), layout.inherited(Format.FITS) or {}
    if layout.georeference and _is_placeless(kind, layout):
        lost, keeper = "georeferencing", ".tif"
    elif kind is not Format.GEOTIFF and control_points(layout):
        lost, keeper = "georeferencing by control points or RPCs", ".tif"
    elif kind is not Format.FITS and not layout.georeference and "CTYPE1" in cards:
        lost, keeper = "WCS", ".fits"
    else:
        return
    warn(f"{kind} cannot hold the {lost}, so {path.name} lacks it; {keeper} keeps it.")


@contextmanager
def writing(layouts: Mapping[Path, Layout]) -> Iterator[list[Write]]:
    """Yield a function that writes each of some images in one folder. A failure leaves none."""
    writers = [_WRITERS[output_format(path)] for path in layouts]
    check_outputs(layouts)
    first = next(iter(layouts))
    with scratch_in(first.parent.absolute(), "images") as scratch:
        scratch.mkdir()
        with ExitStack() as files:
            yield [
                files.enter_context(writer(scratch / path.name, layout))
                for writer, (path, layout) in zip(writers, layouts.items(), strict=True)
            ]
        for path, layout in layouts.items():
            _check_written(scratch / path.name, layout)
        _warn_of_lost_places(first, layouts[first])
        for stale in [file for path in layouts for file in stale_beside(path)]:
            stale.unlink()
        for file in list(scratch.iterdir()):
            # A link may lead to another disk, which a plain rename does not reach.
            shutil.move(file, os.path.realpath(first.with_name(file.name)))


def write_whole(path: PathLike, values: np.ndarray, **layout: Any) -> None:
    """Write values of shape (band, line, sample), with the fields of a `Layout`."""
    with writing({Path(path): Layout(values.shape, **layout)}) as (write,):
        write(slice(0, values.shape[1]), values, None)
