"""The mode and the least chi² of a user's own model."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.special import chdtrc, ndtri_exp

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.groups import group
from pymc_hapke.kinds.own.matching import free_draws

if TYPE_CHECKING:
    from pymc_hapke.kinds.own.model import OwnModel

_SCREENED_DRAWS = 500
_STARTS = 4
_HOPELESS = 1e6  # The residual of a point outside the model's domain.
_STEP, _DEPENDENT = 1e-4, 1e-7


class Polished(NamedTuple):
    """A least chi², and the point that has it."""

    chi2: float
    point: np.ndarray


class OwnFit:
    """A model with its draws.

    Its residuals are those of the data, in sigmas, then one for each known error such as a
    pointing offset: its place in its prior, as a normal deviate. So such an error adds a parameter
    and a measurement, and costs no degree of freedom. Sigmas are held at their posterior mean.
    """

    def __init__(self, result: InferenceResult, own: "OwnModel", every_draw: bool = False) -> None:
        self.own, self.posterior = own, group(result, "posterior")
        self.draws = free_draws(result, own, None if every_draw else _SCREENED_DRAWS)
        unbounded = own.unbounded_draws(self.draws)
        self._shapes = [x.shape[1:] for x in unbounded]
        points = np.hstack([x.reshape(len(x), -1) for x in unbounded]).astype(float)
        self._points = np.nan_to_num(points, posinf=40, neginf=-40)  # A draw may lie on a bound.
        spread = self._points.std(axis=0)
        self._spread = np.where(spread > 0, spread, 1.0)

    def _columns(self, variables: list[Any]) -> np.ndarray:
        """Give the positions in a point of those variables that are continuous."""
        chosen = [rv in variables and rv.dtype.startswith("float") for rv in self.own.free]
        return np.flatnonzero(np.repeat(chosen, [math.prod(shape) for shape in self._shapes]))

    def _moved(self, start: np.ndarray, columns: np.ndarray, steps: np.ndarray) -> np.ndarray:
        point = start.copy()
        point[columns] += steps * self._spread[columns]
        return point

    def named(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """Give the free variables and the deterministics at a point."""
        variables = [*self.own.free, *self.own.model.deterministics]
        values = self.own.at_points(variables, self._shapes)(point)
        return {x.name: value for x, value in zip(variables, values, strict=True)}

    @cached_property
    def mode(self) -> np.ndarray:
        """The point at which the density of the variables themselves peaks."""
        log_density = self.own.at_points([self.own.model.logp(jacobian=False)], self._shapes)
        columns = self._columns(self.own.free)

        def depth(point: np.ndarray) -> float:
            return float(np.nan_to_num(-log_density(point)[0], nan=1e300, posinf=1e300))

        def climb(start: np.ndarray) -> np.ndarray:
            found = minimize(
                lambda steps: depth(self._moved(start, columns, steps)),
                np.zeros(len(columns)),
                method="L-BFGS-B",
                options={"maxfun": 5000, "ftol": 1e-7, "eps": 1e-6},
            )
            return self._moved(start, columns, found.x)

        starts = sorted(self._points, key=depth)[:2]
        return min([*starts, *map(climb, starts if len(columns) else ())], key=depth)

    @cached_property
    def _whiteners(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        def whitener(scale: np.ndarray, is_multivariate: bool) -> Callable[..., np.ndarray]:
            if not is_multivariate:
                return lambda deviation: deviation / scale
            inverse = np.linalg.inv(np.linalg.cholesky(scale))
            return lambda deviation: (inverse @ deviation[..., None])[..., 0]

        measured = self.own.measured
        scales = self.own.over_draws([x.scale for x in measured], [x[::10] for x in self.draws])
        pairs = zip(scales, measured, strict=True)
        return [whitener(scale.mean(axis=0), x.is_multivariate) for scale, x in pairs]

    @cached_property
    def _terms(self) -> Callable[..., list]:
        own = self.own
        priors = [own.log_masses_below[rv] for rv in own.known_errors]
        return own.at_points([*(x.deviation for x in own.measured), *priors], self._shapes)

    def residual_arrays(self, point: np.ndarray) -> list[np.ndarray]:
        """Give the residuals of each observed variable, then of each known error."""
        terms = self._terms(point)
        data = [whiten(x) for whiten, x in zip(self._whiteners, terms, strict=False)]
        return [*data, *map(ndtri_exp, terms[len(data) :])]

    def residuals(self, point: np.ndarray) -> np.ndarray:
        """Give all residuals end to end."""
        joined = np.concatenate([np.ravel(x) for x in self.residual_arrays(point)])
        return np.where(np.isfinite(joined), joined, _HOPELESS)

    def polish(self, start: np.ndarray, shift: np.ndarray | float = 0.0) -> Polished:
        """Descend to a least chi², with `shift` added to the residuals."""
        columns = self._columns(self.own.fitting)

        def shifted(steps: np.ndarray) -> np.ndarray:
            return self.residuals(self._moved(start, columns, steps)) + shift

        steps = np.zeros(len(columns))
        if len(columns):
            steps = least_squares(shifted, steps, ftol=1e-6, max_nfev=200).x
        return Polished(float((shifted(steps) ** 2).sum()), self._moved(start, columns, steps))

    @cached_property
    def chi2_of_draws(self) -> np.ndarray:
        """The chi² of each screened draw."""
        return np.array([(self.residuals(point) ** 2).sum() for point in self._points])

    @cached_property
    def best(self) -> Polished:
        """The least chi², from the best draws."""
        starts = self._points[self.chi2_of_draws.argsort()[:_STARTS]]
        return min(map(self.polish, starts), key=lambda found: found.chi2)

    @cached_property
    def row_count(self) -> int:
        """How many values are observed."""
        return sum(data.size for data in self.own.data_groups()["observed_data"].values())

    @cached_property
    def dof(self) -> int:
        """Residuals less the number of independent ways in which the variables can move them."""
        columns = self._columns(self.own.fitting)
        point = self._points[self.chi2_of_draws.argmin()]
        count = len(self.residuals(point))
        if not len(columns):
            return count
        ahead, behind = (
            np.array([self.residuals(self._moved(point, columns, x)) for x in steps])
            for steps in np.multiply.outer([_STEP, -_STEP], np.eye(len(columns)))
        )
        slopes = ahead - behind
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
        return count - int(np.linalg.matrix_rank(slopes, _DEPENDENT))

    @property
    def p_value(self) -> float:
        """The chance of a larger chi², or NaN where that has no meaning."""
        is_known = not self.own.inferred_errors and all(x.is_gaussian for x in self.own.measured)
        return float(chdtrc(self.dof, self.best.chi2)) if is_known and self.dof > 0 else math.nan
