"""`fit_map`: a batch of a body's cells, or of the pixels of a stack."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from pymc_hapke.inference.storage import load_result
from pymc_hapke.io.images.georeference import COORDINATE
from pymc_hapke.io.images.map_files import body_coordinate
from pymc_hapke.io.images.merging import merged
from pymc_hapke.kinds.batch.fit import BatchOptions, fit_pixels
from pymc_hapke.kinds.map.first_pass import MIXED
from pymc_hapke.kinds.map.joint import JointOptions, fisher, fit_jointly
from pymc_hapke.kinds.map.parts import MERGE, Gridding
from pymc_hapke.kinds.map.summary import JointMapSummary
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.parts.ties import Names
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import warn
from pymc_hapke.support.files import PathLike
from pymc_hapke.support.parallel import RandomSeed, Running

KEPT_DRAWS = 50
_MANY = 0.5


class _Unstated(int):
    """Tells the default from an equal number that a user gave."""


_UNSTATED = _Unstated(KEPT_DRAWS)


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
    return of_pixels.assign(p_value=(within.dims, fisher(between, within.values)))


def _warn_of_scatter(result: xr.Dataset) -> None:
    p_values = result["p_value"].values
    tested, mixed = int(np.isfinite(p_values).sum()), p_values < MIXED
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


def _fit_apart(
    obs: xr.Dataset,
    specification: Specification,
    gridding: Gridding,
    options: BatchOptions,
    running: Running,
) -> xr.Dataset:
    if gridding.takes_a_stack(obs):
        return fit_pixels(obs, specification, options, running)
    errors = specification.errors
    # The rule gives a pixel's sigma, and must not be applied again to the merged rows.
    cells = gridding.cells(errors.with_sigma(obs))
    specification = specification.with_errors(replace(errors, rule=None))
    batch, of_pixels = merged(cells, knows_sigma=errors.test_sigma)
    batch.coords[COORDINATE] = body_coordinate(obs, gridding.radius)
    result = fit_pixels(batch, specification, options, running)
    added = _with_p_value(of_pixels, specification, result)
    result = (
        result.assign(added) if options.output is None else _add_to_store(options.output, added)
    )
    _warn_of_scatter(result)
    return result


def map_options(
    shared: Names, population: Names, keep_draws: int | None = None, **others: Any
) -> BatchOptions | JointOptions:
    """Check the options of a joint map, or else of cells apart."""
    if shared is None and population is None:
        return BatchOptions(keep_draws=KEPT_DRAWS if keep_draws is None else keep_draws, **others)
    return JointOptions.of(shared, population, keep_draws=keep_draws, **others)


def fit_cells(
    obs: xr.Dataset,
    specification: Specification,
    gridding: Gridding,
    options: BatchOptions | JointOptions,
    running: Running,
) -> xr.Dataset:
    """Do `fit_map`, on checked options."""
    if isinstance(options, BatchOptions):
        return _fit_apart(obs, specification, gridding, options, running)
    result = fit_jointly(obs, specification, gridding, options, running)
    for message in JointMapSummary.of(result).warnings:
        warn(message)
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
    keep_draws: int = _UNSTATED,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    law: LawOption = None,
    shared: Sequence[str] | None = None,
    population: Sequence[str] | None = None,
    **batch_options: Any,
) -> xr.Dataset:
    """Fit each cell of latitude and longitude, or each pixel of a stack: apart or jointly.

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
    shared
        Makes the map joint. These parameters have one value for the body, and each image has one
        gain and one noise level for all cells.
    population
        In a joint map, the parameters whose values in the cells come from a population of inferred
        level and spread. By default all that are not shared. Any others are free in each cell.
    keep_draws
        Draws to keep of each cell, which give a correction its uncertainty. By default 50, and 400
        in a joint map.
    cores, random_seed, progressbar
        As for `fit`.
    **batch_options
        `output`, `scheduler`, `chunk_size`, `draws`, `chains`, `target_ess`, `max_effort` and
        `shortcut`, as for `fit_batch`. A joint map takes `tune`, and neither `output`,
        `chunk_size` nor `shortcut`.

    Returns
    -------
    xarray.Dataset
        As `fit_batch` gives, on `(latitude, longitude)` after any bands, with `n_pixels` and
        `n_images`. `p_value` tests whether a cell's pixels are one surface, and `scatter` is their
        spread within the rows, in sigmas. A joint map adds `mixed`, the table `shared_mean`,
        `shared_sd` and so on, and each image's `group_gain_mean` and `group_gain_sd`.
    """
    errors = ErrorModel.of(noise, robust, gain, misfit)
    specification = Specification.of(priors, fixed, variant, errors, law)
    kept = None if keep_draws is _UNSTATED else keep_draws
    options = map_options(shared, population, kept, **batch_options)
    running = Running.of(random_seed, cores, progressbar)
    return fit_cells(obs, specification, Gridding(cell, merge, radius), options, running)
