"""`posterior_of`: the only place that asks what kind a result is."""

from typing import Any, TypeVar, overload

import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.groups import group, has_constant
from pymc_hapke.inference.posterior import NotForThisKind, Posterior
from pymc_hapke.io.images.map_files import map_dims
from pymc_hapke.kinds.batch.layout import batch_specification
from pymc_hapke.kinds.batch.posterior import BatchPosterior
from pymc_hapke.kinds.classes.posterior import ClassPosterior
from pymc_hapke.kinds.curve.posterior import CurvePosterior, SurveyPosterior
from pymc_hapke.kinds.map.posterior import JointMapPosterior, MapPosterior, TerrainPosterior
from pymc_hapke.kinds.mixture.posterior import MixturePosterior
from pymc_hapke.kinds.own.matching import matched, with_data
from pymc_hapke.kinds.own.posterior import OwnPosterior
from pymc_hapke.kinds.spectrum.posterior import SpectrumPosterior
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.kinds.surface.posterior import SurfacePosterior

AnyResult = InferenceResult | xr.Dataset
Kind = TypeVar("Kind", bound=Posterior)

# In the order in which they are asked. A result that none of them takes is of one surface, or else
# of a user's own model.
KINDS: list[type[Posterior]] = [
    CurvePosterior,
    SpectrumPosterior,
    TerrainPosterior,
    ClassPosterior,
    MixturePosterior,
]


def register_kind(kind: type[Kind]) -> type[Kind]:
    """Let every function that takes a result read a kind of your own. It serves as a decorator."""
    KINDS.insert(0, kind)
    return kind


def _read(result: Any, model: Any) -> Posterior:
    if isinstance(result, Posterior):
        return result
    if isinstance(result, xr.Dataset):
        batch_specification(result)  # Refuses any other Dataset.
        if SurveyPosterior.recognises(result):
            return SurveyPosterior(result)
        if not map_dims(result):
            return BatchPosterior(result)
        return JointMapPosterior(result) if "shared_contrast" in result else MapPosterior(result)
    result = getattr(result, "idata", result)  # As a `ClassFit` has it.
    group(result, "posterior")  # Refuses what is no result at all.
    completed = result
    if model is not None and not has_constant(result, "prior_bounds"):
        from pymc_hapke.kinds.own.model import OwnModel

        completed = with_data(result, OwnModel(model))
    for kind in KINDS:
        if kind.recognises(completed):
            return kind(completed)
    result, own = matched(result, model)
    if own is None and SurfacePosterior.recognises(result):
        return SurfacePosterior(result)
    return OwnPosterior(result, own)


@overload
def posterior_of(result: AnyResult, model: Any = None) -> Posterior: ...
@overload
def posterior_of(result: AnyResult, model: Any = None, *, needed: type[Kind]) -> Kind: ...
def posterior_of(result: AnyResult, model: Any = None, *, needed: Any = Posterior) -> Any:
    """Read a result, and refuse it unless it is of the `needed` kind.

    `model` is the `pm.Model` that was sampled, where it is a user's own or the result has no data.
    """
    posterior = _read(result, model)
    if not isinstance(posterior, needed):
        raise NotForThisKind(f"This needs the fit of {needed.noun}, not of {posterior.noun}.")
    return posterior


def surface_of(result: AnyResult, model: Any = None) -> Fitted:
    """Read the result of one surface, as plain arrays."""
    return posterior_of(result, model, needed=SurfacePosterior).fitted
