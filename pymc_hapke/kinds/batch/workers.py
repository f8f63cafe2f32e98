"""Sharing tiles out among local threads, local processes, or the workers of a Dask cluster."""

import itertools
import pkgutil
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_hapke.kinds.batch.pixels import PixelFitter
from pymc_hapke.kinds.batch.tiles import Tile
from pymc_hapke.support.errors import InputError, import_extra, warn
from pymc_hapke.support.parallel import resolve_cores
from pymc_hapke.support.processes import ProcessPool, can_start_processes
from pymc_hapke.support.version import __version__

_CONNECTION_SECONDS = 10  # It trades a slow network against the wait on a wrong address.
_RECOUNT_SECONDS = 2  # How long a worker that joins may stay idle.
_PIXELS_FOR_A_PROCESS = 400  # They take several times as long as it takes to start.
_VERSION_NAME = "pymc_hapke:__version__"
_RESUMING = "The same call goes on from a .zarr output."


@dataclass(frozen=True)
class Workers:
    """An executor, and the function that says how many tiles it can work on just now."""

    executor: Executor
    capacity: Callable[[], int]

    def fit(
        self, fitter: PixelFitter, tiles: Iterator[tuple[Tile, np.ndarray]]
    ) -> Iterator[tuple[Tile, dict[str, np.ndarray]]]:
        """Yield tiles as they finish, taking only a few ahead so that memory stays bounded."""
        running: dict[Future, Tile] = {}
        while True:
            room = 2 * self.capacity() - len(running)
            for tile, pixels in itertools.islice(tiles, max(room, 0)):
                running[self.executor.submit(fitter, pixels)] = tile
            if not running:
                return
            done = wait(running, _RECOUNT_SECONDS, FIRST_COMPLETED).done
            # Failures come last, so that a run that stops has kept all that was finished.
            ended = [future for future in running if future in done]
            for future in sorted(ended, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()


class _Cluster:
    """Counts a cluster's threads, which come and go during a run."""

    def __init__(self, client: Any) -> None:
        self._client, self._is_empty = client, False

    def check_installations(self) -> None:
        """Refuse a scheduler or workers that lack the package, and so could not read a task."""
        try:
            self._client.run_on_scheduler(pkgutil.resolve_name, _VERSION_NAME)
        except ImportError as error:
            raise InputError(
                f"The Dask scheduler {self._client.scheduler.address} cannot import pymc_hapke "
                f"({error}); install it there, and start the scheduler again."
            ) from None
        versions = self._client.run(pkgutil.resolve_name, _VERSION_NAME, on_error="return")
        for address, version in versions.items():
            if isinstance(version, ImportError):
                raise InputError(
                    f"The Dask worker {address} cannot import pymc_hapke ({version}); install it "
                    "there, and start the worker again."
                )
            if isinstance(version, str) and version != __version__:
                warn(
                    f"The Dask worker {address} has pymc-hapke {version}, not {__version__}, so "
                    "its results may differ from a local run's."
                )

    def capacity(self) -> int:
        """Give the number of threads, and warn each time that it falls to zero."""
        count = sum(self._client.nthreads().values())
        if not count and not self._is_empty:
            warn(
                "The Dask cluster has no worker; waiting. Start one with `dask worker`, where "
                "pymc-hapke is installed."
            )
        self._is_empty = not count
        return max(count, 1)


def _connect(address: str) -> Any:
    connect = import_extra("distributed", "dask").Client
    try:
        return connect(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}); start one with `dask scheduler`."
        ) from None


@contextmanager
def _on_cluster(scheduler: Any) -> Iterator[Workers]:
    with ExitStack() as stack:
        is_address = isinstance(scheduler, str)
        client = stack.enter_context(_connect(scheduler)) if is_address else scheduler
        distributed = import_extra("distributed", "dask")
        cluster = _Cluster(client)
        cluster.check_installations()
        try:
            yield Workers(client.get_executor(pure=False), cluster.capacity)
        except distributed.KilledWorker as error:
            raise ConnectionError(
                f"Dask workers keep dying, the last at {error.last_worker.address}; see its log. "
                f"{_RESUMING}"
            ) from error
        except Exception as error:
            # A lost scheduler shows as whatever error the call in progress happens to raise.
            lost = (CancelledError, distributed.comm.CommClosedError)
            if client.status == "running" and not isinstance(error, lost):
                raise
            raise ConnectionError(f"The Dask scheduler was lost. {_RESUMING}") from error


@contextmanager
def start_workers(scheduler: Any, cores: int | None, pixels: int) -> Iterator[Workers]:
    """Start local workers for so many pixels, or reach the cluster at an address or a client."""
    if scheduler is not None:
        with _on_cluster(scheduler) as workers:
            yield workers
        return
    count = resolve_cores(cores)
    # Threads start at once, but about half of a pixel's time holds the interpreter's lock.
    processes = min(count, pixels // _PIXELS_FOR_A_PROCESS) if can_start_processes() else 0
    pool: Executor = ThreadPoolExecutor(count)
    if processes > 1:
        pool, count = ProcessPool(processes), processes
    try:
        yield Workers(pool, lambda: count)
    except BrokenExecutor as error:
        raise ConnectionError(
            f"A worker process ended abruptly, perhaps for lack of memory. {_RESUMING} With "
            "cores=1 (--cores 1) there are no workers."
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)
