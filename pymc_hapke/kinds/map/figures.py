"""Figures of a map or a mosaic."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from pymc_hapke.io.images.band_names import PLACES
from pymc_hapke.io.images.grid import Grid
from pymc_hapke.io.images.map_files import map_dims
from pymc_hapke.kinds.batch.layout import batch_specification, is_sound
from pymc_hapke.kinds.map.first_pass import MIXED
from pymc_hapke.plots.style import GREY, VALUE_MAP, literal, panels
from pymc_hapke.support.errors import InputError

_LEAST_P = 1e-6
_BLANK = "#e8e0d8"
_KINDS = {"mean": "mean of {}", "sd": "sd of {}", "best": "best fit of {}"}
_TITLES = {"p_value": "p-value of one surface", "n_images": "images", "n_observations": "rows"}
_TITLES |= {"reflectance": "REFF"}
_OF_PARAMETERS = ("_mean", "_sd", "_q05", "_q50", "_q95", "_best")
_PANEL_WIDTH = 4.0


def _usual_layers(data: xr.Dataset) -> dict[str, str]:
    """Give the variables to draw by default, with their titles."""
    if "status" not in data:
        names = ["reflectance"] if "reflectance" in data else data.data_vars
        return {
            str(name): _TITLES.get(str(name), str(name)) for name in names if data[name].ndim > 1
        }
    specification = batch_specification(data)
    parameters = specification.parameters
    if "shared" in data.coords:  # Of a joint map, only what varies from cell to cell.
        parameters = {
            x: parameters[x] for x in specification.free if x not in data["shared"].values
        }
    layers = {
        f"{name}_{kind}": _KINDS[kind].format(parameter.label)
        for name, parameter in parameters.items()
        for kind in ("mean", "sd")
    }
    tests = ["p_value"] if data["p_value"].notnull().any() else []
    count = "n_images" if "n_images" in data else "n_observations"
    return layers | {name: _TITLES[name] for name in (*tests, count)}


def _colors(name: str, values: np.ndarray) -> dict[str, Any]:
    if name.endswith("p_value"):
        return {"cmap": "magma", "norm": LogNorm(_LEAST_P, 1)}
    known = values[np.isfinite(values)]
    limits = np.quantile(known, [0.01, 0.99]) if known.size else (0, 1)
    return {"cmap": "gray" if name == "reflectance" else VALUE_MAP, "norm": Normalize(*limits)}


def _is_mixed(data: xr.Dataset, dims: tuple[str, str]) -> np.ndarray:
    """Tell the few cells that hold several surfaces, whose parameters would set the colours."""
    flagged = np.zeros([data.sizes[dim] for dim in dims], dtype=bool)
    if "mixed" in data:
        flagged = (data["mixed"] == 1).transpose(*dims).values
    if "scatter" not in data:
        return flagged
    rejected = (data["p_value"] < MIXED).transpose(*dims).values
    return flagged | rejected & (rejected.sum() < data["p_value"].count().item() / 2)


def _draw(ax: Any, data: xr.Dataset, dims: tuple[str, str], name: str, title: str) -> None:
    layer = data[name]
    if "status" in data and name != "status":
        layer = layer.where(layer > 0 if name.startswith("n_") else is_sound(data))
    values = layer.transpose(*dims).values.astype(float)
    is_greyed = _is_mixed(data, dims) & name.endswith(_OF_PARAMETERS)
    values[is_greyed] = np.nan
    place: dict[str, Any] = {}
    if dims == PLACES:
        grid = Grid.of(data)
        (south, west), (north, east) = (
            grid.corner,
            np.multiply(grid.steps, grid.shape) + grid.corner,
        )
        place = {"extent": (west, east, south, north), "origin": "lower"}
    shown = np.maximum(values, _LEAST_P) if name.endswith("p_value") else values
    image = ax.imshow(shown, interpolation="nearest", **place, **_colors(name, values))
    if is_greyed.any():
        veil = np.where(is_greyed, 0.0, np.nan)
        ax.imshow(veil, interpolation="nearest", cmap=ListedColormap([GREY]), **place)
    if dims == PLACES:
        ax.set_ylim(sorted(ax.get_ylim()))
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 1.5, 3, 4.5, 6, 9, 10]))
    ax.set_facecolor(_BLANK)
    ax.set_title(title, fontsize="medium")
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1))).ax.tick_params(
        labelsize="small"
    )


def plot_map(
    result: xr.Dataset, variables: str | Sequence[str] | None = None, *, ax: Any = None
) -> Any:
    """Draw a map or a mosaic of one band. Cells that are empty or did not converge are blank.

    In the maps of parameters, cells that hold more than one surface are grey.

    `variables` are by default each parameter's mean and sd, the p-value and the number of images.
    Takes and returns one axes for each.
    """
    if not isinstance(result, xr.Dataset) or (dims := map_dims(result)) is None:
        raise InputError("Expected a map on latitude and longitude, or on y and x; see ph.fit_map.")
    titles = _usual_layers(result)
    names = [variables] if isinstance(variables, str) else list(variables or titles)
    for name in names:
        if name not in result or set(result[name].dims) != set(dims):
            raise InputError(
                f"The map has no variable {name!r} on {' and '.join(dims)} alone; check the name, "
                "and select one band with .sel(...)."
            )
    columns = min(len(names), 2 if len(names) <= 6 else 4)
    if ax is None:
        rows = math.ceil(len(names) / columns)
        aspect = min(max(result.sizes[dims[0]] / result.sizes[dims[1]], 0.25), 1.25)
        width = _PANEL_WIDTH * (2 if len(names) == 1 else 1)
        size = width * columns, rows * (0.72 * width * aspect + 0.6) + 0.3
        ax = panels(None, (rows, columns), size).ravel()
        for unused in ax[len(names) :]:
            unused.remove()
        ax = ax[: len(names)]
    axes = panels(ax, (len(names),))
    labels = ("latitude (°)", "east longitude (°)") if dims == PLACES else ("line", "sample")
    for position, (name, cell) in enumerate(zip(names, axes, strict=True)):
        _draw(cell, result, dims, name, titles.get(name) or _TITLES.get(name) or literal(name))
        cell.set_ylabel("" if position % columns else labels[0])
        cell.set_xlabel(labels[1] if position >= len(names) - columns else "")
    return axes
