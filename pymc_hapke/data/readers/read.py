"""`read_observations`: choosing the layout, and leaving out what cannot be fitted."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data.labels import numbered, storable, unlabelled
from pymc_hapke.data.noise import Noise
from pymc_hapke.data.observations import SIGMA_REMEDY, assemble, batch_dims, geometry_of
from pymc_hapke.data.readers import conventions
from pymc_hapke.data.readers.bands import Wavelengths, by_wavelength, pick
from pymc_hapke.data.readers.gllim import read_gllim
from pymc_hapke.data.readers.netcdf import read_netcdf
from pymc_hapke.data.readers.options import MOST_CELLS, Options, Raw, check_size
from pymc_hapke.data.readers.pixels import by_pixel
from pymc_hapke.data.readers.sheets import decode, excel_sheet, text_sheet
from pymc_hapke.data.readers.tables import read_table
from pymc_hapke.data.readers.visor import is_visor, read_visor
from pymc_hapke.photometry.geometry import Geometry, above_horizon
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike
from pymc_hapke.support.text import counted


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Put the file's name before whatever goes wrong with it."""
    if not Path(path).exists():
        raise InputError(f"There is no file {path}; check the name.")
    try:
        yield Path(path)
    except InputError as error:
        raise InputError(f"Cannot read {Path(path).name}: {error}") from None


def _read_raw(path: Path, options: Options) -> Raw:
    if path.is_dir():
        if not ((path / "zarr.json").exists() or (path / ".zgroup").exists()):
            raise InputError("it is a folder; name a file in it.")
        return read_netcdf(path, options)
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        return read_netcdf(path, options)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old Excel workbook; save it as .xlsx or as CSV.")
    check_size(path.stat().st_size)
    if start.startswith(b"PK\x03\x04"):
        sheet = excel_sheet(path, options)
    else:
        text, remarks = decode(path.read_bytes(), options.encoding)
        if text.lstrip().startswith("{") or path.suffix.lower() == ".json":
            return read_gllim(text, options)
        sheet = text_sheet(text, options)
        sheet.remarks += remarks
    if not sheet.rows:
        raise InputError("it is empty, so there are no rows to fit.")
    return (read_visor if is_visor(sheet) else read_table)(sheet, options)


def _account(raw: Raw, options: Options) -> str:
    """Say what was taken for what."""
    taken = [
        f"{role} from {source.name!r}{f' ({source.unit})' if source.unit else ''}"
        for role, source in raw.sources.items()
    ]
    taken += [f"{role} constant at {value:g}°" for role, value in options.constants.items()]
    return "; ".join([*taken, *raw.remarks])


def _check_sigma(sigma: xr.DataArray, raw: Raw) -> None:
    if place := conventions.first_where(raw, bad := sigma <= 0):
        raise InputError(
            f"sigma is zero or negative in {place} ({counted(int(bad.sum()), 'value')} in all); "
            f"{SIGMA_REMEDY}."
        )


def _leave_out(obs: xr.Dataset, raw: Raw, lazy: bool) -> xr.Dataset:
    """Blank what cannot be fitted, count it, and drop rows of which nothing is left."""
    reff, i, e = obs["reflectance"], obs["incidence"], obs["emergence"]
    missing = reff.isnull() | obs["sigma"].isnull() | (i + e + obs["azimuth"]).isnull()
    if "row_wavelength" in obs.coords:
        missing = missing | obs["row_wavelength"].isnull()
    hidden = (~above_horizon(i, e) & (i + e).notnull()).broadcast_like(missing)
    missing = missing & ~hidden
    masks = {"empty, NaN or a fill value": missing, "at or past the terminator": hidden}
    others, unfit = batch_dims(obs), missing | hidden
    # Counted together, since each count of a lazy file is a pass over all of it.
    counts = xr.Dataset({why: mask.variable.sum(others) for why, mask in masks.items()}).compute()
    reasons = [f"{int(count.sum()):,} {why}" for why, count in counts.items() if count.any()]
    by_row = counts.to_dataarray().values.sum(axis=0)
    kept = by_row < math.prod(obs.sizes[dim] for dim in others)
    if not kept.any():
        empty = [raw.sources[role].name for role, x in raw.arrays.items() if x.isnull().all()]
        reasons += [f"with no value at all in {name!r} (see --column)" for name in empty]
        raise InputError(f"no rows are left to fit: {', '.join(reasons) or 'it has none'}.")
    # In an image, bad sigmas cost only their own pixel, which gets a status.
    is_image = lazy or "pixel" in obs.coords or set(others) - {"wavelength"}
    obs = obs.assign(reflectance=reff.where(~unfit), sigma=obs["sigma"].where(~unfit))
    if not is_image:
        _check_sigma(obs["sigma"], raw)
    if reasons:
        obs.attrs["left_out"] = f"{by_row.sum():,} of {unfit.size:,} values: {', '.join(reasons)}"
        warn(f"Left out {obs.attrs['left_out']}.")
    return obs.isel(obs=kept)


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
) -> xr.Dataset:
    """Read measurements from a table, VISOR / TANAGER, PlanetGLLiM JSON, Excel, NetCDF or Zarr.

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

    Returns
    -------
    xarray.Dataset
        As `observations` gives. `attrs["columns"]` says what was taken for what, and
        `attrs["left_out"]` counts the values that will not be fitted.
    """
    angles = {"incidence": incidence, "emergence": emergence, "azimuth": azimuth}
    rule = sigma if sigma is None or isinstance(sigma, Noise) else Noise(0.0, floor=sigma)
    options = Options(
        columns={**(columns or {}), **({"sigma": None} if rule else {})},
        constants={name: value for name, value in angles.items() if value is not None},
        unit=unit,
        radians=radians,
        azimuth_origin=azimuth_origin,
        fill_values=np.atleast_1d(fill_values).tolist(),
        sample=sample,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        obs_dim=obs_dim,
    )
    with reading(path) as file:
        raw = _read_raw(file, options)
        directions = conventions.directions(raw, options)
        reff, errors = conventions.reflectances(raw, options, *directions[:2])
        obs = assemble(reff, rule if errors is None else errors, directions)
        obs = _with_labels(_with_groups(obs, raw, options), raw)
        obs.attrs |= {"sample": file.stem, **raw.attrs, "columns": _account(raw, options)}
        if "wavelength" in raw.arrays:
            obs = _read_long(obs, raw, wavelengths)
        else:
            obs = _leave_out(pick(obs, wavelengths), raw, lazy=bool(reff.chunks))
        return by_pixel(obs) if "pixel" in raw.arrays else obs


def _with_groups(obs: xr.Dataset, raw: Raw, options: Options) -> xr.Dataset:
    """Attach the rows' groups. Those that nobody asked for give way where they cannot serve."""
    if "group" not in raw.arrays:
        return obs
    labels = raw.arrays["group"].compute()
    missing, problem = unlabelled(labels), None
    if missing.any() and (
        place := conventions.first_where(raw, missing & obs["reflectance"].notnull())
    ):
        problem = f"{place} names no group"
    elif "group" in obs.dims:
        problem = "a dimension of its batch is called 'group'"
    elif "wavelength" in raw.arrays and "group" not in options.columns:
        bands = np.unique(raw.arrays["wavelength"]).size
        if bands * labels.size > MOST_CELLS and _splits_bands(labels, raw.arrays["wavelength"]):
            problem = "its groups do not span the wavelengths"
    if problem is None:
        return obs.assign_coords(group=(labels.dims, numbered(storable(labels.values))))
    if "group" in options.columns:
        raise InputError(f"{problem}; correct that, or leave out --column group.")
    raw.remarks.append(f"{raw.sources.pop('group').name!r} is not used, as {problem}")
    return obs


def _splits_bands(labels: xr.DataArray, wavelength: xr.DataArray) -> bool:
    bands = pd.Series(wavelength.values.ravel())
    return bands.groupby(labels.values.ravel()).nunique().min() < bands.nunique()


def _with_labels(obs: xr.Dataset, raw: Raw) -> xr.Dataset:
    """Attach the rows' regions and pixels, or warn where nothing keeps samples apart."""
    labels = {role: raw.arrays[role] for role in ("region", "pixel") if role in raw.arrays}
    if "pixel" in labels:
        pixel = labels["pixel"].compute()
        if pixel.dims != ("obs",):
            raise InputError("its pixels are a dimension already; leave out --column pixel.")
        if place := conventions.first_where(raw, unlabelled(pixel)):
            raise InputError(f"{place} names no pixel; fill it in, or remove the row.")
    if not labels and "sample" in raw.arrays and (n := len(set(raw.arrays["sample"].values))) > 1:
        warn(
            f"The rows of {n} samples are pooled; pick one with sample= (--sample NAME), or fit "
            f"each on its own with --column pixel={raw.sources['sample'].name!r}."
        )
    return obs.assign_coords({role: array.variable for role, array in labels.items()})


def _read_long(obs: xr.Dataset, raw: Raw, wavelengths: Wavelengths) -> xr.Dataset:
    band, unit = raw.arrays["wavelength"].values, raw.sources["wavelength"].unit
    band = np.where(band >= 0, band, np.nan)  # Below zero lie only fill values.
    known = np.unique(band[~np.isnan(band)])
    if wavelengths is not None and known.size:  # So that only the wanted bands need be sound.
        wanted = pick(xr.Dataset(coords={"wavelength": known}), wavelengths)["wavelength"].values
        rows, locate = np.flatnonzero(np.isin(band, wanted)), raw.locate
        obs, band, raw.locate = obs.isel(obs=rows), band[rows], lambda row: locate(rows[row])
    obs = _leave_out(obs.assign_coords(row_wavelength=("obs", band)), raw, lazy=False)
    labels = obs["row_wavelength"].drop_attrs().assign_attrs({"units": unit} if unit else {})
    return pick(by_wavelength(obs.drop_vars("row_wavelength"), labels), wavelengths)


def read_geometry(path: PathLike, **options: Any) -> Geometry:
    """Read only the directions of a file, such as `pymc-hapke design` writes.

    It takes the options of `read_observations` that concern angles and the file's form. Where a
    table lists the same directions for several wavelengths, it gives them once.
    """
    constants = {k: options.pop(k, None) for k in ("incidence", "emergence", "azimuth")}
    settings = Options(
        columns=options.pop("columns", None) or {},
        constants={name: value for name, value in constants.items() if value is not None},
        angles_only=True,
        **options,
    )
    with reading(path) as file:
        raw = _read_raw(file, settings)
        directions = conventions.directions(raw, settings)
        obs = assemble(xr.ones_like(directions[2]), None, directions)
        if "wavelength" in raw.arrays:
            return geometry_of(_read_long(obs, raw, None))
        return geometry_of(_leave_out(obs, raw, lazy=False))
