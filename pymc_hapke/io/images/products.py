"""Opening a file in any of the formats."""

import os
from dataclasses import replace
from pathlib import Path

from pymc_hapke.io.formats import Format, label_of, split_bands
from pymc_hapke.io.images.emit import open_emit
from pymc_hapke.io.images.envi import data_file, open_envi
from pymc_hapke.io.images.fits import open_fits
from pymc_hapke.io.images.gdal import open_geotiff
from pymc_hapke.io.images.isis import open_isis
from pymc_hapke.io.images.pds3 import open_pds3
from pymc_hapke.io.images.pds4 import open_pds4
from pymc_hapke.io.images.pointers import named_files
from pymc_hapke.io.images.raster import Raster
from pymc_hapke.io.refusals import blaming
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.files import PathLike

_OPENERS = {
    Format.ISIS: open_isis,
    Format.PDS3: open_pds3,
    Format.PDS4: open_pds4,
    Format.GEOTIFF: open_geotiff,
    Format.FITS: open_fits,
    Format.EMIT: open_emit,
}
# What GDAL reads beside a file: its notes, mask, overviews, and georeferencing.
_SIDECARS = (".aux.xml", ".aux", ".msk", ".ovr", ".prj", ".wld", ".tfw", ".tifw", ".sta")


def product_files(path: Path) -> list[Path]:
    """List a file, and all that belong to it if it is an image: label, data and sidecars."""
    path = split_bands(path)[0]
    if (label := label_of(path)) is None:
        return [path]
    files = [path, label.path]
    if label.format is Format.ENVI:
        files += filter(None, [data_file(path)]) if path == label.path else []
    elif label.format in (Format.ISIS, Format.PDS3, Format.PDS4):
        files += named_files(label.path)
    starts = {file.with_name(start) for file in files for start in (file.name, file.stem)}
    sidecars = (Path(f"{start}{suffix}") for start in sorted(starts) for suffix in _SIDECARS)
    return list(dict.fromkeys([*files, *filter(Path.is_file, sidecars)]))


def open_product(path: PathLike, fill_values: tuple[float, ...] = ()) -> list[Raster]:
    """Give the rasters in a local file, in which `fill_values` are null too."""
    path, picked = split_bands(Path(path))
    if not os.path.exists(path):
        raise InputError(f"There is no file {path}; check the name. Only local files are read.")
    path = path.absolute()
    with blaming(path):
        if (label := label_of(path)) is None:
            raise InputError(
                f"it is no image ({', '.join(Format)}), or it is truncated, or its label is not "
                "beside it. A manifest needs a column `image` that names files."
            )
        if label.format is Format.ENVI:
            rasters = open_envi(label.path, path)
        else:
            rasters = _OPENERS[label.format](label.path)
        if picked is not None:
            if len(rasters) > 1 or not all(band in rasters[0].bands for band in picked):
                raise InputError(
                    f"its name picks bands that it lacks; count from 1 to {rasters[0].shape[0]}, "
                    "or use bands= (--band) in a file of several arrays."
                )
            rasters = [replace(rasters[0], picked=picked)]
    return [
        replace(x, packing=replace(x.packing, nulls=(*x.packing.nulls, *fill_values)))
        for x in rasters
    ]
