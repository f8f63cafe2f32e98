"""A spectral model as constant data, which is how any sampler's result says what was fitted."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pymc_hapke.kinds.spectrum.bands import Spectrum
from pymc_hapke.kinds.spectrum.first_pass import FirstPass
from pymc_hapke.kinds.spectrum.specification import DRIFT, DRIFT_RATE, SpectralModel
from pymc_hapke.models.constant_data import constant_data, decode_rows, decode_specification
from pymc_hapke.models.parts.ties import weights_of
from pymc_hapke.support.errors import InputError


def encode_model(model: SpectralModel, first: FirstPass) -> xr.Dataset:
    """Give the constant data. The measurements that are present are listed band by band."""
    spectrum, present = model.spectrum, model.spectrum.present
    bands, directions = np.nonzero(present)
    data = constant_data(spectrum.directions, model.specification).assign(
        sigma=("measurement", spectrum.sigma[present]),
        fitted_sigma=("measurement", first.sigma[present]),
        band_index=("measurement", bands),
        obs_index=("measurement", directions),
        band_size=xr.DataArray(present.sum(axis=1), {spectrum.dim: spectrum.bands}),
        error_level=(spectrum.dim, first.level),
        effective_bands=first.effective_bands,
    )
    if model.drift:
        data["drift_limits"] = "bound", list(model.drift)
    if spectrum.wandering:
        data["measured_angles"] = ("angle", "measurement"), spectrum.angles[:, present]
    return data


def _spectrum(data: xr.Dataset, bands: xr.DataArray, reflectance: np.ndarray) -> Spectrum:
    ones, present = np.ones(data.sizes["obs"]), (data["band_index"], data["obs_index"])
    directions = decode_rows(data.assign(sigma=("obs", ones)), ones)
    angles = data.get("measured_angles", directions.angles[:, data["obs_index"].values])
    table = np.full((5, len(bands), len(ones)), np.nan)
    table[:, *present] = np.vstack([reflectance, data["sigma"], angles])
    labels = xr.DataArray(bands.values, dims=bands.dims, name=bands.name, attrs=bands.attrs)
    return Spectrum(labels, directions, table[0], table[1], table[2:])


def decode_model(data: xr.Dataset, reflectance: np.ndarray, posterior: xr.Dataset) -> SpectralModel:
    """Undo `encode_model`. The posterior's variables show each parameter's role."""
    specification = decode_specification(data)
    bounds = dict(specification.bounds)
    bounds.pop(DRIFT_RATE, None)  # Format 2 sampled the drift.
    drift = bounds.pop(DRIFT.name, None)
    if "drift_limits" in data:
        drift = tuple(data["drift_limits"].values.tolist())
    if absent := [name for name in bounds if name not in posterior]:
        raise InputError(f"The result has no draws of {', '.join(absent)}; keep all variables.")
    if "band_size" in data:
        bands = data[data["band_size"].dims[0]]
    else:  # The first release did not record the bands themselves.
        dims = [dim for name in bounds for dim in posterior[name].dims[2:]]
        count = int(data["band_index"].max()) + 1
        bands = posterior[dims[0]] if dims else xr.DataArray(range(count), dims="band", name="band")
    shared = [name for name in bounds if bands.name not in posterior[name].dims]
    smooth = [name for name in bounds if weights_of(name) in posterior and name not in shared]
    spectrum, terms = _spectrum(data, bands, reflectance), posterior.sizes.get("term", 0)
    specification = replace(specification, bounds=bounds)
    return SpectralModel(spectrum, specification, shared, smooth, terms, drift)
