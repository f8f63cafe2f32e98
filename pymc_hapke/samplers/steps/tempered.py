"""Parallel tempering as a PyMC step method."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.state import dataclass_state

from pymc_hapke.samplers.compiled.annealing import spread_over_prior
from pymc_hapke.samplers.compiled.stretch import stretch, stretch_slope, unstretch
from pymc_hapke.samplers.compiled.target import PRIOR, Target
from pymc_hapke.samplers.compiled.tempering import TemperedChain, Tuning, share_mixture, tuned
from pymc_hapke.samplers.steps.base import CompiledStep, CompiledStepState
from pymc_hapke.samplers.steps.pymc_target import Point
from pymc_hapke.support.errors import check_counts

# In a compound step the other variables start far from their posterior, and so does the ladder.
_RESTARTS = (30, 150)
_FOLLOWING_MOVES = 4  # A sweep. They trade time against mixing in a compound step.


@dataclass_state
class TemperedState(CompiledStepState):
    """The rungs and their proposals, and the other variables' values that they assume."""

    chain: TemperedChain | None
    context: np.ndarray
    history: list[np.ndarray]
    tuned_draws: int


class TemperedMetropolis(CompiledStep):
    """Parallel tempering, for posteriors that are curved, pressed against bounds or multimodal.

    At its first draw a chain cools a population from the prior to the posterior, which sets the
    ladder of temperatures and the proposals, and replaces the initial point. The proposals go on
    adapting while PyMC tunes, and never after. It needs no gradient, and suits up to a few dozen
    variables.

    Parameters
    ----------
    vars
        Continuous variables. By default all of the model's.
    sweeps
        Sweeps for each stored draw. A sweep moves and swaps all rungs, then offers the coldest
        several jumps from a mixture fitted to it.
    effort
        Multiplies the work of the first cooling. Raise both for narrow posteriors.
    model, initial_point, rng, blocked, compile_kwargs
        As for PyMC's own step methods, except that Numba compiles the density in any mode.

    Notes
    -----
    The statistics `accept` and `swap` are the shares of jumps and of swaps that were accepted.
    """

    name = "tempered_metropolis"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "accept": (np.float64, []),
        "swap": (np.float64, []),
    }
    _state_class = TemperedState
    _untransformed = False

    def __init__(
        self,
        vars: Any = None,
        *,
        sweeps: int = 6,
        effort: int = 1,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        rng: Any = None,
        blocked: bool = True,
        compile_kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        check_counts(sweeps=sweeps, effort=effort)
        self.sweeps, self.effort = sweeps, effort
        super().__init__(vars, model, initial_point, rng, compile_kwargs)

    def _forget(self) -> None:
        super()._forget()
        self.chain: TemperedChain | None = None
        self.context = np.empty(0)
        self.history: list[np.ndarray] = []
        self.tuned_draws = 0

    def _symbolic(self, position: Any) -> tuple[Any, Any]:
        return stretch(position), pt.log(stretch_slope(position)).sum()

    def _to_values(self, position: np.ndarray) -> np.ndarray:
        return stretch(position)

    def _to_position(self, values: np.ndarray) -> np.ndarray:
        return unstretch(values)

    def _advance(self, target: Target, position: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
        compound = target.data.size > 0
        tuning = Tuning.at(self.effort, len(position))
        if self.chain is None or (self.tune and compound and self.tuned_draws in _RESTARTS):
            prior = spread_over_prior(self.rng, target, position, tuning.particles)
            (self.chain,) = tuned([self.rng], target, [prior], tuning)
            self.context, self.history = target.data, []
            position = self.chain.ladder.walkers[:PRIOR, 0].copy()
        if self.tune or not compound:
            self.context = target.data
            self.chain.place(target, position)

        anchor = Target(target.address, self.context)
        stored, rates = self.chain.run(self.rng, anchor, 1, self.sweeps, tuning=self.tune)
        stats = {"accept": rates[0, 0], "swap": rates[1, 0]}
        if self.tune:
            self.tuned_draws += 1
            self.history.append(stored)
            if len(self.history) == tuning.history // 4:
                self.chain.remember(np.concatenate(self.history, axis=1))
                share_mixture(self.rng, [self.chain])
                self.history = []
        elif compound:
            moves = _FOLLOWING_MOVES * self.sweeps
            return self.chain.follow(self.rng, target, anchor, position, moves), stats
        return stored[0, 0], stats
