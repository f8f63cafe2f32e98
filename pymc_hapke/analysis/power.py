"""The least difference between two regions that the chi-square test would detect."""

import math
from collections.abc import Mapping
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.optimize import brentq, least_squares
from scipy.special import chdtri, chndtr, chndtrinc

from pymc_hapke.analysis.planning import Plan
from pymc_hapke.analysis.separability import check_testable
from pymc_hapke.data.noise import PAPER_NOISE, Noise
from pymc_hapke.data.rows import Rows
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.least_squares import WIDEST_SEARCH, LeastSquares
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.geometry import Geometry, as_geometry
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, check_fractions
from pymc_hapke.support.parallel import stream

_SCAN = np.geomspace(1e-4, 1 - 1e-9, 30)  # Shares of the way to a bound, which bracket the root.
_CERTAIN = 1e-9  # A chance of a miss that is as good as none.
_INSIDE = 1e-9  # On a bound itself, a slope may be infinite.
_MOST_WITH_MISFIT = 2000  # Directions. Their covariance is dense, and takes 32 MB for each length.


class _FullCovariance:
    """Least squares under the gains and one length of the misfit, of the size that `rows` have."""

    def __init__(self, rows: Rows, specification: Specification) -> None:
        self._specification = specification
        loadings = rows.values / rows.sigma
        shared = specification.errors.shared_covariance(rows, rows) * np.outer(loadings, loadings)
        self._factor = np.linalg.cholesky(np.eye(len(rows)) + shared)

    def least_chi2(self, rows: Rows, guess: np.ndarray) -> float:
        """Descend from a surface in the kernel's layout."""
        law, free = self._specification.law, self._specification.free
        slots = np.array([law.names.index(name) for name in free])
        lower, width = self._specification.box(free)
        width = np.minimum(width, WIDEST_SEARCH)

        def whitened(units: np.ndarray, slopes: bool) -> np.ndarray:
            surface = guess.copy()
            surface[slots] = lower + width * units
            found = evaluator(law, slopes)(surface, rows.table)
            found = found[1 + slots] * width[:, None] if slopes else found - rows.values
            return solve_triangular(self._factor, (found / rows.sigma).T, lower=True)

        start = ((guess[slots] - lower) / width).clip(_INSIDE, 1 - _INSIDE)
        fit = least_squares(
            partial(whitened, slopes=False),
            start,
            partial(whitened, slopes=True),
            (_INSIDE, 1 - _INSIDE),
            ftol=1e-4,
        )
        return 2 * fit.cost


def least_differences(
    directions: Geometry,
    plan: Plan,
    changed: ArrayLike | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
    group: ArrayLike | None = None,
) -> pd.DataFrame:
    """Do `detectable_difference`, for a checked plan of one surface."""
    check_fractions(power=power, alpha=alpha)
    if power <= alpha:
        raise InputError(
            "The power must exceed alpha, which the test has with no difference at all."
        )
    second = np.arange(len(directions)) % 2 == 1 if changed is None else np.asarray(changed)
    if second.shape != directions.shape or second.dtype != bool or second.all() or not second.any():
        raise InputError(
            "changed must be True for some of the directions and False for the others."
        )
    specification = plan.specification
    (truth,) = plan.truths
    rows = plan.planned(directions, truth, group)
    plain = specification.with_errors(specification.errors.for_least_squares(0.0))
    check_testable(rows, plain)
    dof = len(directions) - len(specification.free)
    limit = chdtri(dof, alpha)
    needed = chndtrinc(limit, dof, 1 - power)
    searches, guess = [], np.array(specification.law.ordered(truth))
    plans, chances = plan.by_length(truth)
    if "direction" in specification.errors.absorbed:
        if len(rows) > _MOST_WITH_MISFIT:
            raise InputError(
                f"With a misfit, give at most {_MOST_WITH_MISFIT:,} directions; thin the list."
            )
        searches = [_FullCovariance(rows, own.specification) for own in plans]

    def noncentrality(other: dict) -> float:
        """Give that of another surface in the second region, or the one with its mean power."""
        values, sigma, own = rows.values.copy(), rows.sigma.copy(), plan.planned(directions, other)
        values[second], sigma[second] = own.values[second], own.sigma[second]
        mixed = rows.with_values(values, sigma)
        chi2, (best,) = LeastSquares([mixed], plain).solve(stream(0), [guess])
        if not searches or chi2 < needed:  # A misfit can only lower it further.
            return chi2
        each = [min(x.least_chi2(mixed, start) for start in (guess, best)) for x in searches]
        missed = chances @ chndtr(limit, dof, each)
        return chndtrinc(limit, dof, np.clip(missed, _CERTAIN, 1 - alpha - _CERTAIN))

    def least(name: str, bound: float) -> float:
        bound = min(bound, truth[name] + WIDEST_SEARCH)

        @cache
        def excess(fraction: float) -> float:
            other = truth | {name: truth[name] + fraction * (bound - truth[name])}
            return noncentrality(other) - needed

        for low, high in zip([0.0, *_SCAN], _SCAN, strict=False):
            if excess(high) > 0:
                return brentq(excess, low, high, rtol=1e-4) * abs(bound - truth[name])
        return math.nan

    return pd.DataFrame(
        [[least(name, bound) for bound in bounds] for name, bounds in specification.bounds.items()],
        pd.Index(specification.free, name="parameter"),
        ["decrease", "increase"],
    )


def detectable_difference(
    geometry: Geometry | str,
    surface: Mapping[str, float],
    *,
    changed: ArrayLike | None = None,
    noise: Noise = PAPER_NOISE,
    group: ArrayLike | None = None,
    gain: float | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    law: LawOption = None,
    misfit: float | None = None,
) -> pd.DataFrame:
    """Find how much one parameter must differ in some rows for `separability_test` to notice.

    The best single surface leaves a chi² on the noise-free mixed data, and that is the
    noncentrality of the test's statistic on noisy data.

    Parameters
    ----------
    geometry
        All the directions.
    surface
        The parameters of the first region.
    changed
        True for the rows of the second region. By default every other row.
    noise
        The rule that gives sigma.
    group, gain
        The group of each row, and the stated spread of the groups' gains.
    misfit
        The stated size of a misfit that both regions share. chi² is then that under the full
        covariance, and the chance of detection is the mean over the misfit's lengths. To test
        measurements that have one, use `compare_regions`.
    power, alpha
        The wanted chance of detection, and the level of the test.
    priors, fixed, variant, law
        As for `build_model`.

    Returns
    -------
    pandas.DataFrame
        For each free parameter, the least detectable `decrease` and `increase`. NaN means that no
        value within the prior would be detected.
    """
    errors = ErrorModel.of(gain=gain, misfit=misfit or False)
    specification = Specification.of(priors, fixed, variant, errors, law)
    plan = Plan.of(specification, noise, {**(fixed or {}), **surface})
    return least_differences(as_geometry(geometry), plan, changed, power, alpha, group)
