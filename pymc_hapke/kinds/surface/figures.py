"""Figures of one surface: its data against the fit, its misfit and its phase function."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.colors import CenteredNorm

from pymc_hapke.inference.marginals import Marginal
from pymc_hapke.inference.posterior import NotForThisKind
from pymc_hapke.inference.summary import FitSummary
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.photometry.formulas import hockey_stick
from pymc_hapke.photometry.geometry import Geometry, phase_angle
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.plots import html
from pymc_hapke.plots.density import (
    MOST_MARKERS,
    draw_density,
    draw_quantiles,
    evenly_spaced,
    span_of,
)
from pymc_hapke.plots.directions import plot_geometry
from pymc_hapke.plots.errors import draw_gains, name_ticks
from pymc_hapke.plots.posterior import draw_corner, mark_truth
from pymc_hapke.plots.style import (
    BLUE,
    COLORS,
    DENSITY_MAP,
    GREY,
    PHASE_LABEL,
    RED,
    REFF_LABEL,
    SIGNED_MAP,
    VALUE_MAP,
    panels,
)
from pymc_hapke.support.parallel import stream
from pymc_hapke.support.text import p_statement

_MOST_RINGS = 100  # More would hide the data.
_MISFIT_DRAWS, _MOST_DIRECTIONS = 300, 1000  # They take about a second.
_RAREST_SHOWN = 1e-4  # The share of rows at each end that may lie outside a density's range.


def _complete_fit(best: BestFit) -> tuple[str, np.ndarray]:
    """Name and give the best fit together with the errors that its rows share."""
    return "with " + " and ".join(best.shared_parts), best.complete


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
    if best.shared_parts:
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
    if best.shared_parts:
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


def draw_noise(best: BestFit, levels: np.ndarray, ax: Any = None) -> Any:
    """Do `plot_noise`, given each row's relative noise."""
    rows, axes = best.fitted.rows, panels(ax, (3,), (11.0, 3.4), sharey=True)
    grouping, shown = rows.grouping, evenly_spaced(len(rows), _MOST_DIRECTIONS)
    first = (
        ("group", grouping.codes)
        if grouping.count > 1
        else (PHASE_LABEL, phase_angle(*rows.angles))
    )
    against = [
        first,
        (REFF_LABEL, best.model),
        ("larger zenith angle (°)", rows.angles[:2].max(axis=0)),
    ]
    deviations = 100 * np.abs(best.residuals * best.sigma / best.model)
    for (label, places), cell in zip(against, axes, strict=True):
        cell.plot(
            places[shown], deviations[shown], ".", color=GREY, alpha=0.3, ms=2, label="residual"
        )
        cell.plot(places[shown], 100 * levels[shown], ".", color=BLUE, ms=4, label="noise")
        cell.set(xlabel=label, ylim=(0, 200 * np.quantile(levels, 0.99)))
    if grouping.count > 1:
        name_ticks(axes[0], pd.Index(grouping.names))
    axes[0].set_ylabel("% of REFF")
    axes[0].legend(frameon=False, ncols=2, loc=(0, 1), markerscale=2)
    return axes


def draw_misfit(best: BestFit, ax: Any = None) -> Any:
    """Do `plot_misfit`, for a best fit that is at hand."""
    fitted, rng = best.fitted, stream(0)
    shown = evenly_spaced(len(fitted.rows), _MOST_DIRECTIONS)
    rows = fitted.rows[shown]
    misfits = fitted.error_posterior().affordable(_MISFIT_DRAWS).draw_misfits(rng)
    real = replace(fitted, rows=rows).model(misfits.surfaces) + misfits.at(rows.angles, rng)
    percent = 100 * (real / best.model[shown] - 1)
    mean, (incidence, emergence, azimuth) = percent.mean(axis=0), rows.angles
    phase = phase_angle(*rows.angles)

    by_phase, by_zenith = axes = panels(ax, (2,), (11.0, 4.0))
    size = 28 if len(rows) < 300 else 8
    by_phase.axhline(0, color=GREY, linewidth=0.8)
    bars = {"fmt": "none", "color": GREY, "elinewidth": 0.4, "alpha": 1 if len(rows) < 300 else 0.2}
    by_phase.errorbar(phase, mean, percent.std(axis=0), **bars)
    dots = by_phase.scatter(phase, mean, size, incidence, cmap=VALUE_MAP, zorder=3)
    by_phase.figure.colorbar(dots, ax=by_phase, label="incidence (°)")
    by_phase.set(xlabel=PHASE_LABEL, ylabel="misfit ± sd (%)")
    # Directions that differ only in azimuth would hide each other, so they nest by size.
    nearness = np.abs(azimuth - 90) / 90
    order = nearness.argsort()[::-1]
    across = np.where(azimuth < 90, -emergence, emergence)
    look = {"cmap": SIGNED_MAP, "norm": CenteredNorm(), "edgecolors": GREY, "linewidths": 0.3}
    sizes = size * (1 + 5 * nearness[order])
    dots = by_zenith.scatter(across[order], incidence[order], sizes, mean[order], **look)
    by_zenith.figure.colorbar(dots, ax=by_zenith, label="misfit (%)")
    by_zenith.set(xlabel="emergence (°), negative on the source's side", ylabel="incidence (°)")
    by_zenith.set_title("larger dots are nearer the principal plane", fontsize="small")
    by_zenith.margins(0.08)
    return axes


def draw_phase_plane(
    fitted: Fitted, truth: Mapping[str, float] | None = None, ax: Any = None
) -> Any:
    """Do `plot_phase_plane`."""
    marks = truth or {}
    specification = fitted.specification
    if not (isinstance(law := specification.law, Variant) and {"b", "c"} <= {*specification.free}):
        raise NotForThisKind(
            "The b-c plane needs a fit of Hapke's law in which both b and c are free."
        )
    ax = panels(ax, size=(4.6, 4.2))
    limits = [specification.bounds[name] for name in "bc"]
    draws = np.array([fitted.named[name].ravel() for name in "bc"])
    counts, *_, mesh = ax.hist2d(*draws, 60, range=limits, cmap=DENSITY_MAP, cmin=1)
    if np.isfinite(counts).sum() < 10:  # So small a patch is easily overlooked.
        ax.plot(*draws.mean(axis=1), "o", color=mesh.cmap(1.0), clip_on=False)
    if (kind := law.phase_function) != "legendre":
        b = np.linspace(0, 1, 200)
        c = hockey_stick(np, b) if kind == "hg2" else 2 * hockey_stick(np, b) - 1
        ax.plot(b, c, "--", color=GREY, linewidth=1, label="hockey stick")
        ax.legend(frameon=False, fontsize="small")
    mark_truth(ax, marks.get("b"), marks.get("c"))
    b_label, c_label = (
        f"{p.symbol}, {p.meaning}" for p in map(specification.parameters.get, "bc") if p
    )
    ax.set(xlim=limits[0], ylim=limits[1], xlabel=b_label, ylabel=c_label)
    return ax


def draw_overview(marginals: list[Marginal], best: BestFit) -> Any:
    """Draw the corner plot beside the data and the residuals."""
    count = len(marginals)
    figure = plt.figure(figsize=(14.5, 8.5), layout="constrained")
    grid = figure.add_gridspec(1, 2, width_ratios=(3, 2))
    draw_corner(marginals, ax=grid[0].subgridspec(count, count).subplots(squeeze=False))
    side = grid[1].subgridspec(2, 1)
    draw_fit(best, figure.add_subplot(side[0]))
    return draw_residuals(best, figure.add_subplot(side[1]))


def _error_sections(summary: FitSummary) -> Iterator[str]:
    yield html.tag("h2", "Are the errors independent?")
    for kind, p_value in summary.structure.items():
        if not math.isnan(p_value):
            yield html.tag(
                "p", f"Test for a pattern in the residuals by {kind}: {p_statement(p_value)}."
            )
    if all(map(math.isnan, summary.structure.values())):
        yield html.tag(
            "p", "Not tested: the rows are too few, or the model allows for their patterns."
        )
    if summary.gains is not None:
        count = len(summary.gains)
        own = f"Each of the {count:,} groups has a gain of its own."
        yield html.tag(
            "p", own if count > 1 else "All rows share one gain: the absolute calibration."
        )
        yield html.image(draw_gains(summary.gains), "The gain of each group")
    if summary.best_fit and summary.misfit_lengths is not None:
        yield html.tag("p", summary.describe_misfit())
        yield html.image(draw_misfit(summary.best_fit), "The misfit over the directions")


def sections(summary: FitSummary, fitted: Fitted, noise: np.ndarray | None) -> Iterator[str]:
    """Yield what a report says only of a surface."""
    yield from _error_sections(summary)
    if noise is not None:
        yield html.image(draw_noise(summary.best_fit, noise), "The noise of the rows")
    yield html.tag("h2", "Directions")
    yield html.image(plot_geometry(Geometry(*fitted.rows.angles)), "Polar plot of the directions")
    with suppress(NotForThisKind):
        plane = draw_phase_plane(fitted)
        yield html.tag("h2", "Phase function")
        yield html.image(plane, "Posterior in the b-c plane")
