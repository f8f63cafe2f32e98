"""The PyMC models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.constant_data import constant_data
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption, Size
from pymc_hapke.models.errors.pymc_likelihood import observe_with_shared_errors
from pymc_hapke.models.errors.shared import SharedErrors
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.reflectance import reflectance
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import check_counts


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


def row_distribution(
    specification: Specification, mean: Any, sigma: Any, noise: Any
) -> tuple[Any, dict]:
    """Give the likelihood's distribution and its parameters."""
    spread = {"mu": mean, "sigma": sigma if noise is None else noise * mean}
    if specification.errors.nu is None:
        return pm.Normal, spread
    return pm.StudentT, {"nu": pm.modelcontext(None)["nu"], **spread}


def model_of(rows: Rows, specification: Specification) -> pm.Model:
    """Build the model of one surface."""
    with pm.Model(model=None) as model:
        variables = add_data(constant_data(rows, specification))
        variables |= {name: add_prior(specification, name) for name in specification.bounds}
        mean = model_reflectance(specification, variables)
        if specification.errors.shared:
            observe_with_shared_errors(mean, SharedErrors.of(rows, specification), variables)
        else:
            noise = variables.get("noise")
            family, spread = row_distribution(specification, mean, variables["sigma"], noise)
            family("reflectance", **spread, observed=rows.values, shape=mean.shape, dims="obs")
    return model


def build_model(
    obs: xr.Dataset,
    *,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    robust: bool | float = False,
    gain: Size = None,
    misfit: bool | float = False,
    law: LawOption = None,
) -> pm.Model:
    """Build the paper's model: uniform priors and a Gaussian likelihood (Eq. 8 and 9).

    Parameters
    ----------
    obs
        The observations of one band or pixel.
    priors
        Replacements by name: a `(lower, upper)` pair or a PyMC `.dist()`.
    fixed
        Values at which to hold parameters.
    variant
        The version of the Hapke model.
    noise
        A `Noise` rule in place of the observations' sigma, or `"infer"` for a parameter `noise`:
        sigma as a fraction of the modelled reflectance.
    robust
        Use Student-t errors, with 4 degrees of freedom or the number given.
    gain
        Give each `group` of rows an unknown factor, of this relative standard deviation, or of
        one that is `"infer"`red as a parameter `gain`. Rows without groups share one factor.
    misfit
        Allow the law to be off by a smooth function of direction. Its relative size is the number
        given or, with True, a parameter `misfit`.
    law
        A law in place of Hapke's: a name such as `"akimov"` (see `named_law`), or your own `Law`.

    Returns
    -------
    pymc.Model
        Its observed variable is `reflectance`, on the dimension `obs`. The angles, `sigma` and the
        fixed values are `pm.Data`. Gains and misfit are integrated out, which makes `reflectance`
        one multivariate variable; `with_log_likelihood` then gives what `az.loo` needs.
    """
    errors = ErrorModel.of(noise, robust, gain, misfit)
    specification = Specification.of(priors, fixed, variant, errors, law)
    return model_of(specification.rows_of(obs), specification)


def build_class_model(
    obs: xr.Dataset,
    n_classes: int,
    *,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    robust: bool | float = False,
    law: LawOption = None,
) -> pm.Model:
    """Build the mixture that `fit_classes` samples: each row comes from one of several surfaces.

    Parameters
    ----------
    obs
        The pooled observations.
    n_classes
        How many surfaces: at least 2.
    priors, fixed, variant, law, noise, robust
        As for `build_model`.

    Returns
    -------
    pymc.Model
        The parameters and `weight` have a dimension `class`. Nothing tells the classes apart, so
        two chains may number them differently.
    """
    check_counts(2, n_classes=n_classes)
    specification = Specification.of(priors, fixed, variant, ErrorModel.of(noise, robust), law)
    rows = specification.rows_of(obs)
    with pm.Model(coords={"class": range(n_classes)}, model=None) as model:
        variables = add_data(constant_data(rows, specification))
        for name in specification.bounds:
            variables[name] = add_prior(specification, name, None if name == "noise" else "class")
        weight = pm.Dirichlet("weight", np.ones(n_classes), dims="class")
        mean = model_reflectance(specification, variables).T
        family, spread = row_distribution(
            specification, mean, variables["sigma"][:, None], variables.get("noise")
        )
        pm.Mixture("reflectance", weight, family.dist(**spread), observed=rows.values, dims="obs")
    return model
