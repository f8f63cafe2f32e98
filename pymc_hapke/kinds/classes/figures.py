"""The figure of a mixture of surfaces."""

from typing import Any

import numpy as np

from pymc_hapke.data.rows import Rows
from pymc_hapke.photometry.geometry import phase_angle
from pymc_hapke.photometry.units import per_reff
from pymc_hapke.plots.density import MOST_MARKERS, evenly_spaced
from pymc_hapke.plots.style import PHASE_LABEL, panels, series


def draw_classes(rows: Rows, membership: np.ndarray, ax: Any = None) -> Any:
    """Do `plot_classes`, for a membership of shape (row, class)."""
    shown = evenly_spaced(len(rows), MOST_MARKERS)
    rows = rows[shown]
    ax = panels(ax)
    phase = phase_angle(*rows.angles)
    normalised = rows.values * per_reff("REFF_norm", *rows.angles[:2])
    sure = membership[shown].max(axis=1) >= 0.9
    for label in range(membership.shape[1]):
        own = membership[shown].argmax(axis=1) == label
        look = {"linestyle": "", "markersize": 5, **series(label)}
        ax.plot(phase[own & sure], normalised[own & sure], label=f"class {label}", **look)
        ax.plot(phase[own & ~sure], normalised[own & ~sure], markerfacecolor="none", **look)
    ax.set(xlabel=PHASE_LABEL, ylabel="REFF (μ₀ + μ)")
    ax.legend(frameon=False, ncols=4, loc=(0, 1))
    return ax
