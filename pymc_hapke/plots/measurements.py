"""Figures of the measurements: against the fit, by class, and where they were taken."""

from typing import Any

import numpy as np

from pymc_hapke.analysis.classes import ClassFit
from pymc_hapke.compat import InferenceResult
from pymc_hapke.photometry.geometry import Geometry, as_geometry, phase_angle
from pymc_hapke.photometry.units import per_reff
from pymc_hapke.plots.style import (
    BLUE,
    GREY,
    PHASE_LABEL,
    RED,
    REFF_LABEL,
    VALUE_MAP,
    panels,
    series,
)
from pymc_hapke.results.best_fit import BestFit
from pymc_hapke.results.fitted import Fitted
from pymc_hapke.results.groups import rows_of
from pymc_hapke.support.errors import InputError


def plot_fit(idata: InferenceResult, *, ax: Any = None) -> Any:
    """Plot the data with their sigma, and the best fit, against the phase angle."""
    best = BestFit.of(Fitted.of(idata))
    rows = best.fitted.rows
    ax = panels(ax)
    phase = phase_angle(*rows.angles)
    size = 4 if len(rows) < 300 else 2
    look = {"fmt": "o", "color": BLUE, "markersize": size, "elinewidth": size / 6}
    ax.errorbar(phase, rows.values, best.sigma, label="data ± sigma", **look)
    ax.plot(phase, best.model, "x", color=RED, markersize=size + 1, label="best fit", zorder=3)
    if best.fitted.specification.errors.shared:
        errors = best.fitted.specification.errors
        label = "with " + " and ".join(x for x in ("gain", "misfit") if getattr(errors, x))
        complete = best.model + best.shared_parts.sum(axis=0)
        ax.plot(phase, complete, "+", color="black", markersize=size, label=label, zorder=4)
    wide = rows.values.min() > 0 and rows.values.max() > 20 * rows.values.min()
    ax.set(xlabel=PHASE_LABEL, ylabel=REFF_LABEL, yscale="log" if wide else "linear")
    ax.legend(frameon=False, ncols=3, loc=(0, 1))
    return ax


def plot_residuals(idata: InferenceResult, *, ax: Any = None) -> Any:
    """Plot data minus best fit, in sigmas, and ring the outliers."""
    best = BestFit.of(Fitted.of(idata))
    rows = best.fitted.rows
    ax = panels(ax)
    phase = phase_angle(*rows.angles)
    outliers = best.outliers()
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axhspan(-2, 2, color=GREY, alpha=0.12, linewidth=0)
    dots = ax.scatter(phase, best.residuals, 16, rows.angles[1], cmap=VALUE_MAP)
    ax.figure.colorbar(dots, ax=ax, label="emergence (°)")
    ax.scatter(phase[outliers], best.residuals[outliers], 110, facecolors="none", edgecolors=RED)
    ax.set(xlabel=PHASE_LABEL, ylabel="(data − fit) / sigma")
    return ax


def plot_geometry(geometry: Geometry | str, *, ax: Any = None) -> Any:
    """Plot the directions from above: each detector position, coloured by its source's incidence.

    The sources are stars at azimuth 0°. Takes and returns polar axes.
    """
    incidence, emergence, azimuth = as_geometry(geometry).angles
    ax = panels(ax, size=(6.0, 4.2), subplot_kw={"projection": "polar"})
    if ax.name != "polar":
        raise InputError('plot_geometry needs polar axes: subplot_kw={"projection": "polar"}.')
    scale = {"cmap": VALUE_MAP, "vmin": 0, "vmax": 90, "clip_on": False, "edgecolors": "black"}
    # Larger dots for lower sources, drawn first, so that a shared position shows them all.
    order = np.argsort(-incidence)
    sizes = 14 + incidence[order]
    dots = ax.scatter(
        np.radians(azimuth[order]),
        emergence[order],
        sizes,
        incidence[order],
        linewidths=0.4,
        zorder=3,
        **scale,
    )
    sources = np.unique(incidence)
    star = 240 if len(sources) < 10 else 50
    ax.scatter(0 * sources, sources, star, sources, marker="*", linewidths=0.4, zorder=2, **scale)
    ax.set(thetamin=0, thetamax=180, rlim=(0, 90))
    ax.set_rgrids([30, 60, 90], ["30°", "60°", "90°"])
    ax.tick_params(pad=8)
    ax.text(
        0.5,
        0.1,
        "★ source, ● detector; zenith angle outward, azimuth around",
        ha="center",
        fontsize="small",
        transform=ax.transAxes,
    )
    ax.figure.colorbar(dots, ax=ax, label="incidence (°)", shrink=0.55)
    return ax


def plot_classes(classes: ClassFit, *, ax: Any = None) -> Any:
    """Plot the normalised reflectance of each row, by its most probable class.

    A marker is hollow where that class has less than 90 % of the row's membership.
    """
    rows = rows_of(classes.idata)
    ax = panels(ax)
    phase = phase_angle(*rows.angles)
    normalised = rows.values * per_reff("REFF_norm", *rows.angles[:2])
    sure = classes.membership.values.max(axis=1) >= 0.9
    for label in range(classes.n_classes):
        own, look = classes.labels == label, {"linestyle": "", "markersize": 5, **series(label)}
        ax.plot(phase[own & sure], normalised[own & sure], label=f"class {label}", **look)
        ax.plot(phase[own & ~sure], normalised[own & ~sure], markerfacecolor="none", **look)
    ax.set(xlabel=PHASE_LABEL, ylabel="REFF (μ₀ + μ)")
    ax.legend(frameon=False, ncols=4, loc=(0, 1))
    return ax
