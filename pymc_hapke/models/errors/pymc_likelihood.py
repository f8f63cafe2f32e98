"""The likelihood as a PyMC distribution."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from pymc_hapke.models.errors.likelihood import Likelihood
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.errors.shared import SharedErrors, Sizes
from pymc_hapke.photometry.geometry import ANGLES


class _Tensors:
    """The namespace that `gaussian_terms.py` expects, for one point."""

    log, eye, cholesky = map(staticmethod, (pt.log, pt.eye, pt.linalg.cholesky))

    @staticmethod
    def solve(factor: Any, columns: Any) -> Any:
        return pt.linalg.solve_triangular(factor, columns, lower=True)

    @staticmethod
    def sum_by(values: Any, index: np.ndarray, count: int) -> Any:
        return pt.zeros(count)[index].inc(values)


def _unchanged(prepared: Mapping[str, np.ndarray], variables: Mapping[str, Any]) -> Any:
    """Tell whether the model's data are still those that something was prepared for."""

    def same(data: Any, expected: np.ndarray) -> Any:
        padded = pt.concatenate([data, expected])[: len(expected)]  # Comparable at any length.
        return pt.eq(data.size, len(expected)) & pt.eq(padded, expected).all()

    return pt.all([same(variables[name], x) for name, x in prepared.items() if name in variables])


def _only_as_measured(mean: Any, shared: SharedErrors, variables: Mapping[str, Any]) -> Any:
    """Stop a model whose data were changed after the likelihood was prepared for them."""
    rows = shared.rows
    prepared = {"sigma": rows.sigma, "group_index": rows.grouping.codes}
    if shared.errors.misfit:
        prepared |= dict(zip(ANGLES, rows.angles, strict=True))
    message = (
        "A model with gain or misfit holds only for the rows that it was built on. Build another "
        "for other rows, or use ph.predict for other directions."
    )
    return CheckAndRaise(ValueError, message)(mean, _unchanged(prepared, variables))


def _observe_with_shared_errors(
    mean: Any, shared: SharedErrors, variables: Mapping[str, Any]
) -> Any:
    """Register the observed `reflectance`, as one multivariate variable, in the current model."""
    rows = shared.rows
    names = [name for name in Sizes._fields if name in variables]

    def logp(values: Any, model: Any, *known: Any) -> Any:
        sizes = Sizes(**dict(zip(names, known, strict=True)))
        hypotheses = shared.hypotheses(values, model, sizes, _Tensors)
        logs = pt.stack([hypothesis.log_likelihood for hypothesis in hypotheses])
        largest = logs.max()  # PyTensor 2 does not always guard `logsumexp` against underflow.
        total = largest + pt.log(pt.exp(logs - largest).mean())
        return pt.switch(pt.isnan(total), -np.inf, total)

    def simulated(model: Any, *rest: Any) -> Any:
        sizes = Sizes(**dict(zip(names, rest, strict=False)))  # The last is PyMC's `size`.
        white, fraction = sizes.noise**2, 0.0
        if shared.errors.gain:
            gains = pm.Normal.dist(0, sizes.gain, shape=rows.grouping.count)
            fraction += gains[rows.grouping.codes]
        if shared.errors.misfit:
            lengths = shared.basis.lengths
            chosen = pm.DiscreteUniform.dist(0, len(lengths) - 1)
            functions = pt.constant(np.array([basis.functions for basis in lengths]))[chosen]
            coefficients = pm.Normal.dist(0, sizes.misfit, shape=shared.basis.shape[1])
            fraction += (functions @ coefficients)[shared.basis.node_of]
            white += sizes.misfit**2 * pt.constant([basis.remainder for basis in lengths])[chosen]
        noise = pm.Normal.dist(0, pt.sqrt(white), shape=len(rows))
        scale = shared.scale(model, rows)
        return model + scale * fraction + shared.unit(model, rows.sigma) * noise

    return pm.CustomDist(
        "reflectance",
        pt.specify_shape(_only_as_measured(mean, shared, variables), len(rows)),
        *(variables[name] for name in names),
        dist=simulated,
        logp=logp,
        signature=f"(n){',()' * len(names)}->(n)",
        observed=rows.values,
        dims="obs",
    )


def row_distribution(errors: ErrorModel, mean: Any, sigma: Any) -> tuple[Any, dict[str, Any]]:
    """Give the distribution of a row's own error in the current model, and its parameters."""
    if errors.nu is None:
        return pm.Normal, {"mu": mean, "sigma": sigma}
    return pm.StudentT, {"nu": pm.modelcontext(None)["nu"], "mu": mean, "sigma": sigma}


def observe(mean: Any, likelihood: Likelihood, variables: Mapping[str, Any]) -> Any:
    """Register the observed `reflectance` in the current model."""
    if likelihood.shared:
        return _observe_with_shared_errors(mean, likelihood.shared, variables)
    errors, values, unit = likelihood.errors, likelihood.rows.values, variables["sigma"]
    if errors.infers_noise and not errors.noise_follows_model:
        # In directions that `pm.set_data` brings, the noise has its typical level.
        angles = dict(zip(ANGLES, likelihood.rows.angles, strict=True))
        unit = pt.where(
            _unchanged(angles, variables), pt.concatenate([unit, mean])[: mean.size], mean
        )
    sigma = errors.sigma(pt, unit, mean, variables)
    family, spread = row_distribution(errors, mean, sigma)
    return family("reflectance", **spread, observed=values, shape=mean.shape, dims="obs")
