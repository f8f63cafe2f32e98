"""`robust`: a row far from the fit has little say.

Independent errors are Student-t. Gains and misfit integrate out only under Gaussian noise, so with
them a first pass widens the sigmas of the far rows instead.
"""

import math
import numbers
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from pymc_hapke.models.errors.term import ErrorTerm
from pymc_hapke.photometry.parameters import Parameter
from pymc_hapke.support.errors import InputError

ROBUST_NU = 4.0  # Resists gross errors, and loses under a tenth of the precision on Gaussian ones.
LEAST_DOF_FOR_OUTLIERS = 4  # With fewer, any row could be the odd one.


class Robust(ErrorTerm):
    """Heavy tails. The size is the degrees of freedom, which are always stated."""

    parameter = Parameter("nu", "degrees of freedom of the errors", r"$\nu$")
    changes_sigma = False

    @classmethod
    def of(cls, robust: Any) -> Self | None:
        """Check a user's option."""
        if not robust:
            return None
        nu = ROBUST_NU if robust is True or robust is np.True_ else robust
        if not (isinstance(nu, numbers.Real) and 0 < float(nu) < math.inf):
            raise InputError(f"robust must be True or positive degrees of freedom, not {robust!r}.")
        return cls(float(nu))


def log_kernel(xp: Any, square: Any, nu: Any) -> Any:
    """Give the log-density of a squared residual, less `log_normaliser`. None is Gaussian."""
    return -0.5 * square if nu is None else -0.5 * (nu + 1) * xp.log(1 + square * (1 / nu))


def log_normaliser(nu: float | None) -> float:
    """Give the log-density of a residual of zero."""
    if nu is None:
        return -0.5 * math.log(2 * math.pi)
    return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(nu * math.pi)


def distrust(residuals: np.ndarray, nu: float | None) -> Any:
    """Give the factor on each row's variance under which least squares finds the same fit."""
    return 1.0 if nu is None else (nu + residuals**2) / (nu + 1)


def robust_scale(residuals: np.ndarray, free: int) -> float:
    """Estimate the standard deviation of residuals without regard to outliers."""
    # A fit can pass through `free` of the rows, so the smallest residuals say nothing.
    telling = np.sort(np.abs(residuals))[min(free, len(residuals) - 1) :]
    return float(np.median(telling) / ndtri(0.75))


def widening_limit(nu: float) -> float:
    """Give the standard deviations beyond which a row is widened."""
    return max(1.5 * math.sqrt(nu), 2.5)


def widening_of(residuals: np.ndarray, nu: float) -> np.ndarray:
    """Give the factor on the sigma of residuals that are in standard deviations.

    It is 1 out to 3 sd under the usual `nu`, and then grows as the square. So a gross error has
    next to no pull, even where thousands lie on one side, and Gaussian error bars stay right.
    """
    return np.maximum((residuals / widening_limit(nu)) ** 2, 1.0)
