"""Thinning draws by a cheap guess of their weights, where the target is dear to evaluate.

With many rows the log-likelihood is nearly a polynomial in the unit cube. Each draw is kept with
a chance that follows from that polynomial, and its weight is divided by the chance. So a poor
guess costs time, and never accuracy.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.special import expit, log_expit

from pymc_hapke.samplers.compiled.stretch import stretch, stretch_slope
from pymc_hapke.samplers.compiled.target import LIKELIHOOD, PRIOR
from pymc_hapke.samplers.importance.pools import Pool, Proposal, relative
from pymc_hapke.samplers.importance.population import Density

_DEEPEST = 25.0  # In log-likelihood below the best. Lower points say nothing of the peak.
_POINTS_A_TERM = 1.6  # With fewer, a polynomial could follow its points and nothing between them.
_WORST_ERROR = 0.8  # In log-likelihood. A worse guess would make the weights more uneven.
_LEAST_CHANCE = 0.06  # It bounds what a wrong guess can add to a draw's weight.
_FLATTENING = 0.7  # More of the tails, whose ESS is the first to fall short.
_SURE_MASS = 0.02  # The share of the posterior whose draws are all kept.
_CANDIDATES = 8192  # Drawn at a time: enough that some hundreds stay at the least chance.


LogPrior = Callable[[np.ndarray], np.ndarray]  # Of positions along the first axis.


def uniform_log_prior(positions: np.ndarray) -> np.ndarray:
    """Give the log-density of positions whose places in the unit cube are uniform."""
    logits = stretch(positions)
    return (log_expit(logits) + log_expit(-logits) + np.log(stretch_slope(positions))).sum(axis=0)


def _monomials(coordinates: np.ndarray, degree: int) -> np.ndarray:
    padded = np.vstack([np.ones(coordinates.shape[1]), coordinates])
    factors = np.array(list(combinations_with_replacement(range(len(padded)), degree))).T
    return math.prod((padded[rows] for rows in factors[1:]), start=padded[factors[0]])


@dataclass(frozen=True, eq=False)
class Screen:
    """A proposal, a polynomial, the guessed log-weight above which all stay, and the yield."""

    proposal: Proposal
    log_prior: LogPrior
    centre: np.ndarray
    whitening: np.ndarray
    degree: int
    coefficients: np.ndarray
    ceiling: float = 0.0
    kept_share: float = 1.0

    @classmethod
    def fitted(
        cls, rng: np.random.Generator, proposal: Proposal, log_prior: LogPrior, block: np.ndarray
    ) -> Self | None:
        """Fit the polynomial to an evaluated block, or give None where it cannot follow it."""
        heights = block[LIKELIHOOD] - block[LIKELIHOOD].max()
        near = heights > -_DEEPEST
        units, heights = expit(stretch(block[:PRIOR, near])), heights[near]
        size, count = units.shape
        degrees = [d for d in (4, 3, 2) if _POINTS_A_TERM * math.comb(size + d, d) < count]
        if not degrees:
            return None
        centre = units.mean(axis=1, keepdims=True)
        axes, spreads, _ = np.linalg.svd((units - centre) / math.sqrt(count), full_matrices=False)
        whitening = (axes / (spreads + 1e-14)).T
        trust = 1 / (1 - heights / 4)
        terms = _monomials(whitening @ (units - centre), degrees[0]) * trust
        coefficients, *_ = np.linalg.lstsq(terms.T, heights * trust)
        errors = coefficients @ terms - heights * trust
        if not math.sqrt(errors @ errors / (count - len(terms))) < _WORST_ERROR:
            return None
        screen = cls(proposal, log_prior, centre, whitening, degrees[0], coefficients)
        guesses = np.sort(screen._candidates(rng)[2])[::-1]
        mass = relative(guesses).cumsum()
        # A polynomial can soar far from its points, so the first few never set the ceiling.
        ceiling = guesses[max(mass.searchsorted(_SURE_MASS * mass[-1]), _CANDIDATES // 100)]
        screen = replace(screen, ceiling=ceiling)
        return replace(screen, kept_share=screen._chances(guesses).mean())

    def _candidates(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give a block of draws, their log-densities, and their guessed log-weights."""
        block = self.proposal.draw(rng, _CANDIDATES)
        units = expit(stretch(block[:PRIOR]))
        terms = _monomials(self.whitening @ (units - self.centre), self.degree)
        heights = np.minimum(self.coefficients @ terms, 3.0) + self.log_prior(block[:PRIOR])
        log_densities = self.proposal.log_density(block)
        return block, log_densities, _FLATTENING * heights - log_densities

    def _chances(self, guesses: np.ndarray) -> np.ndarray:
        return np.exp((guesses - self.ceiling).clip(math.log(_LEAST_CHANCE), 0))

    def draw(self, rng: np.random.Generator, density: Density, count: int) -> Pool:
        """Draw until so many are kept, and weigh those."""
        kept = np.empty((len(self.centre) + 2, 0))
        while kept.shape[1] < count:
            block, log_densities, guesses = self._candidates(rng)
            chances = self._chances(guesses)
            block[PRIOR] = log_densities + np.log(chances / self.kept_share)
            # The draws come sorted by component, and only the first will be taken.
            chosen = rng.permutation(np.flatnonzero(rng.random(_CANDIDATES) < chances))
            kept = np.hstack([kept, block[:, chosen]])
        block = np.ascontiguousarray(kept[:, :count])
        log_densities = block[PRIOR].copy()
        density(block)
        return Pool(block, block[PRIOR:].sum(axis=0) - log_densities)
