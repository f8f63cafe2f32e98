"""Walkers that spread out from known peaks, by the local moves of `walk` and nothing else.

On a thin, curved ridge this gives some twenty times the ESS of tempering, whose hot rungs do not
help there. It finds no other mode, so it is for posteriors whose modes have been searched.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from pymc_hapke.samplers.compiled.target import PRIOR, Target, evaluated
from pymc_hapke.samplers.compiled.walk import initial_scales, walk
from pymc_hapke.support.lanes import WIDTH

_WALKERS = WIDTH  # Of a chain. They are evaluated at once.
_FIRST_SPREAD = 1e-4  # Narrower than any posterior. It grows by a factor in each round.
_ROUNDS, _LEARNING_RATE = 60, 0.01
_MOVES_A_DIMENSION = 10  # Between two draws of a walker, which are then nearly independent.


def ensemble_runs(
    rngs: list[np.random.Generator],
    target: Target,
    peaks: np.ndarray,
    draws: int,
    each: Callable[..., Iterable[Any]] = map,
) -> Iterator[np.ndarray]:
    """Yield positions of shape (dimension, chain, draw), from runs that double in length.

    `peaks` has a column for each. A chain lists its walkers' paths end to end, so one that is stuck
    in a mode lowers the ESS. `each` works like `map`, and may do so in parallel.
    """
    size, cold = len(peaks), np.ones(1)
    moves, length = _MOVES_A_DIMENSION * size, -(-draws // _WALKERS)
    homes = peaks.take(range(_WALKERS), axis=1, mode="wrap")
    starts = [homes + _FIRST_SPREAD * rng.standard_normal(homes.shape) for rng in rngs]
    walkers = [evaluated(target, start) for start in starts]
    scales = [initial_scales(size) for _ in rngs]
    history = [np.hstack(starts).T]

    def advance(count: int, moves: int, learning_rate: float = 0.0) -> np.ndarray:
        # The older half is forgotten, since the walkers had yet to spread.
        archive = np.concatenate(history[len(history) // 2 :])[None].copy()

        def of_chain(k: int) -> np.ndarray:
            path = np.empty((size, _WALKERS, count))
            for draw in range(count):
                walk(rngs[k], target, walkers[k], cold, archive, scales[k], moves, learning_rate)
                path[..., draw] = walkers[k][:PRIOR]
            return path

        return np.stack(list(each(of_chain, range(len(rngs)))), axis=1)

    for _ in range(_ROUNDS):
        history.append(advance(1, moves, _LEARNING_RATE).reshape(size, -1).T)
    paths = advance(length, moves)
    while True:
        yield paths.reshape(size, len(rngs), -1)[..., :draws]
        moves *= 2
        later = advance(length // 2, moves)
        paths = np.concatenate([paths[..., (length + 1) % 2 :: 2], later], axis=-1)
