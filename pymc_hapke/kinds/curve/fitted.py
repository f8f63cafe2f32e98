"""The posterior of phase curves as plain arrays, from and to an ArviZ result."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.groups import SAMPLE_DIMS, by_draw, group
from pymc_hapke.kinds.curve.constant_data import MARK, decode_curves, encode_curves
from pymc_hapke.kinds.curve.direct_target import row_constant
from pymc_hapke.kinds.curve.specification import DERIVED, CurveModel
from pymc_hapke.models.errors import independent as likelihood
from pymc_hapke.photometry.disk_magnitudes import HGFit
from pymc_hapke.photometry.disk_rule import DiskRule
from pymc_hapke.photometry.parameters import Parameter
from pymc_hapke.support.errors import InputError

_SEARCHED_VALUES = 2_000_000
_CHECKED_DRAWS, _CHECKED_ROWS = 24, 40
_HARMLESS = 0.25  # Of the error of the mean magnitude.


def is_phase_curve_result(result: InferenceResult) -> bool:
    """Tell the result of `fit_phase_curve`, or of a sampler on `build_phase_curve_model`."""
    return hasattr(result, "constant_data") and MARK in group(result, "constant_data")


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """One curve's model, and draws of shape (chain, draw) by name."""

    model: CurveModel
    named: dict[str, np.ndarray]

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The table's entry for each name."""
        table = self.model.specification.parameters | DERIVED
        return {name: table[name] for name in self.named}

    def thinned(self, most: int) -> Self:
        """Keep at most so many evenly spaced draws, as one chain."""
        count = self.named["phase_integral"].size
        chosen = np.linspace(0, count - 1, min(count, most)).astype(int)
        return replace(self, named={k: x.reshape(1, -1)[:, chosen] for k, x in self.named.items()})

    def magnitudes(self, rule: DiskRule | None = None) -> np.ndarray:
        """Give a row of magnitudes for each draw, by default at the measured phase angles."""
        model, specification = self.model, self.model.specification
        surfaces = specification.surfaces(self.named)
        albedo, dimming = (rule or model.rule).apply(specification.law, surfaces)
        prior = model.level_prior
        level = self.named["H"].ravel() if prior.spread else prior.mean(np, albedo)
        return level[:, None] + dimming

    @cached_property
    def sigma(self) -> np.ndarray:
        """Each row's error, with the median of any inferred scatter."""
        return np.hypot(self.model.curve.sigma, np.median(self.named.get("noise", 0.0)))

    def _log_densities(self, sigma: np.ndarray) -> np.ndarray:
        nu, values = self.model.specification.errors.nu, self.model.curve.magnitude
        terms = likelihood.row_term(np, self.magnitudes(), values, 1 / sigma, None, nu)
        return terms - np.log(sigma) + row_constant(nu)

    def log_likelihood(self) -> np.ndarray:
        """Give the log-density of each row, of shape (chain, draw, obs)."""
        scatter = np.reshape(self.named.get("noise", 0.0), (-1, 1))
        terms = self._log_densities(np.hypot(self.model.curve.sigma, scatter))
        return terms.reshape(*self.named["phase_integral"].shape, -1)

    @cached_property
    def best(self) -> Self:
        """The draw that fits best, with any inferred scatter at its median."""
        some = self.thinned(max(_SEARCHED_VALUES // (len(self.sigma) + 500), 100))
        place = some._log_densities(self.sigma).sum(axis=1).argmax()
        named = {name: draws[:, [place]] for name, draws in some.named.items()}
        if "noise" in named:
            named["noise"] = np.median(self.named["noise"], keepdims=True)
        return replace(self, named=named)

    @cached_property
    def residuals(self) -> np.ndarray:
        """The data less the best fit, in magnitudes."""
        return self.model.curve.magnitude - self.best.magnitudes()[0]

    @cached_property
    def hg_fit(self) -> HGFit:
        """The H, G fit under the same errors."""
        return HGFit.of(self.model.curve.phase, self.model.curve.magnitude, self.sigma)

    @cached_property
    def quadrature_error(self) -> float:
        """The rms change of the fitted magnitudes under a disk integral twice as fine."""
        phase, some = self.model.curve.phase, self.thinned(_CHECKED_DRAWS)
        rows = phase.argsort()[np.linspace(0, len(phase) - 1, _CHECKED_ROWS).astype(int)]
        finer = some.magnitudes(self.model.rule_at(phase[rows], refinement=2))
        return math.sqrt(((finer - some.magnitudes()[:, rows]) ** 2).mean())

    @property
    def is_resolved(self) -> bool:
        """Whether the disk integral's error is negligible beside that of the data."""
        return self.quadrature_error < _HARMLESS / math.sqrt((self.sigma**-2).sum())


def fitted_curves(result: InferenceResult) -> list[FittedCurve]:
    """Read each curve of a result."""
    if not is_phase_curve_result(result):
        raise InputError("This needs the result of ph.fit_phase_curve.")
    posterior = group(result, "posterior").transpose(*SAMPLE_DIMS, ...)
    observed = group(result, "observed_data")["magnitude"].values
    fits = []
    for place, model in enumerate(decode_curves(group(result, "constant_data"), observed)):
        own = posterior.isel(curve=place, missing_dims="ignore")
        names = [*model.specification.bounds, *model.derived_names]
        if any(name not in own or own[name].ndim != 2 for name in names):
            raise InputError(f"This needs one value a draw of each of {', '.join(names)}.")
        fits.append(FittedCurve(model, {name: own[name].values for name in names}))
    return fits


def _stacked(each: list[dict[str, np.ndarray]], data: xr.Dataset) -> xr.Dataset:
    """Label the curves' draws. A curve without a diameter has NaN for its albedos."""
    if len(each) == 1:
        return by_draw(each[0])
    blank = np.full(next(iter(each[0].values())).shape, np.nan)
    names = dict.fromkeys(name for named in each for name in named)
    arrays = {name: np.stack([named.get(name, blank) for named in each], -1) for name in names}
    return by_draw(arrays, curve=data["curve"].values).assign_coords(data["curve"].coords)


def to_tree(
    fits: list[FittedCurve], stats: list[dict[str, np.ndarray]], log_likelihood: bool
) -> xr.DataTree:
    """Give the groups that `pm.sample` would. Several curves get a dimension `curve`."""
    data = encode_curves([fit.model for fit in fits])
    labels = data["obs"].values
    observed = np.concatenate([fit.model.curve.magnitude for fit in fits])
    groups = {
        "posterior": _stacked([fit.named for fit in fits], data),
        "sample_stats": _stacked(stats, data),
        "observed_data": xr.Dataset({"magnitude": ("obs", observed)}, {"obs": labels}),
        "constant_data": data,
    }
    if log_likelihood:
        terms = np.concatenate([fit.log_likelihood() for fit in fits], axis=-1)
        groups["log_likelihood"] = by_draw({"magnitude": terms}, obs=labels)
    return xr.DataTree.from_dict(groups)
