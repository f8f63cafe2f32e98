"""The PyMC model of a phase curve."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import Assert

from pymc_hapke.data.curve import CurveData, curves_of
from pymc_hapke.kinds.curve.body import Body
from pymc_hapke.kinds.curve.constant_data import encode_curves
from pymc_hapke.kinds.curve.offsets import variances
from pymc_hapke.kinds.curve.specification import (
    ASTEROID_VARIANT,
    COLOUR,
    Assumptions,
    ByName,
    Scatter,
    Shared,
    Size,
    Sizes,
    curve_law,
    pole_log_prior,
)
from pymc_hapke.models.errors.pymc_likelihood import row_distribution
from pymc_hapke.models.errors.term import Size as Spread
from pymc_hapke.models.pymc_parts import add_data, add_prior
from pymc_hapke.models.specification import Fixed, Priors
from pymc_hapke.photometry.disk_rule import MAGNITUDES_PER_LOG, DiskRule
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.symbolic import symbolic_reflectance
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.support.errors import InputError, check_counts

_BUILT_IN = "The rows' circumstances and the diameter are built into this model; build another."
_CONSTANTS = ("phase", "night_index", "apparition_index", "ra", "dec", *Size._fields)


def _add_curves(body: Body, variables: dict[str, Any], dim: str | None) -> Any:
    """Register the levels and what is derived, and give the magnitudes of all rows."""
    specification, law = body.specification, body.specification.law
    each, means, dimmings = [], [], []

    def integrate(values: dict[str, Any], rule: DiskRule) -> tuple[Any, Any]:
        surface = [values[name] for name in law.names]
        return rule.integrate(pt, symbolic_reflectance(law, surface, list(rule.directions)))

    def joined(of_curves: list[Any]) -> Any:
        return pt.stack(of_curves) if dim else of_curves[0]

    for place, model in enumerate(body.models):
        values = {x: variables[x][place] if variables[x].ndim else variables[x] for x in law.names}
        prior, mean = model.level_prior, pt.constant(model.level_prior.centre, dtype="float64")
        if system := specification.system:
            dimming = -MAGNITUDES_PER_LOG * pt.log(system.brightness(pt, values)(model.columns))
        else:
            albedo, dimming = integrate(values, model.rule)
            mean = prior.mean(pt, albedo) if prior.tie else mean
        each.append(values)
        means.append(mean)
        dimmings.append(dimming)
    if body.has_levels:
        spread = np.array(body.models[0].level_prior.spread, dtype=float)
        free = pm.Normal("H", joined(means), spread, dims=dim)
        means = [free[place] for place in range(len(means))] if dim else [free]
    derived = [
        model.derived(pt, level, values, partial(integrate, values))
        for model, level, values in zip(body.models, means, each, strict=True)
    ]
    for name in derived[0]:
        if name not in (built := pm.modelcontext(None)).named_vars:
            pm.Deterministic(name, joined([own[name] for own in derived]), dims=dim)
    if body.pairs:
        built.add_coord("pair", body.pairs)
        pm.Deterministic(COLOUR.name, built["H"][:-1] - built["H"][1:], dims="pair")
    return pt.concatenate([level + dimming for level, dimming in zip(means, dimmings, strict=True)])


def _add_parameters(body: Body, dim: str | None) -> dict[str, Any]:
    """Register the priors."""
    specification, fading = body.specification, body.fading
    dims = {x: None if x in (specification.shared or ()) else dim for x in specification.bounds}
    plain = [name for name in dims if not (fading and name == fading.follower)]
    variables = {name: add_prior(specification, name, dims[name]) for name in plain}
    if fading:
        leader, name = variables[fading.leader], fading.follower
        variables[name] = pm.Uniform(name, *fading.limits(pt, leader), dims=dims[name])
        pm.Potential("uniform_over_fading", fading.followers * fading.log_weight(pt, leader).sum())
    if density := specification.pole_density:
        pm.Potential("uniform_on_the_sky", pole_log_prior(pt, density, variables))
    return variables


def pymc_model_of(body: Body) -> pm.Model:
    """Build the model of one body."""
    specification, data = body.specification, encode_curves(list(body.models))
    dim, errors = "curve" if len(body.models) > 1 else None, specification.errors
    with pm.Model(model=None) as built:
        variables = add_data(data) | _add_parameters(body, dim)
        unchanged = [pt.eq(variables[x], data[x].values).all() for x in _CONSTANTS if x in data]
        mean = Assert(_BUILT_IN)(_add_curves(body, variables, dim), *unchanged)
        own, of_groups = variances(errors, variables)
        variance = variables["sigma"] ** 2 + own
        family, spread = row_distribution(errors, mean, pt.sqrt(variance))
        if of_groups:
            alike = [groups.codes[:, None] == groups.codes for groups in body.groupings]
            shared = sum(size * pairs for size, pairs in zip(of_groups, alike, strict=True))
            family, spread = pm.MvNormal, {"mu": mean, "cov": pt.diag(variance) + shared}
        family("magnitude", **spread, observed=body.joined("magnitude"), dims="obs")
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
    solar_magnitude: ByName = None,
    resolution: int = 1,
    law: LawOption = None,
    gain: Spread = None,
    shared: Shared = None,
) -> pm.Model:
    """Build the model that `fit_phase_curve` samples, for one object.

    The arguments are those of `fit_phase_curve`, and `resolution` is that of `disk_brightness`.
    The observed variable is `magnitude`, and an I/F is turned into one. Where nights or apparitions
    have offsets, it is one multivariate normal.
    """
    check_counts(resolution=resolution)
    sizes = Sizes(diameter, diameter_error, solar_magnitude)
    law = curve_law(law, variant, shared)
    assumed = Assumptions(law, priors, fixed, noise, robust, gain, shared, sizes)
    models = [replace(x, resolution=resolution) for x in assumed.models(curves_of(curve))]
    body, *others = Body.each_of(models)
    if others:
        raise InputError(
            "This holds several objects or filters; select one, as with where= in "
            "ph.read_phase_curve, or fit one object's filters together with shared=."
        )
    body.check()
    return pymc_model_of(body)
