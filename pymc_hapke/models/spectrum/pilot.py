"""Plain fits of a few bands. They start the search, and keep the errors' model in its place.

No law is exact, and many precise bands would let a fit buy small gains at the price of the data.
So the pilot gives the drift:

- A fixed scale. Were errors fractions of the model, the parameters would be bent to explain which
  directions are the noisier ones.
- A profile and a clock: where in the spectrum it is large, and where it changes fast. What a law
  misses is much larger in a deep absorption, and changes at its edges.
- A largest size: about what single bands leave. Otherwise the fit could stray far from all the
  measurements, in order to follow their changes from band to band a little better.
- A least rate: about what distant bands show. Real drifts are smoother than ours, so neighbouring
  bands understate it. And a law that misses by some per cent cannot be trusted to give the changes
  along the spectrum much better than that.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pymc_hapke.models.error_model import STATED_SIGMA
from pymc_hapke.models.least_squares import RANDOM_STARTS, LeastSquares
from pymc_hapke.models.specification import Specification
from pymc_hapke.models.spectrum.bands import Spectrum
from pymc_hapke.photometry.kernel import evaluator

_ANCHORS, _SCALE_ANCHORS = 40, 8
_RANDOM_STARTS = 4
_EVEN_SHARE = 0.25  # Of the clock, which so never stands still.
_DOUBT = 5.0  # With so many degrees of freedom, half of the profile's logarithm is believed.
_MARGIN = 2.0  # In standard errors.
_ALBEDO_PLACES = np.sin(np.linspace(0.05, 1.55, 64)) ** 2  # Dense where REFF changes fast.
_DARKEST = 0.01  # Of a mean.


def _fit_bands(spectrum: Spectrum, specification: Specification, pairs: np.ndarray) -> np.ndarray:
    """Give the surfaces of pairs of bands. Each search also starts from the last one's result."""
    plain, rng = specification.with_errors(STATED_SIGMA), np.random.default_rng(0)
    surfaces: list[np.ndarray] = []
    for position, band in enumerate(pairs.flat):
        rows = spectrum.band(band)
        sigma = np.abs(rows.values) + 0.2 * np.abs(rows.values).mean() + 1e-9
        search = LeastSquares([rows.with_values(rows.values, sigma)], plain)
        starts = 0 if position % 2 else _RANDOM_STARTS if surfaces else RANDOM_STARTS
        surfaces.append(search.solve(rng, surfaces[-1:], random_starts=starts).surfaces[0])
    return np.reshape(surfaces, (*pairs.shape, -1))


def _at_each_brightness(
    spectrum: Spectrum, specification: Specification, surface: np.ndarray
) -> np.ndarray:
    """Give a surface's REFF with the albedo, and then the factor, that each band's mean needs."""
    law, present = specification.law, spectrum.present
    surfaces = np.tile(surface, (len(_ALBEDO_PLACES), 1))
    if law.names[0] in specification.bounds:
        surfaces[:, 0] = specification.from_units(law.names[0], _ALBEDO_PLACES)
    ladder = np.abs(evaluator(law)(surfaces, spectrum.directions.table))
    ladder = np.fmax(ladder, _DARKEST * ladder.mean(axis=1, keepdims=True) + 1e-12)
    counts, sums = present.sum(axis=1), np.nansum(np.abs(spectrum.values), axis=1)
    typical = sums.sum() / counts.sum() + 1e-12
    means = np.where(counts, np.maximum(sums / np.maximum(counts, 1), _DARKEST * typical), typical)
    counted = np.where(counts[:, None], present, True)
    rungs = counted @ ladder.T / counted.sum(axis=1, keepdims=True)
    upper = (rungs < means[:, None]).sum(axis=1).clip(1, len(ladder) - 1)
    below, above = np.take_along_axis(rungs, np.array([upper - 1, upper]).T, axis=1).T
    share = ((means - below) / (above - below + 1e-300)).clip(0, 1)[:, None]
    reff = (1 - share) * ladder[upper - 1] + share * ladder[upper]
    return reff * (means / reff.mean(axis=1, where=counted))[:, None]


def _blended(
    spectrum: Spectrum, specification: Specification, anchors: np.ndarray, surfaces: np.ndarray
) -> np.ndarray:
    reff = np.zeros(spectrum.values.shape)
    for surface, own in zip(surfaces, np.eye(len(surfaces)), strict=True):
        share = np.interp(spectrum.wavelengths, anchors, own)
        reff += share[:, None] * _at_each_brightness(spectrum, specification, surface)
    return reff


def _rms(values: np.ndarray) -> np.ndarray:
    """Give the root mean square of the known values along the last axis."""
    return np.sqrt(np.nansum(values**2, axis=-1) / np.maximum(np.isfinite(values).sum(axis=-1), 1))


def _clear_mean(products: np.ndarray, caution: float = 0.0) -> float:
    """Give the mean of (anchor, direction) values less `caution` standard errors, if it is clear.

    That is, if most directions agree that it is above zero. Otherwise give zero.
    """
    means = np.nanmean(products[:, np.isfinite(products).any(axis=0)], axis=0)
    if (means > 0).sum() < (len(means) + _MARGIN * math.sqrt(len(means))) / 2 or len(means) < 3:
        return 0.0
    mean, error = means.mean(), means.std(ddof=1) / math.sqrt(len(means))
    return mean * math.exp(-caution * error / mean) if mean > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Pilot:
    """The fits of some evenly spread bands, the *anchors*, and of the band after each.

    Attributes
    ----------
    anchors, wavelengths
        The wavelengths of the anchors, rising, and of all bands.
    residuals, freedom
        Relative residuals of shape (anchor, 2, direction), and the degrees of freedom of a fit.
    reff
        For every measurement. It is blended between the anchors, so that it has no steps.
    """

    anchors: np.ndarray
    wavelengths: np.ndarray
    surfaces: np.ndarray
    residuals: np.ndarray
    freedom: float
    reff: np.ndarray

    @classmethod
    def of(cls, spectrum: Spectrum, specification: Specification) -> Self:
        """Fit the bands."""
        counts = spectrum.present.sum(axis=1)
        full = spectrum.order[counts[spectrum.order] >= 0.7 * np.quantile(counts[counts > 0], 0.75)]
        firsts = np.linspace(0, max(len(full) - 2, 0), _ANCHORS).round().astype(int)
        pairs = full[np.minimum(firsts[:, None] + [0, 1], len(full) - 1)]
        anchors, distinct = np.unique(spectrum.wavelengths[pairs].mean(axis=1), return_index=True)
        pairs = pairs[distinct]
        surfaces = _fit_bands(spectrum, specification, pairs)
        fits = evaluator(specification.law)(surfaces, spectrum.directions.table)
        darkest = _DARKEST * np.abs(fits).mean(axis=-1, keepdims=True) + 1e-12
        residuals = (spectrum.values[pairs] - fits) / np.maximum(np.abs(fits), darkest)
        freedom = max(counts[pairs].mean() - len(specification.free), 0.0)
        few = np.unique(((np.arange(_SCALE_ANCHORS) + 0.5) / _SCALE_ANCHORS * len(pairs)).astype(int))
        reff = _blended(spectrum, specification, anchors[few], surfaces[few, 0])
        return cls(anchors, spectrum.wavelengths, surfaces[few, 0], residuals, freedom, reff)

    @cached_property
    def _sizes(self) -> np.ndarray:
        """The profile at the anchors."""
        sizes = _rms(self.residuals.mean(axis=1))
        sizes = (sizes + _DARKEST * sizes.mean() + 1e-12) ** (self.freedom / (self.freedom + _DOUBT))
        return sizes / _rms(sizes)

    @cached_property
    def _patterns(self) -> np.ndarray:
        return self.residuals / self._sizes[:, None, None]

    @cached_property
    def profile(self) -> np.ndarray:
        """The drift's size in each band, over its typical size."""
        return np.interp(self.wavelengths, self.anchors, self._sizes)

    def _clock_at(self, wavelengths: np.ndarray) -> np.ndarray:
        even = (wavelengths - self.wavelengths.min()) / np.ptp(self.wavelengths)
        way = np.append(0, _rms(np.diff(self._patterns.mean(axis=1), axis=0)).cumsum())
        if self.freedom < 2 or not way[-1]:
            return even
        uneven = np.interp(wavelengths, self.anchors, way / way[-1])
        return _EVEN_SHARE * even + (1 - _EVEN_SHARE) * uneven

    @cached_property
    def clock(self) -> np.ndarray:
        """Each band's time, from 0 to 1. It runs as fast as the residuals' pattern changes."""
        return self._clock_at(self.wavelengths)

    @property
    def _hidden(self) -> float:
        """The errors' variance over the residuals', as the fits have taken up a part."""
        return np.isfinite(self.residuals).sum(axis=-1).mean() / self.freedom

    def largest_drift(self) -> float:
        """Give an upper bound on the drift's size."""
        if self.freedom < 2:
            return math.inf
        size = float(_rms(self._patterns.ravel())) * math.sqrt(self._hidden)
        return size * math.exp(_MARGIN / math.sqrt(2 * self.freedom))

    def least_rate(self) -> float:
        """Give a lower bound on the drift's rate.

        It covers the changes between the anchors, and keeps the correlation length within the
        spectrum's. In the product of two bands' residuals, their own noise averages out.
        """
        if self.freedom < 2:
            return 0.0
        patterns, times = self._patterns, self._clock_at(self.anchors)
        squares = [2 * _clear_mean(patterns.prod(axis=1)) * self._hidden]
        for lag in range(1, len(times)):
            changes = (patterns[lag:] - patterns[:-lag]).prod(axis=1)
            squares.append(_clear_mean(changes, _MARGIN) / (times[lag:] - times[:-lag]).mean())
        return math.sqrt(max(squares))
