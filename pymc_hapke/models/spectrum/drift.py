"""Errors that nearby bands share, integrated out in linear time.

    measured = model × (1 + gain of the direction's group + drift × x) + noise

For each direction x is an Ornstein-Uhlenbeck process in wavelength, of unit variance: two bands
correlate by exp(-distance / length). That is a Markov chain, so a Kalman filter gives the
likelihood, and its adjoint the slopes (Durbin & Koopman 2012, chapters 4 and 7). The inner loops
run over the directions, which the processor takes several at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_hapke.support.jit import compiled

_BANDS_TO_A_LOGARITHM = 8  # So many variances can be multiplied without underflow.


class Errors(NamedTuple):
    """Measurements of shape (band, direction) and their errors' sizes, by rising wavelength.

    Attributes
    ----------
    present
        1 for a measurement. A missing one has 0, and any finite value and positive variance.
    stated
        The stated variance, to which (`noise` × model)² adds.
    noise, drift
        For each band, as fractions of the model.
    decay
        The correlation of each band's x with the next one's. The last is not used.
    factor
        For each direction, 1 + gain.
    """

    values: np.ndarray
    present: np.ndarray
    stated: np.ndarray
    noise: np.ndarray
    drift: np.ndarray
    decay: np.ndarray
    factor: np.ndarray


class Slopes(NamedTuple):
    """The derivatives of the log-likelihood by the model and by the entries of `Errors`.

    Attributes
    ----------
    pull, precision
        Σ⁻¹ (measured - mean) and the diagonal of Σ⁻¹. Given all other bands, a measurement has the
        variance 1 / precision, and lies pull / precision above its expectation.
    """

    model: np.ndarray
    log_noise: np.ndarray
    log_drift: np.ndarray
    decay: np.ndarray
    factor: np.ndarray
    pull: np.ndarray
    precision: np.ndarray


@compiled
def _filter(model: np.ndarray, errors: Errors) -> tuple[float, np.ndarray]:
    """Give the log-likelihood but for its constant, and what each step leaves for the way back."""
    values, present, stated, noise, drift, decay, factor = errors
    bands, count = model.shape
    steps = np.empty((5, bands, count))
    inverses, gains, surprises, means, variances = steps[0], steps[1], steps[2], steps[3], steps[4]
    mean, variance, product, total = np.zeros(count), np.ones(count), np.ones(count), 0.0
    for k in range(bands):
        level, size, kept = noise[k], drift[k], decay[k]
        for j in range(count):
            loading = size * model[k, j]
            white = stated[k, j] + (level * model[k, j]) ** 2
            spread = loading * loading * variance[j] + white
            inverse = present[k, j] / spread
            surprise = values[k, j] - model[k, j] * factor[j] - loading * mean[j]
            total += surprise * surprise * inverse
            product[j] *= spread * present[k, j] + (1 - present[k, j])
            inverses[k, j], surprises[k, j] = inverse, surprise
        for j in range(count):
            white = stated[k, j] + (level * model[k, j]) ** 2
            gains[k, j] = size * model[k, j] * variance[j] * inverses[k, j]
            variances[k, j] = variance[j] * (white * inverses[k, j] + (1 - present[k, j]))
        for j in range(count):
            means[k, j] = mean[j] + gains[k, j] * surprises[k, j]
            mean[j] = kept * means[k, j]
            variance[j] = kept * kept * variances[k, j] + (1 - kept * kept)
        if (k + 1) % _BANDS_TO_A_LOGARITHM == 0 or k == bands - 1:
            for j in range(count):
                total += math.log(product[j])
                product[j] = 1.0
    return -0.5 * total, steps


@compiled
def gaussian_likelihood(model: np.ndarray, errors: Errors) -> tuple[float, Slopes]:
    """Give the log-likelihood, but for its constant, and its slopes."""
    values, present, stated, noise, drift, decay, factor = errors
    total, steps = _filter(model, errors)
    inverses, gains, surprises, means, variances = steps[0], steps[1], steps[2], steps[3], steps[4]
    bands, count = model.shape
    by_model, pulls, precisions = np.empty_like(model), np.empty_like(model), np.empty_like(model)
    by_noise, by_drift, by_decay = np.zeros(bands), np.zeros(bands), np.zeros(bands)
    # What the later bands say of x: the slope and the curvature of their log-likelihood.
    score, information, by_factor = np.zeros(count), np.zeros(count), np.zeros(count)
    for k in range(bands - 1, -1, -1):
        level, size, kept = noise[k], drift[k], decay[k]
        of_decay = of_noise = of_drift = 0.0
        for j in range(count):
            by_variance = score[j] * score[j] - information[j]
            of_decay += score[j] * means[k, j] + by_variance * kept * (variances[k, j] - 1)
        for j in range(count):
            pulls[k, j] = surprises[k, j] * inverses[k, j] - gains[k, j] * kept * score[j]
            score[j] = size * model[k, j] * pulls[k, j] + kept * score[j]
        for j in range(count):
            loading, later = size * model[k, j], kept * kept * information[j]
            precisions[k, j] = inverses[k, j] + gains[k, j] ** 2 * later
            information[j] = loading**2 * inverses[k, j] + (1 - gains[k, j] * loading) ** 2 * later
        for j in range(count):
            pull, relative = pulls[k, j], (level * model[k, j]) ** 2
            excess = pull * pull - precisions[k, j]
            residual = values[k, j] - model[k, j] * factor[j]
            # Scaling a residual and both its errors together only changes the unit.
            by_loading = residual * pull - (stated[k, j] + relative) * excess - present[k, j]
            by_model[k, j] = pull * factor[j] + (by_loading + relative * excess) / model[k, j]
            of_noise += relative * excess
            of_drift += by_loading
        for j in range(count):
            by_factor[j] += pulls[k, j] * model[k, j]
        by_noise[k], by_drift[k], by_decay[k] = of_noise, of_drift, of_decay
    return total, Slopes(by_model, by_noise, by_drift, by_decay, by_factor, pulls, precisions)


@compiled
def apply_precision(model: np.ndarray, errors: Errors, columns: np.ndarray) -> None:
    """Multiply `columns`, of shape (band, column, direction), by Σ⁻¹ in place."""
    steps = _filter(model, errors)[1]
    inverses, gains, drift, decay = steps[0], steps[1], errors.drift, errors.decay
    bands, width, count = columns.shape
    mean, score = np.zeros((width, count)), np.zeros((width, count))
    for k in range(bands):
        size, kept = drift[k], decay[k]
        for c in range(width):
            for j in range(count):
                columns[k, c, j] -= size * model[k, j] * mean[c, j]
                mean[c, j] = kept * (mean[c, j] + gains[k, j] * columns[k, c, j])
    for k in range(bands - 1, -1, -1):
        size, kept = drift[k], decay[k]
        for c in range(width):
            for j in range(count):
                pull = columns[k, c, j] * inverses[k, j] - gains[k, j] * kept * score[c, j]
                score[c, j] = size * model[k, j] * pull + kept * score[c, j]
                columns[k, c, j] = pull


def student_likelihood(model: np.ndarray, errors: Errors, nu: float) -> tuple[float, Slopes]:
    """Do the same as `gaussian_likelihood` for Student-t noise, which allows no drift."""
    relative = (errors.noise[:, None] * model) ** 2
    white, residual = errors.stated + relative, errors.values - model * errors.factor
    stretch = 1 + residual**2 / (nu * white)
    total = -0.5 * np.vdot(errors.present, (nu + 1) * np.log(stretch) + np.log(white))
    precision = errors.present / white
    pull = (nu + 1) / nu * residual * precision / stretch
    by_noise = (pull * residual - errors.present) * relative / white
    by_model, nothing = pull * errors.factor + by_noise / model, np.zeros(len(model))
    by_factor = (pull * model).sum(axis=0)
    return total, Slopes(by_model, by_noise.sum(axis=1), nothing, nothing, by_factor, pull, precision)
