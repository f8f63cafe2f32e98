"""A law integrated over a sphere, cheaply enough for a likelihood.

Reciprocity and the equator leave a quarter of the lit crescent, on which 5 × 5 directions are
enough. A curve of many points is interpolated between a few phase angles.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from typing import Any, Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.kernel import angle_table, evaluator
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import LawOption, choose_law
from pymc_hapke.photometry.quantities import plain_floats
from pymc_hapke.photometry.reflectance import reflectance
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, check_counts

MAGNITUDES_PER_LOG = 2.5 / math.log(10)
_NODES_AN_AXIS = 5
_NODES_OF_PHASE_INTEGRAL = 16
_NARROWEST_PEAK = 0.05  # In degrees. Below it the nodes in phase crowd no further.
_VALUES_AT_ONCE = 2**18


def _crescent(phases: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Give directions of shape (3, phase, count²), and their weights."""
    g = np.radians(phases)[:, None, None]
    x, x_weights = (column[:, None] for column in leggauss(count))
    half_width = (math.pi - g) / 4
    longitude = g / 2 + half_width * (1 + x)
    # The integrand is even about the equator and vanishes at the pole, which suits even steps.
    step = math.pi / (2 * count + 1)
    latitude = step * (np.arange(count) + 0.5)
    mu0, mu = np.cos(latitude) * np.cos(longitude - g), np.cos(latitude) * np.cos(longitude)
    azimuth = np.arctan2(np.sin(latitude) * np.sin(g), np.cos(g) - mu0 * mu)
    angles = np.degrees([np.arccos(mu0), np.arccos(mu), azimuth])
    weights = 4 / math.pi * half_width * x_weights * step * np.cos(latitude) * mu0 * mu
    return angles.reshape(3, len(phases), -1), weights.reshape(len(phases), -1)


def _nodes_in_phase(phases: np.ndarray, resolution: int) -> tuple[np.ndarray, np.ndarray]:
    """Give where to integrate, and the matrix that takes logarithms from there to `phases`."""
    # In this variable an opposition peak of any width is smooth, and so is the fall towards 180°.
    places = np.log((phases + _NARROWEST_PEAK) / (180 - phases))
    first, span = places.min(), np.ptp(places)
    count = resolution * math.ceil(4 + 2 * span + phases.max() // 45)
    distinct, which = np.unique(phases, return_inverse=True)
    if len(distinct) <= count:
        return distinct, np.eye(len(distinct))[which]
    nodes = chebpts2(count)
    odds = np.exp(first + span * (nodes + 1) / 2)
    wanted = chebvander(2 * (places - first) / span - 1, count - 1)
    matrix = np.linalg.solve(chebvander(nodes, count - 1).T, wanted.T).T
    return np.maximum(180 * odds - _NARROWEST_PEAK, 0) / (1 + odds), matrix


@dataclass(frozen=True, eq=False)
class DiskRule:
    """How to find a sphere's brightness at opposition, and at some phase angles relative to that.

    Attributes
    ----------
    angles, weights
        The directions, of shape (3, node, Q), and their weights. The first node is opposition.
    interpolation
        Takes the logarithms of the nodes' brightness to those of the ratios that are wanted.
    """

    angles: np.ndarray
    weights: np.ndarray
    interpolation: np.ndarray

    @classmethod
    def at(cls, phases: np.ndarray, resolution: int = 1, reciprocal: bool = True) -> Self:
        """Make a rule, for a `reciprocal` law or any. `resolution` multiplies each axis's nodes."""
        nodes, matrix = _nodes_in_phase(phases, resolution)
        angles, weights = _crescent(np.append(0.0, nodes), resolution * _NODES_AN_AXIS)
        if not reciprocal:
            angles = np.concatenate([angles, angles[[1, 0, 2]]], axis=-1)
            weights = np.tile(weights / 2, 2)
        return cls(angles, weights, np.column_stack([-np.ones(len(phases)), matrix]))

    @property
    def directions(self) -> np.ndarray:
        """The directions in one list, of shape (3, N)."""
        return self.angles.reshape(3, -1)

    @cached_property
    def table(self) -> np.ndarray:
        """The directions as the kernel takes them."""
        return angle_table(*self.directions)

    def integrate(self, xp: Any, reff: Any) -> tuple[Any, Any]:
        """Give the geometric albedo, and how many magnitudes fainter each phase angle is.

        The last axis of `reff` runs over `directions`, and `xp` is NumPy or `pytensor.tensor`.
        """
        by_node = reff.reshape(
            (*(reff.shape[k] for k in range(reff.ndim - 1)), *self.weights.shape)
        )
        brightness = (by_node * self.weights).sum(axis=-1)
        dimming = xp.dot(xp.log(brightness), -MAGNITUDES_PER_LOG * self.interpolation.T)
        return brightness[..., 0], dimming

    def apply(self, law: ReflectanceLaw, surfaces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Do `integrate` for surfaces of shape (count, P)."""
        pieces = np.array_split(surfaces, 1 + len(surfaces) * self.weights.size // _VALUES_AT_ONCE)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = [self.integrate(np, evaluator(law)(piece, self.table)) for piece in pieces]
        albedo, dimming = map(np.concatenate, zip(*found, strict=True))
        return albedo, dimming


@cache
def phase_integral_rule(
    resolution: int = 1, reciprocal: bool = True
) -> tuple[DiskRule, np.ndarray]:
    """Give a rule, and the weights that sum its relative brightnesses to q = 2 ∫ Φ sin g dg."""
    x, weights = leggauss(resolution * _NODES_OF_PHASE_INTEGRAL)
    t = (1 + x) / 2
    g = math.pi * t**2  # Crowded towards the opposition peak.
    rule = DiskRule.at(np.degrees(g), resolution, reciprocal)
    return rule, 2 * math.pi * t * weights * np.sin(g)


def relative_brightness(xp: Any, dimming: Any) -> Any:
    """Turn a difference of magnitudes into a ratio."""
    return xp.exp(-dimming / MAGNITUDES_PER_LOG)


def disk_brightness(
    phase: ArrayLike,
    *,
    resolution: int = 2,
    variant: Variant = PAPER_VARIANT,
    law: LawOption = None,
    **parameters: Any,
) -> Any:
    """Compute the disk-integrated I/F of a sphere, which at opposition is its geometric albedo.

    Parameters
    ----------
    phase
        Phase angles in [0°, 180°), as numbers.
    resolution
        Multiplies the nodes of the quadrature along each axis. 1 is good to about 0.1 %.
    variant, law, **parameters
        As for `reflectance`. The parameters broadcast to a shape S.

    Returns
    -------
    numpy.ndarray or TensorVariable
        Of shape S + (len(phase),). It is symbolic, and has gradients, if any parameter is.
    """
    check_counts(resolution=resolution)
    phases = np.atleast_1d(plain_floats(phase, "degree", "phase"))
    if phases.ndim != 1 or not phases.size or not ((phases >= 0) & (phases < 180)).all():
        raise InputError("Give a list of phase angles in [0°, 180°).")
    law = choose_law(law, variant)
    rule = DiskRule.at(phases, resolution, law.is_reciprocal)
    reff = reflectance(Geometry(*rule.directions), unit="REFF", law=law, **parameters)
    xp = np if isinstance(reff, np.ndarray) else import_module("pytensor.tensor")
    # A black surface has no logarithm.
    albedo, dimming = rule.integrate(xp, reff + np.finfo(float).tiny)
    return albedo[..., None] * relative_brightness(xp, dimming)
