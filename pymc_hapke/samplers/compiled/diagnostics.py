"""R-hat and effective sample sizes of Vehtari et al. (2021).

ArviZ computes the same numbers, and the tests hold the two equal. But importing it takes longer
than a whole fit, and its calls would take most of the time spent on each pixel of an image.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pymc_hapke.support.jit import compiled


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
def _variances(chains: np.ndarray) -> tuple[float, float]:
    """Centre each chain in place, and give the within-chain and the pooled variance."""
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
    within /= count * (length - 1)
    between = max(squared_means - count * mean_of_means**2, 0.0) / (count - 1)
    return within, within * (length - 1) / length + between


@compiled
def _covariance(chains: np.ndarray, lag: int) -> float:
    total = 0.0
    for chain in range(len(chains)):
        early, late = chains[chain], chains[chain, lag:]
        for k in range(len(late)):
            total += early[k] * late[k]
    return total / chains.size


@compiled
def _ess_and_r_hat(chains: np.ndarray) -> tuple[float, float]:
    within, pooled = _variances(chains)
    if pooled < 1e-20:
        return float(chains.size), np.inf
    time, ceiling, lag = -1.0, np.inf, 0
    while True:  # Geyer's initial monotone sequence
        even = 1 - (within - _covariance(chains, lag)) / pooled if lag else 1.0
        pair = even + 1 - (within - _covariance(chains, lag + 1)) / pooled
        if pair <= 0 or lag + 4 >= chains.shape[1]:
            time += even if even > 0 or pair >= 0 else 0.0
            break
        ceiling = min(ceiling, pair)
        time += 2 * ceiling
        lag += 2
    return chains.size / max(time, 1 / math.log10(chains.size)), math.sqrt(pooled / within)


@compiled
def _normal_scores(values: np.ndarray, order: np.ndarray, scores: np.ndarray) -> np.ndarray:
    ranked = np.empty(len(values))
    first = 0
    while first < len(values):
        last = first
        while last + 1 < len(values) and values[order[last + 1]] == values[order[first]]:
            last += 1
        for tied in range(first, last + 1):
            ranked[order[tied]] = scores[first + last]
        first = last + 1
    return ranked


@lru_cache(maxsize=4)
def _scores(count: int) -> np.ndarray:
    """Give the normal score of each whole and half rank."""
    return ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=-2, dtype=float)


def effective_size(draws: np.ndarray) -> float:
    """Give the ESS of the mean of draws of shape (chain, draw)."""
    return _ess_and_r_hat(np.ascontiguousarray(_split(draws)))[0]


def spread_error(draws: np.ndarray) -> float:
    """Give the relative Monte Carlo error of the standard deviation of draws (chain, draw)."""
    squares = (draws - draws.mean()) ** 2 / draws.var()
    return float(squares.std() / (2 * math.sqrt(effective_size(squares))))


def diagnose(draws: np.ndarray) -> Diagnostics:
    """Diagnose draws of shape (variable, chain, draw), with at least 4 draws a chain."""
    halves = np.ascontiguousarray(_split(draws))
    flat = halves.reshape(len(draws), -1)
    scores = _scores(flat.shape[1])
    folded = np.abs(flat - np.median(flat, axis=1, keepdims=True))
    quantiles = np.quantile(draws.reshape(len(draws), -1), (0.05, 0.95), axis=1).T
    tails = (halves[:, None] <= quantiles[:, :, None, None]).astype(float, order="C")

    def ranked(rows: np.ndarray) -> np.ndarray:
        return np.array(
            [
                _ess_and_r_hat(_normal_scores(row, order, scores).reshape(halves.shape[1:]))
                for row, order in zip(rows, rows.argsort(axis=1), strict=True)
            ]
        ).T

    ess_bulk, r_hat = ranked(flat)
    ess_tail = [min(_ess_and_r_hat(tail)[0] for tail in pair) for pair in tails]
    return Diagnostics(ess_bulk, np.array(ess_tail), np.maximum(r_hat, ranked(folded)[1]))
