"""A spectral model as constant data, which is how any sampler's result says what was fitted."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pymc_hapke.kinds.spectrum.model.bands import Spectrum
from pymc_hapke.kinds.spectrum.model.specification import DRIFT, DriftingErrors, SpectralModel
from pymc_hapke.models.constant_data import constant_data, decode_rows, decode_specification
from pymc_hapke.support.errors import InputError


def level_of(name: str) -> str:
    """Name a smooth parameter's level."""
    return f"{name}_level"


def weights_of(name: str) -> str:
    """Name a parameter's standard normal weights: of its cosines, or of the groups' gains."""
    return f"{name}_weights"


def records_a_spectrum(data: xr.Dataset) -> bool:
    """Tell constant data of a spectral model."""
    return "band_index" in data and "prior_bounds" in data


def encode_model(model: SpectralModel) -> xr.Dataset:
    """Give the constant data. The measurements that are present are listed band by band."""
    spectrum = model.spectrum
    bands, directions = np.nonzero(spectrum.present)
    return constant_data(spectrum.directions, model.specification).assign(
        sigma=("measurement", spectrum.sigma[spectrum.present]),
        band_index=("measurement", bands),
        obs_index=("measurement", directions),
        band_size=xr.DataArray(spectrum.present.sum(axis=1), {spectrum.dim: spectrum.bands}),
    )


def decode_model(data: xr.Dataset, reflectance: np.ndarray, posterior: xr.Dataset) -> SpectralModel:
    """Undo `encode_model`. The posterior's variables show each parameter's role."""
    specification = decode_specification(data)
    if DRIFT.name in data["parameter"].values:
        specification = replace(specification, errors=DriftingErrors.beside(specification.errors))
    if absent := [name for name in specification.bounds if name not in posterior]:
        raise InputError(f"The result has no draws of {', '.join(absent)}; keep all variables.")
    if "band_size" in data:
        bands = data[data["band_size"].dims[0]]
    else:  # The first release did not record the bands themselves.
        dims = [dim for name in specification.bounds for dim in posterior[name].dims[2:]]
        count = int(data["band_index"].max()) + 1
        bands = posterior[dims[0]] if dims else xr.DataArray(range(count), dims="band", name="band")
    values, sigma = np.full((2, len(bands), data.sizes["obs"]), np.nan)
    present = data["band_index"].values, data["obs_index"].values
    values[present], sigma[present] = reflectance, data["sigma"].values
    ones = np.ones(data.sizes["obs"])
    directions = decode_rows(data.assign(sigma=("obs", ones)), ones)
    labels = xr.DataArray(bands.values, dims=bands.dims, name=bands.name, attrs=bands.attrs)
    shared = [name for name in specification.bounds if bands.name not in posterior[name].dims]
    smooth = [name for name in specification.bounds if weights_of(name) in posterior]
    smooth = [name for name in smooth if name not in shared]
    spectrum = Spectrum(labels, directions, values, sigma)
    return SpectralModel(spectrum, specification, shared, smooth, posterior.sizes.get("term", 0))
