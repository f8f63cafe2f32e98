"""`fit_spectrum`: from the observations of many bands to one checked posterior."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.run import Outcome, run
from pymc_hapke.inference.summary import USABLE_ESS
from pymc_hapke.kinds.spectrum.draws import posterior_of, statistics_of
from pymc_hapke.kinds.spectrum.fitted import FittedSpectrum
from pymc_hapke.kinds.spectrum.model.constant_data import encode_model
from pymc_hapke.kinds.spectrum.model.density import Density
from pymc_hapke.kinds.spectrum.model.search import peaks
from pymc_hapke.kinds.spectrum.model.specification import TERMS, SpectralModel, SpectralOptions
from pymc_hapke.kinds.spectrum.posterior import SpectrumPosterior
from pymc_hapke.kinds.spectrum.tuning import Ensemble
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.problem import Problem
from pymc_hapke.models.specification import Fixed, Priors
from pymc_hapke.photometry.named_laws import LawOption, choose_law
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.samplers.budget import Budget
from pymc_hapke.samplers.hamiltonian.chains import Record
from pymc_hapke.support.errors import InputError, check_counts
from pymc_hapke.support.parallel import RandomSeed, Running, progress

_USUAL_DRAWS = 600  # With fewer, chance alone would lift one R-hat in thousands above 1.01.
_USUAL_TUNE = 250
_GROWTH = 1.4
_RIVAL = 5.0  # A peak whose log-density is within this of the highest also gets chains.
_HOPELESS = 0.15  # Of the target ESS. A first run with less is used to tune again.
_PROBED_BANDS = 50


@dataclass(frozen=True)
class SpectralSampling:
    """The options of `fit_spectrum` that concern the sampler. See there."""

    draws: int | None = None
    tune: int = _USUAL_TUNE
    chains: int = 4
    target_ess: float = USABLE_ESS
    max_effort: int = 16

    def __post_init__(self) -> None:
        check_counts(0, tune=self.tune)
        check_counts(chains=self.chains)
        self.budget()

    def budget(self) -> Budget:
        """Fill in the defaults."""
        wanted = max(_USUAL_DRAWS, math.ceil(min(3 * self.target_ess, 1e8) / self.chains))
        draws = wanted if self.draws is None else self.draws
        return Budget(draws, self.chains, self.target_ess, self.max_effort)


def _starts(density: Density, chains: int) -> list[np.ndarray]:
    found = peaks(density)
    if not math.isfinite(found[0].height):
        raise InputError(
            "No surface within the priors can give these measurements; check their unit and fill "
            "values, or widen the priors."
        )
    rivals = [peak.point for peak in found if peak.height > found[0].height - _RIVAL]
    return [rivals[k % len(rivals)] for k in range(chains)]


class _Run:
    """The states of tuned chains, thinned so that memory does not grow with the run's length."""

    def __init__(self, ensemble: Ensemble, budget: Budget, running: Running) -> None:
        self._ensemble, self._budget, self._running = ensemble, budget, running
        self._states: list[list[Record]] = [[] for _ in range(budget.chains)]
        self._spacing = 1

    def extend(self, effort: float) -> None:
        """Go on until there are so many iterations for each stored draw."""
        while effort >= 2 * self._spacing:
            self._states = [states[1::2] for states in self._states]
            self._spacing *= 2
        count = math.ceil(effort * self._budget.draws / self._spacing) - len(self._states[0])
        label = "Sampling" if effort == 1 else f"Sampling, {effort:.2g} times as long"
        with progress(label, count * self._budget.chains, self._running.progressbar) as advance:
            later = self._ensemble.run(count, self._spacing, advance)
        self._states = [old + new for old, new in zip(self._states, later, strict=True)]

    def stored(self) -> list[list[Record]]:
        """Give each chain's draws, evenly spread over its states."""
        chosen = np.linspace(0, len(self._states[0]) - 1, self._budget.draws).round().astype(int)
        return [[states[k] for k in chosen] for states in self._states]


def _sample(
    model: SpectralModel, sampling: SpectralSampling, running: Running
) -> tuple[FittedSpectrum, xr.Dataset, float]:
    """Run until every variable has converged; give the draws, their statistics and the effort."""
    budget, dim = sampling.budget(), model.spectrum.dim
    label = "Tuning (the first run ever also compiles)"
    with progress(label, sampling.tune * budget.chains, running.progressbar) as advance:
        density = Density(model.rising())
        ensemble = Ensemble(density, _starts(density, budget.chains), running)
        ensemble.tune(sampling.tune, advance)
    chains, effort, retuned = _Run(ensemble, budget, running), 1.0, False
    as_given = {dim: model.spectrum.order.argsort()}
    probed = {dim: slice(None, None, math.ceil(len(model.spectrum) / _PROBED_BANDS))}
    while True:
        chains.extend(effort)
        posterior = posterior_of(ensemble.chart, chains.stored())
        if (np.diff(as_given[dim]) < 0).any():
            posterior = posterior.isel(as_given, missing_dims="ignore")
        fitted = FittedSpectrum(model, posterior)
        # A few bands mostly show that the run is too short, at a small part of the cost.
        probe = FittedSpectrum(model, posterior.isel(probed, missing_dims="ignore")).diagnostics
        if effort >= budget.max_effort or (
            budget.is_met(probe) and budget.is_met(fitted.diagnostics)
        ):
            return fitted, statistics_of(chains.stored()), effort
        if not retuned and probe.least_ess < _HOPELESS * min(budget.target_ess, budget.draws):
            ensemble.renew([record for chain in chains.stored() for record in chain])
            ensemble.settle(max(sampling.tune // 4, 2), lambda _: None)
            chains, retuned = _Run(ensemble, budget, running), True
        else:
            effort = min(effort * _GROWTH, budget.max_effort)


class _SpectrumProblem(Problem):
    def __init__(self, model: SpectralModel) -> None:
        self.model, self.specification = model, model.specification
        self.row_count = int(model.spectrum.present.sum())

    def data_groups(self) -> dict[str, xr.Dataset]:
        spectrum = self.model.spectrum
        observed = xr.Dataset({"reflectance": ("measurement", spectrum.values[spectrum.present])})
        return {"observed_data": observed, "constant_data": encode_model(self.model)}

    def settings(self) -> dict[str, Any]:
        return self.model.settings()


def _hamiltonian(
    problem: _SpectrumProblem, sampling: SpectralSampling, running: Running
) -> Outcome:
    with np.errstate(all="ignore"):
        fitted, statistics, effort = _sample(problem.model, sampling, running)
    record = {"target_ess": sampling.target_ess, "effort": effort}
    return Outcome(problem, fitted.posterior, statistics, asdict(sampling), record)


def fit_bands_jointly(
    obs: xr.Dataset, model: SpectralModel, sampling: SpectralSampling, running: Running
) -> SpectrumPosterior:
    """Do `fit_spectrum` on checked options, without importing ArviZ."""
    source = model.specification.errors.with_sigma(obs)
    tree = run(_SpectrumProblem(model), sampling, running, source, False, _hamiltonian)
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
    tune: int = _USUAL_TUNE,
    chains: int = 4,
    target_ess: float = USABLE_ESS,
    max_effort: int = 16,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    law: LawOption = None,
) -> InferenceResult:
    """Sample one posterior of all bands, and warn of whatever puts it in doubt.

    Parameters
    ----------
    obs
        Observations with one dimension besides `obs`, whose labels are wavelengths, and the same
        directions in every band. The bands may be uneven and in any order, and values missing.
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
        Give each direction an error that nearby bands share, of inferred size and rate of change.
        Without it many bands make the shared and smooth parameters look far too sure.
    gain
        Give each `group` of rows an unknown factor, the same in all bands, of this relative
        standard deviation or of an `"infer"`red one.
    robust
        As for `build_model`. It needs `drift=False`.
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
    sampling = SpectralSampling(draws, tune, chains, target_ess, max_effort)
    running = Running.of(random_seed, cores, progressbar)
    errors = ErrorModel.of(noise, robust, gain)
    model = SpectralModel.of(obs, options, priors, fixed, choose_law(law, variant), errors)
    return fit_bands_jointly(obs, model, sampling, running).with_warnings()
