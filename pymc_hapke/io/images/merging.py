"""A map's cells as a batch: the pixels of each row are averaged.

Noise averages down, but terrain does not, as neighbouring pixels share it. Within one image a
bright patch looks like a steep photometric slope, so a cell whose pixels scatter by more than their
sigmas has that excess added to the sigma of every row.
"""

import math

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from pymc_hapke.io.images.backplanes import PixelAngles
from pymc_hapke.io.images.band_names import PLACES
from pymc_hapke.io.images.cells import Band, Cells
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.support.errors import InputError

_MOST_VALUES = 100_000_000  # The five arrays then take 4 GB.
_DEPENDENT = 1e-12  # Of a column's square. What is left below it is rounding.
_LEVEL = 1e-3  # So that few of a map's thousands of plain cells are widened by chance.


def _means(band: Band, count: int) -> dict[str, np.ndarray]:
    """Give each row's mean, and as `of_pixel` the rms of its pixels' sigmas."""
    pixels = np.bincount(band.rows, minlength=count)
    shares = 1 / np.where(pixels, pixels, np.nan)

    def mean(values: np.ndarray) -> np.ndarray:
        return shares * np.bincount(band.rows, values, count)

    angles, of_pixel = PixelAngles(*map(mean, band.angles)), np.sqrt(mean(band.sigma**2))
    means = {name: getattr(angles, name) for name in ANGLES} | {"reflectance": mean(band.values)}
    return means | {"sigma": of_pixel * np.sqrt(shares), "of_pixel": of_pixel}


def about_planes(band: Band, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's chi² about a plane in the angles, and its degrees of freedom."""
    columns = [x / band.sigma for x in (1, *band.angles, band.values)]
    sizes = [np.bincount(band.rows, column**2, count) for column in columns[:-1]]
    dof = np.bincount(band.rows, minlength=count)
    for position, size in enumerate(sizes):
        column = columns[position]
        square = np.bincount(band.rows, column**2, count)
        is_new = square > _DEPENDENT * size
        dof = dof - is_new
        for later in columns[position + 1 :]:
            share = np.bincount(band.rows, column * later, count) / np.where(is_new, square, np.inf)
            later -= share[band.rows] * column
    return np.bincount(band.rows, columns[-1] ** 2, count), dof


def _scatter(cells: Cells, band: Band, cell_of_row: np.ndarray) -> dict[str, np.ndarray]:
    """Give the spread of each cell's pixels within their rows, in sigmas, and its p-value."""
    chi2, dof = (cells.total(cell_of_row, x) for x in about_planes(band, len(cell_of_row)))
    dof = np.where(dof > 0, dof, np.nan)
    return {"scatter": np.sqrt(chi2 / dof), "p_value": chdtrc(dof, chi2)}


def merged(cells: Cells, knows_sigma: bool) -> tuple[xr.Dataset, xr.Dataset]:
    """Give each cell's rows along `obs`, padded with NaN, and what only its pixels tell."""
    cell, slot = cells.of_rows(cells.cell), cells.slots
    shape = (*cells.shape, int(slot.max()) + 1)
    if math.prod(shape) > _MOST_VALUES:
        raise InputError(
            f"The map would hold {' × '.join(f'{n:,}' for n in shape)} values; pick fewer bands, "
            "or a region with where= (--where), or raise cell or merge."
        )
    place = (*np.unravel_index(cell, cells.grid.shape), slot)
    arrays = {name: np.full(shape, np.nan) for name in ("reflectance", "sigma", *ANGLES)}
    layers = []
    for band in cells.bands():
        rows, own = _means(band, len(cell)), cells.counts(band)
        if knows_sigma:
            own |= _scatter(cells, band, cell)
            excess = np.where(own["p_value"] < _LEVEL, own["scatter"] ** 2 - 1, 0).ravel()[cell]
            rows["sigma"] = np.sqrt(rows["sigma"] ** 2 + excess * rows["of_pixel"] ** 2)
        for name, array in arrays.items():
            array[band.position][place] = rows[name]
        layers.append(own)
    variables = {name: ((*cells.dims, "obs"), array) for name, array in arrays.items()}
    batch = xr.Dataset(variables, cells.coords | {"obs": np.arange(shape[-1])}, cells.obs.attrs)
    if cells.group_names is not None:
        codes = np.zeros(shape[-3:], int)
        codes[place] = cells.of_rows(cells.group)
        batch.coords["group"] = (*PLACES, "obs"), cells.group_names[codes]
    return batch.set_coords(ANGLES), cells.dataset(layers)
