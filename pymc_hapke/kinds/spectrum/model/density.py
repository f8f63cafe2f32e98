"""The log-density of a spectral model and its gradient, on the kernel, with no PyTensor graph."""

import copy
from dataclasses import astuple
from typing import NamedTuple, Self

import numpy as np

from pymc_hapke.kinds.spectrum.model import curves, loops
from pymc_hapke.kinds.spectrum.model.albedo_prior import DIMMING, AlbedoPrior
from pymc_hapke.kinds.spectrum.model.curves import Link
from pymc_hapke.kinds.spectrum.model.drift import (
    Errors,
    Likelihood,
    gaussian_likelihood,
    student_likelihood,
)
from pymc_hapke.kinds.spectrum.model.layout import Layout
from pymc_hapke.kinds.spectrum.model.specification import DRIFT, DRIFT_RATE, SpectralModel
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.photometry.parameters import GAIN, NOISE
from pymc_hapke.samplers.hamiltonian.target import Family
from pymc_hapke.support import piecewise

_NUDGE = 1e-6
_FIRST_CURVE = (0.5, 0.2)  # The amplitude and length with which the search begins.
_FIRST_GAIN = 0.03


def _log_prior(specification: Specification, name: str, unbounded: np.ndarray) -> np.ndarray:
    if name in specification.custom:
        return piecewise.evaluate(specification.custom[name].table, unbounded)
    return -np.logaddexp(0, unbounded) - np.logaddexp(0, -unbounded)  # Of a uniform prior.


def _curve_family(positions: np.ndarray, terms: int) -> Family:
    """Its settings are the logarithms of the amplitude, and of the length in spans."""
    usual = np.log([curves.USUAL_AMPLITUDE, curves.USUAL_LENGTH])
    term_of = np.arange(len(positions)) % terms

    def log_prior(settings: np.ndarray) -> np.ndarray:
        return -0.5 * (((settings - usual) / curves.SPREAD) ** 2).sum(axis=-1)

    def scales(settings: np.ndarray) -> np.ndarray:
        sizes = np.exp(settings)
        return curves.term_sizes(sizes[..., :1], sizes[..., 1:], terms)[..., term_of]

    return Family(positions, scales, log_prior, np.log(_FIRST_CURVE))


def _gain_family(positions: np.ndarray, specification: Specification) -> Family:
    """Its setting, unless the spread is stated, is the spread's unbounded value."""
    ones = np.ones(len(positions))
    if stated := specification.errors.factor_spread:
        return Family(positions, lambda _: stated * ones, lambda _: np.zeros(()), np.empty(0))
    link = Link.of(specification, GAIN.name)
    return Family(
        positions,
        lambda settings: link.value(settings) * ones,
        lambda settings: _log_prior(specification, GAIN.name, settings[..., 0]),
        np.array([inner_unbounded(specification, GAIN.name, _FIRST_GAIN)]),
    )


def inner_unbounded(
    specification: Specification, name: str, values: np.ndarray | float, margin: float = 0.02
) -> np.ndarray:
    """Give the unbounded values of a start, kept out of the prior's outermost `margin`."""
    levels = np.array([margin, 1 - margin])
    prior = specification.custom.get(name)
    if prior is not None and prior.is_proper:
        ends = prior.quantiles(levels)
    else:
        ends = specification.from_units(name, levels)
    return Link.of(specification, name).unbounded(np.clip(values, *ends))


class State(NamedTuple):
    """A point worked out.

    Attributes
    ----------
    values, stretch
        The parameters in each band, and their derivatives by their unbounded values.
    evaluated
        The kernel's REFF and slopes, of shape (band, 1 + parameter of the law, direction).
    scale, residuals
        The REFF of which errors are fractions, and the residuals as such fractions.
    """

    values: np.ndarray
    stretch: np.ndarray
    evaluated: np.ndarray
    factors: np.ndarray
    scale: np.ndarray
    residuals: np.ndarray
    errors: Errors

    @property
    def reff(self) -> np.ndarray:
        """The model."""
        return self.evaluated[:, 0]

    @property
    def jacobian(self) -> np.ndarray:
        """Its derivatives by the law's parameters."""
        return self.evaluated[:, 1:]


class Density:
    """The posterior of a model whose bands rise, up to a constant.

    It leaves out the Gaussian priors of the `families`, the curves' coefficients and the gains,
    which the sampler adds.
    """

    def __init__(self, model: SpectralModel) -> None:
        self.model, self.layout = model, Layout(model)
        specification, spectrum, layout = model.specification, model.spectrum, self.layout
        self.families = []
        if model.smooth:
            self.families.append(_curve_family(np.r_[*layout.coefficients.values()], model.terms))
        if specification.errors.gain:
            self.families.append(_gain_family(np.r_[layout.gains], specification))
        self.rows = {name: row for row, name in enumerate(layout.names)}

        lower, width, logarithmic = np.array(
            [astuple(Link.of(specification, name)) for name in layout.names]
        ).T.copy()
        bounded = np.isfinite(width)
        self._links = loops.Links(lower, np.where(bounded, width, 1.0), 1.0 * bounded, logarithmic)
        self._informed = [name for name in layout.names if name in specification.custom]
        plain = [at for name, at in layout.own.items() if name not in self._informed]
        self._uniform = np.concatenate([np.empty(0, dtype=int), *plain])

        law = specification.law
        self._kernel = evaluator(law, slopes=True)
        self._surfaces = np.tile(specification.box(law.names)[0], (len(spectrum), 1))
        self.sampled = np.array([law.names.index(name) for name in specification.free])
        self._scale = model.pilot.reff
        stated = 0.0 if specification.errors.infers_noise else (spectrum.sigma / self._scale) ** 2
        self._values = np.where(spectrum.present, spectrum.values, 0.0).copy("C")
        self._present = spectrum.present.astype(float, order="C")
        self._stated = np.where(spectrum.present, stated, 1.0).copy("C")
        self.gaps = np.append(np.diff(model.pattern.clock), 0.0) if model.drifts else None
        self._nothing = np.zeros(len(spectrum))
        self._albedo_prior = AlbedoPrior.of(model)

    def profile(self) -> Self:
        """Give a density whose peaks are where the mass is.

        An `AlbedoPrior` just cancels the width of each albedo's peak, so here both are left out.
        """
        if self._albedo_prior is None:
            return self
        flat = copy.copy(self)
        flat._uniform = np.setdiff1d(self._uniform, self.layout.own[self._albedo_prior.albedo])
        flat._albedo_prior = None
        return flat

    def evaluate(self, table: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the kernel's REFF and slopes, and the table's values with their derivatives."""
        surfaces = self._surfaces.copy()
        linked = loops.values_of(table, self._links, self.sampled, surfaces)
        return self._kernel(surfaces, directions), linked

    def state(self, point: np.ndarray) -> State:
        """Work out the parameters, the model and the errors."""
        layout, directions = self.layout, self.model.spectrum.directions
        evaluated, linked = self.evaluate(layout.table(point), directions.table)
        values, stretch = linked[0], linked[1]
        noise = drift = decay = self._nothing
        if NOISE.name in self.rows:
            noise = values[self.rows[NOISE.name]]
        if DRIFT.name in self.rows:
            size, rate = self._drift_at(values)
            drift = size * self.model.pattern.profile
            decay = np.exp(self.gaps / -self.model.drift_length(size, rate))
        errors = Errors(self._present, self._stated, noise, drift, decay)
        gains = point[layout.gains]
        factors = 1 + gains[directions.grouping.codes] if gains.size else directions.values
        scale = evaluated[:, 0].copy() if self.model.noise_follows_model else self._scale
        residuals = loops.residuals_of(self._values, evaluated, factors, scale)
        return State(values, stretch, evaluated, factors, scale, residuals, errors)

    def _drift_at(self, values: np.ndarray) -> tuple[float, float]:
        return values[self.rows[DRIFT.name], 0], values[self.rows[DRIFT_RATE.name], 0]

    def likelihood(self, state: State) -> Likelihood:
        """Give the likelihood of the residuals."""
        if nu := self.model.specification.errors.nu:
            return student_likelihood(state.residuals, state.errors, nu)
        return gaussian_likelihood(state.residuals, state.errors)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Give the log-density and its gradient."""
        layout, rows, state = self.layout, self.rows, self.state(point)
        found = self.likelihood(state)
        total, by_mean = found.total, found.pull / state.scale
        has_gains = layout.gains.start < layout.size
        by_reff = by_mean * state.factors if has_gains else by_mean
        if self.model.noise_follows_model:
            total -= float(np.vdot(self._present, np.log(state.scale)))
            by_reff = by_reff + by_mean * state.residuals - self._present / state.scale
        by_value = np.empty_like(state.values)
        loops.by_parameters(state.evaluated, by_reff, self.sampled, by_value)
        if NOISE.name in rows:
            by_value[rows[NOISE.name]] = found.by_noise
        if DRIFT.name in rows:
            drift, rate = self._drift_at(state.values)
            length = self.model.drift_length(drift, rate)
            by_length = found.by_decay * state.errors.decay * (self.gaps / length**2)
            by_log_ratio = by_length * (2 * (length - self.model.shortest_drift**2 / length))
            by_value[rows[DRIFT.name]] = (
                found.by_drift * self.model.pattern.profile + by_log_ratio / drift
            )
            by_value[rows[DRIFT_RATE.name]] = by_log_ratio / -rate
        by_factor = np.einsum("kj,kj->j", by_mean, state.reff)
        if self._albedo_prior:
            total += self._add_albedo_prior(self._albedo_prior, state, by_value, by_factor)
        gradient = np.zeros(layout.size)
        layout.add_gradient(gradient, by_value * state.stretch)
        if has_gains:
            codes = self.model.spectrum.directions.grouping.codes
            gradient[layout.gains] = np.bincount(codes, by_factor)
        return total + self._add_priors(point, gradient), gradient

    def _add_albedo_prior(
        self, prior: AlbedoPrior, state: State, by_value: np.ndarray, by_factor: np.ndarray
    ) -> float:
        """Give the log of its factor, and add its slopes. The albedo is the table's first row."""
        rows, albedos = len(self.sampled), state.values[0]
        surfaces = self._surfaces.copy()
        surfaces[:, self.sampled] = state.values[:rows].T
        surfaces[:, 0] *= DIMMING
        dimmed = self._kernel(surfaces, self.model.spectrum.directions.table)
        plain_fall = state.reff - dimmed[:, 0]
        fall = plain_fall * state.factors
        by_fall, by_albedo = prior.slopes(fall, albedos)
        by_factor += np.einsum("kj,kj->j", by_fall, plain_fall)
        by_fall *= state.factors
        by_bright, by_dim = np.empty((2, rows, len(albedos)))
        loops.by_parameters(state.evaluated, by_fall, self.sampled, by_bright)
        loops.by_parameters(dimmed, by_fall, self.sampled, by_dim)
        by_dim[0] *= DIMMING
        by_value[:rows] += by_bright - by_dim
        by_value[0] += by_albedo
        return prior.log_factor(fall, albedos)

    def _add_priors(self, point: np.ndarray, gradient: np.ndarray) -> float:
        total = loops.add_uniform_priors(gradient, point, self._uniform)
        for name in self._informed:
            positions = self.layout.own[name]
            nearby = point[positions] + [[0], [_NUDGE], [-_NUDGE]]
            here, above, below = _log_prior(self.model.specification, name, nearby)
            total += here.sum()
            gradient[positions] += (above - below) / (2 * _NUDGE)
        return total
