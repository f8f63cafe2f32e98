"""The figure of a comparison of laws."""

import math
from typing import Any

import numpy as np

from pymc_hapke.analysis.law_comparison import LawComparison
from pymc_hapke.plots.density import MOST_MARKERS, draw_density, span_of
from pymc_hapke.plots.style import BLUE, GREY, PHASE_LABEL, VALUE_MAP, literal, panels
from pymc_hapke.support.errors import InputError

_COLUMNS = 4  # More panels in a line would be too wide for a page.


def _draw_ranking(ax: Any, comparison: LawComparison) -> None:
    for place, (_, row) in enumerate(comparison.iterrows()):
        look = {"color": BLUE, "fmt": "o"} if row["tied"] else {"color": GREY, "fmt": "s"}
        ax.errorbar(row["elpd_diff"], place, xerr=row["diff_se"], markersize=4, **look)
    ax.set_xscale("symlog", linthresh=10)
    ax.set_yticks(range(len(comparison)), list(map(literal, comparison.index)))
    ax.set(xlabel="elpd behind the best ± se", ylim=(len(comparison) - 0.5, -0.5), xlim=(-2, None))
    ax.set_title("round: the best, or tied with it", fontsize="small")


def plot_laws(comparison: LawComparison, *, ax: Any = None) -> Any:
    """Plot the ranking of `compare_laws`, and then each law's residuals on a common scale.

    Takes and returns one axes for the ranking and one for each law.
    """
    if not isinstance(comparison, LawComparison):
        raise InputError("Expected the whole result of ph.compare_laws.")
    count = 1 + len(comparison)
    if ax is None:
        columns = min(count, _COLUMNS)
        lines = math.ceil(count / columns)
        grid = panels(None, (lines, columns), (0.8 + 3.1 * columns, 3.0 * lines)).ravel()
        for spare in grid[count:]:
            spare.remove()
        ax = grid[:count]
    axes = panels(ax, (count,))
    _draw_ranking(axes[0], comparison)
    percent = 100 * comparison.residuals
    phase, is_crowded = percent["phase"].values, percent.sizes["obs"] > MOST_MARKERS
    sizes = np.abs(percent.values[np.isfinite(percent.values)])
    reach = 1.2 * np.quantile(sizes, 0.99) or 1.0
    for cell, (name, scatter) in zip(axes[1:], comparison["scatter"].items(), strict=True):
        heights = percent.sel(law=name).values.clip(-reach, reach)  # Beyond, they sit on the edge.
        if is_crowded:
            draw_density(cell, phase, heights, (span_of(phase), (-reach, reach)))
        else:
            dots = cell.scatter(phase, heights, 10, percent["emergence"].values, cmap=VALUE_MAP)
        cell.axhline(0, color=GREY, linewidth=0.8)
        cell.set(
            xlabel=PHASE_LABEL, ylabel="data / fit − 1 (%)", ylim=(-1.04 * reach, 1.04 * reach)
        )
        cell.set_title(f"{literal(name)}: scatter {100 * scatter:.3g} %", fontsize="small")
    if not is_crowded:
        axes[-1].figure.colorbar(dots, ax=list(axes), label="emergence (°)", aspect=35, pad=0.01)
    return axes
