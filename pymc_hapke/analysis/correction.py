"""Photometric correction: bringing measurements to a common geometry."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.data.observations import batch_dims, observations
from pymc_hapke.fitting.batch.pixels import INPUTS, usable
from pymc_hapke.photometry.geometry import ANGLES, Geometry, as_geometry
from pymc_hapke.photometry.kernel import angle_table, evaluator
from pymc_hapke.photometry.units import canonical_unit, per_reff
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.results.fitted import Fitted
from pymc_hapke.results.groups import SAMPLE_DIMS
from pymc_hapke.results.prediction import AnyResult, posterior_of, surfaces_of
from pymc_hapke.results.storage import provenance
from pymc_hapke.support.errors import InputError, warn

_OUTPUTS = ("reflectance", "sigma", "factor", "factor_sd")


def _fitted_observations(result: AnyResult) -> xr.Dataset:
    if isinstance(result, xr.Dataset):
        raise InputError("A batch result does not hold its measurements; pass them as obs.")
    rows = Fitted.of(result).rows
    return observations(
        Geometry(*rows.angles), rows.values, rows.sigma, coords={"obs": rows.labels}
    )


def _matching(draws: xr.DataArray, obs: xr.Dataset) -> xr.DataArray:
    """Take the draws of the bands or pixels that `obs` holds, in its order."""
    for dim in set(draws.dims) - {*SAMPLE_DIMS, "parameter"}:
        if dim in draws.indexes and dim in obs.coords:
            try:
                draws = draws.sel({dim: obs[dim].values})
            except KeyError:
                raise InputError(f"The result lacks some {dim} of obs; fit them too.") from None
        elif draws.sizes[dim] != obs.sizes.get(dim):
            raise InputError(
                f"The result has {draws.sizes[dim]} entries along {dim!r}, and obs has "
                f"{obs.sizes.get(dim, 'no such dimension')}."
            )
    return draws


def _warn_of_other_bands(fitted: Any, obs: xr.Dataset) -> None:
    if fitted is None or np.ndim(fitted) or "wavelength" not in obs.coords:
        return
    if (obs["wavelength"].values != np.asarray(fitted)).any():
        warn(
            f"The fit at wavelength {np.asarray(fitted)} corrects other bands too, and their sigma "
            "does not allow for that. Fit each band with ph.fit_batch."
        )


def _correct_pixel(
    surfaces: np.ndarray,
    pixel: np.ndarray,
    noise: np.ndarray,
    variant: Variant,
    reference: np.ndarray,
) -> np.ndarray:
    out = np.full((len(_OUTPUTS), pixel.shape[1]), np.nan)
    valid = usable(pixel) & np.isfinite(pixel).all(axis=0)
    values, sigma, *angles = pixel[:, valid].copy("C")
    surfaces = surfaces.reshape(-1, surfaces.shape[-1]).copy("C")
    evaluate = evaluator(variant)
    measured = evaluate(surfaces, angle_table(*angles))
    factors = evaluate(surfaces, angle_table(*reference[:, valid].copy("C"))) / measured
    if not np.isnan(noise):
        sigma = noise * measured.mean(axis=0)
    factor, spread = factors.mean(axis=0), factors.std(axis=0)
    out[:, valid] = values * factor, np.hypot(sigma * factor, values * spread), factor, spread
    return out


def correct(
    result: AnyResult,
    obs: xr.Dataset | None = None,
    *,
    reference: Geometry | None = None,
    unit: str = "REFF",
) -> xr.Dataset:
    """Bring measurements to a reference geometry, with the posterior's uncertainty.

    Each value is multiplied by the model at the reference over the model where it was measured.

    Parameters
    ----------
    result
        An ArviZ result, or a batch that kept draws. Each band is corrected by its own posterior.
    obs
        The measurements. By default those that `result` fitted, if it is a single fit.
    reference
        One direction, or one for each row. By default incidence 30° and emergence 0°.
    unit
        The unit of the corrected values.

    Returns
    -------
    xarray.Dataset
        The corrected `reflectance`; its `sigma`, which adds the measurement's error and the
        factor's as if independent; and the `factor` on REFF, with `factor_sd`. The coordinates
        keep the angles of the measurement.
    """
    specification, surfaces = surfaces_of(result)
    obs = _fitted_observations(result) if obs is None else obs
    target = as_geometry(Geometry(30, 0, 0) if reference is None else reference)
    samples = [dim for dim in SAMPLE_DIMS if dim in surfaces.dims]
    if len(target) not in (1, obs.sizes["obs"]):
        raise InputError(
            f"Give one reference direction, or one for each of {obs.sizes['obs']} rows."
        )
    posterior = posterior_of(result)[1]
    noise = (
        posterior["noise"].mean(samples)
        if specification.errors.infers_noise
        else xr.DataArray(np.nan)
    )
    surfaces, noise = _matching(surfaces, obs), _matching(noise, obs)
    _warn_of_other_bands(surfaces.coords.get("wavelength", result.attrs.get("wavelength")), obs)

    inputs = xr.Dataset({name: obs[name].variable for name in INPUTS}).to_dataarray("input")
    angles = np.broadcast_to(target.angles, (3, obs.sizes["obs"]))
    stacked = xr.apply_ufunc(
        _correct_pixel,
        surfaces.variable,
        inputs.variable.compute(),
        noise.variable,
        kwargs={"variant": specification.variant, "reference": angles},
        input_core_dims=[[*samples, "parameter"], ["input", "obs"], []],
        output_core_dims=[["output", "obs"]],
        vectorize=True,
    ).transpose("output", *batch_dims(obs), "obs")
    outputs = dict(zip(_OUTPUTS, stacked, strict=True))
    for name in ("reflectance", "sigma"):
        outputs[name] = outputs[name] * per_reff(unit, angles[0], angles[1])
        outputs[name].attrs = {"units": canonical_unit(unit)}
    corrected = xr.Dataset(outputs, obs.coords)
    where = {f"reference_{name}": getattr(target, name) for name in ANGLES}
    return corrected.assign_attrs(provenance(obs, **specification.settings()) | where)
