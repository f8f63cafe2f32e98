"""The direct route: the compiled transitions on the kernel, with no PyTensor graph."""

import math
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from pymc_hapke.data.rows import Rows
from pymc_hapke.inference import shortcut
from pymc_hapke.kinds.surface.direct_target import direct_target
from pymc_hapke.kinds.surface.optima import units_of
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.budget import MAX_R_HAT, Budget
from pymc_hapke.samplers.compiled.annealing import anneal
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics, diagnose, spread_error
from pymc_hapke.samplers.compiled.mixture_proposal import MixtureProposal
from pymc_hapke.samplers.compiled.stretch import unstretch
from pymc_hapke.samplers.compiled.target import PRIOR, Target
from pymc_hapke.samplers.compiled.tempering import Tuning, tuned
from pymc_hapke.support.lanes import WIDTH
from pymc_hapke.support.parallel import Running, progress, stream
from pymc_hapke.support.turns import Staged

PAPER_ITERATIONS, PAPER_BURN_IN = 100_000, 5_000
_STANDARD_DRAWS, _LEAST_WORK, _MOST_WORK = 4000, 0.3, 8.0
_LONGEST_EXTENSION = 8
_DOUBLINGS = 2


class Draws(NamedTuple):
    """Draws of shape (coordinate, chain, draw), and statistics of shape (chain, draw)."""

    values: np.ndarray
    stats: dict[str, np.ndarray]


def _in_own_units(specification: Specification, units: np.ndarray, classes: int) -> np.ndarray:
    names = [*specification.free * (classes - 1), *specification.bounds]
    for row, name in enumerate(names):
        units[row] = specification.from_units(name, units[row])
    return units


def _dimension(specification: Specification, classes: int) -> int:
    return len(specification.bounds) + (classes - 1) * (len(specification.free) + 1)


def _prior_draws(
    rng: np.random.Generator, specification: Specification, classes: int, count: int
) -> np.ndarray:
    per_class = len(specification.free)
    prior = unstretch(rng.logistic(size=(_dimension(specification, classes), count)))
    prior[: classes * per_class : per_class].sort(axis=0)
    return prior


def log_evidence(
    rows: Rows, specification: Specification, rng: np.random.Generator, classes: int
) -> float:
    """Estimate the log of the marginal likelihood from one cooling."""
    tuning = Tuning.at(1, _dimension(specification, classes), chains=2)
    prior = _prior_draws(rng, specification, classes, tuning.particles)
    target = direct_target(rows, specification, classes=classes)
    return anneal(rng, target, prior, tuning.moves)[-1].log_evidence


class Space(NamedTuple):
    """A posterior as the tempered sampler sees it. `values` turns positions into what is judged."""

    dimension: int
    target: Callable[[], Target]
    prior_draws: Callable[[np.random.Generator, int], np.ndarray]
    values: Callable[[np.ndarray], np.ndarray]


class Runs:
    """Runs of the tempered sampler on one posterior. Each learns from the draws of the last.

    Each also starts again from the prior, so a chain that cooled into the wrong mode is not kept.
    """

    def __init__(self, space: Space, running: Running, hints: np.ndarray | None = None) -> None:
        self._space, self._running = space, running
        self._rng = stream(running.seed)
        self._hints = hints

    def _doubling(
        self, draws: int, chains: int, effort: int, sweeps: int | None
    ) -> Iterator[Draws]:
        """Start chains, and yield `draws` from runs of them that double in length."""
        space = self._space
        rngs = self._rng.spawn(chains)
        # A longer run repays more tuning.
        work = effort * np.clip(draws * chains / _STANDARD_DRAWS, _LEAST_WORK, _MOST_WORK)
        tuning = Tuning.at(work, space.dimension, chains)
        priors = [space.prior_draws(rng, tuning.particles) for rng in rngs]
        label = "Tuning (the first run ever also compiles)" if effort == 1 else "Tuning again"
        with progress(label, None, self._running.progressbar):
            target = space.target()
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
            yield Draws(space.values(positions.transpose(2, 0, 1)), stats)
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


class TemperedRuns(Runs):
    """Runs on the posterior of one surface, or of a mixture of several `classes`."""

    def __init__(
        self,
        rows: Rows,
        specification: Specification,
        running: Running,
        *,
        classes: int = 1,
        hints: np.ndarray | None = None,
    ) -> None:
        space = Space(
            _dimension(specification, classes),
            lambda: direct_target(rows, specification, classes=classes),
            lambda rng, count: _prior_draws(rng, specification, classes, count),
            lambda positions: _in_own_units(specification, units_of(positions), classes),
        )
        super().__init__(space, running, hints)


class Sampled(NamedTuple):
    """Draws, how good they are, and how they were made.

    `optimum` is the best surface of the shortcut's search for modes, or None without one.
    """

    draws: Draws
    diagnostics: Diagnostics
    effort: int
    method: Literal["importance", "tempering"]
    optimum: np.ndarray | None


def converge(
    rows: Rows, specification: Specification, running: Running, budget: Budget
) -> Staged[Sampled]:
    """Try the shortcut, and hand over to the tempered sampler unless it proves itself."""
    hints = optimum = None
    if budget.shortcut:
        with progress("Sampling (the first run ever also compiles)", None, running.progressbar):
            chains, hints, _, position = yield from shortcut.attempt(
                rows, specification, running, budget
            )
        best = _in_own_units(specification, units_of(position), 1)
        named = dict(zip(specification.bounds, best, strict=True)) | specification.fixed
        optimum = np.array([named[name] for name in specification.law.names])
        if chains:
            values = _in_own_units(specification, units_of(chains.positions), 1)
            stats = {"accept": 1.0 * chains.moved, "swap": np.full(chains.moved.shape, np.nan)}
            return Sampled(Draws(values, stats), chains.diagnostics, 1, "importance", optimum)
    runs = TemperedRuns(rows, specification, running, hints=hints)
    return Sampled(*runs.converge(budget), "tempering", optimum)


def run_mixture(
    rows: Rows,
    specification: Specification,
    running: Running,
    *,
    draws: int = PAPER_ITERATIONS - PAPER_BURN_IN,
    tune: int = PAPER_BURN_IN,
    transitions: int = 1,
    chains: int = 1,
    proposal: MixtureProposal | None = None,
) -> Draws:
    """Run Algorithm 2 from uniform starts. The defaults are the paper's."""
    target = direct_target(rows, specification, unbounded=False)
    moves = proposal or MixtureProposal()

    def run(chain: int) -> tuple[np.ndarray, np.ndarray]:
        rng = stream(running.seed, 0, chain)
        start = rng.random(len(specification.bounds))
        stored, acceptance = moves.run(rng, target, start, tune + draws, transitions, WIDTH)
        return stored[tune:, :PRIOR], acceptance[tune:]

    outcomes = running.map(run, range(chains), "Sampling")
    units, acceptance = map(np.array, zip(*outcomes, strict=True))
    values = _in_own_units(specification, units.transpose(2, 0, 1).copy(), 1)
    return Draws(values, {"accept": acceptance})
