"""`run`: from any problem to the groups of an ArviZ result."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_hapke.inference import direct_route
from pymc_hapke.inference.groups import SAMPLE_DIMS, by_draw, with_logarithms
from pymc_hapke.inference.storage import provenance
from pymc_hapke.inference.summary import USABLE_ESS
from pymc_hapke.models.problem import Problem
from pymc_hapke.samplers.budget import Budget
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.errors import check_choice, check_counts
from pymc_hapke.support.parallel import Running
from pymc_hapke.support.turns import finished

SAMPLERS = ("tempered", "mixture", "nuts", "nutpie")
# The tempered sampler tunes itself, Algorithm 2 drops the paper's 5,000 iterations, and NUTS is
# as in PyMC.
_DEFAULT_TUNE = {"tempered": 0, "mixture": 100, "nuts": 1000, "nutpie": 1000}
_LARGEST_LOG_LIKELIHOOD = 20_000_000  # Values, which make 160 MB.


@dataclass(frozen=True)
class Sampling:
    """The options of `fit` that concern the sampler. See there."""

    sampler: str = "tempered"
    draws: int | None = None
    tune: int | None = None
    chains: int = 4
    target_ess: float | None = None
    max_effort: int = 256
    transitions: int = 50
    shortcut: bool = True

    def __post_init__(self) -> None:
        check_choice("sampler", self.sampler, SAMPLERS)
        check_counts(0, tune=self.tune)
        check_counts(chains=self.chains, transitions=self.transitions)

    def budget(self) -> Budget:
        """Fill in the defaults."""
        usual_ess = 1000 if self.sampler == "tempered" else USABLE_ESS
        target_ess = usual_ess if self.target_ess is None else self.target_ess
        draws = self.draws
        if draws is None:
            usual_draws = 2000 if self.sampler in ("tempered", "mixture") else 1000
            draws = max(usual_draws, math.ceil(min(3 * target_ess, 1e8) / self.chains))
        extensible = self.draws is None
        return Budget(draws, self.chains, target_ess, self.max_effort, extensible, self.shortcut)


class Outcome(NamedTuple):
    """What a route gives.

    Attributes
    ----------
    problem
        The one that was sampled, which a route may have refined.
    posterior, stats
        The draws, and the sampler's statistics.
    settings, record
        The sampler's entries in the result's settings, and in the attributes of its posterior.
    """

    problem: Problem
    posterior: xr.Dataset
    stats: xr.Dataset
    settings: dict[str, Any]
    record: dict[str, Any]


Route = Callable[[Any, Any, Running], Outcome]  # Of a problem, and the options of its sampler.


def fastest_route(problem: Problem, sampling: Sampling, running: Running) -> Outcome:
    """Sample directly with our own samplers, and through `pm.sample` with the others."""
    sampler, budget = sampling.sampler, sampling.budget()
    tune = _DEFAULT_TUNE[sampler] if sampling.tune is None else sampling.tune
    record = {"target_ess": budget.target_ess, "effort": 1, "method": sampler}
    if sampler == "tempered":
        sampled = finished(direct_route.converge(problem, running, budget))
        values, stats = sampled.draws.values, by_draw(sampled.draws.stats)
        record |= {"effort": sampled.effort, "method": sampled.method}
    elif sampler == "mixture":
        draws = direct_route.run_mixture(
            problem,
            running,
            draws=budget.draws,
            tune=tune,
            transitions=sampling.transitions,
            chains=budget.chains,
        )
        values, stats = draws.values, by_draw(draws.stats)
    else:
        from pymc_hapke.inference.pymc_route import Lengths, sample_model

        lengths = Lengths(budget.draws, tune, budget.chains)
        values, stats, _ = sample_model(problem, sampler, lengths, running)
    posterior = by_draw(dict(zip(problem.names, values, strict=True)))
    return Outcome(problem, posterior, stats, asdict(sampling), record)


def log_likelihood_group(problem: Problem, posterior: xr.Dataset) -> xr.Dataset:
    """Give the pointwise log-likelihood of a posterior, labelled as the observed data are."""
    (observed,) = problem.data_groups()["observed_data"].values()
    named = {str(name): x.transpose(*SAMPLE_DIMS, ...).values for name, x in posterior.items()}
    shape = *(posterior.sizes[dim] for dim in SAMPLE_DIMS), *observed.shape
    terms = problem.pointwise(named).reshape(shape)
    coords: dict[Any, Any] = {
        **{dim: posterior[dim].values for dim in SAMPLE_DIMS},
        **observed.coords,
    }
    return xr.Dataset({observed.name: ((*SAMPLE_DIMS, *observed.dims), terms)}, coords)


@one_blas_thread
def run(
    problem: Problem,
    sampling: Any,
    running: Running,
    source: xr.Dataset | None = None,
    log_likelihood: bool | None = None,
    route: Route = fastest_route,
) -> xr.DataTree:
    """Sample a problem, and give the groups that `pm.sample` would, with their provenance.

    `source` is the data whose attributes the result repeats. The pointwise `log_likelihood` is by
    default stored unless it is too large.
    """
    start = time.perf_counter()
    problem, posterior, stats, settings, record = route(problem, sampling, running)
    seconds = time.perf_counter() - start
    posterior = with_logarithms(posterior, problem.specification.log_uniform)
    groups = {"posterior": posterior, "sample_stats": stats, **problem.data_groups()}
    if log_likelihood is None:
        draws = math.prod(posterior.sizes[dim] for dim in SAMPLE_DIMS)
        log_likelihood = draws * problem.row_count <= _LARGEST_LOG_LIKELIHOOD
    if log_likelihood:
        groups["log_likelihood"] = log_likelihood_group(problem, posterior)
    tree = xr.DataTree.from_dict(groups)
    seed = {"random_seed": running.seed}
    tree.attrs = provenance(source, **problem.settings() | settings | seed)
    tree["posterior"].attrs = tree.attrs | seed | record | {"sampling_time": seconds}
    return tree


def tree_of(problem: Problem, values: np.ndarray, stats: xr.Dataset) -> xr.DataTree:
    """Give the groups of draws that were made without `run`."""
    posterior = by_draw(dict(zip(problem.names, values, strict=True)))
    posterior = with_logarithms(posterior, problem.specification.log_uniform)
    groups = {"posterior": posterior, "sample_stats": stats, **problem.data_groups()}
    return xr.DataTree.from_dict(groups)
