"""Writing files so that a failure loses nothing."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pymc_hapke.support.errors import InputError

PathLike = str | os.PathLike[str]


def _destination(path: Path) -> Path:
    """Follow a link, so that writing changes what it points to and leaves the link."""
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def _scratch_name(path: Path) -> str:
    return f".{uuid.uuid4().hex[:8]}-{path.name}"


def check_writable(path: PathLike) -> Path:
    """Refuse a destination that cannot be written, before any work is spent on it."""
    path = Path(path)
    folder = path if path.is_dir() else _destination(path).parent
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {folder}; create it first.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is read-only; choose another.")
    return path


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is written whole."""
    path = check_writable(path)
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder; give a file name.")
    destination = _destination(path)
    scratch = destination.with_name(_scratch_name(path))
    try:
        yield scratch
        os.replace(scratch, destination)
    finally:
        scratch.unlink(missing_ok=True)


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
    scratch = (folder if must_stay else folder.parent) / _scratch_name(folder)
    try:
        yield scratch
        if must_stay:
            # Files go last, since they say what the folders hold.
            for entry in sorted(scratch.iterdir(), key=Path.is_file):
                entry.rename(folder / entry.name)
        else:
            if folder.is_dir():
                folder.rmdir()  # Windows renames nothing onto a folder.
            scratch.rename(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
