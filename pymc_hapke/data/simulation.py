"""Synthetic observations."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_hapke.data import smooth_field
from pymc_hapke.data.noise import PAPER_NOISE, Noise
from pymc_hapke.data.observations import observations
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.named_laws import LawOption, choose_law
from pymc_hapke.photometry.reflectance import reflectance
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.parallel import RandomSeed, resolve_seed, stream

EXAMPLE_SURFACE = {"w": 0.7, "b": 0.4, "c": 0.4, "theta": 25.0, "B0": 1.0, "h": 0.1}
_USUAL_MISFIT = 0.02  # About the scatter of the JSC Mars-1 analogue about its best fit.
# So that one seed can serve both `Geometry.random` and the errors.
_NOISE_STREAM, _GAIN_STREAM, _MISFIT_STREAM = 7, 8, 9


def _size(name: str, size: Any) -> float:
    if not (isinstance(size, numbers.Real) and 0 < float(size) < 1):
        raise InputError(f"A simulation needs {name} as a fraction (0.03 means 3 %), not {size!r}.")
    return float(size)


def _draw_gains(obs: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
    """Give each row its group's standard normal deviate."""
    reff = obs["reflectance"]
    labels = obs.coords.get("group", xr.DataArray(0)).broadcast_like(reff).transpose(*reff.dims)
    names, codes = np.unique(labels.values, return_inverse=True)
    deviates = rng.standard_normal((*reff.shape[:-1], len(names)))
    return np.take_along_axis(deviates, codes.reshape(reff.shape), axis=-1)


def _draw_misfit(
    geometry: Geometry, shape: tuple[int, ...], length: float, rng: np.random.Generator
) -> np.ndarray:
    if not 0 < length < math.inf:
        raise InputError(f"misfit_length must be a positive number of degrees, not {length!r}.")
    if len(geometry.shape) == 1:
        return smooth_field.draw(geometry.angles, length, rng, math.prod(shape[:-1])).reshape(shape)
    angles = np.stack([np.broadcast_to(x, shape) for x in geometry.angles], axis=-2)
    pixels = angles.reshape(-1, 3, shape[-1])
    return np.reshape([smooth_field.draw(pixel, length, rng, 1) for pixel in pixels], shape)


def simulate(
    geometry: Geometry,
    *,
    noisy: bool = True,
    sigma: ArrayLike | Noise | None = None,
    group: ArrayLike | None = None,
    gain: float | None = None,
    misfit: bool | float = False,
    misfit_length: float = 60.0,
    variant: Variant = PAPER_VARIANT,
    dims: Sequence[str] | str | None = None,
    random_seed: RandomSeed = None,
    law: LawOption = None,
    **parameters: Any,
) -> xr.Dataset:
    """Make synthetic observations of a known surface.

    Parameters
    ----------
    geometry
        The directions.
    noisy
        Add Gaussian noise of standard deviation `sigma`. The data carry that sigma either way.
    sigma
        Standard deviations, or a `Noise` rule applied to the true REFF. By default the paper's.
    group, gain
        The group of each row, and the relative standard deviation of each group's factor. Rows
        without groups share one. The factors drawn are the coordinate `true_gain`.
    misfit, misfit_length
        The relative size (True is 2 %) and the length, in degrees, of a smooth function of
        direction that is added. It is the coordinate `true_misfit`. Each band or pixel draws its
        own gains and misfit, with or without `noisy`.
    variant, law
        The model, as for `reflectance`.
    dims
        Names of the axes of parameter arrays, which make a batch.
    random_seed
        Seed of the errors.
    **parameters
        The true parameters. `DataArray`s bring their own dimensions and coordinates.
    """
    law = choose_law(law, variant)
    law.check_names(parameters)
    labelled = {k: v for k, v in parameters.items() if isinstance(v, xr.DataArray)}
    coords: dict[str, Any] = {}
    if labelled:
        aligned = xr.broadcast(*xr.align(*labelled.values(), join="exact"))
        parameters |= dict(zip(labelled, aligned, strict=True))
        dims = [str(dim) for dim in aligned[0].dims]
        coords = {str(k): v for array in labelled.values() for k, v in array.coords.items()}
    true = reflectance(geometry, law=law, **parameters)
    rule = PAPER_NOISE if sigma is None else sigma
    obs = observations(geometry, true, rule, group=group, dims=dims, coords=coords)
    seed = resolve_seed(random_seed) if noisy or gain or misfit else 0
    if gain:
        fractions = _size("gain", gain) * _draw_gains(obs, stream(seed, _GAIN_STREAM))
        obs["reflectance"].values += true * fractions
        obs.coords["true_gain"] = obs["reflectance"].dims, 1 + fractions
    if misfit:
        size = _size("misfit", _USUAL_MISFIT if misfit is True else misfit)
        rng = stream(seed, _MISFIT_STREAM)
        fractions = size * _draw_misfit(geometry, true.shape, misfit_length, rng)
        obs["reflectance"].values += true * fractions
        obs.coords["true_misfit"] = obs["reflectance"].dims, fractions
    if noisy:
        rng = stream(seed, _NOISE_STREAM)
        obs["reflectance"].values += obs["sigma"].values * rng.standard_normal(np.shape(true))
    return obs.assign_attrs(sample="synthetic")


def example_observations() -> xr.Dataset:
    """Give the bundled example: synthetic data on the directions `64brdf`, with 3 % noise.

    The true surface has w = 0.7, b = 0.4, c = 0.4, theta = 25°, B0 = 1 and h = 0.1.
    """
    surface: dict[str, Any] = EXAMPLE_SURFACE
    obs = simulate(Geometry.named("64brdf"), sigma=Noise(0.03), random_seed=1, **surface)
    return obs.assign_attrs(sample="synthetic example")
