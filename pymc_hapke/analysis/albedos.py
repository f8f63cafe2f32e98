"""Albedos and the disk-integrated phase curve, as posteriors."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_hapke.analysis.surfaces import as_surfaces
from pymc_hapke.photometry import integrals
from pymc_hapke.photometry.quantities import plain_float, plain_floats
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.results.prediction import AnyResult, surfaces_of
from pymc_hapke.support.errors import InputError, warn


def _surfaces(source: AnyResult, variant: Variant | None) -> tuple[Variant, xr.DataArray]:
    if isinstance(source, dict):
        variant = variant or PAPER_VARIANT
        values = as_surfaces(source, variant).to_numpy(copy=True)[0].copy()
        return variant, xr.DataArray(values, {"parameter": list(variant.names)})
    specification, surfaces = surfaces_of(source)
    if variant not in (None, specification.variant):
        raise InputError(f"The result was fitted with {specification.variant}; leave out variant.")
    return specification.variant, surfaces


def _integrate(
    rule: integrals.Quadrature, variant: Variant, surfaces: xr.DataArray
) -> xr.DataArray:
    return surfaces.isel(parameter=0, drop=True).copy(data=rule.apply(variant, surfaces.values))


def albedos(
    result: AnyResult | Mapping[str, float],
    *,
    incidence: float = 30.0,
    variant: Variant | None = None,
) -> xr.Dataset:
    """Give the albedos of each posterior draw.

    They integrate over directions that may never have been measured, and are only as good as the
    model is there.

    Parameters
    ----------
    result
        An ArviZ result, a batch that kept draws, or a dictionary with one surface's parameters.
    incidence
        The incidence angle of the hemispherical albedo.
    variant
        The model of a dictionary. A result brings its own.

    Returns
    -------
    xarray.Dataset
        `normal` (REFF at i = e = 0) and `hemispherical` for a flat surface; `geometric`, `bond`
        and their ratio `phase_integral` for a sphere covered with it.
    """
    incidence = plain_float(incidence, "degree", "incidence")
    if not 0 <= incidence < 90:
        raise InputError(f"The incidence must lie in [0°, 90°), not at {incidence:g}°.")
    variant, surfaces = _surfaces(result, variant)
    rules = {
        "normal": integrals.normal(),
        "hemispherical": integrals.hemispherical(incidence),
        "geometric": integrals.disk(0.0),
        "bond": integrals.bond(),
    }
    found = xr.Dataset({name: _integrate(rule, variant, surfaces) for name, rule in rules.items()})
    if (share := (found["bond"] > 1.01).mean().item()) > 0.05:
        warn(
            f"The Bond albedo exceeds 1 in {share:.0%} of the draws: the Hapke model does not "
            "conserve energy for such bright surfaces."
        )
    found["hemispherical"].attrs["incidence"] = incidence
    return found.assign(phase_integral=found["bond"] / found["geometric"])


def phase_curve(
    result: AnyResult | Mapping[str, float],
    phase: ArrayLike | None = None,
    *,
    normalize: bool = True,
    variant: Variant | None = None,
) -> xr.DataArray:
    """Give the disk-integrated brightness of a sphere, for each posterior draw.

    Parameters
    ----------
    result, variant
        As for `albedos`.
    phase
        Phase angles in [0°, 180°]; by default every 5°.
    normalize
        Make it 1 at opposition. Otherwise it is the geometric albedo there.
    """
    phase = np.arange(0, 181, 5.0) if phase is None else phase
    phases = np.atleast_1d(plain_floats(phase, "degree", "phase"))
    if phases.ndim != 1 or not phases.size or not ((phases >= 0) & (phases <= 180)).all():
        raise InputError("Give a list of phase angles in [0°, 180°].")
    variant, surfaces = _surfaces(result, variant)
    opposition, *points = (_integrate(integrals.disk(g), variant, surfaces) for g in (0, *phases))
    curve = xr.concat(points, xr.DataArray(phases, dims="phase", attrs={"units": "degree"}))
    return (curve / opposition if normalize else curve).transpose(..., "phase").rename("brightness")
