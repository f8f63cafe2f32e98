"""The options and the output of `pymc-hapke fit --spectrum`."""

import json
from typing import Any

import xarray as xr

from pymc_hapke.cli.console import Output
from pymc_hapke.cli.options import ModelOptions, gathered, option, switch
from pymc_hapke.cli.summaries import describe_model, show_gains, show_outcome, show_parameters
from pymc_hapke.inference.parts import PartsSampling
from pymc_hapke.inference.posterior import Posterior
from pymc_hapke.kinds.spectrum.specification import TERMS, SpectralModel, SpectralOptions
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.support.parallel import Running


def names(text: str | None) -> list[str] | None:
    """Split a list of parameters, which may be `none`."""
    if text is None:
        return None
    return [] if text.lower() == "none" else [name.strip() for name in text.split(",")]


def _joint(
    spectrum: bool, shared: str | None, smooth: str | None, no_drift: bool, terms: int | None
) -> SpectralOptions | None:
    """Give None where the bands are to be fitted apart."""
    if not (spectrum or no_drift) and shared is None and smooth is None and terms is None:
        return None
    terms = TERMS if terms is None else terms
    return SpectralOptions(names(shared), names(smooth), not no_drift, terms)


options = gathered(
    "joint",
    _joint,
    switch("--spectrum", "Fit all bands at once. Each of the next four options implies it."),
    option("--shared", "Common to all bands: theta,h or none. By default theta.", metavar="NAMES"),
    option("--smooth", "Smooth in wavelength. By default the others but w.", metavar="NAMES"),
    switch("--no-drift", "Take the bands' errors as independent."),
    option("--terms", f"Cosines in a smooth curve. By default {TERMS}.", type=int, metavar="N"),
)


def fit_jointly(
    obs: xr.Dataset,
    joint: SpectralOptions,
    model: ModelOptions,
    errors: ErrorModel,
    tuning: dict[str, Any],
    running: Running,
    out: Output,
) -> Posterior:
    """Fit a spectrum, and print what was found."""
    from pymc_hapke.kinds.spectrum.fit import fit_bands_jointly

    out.record(seed=running.seed)
    spectral = SpectralModel.of(obs, joint, model.priors, model.fixed, model.law, errors)
    posterior = fit_bands_jointly(obs, spectral, PartsSampling(**tuning), running)
    summary = posterior.summary
    show_parameters(summary, summary.scalars, out)
    out.frame(summary.ranges().reset_index())
    show_gains(summary, out)
    opening = f"Model: {describe_model(spectral.specification)}. Seed {running.seed}"
    show_outcome(summary, opening, [summary.describe_best_fit(), summary.describe_chains()], out)
    out.say("--output and --table keep every band.")
    out.record(settings=json.loads(posterior.result.attrs["settings"]))
    return posterior
