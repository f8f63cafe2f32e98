"""The direct target as a function of a block, on several threads where the rows are many."""

import numpy as np

from pymc_hapke.data.rows import Rows
from pymc_hapke.kinds.surface.direct_target import direct_target
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.compiled.target import PRIOR, evaluate
from pymc_hapke.samplers.importance.population import Density
from pymc_hapke.support.lanes import WIDTH
from pymc_hapke.support.parallel import parallel_map, resolve_cores

_WORTH_A_THREAD = 200_000  # Rows times points, which take about 2 ms.
_LONGEST_PIECE = 20_000_000  # Compiled code cannot be interrupted, so it must return often.


def density_of(rows: Rows, specification: Specification, cores: int | None = 1) -> Density:
    """Give the function that fills in a block's last two rows. The cores do not change them."""
    target = direct_target(rows, specification)
    threads, row_count = resolve_cores(cores), len(rows)

    def evaluate_copy(piece: np.ndarray) -> None:
        own = np.ascontiguousarray(piece)
        evaluate(target, own)
        piece[PRIOR:] = own[PRIOR:]

    def density(block: np.ndarray) -> None:
        count = block.shape[1]
        work = count * row_count
        pieces = max(min(threads, work // _WORTH_A_THREAD), work // _LONGEST_PIECE)
        if pieces <= 1:
            evaluate(target, block)
            return
        length = WIDTH * -(-count // (WIDTH * pieces))
        views = [block[:, first : first + length] for first in range(0, count, length)]
        parallel_map(evaluate_copy, views, cores=threads)

    return density
