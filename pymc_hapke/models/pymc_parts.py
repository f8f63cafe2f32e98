"""The parts of which each kind builds its PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size

from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.photometry.reflectance import reflectance


def add_data(data: xr.Dataset) -> dict[str, Any]:
    """Register a dataset's variables in the current model."""
    pm.modelcontext(None).add_coords({str(dim): data[dim].values for dim in data.dims})
    return {
        str(name): pm.Data(str(name), array.values, dims=array.dims or None)
        for name, array in data.data_vars.items()
    }


def add_prior(
    specification: Specification, name: str, dim: str | None = None, label: str | None = None
) -> Any:
    """Register a parameter in the current model, once or along `dim`, and under any `label`."""
    label = label or name
    if specification.is_log_uniform(name):
        logarithm = pm.Uniform(f"log_{label}", *np.log(specification.bounds[name]), dims=dim)
        return pm.Deterministic(label, pm.math.exp(logarithm), dims=dim)
    if name not in specification.custom:
        # PyTensor 2 would take the logarithm of a plain float such as 45.0 in single precision.
        lower, upper = (np.array(bound, dtype=float) for bound in specification.bounds[name])
        return pm.Uniform(label, lower, upper, dims=dim)
    model = pm.modelcontext(None)
    size = () if dim is None else (len(model.coords[dim]),)
    # Resizing also copies, so one `.dist` can serve several parameters and models.
    resized = change_dist_size(specification.custom[name].distribution, size)
    return model.register_rv(resized, label, dims=None if dim is None else (dim,))


def model_reflectance(specification: Specification, variables: Mapping[str, Any]) -> Any:
    """Build REFF from the current model's angles, parameters and fixed values."""
    law = specification.law
    surface = {name: variables[name] for name in law.names}
    return reflectance(tuple(variables[angle] for angle in ANGLES), law=law, **surface)
