"""Opening a file in any of the formats."""

from dataclasses import replace
from pathlib import Path

from pymc_hapke.io.images.emit import open_emit
from pymc_hapke.io.images.envi import open_envi
from pymc_hapke.io.images.fits import open_fits
from pymc_hapke.io.images.formats import Format, label_of
from pymc_hapke.io.images.gdal import open_geotiff
from pymc_hapke.io.images.isis import open_isis
from pymc_hapke.io.images.pds3 import open_pds3
from pymc_hapke.io.images.pds4 import open_pds4
from pymc_hapke.io.images.raster import Raster, blaming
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


def open_product(path: PathLike, fill_values: tuple[float, ...] = ()) -> list[Raster]:
    """Give the rasters in a local file, in which `fill_values` are null too."""
    if not Path(path).exists():
        raise InputError(f"There is no file {path}; check the name. Only local files are read.")
    path = Path(path).absolute()
    with blaming(path):
        if (label := label_of(path)) is None:
            raise InputError(
                f"it is no image ({', '.join(Format)}), or it is truncated, or its label is not "
                "beside it."
            )
        if label.format is Format.ENVI:
            rasters = open_envi(label.path, path)
        else:
            rasters = _OPENERS[label.format](label.path)
    return [
        replace(x, packing=replace(x.packing, nulls=(*x.packing.nulls, *fill_values)))
        for x in rasters
    ]
