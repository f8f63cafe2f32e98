"""Where the mass of a posterior of parts lies, and whether a population has dragged it away.

Each part pulls slightly on the common values, through its volume and through its population. The
two cancel if the population has the right form. If it has not, as on a body of two terrains,
thousands of slight pulls add up (Neyman & Scott 1948). Then the density is tilted to undo them.
"""

from dataclasses import replace

import numpy as np

from pymc_hapke.models.parts.density import PartsDensity, Tilt
from pymc_hapke.models.parts.ties import spread_of
from pymc_hapke.samplers.parts.carriage import Carriage
from pymc_hapke.samplers.parts.optima import POLISHED, climb, own_optima
from pymc_hapke.samplers.parts.target import Point

_MOST_STEPS = 12
_POLISHING = 60  # Steps. A part with few rows creeps along its valley.
_STRIDE = 0.5  # The longest step, in a logit.
_BROAD = 1.0  # The logarithm of a spread of logits that says next to nothing.
_DRAGGED = 3.5  # Standard errors of the difference, so that chance seldom does it to any gain.
_HOLD = 0.5  # Of the precision that the own rows give. More would narrow the error bars more.
_SLACK = 0.4  # Of the posterior's variance. Neither estimate is exact, however alike they are.


def _towards_mass(
    density: PartsDensity, point: Point, pinned: np.ndarray
) -> tuple[PartsDensity, Point]:
    """Take Newton's steps on the marginal. The density tilts so that the `pinned` need not move."""
    for _ in range(_MOST_STEPS):
        points, terms = own_optima(density, point.at(None), summit=POLISHED, steps=_POLISHING)
        arrow = density.arrow(point := points.at(0))
        carriage, covariance = Carriage.about(density, point, arrow), arrow.covariance
        force = carriage.force(points, terms.slope)[0]
        force[density.ties.size_positions] = 0
        if tilt := density.tilt:
            change, rows = np.zeros_like(force), covariance[pinned]
            change[pinned] = np.linalg.solve(rows[:, pinned], rows @ force)
            density = replace(density, tilt=tilt._replace(slope=tilt.slope - change))
            force -= change
        step = force @ covariance
        if not step @ force > len(step):  # A draw lies about so far from the centre.
            break
        common = point.common[None] + step * _STRIDE / max(np.abs(step).max(), _STRIDE)
        plain = replace(density, stretch=None)
        onward = own_optima(plain, Point(common, carriage.line(common)))[0]
        density, point = plain.settled(onward.at(0))
    return density, point


def centred(density: PartsDensity, optimum: Point) -> tuple[PartsDensity, Point]:
    """Go from an optimum to the centre of the mass, and tilt the density if that has been dragged.

    The test is Hausman's (1978): the shared values and errors must be what the parts' own rows give
    under a population so broad that it has no say.
    """
    ties, plain = density.ties, replace(density, stretch=None)
    density, centre = _towards_mass(density, optimum, np.arange(0))
    shared = np.array([ties.position(name) for name in ties.shared], int)
    judged = np.append(shared, np.arange(ties.surface_size, ties.size))
    if not (judged.size and ties.population):
        return density, centre
    spreads = [ties.position(spread_of(name)) for name in ties.population]
    common = optimum.common.copy()
    common[spreads] = _BROAD
    free = climb(plain, Point(common, optimum.own), ties.size_positions)
    covariance = plain.arrow(free).covariance
    wide, narrow = covariance.diagonal(), plain.arrow(centre).covariance.diagonal()
    scores = (free.common - centre.common) / np.sqrt((wide - narrow).clip(0) + _SLACK * narrow)
    if not (np.abs(scores[judged]) > _DRAGGED).any():
        return density, centre
    free.common[spreads] = centre.common[spreads]
    # Further off the drag changes, so a slope alone would let the chains slide away.
    block, precision = np.ix_(shared, shared), np.zeros_like(covariance)
    precision[block] = _HOLD * np.linalg.inv(covariance[block])
    tilted = replace(plain, tilt=Tilt(free.common, 0 * free.common, precision))
    return _towards_mass(*tilted.settled(free), judged)
