"""Local Metropolis moves whose steps are differences between archived points.

Such differential-evolution steps take their size and direction from the target itself, and a step
of full length carries a point from one mode to another.
"""

import numpy as np

from pymc_hapke.samplers.compiled.target import LIKELIHOOD, PRIOR, Target, evaluate
from pymc_hapke.support.jit import compiled

# Cumulative odds of the four moves. The first two have a scale that is tuned.
_ALL_COORDINATES, _ONE_COORDINATE, _FULL_LENGTH = 0.55, 0.85, 0.93
_WANTED_ACCEPTANCE = (0.25, 0.4)  # Near the best rates for moves in many dimensions, and in one.
_LARGEST_SCALE = 1.5  # Keeps the scale of a flat, hot rung from growing for ever.


def initial_scales(size: int) -> np.ndarray:
    """Give the scales that suit a Gaussian, with a row for each archive."""
    return np.array([[1.7 / np.sqrt(size), 1.0]])


@compiled
def walk(
    rng: np.random.Generator,
    target: Target,
    walkers: np.ndarray,
    betas: np.ndarray,
    archives: np.ndarray,
    scales: np.ndarray,
    moves: int,
    learning_rate: float,
) -> None:
    """Move each column of the block `walkers`.

    `betas`, `archives` and `scales` have one entry for all walkers, or one for each. A positive
    `learning_rate` tunes `scales`.
    """
    count, length, size = walkers.shape[1], archives.shape[1], archives.shape[2]
    rungs = min(len(betas), len(archives), len(scales))
    if rungs < (count if len(betas) > 1 else 1) or length < 1 or not 0 < size == len(walkers) - 2:
        raise ValueError("The walkers need temperatures, scales and archives of their dimension.")
    trials, odds = np.empty_like(walkers), np.empty(count)
    stride = 1 if len(betas) > 1 else 0
    for _ in range(moves):
        for walker in range(count):
            rung = walker * stride
            first, second = int(rng.random() * length), int(rng.random() * length)
            odds[walker], spread = rng.random(), rng.random()
            stretch = 0.1 + 2.7 * spread * spread
            for k in range(size):
                trials[k, walker] = walkers[k, walker]
            if odds[walker] < _ALL_COORDINATES or _ONE_COORDINATE <= odds[walker] < _FULL_LENGTH:
                step = scales[rung, 0] * stretch if odds[walker] < _ALL_COORDINATES else 1.0
                for k in range(size):
                    trials[k, walker] += step * (
                        archives[rung, first, k] - archives[rung, second, k]
                    )
            elif odds[walker] < _ONE_COORDINATE:
                k = int(rng.random() * size)
                difference = archives[rung, first, k] - archives[rung, second, k]
                trials[k, walker] += scales[rung, 1] * stretch * difference
            else:
                # A step that owes nothing to the archive reaches what the archive has missed.
                trials[int(rng.random() * size), walker] += 4 * spread**3 * rng.standard_normal()
        evaluate(target, trials)
        for walker in range(count):
            rung = walker * stride
            gain = trials[PRIOR, walker] - walkers[PRIOR, walker]
            gain += betas[rung] * (trials[LIKELIHOOD, walker] - walkers[LIKELIHOOD, walker])
            accepted = gain > -rng.standard_exponential()
            if accepted:
                for k in range(size + 2):
                    walkers[k, walker] = trials[k, walker]
            if learning_rate > 0 and odds[walker] < _ONE_COORDINATE:
                kind = 0 if odds[walker] < _ALL_COORDINATES else 1
                change = 1 + learning_rate * (accepted - _WANTED_ACCEPTANCE[kind])
                scales[rung, kind] = min(scales[rung, kind] * change, _LARGEST_SCALE)
