"""Turning whatever goes wrong with a file into one line that names it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pymc_hapke.support.errors import InputError


class FileError(InputError):
    """An error whose message already names its file."""


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put a file's name before whatever goes wrong with it."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"Cannot read {path.name}: {error}") from None


@contextmanager
def refusing(message: str, *damage: type[Exception]) -> Iterator[None]:
    """Refuse a file for what its library raises on damage, which the message quotes at its {}."""
    try:
        yield
    except InputError:
        raise
    except damage as error:
        raise InputError(message.format(error)) from None
