"""`fit_phase_curve`: from whole-disk magnitudes to a checked posterior."""

import time
from dataclasses import asdict, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from pymc_hapke.analysis.summary import summarize
from pymc_hapke.compat import InferenceResult, as_arviz
from pymc_hapke.data.curve import CurveData, curves_of
from pymc_hapke.inference.direct_route import Draws, Runs, Space
from pymc_hapke.inference.storage import provenance
from pymc_hapke.inference.summary import FitSummary
from pymc_hapke.kinds.curve.constant_data import MARK
from pymc_hapke.kinds.curve.direct_target import curve_target, dimension_of, values_of
from pymc_hapke.kinds.curve.fitted import FittedCurve, to_tree
from pymc_hapke.kinds.curve.specification import (
    ASTEROID_VARIANT,
    ByName,
    CurveModel,
    Scatter,
    Sizes,
    curve_law,
    curve_models,
)
from pymc_hapke.kinds.surface.fit import Sampling
from pymc_hapke.models.specification import Fixed, Priors
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.samplers.budget import Budget
from pymc_hapke.samplers.compiled.diagnostics import diagnose
from pymc_hapke.samplers.compiled.stretch import unstretch
from pymc_hapke.samplers.compiled.target import evaluate
from pymc_hapke.samplers.importance.pools import Proposal
from pymc_hapke.samplers.importance.population import Population
from pymc_hapke.samplers.importance.sampler import ImportanceSampler
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.errors import warn
from pymc_hapke.support.parallel import RandomSeed, Running, progress, stream
from pymc_hapke.support.turns import finished

_WALKERS_A_DIMENSION = 48
_LONG_RUN = 4000  # Draws, which repay twice the walkers.
_COST_OF_REFIT = 400  # In draws.
_MARGINS = (1.15, 1.6)  # On the target, since what is derived must meet it too.
_RESOLUTIONS = (1, 2, 4)
_LARGEST_LOG_LIKELIHOOD = 20_000_000  # Values, which make 160 MB.


class _Sampled(NamedTuple):
    fit: FittedCurve
    stats: dict[str, np.ndarray]
    method: Literal["importance", "tempering"]


def _space(model: CurveModel) -> Space:
    dimension, target = dimension_of(model), curve_target(model)
    return Space(
        dimension,
        lambda: target,
        lambda rng, count: unstretch(rng.logistic(size=(dimension, count))),
        partial(values_of, model),
    )


def _shortcut(space: Space, seed: int, budget: Budget) -> tuple[Draws | None, np.ndarray | None]:
    """Give draws if importance sampling proves itself, or else hints for the tempered sampler."""
    rng, density = stream(seed, 1), partial(evaluate, space.target())
    breadth = 2 if budget.draws * budget.chains >= _LONG_RUN else 1
    count = breadth * _WALKERS_A_DIMENSION * max(space.dimension, 4)
    walkers = Population(rng, density, space.prior_draws(rng, count))
    if not walkers.cool():
        return None, None
    modes = [Proposal.fitted_to(rng, walkers.trail)]
    sampler = ImportanceSampler(rng, density, modes, _COST_OF_REFIT)
    for margin in _MARGINS:
        chains = finished(sampler.converge(replace(budget, target_ess=margin * budget.target_ess)))
        if chains is None:
            return None, sampler.hints()
        values = space.values(chains.positions)
        if budget.is_met(diagnose(values)):
            stats = {"accept": 1.0 * chains.moved, "swap": np.full(chains.moved.shape, np.nan)}
            return Draws(values, stats), None
    return None, None


def _sample(model: CurveModel, running: Running, budget: Budget) -> _Sampled:
    space = _space(model)
    proven, hints = _shortcut(space, running.seed, budget) if budget.shortcut else (None, None)
    draws = proven or Runs(space, running, hints).converge(budget)[0]
    names = [*model.specification.bounds, *model.derived_names]
    fit = FittedCurve(model, dict(zip(names, draws.values, strict=True)))
    return _Sampled(fit, draws.stats, "importance" if proven else "tempering")


def _sample_finely_enough(model: CurveModel, running: Running, budget: Budget) -> _Sampled:
    """Sample again, with a finer disk integral, where the data are precise enough to need it."""
    for resolution in _RESOLUTIONS:
        sampled = _sample(replace(model, resolution=resolution), running, budget)
        if sampled.fit.is_resolved:
            break
    return sampled


@one_blas_thread
def fit_curves(
    data: CurveData,
    models: list[CurveModel],
    sampling: Sampling,
    running: Running,
    log_likelihood: bool | None = None,
) -> tuple[xr.DataTree, FitSummary]:
    """Fit each curve on its own and summarise, without importing ArviZ."""
    budget, start = sampling.budget(), time.perf_counter()
    with progress("Compiling (only the first run ever does)", None, running.progressbar):
        curve_target(models[0])

    def sample(place: int) -> _Sampled:
        seed = int(stream(running.seed, 2, place).integers(2**31))
        own = Running(seed, running.cores if len(models) == 1 else 1)
        return _sample_finely_enough(models[place], own, budget)

    outcomes = running.map(sample, range(len(models)), "Sampling")
    fits, stats, methods = map(list, zip(*outcomes, strict=True))
    seconds = time.perf_counter() - start
    if log_likelihood is None:
        rows = sum(len(model.curve) for model in models)
        log_likelihood = rows * budget.chains * budget.draws <= _LARGEST_LOG_LIKELIHOOD
    tree = to_tree(fits, stats, log_likelihood)
    specification = models[0].specification
    tree.attrs = provenance(
        data if isinstance(data, xr.Dataset) else None,
        **specification.settings(),
        log_uniform=specification.logarithmic,
        **{MARK: max(fit.model.resolution for fit in fits)},
        **asdict(budget),
        random_seed=running.seed,
    )
    tree["posterior"].attrs = tree.attrs | {
        "random_seed": running.seed,
        "target_ess": budget.target_ess,
        "method": " and ".join(sorted(set(methods))),
        "quadrature_error": max(fit.quadrature_error for fit in fits),
        "sampling_time": seconds,
    }
    return tree, summarize(tree)


def fit_phase_curve(
    curve: CurveData,
    *,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = ASTEROID_VARIANT,
    noise: Scatter = "infer",
    robust: bool | float = False,
    diameter: ByName = None,
    diameter_error: ByName = None,
    solar_magnitude: ByName = None,
    draws: int | None = None,
    chains: int = 4,
    target_ess: float | None = None,
    max_effort: int = 256,
    shortcut: bool = True,
    log_likelihood: bool | None = None,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    law: LawOption = None,
) -> InferenceResult:
    """Fit a sphere to whole-disk magnitudes, and warn of whatever puts the result in doubt.

    Parameters
    ----------
    curve
        What `read_phase_curve` gives, or a DataFrame or dictionary with the same names: `phase`,
        the reduced `magnitude` or the `brightness`, and any `sigma`, `object` and `filter`.
    priors, fixed, variant, law, robust
        As for `build_model`, but with defaults that suit asteroids: one Henyey-Greenstein lobe with
        `xi` in [-0.7, 0.3], `B0` in [0, 4], and `h` uniform in its logarithm on [0.005, 0.5].
    noise
        The scatter in magnitudes, as from rotation, that is added to sigma in quadrature:
        `"infer"` for a parameter `noise`, a number, or None for sigma alone.
    diameter, diameter_error
        The diameter in km, which gives the albedos, and its standard deviation. With several
        objects, dictionaries by their names.
    solar_magnitude
        The Sun's apparent magnitude, which a diameter needs in any filter but V. With several
        filters, a dictionary by their names.
    draws, chains, target_ess, max_effort, shortcut, log_likelihood, cores, random_seed, progressbar
        As for `fit`.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData
        The posterior has the law's parameters, `noise`, the absolute magnitude `H` and the
        `phase_integral`, and with a diameter the `geometric_albedo` and `bond_albedo`. An I/F gives
        the albedos by itself, and needs the diameter for `H`. Several objects or filters are
        fitted each on its own, and lie along a dimension `curve`.
    """
    sizes = Sizes(diameter, diameter_error, solar_magnitude)
    law = curve_law(law, variant)
    models = curve_models(curves_of(curve), sizes, priors, fixed, law, noise, robust)
    sampling = Sampling(
        draws=draws, chains=chains, target_ess=target_ess, max_effort=max_effort, shortcut=shortcut
    )
    running = Running.of(random_seed, cores, progressbar)
    tree, summary = fit_curves(curve, models, sampling, running, log_likelihood)
    for message in summary.warnings:
        warn(message)
    return as_arviz(tree)
