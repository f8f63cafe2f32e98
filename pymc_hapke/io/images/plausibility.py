"""Checks on a sample of pixels that backplanes are what they are said to be, and this image's.

Any order of three true angles obeys the triangle inequality, so that alone finds no swap. Where the
places are known more can be told: the cosine of the incidence is linear in the surface's normal.
"""

import math
from collections.abc import Callable

import numpy as np

from pymc_hapke.io.images.backplanes import Backplanes, PixelAngles
from pymc_hapke.io.images.georeference import unit_vector
from pymc_hapke.io.vocabulary import LARGEST_ANGLE
from pymc_hapke.photometry.geometry import FULL_TURN, above_horizon
from pymc_hapke.support.errors import InputError, warn

_SAMPLED_LINES = 8  # Enough to cross a disc anywhere, though each may cost a compressed block.
_SMALL_IMAGE = 2**18  # Pixels, which are read at once.
_MOST_SAMPLED = 20_000  # Pixels. They give a share of 2 % to a twentieth of itself.
_MOST_IMPOSSIBLE = 0.2  # Rounding and resampling spoil some pixels, but not so many.
_TELLING_SHARE = 0.02  # More pixels than a limb or stray values account for.
_FEW_FILL_VALUES = 5  # ISIS has so many special pixels.
_WELL_HIDDEN = 95.0  # Degrees. Peaks and errors of pointing reach a little past 90.
_EXACT, _VARIED = 0.01, 0.05  # Of a cosine: a residual that is none, and a spread that is one.
_BRIGHT_NIGHT = 0.25  # Of the day's brightness. Stray light stays far below it.
_SWAPPED = "so the backplanes look swapped"


def sampled(read: Callable[[slice], np.ndarray], size: tuple[int, int]) -> np.ndarray:
    """Read pixels from all over an image, along a last axis. Equal sizes give the same pixels."""
    if math.prod(size) <= _SMALL_IMAGE or size[0] <= _SAMPLED_LINES:
        ranges = [slice(0, size[0])]
    else:
        starts = (np.arange(_SAMPLED_LINES) + 0.5) * size[0] / _SAMPLED_LINES
        ranges = [slice(int(start), int(start) + 1) for start in starts]
    parts = np.concatenate([read(lines) for lines in ranges], axis=-2)
    pixels = parts.reshape(*parts.shape[:-2], -1)
    # An odd step, so that it does not fall in with the width.
    return pixels[..., :: pixels.shape[-1] // _MOST_SAMPLED | 1].astype(float)


def _mostly(mask: np.ndarray, among: np.ndarray, share: float = _TELLING_SHARE) -> bool:
    return bool((mask & among).sum() > share * among.sum())


def _check_scale(backplanes: Backplanes) -> None:
    """Refuse angles in hundredths of a degree, say, which would pass for fill values."""
    numbers = sampled(backplanes.planes["incidence"].read, backplanes.raster.size)
    beyond = numbers[numbers * backplanes.sizes["incidence"] > LARGEST_ANGLE]
    if len(np.unique(beyond)) > _FEW_FILL_VALUES:
        raise InputError(
            f"its incidence reaches {beyond.max():g}, so the backplanes look swapped or lack a "
            "scale; check planes= (--plane), or give scales= (--scale angles=0.01)."
        )


def _check_ranges(backplanes: Backplanes, angles: PixelAngles) -> None:
    for role, values in angles._asdict().items():
        if _mostly((values < 0) | (values > 180), np.isfinite(values), 0.5):
            raise InputError(
                f"its {role} runs from {np.nanmin(values):g} to {np.nanmax(values):g}, which no "
                f"{role} does, {_SWAPPED} or scaled; check planes= (--plane), or give scales= "
                "(--scale angles=FACTOR)."
            )
    seen = above_horizon(angles.incidence, angles.emergence) & np.isfinite(angles.phase)
    if _mostly(~angles.usable, seen, _MOST_IMPOSSIBLE):
        raise InputError(
            f"in {(seen & ~angles.usable).sum() / seen.sum():.0%} of its pixels no direction has "
            f"such an incidence, emergence and phase, {_SWAPPED}; it took {backplanes.describe()}."
        )
    if seen.any() and 0 < np.nanmax(angles) <= FULL_TURN / 2 and backplanes.sizes["incidence"] == 1:
        warn(
            f"All angles of {backplanes.raster.path.name} are so small that they look like "
            "radians, but they are taken as degrees; see radians=True (--radians)."
        )


def _follows_the_globe(angle: np.ndarray, normals: np.ndarray) -> bool:
    """Tell an angle that varies, and is that between the surface's normal and one direction."""
    known = np.isfinite(angle) & np.isfinite(normals).all(axis=0)
    cosines = np.cos(np.radians(angle[known]))
    if known.sum() < 100 or cosines.std() < _VARIED:
        return False
    direction = np.linalg.lstsq(normals[:, known].T, cosines)[0]
    is_unit = abs(np.linalg.norm(direction) - 1) < _VARIED
    return bool(is_unit and (cosines - direction @ normals[:, known]).std() < _EXACT)


def _normals(backplanes: Backplanes) -> np.ndarray | None:
    if not backplanes.has_place_planes:
        return None
    size = backplanes.raster.size

    def places(lines: slice) -> np.ndarray:
        everywhere = np.ones((lines.stop - lines.start, size[1]), bool)
        return backplanes.places(lines, everywhere).reshape(2, *everywhere.shape)

    latitude, longitude = sampled(places, size)
    if _mostly(np.abs(latitude) > 90.0001, np.isfinite(latitude)):
        raise InputError(
            f"its latitude reaches {np.nanmax(np.abs(latitude)):g}°, {_SWAPPED}; "
            "check planes= (--plane)."
        )
    return unit_vector(latitude, longitude)


def _check_facets(backplanes: Backplanes, angles: PixelAngles) -> None:
    if {"slope", "local_cosine"} <= backplanes.planes.keys():
        stated = sampled(backplanes.planes["local_cosine"].read, backplanes.raster.size)
        gaps = np.abs(np.cos(np.radians(angles.incidence)) - stated)
        if _mostly(gaps > _VARIED, np.isfinite(gaps), 0.5):
            raise InputError(
                "its slope and aspect do not give its own cosine of the local incidence, so they "
                "follow another convention; use the ellipsoid angles."
            )


def check_backplanes(backplanes: Backplanes, brightness: np.ndarray | None = None) -> None:
    """Refuse planes that are swapped, or that contradict the `sampled` brightness of an image."""
    size = backplanes.raster.size
    angles = PixelAngles(*sampled(lambda lines: np.array(backplanes.angles(lines)), size))
    if np.isnan(angles.incidence).mean() > _MOST_IMPOSSIBLE:
        _check_scale(backplanes)
    _check_ranges(backplanes, angles)
    _check_facets(backplanes, angles)
    normals = _normals(backplanes)
    incidence, emergence, phase = angles
    on_globe = [normals is not None and _follows_the_globe(x, normals) for x in angles]
    if on_globe[2] and on_globe[0] != on_globe[1]:
        still, role = (emergence, "emergence") if on_globe[0] else (incidence, "incidence")
        # Straight down on a long strip, the emergence does stay near 0 as the phase varies.
        if np.nanstd(still) < 0.1 * np.nanstd(phase) and np.nanmedian(still) > 1:
            _object(
                f"its phase varies over the body as an {role} does, and its {role} hardly at "
                f"all, {_SWAPPED}; check planes= (--plane).",
                backplanes,
                is_sure=role == "incidence" or np.nanstd(still) < 1e-3,
            )
    is_hidden = _mostly(emergence > _WELL_HIDDEN, np.isfinite(emergence))
    if is_hidden and backplanes.kind != "local" and not (incidence > _WELL_HIDDEN).any():
        _object(
            "its emergence goes far beyond 90° and its incidence does not, though a camera sees "
            f"the night and not the far side, {_SWAPPED}; check planes= (--plane).",
            backplanes,
            is_sure=on_globe[1],
        )
    if brightness is not None and on_globe[0]:
        _check_night(angles, brightness)


def _object(message: str, backplanes: Backplanes, is_sure: bool) -> None:
    if is_sure:
        raise InputError(message)
    warn(f"In {backplanes.raster.path.name}, {message}")


def _check_night(angles: PixelAngles, brightness: np.ndarray) -> None:
    known = np.isfinite(brightness) & (angles.emergence < 90)
    night, day = known & (angles.incidence > _WELL_HIDDEN), known & (angles.incidence < 90)
    if not day.any():
        return
    is_bright = brightness > _BRIGHT_NIGHT * np.quantile(brightness[day], 0.9)
    # An offset in the counts makes all of the night bright, and the day brighter still.
    flat = 0.05 * np.ptp(brightness[known])
    is_offset = night.any() and np.ptp(np.quantile(brightness[night], [0.1, 0.9])) < flat
    if _mostly(night & is_bright, known) and not is_offset:
        raise InputError(
            "it is bright where its backplanes say that it is night, so they look swapped with "
            "those of another image; check that each image has its own."
        )
