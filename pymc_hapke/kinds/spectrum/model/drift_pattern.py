"""What the residuals of single bands say of the drift: its shape, and the limits of its priors.

No law is exact, and many precise bands would let a fit stray far from all the measurements in order
to follow their changes from band to band a little better. The limits prevent that. They are rough,
and where they act they err towards wide intervals.
"""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.linalg import orth
from scipy.special import fdtrc

from pymc_hapke.data.smooth_field import places
from pymc_hapke.kinds.spectrum.model.bands import Spectrum
from pymc_hapke.kinds.spectrum.model.pilot import Pilot
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.kernel import evaluator

_MARGIN = 2.0  # In standard errors.
_EVEN_SHARE = 0.25  # Of the clock, which so never stands still.
_DOUBT = 5.0  # With so many degrees of freedom, half of the profile's logarithm is believed.
_LEVEL = 0.005
_DEGREE = 4


def rms(values: np.ndarray) -> np.ndarray:
    """Give the root mean square of the known values along the last axis."""
    return np.sqrt(np.nansum(values**2, axis=-1) / np.maximum(np.isfinite(values).sum(axis=-1), 1))


def _by_direction(values: np.ndarray) -> np.ndarray:
    """Average the known values over the first axis."""
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts, counts, np.nan)


def _clear_mean(products: np.ndarray, caution: float = 0.0) -> float:
    """Give the directions' mean less `caution` standard errors, or 0 unless most are above 0."""
    known = products[np.isfinite(products)]
    if len(known) < 3 or 2 * (known > 0).sum() < len(known) + _MARGIN * math.sqrt(len(known)):
        return 0.0
    mean, error = known.mean(), known.std(ddof=1) / math.sqrt(len(known))
    return mean * math.exp(-caution * error / mean) if mean > 0 else 0.0


def _smooth_excess(
    spectrum: Spectrum, specification: Specification, surface: np.ndarray, residuals: np.ndarray
) -> float:
    """Give the variance of patterns that are smooth in direction, over that of any pattern.

    The law's own slopes are such patterns, so the parameters' variance is as many times larger as
    independent directions would give. It is 1 unless an F test finds an excess.
    """
    directions, known = spectrum.directions, np.isfinite(residuals)
    reff, *slopes = evaluator(specification.law, slopes=True)(surface, directions[known].table)
    free = np.isin(specification.law.names, specification.free)
    used = np.array(slopes)[free] / (np.abs(reff) + 1e-300)
    if specification.errors.gain:
        used = np.vstack(
            [used, np.eye(directions.grouping.count)[:, directions.grouping.codes[known]]]
        )
    used = np.nan_to_num(used)
    used = orth(used.T / (np.linalg.norm(used, axis=1) + 1e-300))
    freedom = len(used) - used.shape[1]
    points = places(directions.angles[:, known])
    points = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-3)
    left = residuals[known] - used @ (used.T @ residuals[known])
    total, count = left @ left, 0
    for degree in range(_DEGREE + 1):
        for factors in combinations_with_replacement(range(3), degree):
            term = points[:, factors].prod(axis=1)
            new = term - used @ (used.T @ term)
            if count < freedom // 3 and new @ new > 1e-8 * (term @ term):
                used, count = np.column_stack([used, new / np.linalg.norm(new)]), count + 1
    smooth = ((left @ used) ** 2).sum()
    if not count or not 0 < smooth < total:
        return 1.0
    ratio = (smooth / count) / ((total - smooth) / (freedom - count))
    return (
        smooth / count / (total / freedom) if fdtrc(count, freedom - count, ratio) < _LEVEL else 1.0
    )


@dataclass(frozen=True, eq=False)
class DriftPattern:
    """How the drift varies along a spectrum, and how large it can be.

    Attributes
    ----------
    profile
        Its size in each band, over its typical size. A law misses more in a deep absorption.
    clock
        Each band's time, from 0 to 1. It runs as fast as the residuals change.
    sizes, least_rate
        The limits. They are 0 and infinity where the bands say nothing.
    excess
        The factor on the limits' squares that allows for residuals that are smooth in direction.
    """

    profile: np.ndarray
    clock: np.ndarray
    sizes: tuple[float, float] = (0.0, math.inf)
    least_rate: float = 0.0
    excess: float = 1.0

    @classmethod
    def of(cls, spectrum: Spectrum, specification: Specification, pilot: Pilot) -> Self:
        """Read the pilot's residuals."""
        wavelengths, anchors, freedom = spectrum.wavelengths, pilot.anchors, pilot.freedom
        even = (wavelengths - wavelengths.min()) / spectrum.span
        sizes = rms(pilot.residuals.mean(axis=1))
        if freedom < 2 or not sizes.any():
            return cls(np.ones(len(spectrum)), even)
        sizes = (sizes + 0.01 * sizes.mean()) ** (freedom / (freedom + _DOUBT))
        sizes /= rms(sizes)
        residuals = pilot.residuals / sizes[:, None, None]
        way = np.append(0, rms(np.diff(residuals.mean(axis=1), axis=0)).cumsum())
        uneven = np.interp(wavelengths, anchors, way / way[-1]) if way[-1] else even
        clock = _EVEN_SHARE * even + (1 - _EVEN_SHARE) * uneven
        times = np.interp(anchors, wavelengths[spectrum.order], clock[spectrum.order])

        # In the product of two bands' residuals, their own noise averages out.
        lasting = _by_direction(residuals)
        middle = pilot.surfaces[len(pilot.surfaces) // 2]
        excess = _smooth_excess(spectrum, specification, middle, lasting.mean(axis=0))
        inflation = excess * pilot.hidden
        common = inflation * _clear_mean(_by_direction(residuals.prod(axis=1)))
        # A law that misses by some per cent cannot give changes along the spectrum much better.
        # So the correlation length is at most the span, and less where the law is clearly off.
        squared_rate = 2 * common * excess
        # Real drifts are smoother than ours, so neighbouring bands would understate the rate.
        for lag in range(1, len(times)):
            changes = _by_direction((residuals[lag:] - residuals[:-lag]).prod(axis=1))
            elapsed = (times[lag:] - times[:-lag]).mean()
            squared_rate = max(squared_rate, excess * _clear_mean(changes, _MARGIN) / elapsed)
        # At that rate, this size still lets the mean over all bands be as large as it is.
        mean = inflation * _clear_mean(lasting.prod(axis=0))
        least = math.sqrt((mean + math.sqrt(mean * (mean + squared_rate))) / 2)
        most = max(math.sqrt(inflation) * float(rms(residuals.ravel())), least)
        most *= math.exp(_MARGIN / math.sqrt(2 * freedom))
        profile = np.interp(wavelengths, anchors, sizes)
        return cls(profile, clock, (least, most), math.sqrt(squared_rate), excess)
