"""Patterns in the residuals: with direction, by group, and between neighbours.

Independent errors leave none. The first two are F tests. The residuals are regressed on the model's
own slopes, which the fit has used up, and then also on polynomials of the direction or on a factor
for each group.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import fdtrc, ndtri

from pymc_hapke.data import smooth_field
from pymc_hapke.inference.residuals import SURPRISING, Residuals
from pymc_hapke.models.errors.robust import robust_scale
from pymc_hapke.support.text import p_statement

# Together under 5 % of sound fits are warned of. Groups are few, and their gains do much harm
# before a strict test would see them.
DIRECTION_LEVEL, GROUP_LEVEL = 0.005, 0.03
BY_DIRECTION, BY_GROUP = 1, 2
_LEAST_EXCESS = 1.5  # Of variance. Many rows can prove a pattern that is too weak to matter.
_DEPENDENT = 1e-8  # The share of a column below which what others leave of it is rounding.
_ROWS_AT_ONCE = 4096  # Their polynomials fill 1 MB.
_FEWEST_NEIGHBOURS = 12
_CORRELATED = 0.2  # Between neighbours. It makes error bars a fifth too narrow.


class _Regression(NamedTuple):
    """What a regression leaves: a sum of squares, and its degrees of freedom."""

    squares: float
    dof: int


class Finding(NamedTuple):
    """A test's p-value, the pattern's variance over what the errors allow for, and its level."""

    p_value: float = math.nan
    excess: float = math.nan
    level: float = 0.0

    @classmethod
    def between(
        cls, without: _Regression, with_it: _Regression, least_variance: float, level: float
    ) -> Self:
        """Test what one regression has beyond another."""
        added = without.dof - with_it.dof
        if added < 1 or with_it.dof < 1:
            return cls()
        pattern = max(without.squares - with_it.squares, 0.0) / added
        scatter = max(with_it.squares / with_it.dof, 1e-12)
        p_value = float(fdtrc(added, with_it.dof, pattern / scatter))
        return cls(p_value, pattern / max(scatter, least_variance), level)

    @property
    def found(self) -> bool:
        """Whether there is a pattern, and one that makes the error bars too narrow."""
        return self.p_value < self.level and self.excess > _LEAST_EXCESS


@lru_cache(maxsize=16)
def _remembered_polynomials(angles: bytes, count: int) -> np.ndarray:
    """Serve the bands or pixels of a batch, which often share their directions."""
    return smooth_field.polynomials(
        smooth_field.standard_places(np.frombuffer(angles).reshape(3, -1)), count
    )


def _pieces(fit: Residuals, count: int) -> Iterator[tuple[slice | np.ndarray, np.ndarray]]:
    """Yield some rows at a time, in the order of their groups, with their polynomials."""
    assert fit.angles is not None
    rows = len(fit.loadings)
    if _group_count(fit) == 1 and rows <= _ROWS_AT_ONCE:
        yield slice(None), _remembered_polynomials(fit.angles.tobytes(), count)
        return
    points = smooth_field.standard_places(fit.angles)
    order = fit.grouping.codes.argsort(kind="stable") if fit.grouping else np.arange(rows)
    for start in range(0, rows, _ROWS_AT_ONCE):
        own = order[start : start + _ROWS_AT_ONCE]
        yield own, smooth_field.polynomials(points.take(own, axis=1), count)


def _group_count(fit: Residuals) -> int:
    return fit.grouping.count if fit.grouping else 1


def _products(fit: Residuals, polynomials: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the Gram matrix of (slopes, polynomials, residuals), overall and within the groups."""
    residuals, loadings = fit.unsmoothed(), fit.loadings
    residuals = residuals / fit.errors.distrust(residuals)
    grouping = fit.grouping if _group_count(fit) > 1 else None
    gram: Any = 0.0
    by_group = None
    for own, smooth in _pieces(fit, polynomials):
        columns = np.concatenate([fit.slopes(own), smooth * loadings[own], residuals[None, own]])
        gram = gram + columns @ columns.T
        if grouping:
            by_group = np.zeros((len(gram), grouping.count)) if by_group is None else by_group
            codes = grouping.codes[own]
            starts = np.flatnonzero(np.diff(codes, prepend=-1))
            by_group[:, codes[starts]] += np.add.reduceat(columns * loadings[own], starts, axis=1)
    if grouping is None or by_group is None:
        return gram, gram
    weights = np.bincount(grouping.codes, loadings**2) + 1e-300
    return gram, gram - (by_group / weights) @ by_group.T


def _regress(
    gram: np.ndarray, sizes: np.ndarray, dof: int, slopes: int, polynomials: int
) -> tuple[_Regression, _Regression]:
    """Regress on the slopes, and then also on so many independent polynomials."""
    gram, least = gram.copy(), (_DEPENDENT * sizes).tolist()

    def use(columns: range, most: int) -> int:
        used = 0
        for k in columns:
            if used < most and (pivot := gram.item(k, k)) > least[k]:
                row = gram[k]
                np.subtract(gram, row[:, None] * (row / pivot), out=gram)
                used += 1
        return used

    dof -= use(range(slopes), slopes)
    plain = _Regression(gram.item(-1, -1), dof)
    dof -= use(range(slopes, len(gram) - 1), polynomials)
    return plain, _Regression(gram.item(-1, -1), dof)


@dataclass(frozen=True)
class Patterns:
    """The patterns in a fit's residuals. One that the errors allow for is not tested.

    `share` is the part of the residuals' variance that direction and group explain together.
    """

    direction: Finding
    group: Finding
    share: float

    @classmethod
    def of(cls, fit: Residuals) -> Self:
        """Test the residuals of a best fit."""
        if fit.angles is None or (polynomials := fit.dof // 3) < 1:
            return cls(Finding(), Finding(), 0.0)
        errors, rows, groups = fit.errors, len(fit.loadings), _group_count(fit)
        columns = min(2 * polynomials + rows - fit.dof, smooth_field.POLYNOMIAL_COUNT)
        overall, within = _products(fit, columns)
        sizes, slopes = overall.diagonal(), len(overall) - columns - 1
        plain, smooth = _regress(overall, sizes, rows, slopes, polynomials)
        grouped, both = plain, smooth
        if groups > 1:
            grouped, both = _regress(within, sizes, rows - groups, slopes, plain.dof - smooth.dof)

        def test(without: _Regression, with_it: _Regression, level: float) -> Finding:
            # A pattern that lies well within stated sigmas leaves the error bars wide enough.
            return Finding.between(without, with_it, 0.0 if errors.changes_sigma else 1.0, level)

        by_direction = test(plain, smooth, DIRECTION_LEVEL)
        beyond_groups = test(grouped, both, DIRECTION_LEVEL)
        by_group = test(plain, grouped, GROUP_LEVEL)
        beyond_direction = test(smooth, both, GROUP_LEVEL)
        before = grouped if "group" in errors.absorbed else plain
        share = 1 - both.squares / max(before.squares, 1e-300)
        if not errors.are_independent:
            return cls(
                Finding() if "direction" in errors.absorbed else beyond_groups,
                Finding() if "group" in errors.absorbed else beyond_direction,
                share,
            )
        # Each group has its own directions, so either pattern mimics the other.
        if by_direction.found and by_group.found and beyond_groups.found != beyond_direction.found:
            return cls(beyond_groups, beyond_direction, share)
        return cls(by_direction, by_group, share)

    @property
    def flags(self) -> int:
        """What was found, as the sum of `BY_DIRECTION` and `BY_GROUP`."""
        return BY_DIRECTION * self.direction.found + BY_GROUP * self.group.found

    def warnings(self, fit: Residuals) -> Iterator[str]:
        """Say what was found, also between neighbours, and what mends it."""
        if self.group.found:
            yield (
                f"The residuals differ from group to group ({p_statement(self.group.p_value)}), as "
                f"calibration errors would, so the error bars are too narrow. {fit.remedies.group}"
            )
        if self.direction.found:
            yield (
                "The residuals vary smoothly with direction "
                f"({p_statement(self.direction.p_value)}): the law does not quite describe the "
                "surface, or the angles are off, so the error bars are too narrow. "
                + fit.remedies.direction
            )
        # A pattern that was found makes neighbours alike too, but by no more than its share.
        explained = self.share if self.flags else 0.0
        if (correlation := neighbour_correlation(fit)) > explained + _CORRELATED:
            yield (
                f"Neighbouring rows share their noise (successive residuals correlate at "
                f"{correlation:.2f}), so the error bars are too narrow. {fit.remedies.neighbours}"
            )


def neighbour_correlation(fit: Residuals) -> float:
    """Give the correlation of successive residuals, or 0 where it is chance or does not matter."""
    count = len(fit.residuals)
    # Stated sigmas that are twice the scatter leave room for any but a slow pattern.
    is_covered = not fit.errors.changes_sigma and fit.chi2 < 0.25 * fit.dof
    if count < _FEWEST_NEIGHBOURS or fit.chi2 < 0.01 * fit.dof or is_covered:
        return 0.0
    reach = 3 * robust_scale(fit.residuals, 0)  # So that no outlier decides.
    clipped = fit.residuals.clip(-reach, reach)
    clipped = clipped - clipped.mean()
    correlation = float(clipped[1:] @ clipped[:-1] / (clipped @ clipped + 1e-300))
    return correlation if correlation > -ndtri(SURPRISING) / math.sqrt(count) else 0.0
