"""How a result shows itself: as text in a terminal, and as tables in a notebook."""

from collections.abc import Iterable
from html import escape
from typing import TypeAlias

import pandas as pd

from pymc_hapke.support.text import printable

_MOST_ROWS = 60  # As in pandas. A longer table shows its two ends.
_CAUTION_STYLE = "border-left: .3em solid #D55E00; padding-left: .6em"
# Jupyter would otherwise typeset whatever stands between two dollar signs in a user's labels.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


class Caution(str):
    """A sentence that is shown as a warning."""


Part: TypeAlias = pd.DataFrame | str | None


def _cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else printable(value)


def _written(table: pd.DataFrame) -> pd.DataFrame:
    """Turn cells and labels into harmless text."""
    labelled = table.map(_cell).rename(index=printable, columns=printable)
    return labelled.rename_axis(index=lambda name: name and printable(name))


def _as_text(part: pd.DataFrame | str) -> str:
    if isinstance(part, pd.DataFrame):
        return _written(part).to_string(max_rows=_MOST_ROWS)
    return printable(f"Warning: {part}" if isinstance(part, Caution) else part)


def _as_html(part: pd.DataFrame | str) -> str:
    if isinstance(part, pd.DataFrame):
        return _written(part).to_html(max_rows=_MOST_ROWS, border=0)
    style = f' style="{_CAUTION_STYLE}"' if isinstance(part, Caution) else ""
    return f"<p{style}>{escape(_as_text(part))}</p>"


class Displayed:
    """A result that lists its `shown` parts once, for both forms. A dataclass needs repr=False."""

    def shown(self) -> Iterable[Part]:
        """Give tables, sentences and `Caution`s, in order. Empty ones are left out."""
        raise NotImplementedError

    def _parts(self) -> list[pd.DataFrame | str]:
        return [part for part in self.shown() if part is not None and len(part)]

    def __repr__(self) -> str:
        return "\n".join(map(_as_text, self._parts()))

    def _repr_html_(self) -> str:
        return f'<div class="{_NO_MATHEMATICS}">{"".join(map(_as_html, self._parts()))}</div>'
