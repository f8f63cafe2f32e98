"""Photometric correction: bringing measurements to a common geometry."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.analysis.factor_spread import FactorSpread, places_by_azimuth
from pymc_hapke.analysis.image_correction import correct_image
from pymc_hapke.analysis.prediction import stream_for
from pymc_hapke.data.observations import batch_dims
from pymc_hapke.inference.corrector import CORRECTING_DRAWS, central_surface
from pymc_hapke.inference.groups import SAMPLE_DIMS
from pymc_hapke.inference.storage import provenance
from pymc_hapke.kinds.batch.layout import INPUTS
from pymc_hapke.kinds.batch.pixels import usable
from pymc_hapke.kinds.registry import AnyResult, posterior_of
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.photometry.geometry import ANGLES, Geometry, as_geometry
from pymc_hapke.photometry.kernel import angle_table, evaluator
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.units import canonical_unit, per_reff
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike
from pymc_hapke.support.parallel import RandomSeed, resolve_seed

_OUTPUTS = ("reflectance", "sigma", "factor", "factor_sd")
_DARKEST_MISFIT = 0.2
_AFFORDABLE_VALUES = 5_000_000  # Rows times draws, which take a tenth of a second.
_VALUES_AT_ONCE = 2**21
_SAME_LABEL = 2e-7  # Relative: a label may have passed through single precision.


class _Default(str):
    """A default that can be told from the same text given by a user."""


_UNSTATED = _Default("REFF")


def _positions(fitted: pd.Index, wanted: np.ndarray) -> np.ndarray:
    """Find labels among the fitted ones, to single precision; -1 where there is none."""
    flat = np.atleast_1d(wanted)
    if not fitted.is_unique:
        if len(flat) != len(fitted) or (flat != fitted).any():
            raise InputError(f"Some {fitted.name} was fitted twice; correct all of them, in order.")
        return np.arange(len(flat))
    positions = fitted.get_indexer(flat)
    if "f" in {fitted.dtype.kind, flat.dtype.kind} and {fitted.dtype.kind, flat.dtype.kind} <= {
        *"fiu"
    }:
        for k in np.flatnonzero(positions < 0):
            gaps = np.abs(fitted.to_numpy(float) - float(flat[k]))
            if gaps.min() <= _SAME_LABEL * abs(flat[k]):
                positions[k] = gaps.argmin()
    return positions.reshape(wanted.shape)


def _matching(draws: xr.DataArray, obs: xr.Dataset) -> xr.DataArray:
    """Take the draws of the bands or pixels that `obs` holds, in its order."""
    for dim in set(draws.dims) - {*SAMPLE_DIMS, "parameter"}:
        if dim in draws.indexes and dim in obs.coords:
            positions = _positions(draws.indexes[dim], obs[dim].values)
            if (positions < 0).any():
                raise InputError(f"The result lacks some {dim} of obs; fit them too.")
            draws = draws.isel({dim: positions})
        elif draws.sizes[dim] != obs.sizes.get(dim):
            raise InputError(
                f"The result has {draws.sizes[dim]} entries along {dim!r}, and obs has "
                f"{obs.sizes.get(dim, 'no such dimension')}."
            )
    return draws


def _warn_of_other_bands(fitted: Any, obs: xr.Dataset) -> None:
    if fitted is None or np.ndim(fitted) or "wavelength" not in obs.coords:
        return
    if (_positions(pd.Index([np.asarray(fitted).item()]), obs["wavelength"].values) < 0).any():
        warn(
            f"The fit at wavelength {np.asarray(fitted)} corrects other bands too, and their sigma "
            "does not allow for that. Fit each band with ph.fit_batch."
        )


def _reff_of_draws(
    law: ReflectanceLaw, surfaces: np.ndarray, fitted: Fitted | None, seed: int
) -> Callable[[np.ndarray], np.ndarray]:
    """Give a function from directions to each surface's REFF there, with any misfit."""

    def by_law(angles: np.ndarray) -> np.ndarray:
        return evaluator(law)(surfaces, angle_table(*angles.copy("C")))

    if fitted is None:
        return by_law
    rng = stream_for(fitted, seed)
    misfits = fitted.error_posterior(len(surfaces)).draw_misfits(rng)

    def with_misfit(angles: np.ndarray) -> np.ndarray:
        reff = by_law(angles)
        # The misfit is Gaussian, so a rare draw of a large one would divide by zero.
        return np.maximum(reff + misfits.at(angles, rng), _DARKEST_MISFIT * reff)

    return with_misfit


def _through_boxes(
    law: ReflectanceLaw, surfaces: np.ndarray, angles: np.ndarray, reference: np.ndarray
) -> np.ndarray:
    """Give the mean REFF, the factor and its sd; or NaN for rows that have few others near."""
    evaluate = evaluator(law)
    surfaces = np.vstack([central_surface(law, surfaces, angles), surfaces])
    at_reference = evaluate(surfaces, angle_table(*reference.copy("C"))).T
    mean, sd = FactorSpread(law, 1).moments(
        surfaces[None], at_reference, places_by_azimuth(angles), np.zeros(angles.shape[1], int)
    )
    reff = evaluate(surfaces[0], angle_table(*angles.copy("C")))
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = at_reference[0, 0] / reff * (1 + mean)
        return np.array([at_reference[0, 1:].mean() / factor, factor, factor * sd / (1 + mean)])


def _correct_pixel(
    surfaces: np.ndarray,
    pixel: np.ndarray,
    noise: np.ndarray,
    common: float,
    fitted: Fitted | None,
    law: ReflectanceLaw,
    reference: np.ndarray,
    seed: int,
) -> np.ndarray:
    """Correct one band or pixel. `noise` is NaN unless inferred; `fitted` brings any misfit."""
    out = np.full((len(_OUTPUTS), pixel.shape[1]), np.nan)
    valid = np.flatnonzero(usable(pixel) & np.isfinite(pixel).all(axis=0))
    surfaces = surfaces.reshape(-1, surfaces.shape[-1])
    rows = max(len(valid), len(fitted.rows) if fitted else 1)
    draws = min(max(_AFFORDABLE_VALUES // rows, CORRECTING_DRAWS), len(surfaces))
    surfaces = surfaces[np.linspace(0, len(surfaces) - 1, draws).astype(int)].copy("C")
    found = np.full((3, len(valid)), np.nan)
    if rows * draws > _AFFORDABLE_VALUES and fitted is None and reference.shape[1] == 1:
        found = _through_boxes(law, surfaces, pixel[2:].take(valid, axis=1), reference)
    reff_at = _reff_of_draws(law, surfaces, fitted, seed)
    left, step = np.flatnonzero(np.isnan(found[1])), 1 + _VALUES_AT_ONCE // draws
    for start in range(0, len(left), step):
        own = valid[some := left[start : start + step]]
        wanted = reference if reference.shape[1] == 1 else reference[:, own]
        reff = reff_at(np.hstack([pixel[2:, own], wanted]))
        as_measured, at_reference = np.split(reff, [len(own)], axis=1)
        factors = at_reference / as_measured
        found[:, some] = as_measured.mean(axis=0), factors.mean(axis=0), factors.std(axis=0)
    (values, sigma), (model, factor, spread) = pixel[:2].take(valid, axis=1), found
    if not np.isnan(noise).all():
        sigma = noise[valid] * model
    variance = (sigma**2 + (common * values) ** 2) * factor**2 + (values * spread) ** 2
    out[:, valid] = values * factor, np.sqrt(variance), factor, spread
    return out


def correct(
    result: AnyResult,
    obs: xr.Dataset | PathLike | None = None,
    *,
    reference: Geometry | None = None,
    unit: str = _UNSTATED,
    random_seed: RandomSeed = 0,
    **image_options: Any,
) -> xr.Dataset:
    """Bring measurements to a reference geometry, with the posterior's uncertainty.

    Each value is multiplied by the model at the reference over the model where it was measured.
    The model includes any misfit. A gain or a drift stays in the values, and counts in their sigma.
    Only a joint map, which knows the gains well, takes them out.

    Parameters
    ----------
    result
        An ArviZ result, or a batch that kept draws. Each band is corrected by its own posterior.
    obs
        The measurements. By default those that `result` fitted, unless it is a batch. Or the
        file of an image, which `correct_image` then corrects.
    reference
        One direction, or one for each row. By default incidence 30° and emergence 0°.
    unit
        The unit of the corrected values. An image keeps its unit, which this then names.
    random_seed
        For the draws of a misfit.
    **image_options
        For an image: `output`, `backplanes` and the rest, as for `correct_image`.

    Returns
    -------
    xarray.Dataset
        The corrected `reflectance`; its `sigma`, which adds the measurement's error and the
        factor's as if independent; and the `factor` on REFF, with `factor_sd`. The coordinates
        keep the angles of the measurement.
    """
    if isinstance(obs, str | os.PathLike):
        own_unit = None if unit is _UNSTATED else unit
        return correct_image(result, obs, reference=reference, unit=own_unit, **image_options)
    if image_options:
        raise InputError(f"{', '.join(image_options)} is for images; give an image's file as obs.")
    posterior = posterior_of(result)
    specification, surfaces = posterior.specification, posterior.surfaces()
    obs = posterior.observations() if obs is None else obs
    batch_dims(obs)
    if "reference_incidence" in obs.attrs or "factor_sd" in obs:
        raise InputError("These values are corrected already; correct the measurements themselves.")
    target = as_geometry(Geometry(30, 0, 0) if reference is None else reference)
    samples = [dim for dim in SAMPLE_DIMS if dim in surfaces.dims]
    if len(target) not in (1, obs.sizes["obs"]):
        raise InputError(
            f"Give one reference direction, or one for each of {obs.sizes['obs']} rows."
        )
    obs = posterior.calibrated(obs)
    surfaces = _matching(surfaces, obs)
    noise = _matching(posterior.noise_of(obs), obs) * xr.DataArray(
        np.ones(obs.sizes["obs"]), dims="obs"
    )
    common = _matching(posterior.common_errors(), obs)
    fits = _matching(posterior.fits_with_misfit(), obs)
    band = surfaces.coords.get("wavelength", posterior.result.attrs.get("wavelength"))
    _warn_of_other_bands(band, obs)

    inputs = xr.Dataset({name: obs[name].variable for name in INPUTS}).to_dataarray("input")
    angles = target.angles
    stacked = xr.apply_ufunc(
        _correct_pixel,
        surfaces.variable,
        inputs.variable.compute(),
        noise.variable,
        common.variable,
        fits.variable,
        kwargs={"law": specification.law, "reference": angles, "seed": resolve_seed(random_seed)},
        input_core_dims=[[*samples, "parameter"], ["input", "obs"], ["obs"], [], []],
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
