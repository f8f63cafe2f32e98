"""The cheap first attempt at a posterior: importance sampling, which must prove itself."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_hapke.models.faint_surge import FaintSurge
from pymc_hapke.models.positions import units_of
from pymc_hapke.models.problem import Problem
from pymc_hapke.samplers.budget import Budget
from pymc_hapke.samplers.compiled.diagnostics import diagnose
from pymc_hapke.samplers.compiled.stretch import unstretch
from pymc_hapke.samplers.compiled.target import PRIOR
from pymc_hapke.samplers.importance.modes import AWAY, other_modes, outlying, peak
from pymc_hapke.samplers.importance.pools import Pool, Proposal
from pymc_hapke.samplers.importance.population import Density, Population, evaluated, resampled
from pymc_hapke.samplers.importance.sampler import Chains, ImportanceSampler
from pymc_hapke.samplers.importance.screen import LogPrior, uniform_log_prior
from pymc_hapke.support.parallel import Running, stream
from pymc_hapke.support.turns import Staged

# These counts trade time against missed modes and tails, as the experiment on the shortcut's
# accuracy measures them. They are a batch's, and a longer run takes up to twice as many.
_STARTS, _WALKERS_A_DIMENSION = 6, 48
_OUTPOSTS, _FIRST_WALKS, _MORE_OUTPOSTS, _LATER_WALKS = 96, 4, 256, 8
_FEWEST_OUTPOSTS = 48  # Where fewer searches reach the valley, they do not show its shape.
_FLATTENED, _FIRST_SCALE = 0.7, 0.2  # Short steps, since outposts lie farther apart than draws.
_KURTOSIS = 7.0  # Over it, a few draws decide an sd. An exponential has 9, and a Gaussian 3.
_SPREAD_OF_A_SIZE = 0.05  # In its position, from which walkers soon find the rest.
_DRAWS_OF_A_PIXEL = 1200
_SETTLING_WALKS = 3  # Enough to spread walkers over coordinates in which they start close together.
_SPREADING_WALKS = 10  # Enough to find the ridge of a faint surge.
_POOL_OF_A_SUBSET, _ROUNDS_OF_A_SUBSET = 256, 10  # Small pools, since each draw costs many rows.
# A subset's proposal need only lead to the next; the last one decides how many draws see all rows.
_USABLE_EFFICIENCY, _GOOD_EFFICIENCY = 0.2, 0.7
_SHARE_OF_THE_RIDGE = 0.6  # Far more than its mass, since it holds most of the variance.
_MARGINS = (1.15, 1.6)  # On the target ESS, where quantities that are derived must meet it too.
_HOPELESS = 30.0  # In log-evidence, below the best mode.


def _holding(density: Density, held: np.ndarray) -> Density:
    """Give the density of the first coordinates, with the last ones held."""

    def restricted(block: np.ndarray) -> None:
        whole = np.empty((len(block) + len(held), block.shape[1]))
        whole[: len(block) + PRIOR] = block[:PRIOR]
        whole[len(block) + PRIOR : PRIOR] = held[:, None]
        density(whole)
        block[PRIOR:] = whole[PRIOR:]

    return restricted


def _cooled(
    rng: np.random.Generator, density: Density, free: int, sizes: np.ndarray, breadth: float
) -> Population | None:
    """Give rough draws, found by cooling from the prior.

    The errors' sizes wait at their best values meanwhile. Left free, they would all fall at one
    temperature, which the walkers cannot follow.
    """
    count = 8 * round(breadth * _WALKERS_A_DIMENSION * max(free + len(sizes), 4) / 8)
    points = unstretch(rng.logistic(size=(free, count)))
    walkers = Population(rng, _holding(density, sizes) if len(sizes) else density, points)
    if not walkers.cool():
        return None
    if not len(sizes):
        return walkers
    spread = sizes[:, None] + _SPREAD_OF_A_SIZE * rng.standard_normal((len(sizes), count))
    walkers = Population(rng, density, np.vstack([walkers.block[:PRIOR], spread]), beta=1.0)
    for _ in range(_SETTLING_WALKS):
        walkers.walk()
    return walkers


class _Tracked(NamedTuple):
    """One mode's sampler on some of the rows, and its last pool."""

    sampler: ImportanceSampler
    pool: Pool


def _log_prior(surge: FaintSurge | None) -> LogPrior:
    return surge.log_prior if surge else uniform_log_prior


def _narrowed(
    rng: np.random.Generator, density: Density, before: _Tracked, surge: FaintSurge | None
) -> _Tracked:
    """Follow a mode to more rows. Its peak shows where it went, and its old shape its tails."""
    mode = peak(rng, density, before.pool.highest)
    if surge and (ridge := surge.along_ridge(rng, density, mode)):
        mode = mode.joined(ridge, _SHARE_OF_THE_RIDGE)
    mode = mode.joined(before.sampler.modes[0], 0.05)
    sampler = ImportanceSampler(rng, density, [mode], screening_prior=_log_prior(surge))
    return _Tracked(
        sampler, sampler.adapt(_USABLE_EFFICIENCY, _ROUNDS_OF_A_SUBSET, _POOL_OF_A_SUBSET)
    )


def _distinct(rng: np.random.Generator, tracked: list[_Tracked]) -> list[_Tracked]:
    """Drop the modes that fell hopelessly behind, and those that ran into the heaviest."""
    best, *others = sorted(tracked, key=lambda entry: -entry.pool.log_evidence)
    known = best.pool.block[:, resampled(rng, best.pool.weights, _POOL_OF_A_SUBSET)]

    def is_apart(pool: Pool) -> bool:
        return outlying(known, pool.block, AWAY) @ pool.weights > 0.1 * pool.weights.sum()

    floor = best.pool.log_evidence - _HOPELESS
    return [best, *(x for x in others if x.pool.log_evidence > floor and is_apart(x.pool))]


def _through_subsets(
    rng: np.random.Generator,
    densities: Iterator[Density],
    modes: list[Proposal],
    surge: FaintSurge | None,
) -> _Tracked:
    """Follow each mode through ever more rows, and give a sampler for all of them."""
    density = next(densities)
    samplers = [ImportanceSampler(rng, density, [mode]) for mode in modes]
    tracked = [_Tracked(sampler, sampler.adapt(_USABLE_EFFICIENCY, 3)) for sampler in samplers]
    for density in densities:
        tracked = _distinct(rng, [_narrowed(rng, density, entry, surge) for entry in tracked])
    if len(tracked) > 1:
        sampler = ImportanceSampler(
            rng, density, [x.sampler.modes[0] for x in tracked], screening_prior=_log_prior(surge)
        )
    else:
        sampler, pool = tracked[0]
        if pool.efficiency > _GOOD_EFFICIENCY:
            return tracked[0]
        sampler.learn(pool)
    return _Tracked(sampler, sampler.adapt(_GOOD_EFFICIENCY, 2, _POOL_OF_A_SUBSET))


class Attempt(NamedTuple):
    """The outcome of the shortcut.

    Attributes
    ----------
    chains, hints
        The chains if they proved themselves, or else any rough draws for the next sampler.
    sampler
        For further draws. Its coordinate for B0 may be that of a `FaintSurge`.
    optimum
        The best position of the problem's optimiser, if it has one.
    """

    chains: Chains | None
    hints: np.ndarray | None
    sampler: ImportanceSampler | None
    optimum: np.ndarray | None


def _converged(
    problem: Problem, sampler: ImportanceSampler, budget: Budget, pool: Pool | None
) -> Staged[Chains | None]:
    if len(problem.names) <= problem.dimension:
        return (yield from sampler.converge(budget, pool))
    for margin in _MARGINS:
        chains = yield from sampler.converge(replace(budget, target_ess=margin * budget.target_ess))
        if chains is None:
            break
        if budget.is_met(diagnostics := diagnose(problem.values(chains.positions))):
            return chains._replace(diagnostics=diagnostics)
    return None


def _from_outposts(
    rng: np.random.Generator, density: Density, outposts: np.ndarray, count: int, walks: int
) -> Population | None:
    """Give rough draws, found by walking from outposts under a slightly flattened target."""
    if outposts.shape[1] < _FEWEST_OUTPOSTS:
        return None
    points = outposts.take(range(max(count, outposts.shape[1])), axis=1, mode="wrap")
    is_held = np.ptp(points, axis=1, keepdims=True) == 0  # The errors' sizes.
    points += _SPREAD_OF_A_SIZE * is_held * rng.standard_normal(points.shape)
    walkers = Population(rng, density, points, _FLATTENED)
    walkers.scale = _FIRST_SCALE
    for _ in range(walks):
        walkers.walk()
    return walkers


def _has_thin_arms(positions: np.ndarray) -> bool:
    flat = units_of(positions).reshape(len(positions), -1)
    squares = (flat - flat.mean(axis=1, keepdims=True)) ** 2
    return bool((np.vecdot(squares, squares) > _KURTOSIS * squares.sum(1) * squares.mean(1)).any())


def attempt(
    problem: Problem, running: Running, budget: Budget, scouts: bool = True
) -> Staged[Attempt]:
    """Try to meet a budget's target by importance sampling.

    Many rows are approached through subsets, so that few evaluations see them all. `scouts` may be
    off where only the bulk of the posterior matters.
    """
    rng = stream(running.seed, 1)
    # A longer run repays a wider search for modes and tails.
    breadth = min(max(math.sqrt(budget.draws * budget.chains / _DRAWS_OF_A_PIXEL), 1), 2)
    first, *larger = problem.subsets(rng)
    density = first.density(running.cores)
    yield
    seeds = first.optima(rng, density, round(_STARTS * breadth**2))
    yield
    optimum = None if seeds is None else seeds[:, 0]
    sizes = np.empty(0) if optimum is None else optimum[len(problem.specification.free) :]
    rough = None
    if optimum is not None and first.specification.is_least_squares and not larger:
        outposts = first.outposts(rng, optimum, round(_OUTPOSTS * breadth))
        rough = _from_outposts(rng, density, outposts, round(2 * _OUTPOSTS * breadth), _FIRST_WALKS)
    had_to_cool = rough is None
    rough = rough or _cooled(rng, density, problem.dimension - len(sizes), sizes, breadth)
    if rough is None:
        return Attempt(None, None, None, optimum)
    later: Iterator[Density] = (subset.density(running.cores) for subset in larger)
    surge = first.surge()
    is_faint = surge and surge.is_faint(rough.block)
    if not (is_faint or larger):  # A subset cannot tell what all the rows will find.
        surge = None
    if surge and seeds is not None:
        density, later = surge.density(density), map(surge.density, later)
        seeds = surge.straight(seeds)
        rough = Population(rng, density, surge.straight(rough.block[:PRIOR]), beta=1.0)
        for _ in range(_SPREADING_WALKS if is_faint else _SETTLING_WALKS):
            rough.walk()
    yield
    modes = [Proposal.fitted_to(rng, rough.trail)]
    yield
    if seeds is not None:
        modes += other_modes(rng, density, rough.block, seeds)
    yield
    if larger:
        densities = itertools.chain([density], later)
        sampler, pool = _through_subsets(rng, densities, modes, surge)
    else:
        sampler, pool = ImportanceSampler(rng, density, modes, problem.cost_of_refit), None
    usual = surge.usual if surge else np.asarray
    chains = None
    seeks_arms = scouts and optimum is not None and not larger
    # Cooling passes thin arms by, so a single fit that had to cool always looks for them.
    if not (seeks_arms and had_to_cool and breadth > 1):
        chains = yield from _converged(problem, sampler, budget, pool)
        free = len(problem.specification.free)
        if seeks_arms:
            seeks_arms = chains is not None and _has_thin_arms(usual(chains.positions)[:free])
    if seeks_arms and optimum is not None:
        yield
        outposts = problem.outposts(rng, optimum, round(_MORE_OUTPOSTS * breadth))
        outposts = surge.straight(outposts) if surge else outposts
        if chains and breadth > 1:  # An arm may be a light mode of its own.
            known = evaluated(density, chains.positions[:, 0])
            sampler.add(other_modes(rng, density, known, outposts))
        sampler.scout(round(breadth**2), _from_outposts(rng, density, outposts, 0, _LATER_WALKS))
        chains = yield from _converged(problem, sampler, budget.for_heavy_tails(), None)
    if chains is None:
        return Attempt(None, usual(sampler.hints().T).T.copy(), sampler, optimum)
    return Attempt(chains._replace(positions=usual(chains.positions)), None, sampler, optimum)
