"""How the noise differs from row to row: by group, with brightness and towards grazing angles.

The log of the variance is a level for each group plus a few trends. Each of the two sets is shrunk
towards zero as far as the evidence says, so rows that show no difference get one level.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data.rows import Grouping, Rows
from pymc_hapke.models.errors.robust import robust_scale
from pymc_hapke.photometry.geometry import phase_angle
from pymc_hapke.photometry.law import ReflectanceLaw

TRENDS = ("brightness", "brightness squared", "cos incidence", "cos emergence", "phase")
FEWEST_DOF = 20  # Fewer residuals cannot tell a twofold difference in noise from chance.
_DOF_FOR_TRENDS = 40  # With fewer than eight for each trend, a few rows of misfit decide them.
# The priors' sd that are tried, in log variance: of a group's level, and of a trend over its data.
_SPREADS = np.array([0.0, 0.1, 0.2, 0.4, 0.8, 1.6])
_NEEDED_EVIDENCE = 1.0  # In logs, for either set to be used at all.
_NU = 6.0  # Residuals count as under Student's t, so that one bad row cannot set a level.
_GAUSSIAN_DISPERSION = 2.0  # The variance of a squared normal deviate.
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 12, 1.5, 0.1  # The last two are in log variance.


def _features(reff: np.ndarray, angles: np.ndarray) -> np.ndarray:
    brightness = np.log(reff)
    cosines = np.log(np.cos(np.radians(angles[:2])))
    return np.array([brightness, brightness, *cosines, phase_angle(*angles) / 90])


class _Ridge(NamedTuple):
    """A regression on groups and trends. `leverage` is each row's say in its own fitted value."""

    levels: np.ndarray
    slopes: np.ndarray
    leverage: np.ndarray
    log_evidence: float


def _ridge(
    response: np.ndarray, weights: np.ndarray, trends: np.ndarray, grouping: Grouping
) -> _Ridge:
    """Regress under the pair of `_SPREADS` with the most evidence. A constant goes free."""
    columns = np.vstack([np.ones(len(response)), trends, response])
    weighted = columns * weights
    by_group = grouping.sums(weighted)
    spreads = _SPREADS if grouping.count > 1 else _SPREADS[:1]
    # Eliminating the levels leaves a small matrix for each of their spreads.
    variances = spreads[:, None] ** 2 / (1 + spreads[:, None] ** 2 * by_group[0])
    grams = weighted @ columns.T - (by_group * variances[:, None]) @ by_group.T
    scales = np.ones((len(_SPREADS), len(trends) + 1))
    scales[:, 1:] = _SPREADS[:, None]
    normal = grams[:, None, :-1, :-1] * scales[:, None] * scales[..., None]
    normal += np.diag([0.0, *np.ones(len(trends))])
    moments = grams[:, None, :-1, -1] * scales
    solved = np.linalg.solve(normal, moments[..., None])[..., 0]
    left = grams[:, None, -1, -1] - np.vecdot(moments, solved)
    of_levels = np.log1p(spreads[:, None] ** 2 * by_group[0]).sum(axis=1, keepdims=True)
    evidence = -0.5 * (left + np.linalg.slogdet(normal)[1] + of_levels)
    used = (spreads[:, None] > 0).astype(int) + (_SPREADS > 0)
    best = np.unravel_index((evidence - _NEEDED_EVIDENCE * used).argmax(), evidence.shape)

    variance, scale = variances[best[0]], scales[best[1]]
    coefficients = solved[best] * scale
    levels = variance * (by_group[-1] - coefficients @ by_group[:-1])
    beyond = scale[:, None] * (columns[:-1] - (variance * by_group[:-1])[:, grouping.codes])
    own = variance[grouping.codes] + (beyond * (np.linalg.inv(normal[best]) @ beyond)).sum(axis=0)
    leverage = weights * (own - 1 / weights.sum())  # The constant is sampled, not held.
    return _Ridge(levels, coefficients[1:], leverage, float(evidence[best] - evidence[0, 0]))


def _scores(squares: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, float]:
    """Give how far each row would move its log variance, and the variance of such a step."""
    scale = robust_scale(np.sqrt(squares), 0) ** 2 + 1e-300
    for _ in range(3):  # Towards the scale at which the scores sum to zero.
        pull = (_NU + 1) * squares / (_NU * scale + squares)
        slope = shares @ (pull * (1 - pull / (_NU + 1))) / shares.sum() + 1e-6
        scale *= math.exp(np.clip((shares @ pull / shares.sum() - 1) / slope, -1, 1))
    steps = (pull - 1) / slope
    return steps, max(shares @ steps**2 / shares.sum(), _GAUSSIAN_DISPERSION)


@dataclass(frozen=True, eq=False)
class NoiseForm:
    """A row's relative noise, as a factor on the typical level.

    Attributes
    ----------
    levels
        The log of each group's factor, by its name.
    trends
        For each of `TRENDS`: the slope of that log, then the centre and the range of its feature.
    offset
        What makes the median factor 1.
    """

    levels: pd.Series
    trends: np.ndarray
    offset: float = 0.0

    @classmethod
    def learn(
        cls,
        residuals: np.ndarray,
        shares: np.ndarray,
        reff: np.ndarray,
        angles: np.ndarray,
        grouping: Grouping,
    ) -> "Learnt | None":
        """Find the form of residuals that are in units of one level. None says that it is flat.

        `shares` is the part of a degree of freedom that each residual has kept.
        """
        if shares.sum() < FEWEST_DOF:
            return None
        features = _features(reff, angles)
        limits = features.min(axis=1), features.max(axis=1)
        table = np.column_stack([np.zeros(len(TRENDS)), features.mean(axis=1), *limits])
        trends = cls._centred(features, table)
        sizes = trends.std(axis=1) + 1e-3  # So that a feature that hardly varies stays small.
        trends = (trends - trends.mean(axis=1, keepdims=True)) / sizes[:, None]
        if shares.sum() < _DOF_FOR_TRENDS:
            trends[:] = 0
        logs = np.zeros(len(residuals))
        for _ in range(_MOST_STEPS):
            steps, dispersion = _scores(residuals**2 * np.exp(-logs), shares)
            fit = _ridge(logs + steps, shares / dispersion, trends, grouping)
            wanted = fit.levels[grouping.codes] + fit.slopes @ trends
            change = (wanted - logs).clip(-_LONGEST_STEP, _LONGEST_STEP)
            logs += change
            if np.ptp(change) < _SETTLED:
                break
        if not wanted.any():
            return None
        table[:, 0] = fit.slopes / sizes / 2
        form = cls(pd.Series(fit.levels / 2, grouping.names), table)
        factors = form.at(reff, angles, grouping)
        typical = float(np.median(factors))
        # A weight that follows a row's own residual would make the fit too sure of itself.
        own_say = steps * fit.leverage / (1 - fit.leverage.clip(max=0.5))
        left_out = factors / typical * np.exp(-own_say.clip(-1, 1) / 2)
        return Learnt(replace(form, offset=-math.log(typical)), left_out, fit.log_evidence)

    @staticmethod
    def _centred(features: np.ndarray, table: np.ndarray) -> np.ndarray:
        _, centre, least, most = table.T[..., None]
        centred = features.clip(least, most) - centre  # No trend goes on beyond its data.
        centred[1] **= 2
        return centred

    def at(self, reff: np.ndarray, angles: np.ndarray, grouping: Grouping) -> np.ndarray:
        """Give the factor of any rows. A group that was not fitted has the typical level."""
        levels = self.levels.reindex(grouping.names, fill_value=0.0).to_numpy()[grouping.codes]
        trends = self.trends[:, 0] @ self._centred(_features(reff, angles), self.trends)
        return np.exp(self.offset + levels + trends)

    def causes(self, reff: np.ndarray, angles: np.ndarray, grouping: Grouping) -> list[str]:
        """Say with what the noise of some rows changes by more than a tenth, the most first."""
        parts = self.trends[:, :1] * self._centred(_features(reff, angles), self.trends)
        spreads = {
            "from group to group": self.levels.to_numpy()[grouping.codes].std(),
            "with brightness": parts[:2].sum(axis=0).std(),
            "with incidence": parts[2].std(),
            "with emergence": parts[3].std(),
            "with phase": parts[4].std(),
        }
        ranked = sorted(spreads, key=lambda cause: -spreads[cause])
        return [cause for cause in ranked if spreads[cause] > 0.1] or ranked[:1]


class Learnt(NamedTuple):
    """A form, each row's factor as the other rows give it, and the evidence against a flat one."""

    form: NoiseForm
    factors: np.ndarray
    log_evidence: float


@dataclass(frozen=True, eq=False)
class FirstPass:
    """What a first fit settled of the errors: its surface, and the noise's form unless flat."""

    surface: np.ndarray
    form: NoiseForm | None
    darkest: float  # No row's noise is that of less REFF.

    def brightness(self, law: ReflectanceLaw, rows: Rows) -> np.ndarray:
        """Give the REFF of which the noise of any rows is a fraction."""
        return np.fmax(np.abs(rows.modelled(law, self.surface)), self.darkest)

    def factors(self, law: ReflectanceLaw, rows: Rows) -> np.ndarray:
        """Give that fraction, over the typical level."""
        if self.form is None:
            return np.ones(len(rows))
        return self.form.at(self.brightness(law, rows), rows.angles, rows.grouping)

    def encoded(self) -> xr.Dataset:
        """Give it as constant data."""
        dims = ("class", "law_slot")[-self.surface.ndim :]
        data = xr.Dataset({"first_surface": (dims, self.surface), "darkest": self.darkest})
        if self.form is None:
            return data
        coords = {"noise_trend": list(TRENDS), "trend_term": ["slope", "centre", "least", "most"]}
        return data.assign(
            noise_trends=xr.DataArray(self.form.trends, coords),
            noise_levels=("noise_group", self.form.levels.to_numpy() + self.form.offset),
            noise_offset=self.form.offset,
        )

    @classmethod
    def decoded(cls, data: xr.Dataset, grouping: Grouping) -> Self | None:
        """Undo `encoded`."""
        if "first_surface" not in data:
            return None
        form = None
        if "noise_trends" in data:
            offset = float(data["noise_offset"].item())
            levels = pd.Series(data["noise_levels"].values - offset, grouping.names)
            form = NoiseForm(levels, data["noise_trends"].values, offset)
        return cls(data["first_surface"].values, form, float(data["darkest"].item()))
