"""`fit_map`: a batch of a body's cells, or of the pixels of a stack."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from pymc_hapke.data.observations import batch_dims
from pymc_hapke.inference.storage import load_result
from pymc_hapke.io.images.cells import Cells
from pymc_hapke.io.images.georeference import COORDINATE
from pymc_hapke.io.images.map_files import body_coordinate
from pymc_hapke.io.images.merging import merged
from pymc_hapke.kinds.batch.fit import BatchOptions, fit_pixels
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike
from pymc_hapke.support.parallel import RandomSeed, Running

CELL, MERGE, KEPT_DRAWS = 5.0, 5.0, 50
_LEVEL, _MANY = 1e-4, 0.5


def _together(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Join two independent p-values by Fisher's method. Either may be NaN."""
    both = np.maximum(first * second, 1e-300)
    return np.where(np.isnan(both), np.fmin(first, second), both * (1 - np.log(both)))


def _with_p_value(
    of_pixels: xr.Dataset, specification: Specification, result: xr.Dataset
) -> xr.Dataset:
    """Join the test of each cell's rows with that of the pixels within them."""
    errors = specification.errors
    if "p_value" not in of_pixels:
        return of_pixels
    dof = result["n_observations"].values - len(specification.free)
    # Errors of an inferred size would absorb any difference between the rows.
    is_testable = (dof > 0) & (not errors.can_hide_a_surface)
    between = np.where(is_testable, chdtrc(np.maximum(dof, 1), result["chi2"].values), np.nan)
    within = of_pixels["p_value"]
    return of_pixels.assign(p_value=(within.dims, _together(between, within.values)))


def _warn_of_scatter(result: xr.Dataset) -> None:
    p_values = result["p_value"].values
    tested, mixed = int(np.isfinite(p_values).sum()), p_values < _LEVEL
    if "scatter" in result and mixed.sum() > _MANY * tested:
        warn(
            f"{mixed.sum():,} of {tested:,} cells are not one surface within their sigmas (see "
            "p_value and scatter). Their parameters describe a mixture; use smaller cells, or "
            "state a sigma that includes the terrain's variation."
        )


def _add_to_store(path: PathLike, added: xr.Dataset) -> xr.Dataset:
    import zarr

    store: Any = zarr.open_group(path, mode="r+")
    for name, variable in added.variables.items():
        if name in store:
            store[name][...] = variable.values
        else:
            store.create_array(name, data=variable.values, dimension_names=variable.dims)
    return load_result(path)


def fit_cells(
    obs: xr.Dataset,
    specification: Specification,
    options: BatchOptions,
    running: Running,
    cell: float | None = None,
    merge: float = MERGE,
    radius: float | None = None,
) -> xr.Dataset:
    """Do `fit_map`, on checked options."""
    dims = set(batch_dims(obs))
    if {"y", "x"} <= dims or {"latitude", "longitude"} <= dims:
        if cell is not None:
            raise InputError("A stack is fitted pixel by pixel; leave out cell (--cell).")
        return fit_pixels(obs, specification, options, running)
    errors = specification.errors
    # The rule gives a pixel's sigma, and must not be applied again to the merged rows.
    cells = Cells.of(errors.with_sigma(obs), CELL if cell is None else cell, merge)
    specification = specification.with_errors(replace(errors, rule=None))
    batch, of_pixels = merged(cells, knows_sigma=errors.test_sigma)
    batch.coords[COORDINATE] = body_coordinate(obs, radius)
    result = fit_pixels(batch, specification, options, running)
    added = _with_p_value(of_pixels, specification, result)
    result = (
        result.assign(added) if options.output is None else _add_to_store(options.output, added)
    )
    _warn_of_scatter(result)
    return result


def fit_map(
    obs: xr.Dataset,
    *,
    cell: float | None = None,
    merge: float = MERGE,
    radius: float | None = None,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    robust: bool | float = False,
    gain: Size = None,
    misfit: bool | float = False,
    keep_draws: int = KEPT_DRAWS,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    law: LawOption = None,
    **batch_options: Any,
) -> xr.Dataset:
    """Fit each cell of latitude and longitude, or each pixel of a stack, on its own.

    Parameters
    ----------
    obs
        Observations with a `latitude` and a `longitude` for each row, as `read_images` gives them,
        or a stack on `(y, x, obs)`.
    cell
        The cells' size in degrees, which must divide 180. By default 5.
    merge
        The pixels of one image in one cell are averaged, in rows that span at most so many degrees
        of each angle. A row of n pixels has 1 / √n of their sigma, plus any scatter that the
        terrain adds. Zero keeps every pixel.
    radius
        The body's radius in km, for the georeferencing. By default that in the images' labels.
    priors, fixed, variant, law, noise, robust, gain, misfit
        As for `fit_batch`. Each cell allows for the images' gains on its own.
    keep_draws
        Draws to keep of each cell, which give a correction its uncertainty.
    cores, random_seed, progressbar
        As for `fit`.
    **batch_options
        `output`, `scheduler`, `chunk_size`, `draws`, `chains`, `target_ess`, `max_effort` and
        `shortcut`, as for `fit_batch`.

    Returns
    -------
    xarray.Dataset
        As `fit_batch` gives, on `(latitude, longitude)` after any bands, with `n_pixels` and
        `n_images`. `p_value` tests whether a cell's pixels are one surface, and `scatter` is their
        spread within the rows, in sigmas.
    """
    errors = ErrorModel.of(noise, robust, gain, misfit)
    specification = Specification.of(priors, fixed, variant, errors, law)
    options = BatchOptions(keep_draws=keep_draws, **batch_options)
    running = Running.of(random_seed, cores, progressbar)
    return fit_cells(obs, specification, options, running, cell, merge, radius)
