"""`fit_batch`: from many bands or pixels to a Dataset of their summaries."""

import json
import math
from dataclasses import asdict
from typing import Any

import xarray as xr

from pymc_hapke.data.observations import batch_dims
from pymc_hapke.inference.batch.pixels import PixelFitter, Status
from pymc_hapke.inference.batch.stores import MemoryStore, ZarrStore, earlier_attrs
from pymc_hapke.inference.batch.tiles import Batch
from pymc_hapke.inference.batch.trouble import warn_of_signed_angles, warn_of_trouble
from pymc_hapke.inference.batch.workers import start_workers
from pymc_hapke.inference.budget import Budget
from pymc_hapke.inference.specification import (
    Fixed,
    NoiseOption,
    Priors,
    Specification,
    apply_noise_rule,
)
from pymc_hapke.inference.storage import provenance
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, check_counts
from pymc_hapke.support.files import PathLike
from pymc_hapke.support.parallel import RandomSeed, progress, resolve_seed


def fit_batch(
    obs: xr.Dataset,
    *,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    robust: bool | float = False,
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
) -> xr.Dataset:
    """Invert every band or pixel on its own, with the tempered sampler.

    A pixel's result depends only on its measurements, the settings and the seed.

    Parameters
    ----------
    obs
        Observations with dimensions besides `obs`. They may be lazy, the angles may vary along
        those dimensions, and NaN or a direction below the horizon is left out.
    priors, fixed, variant, noise, robust
        As for `build_model`, with uniform priors only.
    draws, chains, target_ess, max_effort
        As for `fit`.
    keep_draws
        Thinned draws to keep of each parameter, as `predict`, `correct` and `albedos` need.
    output
        A Zarr store, written tile by tile. The same call goes on where a killed run stopped.
    scheduler
        The address of a Dask scheduler, or a `distributed.Client`. By default local threads.
    chunk_size
        Most pixels in a tile.
    cores, random_seed, progressbar
        As for `fit`.

    Returns
    -------
    xarray.Dataset
        For each parameter `w_mean`, `w_sd`, `w_q05`, `w_q50`, `w_q95` and `w_best`; then `chi2`,
        `p_value`, `r_hat`, `ess`, `n_observations` and `status` (see `Status`).
    """
    check_counts(chunk_size=chunk_size, chains=chains)
    check_counts(0, keep_draws=keep_draws)
    specification = Specification.of(priors, fixed, variant, noise, robust).require_uniform(
        "A batch"
    )
    batch_dims(obs)
    obs = apply_noise_rule(obs, noise)
    batch = Batch(obs)
    if draws is None:
        draws = max(math.ceil(max(min(3 * target_ess, 1e8), keep_draws) / chains), 200)
    budget = Budget(draws, chains, target_ess, max_effort)
    if keep_draws > draws * chains:
        raise InputError(f"Cannot keep {keep_draws} draws of {draws * chains}; raise draws.")
    earlier = None if output is None else earlier_attrs(output)
    if earlier and random_seed is None:
        random_seed = json.loads(earlier["settings"])["random_seed"]
    fitter = PixelFitter(specification, budget, resolve_seed(random_seed), keep_draws)
    settings = specification.settings() | {
        k: v for k, v in asdict(budget).items() if k != "extensible"
    }
    attrs = provenance(obs, **settings, keep_draws=keep_draws, random_seed=fitter.seed)
    blank = fitter.blank()
    if taken := {*blank, *["draw"] * bool(keep_draws)} & {*batch.dims, *batch.coords}:
        raise InputError(
            f"The result needs the name {taken.pop()!r}; rename that coordinate or dimension."
        )
    layout = batch, blank, batch.tile_shape(chunk_size), attrs
    warn_of_signed_angles(obs)

    with (
        start_workers(scheduler, cores) as workers,
        progress("Fitting", batch.size, progressbar) as advance,
    ):
        store = MemoryStore(*layout) if output is None else ZarrStore(*layout, output)
        pending = store.arrays["status"][...] == Status.PENDING
        advance(batch.size - int(pending.sum()))
        for tile, outputs in workers.fit(fitter, batch.tiles(store.tile_shape, pending)):
            for name, values in outputs.items():
                store.arrays[name][tile] = values
            advance(outputs["status"].size)
    result = store.result()
    warn_of_trouble(batch, specification, result)
    return result
