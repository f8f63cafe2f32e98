"""Directions of illumination and observation, in degrees."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_hapke.photometry.alignment import UNNAMED, Axes, matched, on_common_axes
from pymc_hapke.photometry.named_sets import NAMED_SETS
from pymc_hapke.photometry.packing import is_large_fill
from pymc_hapke.photometry.quantities import (
    MOST_DEGREES,
    plain_float,
    plain_floats,
    states_angle_unit,
)
from pymc_hapke.support.errors import InputError, check_choice, check_counts, warn
from pymc_hapke.support.parallel import RandomSeed, resolve_seed, stream

Angle = Any  # An array of degrees, of NumPy, xarray or JAX.
ANGLES = ("incidence", "emergence", "azimuth")
# Three angles, each rounded to a tenth of a degree, can miss the principal plane by 0.15°.
PHASE_TOLERANCE = 0.2
FULL_TURN = 2 * np.pi + 0.01  # In radians, however rounded.
ALL_LIKE_RADIANS = (
    "All angles are so small that they look like radians, but they are taken as degrees. "
    "Convert them with numpy.degrees, or read the file with radians=True (--radians)."
)


def fold_azimuth(azimuth: np.ndarray) -> np.ndarray:
    """Fold into [0°, 180°]; the model is symmetric about the principal plane."""
    outside = (azimuth < 0) | (azimuth > 180)
    if isinstance(outside, np.ndarray) and not outside.any():
        return azimuth
    with np.errstate(invalid="ignore"):
        return np.where(outside, np.abs((azimuth + 180) % 360 - 180), azimuth)


def above_horizon(incidence: Angle, emergence: Angle) -> Any:
    """Tell where a direction is both lit and seen."""
    return (incidence >= 0) & (incidence < 90) & (emergence >= 0) & (emergence < 90)


def phase_angle(incidence: Angle, emergence: Angle, azimuth: Angle) -> Any:
    """Give the phase angle, to full precision at opposition too."""
    i, e, psi = np.radians(incidence), np.radians(emergence), np.radians(azimuth)
    sin2_half = np.sin((i - e) / 2) ** 2 + np.sin(i) * np.sin(e) * np.sin(psi / 2) ** 2
    sin2_half = np.minimum(np.maximum(sin2_half, 0), 1)  # np.clip would load a lazy DataArray.
    return np.degrees(2 * np.arcsin(np.sqrt(sin2_half)))


def impossible_phase(incidence: Angle, emergence: Angle, phase: Angle) -> Any:
    """Tell where no azimuth gives this phase angle."""
    too_small = phase < np.abs(incidence - emergence) - PHASE_TOLERANCE
    return too_small | (phase > incidence + emergence + PHASE_TOLERANCE)


def azimuth_from_phase(
    incidence: np.ndarray, emergence: np.ndarray, phase: np.ndarray
) -> np.ndarray:
    """Invert `phase_angle`. At nadir, where it has no effect, the azimuth is 0."""
    least, most = np.abs(incidence - emergence), incidence + emergence
    least, most, g = (np.radians(x) / 2 for x in (least, most, np.clip(phase, least, most)))
    rise, run = np.sin(g + least) * np.sin(g - least), np.sin(most + g) * np.sin(most - g)
    return np.degrees(2 * np.arctan2(np.sqrt(np.abs(rise)), np.sqrt(np.abs(run))))


def look_like_radians(zenith: Any, third: Any) -> bool:
    """Tell from the largest zenith angle and the largest other one that all could be radians."""
    return bool(0 < zenith <= np.pi / 2 and third <= FULL_TURN)


def _warn_of_radians(angles: dict[str, np.ndarray], unstated: list[str]) -> None:
    """Warn where all the angles, or the many values of one, are as small as radians."""
    i, e, third = largest = [np.abs(angle).max() for angle in angles.values()]
    if len(unstated) == len(angles) and look_like_radians(max(i, e), third):
        warn(ALL_LIKE_RADIANS)
        return
    ranges = {
        "incidence": (0.3, np.pi / 2),
        "emergence": (0.3, np.pi / 2),
        "azimuth": (1, FULL_TURN),
    }
    for (name, angle), most in zip(angles.items(), largest, strict=True):
        low, high = ranges.get(name, (0, 0)) if name in unstated else (0, 0)
        if low < most <= high and (angle % 0.25).any() and np.unique(angle).size > 2:
            warn(
                f"The {name} is so small that it looks like radians, but it is taken as degrees. "
                "Convert it with numpy.degrees."
            )


def _in_degrees(name: str, values: Any) -> np.ndarray | xr.DataArray:
    angle = plain_floats(values, "degree", name)
    if not np.isfinite(angle).all():
        raise InputError(
            f"The {name} holds NaN, infinity or a masked value; leave those directions out."
        )
    beyond = angle[np.abs(angle) > MOST_DEGREES]
    if (fills := beyond[is_large_fill(beyond)]).size:
        raise InputError(
            f"The {name} holds the fill value {fills[0]:g}; leave those directions out."
        )
    return values.copy(data=angle) if isinstance(values, xr.DataArray) else angle


def _broadcast(**angles: Any) -> tuple[list[np.ndarray], Axes]:
    arrays, axes = on_common_axes({name: _in_degrees(name, x) for name, x in angles.items()})
    try:
        broadcast = np.broadcast_arrays(*map(np.atleast_1d, arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {values.shape}" for name, values in arrays.items())
        raise InputError(f"The angles have unequal lengths: {shapes}.") from None
    if not broadcast[0].size:
        raise InputError("There are no directions; give at least one.")
    return list(broadcast), axes if axes.shape == broadcast[0].shape else UNNAMED


class Geometry:
    """A set of directions.

    Parameters
    ----------
    incidence, emergence
        Zenith angles of the source and the detector, in [0°, 90°).
    azimuth
        Angle between their planes: 0° on the source side. Any value is folded into [0°, 180°].
    phase
        The phase angle, in place of the azimuth.

    Notes
    -----
    The arrays broadcast. Their last axis runs over the directions; any axes before it give each
    pixel of a batch its own. A geometry can be indexed, and `+` joins two.

    Angles that state a unit, as quantities and `DataArray`s can, are converted to degrees.
    `DataArray`s are matched by their labels, to each other and later to the reflectance.
    """

    _axes = UNNAMED

    def __init__(
        self,
        incidence: ArrayLike,
        emergence: ArrayLike,
        azimuth: ArrayLike | None = None,
        *,
        phase: ArrayLike | None = None,
    ) -> None:
        given = {k: v for k, v in (("azimuth", azimuth), ("phase", phase)) if v is not None}
        if len(given) != 1:
            raise InputError("Give either azimuth or phase, and not both.")
        (i, e, third), self._axes = _broadcast(incidence=incidence, emergence=emergence, **given)
        if (hidden := ~above_horizon(i, e)).any():
            raise InputError(
                f"Incidence and emergence must lie in [0°, 90°), but direction "
                f"{np.argmax(hidden)} has {i[hidden][0]:g}° and {e[hidden][0]:g}°."
            )
        if phase is not None and (impossible := impossible_phase(i, e, third)).any():
            i_bad, e_bad, g_bad = (angle[impossible][0] for angle in (i, e, third))
            raise InputError(
                f"Direction {np.argmax(impossible)} is impossible: with incidence {i_bad:g}° and "
                f"emergence {e_bad:g}° the phase lies between {abs(i_bad - e_bad):g}° and "
                f"{i_bad + e_bad:g}°, not at {g_bad:g}°."
            )
        stated = {"incidence": incidence, "emergence": emergence, **given}
        unstated = [name for name, angle in stated.items() if not states_angle_unit(angle)]
        _warn_of_radians(dict(zip(stated, (i, e, third), strict=True)), unstated)
        psi = fold_azimuth(third) if phase is None else azimuth_from_phase(i, e, third)
        self._angles = np.array([i, e, psi])

    @classmethod
    def _of(cls, angles: np.ndarray, axes: Axes = UNNAMED) -> Geometry:
        geometry = cls.__new__(cls)
        geometry._angles = np.ascontiguousarray(angles)
        geometry._axes = axes
        return geometry

    @classmethod
    def named(cls, name: str) -> Geometry:
        """Give one of the paper's sets: 23pplane, 64brdf, 23random, 23souchon or 23worst."""
        check_choice("set of directions", name, NAMED_SETS)
        return cls(*np.transpose(NAMED_SETS[name]))

    @classmethod
    def random(
        cls, n: int, *, max_zenith: float = 80.0, random_seed: RandomSeed = None
    ) -> Geometry:
        """Draw `n` directions as the paper does: each angle uniform, not the solid angle."""
        check_counts(n=n)
        max_zenith = plain_float(max_zenith, "degree", "max_zenith")
        if not 0 < max_zenith <= 90:
            raise InputError(f"max_zenith must lie in (0°, 90°], not {max_zenith:g}°.")
        limits = np.array([[max_zenith], [max_zenith], [180.0]])
        return cls._of(stream(resolve_seed(random_seed)).random((3, n)) * limits)

    @property
    def angles(self) -> np.ndarray:
        """Incidence, emergence and azimuth, stacked along the first axis."""
        return self._angles.copy()

    @property
    def incidence(self) -> np.ndarray:
        """Zenith angle of the source."""
        return self._angles[0].copy()

    @property
    def emergence(self) -> np.ndarray:
        """Zenith angle of the detector."""
        return self._angles[1].copy()

    @property
    def azimuth(self) -> np.ndarray:
        """Azimuth in [0°, 180°], 0° on the source side."""
        return self._angles[2].copy()

    @property
    def phase(self) -> np.ndarray:
        """Angle between the source and the detector."""
        return phase_angle(*self._angles)

    @property
    def shape(self) -> tuple[int, ...]:
        """Shape of each angle."""
        return self._angles.shape[1:]

    def __len__(self) -> int:
        return self.shape[-1]

    def __getitem__(self, index: Any) -> Geometry:
        chosen = np.atleast_1d(np.arange(len(self))[index])
        return self._of(self._angles[..., chosen], self._axes.of_directions(chosen))

    def __add__(self, other: Geometry) -> Geometry:
        added = other._angles
        own, others = labelled_angles(self), labelled_angles(other)
        if own and others and set(own[0].dims) == set(others[0].dims):
            pixels = own[0].isel(obs=0, drop=True)
            added = np.array([matched(x, pixels, "angles").transpose(*own[0].dims) for x in others])
        joined = np.concatenate([self._angles, added], axis=-1)
        return self._of(joined, self._axes.with_unlabelled_directions(joined.shape[-1]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and np.array_equal(self._angles, other._angles)

    def __hash__(self) -> int:
        return hash((self._angles + 0.0).tobytes())

    def __repr__(self) -> str:
        phase = self.phase
        return f"<Geometry: {len(self)} directions, phase {phase.min():.1f}° to {phase.max():.1f}°>"


def labelled_angles(geometry: Geometry) -> list[xr.DataArray]:
    """Give the angles with the labels that they came with, or nothing if they had none."""
    axes = geometry._axes
    return [axes.label(angle) for angle in geometry.angles] if axes.dims else []


def as_geometry(geometry: Geometry | str) -> Geometry:
    """Accept one list of directions, or the name of one."""
    geometry = Geometry.named(geometry) if isinstance(geometry, str) else geometry
    if not isinstance(geometry, Geometry) or len(geometry.shape) != 1:
        raise InputError("Expected a Geometry with one list of directions, or the name of a set.")
    return geometry
