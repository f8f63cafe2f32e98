"""`fit_spectrum`: from the observations of many bands to one checked posterior."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.groups import SAMPLE_DIMS, by_draw
from pymc_hapke.inference.parts import USUAL_TUNE, PartsSampling, labelled
from pymc_hapke.inference.run import Outcome, run
from pymc_hapke.inference.summary import USABLE_ESS
from pymc_hapke.kinds.spectrum.constant_data import encode_model
from pymc_hapke.kinds.spectrum.first_pass import FirstPass
from pymc_hapke.kinds.spectrum.posterior import SpectrumPosterior
from pymc_hapke.kinds.spectrum.sampling import sample_spectrum
from pymc_hapke.kinds.spectrum.specification import TERMS, SpectralModel, SpectralOptions
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.problem import Problem
from pymc_hapke.models.specification import Fixed, Priors
from pymc_hapke.photometry.named_laws import LawOption, choose_law
from pymc_hapke.photometry.parameters import NOISE
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.parallel import RandomSeed, Running, progress, stream


class _SpectrumProblem(Problem):
    def __init__(self, model: SpectralModel) -> None:
        self.model, self.specification = model, model.specification
        self.row_count = int(model.spectrum.present.sum())

    @cached_property
    def first(self) -> FirstPass:
        return FirstPass.of(self.model)

    def data_groups(self) -> dict[str, xr.Dataset]:
        spectrum = self.model.spectrum
        observed = xr.Dataset({"reflectance": ("measurement", spectrum.values[spectrum.present])})
        return {"observed_data": observed, "constant_data": encode_model(self.model, self.first)}

    def settings(self) -> dict[str, Any]:
        return self.model.settings() | {"effective_bands": self.first.effective_bands}


def _by_parts(problem: _SpectrumProblem, sampling: PartsSampling, running: Running) -> Outcome:
    model, spectrum = problem.model, problem.model.spectrum
    varying = [name for name in model.specification.bounds if name not in model.shared]
    sampling.check_room(len(spectrum) * len(varying), "fit fewer bands, or ask for fewer draws")
    with progress("First pass (the first run ever also compiles)", None, running.progressbar):
        first = problem.first
    (points, statistics), effort = sample_spectrum(model, first, sampling, running)
    posterior = labelled(model.ties, points, spectrum.bands)
    if NOISE.name in model.specification.bounds:
        name, dims, draws = first.noise_draws(model, stream(running.seed, 3), points.own.shape[:2])
        posterior[name] = (*SAMPLE_DIMS, *dims), draws
    record = {"target_ess": sampling.target_ess, "effort": effort}
    return Outcome(problem, posterior, by_draw(statistics), asdict(sampling), record)


def fit_bands_jointly(
    obs: xr.Dataset, model: SpectralModel, sampling: PartsSampling, running: Running
) -> SpectrumPosterior:
    """Do `fit_spectrum` on checked options, without importing ArviZ."""
    source = model.specification.errors.with_sigma(obs)
    tree = run(_SpectrumProblem(model), sampling, running, source, False, _by_parts)
    return SpectrumPosterior(tree)


def fit_spectrum(
    obs: xr.Dataset,
    *,
    shared: Sequence[str] | None = None,
    smooth: Sequence[str] | None = None,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    drift: bool = True,
    gain: Size = None,
    robust: bool | float = False,
    terms: int = TERMS,
    draws: int | None = None,
    tune: int = USUAL_TUNE,
    chains: int = 4,
    target_ess: float = USABLE_ESS,
    max_effort: int = 16,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    law: LawOption = None,
    misfit: bool | float = False,
) -> InferenceResult:
    """Sample one posterior of all bands, and warn of whatever puts it in doubt.

    Parameters
    ----------
    obs
        Observations with one dimension besides `obs`, whose labels are wavelengths. The bands may
        be uneven and in any order, their directions may differ, and values may be missing.
    shared
        The parameters that have one value for all bands. By default `theta`.
    smooth
        The parameters that vary smoothly with wavelength. By default all others but the albedo `w`.
        A parameter in neither list is free in every band. Either list may also name `noise`.
    priors, fixed, variant, law
        As for `build_model`. A smooth parameter's prior is that of its typical value, and its
        bounds hold in every band.
    noise
        A `Noise` rule in place of the observations' sigma, or `"infer"` for a relative noise level
        in each band.
    drift
        Let the bands share errors: count them as the number of independent bands that their
        residuals are worth, and add to a stated sigma whatever else the residuals show. Without it
        many bands make the shared and smooth parameters look far too sure.
    gain, misfit, robust
        As for `build_model`, in any combination. Gains and misfit are the same in all bands.
    terms
        The number of cosines in a smooth curve. The default follows features as narrow as a twelfth
        of the spectrum.
    draws, tune, chains
        Stored draws a chain (by default 600), iterations of tuning, and chains.
    target_ess, max_effort
        The chains go on until every variable has this bulk and tail ESS and R-hat ≤ 1.01, but for
        at most `max_effort` iterations a stored draw.
    cores, random_seed, progressbar
        As for `fit`.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData
        ArviZ's own type, with the variables of `build_spectral_model`. Smooth and free parameters
        have the bands' dimension.
    """
    options = SpectralOptions(shared, smooth, drift, terms)
    sampling = PartsSampling(draws, tune, chains, target_ess, max_effort)
    running = Running.of(random_seed, cores, progressbar)
    errors = ErrorModel.of(noise, robust, gain, misfit)
    model = SpectralModel.of(obs, options, priors, fixed, choose_law(law, variant), errors)
    return fit_bands_jointly(obs, model, sampling, running).with_warnings()
