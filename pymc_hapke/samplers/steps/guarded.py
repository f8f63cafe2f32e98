"""A compiled density as a C function, which cannot raise, and the way back for its errors."""

from typing import Any

import numba
import numpy as np

from pymc_hapke.samplers.compiled.target import SIGNATURE
from pymc_hapke.support.jit import pointer_to


class GuardedFunction:
    """Wraps PyTensor's `function(position, context)` as the C function of a `Target`.

    At the first exception it notes the arguments, and from then on calls every point impossible,
    so that the transitions end quickly. `raise_any_error` repeats that call from Python.
    """

    def __init__(self, function: Any, size: int, context_size: int) -> None:
        self._function, self._size = function, size
        self._failure = np.zeros(1 + size + context_size)  # A flag, then the arguments.
        failure_address, failure_size = self._failure.ctypes.data, self._failure.size
        evaluate = function.vm.jit_fn

        def log_density(pointer: Any, count: int, data: Any) -> None:
            block = numba.carray(pointer, (size + 2, count))
            failure = numba.carray(pointer_to(failure_address), (failure_size,))
            context, position = numba.carray(data, (context_size,)), np.empty(size)
            for point in range(count):
                block[size, point] = block[size + 1, point] = np.nan
                if failure[0]:
                    continue
                for k in range(size):
                    position[k] = block[k, point]
                try:
                    prior, likelihood = evaluate(position, context)
                    block[size, point], block[size + 1, point] = prior.item(), likelihood.item()
                except Exception:
                    failure[0] = 1
                    for k in range(size + context_size):
                        failure[1 + k] = block[k, point] if k < size else context[k - size]

        self._compiled = numba.cfunc(SIGNATURE)(log_density)
        self.address: int = self._compiled.address

    def raise_any_error(self) -> None:
        """Raise what the density raised in compiled code, if it did."""
        if not self._failure[0]:
            return
        self._failure[0] = 0
        try:
            self._function(*np.split(self._failure[1:].copy(), [self._size]))
        except Exception as error:
            raise error from None  # Without whatever the sampler made of the impossible points.
        raise RuntimeError("The model's log-density raised an error, but not when tried again.")
