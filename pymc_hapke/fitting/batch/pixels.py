"""Fitting the pixels of one tile. This is all that a worker runs."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_hapke.fitting.direct_route import TemperedRuns
from pymc_hapke.models.rows import Rows
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import above_horizon, fold_azimuth
from pymc_hapke.results.batch import Status
from pymc_hapke.results.best_fit import BestFit
from pymc_hapke.results.fitted import Fitted
from pymc_hapke.results.summary import QUANTILES, statistics
from pymc_hapke.samplers.budget import MAX_R_HAT, Budget
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.parallel import Running

INPUTS = ("reflectance", "sigma", "incidence", "emergence", "azimuth")
_RANDOM_STARTS = 4


def usable(pixels: np.ndarray) -> np.ndarray:
    """Tell which directions of an array of shape (..., INPUTS, obs) can be fitted."""
    return ~np.isnan(pixels).any(axis=-2) & above_horizon(pixels[..., 2, :], pixels[..., 3, :])


def measurements(pixel: np.ndarray) -> np.ndarray:
    """Give a pixel's usable columns in a fixed order, so that the file's order does not matter."""
    kept = pixel[:, usable(pixel)] + 0.0  # Turns -0.0 into 0.0, which hashes differently.
    return kept.take(np.lexsort(kept), axis=1)


def as_rows(measured: np.ndarray, labels: np.ndarray) -> Rows:
    """Wrap usable columns of a pixel."""
    values, sigma, incidence, emergence, azimuth = np.ascontiguousarray(measured)
    return Rows(np.array([incidence, emergence, fold_azimuth(azimuth)]), values, sigma, labels)


def hash_of(measured: np.ndarray, salt: str) -> int:
    """Hash a pixel's measurements."""
    return int.from_bytes(hashlib.sha256(salt.encode() + measured.tobytes()).digest()[:8])


@dataclass(frozen=True)
class PixelFitter:
    """Everything that decides a pixel's result, besides its own measurements."""

    specification: Specification
    budget: Budget
    seed: int
    keep_draws: int

    def blank(self) -> dict[str, np.ndarray]:
        """Give each output's value before fitting, which also fixes its type and shape."""
        sampled = self.specification.bounds
        floats = [f"{name}_{kind}" for name in sampled for kind in ("mean", "sd", *QUANTILES)]
        floats += [f"{name}_best" for name in self.specification.free]
        return {
            **{name: np.array(np.nan) for name in (*floats, "chi2", "p_value", "r_hat", "ess")},
            **{name: np.full(self.keep_draws, np.nan) for name in sampled if self.keep_draws},
            "n_observations": np.array(0, dtype="int32"),
            # Last, so that a store shows a tile as done only once the rest of it is written.
            "status": np.array(Status.PENDING, dtype="int8"),
        }

    def _fit(self, pixel: np.ndarray) -> dict[str, Any]:
        specification = self.specification
        measured = measurements(pixel)
        rows = as_rows(measured, np.arange(measured.shape[1]))
        if not len(rows):
            return {"status": Status.NO_DATA}
        if np.isinf(measured).any() or (rows.sigma <= 0).any():
            return {"status": Status.BAD_VALUES}
        # The seed comes from the data, so a pixel's place, its tile and its worker do not matter.
        running = Running(hash_of(measured, str(self.seed)))
        try:
            draws, diagnostics, _ = TemperedRuns(rows, specification, running).converge(self.budget)
        except InputError:
            return {"status": Status.FAILED, "n_observations": len(rows)}
        best = BestFit.of(Fitted(rows, specification, draws.values), _RANDOM_STARTS)
        status = Status.FEW_DIRECTIONS if len(rows) < len(specification.bounds) else Status.OK
        converged = diagnostics.meet(self.budget.target_ess, MAX_R_HAT)
        outputs = {
            "status": status if converged else Status.NOT_CONVERGED,
            "n_observations": len(rows),
            "chi2": best.chi2,
            "p_value": best.p_value,
            "r_hat": diagnostics.r_hat.max(),
            "ess": diagnostics.least_ess,
        }
        for kind, column in statistics(draws.values).items():
            outputs |= {f"{n}_{kind}": x for n, x in zip(specification.bounds, column, strict=True)}
        outputs |= {f"{n}_best": x for n, x in best.parameters.items() if n in specification.free}
        if self.keep_draws:
            flat = draws.values.reshape(len(draws.values), -1)
            kept = flat[:, np.linspace(0, flat.shape[1] - 1, self.keep_draws).astype(int)]
            outputs |= dict(zip(specification.bounds, kept, strict=True))
        return outputs

    def __call__(self, pixels: np.ndarray) -> dict[str, np.ndarray]:
        """Fit an array of shape tile + (INPUTS, obs)."""
        tile = pixels.shape[:-2]
        outputs = {k: np.full(tile + v.shape, v, dtype=v.dtype) for k, v in self.blank().items()}
        for index in np.ndindex(tile):
            for name, value in self._fit(pixels[index]).items():
                outputs[name][index] = value
        return outputs
