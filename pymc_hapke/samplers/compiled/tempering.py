"""Parallel tempering, with jumps from a fitted mixture at the coldest rung.

A *sweep* moves every rung locally, swaps neighbouring rungs (even and odd pairs in turn, so that
states travel along the ladder instead of diffusing), and offers the cold chain several jumps.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_hapke.samplers.compiled import student_mixture
from pymc_hapke.samplers.compiled.annealing import Stage, anneal
from pymc_hapke.samplers.compiled.student_mixture import StudentMixture, fit_mixture
from pymc_hapke.samplers.compiled.target import LIKELIHOOD, PRIOR, Target, evaluate, evaluated
from pymc_hapke.samplers.compiled.walk import walk
from pymc_hapke.support.jit import compiled
from pymc_hapke.support.lanes import WIDTH

_JUMPS_PER_SWEEP = 8  # As many evaluations as the local moves of the shortest ladder.
_JUMPS_PER_BLOCK = 256  # A multiple of that, and enough to spread the cost of a call.
_MOST_RUNGS = 4 * WIDTH  # More would swap more often, but slow every sweep.
_LEARNING_RATE = 0.05  # It trades quick tuning of the scales against their noise.
# These trade the time of tuning against the quality of the ladder and of the mixture.
_MOVES = 14
_TUNING_ROUNDS = 2
_FITTED_RUNGS = 4
_MOST_FITTED = 12_000


class Ladder(NamedTuple):
    """One chain's rungs, coldest first."""

    walkers: np.ndarray
    betas: np.ndarray
    archives: np.ndarray
    scales: np.ndarray


@dataclass(frozen=True)
class Tuning:
    """How much work goes into tuning a chain."""

    particles: int
    moves: int
    history: int
    spacing: int

    @classmethod
    def at(cls, effort: float, size: int, chains: int = 1) -> "Tuning":
        """Share `effort` times the standard work, which grows with the dimension, among chains."""
        root = math.sqrt(effort) * max(1.0, size / 7)
        particles = WIDTH * round(max(16, 64 / chains) * min(root, 16))
        rest = root * root / min(root, 16)
        return cls(particles, round(_MOVES * rest), particles, max(1, round(rest)))


@compiled
def _swap(rng: np.random.Generator, walkers: np.ndarray, betas: np.ndarray, parity: int) -> int:
    swapped = 0
    for cold in range(parity, len(betas) - 1, 2):
        difference = walkers[LIKELIHOOD, cold + 1] - walkers[LIKELIHOOD, cold]
        if (betas[cold] - betas[cold + 1]) * difference > -rng.standard_exponential():
            swapped += 1
            for k in range(len(walkers)):
                walkers[k, cold], walkers[k, cold + 1] = walkers[k, cold + 1], walkers[k, cold]
    return swapped


@compiled
def _run(
    rng: np.random.Generator,
    target: Target,
    ladder: Ladder,
    mixture: StudentMixture,
    draws: int,
    sweeps: int,
    tuning: bool,
) -> tuple[np.ndarray, np.ndarray]:
    walkers, betas, archives, scales = ladder
    rows, rungs = walkers.shape
    stored = np.empty((rungs if tuning else 1, draws, rows - 2))
    rates = np.zeros((2, draws))
    # Jumps do not depend on where the chain is, so they are drawn and evaluated in bulk.
    jumps = np.empty((rows, min(_JUMPS_PER_BLOCK, draws * sweeps * _JUMPS_PER_SWEEP)))
    proposal, used = np.empty(0), jumps.shape[1]
    cold, weight = np.full((rows, 1), np.nan), 0.0
    once = np.int64(1)  # A literal 1 would have Numba compile `walk` a second time.
    parity = int(rng.random() < 0.5)
    for draw in range(draws):
        for _ in range(sweeps):
            walk(rng, target, walkers, betas, archives, scales, once, _LEARNING_RATE * tuning)
            parity = 1 - parity
            rates[1, draw] += _swap(rng, walkers, betas, parity) / (
                sweeps * ((rungs - parity) // 2)
            )

            if used == jumps.shape[1]:
                student_mixture.draw(rng, mixture, jumps)
                evaluate(target, jumps)
                proposal, used = student_mixture.log_density(mixture, jumps), 0
            moved = False
            for k in range(rows):
                moved |= cold[k, 0] != walkers[k, 0]
                cold[k, 0] = walkers[k, 0]
            if moved:
                weight = cold[PRIOR, 0] + cold[LIKELIHOOD, 0]
                weight -= student_mixture.log_density(mixture, cold)[0]
            for jump in range(used, used + _JUMPS_PER_SWEEP):
                offered = jumps[PRIOR, jump] + jumps[LIKELIHOOD, jump] - proposal[jump]
                if offered - weight > -rng.standard_exponential():
                    weight = offered
                    rates[0, draw] += 1 / (sweeps * _JUMPS_PER_SWEEP)
                    for k in range(rows):
                        walkers[k, 0] = cold[k, 0] = jumps[k, jump]
            used += _JUMPS_PER_SWEEP
        for rung in range(len(stored)):
            for k in range(rows - 2):
                stored[rung, draw, k] = walkers[k, rung]
    return stored, rates


def _ladder(rng: np.random.Generator, stages: list[Stage]) -> Ladder:
    # The stages are evenly spaced in overlap, so rungs spread evenly over them swap evenly.
    rungs = min(WIDTH * math.ceil(len(stages) / (1.5 * WIDTH)), _MOST_RUNGS)
    places = np.linspace(len(stages) - 1, 0, rungs)
    log_betas = np.log([stages[1].beta / 4, *(stage.beta for stage in stages[1:])])
    betas = np.exp(np.interp(places, np.arange(len(stages)), log_betas))
    nearest = [stages[round(place)] for place in places]
    particles = np.array([stage.particles for stage in nearest])
    starts = particles[np.arange(rungs), :, rng.integers(particles.shape[2], size=rungs)]
    return Ladder(
        np.ascontiguousarray(starts.T),
        betas,
        np.ascontiguousarray(particles[:, :PRIOR].transpose(0, 2, 1)),
        np.concatenate([stage.scales for stage in nearest]),
    )


class TemperedChain:
    """A ladder on an unbounded space, and the mixture that its cold rung jumps by. See `tuned`."""

    mixture: StudentMixture

    def __init__(
        self, rng: np.random.Generator, target: Target, prior: np.ndarray, tuning: Tuning
    ) -> None:
        self.ladder = _ladder(rng, anneal(rng, target, prior, tuning.moves))
        self._memory = (1 + _TUNING_ROUNDS) * tuning.history

    def run(
        self, rng: np.random.Generator, target: Target, draws: int, sweeps: int, *, tuning: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give draws of shape (rung, draw, dimension), and rates of jumps and swaps by draw.

        Unless `tuning`, nothing adapts and only the coldest rung is kept.
        """
        return _run(rng, target, self.ladder, self.mixture, draws, sweeps, tuning)

    def remember(self, history: np.ndarray) -> None:
        """Add a tuning run to the archives, and forget their oldest part."""
        archives = np.concatenate([self.ladder.archives, history], axis=1)[:, -self._memory :]
        self.ladder = self.ladder._replace(archives=np.ascontiguousarray(archives))

    def place(self, target: Target, position: np.ndarray) -> None:
        """Put the coldest rung at `position`, and evaluate every rung under `target`."""
        self.ladder.walkers[:PRIOR, 0] = position
        evaluate(target, self.ladder.walkers)

    def follow(
        self,
        rng: np.random.Generator,
        target: Target,
        anchor: Target,
        point: np.ndarray,
        moves: int,
    ) -> np.ndarray:
        """Move a point under `target`, helped by a ladder that samples the nearby `anchor`.

        When other step methods change the rest of a model, hot replicas conditioned on the rest
        would have to enter those methods' updates. Replicas of a frozen target need not, and one
        Metropolis exchange with the coldest is exact.
        """
        walkers, betas, archives, scales = self.ladder
        pair = np.stack([point, walkers[:PRIOR, 0]], axis=1)
        here, there = evaluated(target, pair), evaluated(anchor, pair)
        gain = np.diff(here[PRIOR:].sum(axis=0)) - np.diff(there[PRIOR:].sum(axis=0))
        exchanged = gain[0] > -rng.standard_exponential()
        if exchanged:
            walkers[:, 0] = there[:, 0]
        walker = here[:, [int(exchanged)]].copy()
        walk(rng, target, walker, betas[:1], archives[:1], scales[:1], moves, 0.0)
        return walker[:PRIOR, 0]


def share_mixture(
    rng: np.random.Generator,
    chains: Sequence[TemperedChain],
    hints: np.ndarray | None = None,
    stride: int = 1,
) -> None:
    """Fit one mixture to what all chains have seen, and to any `hints` of shape (count, dimension).

    Given it, the chains are still independent. Draws of the next rungs reach into the tails.
    """
    seen = [
        archive[:: 2 if rung else 1]
        for chain in chains
        for rung, archive in enumerate(chain.ladder.archives[:_FITTED_RUNGS])
    ]
    points = np.concatenate(seen)
    if hints is not None:
        points = np.concatenate([points, hints[:: 1 + len(hints) // (2 * len(points))]])
    mixture = fit_mixture(rng, points[:: stride + len(points) // _MOST_FITTED].T)
    for chain in chains:
        chain.mixture = mixture


def tuned(
    rngs: Sequence[np.random.Generator],
    target: Target,
    priors: Sequence[np.ndarray],
    tuning: Tuning,
    hints: np.ndarray | None = None,
    each: Callable[..., Iterable[Any]] = map,
) -> list[TemperedChain]:
    """Start a chain from each array of prior draws, of shape (dimension, count), and tune them.

    `each` works like `map`, and may do so in parallel.
    """
    places = range(len(rngs))
    chains = list(each(lambda k: TemperedChain(rngs[k], target, priors[k], tuning), places))

    def extend_archives(k: int) -> None:
        history, _ = chains[k].run(rngs[k], target, tuning.history, tuning.spacing, tuning=True)
        chains[k].remember(history)

    for _ in range(_TUNING_ROUNDS):
        share_mixture(rngs[0], chains, hints, stride=2)
        list(each(extend_archives, places))
    share_mixture(rngs[0], chains, hints)
    return chains
