"""Figures of a posterior."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from pymc_hapke.compat import InferenceResult
from pymc_hapke.kinds.curve.fitted import fitted_curves, is_phase_curve_result
from pymc_hapke.kinds.spectrum.fitted import FittedSpectrum, is_spectral
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.photometry.formulas import hockey_stick
from pymc_hapke.photometry.parameters import Parameter
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.plots.style import BLUE, COLORS, DENSITY_MAP, GREY, RED, literal, panels
from pymc_hapke.support.errors import InputError, check_choice

_BINS = 40
_NARROW, _TINY = 0.1, 1e-3
_LINE_STYLES = ("-", "--", "-.", ":")


def _scalars(idata: InferenceResult) -> tuple[dict[str, Parameter], dict[str, np.ndarray]]:
    """Give the parameters that have one value a draw, and their draws of shape (chain, draw)."""
    if is_phase_curve_result(idata):
        curve, *others = fitted_curves(idata)
        if others:
            raise InputError("Pick one curve first, with idata.sel(curve=...).")
        return curve.parameters, curve.named
    if is_spectral(idata):
        spectral = FittedSpectrum.of(idata)
        if not (shared := spectral.model.shared):
            raise InputError("The bands share no parameter; draw them with ph.plot_spectra.")
        table = {name: spectral.model.specification.parameters[name] for name in shared}
        return table, {name: spectral.posterior[name].values for name in shared}
    fitted = Fitted.of(idata)
    return fitted.specification.parameters, fitted.named


def _span(draws: np.ndarray) -> tuple[float, float]:
    """Give the range to bin. A bin that reached past a bound would show a false dip there."""
    low, high = np.quantile(draws, (0.0005, 0.9995))
    return (low, high) if high > low else (low - 0.01, high + 0.01)


def _view(span: tuple[float, float], truth: float | None) -> tuple[float, float]:
    ends = [*span, *([] if truth is None else [truth])]
    margin = 0.03 * np.ptp(ends)
    return min(ends) - margin, max(ends) + margin


def _label_in_full(axis: Any, view: tuple[float, float]) -> None:
    """Leave no offset or power of ten at the axis's end, where it would lie on a label."""
    if max(map(abs, view)) < _TINY:
        axis.set_major_formatter("{x:g}")
    else:
        axis.get_major_formatter().set_useOffset(False)


def _mark(ax: Any, x: float | None, y: float | None) -> None:
    if x is not None and y is not None:
        ax.plot(x, y, "o", color=RED, markeredgecolor="white", clip_on=False)


def plot_corner(
    idata: InferenceResult,
    truth: Mapping[str, float] | None = None,
    *,
    var_names: Sequence[str] | None = None,
    ax: Any = None,
) -> Any:
    """Plot each parameter's histogram and each pair's, with `truth` marked.

    Takes and returns a square array of axes, a row and a column for each parameter.
    """
    table, named = _scalars(idata)
    marks = truth or {}
    names = list(var_names or table)
    for name in names:
        check_choice("parameter", name, table)
    count = len(names)
    axes = panels(ax, (count, count), (1.0 + 1.35 * count,) * 2)
    draws = {name: named[name].ravel() for name in names}
    spans = {name: _span(draws[name]) for name in names}
    views = {name: _view(spans[name], marks.get(name)) for name in names}
    for (row, column), cell in np.ndenumerate(axes):
        x, y = names[column], names[row]
        if column > row:
            cell.set_axis_off()
            continue
        if column == row:
            cell.hist(draws[x], _BINS, range=spans[x], color=BLUE, histtype="stepfilled")
            cell.set_yticks([])
            cell.spines["left"].set_visible(False)
            if x in marks:
                cell.axvline(marks[x], color=RED)
        else:
            cell.hist2d(
                draws[x], draws[y], _BINS, range=[spans[x], spans[y]], cmap=DENSITY_MAP, cmin=1
            )
            _mark(cell, marks.get(x), marks.get(y))
            cell.yaxis.set_major_locator(MaxNLocator(3))
            cell.set(ylim=views[y], ylabel=table[y].label if column == 0 else "")
        cell.set(xlim=views[x], xlabel=table[x].label if row == count - 1 else "")
        cell.xaxis.set_major_locator(MaxNLocator(2, min_n_ticks=2))
        cell.tick_params(labelbottom=row == count - 1, labelleft=column == 0)
        if np.ptp(views[x]) < _NARROW:  # Its labels are long, and would run into each other.
            cell.tick_params(axis="x", labelrotation=45)
        _label_in_full(cell.xaxis, views[x])
        if column < row:
            _label_in_full(cell.yaxis, views[y])
    return axes


def plot_phase_plane(
    idata: InferenceResult, truth: Mapping[str, float] | None = None, *, ax: Any = None
) -> Any:
    """Plot the posterior in the b-c plane, with the hockey stick of natural surfaces."""
    fitted = Fitted.of(idata)
    marks = truth or {}
    specification = fitted.specification
    if not (isinstance(law := specification.law, Variant) and {"b", "c"} <= {*specification.free}):
        raise InputError("The b-c plane needs a fit of Hapke's law in which both b and c are free.")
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
    _mark(ax, marks.get("b"), marks.get("c"))
    b_label, c_label = (
        f"{p.symbol}, {p.meaning}" for p in map(specification.parameters.get, "bc") if p
    )
    ax.set(xlim=limits[0], ylim=limits[1], xlabel=b_label, ylabel=c_label)
    return ax


def plot_posteriors(
    fits: Mapping[Any, InferenceResult], *, var_names: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """Overlay the marginals of several fits, such as samplers or regions, labelled by their keys.

    Takes and returns one axes for each parameter.
    """
    if not fits:
        raise InputError("There is nothing to plot; give at least one fit.")
    fitted = {label: _scalars(result) for label, result in fits.items()}
    table = {name: entry for own, _ in fitted.values() for name, entry in own.items()}
    names = list(var_names or table)
    for name in names:
        check_choice("parameter", name, table)
    axes = panels(ax, (len(names),), (max(2.3 * len(names), 5.0), 3.0))
    legend = {}
    for name, cell in zip(names, axes, strict=True):
        draws = {k: named[name].ravel() for k, (_, named) in fitted.items() if name in named}
        for position, label in enumerate(fitted):
            if label in draws:
                heights, edges = np.histogram(draws[label], 30, _span(draws[label]), density=True)
                look = {"color": COLORS[position % 7], "linestyle": _LINE_STYLES[position % 4]}
                legend[literal(label)] = cell.stairs(heights, edges, linewidth=1.4, **look)
        cell.set(xlabel=table[name].label, yticks=[])
    axes[0].set_ylabel("posterior density")
    axes[-1].legend(legend.values(), legend, frameon=False, fontsize="small", loc=(1.02, 0.1))
    return axes


def plot_chains(idata: InferenceResult, *, ax: Any = None) -> Any:
    """Plot each chain's draws in turn. Converged chains overlap and show no trend.

    Takes and returns one axes for each parameter.
    """
    table, named = _scalars(idata)
    count = len(table)
    if ax is None:
        ax = panels(None, (count, 1), (7.0, 0.6 + 0.9 * count), sharex=True)
    axes = panels(ax, (count,))
    for parameter, chains, cell in zip(table.values(), named.values(), axes, strict=True):
        for position, chain in enumerate(chains):
            cell.plot(chain, color=COLORS[position % 7], linewidth=0.3, alpha=0.6)
        cell.set_ylabel(parameter.label)
        cell.ticklabel_format(axis="y", useOffset=False)
    axes[-1].set_xlabel("draw")
    return axes
