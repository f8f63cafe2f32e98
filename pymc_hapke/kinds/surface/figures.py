"""Figures of the measurements: against the fit, by class, and where they were taken."""

from typing import Any

import numpy as np

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.groups import rows_of
from pymc_hapke.kinds.classes.fit import ClassFit
from pymc_hapke.kinds.curve.figures import plot_curve_residuals, plot_phase_curve
from pymc_hapke.kinds.curve.fitted import is_phase_curve_result
from pymc_hapke.kinds.spectrum.figures import draw_residual_image, draw_spectra
from pymc_hapke.kinds.spectrum.fitted import FittedSpectrum, is_spectral
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.photometry.geometry import Geometry, as_geometry, phase_angle
from pymc_hapke.photometry.units import per_reff
from pymc_hapke.plots.density import (
    MOST_MARKERS,
    draw_density,
    draw_quantiles,
    evenly_spaced,
    span_of,
)
from pymc_hapke.plots.style import (
    BLUE,
    COLORS,
    GREY,
    PHASE_LABEL,
    RED,
    REFF_LABEL,
    VALUE_MAP,
    panels,
    series,
)
from pymc_hapke.support.errors import InputError

_MOST_RINGS = 100
_RAREST_SHOWN = 1e-4  # The share of rows at each end that may lie outside a density's range.


def _complete_fit(best: BestFit) -> tuple[str, np.ndarray]:
    """Name and give the best fit together with the errors that its rows share."""
    errors = best.fitted.specification.errors
    label = "with " + " and ".join(x for x in ("gain", "misfit") if getattr(errors, x))
    return label, best.model + best.shared_parts.sum(axis=0)


def _draw_each_row(best: BestFit, phase: np.ndarray, ax: Any) -> None:
    values = best.fitted.rows.values
    size = 4 if len(values) < 300 else 2
    look = {"fmt": "o", "color": BLUE, "markersize": size, "elinewidth": size / 6}
    ax.errorbar(phase, values, best.sigma, label="data ± sigma", **look)
    ax.plot(
        phase,
        best.fitted.model(best.mode),
        "x",
        color=RED,
        markersize=size + 1,
        label="best fit",
        zorder=3,
    )
    if best.fitted.specification.errors.shared:
        label, complete = _complete_fit(best)
        ax.plot(phase, complete, "+", color="black", markersize=size, label=label, zorder=4)
    if values.min() > 0 and values.max() > 20 * values.min():
        ax.set_yscale("log")
    ax.legend(frameon=False, ncols=3, loc=(0, 1))


def _draw_many_rows(best: BestFit, phase: np.ndarray, ax: Any) -> None:
    values = best.fitted.rows.values
    mesh = draw_density(ax, phase, values, (span_of(phase), span_of(values, _RAREST_SHOWN)))
    ax.figure.colorbar(mesh, ax=ax, label="rows")
    draw_quantiles(ax, phase, values, "data: 5, 50, 95 %", color="black")
    draw_quantiles(ax, phase, best.fitted.model(best.mode), "best fit", color=RED, linestyle="--")
    if best.fitted.specification.errors.shared:
        label, complete = _complete_fit(best)
        draw_quantiles(ax, phase, complete, label, color=COLORS[4], linestyle=":")
    ax.legend(frameon=False, ncols=3, loc=(0, 1), fontsize="small", columnspacing=1)


def draw_fit(best: BestFit, ax: Any = None) -> Any:
    """Do `plot_fit`, for a best fit that is at hand."""
    ax = panels(ax)
    draw = _draw_each_row if len(best.model) <= MOST_MARKERS else _draw_many_rows
    draw(best, phase_angle(*best.fitted.rows.angles), ax)
    ax.set(xlabel=PHASE_LABEL, ylabel=REFF_LABEL)
    return ax


def plot_fit(idata: InferenceResult, *, ax: Any = None) -> Any:
    """Plot the data with their sigma, and the best fit, against the phase angle.

    More than 5,000 rows are drawn as a density, with the quantiles of the data and of the fit.
    A spectrum is drawn against wavelength in a few directions, and a phase curve in magnitudes.
    """
    if is_spectral(idata):
        return draw_spectra(FittedSpectrum.of(idata), ax)
    if is_phase_curve_result(idata):
        return plot_phase_curve(idata, ax=ax)
    return draw_fit(BestFit.of(Fitted.of(idata)), ax)


def draw_residuals(best: BestFit, ax: Any = None) -> Any:
    """Do `plot_residuals`, for a best fit that is at hand."""
    rows, residuals = best.fitted.rows, best.residuals
    ax = panels(ax)
    phase = phase_angle(*rows.angles)
    outliers = best.outliers()[:_MOST_RINGS]
    heights, ring = residuals[outliers], 110
    ax.axhline(0, color=GREY, linewidth=0.8)
    if len(rows) <= MOST_MARKERS:
        ax.axhspan(-2, 2, color=GREY, alpha=0.12, linewidth=0)
        dots = ax.scatter(phase, residuals, 16, rows.angles[1], cmap=VALUE_MAP)
        ax.figure.colorbar(dots, ax=ax, label="emergence (°)")
    else:
        reach = 1.5 * max(map(abs, span_of(residuals, 0.005)))
        mesh = draw_density(ax, phase, residuals, (span_of(phase), (-reach, reach)))
        ax.figure.colorbar(mesh, ax=ax, label="rows")
        draw_quantiles(ax, phase, residuals, "5, 50, 95 %", color=COLORS[4])
        ax.legend(frameon=False, loc=(0, 1), fontsize="small")
        heights, ring = heights.clip(-reach, reach), 30  # Those beyond it sit on the edge.
        ax.set_ylim(-1.04 * reach, 1.04 * reach)
    ax.scatter(phase[outliers], heights, ring, facecolors="none", edgecolors=RED)
    ax.set(xlabel=PHASE_LABEL, ylabel="(data − fit) / sigma")
    return ax


def plot_residuals(idata: InferenceResult, *, ax: Any = None) -> Any:
    """Plot data minus best fit, in sigmas, and ring the outliers, or the worst 100 of them.

    More than 5,000 rows are drawn as a density, and a spectrum's as an image, in per cent.
    """
    if is_spectral(idata):
        return draw_residual_image(FittedSpectrum.of(idata), ax)
    if is_phase_curve_result(idata):
        return plot_curve_residuals(idata, ax=ax)
    return draw_residuals(BestFit.of(Fitted.of(idata)), ax)


def _draw_each_direction(angles: np.ndarray, ax: Any) -> None:
    incidence, emergence, azimuth = angles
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
    ax.figure.colorbar(dots, ax=ax, label="incidence (°)", shrink=0.55)


def _draw_many_directions(angles: np.ndarray, ax: Any) -> None:
    incidence, emergence, azimuth = angles
    spans = (0.0, np.pi + 1e-9), (0.0, 90.0)
    mesh = draw_density(ax, np.radians(azimuth), emergence, spans, (60, 30))
    ax.figure.colorbar(mesh, ax=ax, label="rows", shrink=0.55)
    sources = 5.0 * np.flatnonzero(np.bincount((incidence / 5).round().astype(int)))
    ax.scatter(0 * sources, sources, 50, RED, marker="*", linewidths=0, clip_on=False, zorder=3)


def plot_geometry(geometry: Geometry | str, *, ax: Any = None) -> Any:
    """Plot the directions from above: each detector position, coloured by its source's incidence.

    The sources are stars at azimuth 0°. More than 5,000 detector positions are drawn as a
    density. Takes and returns polar axes.
    """
    angles = as_geometry(geometry).angles
    ax = panels(ax, size=(6.0, 4.2), subplot_kw={"projection": "polar"})
    if ax.name != "polar":
        raise InputError('plot_geometry needs polar axes: subplot_kw={"projection": "polar"}.')
    few = angles.shape[1] <= MOST_MARKERS
    (_draw_each_direction if few else _draw_many_directions)(angles, ax)
    ax.set(thetamin=0, thetamax=180, rlim=(0, 90))
    ax.set_rgrids([30, 60, 90], ["30°", "60°", "90°"])
    ax.tick_params(pad=8)
    key = f"★ source, {'●' if few else 'shaded'} detector; zenith angle outward, azimuth around"
    ax.text(0.5, 0.1, key, ha="center", fontsize="small", transform=ax.transAxes)
    return ax


def plot_classes(classes: ClassFit, *, ax: Any = None) -> Any:
    """Plot the normalised reflectance of each row, by its most probable class.

    A marker is hollow where that class has less than 90 % of the row's membership. Of many
    rows, 5,000 are drawn.
    """
    shown = evenly_spaced(len(classes.labels), MOST_MARKERS)
    rows = rows_of(classes.idata)[shown]
    ax = panels(ax)
    phase = phase_angle(*rows.angles)
    normalised = rows.values * per_reff("REFF_norm", *rows.angles[:2])
    sure = classes.membership.values[shown].max(axis=1) >= 0.9
    for label in range(classes.n_classes):
        own, look = (
            classes.labels[shown] == label,
            {"linestyle": "", "markersize": 5, **series(label)},
        )
        ax.plot(phase[own & sure], normalised[own & sure], label=f"class {label}", **look)
        ax.plot(phase[own & ~sure], normalised[own & ~sure], markerfacecolor="none", **look)
    ax.set(xlabel=PHASE_LABEL, ylabel="REFF (μ₀ + μ)")
    ax.legend(frameon=False, ncols=4, loc=(0, 1))
    return ax
