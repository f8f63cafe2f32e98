"""What stands in for markers where the rows are too many to tell apart."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from pymc_hapke.plots.style import DENSITY_MAP

MOST_MARKERS = 5000  # More hide each other, and are slow to draw.
# Finer cells and bins show more detail, but each holds fewer rows.
_CELLS = (120, 80)
_BINS = 40
_FEWEST_IN_A_BIN = 30  # With fewer, the 5 % and 95 % lines rest on a single row.
_ROWS_FOR_QUANTILES = 200_000  # Thousands to a bin; more would only take longer.

Span = tuple[float, float]


def evenly_spaced(count: int, most: int) -> slice:
    """Choose at most `most` of `count` rows."""
    return slice(None, None, 1 + (count - 1) // most)


def span_of(values: np.ndarray, tail: float = 0.0) -> Span:
    """Give the range of all but a `tail` at each end, with a margin so that it is never empty."""
    low, high = np.quantile(values, [tail, 1 - tail]) if tail else (values.min(), values.max())
    margin = 0.02 * (high - low) or 0.02 * abs(high) or 1.0
    return float(low - margin), float(high + margin)


def draw_density(
    ax: Any, x: np.ndarray, y: np.ndarray, spans: tuple[Span, Span], cells: tuple[int, int] = _CELLS
) -> Any:
    """Shade the cells of a grid by the number of rows in them, and give the mesh."""
    places = [
        np.floor((values - low) * (count / (high - low))).clip(-1, count).astype(int) + 1
        for values, (low, high), count in zip((x, y), spans, cells, strict=True)
    ]
    shape = (cells[0] + 2, cells[1] + 2)  # A border takes the rows beyond the spans.
    counts = np.bincount(places[0] * shape[1] + places[1], minlength=shape[0] * shape[1])
    inside = counts.reshape(shape)[1:-1, 1:-1]
    edges = [np.linspace(*span, count + 1) for span, count in zip(spans, cells, strict=True)]
    norm = LogNorm(0.3, max(int(inside.max()), 10))  # So that a single row still shows.
    shading = {"cmap": DENSITY_MAP, "norm": norm, "rasterized": True}
    return ax.pcolormesh(*edges, np.ma.masked_equal(inside.T, 0), **shading)


def draw_quantiles(ax: Any, x: np.ndarray, y: np.ndarray, label: str, **look: Any) -> None:
    """Draw the median of `y` along `x`, and thinner lines that hold 90 % of it between them."""
    chosen = np.random.default_rng(0).integers(len(x), size=_ROWS_FOR_QUANTILES)
    if len(x) > len(chosen):  # At random, since a stride may fall in step with an image's columns.
        x, y = x[chosen], y[chosen]
    bin_of = np.linspace(x.min(), x.max(), _BINS + 1)[1:-1].searchsorted(x)
    lines = np.full((_BINS, 4), np.nan)
    for k in np.flatnonzero(np.bincount(bin_of) >= _FEWEST_IN_A_BIN):
        own = bin_of == k
        lines[k] = x[own].mean(), *np.quantile(y[own], [0.5, 0.05, 0.95])
    ax.plot(lines[:, 0], lines[:, 1], linewidth=1.4, marker=".", markersize=3, label=label, **look)
    ax.plot(lines[:, 0], lines[:, 2:], linewidth=0.7, marker=".", markersize=1.5, **look)
