"""Figures of a posterior."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from pymc_hapke.inference.marginals import Marginal
from pymc_hapke.inference.posterior import NotForThisKind
from pymc_hapke.plots.style import BLUE, DENSITY_MAP, RED, literal, panels, series
from pymc_hapke.support.errors import check_choice

MOST_PANELS = 20  # A corner plot of more takes a minute, and cannot be read.
_BINS = 40  # They trade detail against noise in the counts.
_NARROW, _TINY = 0.1, 1e-3  # An axis's range and size below which its labels grow long.
_LINE_STYLES = ("-", "--", "-.", ":")


def _chosen(marginals: Iterable[Marginal], names: Sequence[str] | None) -> dict[str, Marginal]:
    by_name = {marginal.name: marginal for marginal in marginals}
    for name in names or ():
        check_choice("parameter", name, by_name)
    if not names and len(by_name) > MOST_PANELS:
        raise NotForThisKind(f"{len(by_name):,} variables are too many to draw; give var_names.")
    return {name: by_name[name] for name in names or by_name}


def _span(draws: np.ndarray) -> tuple[float, float]:
    """Give the range to bin. A bin that reached past a bound would show a false dip there."""
    low, high = np.quantile(draws[np.isfinite(draws)], (0.0005, 0.9995))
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


def mark_truth(ax: Any, x: float | None, y: float | None) -> None:
    """Mark a point, if both its coordinates are known."""
    if x is not None and y is not None:
        ax.plot(x, y, "o", color=RED, markeredgecolor="white", clip_on=False)


def draw_corner(
    marginals: Sequence[Marginal],
    truth: Mapping[str, float] | None = None,
    var_names: Sequence[str] | None = None,
    ax: Any = None,
) -> Any:
    """Do `plot_corner`."""
    table, marks = _chosen(marginals, var_names), truth or {}
    names = list(table)
    count = len(names)
    axes = panels(ax, (count, count), (1.0 + 1.35 * count,) * 2)
    draws = {name: table[name].draws.ravel() for name in names}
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
            mark_truth(cell, marks.get(x), marks.get(y))
            cell.yaxis.set_major_locator(MaxNLocator(3))
            cell.set(ylim=views[y], ylabel=table[y].parameter.label if column == 0 else "")
        cell.set(xlim=views[x], xlabel=table[x].parameter.label if row == count - 1 else "")
        cell.xaxis.set_major_locator(MaxNLocator(2, min_n_ticks=2))
        cell.tick_params(labelbottom=row == count - 1, labelleft=column == 0)
        if np.ptp(views[x]) < _NARROW:  # Its labels are long, and would run into each other.
            cell.tick_params(axis="x", labelrotation=45)
        _label_in_full(cell.xaxis, views[x])
        if column < row:
            _label_in_full(cell.yaxis, views[y])
    return axes


def draw_overlaid(
    fits: Mapping[Any, Sequence[Marginal]], var_names: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """Do `plot_posteriors`."""
    table = _chosen((marginal for own in fits.values() for marginal in own), var_names)
    names = list(table)
    axes = panels(ax, (len(names),), (max(2.3 * len(names), 5.0), 3.0))
    legend = {}
    for name, cell in zip(names, axes, strict=True):
        draws = {k: x.draws.ravel() for k, own in fits.items() for x in own if x.name == name}
        for position, label in enumerate(fits):
            if label in draws:
                heights, edges = np.histogram(draws[label], 30, _span(draws[label]), density=True)
                look = {"color": series(position)["color"], "linestyle": _LINE_STYLES[position % 4]}
                legend[literal(label)] = cell.stairs(heights, edges, linewidth=1.4, **look)
        cell.set(xlabel=table[name].parameter.label, yticks=[])
    axes[0].set_ylabel("posterior density")
    axes[-1].legend(legend.values(), legend, frameon=False, fontsize="small", loc=(1.02, 0.1))
    return axes


def draw_chains(
    marginals: Sequence[Marginal], var_names: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """Do `plot_chains`."""
    table = _chosen(marginals, var_names)
    count = len(table)
    if ax is None:
        ax = panels(None, (count, 1), (7.0, 0.6 + 0.9 * count), sharex=True)
    axes = panels(ax, (count,))
    for marginal, cell in zip(table.values(), axes, strict=True):
        for position, chain in enumerate(marginal.draws):
            cell.plot(chain, color=series(position)["color"], linewidth=0.3, alpha=0.6)
        cell.set_ylabel(marginal.parameter.label)
        cell.ticklabel_format(axis="y", useOffset=False)
    axes[-1].set_xlabel("draw")
    return axes
