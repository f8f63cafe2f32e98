"""The PyMC model of a spectrum."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr

from pymc_hapke.kinds.spectrum.model import curves
from pymc_hapke.kinds.spectrum.model.albedo_prior import DIMMING, AlbedoPrior
from pymc_hapke.kinds.spectrum.model.constant_data import encode_model, level_of, weights_of
from pymc_hapke.kinds.spectrum.model.specification import (
    DRIFT,
    DRIFT_RATE,
    SHAPES,
    TERMS,
    SpectralModel,
    SpectralOptions,
)
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.pymc_likelihood import row_distribution
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.pymc_parts import add_data, add_prior, model_reflectance
from pymc_hapke.models.specification import Fixed, Priors
from pymc_hapke.photometry.named_laws import LawOption, choose_law
from pymc_hapke.photometry.parameters import GAIN, NOISE
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant


def _add_curves(model: SpectralModel) -> dict[str, Any]:
    """Register the smooth parameters in the current model; see `curves.py`."""
    spectrum, specification = model.spectrum, model.specification
    pm.modelcontext(None).add_coord("term", range(1, model.terms + 1))
    amplitude = pm.LogNormal(curves.AMPLITUDE, math.log(curves.USUAL_AMPLITUDE), curves.SPREAD)
    length = pm.LogNormal(
        curves.LENGTH, math.log(curves.USUAL_LENGTH * spectrum.span), curves.SPREAD
    )
    sizes = curves.term_sizes(amplitude, length / spectrum.span, model.terms)
    basis = curves.cosines(spectrum.wavelengths, model.terms)
    variables = {}
    for name in model.smooth:
        link = curves.Link.of(specification, name)
        level = link.unbounded(
            add_prior(specification, name, label=level_of(name)), pt.log, pm.math.logit
        )
        curve = level + (sizes * pm.Normal(weights_of(name), dims="term")) @ basis
        variables[name] = pm.Deterministic(
            name, link.value(curve, pt.exp, pt.sigmoid), dims=spectrum.dim
        )
    return variables


def _filter_step(
    residual: Any, white: Any, present: Any, drift: Any, decay: Any, mean: Any, variance: Any
) -> tuple[Any, Any, Any]:
    """Take one band through the Kalman filter of `drift.py`."""
    spread, surprise = drift**2 * variance + white, residual - drift * mean
    mean = mean + present * drift * variance * surprise / spread
    variance = variance * (present * white / spread + (1 - present))
    log_density = -0.5 * (present * (surprise**2 / spread + pt.log(2 * math.pi * spread))).sum()
    return decay * mean, decay**2 * variance + (1 - decay**2), log_density


def _observe_with_drift(model: SpectralModel, mean: Any, variables: Mapping[str, Any]) -> None:
    """Register the observed `reflectance`, as one multivariate variable."""
    spectrum, order = model.spectrum, model.spectrum.order
    bands, directions = np.nonzero(spectrum.present)
    places = order.argsort()[bands], directions  # In the bands by rising wavelength.
    present, scale = spectrum.present[order].astype(float), model.pilot.reff[spectrum.present]
    profile, clock = model.pattern.profile[order], model.pattern.clock[order]
    gaps = np.append(np.diff(clock), 0.0)

    def logp(values: Any, mean: Any, noise: Any, drift: Any, length: Any) -> Any:
        residuals = pt.zeros(present.shape)[places].set((values - mean) / scale)
        white = pt.ones(present.shape)[places].set(noise**2)
        *_, log_densities = pytensor.scan(
            _filter_step,
            [residuals, white, pt.constant(present), drift * profile, pt.exp(-gaps / length)],
            [pt.constant(np.zeros_like(present[0])), pt.constant(np.ones_like(present[0])), None],
            return_updates=False,
        )
        total = log_densities.sum() - np.log(scale).sum()
        return pt.switch(pt.isnan(total), -np.inf, total)

    def simulated(mean: Any, noise: Any, drift: Any, length: Any, _: Any) -> Any:
        times = pt.constant(clock)
        memory = pt.tril(pt.exp(-pt.abs(times[:, None] - times) / length))
        news = pt.concatenate([[1.0], pt.sqrt(-pt.expm1(-2 * gaps[:-1] / length))])
        paths = (memory * news) @ pm.Normal.dist(shape=present.shape)
        own = noise * pm.Normal.dist(shape=len(scale))
        return mean + scale * (drift * (profile[:, None] * paths)[places] + own)

    if (noise := variables.get(NOISE.name)) is None:
        noise = variables["sigma"] / scale
    else:
        noise = pt.broadcast_to(noise, (len(spectrum),))[bands]
    drift = variables[DRIFT.name]
    pm.CustomDist(
        "reflectance",
        *(pt.specify_shape(vector, len(scale)) for vector in (mean, noise)),
        drift,
        model.drift_length(drift, variables[DRIFT_RATE.name]),
        dist=simulated,
        logp=logp,
        signature="(n),(n),(),()->(n)",
        observed=spectrum.values[spectrum.present],
        dims="measurement",
    )


def pymc_model_of(model: SpectralModel) -> pm.Model:
    """Build the model, on checked options."""
    spectrum, specification = model.spectrum, model.specification
    bands, directions = present = np.nonzero(spectrum.present)
    with pm.Model(model=None) as built:
        variables = add_data(encode_model(model))
        for name in specification.bounds:
            if name not in model.smooth:
                dim = None if name in model.shared else spectrum.dim
                variables[name] = add_prior(specification, name, dim)
        if model.smooth:
            variables |= _add_curves(model)
        table = model_reflectance(specification, variables)
        mean = reff = table[directions] if table.ndim == 1 else table[present]
        factors: Any = 1
        if specification.errors.gain:
            grouping = spectrum.directions.grouping
            built.add_coord("group", grouping.names)
            gains = 1 + variables[GAIN.name] * pm.Normal(weights_of(GAIN.name), dims="group")
            factors = pm.Deterministic("group_gain", gains, dims="group")[grouping.codes]
            mean = reff * factors[directions]
        if prior := AlbedoPrior.of(model):
            albedos = variables[prior.albedo]
            dimmed = model_reflectance(specification, variables | {prior.albedo: DIMMING * albedos})
            fall = (table - dimmed) * factors
            pm.Potential("albedo_prior", prior.log_factor(fall, albedos, pt.log))
        if model.drifts:
            _observe_with_drift(model, mean, variables)
            return built
        noise = variables.get(NOISE.name)
        noise = noise[bands] if noise is not None and noise.ndim else noise
        sigma = variables["sigma"] if noise is None else noise * reff
        family, spread = row_distribution(specification.errors, reff, sigma)
        family(
            "reflectance",
            **spread | {"mu": mean},
            observed=spectrum.values[present],
            dims="measurement",
        )
    return built


def build_spectral_model(
    obs: xr.Dataset,
    *,
    shared: Sequence[str] = SHAPES,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    robust: bool | float = False,
    smooth: Sequence[str] | None = None,
    drift: bool | None = None,
    gain: Size = None,
    terms: int = TERMS,
    law: LawOption = None,
) -> pm.Model:
    """Build one model of all wavelengths. With `smooth` it is the model of `fit_spectrum`.

    Parameters
    ----------
    obs
        Observations with one dimension besides `obs`, and the same directions in every band.
    shared, smooth
        The parameters that have one value, and those that vary smoothly with wavelength. The others
        have one value for each band.
    drift
        Let nearby bands share errors. By default they do if `smooth` is given, even as `[]`.
    priors, fixed, variant, law, noise, robust, gain, terms
        As for `fit_spectrum`.

    Returns
    -------
    pymc.Model
        Its observed variable `reflectance` lists the values present, band by band, on the
        dimension `measurement`. A drift is integrated out, which makes it multivariate.
    """
    options = SpectralOptions(
        shared=None if shared is SHAPES else shared,
        smooth=() if smooth is None else smooth,
        drift=smooth is not None if drift is None else drift,
        terms=terms,
    )
    errors = ErrorModel.of(noise, robust, gain)
    law = choose_law(law, variant)
    return pymc_model_of(SpectralModel.of(obs, options, priors, fixed, law, errors))
