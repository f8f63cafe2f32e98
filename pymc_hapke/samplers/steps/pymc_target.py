"""The route through PyMC: any model's log-density, as a C function that the transitions call."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import compile as compile_function
from pytensor.compile import SharedVariable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs

from pymc_hapke.samplers.compiled.target import SIGNATURE, Target

Point = Mapping[str, np.ndarray]


class Layout:
    """The order and shapes in which some value variables lie in a flat vector."""

    def __init__(self, variables: Sequence[Any], point: Point) -> None:
        self.variables = list(variables)
        self.shapes = [np.shape(point[variable.name]) for variable in variables]
        edges = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self.shapes)]).tolist()
        self.size = edges[-1]
        self._places = list(zip(edges, edges[1:], self.shapes, strict=False))

    def flatten(self, point: Point) -> np.ndarray:
        """Gather the variables' values."""
        values = [np.ravel(point[variable.name]) for variable in self.variables]
        return np.concatenate([np.empty(0), *values])

    def split(self, vector: Any) -> list[Any]:
        """Undo `flatten`, on an array or a tensor."""
        return [
            (vector[start:stop].reshape(shape) if shape else vector[start, ...]).astype(var.dtype)
            for var, (start, stop, shape) in zip(self.variables, self._places, strict=True)
        ]


def _log_terms(model: pm.Model, untransformed: Sequence[Any]) -> list[Any]:
    """Give the log-prior, Jacobians included, and the log-likelihood, potentials included."""
    transforms = model.rvs_to_transforms | {model.values_to_rvs[v]: None for v in untransformed}
    mapping = {"rvs_to_values": model.rvs_to_values, "rvs_to_transforms": transforms}
    terms = transformed_conditional_logp(model.free_RVs + model.observed_RVs, **mapping)
    terms = [*terms, *replace_rvs_by_values(model.potentials, **mapping)]
    parts = terms[: len(model.free_RVs)], terms[len(model.free_RVs) :]
    return [sum((term.sum() for term in part), pt.zeros((), "float64")) for part in parts]


def _as_c_function(function: Any, size: int, context_size: int) -> Any:
    def log_density(pointer: Any, count: int, data: Any) -> None:
        block = numba.carray(pointer, (size + 2, count))
        context, position = numba.carray(data, (context_size,)), np.empty(size)
        # An exception ends the call at once; the points after it must not look evaluated.
        for point in range(count):
            block[size, point] = np.nan
        for point in range(count):
            for k in range(size):
                position[k] = block[k, point]
            prior, likelihood = function(position, context)
            block[size, point], block[size + 1, point] = prior.item(), likelihood.item()

    return numba.cfunc(SIGNATURE)(log_density)


class ModelDensity:
    """A model's density as a function of some variables, given the rest.

    Parameters
    ----------
    model
        The model.
    own, rest
        The variables that are moved, and the others.
    from_position
        Maps the sampler's position to the flat values of `own`, and the log of its Jacobian.
    untransformed
        Whether those values are the variables' own, not PyMC's transformed ones.
    """

    def __init__(
        self,
        model: pm.Model,
        own: Layout,
        rest: Layout,
        from_position: Callable[[Any], tuple[Any, Any]],
        untransformed: bool,
    ) -> None:
        self._rest = rest
        position = pt.tensor("position", dtype="float64", shape=(own.size,))
        context = pt.tensor("context", dtype="float64", shape=(rest.size,))
        values, log_jacobian = from_position(position)
        pairs = zip(
            own.variables + rest.variables, own.split(values) + rest.split(context), strict=True
        )
        prior, likelihood = clone_replace(
            _log_terms(model, own.variables if untransformed else []),
            {variable: variable.type.filter_variable(value) for variable, value in pairs},
        )
        self._inputs, self._outputs = [position, context], [prior + log_jacobian, likelihood]
        self._shared = [v for v in graph_inputs(self._outputs) if isinstance(v, SharedVariable)]
        self._check_bounds = model.check_bounds
        self._frozen: list[np.ndarray] = []
        self._function: Any = None

    def refresh(self) -> None:
        """Compile, unless that was done since `pm.Data` last changed."""
        current = [variable.get_value() for variable in self._shared]
        if self._function is not None and all(map(_identical, current, self._frozen)):
            return
        # As constants, the data fold away: the trigonometry of the angles is done only once.
        constants = {
            variable: pt.TensorConstant(variable.type, value)
            for variable, value in zip(self._shared, current, strict=True)
        }
        outputs = clone_replace(self._outputs, constants)
        with pm.Model(check_bounds=self._check_bounds, model=None):
            function = compile_function(
                self._inputs, outputs, mode="NUMBA", on_unused_input="ignore"
            )
        sizes = (variable.type.shape[0] for variable in self._inputs)
        self._frozen, self._function = current, _as_c_function(function.vm.jit_fn, *sizes)

    def given(self, point: Point) -> Target:
        """Give the density with the other variables as they are in `point`."""
        if self._function is None:
            self.refresh()
        return Target(self._function.address, self._rest.flatten(point))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_function": None}


def _identical(first: np.ndarray, second: np.ndarray) -> bool:
    return np.shape(first) == np.shape(second) and first.tobytes() == second.tobytes()
