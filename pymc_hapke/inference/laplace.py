"""The peak of the posterior of several surfaces whose rows are known, and Laplace's evidence there.

Each parameter is measured by its *deviate*, the standard normal number that has its place in the
prior. A prior that surfaces are alike is then a correlation of their deviates, and leaves each
surface the prior that it has alone.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.errors.independent import ErrorPosterior
from pymc_hapke.models.errors.likelihood import Likelihood
from pymc_hapke.models.errors.model import GUESSED_SIZE
from pymc_hapke.models.least_squares import RANDOM_STARTS, LeastSquares, likelihood_of
from pymc_hapke.models.positions import positions_of
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.kernel import evaluator

DECISIVE = math.log(10)  # The log of the odds that Jeffreys calls strong evidence.
_FARTHEST_START, _FARTHEST = 3.0, 7.5  # In deviates. Past the second, a place rounds to its bound.
_DAMPINGS = np.array([0, *4.0 ** np.arange(9), 1e12])[:, None]  # The last one stays put.
_STENCIL, _LONGEST_STEP = 0.02, 0.3  # In a size's deviate. The second is a factor of about 2.
_MOST_STEPS, _SETTLED = 80, 0.02  # The gain in log-density at which to stop.
_SEARCHED_ROWS, _MOST_OPTIMA = 1000, 3  # They trade time against the chance of missing a mode.
_APART = 0.15  # Of a prior's range. Climbs to one peak end much closer together.
_PLACES = ndtr(np.linspace(-_FARTHEST, _FARTHEST, 601))  # Where an informative prior is tabulated.


class Peak(NamedTuple):
    """The deviates of the surfaces, of shape (class, free parameter), and of the errors' sizes."""

    surfaces: np.ndarray
    sizes: np.ndarray
    log_evidence: float = -math.inf


def are_apart(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell deviates that are not of one peak."""
    return bool(np.abs(ndtr(first) - ndtr(second)).max() > _APART)


def highest(*peaks: Peak) -> Peak:
    """Give the peak with the most evidence."""
    return max(peaks, key=lambda peak: peak.log_evidence)


def _log_mean(logs: np.ndarray) -> np.ndarray:
    """Average densities over the misfit's lengths."""
    return np.logaddexp.reduce(np.nan_to_num(logs, nan=-np.inf), axis=0) - math.log(len(logs))


def _prior_factor(spreads: np.ndarray, classes: int) -> np.ndarray:
    """Give the symmetric root of the deviates' covariance. At a spread of 1 it is the identity."""
    mean = np.full((classes, classes), 1 / classes)
    of_mean = np.sqrt(classes * (1 - spreads**2) + spreads**2)
    return np.kron(mean, np.diag(of_mean)) + np.kron(np.eye(classes) - mean, np.diag(spreads))


@dataclass(frozen=True, eq=False)
class Landscape:
    """The posterior of rows with `members`. They may be sorted anew under the same errors."""

    specification: Specification
    likelihood: Likelihood

    @classmethod
    def of(cls, rows: Rows, specification: Specification) -> Self:
        """Take rows that have been through their first pass."""
        return cls(specification, replace(likelihood_of(rows, specification), rows=rows))

    @property
    def rows(self) -> Rows:
        """The measurements."""
        return self.likelihood.rows

    def sorted_into(self, members: np.ndarray) -> Self:
        """Give the rows other classes, and keep the scale of their errors."""
        likelihood = replace(self.likelihood, rows=self.rows.sorted_into(members))
        return replace(self, likelihood=likelihood)

    def _units(self, name: str, deviates: np.ndarray) -> np.ndarray:
        specification, units = self.specification, ndtr(deviates.clip(-_FARTHEST, _FARTHEST))
        if name in specification.custom:
            masses = specification.prior_mass_below(name, specification.from_units(name, _PLACES))
            units = np.interp(units, masses, _PLACES)
        return units

    def _values(self, name: str, deviates: np.ndarray) -> np.ndarray:
        return self.specification.from_units(name, self._units(name, deviates))

    def position(self, peak: Peak) -> np.ndarray:
        """Give a peak as the samplers see it."""
        names = [*self.specification.free * (len(peak.surfaces) - 1), *self.specification.bounds]
        deviates = np.concatenate([peak.surfaces.ravel(), peak.sizes])
        return positions_of(np.array(list(map(self._units, names, deviates))))

    def _deviates(self, name: str, values: Any) -> np.ndarray:
        inside = np.clip(values, *self.specification.bounds[name])
        deviates = ndtri(self.specification.prior_mass_below(name, inside).clip(0, 1))
        return deviates.clip(-_FARTHEST_START, _FARTHEST_START)

    def surfaces(self, deviates: np.ndarray) -> np.ndarray:
        """Turn deviates, along a last axis, into surfaces in the kernel's layout."""
        free = enumerate(self.specification.free)
        named = {name: self._values(name, deviates[..., k]) for k, name in free}
        return self.specification.surfaces(named).reshape(*deviates.shape[:-1], -1)

    def _sizes(self, deviates: np.ndarray) -> dict[str, np.ndarray]:
        inferred = enumerate(self.specification.errors.parameters)
        return {p.name: self._values(p.name, deviates[..., k, None]) for k, p in inferred}

    def start(self) -> Peak:
        """Give the surfaces of the first pass."""
        inferred = self.specification.errors.parameters
        sizes = [self._deviates(parameter.name, GUESSED_SIZE) for parameter in inferred]
        return Peak(self._of_surfaces(self.rows.first_pass.surface), np.array(sizes))

    def _of_surfaces(self, surfaces: np.ndarray) -> np.ndarray:
        named = dict(zip(self.specification.law.names, surfaces.T, strict=True))
        return np.transpose([self._deviates(name, named[name]) for name in self.specification.free])

    def optima(self, peak: Peak, chosen: np.ndarray) -> list[np.ndarray]:
        """Give the deviates of the few best and distinct least-squares fits to some rows."""
        errors, sizes = self.specification.errors, self._sizes(peak.sizes)
        rows = self.rows[np.flatnonzero(chosen)[:: math.ceil(chosen.sum() / _SEARCHED_ROWS)]]
        model = rows.modelled(self.specification.law, self.surfaces(peak.surfaces))
        rows = rows.with_values(rows.values, np.abs(errors.sigma(np, rows.sigma, model, sizes)))
        plain = self.specification.with_errors(errors.for_least_squares())
        chi2, surfaces = LeastSquares([rows], plain).optima(np.random.default_rng(0), RANDOM_STARTS)
        found: list[np.ndarray] = []
        for deviates in self._of_surfaces(surfaces[chi2.argsort(), 0]):
            if all(are_apart(deviates, other) for other in found):
                found.append(deviates)
        return found[:_MOST_OPTIMA]

    def errors_at(self, peak: Peak) -> ErrorPosterior:
        """Give the errors, with the peak as the one draw."""
        return self.likelihood.given(self.surfaces(peak.surfaces)[None], self._sizes(peak.sizes))

    def slopes(self, surfaces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each row's REFF, and its derivatives by the free parameters of its own surface."""
        law, rows = self.specification.law, self.rows
        own = evaluator(law, True)(surfaces, rows.table)[rows.members, :, np.arange(len(rows))].T
        slots = [1 + law.names.index(name) for name in self.specification.free]
        return own[0], np.nan_to_num(own[slots], posinf=0.0, neginf=0.0)

    def _linearised(self, deviates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the model, and columns: its derivative by each deviate, then the residual."""
        surfaces, above, below = self.surfaces(deviates + np.array([0, 0.01, -0.01])[:, None, None])
        slots = [self.specification.law.names.index(name) for name in self.specification.free]
        model, slopes = self.slopes(surfaces)
        is_member = self.rows.members == np.arange(len(deviates))[:, None, None]
        columns = is_member * slopes * ((above - below)[:, slots, None] / 0.02)
        return model, np.vstack([*columns, self.rows.values - model])

    def products_at(self, peak: Peak, others: np.ndarray) -> np.ndarray:
        """Give the precision of the coefficients of `others`, with one surface free to answer."""
        model, columns = self._linearised(peak.surfaces)
        common = columns[:-1].reshape(*peak.surfaces.shape, -1).sum(axis=0)
        sizes, count = self._sizes(peak.sizes[None]), len(common)
        weights = softmax(self.likelihood.logs(model[None], sizes)[:, 0])
        each = self.likelihood.products(np.vstack([common, others]), model, sizes)[:, 0]
        products = np.tensordot(weights, each, 1)
        cross = products[:count, count:]
        answer = np.linalg.solve(products[:count, :count] + np.eye(count), cross)
        return products[count:, count:] - cross.T @ answer

    @np.errstate(all="ignore")
    def climb(self, start: Peak, spreads: Any = 1.0, most_steps: int = _MOST_STEPS) -> Peak:
        """Go up by damped Gauss-Newton steps in the surfaces, and Newton's in the errors' sizes.

        `spreads` is the prior sd of a surface's deviates about the common ones, for all parameters
        or for each. With 0 there is one surface.
        """
        shape, sizes = start.surfaces.shape, start.sizes
        factor = _prior_factor(np.broadcast_to(spreads, shape[1]), shape[0])
        point = np.linalg.pinv(factor, rtol=1e-9) @ start.surfaces.ravel()
        stencil = _STENCIL * np.vstack([0 * sizes, np.eye(len(sizes)), -np.eye(len(sizes))])
        best, idle = Peak(start.surfaces, sizes), 0
        longest, step = np.full(len(sizes), _LONGEST_STEP), 0 * sizes
        for _ in range(most_steps):
            deviates = factor @ point
            logs, curvatures, gradients = self._expanded(deviates, shape, sizes + stencil, factor)
            heights = _log_mean(logs) - 0.5 * ((sizes + stencil) ** 2).sum(axis=1)
            if not np.isfinite(heights).all():
                break
            above, below = heights[1:].reshape(2, -1)
            bend = np.fmax((2 * heights[0] - above - below) / _STENCIL**2, 1.0)
            log_evidence = heights[0] - 0.5 * (point @ point + np.log(bend).sum())
            idle = idle + 1 if abs(log_evidence - best.log_evidence) < _SETTLED else 0
            best = Peak(deviates.reshape(shape), sizes, float(log_evidence))

            weights = softmax(logs[:, 0])
            bends, axes = np.linalg.eigh(np.tensordot(weights, curvatures, 1))
            trials = point + ((weights @ gradients - point) @ axes / (bends + _DAMPINGS)) @ axes.T
            trials[-1] = point
            gains = self._heights(trials, factor, shape, self._sizes(sizes[None]))
            rise = (above - below) / (2 * _STENCIL)
            if gains.max() - gains[-1] + 0.5 * (rise**2 / bend).sum() < _SETTLED or idle > 2:
                break
            point = trials[gains.argmax()]
            # A size that turns back has overshot, and could do so for ever.
            longest = np.where(rise * step < 0, np.abs(step) / 2, 2 * longest).clip(
                max=_LONGEST_STEP
            )
            step = (rise / bend).clip(-longest, longest)
            sizes = sizes + step
        return best

    def _expanded(
        self, deviates: np.ndarray, shape: tuple[int, ...], sizes: np.ndarray, factor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Integrate the surfaces out, for each length and set of sizes.

        For each length and the first sizes, also give the curvature and the likelihood's gradient.
        """
        model, columns = self._linearised(deviates.reshape(shape))
        named = self._sizes(sizes)
        products = self.likelihood.products(columns, model, named)
        gradients = products[..., :-1, -1]
        # A likelihood that rises straight to a bound is curved in the deviate.
        pressing = np.fmax(gradients * deviates, 0)[..., None] * np.eye(len(deviates))
        curvatures = factor @ (products[..., :-1, :-1] + pressing) @ factor + np.eye(len(deviates))
        logs = self.likelihood.logs(model[None], named) - 0.5 * np.linalg.slogdet(curvatures)[1]
        return logs, curvatures[:, 0], gradients[:, 0] @ factor

    def _heights(
        self,
        points: np.ndarray,
        factor: np.ndarray,
        shape: tuple[int, ...],
        sizes: Mapping[str, np.ndarray],
    ) -> np.ndarray:
        surfaces = self.surfaces((points @ factor).reshape(-1, *shape))
        models = self.rows.modelled(self.specification.law, surfaces)
        return _log_mean(self.likelihood.logs(models, sizes)) - 0.5 * (points**2).sum(axis=1)
