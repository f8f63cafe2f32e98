"""Sorting rows into classes, where the rows share errors.

A gain or a misfit ties the rows' classes together, so they cannot be summed over row by row. A
search finds the likeliest sorting z instead. The evidence is p(data | z) p(z) / p(z | data), which
holds for any z (Chib 1995), with the last factor taken as a product over the rows.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln, log_softmax

from pymc_hapke.data.rows import Rows
from pymc_hapke.inference.laplace import DECISIVE, Landscape, Peak, are_apart, highest
from pymc_hapke.models.first_pass import after_first_pass
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import phase_angle
from pymc_hapke.photometry.kernel import evaluator

_MOST_ROUNDS, _STEPS_A_ROUND = (
    6,
    6,
)  # Of sorting and climbing. Distinct classes part sooner.
_FIRST_PASSES = 2  # The second sees the rows that the first one's errors moved.
_NEGLIGIBLE = 3.0  # In log-evidence: a twentieth of the mass.
_HOPELESS = 10.0  # So far behind fewer classes, a sorting is not worth a search for other peaks.
_LEAST_SHARE = 0.02  # Of the rows. About so many pixels of a real image are spoilt.
_STILL_RISING = 1.0  # In log-evidence. The noise falls for a while after the rows are sorted.
_PROMISING = 2.0  # A cut's gain in log-density. A second surface costs several times as much.


def _fewest_rows(rows: Rows, specification: Specification) -> int:
    """Give the size of the smallest class. A smaller one would gather the outliers."""
    return max(len(specification.free) + 1, 4, math.ceil(_LEAST_SHARE * len(rows)))


@dataclass(frozen=True, eq=False)
class Sorting:
    """Rows in classes, the peak of their posterior, and any others that hold some of its mass."""

    landscape: Landscape
    peak: Peak
    rivals: tuple[Peak, ...] = ()

    @classmethod
    def of(cls, rows: Rows, specification: Specification, also: Peak | None = None) -> Self:
        """Give rows with members their first pass, and climb from there and from any other peak."""
        assert rows.members is not None
        landscape = Landscape.of(*after_first_pass(rows, specification, rows.members.max() + 1))
        starts = filter(None, [landscape.start(), also])
        return cls(landscape, highest(*map(landscape.climb, starts)))

    def searched(self) -> Self:
        """Also climb from each class's other optima."""
        landscape, peaks = self.landscape, [self.peak]
        for label in range(len(self.sizes)):
            best = highest(*peaks)
            for optimum in landscape.optima(best, self.members == label):
                if are_apart(optimum, best.surfaces[label]):
                    surfaces = best.surfaces.copy()
                    surfaces[label] = optimum
                    peaks.append(landscape.climb(Peak(surfaces, best.sizes)))
        kept = [best := highest(*peaks)]
        for peak in peaks:
            is_high = peak.log_evidence > best.log_evidence - _NEGLIGIBLE
            if is_high and all(are_apart(peak.surfaces, other.surfaces) for other in kept):
                kept.append(peak)
        return type(self)(landscape, best, tuple(kept[1:]))

    @property
    def members(self) -> np.ndarray:
        """The class of each row."""
        assert self.landscape.rows.members is not None
        return self.landscape.rows.members

    @property
    def sizes(self) -> np.ndarray:
        """How many rows each class has."""
        return np.bincount(self.members, minlength=len(self.peak.surfaces))

    @cached_property
    def log_membership(self) -> np.ndarray:
        """The log-probability of each row's class given the other rows, of shape (class, row)."""
        errors = self.landscape.errors_at(self.peak)
        models = evaluator(errors.law)(errors.surfaces[0], errors.rows.table)
        others = self.sizes[:, None] - np.eye(len(models))[:, self.members]
        logs = np.nan_to_num(errors.pointwise_with(models), nan=-np.inf)
        return log_softmax(logs + np.log(others + 1), axis=0)

    @cached_property
    def log_evidence(self) -> float:
        """The evidence that there are just so many surfaces, in any order."""
        landscape, sizes = self.landscape, self.sizes
        if len(sizes) > 1 and sizes.min() < _fewest_rows(landscape.rows, landscape.specification):
            return -math.inf
        count, rows = len(sizes), landscape.rows
        log_prior = gammaln(count) + gammaln(sizes + 1).sum() - gammaln(count + len(rows))
        # A row that is not in its likeliest class has yet to move, and must not raise the evidence.
        log_posterior = self.log_membership.max(axis=0).sum()
        of_sorting = gammaln(count + 1) + log_prior - log_posterior
        of_outliers = landscape.specification.errors.cost_of(rows.widening)
        return float(np.nan_to_num(self.peak.log_evidence + of_sorting - of_outliers, nan=-np.inf))

    @property
    def overlap(self) -> float:
        """The share of the rows that are expected to lie in the wrong class."""
        return 1 - float(np.exp(self.log_membership.max(axis=0)).mean())

    def settled(self, members: np.ndarray, start: Peak) -> Self:
        """Sort and climb in turn from other classes, under these errors."""
        for _ in range(_MOST_ROUNDS):
            landscape = self.landscape.sorted_into(members)
            found = type(self)(landscape, landscape.climb(start, most_steps=_STEPS_A_ROUND))
            is_rising = found.peak.log_evidence > start.log_evidence + _STILL_RISING
            members, start = found.log_membership.argmax(axis=0), found.peak
            if (members == found.members).all() and not is_rising:
                break
        return found

    def levels(self, count: int) -> tuple[np.ndarray, Peak]:
        """Give a start from one class: its residuals in so many heaps, by Lloyd's algorithm."""
        residuals = self.landscape.errors_at(self.peak).residuals()[0]
        centres = np.linspace(np.quantile(residuals, 0.1), np.quantile(residuals, 0.9), count)
        for _ in range(_MOST_ROUNDS):
            members = np.abs(residuals - centres[:, None]).argmin(axis=0)
            for label in np.unique(members):
                centres[label] = residuals[members == label].mean()
        return members, Peak(self.peak.surfaces.repeat(count, axis=0), self.peak.sizes)

    def splits(self) -> Iterator[tuple[np.ndarray, Peak]]:
        """Yield starts with one class more: each class cut by brightness, and by slope."""
        residuals = self.landscape.errors_at(self.peak).residuals()[0]
        rows = self.landscape.rows
        phase, least = phase_angle(*rows.angles), _fewest_rows(rows, self.landscape.specification)
        for label in np.flatnonzero(self.sizes >= 2 * least):
            own = np.flatnonzero(self.members == label)
            surfaces = np.vstack([self.peak.surfaces, self.peak.surfaces[label]])
            for signs in (1.0, np.sign(phase[own] - np.median(phase[own]))):
                members = self.members.copy()
                members[own[_best_cut(residuals[own] * signs, least)[0]]] = len(self.sizes)
                yield members, Peak(surfaces, self.peak.sizes)


def _best_cut(values: np.ndarray, least: int) -> tuple[np.ndarray, float]:
    """Cut values into two heaps of `least` or more. Give the upper, and the log-density gained."""
    count, order = len(values), values.argsort()
    ordered = values[order] - values.mean()
    lower = np.arange(least, count - least + 1)
    between = ordered.cumsum()[lower - 1] ** 2 * count / (lower * (count - lower))
    shares = np.array([lower, count - lower]) / count
    within = 1 - between / (ordered @ ordered + 1e-300)
    gains = count * ((shares * np.log(shares)).sum(axis=0) - 0.5 * np.log(within.clip(1e-300)))
    return order[lower[between.argmax()] :], float(gains.max())


def _refined(rows: Rows, specification: Specification, sorting: Sorting) -> Sorting | None:
    """Give a sorting errors of its own, and sort again under them. A class may become too small."""
    for _ in range(_FIRST_PASSES):
        order = sorting.peak.surfaces[:, 0].argsort()  # By albedo.
        members = sorting.log_membership[order].argmax(axis=0)
        if np.bincount(members, minlength=len(order)).min() < _fewest_rows(rows, specification):
            return None
        start = Peak(sorting.peak.surfaces[order], sorting.peak.sizes)
        refined = Sorting.of(rows.sorted_into(members), specification, start)
        sorting = refined.settled(members, refined.peak)
        if (sorting.members == members).all():
            break
    return refined


def sortings(rows: Rows, specification: Specification, most: int) -> list[Sorting]:
    """Give the best sorting into 1, 2, … classes, up to `most` or until one has too few rows."""
    found = [Sorting.of(rows.sorted_into(np.zeros(len(rows), dtype=int)), specification).searched()]
    for count in range(2, most + 1):
        tried = [found[-1].settled(*start) for start in found[-1].splits()]
        if count > 2:  # Fewer classes may have shared out the rows of a middle one.
            tried.append(found[0].settled(*found[0].levels(count)))
        best = max(tried, key=lambda sorting: sorting.log_evidence, default=None)
        if not (best and (refined := _refined(rows, specification, best))):
            break
        is_hopeless = refined.log_evidence < max(x.log_evidence for x in found) - _HOPELESS
        found.append(refined if is_hopeless else refined.searched())
    return found


def log_evidences(found: list[Sorting], most: int) -> np.ndarray:
    """Give the evidence of 1 to `most` classes, of which some may have no row."""
    row_count, logs = len(found[0].members), np.full((most, most), -np.inf)
    for filled, sorting in enumerate(found, 1):
        counts = np.arange(filled, most + 1)
        choices = gammaln(counts + 1) - gammaln(filled + 1) - gammaln(counts - filled + 1)
        empty = gammaln(counts) - gammaln(counts + row_count)
        logs[filled - 1, filled - 1 :] = sorting.log_evidence + choices + empty - empty[0]
    return np.logaddexp.reduce(logs, axis=0)


def holds_several(rows: Rows, specification: Specification, residuals: np.ndarray) -> bool:
    """Tell whether the evidence for two surfaces is strong, given the residuals of one.

    The search is made only where these fall into two heaps, so that a batch hardly pays for it.
    """
    least = _fewest_rows(rows, specification)
    if len(rows) < 2 * least:
        return False
    phase = phase_angle(*rows.angles)
    sides = np.where(phase > np.median(phase), 1, -1)
    if max(_best_cut(residuals * signs, least)[1] for signs in (1, sides)) < _PROMISING:
        return False
    one, two = log_evidences(sortings(rows, specification, 2), 2)
    return bool(two - one > DECISIVE)
