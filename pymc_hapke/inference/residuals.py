"""What a fit leaves of its data, and the rules for chi² and for outliers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc, ndtri

from pymc_hapke.data.rows import Grouping
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.errors.noise_form import NoiseForm
from pymc_hapke.models.errors.robust import (
    LEAST_DOF_FOR_OUTLIERS,
    ROBUST_NU,
    distrust,
    robust_scale,
)
from pymc_hapke.support.text import listed, printable

SURPRISING = 0.001  # The chance with which a rule may speak of a sound fit.
_UNDERSTATED, _OVERSTATED = 1.3, 0.7  # chi² a degree of freedom that moves error bars by 15 %.
_NOISE_FREE = 1e-4  # Below it the data are synthetic and exact, which is no fault.
_REWEIGHTINGS = 12  # The weights of a gross error have settled by then.
_UNEVEN = 1.8  # Between the noisiest and the quietest rows. Less hardly moves an error bar.
_MOST_FOR_A_FORM = 50_000  # Rows, which show far weaker differences than that.
_SWOLLEN = 0.4  # Of sigma. Chance seldom leaves a dozen sound rows with so little scatter.
_DETERMINED = 0.5  # Of a row's variance. In a weaker direction the priors hold the fit.


class Remedies(NamedTuple):
    """What a kind of fit advises for each fault of its errors."""

    sigma: str = 'Infer the noise with noise="infer" (--noise infer).'
    outliers: str = "Check the data, or use robust=True (--robust)."
    group: str = 'Give each group a factor with gain="infer" (--gain infer).'
    direction: str = "Allow for that with misfit=True (--misfit)."
    neighbours: str = (
        "Resampled or oversampled pixels do that, and so does an instrument that drifts. Average "
        "such rows (--binning), or keep only every few."
    )


class Residuals:
    """The rows of a best fit. A kind gives the first five members, and the checks do the rest.

    Attributes
    ----------
    residuals
        Data minus fit, in sigmas.
    labels
        What the rows are called.
    dof
        Rows less the parameters that they determine.
    errors
        What was assumed of them.
    angles, grouping
        Each row's direction and group, where it has them.
    loadings
        The fit in sigmas, which is how far a relative error of 1 would move each row.
    brightness
        The fit in REFF, where the rows are reflectances.
    """

    residuals: np.ndarray
    labels: np.ndarray
    dof: int
    errors: ErrorModel
    remedies = Remedies()
    angles: np.ndarray | None = None
    grouping: Grouping | None = None
    loadings: np.ndarray
    brightness: np.ndarray | None = None

    def slopes(self, rows: slice | np.ndarray) -> np.ndarray:
        """Give how the parameters can move some rows, in sigmas, as (parameter, row)."""
        raise NotImplementedError

    def describe(self, rows: np.ndarray) -> str:
        """Name some rows so that a user can find them."""
        return listed(f"obs {printable(label)}" for label in self.labels[rows])

    def describe_scatter(self) -> str:
        """Say, in a clause, how much the data scatter in their own unit."""
        return ""

    def unsmoothed(self) -> np.ndarray:
        """Give the residuals before any gains are taken out, in which to seek patterns."""
        return self.residuals

    def pulled_by(self, rows: np.ndarray) -> bool:
        """Tell whether some rows move the fit."""
        return self.errors.are_gaussian

    @cached_property
    def chi2(self) -> float:
        """The sum of their squares."""
        return float(self.residuals @ self.residuals)

    @property
    def p_value(self) -> float:
        """The chance of a larger chi², or NaN where that has no meaning."""
        is_testable = self.dof > 0 and self.errors.test_sigma
        return float(chdtrc(self.dof, self.chi2)) if is_testable else math.nan

    @property
    def sigma_is_understated(self) -> bool:
        """Whether the rows scatter far more than their stated sigmas."""
        if not (self.errors.are_gaussian or self.errors.changes_sigma):
            return bool(np.median(np.abs(self.residuals)) > 2)
        return self.p_value < SURPRISING and self.chi2 > _UNDERSTATED * self.dof

    def sigma_warnings(self) -> Iterator[str]:
        """Say where chi² shows the stated sigmas to be wrong."""
        ratio = self.chi2 / max(self.dof, 1)
        opening = f"chi² per degree of freedom is {ratio:.3g}, far from 1."
        if self.sigma_is_understated:
            yield (
                f"{opening} Sigma is understated {math.sqrt(ratio):.3g}-fold"
                f"{self.describe_scatter()}, or the model does not describe the data, so the error "
                f"bars are too narrow. {self.remedies.sigma}"
            )
        elif self.p_value > 1 - SURPRISING and _NOISE_FREE < ratio < _OVERSTATED:
            yield (
                f"{opening} Sigma is overstated {1 / math.sqrt(ratio):.2g}-fold"
                f"{self.describe_scatter()}, so unless it stands for systematic errors the error "
                f"bars are too wide. {self.remedies.sigma}"
            )

    def uneven_noise(self) -> Iterator[str]:
        """Say where some groups or angles scatter far more than others, for their stated sigmas."""
        if self.errors.changes_sigma or self.angles is None or self.brightness is None:
            return
        some = slice(None, None, 1 + len(self.labels) // _MOST_FOR_A_FORM)
        residuals = self.residuals[some]
        grouping = Grouping.of(self.grouping.codes[some] if self.grouping else 0 * residuals)
        rows = self.brightness[some], self.angles[:, some], grouping
        shares = np.full(len(residuals), self.dof / len(self.labels))
        learnt = NoiseForm.learn(residuals, shares, *rows)
        if learnt is None or learnt.log_evidence < -math.log(SURPRISING):
            return
        scale = robust_scale(residuals / learnt.factors, 0)
        least, most = scale * np.quantile(learnt.form.at(*rows), [0.03, 0.97])
        if most > _UNEVEN * least and most**2 > _UNDERSTATED:
            yield (
                f"The scatter changes {' and '.join(learnt.form.causes(*rows)[:2])}, from "
                f"{least:.2g} to {most:.2g} times the stated sigma, so the rows are weighted "
                f"wrongly and the error bars may be too narrow. {self.remedies.sigma}"
            )

    def scale_of(self, residuals: np.ndarray) -> float:
        """Give the scatter that outliers are judged by. It is never below a stated sigma."""
        floor = 1e-9 if self.errors.changes_sigma else 1.0
        return max(robust_scale(residuals, len(residuals) - self.dof), floor)

    def resistant(self) -> np.ndarray:
        """Give the residuals of a fit in which those far from it have no say."""
        slopes, left = self.slopes(slice(None)), self.residuals
        for _ in range(_REWEIGHTINGS if len(slopes) else 0):
            weights = distrust(left / self.scale_of(left), ROBUST_NU) ** -0.5
            step = np.linalg.lstsq((slopes * weights).T, self.residuals * weights)[0]
            left = self.residuals - step @ slopes
        return left

    def outliers(self) -> np.ndarray:
        """Give the positions of the rows that lie far from the fit, the worst first."""
        if self.dof < LEAST_DOF_FOR_OUTLIERS:
            return np.empty(0, dtype=int)
        residuals = self.resistant()
        distance = np.abs(residuals) / self.scale_of(residuals)
        # The last factor allows for the error of a scale estimated from few rows.
        limit = -ndtri(SURPRISING / (2 * len(distance))) * (1 + 8 / self.dof)
        far = np.flatnonzero(distance > limit)
        return far[np.argsort(-distance[far])]


@dataclass(eq=False)
class PlainResiduals(Residuals):
    """Residuals as arrays, for a kind that has no least squares of its own."""

    residuals: np.ndarray
    labels: np.ndarray
    errors: ErrorModel
    loadings: np.ndarray
    moves: np.ndarray
    dof: int

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        best: np.ndarray,
        models: np.ndarray,
        sigma: np.ndarray,
        labels: np.ndarray,
        errors: ErrorModel,
    ) -> Self:
        """Take the slopes and the degrees of freedom from some draws' models, on (draw, row)."""
        spread = (models - models.mean(axis=0)) / sigma / math.sqrt(len(models))
        _, sizes, directions = np.linalg.svd(spread, full_matrices=False)
        # Along a direction that the data determine, the fit varies by one row's variance.
        dof = max(len(values) - round(np.minimum(sizes**2, 1).sum()), 0)
        moves = directions[sizes**2 > _DETERMINED]
        return cls((values - best) / sigma, labels, errors, best / sigma, moves, dof)

    def slopes(self, rows: slice | np.ndarray) -> np.ndarray:
        """Give how the parameters can move some rows."""
        return self.moves[:, rows]

    def scale_of(self, residuals: np.ndarray) -> float:
        """Trust an inferred sigma too, unless outliers have plainly swollen it.

        Linear slopes know no bounds, so a fit along them leaves too little of a few rows.
        """
        scale = super().scale_of(residuals)
        return scale if scale < _SWOLLEN else max(scale, 1.0)
