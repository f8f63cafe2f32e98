"""A spectrum's posterior, from and to an ArviZ result."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.observations import observations
from pymc_hapke.inference.groups import SAMPLE_DIMS, group
from pymc_hapke.kinds.spectrum.constant_data import decode_model
from pymc_hapke.kinds.spectrum.specification import DRIFT, SpectralModel
from pymc_hapke.models.errors.model import STATED_SIGMA
from pymc_hapke.models.least_squares import LeastSquares
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.kernel import angle_table, evaluator
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics, diagnose

_VARIABLES_AT_ONCE = 256
_DRAWS_FOR_A_MEAN = 100
_COMPARED_BANDS = 15  # Enough for a median.


@dataclass(frozen=True, eq=False)
class FittedSpectrum:
    """A spectrum's data, model and draws."""

    model: SpectralModel
    posterior: xr.Dataset
    data: xr.Dataset

    @classmethod
    def of(cls, result: InferenceResult) -> Self:
        """Read a spectral result."""
        posterior = group(result, "posterior").transpose(*SAMPLE_DIMS, ...)
        reflectance = group(result, "observed_data")["reflectance"].values
        data = group(result, "constant_data")
        return cls(decode_model(data, reflectance, posterior), posterior, data)

    @cached_property
    def variables(self) -> list[xr.DataArray]:
        """All that vary, but for logarithms and transforms of others."""
        names = [str(name) for name in self.posterior.data_vars]
        repeated = {f"log_{name}" for name in names}
        arrays = [self.posterior[n] for n in names if n not in repeated and not n.endswith("__")]
        own = self.model.specification.free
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

    def models(self, most: int, bands: np.ndarray) -> np.ndarray:
        """Give about `most` draws of the law times the gains, on (draw, band, direction)."""
        law, spectrum = self.model.specification.law, self.model.spectrum
        surfaces = np.stack([self.by_band(name, most)[:, bands].T for name in law.names], -1)
        angles = np.where(
            spectrum.present[bands], spectrum.angles[:, bands], spectrum.directions.angles[:, None]
        )
        pairs = zip(surfaces.astype(float, order="C"), angles.swapaxes(0, 1).copy(), strict=True)
        models = np.stack([evaluator(law)(own, angle_table(*at)) for own, at in pairs], axis=1)
        if "group_gain" not in self.posterior:
            return models
        gains = self.posterior["group_gain"].values.reshape(-1, self.posterior.sizes["group"])
        return (
            models
            * gains[:: math.ceil(len(gains) / most), None, spectrum.directions.grouping.codes]
        )

    @cached_property
    def reff(self) -> np.ndarray:
        """The posterior's mean of that, in every band."""
        count = len(self.model.spectrum)
        pieces = np.array_split(np.arange(count), math.ceil(count / _VARIABLES_AT_ONCE))
        return np.vstack([self.models(_DRAWS_FOR_A_MEAN, some).mean(axis=0) for some in pieces])

    @cached_property
    def residuals(self) -> np.ndarray:
        """As fractions of the model, with NaN where a value is missing."""
        return self.model.spectrum.values / self.reff - 1

    @cached_property
    def sigma(self) -> np.ndarray:
        """What the likelihood took for each measurement's. Older formats have only the stated."""
        sigma = self.model.spectrum.sigma.copy()
        sigma[self.model.spectrum.present] = self.data.get("fitted_sigma", self.data["sigma"])
        return sigma

    @property
    def stated_fraction(self) -> np.ndarray:
        """The stated sigma over the model."""
        return self.model.stated_sigma / np.abs(self.reff)

    @cached_property
    def scatter(self) -> tuple[float, float]:
        """The relative residuals' typical size in a few bands: of this fit, and of their own."""
        spectrum, sizes = self.model.spectrum, []
        alone, rng = self.model.specification.with_errors(STATED_SIGMA), np.random.default_rng(0)
        guesses, reff = self.surfaces(1)[0], np.abs(self.reff) + 1e-9
        for band in spectrum.some(_COMPARED_BANDS):
            rows = spectrum.band(band, reff)
            if self.gains is not None:
                gains = self.gains["mean"].to_numpy()[spectrum.directions.grouping.codes]
                gains = gains[spectrum.present[band]]
                rows = rows.with_values(rows.values / gains, rows.sigma / gains)
            own = LeastSquares([rows], alone).solve(rng, [guesses[band]]).chi2 / len(rows)
            sizes.append([np.nanmean(self.residuals[band] ** 2), own])
        joint, own = np.sqrt(np.median(sizes, axis=0)).tolist()
        return joint, own

    @cached_property
    def gains(self) -> pd.DataFrame | None:
        """The `mean` and `sd` of each group's factor, and its number of `rows`."""
        if (gains := self.posterior.get("group_gain")) is None:
            return None
        columns = {
            "mean": gains.mean(SAMPLE_DIMS).values,
            "sd": gains.std(SAMPLE_DIMS).values,
            "rows": np.bincount(self.model.spectrum.directions.grouping.codes),
        }
        return pd.DataFrame(columns, pd.Index(gains["group"].values, name="group"))

    def drift(self) -> xr.DataArray:
        """Give the size of each band's errors beyond its stated or inferred noise."""
        spectrum, size = self.model.spectrum, np.zeros(len(self.model.spectrum))
        if DRIFT.name in self.posterior:  # Format 2.
            size += self.posterior[DRIFT.name].mean().item()
        elif "error_level" in self.data and np.nanmax(self.model.stated_sigma) > 0:
            size = self.data["error_level"].values
        return xr.DataArray(size, {spectrum.dim: spectrum.bands})

    def observations(self) -> xr.Dataset:
        """Give the measurements that were fitted."""
        spectrum, directions = self.model.spectrum, self.model.spectrum.directions
        angles = directions.angles
        if spectrum.wandering:
            angles = np.where(spectrum.present, spectrum.angles, angles[:, None])
        return observations(
            Geometry(*angles),
            spectrum.values,
            spectrum.sigma,
            dims=spectrum.dim,
            coords={spectrum.dim: spectrum.bands, "obs": directions.labels},
            group=directions.groups,
        )
