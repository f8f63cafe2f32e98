"""Keeping BLAS to one thread.

Our matrices are small and our own threads fill the cores, so more only contend. They also round
differently, which would make draws depend on the machine's number of cores.
"""

import threading
from contextlib import ContextDecorator
from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _give_up_control() -> None:
    """From threadpoolctl 3.8, only the last thread to set a limit can, until it ends a `with`."""
    with _controller().select(user_api=[]).limit():
        pass


class _OneThread(ContextDecorator):
    """The limit is the whole process's, so it stays until the last thread has left."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limiter: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limiter = _controller().limit(limits=1, user_api="blas")
                _give_up_control()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limiter.restore_original_limits()
                _give_up_control()


one_blas_thread = _OneThread()
