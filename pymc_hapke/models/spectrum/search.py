"""Finding where the posterior of a spectrum lies, by Gauss-Newton steps from single bands' fits."""

import math
from typing import NamedTuple

import numpy as np

from pymc_hapke.models.error_model import STATED_SIGMA
from pymc_hapke.models.least_squares import LeastSquares
from pymc_hapke.models.spectrum.chart import Brightness, Chart
from pymc_hapke.models.spectrum.curvature import approximate
from pymc_hapke.models.spectrum.density import Density, inner_unbounded
from pymc_hapke.models.spectrum.specification import DRIFT, DRIFT_RATE
from pymc_hapke.photometry.parameters import NOISE
from pymc_hapke.samplers.hamiltonian.arrow import Metric
from pymc_hapke.samplers.hamiltonian.target import family_precision

TRACE=0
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


def _start(density: Density, surface: np.ndarray) -> np.ndarray:
    """Give all bands one surface, and each its own albedo."""
    specification, layout = density.model.specification, density.layout
    guess = dict(zip(specification.law.names, surface, strict=True))
    guess |= dict.fromkeys([NOISE.name, DRIFT.name, DRIFT_RATE.name], _FIRST_ERROR)
    point = np.zeros(layout.size)
    for name, positions in layout.own.items():
        point[positions] = inner_unbounded(specification, name, guess[name])
    if Brightness.applies_to(density):
        for _ in range(3):
            brightness = Brightness(density, point)
            point = brightness.matched(point, brightness.of(density.model.pilot.reff))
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
        if TRACE: print(level,round(height,1),end='; ')
        if gained < _ENOUGH:
            break
    return Peak(height, point)


def peaks(density: Density) -> list[Peak]:
    """Climb from several of the pilot's surfaces, and give the highest peak first."""
    surfaces = density.model.pilot.surfaces
    found = [_climb(density, _start(density, s)) for s in surfaces[:: math.ceil(len(surfaces) / _STARTS)]]
    return sorted(found, key=lambda peak: -peak.height)
