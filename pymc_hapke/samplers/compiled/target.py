"""What the samplers know of a model: the address of a C function, and its data.

The function is `f(block, count, data)`. A *block* is an array of shape (dimension + 2, count): a
column per point. The function reads the first rows and writes the last two, the log-prior and the
log-likelihood. Both routes provide one, so each transition is compiled once for all models.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from pymc_hapke.support.jit import POINTER, call, compiled

SIGNATURE = types.void(POINTER, types.int64, POINTER)
PRIOR, LIKELIHOOD = -2, -1
# Finite, so that differences and products with a zero inverse temperature are never NaN.
IMPOSSIBLE = -1e300


class Target(NamedTuple):
    """A log-density."""

    address: int
    data: np.ndarray


@compiled
def evaluate(target: Target, block: np.ndarray) -> None:
    """Fill in the last two rows of a block."""
    if len(block) <= 2:
        raise ValueError("A block needs a row of coordinates before those of the density.")
    call(target.address, (block, block.shape[1], target.data))
    for point in range(block.shape[1]):
        if not abs(block[PRIOR, point]) + abs(block[LIKELIHOOD, point]) < -IMPOSSIBLE:
            block[PRIOR, point] = block[LIKELIHOOD, point] = IMPOSSIBLE


def evaluated(target: Target, points: np.ndarray) -> np.ndarray:
    """Make a block from points of shape (dimension, count)."""
    block = np.empty((len(points) + 2, points.shape[1]))
    block[:PRIOR] = points
    evaluate(target, block)
    return block
