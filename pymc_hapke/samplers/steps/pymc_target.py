"""The route through PyMC: any model's log-density, as a C function that the transitions call."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import compile as compile_function
from pytensor.compile import SharedVariable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.random.type import RandomType

from pymc_hapke.samplers.compiled.target import Target
from pymc_hapke.samplers.steps.guarded import GuardedFunction
from pymc_hapke.support.errors import InputError

Point = Mapping[str, np.ndarray]


class Layout:
    """The order and shapes in which some value variables lie in a flat vector."""

    def __init__(self, variables: Sequence[Any], point: Point) -> None:
        self.variables = list(variables)
        self.shapes = [np.shape(point[variable.name]) for variable in variables]
        edges = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self.shapes)]).tolist()
        self.size = edges[-1]
        self._places = list(zip(edges, edges[1:], self.shapes, strict=False))

    def fits(self, point: Point) -> bool:
        """Tell whether the variables still have their shapes."""
        return [np.shape(point[variable.name]) for variable in self.variables] == self.shapes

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


def _shared_in(outputs: Sequence[Any]) -> list[Any]:
    return [source for source in graph_inputs(outputs) if isinstance(source, SharedVariable)]


class DataWatch:
    """Notices when the data that a model's density or its transforms depend on have changed."""

    def __init__(self, model: pm.Model) -> None:
        self._shared = _shared_in([model.logp()])
        if any(isinstance(variable.type, RandomType) for variable in self._shared):
            raise InputError(
                "The model's log-density is random, as with pm.Minibatch or pm.Simulator, and a "
                "Metropolis step needs an exact one. Give the model all of its data, or use "
                "pm.fit for minibatches and pm.sample_smc for a simulator."
            )
        self._seen = self._contents()

    def _contents(self) -> list[tuple[tuple[int, ...], bytes]]:
        arrays = [np.asarray(variable.get_value(borrow=True)) for variable in self._shared]
        return [(array.shape, array.tobytes()) for array in arrays]

    def has_changed(self) -> bool:
        """Compare the data with what they were when the watch was made."""
        return self._contents() != self._seen


def _log_terms(model: pm.Model, untransformed: Sequence[Any]) -> list[Any]:
    """Give the log-prior, Jacobians included, and the log-likelihood, potentials included."""
    transforms = model.rvs_to_transforms | {model.values_to_rvs[v]: None for v in untransformed}
    mapping = {"rvs_to_values": model.rvs_to_values, "rvs_to_transforms": transforms}
    terms = transformed_conditional_logp(model.free_RVs + model.observed_RVs, **mapping)
    terms = [*terms, *replace_rvs_by_values(model.potentials, **mapping)]
    parts = terms[: len(model.free_RVs)], terms[len(model.free_RVs) :]
    return [sum((term.sum() for term in part), pt.zeros((), "float64")) for part in parts]


class ModelDensity:
    """A model's density as a function of some variables, given the rest and the present data.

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
    compile_kwargs
        Options of `pytensor.function`. The mode is always Numba's.
    """

    def __init__(
        self,
        model: pm.Model,
        own: Layout,
        rest: Layout,
        from_position: Callable[[Any], tuple[Any, Any]],
        untransformed: bool,
        compile_kwargs: Mapping[str, Any],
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
        outputs = [prior + log_jacobian, likelihood]
        # As constants, the data fold away: the trigonometry of the angles is done only once.
        constants = {v: v.type.make_constant(v.get_value()) for v in _shared_in(outputs)}
        self._inputs, self._outputs = [position, context], clone_replace(outputs, constants)
        self._check_bounds = model.check_bounds
        self._options = {**compile_kwargs, "mode": "NUMBA", "on_unused_input": "ignore"}
        self._function = self._compile()

    def _compile(self) -> GuardedFunction:
        with pm.Model(check_bounds=self._check_bounds, model=None):
            function = compile_function(self._inputs, self._outputs, **self._options)
        return GuardedFunction(function, *(variable.type.shape[0] for variable in self._inputs))

    @contextmanager
    def given(self, point: Point) -> Iterator[Target]:
        """Yield the density with the other variables as in `point`, then raise any error of it."""
        self._function = self._function or self._compile()
        try:
            yield Target(self._function.address, self._rest.flatten(point))
        except Exception:
            # After an error in the density, whatever the sampler raises is only its consequence.
            self._function.raise_any_error()
            raise
        self._function.raise_any_error()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_function": None}
