"""The bands of a joint fit, each fitted alone, to set beside it."""

import warnings
from dataclasses import replace

import xarray as xr

from pymc_hapke.kinds.batch.fit import BatchOptions, fit_pixels
from pymc_hapke.kinds.spectrum.fitted import FittedSpectrum
from pymc_hapke.support.errors import HapkeWarning
from pymc_hapke.support.parallel import Running

_MOST_BANDS = 60


def fit_bands_alone(fitted: FittedSpectrum) -> xr.Dataset:
    """Fit evenly spaced bands as a batch, under the same priors and without the drift."""
    specification, spectrum = fitted.model.specification, fitted.model.spectrum
    errors = replace(specification.errors, rule=None)
    some = spectrum.some(_MOST_BANDS)
    obs = fitted.observations().isel({spectrum.dim: some})
    with warnings.catch_warnings():  # They would be taken for warnings about the joint fit.
        warnings.simplefilter("ignore", HapkeWarning)
        running = Running.of(random_seed=0, cores=None, progressbar=False)
        return fit_pixels(obs, specification.with_errors(errors), BatchOptions(), running)
