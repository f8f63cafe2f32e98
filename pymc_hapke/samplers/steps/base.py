"""What the step methods share: a position in the sampler's own coordinates, and compiled moves."""

from abc import abstractmethod
from collections.abc import Sequence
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
from pymc_hapke.samplers.steps.pymc_target import Layout, ModelDensity, Point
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
        self, vars: Any, model: pm.Model | None, initial_point: Point | None, rng: Any
    ) -> None:
        model = pm.modelcontext(model)
        self.vars = model.value_vars if vars is None else get_value_vars_from_user_vars(vars, model)
        if discrete := [v.name for v in self.vars if not v.dtype.startswith("float")]:
            raise InputError(
                f"{type(self).__name__} moves continuous variables, but {', '.join(discrete)} is "
                "discrete; pass the others as vars, and PyMC assigns a sampler to the rest."
            )
        point = model.initial_point() if initial_point is None else initial_point
        self._own = Layout(self.vars, point)
        self._inspect(model)
        rest = Layout([v for v in model.value_vars if v not in self.vars], point)
        self._density = ModelDensity(model, self._own, rest, self._symbolic, self._untransformed)
        self.rng = get_random_generator(rng)
        self.start_chain()

    def _inspect(self, model: pm.Model) -> None:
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

    def start_chain(self) -> None:
        """Forget the previous chain, and follow any `pm.set_data` since."""
        self.tune = True
        self.position = self.values = np.empty(0)
        self._density.refresh()

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        """Make one draw."""
        values = self._own.flatten(point)
        if not np.array_equal(values, self.values):
            self.position = self._to_position(values)
        self.position, stats = self._advance(self._density.given(point), self.position)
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
