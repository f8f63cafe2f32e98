"""Observations as an `xarray.Dataset`, and their checks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_hapke.data.conversion import Unit, sigma_in_reff, unit_of_sigma
from pymc_hapke.data.labels import label_array, storable, unlabelled
from pymc_hapke.data.noise import PAPER_NOISE, Noise
from pymc_hapke.photometry.alignment import matched
from pymc_hapke.photometry.geometry import ANGLES, Geometry, labelled_angles, phase_angle
from pymc_hapke.photometry.packing import SMALL_FILLS, is_among, is_large_fill
from pymc_hapke.photometry.quantities import numbers_and_unit
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.text import counted

SIGMA_REMEDY = "correct it, or set a rule such as ph.Noise(0.02) (--noise 2%) or --noise infer"


class _Default(str):
    """A default that can be told from the same word given on purpose."""


_STATED_OR_REFF = _Default("REFF")


def batch_dims(obs: xr.Dataset) -> tuple[str, ...]:
    """Give the dimensions besides `obs`, and refuse what is not a set of observations."""
    needed = ("reflectance", "sigma", *ANGLES)
    if not isinstance(obs, xr.Dataset):
        raise InputError(
            f"Expected observations, not {type(obs).__name__}; make them with ph.observations, "
            "ph.read_observations or ph.simulate."
        )
    if "reflectance" not in obs and ("magnitude" in obs or "brightness" in obs):
        raise InputError("This is a whole-disk phase curve; fit it with ph.fit_phase_curve.")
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
    obs = xr.Dataset({"reflectance": reff.copy(deep=False)})
    obs = obs.assign_coords({name: x.variable.copy(deep=False) for name, x in coords.items()})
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


def _labelled(name: str, values: Any, dims: Sequence[str]) -> tuple[xr.DataArray, str]:
    """Give the numbers on the last of some dimensions, or on their own, and their unit."""
    array, unit = numbers_and_unit(values, name)
    if isinstance(array, xr.DataArray):
        return array, unit
    if array.ndim > len(dims):
        raise InputError(f"The {name} has {array.ndim} dimensions, more than {tuple(dims)}.")
    return xr.DataArray(array.copy(), dims=dims[len(dims) - array.ndim :]), unit


def _beside(reff: xr.DataArray, name: str, array: xr.DataArray) -> xr.DataArray:
    """Match an array to the reflectance: by label where both have labels, else by position."""
    single = [d for d, n in array.sizes.items() if n == 1 and reff.sizes.get(d) != 1]
    array = array.squeeze(single, drop=True)
    if not set(array.dims) <= set(reff.dims):
        raise InputError(
            f"The {name} has the dimensions {array.dims}, but the reflectance {reff.dims}; give "
            "them the same names."
        )
    return matched(array, reff, name)


def _angles_beside(reff: xr.DataArray, geometry: Geometry, by_label: bool) -> list[xr.DataArray]:
    own = labelled_angles(geometry)
    if own and by_label and set(own[0].dims) <= set(reff.dims):
        return [_beside(reff, "geometry", angle) for angle in own]
    for dim, labels in own[0].indexes.items() if own else ():
        if dim != "obs" and dim in reff.indexes and not labels.equals(reff.indexes[dim]):
            warn(
                f"The geometry's labels along {dim!r} are not the reflectance's, but positions are "
                "matched. To match labels, pass DataArrays with the same dimensions."
            )
    dims = [str(dim) for dim in reff.dims]
    return [_beside(reff, "geometry", _labelled("geometry", x, dims)[0]) for x in geometry.angles]


def _without_fills(values: xr.DataArray) -> xr.DataArray:
    is_fill = is_among(values, SMALL_FILLS) | (is_large_fill(values) & np.isfinite(values))
    if not values.chunks:
        if not is_fill.any():
            return values
        warn(
            f"Left out {counted(int(is_fill.sum()), 'fill value')} of the reflectance, such as "
            f"{values.values[is_fill.values][0]:g}."
        )
    return values.where(~is_fill)


def _unit_taken(values: xr.DataArray, text: str, unit: str) -> Unit:
    """Give the unit that the caller names, or else the one that the array states."""
    taken = Unit.of(text).overridden(None if unit is _STATED_OR_REFF else unit)
    if taken.unclear:
        warn(f"The reflectance's unit {text!r} is unclear, so REFF is taken; set it with unit=.")
        return Unit(percent=taken.percent)
    # Dividing a DataArray by 100 leaves its attributes as they were.
    if Unit.of(text).percent and not values.chunks and (values.fillna(0) <= 1).all():
        warn(
            "The reflectance states that it is in per cent, and is taken so, but it is all below 1."
        )
    return taken


def _with_groups(obs: xr.Dataset, group: Any) -> xr.Dataset:
    reff = obs["reflectance"]
    if not isinstance(group, xr.DataArray):
        labels = label_array(group)
        if not 1 <= labels.ndim <= reff.ndim:
            raise InputError(f"Give a group label for each of the {obs.sizes['obs']} directions.")
        group = xr.DataArray(labels, dims=reff.dims[reff.ndim - labels.ndim :])
        group = group.squeeze([d for d in group.dims[:-1] if group.sizes[d] == 1])
    else:
        group = _beside(reff, "group", group)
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
    unit: str = _STATED_OR_REFF,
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
        `obs`. Further axes make a batch. NaN, a mask or a fill value marks a missing one.
        `DataArray`s of angles, sigma and groups are matched to it by their labels.
    sigma
        Standard deviations, in the same unit unless they state their own, or a `Noise` rule. By
        default the paper's rule.
    unit
        The unit of `values`; they are converted to REFF. By default the one that they state, as
        a quantity or a `DataArray` can, or else REFF.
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
    numbers, text = numbers_and_unit(values, "reflectance")
    if dims is None:
        dims = [f"dim_{axis}" for axis in range(numbers.ndim - 1)]
    if not (by_label := isinstance(numbers, xr.DataArray)):
        all_dims = [*([dims] if isinstance(dims, str) else dims), "obs"]
        numbers = _labelled("reflectance", numbers, all_dims)[0]
    if numbers.sizes.get("obs") != len(geometry):
        raise InputError(
            f"Unequal lengths: {len(geometry)} directions, but reflectances of shape "
            f"{numbers.shape}; the last axis, or the dimension 'obs', must run over the directions."
        )
    numbers = _without_fills(numbers.transpose(..., "obs").assign_coords(coords or {}))
    angles = _angles_beside(numbers, geometry, by_label)
    taken = _unit_taken(numbers, text, unit)
    reff = numbers / taken.per_reff(*angles[:2])
    if sigma is None or isinstance(sigma, Noise):
        obs = assemble(reff, sigma, angles)
    else:
        errors, own = _labelled("sigma", sigma, [str(dim) for dim in reff.dims])
        own_unit = unit_of_sigma(own, "sigma", Unit.of(text), taken)
        errors = sigma_in_reff(_beside(reff, "sigma", errors), own_unit, reff, *angles[:2])
        obs = assemble(reff, errors, angles)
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
    ordered = (angle.transpose(..., "obs").drop_encoding() for angle in angles)
    return Geometry(*(angle.drop_attrs().assign_attrs(units="degree") for angle in ordered))
