"""`summarize`, for every kind of posterior."""

from typing import Any

from pymc_hapke.compat import InferenceResult, as_arviz, as_tree
from pymc_hapke.inference.run import log_likelihood_group
from pymc_hapke.inference.summary import FitSummary
from pymc_hapke.kinds.registry import AnyResult, posterior_of


def summarize(idata: AnyResult, *, model: Any = None) -> FitSummary:
    """Summarise any kind of fit, or any sampler's result on any model.

    Parameters
    ----------
    idata
        An ArviZ result, a batch, a map or a `ClassFit`.
    model
        The `pm.Model` that was sampled, if it is your own or the result holds no data. Without
        it, only the chains of such a result are judged.

    Returns
    -------
    FitSummary
        For a spectrum a `SpectrumSummary`, and for a batch or a map a `BatchSummary`.
    """
    return posterior_of(idata, model).summary


def with_log_likelihood(idata: InferenceResult) -> InferenceResult:
    """Give a result of `pm.sample` again, with the pointwise log-likelihood that `az.loo` needs.

    Where rows share a gain or a misfit, `pm.compute_log_likelihood` gives only their joint
    density. This gives the density of each row given the others, as `fit` stores it.
    """
    posterior = posterior_of(idata)
    pointwise = log_likelihood_group(posterior.problem, posterior.draws)
    tree = as_tree(posterior.result).copy()
    tree["log_likelihood"] = pointwise
    return as_arviz(tree)
