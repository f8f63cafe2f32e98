"""Regular cells of latitude and longitude."""

import math
import numbers
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from pymc_hapke.io.images.band_names import PLACES
from pymc_hapke.support.errors import InputError

_MOST_CELLS = 50_000_000  # Each layer then takes 400 MB.
_UNITS = ("degrees_north", "degrees_east")
_EDGE = 1e-9  # Of a cell: a place on an edge stays in one cell, however the edge was rounded.


def check_cell(cell: float) -> int:
    """Give the number of cells from pole to pole, and refuse a size that leaves part of one."""
    if not (isinstance(cell, numbers.Real) and 0 < cell <= 180):
        raise InputError(f"The cell must be a size in degrees, up to 180, not {cell!r}.")
    count = round(180 / cell)
    if not math.isclose(count * cell, 180, rel_tol=1e-6):
        raise InputError(
            f"Cells of {cell:g}° do not fit between the poles; divide 180° evenly, as "
            f"{180 / count:.7g}° does."
        )
    return count


def _narrowest_arc(columns: np.ndarray, turn: int, is_signed: bool) -> tuple[int, int]:
    """Give the first column and the width of the shortest range that holds some columns."""
    used = np.unique(columns % turn)
    gaps = np.diff(used, append=used[0] + turn)
    if gaps.max() <= max(1, turn // 36):  # The whole body, in the data's own convention.
        return (-(turn // 2) if is_signed else 0), turn
    first, width = int(used[(gaps.argmax() + 1) % len(used)]), int(turn - gaps.max() + 1)
    goes_negative = first + width > turn or (is_signed and first >= turn // 2)
    return (first - turn if goes_negative else first), width


@dataclass(frozen=True)
class Grid:
    """The first cell's corner, the steps and the numbers of cells, in latitude and longitude."""

    corner: tuple[float, float]
    steps: tuple[float, float]
    shape: tuple[int, int]

    @classmethod
    def covering(cls, latitude: np.ndarray, longitude: np.ndarray, cell: float) -> Self:
        """Give the least grid that holds some places, with edges at multiples of `cell`."""
        count = check_cell(cell)
        cell = 180 / count
        rows, columns = cls((-90, 0), (cell, cell), (count, 2 * count))._index(latitude, longitude)
        west, width = _narrowest_arc(columns.astype(int), 2 * count, bool(longitude.min() < 0))
        shape = int(rows.max() - rows.min()) + 1, width
        if math.prod(shape) > _MOST_CELLS:
            raise InputError(f"Cells of {cell:g}° would be {math.prod(shape):,}; make them larger.")
        return cls((-90 + cell * float(rows.min()), cell * west), (cell, cell), shape)

    @classmethod
    def of(cls, data: xr.Dataset) -> Self:
        """Undo `coords`, for a whole map or a part of it."""
        steps = []
        for name in PLACES:
            centres, size = data[name].values, data[name].attrs.get("cell")
            gaps = np.diff(centres) if len(centres) > 1 else np.array([size or math.nan])
            step = float(gaps.mean())
            if not (np.allclose(gaps, step) and math.isclose(abs(step), size or abs(step))):
                raise InputError(f"The map's {name} does not run over neighbouring, equal cells.")
            steps.append(math.copysign(size or step, step))
        north, east = (float(data[x][0]) - step / 2 for x, step in zip(PLACES, steps, strict=True))
        shape = data.sizes["latitude"], data.sizes["longitude"]
        return cls((north, east), (steps[0], steps[1]), shape)

    @property
    def coords(self) -> dict[str, xr.Variable]:
        """The cells' centres."""
        axes = zip(PLACES, self.corner, self.steps, self.shape, _UNITS, strict=True)
        return {
            name: xr.Variable(
                name, start + step * (np.arange(count) + 0.5), {"units": unit, "cell": abs(step)}
            )
            for name, start, step, count, unit in axes
        }

    def _index(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A pole belongs to the cells that touch it.
        inside = 90 - 1000 * _EDGE * abs(self.steps[0])
        rows = (np.clip(latitude, -inside, inside) - self.corner[0]) / self.steps[0]
        columns = (longitude - self.corner[1]) / self.steps[1] + _EDGE
        turn = 360 / abs(self.steps[1])
        return np.floor(rows + _EDGE), np.floor(columns - turn * np.floor(columns / turn))

    def cells(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """Give the number of each place's cell, row after row; -1 where it is in none."""
        return numbered_cells(*self._index(latitude, longitude), self.shape)


def numbered_cells(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Give the numbers of the cells at rows and columns, which may be fractions; -1 outside."""
    inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
    return np.where(inside, np.floor(rows) * shape[1] + np.floor(columns), -1).astype(int)


def places_of(obs: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's latitude and longitude, with NaN in both where either is unknown."""
    if any(name not in obs.variables or obs[name].dims != ("obs",) for name in PLACES):
        raise InputError(
            "A map needs the latitude and longitude of each row. Add those backplanes, or read "
            "co-registered images with stack=True (--stack)."
        )
    latitude, longitude = (obs[name].values.astype(float) for name in PLACES)
    if (np.abs(latitude) > 90.001).any():
        raise InputError("A latitude lies beyond 90°; check that it is not the longitude.")
    unknown = ~(np.isfinite(latitude) & np.isfinite(longitude))
    if unknown.all():
        raise InputError("No row has a latitude and a longitude; check those backplanes.")
    latitude[unknown] = longitude[unknown] = np.nan
    return latitude, longitude
