"""Algorithm 2 of Schmidt & Bourguignon, on the unit cube."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_hapke.samplers.compiled.target import LIKELIHOOD, PRIOR, Target, evaluate
from pymc_hapke.support.errors import InputError, check_counts
from pymc_hapke.support.jit import compiled


@dataclass(frozen=True)
class MixtureProposal:
    """The moves of Algorithm 2: a uniform draw, then a Gaussian step for each scale."""

    weights: tuple[float, ...] = (0.2, 0.4, 0.4)
    scales: tuple[float, ...] = (0.1, 0.001)
    joint: bool = True

    def __post_init__(self) -> None:
        weights, scales = np.array(self.weights, float), np.array(self.scales, float)
        if weights.shape != (scales.size + 1,):
            raise InputError("Give one weight for the uniform move, then one for each scale.")
        if not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
            raise InputError(f"Weights must be 0 or more, and not all 0: {self.weights}.")
        if not ((scales > 0) & np.isfinite(scales)).all():
            raise InputError(f"Scales must be positive fractions of the range: {self.scales}.")

    @cached_property
    def _moves(self) -> np.ndarray:
        """Each move's cumulative probability, and below it its scale."""
        return np.array([np.cumsum(self.weights) / sum(self.weights), [0, *self.scales]])

    def run(
        self,
        rng: np.random.Generator,
        target: Target,
        start: np.ndarray,
        draws: int,
        transitions: int,
        lookahead: int = 1,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give `draws` rows in the layout of a block's columns, and the acceptance of each."""
        check_counts(transitions=transitions, lookahead=lookahead)
        return _run(rng, target, start, self._moves, self.joint, draws, transitions, lookahead)


@compiled
def _move(rng: np.random.Generator, position: float, moves: np.ndarray) -> float:
    choice, kind = rng.random(), 0
    while kind < moves.shape[1] - 1 and choice >= moves[0, kind]:
        kind += 1
    if kind == 0:
        return rng.random()
    # Reflection keeps the proposal symmetric. Redrawing until inside would thin out the edges.
    moved = position + moves[1, kind] * rng.standard_normal()
    return moved if 0 <= moved <= 1 else 1 - abs(moved % 2 - 1)


@compiled
def _run(
    rng: np.random.Generator,
    target: Target,
    start: np.ndarray,
    moves: np.ndarray,
    joint: bool,
    draws: int,
    transitions: int,
    lookahead: int,
) -> tuple[np.ndarray, np.ndarray]:
    size = len(start)
    current = np.empty((size + 2, 1))
    for k in range(size):
        current[k, 0] = start[k]
    evaluate(target, current)
    trials = np.empty((size + 2, lookahead))
    stored, acceptance = np.empty((draws, size + 2)), np.zeros(draws)
    per_draw = transitions if joint else transitions * size
    done = 0
    while done < draws * per_draw:
        # Most proposals are rejected, so the next few start from the same point and can be
        # evaluated together. Those after an accepted one are thrown away; the chain is unchanged.
        for trial in range(lookahead):
            for k in range(size):
                moving = joint or k == (done + trial) % size
                trials[k, trial] = _move(rng, current[k, 0], moves) if moving else current[k, 0]
        evaluate(target, trials)
        density = current[PRIOR, 0] + current[LIKELIHOOD, 0]
        for trial in range(min(lookahead, draws * per_draw - done)):
            gain = trials[PRIOR, trial] + trials[LIKELIHOOD, trial] - density
            accepted = gain > -rng.standard_exponential()
            draw = done // per_draw
            done += 1
            if accepted:
                acceptance[draw] += 1 / per_draw
                for k in range(size + 2):
                    current[k, 0] = trials[k, trial]
            if done == (draw + 1) * per_draw:
                for k in range(size + 2):
                    stored[draw, k] = current[k, 0]
            if accepted:
                break
    return stored, acceptance
