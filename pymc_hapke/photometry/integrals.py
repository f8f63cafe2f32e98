"""Albedos and the phase curve of a sphere, each a weighted sum of REFF over fixed directions."""

import math
from typing import NamedTuple

import numpy as np

from pymc_hapke.photometry.kernel import angle_table, evaluator
from pymc_hapke.photometry.law import ReflectanceLaw

_VALUES_AT_ONCE = 2**20  # It bounds the memory, at 8 MB.


class Quadrature(NamedTuple):
    """Directions of shape (3, N), in degrees, and their weights.

    A `halved` rule lets each direction stand for its reciprocal too.
    """

    angles: np.ndarray
    weights: np.ndarray
    halved: bool = False

    def suited_to(self, law: ReflectanceLaw) -> "Quadrature":
        """Spell out the reciprocal directions, if the law tells them apart."""
        if law.is_reciprocal or not self.halved:
            return self
        angles = np.hstack([self.angles, self.angles[[1, 0, 2]]])
        return Quadrature(angles, np.tile(self.weights / 2, 2))

    def apply(self, law: ReflectanceLaw, surfaces: np.ndarray) -> np.ndarray:
        """Integrate surfaces of shape S + (P,) to shape S."""
        angles, weights, _ = self.suited_to(law)
        table, flat = angle_table(*angles), surfaces.reshape(-1, surfaces.shape[-1])
        pieces = np.array_split(flat, 1 + len(flat) * len(weights) // _VALUES_AT_ONCE)
        sums = [evaluator(law)(piece, table) @ weights for piece in pieces]
        return np.concatenate(sums).reshape(surfaces.shape[:-1])


def _nodes(start: float, stop: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Give a Gauss rule that crowds towards both ends, where the peaks and kinks are."""
    x, weights = np.polynomial.legendre.leggauss(count)
    half = (stop - start) / 2
    turn = math.pi / 2 * x
    return start + half * (1 + np.sin(turn)), weights * half * math.pi / 2 * np.cos(turn)


def _quadrature(i: np.ndarray, e: np.ndarray, psi: np.ndarray, weights: np.ndarray) -> Quadrature:
    *radians, weights = (x.ravel() for x in np.broadcast_arrays(i, e, psi, weights))
    angles = np.degrees(radians)
    angles[:2] = np.minimum(angles[:2], 90 - 1e-9)
    return Quadrature(angles, weights)


def normal() -> Quadrature:
    """REFF with source and detector both overhead."""
    return Quadrature(np.zeros((3, 1)), np.ones(1))


def hemispherical(incidence: float) -> Quadrature:
    """Give the fraction of a beam that is scattered: (1/π) ∫ REFF μ dΩ."""
    i = math.radians(incidence)
    e, e_weights = np.concatenate([_nodes(0, i, 28), _nodes(i, math.pi / 2, 28)], axis=1)[..., None]
    psi, psi_weights = _nodes(0, math.pi, 40)
    return _quadrature(np.array(i), e, psi, e_weights * psi_weights * np.sin(2 * e) / math.pi)


def disk(phase: float) -> Quadrature:
    """Give a sphere's brightness at a phase angle, against a Lambert disk facing the source."""
    g = math.radians(phase)
    # Reciprocity mirrors the lit crescent about the longitude g/2, as does the equator.
    longitude, longitude_weights = (x[:, None] for x in _nodes(g / 2, math.pi / 2, 16))
    latitude, latitude_weights = _nodes(0, math.pi / 2, 16)
    cos_latitude = np.cos(latitude)
    mu0, mu = cos_latitude * np.cos(longitude - g), cos_latitude * np.cos(longitude)
    across = np.sin(latitude) * math.sin(g)
    psi = np.arctan2(across, math.cos(g) - mu0 * mu)
    area = 4 * longitude_weights * latitude_weights * cos_latitude
    half = _quadrature(np.arccos(mu0), np.arccos(mu), psi, area * mu0 * mu / math.pi)
    return half._replace(halved=True)


def bond() -> Quadrature:
    """Give the fraction of light that a sphere scatters: 2 ∫ disk(g) sin g dg."""
    phases, weights = _nodes(0, math.pi, 36)
    disks = [disk(phase) for phase in np.degrees(phases)]
    factors = 2 * weights * np.sin(phases)
    return Quadrature(
        np.concatenate([part.angles for part in disks], axis=1),
        np.concatenate([part.weights * f for part, f in zip(disks, factors, strict=True)]),
        halved=True,
    )
