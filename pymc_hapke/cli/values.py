"""Turning the words of the command line into values."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from pymc_hapke.support.errors import InputError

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


class Destination(click.Path):
    """A file or a folder that a command writes. Any other that it is given is an input."""

    def __init__(self, suffixes: tuple[str, ...] = (), *, may_be_folder: bool = False) -> None:
        super().__init__(path_type=Path, readable=False)
        self.suffixes, self.may_be_folder = suffixes, may_be_folder

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Refuse a name of the wrong kind."""
        path = Path(value)
        if self.suffixes and path.suffix.lower() not in self.suffixes:
            self.fail(f"end the name with {' or '.join(self.suffixes)}.", param, ctx)
        if path.is_dir() and path.suffix != ".zarr" and not self.may_be_folder:
            self.fail(f"{path} is a folder; give a file name.", param, ctx)
        return path


def destination(flag: str, text: str, suffixes: tuple[str, ...] = ()) -> Any:
    """Declare a file to write, which is checked before any work is done."""
    return click.option(flag, type=Destination(suffixes), metavar="FILE", help=text)


def figure(text: str) -> Any:
    """Declare --plot."""
    return destination("--plot", text, _FIGURE_TYPES)
