"""`fit_batch`: from many bands or pixels to a Dataset of their summaries."""

import json
import math
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd
import xarray as xr

from pymc_hapke.data.rows import group_labels
from pymc_hapke.inference.storage import provenance
from pymc_hapke.kinds.batch.checks import warn_of_signed_angles, warn_of_trouble
from pymc_hapke.kinds.batch.layout import Status
from pymc_hapke.kinds.batch.pixels import PixelFitter
from pymc_hapke.kinds.batch.stores import MemoryStore, ZarrStore, earlier_attrs
from pymc_hapke.kinds.batch.tiles import Batch
from pymc_hapke.kinds.batch.workers import start_workers
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.samplers.budget import Budget
from pymc_hapke.support.errors import InputError, check_counts
from pymc_hapke.support.files import PathLike
from pymc_hapke.support.parallel import RandomSeed, Running, progress


@dataclass(frozen=True)
class BatchOptions:
    """The options of `fit_batch` that concern the sampler and the store. See there."""

    draws: int | None = None
    chains: int = 2
    target_ess: float = 400
    max_effort: int = 128
    keep_draws: int = 0
    output: PathLike | None = None
    scheduler: Any = None
    chunk_size: int | None = None
    shortcut: bool = True

    def __post_init__(self) -> None:
        check_counts(chunk_size=self.chunk_size, chains=self.chains)
        check_counts(0, keep_draws=self.keep_draws)

    def budget(self) -> Budget:
        """Fill in the defaults."""
        draws = self.draws
        if draws is None:
            wanted = max(min(3 * self.target_ess, 1e8), self.keep_draws)
            draws = max(math.ceil(wanted / self.chains), 200)
        budget = Budget(
            draws,
            self.chains,
            self.target_ess,
            self.max_effort,
            shortcut=self.shortcut,
            summarised=True,
        )
        if self.keep_draws > (stored := draws * self.chains):
            raise InputError(f"Cannot keep {self.keep_draws} draws of {stored}; raise draws.")
        return budget


def _check_groups_of(obs: xr.Dataset, errors: ErrorModel) -> None:
    labels = group_labels(obs)
    if labels is not None and pd.isna(labels).any():  # Padding needs no group.
        measured = (
            obs["reflectance"].notnull().any(set(obs["reflectance"].dims) - set(obs["group"].dims))
        )
        labels = labels[measured.transpose(*obs["group"].dims).values]
    errors.check_groups(labels)


def fit_pixels(
    obs: xr.Dataset, specification: Specification, options: BatchOptions, running: Running
) -> xr.Dataset:
    """Do `fit_batch`, on checked options."""
    obs = specification.errors.with_sigma(obs)
    errors = specification.errors
    if has_gains := "group" in errors.absorbed:
        _check_groups_of(obs, errors)
    batch = Batch(obs, has_gains)
    budget = options.budget()
    output = options.output
    earlier = None if output is None else earlier_attrs(output)
    seed = running.seed
    if earlier and not running.seed_was_given:
        seed = json.loads(earlier["settings"])["random_seed"]
    fitter = PixelFitter(specification, budget, seed, options.keep_draws, batch.group_count)
    settings = specification.after_first_pass.settings() | asdict(budget)
    del settings["extensible"], settings["summarised"]
    if budget.shortcut:  # Left unsaid, so that a store from before there was one can go on.
        del settings["shortcut"]
    attrs = provenance(obs, **settings, keep_draws=options.keep_draws, random_seed=seed)
    blank = fitter.blank(batch.pixel_shape)
    needed = {*blank, *(dim for variable in blank.values() for dim in variable.dims)} - {"group"}
    if taken := needed & {*batch.dims, *batch.coords}:
        raise InputError(
            f"The result needs the name {taken.pop()!r}; rename that coordinate or dimension."
        )
    layout = batch, blank, batch.tile_shape(options.chunk_size), attrs
    warn_of_signed_angles(obs)

    with (
        start_workers(options.scheduler, running.cores, batch.size) as workers,
        progress("Fitting", batch.size, running.progressbar) as advance,
    ):
        store = MemoryStore(*layout) if output is None else ZarrStore(*layout, output)
        pending = store.arrays["status"][...] == Status.PENDING
        advance(batch.size - int(pending.sum()))
        for tile, outputs in workers.fit(fitter, batch.tiles(store.tile_shape, pending)):
            for name, array in store.arrays.items():
                array[tile] = outputs[name]
            advance(outputs["status"].size)
    result = store.result()
    warn_of_trouble(batch, specification, result)
    return result


def fit_batch(
    obs: xr.Dataset,
    *,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    robust: bool | float = False,
    gain: Size = None,
    misfit: bool | float = False,
    draws: int | None = None,
    chains: int = 2,
    target_ess: float = 400,
    max_effort: int = 128,
    keep_draws: int = 0,
    output: PathLike | None = None,
    scheduler: Any = None,
    chunk_size: int | None = None,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    shortcut: bool = True,
    law: LawOption = None,
) -> xr.Dataset:
    """Invert every band or pixel on its own, with the default sampler.

    A pixel's result depends only on its measurements, the settings and the seed.

    Parameters
    ----------
    obs
        Observations with dimensions besides `obs`. They may be lazy, the angles may vary along
        those dimensions, and NaN or a direction below the horizon is left out.
    priors, fixed, variant, law, noise, robust, gain, misfit
        As for `build_model`.
    draws, chains, target_ess, max_effort, shortcut
        As for `fit`.
    keep_draws
        Thinned draws to keep of each parameter, as `predict`, `correct` and `albedos` need.
    output
        A Zarr store, written tile by tile. The same call goes on where a killed run stopped.
    scheduler
        The address of a Dask scheduler, or a `distributed.Client`. By default this machine.
    chunk_size
        Most pixels in a tile.
    cores, random_seed, progressbar
        As for `fit`.

    Returns
    -------
    xarray.Dataset
        For each parameter `w_mean`, `w_sd`, `w_q05`, `w_q50`, `w_q95` and `w_best`; then `chi2`,
        `p_value`, `r_hat`, `ess`, `n_observations` and `status` (see `Status`); and the residuals'
        `structure` (1 by direction, 2 by group, 3 both), with `direction_p_value` and
        `group_p_value`. With `gain` come `group_gain_mean` and `group_gain_sd`.
    """
    errors = ErrorModel.of(noise, robust, gain, misfit)
    specification = Specification.of(priors, fixed, variant, errors, law)
    options = BatchOptions(
        draws, chains, target_ess, max_effort, keep_draws, output, scheduler, chunk_size, shortcut
    )
    return fit_pixels(obs, specification, options, Running.of(random_seed, cores, progressbar))
