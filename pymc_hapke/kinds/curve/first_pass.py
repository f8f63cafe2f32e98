"""`robust` with offsets, which integrate out only under Gaussian noise: far rows get wide sigmas.

A smooth curve stands in for the law, so that all laws and both routes get the same sigmas.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymc_hapke.data.curve import Curve
from pymc_hapke.data.rows import Grouping
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.errors.robust import LEAST_DOF_FOR_OUTLIERS, robust_scale

_PASSES = 8  # Of weighting and fitting. Gross errors have lost their pull by then.
_SHAPE, _OFFSET = 3.0, 0.2  # In magnitudes: the prior sd of a curve's terms, and of an apparition.
_SURGES = (1.0, 5.0)  # In degrees: the widths of the terms for an opposition surge.
_LEAST_ERROR = 0.002  # In magnitudes. Exact data have no scatter to go by.


def _columns(curves: Sequence[Curve]) -> np.ndarray:
    """Give terms of unit prior variance: each curve's own shape, and the apparitions' offsets."""
    phase = np.concatenate([curve.phase for curve in curves])
    shape = [*((phase / 60) ** power for power in range(4)), *(np.exp(-phase / x) for x in _SURGES)]
    of_curves = np.eye(len(curves)).repeat(list(map(len, curves)), axis=1)
    groups = Grouping.of(np.concatenate([x.apparition for x in curves if x.apparition is not None]))
    of_groups = np.arange(groups.count)[:, None] == groups.codes
    return np.vstack([*(_SHAPE * own * shape for own in of_curves), _OFFSET * of_groups])


def with_far_rows_widened(curves: Sequence[Curve], errors: ErrorModel) -> list[Curve]:
    """Widen the sigmas of one body's rows that lie far from what the others predict."""
    sigma = np.concatenate([curve.sigma for curve in curves])
    known = [np.concatenate([x.phase, x.magnitude, x.sigma]) for x in curves]
    if len(sigma) <= LEAST_DOF_FOR_OUTLIERS or not np.isfinite(np.concatenate(known)).all():
        return list(curves)  # Any that are bad are refused later, one body at a time.
    values = np.concatenate([x.magnitude - np.median(x.magnitude) for x in curves if len(x)])
    columns, widening, deviations = _columns(curves), np.ones(len(sigma)), values
    for _ in range(_PASSES):
        scatter = robust_scale(deviations, 0) ** 2 - np.median(sigma) ** 2
        usual = sigma**2 + max(scatter, _LEAST_ERROR**2)
        variance = usual * widening**2
        weighted = columns / variance
        pulls = np.linalg.solve(weighted @ columns.T + np.eye(len(columns)), weighted)
        leverage = (pulls * columns).sum(axis=0)
        deviations = (values - pulls @ values @ columns) / (1 - leverage)
        residuals = deviations / np.sqrt(usual + variance * leverage / (1 - leverage))
        widening = errors.widening(residuals)
    if (1 - leverage).sum() < LEAST_DOF_FOR_OUTLIERS:
        return list(curves)
    sigma = np.sqrt(sigma**2 + usual * (widening**2 - 1))
    ends = np.cumsum(list(map(len, curves)))[:-1]
    each = zip(curves, np.split(sigma, ends), np.split(widening > 1, ends), strict=True)
    return [replace(curve, sigma=own, is_widened=far) for curve, own, far in each]
