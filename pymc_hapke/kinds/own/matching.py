"""Matching a result with the PyMC model that was sampled."""

import sys
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult, as_tree
from pymc_hapke.inference.groups import SAMPLE_DIMS, group, is_recorded
from pymc_hapke.models.constant_data import decode_specification, records_rows
from pymc_hapke.support.errors import InputError

if TYPE_CHECKING:
    from pymc_hapke.kinds.own.model import OwnModel


def _check_match(result: InferenceResult, own: "OwnModel") -> None:
    posterior = group(result, "posterior")
    if absent := [rv.name for rv in own.free if rv.name not in posterior]:
        raise InputError(
            f"The result has no draws of {', '.join(absent)}; give the model that was sampled."
        )
    for kind, present in own.data_groups().items():
        sampled = group(result, kind) if hasattr(result, kind) else {}
        for name, array in present.data_vars.items():
            if name in sampled and not np.array_equal(
                sampled[name].values.ravel(), array.values.ravel(), equal_nan=True
            ):
                raise InputError(
                    f"The model's {name} is not what was sampled; give the model that was, and "
                    "undo any pm.set_data."
                )


def _is_as_built(own: "OwnModel") -> bool:
    """Tell a model of `build_model` that nothing has changed, but for parameters held by `do`."""
    data, model = own.data_groups()["constant_data"], own.model
    if not records_rows(data) or any(rv.ndim for rv in own.free):
        return False
    specification = decode_specification(data)
    expected = {f"log_{n}" if specification.is_log_uniform(n) else n for n in specification.bounds}
    return (
        {rv.name for rv in own.free} == expected
        and [rv.name for rv in model.observed_RVs] == ["reflectance"]
        and not model.potentials
        and "noise" not in data
    )


def with_data(result: InferenceResult, own: "OwnModel") -> xr.DataTree:
    """Add a model's data to a result without them, like nutpie's."""
    tree = as_tree(result).copy()
    tree.update({name: xr.DataTree(data) for name, data in own.data_groups().items()})
    return tree


def matched(result: InferenceResult, model: Any) -> tuple[InferenceResult, "OwnModel | None"]:
    """Give a result with its data, and its model unless the result describes that in full.

    As in PyMC, the model of a surrounding `with` serves where one is needed and none is given.
    """
    if model is None and "pymc" in sys.modules and not is_recorded(result):
        model = sys.modules["pymc"].Model.get_context(error_if_none=False)
    if model is None:
        return result, None
    from pymc_hapke.kinds.own.model import OwnModel

    own = OwnModel(model)
    if _is_as_built(own):
        if is_recorded(result):
            return result, None
        _check_match(result, own)
        return with_data(result, own), None
    _check_match(result, own)
    return result, own


def free_draws(result: InferenceResult, own: "OwnModel", most: int | None = None) -> list[Any]:
    """Give each free variable's draws, or `most` evenly spaced ones, along a first axis."""
    posterior = group(result, "posterior")
    arrays = [posterior[rv.name].transpose(*SAMPLE_DIMS, ...).values for rv in own.free]
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    chosen = np.linspace(0, count - 1, min(count, most or count)).round().astype(int)
    return [array.reshape(count, *array.shape[2:])[chosen] for array in arrays]
