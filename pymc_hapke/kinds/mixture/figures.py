"""Figures of some mixtures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_hapke.plots.density import evenly_spaced
from pymc_hapke.plots.errors import name_ticks
from pymc_hapke.plots.style import COLORS, GREY, REFF_LABEL, literal, panels, series

Fits = Mapping[str, pd.DataFrame]


def _some(fits: Fits) -> list[tuple[str, pd.DataFrame, str]]:
    """Give as many samples as there are colours, evenly spaced."""
    names = list(fits)[evenly_spaced(len(fits), len(COLORS))]
    return [(name, fits[name], color) for name, color in zip(names, COLORS, strict=False)]


def _label(ax: Any, lines: Mapping[str, Any], count: int, ylabel: str) -> Any:
    title = f"{len(lines)} of {count} samples" if len(lines) < count else None
    look = {"frameon": False, "fontsize": "small", "title_fontsize": "small", "loc": (1.0, 0.3)}
    ax.legend(lines.values(), map(literal, lines), title=title, **look)
    ax.set(xlabel="wavelength (nm)", ylabel=ylabel)
    return ax


def draw_spectra(fits: Fits, ax: Any = None) -> Any:
    """Draw the measurements as points, and the fits as lines."""
    ax, lines = panels(ax, size=(7.5, 4.0)), {}
    for name, fit, color in _some(fits):
        ax.plot(fit["measured"], ".", color=color, markersize=3)
        (lines[name],) = ax.plot(fit["modelled"], color=color, linewidth=1)
    return _label(ax, lines, len(fits), REFF_LABEL)


def draw_residuals(fits: Fits, ax: Any = None) -> Any:
    """Draw the data minus the fits. A missing member shows as its own bands."""
    ax, lines = panels(ax, size=(7.5, 3.0)), {}
    ax.axhline(0, color=GREY, linewidth=0.8)
    for name, fit, color in _some(fits):
        (lines[name],) = ax.plot(100 * fit["residual"], color=color, linewidth=1)
    return _label(ax, lines, len(fits), "data − fit (%)")


def draw_fractions(table: pd.DataFrame, ax: Any = None) -> Any:
    """Draw each mass fraction's median and 90 % interval."""
    ax, members = panels(ax, size=(7.5, 4.0)), table["member"].unique()
    bars, samples = [], table["sample"].unique()
    for position, member in enumerate(members):
        own = table[table["member"] == member]
        low, middle, high = (own[f"mass_fraction_q{level}"] for level in ("05", "50", "95"))
        places = np.arange(len(own)) + 0.5 * ((position + 0.5) / len(members) - 0.5)
        look = {"linestyle": "none", "markersize": 4, **series(position)}
        bars.append(ax.errorbar(places, middle, [middle - low, high - middle], **look))
    name_ticks(ax, pd.Index(samples))
    ax.legend(bars, map(literal, members), frameon=False, fontsize="small", loc=(1.0, 0.3))
    ax.set(ylabel="mass fraction, with 90 % interval", ylim=(-0.02, 1.02))
    return ax


def draw_overview(fits: Fits, table: pd.DataFrame) -> Any:
    """Draw the spectra, the residuals and the fractions, one above the other."""
    axes = panels(None, (3, 1), (7.5, 8.5), height_ratios=(3, 1.5, 3)).ravel()
    draw_spectra(fits, axes[0])
    draw_residuals(fits, axes[1]).get_legend().remove()
    draw_fractions(table, axes[2])
    return axes
