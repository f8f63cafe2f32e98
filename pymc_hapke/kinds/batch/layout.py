"""Reading the result of a batch."""

import json
from enum import IntEnum

import numpy as np
import xarray as xr

from pymc_hapke.data.rows import Rows
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.models.first_pass import after_first_pass
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import fold_azimuth
from pymc_hapke.support.errors import InputError

# What a pixel holds for each direction. Where there are groups, a last row numbers them.
INPUTS = ("reflectance", "sigma", "incidence", "emergence", "azimuth")
_WITHOUT_FIRST_PASS = "0.1.0"
MEASUREMENT_DIMS = ("measured_quantity", "measured_row")


class Status(IntEnum):
    """What became of a pixel or band in `fit_batch`.

    Attributes
    ----------
    OK
        Converged.
    NOT_CONVERGED
        The budget ran out; the numbers are there, but not to be trusted.
    FEW_DIRECTIONS
        Converged, from fewer directions than free parameters.
    NO_DATA
        No usable direction.
    BAD_VALUES
        An infinite reflectance, a sigma that is not positive and finite, or values so far below
        zero that they are fill values.
    FAILED
        The posterior could not be sampled.
    PENDING
        Not reached yet, in the store of a run that is unfinished.
    """

    OK = 0
    NOT_CONVERGED = 1
    FEW_DIRECTIONS = 2
    NO_DATA = 3
    BAD_VALUES = 4
    FAILED = 5
    PENDING = -1


def batch_specification(batch: xr.Dataset) -> Specification:
    """Give the model behind a result of `fit_batch`."""
    if "settings" not in batch.attrs or "status" not in batch:
        raise InputError("Expected a result of ph.fit or ph.fit_batch, not just any Dataset.")
    return Specification.from_settings(json.loads(batch.attrs["settings"]))


def as_rows(measured: np.ndarray, labels: np.ndarray | None = None) -> Rows:
    """Wrap a pixel's usable columns, of shape (quantity, row) with or without the group."""
    values, sigma, incidence, emergence, azimuth, *groups = np.ascontiguousarray(measured)
    angles = np.array([incidence, emergence, fold_azimuth(azimuth)])
    return Rows(
        angles, values, sigma, np.arange(len(values)) if labels is None else labels, *groups
    )


def as_sampled(rows: Rows, batch: xr.Dataset) -> Rows:
    """Repeat the first pass that a batch gave a pixel's rows, if its release made one."""
    if batch.attrs.get("pymc_hapke_version") == _WITHOUT_FIRST_PASS:
        return rows
    return after_first_pass(rows, batch_specification(batch))[0]


def pixel_fits(batch: xr.Dataset) -> xr.DataArray:
    """Give each pixel's `Fitted`, or None, from a batch that kept draws and measurements."""
    specification = batch_specification(batch)
    dims = batch["status"].dims
    draws = batch[list(specification.bounds)].to_dataarray("parameter")
    draws_of = draws.transpose(*dims, "parameter", "draw").values
    measurements_of = batch["measurements"].transpose(*dims, *MEASUREMENT_DIMS).values
    fits = np.full(batch["status"].shape, None)
    for pixel in np.ndindex(fits.shape):
        if not np.isnan(draws_of[pixel]).any():
            measured = measurements_of[pixel]
            rows = as_rows(measured[:, ~np.isnan(measured[0])])
            fits[pixel] = Fitted(as_sampled(rows, batch), specification, draws_of[pixel][:, None])
    return xr.DataArray(fits, batch["status"].coords, dims)


def is_sound(batch: xr.Dataset) -> xr.DataArray:
    """Tell the fits of a batch that converged."""
    return batch["status"].isin([Status.OK, Status.FEW_DIRECTIONS])


def best_surfaces(batch: xr.Dataset) -> xr.DataArray:
    """Give each fit's best surface, along a last dimension `parameter`."""
    specification = batch_specification(batch)
    best = xr.Dataset({name: batch[f"{name}_best"] for name in specification.free})
    named = best.assign(specification.fixed)[list(specification.law.names)]
    return named.to_dataarray("parameter").transpose(..., "parameter")
