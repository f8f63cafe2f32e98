"""`fit_phase_curve`: from whole-disk magnitudes to a checked posterior."""

from collections.abc import Callable, Collection
from dataclasses import asdict, replace

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.curve import CurveData, curves_of
from pymc_hapke.inference.direct_route import Sampled, converge
from pymc_hapke.inference.groups import by_draw
from pymc_hapke.inference.run import Outcome, Sampling, run
from pymc_hapke.kinds.curve.body import Body
from pymc_hapke.kinds.curve.constant_data import encode_curves
from pymc_hapke.kinds.curve.direct_target import curve_target
from pymc_hapke.kinds.curve.fitted import FittedBody
from pymc_hapke.kinds.curve.posterior import CurvePosterior
from pymc_hapke.kinds.curve.problem import CurveProblem, Curves
from pymc_hapke.kinds.curve.specification import (
    ASTEROID_VARIANT,
    COLOUR,
    Assumptions,
    ByName,
    CurveModel,
    Scatter,
    Shared,
    Sizes,
    curve_law,
)
from pymc_hapke.models.errors.term import Size as Spread
from pymc_hapke.models.specification import Fixed, Priors
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.samplers.budget import Budget
from pymc_hapke.support.errors import warn
from pymc_hapke.support.parallel import RandomSeed, Running, progress, stream
from pymc_hapke.support.turns import finished

_FINEST = 4  # Resolution of the disk integral, which is finer than any photometry needs.
_BRIEF_EFFORT = 2  # It takes some seconds at most, and is enough for all but exact data.


def sample_body(
    body: Body, running: Running, budget: Budget, on_delay: Callable[[str], object] = warn
) -> tuple[FittedBody, Sampled]:
    """Sample briefly, and again where the data need more time or a finer disk integral."""

    def attempt(body: Body, budget: Budget) -> tuple[FittedBody, Sampled]:
        problem = CurveProblem(body)
        sampled = finished(converge(problem, running, budget))
        return problem.fitted(sampled.draws.values), sampled

    brief = replace(budget, max_effort=min(budget.max_effort, _BRIEF_EFFORT))
    fit, sampled = attempt(body, brief)
    while not fit.is_resolved and fit.body.models[0].resolution < _FINEST:
        fit = replace(fit, body=fit.body.refined())
    if brief != budget and not budget.is_met(sampled.diagnostics):
        on_delay(
            f"The posterior of {body.name or 'this curve'} is hard to sample, and may take "
            "minutes. For an answer in seconds, state a realistic scatter (--noise 0.02), fix some "
            "parameters, or lower max_effort (--max-effort)."
        )
    elif fit.body is body:
        return fit, sampled
    return attempt(fit.body, budget)


def _stacked(
    each: list[dict[str, np.ndarray]], data: xr.Dataset, common: Collection[str]
) -> xr.Dataset:
    """Label the curves' draws. A curve without a diameter has NaN for its albedos."""
    if len(each) == 1:
        return by_draw(each[0])
    blank = np.full(next(iter(each[0].values())).shape, np.nan)
    names = dict.fromkeys(name for named in each for name in named)
    arrays = {name: np.stack([named.get(name, blank) for named in each], -1) for name in names}
    arrays |= {name: each[0][name] for name in common}
    return by_draw(arrays, curve=data["curve"].values).assign_coords(data["curve"].coords)


def _each_body(curves: Curves, sampling: Sampling, running: Running) -> Outcome:
    """Fit each body on its own, with a seed that depends on its place alone."""
    budget, bodies = sampling.budget(), Body.each_of(curves.models)
    for body in bodies:
        body.check()
    with progress("Compiling (only the first run ever does)", None, running.progressbar):
        curve_target(bodies[0])
    is_alone = len(bodies) == 1

    def sample(place: int) -> tuple[FittedBody, Sampled]:
        seed = int(stream(running.seed, 2, place).integers(2**31))
        own = replace(running, seed=seed) if is_alone else Running(seed)
        return sample_body(bodies[place], own, budget)

    label = "" if is_alone else "Sampling"  # One body shows its own stages.
    fits, sampled = zip(*running.map(sample, range(len(bodies)), label), strict=True)
    refined = Curves([model for fit in fits for model in fit.body.models])
    data = encode_curves(refined.models)
    record = {
        "target_ess": budget.target_ess,
        "method": " and ".join(sorted({each.method for each in sampled})),
        "quadrature_error": max(fit.quadrature_error for fit in fits),
    }
    common = (bodies[0].specification.shared or ()) if is_alone else ()
    posterior = _stacked([named for fit in fits for named in fit.each], data, common)
    prefixes = ["" if is_alone else f"{body.name}/" for body in bodies]
    labelled = zip(prefixes, fits, strict=True)
    if colours := {x + pair: draws for x, fit in labelled for pair, draws in fit.colours.items()}:
        stack = {COLOUR.name: np.stack(list(colours.values()), -1)}
        posterior = posterior.merge(by_draw(stack, pair=list(colours)))
    stats = [x.draws.stats for x, body in zip(sampled, bodies, strict=True) for _ in body.models]
    stacked = _stacked(stats[:1] if is_alone else stats, data, ())
    return Outcome(refined, posterior, stacked, asdict(budget), record)


def fit_curves(
    data: CurveData,
    models: list[CurveModel],
    sampling: Sampling,
    running: Running,
    log_likelihood: bool | None = None,
) -> CurvePosterior:
    """Do `fit_phase_curve` on checked options, without importing ArviZ."""
    source = data if isinstance(data, xr.Dataset) else None
    tree = run(Curves(models), sampling, running, source, log_likelihood, _each_body)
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
    gain: Spread = None,
    shared: Shared = None,
) -> InferenceResult:
    """Fit a law to whole-disk magnitudes, and warn of whatever puts the result in doubt.

    Parameters
    ----------
    curve
        What `read_phase_curve` gives, or a DataFrame or dictionary with the same names: `phase`,
        the reduced `magnitude` or the `brightness`, and any `sigma`, `object`, `filter`, `time`,
        `apparition`, `ra` and `dec`.
    law
        A law of a surface, which then covers a sphere; or one of the systems `"HG"`, `"HG1G2"`,
        `"HG12"`, `"HG12*"` and `"sHG1G2"`. By default Hapke's, unless `shared` names a system's
        parameters.
    shared
        Fit each object's filters together, with these parameters and the errors in common. Each
        filter keeps its `H`, and neighbouring ones give a `colour`.
    gain
        Give each apparition an offset: their spread in magnitudes, or `"infer"`.
    priors, fixed, variant, robust
        As for `build_model`, but with defaults that suit asteroids: one Henyey-Greenstein lobe with
        `xi` in [-0.7, 0.3], `B0` in [0, 4], and `h` uniform in its logarithm on [0.005, 0.5]. `G1`
        and `G2` are uniform over the curves that fade up to 120°, unless either is named here.
    noise
        The scatter in magnitudes, as from rotation, that is added to sigma in quadrature:
        `"infer"` for a parameter `noise`, a number, or None for sigma alone. If it is inferred and
        the rows have times, those of one night have a `night_share` of its variance in common.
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
        the albedos by itself, and needs the diameter for `H`. Several objects or filters lie
        along a dimension `curve`.
    """
    sizes = Sizes(diameter, diameter_error, solar_magnitude)
    law = curve_law(law, variant, shared)
    assumed = Assumptions(law, priors, fixed, noise, robust, gain, shared, sizes)
    models = assumed.models(curves_of(curve))
    sampling = Sampling(
        draws=draws, chains=chains, target_ess=target_ess, max_effort=max_effort, shortcut=shortcut
    )
    running = Running.of(random_seed, cores, progressbar)
    return fit_curves(curve, models, sampling, running, log_likelihood).with_warnings()
