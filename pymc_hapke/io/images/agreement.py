"""Checks that what labels say of two files lets them be used together."""

import re
from collections.abc import Sequence

import numpy as np

from pymc_hapke.io.images.backplanes import check_same_grid
from pymc_hapke.io.images.band_names import words_of
from pymc_hapke.io.images.raster import Raster, is_stated
from pymc_hapke.support.errors import InputError, warn

_SAME_BAND = 0.01  # Labels of one filter differ by less, and bands are picked as closely.
_SAME_BODY = 1.5  # One body's radii differ by less: Vesta's by 1.26.
# Names that say nothing of a band's filter.
_PLAIN_NAME = re.compile(r"(band ?\d+)?|dn|i ?(over)? ?f|iof|reff|refl\w*|image|data|gray")


def _is_one_body(first: str, second: str) -> bool:
    """Tell names that may be of one body, as "4 Vesta" and "VESTA" are, or "301" and "Moon"."""
    if not (is_stated(first) and is_stated(second)):
        return True
    words = [set(re.findall(r"[a-z]+", name.lower())) for name in (first, second)]
    if not any(words):
        return words_of(first) == words_of(second)
    return not all(words) or bool(words[0] & words[1])


def check_same_body(first: Raster, second: Raster) -> None:
    """Refuse two rasters of different targets."""
    radii = [raster.radius for raster in (first, second) if raster.radius]
    if not _is_one_body(first.body, second.body):
        bodies = [first.body, second.body]
    elif radii and max(radii) > _SAME_BODY * min(radii):
        bodies = [f"a body of radius {radius / 1000:g} km" for radius in radii]
    else:
        return
    raise InputError(
        f"{first.path.name} and {second.path.name} have different targets, {bodies[0]} and "
        f"{bodies[1]}; read the images of each apart."
    )


def check_same_exposure(image: Raster, planes: Raster) -> None:
    """Refuse backplanes that are not an image's own."""
    check_same_grid(image, planes)
    check_same_body(image, planes)
    times = [raster.start_time[:19] for raster in (image, planes)]
    if image.format is planes.format and all(times) and times[0] != times[1]:
        raise InputError(
            f"it was taken at {times[0]} and {planes.path.name} at {times[1]}, so the backplanes "
            "look swapped with those of another image; give each image its own."
        )
    if image.display != planes.display and planes.format and image.path != planes.path:
        one, other = (image, planes) if image.display else (planes, image)
        warn(
            f"{one.path.name} has the display direction {one.display}, and {other.path.name} does "
            "not. Their pixels are paired as stored, or in a PDS4 map as displayed; check that "
            "they match."
        )


def check_same_bands(
    first: Raster, own: Sequence[int], second: Raster, others: Sequence[int]
) -> None:
    """Refuse to pool some bands of two rasters, unless they can be the same bands in one order."""
    files, pairs = f"{first.path.name} and {second.path.name}", ((first, own), (second, others))
    centres = [x.spectrum.values[list(bands)] for x, bands in pairs if x.spectrum]
    if len(own) != len(others) or (
        len(centres) == 2 and not np.allclose(centres[0], centres[1], _SAME_BAND)
    ):
        raise InputError(
            f"{files} have different bands; pick those that all images have with "
            "wavelengths= (--wavelength), or read the images of each filter apart."
        )
    filters = [[x.band_filter(band) for band in bands] for x, bands in pairs]
    has_filters = all(map(any, filters))
    names = filters if has_filters else [_names(x, bands) for x, bands in pairs]
    one, other = ([" ".join(words_of(name)) for name in each] for each in names)
    if one == other or not (any(one) and any(other)) or (len(centres) == 2 and not has_filters):
        return
    found = (
        f"{files} have different {'filters' if has_filters else 'bands'}: "
        f"{', '.join(names[0][:8])} against {', '.join(names[1][:8])}"
    )
    remedy = "read the images of each apart, or pick each one's bands, as in image.cub+2."
    if len(centres) < 2 and (has_filters or set(one) & set(other)):
        raise InputError(f"{found}; {remedy}")
    warn(f"{found}. They are pooled; if they are not alike, {remedy}")


def _names(raster: Raster, bands: Sequence[int]) -> list[str]:
    """Give the names of bands, or their filters, where those tell something."""
    is_named = len(raster.names) == raster.shape[0]
    names = [raster.band_filter(k) or (raster.names[k] if is_named else "") for k in bands]
    return ["" if _PLAIN_NAME.fullmatch(" ".join(words_of(name))) else name for name in names]
