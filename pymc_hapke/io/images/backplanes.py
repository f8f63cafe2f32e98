"""The angles and the place of each pixel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from pymc_hapke.io.images.band_names import LIT, PLACES
from pymc_hapke.io.images.georeference import Georeference, planetocentric
from pymc_hapke.io.images.lazy import by_lines, lazy_variable
from pymc_hapke.io.images.options import ANGLE_SETS, ImageOptions
from pymc_hapke.io.images.planes import Plane, find_planes, naming, planes_of
from pymc_hapke.io.images.raster import Raster, light_in, size_text
from pymc_hapke.io.vocabulary import LARGEST_ANGLE
from pymc_hapke.photometry.geometry import (
    above_horizon,
    azimuth_from_phase,
    impossible_phase,
    phase_angle,
)
from pymc_hapke.photometry.units import NO_UNIT, RADIAN
from pymc_hapke.support.errors import InputError, warn

_COMPASS = {"source_azimuth", "view_azimuth"}
_NO_ANGLES = (LIT, "local_cosine")
_BY_NUMBER = 'give them by number, as in planes={"incidence": 3} (--plane incidence=3)'


class PixelAngles(NamedTuple):
    """The three angles of some pixels, in degrees."""

    incidence: np.ndarray
    emergence: np.ndarray
    phase: np.ndarray

    @property
    def usable(self) -> np.ndarray:
        """Where a pixel is lit and seen, at a phase angle that can be."""
        is_known = above_horizon(self.incidence, self.emergence) & (self.phase >= 0)
        return is_known & ~impossible_phase(*self)

    @property
    def azimuth(self) -> np.ndarray:
        """The relative azimuth, and NaN where a pixel is not usable."""
        return np.where(self.usable, azimuth_from_phase(*(x.astype(float) for x in self)), np.nan)

    def at(self, index: Any) -> "PixelAngles":
        """Take some of the pixels."""
        return PixelAngles(*(angle[index] for angle in self))


def check_same_grid(first: Raster, second: Raster) -> None:
    """Refuse two rasters whose pixels do not lie on each other."""
    names = f"{first.path.name} and {second.path.name}"
    if first.size != second.size:
        raise InputError(
            f"the sizes of {names} differ: {size_text(first.size)} against "
            f"{size_text(second.size)}. Make the backplanes from the same cropped or reduced image."
        )
    grids = first.georeference, second.georeference
    if grids[0] and grids[1] and not grids[0].same_grid(grids[1], first.size):
        raise InputError(f"{names} are georeferenced to different places; check that they match.")


def _available_sets(found: dict[str, Plane]) -> list[str]:
    has_ellipsoid = {"incidence", "emergence"} <= found.keys()
    has_facets = has_ellipsoid and {"slope", "aspect", *_COMPASS} <= found.keys()
    has_local = has_facets or {"local_incidence", "local_emergence"} <= found.keys()
    return list(compress(ANGLE_SETS, (has_ellipsoid, has_local)))


def _choose_set(found: dict[str, Plane], planes: Sequence[Plane], options: ImageOptions) -> str:
    if {"incidence", "emergence"} <= options.planes.keys():
        return "given"
    if not (available := _available_sets(found)):
        raise InputError(
            f"it has no incidence and emergence of one kind ({naming(planes)}). Name the file of "
            f"backplanes= (--backplanes), or {_BY_NUMBER}."
        )
    if options.angles not in (None, *available):
        raise InputError(f"it has only the {available[0]} angles; leave out angles= (--angles).")
    return options.angles or available[0]


def _degrees_in(plane: Plane, role: str, options: ImageOptions) -> float:
    """Give the degrees for which a plane's number 1 stands."""
    stated, is_place = plane.stated_size, role.endswith(PLACES)
    # A Dataset has been converted, and places are often in degrees beside angles that are not.
    is_sure = stated and (is_place or plane.raster.format is None)
    size = RADIAN if options.radians and not is_sure else stated or 1.0
    name = role.rpartition("_")[2] if is_place else role.removeprefix("local_")
    # Whole degrees would be of no use, so places in whole numbers lack their scale as well.
    is_scaled = "angles" in options.scales and (not is_place or plane.holds_whole_numbers)
    scale = options.scales.get(name, options.scales["angles"] if is_scaled else None)
    is_strange = not (stated or plane.unit in NO_UNIT or light_in(plane.unit))
    if is_strange and not (scale or options.radians):
        warn(
            f"The unit {plane.unit!r} of {plane} is not known, so it is taken as degrees; see "
            "scales= (--scale angles=FACTOR)."
        )
    return size * (scale or 1)


def _ratio(rasters: Sequence[Raster]) -> float | None:
    """Give the `axis_ratio` of the body, from the first label that tells it."""
    for raster in rasters:
        in_map = raster.georeference.stated_ratio if raster.georeference else None
        is_earth = raster.body.lower() == "earth"
        if ratio := 1.0 if is_earth else raster.conventions.ratio or in_map:
            return ratio
    return None


def _warn_of_unsure_places(found: dict[str, Plane], ratio: float | None) -> None:
    if (plane := found.get("planetographic_latitude")) and ratio is None:
        warn(
            f"The latitude {plane} is planetographic, and no label gives the body's radii, so it "
            "is taken as planetocentric. That is right only on a sphere; convert it otherwise."
        )
    if plane := found.get("planetographic_longitude"):
        warn(
            f"The longitude {plane} is planetographic, which on most bodies runs west, but it is "
            "taken as east. Give it the unit degrees_west or degrees_east."
        )


@dataclass(frozen=True, eq=False)
class Backplanes:
    """The bands that give the geometry, by role.

    Attributes
    ----------
    kind
        The set of angles in use: "ellipsoid", "local", or "given" band by band.
    other_kind
        The set that is there too, if any.
    sizes
        The degrees for which each plane's number 1 stands.
    ratio
        The body's `axis_ratio`, for planetographic latitudes.
    spare
        The bands that are not in use, which a filter may name.
    """

    planes: dict[str, Plane]
    kind: str
    other_kind: str | None
    sizes: dict[str, float]
    georeference: Georeference | None
    ratio: float
    spare: Sequence[Plane]

    @classmethod
    def of(
        cls, rasters: Sequence[Raster], options: ImageOptions, image: Sequence[Raster] = ()
    ) -> Self:
        """Find the backplanes among some rasters. Those of the `image` tell what they do not."""
        planes = planes_of(rasters)
        found = find_planes(planes, options.planes)
        kind = _choose_set(found, planes, options)
        others = [x for x in _available_sets(found) if x != kind and kind != "given"]
        if kind == "local" and {"local_incidence", "local_emergence"} <= found.keys():
            local = {role: found[f"local_{role}"] for role in ("incidence", "emergence")}
            found = {k: v for k, v in found.items() if k != "slope"} | local
            found.pop("azimuth", None)
            found.pop("view_azimuth", None)  # On the level ground, and not on the slope.
        elif kind != "local":
            found.pop("slope", None)
        if not (found.keys() & {"phase", "azimuth"} or found.keys() >= _COMPASS):
            raise InputError(f"it has no phase angle ({naming(planes)}); {_BY_NUMBER}.")
        for mask in (plane for plane in planes_of(image) if plane.role == LIT):
            found.setdefault(LIT, mask)
        first = found["incidence"].raster
        for raster in dict.fromkeys(plane.raster for plane in found.values()):
            check_same_grid(first, raster)
        alike = [raster for raster in (first, *image, *rasters) if raster.size == first.size]
        georeference = next((x.georeference for x in alike if x.georeference), None)
        sizes = {
            role: _degrees_in(plane, role, options)
            for role, plane in found.items()
            if role not in _NO_ANGLES
        }
        ratio = _ratio(alike)
        _warn_of_unsure_places(found, ratio)
        spare = [x for x in planes_of(list(dict.fromkeys(alike))) if x not in found.values()]
        return cls(found, kind, next(iter(others), None), sizes, georeference, ratio or 1.0, spare)

    @property
    def raster(self) -> Raster:
        """One of its rasters, which all have one size."""
        return self.planes["incidence"].raster

    @property
    def files(self) -> set[Path]:
        """The files that it reads."""
        return {file for plane in self.planes.values() for file in plane.raster.files}

    @cached_property
    def _place_roles(self) -> list[str]:
        return [role for place in PLACES for role in self.planes if role.endswith(place)]

    @property
    def has_place_planes(self) -> bool:
        """Whether bands give latitude and longitude."""
        return len(self._place_roles) == len(PLACES)

    @cached_property
    def has_places(self) -> bool:
        """Whether bands or the georeferencing give latitude and longitude."""
        return self.has_place_planes or bool(self.georeference and self.georeference.is_on_a_body)

    def degrees(self, role: str, lines: slice) -> np.ndarray:
        """Read one plane as it is in the file, but in degrees."""
        values, size = self.planes[role].read(lines), self.sizes[role]
        values = values if size == 1 else values.astype(float) * size
        if max(-np.fmin.reduce(values, None), np.fmax.reduce(values, None)) > LARGEST_ANGLE:
            values[np.abs(values) > LARGEST_ANGLE] = np.nan
        return values

    def is_lit(self, lines: slice) -> Any:
        """Tell the pixels that the terrain does not shade, as far as a mask says."""
        return self.planes[LIT].read(lines) != 0 if LIT in self.planes else np.True_

    def _on_the_facet(self, zenith: np.ndarray, compass: str, lines: slice) -> np.ndarray:
        bearing = self.degrees(compass, lines) - self.degrees("aspect", lines)
        slope = self.degrees("slope", lines)
        return phase_angle(zenith.astype(float), slope.astype(float), bearing)

    def angles(self, lines: slice) -> PixelAngles:
        """Read the angles in a range of lines."""
        read = partial(self.degrees, lines=lines)
        incidence, emergence = read("incidence"), read("emergence")
        if "phase" in self.planes:
            phase = read("phase")
        else:
            is_relative = "azimuth" in self.planes
            azimuth = read("azimuth") if is_relative else read("view_azimuth")
            azimuth = azimuth.astype(float) - (0 if is_relative else read("source_azimuth"))
            phase = phase_angle(incidence.astype(float), emergence.astype(float), azimuth)
        if "slope" in self.planes:
            incidence = self._on_the_facet(incidence, "source_azimuth", lines)
            emergence = self._on_the_facet(emergence, "view_azimuth", lines)
        return PixelAngles(incidence, emergence, phase)

    def places(self, lines: slice, wanted: np.ndarray) -> np.ndarray:
        """Give planetocentric latitude and east longitude, as rows, for a mask's pixels."""
        if not self.has_place_planes:
            assert self.georeference is not None
            rows, samples = np.nonzero(wanted)
            return np.array(self.georeference.places(rows + lines.start, samples))
        latitude, longitude = (
            self.degrees(role, lines)[wanted].astype(float) for role in self._place_roles
        )
        if "planetographic_latitude" in self.planes:
            latitude = planetocentric(latitude, self.ratio)
        return np.array([latitude, -longitude if "west_longitude" in self.planes else longitude])

    def describe(self) -> str:
        """Say what was taken for what."""
        third = next((role for role in ("phase", "azimuth") if role in self.planes), None)
        roles = ["incidence", "emergence", *([third] if third else sorted(_COMPASS))]
        roles += ["slope", "aspect"] if "slope" in self.planes else []
        taken = ", ".join(f"{role.replace('_', ' ')} from {self.planes[role]}" for role in roles)
        kind = "the angles" if self.kind == "given" else f"the {self.kind} angles"
        other = f" (--angles {self.other_kind} takes the others)" if self.other_kind else ""
        return f"{kind} of {self.raster.path.name}: {taken}{other}"

    def _whole(self, name: str, lines: slice) -> np.ndarray:
        if name == LIT:
            return self.is_lit(lines)
        angles = self.angles(lines)
        if name == "azimuth":
            return np.where(self.is_lit(lines), angles.azimuth, np.nan)
        if name not in PLACES:
            return getattr(angles, name)
        wanted = np.isfinite(angles.incidence) | self.has_place_planes
        values = np.full(wanted.shape, np.nan)
        values[wanted] = self.places(lines, wanted)[PLACES.index(name)]
        return values

    def to_dataset(self) -> xr.Dataset:
        """Give every plane, to be read where it is used."""
        sizes = dict(zip("yx", self.raster.size, strict=True))
        names = [*PixelAngles._fields, "azimuth", *(PLACES if self.has_places else ())]
        names += self.planes.keys() & {LIT}
        variables = {
            name: lazy_variable(
                sizes,
                partial(by_lines, partial(self._whole, name), strips=self.raster.strips()),
                units="1" if name == LIT else "degree",
            )
            for name in names
        }
        coords: dict[str, Any] = {dim: np.arange(size) for dim, size in sizes.items()}
        coords |= self.georeference.coordinate() if self.georeference else {}
        attrs = {"angles": self.kind, "columns": self.describe(), "source": self.raster.path.name}
        return xr.Dataset(variables, coords, attrs)
