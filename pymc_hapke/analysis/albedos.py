"""Albedos and the disk-integrated phase curve, as posteriors."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_hapke.analysis.surfaces import as_surfaces
from pymc_hapke.kinds.registry import AnyResult, posterior_of
from pymc_hapke.models.specification import agreed_law
from pymc_hapke.photometry import integrals
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.quantities import plain_float, plain_floats
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.support.errors import InputError, warn

_CRESCENTS = (120.0, 150.0, 170.0)


def _surfaces(
    source: AnyResult, law: LawOption, variant: Variant | None, only_shape: bool = False
) -> tuple[ReflectanceLaw, xr.DataArray]:
    if isinstance(source, dict):
        law = agreed_law(None, law, variant)
        values = as_surfaces(source, law).to_numpy(copy=True)[0].copy()
        return law, xr.DataArray(values, {"parameter": list(law.names)})
    posterior = posterior_of(source)
    surfaces = posterior.surfaces() if only_shape else posterior.calibrated_surfaces()
    return agreed_law(posterior.specification.law, law, variant), surfaces


def _integrate(
    rule: integrals.Quadrature, law: ReflectanceLaw, surfaces: xr.DataArray
) -> xr.DataArray:
    return surfaces.isel(parameter=0, drop=True).copy(data=rule.apply(law, surfaces.values))


def _runs_away(law: ReflectanceLaw, surfaces: xr.DataArray) -> bool:
    """Warn of an empirical law whose crescents outshine its half phase, or are negative."""
    if isinstance(law, Variant):
        return False
    half, *crescents = (integrals.disk(g).apply(law, surfaces.values) for g in (90, *_CRESCENTS))
    absurd = np.any([(crescent > half) | (crescent < 0) for crescent in crescents], axis=0)
    if (share := absurd.sum() / max(np.isfinite(half).sum(), 1)) > 0.05:
        warn(
            f"The law {law} runs away at large phase angles in {share:.0%} of the draws, so do not "
            "trust the Bond albedo, the phase integral or the curve beyond the measured phases. "
            "For those, use a law that falls steadily, such as akimov:linear-magnitude or Hapke's."
        )
    return bool(share > 0.05)


def albedos(
    result: AnyResult | Mapping[str, float],
    *,
    incidence: float = 30.0,
    variant: Variant | None = None,
    law: LawOption = None,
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
    variant, law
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
    law, surfaces = _surfaces(result, law, variant)
    rules = {
        "normal": integrals.normal(),
        "hemispherical": integrals.hemispherical(incidence),
        "geometric": integrals.disk(0.0),
        "bond": integrals.bond(),
    }
    found = xr.Dataset({name: _integrate(rule, law, surfaces) for name, rule in rules.items()})
    share = (found["bond"] > 1.01).mean().item()
    if not _runs_away(law, surfaces) and share > 0.05:
        warn(
            f"The Bond albedo exceeds 1 in {share:.0%} of the draws: the model ({law}) does not "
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
    law: LawOption = None,
) -> xr.DataArray:
    """Give the disk-integrated brightness of a sphere, for each posterior draw.

    Parameters
    ----------
    result, variant, law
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
    law, surfaces = _surfaces(result, law, variant, only_shape=normalize)
    if phases.max() > 90:
        _runs_away(law, surfaces)
    opposition, *points = (_integrate(integrals.disk(g), law, surfaces) for g in (0, *phases))
    curve = xr.concat(points, xr.DataArray(phases, dims="phase", attrs={"units": "degree"}))
    return (curve / opposition if normalize else curve).transpose(..., "phase").rename("brightness")
