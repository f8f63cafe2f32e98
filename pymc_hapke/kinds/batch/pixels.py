"""Fitting the pixels of one tile. This is all that a worker runs."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.data.rows import Grouping, Rows
from pymc_hapke.inference.direct_route import converge
from pymc_hapke.inference.patterns import Patterns
from pymc_hapke.inference.sorting import holds_several
from pymc_hapke.inference.summary import QUANTILES, statistics
from pymc_hapke.kinds.batch.layout import INPUTS, MEASUREMENT_DIMS, Status, as_rows
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.kinds.surface.problem import SurfaceProblem
from pymc_hapke.models.first_pass import after_first_pass
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import above_horizon
from pymc_hapke.samplers.budget import MAX_R_HAT, Budget
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.parallel import Running
from pymc_hapke.support.turns import Staged, in_turns

_RANDOM_STARTS = 4  # For the best fit, where the shortcut has made no search.
_MOST_IN_TURNS = 32  # The code then stays in the cache, and the data still fit there.
_ROWS_IN_TURNS = 1000  # With more, taking turns saves little time and costs memory.
_DRAWS_FOR_GAINS = 200  # They give a mean to a fourteenth of its spread.


def usable(pixels: np.ndarray) -> np.ndarray:
    """Tell which directions of an array of shape (..., INPUTS, obs) can be fitted."""
    missing = np.isnan(pixels[..., : len(INPUTS), :]).any(axis=-2)
    return ~missing & above_horizon(pixels[..., 2, :], pixels[..., 3, :])


def measurements(pixel: np.ndarray) -> np.ndarray:
    """Give a pixel's usable columns in a fixed order, so that the file's order does not matter."""
    kept = pixel[:, usable(pixel)] + 0.0  # Turns -0.0 into 0.0, which hashes differently.
    return kept.take(np.lexsort(np.roll(kept, -len(INPUTS), axis=0)), axis=1)


def hash_of(measured: np.ndarray, salt: str, with_groups: bool) -> int:
    """Hash a pixel's measurements, and perhaps which of them share a group."""
    content = measured[: len(INPUTS)].tobytes()
    if with_groups and len(measured) > len(INPUTS):
        content += Grouping.of(measured[-1]).codes.astype("int64").tobytes()
    return int.from_bytes(hashlib.sha256(salt.encode() + content).digest()[:8])


def _has_bad_values(rows: Rows, specification: Specification) -> Any:
    infinite = np.isinf([rows.values, rows.sigma]).any() or not np.isfinite(rows.angles).all()
    return infinite or (rows.sigma <= 0).any() or specification.errors.rules_out(rows)


@dataclass(frozen=True)
class PixelFitter:
    """Everything that decides a pixel's result, besides its own measurements.

    `group_count` is the number of groups whose gains are given, which may be 0.
    """

    specification: Specification
    budget: Budget
    seed: int
    keep_draws: int
    group_count: int = 0

    @property
    def _keeps_measurements(self) -> bool:
        """Whether `predict` will need them, to draw the misfit."""
        return bool(self.keep_draws and "direction" in self.specification.errors.absorbed)

    def blank(self, pixel_shape: tuple[int, ...]) -> dict[str, xr.Variable]:
        """Give each output's value before fitting, which also fixes its type and dimensions."""
        sampled = self.specification.bounds
        floats = [f"{name}_{kind}" for name in sampled for kind in ("mean", "sd", *QUANTILES)]
        floats += [f"{name}_best" for name in self.specification.free]
        floats += ["chi2", "p_value", "r_hat", "ess", "direction_p_value", "group_p_value"]
        blank = {name: xr.Variable((), np.nan) for name in floats}
        if self.keep_draws:
            blank |= {
                name: xr.Variable("draw", np.full(self.keep_draws, np.nan)) for name in sampled
            }
        if self.group_count:
            by_group = xr.Variable("group", np.full(self.group_count, np.nan))
            blank |= {"group_gain_mean": by_group, "group_gain_sd": by_group}
        if self._keeps_measurements:
            blank["measurements"] = xr.Variable(MEASUREMENT_DIMS, np.full(pixel_shape, np.nan))
        blank["n_observations"] = xr.Variable((), np.int32(0))
        if not self.specification.errors.are_known:  # Otherwise `p_value` is the verdict.
            blank["mixed"] = xr.Variable((), np.int8(0))
        blank["structure"] = xr.Variable((), np.int8(0))
        # Last, so that a store shows a tile as done only once the rest of it is written.
        return blank | {"status": xr.Variable((), np.int8(Status.PENDING))}

    def _describe(self, best: BestFit) -> dict[str, Any]:
        """Give the outputs that come from the draws."""
        specification, fitted = self.specification, best.fitted
        structure = Patterns.of(best)
        outputs: dict[str, Any] = {
            "chi2": best.chi2,
            "p_value": best.p_value,
            "direction_p_value": structure.direction.p_value,
            "group_p_value": structure.group.p_value,
            "structure": structure.flags,
        }
        for kind, column in statistics(fitted.draws).items():
            outputs |= {f"{n}_{kind}": x for n, x in zip(specification.bounds, column, strict=True)}
        outputs |= {f"{n}_best": x for n, x in best.parameters.items() if n in specification.free}
        if self.keep_draws:
            outputs |= {name: x[0] for name, x in fitted.thinned(self.keep_draws).named.items()}
        if self.group_count:
            gains = np.full((2, self.group_count), np.nan)
            present = np.zeros(1) if fitted.rows.groups is None else fitted.rows.grouping.names
            table: Any = fitted.error_posterior(_DRAWS_FOR_GAINS).gains()
            gains[:, present.astype(int)] = table["mean"], table["sd"]
            outputs["group_gain_mean"], outputs["group_gain_sd"] = gains
        return outputs

    def _fit(self, pixel: np.ndarray) -> Staged[dict[str, Any]]:
        specification = self.specification
        measured = measurements(pixel)
        if not measured.size:
            return {"status": Status.NO_DATA}
        rows = as_measured = as_rows(measured)
        if _has_bad_values(rows, specification):
            return {"status": Status.BAD_VALUES}
        # The seed comes from the data, so a pixel's place, its tile and its worker do not matter.
        running = Running(
            hash_of(measured, str(self.seed), "group" in specification.errors.absorbed)
        )
        try:
            rows, specification = after_first_pass(rows, specification)
            yield
            sampled = yield from converge(SurfaceProblem(rows, specification), running, self.budget)
        except InputError:
            return {"status": Status.FAILED, "n_observations": len(rows)}
        yield
        draws, diagnostics, _, method, optimum = sampled
        status = Status.FEW_DIRECTIONS if len(rows) < len(specification.bounds) else Status.OK
        starts = _RANDOM_STARTS if optimum is None else 0
        guess = None
        if optimum is not None:
            guess = specification.surfaces(dict(zip(specification.bounds, optimum, strict=True)))
        best = BestFit.of(Fitted(rows, specification, draws.values), starts, guess)
        converged = diagnostics.meet(self.budget.target_ess, MAX_R_HAT)
        if converged and method == "tempering":  # The shortcut has weighed the optima already.
            converged = best.missed_mode() is None
        yield
        outputs = self._describe(best)
        outputs |= {
            "status": status if converged else Status.NOT_CONVERGED,
            "n_observations": len(rows),
            "r_hat": diagnostics.r_hat.max(),
            "ess": diagnostics.least_ess,
        }
        if not specification.errors.are_known:
            outputs["mixed"] = holds_several(as_measured, self.specification, best.residuals)
        if self._keeps_measurements:
            outputs["measurements"] = np.full(pixel.shape, np.nan)
            outputs["measurements"][:, : len(rows)] = measured  # As they were before a first pass.
        return outputs

    @one_blas_thread
    def __call__(self, pixels: np.ndarray) -> dict[str, np.ndarray]:
        """Fit an array of shape tile + (quantity, obs)."""
        tile = pixels.shape[:-2]
        outputs = filled(self.blank(pixels.shape[-2:]), tile)
        indices = list(np.ndindex(tile))
        together = 1 + min(_MOST_IN_TURNS - 1, _ROWS_IN_TURNS // pixels.shape[-1])
        for first in range(0, len(indices), together):
            some = indices[first : first + together]
            fits = in_turns([self._fit(pixels[index]) for index in some])
            for index, fit in zip(some, fits, strict=True):
                for name, value in fit.items():
                    outputs[name][index] = value
        return outputs


def filled(blank: Mapping[str, xr.Variable], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Give the outputs of some pixels that are not fitted yet."""
    return {name: np.full(shape + x.shape, x.values, x.dtype) for name, x in blank.items()}
