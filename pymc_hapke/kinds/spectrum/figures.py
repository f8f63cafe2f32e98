"""Figures of the joint fit of a spectrum."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.kinds.spectrum.fitted import FittedSpectrum
from pymc_hapke.photometry.geometry import phase_angle
from pymc_hapke.photometry.parameters import NOISE
from pymc_hapke.plots.style import (
    BLUE,
    COLORS,
    GREY,
    REFF_LABEL,
    SIGNED_MAP,
    labelled_axis,
    panels,
)
from pymc_hapke.support.errors import InputError

_DRAWS = 1000
_SHOWN_DIRECTIONS = 5


def _rising(fitted: FittedSpectrum) -> tuple[np.ndarray, np.ndarray, str]:
    """Give the bands' order, their places in that order, and the axis's label."""
    places, label = labelled_axis(fitted.model.spectrum.bands)
    return places.argsort(), np.sort(places), label


def _draw_alone(batch: xr.Dataset, name: str, dim: str, ax: Any) -> None:
    low, median, high = (batch[f"{name}_{q}"].values for q in ("q05", "q50", "q95"))
    look = {"color": GREY, "markersize": 2, "elinewidth": 0.6, "alpha": 0.6, "zorder": 1}
    places, _ = labelled_axis(batch[dim])
    ax.errorbar(places, median, [median - low, high - median], fmt="o", label="alone", **look)


def draw_parameters(fitted: FittedSpectrum, beside: xr.Dataset | None, ax: Any = None) -> Any:
    """Do `plot_spectra`, for a joint fit."""
    model, dim = fitted.model, fitted.model.spectrum.dim
    if beside is not None and not ("status" in beside and beside["status"].dims == (dim,)):
        raise InputError(f"beside takes the result of ph.fit_batch along {dim!r}.")
    names = [n for n in model.specification.bounds if n in (*model.specification.free, NOISE.name)]
    if ax is None:
        ax = panels(None, (len(names), 1), (7.0, 0.6 + 1.25 * len(names)), sharex=True)
    axes = panels(ax, (len(names),))
    order, places, label = _rising(fitted)
    for name, cell in zip(names, axes, strict=True):
        draws = fitted.by_band(name, _DRAWS)[:, order]
        low, median, high = np.quantile(draws, (0.05, 0.5, 0.95), axis=0)
        cell.fill_between(places, low, high, color=BLUE, alpha=0.3, lw=0, label="90 % interval")
        cell.plot(places, median, color=BLUE, linewidth=1, label="all bands at once")
        if beside is not None and f"{name}_q50" in beside:
            _draw_alone(beside, name, dim, cell)
        cell.set_ylabel(f"{model.specification.parameters[name].label}\n({model.role_of(name)})")
        cell.ticklabel_format(axis="y", style="plain", useOffset=False)
    axes[0].legend(frameon=False, fontsize="small", ncols=3, loc=(0, 1))
    axes[-1].set_xlabel(label)
    return axes


def draw_spectra(fitted: FittedSpectrum, ax: Any = None) -> Any:
    """Draw the data and the fit in a few directions, from the least phase angle to the most."""
    ax, spectrum = panels(ax, size=(7.0, 4.0)), fitted.model.spectrum
    order, places, label = _rising(fitted)
    phase = phase_angle(*spectrum.directions.angles)
    ranks = np.unique(np.linspace(0, len(phase) - 1, _SHOWN_DIRECTIONS).astype(int))
    for direction, color in zip(phase.argsort()[ranks], COLORS, strict=False):
        incidence, emergence, _ = spectrum.directions.angles[:, direction]
        angles = f"i {incidence:.0f}°, e {emergence:.0f}°, g {phase[direction]:.0f}°"
        ax.plot(places, spectrum.values[order, direction], ".", color=color, markersize=2.5)
        ax.plot(places, fitted.reff[order, direction], color=color, linewidth=0.9, label=angles)
    ax.set(xlabel=label, ylabel=f"{REFF_LABEL}: data (dots) and fit")
    ax.legend(frameon=False, fontsize="small", ncols=3, loc=(0, 1))
    return ax


def draw_residual_image(fitted: FittedSpectrum, ax: Any = None) -> Any:
    """Draw every residual. Errors that bands share show as horizontal streaks."""
    ax = panels(ax, size=(7.0, 4.0))
    order, places, label = _rising(fitted)
    by_phase = phase_angle(*fitted.model.spectrum.directions.angles).argsort()
    percent = 100 * fitted.residuals[order][:, by_phase].T
    reach = np.nanquantile(np.abs(percent), 0.98) or 1.0
    scale = {"cmap": SIGNED_MAP, "vmin": -reach, "vmax": reach}
    mesh = ax.pcolormesh(places, np.arange(len(by_phase)), percent, rasterized=True, **scale)
    ax.figure.colorbar(mesh, ax=ax, label="data / fit − 1 (%)", extend="both")
    ax.set(xlabel=label, ylabel="directions, by rising phase angle")
    return ax
