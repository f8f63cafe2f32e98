"""The spread of a correction's factor among posterior draws, for very many directions.

The factor is smooth in direction, however wide or curved the posterior is. So within a small box of
directions each draw's departure from the central surface is linear, and their variance is a
quadratic. Boxes are tried where the pixels fall, and are halved until that holds.
"""

from itertools import product

import numpy as np

from pymc_hapke.photometry.kernel import angle_table, evaluator
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.support.jit import compiled, subroutine

_CORNERS = np.array(list(product((0.0, 1.0), repeat=3)))
_TRIED = np.vstack([_CORNERS, np.full(3, 0.5)])  # In units of a box.
_DESIGN = np.column_stack([np.ones(len(_TRIED)), _TRIED])
_TO_PLANE = np.linalg.pinv(_DESIGN)
_TOLERANCE = 0.15  # Of the spread, at the worst point that is tried. Inside, errors are smaller.
_TRUSTED = 4.0  # Times a box's worst error. A smaller spread, as by the reference, is not taken.
_NEGLIGIBLE = 1e-6  # Of the factor. Without it, the reference itself would be halved for ever.
_FEWEST_HALVINGS, _MOST_HALVINGS = 3, 16  # Nine points cannot vouch for a box wider than 11°.
_SIDE = 2**24  # Of the whole cube, in whole steps. Single precision holds no more.
_CHUNK = 512  # Pixels that descend together, so that none waits for its own memory.
_WORTH_A_BOX = 12  # Pixels. Trying a box costs a little less than evaluating so many.
_MANY, _THINNING = 20_000, 7  # Pixels. An odd step meets every column of most images.
_MOST_BOXES = 2**18  # They take some 30 MB.
_BOXES_AT_ONCE = 128  # Their departures stay in the processor's cache.
_STEEPEST = 89.99  # The law has no value on the horizon.
_BOX = np.dtype([("cell", "i4"), ("corner", "f4", 3), ("size", "f4"), ("visits", "i4")])


def places_by_phase(incidence: np.ndarray, emergence: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Give directions in the unit cube: the zenith angles, and the sine of half the azimuth."""
    i, e, g = (np.multiply(x, np.pi / 180, dtype="float32") for x in (incidence, emergence, phase))
    with np.errstate(all="ignore"):
        square = np.sin((g + i - e) / 2) * np.sin((g - i + e) / 2) / (np.sin(i) * np.sin(e))
    return np.array([i * (2 / np.pi), e * (2 / np.pi), np.sqrt(np.fmin(np.fmax(square, 0), 1))])


def places_by_azimuth(angles: np.ndarray) -> np.ndarray:
    """Give the same for angles of shape (3, N)."""
    incidence, emergence, azimuth = angles.astype("float32")
    return np.array([incidence / 90, emergence / 90, np.abs(np.sin(azimuth * (np.pi / 360)))])


@subroutine
def _descend(links: np.ndarray, steps: np.ndarray, boxes: np.ndarray, sides: np.ndarray) -> None:
    """Move each pixel from its cell's cube to its smallest box, and note that one's side."""
    moving, count, side = np.empty(len(boxes), np.uint32), np.uint32(0), _SIDE
    for k in range(len(boxes)):
        moving[count], sides[k] = k, side
        count += np.uint32(boxes[k] >= 0 and links[boxes[k]] > 0)
    while count:
        side, left = side // 2, np.uint32(0)
        for j in range(count):
            k = moving[j]
            part = 4 * (steps[0, k] & side > 0) + 2 * (steps[1, k] & side > 0)
            box = np.uint32(links[np.uint32(boxes[k])] + part + (steps[2, k] & side > 0))
            boxes[k], sides[k], moving[left] = box, side, k
            left += np.uint32(links[box] > 0)
        count = left


@compiled
def _look_up(
    links: np.ndarray, terms: np.ndarray, boxes: np.ndarray, places: np.ndarray, out: np.ndarray
) -> None:
    """Fill in each pixel's mean and sd. Its entry of `boxes` becomes its untried box, or -1."""
    steps, sides = np.empty((3, _CHUNK), np.int32), np.empty(_CHUNK, np.int32)
    for start in range(0, len(boxes), _CHUNK):
        own, means, spreads = boxes[start : start + _CHUNK], out[0, start:], out[1, start:]
        for axis in range(3):
            along = places[axis, start:]
            for k in range(len(own)):
                steps[axis, k] = np.minimum(np.maximum(np.int32(along[k] * _SIDE), 0), _SIDE - 1)
        _descend(links, steps, own, sides)
        for k in range(len(own)):
            if own[k] < 0 or links[own[k]] == 0:
                continue
            t, within, step = terms[-1 - links[own[k]]], sides[k] - 1, 1 / sides[k]
            x, y = (steps[0, k] & within) * step, (steps[1, k] & within) * step
            z = (steps[2, k] & within) * step
            variance = t[4] + x * (t[5] + t[8] * x + t[9] * y + t[10] * z)
            variance += y * (t[6] + t[11] * y + t[12] * z) + z * (t[7] + t[13] * z)
            own[k] = -1
            if abs(variance) >= t[14]:
                means[k], spreads[k] = t[0] + t[1] * x + t[2] * y + t[3] * z, np.sqrt(abs(variance))


class FactorSpread:
    """The boxes of one band, with a tree of them for each cell of a map.

    A box's link is 0 while it is untried, the first of its eight parts once it is halved, and
    otherwise counts its row of terms down from -1.
    """

    def __init__(self, law: ReflectanceLaw, cells: int) -> None:
        self._law, self._boxes = law, np.zeros(cells, _BOX)
        self._boxes["cell"], self._boxes["size"] = np.arange(cells), 1
        self._links, self._terms = np.zeros(cells, np.int32), np.empty((0, 15), np.float32)
        self._most = cells + _MOST_BOXES

    def moments(
        self, surfaces: np.ndarray, at_reference: np.ndarray, places: np.ndarray, cells: np.ndarray
    ) -> np.ndarray:
        """Give the mean and sd of the draws' factors over that of the first, less 1, as rows.

        The surfaces are on (cell, draw, parameter). Pixels get NaN if their cell is -1, or if too
        few lie near them to be worth a box; those are for the caller to evaluate.
        """
        if places.shape != (3, len(cells)) or cells.max(initial=-1) >= len(surfaces):
            raise ValueError("The directions or the surfaces do not match the cells.")
        out, untried = np.full((2, len(cells)), np.nan, np.float32), cells.astype(np.int32)
        _look_up(self._links, self._terms, untried, places, out)
        pixels = np.flatnonzero(untried >= 0)
        # Where most pixels lack a box, a few of them make it, and spare the rest many descents.
        if len(pixels) > max(_MANY, len(cells) / 4):
            few = pixels[::_THINNING]
            self.moments(surfaces, at_reference, places.take(few, axis=1), cells[few])
            _look_up(self._links, self._terms, untried := cells.astype(np.int32), places, out)
            pixels = np.flatnonzero(untried >= 0)
        untried = untried[pixels]
        while len(pixels) and len(self._boxes) < self._most:
            visits = np.bincount(untried, minlength=len(self._boxes))
            self._boxes["visits"] += visits
            is_due = (visits > 0) & (self._boxes["visits"] >= _WORTH_A_BOX)
            is_due &= self._boxes["size"] >= 0.5**_MOST_HALVINGS
            self._try(np.flatnonzero(is_due), surfaces, at_reference)
            pixels = pixels[is_due[untried]]
            found, untried = out.take(pixels, axis=1), cells[pixels].astype(np.int32)
            _look_up(self._links, self._terms, untried, places.take(pixels, axis=1), found)
            out[0, pixels], out[1, pixels] = found
            pixels, untried = pixels[untried >= 0], untried[untried >= 0]
        return out

    def _try(self, due: np.ndarray, surfaces: np.ndarray, at_reference: np.ndarray) -> None:
        """Give boxes their terms, or halve them."""
        small = due[self._boxes["size"][due] <= 0.5**_FEWEST_HALVINGS]
        terms, count = [self._terms], len(self._terms)
        for start in range(0, len(small), _BOXES_AT_ONCE):
            some = small[start : start + _BOXES_AT_ONCE]
            with np.errstate(all="ignore"):
                holds, own = _planes(self._departures(self._boxes[some], surfaces, at_reference))
            self._links[some[holds]] = -1 - count - np.arange(holds.sum())
            terms.append(own[holds])
            count += len(terms[-1])
        self._terms = np.concatenate(terms, dtype=np.float32)
        self._halve(due[self._links[due] == 0])

    def _departures(
        self, boxes: np.ndarray, surfaces: np.ndarray, at_reference: np.ndarray
    ) -> np.ndarray:
        """Give each draw's factor over the first one's, less 1, on (box, point, draw)."""
        places = boxes["corner"][:, None] + boxes["size"][:, None, None] * _TRIED
        # Neighbours share corners, which are evaluated once.
        points = np.column_stack([boxes["cell"].repeat(len(_TRIED)), places.reshape(-1, 3)])
        order = np.lexsort(points.T[::-1])
        is_new = np.diff(points[order], axis=0, prepend=-1).any(axis=1)
        of_points, x, y, z = points[order[is_new]].T
        zeniths = np.minimum(90 * x, _STEEPEST), np.minimum(90 * y, _STEEPEST)
        table = angle_table(*zeniths, 2 * np.degrees(np.arcsin(z)))
        evaluate = evaluator(self._law)
        cells, starts = np.unique(of_points.astype(int), return_index=True)
        tables = np.split(table, starts[1:], axis=1)
        factors = np.hstack(
            [
                at_reference[cell, :, None] / evaluate(surfaces[cell].copy(), own.copy())
                for cell, own in zip(cells, tables, strict=True)
            ]
        )
        factors[factors <= 0] = np.nan
        departures = (factors[1:] / factors[0] - 1).T.copy()[(is_new.cumsum() - 1)[order.argsort()]]
        return departures.reshape(len(boxes), len(_TRIED), -1)

    def _halve(self, which: np.ndarray) -> None:
        parts = self._boxes[which].repeat(len(_CORNERS))
        parts["size"] /= 2
        parts["corner"] += parts["size"][:, None] * np.tile(_CORNERS, (len(which), 1))
        parts["visits"] = 0
        self._links[which] = len(self._boxes) + len(_CORNERS) * np.arange(len(which))
        self._boxes = np.concatenate([self._boxes, parts])
        self._links = np.pad(self._links, (0, len(parts)))


def _planes(departures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tell in which boxes the departures are linear, and give the terms of `_look_up`."""
    mean = departures.mean(axis=2)
    products = departures @ departures.mT / departures.shape[2]
    covariance = products - mean[:, None] * mean[..., None]
    off_plane = np.eye(len(_TRIED)) - _DESIGN @ _TO_PLANE
    missed = (off_plane @ products @ off_plane).diagonal(axis1=1, axis2=2)
    allowed = _TOLERANCE**2 * covariance.diagonal(axis1=1, axis2=2) + _NEGLIGIBLE**2
    quadratic = (_TO_PLANE @ covariance @ _TO_PLANE.T * (2 - np.eye(4)))[:, *np.triu_indices(4)]
    least = _TRUSTED**2 * (missed.max(axis=1) - _NEGLIGIBLE**2)
    return (missed <= allowed).all(axis=1), np.column_stack([mean @ _TO_PLANE.T, quadratic, least])
