"""Finding where the posterior of a spectrum lies, by Gauss-Newton steps from single bands' fits."""

import math
from typing import NamedTuple

import numpy as np

from pymc_hapke.models.error_model import STATED_SIGMA
from pymc_hapke.models.least_squares import LeastSquares
from pymc_hapke.models.spectrum.chart import Brightness, Chart
from pymc_hapke.models.spectrum.curvature import approximate
from pymc_hapke.models.spectrum.density import Density, inner_unbounded
from pymc_hapke.models.spectrum.specification import DRIFT, DRIFT_LENGTH
from pymc_hapke.photometry.parameters import NOISE
from pymc_hapke.samplers.hamiltonian.arrow import Metric
from pymc_hapke.samplers.hamiltonian.target import family_precision

_STARTS = 4
_MOST_STEPS = 60
_ENOUGH = 0.3  # A rise of the log-density below which the sampler does as well.
_LONGEST_STEP = 1.0  # In unbounded values.
_FIRST_ERROR = 0.05
_DAMPINGS = (0.0, *4.0 ** np.arange(14))


class Peak(NamedTuple):
    """A point, and its log-density under the families' first settings."""

    height: float
    point: np.ndarray


def _start(density: Density, band: int, rng: np.random.Generator) -> np.ndarray:
    """Give all bands the surface that fits one, and each its own albedo."""
    spectrum, specification, layout = (
        density.model.spectrum,
        density.model.specification,
        density.layout,
    )
    rows = spectrum.band(band)
    sigma = np.abs(rows.values) + 0.1 * np.abs(rows.values).mean() + 1e-9
    search = LeastSquares([rows.with_values(rows.values, sigma)], specification.with_errors(STATED_SIGMA))
    guess = dict(zip(specification.law.names, search.solve(rng).surfaces[0], strict=True))
    guess |= {DRIFT.name: _FIRST_ERROR, NOISE.name: _FIRST_ERROR, DRIFT_LENGTH.name: spectrum.span}
    point = np.zeros(layout.size)
    for name, positions in layout.own.items():
        point[positions] = inner_unbounded(specification, name, guess[name])
    if Brightness.applies_to(density):
        for _ in range(3):
            reff = density.state(point).reff
            counts = np.maximum(spectrum.present.sum(axis=1), 1)
            ratios = (np.nansum(spectrum.values / reff, axis=1) / counts).clip(0.05, 20)
            brightness = Brightness(density, point)
            point = brightness.matched(point, brightness.of(reff * ratios[:, None]))
    return point


def _climb(density: Density, point: np.ndarray) -> Peak:
    layout, chart = density.layout, Chart(density)
    precision = family_precision(density.families, [f.first for f in density.families], layout.size)

    def evaluated(point: np.ndarray) -> tuple[float, np.ndarray]:
        total, gradient = density(point)
        return total - 0.5 * precision @ point**2, gradient - precision * point

    height, gradient = evaluated(point)
    if not math.isfinite(height):
        return Peak(-math.inf, point)
    level = 0
    for _ in range(_MOST_STEPS):
        arrow = approximate(chart, point, point[None])
        brightness = Brightness(density, point) if Brightness.applies_to(density) else None
        for level in range(max(level - 2, 0), len(_DAMPINGS)):  # noqa: B020
            damping = _DAMPINGS[level]
            metric = Metric(arrow, precision[layout.local_size :] + damping)
            step = metric.velocity(metric.force(gradient))
            own = step[: layout.local_size] - step[layout.local_size :] @ arrow.following
            step[: layout.local_size] -= own - own.clip(-_LONGEST_STEP, _LONGEST_STEP) / max(1, level - 3)
            if np.abs(step[layout.local_size :]).max(initial=0) > _LONGEST_STEP:
                continue
            trial = point + step
            if brightness is not None:  # The step would leave the curved ridge; put it back.
                rise = brightness.of(density.state(point + 1e-4 * step).reff) - brightness.here
                trial = brightness.matched(trial, brightness.here + 1e4 * rise)
            trial_height, trial_gradient = evaluated(trial)
            if trial_height > height:
                break
        else:
            break
        gained, height, gradient, point = trial_height - height, trial_height, trial_gradient, trial
        if gained < _ENOUGH:
            break
    return Peak(height, point)


def peaks(density: Density, rng: np.random.Generator) -> list[Peak]:
    """Climb from the fits of several well-measured bands, and give the highest peak first."""
    counts = density.model.spectrum.present.sum(axis=1)
    full = np.flatnonzero(counts >= 0.5 * counts.max())
    bands = np.unique(full[((np.arange(_STARTS) + 0.5) * len(full) / _STARTS).astype(int)])
    found = [_climb(density, _start(density, band, rng)) for band in bands]
    return sorted(found, key=lambda peak: -peak.height)
