"""Proposals, pools of weighted draws from them, and the check of the weights' tail."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pymc_hapke.samplers.compiled.target import IMPOSSIBLE, LIKELIHOOD, PRIOR
from pymc_hapke.samplers.importance.curved_mixture import (
    CurvedMixture,
    effective_count,
    fit_curved_mixture,
)
from pymc_hapke.samplers.importance.curved_programs import feature_count, uniform_count
from pymc_hapke.samplers.importance.population import Density

_LEAST_SHARE = 0.05  # Of a pool, kept effective in a refit, so that no few points decide it.
_HEAVIEST_TAIL = 0.7  # The Pareto k up to which Vehtari et al. (2024) trust the weights.
_EVEN, _HARMLESS_SHARE = 0.6, 0.01  # An efficiency, and the heaviest point's share of the mass.
_MOST_FITTED = 4000  # Points. They trade the time of a refit against its detail.
_FIRST_COMPONENTS = 4  # Few, since walkers give only a rough picture.
_INDEPENDENT_SHARE = 0.35  # Of the walkers' steps, each of which follows from the one before.
_DEEPEST_FLATTENED = 60.0  # In log-density, below the best point.


@dataclass(frozen=True, eq=False)
class Proposal:
    """Mixtures with their odds. Each has holes, and several together have fewer."""

    parts: Sequence[CurvedMixture]
    odds: Sequence[float] = (1.0,)

    @classmethod
    def fitted_to(cls, rng: np.random.Generator, points: np.ndarray) -> Self:
        """Fit the steps of some walkers."""
        weights = np.ones(points.shape[1])
        return cls(
            [fit_curved_mixture(rng, points, weights, _FIRST_COMPONENTS, _INDEPENDENT_SHARE)]
        )

    @classmethod
    def of_all(cls, proposals: Sequence[Self], odds: np.ndarray) -> Self:
        """Mix proposals."""
        if len(proposals) == 1:
            return proposals[0]
        parts = [part for proposal in proposals for part in proposal.parts]
        own = [np.multiply(x.odds, share) for x, share in zip(proposals, odds, strict=True)]
        return cls(parts, list(np.concatenate(own) / odds.sum()))

    def joined(self, other: Self, share: float) -> Self:
        """Give `share` of the odds to another proposal, and drop parts that hardly matter."""
        odds = np.array([*np.multiply(self.odds, 1 - share), *np.multiply(other.odds, share)])
        kept = odds > 0.02
        parts = [part for part, keep in zip([*self.parts, *other.parts], kept, strict=True) if keep]
        return type(self)(parts, list(odds[kept] / odds[kept].sum()))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Give it at each column."""
        total, counted = np.zeros(points.shape[1]), self.odds[0]
        for part, odds in zip(self.parts, self.odds, strict=True):
            if odds != counted:  # The sum so far, in units of this part's odds.
                total *= counted / odds
            part.add_density(points, total)
            counted = odds
        return np.log(total * counted)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Give a block of draws. They are sorted by component, and otherwise independent."""
        size = self.parts[0].size
        block, uniforms = np.empty((size + 2, count)), rng.random((uniform_count(size), count))
        shares = [odds * part.weights for part, odds in zip(self.parts, self.odds, strict=True)]
        edges = np.concatenate([[0.0], rng.multinomial(count, np.concatenate(shares))]).cumsum()
        for part in self.parts:
            part.draw(uniforms, block, edges)
            edges = edges[len(part.weights) :]
        return block

    def log_weights(self, block: np.ndarray) -> np.ndarray:
        """Give the log of target over proposal, for an evaluated block."""
        return np.fmax(block[PRIOR] + block[LIKELIHOOD] - self.log_density(block), IMPOSSIBLE)


def relative(log_weights: np.ndarray) -> np.ndarray:
    """Give the weights, scaled so that the largest is 1."""
    return np.exp(np.maximum(log_weights - log_weights.max(), -200.0))


@dataclass(frozen=True, eq=False)
class Pool:
    """An evaluated block of draws, and the log of each one's importance weight."""

    block: np.ndarray
    log_weights: np.ndarray

    @classmethod
    def drawn(
        cls, rng: np.random.Generator, density: Density, proposal: Proposal, count: int
    ) -> Self:
        """Draw and weigh."""
        block = proposal.draw(rng, count)
        density(block)
        return cls(block, proposal.log_weights(block))

    def __len__(self) -> int:
        return len(self.log_weights)

    def __add__(self, other: Self) -> Self:
        log_weights = np.concatenate([self.log_weights, other.log_weights])
        return type(self)(np.hstack([self.block, other.block]), log_weights)

    @cached_property
    def weights(self) -> np.ndarray:
        """The weights, of which the largest is 1."""
        return relative(self.log_weights)

    @cached_property
    def effective(self) -> float:
        """The number of independent draws that the pool is worth."""
        return float(effective_count(self.weights))

    @property
    def efficiency(self) -> float:
        """The share of the draws that is effective."""
        return self.effective / len(self)

    @property
    def log_evidence(self) -> float:
        """The log of the target's integral, over the part of it that the proposal reaches."""
        return float(self.log_weights.max() + math.log(self.weights.mean()))

    @property
    def highest(self) -> np.ndarray:
        """The point where the target is densest."""
        return self.block[:PRIOR, self.block[PRIOR:].sum(axis=0).argmax()]

    def split(self, modes: Sequence[Proposal], masses: np.ndarray) -> list[Self]:
        """Share each point's weight among the modes, by how well each accounts for it."""
        logs = np.array([mode.log_density(self.block) for mode in modes]) + np.log(masses)[:, None]
        shares = logs - np.logaddexp.reduce(logs)
        return [type(self)(self.block, self.log_weights + share) for share in shares]

    def has_light_tail(self) -> bool:
        """Tell whether the weights can be trusted. Where all are nearly equal, k means nothing."""
        even = self.efficiency > _EVEN and self.weights.sum() * _HARMLESS_SHARE > 1
        return bool(even or self.pareto_k() < _HEAVIEST_TAIL)

    def pareto_k(self) -> float:
        """Give the shape of the weights' tail (Vehtari et al. 2024)."""
        count = math.ceil(min(0.2 * len(self), 3 * math.sqrt(len(self))))
        largest = np.sort(np.partition(self.weights, -count - 1)[-count - 1 :])
        excess = largest[1:] - largest[0]
        quartile = excess[int(count / 4 + 0.5) - 1]
        if quartile <= 0:
            return math.inf
        # Zhang and Stephens (2009): the posterior mean of -shape / scale, on a grid.
        grid = 30 + int(math.sqrt(count))
        rates = 1 / excess[-1] + (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * quartile)
        shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
        odds = relative(count * (np.log(-rates / shapes) - shapes))
        shape = np.log1p(-(rates @ odds) / odds.sum() * excess).mean()
        return float((count * shape + 5) / (count + 10))


def _capped(log_weights: np.ndarray, least: float) -> np.ndarray:
    """Give the weights, with the largest cut down until `least` points are effective."""
    weights, rank = relative(log_weights), 2
    while effective_count(weights) < least and rank < 2 * least:
        rank = min(2 * rank, len(weights))
        weights = relative(np.minimum(log_weights, np.partition(log_weights, -rank)[-rank]))
    return weights


def refit(
    rng: np.random.Generator, pools: Sequence[Pool], components: int, broadening: float
) -> Proposal:
    """Fit a proposal to the target's power 1 - broadening / dimension, which has fuller tails."""
    size = len(pools[0].block) - 2
    least, flattening = 4.0 * feature_count(size - 1) + 20, broadening / max(size, 6)
    kept_points, kept_weights = [], []
    total = sum(map(len, pools))
    for pool in pools:
        heights = pool.block[PRIOR:].sum(axis=0)
        # The floor keeps the flattening from lifting impossible points above all others.
        heights = np.maximum(heights, heights.max() - _DEEPEST_FLATTENED)
        broadened = pool.log_weights - flattening * heights
        weights = _capped(broadened, np.clip(least / total, _LEAST_SHARE, 0.3) * len(pool))
        effective = effective_count(weights)
        weights *= effective / weights.sum()
        # Points of little weight are thinned at random, and those that stay make up for the rest.
        floor = max(0.5, effective * len(pools) / _MOST_FITTED)
        kept = np.flatnonzero(weights > floor * rng.random(len(pool)))
        kept_points.append(pool.block[:PRIOR].take(kept, axis=1))
        kept_weights.append(np.maximum(weights[kept], floor))
    points, weights = np.hstack(kept_points), np.hstack(kept_weights)
    return Proposal([fit_curved_mixture(rng, points, weights, components)])
