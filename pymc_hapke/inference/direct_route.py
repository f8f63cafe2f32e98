"""The direct route: the compiled transitions on a problem's target, with no PyTensor graph."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from pymc_hapke.inference import shortcut
from pymc_hapke.models.problem import Problem
from pymc_hapke.samplers.budget import MAX_R_HAT, Budget
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics, diagnose, spread_error
from pymc_hapke.samplers.compiled.mixture_proposal import MixtureProposal
from pymc_hapke.samplers.compiled.target import PRIOR
from pymc_hapke.samplers.compiled.tempering import Tuning, tuned
from pymc_hapke.support.lanes import WIDTH
from pymc_hapke.support.parallel import Running, progress, stream
from pymc_hapke.support.turns import Staged

PAPER_ITERATIONS, PAPER_BURN_IN = 100_000, 5_000
# Tuning is in proportion to the draws, but neither too short to work nor longer than it helps.
_STANDARD_DRAWS, _LEAST_WORK, _MOST_WORK = 4000, 0.3, 8.0
_LONGEST_EXTENSION = 8  # Of a run that has converged, for the sake of its standard deviations.
_DOUBLINGS = 2  # Of a run, before tuning again is the better use of the time.


class Draws(NamedTuple):
    """Draws of shape (coordinate, chain, draw), and statistics of shape (chain, draw)."""

    values: np.ndarray
    stats: dict[str, np.ndarray]


class TemperedRuns:
    """Runs of the tempered sampler on one posterior. Each learns from the draws of the last.

    Each also starts again from the prior, so a chain that cooled into the wrong mode is not kept.
    """

    def __init__(self, problem: Problem, running: Running, hints: np.ndarray | None = None) -> None:
        self._problem, self._running = problem, running
        self._rng = stream(running.seed)
        self._hints = hints

    def _doubling(
        self, draws: int, chains: int, effort: int, sweeps: int | None
    ) -> Iterator[Draws]:
        """Start chains, and yield `draws` from runs of them that double in length."""
        problem = self._problem
        rngs = self._rng.spawn(chains)
        # A longer run repays more tuning.
        work = effort * np.clip(draws * chains / _STANDARD_DRAWS, _LEAST_WORK, _MOST_WORK)
        tuning = Tuning.at(work, problem.dimension, chains)
        priors = [problem.prior_draws(rng, tuning.particles) for rng in rngs]
        label = "Tuning (the first run ever also compiles)" if effort == 1 else "Tuning again"
        with progress(label, None, self._running.progressbar):
            target = problem.target()
            started = tuned(rngs, target, priors, tuning, self._hints, self._running.map)

        def advance(count: int, spacing: int) -> list[np.ndarray]:
            outcomes = self._running.map(
                lambda k: started[k].run(rngs[k], target, count, spacing, tuning=False),
                range(chains),
                label="Sampling" if effort == 1 else f"Sampling, {effort} times as long",
            )
            positions, rates = map(np.array, zip(*outcomes, strict=True))
            return [positions[:, 0], rates.transpose(0, 2, 1)]

        spacing = sweeps or effort
        positions, rates = advance(draws, spacing)
        while True:
            self._hints = positions.reshape(chains * draws, -1)
            stats = {"accept": rates[..., 0], "swap": rates[..., 1]}
            yield Draws(problem.values(positions.transpose(2, 0, 1)), stats)
            spacing *= 2
            later = advance(draws // 2, spacing)
            positions, rates = (
                np.concatenate([old[:, (draws + 1) % 2 :: 2], new], axis=1)
                for old, new in zip((positions, rates), later, strict=True)
            )

    def run(self, draws: int, chains: int, effort: int = 1, sweeps: int | None = None) -> Draws:
        """Sample afresh. `effort` multiplies the tuning, and is the default of `sweeps` a draw."""
        return next(self._doubling(draws, chains, effort, sweeps))

    def converge(self, budget: Budget) -> tuple[Draws, Diagnostics, int]:
        """Run until the chains converge, and give the effort that it took."""

        def attempt(effort: int) -> tuple[Draws, Diagnostics]:
            runs = self._doubling(budget.draws, budget.chains, effort, None)
            for left in range(_DOUBLINGS if effort < budget.max_effort else 0, -1, -1):
                diagnostics = diagnose((draws := next(runs)).values)
                # Going on is cheaper than tuning again, as long as it can reach the target.
                hopeless = diagnostics.least_ess * 2**left < budget.target_ess
                if hopeless or budget.is_met(diagnostics):
                    break
            return draws, diagnostics

        draws, diagnostics, effort = budget.spend(attempt)
        if not budget.extensible:
            return draws, diagnostics, effort
        # A rare, distant mode hardly shows in the ESS, yet decides the standard deviation.
        shortfall = 2 * budget.target_ess * max(map(spread_error, draws.values)) ** 2
        longest = min(_LONGEST_EXTENSION, budget.max_effort // effort)
        if shortfall > 1 and longest > 1:
            sweeps = effort * min(math.ceil(2 * shortfall), longest)
            longer = self.run(budget.draws, budget.chains, 2 * effort, sweeps)
            if (checked := diagnose(longer.values)).meet(budget.target_ess, MAX_R_HAT):
                return longer, checked, effort
        return draws, diagnostics, effort


class Sampled(NamedTuple):
    """Draws, how good they are, and how they were made.

    `optimum` has the values at the best mode that the shortcut's search found, if it made one.
    """

    draws: Draws
    diagnostics: Diagnostics
    effort: int
    method: Literal["importance", "tempering"]
    optimum: np.ndarray | None


def converge(problem: Problem, running: Running, budget: Budget) -> Staged[Sampled]:
    """Try the shortcut, and hand over to the tempered sampler unless it proves itself."""
    hints = optimum = None
    if budget.shortcut:
        with progress("Sampling (the first run ever also compiles)", None, running.progressbar):
            chains, hints, _, position = yield from shortcut.attempt(problem, running, budget)
        optimum = None if position is None else problem.values(position)
        if chains:
            values = problem.values(chains.positions)
            stats = {"accept": 1.0 * chains.moved, "swap": np.full(chains.moved.shape, np.nan)}
            return Sampled(Draws(values, stats), chains.diagnostics, 1, "importance", optimum)
    runs = TemperedRuns(problem, running, hints)
    return Sampled(*runs.converge(budget), "tempering", optimum)


def run_mixture(
    problem: Problem,
    running: Running,
    *,
    draws: int = PAPER_ITERATIONS - PAPER_BURN_IN,
    tune: int = PAPER_BURN_IN,
    transitions: int = 1,
    chains: int = 1,
    proposal: MixtureProposal | None = None,
) -> Draws:
    """Run Algorithm 2 from uniform starts. The defaults are the paper's."""
    target = problem.target_in_cube()
    moves = proposal or MixtureProposal()

    def run(chain: int) -> tuple[np.ndarray, np.ndarray]:
        rng = stream(running.seed, 0, chain)
        start = rng.random(problem.dimension)
        stored, acceptance = moves.run(rng, target, start, tune + draws, transitions, WIDTH)
        return stored[tune:, :PRIOR], acceptance[tune:]

    outcomes = running.map(run, range(chains), "Sampling")
    units, acceptance = map(np.array, zip(*outcomes, strict=True))
    values = problem.values_in_cube(units.transpose(2, 0, 1).copy())
    return Draws(values, {"accept": acceptance})
