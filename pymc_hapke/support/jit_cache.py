"""Numba's disk cache, made safe to share and harmless to lose."""

import hashlib
import pickle
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.registry import cpu_target

from pymc_hapke.support.errors import warn

_first_failure = threading.Lock()  # Taken once, and never released.


def digest(text: str) -> str:
    """Give a short stable hash."""
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def processor() -> str:
    """Describe the processor that Numba compiles for."""
    return repr(cpu_target.target_context.codegen().magic_tuple())


def _warn_once(cause: str) -> None:
    if _first_failure.acquire(blocking=False):
        warn(
            f"Compiled code cannot be saved ({cause}), so every run compiles it again. Set the "
            "environment variable NUMBA_CACHE_DIR to a folder that can be written."
        )


class _IndexPerEntry:
    """Stands in for Numba's one index of all signatures and processors.

    That index numbers its entries without a lock, so two processes can give different code the
    same number. Here whoever writes a file writes the same thing.
    """

    def __init__(self, folder: str, stem: str, source_stamp: Any) -> None:
        self._folder, self._stem, self._source_stamp = folder, stem, source_stamp

    def _index(self, key: Any) -> IndexDataCacheFile:
        stem = f"{self._stem}-{digest(f'{key!r}{numba.__version__}')}"
        return IndexDataCacheFile(self._folder, stem, self._source_stamp)

    def load(self, key: Any) -> Any:
        try:
            return self._index(key).load(key)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None  # Another user's file, or one cut short: compile again.

    def save(self, key: Any, code: Any) -> None:
        index = self._index(key)
        index.flush()  # Saving reads the index first, and it may be the one that was unreadable.
        index.save(key, code)

    def flush(self) -> None:
        """Keep the files: their names hash all that they depend on."""


class _SharedCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _IndexPerEntry(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            super().save_overload(signature, code)
        except OSError as error:
            _warn_once(f"{self.cache_path}: {error.strerror}")


class _NoCache(NullCache):
    def save_overload(self, signature: Any, code: Any) -> None:
        _warn_once("neither the installation nor the home folder can be written")


def disk_cache(function: Callable[..., Any]) -> Any:
    """Give the cache of a function's compiled code, which keeps nothing if it has no folder."""
    try:
        return _SharedCache(function)
    except RuntimeError as error:
        if "no locator available" not in str(error):
            raise
        return _NoCache()
