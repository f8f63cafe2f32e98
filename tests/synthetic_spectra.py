"""Synthetic spectra with known truth. Their errors are drawn from dense covariance matrices."""

import numpy as np
import xarray as xr

import pymc_hapke as ph

CORRELATIONS = {
    "exponential": lambda gaps: np.exp(-gaps / 0.5),
    "gaussian": lambda gaps: np.exp(-0.5 * (gaps / 0.25) ** 2),
    "constant": np.ones_like,
    "short": lambda gaps: np.exp(-gaps / 0.15),
}
OPPOSITION = {"B0": 0.5, "h": 0.1}
DEPTH = 0.15


def spectrum(seed, bands=30, rows=30, drift=0.02, noise=0.005, kind="exponential", **truth):
    """Give observations and their truth. The middle band alone has an absorption of DEPTH in w."""
    rng = np.random.default_rng(seed)
    x = (np.arange(bands) + rng.uniform(-0.3, 0.3, bands)) / (bands - 1)

    def curve(low, high, swing):
        waves = np.sin(2 * np.pi * (rng.uniform(0.2, 0.8) * x + rng.random()))
        return rng.uniform(low, high) + rng.uniform(0, swing) * waves

    truth = {
        "w": curve(0.45, 0.75, 0.2) - DEPTH * (np.arange(bands) == bands // 2),
        "b": curve(0.2, 0.5, 0.1),
        "c": curve(0.3, 0.7, 0.15),
        "theta": rng.uniform(10, 35),
        "B0": curve(0.2, 0.8, 0.1),
        "h": curve(0.1, 0.7, 0.05),
    } | truth
    geometry = ph.Geometry.random(rows, random_seed=rng)
    powers, modes = np.linalg.eigh(CORRELATIONS[kind](np.abs(x[:, None] - x)))
    shared = (modes * np.sqrt(powers.clip(0))) @ rng.standard_normal((bands, rows))
    errors = drift * shared + noise * rng.standard_normal((bands, rows))
    reff = ph.reflectance(geometry, **truth)
    wavelength = xr.DataArray(500 + 2000 * x, dims="wavelength", attrs={"units": "nm"})
    obs = ph.observations(
        geometry,
        reff * (1 + errors),
        noise * reff,
        dims="wavelength",
        coords={"wavelength": wavelength},
    )
    return obs, truth
