"""`pymc-hapke inspect`."""

from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.cli import options, reading, values
from pymc_hapke.cli.console import Output
from pymc_hapke.cli.image_reading import more_images
from pymc_hapke.data.labels import count_groups
from pymc_hapke.io.tables.columns import Taken
from pymc_hapke.io.tables.read import Reading
from pymc_hapke.io.vocabulary import ANGLE_ROLES, TABLE_ROLES
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.photometry.geometry import ANGLES, Geometry
from pymc_hapke.support.text import counted

_LISTED = 12
_MOST_DRAWN = 5000


def _listed(entries: list[str]) -> str:
    shown = entries if len(entries) <= _LISTED else [*entries[: _LISTED - 2], "...", entries[-1]]
    return ", ".join(shown)


def _with_unit(taken: Taken) -> Taken:
    unstated = dict.fromkeys(ANGLE_ROLES, "degrees, assumed") | {"sigma": "as the reflectance"}
    return taken._replace(how=taken.how or unstated.get(taken.role, ""))


def _show_columns(read: Reading, out: Output) -> None:
    taken = sorted(map(_with_unit, read.taken), key=lambda entry: TABLE_ROLES.index(entry.role))
    if taken:
        out.table(["role", "column", "taken as"], taken)
    out.say(*(f"{remark[0].upper()}{remark[1:]}." for remark in read.remarks))
    out.record(
        roles={role: {"column": name, "taken_as": how} for role, name, how in taken},
        remarks=read.remarks,
    )


def _show_ranges(obs: xr.Dataset, names: list[str], out: Output) -> None:
    """Give the range of each quantity over the values that a fit would use."""
    usable = obs["reflectance"].variable.notnull()
    ends = {}
    for name in names:
        variable = obs[name].variable
        used = usable.any([dim for dim in usable.dims if dim not in variable.dims])
        ends[name, "least"] = variable.where(used, np.inf).min()
        ends[name, "most"] = variable.where(used, -np.inf).max()
    found = xr.Dataset(ends).compute()
    ranges = {
        name: {
            "unit": obs[name].attrs.get("units", "REFF"),
            **{end: found[name, end].item() for end in ("least", "most")},
        }
        for name in names
    }
    out.table(["as fitted", "unit", "least", "most"], ([k, *x.values()] for k, x in ranges.items()))
    out.record(ranges=ranges)


def _show_bands(obs: xr.Dataset, out: Output) -> None:
    bands: list[Any] = obs["wavelength"].values.ravel().tolist() if "wavelength" in obs else []
    unit = obs["wavelength"].attrs.get("units") if bands else None
    if bands:
        names = [f"{band:g}" if isinstance(band, float) else str(band) for band in bands]
        out.say(f"{counted(len(bands), 'band')}: {_listed(names)}{f' ({unit})' if unit else ''}.")
    out.record(wavelengths=bands, wavelength_unit=unit)


def _show_groups(obs: xr.Dataset, out: Output) -> None:
    sizes = {}
    if count_groups(obs):
        labels, usable = obs["group"].variable, obs["reflectance"].variable.notnull()
        counts = usable.sum([dim for dim in usable.dims if dim not in labels.dims])
        by_label = pd.Series(counts.transpose(*labels.dims).values.ravel(), labels.values.ravel())
        sizes = by_label[by_label > 0].groupby(level=0, sort=False).sum().to_dict()
        entries = [f"{label} ({count:,})" for label, count in sizes.items()]
        out.say(f"{counted(len(sizes), 'group')}, with their number of values: {_listed(entries)}.")
    out.record(groups=sizes)


def _drawn_directions(obs: xr.Dataset) -> Geometry:
    """Give the directions of all bands and pixels, or an even share of very many."""
    angles = xr.broadcast(*(obs[name].reset_coords(drop=True) for name in ANGLES))
    sizes, usable = angles[0].sizes, obs["reflectance"].variable.notnull()
    used = usable.any([dim for dim in usable.dims if dim not in sizes]).transpose(*sizes)
    places = np.flatnonzero(used.values)
    if len(places) > _MOST_DRAWN:
        places = np.random.default_rng(0).choice(places, _MOST_DRAWN, replace=False)
    chosen = (angle.values.ravel()[places] for angle in angles)
    return Geometry(*(xr.DataArray(angle, attrs={"units": "degree"}) for angle in chosen))


@click.command("inspect")
@options.file_argument
@more_images
@options.example
@options.noise
@values.figure("Draw the directions.")
@options.printing
@reading.options
def command(
    *,
    file: Path | None,
    more: tuple[Path, ...],
    example: bool,
    noise: NoiseOption,
    plot: Path | None,
    reader: reading.Reader,
    out: Output,
) -> None:
    """Show what is read from FILE: columns, units, ranges, bands, groups, and what is left out."""
    errors = ErrorModel.of(noise)
    read = reader.read(file, errors, example, more)
    obs = read.obs
    reading.introduce(obs, errors, out)
    out.record(sizes=dict(obs["reflectance"].sizes))
    _show_columns(read, out)
    measured = ["reflectance"] if errors.infers_noise else ["reflectance", "sigma"]
    _show_ranges(obs, [*ANGLES, "phase", *measured], out)
    _show_bands(obs, out)
    _show_groups(obs, out)
    out.say(f"Left out {obs.attrs.get('left_out', 'nothing')}.")
    if plot:
        from pymc_hapke.plots.directions import plot_geometry
        from pymc_hapke.plots.style import save

        save(plot_geometry(_drawn_directions(obs)), plot)
    out.wrote(plot)
