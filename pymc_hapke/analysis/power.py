"""The least difference between two regions that the chi-square test would detect."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import chdtri, chndtrinc

from pymc_hapke.analysis.planning import Plan
from pymc_hapke.analysis.separability import check_testable
from pymc_hapke.data.noise import PAPER_NOISE, Noise
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.least_squares import WIDEST_SEARCH, LeastSquares
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.geometry import Geometry, as_geometry
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, check_fractions
from pymc_hapke.support.parallel import stream

_SCAN = np.geomspace(1e-4, 1 - 1e-9, 30)  # Shares of the way to a bound, which bracket the root.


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
    check_testable(plan.planned(directions, truth), specification)
    dof = len(directions) - len(specification.free)
    needed = chndtrinc(chdtri(dof, alpha), dof, 1 - power)
    first = plan.planned(directions[~second], truth)
    groups = None
    if group is not None:
        labels = np.asarray(group)
        if labels.shape != directions.shape:
            raise InputError(f"Give one group to each of the {len(directions)} directions.")
        specification.errors.check_groups(labels)
        groups = np.concatenate([labels[~second], labels[second]])

    def least(name: str, bound: float) -> float:
        bound = min(bound, truth[name] + WIDEST_SEARCH)

        def excess(fraction: float) -> float:
            other = truth | {name: truth[name] + fraction * (bound - truth[name])}
            rows = replace(first + plan.planned(directions[second], other), groups=groups)
            guess = np.array(list(truth.values()))
            return LeastSquares([rows], specification).solve(stream(0), [guess]).chi2 - needed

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
    specification = Specification.of(priors, fixed, variant, ErrorModel.of(gain=gain), law)
    if specification.errors.parameters:
        raise InputError("The test needs known errors; state the gain, as in gain=0.03.")
    plan = Plan.of(specification, noise, {**(fixed or {}), **surface})
    return least_differences(as_geometry(geometry), plan, changed, power, alpha, group)
