"""Maps as georeferenced images."""

import math
import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.band_names import PLACES
from pymc_hapke.io.images.georeference import COORDINATE, Georeference, sphere
from pymc_hapke.io.images.grid import Grid
from pymc_hapke.io.images.isis_mapping import longitude_domain
from pymc_hapke.io.images.raster import Raster, Spectrum
from pymc_hapke.io.images.writing import output_format, write_whole
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.files import PathLike

# In metres, for labels that name their target and give no size. Only distances depend on it.
_RADII = {"mercury": 2439400.0, "earth": 6378137.0, "moon": 1737400.0, "mars": 3396190.0}
_UNKNOWN_RADIUS = 1e6  # A round number that nobody will take for a body's.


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


def in_pixel_order(data: xr.Dataset) -> xr.Dataset:
    """Sort a map on (y, x) by the numbers of its lines and samples, wherever they fall."""
    numbered = [dim for dim in "yx" if dim in data.indexes and data[dim].dtype.kind in "iu"]
    unsorted = [dim for dim in numbered if not data.indexes[dim].is_monotonic_increasing]
    return data.sortby(unsorted) if unsorted else data


def on_pixels(data: xr.Dataset, size: tuple[int, int], image: Georeference | None) -> xr.Dataset:
    """Put a map on an image's pixels, whose numbers or coordinates its y and x must be."""
    left, across, _, top, _, down = image.transform if image else (math.nan,) * 6
    for dim, count, start, step in zip("yx", size, (top, left), (down, across), strict=True):
        if dim not in data.indexes and data.sizes[dim] != count:
            raise InputError(
                f"The map's {dim} has {data.sizes[dim]} values, and the image {count}."
            )
        labels = data[dim].values if data[dim].dtype.kind in "iuf" else np.array([math.nan])
        readings = (labels, np.round((labels - start) / step - 0.5, 1))
        found = next((x for x in readings if np.isin(x, np.arange(count)).all()), None)
        if found is None or len(set(found)) < len(found):
            raise InputError(
                f"The map's {dim} names no pixels of the image; number them from 0 to {count - 1}."
            )
        data = data.assign_coords({dim: found.astype(int)})
        data = data.reindex({dim: np.arange(count)}, copy=False)
    return data


def pixel_georeference(data: xr.Dataset) -> Georeference | None:
    """Give that of a map on (y, x), which may have been cut from a larger one."""
    if (georeference := Georeference.of(data)) is None:
        return None
    if any((np.diff(data[dim].values) != 1).any() for dim in "yx"):
        raise InputError("The map's y and x do not run over neighbouring pixels.")
    return georeference.shifted(int(data["y"][0]), int(data["x"][0]))


def _whole_turn(data: xr.Dataset, width: float) -> xr.Dataset:
    """Widen a map with empty cells to the longitudes from 0° to 360°."""
    centres = np.arange(float(data["longitude"][0]) % width, 360, width)
    data = data.assign_coords(longitude=data["longitude"] % 360).sortby("longitude")
    return data.reindex(longitude=centres, method="nearest", tolerance=width / 1000)


def _as_shown(data: xr.Dataset, kind: Format) -> tuple[xr.Dataset, Georeference | None]:
    """Arrange a map so that a format shows north at the top, and can find every place on it."""
    if map_dims(data) != PLACES:
        data = in_pixel_order(data)
        return data, pixel_georeference(data)
    # FITS shows its first line at the bottom.
    data = data.sortby("longitude").sortby("latitude", ascending=kind is Format.FITS)
    height, width = np.abs(Grid.of(data).steps).tolist()
    divides_turn = math.isclose(360 / width, round(360 / width))
    fits_turn = divides_turn and data.sizes["longitude"] * width < 361
    if kind is Format.ISIS and fits_turn and not longitude_domain(data["longitude"].values):
        data = _whole_turn(data, width)
    down = height if kind is Format.FITS else -height
    top, left = float(data["latitude"][0]) - down / 2, float(data["longitude"][0]) - width / 2
    body = data[COORDINATE] if COORDINATE in data.variables else body_coordinate(data)
    return data, Georeference(body.attrs["crs_wkt"], (left, width, 0, top, 0, down))


def write_layers(data: xr.Dataset, path: PathLike, notes: Mapping[str, str]) -> None:
    """Write each variable of a map as a band, and all of them again for each wavelength."""
    if (dims := map_dims(data)) is None:
        raise InputError("Expected a map on latitude and longitude, or on y and x; see ph.fit_map.")
    data, georeference = _as_shown(data, output_format(Path(path)))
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
    if (georeference := raster.georeference) and (degrees := georeference.in_degrees()):
        dims, coords = PLACES, Grid(degrees[:2], degrees[2:], raster.size).coords
        body = sphere(raster.body, georeference.radius or _UNKNOWN_RADIUS)
        coords[COORDINATE] = xr.Variable((), 0, {"crs_wkt": body})
    elif georeference:
        coords = georeference.coordinate()
    band_dim = "wavelength" if raster.spectrum else "band"
    if raster.spectrum:
        coords[band_dim] = raster.spectrum.coordinate(next(iter(bands.values())))
    lines = slice(0, raster.size[0])
    layers = {k: ((band_dim, *dims), raster.read(v, lines).astype(float)) for k, v in bands.items()}
    data = xr.Dataset(layers, coords)
    return data.isel({band_dim: 0}) if counts == {1} else data
