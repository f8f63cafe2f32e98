"""Sorting pixels into a map's cells, and those of one image and like direction into rows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data.observations import batch_dims, check_values
from pymc_hapke.io.images.backplanes import PixelAngles
from pymc_hapke.io.images.band_names import PLACES
from pymc_hapke.io.images.grid import Grid, places_of
from pymc_hapke.photometry.geometry import ANGLES, above_horizon, phase_angle
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.text import counted

_BYTES_A_FIT = 3000  # Of a cell of a map of six parameters: their statistics, and 50 draws of each.
_MOST_WASTED = 2**31  # Bytes of the cells that no row falls in.


def _numbered(*keys: np.ndarray) -> np.ndarray:
    """Give a number to each distinct combination of whole numbers, in their order."""
    codes = np.zeros(len(keys[0]), int)
    for key in keys:
        codes = pd.factorize(codes * (int(key.max()) + 1) + key, sort=True)[0]
    return codes


def _stretched(angles: PixelAngles) -> list[np.ndarray]:
    """Stretch the angles near the horizon and near opposition, where reflectance bends most."""
    zenith = [x - 20 * np.log(np.cos(np.radians(x)) + 0.03) for x in angles[:2]]
    return [*zenith, angles.phase + 10 * np.log(angles.phase + 1)]


def _slices(owner: np.ndarray, angle: np.ndarray, widest: float) -> np.ndarray:
    """Cut each owner's range of an angle into the fewest equal slices that are narrow enough."""
    least, most = np.full(owner.max() + 1, np.inf), np.full(owner.max() + 1, -np.inf)
    np.minimum.at(least, owner, angle)
    np.maximum.at(most, owner, angle)
    span = (most - least) * (1 + 1e-9) + 1e-9
    return ((angle - least[owner]) * (np.ceil(span / widest) / span)[owner]).astype(int)


def _check_not_empty(grid: Grid, used: int, bytes_a_cell: int) -> None:
    """Refuse a map that would fill the memory with cells that hold nothing."""
    count = math.prod(grid.shape)
    if count > 2 * used and (count - used) * bytes_a_cell > _MOST_WASTED:
        raise InputError(
            f"Only {used:,} of {count:,} cells of {grid.steps[0]:g}° hold a row, and the others "
            f"would take {(count - used) * bytes_a_cell / 1e9:,.1f} GB; make the cells larger, or "
            "pick a region with where= (--where)."
        )


class Band(NamedTuple):
    """The pixels that have a value in one band: their rows, cells, angles, REFF and sigma."""

    position: tuple[int, ...]
    rows: np.ndarray
    cells: np.ndarray
    angles: PixelAngles
    values: np.ndarray
    sigma: np.ndarray


@dataclass(frozen=True, eq=False)
class Cells:
    """Observations, sorted into the cells of a grid.

    Attributes
    ----------
    kept
        The positions in `obs` of the pixels that have a place and a direction.
    cell, group, row, angles
        Of each of those. Rows are numbered cell after cell, and each is of one group.
    """

    obs: xr.Dataset
    grid: Grid
    kept: np.ndarray
    cell: np.ndarray
    group: np.ndarray
    group_names: np.ndarray | None
    row: np.ndarray
    angles: PixelAngles

    @classmethod
    def of(
        cls, obs: xr.Dataset, size: float, merge: float = 0.0, bytes_a_cell: int = _BYTES_A_FIT
    ) -> Self:
        """Sort pixels into cells of a size. Rows span at most `merge` degrees of each angle."""
        if not 0 <= merge < math.inf:
            raise InputError(f"merge must be 0 or a positive number of degrees, not {merge!r}.")
        latitude, longitude = places_of(obs)
        if any(obs[name].dims != ("obs",) for name in (*ANGLES, "group") if name in obs.variables):
            raise InputError("The angles or groups differ between bands; map one band at a time.")
        incidence, emergence, azimuth = (obs[name].values for name in ANGLES)
        is_placed = np.isfinite(latitude)
        if not is_placed.all():
            warn(f"Left out {counted(int((~is_placed).sum()), 'row')} without a place.")
        kept = np.flatnonzero(
            is_placed & above_horizon(incidence, emergence) & np.isfinite(azimuth)
        )
        if not kept.size:
            raise InputError("There are no rows to fit: every one is missing or left out.")
        grid = Grid.covering(latitude[kept], longitude[kept], size)
        cell = grid.cells(latitude[kept], longitude[kept])
        bands = math.prod(obs.sizes[dim] for dim in batch_dims(obs))
        _check_not_empty(grid, len(pd.unique(cell)), bands * bytes_a_cell)
        angles = PixelAngles(incidence, emergence, phase_angle(incidence, emergence, azimuth))
        angles = angles.at(kept)
        group, names = np.zeros(len(kept), int), None
        if "group" in obs.variables:
            group, names = pd.factorize(obs["group"].values[kept], use_na_sentinel=False)
        owner = _numbered(cell, group)
        parts = (
            [_slices(owner, x, merge) for x in _stretched(angles)]
            if merge
            else [np.arange(len(kept))]
        )
        return cls(obs, grid, kept, cell, group, names, _numbered(owner, *parts), angles)

    @property
    def band_dims(self) -> tuple[str, ...]:
        """The dimensions of the observations besides `obs`."""
        return batch_dims(self.obs)

    @property
    def dims(self) -> tuple[str, ...]:
        """Those of the map."""
        return (*self.band_dims, *PLACES)

    @property
    def shape(self) -> tuple[int, ...]:
        """The map's."""
        return (*(self.obs.sizes[dim] for dim in self.band_dims), *self.grid.shape)

    @property
    def coords(self) -> dict[str, xr.Variable]:
        """The map's."""
        of_bands = {str(k): v.variable for k, v in self.obs.coords.items() if "obs" not in v.dims}
        return of_bands | self.grid.coords

    def total(self, cells: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Sum or count by cell, in the grid's shape."""
        return np.bincount(cells, weights, math.prod(self.grid.shape)).reshape(self.grid.shape)

    def bands(self) -> Iterator[Band]:
        """Go through the bands, of which only one is in memory at a time."""
        for index in np.ndindex(self.shape[:-2]):
            place = dict(zip(self.band_dims, index, strict=True))
            values, sigma = (
                self.obs[name].variable.isel(place, missing_dims="ignore").values[self.kept]
                for name in ("reflectance", "sigma")
            )
            check_values(values, sigma)
            own = np.flatnonzero(np.isfinite(values + sigma))
            pixels = self.row[own], self.cell[own], self.angles.at(own)
            yield Band(index, *pixels, values[own], sigma[own])

    def of_rows(self, of_pixels: np.ndarray) -> np.ndarray:
        """Give for each row something that its pixels share."""
        shared = np.empty(self.row.max() + 1, of_pixels.dtype)
        shared[self.row] = of_pixels
        return shared

    @property
    def slots(self) -> np.ndarray:
        """Each row's number within its cell."""
        cell = self.of_rows(self.cell)
        return np.arange(len(cell)) - np.searchsorted(cell, cell)

    def counts(self, band: Band) -> dict[str, np.ndarray]:
        """Count each cell's pixels and images."""
        groups, count = self.of_rows(self.group), self.group.max() + 1
        pairs = pd.unique(band.cells * count + groups[band.rows])
        return {"n_pixels": self.total(band.cells), "n_images": self.total(pairs // count)}

    def dataset(self, of_bands: Sequence[Mapping[str, np.ndarray]]) -> xr.Dataset:
        """Join the layers of each band, without coordinates."""
        joined = {k: np.reshape([own[k] for own in of_bands], self.shape) for k in of_bands[0]}
        return xr.Dataset({name: (self.dims, values) for name, values in joined.items()})
