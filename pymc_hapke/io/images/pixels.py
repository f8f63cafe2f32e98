"""The usable pixels of one image, strip by strip."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from pymc_hapke.data.conditions import RowFilter
from pymc_hapke.io.images.backplanes import Backplanes, PixelAngles
from pymc_hapke.io.images.band_names import FLAGS, PLACES
from pymc_hapke.io.images.gdal import kept_open
from pymc_hapke.io.images.georeference import unit_vector
from pymc_hapke.io.images.options import ImageOptions
from pymc_hapke.io.images.planes import Plane
from pymc_hapke.io.images.plausibility import sampled
from pymc_hapke.io.images.scene import Scene
from pymc_hapke.io.refusals import blaming
from pymc_hapke.io.vocabulary import BRIGHTEST_TYPICAL_REFF
from pymc_hapke.photometry.geometry import above_horizon
from pymc_hapke.photometry.units import per_reff
from pymc_hapke.support.errors import InputError, warn

_CHECKED_BANDS = 3  # Spread over the spectrum, so that one bad band does not decide.
_BANDS_AT_ONCE = 8  # The strips were cut for one band, so more would fill the memory.


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A scene whose values are reflectance, in a known unit."""

    scene: Scene
    unit: str
    scale: float

    @classmethod
    def of(cls, scene: Scene, options: ImageOptions, own_scale: float | None = None) -> Self:
        """Refuse radiance and counts, whether the label or the values show it."""
        image, raster = scene.image, scene.raster
        scales = [scale for scale in (options.scale, own_scale) if scale]
        remedy = (
            "calibrate it to I/F, or give the factor that does so as scale= (--scale "
            "reflectance=FACTOR). It can be corrected as it is."
        )
        with blaming(raster.path):
            if image.stated_unit in ("radiance", "counts") and not scales:
                raise InputError(
                    f"it holds {image.stated_unit} ({raster.unit}), and a fit needs reflectance; "
                    f"{remedy}"
                )
            calibrated = cls(scene, image.unit(options.unit), float(np.prod(scales)))
            bands = image.bands[:: max(1, len(image.bands) // _CHECKED_BANDS)]
            values = sampled(partial(raster.read, bands), raster.size) * calibrated.scale
            values = values[values > 0] / (100 if calibrated.unit == "percent" else 1)
            if values.size and (typical := np.median(values)) > BRIGHTEST_TYPICAL_REFF:
                raise InputError(
                    f"its values are about {typical:.4g}, so they are radiance or counts, and a "
                    f"fit needs reflectance; {remedy}"
                )
        return calibrated

    def reff(self, positions: Sequence[int], lines: slice, angles: PixelAngles) -> np.ndarray:
        """Read some of the picked bands as REFF, of shape (band, line, sample)."""
        bands = np.take(self.scene.image.bands, positions).tolist()
        values = self.scene.raster.read(bands, lines)
        values[np.isin(bands, self.scene.raster.bad_bands)] = np.nan
        with np.errstate(divide="ignore", invalid="ignore"):
            zenith = (angle.astype(float) for angle in angles[:2])
            return values * (np.float64(self.scale) / per_reff(self.unit, *zenith))


def _columns(
    backplanes: Backplanes, lines: slice, angles: PixelAngles, kept: np.ndarray
) -> dict[str, np.ndarray]:
    """Give the angles and places of the pixels of a mask."""
    usable = PixelAngles(*(angle[kept].astype(float) for angle in angles))
    columns = usable._asdict() | {"azimuth": usable.azimuth}
    if backplanes.has_places:
        columns |= dict(zip(PLACES, backplanes.places(lines, kept), strict=True))
    line, sample = (index.astype(np.int32) for index in np.nonzero(kept))
    return columns | {"line": line + lines.start, "sample": sample}


def _spare(backplanes: Backplanes, name: str) -> list[Plane]:
    """Give the bands that a filter means by a name: one, or all of a cube of flags."""
    return [x for x in backplanes.spare if x.title.lower() == name.lower()]


def _passes(
    backplanes: Backplanes,
    where: RowFilter,
    lines: slice,
    kept: np.ndarray,
    columns: dict[str, np.ndarray],
) -> np.ndarray:
    """Tell which pixels of a mask pass a filter, given their `columns`."""
    passing = np.ones(len(columns["incidence"]), bool)
    for condition in where.conditions:
        name = condition.name.lower().replace("emission", "emergence")
        if name in columns:
            passing &= condition.holds(columns[name])
        elif planes := _spare(backplanes, condition.name):
            for plane in planes:
                passing &= condition.holds(plane.read(lines)[kept].astype(float))
        else:
            names = dict.fromkeys([*columns, *(x.title for x in backplanes.spare if x.role)])
            raise InputError(
                f"The filter asks for {condition.name!r}; for these images choose from "
                f"{', '.join(names)}."
            )
    return passing


def passing_pixels(
    backplanes: Backplanes, where: RowFilter, lines: slice, angles: PixelAngles
) -> np.ndarray:
    """Tell which pixels of a range of lines are usable and pass a filter."""
    kept = angles.usable & backplanes.is_lit(lines)
    if where.conditions:
        columns = _columns(backplanes, lines, angles, kept)
        kept[kept.copy()] = _passes(backplanes, where, lines, kept, columns)
    return kept


def _flags_some(plane: Plane) -> bool:
    """Tell a band that marks some pixels and not others."""
    seen: set[float] = set()
    for lines in plane.raster.strips():
        values = np.nan_to_num(plane.read(lines))
        seen |= {values.min().item(), values.max().item()}
        if len(seen) > 1:
            return True
    return False


def warn_of_flags(scenes: Sequence[Scene], where: RowFilter) -> None:
    """Name a mask or flags that no filter uses. What their numbers mean differs by instrument."""
    named = {condition.name.lower() for condition in where.conditions}
    planes = (
        plane
        for scene in scenes
        for plane in scene.backplanes.spare
        if plane.role == FLAGS and plane.title.lower() not in named
        if not (plane.raster.fetch is scene.raster.fetch and plane.band in scene.image.bands)
    )
    with kept_open():
        plane = next(filter(_flags_some, planes), None)
    if plane:
        warn(
            f"{plane.title!r} in {plane.raster.path.name} flags some pixels, which are not left "
            f"out. Say which to keep, as in where=\"'{plane.title}' == 0\" (--where)."
        )


class _Strip(NamedTuple):
    """A range of lines, a mask of its usable pixels, packed, and the row that each goes into."""

    lines: slice
    mask: np.ndarray
    rows: np.ndarray | None


def _means(rows: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    if rows is None:
        return values
    return np.bincount(rows, values) / np.bincount(rows)


def _binned(rows: np.ndarray, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Average the columns. The mean of directions that can be is one that can be."""
    means = {name: _means(rows, column) for name, column in columns.items()}
    means["azimuth"] = PixelAngles(*(means[name] for name in PixelAngles._fields)).azimuth
    if "longitude" in columns:  # As vectors, or a bin on the meridian would land opposite it.
        x, y, _ = unit_vector(columns["latitude"], columns["longitude"])
        longitude = np.degrees(np.arctan2(_means(rows, y), _means(rows, x)))
        first = columns["longitude"][np.unique(rows, return_index=True)[1]]
        means["longitude"] = np.where(first > 180, longitude % 360, longitude)
    return means | {"n_pixels": np.bincount(rows)}


@dataclass(eq=False)
class Pixels:
    """The rows that one image gives, and the way back to its values.

    Attributes
    ----------
    columns
        Each row's angles, place, line and sample, in parts.
    values
        In parts of shape (band, row). There are none where the bands are left to be read later.
    left_out
        The number of pixels that were dropped for each reason.
    domains
        How the longitudes that met a filter were counted: "signed", "positive" or both.
    """

    source: Calibrated
    columns: list[dict[str, np.ndarray]] = field(default_factory=list)
    values: list[np.ndarray] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    domains: set[str] = field(default_factory=set)
    _strips: list[_Strip] = field(default_factory=list)

    @classmethod
    def of(cls, source: Calibrated, where: RowFilter, binning: int, lazy: bool) -> Self:
        """Go through an image. If `lazy`, only its backplanes decide which pixels are kept."""
        pixels = cls(source)
        bands = 1 if lazy else len(source.scene.image.bands)
        with kept_open():
            for lines in source.scene.raster.strips(bands, binning):
                pixels._add(lines, where, binning, lazy)
        return pixels

    def __len__(self) -> int:
        return sum(len(part["incidence"]) for part in self.columns)

    def _drop(self, kept: np.ndarray, passing: np.ndarray, reason: str) -> np.ndarray:
        self.left_out[reason] += int((kept & ~passing).sum())
        return kept & passing

    def _add(self, lines: slice, where: RowFilter, binning: int, lazy: bool) -> None:
        scene = self.source.scene
        angles = scene.backplanes.angles(lines)
        kept = np.ones(angles.incidence.shape, bool)
        kept = self._drop(kept, np.isfinite(angles).all(axis=0), "without angles")
        is_lit = above_horizon(*angles[:2]) & scene.backplanes.is_lit(lines)
        kept = self._drop(kept, is_lit, "not lit or not seen")
        kept = self._drop(kept, angles.usable, "with an impossible phase")
        if not lazy:
            reff = self.source.reff(range(len(scene.image.bands)), lines, angles)
            kept = self._drop(kept, np.isfinite(reff).any(axis=0), "null or saturated")
        columns = _columns(scene.backplanes, lines, angles, kept)
        passing = _passes(scene.backplanes, where, lines, kept, columns)
        if where.conditions and "longitude" in columns:
            ends = {"signed": columns["longitude"] < 0, "positive": columns["longitude"] > 180}
            self.domains |= {name for name, beyond in ends.items() if beyond.any()}
        self.left_out[f"by the filter {where.text}"] += int((~passing).sum())
        kept[kept] = passing
        columns, rows = {name: column[passing] for name, column in columns.items()}, None
        if not kept.any():
            return
        if binning > 1:
            down, across = columns["line"] // binning, columns["sample"] // binning
            bins = down.astype(int) * kept.shape[1] + across
            rows = np.unique(bins, return_inverse=True)[1].astype(np.int32)
            columns = _binned(rows, columns)
        self.columns.append(columns)
        if lazy:
            self._strips.append(_Strip(lines, np.packbits(kept), rows))
        else:
            self.values.append(np.array([_means(rows, band[kept]) for band in reff]))

    def read(self, positions: Sequence[int]) -> np.ndarray:
        """Read the rows of some bands that were left unread, of shape (band, row)."""
        parts, starts = [np.empty((len(positions), 0))], range(0, len(positions), _BANDS_AT_ONCE)
        for lines, mask, rows in self._strips:
            angles = self.source.scene.backplanes.angles(lines)
            kept = np.unpackbits(mask, count=angles.phase.size).reshape(angles.phase.shape) > 0
            few = (positions[k : k + _BANDS_AT_ONCE] for k in starts)
            bands = (band for some in few for band in self.source.reff(some, lines, angles))
            parts.append(np.array([_means(rows, band[kept]) for band in bands]))
        return np.hstack(parts)
