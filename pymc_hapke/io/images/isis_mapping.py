"""A georeference as ISIS's `Mapping` group, which has no false origin and only square pixels."""

import math
import re
import warnings
from typing import Any

import numpy as np

from pymc_hapke.io.images.georeference import EARTH_RADIUS, Georeference
from pymc_hapke.io.images.pvl_text import Block
from pymc_hapke.support.errors import InputError, import_extra

# Those that both ISIS and GDAL read: PROJ's name, then ISIS's and its keywords' names in PROJ.
_PROJECTIONS = {
    "longlat": ("SimpleCylindrical", {}),
    "eqc": ("Equirectangular", {"CenterLatitude": "lat_ts"}),
    "sinu": ("Sinusoidal", {}),
    "merc": ("Mercator", {"CenterLatitude": "lat_ts"}),
    "lcc": (
        "LambertConformal",
        {
            "CenterLatitude": "lat_0",
            "FirstStandardParallel": "lat_1",
            "SecondStandardParallel": "lat_2",
        },
    ),
    "ortho": ("Orthographic", {"CenterLatitude": "lat_0"}),
    "stere": ("PolarStereographic", {"CenterLatitude": "lat_ts"}),
    "tmerc": ("TransverseMercator", {"CenterLatitude": "lat_0", "ScaleFactor": "k"}),
}
# In these ISIS subtracts the central longitude without wrapping, so the domain must hold the map.
_WITH_A_SEAM = ("longlat", "eqc", "sinu", "merc", "lcc")
_DOMAINS = {360: (0, 360), 180: (-180, 180)}
_SQUARE = 0.01  # Pixels by which the far corner may move, when the pixels are taken as square.


def longitude_domain(longitudes: np.ndarray) -> tuple[int, float] | None:
    """Give the domain that holds a run of longitudes whole, and the turns to add, in degrees."""
    for shift in (0, 360, -360):
        for domain, (west, east) in _DOMAINS.items():
            if ((longitudes + shift >= west) & (longitudes + shift <= east)).all():
                return domain, shift
    return None


def _refusal(what: str) -> InputError:
    return InputError(f"An ISIS cube cannot hold {what}; choose .tif.")


def _parameters(crs: Any) -> dict[str, Any]:
    """Give PROJ's parameters, with those that it leaves implied."""
    with warnings.catch_warnings(action="ignore"):  # That they say less than WKT; so does ISIS.
        stated = crs.to_dict()
    if stated.get("proj") == "utm":
        origin = {"lon_0": 6 * stated["zone"] - 183, "x_0": 5e5, "y_0": 1e7 * ("south" in stated)}
        stated |= {"proj": "tmerc", "k": 0.9996, **origin}
    name, latitude = stated.get("proj", "unknown"), stated.get("lat_0", 0)
    if name not in _PROJECTIONS or "pm" in stated or (name == "stere" and abs(latitude) != 90):
        raise _refusal(f"the projection of this image ({name})")
    implied = {"lat_0": 0, "lon_0": 0, "x_0": 0, "y_0": 0, "k": stated.get("k_0", 1)}
    implied |= {"lat_ts": latitude if name == "stere" else 0, "lat_2": stated.get("lat_1")}
    return implied | stated


def _body(crs: Any, ratio: float, name: str) -> dict[str, Any]:
    equatorial = crs.ellipsoid.semi_major_metre
    polar = crs.ellipsoid.semi_minor_metre * ratio
    is_centric = polar == equatorial or not crs.geodetic_crs.is_geographic
    is_earth = math.isclose(equatorial, EARTH_RADIUS, rel_tol=1e-3)  # Whose ellipsoids have names.
    name = name or ("Earth" if is_earth else crs.ellipsoid.name)
    return {
        "TargetName": re.sub(r"[^A-Za-z0-9]+", "_", name.partition("(")[0].strip()) or "Unknown",
        "EquatorialRadius": f"{equatorial} <meters>",
        "PolarRadius": f"{polar} <meters>",
        "LatitudeType": "Planetocentric" if is_centric else "Planetographic",
        "LongitudeDirection": "PositiveEast",
    }


def _longitudes(georeference: Georeference, size: tuple[int, ...], centre: float) -> np.ndarray:
    """Give those of pixels all over the image, within half a turn of a centre."""
    lattice = np.meshgrid(*(np.linspace(0, count - 1, 17) for count in size))
    longitudes = georeference.places(*lattice)[1]
    return centre + (longitudes[np.isfinite(longitudes)] - centre + 180) % 360 - 180


def mapping_group(georeference: Georeference, size: tuple[int, ...], body: str = "") -> Block:
    """Describe where an image of so many lines and samples lies, or refuse it."""
    left, step, skew, top, tilt, down = georeference.transform
    if max(size) * max(abs(skew), abs(tilt), abs(step + down)) >= _SQUARE * step:
        raise _refusal("pixels that are oblong, rotated or mirrored")
    if not georeference.is_on_a_body:
        raise _refusal("a grid that has no coordinate system")
    crs = import_extra("pyproj", "images").CRS(georeference.wkt)
    stated = _parameters(crs)
    if stated["proj"] == "eqc" and crs.ellipsoid.inverse_flattening:
        # PROJ's versions differ on it, and ISIS knows only the sphere's formula.
        raise _refusal("an equirectangular projection of an ellipsoid")
    name, keywords = _PROJECTIONS[stated["proj"]]
    per_degree = math.radians(georeference.radius or 0)
    is_geographic = stated["proj"] == "longlat"
    centre = left + step * size[1] / 2 if is_geographic else stated["lon_0"]
    has_seam = stated["proj"] in _WITH_A_SEAM
    found = longitude_domain(_longitudes(georeference, size, centre)) if has_seam else (360, 0)
    if found is None:
        raise _refusal("longitudes that cross both 0° and 180°")
    domain, shift = found
    own = {keyword: float(stated[key]) for keyword, key in keywords.items()}
    if is_geographic:
        own["MinimumLatitude"] = max(top + down * size[0], -90)
        own["MaximumLatitude"] = min(top, 90)
        own["MinimumLongitude"] = left + shift
        own["MaximumLongitude"] = left + shift + step * size[1]
        x, y, step = (per_degree * angle for angle in (left - centre, top, step))
    else:
        # A false origin, a unit and a scale factor only move and stretch the grid.
        metres = crs.axis_info[0].unit_conversion_factor
        scale = 1 if "ScaleFactor" in own else stated["k"]
        origin = per_degree * stated["lat_0"] if stated["proj"] == "eqc" else 0
        x = (left * metres - stated["x_0"]) / scale
        y = (top * metres - stated["y_0"]) / scale + origin
        step *= metres / scale
    return Block.group(
        "Mapping",
        ProjectionName=name,
        CenterLongitude=float(centre + shift),
        **_body(crs, georeference.ratio, body),
        LongitudeDomain=domain,
        **own,
        UpperLeftCornerX=f"{x} <meters>",
        UpperLeftCornerY=f"{y} <meters>",
        PixelResolution=f"{step} <meters/pixel>",
        Scale=f"{per_degree / step} <pixels/degree>",
    )
