"""A spectrum's posterior, from and to an ArviZ result."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.observations import observations
from pymc_hapke.inference.groups import SAMPLE_DIMS, group
from pymc_hapke.kinds.spectrum.model.constant_data import (
    decode_model,
)
from pymc_hapke.kinds.spectrum.model.specification import DRIFT, SpectralModel
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics, diagnose

_VARIABLES_AT_ONCE = 256
_DRAWS_FOR_A_MEAN = 50


@dataclass(frozen=True, eq=False)
class FittedSpectrum:
    """A spectrum's data, model and draws."""

    model: SpectralModel
    posterior: xr.Dataset

    @classmethod
    def of(cls, result: InferenceResult) -> Self:
        """Read a spectral result."""
        posterior = group(result, "posterior").transpose(*SAMPLE_DIMS, ...)
        reflectance = group(result, "observed_data")["reflectance"].values
        return cls(decode_model(group(result, "constant_data"), reflectance, posterior), posterior)

    @cached_property
    def variables(self) -> list[xr.DataArray]:
        """All that vary, but for logarithms and transforms of others."""
        names = [str(name) for name in self.posterior.data_vars]
        repeated = {f"log_{name}" for name in names}
        arrays = [self.posterior[n] for n in names if n not in repeated and not n.endswith("__")]
        own = self.model.specification.bounds
        return [x for x in arrays if x.name in own or (x.values != x.values[0, 0]).any()]

    def each(self, function: Callable[[np.ndarray], Any]) -> Iterator[Any]:
        """Apply a function to the variables' elements, a few (element, chain, draw) at a time."""
        for array in self.variables:
            flat = np.moveaxis(array.values.reshape(*array.shape[:2], -1), 2, 0)
            for start in range(0, len(flat), _VARIABLES_AT_ONCE):
                yield function(
                    np.ascontiguousarray(flat[start : start + _VARIABLES_AT_ONCE], float)
                )

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Of every element of the variables."""
        return Diagnostics(*np.hstack(list(self.each(diagnose))))

    def by_band(self, name: str, most: int | None = None) -> np.ndarray:
        """Give a parameter's draws, or about `most` of them, with the shape (draw, band)."""
        count = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        if name in self.posterior:
            draws = self.posterior[name].values.reshape(count, -1)
        else:
            draws = np.full((count, 1), self.model.specification.fixed[name])
        draws = draws[:: math.ceil(count / (most or count))]
        return np.broadcast_to(draws, (len(draws), len(self.model.spectrum)))

    def surfaces(self, most: int) -> np.ndarray:
        """Give about `most` draws in the kernel's layout, of shape (draw, band, parameter)."""
        names = self.model.specification.law.names
        return np.stack([self.by_band(name, most) for name in names], axis=-1, dtype=float).copy()

    @cached_property
    def reff(self) -> np.ndarray:
        """The posterior's mean REFF in the measured directions, with the groups' gains."""
        law, directions = self.model.specification.law, self.model.spectrum.directions
        surfaces = self.surfaces(_DRAWS_FOR_A_MEAN)
        total = np.zeros(self.model.spectrum.values.shape)
        for draw in surfaces:
            total += evaluator(law)(draw, directions.table)
        if "group_gain" in self.posterior:
            total *= (
                self.posterior["group_gain"].mean(SAMPLE_DIMS).values[directions.grouping.codes]
            )
        return total / len(surfaces)

    @cached_property
    def residuals(self) -> np.ndarray:
        """As fractions of the model, with NaN where a value is missing."""
        return self.model.spectrum.values / self.reff - 1

    def drift(self) -> xr.DataArray:
        """Give the mean size of the drift in each band."""
        spectrum, size = self.model.spectrum, np.zeros(len(self.model.spectrum))
        if DRIFT.name in self.posterior:
            size = self.posterior[DRIFT.name].mean().item() * self.model.pattern.profile
        return xr.DataArray(size, {spectrum.dim: spectrum.bands})

    def observations(self) -> xr.Dataset:
        """Give the measurements that were fitted."""
        spectrum, directions = self.model.spectrum, self.model.spectrum.directions
        return observations(
            Geometry(*directions.angles),
            spectrum.values,
            spectrum.sigma,
            dims=spectrum.dim,
            coords={spectrum.dim: spectrum.bands, "obs": directions.labels},
            group=directions.groups,
        )
