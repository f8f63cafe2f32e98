"""Proposals around given points: the optima that draws may have missed, or a narrow peak."""

import numpy as np
from scipy.special import expit

from pymc_hapke.samplers.compiled.stretch import stretch
from pymc_hapke.samplers.compiled.target import LIKELIHOOD, PRIOR
from pymc_hapke.samplers.importance.curved_mixture import CurvedMixture
from pymc_hapke.samplers.importance.pools import Proposal
from pymc_hapke.samplers.importance.population import Density, Population, evaluated
from pymc_hapke.samplers.newton import ascend

_FAR_ABOVE = 3.0  # In log-likelihood, over the best of the known points.
_FAR_BELOW = 6.0  # Likewise under it. So poor a seed would need a vast volume to matter.
AWAY, _FAR_AWAY = 5.0, 6.0  # In standard deviations of the known points.
# These trade time against the chance of missing a mode, or of misjudging its shape.
_MOST_SEEDS = 4
_WALKERS = 64
_ROUNDS = 16
_CULLED_ROUNDS = 6  # Only the first, so that the walkers have time to spread again.
_ON_A_BOUND = 5.0  # A position that is about a millionth of the range from its bound.
_FARTHEST = 8.0  # Positions beyond it are within rounding of a bound.


def outlying(known: np.ndarray, others: np.ndarray, distance: float) -> np.ndarray:
    """Tell which columns of a block are much better than the `known` block, or good and remote."""
    rise = others[LIKELIHOOD] - known[LIKELIHOOD].max()
    units = expit(stretch(known[:PRIOR]))
    centre = units.mean(axis=1, keepdims=True)
    centred, offsets = units - centre, expit(stretch(others[:PRIOR])) - centre
    covariance = centred @ centred.T / units.shape[1]
    covariance += np.diag(1e-12 * covariance.diagonal() + 1e-30)
    squares = (offsets * np.linalg.solve(covariance, offsets)).sum(axis=0)
    return (rise > _FAR_ABOVE) | ((rise > -_FAR_BELOW) & (squares > distance**2))


def _walkers_around(rng: np.random.Generator, density: Density, seed: np.ndarray) -> Population:
    """Give walkers that have spread out from a point, over whatever mass is near."""
    # From a bound the mass may be far inside, and then those that start there lead the others.
    on_bound = np.abs(seed[:, None]) > _ON_A_BOUND
    inward = on_bound * rng.random((len(seed), _WALKERS)) ** 2 * np.linspace(0, 0.8, _WALKERS)
    start = seed[:, None] * (1 - inward) + 1e-3 * rng.standard_normal(inward.shape)
    walkers = Population(rng, density, start, beta=1.0)
    for done in range(_ROUNDS):
        if done < _CULLED_ROUNDS:
            walkers.cull()
        walkers.walk()
    return walkers


def other_modes(
    rng: np.random.Generator, density: Density, known: np.ndarray, seeds: np.ndarray
) -> list[Proposal]:
    """Give a proposal around each of the seeds that the `known` block does not account for."""
    left = evaluated(density, seeds)
    left = left[:, np.argsort(-left[LIKELIHOOD])]
    left = left[:, outlying(known, left, _FAR_AWAY)]
    found = []
    for _ in range(_MOST_SEEDS):
        if not left.size:
            break
        walkers = _walkers_around(rng, density, left[:PRIOR, 0])
        if outlying(known, walkers.block, AWAY).mean() > 0.1:  # Or else the peak held no mass.
            found.append(Proposal.fitted_to(rng, walkers.trail))
        left = left[:, 1:]
        left = left[:, outlying(walkers.block, left, _FAR_AWAY)]
    return found


def peak(rng: np.random.Generator, density: Density, start: np.ndarray) -> Proposal:
    """Climb to a maximum of the density, and give a proposal from the curvature there."""

    def height(places: np.ndarray) -> np.ndarray:
        return evaluated(density, _FARTHEST * (2 * places - 1))[PRIOR:].sum(axis=0)

    maximum = ascend(height, (start / _FARTHEST + 1) / 2, enough=0.05, most_iterations=30)
    curvatures, axes = np.linalg.eigh(-maximum.hessian / (2 * _FARTHEST) ** 2)
    widths = 1 / np.sqrt(np.maximum(np.abs(curvatures), 0.5))
    return Proposal([CurvedMixture.straight(_FARTHEST * (2 * maximum.point - 1), axes * widths)])
