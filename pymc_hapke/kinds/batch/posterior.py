"""The sections of the HTML page about a batch or a map."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pymc_hapke.io.images.map_files import map_dims
from pymc_hapke.kinds.batch.figures import plot_maps, plot_spectra
from pymc_hapke.kinds.batch.layout import Status, batch_specification
from pymc_hapke.kinds.map.figures import plot_map
from pymc_hapke.kinds.map.files import is_sound
from pymc_hapke.plots import html
from pymc_hapke.plots.style import BLUE, GREY, panels

_MOST_FIGURES = 4
_LEVEL = 0.01
_MANY = 0.05


def _verdict(batch: xr.Dataset) -> str:
    status, p_values = batch["status"], batch["p_value"]
    with_data, sound = int((status != Status.NO_DATA).sum()), int(is_sound(batch).sum())
    counts = {kind: int((status == kind).sum()) for kind in Status}
    remarks = [
        f"{count:,} of {status.size:,}: {kind.name.lower().replace('_', ' ')}."
        for kind, count in counts.items()
        if count
    ]
    tested, mixed = int(p_values.count()), int((p_values < _LEVEL).sum())
    if tested:
        remarks.append(
            f"One surface does not explain the data of {mixed:,} of {tested:,} fits "
            f"(p < {_LEVEL}); chance gives about {_LEVEL * tested:,.0f}."
        )
    patterned = int((batch["structure"] > 0).sum()) if "structure" in batch else 0
    if patterned:
        remarks.append(f"The residuals of {patterned:,} fits vary with direction or by group.")
    is_poor = mixed > _MANY * tested or patterned > _MANY * with_data
    headline = (
        "Every fit converged"
        if sound == with_data
        else f"{sound:,} of {with_data:,} fits converged"
    )
    headline += ", but many do not explain their data." if is_poor else "."
    return html.verdict(headline, remarks, doubtful=is_poor or sound < with_data)


def _parameters(batch: xr.Dataset) -> str:
    specification, sound = batch_specification(batch), is_sound(batch).values
    rows = []
    for name, parameter in specification.parameters.items():
        means, spreads = (batch[f"{name}_{kind}"].values[sound] for kind in ("mean", "sd"))
        numbers = [*np.quantile(means, [0.05, 0.5, 0.95]), np.median(spreads)]
        rows.append([name, parameter.meaning, *(f"{number:.3g}" for number in numbers)])
    stated = specification.fixed | specification.errors.stated_sizes
    rows += [[name, "fixed", "", f"{value:g}", "", ""] for name, value in stated.items()]
    return html.table(["parameter", "meaning", "5 % of means", "median", "95 %", "median sd"], rows)


def _figures(batch: xr.Dataset) -> Iterator[str]:
    """Draw maps or spectra, for a few entries of any further dimensions."""
    dims = batch["status"].dims
    plane = map_dims(batch) or dims[-2:]
    others = [dim for dim in dims if dim not in plane]
    places = list(np.ndindex(*(batch.sizes[dim] for dim in others)))
    shown = np.unique(np.linspace(0, len(places) - 1, _MOST_FIGURES).astype(int))
    if len(shown) < len(places):
        yield html.tag("p", f"These are {len(shown)} of the {len(places):,} maps.")
    for position in shown:
        part = batch.isel(dict(zip(others, places[position], strict=True)))
        if others:
            yield html.tag("h3", ", ".join(f"{dim} {part[dim].values}" for dim in others))
        if len(plane) == 1:
            yield html.image(plot_spectra(part), "Each parameter along the batch")
        elif map_dims(part):
            yield html.image(plot_map(part), "Maps of the parameters")
        else:
            yield html.image(plot_maps(part), "Maps of the parameters")


def _diagnostics(batch: xr.Dataset) -> str:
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
    return html.image(axes, "Histograms of the fits' diagnostics")


def batch_sections(batch: xr.Dataset, command: str | None) -> Iterator[str]:
    """Yield the page's parts."""
    batch_specification(batch)  # Refuses any other Dataset.
    yield _verdict(batch)
    if is_sound(batch).any():
        yield html.tag("h2", "Parameters")
        yield _parameters(batch)
        yield from _figures(batch)
        yield html.tag("h2", "Fit and convergence")
        yield _diagnostics(batch)
    yield from html.settings(command, {}, batch.attrs)
