"""What the step methods share: a position in the sampler's own coordinates, and compiled moves."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from rich.progress import TextColumn
from rich.table import Column

from pymc_hapke.compat import ChainSetup
from pymc_hapke.samplers.compiled.target import Target
from pymc_hapke.samplers.steps.pymc_target import DataWatch, Layout, ModelDensity, Point
from pymc_hapke.support.errors import InputError


@dataclass_state
class CompiledStepState(StepMethodState):
    """Where the chain is, in the sampler's coordinates and in PyMC's."""

    tune: bool
    position: np.ndarray
    values: np.ndarray


class CompiledStep(ChainSetup, BlockedStep):
    """A step method that runs many transitions in compiled code for each stored draw."""

    _state_class: Any = CompiledStepState
    _untransformed: bool

    def __init__(
        self,
        vars: Any,
        model: pm.Model | None,
        initial_point: Point | None,
        rng: Any,
        compile_kwargs: Mapping[str, Any] | None,
    ) -> None:
        model = pm.modelcontext(model)
        self.vars = model.value_vars if vars is None else get_value_vars_from_user_vars(vars, model)
        if discrete := [v.name for v in self.vars if not v.dtype.startswith("float")]:
            raise InputError(
                f"{type(self).__name__} moves continuous variables, but {', '.join(discrete)} is "
                "discrete; pass the others as vars, and PyMC assigns a sampler to the rest."
            )
        self._model, self._compile_kwargs = model, compile_kwargs or {}
        self._read_model(initial_point)
        self.rng = get_random_generator(rng)
        self.start_chain()

    def _read_model(self, point: Point | None) -> None:
        """Take the shapes, the bounds and the density from the model's present data."""
        model = self._model
        data = DataWatch(model)
        point = model.initial_point() if point is None else point
        own = Layout(self.vars, point)
        self._inspect(model, own)
        rest = Layout([v for v in model.value_vars if v not in self.vars], point)
        self._density = ModelDensity(
            model, own, rest, self._symbolic, self._untransformed, self._compile_kwargs
        )
        self._data, self._own, self._rest = data, own, rest

    def _inspect(self, model: pm.Model, layout: Layout) -> None:
        """Read what the coordinates need from the model."""

    @abstractmethod
    def _symbolic(self, position: Any) -> tuple[Any, Any]:
        """Build the values that the density takes, and the log of their Jacobian."""

    @abstractmethod
    def _to_values(self, position: np.ndarray) -> np.ndarray:
        """Give PyMC's flat values."""

    @abstractmethod
    def _to_position(self, values: np.ndarray) -> np.ndarray:
        """Invert `_to_values`."""

    @abstractmethod
    def _advance(self, target: Target, position: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
        """Run the transitions of one draw."""

    def _forget(self) -> None:
        """Drop all that was learnt of the density."""
        self.position = self.values = np.empty(0)

    def start_chain(self) -> None:
        """Forget the previous chain."""
        self.tune = True
        self._forget()

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        """Make one draw, on the data as they are now."""
        if self._data.has_changed() or not (self._own.fits(point) and self._rest.fits(point)):
            self._read_model(point)
            self._forget()
        values = self._own.flatten(point)
        if not np.array_equal(values, self.values):
            self.position = self._to_position(values)
        with self._density.given(point) as target:
            self.position, stats = self._advance(target, self.position)
        self.values = self._to_values(self.position)
        names = (variable.name for variable in self.vars)
        return {**point, **dict(zip(names, self._own.split(self.values), strict=True))}, [stats]

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        """Tell PyMC which variables the method can take."""
        return Competence.COMPATIBLE if var.dtype.startswith("float") else Competence.INCOMPATIBLE

    @staticmethod
    def _progressbar_config(n_chains: int = 1) -> tuple[list[Any], dict[str, Any]]:
        column = TextColumn("{task.fields[accept]:0.2f}", table_column=Column("Accept", ratio=1))
        return [column], {"accept": [0.0] * n_chains}

    @staticmethod
    def _make_progressbar_update_functions() -> Sequence[Any]:
        return (lambda stats: {"accept": stats["accept"]},)
