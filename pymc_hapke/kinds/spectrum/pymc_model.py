"""The PyMC model of a spectrum."""

from collections.abc import Sequence

import pymc as pm
import xarray as xr

from pymc_hapke.kinds.spectrum.constant_data import encode_model
from pymc_hapke.kinds.spectrum.first_pass import FirstPass
from pymc_hapke.kinds.spectrum.specification import SHAPES, TERMS, SpectralModel, SpectralOptions
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.parts.pymc_model import add_parts
from pymc_hapke.models.pymc_parts import add_data
from pymc_hapke.models.specification import Fixed, Priors
from pymc_hapke.photometry.named_laws import LawOption, choose_law
from pymc_hapke.photometry.parameters import NOISE
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import warn


def build_spectral_model(
    obs: xr.Dataset,
    *,
    shared: Sequence[str] = SHAPES,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    robust: bool | float = False,
    smooth: Sequence[str] | None = None,
    drift: bool | None = None,
    gain: Size = None,
    terms: int = TERMS,
    law: LawOption = None,
    misfit: bool | float = False,
) -> pm.Model:
    """Build one model of all wavelengths. With `smooth` it is the model of `fit_spectrum`.

    Parameters
    ----------
    obs
        Observations with one dimension besides `obs`.
    shared, smooth
        The parameters that have one value, and those that vary smoothly with wavelength. The others
        have one value for each band.
    drift
        Let the bands share errors. By default they do if `smooth` is given, even as `[]`.
    priors, fixed, variant, law, noise, robust, gain, misfit, terms
        As for `fit_spectrum`.

    Returns
    -------
    pymc.Model
        Its observed variable `reflectance` lists the values present, band by band, on the
        dimension `measurement`. The potential `weighting` counts them as `effective_bands`.
    """
    options = SpectralOptions(
        shared=None if shared is SHAPES else shared,
        smooth=() if smooth is None else smooth,
        drift=smooth is not None if drift is None else drift,
        terms=terms,
    )
    errors = ErrorModel.of(noise, robust, gain, misfit)
    model = SpectralModel.of(obs, options, priors, fixed, choose_law(law, variant), errors)
    if model.integrates and len(model.ties.free) > 1:
        warn(
            f"This model's weighting is exact only where each band's data determine its free "
            f"parameters ({', '.join(model.ties.free)}). Make the others smooth, or use "
            "ph.fit_spectrum."
        )
    first = FirstPass.of(model)
    with pm.Model(model=None) as built:
        level = add_data(encode_model(model, first))["error_level"]
        if NOISE.name in model.shared:
            pm.Deterministic(NOISE.name, level[0])
        elif NOISE.name in model.specification.bounds:
            pm.Deterministic(NOISE.name, level, dims=model.spectrum.dim)
        add_parts(first.density(model), model.integrates)
    return built
