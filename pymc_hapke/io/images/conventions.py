"""What a planetary label says of its map, and GDAL does not pass on."""

from dataclasses import dataclass, replace
from pathlib import Path

from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.georeference import Georeference, axis_ratio, planetocentric
from pymc_hapke.io.refusals import refusing
from pymc_hapke.support.errors import import_extra, warn

_PARALLELS = ("lat_0", "lat_1", "lat_2", "lat_ts")
# ISIS projects planetographic latitudes in these, whichever kind its label gives.
_ON_THE_ELLIPSOID = ("stere", "merc", "tmerc", "lcc")
_ALWAYS_PLANETOGRAPHIC = (*_ON_THE_ELLIPSOID, "ortho")


@dataclass(frozen=True)
class Conventions:
    """How a label counts places.

    Attributes
    ----------
    words
        Its entries for the direction of longitude and the kind of latitude.
    equatorial, polar
        The body's radii, in metres.
    rotation
        Of the map, in degrees.
    """

    projection: str = ""
    words: str = ""
    equatorial: float | None = None
    polar: float | None = None
    rotation: float = 0.0

    @property
    def is_west(self) -> bool:
        """Whether longitudes rise to the west."""
        return "west" in self.words.lower()

    @property
    def is_planetographic(self) -> bool:
        """Whether latitudes are those of the surface's normal."""
        return "graphic" in self.words.lower()

    @property
    def ratio(self) -> float | None:
        """The body's `axis_ratio`, if its radii are known."""
        if not (self.equatorial and self.polar and 0 < self.polar <= self.equatorial):
            return None
        return axis_ratio(self.equatorial, self.polar)

    def _obstacle(self, terms: dict) -> str | None:
        """Say why PROJ's terms for the map do not give its places."""
        if "proj" not in terms:
            return "is not known"
        if self.rotation and terms["proj"] != "ob_tran":
            return f"is rotated by {self.rotation:g}°"
        if self.is_west and (terms["proj"] == "ob_tran" or "lon_0" not in terms):
            return "is not known in west longitudes"
        if self.is_planetographic and self.ratio is None:
            return "is planetographic, on a body without sound radii"
        return None

    def applied(self, found: Georeference | None, path: Path, kind: Format) -> Georeference | None:
        """Mend the georeferencing that GDAL found, or warn that it gives no places."""
        if not self.projection:
            return found
        stated = found.crs.to_dict() if found and found.is_on_a_body else {}
        if (obstacle := self._obstacle(stated)) or found is None:
            warn(
                f"The projection {self.projection} of {path.name} {obstacle}, so it gives no "
                "places, and no coordinate system to another format. Give latitude and longitude "
                "as backplanes, or project it anew."
            )
            return found and replace(found, wkt="")
        terms, ratio = dict(stated), self.ratio or 1.0
        # x still runs east, so only the centre changes sign. For PDS4, GDAL has done that.
        if self.is_west and kind is not Format.PDS4:
            terms["lon_0"] = -terms["lon_0"]
        is_planetographic = self.is_planetographic
        if kind is Format.ISIS and ratio != 1 and not is_planetographic:
            is_planetographic = terms["proj"] in _ALWAYS_PLANETOGRAPHIC
            if is_planetographic:
                parallels = terms.keys() & _PARALLELS
                terms |= {key: float(planetocentric(terms[key], 1 / ratio)) for key in parallels}
            if terms["proj"] in _ON_THE_ELLIPSOID:
                terms.pop("R", None)
                terms |= {"a": self.equatorial, "b": self.polar}
        if terms != stated:
            rasterio = import_extra("rasterio", "images")
            with refusing(
                "its mapping has no body ({}); mend its radii.", rasterio.errors.CRSError
            ):
                crs = rasterio.CRS.from_dict(terms)
            found = replace(found, wkt=crs.to_wkt())
        is_on_a_sphere = found.stated_ratio is None
        return replace(found, ratio=ratio) if is_planetographic and is_on_a_sphere else found
