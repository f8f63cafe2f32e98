"""The measurements of a spectrum, as plain arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from pymc_hapke.data.observations import batch_dims, check_values
from pymc_hapke.data.rows import Rows, group_labels
from pymc_hapke.photometry.geometry import ANGLES, above_horizon, fold_azimuth
from pymc_hapke.support.errors import InputError

_ALIKE = 2.0  # Degrees. Directions so near each other have the same errors.


def _groups_of(obs: xr.Dataset, present: np.ndarray) -> np.ndarray | None:
    labels = group_labels(obs)
    if labels is None or labels.ndim == 1:
        return labels
    first = labels[present.argmax(axis=0), np.arange(labels.shape[1])]
    if (labels != first)[present].any():
        raise InputError(
            "A group's gain is common to all bands, so a row of obs must have the same group in "
            "each; give one label for each row."
        )
    return first


@dataclass(frozen=True, eq=False)
class Spectrum:
    """REFF, sigma and three angles on (band, direction), all NaN where any is missing.

    Attributes
    ----------
    bands
        The labels of the bands, as a coordinate.
    directions
        The labels and groups of the directions, with their angles in the first band that has them.
    """

    bands: xr.DataArray
    directions: Rows
    values: np.ndarray
    sigma: np.ndarray
    angles: np.ndarray

    @classmethod
    def of(cls, obs: xr.Dataset, *, grouped: bool = False) -> Self:
        """Take the measurements out of a Dataset, with their groups if `grouped`."""
        if len(dims := batch_dims(obs)) != 1:
            remedy = "select with obs.isel(...)" if dims else "fit one band with ph.fit"
            raise InputError(
                "A spectral model needs one dimension besides 'obs', such as wavelength, but "
                f"these observations have {dims or 'none'}; {remedy}."
            )
        (dim,) = dims
        obs = obs.transpose(dim, "obs", ...)
        sizes = {name: obs.sizes[name] for name in (dim, "obs")}
        names = ("reflectance", "sigma", *ANGLES)
        table = np.array([obs[name].variable.set_dims(sizes).values for name in names], float)
        check_values(*table[:2])
        present = ~np.isnan(table).any(axis=0) & above_horizon(*table[2:4])
        if not present.any():
            raise InputError("There are no rows to fit: every one is missing or left out.")
        table[-1] = fold_azimuth(table[-1])
        measured = present.any(axis=0)
        obs, present = obs.isel(obs=measured), present[:, measured]
        table = np.where(present, table[..., measured], np.nan)
        first, ones = present.argmax(axis=0), np.ones(obs.sizes["obs"])
        angles = np.ascontiguousarray(table[2:, first, np.arange(len(first))])
        groups = _groups_of(obs, present) if grouped else None
        directions = Rows(angles, ones, ones, obs["obs"].values, groups)
        bands = xr.DataArray(obs[dim].values, dims=dim, name=dim, attrs=obs[dim].attrs)
        return cls(bands, directions, table[0], table[1], table[2:])

    @property
    def dim(self) -> str:
        """The name of the bands' dimension."""
        return str(self.bands.name)

    @cached_property
    def present(self) -> np.ndarray:
        """Which measurements there are."""
        return ~np.isnan(self.values)

    @cached_property
    def wandering(self) -> float:
        """The most degrees by which a direction differs between bands."""
        return float(np.nanmax(np.abs(self.angles - self.directions.angles[:, None])))

    @property
    def keeps_directions(self) -> bool:
        """Whether each column is nearly one direction."""
        return self.wandering <= _ALIKE

    def direction_codes(self) -> np.ndarray:
        """Give the measurements that are present numbers, equal where their directions are."""
        if self.keeps_directions:
            return np.nonzero(self.present)[1]
        rounded = np.round(self.angles[:, self.present] / _ALIKE)
        return np.unique(rounded, axis=1, return_inverse=True)[1].ravel()

    @property
    def has_wavelengths(self) -> bool:
        """Whether the labels say how far apart the bands are."""
        labels = self.bands.values
        return labels.dtype.kind in "iuf" and bool(np.isfinite(labels).all() and np.ptp(labels) > 0)

    @cached_property
    def places(self) -> np.ndarray:
        """Each band's place from 0 to 1: by its label or, where that is a name, its position."""
        numbers = self.bands.values if self.has_wavelengths else np.arange(len(self))
        return (numbers - numbers.min()) / (np.ptp(numbers) or 1)

    @cached_property
    def measured(self) -> np.ndarray:
        """The positions of the bands that have values, by rising wavelength."""
        order = self.places.argsort(kind="stable")
        return order[self.present[order].any(axis=1)]

    def some(self, most: int) -> np.ndarray:
        """Give the positions of so many of those, evenly spread."""
        pieces = np.array_split(self.measured, min(most, len(self.measured)))
        return np.array([piece[len(piece) // 2] for piece in pieces])

    def band(self, position: int, sigma: np.ndarray) -> Rows:
        """Give the measurements of one band, with its row of some sigmas."""
        own = self.angles[:, position], self.values[position], sigma[position]
        return Rows(*own, self.directions.labels, self.directions.groups)[self.present[position]]

    def __len__(self) -> int:
        return len(self.values)
