"""Sequential Monte Carlo from the prior to the posterior.

It finds the modes with about their right weights, sets the temperature ladder, and estimates the
evidence on the way.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_hapke.samplers.compiled.target import IMPOSSIBLE, LIKELIHOOD, PRIOR, Target, evaluated
from pymc_hapke.samplers.compiled.walk import initial_scales, walk
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.jit import compiled

_SURVIVING_FRACTION = 0.5  # It trades the number of stages against variety among the particles.
_MOST_STAGES = 400  # Each narrows the posterior by a fixed factor, so more suggest a bad sigma.
_SPREADING_ROUNDS = 10  # Each takes its steps from the last one's spread, which so grows quickly.


class Stage(NamedTuple):
    """The population at one inverse temperature, and the log-evidence so far."""

    beta: float
    particles: np.ndarray
    scales: np.ndarray
    log_evidence: float


@compiled
def _reweight(log_likelihood: np.ndarray, room: float) -> tuple[float, np.ndarray, float]:
    """Give the step in beta that halves the effective size, its weights, and their log-mean."""
    best, possible = IMPOSSIBLE, 0
    for value in log_likelihood:
        best = max(best, value)
        possible += value > IMPOSSIBLE
    weights = np.empty(len(log_likelihood))
    step, low, high = room, 0.0, room
    while True:
        total = squares = 0.0
        for k in range(len(weights)):
            weights[k] = math.exp(max(step * (log_likelihood[k] - best), -200.0))
            total += weights[k]
            squares += weights[k] * weights[k]
        if total * total < _SURVIVING_FRACTION * possible * squares:
            high = step
        elif not 0 < step <= 0.9 * high:  # A step of 0 or NaN must end the search too.
            return step, weights, step * best + math.log(total / len(weights))
        else:
            low = step
        step = math.sqrt(low) * math.sqrt(high) if low > 0 else high / 16


def spread_over_prior(
    rng: np.random.Generator, target: Target, start: np.ndarray, count: int
) -> np.ndarray:
    """Give rough draws from a prior known only by its density, by walking out from `start`."""
    particles = evaluated(target, np.repeat(start[:, None], count, axis=1))
    archive = rng.standard_normal((1, count, len(start)))
    for _ in range(_SPREADING_ROUNDS):
        walk(rng, target, particles, np.zeros(1), archive, initial_scales(len(start)), 5, 0.0)
        archive = particles[:PRIOR].T[None].copy()
    return particles[:PRIOR]


def anneal(rng: np.random.Generator, target: Target, prior: np.ndarray, moves: int) -> list[Stage]:
    """Cool draws from the prior, of shape (dimension, count), with `moves` moves a stage."""
    size, count = prior.shape
    stages = [Stage(0.0, evaluated(target, prior), initial_scales(size), 0.0)]
    if not (stages[0].particles[LIKELIHOOD] > IMPOSSIBLE).any():
        raise InputError(
            "The likelihood is zero all over the prior; check the data and the priors."
        )
    while (last := stages[-1]).beta < 1:
        step, weights, log_mean = _reweight(last.particles[LIKELIHOOD], 1 - last.beta)
        if len(stages) > _MOST_STAGES:
            raise InputError(
                "The posterior is too narrow to sample. Is sigma far too small, or the noise "
                "inferred from noise-free data?"
            )
        beta = 1.0 if step == 1 - last.beta else last.beta + step
        cumulative = weights.cumsum()
        marks = (np.arange(count) + rng.random()) * (cumulative[-1] / count)
        particles = last.particles.take(cumulative.searchsorted(marks), axis=1, mode="clip")
        archive, scales = particles[:PRIOR].T[None].copy(), last.scales.copy()
        walk(rng, target, particles, np.array([beta]), archive, scales, moves, min(0.1, 4 / count))
        stages.append(Stage(beta, particles, scales, last.log_evidence + log_mean))
    return stages
