"""`fit`: from observations to a checked posterior."""

import math
import time
from dataclasses import asdict, dataclass

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult, as_arviz
from pymc_hapke.data.rows import Rows
from pymc_hapke.inference import direct_route
from pymc_hapke.inference.groups import by_draw
from pymc_hapke.inference.storage import provenance
from pymc_hapke.inference.summary import USABLE_ESS, FitSummary, summarize_surface
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption, Size
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.samplers.budget import Budget
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.errors import check_choice, check_counts, warn
from pymc_hapke.support.parallel import RandomSeed, Running
from pymc_hapke.support.turns import finished

SAMPLERS = ("tempered", "mixture", "nuts", "nutpie")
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


def sample_rows(
    rows: Rows, specification: Specification, sampling: Sampling, running: Running
) -> tuple[np.ndarray, xr.Dataset, dict[str, int | str]]:
    """Give the draws, the sampler's statistics and what to record of it, by the faster route."""
    sampler = sampling.sampler
    budget = sampling.budget()
    tune = _DEFAULT_TUNE[sampler] if sampling.tune is None else sampling.tune

    if sampler == "tempered":
        draws, _, effort, method, _ = finished(
            direct_route.converge(rows, specification, running, budget)
        )
        return draws.values, by_draw(draws.stats), {"effort": effort, "method": method}
    if sampler == "mixture":
        draws = direct_route.run_mixture(
            rows,
            specification,
            running,
            draws=budget.draws,
            tune=tune,
            transitions=sampling.transitions,
            chains=budget.chains,
        )
        return draws.values, by_draw(draws.stats), {"effort": 1, "method": sampler}

    from pymc_hapke.inference.pymc_route import Lengths, sample_model

    lengths = Lengths(budget.draws, tune, budget.chains)
    values, stats, _ = sample_model(rows, specification, sampler, lengths, running)
    return values, stats, {"effort": 1, "method": sampler}


@one_blas_thread
def fit_tree(
    obs: xr.Dataset,
    specification: Specification,
    sampling: Sampling,
    running: Running,
    log_likelihood: bool | None = None,
) -> tuple[xr.DataTree, FitSummary]:
    """Fit and summarise, without importing ArviZ."""
    rows = specification.rows_of(obs)
    start = time.perf_counter()
    draws, stats, record = sample_rows(rows, specification, sampling, running)
    seconds = time.perf_counter() - start
    if log_likelihood is None:
        log_likelihood = draws[0].size * len(rows) <= _LARGEST_LOG_LIKELIHOOD
    tree = Fitted(rows, specification, draws).to_tree(stats, log_likelihood)
    settings = specification.settings() | asdict(sampling)
    tree.attrs = provenance(
        specification.errors.with_sigma(obs), **settings, random_seed=running.seed
    )
    tree["posterior"].attrs = tree.attrs | {
        "random_seed": running.seed,
        "target_ess": sampling.budget().target_ess,
        **record,
        "sampling_time": seconds,
    }
    return tree, summarize_surface(tree)


def fit_and_warn(
    obs: xr.Dataset,
    specification: Specification,
    sampling: Sampling,
    running: Running,
    log_likelihood: bool | None = None,
) -> InferenceResult:
    """Do `fit`, on checked options."""
    tree, summary = fit_tree(obs, specification, sampling, running, log_likelihood)
    for message in summary.warnings:
        warn(message)
    return as_arviz(tree)


def fit(
    obs: xr.Dataset,
    sampler: str = "tempered",
    *,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    robust: bool | float = False,
    gain: Size = None,
    misfit: bool | float = False,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    target_ess: float | None = None,
    max_effort: int = 256,
    transitions: int = 50,
    log_likelihood: bool | None = None,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    shortcut: bool = True,
    law: LawOption = None,
) -> InferenceResult:
    """Sample the posterior of one surface, and warn of whatever puts it in doubt.

    Parameters
    ----------
    obs
        The observations of one band or pixel.
    sampler
        `"tempered"`, `"mixture"` (the paper's Algorithm 2), `"nuts"` or `"nutpie"`.
    priors, fixed, variant, law, noise, robust, gain, misfit
        As for `build_model`. The first two samplers compile no PyTensor graph.
    draws, chains
        Stored draws a chain (by default 2,000, or 1,000 for NUTS), and chains.
    tune
        Draws dropped first. The tempered sampler sets its own tuning.
    target_ess
        Least bulk and tail ESS: by default 1,000 for the tempered sampler and 400 for the others.
        The tempered sampler starts again with more effort until it has that and R-hat ≤ 1.01.
    max_effort
        Its budget: the last attempt does at most this many times the work of the first.
    transitions
        Iterations of Algorithm 2 for each stored draw.
    log_likelihood
        Store the pointwise log-likelihood, for `az.loo`. By default, unless it exceeds 160 MB.
    cores
        By default all. The draws do not depend on it.
    random_seed
        Repeats a run. Without it a seed is drawn, and recorded in the result.
    progressbar
        Show progress.
    shortcut
        Let the tempered sampler try importance sampling first, and keep that if it proves itself.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData
        ArviZ's own type. See `summarize` and `save_result`.
    """
    errors = ErrorModel.of(noise, robust, gain, misfit)
    specification = Specification.of(priors, fixed, variant, errors, law)
    sampling = Sampling(sampler, draws, tune, chains, target_ess, max_effort, transitions, shortcut)
    running = Running.of(random_seed, cores, progressbar)
    return fit_and_warn(obs, specification, sampling, running, log_likelihood)
