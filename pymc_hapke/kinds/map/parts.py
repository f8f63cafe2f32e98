"""A map's cells as the parts of one fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtri

from pymc_hapke.data.observations import batch_dims, check_values
from pymc_hapke.data.rows import Grouping, Rows
from pymc_hapke.io.images.backplanes import PixelAngles
from pymc_hapke.io.images.band_names import PLACES
from pymc_hapke.io.images.cells import Cells
from pymc_hapke.io.images.georeference import COORDINATE
from pymc_hapke.io.images.map_files import body_coordinate, map_dims
from pymc_hapke.io.images.merging import about_planes, merged
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.errors.of_parts import check_for_parts
from pymc_hapke.photometry.geometry import ANGLES, above_horizon, fold_azimuth, phase_angle
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.pixel_kernel import pixel_reflectance
from pymc_hapke.support.errors import InputError

CELL, MERGE = 5.0, 5.0
DARKEST = 1e-6
_FIRST_LEVEL = 0.03  # Of the noise, where no row has pixels enough to show it.
_LEAST_LEVEL = 1e-4  # Exact synthetic images would else get a sigma of 0.


@dataclass(frozen=True)
class Gridding:
    """The options of `fit_map` that make cells of pixels. See there."""

    cell: float | None = None
    merge: float = MERGE
    radius: float | None = None

    def takes_a_stack(self, obs: xr.Dataset) -> bool:
        """Tell observations that lie on a grid already."""
        is_stack = any(set(dims) <= set(batch_dims(obs)) for dims in (("y", "x"), PLACES))
        if is_stack and self.cell is not None:
            raise InputError("A stack is fitted pixel by pixel; leave out cell (--cell).")
        return is_stack

    def cells(self, obs: xr.Dataset) -> Cells:
        """Sort the pixels."""
        return Cells.of(obs, CELL if self.cell is None else self.cell, self.merge)


def _with_pixel_noise(cells: Cells) -> Cells:
    """Give each image's pixels the relative noise that they typically show within their rows."""
    band, groups = next(cells.bands()), cells.of_rows(cells.group)
    counts = np.bincount(band.rows, minlength=len(groups)).clip(1)
    means = (np.abs(np.bincount(band.rows, band.values, len(groups))) / counts).clip(DARKEST)
    chi2, dof = about_planes(band._replace(sigma=means[band.rows]), len(groups))
    levels = pd.Series(np.sqrt(chi2 / chdtri(dof.clip(1), 0.5))).where(dof > 0)
    levels = levels.groupby(groups).transform("median").fillna(levels.median())
    sigma = np.full(cells.obs.sizes["obs"], np.nan)
    sigma[cells.kept] = (levels.fillna(_FIRST_LEVEL).clip(_LEAST_LEVEL) * means).values[cells.row]
    return replace(cells, obs=cells.obs.assign(sigma=("obs", sigma)))


class Pixels(NamedTuple):
    """The pixels that were averaged: their positions among the flattened rows, and their angles."""

    rows: np.ndarray
    angles: PixelAngles

    @classmethod
    def of(cls, cells: Cells, is_seen: np.ndarray, width: int) -> Self:
        """Find those of the first band, in rows that are laid out as `merged` has them."""
        band = next(cells.bands())
        rows = (is_seen.cumsum() - 1)[band.cells] * width + cells.slots[band.rows]
        kept = is_seen.ravel()[band.cells]
        return cls(rows[kept], band.angles.at(kept))


@dataclass(frozen=True, eq=False)
class CellParts:
    """The rows of the cells that have any, on (cell, row), with NaN where there is none.

    Attributes
    ----------
    grid
        The map's coordinates, with what only the pixels tell.
    is_seen
        Which of its cells these are.
    cell_of_pixel
        For each row of the observations its position among these cells, or -1.
    """

    grid: xr.Dataset
    is_seen: xr.DataArray
    angles: np.ndarray
    values: np.ndarray
    sigma: np.ndarray
    grouping: Grouping
    cell_of_pixel: np.ndarray | None
    pixels: Pixels | None

    @classmethod
    def of(cls, obs: xr.Dataset, errors: ErrorModel, gridding: Gridding) -> Self:
        """Take the pixels of one band, or a stack of one band."""
        check_for_parts(errors)
        obs, cells = errors.with_sigma(obs), None
        is_stack = gridding.takes_a_stack(obs)
        if bands := [dim for dim in batch_dims(obs) if dim not in (map_dims(obs) or ())]:
            raise InputError(f"This takes one {bands[0]}; select it with obs.sel(...).")
        if is_stack:
            batch, grid = obs, obs.drop_dims("obs")
        else:
            cells = gridding.cells(obs)
            batch, grid = merged(_with_pixel_noise(cells) if errors.changes_sigma else cells, True)
            body = {COORDINATE: body_coordinate(obs, gridding.radius)}
            grid = grid.assign_coords(cells.coords | body)
        sizes = {dim: batch.sizes[dim] for dim in (*(map_dims(batch) or ()), "obs")}
        names = ("reflectance", "sigma", *ANGLES)
        table = np.array([batch[name].variable.set_dims(sizes).values for name in names], float)
        present = ~np.isnan(table).any(axis=0) & above_horizon(*table[2:4])
        if not (is_seen := present.any(axis=-1)).any():
            raise InputError("There are no rows to fit: every one is missing or left out.")
        table, present = np.where(present, table, np.nan)[:, is_seen], present[is_seen]
        check_values(*table[:2])
        table[-1] = fold_azimuth(table[-1])
        labels = None
        if "group" in batch.variables:
            labels = batch["group"].variable.set_dims(sizes).values[is_seen][present]
        errors.check_groups(labels)
        codes = np.zeros(present.shape, int)
        groups = (
            np.array(["all"]) if labels is None else Grouping.of(obs["group"].values.ravel()).names
        )
        if labels is not None:
            positions, codes[present] = np.unique(
                pd.Index(groups).get_indexer(labels.astype(groups.dtype)), return_inverse=True
            )
            groups = groups[positions]
        cell_of_pixel = pixels = None
        if cells:
            pixels = Pixels.of(cells, is_seen, present.shape[1])
            cell_of_pixel = np.full(obs.sizes["obs"], -1)
            cell_of_pixel[cells.kept] = np.where(is_seen.flat, is_seen.cumsum() - 1, -1)[cells.cell]
        seen = xr.DataArray(is_seen, dims=list(sizes)[:2])
        grouping = Grouping(codes, groups)
        return cls(grid, seen, table[2:], table[0], table[1], grouping, cell_of_pixel, pixels)

    def at_mean_angles(self, law: ReflectanceLaw, surfaces: np.ndarray) -> np.ndarray:
        """Give the values that the rows would have at their mean angles, for each cell's surface.

        The law is curved, so the mean of a row's pixels is off by a few hundredths of its sigma.
        That is always the same way, and adds up in what a hundred thousand rows share.
        """
        if self.pixels is None:
            return self.values
        (rows, angles), shape = self.pixels, self.values.shape
        of_pixels = pixel_reflectance(law, surfaces, rows // shape[1], angles)
        sums, counts = (np.bincount(rows, x, self.values.size) for x in (of_pixels, None))
        cells, means = np.nonzero(self.present)[0], self.angles[:, self.present]
        centres = pixel_reflectance(law, surfaces, cells, [*means[:2], phase_angle(*means)])
        values = self.values.copy()
        ratios = centres * counts[self.present.ravel()] / sums[self.present.ravel()]
        values[self.present] *= np.nan_to_num(ratios, nan=1)
        return values

    @cached_property
    def present(self) -> np.ndarray:
        """Which rows there are."""
        return ~np.isnan(self.values)

    def of_pixels(self, name: str) -> np.ndarray:
        """Give a layer of `grid` for each cell, or NaN if there is none such."""
        if name not in self.grid:
            return np.full(len(self.values), np.nan)
        return self.grid[name].values[self.is_seen.values]

    def on_grid(self, values: np.ndarray, fill: float = np.nan, *dims: str) -> xr.Variable:
        """Lay out values whose first axis runs over the cells."""
        layer = np.full(self.is_seen.shape + values.shape[1:], fill, values.dtype)
        layer[self.is_seen.values] = values
        return xr.Variable((*self.is_seen.dims, *dims), layer)

    def rows(self, cell: int) -> Rows:
        """Give the measurements of one cell."""
        own = self.angles[:, cell], self.values[cell], self.sigma[cell]
        return Rows(*own, np.arange(self.values.shape[1]))[self.present[cell]]

    @cached_property
    def footprints(self) -> sparse.csr_array:
        """The share of each cell's rows that each group has, of shape (cell, group)."""
        cells, shape = np.nonzero(self.present)[0], (len(self.values), self.grouping.count)
        shares = 1 / self.present.sum(axis=1)[cells]
        return sparse.csr_array((shares, (cells, self.grouping.codes[self.present])), shape)

    @cached_property
    def islands(self) -> np.ndarray:
        """Which cells each set of groups sees, where the sets have no cell in common."""
        count, labels = connected_components(self.footprints.T @ self.footprints, directed=False)
        return self.footprints @ np.eye(count)[labels]

    def halves(self) -> dict[str, np.ndarray]:
        """Split the cells in two in a few ways, each under a description of its two sides."""
        rows, columns = np.nonzero(self.is_seen.values)
        axes = {"the lower and the upper half": rows, "the right and the left half": columns}
        if self.is_seen.dims == PLACES:
            latitude = np.radians(self.grid["latitude"].values[rows])
            longitude = np.radians(self.grid["longitude"].values[columns])
            axes = {
                "north and south": latitude,
                "the sides towards 0° and 180°": np.cos(latitude) * np.cos(longitude),
                "the sides towards 90° and 270° east": np.cos(latitude) * np.sin(longitude),
            }
        return {name: axis > np.median(axis) for name, axis in axes.items()}
