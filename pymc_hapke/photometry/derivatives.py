"""Exact derivatives of a law, of any order, by its parameters and by the angles."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pymc_hapke.photometry.formulas import Angles, Number, angle_terms, magnitude
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.support import dual

TERM_COUNT = len(Angles._fields)

Row = tuple[str, ...]
"""The variables by which REFF is differentiated, in turn. `()` is REFF itself."""

_RECIPROCAL = {"incidence": "emergence", "emergence": "incidence"}


@dataclass(frozen=True)
class Derivatives:
    """REFF and all its derivatives up to an order.

    Attributes
    ----------
    law
        The formula.
    order
        The highest order: 0 for REFF alone.
    by_angles
        Whether the three angles count as variables, after the law's parameters.
    """

    law: ReflectanceLaw
    order: int = 0
    by_angles: bool = False

    @property
    def variables(self) -> tuple[str, ...]:
        """The names by which REFF is differentiated."""
        return self.law.names + (ANGLES if self.by_angles else ())

    @property
    def rows(self) -> list[Row]:
        """The distinct derivatives, by rising order."""
        return [
            row
            for order in range(self.order + 1)
            for row in itertools.combinations_with_replacement(self.variables, order)
        ]

    @property
    def row_shape(self) -> tuple[int, ...]:
        """The axis that the rows take in a result. REFF alone takes none."""
        return (len(self.rows),) if self.order else ()

    @property
    def table_rows(self) -> int:
        """How many rows of a table `evaluate` reads."""
        return TERM_COUNT + (len(ANGLES) if self.by_angles else 0)

    def next_order(self, by_angles: bool) -> "Derivatives":
        """Give the set that holds the slope of each row, by the angles too if asked."""
        return Derivatives(self.law, self.order + 1, self.by_angles or by_angles)

    def includes(self, other: "Derivatives") -> bool:
        """Tell whether every row of `other` is among these."""
        return self.law == other.law and set(other.rows) <= set(self.rows)

    def positions(self, rows: Sequence[Row]) -> list[int]:
        """Find some rows among these, in whatever turn they name their variables."""
        own = self.rows
        return [own.index(tuple(sorted(row, key=self.variables.index))) for row in rows]

    def slope_positions(self, lower: "Derivatives", names: Sequence[str]) -> list[list[int]]:
        """For each row of `lower`, find its slope by each of `names` among these."""
        return [self.positions([(*row, name) for name in names]) for row in lower.rows]

    def evaluate(self, xp: Any, values: Sequence[Number], table: Sequence[Number]) -> list[Number]:
        """Give the rows. `table` has the terms of `Angles`, then any angles that are variables."""
        differentiating = dual.namespace(xp, self.order)
        numbers = zip(self.variables, [*values, *table[TERM_COUNT:]], strict=False)
        seeded = {name: dual.variable(name, value, self.order) for name, value in numbers}
        if self.by_angles:
            incidence, emergence, azimuth = (seeded[name] for name in ANGLES)
            angles = angle_terms(
                differentiating, incidence, emergence, magnitude(differentiating, azimuth)
            )
        else:
            angles = Angles(*table[:TERM_COUNT])
        parameters = [seeded[name] for name in self.law.names]
        reff = self.law.reflectance_factor(differentiating, parameters, angles)
        results = [dual.derivative(reff, row, self.order) for row in self.rows]
        if self.by_angles:
            return self._even_at_creases(xp, results, *table[TERM_COUNT:])
        return results

    def _even_at_creases(
        self, xp: Any, results: list[Number], incidence: Number, emergence: Number, azimuth: Number
    ) -> list[Number]:
        """At i = e and in the principal plane, give the mean of the two sides' derivatives.

        Each crease is a mirror of the model, so one side's derivatives give the other's.
        """
        from_diagonal = magnitude(xp, incidence - emergence)
        from_plane = magnitude(xp, azimuth) * (180 - magnitude(xp, azimuth))
        evened = []
        for row, result in zip(self.rows, results, strict=True):
            (mirror,) = self.positions([tuple(_RECIPROCAL.get(name, name) for name in row)])
            if self.rows[mirror] != row and self.law.is_reciprocal:
                result = xp.where(from_diagonal > 0, result, 0.5 * (result + results[mirror]))
            if row.count("azimuth") % 2:
                result = result * xp.where(from_plane > 0, 1.0, 0.0)
            evened.append(result)
        return evened
