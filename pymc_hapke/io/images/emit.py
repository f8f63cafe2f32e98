"""EMIT's NetCDF files: bands along a last axis, with names and places in groups of their own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.georeference import EARTH_RADIUS
from pymc_hapke.io.images.raster import Packing, Raster, Spectrum
from pymc_hapke.io.netcdf_safety import check_netcdf
from pymc_hapke.io.refusals import refusing
from pymc_hapke.support.errors import InputError

_NOT_ESTIMATED = -0.01  # Reflectance in the deep water bands.
_UNSOUND = "it is truncated, or not a sound EMIT granule ({}); fetch it again."


@dataclass(frozen=True)
class _Variable:
    path: Path
    name: str

    def __call__(self, bands: Sequence[int], lines: slice) -> np.ndarray:
        import h5py

        wanted, order = np.unique(bands, return_inverse=True)
        with refusing(_UNSOUND, OSError), h5py.File(self.path) as file:
            variable = file[self.name]
            stored = variable[lines, :, wanted] if variable.ndim == 3 else variable[lines]
        return np.moveaxis(np.atleast_3d(stored), 2, 0)[order]


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _raster(path: Path, file: Any, name: str) -> Raster:
    variable = file[name]
    lines, samples, bands = (*variable.shape, 1)[:3]
    return Raster(
        (path,),
        Format.EMIT,
        (bands, lines, samples),
        _Variable(path, name),
        Packing(
            np.ravel(variable.attrs.get("scale_factor", 1.0))[0],
            np.ravel(variable.attrs.get("add_offset", 0.0))[0],
            tuple(np.ravel(variable.attrs.get("_FillValue", ())).tolist()),
        ),
        name=name.rpartition("/")[2],
        unit=_text(variable.attrs.get("units", "")),
        start_time=_text(file.attrs.get("time_coverage_start", "")),
        body="Earth",
        stated_radius=EARTH_RADIUS,
    )


def _with_bands(raster: Raster, bands: Any) -> Raster:
    wavelengths = bands["wavelengths"][...] if "wavelengths" in bands else None
    raster = replace(
        raster,
        names=[_text(name) for name in bands.get("observation_bands", ())],
        spectrum=Spectrum.of(wavelengths, "nm", raster.shape[0]),
        bad_bands=np.flatnonzero(np.array(bands.get("good_wavelengths", 1)) == 0).tolist(),
    )
    if raster.name != "reflectance":
        return raster
    packing = replace(raster.packing, nulls=(*raster.packing.nulls, _NOT_ESTIMATED))
    return replace(raster, unit="REFF", packing=packing)


def _rasters(path: Path, file: Any) -> list[Raster]:
    cubes = [name for name, item in file.items() if getattr(item, "ndim", 0) == 3]
    if not cubes:
        raise InputError("it holds no cube; name a granule of reflectance, radiance or angles.")
    places = [name for name in ("location/lat", "location/lon") if name in file]
    cube = _with_bands(_raster(path, file, cubes[0]), file["sensor_band_parameters"])
    return [cube, *(_raster(path, file, name) for name in places)]


def open_emit(path: Path) -> list[Raster]:
    """Open a granule's cube, and its latitudes and longitudes."""
    import h5py

    with refusing(_UNSOUND, OSError, LookupError, TypeError, ValueError, RuntimeError):
        check_netcdf(path)
        with h5py.File(path) as file:
            return _rasters(path, file)
