"""The maps from the real line onto the supports of priors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.special import expit, logit

from pymc_hapke.models.specification import Specification
from pymc_hapke.support import piecewise

# The log-normal prior of a spread of logits: its median, and the sd of its logarithm. A spread of
# 0.25 moves a parameter in the middle of its range by 6 % of that range.
USUAL_SPREAD, SPREAD_OF_SPREADS = 0.25, 0.8
# Where data press a uniform prior's logit, its curvature at the optimum lies between 0.5 and 1.
UNIFORM_PRECISION = 0.75
_FARTHEST = 25.0  # Further out a value would round to its bound, where slopes can be infinite.
_NUDGE = 1e-4


def _log_normal(logarithm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    score = (logarithm - math.log(USUAL_SPREAD)) / SPREAD_OF_SPREADS
    return -0.5 * score * score, -score / SPREAD_OF_SPREADS


def _tabulated(table: np.ndarray, unbounded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    below, at, above = piecewise.evaluate(table, np.add.outer((-_NUDGE, 0, _NUDGE), unbounded))
    return at, (above - below) / (2 * _NUDGE)


@dataclass(frozen=True)
class Link:
    """The map for one parameter: logistic between two bounds, and exponential above one.

    Attributes
    ----------
    lower, width, logarithmic
        The support. Where the prior is log-uniform the link leads to the logarithm, and they are
        of that.
    log_density, precision
        Of the unbounded value. The first gives its slope too, and is None for a uniform prior.
    """

    lower: float
    width: float
    logarithmic: bool = False
    log_density: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    precision: float = UNIFORM_PRECISION

    @classmethod
    def of(cls, specification: Specification, name: str) -> Self:
        """Give a parameter's link."""
        logarithmic = specification.is_log_uniform(name)
        lower, upper = map(math.log if logarithmic else float, specification.bounds[name])
        link = cls(lower, upper - lower, logarithmic)
        if (prior := specification.custom.get(name)) is None:
            return link
        spread = np.ptp(link.unbounded(prior.quantiles([0.16, 0.84]))) / 2 if prior.is_proper else 1
        density = partial(_tabulated, prior.table)
        return cls(lower, upper - lower, False, density, max(spread**-2, UNIFORM_PRECISION))

    def value(self, unbounded: Any, exp: Any = np.exp, sigmoid: Any = expit) -> Any:
        """Give the parameter, for NumPy or PyTensor."""
        above = exp(unbounded) if self.width == math.inf else self.width * sigmoid(unbounded)
        return exp(self.lower + above) if self.logarithmic else self.lower + above

    def growth(self, unbounded: np.ndarray) -> np.ndarray | float:
        """Give the slope of the parameter's logarithm."""
        if self is SPREAD:
            return 1.0
        return np.log(self.value(unbounded + _NUDGE) / self.value(unbounded - _NUDGE)) / (
            2 * _NUDGE
        )

    def unbounded(self, value: Any, log: Any = np.log, logit: Any = logit) -> Any:
        """Undo `value`."""
        above = (log(value) if self.logarithmic else value) - self.lower
        return log(above) if self.width == math.inf else logit(above / self.width)


SPREAD = Link(0.0, math.inf, False, _log_normal, SPREAD_OF_SPREADS**-2)


class Links:
    """Several links at once, along the last axis."""

    def __init__(self, links: Sequence[Link]) -> None:
        self.precision = np.array([link.precision for link in links])
        self._lower = np.array([link.lower for link in links])
        self._bounded = np.array([link.width < math.inf for link in links], float)
        self._width = np.where(self._bounded, [link.width for link in links], 1.0)
        self._logarithmic = np.flatnonzero([link.logarithmic for link in links])
        self._densities = {k: x.log_density for k, x in enumerate(links) if x.log_density}

    def values(self, unbounded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the parameters, and their slopes by the unbounded values."""
        odds = np.exp(-unbounded.clip(-_FARTHEST, _FARTHEST))
        place = 1 / (self._bounded + odds)
        values, slopes = self._lower + self._width * place, self._width * place * place * odds
        if self._logarithmic.size:
            values[..., self._logarithmic] = np.exp(values[..., self._logarithmic])
            slopes[..., self._logarithmic] *= values[..., self._logarithmic]
        return values, slopes

    def log_prior(
        self, unbounded: np.ndarray, volume: Any = 1.0, weight: Any = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the log-density of the unbounded values, and its slope.

        What a flat prior would give counts to the power `volume`, and the rest to that of `weight`.
        """
        bend = 2 * self._bounded
        flat = unbounded - bend * np.logaddexp(0, unbounded), 1 - bend * expit(unbounded)
        if not self._densities:
            return volume * flat[0], volume * flat[1]
        logs, slopes = flat[0].copy(), flat[1].copy()
        for k, density in self._densities.items():
            logs[..., k], slopes[..., k] = density(unbounded[..., k])
        rest = volume - weight
        return weight * logs + rest * flat[0], weight * slopes + rest * flat[1]
