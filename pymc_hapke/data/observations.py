"""Observations as an `xarray.Dataset`, and their checks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_hapke.data.labels import label_array, storable, unlabelled
from pymc_hapke.data.noise import PAPER_NOISE, Noise
from pymc_hapke.photometry.geometry import ANGLES, Geometry, phase_angle
from pymc_hapke.photometry.units import per_reff
from pymc_hapke.support.errors import InputError

SIGMA_REMEDY = "correct it, or set a rule such as ph.Noise(0.02) (--noise 2%) or --noise infer"


def batch_dims(obs: xr.Dataset) -> tuple[str, ...]:
    """Give the dimensions besides `obs`, and refuse what is not a set of observations."""
    needed = ("reflectance", "sigma", *ANGLES)
    if not isinstance(obs, xr.Dataset):
        raise InputError(
            f"Expected observations, not {type(obs).__name__}; make them with ph.observations, "
            "ph.read_observations or ph.simulate."
        )
    if missing := [name for name in needed if name not in obs.variables]:
        raise InputError(f"The observations lack {', '.join(missing)}; see ph.observations.")
    if "obs" not in obs["reflectance"].dims:
        raise InputError("The reflectance needs a dimension 'obs' that runs over the directions.")
    return tuple(str(dim) for dim in obs["reflectance"].dims if dim != "obs")


def with_noise(obs: xr.Dataset, noise: Noise | None) -> xr.Dataset:
    """Replace sigma by a rule's; None is the paper's. Lazy data stay lazy."""
    rule = noise or PAPER_NOISE
    reff = obs["reflectance"]
    sigma = (rule.relative * abs(reff)).clip(min=rule.floor).drop_attrs(deep=False)
    origin = "" if noise else " (the paper's rule, as no sigma was given)"
    return obs.assign(sigma=sigma).assign_attrs(noise=f"{rule}{origin}")


def assemble(reff: xr.DataArray, sigma: xr.DataArray | Noise | None, angles: Any) -> xr.Dataset:
    """Put labelled reflectances and their three angles into the package's layout."""
    coords = dict(zip(ANGLES, angles, strict=True))
    coords["phase"] = phase_angle(*coords.values())
    obs = xr.Dataset(
        {"reflectance": reff.copy(deep=False)},
    ).assign_coords({name: angle.variable.copy(deep=False) for name, angle in coords.items()})
    obs["reflectance"].attrs = {"units": "REFF"}
    for name in coords:
        obs[name].attrs = {"units": "degree"}
    if "obs" not in obs.coords:
        obs = obs.assign_coords(obs=np.arange(obs.sizes["obs"]))
    if isinstance(sigma, xr.DataArray):
        obs = obs.assign(sigma=sigma.broadcast_like(reff)).assign_attrs(noise="the given sigma")
    else:
        obs = with_noise(obs, sigma)
    return obs.transpose(..., "obs")


def _labelled(name: str, values: Any, dims: Sequence[str]) -> xr.DataArray:
    if isinstance(values, xr.DataArray):
        return values.astype(float)
    try:
        array = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be an array of numbers.") from None
    if array.ndim > len(dims):
        raise InputError(f"The {name} has {array.ndim} dimensions, more than {tuple(dims)}.")
    return xr.DataArray(array.copy(), dims=dims[len(dims) - array.ndim :])


def _with_groups(obs: xr.Dataset, group: Any) -> xr.Dataset:
    reff = obs["reflectance"]
    if not isinstance(group, xr.DataArray):
        labels = label_array(group)
        if not 1 <= labels.ndim <= reff.ndim:
            raise InputError(f"Give a group label for each of the {obs.sizes['obs']} directions.")
        group = xr.DataArray(labels, dims=reff.dims[reff.ndim - labels.ndim :])
        group = group.squeeze([d for d in group.dims[:-1] if group.sizes[d] == 1])
    if any(size != reff.sizes.get(dim) for dim, size in group.sizes.items()):
        raise InputError(
            f"Unequal lengths: the group labels have the sizes {dict(group.sizes)}, the "
            f"reflectance {dict(reff.sizes)}; give a label for each direction."
        )
    if "group" in obs.dims:
        raise InputError("A dimension of the batch is called 'group'; rename it.")
    shared = {dim: size for dim, size in reff.sizes.items() if dim in (*group.dims, "obs")}
    labels_by_row = xr.DataArray(group.variable.to_base_variable().set_dims(shared))
    missing = unlabelled(labels_by_row)
    if missing.any() and (lacking := (missing & reff.notnull()).transpose(..., "obs")).any():
        raise InputError(
            f"Obs {np.argwhere(lacking.values)[0][-1]} has no group label; give it one, or leave "
            "the row out."
        )
    return obs.assign_coords(group=(labels_by_row.dims, storable(labels_by_row.values.copy())))


def observations(
    geometry: Geometry,
    values: ArrayLike,
    sigma: ArrayLike | Noise | None = None,
    *,
    unit: str = "REFF",
    dims: Sequence[str] | str | None = None,
    coords: Mapping[str, Any] | None = None,
    group: ArrayLike | None = None,
) -> xr.Dataset:
    """Gather measurements for fitting.

    Parameters
    ----------
    geometry
        The directions.
    values
        Reflectances, the last axis running over the directions, or a `DataArray` with a dimension
        `obs`. Further axes make a batch. NaN marks a missing value.
    sigma
        Standard deviations in the same unit, or a `Noise` rule. By default the paper's rule.
    unit
        The unit of `values`; they are converted to REFF.
    dims, coords
        Names and labels of a batch's further axes, such as `"wavelength"` or `("y", "x")`.
    group
        A label for each direction, text or number, that names the image, run or instrument whose
        calibration it shares. It may vary along a batch's axes too.

    Returns
    -------
    xarray.Dataset
        `reflectance` and `sigma` on the dimension `obs`, with the angles as coordinates.
        `attrs["noise"]` says where sigma came from.
    """
    if not isinstance(geometry, Geometry):
        raise InputError(f"Expected a Geometry, not {type(geometry).__name__}.")
    if dims is None:
        dims = [f"dim_{axis}" for axis in range(np.ndim(values) - 1)]
    reff = _labelled("reflectance", values, [*([dims] if isinstance(dims, str) else dims), "obs"])
    if reff.sizes.get("obs") != len(geometry):
        raise InputError(
            f"Unequal lengths: {len(geometry)} directions, but reflectances of shape {reff.shape}; "
            "the last axis, or the dimension 'obs', must run over the directions."
        )
    reff = reff.transpose(..., "obs").assign_coords(coords or {})

    def beside_reff(name: str, array: Any) -> xr.DataArray:
        if isinstance(array, xr.DataArray):
            return _labelled(name, array, ())
        labelled = _labelled(name, array, [str(dim) for dim in reff.dims])
        single = [d for d, n in labelled.sizes.items() if n == 1 and reff.sizes[d] != 1]
        labelled = labelled.squeeze(single)
        if any(size != reff.sizes[dim] for dim, size in labelled.sizes.items()):
            raise InputError(
                f"Unequal lengths: the {name} has shape {np.shape(array)}, the reflectance "
                f"{reff.shape}."
            )
        return labelled

    angles = [beside_reff("geometry", angle) for angle in geometry.angles]
    factor = per_reff(unit, angles[0], angles[1])
    if sigma is None or isinstance(sigma, Noise):
        obs = assemble(reff / factor, sigma, angles)
    else:
        obs = assemble(reff / factor, beside_reff("sigma", sigma) / factor, angles)
    if not obs.chunks:
        check_values(obs["reflectance"].values, obs["sigma"].values)
    return obs if group is None else _with_groups(obs, group)


def check_values(reff: np.ndarray, sigma: np.ndarray) -> None:
    """Refuse infinite reflectances and unusable sigmas. NaN is a missing value, and passes."""
    if np.isinf(reff).any():
        raise InputError("A reflectance is infinite; correct it, or mark it as missing with NaN.")
    if (bad := ((sigma <= 0) | np.isinf(sigma)) & ~np.isnan(reff)).any():
        raise InputError(
            f"Sigma must be positive and finite, but obs {np.argwhere(bad)[0][-1]} has "
            f"{sigma[bad][0]:g} ({bad.sum():,} such in all); {SIGMA_REMEDY}."
        )


def geometry_of(obs: xr.Dataset) -> Geometry:
    """Give the directions of a set of observations."""
    angles = xr.broadcast(*(obs[name] for name in ANGLES), obs["obs"])[:3]
    return Geometry(*(angle.transpose(..., "obs").values for angle in angles))
