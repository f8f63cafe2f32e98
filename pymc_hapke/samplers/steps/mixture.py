"""Algorithm 2 of Schmidt & Bourguignon as a PyMC step method."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from pymc_hapke.samplers.compiled.mixture_proposal import MixtureProposal
from pymc_hapke.samplers.compiled.target import PRIOR, Target
from pymc_hapke.samplers.steps.base import CompiledStep
from pymc_hapke.samplers.steps.box import Box
from pymc_hapke.samplers.steps.pymc_target import Layout, Point
from pymc_hapke.support.errors import check_counts


class MixtureMetropolis(CompiledStep):
    """The paper's Metropolis sampler, whose proposal mixes uniform draws with Gaussian steps.

    Each variable draws its own move. Moves are made in the variable's own space, whatever
    transform PyMC uses, and are reflected at the bounds.

    Parameters
    ----------
    vars
        Continuous variables with constant finite bounds. By default all of the model's.
    weights
        Odds of the uniform draw, then of the Gaussian step of each scale. `(1, 0, 0)` is the
        paper's Algorithm 1, corrected.
    scales
        Standard deviations of the steps, as fractions of the variable's range.
    joint
        Accept or reject all variables together, as the paper does, or else one at a time.
    transitions
        Transitions for each stored draw. With `pm.sample`'s 1,000 tuning and 1,000 kept draws, the
        default makes the paper's 100,000.
    model, initial_point, rng, blocked, compile_kwargs
        As for PyMC's own step methods, except that Numba compiles the density in any mode.

    Notes
    -----
    The statistic `accept` is the share of each draw's proposals that were accepted.
    """

    name = "mixture_metropolis"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"accept": (np.float64, [])}
    _untransformed = True

    def __init__(
        self,
        vars: Any = None,
        *,
        weights: Sequence[float] = (0.2, 0.4, 0.4),
        scales: Sequence[float] = (0.1, 0.001),
        joint: bool = True,
        transitions: int = 50,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        rng: Any = None,
        blocked: bool = True,
        compile_kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        check_counts(transitions=transitions)
        self.proposal = MixtureProposal(tuple(weights), tuple(scales), bool(joint))
        self.transitions = transitions
        super().__init__(vars, model, initial_point, rng, compile_kwargs)

    def _inspect(self, model: pm.Model, layout: Layout) -> None:
        self._box = Box.of(model, layout)

    def _symbolic(self, position: Any) -> tuple[Any, Any]:
        return self._box.untransformed(position), 0.0

    def _to_values(self, position: np.ndarray) -> np.ndarray:
        return self._box.to_values(position)

    def _to_position(self, values: np.ndarray) -> np.ndarray:
        return self._box.to_position(values)

    def _advance(self, target: Target, position: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
        stored, acceptance = self.proposal.run(self.rng, target, position, 1, self.transitions)
        return stored[0, :PRIOR], {"accept": acceptance[0]}
