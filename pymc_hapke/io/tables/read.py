"""`read_observations`: choosing the layout, and the steps from its numbers to observations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data.conditions import Where
from pymc_hapke.data.noise import Noise
from pymc_hapke.data.observations import assemble, geometry_of
from pymc_hapke.io.formats import label_of
from pymc_hapke.io.tables.bands import by_wavelength, pick, wanted_positions
from pymc_hapke.io.tables.columns import Taken
from pymc_hapke.io.tables.directions import directions
from pymc_hapke.io.tables.gllim import read_gllim
from pymc_hapke.io.tables.netcdf import is_netcdf, read_netcdf
from pymc_hapke.io.tables.omissions import blank_rejected, leave_out
from pymc_hapke.io.tables.opening import open_table, reading
from pymc_hapke.io.tables.options import Options, Raw, Wavelengths, check_size
from pymc_hapke.io.tables.pixels import by_pixel
from pymc_hapke.io.tables.reflectances import reflectances
from pymc_hapke.io.tables.row_labels import with_labels
from pymc_hapke.io.tables.tables import read_table
from pymc_hapke.io.tables.visor import is_visor, read_visor
from pymc_hapke.io.vocabulary import ANGLE_ROLES
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike


class Reading(NamedTuple):
    """Observations, and the account of how they were read."""

    obs: xr.Dataset
    taken: list[Taken]
    remarks: list[str]


def _read_raw(path: Path, options: Options) -> Raw:
    if label := label_of(path):
        raise InputError(
            f"it is an image ({label.format}); read it with ph.read_images, which needs "
            "`pip install '.[images]'` in a clone of pymc-hapke."
        )
    if is_netcdf(path):
        return read_netcdf(path, options)
    with open_table(path, options) as content:
        if isinstance(content, str):
            return read_gllim(content, options)
        if not is_visor(content):
            return read_table(content, options)
        check_size(path.stat().st_size, kind="the VISOR layout")
        return read_visor(content, options)


def _taken(raw: Raw) -> list[Taken]:
    """Say what was taken for what. Only the step that uses an angle enters it."""
    return [
        Taken(role, source.name, ", ".join(raw.taken[role]) if role in raw.taken else source.unit)
        for role, source in raw.sources.items()
        if role in raw.taken or role not in (*ANGLE_ROLES, "reflectance", "sigma")
    ]


def _read_long(obs: xr.Dataset, raw: Raw, options: Options) -> xr.Dataset:
    column, unit = raw.arrays["wavelength"], raw.sources["wavelength"].unit
    if column.ndim > 1 or obs["reflectance"].ndim > 1:
        raise InputError(
            "it has wavelengths along both rows and columns; use --column wavelength=none."
        )
    band = np.where(column >= 0, column, np.nan)  # Below zero lie only fill values.
    known = np.sort(pd.unique(band[~np.isnan(band)]))
    wanted = known[wanted_positions(known, options.wavelengths)]
    if options.wavelengths is not None and known.size:  # Only the wanted bands need be sound.
        rows, locate = np.flatnonzero(np.isin(band, wanted)), raw.locate
        obs, band, raw.locate = obs.isel(obs=rows), band[rows], lambda row: locate(rows[row])
    obs = leave_out(obs.assign_coords(row_wavelength=("obs", band)), raw, options)
    labels = obs["row_wavelength"].drop_attrs().assign_attrs({"units": unit} if unit else {})
    obs = by_wavelength(obs.drop_vars("row_wavelength"), labels)
    left = np.isin(wanted, obs["wavelength"])
    if options.wavelengths is not None and not left.all():
        warn(f"No row is left at the wavelength {', '.join(f'{x:g}' for x in wanted[~left])}.")
    return pick(obs.sel(wavelength=wanted[left]), None)


def read_file(path: PathLike, options: Options, rule: Noise | None = None) -> Reading:
    """Read a file, with sigma from the `rule` if there is one."""
    if rule:
        options = replace(options, columns={**options.columns, "sigma": None})
    with reading(path) as file:
        raw = _read_raw(file, options)
        blank_rejected(raw)
        angles = directions(raw, options)
        if options.angles_only:
            obs = assemble(xr.ones_like(angles[2]), None, angles)
        else:
            reff, sigma = reflectances(raw, options, *angles[:2])
            obs = assemble(reff, rule if sigma is None else sigma, angles)
        obs = with_labels(obs, raw, options)
        if raw.rejected is not None:
            obs = obs.assign_coords(rejected=raw.rejected.variable)
        if "wavelength" in raw.arrays:
            obs = _read_long(obs, raw, options)
        else:
            obs = pick(obs, None if raw.bands_are_picked else options.wavelengths)
            obs = leave_out(obs, raw, options, lazy=bool(obs["reflectance"].chunks))
        if "pixel" in raw.arrays and not options.angles_only:
            obs = by_pixel(obs)
    taken = _taken(raw)
    constants = [f"{role} constant at {value:g}°" for role, value in options.constants.items()]
    remarks = [*constants, *raw.remarks]
    obs.attrs |= {
        "sample": file.stem,
        **raw.attrs,
        "columns": "; ".join([*map(str, taken), *remarks]),
    }
    if options.where.text:
        obs.attrs["filter"] = options.where.text
    return Reading(obs, taken, remarks)


def read_directions(path: PathLike, options: Options) -> Reading:
    """Read only the directions of a file, and their groups."""
    return read_file(path, replace(options, angles_only=True, wavelengths=None))


def read_observations(
    path: PathLike,
    *,
    columns: Mapping[str, str | int | None] | None = None,
    incidence: float | None = None,
    emergence: float | None = None,
    azimuth: float | None = None,
    wavelengths: Wavelengths = None,
    sigma: Noise | float | None = None,
    unit: str | None = None,
    radians: bool = False,
    azimuth_origin: str = "source",
    fill_values: Sequence[float] = (),
    sample: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    obs_dim: str | None = None,
    where: Where = None,
    skip_lines: int = 0,
    scales: Mapping[str, float] | None = None,
    angle_units: Mapping[str, str] | None = None,
) -> xr.Dataset:
    """Read measurements from text, Excel, Parquet, VISOR, PlanetGLLiM JSON, NetCDF or Zarr.

    Parameters
    ----------
    path
        The file. Its content, not its name, tells the format.
    columns
        The column for `incidence`, `emergence`, `azimuth`, `phase`, `source_azimuth`,
        `view_azimuth`, `reflectance`, `sigma`, `wavelength`, `sample`, `group`, `region` or
        `pixel`: its name, its position from 1, or None to use none. Those not given are recognised
        by name, except the last two. Rows with the same `pixel` make one entry of a batch.
    incidence, emergence, azimuth
        A constant angle that the file lacks, in degrees.
    wavelengths
        The bands to keep: a number (the nearest within 1 %), a `slice`, or a list of either.
    sigma
        A `Noise` rule, or a constant in REFF, in place of the file's.
    unit
        The unit of the file's reflectance, where its heading does not say. REFF is assumed.
    radians
        The file's angles are radians.
    azimuth_origin
        Where the file's azimuth is 0: on the `"source"` side, or the `"forward"` one.
    fill_values
        Numbers that stand for no value, besides the usual -9999 and its kin.
    sample, sheet
        Which to read, where there are several.
    separator, decimal, encoding
        Of a text file, where detection fails.
    obs_dim
        The NetCDF dimension that runs over the directions, where that is unclear.
    where
        A filter that rows must pass, such as `"quality > 0 and phase < 100"`. It tests any of the
        file's columns, and the angles as they are fitted. See `filter_rows`.
    skip_lines
        The number of lines to pass over at the top of a text file or a sheet.
    scales
        Factors that undo a scaling, such as `{"reflectance": 1e-4, "angles": 0.01}`. One angle
        or `sigma` can have its own; otherwise sigma is scaled with the reflectance.
    angle_units
        The unit of single angles, such as `{"incidence": "rad"}`.

    Returns
    -------
    xarray.Dataset
        As `observations` gives. `attrs["columns"]` says what was taken for what,
        `attrs["left_out"]` counts the values that will not be fitted, and `attrs["filter"]`
        records `where`.
    """
    options = Options.of(
        columns=columns,
        incidence=incidence,
        emergence=emergence,
        azimuth=azimuth,
        wavelengths=wavelengths,
        unit=unit,
        radians=radians,
        angle_units=angle_units,
        scales=scales,
        azimuth_origin=azimuth_origin,
        fill_values=fill_values,
        where=where,
        sample=sample,
        skip_lines=skip_lines,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        obs_dim=obs_dim,
    )
    rule = sigma if sigma is None or isinstance(sigma, Noise) else Noise(0.0, floor=sigma)
    return read_file(path, options, rule).obs


def read_geometry(path: PathLike, **options: Any) -> Geometry:
    """Read only the directions of a file, such as `pymc-hapke design` writes.

    It takes the options of `read_observations` that concern angles and the file's form. Where a
    table lists the same directions for several wavelengths, it gives them once.
    """
    return geometry_of(read_directions(path, Options.of(**options)).obs)
