"""Reading the result of a batch."""

import json
from enum import IntEnum

import xarray as xr

from pymc_hapke.models.specification import Specification
from pymc_hapke.support.errors import InputError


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
        An infinite reflectance, or a sigma that is not positive and finite.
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
