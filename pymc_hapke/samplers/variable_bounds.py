"""The range on which a PyMC random variable lives."""

import math
import sys
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob import transforms
from pymc.pytensorf import rvs_in_graph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.tensor.elemwise import DimShuffle

from pymc_hapke.support.errors import InputError


class Range(NamedTuple):
    """Bounds that broadcast to a variable's shape, and may be infinite."""

    lower: np.ndarray
    upper: np.ndarray

    def __and__(self, other: "Range") -> "Range":
        return Range(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))

    def __or__(self, other: "Range") -> "Range":
        return Range(np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper))


def _between(lower: float, upper: float) -> Range:
    return Range(np.asarray(lower), np.asarray(upper))


UNBOUNDED = _between(-math.inf, math.inf)
# By name, which the transforms of `pymc.dims` share with the usual ones.
_FIXED_RANGES = {
    "log": _between(0.0, math.inf),
    "logodds": _between(0.0, 1.0),
    "circular": _between(-math.pi, math.pi),
}


def _has_named_dims(variable: Any) -> bool:
    # Importing the module, which is experimental, would warn.
    module = sys.modules.get("pytensor.xtensor.type")
    return module is not None and isinstance(variable, module.XTensorVariable)


def without_named_dims(variable: Any) -> Any:
    """Give a variable of `pymc.dims` as an ordinary tensor, and any other as it is."""
    if not _has_named_dims(variable):
        return variable
    return rewrite_graph(variable.values, include=("lower_xtensor",), clone=True)


def _constant(name: str, bound: Any, absent: float) -> np.ndarray:
    if bound is None:
        return np.asarray(absent)
    bound = pt.as_tensor_variable(bound)
    if rvs_in_graph(bound):
        raise InputError(f"The bounds of {name} depend on another variable; they must be constant.")
    return np.asarray(bound.eval(mode="FAST_COMPILE"), dtype=float)


def _evaluated(name: str, lower: Any, upper: Any) -> Range:
    return Range(_constant(name, lower, -math.inf), _constant(name, upper, math.inf))


def _aligned(bound: Any, rv: Any) -> Any:
    """Give a bound with named dimensions the axes of its variable."""
    missing = [dim for dim in rv.dims if dim not in bound.dims]
    return bound.expand_dims(missing).transpose(*rv.dims).values


def transform_range(name: str, rv: Any, transform: Any) -> Range | None:
    """Give the range that a transform keeps to, or None if it is not a plain interval."""
    if transform is None:
        return UNBOUNDED
    if isinstance(transform, transforms.IntervalTransform):
        return _evaluated(name, *transform.args_fn(*rv.owner.inputs))
    if transform.name == "interval" and _has_named_dims(rv):
        return _evaluated(name, _aligned(transform.lower, rv), _aligned(transform.upper, rv))
    return _FIXED_RANGES.get(transform.name)


def _of_mixture(name: str, rv: Any) -> Range:
    _, _, *components = rv.owner.inputs
    ranges = [support(name, component) for component in components]
    if len(components) > 1:
        return reduce(Range.__or__, ranges)
    lower, upper = map(np.atleast_1d, ranges[0])  # The components lie along the last axis.
    return Range(lower.min(axis=-1), upper.max(axis=-1))


def support(name: str, rv: Any) -> Range:
    """Give the range outside which a variable's distribution has no mass."""
    rv = without_named_dims(rv)
    op, inputs = rv.owner.op, rv.owner.inputs
    if isinstance(op, DimShuffle):
        padded = (np.array(bound, ndmin=inputs[0].ndim) for bound in support(name, inputs[0]))
        return _evaluated(name, *map(op, map(pt.constant, padded)))
    if isinstance(op, pm.Mixture.rv_type):
        return _of_mixture(name, rv)
    declared = transform_range(name, rv, _default_transform(op, rv)) or UNBOUNDED
    if isinstance(op, pm.Truncated.rv_type):
        # PyMC declares the truncation alone, whatever bounds the distribution had before it.
        return declared & support(name, op.base_rv_op.make_node(*inputs[:-2]).default_output())
    return declared


def prior_support(name: str, prior: Any) -> tuple[tuple[float, float], bool]:
    """Give the support of a scalar prior, and whether it is uniform."""
    prior = without_named_dims(prior)
    is_random = prior.owner is not None and prior in rvs_in_graph(prior)
    if not is_random or prior.ndim or not prior.dtype.startswith("float"):
        raise InputError(
            f"The prior of {name} must be a scalar continuous distribution, such as "
            "pm.Beta.dist(2, 2)."
        )
    lower, upper = support(name, prior)
    return (lower.item(), upper.item()), isinstance(prior.owner.op, pm.Uniform)
