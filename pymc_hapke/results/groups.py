"""The groups of an ArviZ result, under either generation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.models.constant_data import decode_rows, decode_specification
from pymc_hapke.models.rows import Rows
from pymc_hapke.models.specification import Specification
from pymc_hapke.support.errors import InputError

SAMPLE_DIMS = ("chain", "draw")


def group(result: InferenceResult, name: str) -> xr.Dataset:
    """Give a group of either generation's result as a Dataset."""
    node = getattr(result, name, None)
    if not isinstance(node, xr.Dataset | xr.DataTree):
        raise InputError(
            f"Expected an ArviZ result with a group {name!r}, from ph.fit or from pm.sample on "
            f"ph.build_model; this {type(result).__name__} has none."
        )
    return node.to_dataset() if isinstance(node, xr.DataTree) else node


def specification_of(result: InferenceResult) -> Specification:
    """Give the model behind a result."""
    data = group(result, "constant_data")
    if "variant" not in data or "prior_bounds" not in data:
        raise InputError("This result does not record a Hapke model; use ph.fit or ph.build_model.")
    return decode_specification(data)


def rows_of(result: InferenceResult) -> Rows:
    """Give the measurements behind a result."""
    reflectance = group(result, "observed_data")["reflectance"].values
    return decode_rows(group(result, "constant_data"), reflectance)


def by_draw(arrays: Mapping[str, np.ndarray], **coords: Any) -> xr.Dataset:
    """Label arrays of shape (chain, draw), or (chain, draw, *coords)."""
    dims = (*SAMPLE_DIMS, *coords)
    counts = next(iter(arrays.values())).shape[:2]
    indices = dict(zip(SAMPLE_DIMS, map(np.arange, counts), strict=True))
    return xr.Dataset({k: (dims[: v.ndim], v) for k, v in arrays.items()}, indices | coords)
