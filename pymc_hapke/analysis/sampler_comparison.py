"""The samplers side by side on one data set."""

import time
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.compat import InferenceResult, as_arviz
from pymc_hapke.inference import direct_route
from pymc_hapke.inference.groups import by_draw
from pymc_hapke.inference.run import Sampling, tree_of
from pymc_hapke.kinds.surface.problem import SurfaceProblem
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.problem import Problem
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.samplers.compiled.diagnostics import diagnose
from pymc_hapke.samplers.compiled.mixture_proposal import MixtureProposal
from pymc_hapke.support.errors import InputError, check_choice, check_counts, warn
from pymc_hapke.support.parallel import RandomSeed, Running, progress

COMPARED = ("uniform", "mixture", "tempered", "nuts", "nutpie", "demetropolisz")
# For each stored draw. At 1,000 draws these are the paper's 1,000,000 and 100,000 iterations.
_TRANSITIONS = {"uniform": 1000, "mixture": 100}
_DEMETROPOLISZ_LENGTH = 10  # It makes a single cheap transition for each stored draw.
_QUANTILES = np.linspace(0.0025, 0.9975, 200)  # The middles of 200 slices of equal mass.


def _warm_up(problem: Problem, sampler: str) -> direct_route.Draws:
    if sampler == "tempered":
        return direct_route.TemperedRuns(problem, Running(0)).run(draws=8, chains=1)
    return direct_route.run_mixture(problem, Running(0), draws=8, tune=0)


def _run_direct(
    problem: Problem, sampler: str, draws: int, chains: int, running: Running
) -> direct_route.Draws:
    if sampler == "tempered":
        budget = Sampling(
            draws=draws, chains=chains, target_ess=min(1000, draws * chains / 4)
        ).budget()
        return direct_route.TemperedRuns(problem, running).converge(budget)[0]
    return direct_route.run_mixture(
        problem,
        running,
        draws=draws,
        tune=draws // 20,
        chains=chains,
        transitions=_TRANSITIONS[sampler],
        proposal=MixtureProposal((1, 0, 0)) if sampler == "uniform" else None,
    )


def _run(
    problem: Problem, sampler: str, draws: int, chains: int, running: Running
) -> tuple[np.ndarray, xr.Dataset, float, float]:
    """Give the draws, their statistics, and the seconds of compiling and of sampling."""
    if sampler in ("uniform", "mixture", "tempered"):
        start = time.perf_counter()
        diagnose(_warm_up(problem, sampler).values)
        compiled = time.perf_counter()
        result = _run_direct(problem, sampler, draws, chains, running)
        stats = by_draw(result.stats)
        return result.values, stats, compiled - start, time.perf_counter() - compiled

    from pymc_hapke.inference.pymc_route import Lengths, sample_model

    start = time.perf_counter()
    length = draws * (_DEMETROPOLISZ_LENGTH if sampler == "demetropolisz" else 1)
    lengths = Lengths(draws=length, tune=length, chains=chains)
    values, stats, seconds = sample_model(problem, sampler, lengths, running)
    return values, stats, time.perf_counter() - start - seconds, seconds


def _distance(draws: np.ndarray, reference: np.ndarray) -> float:
    """Give the largest Wasserstein distance between marginals, in the reference's sd."""
    first, second = (np.quantile(x, _QUANTILES, axis=(1, 2)) for x in (draws, reference))
    with np.errstate(divide="ignore", invalid="ignore"):
        return float((np.abs(first - second).mean(axis=0) / reference.std(axis=(1, 2))).max())


def run_samplers(
    obs: xr.Dataset,
    specification: Specification,
    samplers: Sequence[str] | None,
    draws: int,
    chains: int,
    running: Running,
) -> tuple[pd.DataFrame, dict[str, InferenceResult]]:
    """Do `compare_samplers`, on checked options."""
    check_counts(20, draws=draws)
    check_counts(chains=chains)
    if samplers is None:
        samplers = [name for name in COMPARED if name != "nutpie" or find_spec("nutpie")]
        if "nutpie" not in samplers:
            warn("nutpie is not installed and is left out; `pip install nutpie` adds it.")
    if not (names := list(dict.fromkeys([samplers] if isinstance(samplers, str) else samplers))):
        raise InputError(f"Name at least one sampler of {', '.join(COMPARED)}.")
    for name in names:
        check_choice("sampler", name, COMPARED)
    problem = SurfaceProblem.of(obs, specification)

    table, posteriors = {}, {}
    fits: dict[str, InferenceResult] = {}
    with progress("Comparing samplers", len(names), running.progressbar) as advance:
        for name in names:
            values, stats, compiling, sampling = _run(
                problem, name, draws, chains, Running(running.seed)
            )
            diagnostics = diagnose(values)
            stuck = np.isinf(diagnostics.r_hat).any()  # The ESS of a constant series is its length.
            ess = 0.0 if stuck else diagnostics.ess_bulk.min()
            table[name] = {
                "compile_seconds": compiling,
                "sampling_seconds": sampling,
                "ess": ess,
                "ess_per_second": ess / sampling,
                "r_hat": diagnostics.r_hat.max(),
                "divergences": int(stats["diverging"].sum()) if "diverging" in stats else 0,
            }
            posteriors[name] = values
            fits[name] = as_arviz(tree_of(problem, values, stats))
            advance(1)
    frame = pd.DataFrame.from_dict(table, orient="index").rename_axis("sampler")
    reference = posteriors[str(frame["ess"].idxmax())]
    frame["distance"] = [_distance(values, reference) for values in posteriors.values()]
    return frame, fits


def compare_samplers(
    obs: xr.Dataset,
    samplers: Sequence[str] | None = None,
    *,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    robust: bool | float = False,
    gain: Size = None,
    misfit: bool | float = False,
    draws: int = 1000,
    chains: int = 4,
    return_fits: bool = False,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    law: LawOption = None,
) -> Any:
    """Run several samplers on the same posterior, each on one core.

    Parameters
    ----------
    obs
        The observations of one band or pixel.
    samplers
        By default all: `"uniform"` (the paper's Algorithm 1, corrected), `"mixture"` (Algorithm
        2), `"tempered"`, `"nuts"`, `"nutpie"` (if installed) and `"demetropolisz"`.
    priors, fixed, variant, law, noise, robust, gain, misfit
        As for `build_model`.
    draws, chains
        Stored draws a chain, and chains. Algorithm 1 makes 1,000 iterations for each draw and
        Algorithm 2 makes 100; DEMetropolisZ stores ten times as many draws.
    return_fits
        Also give each sampler's ArviZ result, as `plot_posteriors` takes them.
    random_seed, progressbar
        As for `fit`.

    Returns
    -------
    pandas.DataFrame
        A row for each sampler: `compile_seconds` (all but sampling), `sampling_seconds` (tuning
        included), the least bulk `ess`, `ess_per_second`, the largest `r_hat`, `divergences`, and
        `distance`: the largest Wasserstein distance between its marginals and those of the
        sampler with the greatest ESS, in standard deviations.
    """
    errors = ErrorModel.of(noise, robust, gain, misfit)
    specification = Specification.of(priors, fixed, variant, errors, law)
    running = Running.of(random_seed, 1, progressbar)
    frame, fits = run_samplers(obs, specification, samplers, draws, chains, running)
    return (frame, fits) if return_fits else frame
