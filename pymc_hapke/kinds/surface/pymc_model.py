"""The PyMC model of one surface."""

import pymc as pm
import xarray as xr

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.constant_data import constant_data
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.pymc_likelihood import observe
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.first_pass import after_first_pass
from pymc_hapke.models.least_squares import likelihood_of
from pymc_hapke.models.pymc_parts import add_data, add_prior, model_reflectance
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant


def model_of(rows: Rows, specification: Specification) -> pm.Model:
    """Build the model of one surface."""
    with pm.Model(model=None) as model:
        variables = add_data(constant_data(rows, specification))
        variables |= {name: add_prior(specification, name) for name in specification.bounds}
        mean = model_reflectance(specification, variables)
        observe(mean, likelihood_of(rows, specification), variables)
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
        the typical sigma, as a fraction of the reflectance. A first fit finds how it differs by
        group, brightness and angle. Or an `ErrorTerm` of your own.
    robust
        Use Student-t errors, with 4 degrees of freedom or the number given. With `gain` or
        `misfit`, widen the sigmas of the rows that lie far from a first fit.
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
    return model_of(*after_first_pass(specification.rows_of(obs), specification))
