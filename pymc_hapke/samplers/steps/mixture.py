"""Algorithm 2 of Schmidt & Bourguignon as a PyMC step method."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.logprob.transforms import CircularTransform
from scipy.special import expit, logit

from pymc_hapke.samplers.compiled.mixture_proposal import MixtureProposal
from pymc_hapke.samplers.compiled.target import PRIOR, Target
from pymc_hapke.samplers.steps.base import CompiledStep
from pymc_hapke.samplers.steps.pymc_target import Point
from pymc_hapke.samplers.variable_bounds import support
from pymc_hapke.support.errors import InputError, check_counts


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
    model, initial_point, rng, blocked
        As for PyMC's own step methods.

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
    ) -> None:
        check_counts(transitions=transitions)
        self.proposal = MixtureProposal(tuple(weights), tuple(scales), bool(joint))
        self.transitions = transitions
        super().__init__(vars, model, initial_point, rng)

    def _inspect(self, model: pm.Model) -> None:
        columns = []
        for variable, shape in zip(self.vars, self._own.shapes, strict=True):
            rv = model.values_to_rvs[variable]
            transform = model.rvs_to_transforms[rv]
            lower, upper = support(rv.name, rv, transform)
            if not np.isfinite(upper - lower).all():
                raise InputError(
                    f"MixtureMetropolis draws uniformly between bounds, but {rv.name} is unbounded "
                    "or not confined to a plain interval. Give it a bounded prior, or pass only "
                    "the bounded variables as vars; PyMC assigns NUTS to the rest."
                )
            is_logit = transform is not None and not isinstance(transform, CircularTransform)
            columns.append([np.broadcast_to(x, shape).ravel() for x in (lower, upper, is_logit)])
        self._lower, upper, is_logit = np.concatenate(columns, axis=1)
        self._width, self._is_logit = upper - self._lower, is_logit > 0

    def _symbolic(self, position: Any) -> tuple[Any, Any]:
        return self._lower + self._width * position, 0.0

    def _to_values(self, position: np.ndarray) -> np.ndarray:
        return np.where(self._is_logit, logit(position), self._lower + self._width * position)

    def _to_position(self, values: np.ndarray) -> np.ndarray:
        share = (values - self._lower) / self._width
        wrapped = np.where((share < 0) | (share > 1), share % 1, share)  # Only angles stray.
        return np.where(self._is_logit, expit(values), wrapped)

    def _advance(self, target: Target, position: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
        stored, acceptance = self.proposal.run(self.rng, target, position, 1, self.transitions)
        return stored[0, :PRIOR], {"accept": acceptance[0]}
