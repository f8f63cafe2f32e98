"""Finding which band holds which backplane."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pymc_hapke.io.images.band_names import (
    FLAGS,
    OTHER,
    OTHER_PLACES,
    PLACES,
    counted_as,
    name_in_file,
    role_of,
    words_of,
)
from pymc_hapke.io.images.raster import Raster
from pymc_hapke.io.vocabulary import UNITS
from pymc_hapke.photometry.units import degrees_per, unit_text
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.text import listed


class Plane(NamedTuple):
    """One band of a raster, counted from 0."""

    raster: Raster
    band: int

    @property
    def name(self) -> str:
        """Its name in the label, which may be empty."""
        return self.raster.band_name(self.band)

    @property
    def unit(self) -> str:
        """Its unit in the label, which may be empty."""
        return unit_text(self.raster.band_unit(self.band))

    @property
    def title(self) -> str:
        """Its name, or else the end of its file's if it is alone there, or that of its cube."""
        if self.raster.shape[0] == 1 and self.name in ("", "IMAGE", "PRIMARY"):
            return name_in_file(self.raster.path.stem)
        is_of_cube = role_of(self.raster.name) in (FLAGS, OTHER)  # A cube of flags or errors.
        return self.raster.name if is_of_cube and not self.name else self.name

    @property
    def role(self) -> str | None:
        """The backplane that its name, or that of its file, says that it is."""
        role = role_of(self.title)
        place = next((place for place in PLACES if role and role.endswith(place)), None)
        return self.counted_as(place) if place else role

    def counted_as(self, role: str) -> str:
        """Give the kind of latitude or longitude that it holds, if it is taken for one."""
        return counted_as(role, self.title, self.unit, self.raster.conventions.words)

    @property
    def stated_size(self) -> float | None:
        """The degrees in the unit of angle that its name, or else its label, gives."""
        # Of these words, only the usual ones are sure to be units in a name.
        in_name = [word for word in words_of(self.title) if word in UNITS]
        units = [*in_name, self.unit, *words_of(self.unit)[:1]]
        return next(filter(None, map(degrees_per, units)), None)

    @property
    def holds_whole_numbers(self) -> bool:
        """Whether it is stored in whole numbers, which its label does not scale."""
        stored = self.raster.stored([self.band], slice(0, 1))
        return stored.dtype.kind in "iu" and bool(np.all(self.raster.packing.scale == 1))

    def read(self, lines: slice) -> np.ndarray:
        """Read a range of lines."""
        return self.raster.read([self.band], lines)[0]

    def __str__(self) -> str:
        return repr(self.name) if self.name else f"band {self.band + 1} of {self.raster.path.name}"


def planes_of(rasters: Sequence[Raster]) -> list[Plane]:
    """List the bands of some rasters, in order."""
    return [Plane(raster, band) for raster in rasters for band in raster.bands]


def naming(planes: Sequence[Plane]) -> str:
    """Name some bands, for a message."""
    names = [repr(plane.name) for plane in planes if plane.name]
    return f"its bands are {listed(names)}" if names else f"its {len(planes):,} bands have no names"


def _chosen(planes: Sequence[Plane], role: str, choice: int | str) -> Plane:
    if not str(choice).isdecimal():
        named = [x for x in planes if x.name.lower() == str(choice).lower()]
        if not named:
            raise InputError(f"it has no band {choice!r} for the {role}; {naming(planes)}.")
        return named[0]
    if not 1 <= int(choice) <= len(planes):
        raise InputError(f"it has no band {choice} for the {role}; count from 1 to {len(planes)}.")
    plane = planes[int(choice) - 1]
    if plane.role and not plane.role.endswith(role):
        raise InputError(
            f"band {choice} is given as the {role}, but is {plane}, so the backplanes look "
            "swapped; count from 1, or give the band by its name."
        )
    return plane


def find_planes(planes: Sequence[Plane], choices: Mapping[str, int | str]) -> dict[str, Plane]:
    """Give the band of each role: the user's choice, or else the first with such a name."""
    chosen = {role: _chosen(planes, role, choice) for role, choice in choices.items()}
    if len(set(chosen.values())) < len(chosen):
        raise InputError("one band is given for two backplanes; give each its own.")
    found: dict[str, Plane] = {}
    for plane in planes:
        if (role := plane.role) not in (None, OTHER, FLAGS):
            found.setdefault(str(role), plane)
    if chosen.keys() & {"azimuth", "source_azimuth", "view_azimuth"}:
        found.pop("phase", None)  # It would take precedence over them.
    found = {role: x for role, x in found.items() if x not in chosen.values()} | chosen
    for place, others in OTHER_PLACES.items():
        kinds = {kind: found.pop(kind) for kind in (place, *others) if kind in found}
        for kind, plane in list(kinds.items())[:1]:
            found[plane.counted_as(place) if place in chosen else kind] = plane
    return found
