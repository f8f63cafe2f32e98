"""The posterior of phase curves as plain arrays."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.groups import SAMPLE_DIMS, group
from pymc_hapke.inference.residuals import PlainResiduals, Remedies, Residuals
from pymc_hapke.kinds.curve.constant_data import decode_curves
from pymc_hapke.kinds.curve.specification import CurveModel
from pymc_hapke.photometry.disk_magnitudes import HGFit
from pymc_hapke.photometry.disk_rule import DiskRule
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.text import listed

_SEARCHED_VALUES = 2_000_000  # Draws times rows, which take some 20 ms.
_CHECKED_DRAWS, _CHECKED_ROWS = 24, 40  # They give an rms to a seventh.
_JUDGED_DRAWS = 400  # They give the degrees of freedom to a fraction of one.
_HARMLESS = 0.25  # Of the error of the mean magnitude.


class _CurveResiduals(PlainResiduals):
    remedies = Remedies(
        sigma='Infer the extra scatter with noise="infer" (--noise infer).',
        direction="A changing aspect does that too; fit one apparition.",
        neighbours=(
            "Rotation does that, and so does a changing aspect. Average each night's light curve, "
            "or fit one apparition."
        ),
    )

    def describe(self, rows: np.ndarray) -> str:
        assert self.angles is not None
        return listed(f"obs {self.labels[row]} ({2 * self.angles[0, row]:.3g}°)" for row in rows)


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """One curve's model, and draws of shape (chain, draw) by name."""

    model: CurveModel
    named: dict[str, np.ndarray]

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
        errors = self.model.specification.errors
        residuals = (self.model.curve.magnitude - self.magnitudes()) * (1 / sigma)
        return errors.log_kernel(np, residuals, {}) - np.log(sigma) + errors.log_normaliser

    def log_likelihood(self) -> np.ndarray:
        """Give the log-density of each row, of shape (draw, row)."""
        scatter = np.reshape(self.named.get("noise", 0.0), (-1, 1))
        return self._log_densities(np.hypot(self.model.curve.sigma, scatter))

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
    def judged(self) -> Residuals:
        """The residuals as the checks take them."""
        curve, errors = self.model.curve, self.model.specification.errors
        best, models = curve.magnitude - self.residuals, self.thinned(_JUDGED_DRAWS).magnitudes()
        fit = _CurveResiduals.of(curve.magnitude, best, models, self.sigma, curve.labels, errors)
        fit.loadings = 1 / self.sigma  # A relative error is the same step at any magnitude.
        # The directions at the middle of the lit disk, held just above the horizon.
        half = np.minimum(curve.phase / 2, 89.0)
        fit.angles = np.array([half, half, np.full(len(half), 180.0)])
        return fit

    @cached_property
    def hg_fit(self) -> HGFit:
        """The H, G fit under the same errors."""
        curve, errors = self.model.curve, self.model.specification.errors
        sigma = self.sigma * np.sqrt(errors.distrust(self.residuals / self.sigma))
        return HGFit.of(curve.phase, curve.magnitude, sigma)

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
