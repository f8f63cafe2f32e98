"""A prior that is not uniform, as a table of its log-density, which needs no PyMC to be used.

The table is over the *unbounded* value: the logit of the place between two bounds, or the log of
the distance from one. There a pole is a straight tail, and a far tail is as exact as the centre.

A sampler's unit interval is laid over the prior by a logistic *reference* distribution of the
unbounded value, which is never narrower than a uniform prior. The ratio of prior to reference
joins the likelihood. So every sampler still starts from uniform points, the evidence is unchanged,
and data far in the prior's tail stay within reach.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import expit, log_expit, logit

from pymc_hapke.photometry.formulas import magnitude
from pymc_hapke.support import piecewise
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.lanes import Lanes, Memory, Tracer

Bounds = tuple[float, float]

_FLOOR = -1e15  # The log-density that stands for a density of zero.
_FARTHEST = 199.0  # Unbounded values beyond it all give the same parameter.
_LONGEST_REACH = 60.0  # Within 1e-26 of a bound. Beyond it a tail goes on as a straight line.
_RESOLUTION = 1e-7  # Nearer to a bound than this fraction of it, rounding shows in the density.
_TOLERANCES = (1e-9, 1e-6, 1e-4)  # The later ones are for densities with hundreds of kinks.
_MOST_PIECES = 4096  # It bounds the time of tabulating, and the table that a result stores.
_PROBES = np.linspace(-12, 12, 12_001)  # Close enough together to find a narrow spike.
_TAIL = 0.001  # The share of the mass that is neglected, in a tail or by the table.


def _from_unbounded(bounds: Bounds, unbounded: Any) -> Any:
    lower, upper = bounds
    unbounded = np.clip(unbounded, -_FARTHEST, _FARTHEST)
    return lower + (np.exp(unbounded) if upper == math.inf else (upper - lower) * expit(unbounded))


def _to_unbounded(bounds: Bounds, values: Any) -> Any:
    lower, upper = bounds
    with np.errstate(divide="ignore"):
        return np.log(values - lower) - (0.0 if upper == math.inf else np.log(upper - values))


def _log_slope(bounds: Bounds, unbounded: Any) -> Any:
    """Give the log of the derivative of `_from_unbounded`."""
    lower, upper = bounds
    if upper == math.inf:
        return unbounded
    return math.log(upper - lower) + log_expit(unbounded) + log_expit(-unbounded)


def _reach(bounds: Bounds, bound: float) -> float:
    """Give how far towards a bound, in unbounded values, the density can be computed."""
    if bound in (0, math.inf):
        return _LONGEST_REACH
    width = 1.0 if bounds[1] == math.inf else bounds[1] - bounds[0]
    return float(np.clip(round(math.log(width / abs(bound) / _RESOLUTION)), 4, _LONGEST_REACH))


def _tabulate(log_density: piecewise.Function, bounds: Bounds) -> np.ndarray | None:
    def exact(unbounded: np.ndarray) -> np.ndarray:
        values = _from_unbounded(bounds, unbounded)
        found = log_density(values) + _log_slope(bounds, _to_unbounded(bounds, values))
        return np.fmax(found, _FLOOR)

    first, last = ends = np.array([-_reach(bounds, bounds[0]), _reach(bounds, bounds[1])])
    rises = exact(ends) - exact(ends - np.sign(ends))

    def with_straight_tails(unbounded: np.ndarray) -> np.ndarray:
        inside = unbounded.clip(first, last)
        tails = np.abs(unbounded - inside) * np.where(unbounded < 0, *rises)
        return np.fmax(exact(inside) + tails, _FLOOR)

    outwards = 4.0 ** np.arange(1, 9)
    edges = np.unique([*(first - outwards), first, 0, last, *(last + outwards)])
    for tolerance in _TOLERANCES:

        def allowed(values: np.ndarray, tolerance: float = tolerance) -> np.ndarray:
            # It reaches the value's own size at the floor, whose kink then costs no pieces.
            return (1 + np.abs(values)) * (tolerance + 0.1 * np.abs(values / _FLOOR))

        table = piecewise.tabulate(with_straight_tails, edges, _PROBES, allowed, _MOST_PIECES)
        if table is not None:
            nothing = [_FLOOR, *np.zeros(piecewise.TERMS - 1)]
            return np.vstack([[edges[0] - 1, *nothing], table, [edges[-1], *nothing]])
    return None


@dataclass(frozen=True)
class InformativePrior:
    """A prior of one parameter.

    Attributes
    ----------
    description
        The distribution with its parameters, such as `Beta(2, 5)`.
    table
        The log-density of the unbounded value; see `support/piecewise.py`.
    distribution
        The PyMC distribution, which a saved result and a batch's workers do without.
    """

    description: str
    bounds: Bounds
    table: np.ndarray = field(compare=False, repr=False)
    distribution: Any = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, name: str, distribution: Any, bounds: Bounds) -> Self:
        """Tabulate a PyMC distribution."""
        from pymc_hapke.models.pymc_priors import describe, log_density_function
        from pymc_hapke.samplers.variable_bounds import without_named_dims

        if bounds[0] == -math.inf:
            raise InputError(f"The prior of {name} needs a lower bound; use pm.Truncated.dist.")
        distribution = without_named_dims(distribution)
        table = _tabulate(log_density_function(name, distribution), bounds)
        prior = None if table is None else cls(describe(distribution), bounds, table, distribution)
        if prior is not None and not prior.is_proper:
            warn(f"The prior of {name} is improper, so its posterior may be too; bound it.")
        elif prior is None or abs(prior._cumulative[1][-1] - 1) > _TAIL:
            raise InputError(
                f"The prior of {name} has point masses, or spikes too narrow or too many to "
                "follow; give it a smoother density, or hold it at a value with fixed=."
            )
        return prior

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.description, self.bounds, self.table)

    @cached_property
    def is_proper(self) -> bool:
        """Whether the density dies away at both ends."""
        return bool(self.table[[1, -2], 1].max() < math.log(_TAIL**4))

    @cached_property
    def _cumulative(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising unbounded values, and the mass below each."""
        edges = self.table[:, 0]
        points = np.append(np.linspace(edges[:-1], edges[1:], 64, endpoint=False).T, edges[-1])
        nodes, weights = leggauss(3)
        halves = np.diff(points)[:, None] / 2
        densities = np.exp(piecewise.evaluate(self.table, points[:-1, None] + halves * (nodes + 1)))
        return points, np.append(0, ((halves * densities) @ weights).cumsum())

    def _unbounded_quantiles(self, levels: Any) -> np.ndarray:
        points, below = self._cumulative
        return np.interp(levels, below, points)

    @cached_property
    def _reference(self) -> tuple[float, float]:
        """The centre and the scale of the logistic distribution."""
        if not self.is_proper:
            return 0.0, 1.0
        low, centre, high = self._unbounded_quantiles([_TAIL, 0.5, 1 - _TAIL])
        return centre, max(1.0, max(centre - low, high - centre) / logit(1 - _TAIL))

    def quantiles(self, levels: Any) -> np.ndarray:
        """Give the values below which the prior has these shares of its mass."""
        return _from_unbounded(self.bounds, self._unbounded_quantiles(levels))

    def mass_below(self, values: Any) -> np.ndarray:
        """Undo `quantiles`. An improper prior has none below any value."""
        if not self.is_proper:
            return np.zeros(np.shape(values))
        return np.interp(_to_unbounded(self.bounds, values), *self._cumulative)

    def log_density(self, values: Any) -> np.ndarray:
        """Give the log-density of the parameter itself."""
        unbounded = _to_unbounded(self.bounds, values).clip(-_FARTHEST, _FARTHEST)
        return piecewise.evaluate(self.table, unbounded) - _log_slope(self.bounds, unbounded)

    def from_units(self, units: Any) -> Any:
        """Give the parameter at places in a sampler's unit interval."""
        centre, scale = self._reference
        return _from_unbounded(self.bounds, centre + scale * logit(units))

    def to_units(self, values: Any) -> Any:
        """Undo `from_units`."""
        centre, scale = self._reference
        return expit((_to_unbounded(self.bounds, values) - centre) / scale)

    @cached_property
    def program_data(self) -> np.ndarray:
        """The numbers that `value_and_log_density` reads."""
        (lower, upper), (centre, scale) = self.bounds, self._reference
        # One formula serves both kinds of support: lower + width / (bounded + exp(-unbounded)).
        width, bounded = (1.0, 0.0) if upper == math.inf else (upper - lower, 1.0)
        head = [lower, width, bounded, centre, scale, math.log(scale)]
        return np.concatenate([head, piecewise.program_data(self.table)])


def _logistic_log_density(xp: Tracer, x: Lanes) -> Lanes:
    size = magnitude(xp, x)
    return -size - 2 * xp.log(1 + xp.exp(-size))


def value_and_log_density(
    xp: Tracer, data: Memory, unit_logit: Lanes, jacobian: bool
) -> tuple[Lanes, Lanes]:
    """Give the parameter at a unit's logit, and its prior's log-density.

    With `jacobian` that is the density of the unit, and otherwise that of the parameter itself.
    """
    lower, width, bounded, centre, scale, log_scale = (data[k] for k in range(6))
    unbounded = centre + scale * unit_logit
    tabulated = piecewise.look_up(xp, data + 6, unbounded)
    near = xp.where(unbounded < -_FARTHEST, -_FARTHEST, unbounded)
    near = xp.where(near > _FARTHEST, _FARTHEST, near)
    value = lower + width / (bounded + xp.exp(-near))
    if jacobian:
        log_slope = _logistic_log_density(xp, unit_logit) - log_scale
    else:
        between_bounds = xp.log(width) + _logistic_log_density(xp, unbounded)
        log_slope = xp.where(bounded > 0, between_bounds, unbounded)
    return value, xp.where(tabulated > _FLOOR / 2, tabulated - log_slope, -math.inf)
