"""The measurements of a spectrum, as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from pymc_hapke.data.observations import batch_dims, check_values, geometry_of
from pymc_hapke.data.rows import Rows, group_labels
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.support.errors import InputError


def _with_common_directions(obs: xr.Dataset, dim: str) -> xr.Dataset:
    """Give each direction its one set of angles, and leave out those that have none."""
    for name in ANGLES:
        if dim in obs[name].dims:
            least, most = (
                pick.reduce(obs[name].transpose(dim, ...).values) for pick in (np.fmin, np.fmax)
            )
            if (least < most).any():
                raise InputError(
                    f"A spectral model needs the same directions in every band, but the {name} "
                    f"varies with {dim}; fit the bands apart, with ph.fit_batch."
                )
            measured = obs["reflectance"].where(obs[name].notnull())
            obs = obs.assign(reflectance=measured)
            obs = obs.assign_coords({name: (("obs",)[: least.ndim], least)})
    known = ~np.isnan([np.broadcast_to(obs[name], obs.sizes["obs"]) for name in ANGLES]).any(axis=0)
    return obs.isel(obs=known)


def _groups_of(obs: xr.Dataset, present: np.ndarray) -> np.ndarray | None:
    labels = group_labels(obs)
    if labels is None or labels.ndim == 1:
        return labels
    first = labels[present.argmax(axis=0), np.arange(labels.shape[1])]
    if (labels != first)[present].any():
        raise InputError(
            "A group's gain is common to all bands, so a direction must have the same group in "
            "each; give one label for each direction."
        )
    return first


@dataclass(frozen=True, eq=False)
class Spectrum:
    """REFF and sigma of shape (band, direction), both NaN where either is missing.

    Attributes
    ----------
    bands
        The labels of the bands, as a coordinate.
    directions
        The angles, labels and groups that all bands share. Its values mean nothing.
    """

    bands: xr.DataArray
    directions: Rows
    values: np.ndarray
    sigma: np.ndarray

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
        obs = _with_common_directions(obs, dim).transpose(dim, "obs", ...)
        values = obs["reflectance"].values.astype(float)
        sigma = obs["sigma"].broadcast_like(obs["reflectance"]).values.astype(float)
        check_values(values, sigma)
        if not (present := ~np.isnan(values + sigma)).any():
            raise InputError("There are no rows to fit: every one is missing or left out.")
        ones = np.ones(obs.sizes["obs"])
        groups = _groups_of(obs, present) if grouped else None
        directions = Rows(geometry_of(obs).angles, ones, ones, obs["obs"].values, groups)
        bands = xr.DataArray(obs[dim].values, dims=dim, name=dim, attrs=obs[dim].attrs)
        return cls(bands, directions, *np.where(present, [values, sigma], np.nan))

    @property
    def dim(self) -> str:
        """The name of the bands' dimension."""
        return str(self.bands.name)

    @cached_property
    def present(self) -> np.ndarray:
        """Which measurements there are."""
        return ~np.isnan(self.values)

    @property
    def has_wavelengths(self) -> bool:
        """Whether the labels say how far apart the bands are."""
        labels = self.bands.values
        return labels.dtype.kind in "iuf" and bool(np.isfinite(labels).all() and np.ptp(labels) > 0)

    @cached_property
    def wavelengths(self) -> np.ndarray:
        """The labels as numbers or, where they are names, the bands' positions."""
        return (self.bands.values if self.has_wavelengths else np.arange(len(self))).astype(float)

    @property
    def span(self) -> float:
        """The distance from the first wavelength to the last."""
        return float(np.ptp(self.wavelengths))

    @property
    def order(self) -> np.ndarray:
        """The bands' positions by rising wavelength."""
        return self.wavelengths.argsort(kind="stable")

    def rising(self) -> Self:
        """Sort the bands by wavelength."""
        order = self.order
        return replace(
            self, bands=self.bands[order], values=self.values[order], sigma=self.sigma[order]
        )

    def band(self, position: int) -> Rows:
        """Give the measurements of one band."""
        rows = self.directions.with_values(self.values[position], self.sigma[position])
        return rows[self.present[position]]

    def __len__(self) -> int:
        return len(self.values)
