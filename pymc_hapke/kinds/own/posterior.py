"""What `summarize` can say of a user's own model, or of draws that come without their model."""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from scipy.special import ndtri

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.groups import SAMPLE_DIMS, group
from pymc_hapke.kinds.own.fitted import OwnFit
from pymc_hapke.models.least_squares import robust_scale
from pymc_hapke.support.errors import InputError

if TYPE_CHECKING:
    from pymc_hapke.kinds.own.model import OwnModel

NO_RESIDUALS = "chi² needs observed variables that are all Normal, LogNormal, StudentT or MvNormal."
_FLAT = 0.25  # Kolmogorov distance from the prior.
_SURPRISING = 0.001
_MOST_NAMED = 5


def labels_of(array: xr.DataArray) -> list[str]:
    """Name each element of a variable as ArviZ does: `w`, or `w[dark]`."""
    own = [array[dim].values for dim in array.dims if dim not in SAMPLE_DIMS]
    places = [f"[{', '.join(map(str, index))}]" if own else "" for index in product(*own)]
    return [f"{array.name}{place}" for place in places]


def _shown(posterior: xr.Dataset, own: "OwnModel | None") -> list[xr.DataArray]:
    """Give the free variables, and the deterministics that are one varying number."""
    numeric = {
        str(name): array.transpose(*SAMPLE_DIMS, ...)
        for name, array in posterior.data_vars.items()
        if array.dtype.kind in "fiub" and not str(name).endswith("__")
    }
    varying = [name for name, x in numeric.items() if (x.values != x.values[0, 0]).any()]
    if own is None:
        return [numeric[name] for name in varying or numeric]
    scalars = [x.name for x in own.model.deterministics if x.ndim == 0 and x.name in varying]
    return [numeric[name] for name in (*(rv.name for rv in own.free), *scalars)]


def _unconstrained(fit: OwnFit) -> list[str]:
    masses = fit.own.log_masses_below
    levels = np.linspace(0.05, 0.95, 19)
    logs = fit.own.over_draws(list(masses.values()), fit.draws) if masses else []
    names = []
    for rv, log in zip(masses, logs, strict=True):
        places = np.quantile(np.exp(log.reshape(len(log), -1)), levels, axis=0).T
        labels = labels_of(fit.posterior[rv.name])
        gaps = zip(labels, np.abs(places - levels).max(axis=1), strict=False)
        names += [name for name, gap in gaps if gap < _FLAT]
    return names


def _outliers(fit: OwnFit) -> list[str]:
    observed = fit.own.data_groups()["observed_data"]
    labels = [label for x in fit.own.measured for label in labels_of(observed[x.name])]
    if fit.dof < 4:
        return []
    sizes = np.abs(fit.residuals(fit.best.point)[: len(labels)])
    scale = max(robust_scale(sizes, max(len(labels) - fit.dof, 0)), 1.0)
    limit = -ndtri(_SURPRISING / (2 * len(labels))) * scale
    return [labels[row] for row in np.argsort(-sizes) if sizes[row] > limit]


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


@dataclass
class OwnFindings:
    """Draws of shape (element, chain, draw) with names and mode, and `FitSummary`'s fields."""

    names: list[str]
    draws: np.ndarray
    best: np.ndarray
    chi2: float = math.nan
    dof: int = 0
    p_value: float = math.nan
    n_observations: int = 0
    too_narrow: bool = False
    unconstrained: list[str] = field(default_factory=list)
    outliers: list[Any] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, result: InferenceResult, own: "OwnModel | None") -> Self:
        """Judge a result, as far as its model is known."""
        posterior = group(result, "posterior")
        if not (shown := _shown(posterior, own)):
            raise InputError("The posterior holds no draws of numbers.")
        names = [label for array in shown for label in labels_of(array)]
        draws = np.concatenate([x.values.reshape(*x.shape[:2], -1) for x in shown], axis=2)
        draws = np.ascontiguousarray(np.moveaxis(draws, 2, 0), dtype=float)
        found = cls(names, draws, np.full(len(names), math.nan))
        if own is None:
            found.notes.append(
                "This result does not record its model, so only the chains are judged. Give "
                "model= for the best fit and chi²."
            )
            return found
        fit = OwnFit(result, own)
        mode = fit.named(fit.mode)
        found.best = np.concatenate([np.ravel(mode[str(x.name)]) for x in shown], dtype=float)
        found.n_observations = fit.row_count
        found.unconstrained = _unconstrained(fit)
        if found.unconstrained:
            found.notes.append(
                f"The data leave {_listed(found.unconstrained)} unconstrained: the values shown "
                "reflect the prior."
            )
        if own.measured:
            found._judge_residuals(fit)
        else:
            found.notes.append(NO_RESIDUALS)
        return found

    def _judge_residuals(self, fit: OwnFit) -> None:
        self.chi2, self.dof, self.p_value = fit.best.chi2, fit.dof, fit.p_value
        ratio = self.chi2 / max(self.dof, 1)
        opening = f"chi² per degree of freedom is {ratio:.3g}, far from 1."
        self.too_narrow = self.p_value < _SURPRISING and ratio > 1.3
        if self.too_narrow:
            self.warnings.append(
                f"{opening} Sigma is understated {math.sqrt(ratio):.3g}-fold, or the model does "
                "not describe the data, so the error bars are too narrow."
            )
        elif self.p_value > 1 - _SURPRISING and 1e-4 < ratio < 0.7:
            self.warnings.append(
                f"{opening} Sigma is overstated {1 / math.sqrt(ratio):.2g}-fold, so unless it "
                "stands for systematic errors the error bars are too wide."
            )
        self.outliers = _outliers(fit)
        if self.outliers and all(x.is_gaussian for x in fit.own.measured):
            self.warnings.append(
                f"Far from the fit, and pulling it: {_listed(self.outliers)}. Check the data, or "
                "use pm.StudentT."
            )
        if inferred := fit.own.inferred_errors:
            self.notes.append(
                f"chi² tests nothing, since {_listed(inferred)} can scale the errors."
            )
        if fit.own.model.potentials:
            self.notes.append("chi² leaves out the model's potentials.")
