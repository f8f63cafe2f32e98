"""The model of parts in PyMC."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_hapke.models.errors.of_parts import of_one_row, trust
from pymc_hapke.models.errors.pymc_likelihood import row_distribution
from pymc_hapke.models.parts.density import PartsDensity, Tilt
from pymc_hapke.models.parts.links import SPREAD, SPREAD_OF_SPREADS, USUAL_SPREAD
from pymc_hapke.models.parts.ties import AMPLITUDE, Ties, offset_of, spread_of, weights_of
from pymc_hapke.models.pymc_parts import add_prior
from pymc_hapke.photometry.symbolic import symbolic_reflectance


def add_parameters(ties: Ties) -> dict[str, Any]:
    """Register the law's parameters and the families' sizes in the current model."""
    specification = ties.specification
    variables = {name: pm.modelcontext(None)[name] for name in specification.fixed}
    for name, link in ties.sizes.items():
        if link is SPREAD:
            variables[name] = pm.LogNormal(name, math.log(USUAL_SPREAD), SPREAD_OF_SPREADS)
        else:
            variables[name] = add_prior(specification, name)
    for name, link in ties.links.items():
        if name in ties.free or name in ties.shared:
            variables[name] = add_prior(
                specification, name, ties.dim if name in ties.free else None
            )
            continue
        level = add_prior(specification, name, label=ties.label_of(name))
        unbounded = link.unbounded(level, pt.log, pm.math.logit)
        if name in ties.smooth:
            weights = pm.Normal(weights_of(name), dims="term")
            unbounded = unbounded + variables[AMPLITUDE] * pt.dot(ties.curves, weights)
        if name in ties.population:
            spread = variables[spread_of(name)]
            unbounded = unbounded + pm.Normal(offset_of(name), 0, spread, dims=ties.dim)
        variables[name] = pm.Deterministic(
            name, link.value(unbounded, pt.exp, pt.sigmoid), dims=ties.dim
        )
    return variables


def add_factors(ties: Ties, variables: dict[str, Any], present: np.ndarray) -> Any:
    """Register the shared errors, and give each row's factor."""
    total: Any = 1
    for factor in ties.factors:
        size = variables[factor.size] if isinstance(factor.size, str) else factor.size
        coefficients = size * pm.Normal(weights_of(factor.name), dims=factor.dim)
        if factor.dim == "group":
            pm.Deterministic("group_gain", 1 + coefficients, dims=factor.dim)
        total = total + pt.dot(factor.levels, coefficients)[factor.level_of[present]]
    return total


def _add_weights(
    density: PartsDensity, variables: dict[str, Any], terms: Any, residuals: Any, slopes: Any
) -> None:
    """Make the posterior of the common variables that of parts which are integrated out.

    The likelihood is raised to its weight. That would also blur each part's free parameters, so
    their Gaussian is put back, with the height that leaves each part its share of one volume.
    `slopes` are those of the rows, in sigmas and on (row, free parameter).
    """
    ties, weights = density.ties, density.weights
    part_of, count, size = np.nonzero(density.rows.present)[0], len(weights), len(ties.free)
    total = pt.dot((weights - 1)[part_of], terms)
    if size:
        trusted = slopes * pt.as_tensor(trust(ties.specification.errors, residuals**2))[..., None]
        score = pt.zeros((count, size))[part_of].inc(trusted * residuals[:, None])
        ends = [np.array(ties.links[name].value(np.array([-1, 1]))) for name in ties.free]
        curvature = pt.tile(np.diag([(2 / np.ptp(x)) ** 2 for x in ends]), (count, 1, 1))
        curvature = curvature[part_of].inc(trusted[:, :, None] * slopes[:, None, :])
        for k, name in enumerate(ties.free):
            if prior := ties.specification.custom.get(name):
                logs = pm.logp(prior.distribution, variables[name])
                total += pt.dot(weights - 1, logs)
                score = score[:, k].inc(pt.grad(logs.sum(), variables[name]))
        for _ in ties.free:  # Gaussian elimination, of all parts at once.
            pivot, column = curvature[:, 0, 0], curvature[:, 1:, 0]
            total += pt.dot(weights - 1, score[:, 0] ** 2 / pivot) / 2
            total += pt.dot(1 - density.volumes, pt.log(pivot)) / 2
            ratios = column / pivot[:, None]
            score = score[:, 1:] - ratios * score[:, :1]
            curvature = curvature[:, 1:, 1:] - ratios[:, :, None] * column[:, None, :]
    pm.Potential("weighting", total)


def _add_tilt(ties: Ties, tilt: Tilt, variables: dict[str, Any]) -> None:
    """Register a tilt, which bears on the shared parameters and on the errors' coefficients."""
    common = pt.as_tensor(tilt.centre)
    for name in ties.shared:
        unbounded = ties.links[name].unbounded(variables[name], pt.log, pm.math.logit)
        common = common[ties.position(name)].set(unbounded)
    for factor in ties.factors:
        size = variables[factor.size] if isinstance(factor.size, str) else factor.size
        weights = pm.modelcontext(None)[weights_of(factor.name)]
        common = common[ties.blocks[factor.name]].set(size * weights)
    away = common - tilt.centre
    pm.Potential("tilt", away @ (tilt.slope - away @ tilt.precision / 2))


def add_parts(density: PartsDensity, integrated: bool = False) -> None:
    """Register the parameters and the observed `reflectance` in the current model.

    That model must have the parts' dimension. The rows that are present are listed part by part,
    on the dimension `measurement`.
    """
    ties, rows, model = density.ties, density.rows, pm.modelcontext(None)
    law, present = rows.law, rows.present
    model.add_coords({k: x for k, x in ties.coords.items() if k not in model.coords})
    variables = add_parameters(ties)
    values = [pt.broadcast_to(variables[name], (len(present),)) for name in law.names]
    typical = np.nan_to_num(np.fmax.reduce(rows.angles, axis=1), nan=rows.filled_angles.max())
    is_common = not (np.abs(rows.angles - typical[:, None]) > 0).any()
    angles = [pt.constant(x) for x in (typical if is_common else rows.filled_angles)]
    parts, places = np.nonzero(present)
    table = symbolic_reflectance(law, values, angles, slopes=integrated)
    factor, sigma = add_factors(ties, variables, present), rows.sigma[present]
    mean = factor * (table[parts, 0, places] if integrated else table[parts, places])
    family, spread = row_distribution(of_one_row(ties.specification.errors), mean, sigma)
    observed = rows.values[present]
    family("reflectance", **spread, observed=observed, dims="measurement")
    if density.tilt:
        _add_tilt(ties, density.tilt, variables)
    if integrated:
        free = np.array([1 + law.names.index(name) for name in ties.free], int)
        slopes = (
            table[parts[:, None], free, places[:, None]] * pt.as_tensor(factor / sigma)[:, None]
        )
        terms = pm.logp(family.dist(**spread), observed)
        _add_weights(density, variables, terms, (observed - mean) / sigma, slopes)
