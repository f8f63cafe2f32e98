"""What the machine allows: how many processors, and how to start a process."""

import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from functools import partial
from multiprocessing.context import BaseContext, SpawnContext, SpawnProcess
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

_hiding_main = threading.Lock()


def _words(path: Path) -> list[str]:
    try:
        return path.read_text("utf-8").split()
    except OSError:
        return []


def _control_groups(root: Path) -> Iterator[Path]:
    """Yield the folders of this process's control groups, and of all that contain them."""
    mount = root / "sys/fs/cgroup"
    # Inside a container the mount is the group itself, whatever the group is called outside.
    yield from (mount, mount / "cpu")
    for line in _words(root / "proc/self/cgroup"):
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (mount / controllers / folder for folder in (group, *group.parents))


def _quota(group: Path) -> float:
    """Give the processors' worth of time that a group may use, under cgroup version 2 or 1."""
    words = _words(group / "cpu.max")
    words = words or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
    if len(words) != 2 or not all(word.isdigit() and int(word) for word in words):
        return math.inf  # No limit is written as "max" or as -1.
    return int(words[0]) / int(words[1])


def usable_cores(root: Path = Path("/")) -> int:
    """Count the processors that this process may run on, within its control groups' quotas."""
    has_affinity = hasattr(os, "sched_getaffinity")
    count = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return math.ceil(min(count, *map(_quota, _control_groups(root))))


class _ProcessWithoutMain(SpawnProcess):
    """A new interpreter that does not run the user's script again."""

    def start(self) -> None:
        # The child imports whatever file `__main__` names at this moment.
        with _hiding_main:
            main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
            try:
                super().start()
            finally:
                sys.modules["__main__"] = main


class _SpawnWithoutMain(SpawnContext):
    Process = _ProcessWithoutMain


def process_context() -> BaseContext | None:
    """Give a way to start processes that needs no `__main__` guard, or None if forking does.

    What is sent to them must be pickled by value where the script defines it, as PyMC's steps are.
    """
    chosen = multiprocessing.get_start_method(allow_none=True)
    method = chosen or multiprocessing.get_all_start_methods()[0]
    return None if method == "fork" and sys.platform != "darwin" else _SpawnWithoutMain()


def _end_with_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _call_pickled(task: bytes) -> Any:
    return pickle.loads(task)()


class ProcessPool(ProcessPoolExecutor):
    """New interpreters that need no `__main__` guard, and take what a script defines."""

    def __init__(self, count: int) -> None:
        super().__init__(count, _SpawnWithoutMain(), initializer=_end_with_parent)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future:
        """Send a call by value."""
        task = cloudpickle.dumps(partial(function, *arguments, **keywords))
        return super().submit(_call_pickled, task)


def can_start_processes() -> bool:
    """Tell whether this process may have children; the worker of a pool may not."""
    return not multiprocessing.current_process().daemon
