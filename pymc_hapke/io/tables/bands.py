"""Arranging measurements by wavelength, and picking wavelengths."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.io.tables.options import MOST_CELLS, Wavelengths
from pymc_hapke.io.vocabulary import LABEL_ROLES
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.support.errors import InputError


def by_wavelength(obs: xr.Dataset, wavelength: xr.DataArray) -> xr.Dataset:
    """Turn a long table into a band for each wavelength and a row for each direction."""
    on_rows = [name for name, coord in obs.coords.items() if coord.dims == ("obs",)]
    keys = pd.DataFrame(
        {name: obs[name].values for name in (*ANGLES, *LABEL_ROLES) if name in on_rows}
    )
    bands, band_of = np.unique(wavelength.values, return_inverse=True)
    # A direction measured again in the same band is another row, never an overwrite.
    keys["repeat"] = keys.assign(band=band_of).groupby([*keys, "band"], dropna=False).cumcount()
    row_of = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    first = np.unique(row_of, return_index=True)[1]
    if len(bands) * len(first) > MOST_CELLS:
        raise InputError(
            f"its {len(bands):,} wavelengths have too few directions in common; check that column, "
            "or ignore it with --column wavelength=none."
        )
    arranged = obs.isel(obs=first).assign_coords(
        obs=np.arange(len(first)), wavelength=("wavelength", bands, wavelength.attrs)
    )
    for name in ("reflectance", "sigma"):
        grid = np.full((len(bands), len(first)), np.nan)
        grid[band_of, row_of] = obs[name].values
        arranged[name] = ("wavelength", "obs"), grid, obs[name].attrs
    return arranged


def _positions(available: np.ndarray, wanted: float | slice) -> list[int]:
    span = f"it has {len(available):,} from {np.nanmin(available):g} to {np.nanmax(available):g}"
    if isinstance(wanted, slice):
        low = -np.inf if wanted.start is None else wanted.start
        high = np.inf if wanted.stop is None else wanted.stop
        if not (inside := np.flatnonzero((available >= low) & (available <= high))).size:
            raise InputError(f"no wavelength lies between {low:g} and {high:g}; {span}.")
        return inside.tolist()[:: wanted.step]
    nearest = int(np.nanargmin(np.abs(available - wanted)))
    if not abs(available[nearest] - wanted) <= 0.01 * abs(wanted):
        raise InputError(
            f"no wavelength is within 1 % of {wanted:g}; the nearest is {available[nearest]:g}, "
            f"and {span}."
        )
    return [nearest]


def wanted_positions(available: np.ndarray, wavelengths: Wavelengths) -> list[int]:
    """Give the places of the wanted bands, in the order asked for. Only they must be unique."""
    positions = list(range(len(available)))
    if wavelengths is not None and not pd.isna(available).all():
        if available.dtype.kind not in "iuf":
            raise InputError("its wavelengths are names, not numbers; pick them with obs.sel(...).")
        listed = wavelengths if isinstance(wavelengths, Sequence | np.ndarray) else [wavelengths]
        positions = list(dict.fromkeys(n for x in listed for n in _positions(available, x)))
    if pd.isna(available[positions]).any():
        raise InputError("a band has no wavelength; give it one, or pick others (--wavelength).")
    if (repeated := pd.Series(available).duplicated(keep=False).to_numpy()[positions]).any():
        raise InputError(
            f"two columns or bands have the wavelength {available[positions][repeated][0]}; remove "
            "one, or pick others (--wavelength)."
        )
    return positions


def pick(obs: xr.Dataset, wavelengths: Wavelengths) -> xr.Dataset:
    """Keep the wanted bands, in the order asked for. A single band loses its dimension."""
    if "wavelength" not in obs.coords:
        if wavelengths is not None:
            raise InputError(
                "it has no wavelengths to pick from; leave out wavelengths (--wavelength)."
            )
        return obs
    if "wavelength" not in obs.dims:
        if wavelengths is None:
            return obs
        obs = obs.expand_dims("wavelength")
    positions = wanted_positions(obs["wavelength"].values, wavelengths)
    if wavelengths is not None:
        obs = obs.isel(wavelength=positions)
    return obs.squeeze("wavelength") if obs.sizes["wavelength"] == 1 else obs
