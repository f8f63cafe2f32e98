"""`summarize`, for every kind of posterior."""

from typing import Any

import xarray as xr

from pymc_hapke.compat import InferenceResult, as_tree
from pymc_hapke.inference.summary import FitSummary, summarize_findings, summarize_surface
from pymc_hapke.kinds.curve.constant_data import MARK
from pymc_hapke.kinds.curve.findings import curve_findings
from pymc_hapke.kinds.curve.fitted import is_phase_curve_result
from pymc_hapke.kinds.spectrum.fitted import is_spectral
from pymc_hapke.kinds.spectrum.summary import summarize_spectrum


def _with_data(result: InferenceResult, model: Any) -> InferenceResult:
    """Add the data of a spectrum's or a curve's model to a result without them, like nutpie's."""
    if is_spectral(result) or is_phase_curve_result(result):
        return result
    if not {"band_index", MARK} & set(getattr(model, "named_vars", ())):
        return result
    from pymc_hapke.kinds.own.model import OwnModel

    tree = as_tree(result).copy()
    tree.update({name: xr.DataTree(data) for name, data in OwnModel(model).data_groups().items()})
    return tree


def summarize(idata: InferenceResult, *, model: Any = None) -> FitSummary:
    """Summarise a fit of a surface, a spectrum or a phase curve, or any sampler's of any model.

    Parameters
    ----------
    idata
        An ArviZ result.
    model
        The `pm.Model` that was sampled, if it is your own or the result holds no data. Without
        it, only the chains of such a result are judged.

    Returns
    -------
    FitSummary
        For a spectral model, a `SpectrumSummary`.
    """
    completed = _with_data(idata, model)
    if is_spectral(completed):
        return summarize_spectrum(completed)
    if is_phase_curve_result(completed):
        return summarize_findings(completed, curve_findings(completed))
    return summarize_surface(idata, model=model)
