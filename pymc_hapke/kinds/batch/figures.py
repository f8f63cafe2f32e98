"""Figures of a batch: parameter spectra and maps."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.kinds.batch.layout import Status, batch_specification, is_sound
from pymc_hapke.plots.style import BLUE, GREY, RED, VALUE_MAP, labelled_axis, literal, panels
from pymc_hapke.support.errors import InputError

_FEW_BANDS = 20


def _check_dims(batch: xr.Dataset, count: int, what: str) -> tuple[Any, ...]:
    if len(dims := batch["status"].dims) != count:
        raise InputError(f"{what} need {count} dimension(s), not {dims}; select with .isel(...).")
    return dims


def draw_spectra(batch: xr.Dataset, ax: Any = None) -> Any:
    """Do `plot_spectra`, for a batch."""
    table = batch_specification(batch).parameters
    (dim,) = _check_dims(batch, 1, "Spectra")
    if ax is None:
        ax = panels(None, (len(table), 1), (7.0, 0.6 + 1.25 * len(table)), sharex=True)
    axes = panels(ax, (len(table),))
    places, label = labelled_axis(batch[dim])
    batch, places = batch.isel({dim: places.argsort()}), np.sort(places)
    is_named = batch[dim].dtype.kind in "OSU"
    doubtful = batch["status"].values == Status.NOT_CONVERGED
    for (name, parameter), cell in zip(table.items(), axes, strict=True):
        low, median, high = (batch[f"{name}_{q}"].values for q in ("q05", "q50", "q95"))
        interval = {"color": BLUE, "alpha": 0.25, "label": "90 % interval"}
        if is_named:  # Nothing lies between one name and the next.
            cell.vlines(places, low, high, linewidth=4, **interval)
        else:
            cell.fill_between(places, low, high, linewidth=0, **interval)
        style = "." if is_named else ".-" if len(places) < _FEW_BANDS else "-"
        cell.plot(places, median, style, color=BLUE, linewidth=1, label="median")
        if doubtful.any():
            cell.plot(places[doubtful], median[doubtful], "x", color=RED, label="not converged")
        cell.set_ylabel(parameter.label)
        # An offset, as where w is within 1e-7 of 1, would lie under the legend.
        cell.ticklabel_format(axis="y", style="plain", useOffset=False)
    if is_named:
        shown = slice(None, None, 1 + len(places) // _FEW_BANDS)
        names = map(literal, batch[dim].values[shown])
        axes[-1].set_xticks(places[shown], list(names), rotation=45, ha="right")
    axes[0].legend(frameon=False, fontsize="small", ncols=3, loc=(0, 1))
    axes[-1].set_xlabel(label)
    return axes


def draw_maps(batch: xr.Dataset, ax: Any = None) -> Any:
    """Do `plot_maps`."""
    table = batch_specification(batch).parameters
    (rows, y_label), (columns, x_label) = (
        labelled_axis(batch[d]) for d in _check_dims(batch, 2, "Maps")
    )
    axes = panels(ax, (2, len(table)), (2.5 * len(table), 5.6), sharex=True, sharey=True)
    sound = is_sound(batch)
    for (name, parameter), pair in zip(table.items(), axes.T, strict=True):
        for kind, cell in zip(("mean", "sd"), pair, strict=True):
            values = batch[f"{name}_{kind}"].where(sound).values
            mesh = cell.pcolormesh(columns, rows, values, cmap=VALUE_MAP, rasterized=True)
            bar = cell.figure.colorbar(
                mesh, ax=cell, location="top", label=f"{kind} of {parameter.label}"
            )
            bar.ax.locator_params(nbins=3)
        pair[1].set_xlabel(x_label)
    for cell in axes[:, 0]:
        cell.set_ylabel(y_label)
    return axes


def draw_diagnostics(batch: xr.Dataset) -> Any:
    """Draw histograms of the fits' p-values, ESS and R-hat."""
    labels = {"p_value": "p-value", "ess": "least ESS", "r_hat": "largest R-hat"}
    known = {name: batch[name].values[np.isfinite(batch[name].values)] for name in labels}
    known = {name: values for name, values in known.items() if values.size}
    axes = panels(None, (len(known),), (3.2 * len(known), 2.6))
    for (name, values), ax in zip(known.items(), axes, strict=True):
        ax.hist(values, bins=20, range=(0, 1) if name == "p_value" else None, color=BLUE)
        if name == "p_value":
            ax.axhline(len(values) / 20, color=GREY, linestyle="--", label="if all are one surface")
            ax.legend(frameon=False, fontsize="small")
        ax.set_xlabel(labels[name])
        ax.locator_params(axis="x", nbins=4)
    axes[0].set_ylabel("fits")
    return axes
