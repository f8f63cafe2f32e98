"""The look that all figures share. It never touches the user's matplotlib settings."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pymc_hapke.support.errors import InputError
from pymc_hapke.support.files import PathLike, replacing
from pymc_hapke.support.text import printable

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLORS[:2]
GREY = "#666666"
MARKERS = "os^Dv<>"
DENSITY_MAP, VALUE_MAP, SIGNED_MAP = "Blues", "viridis", "RdBu_r"
PHASE_LABEL, REFF_LABEL = "phase angle (°)", "REFF"


def series(position: int) -> dict[str, str]:
    """Give the colour and marker of one of several series."""
    return {"color": COLORS[position % len(COLORS)], "marker": MARKERS[position % len(MARKERS)]}


def literal(text: object) -> str:
    """Keep a user's text from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def labelled_axis(coordinate: xr.DataArray) -> tuple[np.ndarray, str]:
    """Give numbers to place a dimension's entries at, and its label."""
    labels, unit = coordinate.values, coordinate.attrs.get("units")
    places = labels if labels.dtype.kind in "iuf" else np.arange(len(labels))
    return places, literal(f"{coordinate.name} ({unit})" if unit else coordinate.name)


def panels(
    ax: Any, shape: tuple[int, ...] = (), size: tuple[float, float] = (6.0, 4.0), **options: Any
) -> Any:
    """Give the caller's axes, or new ones of that shape, in the common look."""
    if ax is None:
        rows, columns = (1, 1, *shape)[-2:]
        _, ax = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)
    axes = np.asarray(ax, dtype=object)
    if axes.size != np.prod(shape):
        raise InputError(f"This plot needs axes of shape {shape or 'one'}, not {axes.shape}.")
    for single in axes.flat:
        if single.name != "polar":
            single.spines[["top", "right"]].set_visible(False)
        single.tick_params(labelsize="small")
    return axes.reshape(shape) if shape else axes.item()


def figure_of(ax: Any) -> Figure:
    """Give the figure that holds one or more axes."""
    return np.asarray(ax, dtype=object).flat[0].figure


def save(ax: Any, path: PathLike) -> None:
    """Write the axes' figure in the format that the name implies, and close it."""
    figure = figure_of(ax)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=130)
    plt.close(figure)
