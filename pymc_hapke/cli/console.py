"""Printing: readable tables, or with `--json` nothing but JSON on standard output."""

import json
import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

import click
import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pymc_hapke.support.errors import HapkeWarning
from pymc_hapke.support.text import printable


def _plain(value: Any) -> Any:
    """Give what strict JSON can hold: NaN and infinity become null."""
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if abs(value) >= 1000 else f"{round(value, 12):.4g}"


class Output:
    """A command's output. Every text is printed as it is, never as markup or control codes."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self._payload: dict[str, Any] = {"warnings": []}

    def say(self, *lines: str) -> None:
        """Print lines for a person; beside JSON they go to standard error."""
        for line in lines:
            click.echo(printable(line), err=self.as_json)

    def warn(self, message: str) -> None:
        """Print a warning on standard error, once, and keep it for the JSON."""
        if message not in self._payload["warnings"]:
            self._payload["warnings"].append(message)
            click.echo(f"Warning: {printable(message)}", err=True)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Print a table, unless JSON is wanted."""
        if self.as_json:
            return
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for position, name in enumerate(header):
            table.add_column(Text(printable(name)), justify="right" if position else "left")
        for row in rows:
            table.add_row(*(Text(printable(_cell(value))) for value in row))
        # Wider than any table, so that a narrow terminal never cuts a number short.
        Console(width=10_000).print(table)

    def frame(self, frame: pd.DataFrame) -> None:
        """Print a table's columns."""
        self.table([str(name) for name in frame.columns], frame.itertuples(index=False))

    def wrote(self, *paths: object) -> None:
        """Name the files that were written."""
        if names := [str(path) for path in paths if path]:
            self.say(f"Wrote {', '.join(names)}.")

    def record(self, **fields: Any) -> None:
        """Add to the JSON."""
        self._payload |= {name: value for name, value in fields.items() if name != "warnings"}

    @classmethod
    @contextmanager
    def opened(cls, as_json: bool) -> Iterator["Output"]:
        """Route the package's warnings here while a command runs, and print the JSON after it."""
        output = cls(as_json)
        # Whatever else prints, such as PyMC's progress bar, must stay out of the JSON.
        with warnings.catch_warnings(), redirect_stdout(sys.stderr if as_json else sys.stdout):
            usual = warnings.showwarning

            def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
                if issubclass(category, HapkeWarning):
                    output.warn(str(message))
                else:
                    usual(message, category, *place, **more)

            warnings.showwarning = show
            warnings.simplefilter("always", HapkeWarning)
            # The models here multiply no matrices, so PyTensor's advice on BLAS does not apply.
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            yield output
        if as_json:
            click.echo(json.dumps(_plain(output._payload), indent=2))
