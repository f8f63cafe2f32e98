"""The prior of G1 and G2: uniform over the curves that fade with phase and stay positive.

Those pairs fill a convex polygon. One slope, the *leader*, is sampled over the polygon's extent,
and the *follower* over what that leaves it, so that no sampler meets a wall.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

# In degrees. A negative G1, as some asteroids have, gives a negative flux before the splines end.
FADES_UP_TO = 120.0
SLOPES = ("G1", "G2")
# Anticlockwise. The side of the least G1 is slightly curved, and the polygon cuts 0.002 off it.
_CORNERS = np.array(
    [
        (0.0, 0.0),
        (1.3036, -0.2498),
        (-0.4285, 1.4285),
        (-0.5066, 1.1716),
        (-0.5462, 1.0087),
        (-0.5784, 0.8378),
        (-0.5845, 0.7300),
        (-0.5719, 0.5487),
    ]
)
EXTENTS = {
    name: (float(x.min()), float(x.max())) for name, x in zip(SLOPES, _CORNERS.T, strict=True)
}
_GRID = 2001  # Points along a slope. They integrate the polygon's widths to about 1e-6.


@dataclass(frozen=True)
class Fading:
    """The leader's name, and how many curves' followers have each leader in common."""

    leader: str = "G1"
    followers: int = 1

    @property
    def follower(self) -> str:
        """The other slope."""
        return SLOPES[1 - SLOPES.index(self.leader)]

    def limits(self, xp: Any, leader: Any) -> tuple[Any, Any]:
        """Give the follower's least and greatest value, on any namespace."""
        corners = _CORNERS if self.leader == SLOPES[0] else _CORNERS[::-1, ::-1]
        below: list[Any] = []
        above: list[Any] = []
        sides = np.hstack([corners, np.roll(corners, -1, axis=0) - corners])
        for x, y, run, rise in sides.tolist():
            (below if run > 0 else above).append(y + (leader - x) * (rise / run))
        return (
            reduce(lambda a, b: xp.where(a > b, a, b), below),
            reduce(lambda a, b: xp.where(a < b, a, b), above),
        )

    @cached_property
    def _widths(self) -> tuple[np.ndarray, np.ndarray]:
        leaders = np.linspace(*EXTENTS[self.leader], _GRID)
        lower, upper = self.limits(np, leaders)
        return leaders, upper - lower

    def log_weight(self, xp: Any, leader: Any) -> Any:
        """Give what each follower adds to the log-prior, for the pairs to be uniform."""
        lower, upper = self.limits(xp, leader)
        leaders, widths = self._widths
        mean = np.trapezoid(widths**self.followers, leaders) / np.ptp(leaders)
        return xp.log(upper - lower) - float(np.log(mean)) / self.followers

    def narrowed(self, xp: Any, leader: Any, follower: Any) -> Any:
        """Take the follower from its whole extent to the same place within its limits."""
        (lower, upper), (least, most) = self.limits(xp, leader), EXTENTS[self.follower]
        return lower + (upper - lower) * (follower - least) * (1 / (most - least))

    def widened(self, leader: np.ndarray, follower: np.ndarray) -> np.ndarray:
        """Undo `narrowed`."""
        lower, upper = self.limits(np, leader)
        least, most = EXTENTS[self.follower]
        return least + (most - least) * ((follower - lower) / (upper - lower)).clip(0, 1)

    def mass_below(self, leader: Any) -> Any:
        """Give the leader's distribution function."""
        leaders, widths = self._widths
        return np.interp(leader, leaders, widths.cumsum() / widths.sum())
