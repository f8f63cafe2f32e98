"""From shares of the cross-section to shares of the mass.

A member's *weight* is its mass for each unit of cross-section, which goes as its density times
its grain size. In each sample it departs from that by a random factor, whose size is the
*scatter*: grains sort in the cup, and fine ones coat coarse ones. No spectrum shows either, since
they change it just as another composition would. Only samples of known composition do.

So a sample has three sets of fractions: those that are *seen*, those of its mass, and between them
those of its cross-section, which have the part of the scatter that even equal grains have.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import helmert

from pymc_hapke.data.numerals import as_label
from pymc_hapke.support.errors import InputError, check_choice

Stated = Mapping[str, float | tuple[float, float]] | float | None

# Standard deviations of a logarithm that is not stated. With them two members' weights differ
# more than threefold one time in three, and more than sixfold one time in ten.
_UNKNOWN_DENSITY, _UNKNOWN_GRAIN_SIZE = 0.25, 0.75
# Sieved powders of one grain size are found to about 5 % by mass, which this makes a 90 % interval.
_SCATTER_OF_EQUAL_GRAINS = 0.07
# Of the spread of the log grain sizes. Where those are unknown, it leaves a mixture of equal parts
# uncertain by 0.07 once the weights are learnt, as laboratory mixtures of unequal grains are.
_SCATTER_BY_SPREAD = 0.25
# For each radian between the samples' angles and the members'. Their phase functions differ, and
# this made the intervals hold on synthetic mixtures with lobes of 0.1 to 0.4.
_SCATTER_BY_TURN = 0.15
SCATTER_DOUBT = 0.5  # In its logarithm. It gives the fractions the heavy tails of a rough rule.
_SCATTER_LEVELS = 400  # They are 2.5 % apart.
_SCATTER_REACH = 10  # In standard deviations. Known fractions that are wrong can ask for as much.
_CANDIDATES = 32  # Of a known sample's draws in each step. So many nearly always hold a good one.
_SETTLING_STEPS = 100  # The chains forget their start within about ten.


def _logarithms(
    stated: Stated, members: Sequence[str], what: str, unknown: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean and sd of each member's logarithm. One not stated is like the others."""
    if isinstance(stated, numbers.Real):
        stated = dict.fromkeys(members, float(stated))
    if not (stated is None or hasattr(stated, "items")):
        raise InputError(f"Give the {what} by the members' names, or one number for all.")
    means, sds = np.full(len(members), np.nan), np.full(len(members), unknown)
    for key, entry in () if stated is None else stated.items():  # type: ignore[union-attr]
        check_choice("member", name := as_label(str(key)), members)
        pair: Any = entry if isinstance(entry, tuple | list) else (entry, 0.0)
        is_pair = len(pair) == 2 and all(isinstance(x, numbers.Real) for x in pair)
        if not (is_pair and 0 < pair[0] < np.inf and 0 <= pair[1] < np.inf):
            raise InputError(
                f"The {what} of {name} must be a positive number or (value, sd), not {entry!r}."
            )
        position = members.index(name)
        means[position] = np.log(pair[0])
        sds[position] = np.sqrt(np.log1p((pair[1] / pair[0]) ** 2))
    is_stated = ~np.isnan(means)
    centre = means[is_stated].mean() if is_stated.any() else 0.0
    # It is compared with the stated ones, whose own place among all materials is as uncertain.
    sds[~is_stated] *= np.sqrt(1 + 1 / is_stated.sum()) if is_stated.any() else 1
    return np.where(is_stated, means - centre, 0.0), sds


class WeightPrior(NamedTuple):
    """The mean and sd of each member's log weight, and the median of the scatter.

    `sorting` is the part of the scatter that lies between what is seen and the cross-section.
    """

    mean: np.ndarray
    sd: np.ndarray
    scatter: float
    sorting: float

    @classmethod
    def of(
        cls, members: Sequence[str], densities: Stated, grain_sizes: Stated, turn: float
    ) -> Self:
        """Check a user's options. `turn` is how far the members' angles are off, in radians."""
        density, density_sd = _logarithms(densities, members, "density", _UNKNOWN_DENSITY)
        size, size_sd = _logarithms(grain_sizes, members, "grain size", _UNKNOWN_GRAIN_SIZE)
        spread = np.sqrt(size.var(ddof=1) + np.mean(size_sd**2))
        sd = np.hypot(density_sd, size_sd).clip(min=1e-3)  # PyMC needs a width; this is as none.
        of_area = math.hypot(_SCATTER_OF_EQUAL_GRAINS, _SCATTER_BY_TURN * turn)
        scatter = math.hypot(of_area, _SCATTER_BY_SPREAD * spread)
        return cls(density + size, sd, scatter, of_area / scatter)


def normalised(amounts: Any) -> Any:
    """Give fractions along the last axis of an array or a tensor."""
    return amounts / amounts.sum(axis=-1, keepdims=True)


def contrasts(known: np.ndarray) -> np.ndarray:
    """Give orthonormal differences among the members of a sample of known composition."""
    is_present = known > 0
    return helmert(is_present.sum()) @ np.eye(len(known))[is_present]


def log_of_present(fractions: np.ndarray) -> np.ndarray:
    """Give logarithms, and 0 for an absent member, which no contrast counts."""
    return np.log(np.where(fractions > 0, fractions, 1))


class Weights(NamedTuple):
    """Draws on (chain, draw, ...). `picks` says which draw of each known sample goes with them."""

    log_weight: np.ndarray
    scatter: np.ndarray
    picks: np.ndarray


def sample_weights(
    rng: np.random.Generator,
    prior: WeightPrior,
    known: np.ndarray,
    seen: Sequence[np.ndarray],
    shape: tuple[int, int],
) -> Weights:
    """Draw the weights, the scatter and what is seen in known samples, each given the others.

    `known` is on (sample, member). `seen` has each one's draws from its spectrum alone, on (chain,
    draw, member), which serve as the proposal. The scatter has the weights integrated out.
    """
    (chains, draws), (samples, members) = shape, known.shape
    if not samples:
        log_weight = rng.normal(prior.mean, prior.sd, (chains, draws, members))
        scatter = rng.lognormal(np.log(prior.scatter), SCATTER_DOUBT, (chains, draws))
        return Weights(log_weight, scatter, np.empty((chains, draws, 0), int))

    # Each known sample measures some contrasts of the log weights, in the prior's units.
    design = np.vstack(each := [contrasts(row) for row in known])
    owner = np.repeat(np.arange(samples), [len(rows) for rows in each])
    by_sample = np.eye(samples)[owner]
    offsets = log_of_present(known) - log_of_present(np.stack(seen, axis=2)) - prior.mean
    measured = np.einsum("cdkm,km->cdk", offsets[:, :, owner], design)
    design = design * prior.sd
    strengths, axes = np.linalg.eigh(design.T @ design)
    places = np.linspace(-_SCATTER_REACH / 2, _SCATTER_REACH, _SCATTER_LEVELS)
    variances = (prior.scatter * np.exp(SCATTER_DOUBT * places))[:, None] ** 2
    shrinking = 1 / (variances + strengths)
    log_determinants = len(owner) * np.log(variances[:, 0]) - np.log(variances * shrinking).sum(1)

    def choose(logs: np.ndarray) -> np.ndarray:
        return (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)

    chain, rows, pool = np.arange(chains)[:, None], np.arange(len(owner)), measured.shape[1]
    picks, kept = rng.integers(pool, size=(chains, samples)), []
    for _ in range(_SETTLING_STEPS + draws):
        now = measured[chain, picks[:, owner], rows]
        pull = now @ design @ axes
        squares = ((now**2).sum(axis=1, keepdims=True) - pull**2 @ shrinking.T) / variances.T
        level = choose(-0.5 * (places**2 + log_determinants + squares))
        variance, shrink = variances[level], shrinking[level]
        standard = rng.normal(pull * shrink, np.sqrt(variance * shrink)) @ axes.T
        candidates = rng.integers(pool, size=(chains, _CANDIDATES, samples))
        candidates[:, 0] = picks
        misses = measured[chain[..., None], candidates[..., owner], rows]
        misses = misses - (standard @ design.T)[:, None]
        chosen = choose(-0.5 * misses**2 @ by_sample / variance[..., None])
        picks = candidates[chain, chosen, np.arange(samples)]
        kept.append((prior.mean + prior.sd * standard, np.sqrt(variance[:, 0]), picks))
    return Weights(*(np.stack(x[_SETTLING_STEPS:], axis=1) for x in zip(*kept, strict=True)))
