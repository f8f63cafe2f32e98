"""The reflectance of a posterior in any direction."""

import zlib

import numpy as np
import xarray as xr

from pymc_hapke.kinds.registry import AnyResult, posterior_of
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.photometry.geometry import ANGLES, Geometry, as_geometry
from pymc_hapke.photometry.kernel import angle_table, evaluator
from pymc_hapke.photometry.units import canonical_unit, per_reff
from pymc_hapke.support.parallel import RandomSeed, resolve_seed, stream


def stream_for(fitted: Fitted, seed: int) -> np.random.Generator:
    """Give a fit a stream of its own, which does not depend on its place in a batch.

    With one stream for all, the misfits of two bands would cancel in their ratio.
    """
    return stream(seed, zlib.crc32(fitted.draws.tobytes()))


def predict(
    result: AnyResult, geometry: Geometry | str, *, unit: str = "REFF", random_seed: RandomSeed = 0
) -> xr.DataArray:
    """Give the reflectance of each posterior draw in new directions, without measurement noise.

    It is that of the surface itself, so it includes a draw of any misfit, and no group's gain.

    Parameters
    ----------
    result
        An ArviZ result, or a batch that kept draws.
    geometry
        The directions, or the name of a set.
    unit
        As for `reflectance`.
    random_seed
        For the draws of a misfit.

    Returns
    -------
    xarray.DataArray
        On the posterior's dimensions, then `obs`.
    """
    posterior = posterior_of(result)
    surfaces = posterior.calibrated_surfaces()
    geometry = as_geometry(geometry)
    reff = evaluator(posterior.specification.law)(surfaces.values, angle_table(*geometry.angles))
    seed = resolve_seed(random_seed)
    for pixel, fitted in np.ndenumerate(posterior.fits_with_misfit().values):
        if fitted is not None:
            draws = reff[(..., *pixel, slice(None))]
            rng = stream_for(fitted, seed)
            misfits = fitted.error_posterior().draw_misfits(rng)
            draws += misfits.at(geometry.angles, rng).reshape(draws.shape)
    like = surfaces.isel(parameter=0, drop=True)
    angles = {name: ("obs", getattr(geometry, name)) for name in (*ANGLES, "phase")}
    return xr.DataArray(
        reff * per_reff(unit, geometry.incidence, geometry.emergence),
        coords={**like.coords, **angles},
        dims=(*like.dims, "obs"),
        name="reflectance",
        attrs={"units": canonical_unit(unit)},
    )
