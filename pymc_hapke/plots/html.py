"""The parts of a self-contained HTML page."""

import base64
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

import matplotlib.pyplot as plt

from pymc_hapke.plots.style import figure_of
from pymc_hapke.support.files import PathLike, write_text
from pymc_hapke.support.text import printable

_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #222; background: white;
  max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }}
h2 {{ border-bottom: 1px solid #ccc; margin-top: 2rem }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ padding: .2rem .8rem; text-align: left; border-bottom: 1px solid #eee }}
td:nth-child(n+3) {{ white-space: nowrap }}
img {{ max-width: 100%; vertical-align: middle }}
pre {{ background: #f4f4f4; padding: .6rem; white-space: pre-wrap }}
.verdict {{ border-left: .4rem solid #0072B2; background: #eef6fb; padding: .3rem 1rem }}
.doubt {{ border-color: #D55E00; background: #fdf2ea }}
</style></head><body>
<h1>{title}</h1>
{body}
</body></html>
"""


def tag(name: str, text: object) -> str:
    """Wrap text, which all passes through here and so stays text."""
    return f"<{name}>{escape(printable(text))}</{name}>"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Make a table of text."""
    lines = [[tag("th", x) for x in header], *([tag("td", x) for x in row] for row in rows)]
    return f"<table>{''.join('<tr>' + ''.join(line) + '</tr>' for line in lines)}</table>"


def image(ax: Any, description: str) -> str:
    """Embed the figure of some axes, and close it."""
    figure, buffer = figure_of(ax), io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    plt.close(figure)
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return f'<img alt="{description}" width="{round(76 * figure.get_figwidth())}" src="{source}">'


def verdict(headline: str, remarks: Iterable[str], doubtful: bool) -> str:
    """Make the box that opens a page."""
    return (
        f'<div class="verdict{" doubt" if doubtful else ""}"><p>{tag("strong", headline)}</p>'
        f"<ul>{''.join(tag('li', remark) for remark in remarks)}</ul></div>"
    )


def settings(
    command: str | None, values: Mapping[str, Any], attrs: Mapping[Any, Any]
) -> Iterator[str]:
    """Yield the section that says how a run was made."""
    yield tag("h2", "Settings")
    if command:
        yield tag("pre", command)
    others = dict(attrs)
    recorded = {**values, **json.loads(others.pop("settings", "{}"))}
    shown = {name: json.dumps(value) for name, value in recorded.items() if value is not None}
    yield table(["setting", "value"], (shown | others).items())


def write_page(path: PathLike, title: str, parts: Iterable[str]) -> None:
    """Write a page. Its parts may draw figures as they are yielded."""
    with plt.ioff():
        body = "\n".join(parts)
    write_text(path, _PAGE.format(title=escape(printable(title)), body=body))
