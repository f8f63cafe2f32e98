"""A least-squares fit of all bands, whose residuals give the errors' size and independence.

Both are then held, so that neither can pull on the law's parameters.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtri

from pymc_hapke.inference.parts import SCOUTS, optimum, scouted_start
from pymc_hapke.kinds.spectrum.bands import Spectrum
from pymc_hapke.kinds.spectrum.specification import SpectralModel, curves
from pymc_hapke.models.errors.of_parts import trust
from pymc_hapke.models.parts.density import PartsDensity
from pymc_hapke.models.parts.ties import Variable
from pymc_hapke.photometry.parameters import NOISE
from pymc_hapke.samplers.parts.target import Point
from pymc_hapke.support.errors import InputError

_FIRST_LEVEL = 0.03  # Of a band's brightness: the usual misfit of real samples.
_LEAST_LEVEL = 1e-4  # Exact synthetic data would else get a sigma of 0.
_DARKEST = 1e-6
_PASSES = 3
_REWEIGHTINGS = 6
_BORROWED = 2  # Degrees of freedom that a band's level takes from the others'.
_LEAST_FREEDOM = 3
_UNDERSTATED = 1.2  # The median band's variance over the stated one, beyond which all drift.
_CHANCE = 0.001
_PATTERNS = 3  # Slow changes in an error's strength along the spectrum, that are looked for.


def effective_bands(spectrum: Spectrum, scores: np.ndarray) -> float:
    """Give the number of independent bands that would tell as much, from residuals in sigmas.

    An error that n bands share makes the variance of their sum n times too large. Its strength may
    also change sign, with wavelength or with brightness.
    """
    bands, codes = np.nonzero(spectrum.present)[0], spectrum.direction_codes()
    scores, count = scores[spectrum.present], len(spectrum.measured)
    scores = scores / np.sqrt(np.bincount(bands, scores**2) / np.bincount(bands).clip(1))[bands]
    brightness = np.bincount(bands, spectrum.values[spectrum.present])[bands]
    brightness = brightness / np.bincount(bands)[bands]
    changing = [*curves(spectrum.places, _PATTERNS).T[:, bands], brightness - brightness.mean()]

    def inflation(strength: np.ndarray) -> float:
        return (np.bincount(codes, strength * scores) ** 2).sum() / (strength @ strength + 1e-300)

    directions = codes.max() + 1
    by_chance = chdtri(directions, 0.01) / directions
    most = max(inflation(np.ones(len(scores))), *(inflation(x) / by_chance for x in changing))
    return float(count / np.clip(np.nan_to_num(most), 1, count))


def _pooled(model: SpectralModel, squares: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Give each band's variance and its degrees of freedom, as the noise's role has it."""
    if NOISE.name in model.shared:
        return np.outer([squares.sum() / freedom.sum(), freedom.sum()], np.ones(len(squares)))
    usual = np.median(squares[freedom > 0] / freedom[freedom > 0])
    # The divisor lacks what was borrowed, which gives the variance of a Student-t in place of the
    # Gaussian's, and so allows for the level's own uncertainty.
    variance = (squares + _BORROWED * usual) / freedom.clip(_BORROWED)
    if NOISE.name in model.smooth:
        basis = np.column_stack([np.ones(len(squares)), curves(model.spectrum.places, _PATTERNS)])
        root = np.sqrt(freedom)
        fit = np.linalg.lstsq(basis * root[:, None], root * np.log(variance + _LEAST_LEVEL**2))[0]
        variance, freedom = np.exp(basis @ fit), np.full_like(freedom, freedom.sum() / len(fit))
    return np.array([variance, freedom + _BORROWED])


def _levels(
    model: SpectralModel, fractions: np.ndarray, stated: np.ndarray, freedom: np.ndarray
) -> np.ndarray:
    """Give each band's relative error beyond the stated one, and its degrees of freedom."""
    errors, counts = model.specification.errors, model.spectrum.present.sum(axis=1).clip(1)
    known = (stated**2).sum(axis=1) / counts
    lower, upper = model.specification.bounds.get(NOISE.name) or model.drift or (0, 0)
    level = np.full(len(counts), _FIRST_LEVEL)
    for _ in range(_REWEIGHTINGS):
        kept = trust(errors, fractions**2 / (stated**2 + level[:, None] ** 2 + 1e-300))
        squares = (kept * fractions**2).sum(axis=1)
        variance, certainty = _pooled(model, squares, freedom)
        level = np.sqrt((variance - known).clip(0))
    if NOISE.name in model.specification.bounds:
        return np.array([level.clip(max(lower, _LEAST_LEVEL), upper), certainty])
    ratios = squares[tested := freedom > 0] / (freedom * known)[tested]
    if np.median(ratios) < _UNDERSTATED:
        level *= squares > chdtri(freedom.clip(1), _CHANCE) * known
    return np.array([level.clip(lower, upper), certainty])


@dataclass(frozen=True, eq=False)
class FirstPass:
    """What the residuals of a least-squares fit say.

    Attributes
    ----------
    sigma
        Of each measurement: any stated one, and the level of its band times that fit.
    level, freedom
        Each band's inferred noise or drift, and the degrees of freedom behind it.
    effective_bands
        How many independent bands the spectrum is worth.
    start
        A point near the posterior's optimum.
    """

    sigma: np.ndarray
    level: np.ndarray
    freedom: np.ndarray
    effective_bands: float
    start: Point

    @classmethod
    def of(cls, model: SpectralModel) -> Self:
        """Fit all bands as if they were independent."""
        spectrum, ties, errors = (
            model.spectrum,
            model.tied(misfit=False),
            model.specification.errors,
        )
        present, count = spectrum.present, float(len(spectrum.measured))
        values, counts = np.nan_to_num(spectrum.values), present.sum(axis=1)
        stated = np.where(present, model.stated_sigma, 0)
        unit = (np.abs(values).sum(axis=1) / counts.clip(1))[:, None].clip(_DARKEST)
        estimates = bool(errors.changes_sigma or model.drift)
        level, freedom = np.full(len(spectrum), _FIRST_LEVEL * estimates), np.ones(len(spectrum))
        sigma, effective = np.hypot(stated, level[:, None] * unit), count
        scouts = [spectrum.band(position, sigma) for position in spectrum.some(SCOUTS)]
        start = scouted_start(model.ties, scouts)
        point = Point(np.zeros(ties.size), start.own)
        point.common[: len(ties.tied)] = start.common[: len(ties.tied)]
        for _ in range(_PASSES if estimates else 0):
            density = PartsDensity.of(ties, spectrum.angles, spectrum.values, sigma)
            density, point = optimum(replace(density, volumes=density.volumes / count), point, 2)
            fit = density.model(point)
            left, unit = np.where(present, values - fit, 0), np.abs(fit).clip(_DARKEST)
            if model.drift:
                scores = left / sigma
                effective = effective_bands(spectrum, scores * np.sqrt(trust(errors, scores**2)))
            # Bands that share their errors each lose all that the common parameters can absorb.
            common = min(len(ties.tied), (ties.surface_size - len(ties.sizes)) / effective)
            gains = min((ties.size - ties.surface_size) / effective, counts.max() / 2)
            freedom = (counts - len(ties.own) - common - gains).clip(0)
            if freedom.sum() * effective / count < _LEAST_FREEDOM:
                raise InputError(
                    "There are too few directions to tell the size of the errors. Fix some "
                    "parameters, or state sigma and take the bands as independent with "
                    "drift=False (--no-drift)."
                )
            level, freedom = _levels(model, left / unit, stated / unit, freedom)
            sigma = np.hypot(stated, level[:, None] * unit)
        return cls(np.where(present, sigma, math.nan), level, freedom, effective, start)

    def noise_draws(self, model: SpectralModel, rng: np.random.Generator, shape: tuple) -> Variable:
        """Draw the noise levels from their posterior, given the first pass."""
        dims = () if NOISE.name in model.shared else (model.spectrum.dim,)
        level, freedom = (x if dims else x[0] for x in (self.level, self.freedom))
        gamma = rng.standard_gamma(freedom / 2, shape + np.shape(level), np.float32)
        draws = np.float32(level * np.sqrt((freedom / 2 - 1).clip(1))) / np.sqrt(gamma)
        return NOISE.name, dims, draws.clip(*model.specification.bounds[NOISE.name])

    def density(self, model: SpectralModel) -> PartsDensity:
        """Give the density of all bands, each with its share of the effective number."""
        spectrum, count = model.spectrum, len(model.spectrum.measured)
        density = PartsDensity.of(model.ties, spectrum.angles, spectrum.values, self.sigma)
        if not model.integrates:
            return density
        weights = density.weights * self.effective_bands / count
        return replace(density, weights=weights, volumes=density.volumes / count)
