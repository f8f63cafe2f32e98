"""Columns that were not used, though their names suggest that they bear on the meaning."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from pymc_hapke.io.headings import Heading, squashed
from pymc_hapke.io.magnitude_headings import magnitudes
from pymc_hapke.io.tables.header import Table
from pymc_hapke.io.vocabulary import FIELDS
from pymc_hapke.support.errors import warn


def lookalikes(role: str, table: Table, used: Collection[int | None]) -> list[int]:
    """Give the positions of the unused columns whose names hint at one of `FIELDS`."""

    def is_alike(position: int, column: Heading) -> bool:
        if role == "filter" and column.resembles == "wavelength":
            return True
        if not re.search(FIELDS[role].hint, squashed(column.name)):
            return role.endswith("distance") and column.unit == "au"
        if role == "object":  # Measured numbers and the rows' own names label nothing.
            cells = table.first_cells(position)
            is_measured = any(re.fullmatch(r"[+-]?\d*[.,]\d*[1-9]\d*", cell) for cell in cells)
            return not is_measured and len(set(cells)) < len(cells)
        return role != "filter" or not (column.band or magnitudes(column))

    return [p for p, column in enumerate(table.headings) if p not in used and is_alike(p, column)]


def warn_if_pooled(
    column: Heading, role: str, codes: np.ndarray, apart: Sequence[np.ndarray] = ()
) -> None:
    """Warn where a column's labels differ among rows that the labels `apart` leave together."""
    together = np.zeros(len(codes), np.int64)
    for own in apart:
        together = pd.factorize(together * (own.max(initial=0) + 1) + own)[0]
    count = len(pd.unique(together * (codes.max(initial=0) + 1) + codes))
    # What differs in nearly every row names an exposure or an alert, and not an object.
    if len(pd.unique(together)) < count and (role == "wavelength" or count <= len(codes) / 2):
        warn(
            f"{column.name!r} was not taken as the {role}, so its rows are pooled. Say --column "
            f"{role}={column.name!r} to keep them apart, or {role}=none to confirm."
        )
