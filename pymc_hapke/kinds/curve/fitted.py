"""The posterior of phase curves as plain arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_hapke.data.rows import Grouping
from pymc_hapke.inference.residuals import PlainResiduals, Remedies, Residuals
from pymc_hapke.kinds.curve.body import Body
from pymc_hapke.kinds.curve.offsets import Covariance
from pymc_hapke.kinds.curve.specification import CurveModel
from pymc_hapke.photometry.disk_magnitudes import HGFit, implied_hg1g2
from pymc_hapke.photometry.disk_rule import MAGNITUDES_PER_LOG, DiskRule, relative_brightness
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.text import listed

_SEARCHED_VALUES = 2_000_000  # Draws times rows, which take some 20 ms.
_CHECKED_DRAWS, _CHECKED_ROWS = 24, 40  # They give an rms to a seventh.
_JUDGED_DRAWS = 400  # They give the degrees of freedom to a fraction of one.
_HARMLESS = 0.25  # Of the error of the mean magnitude.
_IMPLIED_PHASES = np.geomspace(0.3, 30, 25)  # As a well-observed curve from the main belt has them.


class CurveResiduals(PlainResiduals):
    """Magnitudes, with the remedies that a phase curve has."""

    remedies = Remedies(
        sigma='Infer the extra scatter with noise="infer" (--noise infer).',
        group='The groups are apparitions; give each an offset with gain="infer" (--gain infer).',
        direction='A changing aspect does that too; try gain="infer" (--gain infer).',
        neighbours=(
            "Rotation does that, and so does a changing aspect. What allows for them is the "
            'rows\' times (--column time=NAME), gain="infer" (--gain infer) and the law sHG1G2.'
        ),
    )

    def describe(self, rows: np.ndarray) -> str:
        """Name some rows by their phase angles."""
        assert self.angles is not None
        return listed(f"obs {self.labels[row]} ({2 * self.angles[0, row]:.3g}°)" for row in rows)


def _applied(model: CurveModel, named: Mapping[str, Any], rule: DiskRule) -> Any:
    return rule.apply(model.specification.law, model.specification.surfaces(named))


@dataclass(frozen=True, eq=False)
class FittedBody:
    """A body, and for each of its curves the draws by name, of shape (chain, draw)."""

    body: Body
    each: list[dict[str, np.ndarray]]

    @classmethod
    def at(cls, body: Body, parameters: Sequence[np.ndarray], levels: Any) -> Self:
        """Derive the rest from the values of the first coordinates, and each curve's level."""
        each = []
        for model, slots, level in zip(body.models, body.slots, levels, strict=True):
            named = {name: parameters[slot] for name, slot in slots.items()}
            values = named | body.specification.fixed
            with np.errstate(over="ignore", invalid="ignore"):
                each.append(
                    named | model.derived(np, level, values, partial(_applied, model, named))
                )
        return cls(body, each)

    @property
    def named(self) -> dict[str, np.ndarray]:
        """The draws of all curves, by the names of a `CurveProblem`."""
        return {f"{name}[{k}]": x for k, own in enumerate(self.each) for name, x in own.items()}

    @property
    def colours(self) -> dict[str, np.ndarray]:
        """The draws of each of the body's `pairs`."""
        neighbours = zip(self.body.pairs, pairwise(self.each), strict=False)
        return {pair: bluer["H"] - redder["H"] for pair, (bluer, redder) in neighbours}

    def _keeping(self, chosen: Any) -> Self:
        each = [{k: x.reshape(1, -1)[:, chosen] for k, x in own.items()} for own in self.each]
        return replace(self, each=each)

    def thinned(self, most: int) -> Self:
        """Keep at most so many evenly spaced draws, as one chain."""
        count = next(iter(self.each[0].values())).size
        return self._keeping(np.linspace(0, count - 1, min(count, most)).astype(int))

    def curve(self, place: int, phase: np.ndarray | None = None, refinement: int = 1) -> np.ndarray:
        """Give one curve's magnitudes for each draw, by default in the measured rows."""
        model, named = self.body.models[place], self.each[place]
        albedo, dimming = model.dimming(named, phase, refinement)
        level = named["H"].ravel() if self.body.has_levels else model.level_prior.mean(np, albedo)
        return level[:, None] + dimming

    def magnitudes(self) -> np.ndarray:
        """Give those of all rows, without any offsets."""
        return np.hstack([self.curve(place) for place in range(len(self.each))])

    def _left(self) -> np.ndarray:
        return self.body.joined("magnitude") - self.magnitudes()

    @property
    def _sizes(self) -> dict[str, np.ndarray]:
        parameters = self.body.specification.errors.parameters
        return {x.name: self.each[0][x.name].reshape(-1, 1) for x in parameters}

    @cached_property
    def _median_sizes(self) -> dict[str, np.ndarray]:
        return {name: np.median(x, keepdims=True) for name, x in self._sizes.items()}

    @cached_property
    def covariance(self) -> Covariance:
        """That of the rows, with any inferred sizes at their medians."""
        return self.body.covariance(self._median_sizes)

    @cached_property
    def sigma(self) -> np.ndarray:
        """Each row's error, with the median of any inferred scatter."""
        return np.hypot(self.body.joined("sigma"), np.median(self.each[0].get("noise", 0.0)))

    def log_likelihood(self) -> np.ndarray:
        """Give the log-density of each row given the others, of shape (draw, row)."""
        errors = self.body.specification.errors
        deviation, sigma, *_ = self.body.covariance(self._sizes).given_others(self._left())
        return errors.log_kernel(np, deviation / sigma, {}) - np.log(sigma) + errors.log_normaliser

    def _deviances(self, covariance: Covariance) -> np.ndarray:
        """Give numbers for each draw whose squares add up to -2 log-likelihood, less a constant."""
        residuals, errors = covariance.whitened(self._left()), self.body.specification.errors
        return np.sign(residuals) * np.sqrt(-2 * errors.log_kernel(np, residuals, {}))

    def _polished(self) -> "FittedBody":
        """Climb from the only draw to the best fit, with the errors held."""
        from scipy.optimize import least_squares

        body, specification = self.body, self.body.specification
        each = zip(self.each, body.slots, strict=True)
        start = {k: own[name].item() for own, slots in each for name, k in slots.items()}
        start = dict(enumerate(body.to_box([start[k] for k in body.coordinates])))
        free = [k for k, name in body.coordinates.items() if name in specification.free]

        def moved(point: np.ndarray) -> "FittedBody":
            values = start | dict(zip(free, point, strict=False))
            parameters = [np.full((1, 1), values[k]) for k in body.coordinates]
            return self.at(body, body.from_box(parameters), point[len(free) :, None, None])

        bounds = [specification.bounds[body.coordinates[k]] for k in free]
        bounds += [(-np.inf, np.inf)] * len(self.each)
        found = least_squares(
            lambda point: moved(point)._deviances(self.covariance)[0],
            [*(start[k] for k in free), *(own["H"].item() for own in self.each)],
            bounds=np.transpose(bounds),
        )
        return moved(found.x)

    @cached_property
    def best(self) -> "FittedBody":
        """The best fit of a system, or else the best draw, with the errors at their medians."""
        some = self.thinned(max(_SEARCHED_VALUES // (len(self.sigma) + 500), 100))
        best = some._keeping([(some._deviances(self.covariance) ** 2).sum(axis=1).argmin()])
        best = replace(best, each=[own | self._median_sizes for own in best.each])
        specification = self.body.specification
        return best._polished() if specification.system and not specification.custom else best

    @cached_property
    def residuals(self) -> np.ndarray:
        """The data less the best fit, in magnitudes."""
        return self.best._left()[0]

    @cached_property
    def scatter(self) -> np.ndarray:
        """The residuals less the offsets of nights and apparitions."""
        return self.covariance.given_others(self.residuals).own[0]

    @cached_property
    def apparitions(self) -> Grouping | None:
        """The rows' apparitions, if they are known."""
        is_known = self.body.models[0].curve.apparition is not None
        return Grouping.of(self.body.joined("apparition")) if is_known else None

    @cached_property
    def judged(self) -> Residuals:
        """The residuals as the checks take them, with the offsets integrated out."""
        body, whitened = self.body, self.covariance.whitened
        values, ones = body.joined("magnitude"), np.ones(len(self.sigma))
        values, best, loadings = whitened(np.array([values, values - self.residuals, ones]))
        models = whitened(self.thinned(_JUDGED_DRAWS).magnitudes())
        labels, errors = body.joined("labels"), body.specification.errors
        fit = CurveResiduals.of(values, best, models, ones, labels, errors)
        fit.loadings = loadings  # A relative error is the same step at any magnitude.
        # The directions at the middle of the lit disk, held just above the horizon.
        half = np.minimum(body.joined("phase") / 2, 89.0)
        fit.angles, fit.grouping = np.array([half, half, 180 * ones]), self.apparitions
        return fit

    def gains(self) -> pd.DataFrame | None:
        """Give the `mean` and `sd` of each apparition's factor and its `rows`, if it has one."""
        if "group" not in self.body.specification.errors.absorbed:
            return None
        some, groups = self.thinned(_JUDGED_DRAWS), self.body.groupings[-1]
        found = self.body.covariance(some._sizes).given_others(some._left())
        mean = relative_brightness(np, found.offset.mean(axis=0))
        spread = np.sqrt(found.offset.var(axis=0) + found.offset_variance.mean(axis=0))
        columns = {"mean": mean, "sd": mean * spread / MAGNITUDES_PER_LOG}
        table = pd.DataFrame(columns, pd.Index(groups.names, name="group"))
        return table.assign(rows=np.bincount(groups.codes)).sort_index()

    @cached_property
    def hg_fits(self) -> list[HGFit]:
        """Each curve's H, G fit under the same errors, with the same offsets taken out."""
        body, own = self.body, self.scatter
        sigma = self.sigma * np.sqrt(body.specification.errors.distrust(own / self.sigma))
        columns = np.array([body.joined("phase"), self.best.magnitudes()[0] + own, sigma])
        return [HGFit.of(*columns[:, body.curve_of_row == k]) for k in range(len(self.each))]

    def implied(self, place: int) -> dict[str, float]:
        """Give the mean and sd of the H, G1 and G2 that come closest to one fitted curve."""
        curves = self.thinned(_JUDGED_DRAWS).curve(place, _IMPLIED_PHASES)
        draws = zip(("H_G1G2", "G1", "G2"), implied_hg1g2(_IMPLIED_PHASES, curves), strict=True)
        return {k: v for name, x in draws for k, v in ((name, x.mean()), (f"{name}_sd", x.std()))}

    @cached_property
    def quadrature_error(self) -> float:
        """The rms change of the fitted magnitudes under a disk integral twice as fine."""
        some, changes = self.thinned(_CHECKED_DRAWS), [0.0]
        for place, model in enumerate([] if self.body.specification.system else self.body.models):
            phase = model.curve.phase
            rows = phase.argsort()[np.linspace(0, len(phase) - 1, _CHECKED_ROWS).astype(int)]
            finer = some.curve(place, phase[rows], refinement=2)
            changes.append(math.sqrt(((finer - some.curve(place)[:, rows]) ** 2).mean()))
        return max(changes)

    @property
    def is_resolved(self) -> bool:
        """Whether the disk integral's error is negligible beside that of the data."""
        return self.quadrature_error < _HARMLESS / math.sqrt((self.sigma**-2).sum())


def fitted_bodies(models: list[CurveModel], named: Mapping[Any, np.ndarray]) -> list[FittedBody]:
    """Read draws of shape (chain, draw), or (chain, draw, curve) where they differ by curve."""

    def own(place: int) -> dict[str, np.ndarray]:
        names = [*models[place].specification.bounds, *models[place].derived_names]
        if any(x not in named or named[x].shape[2:] not in ((), (len(models),)) for x in names):
            raise InputError(f"This needs one value a draw of each of {', '.join(names)}.")
        return {x: named[x][..., place] if named[x].ndim > 2 else named[x] for x in names}

    each = map(own, range(len(models)))
    return [FittedBody(body, [next(each) for _ in body.models]) for body in Body.each_of(models)]
