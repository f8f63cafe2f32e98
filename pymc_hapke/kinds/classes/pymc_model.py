"""The PyMC model of a mixture of surfaces."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike

from pymc_hapke.data.rows import labelled
from pymc_hapke.inference.sorting import sortings
from pymc_hapke.models.constant_data import constant_data
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.pymc_likelihood import observe, row_distribution
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.first_pass import after_first_pass
from pymc_hapke.models.least_squares import likelihood_of
from pymc_hapke.models.pymc_parts import add_data, add_prior, model_reflectance
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, check_counts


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
    gain: Size = None,
    misfit: bool | float = False,
    labels: ArrayLike | str | None = None,
) -> pm.Model:
    """Build the mixture that `fit_classes` samples: each row comes from one of several surfaces.

    Parameters
    ----------
    obs
        The pooled observations.
    n_classes
        How many surfaces: at least 2.
    priors, fixed, variant, law, noise, robust, gain, misfit
        As for `build_model`.
    labels
        The class of each row if it is known, as for `compare_regions`. Gains and misfit need it,
        so with them the default is the likeliest sorting, as in `fit_classes`.

    Returns
    -------
    pymc.Model
        The parameters and `weight` have a dimension `class`. Without labels nothing tells the
        classes apart, so two chains may number them differently.
    """
    check_counts(2, n_classes=n_classes)
    errors = ErrorModel.of(noise, robust, gain, misfit)
    specification = Specification.of(priors, fixed, variant, errors, law)
    rows = specification.rows_of(obs)
    if labels is not None:
        rows, names = labelled(rows, obs, labels)
        if len(names) != n_classes:
            raise InputError(f"The labels name {len(names)} classes, not {n_classes}.")
    elif not errors.are_independent:
        if len(found := sortings(rows, specification, n_classes)) < n_classes:
            raise InputError(f"The rows do not fill {n_classes} classes; give fewer, or labels.")
        rows = rows.sorted_into(found[-1].members)
    rows, specification = after_first_pass(rows, specification, n_classes)
    with pm.Model(coords={"class": range(n_classes)}, model=None) as model:
        variables = add_data(constant_data(rows, specification))
        for name in specification.bounds:
            variables[name] = add_prior(
                specification, name, "class" if name in specification.free else None
            )
        counts = 0 if rows.members is None else np.bincount(rows.members, minlength=n_classes)
        weight = pm.Dirichlet("weight", np.ones(n_classes) + counts, dims="class")
        mean = model_reflectance(specification, variables).T
        if rows.members is not None:
            own = mean[np.arange(len(rows)), variables["member"]]
            observe(own, likelihood_of(rows, specification), variables)
            return model
        sigma = specification.errors.sigma(pt, variables["sigma"][:, None], mean, variables)
        family, spread = row_distribution(specification.errors, mean, sigma)
        pm.Mixture("reflectance", weight, family.dist(**spread), observed=rows.values, dims="obs")
    return model
