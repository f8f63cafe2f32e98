"""Rounds of importance sampling, each of which improves the proposal, until the draws prove it.

The draws are a pool's points in the order in which they came, each repeated in proportion to its
weight. That is a Markov chain (Sahu and Zhigljavsky 2003), in which a heavy point shows as a long
stay, so R-hat and ESS keep their meaning. The weights' tail must also be light.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_hapke.samplers.budget import Budget
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics, diagnose
from pymc_hapke.samplers.compiled.target import PRIOR
from pymc_hapke.samplers.importance.pools import Pool, Proposal, refit
from pymc_hapke.samplers.importance.population import Density, Population, resampled
from pymc_hapke.samplers.importance.screen import LogPrior, Screen
from pymc_hapke.support.turns import Staged

_NEWEST_SHARE = 0.75  # Of a mode's odds, for its latest fit.
# A guess at what a refit reaches, and the refits that halve it. A poor guess costs only time.
_EXPECTED_EFFICIENCY = 0.4
_USEFUL_REFITS = 4
# Pools grow, since the first proposals are too poor to repay many draws.
_FIRST_POOL = 1024
_LARGEST_POOL = 16_384
_LEAST_ODDS = 0.05  # A rare mode is drawn from more often than its mass, since it sways the sd.
_MOST_EVALUATIONS = 300  # For each effective draw. Beyond it tempering is no slower.
_FIRST_SHARE = 5  # The first pool, over the ESS that is asked for.
_MARGIN = 2.8  # The pool's effective size, likewise.
_UNTRIED_MASS = 0.2  # Of a further mode, beside 1 for the first.
_MOST_SCREENING = 3000  # Points. They trade the time of fitting a screen against its accuracy.
_NEGLIGIBLE_MASS = 1e-5  # A lighter mode would hardly ever appear among the stored draws.
# See `refit`. More of it trades efficiency for fuller tails.
_USUAL_BROADENING, _WIDEST_BROADENING, _LATER_BROADENING = 1.8, 5.0, 3.0
_WIDEST_POOL = 3000  # Large, since a thin arm gets few of the draws.
_SHARE_OF_SCOUTS = 0.6  # Most of the odds, since the bulk is known already.
_SPARE_REFITS = 2.5  # The time that may go into effective draws beyond the target, where cheap.


class Chains(NamedTuple):
    """Positions of shape (dimension, chain, draw), which draws are new, and the diagnostics."""

    positions: np.ndarray
    moved: np.ndarray
    diagnostics: Diagnostics


class ImportanceSampler:
    """A proposal for each mode of a target, and the pools that were drawn from them.

    `cost_of_refit` is the number of draws that take as long as fitting a proposal. Where the
    target is so dear that each refit should also fit a `Screen`, `screening_prior` is its prior.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        density: Density,
        modes: Sequence[Proposal],
        cost_of_refit: float = 0.0,
        screening_prior: LogPrior | None = None,
    ) -> None:
        self._cost_of_refit, self._screening_prior = cost_of_refit, screening_prior
        self._rng, self._density = rng, density
        self.modes = list(modes)
        self.masses = np.where(np.arange(len(modes)), _UNTRIED_MASS, 1.0)
        self.pools: list[Pool] = []
        self.evaluations = 0
        self._refits = 0
        self._broadening = _USUAL_BROADENING
        self._screen: Screen | None = None

    def add(self, modes: Sequence[Proposal]) -> None:
        """Take in further modes."""
        self.modes += modes
        self.masses = np.append(self.masses, np.full(len(modes), _UNTRIED_MASS))

    def draw(self, count: int) -> Pool:
        """Draw a pool from all modes."""
        self.evaluations += count
        if self._screen:
            return self._screen.draw(self._rng, self._density, count)
        return Pool.drawn(self._rng, self._density, self._proposal(), count)

    def _proposal(self) -> Proposal:
        return Proposal.of_all(self.modes, np.maximum(self.masses, _LEAST_ODDS))

    def learn(self, pool: Pool) -> None:
        """Refit each mode to its share of this pool and the one before."""
        self.pools = [*self.pools[-1:], pool]
        self._refits += 1
        components = 2 + 3 * self._refits
        shares = [self.pools] if len(self.modes) == 1 else self._shared_out()
        for k, pools in enumerate(shares):
            fitted = refit(self._rng, pools, components, self._broadening)
            self.modes[k] = self.modes[k].joined(fitted, _NEWEST_SHARE)
        if log_prior := self._screening_prior:
            seen = np.hstack([pool.block for pool in self.pools])[:, -_MOST_SCREENING:]
            self._screen = Screen.fitted(self._rng, self._proposal(), log_prior, seen)

    def _shared_out(self) -> list[list[Pool]]:
        """Give each mode the pools with its own part of the weights, and update the masses."""
        parts = [pool.split(self.modes, self.masses) for pool in self.pools]
        logs = np.array([part.log_evidence for part in parts[-1]])
        masses = np.exp(logs - np.logaddexp.reduce(logs))
        kept = np.flatnonzero((masses > _NEGLIGIBLE_MASS) | (self._refits < 3))
        self.modes = [self.modes[k] for k in kept]
        self.masses = np.maximum(masses[kept], _NEGLIGIBLE_MASS)
        return [[part[k] for part in parts] for k in kept]

    def adapt(self, efficiency: float, rounds: int, count: int = _FIRST_POOL) -> Pool:
        """Refit until a pool has that efficiency, or for so many rounds. Give the last pool."""
        pool = self.draw(count)
        for _ in range(rounds):
            if pool.efficiency >= efficiency:
                break
            self.learn(pool)
            count = min(round(1.3 * count), _LARGEST_POOL)
            pool = self.draw(count)
        return pool

    def scout(self, rounds: int, walkers: Population | None) -> None:
        """Reach thin, distant arms: from any walkers in them, and by fits to a flatter target."""
        if walkers:
            fitted = Proposal.fitted_to(self._rng, walkers.trail)
            self.modes[0] = self.modes[0].joined(fitted, _SHARE_OF_SCOUTS)
        self._broadening = _WIDEST_BROADENING
        for _ in range(rounds):
            self.learn(self.draw(_WIDEST_POOL))
        self._broadening = _LATER_BROADENING
        self._refits = min(self._refits, 2)  # The next ones have a new aim, so they still pay.

    def _chains(self, pool: Pool, budget: Budget) -> Chains:
        order = self._rng.permutation(len(pool))
        picks = order[resampled(self._rng, pool.weights[order], budget.chains * budget.draws)]
        picks = picks.reshape(budget.chains, budget.draws)
        positions = pool.block[:PRIOR].take(picks, axis=1)
        moved = np.ones(picks.shape, dtype=bool)
        moved[:, 1:] = picks[:, 1:] != picks[:, :-1]
        return Chains(positions, moved, diagnose(positions))

    def hints(self) -> np.ndarray:
        """Give rough draws of shape (count, dimension), for a sampler that takes over."""
        last = self.pools[-1] if self.pools else self.draw(_FIRST_POOL)
        return last.block[:PRIOR].T[resampled(self._rng, np.sqrt(last.weights), _FIRST_POOL)]

    def converge(self, budget: Budget, pool: Pool | None = None) -> Staged[Chains | None]:
        """Give chains that meet the budget's target, or None. `pool` is one to go on from."""
        # The tails' ESS is the first to fall short, and by more where the weights are uneven.
        least = max(budget.target_ess, budget.chains * budget.draws / 8, 100)
        allowed = least * min(_MOST_EVALUATIONS, 100 * budget.max_effort)
        most_evaluations = self.evaluations + allowed
        if pool is None:
            pool = self.draw(round(_FIRST_SHARE * least))
        growth, stored = 1.0, budget.chains * budget.draws
        spare = min(_SPARE_REFITS * self._cost_of_refit, stored) if budget.extensible else 0
        while True:
            yield
            wanted = growth * least * np.interp(pool.efficiency, (0.35, 0.85), (_MARGIN, 1.6))
            if pool.effective >= wanted:
                if pool.effective < spare:
                    pool += self.draw(math.ceil((spare - pool.effective) / pool.efficiency))
                    spare = 0
                shortfall = 1.2
                if pool.has_light_tail():
                    chains = self._chains(pool, budget)
                    if budget.is_met(chains.diagnostics):
                        return chains
                    shortfall = budget.target_ess / chains.diagnostics.least_ess
                rise = min(max(1.3 * shortfall, 1.2), 2.5) * pool.effective / wanted
                growth, wanted = growth * rise, wanted * rise
            if self.evaluations >= most_evaluations:
                self.pools.append(pool)
                return None
            missing = (1.1 * wanted - pool.effective) / pool.efficiency
            expected = _EXPECTED_EFFICIENCY / (1 + (self._refits / _USEFUL_REFITS) ** 2)
            afresh = growth**0.5 * least * _MARGIN / expected / (3 if self._screening_prior else 1)
            if missing < afresh + self._cost_of_refit:
                pool += self.draw(math.ceil(missing))
            else:
                self.learn(pool)
                yield
                growth **= 0.5
                pool = self.draw(math.ceil(min(afresh, 1.5 * len(pool))))
