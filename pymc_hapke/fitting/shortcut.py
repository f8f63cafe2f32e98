"""The cheap first attempt at a posterior: importance sampling, which must prove itself."""

import numpy as np

from pymc_hapke.models.density import density_of
from pymc_hapke.models.optima import optima
from pymc_hapke.models.rows import Rows
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.compiled.stretch import unstretch
from pymc_hapke.samplers.compiled.target import PRIOR
from pymc_hapke.samplers.importance.modes import other_modes, peak
from pymc_hapke.samplers.importance.pools import Pool, Proposal
from pymc_hapke.samplers.importance.population import Density, Population
from pymc_hapke.samplers.importance.sampler import ImportanceSampler

_WALKERS_A_DIMENSION = 52
_FEWEST_ROWS = 250
_GROWTH = 8
_ROWS_IN_A_REFIT = 150_000  # Evaluations of the law that take as long. A draw adds some 25.
_POOL_OF_A_SUBSET = 400
_USABLE_EFFICIENCY = 0.2
_ROUNDS_OF_A_SUBSET = 10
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
    if free:
        walkers = Population(rng, _holding(density, sizes) if len(sizes) else density, points)
        if not walkers.cool():
            return None
        if not len(sizes):
            return walkers
        points = walkers.block[:PRIOR]
    spread = sizes[:, None] + 0.05 * rng.standard_normal((len(sizes), count))
    walkers = Population(rng, density, np.vstack([points, spread]), beta=1.0)
    for _ in range(3):
        walkers.walk()
    return walkers


def _first_modes(
    rng: np.random.Generator,
    rows: Rows,
    specification: Specification,
    density: Density,
    breadth: float,
) -> list[Proposal]:
    """Cool from the prior, and add the optimiser's optima that the cooling missed."""
    seeds = optima(rng, rows, specification, density, round(6 * breadth**2))
    free = len(specification.free)
    rough = _cooled(rng, density, free, seeds[free:, 0], breadth)
    if rough is None:
        return []
    return [Proposal.fitted_to(rng, rough.trail), *other_modes(rng, density, rough.block, seeds)]


def _subsets(rng: np.random.Generator, rows: Rows) -> list[Rows]:
    """Give growing random subsets, each within the next, and last all the rows."""
    subsets = [rows]
    if len(rows) >= _GROWTH * _FEWEST_ROWS:
        order = rng.choice(len(rows), len(rows) // _GROWTH, replace=False)
        while len(order) >= _FEWEST_ROWS:
            subsets.insert(0, rows[np.sort(order)])
            order = order[: len(order) // _GROWTH]
    return subsets


def _narrowed(
    rng: np.random.Generator, density: Density, mode: Proposal, start: np.ndarray
) -> tuple[ImportanceSampler, Pool]:
    """Follow a mode to more rows. Its peak shows where it went, and its old shape its tails."""
    around_peak = peak(rng, density, start)
    sampler = ImportanceSampler(rng, density, [around_peak.joined(mode, 0.05)])
    return sampler, sampler.adapt(_USABLE_EFFICIENCY, _ROUNDS_OF_A_SUBSET, _POOL_OF_A_SUBSET)


def prepare(
    rng: np.random.Generator,
    rows: Rows,
    specification: Specification,
    breadth: float,
    cores: int | None,
) -> tuple[ImportanceSampler, Pool | None]:
    """Give a sampler that knows the modes, and any pool that it can go on from.

    Many rows are approached through subsets, so that few evaluations see them all. `breadth`
    widens the search for modes.
    """
    first, *larger = _subsets(rng, rows)
    density = density_of(first, specification, cores)
    modes = _first_modes(rng, first, specification, density, breadth)
    if not (modes and larger):
        return ImportanceSampler(rng, density, modes, _ROWS_IN_A_REFIT / (len(rows) + 25)), None

    # Each mode gets a fair proposal of its own before its mass is judged.
    samplers = [ImportanceSampler(rng, density, [mode]) for mode in modes]
    tracked = [(sampler, sampler.adapt(_USABLE_EFFICIENCY, 3)) for sampler in samplers]
    for subset in larger:
        density = density_of(subset, specification, cores)
        best = max(pool.log_evidence for _, pool in tracked)
        tracked = [
            _narrowed(rng, density, sampler.modes[0], pool.highest)
            for sampler, pool in tracked
            if pool.log_evidence > best - _HOPELESS
        ]
    best = max(pool.log_evidence for _, pool in tracked)
    tracked = [entry for entry in tracked if entry[1].log_evidence > best - _HOPELESS / 2]
    if len(tracked) == 1:
        return tracked[0]
    return ImportanceSampler(rng, density, [sampler.modes[0] for sampler, _ in tracked]), None
