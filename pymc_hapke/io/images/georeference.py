"""Where an image's pixels lie on their body.

A place is a planetocentric latitude and an east longitude, whatever the coordinate system. Only the
Earth keeps its geodetic latitudes, as all of its maps do.
"""

import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from pymc_hapke.io.vocabulary import LARGEST_FLOAT
from pymc_hapke.support.errors import InputError, import_extra

COORDINATE = "spatial_ref"  # As rioxarray calls it.
EARTH_RADIUS = 6378137.0
_CYLINDRICAL = ("eqc", "merc", "cea", "mill")
_TABLED_LATITUDES = 50_001  # Interpolation is then right to 10⁻⁷ degrees.
_SAME_PIXEL = 0.1  # Of a pixel. Labels round their corners by less.


def _rasterio() -> Any:
    return import_extra("rasterio", "images")


def axis_ratio(equatorial: float, polar: float) -> float:
    """Give the ratio with which `planetocentric` converts the latitudes of a body."""
    return 1.0 if math.isclose(equatorial, EARTH_RADIUS, rel_tol=1e-3) else polar / equatorial


def planetocentric(latitude: Any, ratio: float) -> Any:
    """Convert a planetographic latitude: tan φc = (c/a)² tan φg. The inverse ratio undoes it."""
    if ratio == 1:
        return latitude
    angle = np.radians(latitude)
    return np.degrees(np.arctan2(ratio**2 * np.sin(angle), np.cos(angle)))


def unit_vector(latitude: Any, longitude: Any) -> np.ndarray:
    """Give the direction from the body's centre to places, along a first axis."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


class _System(NamedTuple):
    """A coordinate system on a body.

    Attributes
    ----------
    ratio
        The `axis_ratio` of the latitudes that `project` takes.
    project
        From east longitude and latitude to x and y, or back if `inverse`.
    name
        PROJ's name of the projection, which is empty if there is none.
    """

    radius: float
    ratio: float
    project: Any
    name: str = ""

    def moved(self, x: np.ndarray, y: np.ndarray, inverse: bool = False) -> np.ndarray:
        """Do `project`, with NaN for the points that have no image."""
        # One more point, as pyproj would take an array of one for a number.
        points = np.array(self.project(np.append(x, 0.0), np.append(y, 0.0), inverse=inverse))
        return np.where(np.isfinite(points), points, np.nan)[:, :-1].reshape(2, *np.shape(x))


def _unprojected(crs: Any, radius: float, ratio: float) -> _System:
    meridian = crs.prime_meridian
    zero = math.degrees(meridian.longitude * meridian.unit_conversion_factor)
    size = round(math.degrees(crs.axis_info[0].unit_conversion_factor), 12)
    east = -size if any(axis.direction == "west" for axis in crs.axis_info) else size

    def project(x: np.ndarray, y: np.ndarray, inverse: bool = False) -> tuple[Any, Any]:
        return (zero + x * east, y * size) if inverse else ((x - zero) / east, y / size)

    # GeoTIFF keeps only the name of a planetocentric system.
    is_planetographic = crs.is_geographic and "centric" not in crs.name.lower()
    return _System(radius, ratio if is_planetographic else 1.0, project)


def _polar(ellipsoid: Any, sphere: Any, pole: float) -> Any:
    """Invert a polar projection by a table. PROJ gives up on bodies as flattened as Ceres."""
    latitudes = np.linspace(pole, -pole / 2, _TABLED_LATITUDES)
    x, y = ellipsoid(np.zeros_like(latitudes), latitudes)
    centre, distances = (x[0], y[0]), np.hypot(x - x[0], y - y[0])

    def project(x: np.ndarray, y: np.ndarray, inverse: bool = False) -> tuple[Any, Any]:
        if not inverse:
            return ellipsoid(x, y)
        distance = np.hypot(x - centre[0], y - centre[1])
        latitude = np.interp(distance, distances, latitudes, right=np.nan)
        return sphere(x, y, inverse=True)[0], latitude

    return project


def _projected(crs: Any, radius: float, ratio: float) -> _System:
    from pyproj import Proj

    usual = Proj(crs)
    name, terms = usual.name, usual.srs
    if "+axis" not in terms and any(axis.direction == "west" for axis in crs.axis_info):
        terms += " +axis=wnu"
    if name in _CYLINDRICAL:
        terms += " +over"  # Longitudes run on past the cylinder's edge, as in many maps.
    on_sphere = f"{terms} +R={radius}"
    if ratio != 1 and name == "stere" and (pole := re.search(r"lat_0=(-?90) ", terms)):
        return _System(radius, ratio, _polar(Proj(terms), Proj(on_sphere), float(pole[1])), name)
    # Planetary maps use the sphere's formula for eqc, where newer PROJ would take the ellipsoid's.
    return _System(radius, ratio, Proj(on_sphere if ratio != 1 and name == "eqc" else terms), name)


@lru_cache(maxsize=64)
def _system(wkt: str) -> _System | None:
    pyproj = import_extra("pyproj", "images")
    try:
        crs = pyproj.CRS(wkt)
        if crs.ellipsoid is None or (crs.is_geocentric and crs.axis_info[0].unit_name == "metre"):
            return None
        radius = crs.ellipsoid.semi_major_metre
        ratio = axis_ratio(radius, crs.ellipsoid.semi_minor_metre)
        return (_projected if crs.is_projected else _unprojected)(crs, radius, ratio)
    except pyproj.exceptions.ProjError:
        return None


def sphere(body: str, radius: float) -> str:
    """Give the coordinate system of east longitude and latitude on a sphere, as WKT."""
    name = "".join(x for x in body.title() if x.isascii() and x.isalnum()) or "Unknown"
    return (
        f'GEOGCS["GCS_{name}",DATUM["D_{name}",SPHEROID["{name}",{radius!r},0]],'
        'PRIMEM["Reference_Meridian",0],UNIT["degree",0.0174532925199433]]'
    )


@dataclass(frozen=True)
class Georeference:
    """A coordinate system as WKT, which may be empty, and GDAL's six numbers of the transform.

    Attributes
    ----------
    ratio
        The body's `axis_ratio`, where planetographic latitudes are projected as if on a sphere.
        WKT cannot say that.
    """

    wkt: str
    transform: tuple[float, ...]
    ratio: float = 1.0

    @classmethod
    def of_dataset(cls, dataset: Any) -> Self | None:
        """Take that of a rasterio dataset."""
        transform = dataset.transform
        is_finite = all(abs(number) < LARGEST_FLOAT for number in transform.to_gdal())
        if transform.is_identity or transform.is_degenerate or not is_finite:
            return None
        return cls(dataset.crs.to_wkt() if dataset.crs else "", transform.to_gdal())

    @classmethod
    def of(cls, data: xr.Dataset) -> Self | None:
        """Undo `coordinate`."""
        attrs = data[COORDINATE].attrs if COORDINATE in data.variables else {}
        if "GeoTransform" not in attrs:
            return None
        transform = tuple(map(float, attrs["GeoTransform"].split()))
        return cls(attrs.get("crs_wkt", ""), transform, float(attrs.get("axis_ratio", 1)))

    def coordinate(self) -> dict[str, xr.Variable]:
        """Give the scalar coordinate that carries it through a Dataset."""
        attrs = {"crs_wkt": self.wkt, "GeoTransform": " ".join(map(str, self.transform))}
        if self.ratio != 1:
            attrs["axis_ratio"] = repr(self.ratio)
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
        return bool(self.wkt and _system(self.wkt))

    @property
    def _body(self) -> _System:
        if not self.wkt or (system := _system(self.wkt)) is None:
            raise InputError("The map has no coordinate system, so no pixel can be found in it.")
        return system._replace(ratio=system.ratio * self.ratio)

    @property
    def radius(self) -> float | None:
        """The body's equatorial radius, in metres."""
        return self._body.radius if self.is_on_a_body else None

    @property
    def stated_ratio(self) -> float | None:
        """The body's `axis_ratio`, unless the map takes the body for a sphere."""
        return self._body.ratio if self.is_on_a_body and self._body.ratio != 1 else None

    def coordinates(self, lines: Any, samples: Any) -> tuple[Any, Any]:
        """Give x and y at fractions of a line and a sample from the image's corner."""
        left, across, skew, top, tilt, down = self.transform
        return left + across * samples + skew * lines, top + tilt * samples + down * lines

    def shifted(self, line: int, sample: int) -> "Georeference":
        """Give that of the part that starts at a line and a sample."""
        _, across, skew, _, tilt, down = self.transform
        left, top = self.coordinates(line, sample)
        return replace(self, transform=(left, across, skew, top, tilt, down))

    def same_grid(self, other: "Georeference", size: tuple[int, int]) -> bool:
        """Tell whether the pixels of two images of one size lie at the same places."""
        lines, samples = np.meshgrid(*(np.linspace(0, count - 1, 5) for count in size))
        is_alike = (self.wkt, self.ratio) == (other.wkt, other.ratio)
        if not is_alike and self.is_on_a_body and other.is_on_a_body:
            latitude, longitude = self.places(lines, samples)
            if (known := np.isfinite(latitude)).any():
                found = other.pixels(latitude[known], longitude[known])
                gaps = np.subtract(found, [lines[known] + 0.5, samples[known] + 0.5])
                turn = other._samples_per_turn
                gaps[1] = (gaps[1] + turn / 2) % turn - turn / 2 if turn else gaps[1]
                return bool(np.abs(gaps).max() <= _SAME_PIXEL)
        gaps = np.subtract(self.coordinates(lines, samples), other.coordinates(lines, samples))
        pixel = math.hypot(self.transform[1], self.transform[4])
        return bool(np.abs(gaps).max() <= _SAME_PIXEL * pixel)

    def places(self, lines: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the latitude and longitude of pixels' centres, with NaN off the body."""
        body = self._body
        x, y = self.coordinates(lines + 0.5, samples + 0.5)
        longitude, latitude = body.moved(x, y, inverse=True)
        if body.name:  # As PROJ gives them.
            longitude = np.where(abs(longitude) > 180, (longitude + 180) % 360 - 180, longitude)
        return planetocentric(latitude, body.ratio), longitude

    @property
    def _samples_per_turn(self) -> float | None:
        """How many samples go once around the body, if lines run along parallels without end."""
        body, (_, across, skew, _, tilt, _) = self._body, self.transform
        if skew or tilt or body.name not in ("", *_CYLINDRICAL):
            return None
        x, _ = body.project(np.array([0.0, 90.0]), np.zeros(2))
        return abs(4 * (x[1] - x[0]) / across)

    def pixels(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Undo `places`, to fractions of a line and a sample from the image's corner."""
        body = self._body
        longitude, latitude = np.array(np.broadcast_arrays(longitude, latitude), dtype=float)
        x, y = body.moved(longitude, planetocentric(latitude, 1 / body.ratio))
        left, across, skew, top, tilt, down = (~self.affine).to_gdal()
        lines, samples = top + tilt * x + down * y, left + across * x + skew * y
        turn = self._samples_per_turn
        return lines, samples % turn if turn else samples

    def in_degrees(self) -> tuple[float, float, float, float] | None:
        """Give the corner's latitude and longitude and their steps, if the grid is so regular."""
        left, across, skew, top, tilt, down = self.transform
        if not self.is_on_a_body or skew or tilt:
            return None
        if self._body.name not in ("", "eqc") or self._body.ratio != 1:
            return None
        # Not through `places`: a global map's outer pixels may reach past a pole.
        x, y = self._body.project(np.arange(2.0), np.arange(2.0))
        east, north = x[1] - x[0], y[1] - y[0]
        return (top - y[0]) / north, (left - x[0]) / east, down / north, across / east
