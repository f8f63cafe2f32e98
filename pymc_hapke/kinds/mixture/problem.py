"""One spectrum as a `Problem`, and all samples together as another.

    REFF = gain × law(Σ area × w of the member) × (1 + misfit + noise)

The misfit is smooth in wavelength: a Matérn process of order 3/2. In the cosine transform along
the bands its terms are independent, so the likelihood needs no matrix to be factored.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from scipy.fft import dct

from pymc_hapke.kinds.mixture.albedo import PIECE, Brightness
from pymc_hapke.kinds.mixture.mixtures import DARK, Mixtures
from pymc_hapke.models.problem import Problem
from pymc_hapke.photometry.geometry import ANGLES

# Their priors are uniform in the logarithm. No two powders agree better than the least misfit. Its
# length is a share of the bands, from one band to where the misfit is a mere slope.
SIZES = {"misfit": (0.003, 0.5), "misfit_length": (0.01, 0.5), "noise": (1e-4, 0.3)}
GAIN_NU = 2  # Of its Student-t prior, whose tails let a spectrum on another scale be fitted.


@cache
def cosines(count: int) -> np.ndarray:
    """Give the orthogonal matrix that turns a row of bands into the terms of its transform."""
    return dct(np.eye(count), norm="ortho")


def variances(count: int, misfit: Any, misfit_length: Any, noise: Any) -> Any:
    """Give the variance of each of those terms, for arrays or tensors."""
    power = 1 / (1 + (np.pi * np.arange(count)) ** 2 / 3 * misfit_length**2) ** 2
    return noise**2 + misfit**2 / power.mean(axis=-1, keepdims=True) * power


class SampleProblem(Problem):
    """What one spectrum says of the shares of the cross-section, whose prior is uniform."""

    def __init__(self, mixtures: Mixtures, sample: int) -> None:
        data, rows = mixtures.data, mixtures.rows_of(sample)
        self.specification, self.row_count = mixtures.specification, len(rows)
        self.may_hold = mixtures.may_hold[sample]
        self.wavelength, self.measured = data["wavelength"].values[rows], mixtures.reflectance[rows]
        self._albedos, self._gain = data["member_albedo"].values[rows], data["typical_gain"].item()
        angles = [data[name].values[sample] for name in ANGLES]
        self._law = Brightness.of(mixtures.variant, self.specification.fixed, angles)
        self._breaks = [f"break_{k}" for k in range(self.may_hold.sum() - 1)]

    @property
    def names(self) -> list[str]:
        """Each member's share of what those before it leave, and the errors."""
        return [*self._breaks, "log_gain", *SIZES]

    @property
    def dimension(self) -> int:
        """One coordinate for each name."""
        return len(self.names)

    def values_in_cube(self, units: np.ndarray) -> np.ndarray:
        """Apply each prior's quantile function."""
        count = len(self._breaks)
        for row in range(count):
            units[row] = 1 - (1 - units[row]) ** (1 / (count - row))
        place = units[count]
        units[count] = self._gain * (2 * place - 1) / np.sqrt(2 * place * (1 - place))
        for row, (lower, upper) in enumerate(SIZES.values(), count + 1):
            units[row] = lower * (upper / lower) ** units[row]
        return units

    def areas(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the shares of the cross-section, with the members along a last axis."""
        left, shares = np.ones(named["noise"].shape), []
        for name in self._breaks:
            shares.append(left * named[name])
            left = left - shares[-1]
        areas = np.zeros((*left.shape, len(self.may_hold)))
        areas[..., self.may_hold] = np.stack([*shares, left], axis=-1)
        return areas

    def modelled(self, areas: np.ndarray, log_gain: np.ndarray) -> np.ndarray:
        """Give REFF, with the bands along a last axis."""
        return np.exp(log_gain)[..., None] * self._law(np.minimum(areas @ self._albedos.T, 1))

    def residuals(self, modelled: np.ndarray) -> np.ndarray:
        """Give the relative excess of the measurements."""
        return np.log((self.measured + DARK) / (modelled + DARK))

    def pointwise(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the log-density of each term of the residuals' transform."""
        flat = {name: np.ravel(named[name]) for name in self.names}
        areas, count = self.areas(flat), self.row_count
        logs, step = np.empty((len(areas), count)), PIECE // count
        for start in range(0, len(areas), step):
            piece = slice(start, start + step)
            modelled = self.modelled(areas[piece], flat["log_gain"][piece])
            terms = self.residuals(modelled) @ cosines(count)
            variance = variances(count, *(flat[name][piece, None] for name in SIZES))
            logs[piece] = -0.5 * (terms**2 / variance + np.log(2 * np.pi * variance))
        return logs


class MixtureProblem(Problem):
    """All samples. They meet only in the members' weights, which no spectrum depends on."""

    def __init__(self, mixtures: Mixtures) -> None:
        self.mixtures, self.specification = mixtures, mixtures.specification
        self.row_count = len(mixtures.reflectance)
        self.samples = [SampleProblem(mixtures, k) for k in range(len(mixtures.samples))]

    def data_groups(self) -> dict[str, xr.Dataset]:
        """Give the groups that `pm.sample` gives for the PyMC model."""
        data = self.mixtures.data
        measured = data["wavelength"].copy(data=self.mixtures.reflectance)
        return {"observed_data": measured.to_dataset(name="reflectance"), "constant_data": data}

    def settings(self) -> dict[str, Any]:
        """Give the model in a form that people and JSON can read."""
        mixtures, prior = self.mixtures, self.mixtures.weight_prior
        rows = zip(mixtures.samples, mixtures.known.tolist(), strict=True)
        return {
            **self.specification.settings(),
            "priors": SIZES,
            "members": mixtures.members,
            "known_fraction": {name: row for name, row in rows if any(row)},
            "log_weight_mean": prior.mean.tolist(),
            "log_weight_sd": prior.sd.tolist(),
            "typical_scatter": prior.scatter,
            "typical_gain": mixtures.data["typical_gain"].item(),
        }
