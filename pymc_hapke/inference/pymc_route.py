"""Running a sampler by way of `pm.sample`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from pymc.distributions.transforms import Interval
from pymc.model.transform.conditioning import change_value_transforms
from pymc.model.transform.optimization import freeze_dims_and_data

from pymc_hapke.compat import nutpie_threads
from pymc_hapke.inference.groups import group
from pymc_hapke.models.problem import Problem
from pymc_hapke.samplers.steps.mixture import MixtureMetropolis
from pymc_hapke.samplers.steps.tempered import TemperedMetropolis
from pymc_hapke.support.errors import import_extra
from pymc_hapke.support.parallel import Running, resolve_cores
from pymc_hapke.support.processes import can_start_processes, process_context

_TARGET_ACCEPT = 0.9  # The curved ridges make NUTS diverge at PyMC's usual 0.8.


@contextmanager
def _quiet_log() -> Iterator[None]:
    log = logging.getLogger("pymc")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


class Lengths(NamedTuple):
    """The size of a run. `transitions` is of Algorithm 2, and `effort` of the tempered sampler."""

    draws: int
    tune: int
    chains: int
    transitions: int = 1
    effort: int = 1


def _choice_of_sampler(sampler: str, lengths: Lengths, cores: int) -> dict[str, Any]:
    """Give the keywords of `pm.sample` that choose it."""
    if sampler == "tempered":
        return {"step": TemperedMetropolis(sweeps=3 * lengths.effort, effort=lengths.effort)}
    if sampler == "mixture":
        return {"step": MixtureMetropolis(transitions=lengths.transitions)}
    if sampler == "demetropolisz":
        return {"step": pm.DEMetropolisZ()}
    if sampler == "nutpie":
        return {"nuts_sampler": "nutpie", "target_accept": _TARGET_ACCEPT, **nutpie_threads(cores)}
    return {"nuts_sampler": "pymc", "target_accept": _TARGET_ACCEPT}


def _sampling_model(problem: Problem) -> pm.Model:
    """Build the model with its data frozen, and with truncated priors held to their true range."""
    model = freeze_dims_and_data(problem.pymc_model())
    # PyMC may start such a prior outside its range, and transforms it by the truncation alone.
    truncated = {
        name: bounds
        for name, bounds in problem.specification.bounds.items()
        if isinstance(model[name].owner.op, pm.Truncated.rv_type) and np.isfinite(bounds).all()
    }
    if truncated:
        intervals = {name: Interval(*bounds) for name, bounds in truncated.items()}
        model = change_value_transforms(model, intervals)
    for name, bounds in truncated.items():
        model.set_initval(model[name], np.mean(bounds))
    return model


def sample_model(
    problem: Problem, sampler: str, lengths: Lengths, running: Running
) -> tuple[np.ndarray, xr.Dataset, float]:
    """Give the draws, the sampler's statistics and its seconds."""
    if sampler == "nutpie":
        import_extra("nutpie", "nutpie")
    runs_on_threads = sampler == "nutpie"
    cores = resolve_cores(running.cores) if runs_on_threads or can_start_processes() else 1
    # DEMetropolisZ overflows, harmlessly, in reporting the odds of a far better proposal.
    with (
        _sampling_model(problem),
        _quiet_log(),
        np.errstate(over="ignore"),
    ):
        result = pm.sample(
            lengths.draws,
            tune=lengths.tune,
            chains=lengths.chains,
            cores=cores,
            mp_ctx=process_context(),
            random_seed=running.seed,
            progressbar=running.progressbar,
            compute_convergence_checks=False,
            **_choice_of_sampler(sampler, lengths, cores),
        )
    posterior = group(result, "posterior")
    values = np.array([posterior[name].values for name in problem.names])
    return values, group(result, "sample_stats"), posterior.attrs["sampling_time"]
