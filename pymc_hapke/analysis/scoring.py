"""Scoring directions before they are measured."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_hapke.analysis.efficiency import distance_table, distances
from pymc_hapke.analysis.planning import Plan
from pymc_hapke.analysis.surfaces import Surfaces
from pymc_hapke.analysis.weighted_distances import weighted_distances
from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.noise import PAPER_NOISE, Noise
from pymc_hapke.inference.direct_route import TemperedRuns, run_mixture
from pymc_hapke.inference.shortcut import attempt
from pymc_hapke.inference.storage import provenance
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.problem import Problem
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.geometry import Geometry, as_geometry
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.samplers.budget import Budget
from pymc_hapke.support.errors import InputError, check_choice, check_fractions, warn
from pymc_hapke.support.parallel import RandomSeed, Running, stream
from pymc_hapke.support.turns import finished

SCORING_SAMPLERS = ("tempered", "mixture")
_CHAINS = 4  # As in `fit`.
# Its chains only show that the proposal is sound; E comes from further pools.
_SHORTCUT_BUDGET = Budget(draws=1500, chains=_CHAINS, target_ess=1000, max_effort=2)
# A short run shows how long one must be, up to a limit.
_FIRST_SWEEPS, _MOST_SWEEPS = 1500, 400_000
_MOST_STORED = 50_000  # Draws a chain. Longer runs are thinned, to bound the memory.
_SWEEPS_PER_EFFORT = 5000  # A longer run repays more tuning.


def _score_by_weights(
    plan: Plan, problem: Problem, truth: dict, seed: int, standard_error: float
) -> xr.Dataset | None:
    """Score by importance sampling, if that proves itself and reaches the standard error."""
    attempted = attempt(problem, Running(seed), _SHORTCUT_BUDGET, scouts=False)
    chains, _, sampler, _ = finished(attempted)
    if not (chains and sampler):
        return None

    def inside(positions: np.ndarray) -> np.ndarray:
        return plan.inside(problem.values(positions), truth)

    found = weighted_distances(sampler, inside, standard_error)
    return None if found is None else distance_table(*found, plan.scored)


def _score(
    plan: Plan, problem: Problem, truth: dict, seed: int, sampler: str, standard_error: float
) -> xr.Dataset:
    """Sample one surface's posterior, for as long as the standard error of E asks."""
    if sampler == "mixture":
        draws = run_mixture(problem, Running(seed))
        return distances(plan.inside(draws.values, truth), plan.scored)
    if (weighted := _score_by_weights(plan, problem, truth, seed, standard_error)) is not None:
        return weighted
    runs = TemperedRuns(problem, Running(seed))
    total = _FIRST_SWEEPS
    while True:
        sweeps = math.ceil(total / _MOST_STORED)
        draws = runs.run(total // sweeps, _CHAINS, math.ceil(total / _SWEEPS_PER_EFFORT), sweeps)
        result = distances(plan.inside(draws.values, truth), plan.scored)
        excess = np.nan_to_num(result["E_se"].item() / standard_error, nan=np.inf)
        if excess <= 1 or total == _MOST_SWEEPS:
            return result
        total = min(round(total * np.clip(1.1 * excess**2, 1.5, 30)), _MOST_SWEEPS)


def _mean(scores: list[xr.Dataset], chances: np.ndarray) -> xr.Dataset:
    """Average independent scores."""
    terms = xr.concat(scores, "length") * xr.DataArray(chances, dims="length")
    errors = (terms[["E_se", "D_se"]] ** 2).sum("length", skipna=False) ** 0.5
    return terms.sum("length", skipna=False).assign(errors)


def score_directions(
    directions: Geometry,
    plan: Plan,
    running: Running,
    sampler: str = "tempered",
    standard_error: float = 0.05,
    group: ArrayLike | None = None,
) -> xr.Dataset:
    """Do `geometry_efficiency`, for a checked plan."""
    check_choice("sampler", sampler, SCORING_SAMPLERS)
    check_fractions(standard_error=standard_error)
    if taken := {"E", "D", "E_se", "D_se"} & set(plan.surfaces):
        raise InputError(f"The scores need the name {taken.pop()!r}; rename that parameter.")

    def of_surface(case: tuple[dict, int]) -> xr.Dataset:
        truth, seed = case
        plans, chances = plan.by_length(truth)
        problems = (own.problem(own.planned(directions, truth, group)) for own in plans)
        error = standard_error / float(np.linalg.norm(chances))
        each = [_score(plan, x, truth, seed + k, sampler, error) for k, x in enumerate(problems)]
        return _mean(each, chances)

    seeds = stream(running.seed).integers(2**62, size=len(plan.truths)).tolist()
    cases = list(zip(plan.truths, seeds, strict=True))
    scores = running.map(of_surface, cases, label="Scoring surfaces")
    result = xr.concat(scores, plan.surfaces.index).merge(plan.surfaces.to_xarray())
    result["E_global"] = result["E"].mean(skipna=False)
    result["E_global_se"] = np.linalg.norm(result["E_se"]) / len(scores)
    if infinite := result["surface"].values[np.isinf(result["E"].values)].tolist():
        warn(f"No draw came near the truth of surfaces {infinite}, so their E is infinite.")
    elif sampler == "tempered" and (worst := result["E_se"].max().item()) > standard_error:
        warn(f"The budget ran out with a standard error of {worst:.2g}; see E_se.")
    settings = plan.specification.settings() | {"sampler": sampler, "random_seed": running.seed}
    return result.assign_attrs(provenance(**settings), noise=str(plan.noise))


def geometry_efficiency(
    geometry: Geometry | str,
    *,
    opposition: bool = True,
    surfaces: Surfaces | None = None,
    noise: Noise = PAPER_NOISE,
    measured: InferenceResult | None = None,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    sampler: str = "tempered",
    standard_error: float = 0.05,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    law: LawOption = None,
    group: ArrayLike | None = None,
    gain: float | None = None,
    misfit: float | None = None,
) -> xr.Dataset:
    """Score a set of directions: E of noise-free data, surface by surface. Smaller is better.

    Parameters
    ----------
    geometry
        The directions, or the name of one of the paper's sets.
    opposition
        Whether the paper's surfaces have an opposition effect. B0 and h are sampled either way.
    surfaces
        True surfaces in place of the paper's twelve: a table, or mappings of every parameter.
    noise
        The rule that gives sigma.
    group, gain, misfit
        As for `fit`, with stated sizes. Without groups, all the directions share one gain. With a
        misfit, E is the mean over the lengths that it may have.
    measured
        A fit of measurements already made. They are added to the directions, their model, gain
        and misfit are used, and by default the surfaces are twelve draws of their posterior.
    priors, fixed, variant, law
        As for `build_model`. A parameter that is fixed takes its value in the paper's surfaces,
        and one with an informative prior takes twelve values that are spread over that prior.
        Another law takes its own best fits to the paper's surfaces.
    sampler
        `"tempered"`, or `"mixture"` for the paper's single chain of 100,000 iterations.
    standard_error
        The Monte Carlo error of each E that the tempered sampler runs to.
    cores, random_seed, progressbar
        As for `fit`.

    Returns
    -------
    xarray.Dataset
        `E`, `D` and their standard errors by surface, the true parameters, and the mean over
        surfaces `E_global` with `E_global_se`.
    """
    directions = as_geometry(geometry)
    errors = ErrorModel.of(gain=gain, misfit=misfit or False)
    specification = Specification.of(priors, fixed, variant, errors, law)
    plan = Plan.of(specification, noise, surfaces, opposition, measured)
    running = Running.of(random_seed, cores, progressbar)
    return score_directions(directions, plan, running, sampler, standard_error, group)
