"""E from weighted draws. Drawing more often near the truth finds a small share quickly."""

import math
from collections.abc import Callable

import numpy as np

from pymc_hapke.samplers.compiled.target import PRIOR
from pymc_hapke.samplers.importance.pools import Pool
from pymc_hapke.samplers.importance.sampler import ImportanceSampler

# From positions to a row of indicators for each window.
Inside = Callable[[np.ndarray], np.ndarray]

_POOL = 16_384  # Large, since the windows hold a small share of the draws.
_REFITS = 2  # The second sees the draws that the first brought into the windows.
_MOST_POOLS = 100  # They bound the time that is lost where tempering must take over.


def _refit_to_windows(sampler: ImportanceSampler, inside: Inside) -> None:
    """Refit the proposal, with as much weight in each window as in the whole posterior."""
    pool = sampler.draw(_POOL)
    hits = inside(pool.block[:PRIOR])
    shares = np.maximum(hits @ pool.weights, pool.weights.mean()) / pool.weights.sum()
    sampler.learn(Pool(pool.block, pool.log_weights + np.log(1 + (1 / shares) @ hits)))


def weighted_distances(
    sampler: ImportanceSampler, inside: Inside, standard_error: float
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Give each D, its standard error, and that of their sum; or None if that stays too large."""
    for _ in range(_REFITS):
        _refit_to_windows(sampler, inside)
    sums = products = np.zeros(1)
    for done in range(_MOST_POOLS):
        pool = sampler.draw(_POOL)
        if not done:
            scale = pool.log_evidence
        terms = np.vstack([np.ones(len(pool)), inside(pool.block[:PRIOR])])
        terms *= np.exp(np.minimum(pool.log_weights - scale, 100))
        sums, products = sums + terms.sum(axis=1), products + terms @ terms.T
        if not sums.all():
            continue
        # By the delta method, ln(total / part) varies as weight / total - hit / part does.
        contrasts = np.column_stack([np.ones(len(sums) - 1), -np.eye(len(sums) - 1)]) / sums
        covariance = contrasts @ products @ contrasts.T
        if (error := math.sqrt(max(covariance.sum(), 0))) <= standard_error:
            return np.log(sums[0] / sums[1:]), np.sqrt(covariance.diagonal().clip(0)), error
    return None
