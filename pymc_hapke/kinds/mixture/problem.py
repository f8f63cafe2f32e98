"""One spectrum as a `Problem`, and all samples together as another.

REFF = gain × law(Σ share × w of the member) × (1 + misfit + noise)
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.kinds.mixture.albedo import PIECE, Brightness
from pymc_hapke.kinds.mixture.misfit import Misfit
from pymc_hapke.kinds.mixture.mixtures import DARK, Mixtures
from pymc_hapke.models.problem import Problem
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.samplers.newton import MARGIN

# Their priors are uniform in the logarithm. No two powders agree better than the least misfit.
SIZES = {"misfit": (0.003, 0.3), "noise": (1e-4, 0.3)}
GAIN_NU = 2  # Of its Student-t prior, whose tails let a spectrum on another scale be fitted.


class SampleProblem(Problem):
    """What one spectrum says of the cross-sections that it shows. Their prior is uniform."""

    def __init__(self, mixtures: Mixtures, sample: int) -> None:
        data, rows = mixtures.data, mixtures.rows_of(sample)
        self.specification, self.row_count = mixtures.specification, len(rows)
        self.may_hold = mixtures.may_hold[sample]
        self.wavelength, self.measured = data["wavelength"].values[rows], mixtures.reflectance[rows]
        self._albedos, self._gain = data["member_albedo"].values[rows], data["typical_gain"].item()
        angles = [data[name].values[sample] for name in ANGLES]
        self._law = Brightness.of(mixtures.variant, self.specification.fixed, angles)
        self.misfit = Misfit.of(self._law, self.wavelength, self._albedos, self.measured)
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
        place = units[count].clip(MARGIN, 1 - MARGIN)
        units[count] = self._gain * (2 * place - 1) / np.sqrt(2 * place * (1 - place))
        for row, (lower, upper) in enumerate(SIZES.values(), count + 1):
            units[row] = lower * (upper / lower) ** units[row]
        return units

    def shares(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the cross-sections as they are seen, with the members along a last axis."""
        left, held = np.ones(named["noise"].shape), []
        for name in self._breaks:
            held.append(left * named[name])
            left = left - held[-1]
        shares = np.zeros((*left.shape, len(self.may_hold)))
        shares[..., self.may_hold] = np.stack([*held, left], axis=-1)
        return shares

    def modelled(self, shares: np.ndarray, log_gain: np.ndarray) -> np.ndarray:
        """Give REFF, with the bands along a last axis."""
        return np.exp(log_gain)[..., None] * self._law(np.minimum(shares @ self._albedos.T, 1))

    def residuals(self, modelled: np.ndarray) -> np.ndarray:
        """Give the relative excess of the measurements."""
        return np.log((self.measured + DARK) / (modelled + DARK))

    def pointwise(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the log-density of the residuals along each of the misfit's patterns."""
        flat = {name: np.ravel(named[name]) for name in self.names}
        shares, count = self.shares(flat), self.row_count
        logs, step = np.empty((len(shares), count)), PIECE // count
        for start in range(0, len(shares), step):
            piece = slice(start, start + step)
            modelled = self.modelled(shares[piece], flat["log_gain"][piece])
            terms = self.residuals(modelled) @ self.misfit.patterns
            variance = self.misfit.variances(*(flat[name][piece, None] for name in SIZES))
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
