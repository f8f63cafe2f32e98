"""The two moves: a trajectory under fixed settings, and a change of one family's settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dposv

from pymc_hapke.samplers.hamiltonian.arrow import EVEN_SPEEDS, Arrow, Metric, Speeds
from pymc_hapke.samplers.hamiltonian.target import Family, LogDensity, family_precision

_DIVERGENT = 10.0  # The range of the energy along a trajectory.
_REFINEMENT = 3
_CANDIDATES, _MANY_CANDIDATES = 5, 32
_SETTLING_REACH = 0.4
_BORDER = 1e100


class Walker(NamedTuple):
    """The state of a chain. Its log-density and gradient leave out the families' priors."""

    position: np.ndarray
    settings: tuple[np.ndarray, ...]
    log_density: float
    gradient: np.ndarray


def _chance(log_ratio: float) -> float:
    return math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0


class Glide(NamedTuple):
    """The chance that a trajectory was accepted as it was, and whether a finer one diverged too."""

    chance: float
    diverged: bool


class _End(NamedTuple):
    walker: Walker
    momentum: np.ndarray
    chance: float


class _Leapfrog(NamedTuple):
    """The dynamics under fixed settings, which give the families' variables their `precision`."""

    density: LogDensity
    precision: np.ndarray
    metric: Metric

    def follow(self, walker: Walker, momentum: np.ndarray, step: float, count: int) -> _End | None:
        """Give the end of a trajectory, or None if it diverges."""
        position, settings, log_density, gradient = walker
        held, momentum = self.precision * position, momentum.copy()
        first = least = most = energy = 0.5 * (momentum @ momentum + held @ position) - log_density
        momentum += 0.5 * step * self.metric.force(gradient - held)
        for remaining in range(count - 1, -1, -1):
            position = position + step * self.metric.velocity(momentum)
            log_density, gradient = self.density(position)
            held = self.precision * position
            kick = 0.5 * step * self.metric.force(gradient - held)
            momentum += kick
            energy = 0.5 * (momentum @ momentum + held @ position) - log_density
            if remaining:
                momentum += kick
            least, most = min(least, energy), max(most, energy)
            if math.isnan(energy) or most - least > _DIVERGENT:
                return None
        return _End(
            Walker(position, settings, log_density, gradient), momentum, _chance(first - energy)
        )


def _candidates(
    current: np.ndarray, reach: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Give settings, the current ones first, that all lie alike about an unseen centre.

    To choose among them in proportion to a density is therefore a reversible move.
    """
    offsets = reach * rng.standard_normal((count, len(current)))
    return current + (offsets - offsets[0])


def _choice(log_weights: np.ndarray, rng: np.random.Generator) -> int:
    return int(np.argmax(np.fmax(log_weights, -np.inf) + rng.gumbel(size=len(log_weights))))


def _with_entry(entries: tuple, index: int, entry: np.ndarray) -> tuple:
    return (*entries[:index], entry, *entries[index + 1 :])


@dataclass(frozen=True, eq=False)
class Moves:
    """The transitions on one density.

    Attributes
    ----------
    arrow, pull
        A Gaussian that is like the density: its log is pullᵀ g - gᵀ precision g / 2 in the global
        variables g. It decides how well the moves mix, and not what they sample.
    """

    density: LogDensity
    families: Sequence[Family]
    arrow: Arrow
    pull: np.ndarray
    speeds: Speeds = EVEN_SPEEDS

    @classmethod
    def around(
        cls, density: LogDensity, families: Sequence[Family], arrow: Arrow, positions: np.ndarray
    ) -> Self:
        """Centre the Gaussian so that, over some positions, it has the density's mean slope."""
        local = arrow.following.shape[1]
        slope = np.mean([density(position)[1] for position in positions], axis=0)
        overall = slope[local:] + arrow.following @ slope[:local]
        return cls(density, families, arrow, overall + arrow.precision @ positions.mean(0)[local:])

    @property
    def local_size(self) -> int:
        """The number of local variables."""
        return self.arrow.following.shape[1]

    def walker(self, position: np.ndarray, settings: tuple[np.ndarray, ...]) -> Walker:
        """Place a chain."""
        return Walker(position, settings, *self.density(position))

    def glide(
        self, walker: Walker, step: float, count: int, rng: np.random.Generator
    ) -> tuple[Walker, Glide]:
        """Follow a trajectory of `count` leapfrog steps, or of finer ones where those diverge."""
        precision = family_precision(self.families, walker.settings, len(walker.position))
        metric = Metric(self.arrow, precision[self.local_size :], self.speeds)
        leapfrog = _Leapfrog(self.density, precision, metric)
        momentum = rng.standard_normal(metric.size)
        if end := leapfrog.follow(walker, momentum, step, count):
            outcome = Glide(end.chance, diverged=False)
            return end.walker if rng.random() < end.chance else walker, outcome
        end = leapfrog.follow(walker, momentum, step / _REFINEMENT, count * _REFINEMENT)
        outcome = Glide(0.0, diverged=end is None)
        if end is None or rng.random() >= end.chance:
            return walker, outcome
        # The move is reversible only if the way back would have been refined too.
        return walker if leapfrog.follow(
            end.walker, -end.momentum, step, count
        ) else end.walker, outcome

    def resettle(self, walker: Walker, index: int, rng: np.random.Generator) -> Walker:
        """Change a family's settings alone. That needs no evaluation of the density."""
        family = self.families[index]
        candidates = _candidates(walker.settings[index], _SETTLING_REACH, _MANY_CANDIDATES, rng)
        scales = family.scales(candidates)
        fits = -(0.5 * (walker.position[family.positions] / scales) ** 2 + np.log(scales)).sum(1)
        chosen = _choice(fits + family.log_prior(candidates), rng)
        return walker._replace(settings=_with_entry(walker.settings, index, candidates[chosen]))

    def _gaussian(self, position: np.ndarray) -> float:
        overall = position[self.local_size :]
        return overall @ (self.pull - 0.5 * (self.arrow.precision @ overall))

    def _marginal(self, walker: Walker, own: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give the Gaussian's precision and pull on a family alone, and the move of all with it."""
        added = family_precision(self.families, walker.settings, len(walker.position))
        added, precision = added[self.local_size :], self.arrow.precision
        others = np.ones(len(added), dtype=bool)
        others[own] = False
        along = np.zeros((len(added), len(own)))
        along[own, np.arange(len(own))] = 1
        if others.any():
            rows = precision[others]
            along[others] = -dposv(rows[:, others] + np.diag(added[others]), rows[:, own])[1]
        return precision[own] @ along, self.pull @ along, along

    def rescale(
        self, walker: Walker, index: int, reach: float, rng: np.random.Generator
    ) -> tuple[Walker, float]:
        """Change a family's settings, and give the chance of acceptance.

        Under the Gaussian its variables integrate out, so the settings can move freely, with no
        funnel. The variables then keep their standardised places, and the true density judges.
        """
        family, current = self.families[index], walker.settings[index]
        own = family.positions - self.local_size
        precision, pull, along = self._marginal(walker, own)

        candidates = _candidates(current, reach, _CANDIDATES, rng)
        scales, size = family.scales(candidates), len(own)
        # One factorisation of the bordered matrix also solves for the pull.
        bordered = np.empty((_CANDIDATES, size + 1, size + 1))
        bordered[:, :size, :size] = precision * scales[:, None] * scales[..., None] + np.eye(size)
        bordered[:, size, :size] = bordered[:, :size, size] = pull * scales
        bordered[:, size, size] = _BORDER
        try:
            factors = np.linalg.cholesky(bordered)
        except np.linalg.LinAlgError:  # A candidate far beyond any prior mass.
            return walker, 0.0
        means, factors = factors[:, size, :size], factors[:, :size, :size]
        evidence = 0.5 * (means**2).sum(axis=1) - np.log(factors.diagonal(0, 1, 2)).sum(axis=1)
        chosen = _choice(evidence + family.log_prior(candidates), rng)
        if not chosen:
            return walker, 0.0

        values = walker.position[family.positions]
        standard = (values / scales[0]) @ factors[0] - means[0]
        moved = scales[chosen] * dtrsv(factors[chosen], standard + means[chosen], lower=1, trans=1)
        overall = along @ (moved - values)
        position = walker.position + np.concatenate([overall @ self.arrow.following, overall])
        settings = _with_entry(walker.settings, index, candidates[chosen])
        proposal = self.walker(position, settings)
        expected = self._gaussian(position) - self._gaussian(walker.position)
        chance = _chance(proposal.log_density - walker.log_density - expected)
        return proposal if rng.random() < chance else walker, chance
