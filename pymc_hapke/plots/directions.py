"""Figures of where measurements are taken."""

from typing import Any

import numpy as np

from pymc_hapke.photometry.geometry import Geometry, as_geometry
from pymc_hapke.plots.density import MOST_MARKERS, draw_density
from pymc_hapke.plots.style import RED, VALUE_MAP, panels
from pymc_hapke.support.errors import InputError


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
