"""Where an image's pixels lie on their body."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_hapke.support.errors import InputError, import_extra

COORDINATE = "spatial_ref"  # As rioxarray calls it.


def _rasterio() -> Any:
    import_extra("rasterio.warp", "images")
    return import_extra("rasterio", "images")


def _transformed(source: Any, target: Any, points: np.ndarray) -> np.ndarray:
    """Transform points of shape (2, N), with NaN for those that have no image."""
    from rasterio._err import CPLE_BaseError

    try:
        moved = np.array(_rasterio().warp.transform(source, target, *points))
    except CPLE_BaseError:  # One point off the body fails them all.
        if points.shape[1] == 1:
            return np.full((2, 1), np.nan)
        return np.hstack([_transformed(source, target, x) for x in np.array_split(points, 2, 1)])
    return np.where(np.isfinite(moved), moved, np.nan)


def _transform(source: Any, target: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    points = np.array(np.broadcast_arrays(x, y), dtype=float)
    known = np.isfinite(points).all(axis=0)
    if source != target and known.any():
        with _rasterio().Env():
            points[:, known] = _transformed(source, target, points[:, known])
    return points


def sphere(body: str, radius: float) -> str:
    """Give the coordinate system of east longitude and latitude on a sphere, as WKT."""
    name = "".join(x for x in body.title() if x.isascii() and x.isalnum()) or "Unknown"
    return (
        f'GEOGCS["GCS_{name}",DATUM["D_{name}",SPHEROID["{name}",{radius!r},0]],'
        'PRIMEM["Reference_Meridian",0],UNIT["degree",0.0174532925199433]]'
    )


@dataclass(frozen=True)
class Georeference:
    """A coordinate system as WKT, which may be empty, and GDAL's six numbers of the transform."""

    wkt: str
    transform: tuple[float, ...]

    @classmethod
    def of_dataset(cls, dataset: Any) -> Self | None:
        """Take that of a rasterio dataset."""
        if dataset.transform.is_identity:
            return None
        return cls(dataset.crs.to_wkt() if dataset.crs else "", dataset.transform.to_gdal())

    @classmethod
    def of(cls, data: xr.Dataset) -> Self | None:
        """Undo `coordinate`."""
        attrs = data[COORDINATE].attrs if COORDINATE in data.variables else {}
        if "GeoTransform" not in attrs:
            return None
        return cls(attrs["crs_wkt"], tuple(map(float, attrs["GeoTransform"].split())))

    def coordinate(self) -> dict[str, xr.Variable]:
        """Give the scalar coordinate that carries it through a Dataset."""
        attrs = {"crs_wkt": self.wkt, "GeoTransform": " ".join(map(str, self.transform))}
        return {COORDINATE: xr.Variable((), 0, attrs)}

    @property
    def crs(self) -> Any:
        """The coordinate system as rasterio has it, or None."""
        return _rasterio().CRS.from_wkt(self.wkt) if self.wkt else None

    @property
    def affine(self) -> Any:
        """The transform as rasterio has it."""
        return _rasterio().Affine.from_gdal(*self.transform)

    @property
    def is_on_a_body(self) -> bool:
        """Whether it tells latitude and longitude."""
        return bool(self.wkt) and (self.crs.is_geographic or self.crs.is_projected)

    @property
    def radius(self) -> float | None:
        """The body's equatorial radius, in metres."""
        if not self.is_on_a_body:
            return None
        described = self._geographic.to_dict(projjson=True)
        shape = (described.get("datum") or described.get("datum_ensemble", {})).get("ellipsoid", {})
        radius = shape.get("radius", shape.get("semi_major_axis"))
        return float(radius) if isinstance(radius, int | float) else None

    @property
    def _geographic(self) -> Any:
        described = self.crs.to_dict(projjson=True)
        described = described.get("source_crs", described)
        if "base_crs" not in described:
            return self.crs
        return _rasterio().CRS.from_dict({"type": "GeographicCRS"} | described["base_crs"])

    def shifted(self, line: int, sample: int) -> "Georeference":
        """Give that of the part that starts at a line and a sample."""
        left, across, skew, top, tilt, down = self.transform
        corner = left + across * sample + skew * line, top + tilt * sample + down * line
        return Georeference(self.wkt, (corner[0], across, skew, corner[1], tilt, down))

    def same_grid(self, other: "Georeference", size: tuple[int, int]) -> bool:
        """Tell whether the corners of two images of one size agree to a tenth of a pixel."""
        corners = np.array([[1, 0, 0], [1, size[1], 0], [1, 0, size[0]]]).T
        gaps = np.subtract(self.transform, other.transform).reshape(2, 3) @ corners
        return bool(np.abs(gaps).max() <= 0.1 * math.hypot(self.transform[1], self.transform[4]))

    def places(self, lines: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the latitude and longitude of pixels' centres."""
        left, across, skew, top, tilt, down = self.transform
        x = left + across * (samples + 0.5) + skew * (lines + 0.5)
        y = top + tilt * (samples + 0.5) + down * (lines + 0.5)
        longitude, latitude = _transform(self.crs, self._geographic, x, y)
        return latitude, longitude

    def pixels(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Undo `places`, to fractions of a line and a sample from the image's corner."""
        if not self.is_on_a_body:
            raise InputError("The map has no coordinate system, so no pixel can be found in it.")
        x, y = _transform(self._geographic, self.crs, longitude, latitude)
        left, across, skew, top, tilt, down = (~self.affine).to_gdal()
        return top + tilt * x + down * y, left + across * x + skew * y

    def in_degrees(self) -> tuple[float, float, float, float] | None:
        """Give the corner's latitude and longitude and their steps, if the grid is so regular."""
        left, across, skew, top, tilt, down = self.transform
        if not self.is_on_a_body or skew or tilt:
            return None
        if self.crs.is_geographic:
            return top, left, down, across
        projection = self.crs.to_dict()
        if projection.get("proj") != "eqc":
            return None
        # Not through `places`: a global map's outer pixels may reach past a pole.
        middle = float(projection.get("lon_0", 0))
        x, y = _transform(self._geographic, self.crs, middle + np.arange(2), np.arange(2))
        east, north = x[1] - x[0], y[1] - y[0]
        return (top - y[0]) / north, middle + (left - x[0]) / east, down / north, across / east
