"""`fit_mixture`: from spectra to the fractions of their members."""

from dataclasses import asdict, replace

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.groups import SAMPLE_DIMS, by_draw, with_logarithms
from pymc_hapke.inference.run import Outcome, Sampling, fastest_route, run
from pymc_hapke.inference.summary import USABLE_ESS
from pymc_hapke.io.tables.options import Options
from pymc_hapke.kinds.mixture.mixtures import GAIN, Directions, Known, MixtureOptions, Mixtures
from pymc_hapke.kinds.mixture.posterior import MixturePosterior
from pymc_hapke.kinds.mixture.problem import SIZES, MixtureProblem
from pymc_hapke.kinds.mixture.spectra import Tables, read_spectra
from pymc_hapke.kinds.mixture.weights import Stated, Weights, normalised, sample_weights
from pymc_hapke.models.specification import Fixed
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.parallel import RandomSeed, Running, resolve_seed, stream

DRAWS, MAX_EFFORT = 1000, 16  # Less than a surface has, since there may be hundreds of samples.
_POOL = 4  # Times the draws, for a known sample. Its stated fractions keep only some of them.


def _posterior(
    rng: np.random.Generator, mixtures: Mixtures, named: dict[str, np.ndarray], weights: Weights
) -> xr.Dataset:
    """Turn what is `seen` into fractions, and add the PyMC model's other free variables."""
    seen, sorting = named.pop("seen"), mixtures.weight_prior.sorting
    weight, departure = np.exp(weights.log_weight)[:, :, None], rng.standard_normal(seen.shape)
    mass = normalised(seen * weight * np.exp(weights.scatter[..., None, None] * departure))
    mass = np.where(mixtures.is_known[:, None], mixtures.known, mass)
    area = normalised(seen ** (1 - sorting) * (mass / weight) ** sorting)
    # That model has shares of all members, and drops those that a known sample lacks.
    held = rng.gamma(mixtures.may_hold.sum(axis=1), size=seen.shape[:-1])[..., None]
    share = normalised(np.where(mixtures.may_hold, held * seen, rng.exponential(size=seen.shape)))
    named = {"mass_fraction": mass, "area_fraction": area, "share": share, **named}
    named |= {"departure": departure, "scatter": weights.scatter}
    posterior = by_draw(named, sample=mixtures.samples, member=mixtures.members)
    posterior["log_weight"] = (*SAMPLE_DIMS, "member"), weights.log_weight
    return with_logarithms(posterior, SIZES)


def _spectra_then_weights(problem: MixtureProblem, sampling: Sampling, running: Running) -> Outcome:
    """Sample each spectrum alone, and then the weights, which pick among the known ones' draws."""
    mixtures, budget, rng = problem.mixtures, sampling.budget(), stream(running.seed, 0)
    longer = replace(sampling, draws=_POOL * budget.draws, target_ess=_POOL * budget.target_ess)

    def alone(sample: int) -> Outcome:
        own = longer if mixtures.is_known[sample] else sampling
        seed = resolve_seed(stream(running.seed, 1, sample))
        return fastest_route(problem.samples[sample], own, Running(seed))

    outcomes, each = running.map(alone, range(len(problem.samples)), "Unmixing"), []
    for sample, outcome in zip(problem.samples, outcomes, strict=True):
        named = {str(name): x.values for name, x in outcome.posterior.items()}
        each.append({"seen": sample.shares(named), **{k: named[k] for k in ("log_gain", *SIZES)}})

    known, prior = np.flatnonzero(mixtures.is_known), mixtures.weight_prior
    shape, chain = (budget.chains, budget.draws), np.arange(budget.chains)[:, None]
    weights = sample_weights(
        rng, prior, mixtures.known[known], [each[k]["seen"] for k in known], shape
    )
    for position, k in enumerate(known):
        each[k] = {name: x[chain, weights.picks[..., position]] for name, x in each[k].items()}
    named = {name: np.stack([own[name] for own in each], axis=2) for name in each[0]}
    posterior = _posterior(rng, mixtures, named, weights)
    stats = [outcome.stats.isel(draw=slice(budget.draws)) for outcome in outcomes]
    by_sample = xr.concat(stats, posterior["sample"]).transpose(*SAMPLE_DIMS, ...)
    # The fractions are not what was sampled to the target, and there may be thousands of them.
    record = {
        "target_ess": min(budget.target_ess, USABLE_ESS),
        "effort": max(outcome.record["effort"] for outcome in outcomes),
        "method": ", ".join(sorted({outcome.record["method"] for outcome in outcomes})),
    }
    return Outcome(problem, posterior, by_sample, asdict(sampling), record)


def unmix(mixtures: Mixtures, sampling: Sampling, running: Running) -> MixturePosterior:
    """Do `fit_mixture` on checked options, without importing ArviZ."""
    problem = MixtureProblem(mixtures)
    return MixturePosterior(run(problem, sampling, running, None, False, _spectra_then_weights))


def fit_mixture(
    spectra: Tables,
    members: Tables,
    geometry: Directions,
    *,
    known: Known = None,
    densities: Stated = None,
    grain_sizes: Stated = None,
    member_geometry: Directions | None = None,
    gain: float = GAIN,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    unit: str | None = None,
    draws: int = DRAWS,
    chains: int = 4,
    target_ess: float | None = None,
    max_effort: int = MAX_EFFORT,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
) -> InferenceResult:
    """Find what share of each sample is each member, and warn of whatever puts that in doubt.

    Parameters
    ----------
    spectra, members, geometry, known, densities, grain_sizes, member_geometry
        As for `build_mixture_model`, but no PyTensor graph is compiled.
    gain, fixed, variant, unit
        Likewise.
    draws, chains, target_ess, max_effort, random_seed, progressbar
        As for `fit`. The target and the budget are each spectrum's.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData
        Its posterior has `mass_fraction` and `area_fraction` on `(sample, member)`.
    """
    reading = Options(unit=unit)
    options = MixtureOptions(
        geometry, known, densities, grain_sizes, member_geometry, gain, fixed, variant
    )
    mixtures = Mixtures.of(read_spectra(spectra, reading), read_spectra(members, reading), options)
    sampling = Sampling(draws=draws, chains=chains, target_ess=target_ess, max_effort=max_effort)
    return unmix(mixtures, sampling, Running.of(random_seed, 1, progressbar)).with_warnings()
