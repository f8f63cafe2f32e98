"""The groups of an ArviZ result, under either generation."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.rows import Rows
from pymc_hapke.models.constant_data import (
    decode_rows,
    decode_specification,
    records_a_model,
    records_rows,
)
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.support.errors import InputError

SAMPLE_DIMS = ("chain", "draw")
_NOT_RECORDED = (
    "This result does not record a Hapke model and its rows; use ph.fit, or pm.sample on "
    "ph.build_model. For any other, summarize, separability_test and efficiency take model=."
)


def group(result: InferenceResult, name: str) -> xr.Dataset:
    """Give a group of either generation's result as a Dataset."""
    node = getattr(result, name, None)
    if not isinstance(node, xr.Dataset | xr.DataTree):
        raise InputError(
            f"Expected an ArviZ result with a group {name!r}, from ph.fit or from pm.sample on "
            f"ph.build_model; this {type(result).__name__} has none."
        )
    return node.to_dataset() if isinstance(node, xr.DataTree) else node


def _constants(result: InferenceResult) -> xr.Dataset:
    """Give the constant data, and any parameter that `pm.observe` holds."""
    if not hasattr(result, "constant_data"):
        group(result, "posterior")  # Refuses what is no result at all.
    constant, observed = (
        group(result, name) if hasattr(result, name) else xr.Dataset()
        for name in ("constant_data", "observed_data")
    )
    return constant.assign({k: x.item() for k, x in observed.data_vars.items() if x.size == 1})


def recorded_law_of(result: InferenceResult) -> ReflectanceLaw | None:
    """Give the law behind a result, or None if it names none."""
    data = _constants(result)
    return decode_specification(data).law if records_a_model(data) else None


def has_constant(result: InferenceResult, name: str) -> bool:
    """Tell whether a result's constant data have a variable, by which a kind marks its own."""
    return hasattr(result, "constant_data") and name in group(result, "constant_data")


def is_recorded(result: InferenceResult) -> bool:
    """Tell whether a result says by itself what was fitted."""
    return records_rows(_constants(result))


def specification_of(result: InferenceResult) -> Specification:
    """Give the model behind a result."""
    if not records_a_model(data := _constants(result)):
        raise InputError(_NOT_RECORDED)
    return decode_specification(data)


def rows_of(result: InferenceResult) -> Rows:
    """Give the measurements behind a result."""
    if not records_rows(data := _constants(result)):
        raise InputError(_NOT_RECORDED)
    return decode_rows(data, group(result, "observed_data")["reflectance"].values)


def by_draw(arrays: Mapping[str, np.ndarray], **coords: Any) -> xr.Dataset:
    """Label arrays of shape (chain, draw), or (chain, draw, *coords)."""
    dims = (*SAMPLE_DIMS, *coords)
    counts = next(iter(arrays.values())).shape[:2]
    indices = dict(zip(SAMPLE_DIMS, map(np.arange, counts), strict=True))
    return xr.Dataset({k: (dims[: v.ndim], v) for k, v in arrays.items()}, indices | coords)


def with_logarithms(posterior: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Add `log_gain` and its like, which are the PyMC model's free variables.

    Without them `pm.sample_posterior_predictive` would draw the gain from its prior.
    """
    missing = [name for name in names if name in posterior and f"log_{name}" not in posterior]
    return posterior.assign({f"log_{name}": np.log(posterior[name]) for name in missing})
