"""The PyMC model of a mixture of surfaces."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc_hapke.models.constant_data import constant_data
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.pymc_likelihood import row_distribution
from pymc_hapke.models.first_pass import after_first_pass
from pymc_hapke.models.pymc_parts import add_data, add_prior, model_reflectance
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import check_counts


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
    rows, specification = after_first_pass(specification.rows_of(obs), specification, n_classes)
    with pm.Model(coords={"class": range(n_classes)}, model=None) as model:
        variables = add_data(constant_data(rows, specification))
        for name in specification.bounds:
            variables[name] = add_prior(
                specification, name, "class" if name in specification.free else None
            )
        weight = pm.Dirichlet("weight", np.ones(n_classes), dims="class")
        mean = model_reflectance(specification, variables).T
        sigma = specification.errors.sigma(pt, variables["sigma"][:, None], mean, variables)
        family, spread = row_distribution(specification.errors, mean, sigma)
        pm.Mixture("reflectance", weight, family.dist(**spread), observed=rows.values, dims="obs")
    return model
