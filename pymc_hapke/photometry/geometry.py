"""Directions of illumination and observation, in degrees."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_hapke.photometry.named_sets import NAMED_SETS
from pymc_hapke.support.errors import InputError, check_choice, check_counts, warn
from pymc_hapke.support.parallel import RandomSeed, resolve_seed, stream

Angle = Any  # An array of degrees, of NumPy, xarray or JAX.
ANGLES = ("incidence", "emergence", "azimuth")
# Three angles, each rounded to a tenth of a degree, can miss the principal plane by 0.15°.
PHASE_TOLERANCE = 0.2
FULL_TURN = 2 * np.pi + 0.01  # In radians, however rounded.


def fold_azimuth(azimuth: np.ndarray) -> np.ndarray:
    """Fold into [0°, 180°]; the model is symmetric about the principal plane."""
    with np.errstate(invalid="ignore"):
        folded = np.abs((azimuth + 180) % 360 - 180)
    return np.where((azimuth >= 0) & (azimuth <= 180), azimuth, folded)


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


def warn_of_radians(incidence: np.ndarray, emergence: np.ndarray, third: np.ndarray) -> None:
    """Warn where all the angles are as small as radians would be."""
    zenith = max(np.nanmax(np.abs(incidence)), np.nanmax(np.abs(emergence)))
    if 0 < zenith <= np.pi / 2 and np.nanmax(np.abs(third)) <= FULL_TURN:
        warn(
            "All angles are so small that they look like radians, but they are taken as degrees. "
            "Convert them with numpy.degrees, or read the file with radians=True (--radians)."
        )


def _broadcast(**angles: ArrayLike) -> list[np.ndarray]:
    arrays = {}
    for name, values in angles.items():
        try:
            arrays[name] = np.atleast_1d(np.asarray(values, dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"The {name} must be numbers, in degrees.") from None
        if not np.isfinite(arrays[name]).all():
            raise InputError(f"The {name} holds NaN or infinity; leave those directions out.")
    try:
        broadcast = np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = ", ".join(f"{name} {values.shape}" for name, values in arrays.items())
        raise InputError(f"The angles have unequal lengths: {shapes}.") from None
    if not broadcast[0].size:
        raise InputError("There are no directions; give at least one.")
    return list(broadcast)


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
    """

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
        i, e, third = _broadcast(incidence=incidence, emergence=emergence, **given)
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
        warn_of_radians(i, e, third)
        psi = fold_azimuth(third) if phase is None else azimuth_from_phase(i, e, third)
        self._angles = np.array([i, e, psi])

    @classmethod
    def _of(cls, angles: np.ndarray) -> Geometry:
        geometry = cls.__new__(cls)
        geometry._angles = np.ascontiguousarray(angles)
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
        return self._of(self._angles[..., np.atleast_1d(np.arange(len(self))[index])])

    def __add__(self, other: Geometry) -> Geometry:
        return self._of(np.concatenate([self._angles, other._angles], axis=-1))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and np.array_equal(self._angles, other._angles)

    def __hash__(self) -> int:
        return hash((self._angles + 0.0).tobytes())

    def __repr__(self) -> str:
        phase = self.phase
        return f"<Geometry: {len(self)} directions, phase {phase.min():.1f}° to {phase.max():.1f}°>"


def as_geometry(geometry: Geometry | str) -> Geometry:
    """Accept one list of directions, or the name of one."""
    geometry = Geometry.named(geometry) if isinstance(geometry, str) else geometry
    if not isinstance(geometry, Geometry) or len(geometry.shape) != 1:
        raise InputError("Expected a Geometry with one list of directions, or the name of a set.")
    return geometry
