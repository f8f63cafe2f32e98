"""Figures of whole-disk phase curves."""

import math
from typing import Any

import numpy as np

from pymc_hapke.kinds.curve.fitted import FittedCurve
from pymc_hapke.plots.style import BLUE, GREY, PHASE_LABEL, RED, literal, panels
from pymc_hapke.support.errors import warn

MOST_PANELS = 24
_COLUMNS = 4
_DRAWS, _PHASES = 500, 120
_MOST_BARS = 60


def _draw_points(fit: FittedCurve, values: np.ndarray, ax: Any) -> None:
    few = len(values) <= _MOST_BARS
    look = {"color": "black", "markersize": 3.5 if few else 2, "alpha": 1 if few else 0.5}
    ax.errorbar(fit.model.curve.phase, values, fit.sigma if few else None, fmt="o", lw=0.7, **look)


def _draw_curve(fit: FittedCurve, ax: Any) -> None:
    curve, hg = fit.model.curve, fit.hg_fit
    phase = min(1.04 * curve.phase.max() + 0.5, 179.9) * np.linspace(0, 1, _PHASES) ** 2
    draws = fit.thinned(_DRAWS).magnitudes(fit.model.rule_at(phase))
    low, middle, high = np.quantile(draws, (0.05, 0.5, 0.95), axis=0)
    ax.fill_between(phase, low, high, color=BLUE, alpha=0.25, linewidth=0)
    level = "$V(0)$" if curve.from_i_over_f else "$H$"
    ax.plot(phase, middle, color=BLUE, label=f"sphere, 90 %: {level} = {middle[0]:.2f}")
    label = f"$H$, $G$: {hg.H:.2f}, {hg.G:.2f}"
    if hg.is_at_bound:
        label += " (at its bound)"
    ax.plot(phase, hg.magnitudes(phase), "--", color=RED, linewidth=1.2, label=label)
    _draw_points(fit, curve.magnitude, ax)
    ax.set_ylabel("−2.5 log₁₀ I/F" if curve.from_i_over_f else "reduced magnitude")
    ax.legend(frameon=False, fontsize="small", loc="upper right")


def _draw_residuals(fit: FittedCurve, ax: Any) -> None:
    far = fit.judged.outliers()
    ax.axhline(0, color=GREY, linewidth=0.8)
    _draw_points(fit, fit.residuals, ax)
    ax.scatter(fit.model.curve.phase[far], fit.residuals[far], 110, "none", edgecolors=RED)
    ax.set_ylabel("data − fit (mag)")


def _each_curve(fits: list[FittedCurve], ax: Any, draw: Any) -> Any:
    if len(fits) > MOST_PANELS:
        warn(f"Only the first {MOST_PANELS} curves are drawn; choose others with .sel(curve=...).")
        fits = fits[:MOST_PANELS]
    if ax is None and len(fits) > 1:
        rows = math.ceil(len(fits) / _COLUMNS)
        columns = math.ceil(len(fits) / rows)
        grid = panels(None, (rows, columns), (4.0 * columns, 3.2 * rows)).ravel()
        for spare in grid[len(fits) :]:
            spare.remove()
        ax = grid[: len(fits)]
    axes = panels(ax, (len(fits),))
    for fit, cell in zip(fits, axes, strict=True):
        draw(fit, cell)
        cell.yaxis.set_inverted(True)
        cell.set_xlabel(PHASE_LABEL)
        cell.set_title(literal(fit.model.curve.title), fontsize="medium")
    return axes if len(fits) > 1 else axes[0]


def draw_curves(fits: list[FittedCurve], ax: Any = None) -> Any:
    """Do `plot_phase_curve`."""
    return _each_curve(fits, ax, _draw_curve)


def draw_residuals(fits: list[FittedCurve], ax: Any = None) -> Any:
    """Draw the data less the best fit, in magnitudes, and ring the outliers."""
    return _each_curve(fits, ax, _draw_residuals)
