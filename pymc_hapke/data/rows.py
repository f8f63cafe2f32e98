"""The measurements of one surface, as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data.observations import batch_dims, check_values
from pymc_hapke.photometry.geometry import ANGLES, Geometry, above_horizon
from pymc_hapke.photometry.kernel import angle_table, evaluator
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.text import counted, printable


def group_labels(obs: xr.Dataset) -> np.ndarray | None:
    """Give the group of each row, if the rows have any."""
    has_groups = "group" in obs.variables and "obs" in obs["group"].dims
    return obs["group"].values if has_groups else None


@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups' names in order of appearance, and each row's position among them."""

    codes: np.ndarray
    names: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray) -> Self:
        """Give each label a number."""
        codes, names = pd.factorize(labels, use_na_sentinel=False)
        # Text, unlike other objects, can be saved.
        return cls(codes, names.astype(str) if names.dtype == object else names)

    @property
    def count(self) -> int:
        """How many groups there are."""
        return len(self.names)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Add up each group's values, which lie along the last axis."""
        if values.ndim == 1:
            return np.bincount(self.codes, values, self.count)
        return np.array([self.sums(row) for row in values])


@dataclass(frozen=True, eq=False)
class Rows:
    """Angles of shape (3, N), and each row's REFF, sigma, `obs` label and any group.

    Attributes
    ----------
    first_pass
        The `FirstPass` that gave them their sigmas, if one did.
    widening
        The factor by which it widened the sigmas of outliers, if it found any.
    members
        The number of the surface that each row belongs to, if there are several and that is known.
    """

    angles: np.ndarray
    values: np.ndarray
    sigma: np.ndarray
    labels: np.ndarray
    groups: np.ndarray | None = None
    first_pass: Any = None
    widening: np.ndarray | None = None
    members: np.ndarray | None = None

    @classmethod
    def at(cls, geometry: Geometry, values: np.ndarray, sigma: np.ndarray) -> Self:
        """Wrap arrays that need no checking."""
        return cls(geometry.angles, values, sigma, np.arange(len(values)))

    @classmethod
    def of(cls, obs: xr.Dataset) -> Self:
        """Take the rows of one band or pixel, leaving out missing ones."""
        if many := {dim: obs.sizes[dim] for dim in batch_dims(obs) if obs.sizes[dim] != 1}:
            raise InputError(
                f"These observations are a batch {many}; use ph.fit_batch, or select one with "
                "obs.sel(...) (--wavelength)."
            )
        obs = obs.squeeze(batch_dims(obs))
        values, sigma, *angles = (
            np.array(np.broadcast_to(obs[name].values, obs.sizes["obs"]), dtype=float)
            for name in ("reflectance", "sigma", *ANGLES)
        )
        check_values(values, sigma)
        rows = cls(np.array(angles), values, sigma, obs["obs"].values, group_labels(obs))
        present = cls.present(obs)
        if not present.any():
            raise InputError("There are no rows to fit: every one is missing or left out.")
        if not present.all():
            warn(f"Left out {counted(int((~present).sum()), 'row')} with missing values.")
            rows = rows[present]
        if not (visible := above_horizon(*rows.angles[:2])).all():
            raise InputError(
                f"Incidence and emergence must lie in [0°, 90°): {rows.describe(~visible)}."
            )
        return rows

    @staticmethod
    def present(obs: xr.Dataset) -> np.ndarray:
        """Tell which rows of one band or pixel lack no value."""
        missing = [np.isnan(obs[name].values).ravel() for name in ("reflectance", "sigma", *ANGLES)]
        return ~np.any(np.broadcast_arrays(*missing), axis=0)

    @cached_property
    def table(self) -> np.ndarray:
        """The kernel's input."""
        return angle_table(*self.angles)

    @cached_property
    def grouping(self) -> Grouping:
        """The groups. Rows without any are all one group."""
        if self.groups is None:
            return Grouping(np.zeros(len(self), dtype=int), np.array(["all"]))
        return Grouping.of(self.groups)

    def with_values(self, values: np.ndarray, sigma: np.ndarray | None = None) -> Self:
        """Give other measurements in the same directions."""
        return self._with(values=values, sigma=self.sigma if sigma is None else sigma)

    def after(self, first_pass: Any, widening: np.ndarray | None) -> Self:
        """Record where the sigmas came from."""
        return self._with(first_pass=first_pass, widening=widening)

    def sorted_into(self, members: np.ndarray | None) -> Self:
        """Say which surface each row belongs to."""
        return self._with(members=members)

    def modelled(self, law: ReflectanceLaw, surfaces: np.ndarray) -> np.ndarray:
        """Give REFF, of shape S + (N,), for surfaces S + (P,), or S + (K, P) with `members`."""
        every = evaluator(law)(surfaces, self.table)
        return every if self.members is None else every[..., self.members, np.arange(len(self))]

    def unwidened(self) -> Self:
        """Give outliers the sigmas that they would have as sound rows."""
        if self.widening is None:
            return self
        return self._with(sigma=self.sigma / self.widening, widening=None)

    def _with(self, **changes: Any) -> Self:
        rows = replace(self, **changes)
        rows.__dict__.update(table=self.table, grouping=self.grouping)
        return rows

    def describe(self, index: Any, most: int = 5) -> str:
        """Name some rows so that a user can find them."""
        chosen = self[index]
        names = [
            f"obs {printable(label)} (incidence {i:g}°, emergence {e:g}°, azimuth {psi:.4g}°)"
            for label, (i, e, psi) in zip(chosen.labels[:most], chosen.angles.T, strict=False)
        ]
        return ", ".join(names) + (f" and {len(chosen) - most} more" if len(chosen) > most else "")

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Self:
        angles = np.ascontiguousarray(self.angles[:, index])
        optional = self.groups, self.widening, self.members
        groups, widening, members = (None if x is None else x[index] for x in optional)
        own = self.values[index], self.sigma[index], self.labels[index]
        return type(self)(angles, *own, groups, self.first_pass, widening, members)

    def __add__(self, other: Self) -> Self:
        names = ("angles", "values", "sigma")
        joined = (np.concatenate([getattr(self, n), getattr(other, n)], axis=-1) for n in names)
        return type(self)(*joined, labels=np.arange(len(self) + len(other)))  # type: ignore[misc]


def labelled(rows: Rows, obs: xr.Dataset, labels: Any) -> tuple[Rows, np.ndarray]:
    """Sort the rows of `obs` by labels, or by the coordinate named. Also give their names."""
    if isinstance(labels, str) and labels not in obs.variables:
        raise InputError(
            f"The observations have no coordinate {labels!r}; give a label for each row."
        )
    regions = np.asarray(obs[labels] if isinstance(labels, str) else labels)
    if regions.shape != (obs.sizes["obs"],) or pd.isna(regions).any():
        raise InputError(f"Give one label to each of the {obs.sizes['obs']} rows, none missing.")
    members, names = pd.factorize(regions[Rows.present(obs)])
    if len(names) < 2:
        raise InputError("All rows have the same label; there must be two regions or more.")
    return rows.sorted_into(members), names
