"""Finding where the posterior of a spectrum lies, by Gauss-Newton steps from single bands' fits."""

import math
from typing import NamedTuple

import numpy as np

from pymc_hapke.kinds.spectrum.model.chart import Chart
from pymc_hapke.kinds.spectrum.model.curvature import approximate
from pymc_hapke.kinds.spectrum.model.density import Density, inner_unbounded
from pymc_hapke.kinds.spectrum.model.shear import Brightness
from pymc_hapke.kinds.spectrum.model.specification import DRIFT, DRIFT_RATE
from pymc_hapke.photometry.parameters import NOISE
from pymc_hapke.samplers.hamiltonian.arrow import Arrow, Metric
from pymc_hapke.samplers.hamiltonian.target import family_precision

_STARTS = 4
_MOST_STEPS = 60
_ENOUGH = 0.1  # A rise of the log-density below which the sampler does as well.
_LONGEST_STEP = 1.0  # In unbounded values.
_FIRST_ERROR = 0.05
_NUDGE = 1e-4
_DAMPINGS = (0.0, *4.0 ** np.arange(14))


class Peak(NamedTuple):
    """A point, and its log-density under the families' first settings."""

    height: float
    point: np.ndarray
    gradient: np.ndarray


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


def _step(
    density: Density, metric: Metric, arrow: Arrow, gradient: np.ndarray, limit: float
) -> np.ndarray:
    """Give the Gauss-Newton step, in which no band goes far on its own account."""
    local = density.layout.local_size
    step = metric.velocity(metric.force(gradient))
    following = step[local:] @ arrow.following
    step[:local] = following + (step[:local] - following).clip(-limit, limit)
    return step


def _along_the_ridge(density: Density, point: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Take a step, bent so that each band's brightness changes as the straight one began to."""
    if not Brightness.applies_to(density):
        return point + step
    brightness = Brightness(density, point)
    rise = brightness.of(density.state(point + _NUDGE * step).reff) - brightness.here
    return brightness.matched(point + step, brightness.here + rise / _NUDGE)


def _climb(density: Density, point: np.ndarray) -> Peak:
    local = density.layout.local_size
    precision = family_precision(density.families, [f.first for f in density.families], len(point))

    def evaluated(point: np.ndarray) -> Peak:
        total, gradient = density(point)
        return Peak(total - 0.5 * precision @ point**2, point, gradient - precision * point)

    peak, level = evaluated(point), 0
    if not math.isfinite(peak.height):
        return peak._replace(height=-math.inf)
    for _ in range(_MOST_STEPS):
        arrow, last = approximate(Chart(density), peak.point, peak.point[None]), peak
        level = max(level - 2, 0)
        while peak is last and level < len(_DAMPINGS):
            metric = Metric(arrow, precision[local:] + _DAMPINGS[level])
            step = _step(density, metric, arrow, peak.gradient, _LONGEST_STEP / max(1, level - 3))
            if np.abs(step[local:]).max(initial=0) <= _LONGEST_STEP:
                trial = evaluated(_along_the_ridge(density, peak.point, step))
                peak = trial if trial.height > peak.height else peak
            level += peak is last
        if peak.height - last.height < _ENOUGH:
            break
    return peak


def peaks(density: Density) -> list[Peak]:
    """Climb from some of the pilot's surfaces and a middling one. The highest peak comes first."""
    specification, fits = density.model.specification, density.model.pilot.surfaces
    middling = fits[len(fits) // 2].copy()
    for slot, name in enumerate(specification.law.names[1:], 1):
        if name in specification.bounds and name not in specification.custom:
            middling[slot] = specification.from_units(name, np.array(0.5))
    surfaces = [*fits[:: math.ceil(len(fits) / _STARTS)], middling]
    profile = density.profile()
    found = [_climb(profile, _start(profile, surface)) for surface in surfaces]
    return sorted(found, key=lambda peak: -peak.height)
