"""The rows of all parts, and the compiled pass over them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pymc_hapke.photometry.kernel import angle_table, slopes_callback
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.support.jit import call, compiled

_HARMLESS_ANGLE = 45.0


class _Packed(NamedTuple):
    """What the compiled pass reads. Each part's table is contiguous for its own `count` of rows."""

    counts: np.ndarray
    tables: np.ndarray
    values: np.ndarray
    precision: np.ndarray
    scatter: np.ndarray
    level_of: np.ndarray


class Sums(NamedTuple):
    """The log-likelihood of each (point, part), and its slopes and curvature by the parameters.

    Attributes
    ----------
    by_level
        The slopes by the levels of the shared errors, on (point, level).
    rows
        If asked for, on (part, quantity, row): the law, its slopes, the factor and the precision.
    """

    parts: np.ndarray
    slopes: np.ndarray
    gram: np.ndarray
    by_level: np.ndarray
    rows: np.ndarray


@compiled
def _add_up(
    address: int,
    data: _Packed,
    nu: float,
    weights: np.ndarray,
    surfaces: np.ndarray,
    levels: np.ndarray,
    curved: np.ndarray,
    sums: Sums,
) -> None:
    counts, tables, values, precisions, scatter, level_of = data
    parts, slopes, gram, by_level, rows = sums
    size, width = surfaces.shape[2], values.shape[1]
    buffer, pull, stiffness = np.empty((1 + size) * width), np.empty(width), np.empty(width)
    for part, count in enumerate(counts):
        table, found = tables[part], buffer[: (1 + size) * count].reshape(1 + size, count)
        for point in range(len(surfaces)):
            call(address, (surfaces[point, part], table, count, buffer))
            total = 0.0
            for k in range(count):
                factor, precision = 1.0, precisions[part, k]
                for term in range(level_of.shape[2]):
                    factor += levels[point, level_of[part, k, term]]
                residual = values[part, k] - found[0, k] * factor
                square = residual * residual * precision + scatter[part, k]
                if nu < math.inf:
                    precision *= (nu + 1) / (nu + square)
                    square = (nu + 1) * math.log(1 + square / nu)
                total += square
                precision *= weights[part]
                pull[k], stiffness[k] = precision * residual * factor, precision * factor * factor
                for term in range(level_of.shape[2]):
                    by_level[point, level_of[part, k, term]] += precision * residual * found[0, k]
                if len(rows):
                    for row in range(1 + size):
                        rows[part, row, k] = found[row, k]
                    rows[part, size + 1, k], rows[part, size + 2, k] = factor, precision
            parts[point, part] = -0.5 * total * weights[part]
            for p in range(size):
                total = 0.0
                for k in range(count):
                    total += found[1 + p, k] * pull[k]
                slopes[point, part, p] = total
            for p, first in enumerate(curved):
                for q in range(p + 1):
                    second, total = curved[q], 0.0
                    for k in range(count):
                        total += found[1 + first, k] * found[1 + second, k] * stiffness[k]
                    gram[point, part, p, q] = gram[point, part, q, p] = total


@dataclass(frozen=True, eq=False)
class PartRows:
    """Measurements on (part, row), where a row that is missing has a value or a sigma of NaN.

    To fit anything but a surface's REFF, replace `address` and `tables`.

    Attributes
    ----------
    angles
        Of shape (3, part, row).
    level_of
        For each row, the levels of shared errors that add to its factor, along a last axis.
    scatter
        Added to the squares of the residuals in sigmas, where a row is the mean of several.
    """

    law: ReflectanceLaw
    angles: np.ndarray
    values: np.ndarray
    sigma: np.ndarray
    level_of: np.ndarray
    scatter: np.ndarray | None = None

    @property
    def present(self) -> np.ndarray:
        """Which rows there are."""
        return ~np.isnan(self.values + self.sigma)

    @property
    def filled_angles(self) -> np.ndarray:
        """The angles, with a harmless direction in each gap."""
        return np.nan_to_num(self.angles, nan=_HARMLESS_ANGLE)

    @property
    def address(self) -> int:
        """That of a C function like `slopes_callback`."""
        return slopes_callback(self.law).address

    def tables(self) -> np.ndarray:
        """Give that function's table, of shape (term, part, row)."""
        return angle_table(*self.filled_angles.reshape(3, -1)).reshape(-1, *self.values.shape)

    @cached_property
    def _packed(self) -> _Packed:
        present, tables = self.present, self.tables()
        counts = (present * np.arange(1, present.shape[1] + 1)).max(axis=1)
        packed = np.zeros((len(counts), len(tables) * present.shape[1]))
        for part, count in enumerate(counts):
            packed[part, : len(tables) * count] = tables[:, part, :count].ravel()
        scatter = 0.0 if self.scatter is None else self.scatter
        rows = self.values, self.sigma**-2, scatter
        values, precision, squares = (np.where(present, x, 0.0).copy() for x in rows)
        return _Packed(
            counts, packed, values, precision, squares, self.level_of.astype(np.int32, order="C")
        )

    def sums(
        self,
        surfaces: np.ndarray,
        levels: np.ndarray,
        weights: np.ndarray,
        nu: float,
        curved: np.ndarray,
        keep_rows: bool = False,
    ) -> Sums:
        """Add up the rows of each (point, part), under Student-t errors unless `nu` is infinite.

        The curvature is by the parameters at the positions `curved`.
        """
        (_, parts, size), width = surfaces.shape, self.values.shape[1]
        sums = Sums(
            np.empty(surfaces.shape[:2]),
            np.empty(surfaces.shape),
            np.empty((*surfaces.shape[:2], len(curved), len(curved))),
            np.zeros(levels.shape),
            np.zeros((parts if keep_rows else 0, size + 3, width)),
        )
        _add_up(self.address, self._packed, nu, weights, surfaces, levels, curved, sums)
        return sums

    def __getitem__(self, parts: np.ndarray) -> Self:
        return replace(
            self,
            angles=self.angles[:, parts],
            values=self.values[parts],
            sigma=self.sigma[parts],
            level_of=self.level_of[parts],
            scatter=None if self.scatter is None else self.scatter[parts],
        )

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the tables, which are quicker made than sent."""
        return {name: value for name, value in vars(self).items() if name != "_packed"}
