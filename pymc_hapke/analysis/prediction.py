"""The surfaces that a result holds, and their reflectance in any direction."""

import zlib

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.groups import SAMPLE_DIMS, group, specification_of
from pymc_hapke.kinds.batch.layout import Status, batch_specification, pixel_fits
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import ANGLES, Geometry, as_geometry
from pymc_hapke.photometry.kernel import angle_table, evaluator
from pymc_hapke.photometry.units import canonical_unit, per_reff
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.parallel import RandomSeed, resolve_seed, stream

AnyResult = InferenceResult | xr.Dataset


def posterior_of(result: AnyResult) -> tuple[Specification, xr.Dataset]:
    """Give the model and the draws of an ArviZ result, or of a batch that kept some."""
    if not isinstance(result, xr.Dataset):
        return specification_of(result), group(result, "posterior")
    specification = batch_specification(result)
    if "draw" not in result.dims:
        raise InputError("This batch kept no draws; fit it with keep_draws=100 (--keep-draws 100).")
    return specification, result[list(specification.bounds)]


def surfaces_of(result: AnyResult) -> tuple[Specification, xr.DataArray]:
    """Give every draw's surface, with the kernel's layout along a last dimension `parameter`."""
    specification, posterior = posterior_of(result)
    if (
        isinstance(result, xr.Dataset)
        and (doubtful := result["status"] == Status.NOT_CONVERGED).any()
    ):
        warn(f"{int(doubtful.sum()):,} of the batch's fits did not converge; see its status.")
    named = posterior[specification.free].assign(specification.fixed)
    surfaces = named[list(specification.law.names)].to_dataarray("parameter").drop_attrs(deep=False)
    surfaces = surfaces.transpose(*SAMPLE_DIMS, ..., "parameter", missing_dims="ignore")
    return specification, surfaces.copy(data=surfaces.values.astype(float, order="C"))


def fits_with_misfit(result: AnyResult) -> xr.DataArray:
    """Give each band's or pixel's `Fitted`, or None where it has no misfit to add."""
    specification, _ = posterior_of(result)
    if not specification.errors.misfit:
        return xr.DataArray(None)
    if isinstance(result, xr.Dataset):
        return pixel_fits(result)
    fit = np.empty((), dtype=object)
    fit[()] = Fitted.of(result)
    return xr.DataArray(fit)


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
    specification, surfaces = surfaces_of(result)
    geometry = as_geometry(geometry)
    reff = evaluator(specification.law)(surfaces.values, angle_table(*geometry.angles))
    seed = resolve_seed(random_seed)
    for pixel, fitted in np.ndenumerate(fits_with_misfit(result).values):
        if fitted is not None:
            draws = reff[(..., *pixel, slice(None))]
            rng = stream_for(fitted, seed)
            misfits = fitted.shared_posterior().draw_misfits(rng)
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
