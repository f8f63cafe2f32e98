"""Turning the words of the command line into values."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from pymc_hapke.support.errors import InputError
from pymc_hapke.support.files import check_writable

Value = TypeVar("Value")
_FIGURE_TYPES = (".png", ".pdf", ".svg", ".jpg")


def _parsed(parse: Callable[[str], Value], text: str, example: str) -> Value:
    try:
        return parse(text)
    except ValueError:
        raise InputError(f"Cannot understand {text!r}; write it like {example}.") from None


def assignments(
    words: Iterable[str], parse: Callable[[str], Value], example: str
) -> dict[str, Value]:
    """Read words of the form NAME=VALUE."""

    def pair(word: str) -> tuple[str, Value]:
        name, value = word.split("=", 1)
        return name.strip(), parse(value.strip())

    pairs = [_parsed(pair, word, example) for word in words]
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"A name is given twice in {' '.join(words)}; give each once.")
    return dict(pairs)


def number(text: str, example: str) -> float:
    """Read one number."""
    return _parsed(float, text, example)


def surface(text: str) -> dict[str, float]:
    """Read w=0.7,b=0.4,..."""
    return assignments(text.split(","), float, "w=0.7,b=0.4,c=0.4,theta=25,B0=1,h=0.1")


def interval(text: str) -> tuple[float, float]:
    """Read LOW:HIGH or LOW,HIGH."""
    low, high = map(float, text.replace(",", ":").split(":"))
    return low, high


def fraction(text: str) -> float:
    """Read 2% or 0.02."""
    return _parsed(
        lambda x: float(x[:-1]) / 100 if x.endswith("%") else float(x), text, "2%, 0.02 or infer"
    )


def wavelengths(words: Iterable[str]) -> list[float | slice] | None:
    """Read 700, 500,600 or 400:900, or 400:900:10 for every tenth band."""

    def one(text: str) -> float | slice:
        if ":" not in text:
            return float(text)
        low, high, *step = text.split(":", 2)
        every = int(step[0]) if step else 1
        if every < 1:
            raise ValueError(text)
        return slice(float(low) if low else None, float(high) if high else None, every)

    parts = [part for word in words for part in word.split(",")]
    return [_parsed(one, part, "700, 500,600 or 400:900") for part in parts] or None


def destination(flag: str, text: str, suffixes: tuple[str, ...] = ()) -> Any:
    """Declare a file to write, checked before any work is done."""

    def check(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
        if path is None:
            return None
        if suffixes and path.suffix.lower() not in suffixes:
            raise click.BadParameter(f"end the name with {' or '.join(suffixes)}.")
        if path.is_dir() and path.suffix != ".zarr":
            raise click.BadParameter(f"{path} is a folder; give a file name.")
        return check_writable(path)

    return click.option(
        flag, type=click.Path(path_type=Path), metavar="FILE", callback=check, help=text
    )


def figure(text: str) -> Any:
    """Declare --plot."""
    return destination("--plot", text, _FIGURE_TYPES)
