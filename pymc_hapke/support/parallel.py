"""Seeds, threads and progress bars. Compiled code releases the GIL, so threads use every core."""

import numbers
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from pymc_hapke.support.errors import InputError, check_counts
from pymc_hapke.support.processes import usable_cores

RandomSeed = int | np.random.Generator | None
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def resolve_seed(random_seed: RandomSeed) -> int:
    """Give an integer that repeats the run, so that even an unseeded one can be recorded."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**31))
    if not isinstance(random_seed, numbers.Integral) or not 0 <= random_seed < 2**63:
        raise InputError(f"The seed must be a whole number in [0, 2**63), not {random_seed!r}.")
    return int(random_seed)


def stream(seed: int, *key: int) -> np.random.Generator:
    """Give the random stream that belongs to `key`, whatever else runs and in whatever order."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def resolve_cores(cores: int | None) -> int:
    """Give `cores`, or the number that this process may use."""
    check_counts(cores=cores)
    return usable_cores() if cores is None else cores


@contextmanager
def _status_line(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Report in a notebook, which cannot redraw a bar without widgets."""
    done, shown = 0, 0.0

    def advance(steps: int) -> None:
        nonlocal done, shown
        done += steps
        if time.monotonic() - shown > 0.5:
            shown = time.monotonic()
            print(
                f"\r{label}: {done / total:.0%}" if total else f"\r{label}...", end="", flush=True
            )

    advance(0)
    try:
        yield advance
    finally:
        print("\r" + " " * (len(label) + 6), end="\r", flush=True)


@contextmanager
def progress(label: str, total: int | None, visible: bool) -> Iterator[Callable[[int], None]]:
    """Show a bar on standard error, and yield the function that advances it."""
    if not visible:
        yield lambda steps: None
        return
    if "ipykernel" in sys.modules:
        with _status_line(label, total) as advance:
            yield advance
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda steps: bar.advance(task, steps)


def parallel_map(
    function: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    cores: int | None,
    label: str = "",
    progressbar: bool = False,
) -> list[Outcome]:
    """Apply `function` to the items on several threads, and keep their order."""
    workers = min(resolve_cores(cores), len(items))
    with progress(label, len(items), progressbar) as advance:

        def run(item: Item) -> Outcome:
            outcome = function(item)
            advance(1)
            return outcome

        if workers <= 1:
            return [run(item) for item in items]
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(run, items))


@dataclass(frozen=True)
class Running:
    """How a computation runs. Of these only the seed bears on its result."""

    seed: int
    cores: int | None = 1
    progressbar: bool = False
    seed_was_given: bool = True

    @classmethod
    def of(cls, random_seed: RandomSeed, cores: int | None, progressbar: bool) -> Self:
        """Check a user's options, and draw a seed if there is none."""
        seed = resolve_seed(random_seed)
        return cls(seed, resolve_cores(cores), progressbar, seed_was_given=random_seed is not None)

    def map(
        self, function: Callable[[Item], Outcome], items: Sequence[Item], label: str = ""
    ) -> list[Outcome]:
        """Apply `function` to the items in parallel. With a label, it may show progress."""
        visible = self.progressbar and bool(label)
        return parallel_map(function, items, cores=self.cores, label=label, progressbar=visible)
