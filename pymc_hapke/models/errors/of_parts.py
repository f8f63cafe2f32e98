"""The errors of parts: each row's own, and the factors that the rows of all parts share.

One surface's fit integrates gains and misfit out. Here they are coefficients that are sampled,
since they tie all parts together, and so they combine freely with Student-t errors.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_hapke.data.rows import Grouping
from pymc_hapke.models.errors.misfit_basis import MisfitBasis
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.errors.noise import InferredNoise
from pymc_hapke.models.errors.robust import Robust
from pymc_hapke.photometry.parameters import GAIN, MISFIT
from pymc_hapke.support.errors import InputError

_MISFIT_FUNCTIONS = 48  # The smoothest ones, which alone can pass for a change of the parameters.


class Factor(NamedTuple):
    """A relative error of each row: `(levels @ coefficients)[level_of]`.

    The coefficients run along `dim`. Their sd is `size`: a number, or the name of a parameter.
    """

    name: str
    size: float | str
    dim: str
    labels: np.ndarray
    levels: np.ndarray
    level_of: np.ndarray


def _misfit_functions(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give functions with the misfit's covariance, averaged over its lengths, and rows' nodes."""
    present = np.isfinite(angles[0])
    basis = MisfitBasis.of(angles[:, present], np.ones(present.sum()))
    every = np.hstack([own.functions for own in basis.lengths]) / math.sqrt(len(basis.lengths))
    weights = np.sqrt(np.bincount(basis.node_of))[:, None]
    axes, sizes, _ = np.linalg.svd(weights * every, full_matrices=False)
    functions = (axes * sizes / weights)[:, :_MISFIT_FUNCTIONS]
    node_of = np.zeros(present.shape, int)
    node_of[present] = basis.node_of
    return functions * np.where(functions[0] < 0, -1, 1), node_of


def factors_of(
    errors: ErrorModel, angles: np.ndarray, grouping: Grouping, *, smooth: bool = True
) -> tuple[Factor, ...]:
    """List the shared errors of rows on (part, row). Only with `smooth` is the misfit one."""
    factors = []
    if errors.gain:
        size = errors.stated_sizes.get(GAIN.name, GAIN.name)
        levels = np.eye(grouping.count)
        factors.append(Factor(GAIN.name, size, "group", grouping.names, levels, grouping.codes))
    if errors.misfit and smooth:
        size = errors.stated_sizes.get(MISFIT.name, MISFIT.name)
        levels, node_of = _misfit_functions(angles)
        terms = np.arange(levels.shape[1])
        factors.append(Factor(MISFIT.name, size, "misfit_term", terms, levels, node_of))
    return tuple(factors)


def check_for_parts(errors: ErrorModel) -> None:
    """Refuse terms that a fit of parts does not know."""
    if errors.changes_sigma and not errors.infers_noise:
        raise InputError(
            "An error term of your own needs each part fitted alone; use ph.fit_batch."
        )


def of_unknown_level(errors: ErrorModel) -> ErrorModel:
    """Give the errors under which to judge residuals whose sigma came from a first pass."""
    return ErrorModel(None, (InferredNoise(), *(x for x in errors.terms if not x.changes_sigma)))


def of_one_row(errors: ErrorModel) -> ErrorModel:
    """Keep only any heavy tails, which is all that a row has once the rest is given."""
    return ErrorModel(None, tuple(term for term in errors.terms if isinstance(term, Robust)))


def degrees_of_freedom(errors: ErrorModel) -> float:
    """Give those of each row's Student-t error, which are infinite for a Gaussian one."""
    return of_one_row(errors).nu or math.inf


def trust(errors: ErrorModel, squares: np.ndarray) -> Any:
    """Give the weight that rows keep, from their squared residuals in sigmas."""
    nu = of_one_row(errors).nu
    return 1.0 if nu is None else (nu + 1) / (nu + squares)
