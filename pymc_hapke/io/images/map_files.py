"""Maps as georeferenced images."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.io.images.band_names import PLACES
from pymc_hapke.io.images.georeference import COORDINATE, Georeference, sphere
from pymc_hapke.io.images.grid import Grid
from pymc_hapke.io.images.raster import Raster, Spectrum
from pymc_hapke.io.images.writing import write_whole
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.files import PathLike

# In metres, for labels that name their target and give no size. Only distances depend on it.
_RADII = {"mercury": 2439400.0, "earth": 6378137.0, "moon": 1737400.0, "mars": 3396190.0}
_UNKNOWN_RADIUS = 1e6


def body_coordinate(obs: xr.Dataset, radius: float | None = None) -> xr.Variable:
    """Give the coordinate that names the body of a map. `radius` is in km."""
    if radius is not None and not (isinstance(radius, numbers.Real) and 0 < radius < math.inf):
        raise InputError(f"The radius must be a positive number of km, not {radius!r}.")
    body = str(obs.attrs.get("body", ""))
    known = obs.attrs.get("radius") or _RADII.get(body.lower(), _UNKNOWN_RADIUS)
    return xr.Variable((), 0, {"crs_wkt": sphere(body, float(1000 * radius if radius else known))})


def map_dims(data: xr.Dataset) -> tuple[str, str] | None:
    """Give the two dimensions over which a map lies, if it is one."""
    return next((dims for dims in (PLACES, ("y", "x")) if set(dims) <= set(data.dims)), None)


def pixel_georeference(data: xr.Dataset) -> Georeference | None:
    """Give that of a map on (y, x), which may have been cut from a larger one."""
    if (georeference := Georeference.of(data)) is None:
        return None
    if any((np.diff(data[dim].values) != 1).any() for dim in "yx"):
        raise InputError("The map's y and x do not run over neighbouring pixels.")
    return georeference.shifted(int(data["y"][0]), int(data["x"][0]))


def _north_up(data: xr.Dataset) -> tuple[xr.Dataset, Georeference | None]:
    if map_dims(data) != PLACES:
        return data, pixel_georeference(data)
    data = data.sortby("longitude").sortby("latitude", ascending=False)
    grid = Grid.of(data)
    height, width = np.abs(grid.steps).tolist()
    top, left = float(data["latitude"][0]) + height / 2, grid.corner[1]
    body = data[COORDINATE] if COORDINATE in data.variables else body_coordinate(data)
    return data, Georeference(body.attrs["crs_wkt"], (left, width, 0, top, 0, -height))


def write_layers(data: xr.Dataset, path: PathLike, notes: Mapping[str, str]) -> None:
    """Write each variable of a map as a band, and all of them again for each wavelength."""
    if (dims := map_dims(data)) is None:
        raise InputError("Expected a map on latitude and longitude, or on y and x; see ph.fit_map.")
    data, georeference = _north_up(data)
    layers = data.to_dataarray("layer").transpose(..., "layer", *dims)
    if layers.ndim > 4:
        raise InputError(f"An image cannot hold both of {layers.dims[:-3]}; select with .sel(...).")
    names = [str(name) for name in data.data_vars] * (layers.shape[0] if layers.ndim == 4 else 1)
    spectrum = None
    if "wavelength" in data.coords:
        centres = np.repeat(data["wavelength"].values, len(data.data_vars))
        spectrum = Spectrum.of(centres, data["wavelength"].attrs.get("units"), len(names))
    values = layers.values.reshape(-1, *layers.shape[-2:])
    write_whole(
        path, values, names=names, spectrum=spectrum, georeference=georeference, notes=notes
    )


def read_layers(raster: Raster, bands: Mapping[str, list[int]]) -> xr.Dataset:
    """Read the bands of each name as a variable. Several of one name are its wavelengths."""
    if len(counts := {len(own) for own in bands.values()}) > 1:
        raise InputError("it has more bands of some parameters than of others; check their names.")
    dims, coords = ("y", "x"), dict[str, Any]()
    if raster.georeference and (degrees := raster.georeference.in_degrees()):
        dims, coords = PLACES, Grid(degrees[:2], degrees[2:], raster.size).coords
    elif raster.georeference:
        coords = raster.georeference.coordinate()
    band_dim = "band"
    if raster.spectrum:
        band_dim, attrs = (
            "wavelength",
            {"units": raster.spectrum.unit} if raster.spectrum.unit else {},
        )
        coords[band_dim] = band_dim, raster.spectrum.values[next(iter(bands.values()))], attrs
    lines = slice(0, raster.size[0])
    layers = {k: ((band_dim, *dims), raster.read(v, lines).astype(float)) for k, v in bands.items()}
    data = xr.Dataset(layers, coords)
    return data.isel({band_dim: 0}) if counts == {1} else data
