"""Figures of the errors: the groups' gains, the law's misfit, and cross-validation."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import CenteredNorm
from scipy.special import ndtri

from pymc_hapke.analysis.cross_validation import LEVEL, CrossValidation
from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.summary import gain_table
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.photometry.geometry import phase_angle
from pymc_hapke.plots.density import MOST_MARKERS, draw_density, evenly_spaced
from pymc_hapke.plots.style import (
    BLUE,
    GREY,
    PHASE_LABEL,
    RED,
    SIGNED_MAP,
    VALUE_MAP,
    literal,
    panels,
)
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.parallel import stream

_DRAWS = 300
_MOST_DIRECTIONS = 1000
_MOST_BARS = 200
_MOST_NAMES, _MOST_COVERAGES = 30, 20
_FARTHEST = 6.0  # In sigmas. Beyond it a quantile has no digits left.


def _name_ticks(ax: Any, names: pd.Index) -> None:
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
    _name_ticks(ax, gains.index)
    ax.set(xlabel="group", ylabel="gain ± sd")
    return ax


def plot_gains(idata: InferenceResult, *, ax: Any = None) -> Any:
    """Plot each group's gain, with its standard deviation."""
    fitted = Fitted.of(idata)
    if not fitted.specification.errors.gain:
        raise InputError("This fit has no gains; fit with gain= (--gain).")
    return draw_gains(gain_table(fitted.shared_posterior()), ax)


def plot_misfit(idata: InferenceResult, *, ax: Any = None) -> Any:
    """Plot the law's misfit over up to 1,000 measured directions, in per cent of the best fit.

    Takes and returns two axes. The first has the misfit against the phase angle. The second has
    it over the two zenith angles, with the emergence negative on the source's side.
    """
    fitted = Fitted.of(idata)
    if not fitted.specification.errors.misfit:
        raise InputError("This fit has no misfit; fit with misfit=True (--misfit).")
    return draw_misfit(BestFit.of(fitted), ax)


def draw_misfit(best: BestFit, ax: Any = None) -> Any:
    """Do `plot_misfit`, for a best fit that is at hand."""
    fitted, rng = best.fitted, stream(0)
    shown = evenly_spaced(len(fitted.rows), _MOST_DIRECTIONS)
    rows = fitted.rows[shown]
    misfits = fitted.shared_posterior().affordable(_DRAWS).draw_misfits(rng)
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


def plot_cross_validation(validation: CrossValidation, *, ax: Any = None) -> Any:
    """Plot how far each left-out row lies from its prediction, part by part.

    Each part's rows run by rising phase angle. About 90 % of them should lie in the marked band.
    """
    rows, parts = validation.rows, validation.parts
    ax = panels(ax, size=(7.5, 4.0))
    limit = ndtri(0.5 + LEVEL / 2)
    distances = ndtri(rows["quantile"].values.clip(0, 1)).clip(-_FARTHEST, _FARTHEST)
    positions = parts.index.get_indexer(pd.Index(rows["part"].values))
    ranks = pd.Series(rows["phase"].values).groupby(positions).rank(method="first").to_numpy()
    places = positions - 0.4 + 0.8 * ranks / (parts["rows"].to_numpy()[positions] + 1)
    if len(places) <= MOST_MARKERS:
        ax.axhspan(-limit, limit, color=GREY, alpha=0.15, linewidth=0)
        colors = np.where(np.abs(distances) < limit, BLUE, RED)
        ax.scatter(places, distances, 12 if len(places) < 1000 else 2, colors)
    else:
        spans = (-0.5, len(parts) - 0.5), (-1.02 * _FARTHEST, 1.02 * _FARTHEST)
        ax.figure.colorbar(draw_density(ax, places, distances, spans), ax=ax, label="rows")
        ax.hlines([-limit, limit], *spans[0], color=RED, linewidth=0.8)
    above = {"transform": ax.get_xaxis_transform(), "ha": "center", "fontsize": "x-small"}
    for position in range(len(parts))[evenly_spaced(len(parts), _MOST_COVERAGES)]:
        ax.text(position, 1.01, f"{100 * parts['coverage'].iloc[position]:.0f} %", **above)
    _name_ticks(ax, parts.index)
    ax.set(xlabel="part left out, with its coverage above", ylabel="(data − prediction) / its sd")
    return ax
