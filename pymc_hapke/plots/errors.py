"""Figures of the errors: the groups' gains, and plain residuals."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_hapke.inference.residuals import Residuals
from pymc_hapke.photometry.geometry import phase_angle
from pymc_hapke.plots.density import MOST_MARKERS, evenly_spaced
from pymc_hapke.plots.style import BLUE, GREY, PHASE_LABEL, RED, literal, panels

# Beyond these, full-sized bars and names would overlap.
_MOST_BARS = 200
_MOST_NAMES = 30


def name_ticks(ax: Any, names: pd.Index) -> None:
    """Label the positions 0, 1, ... by their names, or by some of many."""
    shown = evenly_spaced(len(names), _MOST_NAMES if len(names) <= _MOST_NAMES else 10)
    labels = [literal(f"{x:.10g}" if isinstance(x, float) else x) for x in names[shown]]
    slanted = {"rotation": 45, "ha": "right"} if sum(map(len, labels)) > 40 else {}
    ax.set_xticks(np.arange(len(names))[shown], labels, **slanted)


def draw_gains(gains: pd.DataFrame, ax: Any = None) -> Any:
    """Do `plot_gains`, for the table of a summary."""
    ax = panels(ax, size=(6.0, 3.2))
    ax.axhline(1, color=GREY, linewidth=0.8)
    size = 3.0 if len(gains) <= _MOST_BARS else 1.0
    look = {"fmt": "o", "color": BLUE, "markersize": size, "elinewidth": size / 4}
    ax.errorbar(np.arange(len(gains)), gains["mean"].values, gains["sd"].values, **look)
    name_ticks(ax, gains.index)
    ax.set(xlabel="group", ylabel="gain ± sd")
    return ax


def draw_plain_residuals(fit: Residuals, ax: Any = None) -> Any:
    """Draw residuals against the phase angle or else in their order, and ring the outliers."""
    ax, far = panels(ax), fit.outliers()
    places = np.arange(len(fit.residuals)) if fit.angles is None else phase_angle(*fit.angles)
    ax.axhspan(-2, 2, color=GREY, alpha=0.12, linewidth=0)
    ax.plot(places, fit.residuals, ".", color=BLUE, rasterized=len(places) > MOST_MARKERS)
    ax.scatter(places[far], fit.residuals[far], 110, facecolors="none", edgecolors=RED)
    ax.set(xlabel="row" if fit.angles is None else PHASE_LABEL, ylabel="(data − fit) / sigma")
    return ax
