"""The range on which a PyMC random variable lives."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob import transforms
from pymc.pytensorf import rvs_in_graph

from pymc_hapke.support.errors import InputError

_FIXED_SUPPORTS = {
    transforms.LogTransform: (0.0, math.inf),
    transforms.LogOddsTransform: (0.0, 1.0),
    transforms.CircularTransform: (-math.pi, math.pi),
}


def _constant(name: str, bound: Any, absent: float) -> np.ndarray:
    if bound is None:
        return np.asarray(absent)
    bound = pt.as_tensor_variable(bound)
    if rvs_in_graph(bound):
        raise InputError(f"The bounds of {name} depend on another variable; they must be constant.")
    return np.asarray(bound.eval(mode="FAST_COMPILE"), dtype=float)


def support(name: str, rv: Any, transform: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """Give the bounds that the variable's transform, or its default one, enforces."""
    transform = transform or _default_transform(rv.owner.op, rv)
    if isinstance(transform, transforms.IntervalTransform):
        lower, upper = transform.args_fn(*rv.owner.inputs)
        return _constant(name, lower, -math.inf), _constant(name, upper, math.inf)
    lower, upper = _FIXED_SUPPORTS.get(type(transform), (-math.inf, math.inf))
    return np.asarray(lower), np.asarray(upper)


def prior_support(name: str, prior: Any) -> tuple[tuple[float, float], bool]:
    """Give the support of a scalar prior, and whether it is uniform."""
    is_random = prior.owner is not None and prior in rvs_in_graph(prior)
    if not is_random or prior.ndim or not prior.dtype.startswith("float"):
        raise InputError(
            f"The prior of {name} must be a scalar continuous distribution, such as "
            "pm.Beta.dist(2, 2)."
        )
    lower, upper = support(name, prior)
    return (lower.item(), upper.item()), isinstance(prior.owner.op, pm.Uniform)
