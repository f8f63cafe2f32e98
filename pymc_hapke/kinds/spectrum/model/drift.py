"""Errors that nearby bands share, integrated out in linear time.

    residual = drift × x + noise

For each direction x is an Ornstein-Uhlenbeck process in wavelength, of unit variance: two bands
correlate by exp(-distance / length). That is a Markov chain, so a Kalman filter gives the
likelihood, and its adjoint the slopes. The inner loops run over the directions, which the processor
takes several at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_hapke.support.jit import compiled

_BANDS_TO_A_LOGARITHM = 8  # So many variances can be multiplied without underflow.


class Errors(NamedTuple):
    """The errors of residuals of shape (band, direction), by rising wavelength.

    Attributes
    ----------
    present
        1 for a measurement. A missing one has 0, any finite residual, and a positive variance.
    stated
        The stated variance, to which the square of `noise` adds.
    noise, drift
        Their sizes in each band.
    decay
        The correlation of each band's x with the next one's. The last is not used.
    """

    present: np.ndarray
    stated: np.ndarray
    noise: np.ndarray
    drift: np.ndarray
    decay: np.ndarray


class Likelihood(NamedTuple):
    """The log-likelihood but for its constant, and its slopes in each band.

    Attributes
    ----------
    pull, precision
        Σ⁻¹ residuals, and the diagonal of Σ⁻¹. Given all other bands, a residual has the variance
        1 / precision, and lies pull / precision above its expectation.
    """

    total: float
    pull: np.ndarray
    precision: np.ndarray
    by_noise: np.ndarray
    by_drift: np.ndarray
    by_decay: np.ndarray


@compiled
def _variances(
    present: np.ndarray, stated: np.ndarray, noise: np.ndarray, drift: np.ndarray, decay: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Give log det Σ and, given the bands before, x's variances and the residuals' inverse ones."""
    bands, count = present.shape
    variances, inverses = np.ones((bands + 1, count)), np.empty((bands, count))
    product, log_determinant = np.ones(count), 0.0
    for k in range(bands):
        white, loading, kept = noise[k] ** 2, drift[k] ** 2, decay[k] ** 2
        there, own, variance, inverse = present[k], stated[k], variances[k], inverses[k]
        for j in range(count):
            spread = loading * variance[j] + white + own[j]
            inverse[j] = there[j] / spread
            product[j] *= spread * there[j] + (1 - there[j])
        following = variances[k + 1]
        for j in range(count):
            left = (white + own[j]) * inverse[j] + (1 - there[j])
            following[j] = kept * variance[j] * left + (1 - kept)
        if (k + 1) % _BANDS_TO_A_LOGARITHM == 0 or k == bands - 1:
            for j in range(count):
                log_determinant += math.log(product[j])
                product[j] = 1.0
    return log_determinant, variances, inverses


@compiled
def _filter_and_adjoint(
    residuals: np.ndarray,
    variances: np.ndarray,
    inverses: np.ndarray,
    drift: np.ndarray,
    decay: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    bands, count = residuals.shape
    means, pulls = np.zeros((bands + 1, count)), np.empty((bands, count))
    squares = 0.0
    for k in range(bands):
        size, kept = drift[k], decay[k]
        residual, mean, pull, inverse = residuals[k], means[k], pulls[k], inverses[k]
        for j in range(count):
            surprise = residual[j] - size * mean[j]
            pull[j] = surprise * inverse[j]
            squares += surprise * pull[j]
        variance, following = variances[k], means[k + 1]
        for j in range(count):
            following[j] = kept * (mean[j] + size * variance[j] * pull[j])

    # What the later bands say of x: the slope and the curvature of their log-likelihood.
    score, information = np.zeros(count), np.zeros(count)
    precisions, slopes = np.empty((bands, count)), np.empty((3, bands))
    for k in range(bands - 1, -1, -1):
        size, kept = drift[k], decay[k]
        mean, variance, pull, inverse = means[k], variances[k], pulls[k], inverses[k]
        by_white = by_drift = by_decay = 0.0
        for j in range(count):
            gain = size * variance[j] * inverse[j]
            left, later = 1 - size * gain, kept * kept * information[j]
            pulled = pull[j] - gain * kept * score[j]
            filtered = mean[j] + size * variance[j] * pull[j]
            smoothed = filtered + variance[j] * left * kept * score[j]
            by_variance = score[j] * score[j] - information[j]
            by_white += pulled * pulled - inverse[j] - gain * gain * later
            by_drift += pulled * smoothed - gain * (1 - variance[j] * left * later)
            by_decay += score[j] * filtered + by_variance * kept * (variance[j] * left - 1)
        slopes[0, k], slopes[1, k], slopes[2, k] = 0.5 * by_white, by_drift, by_decay
        for j in range(count):
            pull[j] -= size * variance[j] * inverse[j] * kept * score[j]
            score[j] = size * pull[j] + kept * score[j]
        precision = precisions[k]
        for j in range(count):
            gain, later = size * variance[j] * inverse[j], kept * kept * information[j]
            precision[j] = inverse[j] + gain * gain * later
            information[j] = size * size * inverse[j] + (1 - size * gain) ** 2 * later
    return squares, pulls, precisions, slopes


def gaussian_likelihood(residuals: np.ndarray, errors: Errors) -> Likelihood:
    """Give the likelihood of some residuals."""
    log_determinant, variances, inverses = _variances(*errors)
    squares, pull, precision, (by_white, by_drift, by_decay) = _filter_and_adjoint(
        residuals, variances, inverses, errors.drift, errors.decay
    )
    total = -0.5 * (squares + log_determinant)
    return Likelihood(total, pull, precision, 2 * errors.noise * by_white, by_drift, by_decay)


def student_likelihood(residuals: np.ndarray, errors: Errors, nu: float) -> Likelihood:
    """Give the likelihood under Student-t noise, which allows no drift."""
    white = errors.stated + errors.noise[:, None] ** 2
    stretch = 1 + residuals**2 / (nu * white)
    total = -0.5 * float(np.vdot(errors.present, (nu + 1) * np.log(stretch) + np.log(white)))
    precision = errors.present / white
    pull = (nu + 1) / nu * residuals * precision / stretch
    by_noise = errors.noise * ((pull * residuals - errors.present) / white).sum(axis=1)
    return Likelihood(total, pull, precision, by_noise, *np.zeros((2, len(residuals))))


@compiled
def _solve(
    columns: np.ndarray,
    variances: np.ndarray,
    inverses: np.ndarray,
    drift: np.ndarray,
    decay: np.ndarray,
) -> None:
    bands, width, count = columns.shape
    means, scores = np.zeros((width, count)), np.zeros((width, count))
    for k in range(bands):
        size, kept, variance, inverse = drift[k], decay[k], variances[k], inverses[k]
        for c in range(width):
            column, mean = columns[k, c], means[c]
            for j in range(count):
                column[j] = (column[j] - size * mean[j]) * inverse[j]
                mean[j] = kept * (mean[j] + size * variance[j] * column[j])
    for k in range(bands - 1, -1, -1):
        size, kept, variance, inverse = drift[k], decay[k], variances[k], inverses[k]
        for c in range(width):
            column, score = columns[k, c], scores[c]
            for j in range(count):
                column[j] -= size * variance[j] * inverse[j] * kept * score[j]
                score[j] = size * column[j] + kept * score[j]


def apply_precision(columns: np.ndarray, errors: Errors) -> None:
    """Multiply `columns`, of shape (band, column, direction), by Σ⁻¹ in place."""
    _solve(columns, *_variances(*errors)[1:], errors.drift, errors.decay)
