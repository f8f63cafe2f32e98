"""R-hat and effective sample sizes of Vehtari et al. (2021).

ArviZ computes the same numbers, given tails at 5 % and 95 %, and the tests hold the two equal. But
importing it takes longer than a whole fit, and its calls would take most of a pixel's time.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pymc_hapke.support.jit import compiled

_FEWEST_DRAWS = 4  # Each half of a chain needs two for a variance.


class Diagnostics(NamedTuple):
    """One entry for each variable."""

    ess_bulk: np.ndarray
    ess_tail: np.ndarray
    r_hat: np.ndarray

    @property
    def least_ess(self) -> float:
        """The least bulk or tail ESS."""
        return float(min(self.ess_bulk.min(), self.ess_tail.min()))

    def meet(self, target_ess: float, max_r_hat: float) -> bool:
        """Tell whether the chains have converged."""
        return bool(self.least_ess >= target_ess and self.r_hat.max() <= max_r_hat)


@compiled
def _ess_and_r_hat(chains: np.ndarray) -> tuple[float, float]:
    """Judge split chains, which are centred in place."""
    count, length = chains.shape
    within = mean_of_means = squared_means = 0.0
    for chain in range(count):
        mean = 0.0
        for k in range(length):
            mean += chains[chain, k]
        mean /= length
        for k in range(length):
            chains[chain, k] -= mean
            within += chains[chain, k] * chains[chain, k]
        mean_of_means += mean / count
        squared_means += mean * mean
    total = count * length
    within /= total - count
    between = (squared_means - count * mean_of_means * mean_of_means) / (count - 1)
    pooled = within * (length - 1) / length + between
    if pooled < 1e-20:
        return float(total), np.inf
    time, ceiling, even = -1.0, np.inf, 1.0
    for lag in range(1, length):  # Geyer's initial monotone sequence
        covariance = 0.0
        for chain in range(count):
            late = chains[chain, lag:]
            for k in range(length - lag):
                covariance += chains[chain, k] * late[k]
        correlation = 1 - (within - covariance / total) / pooled
        if lag & 1 == 0:
            even = correlation
            continue
        pair = even + correlation
        if pair <= 0 or lag + 3 >= length:
            time += even if even > 0 or pair >= 0 else 0.0
            break
        ceiling = pair if pair < ceiling else ceiling
        time += 2 * ceiling
    least_time = 1 / math.log10(total)
    return total / (time if time > least_time else least_time), math.sqrt(pooled / within)


@compiled
def _score(ordered: np.ndarray, order: np.ndarray, scores: np.ndarray, out: np.ndarray) -> None:
    """Write the normal score of each value's rank. Equal values share their mean rank."""
    first = 0
    for last in range(len(ordered)):
        if last + 1 == len(ordered) or ordered[last + 1] != ordered[last]:
            for tied in range(first, last + 1):
                out[order[tied]] = scores[first + last]
            first = last + 1


@compiled
def _fold(
    ordered: np.ndarray, order: np.ndarray, distances: np.ndarray, places: np.ndarray
) -> None:
    """Sort the distances from the median, by merging the values below it with those above."""
    above = len(ordered) >> 1
    below = above - 1
    median = (ordered[below] + ordered[above]) / 2
    for k in range(len(ordered)):
        down = median - ordered[max(below, 0)]
        up = ordered[min(above, len(ordered) - 1)] - median
        # The positions decide before the values do, so no value can lead past either end.
        if above == len(ordered) or (below >= 0 and down < up):
            distances[k], places[k], below = down, order[below], below - 1
        else:
            distances[k], places[k], above = up, order[above], above + 1


@lru_cache(maxsize=4)
def _scores(count: int) -> np.ndarray:
    """Give the normal score of each whole and half rank."""
    return ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=-2, dtype=float)


def _can_be_judged(draws: np.ndarray) -> np.ndarray:
    """Tell the variables whose draws, on the last axes (chain, draw), are finite and enough."""
    are_enough = draws.shape[-2] > 0 and draws.shape[-1] >= _FEWEST_DRAWS
    return np.isfinite(draws).all(axis=(-2, -1)) & are_enough


def effective_size(draws: np.ndarray) -> float:
    """Give the ESS of the mean of draws of shape (chain, draw), or NaN as `diagnose` does."""
    if not _can_be_judged(draws):
        return math.nan
    return _ess_and_r_hat(np.ascontiguousarray(_split(draws)))[0]


def spread_error(draws: np.ndarray) -> float:
    """Give the relative Monte Carlo error of the standard deviation of draws (chain, draw)."""
    squares = (draws - draws.mean()) ** 2 / draws.var()
    return float(squares.std() / (2 * math.sqrt(effective_size(squares))))


def quantiles_of_sorted(ordered: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Give `np.quantile` along rows that are sorted, with a row for each level."""
    places = np.multiply(levels, ordered.shape[1] - 1)
    below = places.astype(int)
    low, high = ordered[:, below], ordered.take(below + 1, axis=1, mode="clip")
    return (low + (high - low) * (places - below)).T


def diagnose(draws: np.ndarray) -> Diagnostics:
    """Diagnose draws of shape (variable, chain, draw).

    A variable with a draw that is not finite, or with under 4 draws a chain, gets NaN.
    """
    found = np.full((3, len(draws)), np.nan)
    if (judged := _can_be_judged(draws)).any():
        found[:, judged] = _diagnose_finite(draws if judged.all() else draws[judged])
    return Diagnostics(*found)


def _diagnose_finite(draws: np.ndarray) -> np.ndarray:
    halves = np.ascontiguousarray(_split(draws))
    flat = halves.reshape(len(draws), -1)
    orders = flat.argsort(axis=1)
    ordered = np.array([row.take(order) for row, order in zip(flat, orders, strict=True)])
    every = ordered if draws.size == flat.size else np.sort(draws.reshape(len(draws), -1))
    limits = quantiles_of_sorted(every, (0.05, 0.95)).T
    tails = (halves[:, None] <= limits[:, :, None, None]).astype(float, order="C")
    scores = _scores(flat.shape[1])
    ranked, distances, places = np.empty_like(halves[0]), np.empty_like(flat[0]), orders[0].copy()
    found = np.empty((3, len(draws)))
    for k, (lower, upper) in enumerate(tails):
        _score(ordered[k], orders[k], scores, ranked.ravel())
        ess_bulk, r_hat = _ess_and_r_hat(ranked)
        _fold(ordered[k], orders[k], distances, places)
        _score(distances, places, scores, ranked.ravel())
        ess_tail = min(_ess_and_r_hat(lower)[0], _ess_and_r_hat(upper)[0])
        found[:, k] = ess_bulk, ess_tail, max(r_hat, _ess_and_r_hat(ranked)[1])
    return found
