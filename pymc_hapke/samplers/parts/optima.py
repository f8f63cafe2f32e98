"""Optima of parts: of all coordinates at once, and of each part's own."""

import numpy as np

from pymc_hapke.samplers.parts.target import Arrow, PartsTarget, Point, Terms

_LONGEST_STEP = 2.0  # A logit that moves further has left the reach of any linearisation.
_MOST_STEPS = 60
_SUMMIT = 0.01  # A rise in log-density that is not worth a further step.
_TIMID = 30.0  # Times the damping: enough to hold the loose directions, but not the tight ones.
_MOST_OWN_STEPS = 16
_HOPE = 1.1  # Times the rise that Newton's step promises.
OWN_SUMMIT = 0.1  # Less than this is left to the last step, which is taken unchecked.
POLISHED = 1e-4  # Thousands of parts that stop short of their optima would all pull one way.


def _shortened(own_step: np.ndarray) -> np.ndarray:
    longest = np.abs(own_step).max(axis=-1, keepdims=True, initial=_LONGEST_STEP)
    return own_step * (_LONGEST_STEP / longest)


def own_optima(
    target: PartsTarget,
    points: Point,
    floor: float = -np.inf,
    summit: float = OWN_SUMMIT,
    steps: int = _MOST_OWN_STEPS,
) -> tuple[Point, Terms]:
    """Move each part to within `summit` of its optimum, with the common coordinates held.

    A point is given up, with a log-density of -inf, once it seems unable to rise above `floor`.
    """
    own, terms = points.own.copy(), target(points)
    active, found = np.arange(len(own)), terms
    best, height = own.copy(), np.full(own.shape[:-1], -np.inf)

    def evaluate() -> Terms:
        found = target(Point(points.common[active], own[active]))
        for whole, some in zip(terms.arrays, found.arrays, strict=True):
            whole[active] = some
        return found

    for _ in range(steps):
        step = found.own_step()
        rise = np.vecdot(step, found.slope.own) / 2
        overshot = found.parts < height - summit
        going = (overshot | (rise > summit)).any(axis=-1)
        if not going.any():
            break
        hopeless = found.common + np.fmax(found.parts + _HOPE * rise, height).sum(axis=-1) < floor
        terms.common[active[hopeless]] = -np.inf
        best = np.where(overshot[..., None], best, own[active])
        onward = own[active] + (rise > summit)[..., None] * _shortened(step)
        onward = np.where(overshot[..., None], (best + own[active]) / 2, onward)
        if not (going := going & ~hopeless).any():
            break
        height = np.where(overshot, height, found.parts)[going]
        active, best = active[going], best[going]
        own[active] = onward[going]
        found = evaluate()
    else:  # The steps have run out, and no part may end worse off than it has been.
        if (overshot := found.parts < height - OWN_SUMMIT).any():
            own[active] = np.where(overshot[..., None], best, own[active])
            evaluate()
    return Point(points.common, own), terms


def summits(terms: Terms) -> np.ndarray:
    """Give the log-density that the parts would reach by the step that `own_optima` leaves."""
    rises = np.vecdot(terms.own_step(), terms.slope.own) / 2
    return terms.total + rises.clip(max=OWN_SUMMIT).sum(axis=-1)


def climb(target: PartsTarget, point: Point, held: np.ndarray) -> Point:
    """Find an optimum by Levenberg and Marquardt's method, without moving the `held` coordinates.

    A step leaves a curved ridge. So the parts go back to their own optima after each, and one that
    falls is followed by a timid one, which climbs back onto the ridge, before it is given up.
    """

    def stepped(points: Point, terms: Terms, arrow: Arrow) -> tuple[Point, Terms]:
        slope = Point(terms.slope.common[0].copy(), terms.slope.own[0])
        slope.common[held] = 0
        step = arrow.solve(slope)
        own = points.own + _shortened(step.own)
        return own_optima(target, Point(points.common + step.common, own))

    points, terms = own_optima(target, point.at(None))
    damping, arrow = 1.0, None
    for _ in range(_MOST_STEPS):
        arrow = arrow or target.arrow(points.at(0))
        trial, found = stepped(points, terms, arrow.damped(damping))
        if -np.inf < summits(found) < summits(terms) - _SUMMIT:
            trial, found = stepped(trial, found, target.arrow(trial.at(0)).damped(_TIMID * damping))
        rise = (summits(found) - summits(terms)).item()
        if rise > 0:
            points, terms, arrow = trial, found, None
        if abs(rise) < _SUMMIT:
            break
        damping *= 0.2 if rise > 0 else 10
    return points.at(0)
