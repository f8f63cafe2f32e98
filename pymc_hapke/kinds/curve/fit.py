"""`fit_phase_curve`: from whole-disk magnitudes to a checked posterior."""

from dataclasses import asdict, replace

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.curve import CurveData, curves_of
from pymc_hapke.inference.direct_route import Sampled, converge
from pymc_hapke.inference.groups import by_draw
from pymc_hapke.inference.run import Outcome, Sampling, run
from pymc_hapke.kinds.curve.constant_data import encode_curves
from pymc_hapke.kinds.curve.direct_target import curve_target
from pymc_hapke.kinds.curve.fitted import FittedCurve
from pymc_hapke.kinds.curve.posterior import CurvePosterior
from pymc_hapke.kinds.curve.problem import CurveProblem, Curves
from pymc_hapke.kinds.curve.specification import (
    ASTEROID_VARIANT,
    ByName,
    CurveModel,
    Scatter,
    Sizes,
    curve_law,
    curve_models,
)
from pymc_hapke.models.specification import Fixed, Priors
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.samplers.budget import Budget
from pymc_hapke.support.errors import warn
from pymc_hapke.support.parallel import RandomSeed, Running, progress, stream
from pymc_hapke.support.turns import finished

_FINEST = 4  # Resolution of the disk integral, which is finer than any photometry needs.
_BRIEF_EFFORT = 2  # It takes some seconds at most, and is enough for all but exact data.


def _sample(model: CurveModel, running: Running, budget: Budget) -> tuple[FittedCurve, Sampled]:
    """Sample briefly, and again where precise data need more time or a finer disk integral."""

    def attempt(model: CurveModel, budget: Budget) -> tuple[FittedCurve, Sampled]:
        problem = CurveProblem(model)
        sampled = finished(converge(problem, running, budget))
        return FittedCurve(model, problem.named(sampled.draws.values)), sampled

    brief = replace(budget, max_effort=min(budget.max_effort, _BRIEF_EFFORT))
    fit, sampled = attempt(model, brief)
    while not fit.is_resolved and fit.model.resolution < _FINEST:
        fit = replace(fit, model=replace(model, resolution=2 * fit.model.resolution))
    if brief != budget and not budget.is_met(sampled.diagnostics):
        warn(
            f"The curve {model.curve.title or 'given'} is so precise that sampling may take "
            "minutes. For an answer in seconds, state a realistic scatter (--noise 0.02), fix some "
            "parameters, or lower max_effort (--max-effort)."
        )
    elif fit.model is model:
        return fit, sampled
    return attempt(fit.model, budget)


def _stacked(each: list[dict[str, np.ndarray]], data: xr.Dataset) -> xr.Dataset:
    """Label the curves' draws. A curve without a diameter has NaN for its albedos."""
    if len(each) == 1:
        return by_draw(each[0])
    blank = np.full(next(iter(each[0].values())).shape, np.nan)
    names = dict.fromkeys(name for named in each for name in named)
    arrays = {name: np.stack([named.get(name, blank) for named in each], -1) for name in names}
    return by_draw(arrays, curve=data["curve"].values).assign_coords(data["curve"].coords)


def _each_curve(curves: Curves, sampling: Sampling, running: Running) -> Outcome:
    """Fit each curve on its own, with a seed that depends on its place alone."""
    budget, models = sampling.budget(), curves.models
    with progress("Compiling (only the first run ever does)", None, running.progressbar):
        curve_target(models[0])

    def sample(place: int) -> tuple[FittedCurve, Sampled]:
        seed = int(stream(running.seed, 2, place).integers(2**31))
        own = replace(running, seed=seed) if len(models) == 1 else Running(seed)
        return _sample(models[place], own, budget)

    label = "Sampling" if len(models) > 1 else ""  # One curve shows its own stages.
    fits, sampled = zip(*running.map(sample, range(len(models)), label), strict=True)
    refined = Curves([fit.model for fit in fits])
    data = encode_curves(refined.models)
    record = {
        "target_ess": budget.target_ess,
        "method": " and ".join(sorted({each.method for each in sampled})),
        "quadrature_error": max(fit.quadrature_error for fit in fits),
    }
    posterior = _stacked([fit.named for fit in fits], data)
    stats = _stacked([each.draws.stats for each in sampled], data)
    return Outcome(refined, posterior, stats, asdict(budget), record)


def fit_curves(
    data: CurveData,
    models: list[CurveModel],
    sampling: Sampling,
    running: Running,
    log_likelihood: bool | None = None,
) -> CurvePosterior:
    """Do `fit_phase_curve` on checked options, without importing ArviZ."""
    source = data if isinstance(data, xr.Dataset) else None
    tree = run(Curves(models), sampling, running, source, log_likelihood, _each_curve)
    return CurvePosterior(tree)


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
    return fit_curves(curve, models, sampling, running, log_likelihood).with_warnings()
