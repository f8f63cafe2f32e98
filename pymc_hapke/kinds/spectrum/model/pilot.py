"""Plain fits of a few bands. They start the search, and give the errors a fixed scale.

Were drifting errors fractions of the model, the parameters would be bent to explain which
directions are the noisier ones, by evidence that grows with the number of bands.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pymc_hapke.kinds.spectrum.model.bands import Spectrum
from pymc_hapke.models.errors.model import STATED_SIGMA
from pymc_hapke.models.least_squares import RANDOM_STARTS, LeastSquares
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.kernel import evaluator

_ANCHORS, _SCALE_ANCHORS = 40, 8
_RANDOM_STARTS = 4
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


@dataclass(frozen=True, eq=False)
class Pilot:
    """The fits of some evenly spread bands, the *anchors*, and of the band after each.

    Attributes
    ----------
    pairs, anchors
        The positions of those bands, and each pair's mean wavelength, rising.
    residuals, freedom
        Relative residuals of shape (anchor, 2, direction), and the degrees of freedom of a fit.
    surfaces, reff
        A few of the fits, and from them a REFF for every measurement, blended to have no steps.
    """

    pairs: np.ndarray
    anchors: np.ndarray
    residuals: np.ndarray
    freedom: float
    surfaces: np.ndarray
    reff: np.ndarray

    @classmethod
    def of(cls, spectrum: Spectrum, specification: Specification) -> Self:
        """Fit the bands."""
        counts = spectrum.present.sum(axis=1)
        full = spectrum.order[counts[spectrum.order] >= 0.7 * np.quantile(counts[counts > 0], 0.75)]
        count = min(_ANCHORS, max(len(full) // 2, 1))  # No band is in two pairs.
        firsts = np.linspace(0, max(len(full) - 2, 0), count).round().astype(int)
        pairs = full[np.minimum(firsts[:, None] + [0, 1], len(full) - 1)]
        anchors, distinct = np.unique(spectrum.wavelengths[pairs].mean(axis=1), return_index=True)
        pairs = pairs[distinct]
        surfaces = _fit_bands(spectrum, specification, pairs)
        fits = evaluator(specification.law)(surfaces, spectrum.directions.table)
        darkest = _DARKEST * np.abs(fits).mean(axis=-1, keepdims=True) + 1e-12
        residuals = (spectrum.values[pairs] - fits) / np.maximum(np.abs(fits), darkest)
        freedom = max(counts[pairs].mean() - len(specification.free), 0.0)
        few = np.unique(
            ((np.arange(_SCALE_ANCHORS) + 0.5) / _SCALE_ANCHORS * len(pairs)).astype(int)
        )
        reff = _blended(spectrum, specification, anchors[few], surfaces[few, 0])
        return cls(pairs, anchors, residuals, freedom, surfaces[few, 0], reff)

    @property
    def hidden(self) -> float:
        """The errors' variance over the residuals', of which the fits have taken up a part."""
        return np.isfinite(self.residuals).sum(axis=-1).mean() / self.freedom
