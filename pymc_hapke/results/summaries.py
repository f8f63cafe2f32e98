"""`summarize`, for every kind of posterior."""

from typing import Any

from pymc_hapke.compat import InferenceResult
from pymc_hapke.results import summary
from pymc_hapke.results.spectrum.fitted import is_spectral, with_spectral_data
from pymc_hapke.results.spectrum.summary import summarize_spectrum


def summarize(idata: InferenceResult, *, model: Any = None) -> summary.FitSummary:
    """Summarise the result of `fit` or `fit_spectrum`, or of any sampler on any model.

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
    if is_spectral(completed := with_spectral_data(idata, model)):
        return summarize_spectrum(completed)
    return summary.summarize(idata, model=model)
