"""What the direct route asks of a PyMC distribution: its support, density and description."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import ParameterValueError
from pymc.pytensorf import rvs_in_graph
from pytensor.compile.mode import Mode
from pytensor.tensor.elemwise import DimShuffle

from pymc_hapke.samplers.variable_bounds import prior_support, without_named_dims
from pymc_hapke.support.errors import InputError

# These graphs run a few dozen times, which would repay neither rewriting nor a compiler.
_AS_WRITTEN = Mode(linker="py", optimizer=None)


def log_density_function(name: str, distribution: Any) -> Callable[[np.ndarray], np.ndarray]:
    """Give a scalar distribution's log-density as a function of arrays of any shape."""
    points = pt.dvector("points")
    graph = pm.logp(distribution, points, warn_rvs=False)
    if rvs_in_graph(graph):
        raise InputError(
            f"The prior of {name} has a random parameter; give it constant ones, or write the "
            "hierarchy in a model of your own."
        )
    function = pytensor.function([points], graph, mode=_AS_WRITTEN)

    def log_density(values: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                return function(values.ravel()).reshape(values.shape)
        except ParameterValueError as error:
            condition = str(error).splitlines()[0]
            raise InputError(f"The prior of {name} is not valid: it needs {condition}.") from None

    return log_density


def support_of(name: str, distribution: Any) -> tuple[tuple[float, float], bool]:
    """Give a prior's support, and whether it is uniform there."""
    distribution = without_named_dims(distribution)
    bounds, uniform = prior_support(name, distribution)
    if bounds != (-math.inf, math.inf):
        return bounds, uniform
    # Some distributions, such as LogitNormal, declare no support, but their density shows it.
    log_density, steps = log_density_function(name, distribution), np.geomspace(1e-6, 1e6, 500)
    below, above = (np.isfinite(log_density(points)).any() for points in (-steps, 1 + steps))
    return bounds if below else (0.0, math.inf if above else 1.0), False


def _written(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return f"{value:.7g}"


def describe(variable: Any) -> str:
    """Write a distribution with its parameters, in PyMC's order: `Beta(2, 5)`."""
    if not rvs_in_graph(variable):
        return _written(np.squeeze(variable.eval(mode=_AS_WRITTEN)).tolist())
    op, inputs = variable.owner.op, variable.owner.inputs
    if isinstance(op, DimShuffle):
        return describe(inputs[0])
    if isinstance(op, pm.Truncated.rv_type):
        base = op.base_rv_op.make_node(*inputs[:-2]).default_output()
        return f"Truncated({', '.join(map(describe, [base, *inputs[-2:]]))})"
    tensors = [x for x in inputs if isinstance(x.type, pt.TensorType)]
    sizes = [x for x in tensors if x.type.shape == (0,)]  # A scalar has an empty size.
    parameters = ", ".join(describe(x) for x in tensors if x not in sizes)
    name = op._print_name[0] if hasattr(op, "_print_name") else op
    return f"{name}({parameters})"
