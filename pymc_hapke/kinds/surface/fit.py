"""`fit`: from observations to a checked posterior."""

import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.run import Sampling, run
from pymc_hapke.kinds.surface.posterior import SurfacePosterior
from pymc_hapke.kinds.surface.problem import SurfaceProblem
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.parallel import RandomSeed, Running


def fit_surface(
    obs: xr.Dataset,
    specification: Specification,
    sampling: Sampling,
    running: Running,
    log_likelihood: bool | None = None,
) -> SurfacePosterior:
    """Do `fit` on checked options, without importing ArviZ."""
    problem = SurfaceProblem.of(obs, specification)
    source = specification.errors.with_sigma(obs)
    return SurfacePosterior(run(problem, sampling, running, source, log_likelihood))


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
    return fit_surface(obs, specification, sampling, running, log_likelihood).with_warnings()
