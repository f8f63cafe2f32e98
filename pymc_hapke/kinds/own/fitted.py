"""The mode and the least chi² of a user's own model."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.special import ndtri_exp

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.groups import group
from pymc_hapke.inference.marginals import labels_of
from pymc_hapke.inference.missed_mode import MissedMode, weigh_modes
from pymc_hapke.inference.residuals import PlainResiduals, Remedies, Residuals
from pymc_hapke.kinds.own.matching import free_draws
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.photometry.geometry import above_horizon
from pymc_hapke.samplers.compiled.stretch import stretch, stretch_slope, unstretch
from pymc_hapke.samplers.compiled.target import IMPOSSIBLE, PRIOR
from pymc_hapke.support.text import listed

if TYPE_CHECKING:
    from pymc_hapke.kinds.own.model import OwnModel

_SCREENED_DRAWS = 500  # Each costs a call of an uncompiled graph.
_STARTS = 4  # Of the search for the least chi².
_MOST_SEARCHED = 12  # Variables. Among more, a few searches and importance sampling tell nothing.
_SEARCHES, _ROUGH_STEPS = 8, 30  # For other modes. They take about a second.
_HOPELESS = 1e6  # The residual of a point outside the model's domain.
_STEP, _DEPENDENT = 1e-4, 1e-7  # In sd; and a slope that is the rounding of such a step.


class Polished(NamedTuple):
    """A least chi², and the point that has it."""

    chi2: float
    point: np.ndarray


class _OwnResiduals(PlainResiduals):
    remedies = Remedies(
        sigma="Give the true sigma, or make it a variable.",
        outliers="Check the data, or use pm.StudentT.",
        direction="Add a smooth function of direction to the model.",
    )

    def describe(self, rows: np.ndarray) -> str:
        return listed(self.labels[rows])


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

    def polish(
        self, start: np.ndarray, shift: np.ndarray | float = 0.0, most_steps: int = 200
    ) -> Polished:
        """Descend to a least chi², with `shift` added to the residuals."""
        columns = self._columns(self.own.fitting)

        def shifted(steps: np.ndarray) -> np.ndarray:
            return self.residuals(self._moved(start, columns, steps)) + shift

        steps = np.zeros(len(columns))
        if len(columns):
            steps = least_squares(shifted, steps, ftol=1e-6, max_nfev=most_steps).x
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
    def slopes(self) -> np.ndarray:
        """The independent ways in which the variables can move the residuals, as rows."""
        columns = self._columns(self.own.fitting)
        point = self._points[self.chi2_of_draws.argmin()]
        if not len(columns):
            return np.empty((0, len(self.residuals(point))))
        ahead, behind = (
            np.array([self.residuals(self._moved(point, columns, x)) for x in steps])
            for steps in np.multiply.outer([_STEP, -_STEP], np.eye(len(columns)))
        )
        slopes = ahead - behind
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
        _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
        return directions[sizes > _DEPENDENT]

    @property
    def dof(self) -> int:
        """Residuals less the number of those ways."""
        return self.slopes.shape[1] - len(self.slopes)

    @cached_property
    def judged(self) -> Residuals:
        """The residuals of the least chi², as the checks take them."""
        own, point = self.own, self.best.point
        observed = own.data_groups()["observed_data"]
        labels = np.array([label for x in own.measured for label in labels_of(observed[x.name])])
        is_robust = not all(x.is_gaussian for x in own.measured)
        errors = ErrorModel.of("infer" if own.inferred_errors else None, is_robust)
        data = slice(len(labels))
        residuals, loadings = self.residuals(point)[data], np.ones(len(labels))
        fit = _OwnResiduals(residuals, labels, errors, loadings, self.slopes[:, data], self.dof)
        fit.chi2 = self.best.chi2  # It has the known errors too.
        if own.angles:
            angles = np.array(own.at_points(own.angles, self._shapes)(point), dtype=float)
            if angles.shape == (3, len(labels)) and above_horizon(*angles[:2]).all():
                fit.angles = angles
        return fit

    def missed_mode(self) -> MissedMode | None:
        """Search for other optima, and weigh them against the draws, if the variables are few."""
        own, points = self.own, self._points
        if not len(self._columns(own.free)) == points.shape[1] <= _MOST_SEARCHED:
            return None
        # The rule takes positions as stretched logits. A bounded variable is a logit already.
        uniform = self._columns(own.uniform)
        centre, scale = points.mean(axis=0), 10 * self._spread
        centre[uniform], scale[uniform] = 0.0, 1.0
        logs = own.at_points([own.model.logp(), own.model.logp(jacobian=False)], self._shapes)

        def density(block: np.ndarray) -> None:
            positions = block[:PRIOR]
            whole, height = np.transpose([logs(centre + scale * x) for x in stretch(positions).T])
            prior = whole - height + np.log(stretch_slope(positions)).sum(axis=0)
            block[PRIOR:] = np.where(np.isfinite(whole), [prior, height], IMPOSSIBLE)

        rng = np.random.default_rng(0)
        starts = centre + scale * rng.logistic(size=(_SEARCHES, len(scale)))
        optima = [self.best.point, *(self.polish(x, 0.0, _ROUGH_STEPS).point for x in starts)]
        draws, seeds = (unstretch((np.array(x) - centre) / scale).T for x in (points, optima))
        with np.errstate(all="ignore"):
            found = weigh_modes(rng, density, draws.copy(), seeds.copy())
        if found is None:
            return None
        named = self.named(centre + scale * stretch(found[1][:, 0]))
        return MissedMode(found[0], self.labelled(named, own.free))

    def labelled(
        self, named: Mapping[str, np.ndarray], variables: Iterable[Any]
    ) -> dict[str, float]:
        """Give the elements of some variables by their labels."""
        return {
            label: float(value)
            for x in variables
            for label, value in zip(
                labels_of(self.posterior[x.name]), named[x.name].flat, strict=True
            )
        }
