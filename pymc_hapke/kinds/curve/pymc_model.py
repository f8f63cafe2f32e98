"""The PyMC model of a phase curve."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import Assert

from pymc_hapke.data.curve import CurveData, curves_of
from pymc_hapke.kinds.curve.constant_data import encode_curves
from pymc_hapke.kinds.curve.specification import (
    ASTEROID_VARIANT,
    CurveModel,
    Scatter,
    Size,
    Sizes,
    curve_law,
    curve_models,
)
from pymc_hapke.models.errors.pymc_likelihood import row_distribution
from pymc_hapke.models.pymc_parts import add_data, add_prior
from pymc_hapke.models.specification import Fixed, Priors
from pymc_hapke.photometry.disk_rule import DiskRule
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.symbolic import symbolic_reflectance
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.support.errors import InputError, check_counts

_BUILT_IN = "The phase angles and the diameter are built into this model; build another."


def pymc_model_of(model: CurveModel) -> pm.Model:
    """Build the model of one curve."""
    specification, prior, data = model.specification, model.level_prior, encode_curves([model])
    with pm.Model(model=None) as built:
        variables = add_data(data)
        variables |= {name: add_prior(specification, name) for name in specification.bounds}
        surface = [variables[name] for name in specification.law.names]

        def integrate(rule: DiskRule) -> tuple[Any, Any]:
            reff = symbolic_reflectance(specification.law, surface, list(rule.directions))
            return rule.integrate(pt, reff)

        albedo, dimming = integrate(model.rule)
        unchanged = [pt.eq(variables[x], data[x].values).all() for x in ("phase", *Size._fields)]
        dimming = Assert(_BUILT_IN)(dimming, *unchanged)
        level = prior.mean(pt, albedo) if prior.tie else prior.centre
        if prior.spread:
            level = pm.Normal("H", level, np.array(prior.spread, dtype=float))
        for name, value in model.derived(pt, level, albedo, integrate).items():
            if name not in built.named_vars:
                pm.Deterministic(name, value)
        sigma = pt.sqrt(variables["sigma"] ** 2 + variables.get("noise", np.zeros(())) ** 2)
        family, spread = row_distribution(specification.errors, level + dimming, sigma)
        family("magnitude", **spread, observed=model.curve.magnitude, dims="obs")
    return built


def build_phase_curve_model(
    curve: CurveData,
    *,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = ASTEROID_VARIANT,
    noise: Scatter = "infer",
    robust: bool | float = False,
    diameter: float | None = None,
    diameter_error: float | None = None,
    solar_magnitude: float | None = None,
    resolution: int = 1,
    law: LawOption = None,
) -> pm.Model:
    """Build the model that `fit_phase_curve` samples, for one object in one filter.

    The arguments are those of `fit_phase_curve`, and `resolution` is that of `disk_brightness`.
    The observed variable is `magnitude`, and an I/F is turned into one.
    """
    check_counts(resolution=resolution)
    sizes = Sizes(diameter, diameter_error, solar_magnitude)
    law = curve_law(law, variant)
    model, *others = curve_models(curves_of(curve), sizes, priors, fixed, law, noise, robust)
    if others:
        raise InputError(
            "This holds several objects or filters; select one, as with where= in "
            "ph.read_phase_curve, or write a joint model with ph.disk_brightness."
        )
    return pymc_model_of(replace(model, resolution=resolution))
