"""Do the residuals vary with direction or by group? Independent errors would not.

Both are F tests. The residuals are regressed on the law's own slopes, which the fit has used up,
and then also on polynomials of the direction or on a factor for each group.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np
from scipy.special import fdtrc

from pymc_hapke.data.rows import Rows
from pymc_hapke.data.smooth_field import places
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.support.text import p_statement

LEVEL = 0.005
BY_DIRECTION, BY_GROUP = 1, 2
_LEAST_EXCESS = 1.5  # Of variance. Many rows can prove a pattern that is too weak to matter.
_DEGREE = 4
_EXPONENTS = np.array(
    [
        [factors.count(axis) for axis in range(3)]
        for degree in range(_DEGREE + 1)
        for factors in combinations_with_replacement(range(3), degree)
    ]
)
_DEPENDENT = 1e-8
_ROWS_AT_ONCE = 4096


class _Regression(NamedTuple):
    """What a regression leaves: a sum of squares, and its degrees of freedom."""

    squares: float
    dof: int


class Finding(NamedTuple):
    """A test's p-value, and the pattern's variance over what the errors allow for."""

    p_value: float = math.nan
    excess: float = math.nan

    @classmethod
    def between(cls, without: _Regression, with_it: _Regression, least_variance: float) -> Self:
        """Test what one regression has beyond another."""
        added = without.dof - with_it.dof
        if added < 1 or with_it.dof < 1:
            return cls()
        pattern = max(without.squares - with_it.squares, 0.0) / added
        scatter = max(with_it.squares / with_it.dof, 1e-12)
        p_value = float(fdtrc(added, with_it.dof, pattern / scatter))
        return cls(p_value, pattern / max(scatter, least_variance))

    @property
    def found(self) -> bool:
        """Whether there is a pattern, and one that makes the error bars too narrow."""
        return self.p_value < LEVEL and self.excess > _LEAST_EXCESS


def _standard_places(angles: np.ndarray) -> np.ndarray:
    """Give the directions' coordinates, of shape (3, N), with mean 0 and a spread near 1."""
    points = places(angles).T.copy()
    points -= points.sum(axis=1, keepdims=True) / points.shape[1]
    points /= np.sqrt(np.vecdot(points, points) / points.shape[1])[:, None] + 1e-3
    return points


def _polynomials(points: np.ndarray, count: int) -> np.ndarray:
    """Give the `count` products of coordinates that have the lowest degrees."""
    powers = np.ones((_DEGREE + 1, *points.shape))
    for degree in range(_DEGREE):
        np.multiply(powers[degree], points, out=powers[degree + 1])
    first, second, third = _EXPONENTS[:count].T
    return powers[first, 0] * powers[second, 1] * powers[third, 2]


@lru_cache(maxsize=16)
def _remembered_polynomials(angles: bytes, count: int) -> np.ndarray:
    """Serve the bands or pixels of a batch, which often share their directions."""
    return _polynomials(_standard_places(np.frombuffer(angles).reshape(3, -1)), count)


def _pieces(rows: Rows, count: int) -> Iterator[tuple[slice | np.ndarray, np.ndarray]]:
    """Yield some rows at a time, in the order of their groups, with their polynomials."""
    if rows.groups is None and len(rows) <= _ROWS_AT_ONCE:
        yield slice(None), _remembered_polynomials(rows.angles.tobytes(), count)
        return
    points = _standard_places(rows.angles)
    order = rows.grouping.codes.argsort(kind="stable")
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        own = order[start : start + _ROWS_AT_ONCE]
        yield own, _polynomials(points.take(own, axis=1), count)


def _products(best: BestFit, polynomials: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the Gram matrix of (slopes, polynomials, residuals), overall and within the groups."""
    rows, specification = best.fitted.rows, best.fitted.specification
    errors, law = specification.errors, specification.law
    expected = best.model + best.shared_parts[1] if errors.misfit else best.model
    residuals = (rows.values - expected) / best.sigma
    if errors.nu:
        residuals = residuals * (errors.nu + 1) / (errors.nu + residuals**2)
    loadings = best.model / best.sigma
    names, evaluate = law.names, evaluator(law, True)
    slots = [1 + names.index(name) for name in specification.free]
    size = len(slots) + min(polynomials, len(_EXPONENTS)) + 1
    gram, by_group = np.zeros((size, size)), np.zeros((size, rows.grouping.count))
    for own, smooth in _pieces(rows, polynomials):
        slopes = evaluate(best.surface, np.ascontiguousarray(rows.table[:, own]))[slots]
        columns = np.concatenate(
            [slopes / best.sigma[own], smooth * loadings[own], residuals[None, own]]
        )
        gram += columns @ columns.T
        if rows.grouping.count > 1:
            codes = rows.grouping.codes[own]
            starts = np.flatnonzero(np.diff(codes, prepend=-1))
            by_group[:, codes[starts]] += np.add.reduceat(columns * loadings[own], starts, axis=1)
    if rows.grouping.count == 1:
        return gram, gram
    weights = np.bincount(rows.grouping.codes, loadings**2) + 1e-300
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
class Structure:
    """The patterns in a fit's residuals. One that the errors allow for is not tested."""

    direction: Finding
    group: Finding

    @classmethod
    def of(cls, best: BestFit) -> Self:
        """Test the residuals of a best fit."""
        rows, specification = best.fitted.rows, best.fitted.specification
        errors, slopes = specification.errors, len(specification.free)
        groups = rows.grouping.count
        if (polynomials := best.dof // 3) < 1:
            return cls(Finding(), Finding())
        overall, within = _products(best, 2 * polynomials + slopes)
        sizes = overall.diagonal()
        plain, smooth = _regress(overall, sizes, len(rows), slopes, polynomials)
        grouped, both = plain, smooth
        if groups > 1:
            used = plain.dof - smooth.dof
            grouped, both = _regress(within, sizes, len(rows) - groups, slopes, used)

        def test(without: _Regression, with_it: _Regression) -> Finding:
            # A pattern that lies well within stated sigmas leaves the error bars wide enough.
            return Finding.between(without, with_it, 0.0 if errors.infers_noise else 1.0)

        by_direction, beyond_groups = test(plain, smooth), test(grouped, both)
        by_group, beyond_direction = test(plain, grouped), test(smooth, both)
        if errors.shared:
            return cls(
                Finding() if errors.misfit else beyond_groups,
                Finding() if errors.gain else beyond_direction,
            )
        # Each group has its own directions, so either pattern mimics the other.
        if by_direction.found and by_group.found and beyond_groups.found != beyond_direction.found:
            return cls(beyond_groups, beyond_direction)
        return cls(by_direction, by_group)

    @property
    def flags(self) -> int:
        """What was found, as the sum of `BY_DIRECTION` and `BY_GROUP`."""
        return BY_DIRECTION * self.direction.found + BY_GROUP * self.group.found

    def warnings(self, errors: ErrorModel) -> Iterator[str]:
        """Say what was found, and what mends it."""
        if self.group.found:
            yield (
                f"The residuals differ from group to group ({p_statement(self.group.p_value)}), as "
                "calibration errors would, so the error bars are too narrow. "
                + group_remedy(errors)
            )
        if self.direction.found:
            yield (
                "The residuals vary smoothly with direction "
                f"({p_statement(self.direction.p_value)}): the law does not quite describe the "
                f"surface, so the error bars are too narrow. {direction_remedy(errors)}"
            )


def _instead(errors: ErrorModel) -> str:
    return " in place of robust" if errors.nu else ""


def group_remedy(errors: ErrorModel) -> str:
    """Name the option that mends a pattern by group."""
    return f'Give each group a factor with gain="infer" (--gain infer){_instead(errors)}.'


def direction_remedy(errors: ErrorModel) -> str:
    """Name the option that mends a pattern over direction."""
    return f"Allow for that with misfit=True (--misfit){_instead(errors)}."
