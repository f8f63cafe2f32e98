"""Finding which band holds which backplane."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_hapke.io.images.band_names import OTHER, role_of, role_of_file
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.images.raster import Raster
from pymc_hapke.support.errors import InputError

_LISTED = 8


class Plane(NamedTuple):
    """One band of a raster, counted from 0."""

    raster: Raster
    band: int

    @property
    def name(self) -> str:
        """Its name in the label, which may be empty."""
        return self.raster.band_name(self.band)

    @property
    def role(self) -> str | None:
        """The backplane that its name, or that of its file, says that it is."""
        is_alone = self.raster.shape[0] == 1 and self.name in ("", "IMAGE", "PRIMARY")
        return role_of_file(self.raster.path.stem) if is_alone else role_of(self.name)

    def read(self, lines: slice) -> np.ndarray:
        """Read a range of lines."""
        return self.raster.read([self.band], lines)[0]

    def __str__(self) -> str:
        return repr(self.name) if self.name else f"band {self.band + 1} of {self.raster.path.name}"


def planes_of(rasters: Sequence[Raster]) -> list[Plane]:
    """List the bands of some rasters, in order."""
    return [Plane(raster, band) for raster in rasters for band in range(raster.shape[0])]


def rasters_of(dataset: xr.Dataset) -> list[Raster]:
    """Wrap the variables of a Dataset of backplanes, of which some may be single numbers."""
    grid = max((variable.dims for variable in dataset.data_vars.values()), key=len, default=())
    if len(grid) != 2:
        raise InputError("Backplanes lie on two dimensions, as ph.read_backplanes gives them.")
    sizes = {dim: dataset.sizes[dim] for dim in grid}
    common = Raster(
        (Path(dataset.attrs.get("source", "the backplanes")),),
        None,
        (1, *sizes.values()),  # type: ignore[arg-type]
        lambda bands, lines: np.empty(0),
        georeference=Georeference.of(dataset),
    )

    def wrapped(name: Any, variable: xr.Variable) -> Raster:
        def fetch(bands: Sequence[int], lines: slice) -> np.ndarray:
            part = variable.isel({grid[0]: lines}, missing_dims="ignore").compute()
            return part.set_dims(sizes | {grid[0]: lines.stop - lines.start}).values[None]

        return replace(common, name=str(name), fetch=fetch)

    return [wrapped(name, x) for name, x in dataset.variables.items() if set(x.dims) <= set(grid)]


def listed(planes: Sequence[Plane]) -> str:
    """Name some bands, for a message."""
    names = [repr(plane.name) for plane in planes if plane.name]
    shown = ", ".join(names[:_LISTED]) + (", ..." if len(names) > _LISTED else "")
    return f"its bands are {shown}" if names else f"its {len(planes):,} bands have no names"


def _chosen(planes: Sequence[Plane], role: str, choice: int | str) -> Plane:
    if not str(choice).isdecimal():
        named = [x for x in planes if x.name.lower() == str(choice).lower()]
        if not named:
            raise InputError(f"it has no band {choice!r} for the {role}; {listed(planes)}.")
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
        if plane.role not in (None, OTHER):
            found.setdefault(str(plane.role), plane)
    if chosen.keys() & {"azimuth", "source_azimuth", "view_azimuth"}:
        found.pop("phase", None)  # It would take precedence over them.
    if "longitude" in chosen and chosen["longitude"].role == "west_longitude":
        del chosen["longitude"]
    return {role: x for role, x in found.items() if x not in chosen.values()} | chosen
