"""Writing files so that no input is replaced, and a failure loses nothing."""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from pymc_hapke.support.errors import InputError

PathLike = str | os.PathLike[str]
Identity = tuple[int, int] | str
# Each tells the files that one enclosing `protecting` block reads.
_INPUTS: ContextVar[tuple[Callable[[], set[Identity]], ...]] = ContextVar("inputs", default=())
_TERMINATIONS = [getattr(signal, x) for x in ("SIGTERM", "SIGHUP") if hasattr(signal, x)]
_KEPT_OF_NAME = 50  # Characters, of up to 4 bytes each; a file's name may have 255.


def _destination(path: Path) -> Path:
    """Follow a link, so that writing changes what it points to and leaves the link."""
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def _identity(path: PathLike) -> Identity:
    """Give what all names of a file share, whatever links or capitals lead to it."""
    with suppress(OSError):
        status = os.stat(path)
        if status.st_ino:  # Some network drives number no files.
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


@contextmanager
def protecting(inputs: Iterable[PathLike]) -> Iterator[None]:
    """Let no writer in this block replace any of these files, or a part of these Zarr stores.

    Only a file that exists can be lost, so `inputs` is not gone through until one is at stake.
    """
    token = _INPUTS.set((*_INPUTS.get(), cache(lambda: set(map(_identity, inputs)))))
    try:
        yield
    finally:
        _INPUTS.reset(token)


def _is_input(path: Path) -> bool:
    if not path.exists():
        return False
    stores = (folder for folder in path.resolve().parents if (folder / "zarr.json").exists())
    at_stake = {_identity(each) for each in (path, *stores)}
    return any(at_stake & inputs() for inputs in _INPUTS.get())


def check_writable(path: PathLike) -> Path:
    """Refuse a destination that cannot or must not be written. Every writer comes through here."""
    path = Path(path)
    folder = path if path.is_dir() else _destination(path).parent
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {folder}; create it first.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is read-only; choose another.")
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"Cannot write {path}: it is a device or a pipe; give a file name.")
    if _is_input(path):
        raise InputError(f"Writing {path} would overwrite an input; give it its own name.")
    return path


def files_of_output(path: Path) -> list[Path]:
    """Give the files that writing to a name makes: an ENVI image has its header beside it."""
    return [path, path.with_suffix(".hdr")] if path.suffix.lower() == ".img" else [path]


def stale_beside(path: Path) -> list[Path]:
    """Give what describes an earlier file of this name, and would be taken for the new one's."""
    endings = (".aux.xml", ".ovr", ".msk", ".hdr", ".HDR")
    beside = (Path(f"{path}{ending}") for ending in endings)
    return list({_identity(file): file for file in beside if file.is_file()}.values())


def check_outputs(paths: Iterable[Path]) -> None:
    """Check all that a run will write or remove, before any work is spent on it."""
    taken = set()
    for path in (file for x in paths for file in (*files_of_output(x), *stale_beside(x))):
        check_writable(path)
        if _identity(path) in taken:
            raise InputError(f"Writing {path} would overwrite another output; rename one.")
        taken.add(_identity(path))


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


class _Termination:
    """A signal's handler that removes a path, and then lets the signal end the process."""

    def __init__(self, scratch: Path, earlier: Any) -> None:
        self.scratch, self.earlier = scratch, earlier

    def __call__(self, number: int, frame: object) -> None:
        _remove(self.scratch)
        signal.signal(number, self.earlier)
        signal.raise_signal(number)


@contextmanager
def scratch_in(folder: Path, name: str) -> Iterator[Path]:
    """Yield a hidden name for a file or a folder. It is removed, even if the run is terminated."""
    scratch = folder / f".pymc-hapke-{uuid.uuid4().hex[:8]}-{name[-_KEPT_OF_NAME:]}"
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in _TERMINATIONS if is_main}
    # A program's own handler may mean to go on.
    fatal = {k: x for k, x in handlers.items() if x is signal.SIG_DFL or type(x) is _Termination}
    for number, earlier in fatal.items():
        signal.signal(number, _Termination(scratch, earlier))
    try:
        yield scratch
    finally:
        _remove(scratch)
        for number, earlier in fatal.items():
            signal.signal(number, earlier)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is written whole."""
    path = check_writable(path)
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder; give a file name.")
    destination = _destination(path)
    with scratch_in(destination.parent, path.name) as scratch:
        yield scratch
        os.replace(scratch, destination)


@contextmanager
def filling_folder(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path for a folder whose contents reach `path` only once all are written.

    `path` is absent, an empty folder, or a link to either.
    """
    folder = _destination(check_writable(path)).absolute()
    # A container's volume or the working folder cannot be swapped for another.
    must_stay = folder.is_dir() and (
        os.path.ismount(folder) or folder.samefile(".") or not os.access(folder.parent, os.W_OK)
    )
    with scratch_in(folder if must_stay else folder.parent, folder.name) as scratch:
        yield scratch
        if must_stay:
            # Files go last, since they say what the folders hold.
            for entry in sorted(scratch.iterdir(), key=Path.is_file):
                entry.rename(folder / entry.name)
        else:
            if folder.is_dir():
                folder.rmdir()  # Windows renames nothing onto a folder.
            scratch.rename(folder)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
