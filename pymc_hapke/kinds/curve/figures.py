"""Figures of whole-disk phase curves."""

import math
from itertools import cycle
from typing import Any

import numpy as np

from pymc_hapke.kinds.curve.fitted import FittedBody
from pymc_hapke.plots.style import GREY, PHASE_LABEL, RED, literal, panels, series
from pymc_hapke.support.errors import warn

MOST_PANELS = 24
_COLUMNS = 4
_DRAWS, _PHASES = 500, 120
_MOST_BARS = 60
_MARKERS = "os^Dv<>Ph*"
_SHORT_LEGEND = 4


def _draw_points(fit: FittedBody, values: np.ndarray, ax: Any) -> None:
    """Give each filter a colour, and each apparition a marker."""
    body, few, groups = fit.body, len(values) <= _MOST_BARS, fit.apparitions
    phase, names = body.joined("phase"), sorted(groups.names) if groups else [""]
    for name, marker in zip(names, cycle(_MARKERS), strict=False):
        is_own = groups.names[groups.codes] == name if groups else True
        for place in range(len(fit.each)):
            rows = is_own & (body.curve_of_row == place)
            color = series(place)["color"] if len(fit.each) > 1 else "black"
            look = {"color": color, "markersize": 3.5 if few else 3, "alpha": 1 if few else 0.6}
            bars = fit.sigma[rows] if few else None
            ax.errorbar(phase[rows], values[rows], bars, fmt=marker, lw=0.7, **look)
        if 1 < len(names) <= len(_MARKERS):
            ax.plot([], [], marker, color=GREY, markersize=4, label=literal(name or "unknown"))


def _draw_curve(fit: FittedBody, ax: Any) -> None:
    body, some, system = fit.body, fit.thinned(_DRAWS), fit.body.specification.system
    is_i_over_f = body.models[0].curve.from_i_over_f
    phase = min(1.04 * body.joined("phase").max() + 0.5, 179.9) * np.linspace(0, 1, _PHASES) ** 2
    law = f"{system}, equator-on" if system and system.has_pole else str(system or "sphere")
    for place, model in enumerate(body.models):
        low, middle, high = np.nanquantile(some.curve(place, phase), (0.05, 0.5, 0.95), axis=0)
        color, level = series(place)["color"], "$V(0)$" if is_i_over_f else "$H$"
        ax.fill_between(phase, low, high, color=color, alpha=0.25, linewidth=0)
        name = f"{law}, filter {literal(model.curve.filter)}" if len(fit.each) > 1 else law
        ax.plot(phase, middle, color=color, label=f"{name}, 90 %: {level} = {middle[0]:.2f}")
    if len(fit.each) == 1 and not system:
        (hg,) = fit.hg_fits
        label = f"$H$, $G$: {hg.H:.2f}, {hg.G:.2f}" + (" (at its bound)" if hg.is_at_bound else "")
        ax.plot(phase, hg.magnitudes(phase), "--", color=RED, linewidth=1.2, label=label)
    _draw_points(fit, body.joined("magnitude"), ax)
    ax.set_ylabel("−2.5 log₁₀ I/F" if is_i_over_f else "reduced magnitude")
    is_long = len(ax.get_legend_handles_labels()[1]) > _SHORT_LEGEND
    ax.legend(
        frameon=False,
        fontsize="x-small" if is_long else "small",
        ncols=2 if is_long else 1,
        loc="upper right",
    )


def _draw_residuals(fit: FittedBody, ax: Any) -> None:
    far = fit.judged.outliers()
    ax.axhline(0, color=GREY, linewidth=0.8)
    _draw_points(fit, fit.residuals, ax)
    ax.scatter(fit.body.joined("phase")[far], fit.residuals[far], 110, "none", edgecolors=RED)
    ax.set_ylabel("data − fit (mag)")


def _each_curve(fits: list[FittedBody], ax: Any, draw: Any) -> Any:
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
        curve = fit.body.models[0].curve
        cell.set_title(
            literal(curve.object if len(fit.each) > 1 else curve.title), fontsize="medium"
        )
    return axes if len(fits) > 1 else axes[0]


def draw_curves(fits: list[FittedBody], ax: Any = None) -> Any:
    """Do `plot_phase_curve`."""
    return _each_curve(fits, ax, _draw_curve)


def draw_residuals(fits: list[FittedBody], ax: Any = None) -> Any:
    """Draw the data less the best fit, in magnitudes, and ring the outliers."""
    return _each_curve(fits, ax, _draw_residuals)
