"""Synthetic images of a sphere, with their backplanes."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pymc_hapke.data.noise import Noise
from pymc_hapke.io.images.backplanes import PixelAngles
from pymc_hapke.io.images.georeference import unit_vector
from pymc_hapke.io.images.writing import OUTPUT_FORMATS, write_whole
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import LawOption, choose_law
from pymc_hapke.photometry.pixel_kernel import pixel_reflectance
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, check_choice, check_counts
from pymc_hapke.support.files import PathLike, check_writable, write_text
from pymc_hapke.support.parallel import RandomSeed, progress, resolve_seed, stream

Surface = Mapping[str, float]
Terrain = Callable[[np.ndarray, np.ndarray], np.ndarray]
TWO_TERRAINS = (
    {"w": 0.35, "b": 0.25, "c": 0.65, "theta": 18.0, "B0": 0.5, "h": 0.1},
    {"w": 0.65, "b": 0.35, "c": 0.4, "theta": 27.0, "B0": 0.5, "h": 0.1},
)
MANIFEST = "manifest.csv"
_PLANE_NAMES = ("Incidence Angle", "Emission Angle", "Phase Angle", "Latitude", "Longitude")
_PHASES = (5.0, 110.0)  # From within the opposition surge to where roughness shows.
_CAP_CENTRE, _CAP_RADIUS = (20.0, 0.0), 70.0
_GOLDEN_ANGLE = 180 * (3 - math.sqrt(5))
_NOISE = Noise(0.01)


def _degrees_between(direction: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return np.degrees(np.arccos(np.clip(np.tensordot(direction, normals, 1), -1, 1)))


def cap_terrain(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Give 1 within 70° of 20° N, 0° E, which reaches the pole, and 0 elsewhere."""
    normals = unit_vector(*np.broadcast_arrays(latitude, longitude))
    return (_degrees_between(unit_vector(*_CAP_CENTRE), normals) < _CAP_RADIUS).astype(int)


def _backplanes(view: np.ndarray, phase: float, roll: float, size: int) -> np.ndarray:
    """Give the five planes of a distant camera's image, which the disc just fills."""
    east = np.cross([0, 0, 1], view)
    east /= np.linalg.norm(east)
    north = np.cross(view, east)
    x = (np.arange(size) + 0.5) * 2 / size - 1
    x, y = np.meshgrid(x, -x)
    with np.errstate(invalid="ignore"):
        normals = np.tensordot(np.array([east, north, view]).T, [x, y, np.sqrt(1 - x**2 - y**2)], 1)
    aside = math.cos(roll) * east + math.sin(roll) * north
    sun = math.cos(math.radians(phase)) * view + math.sin(math.radians(phase)) * aside
    latitude = np.degrees(np.arcsin(np.clip(normals[2], -1, 1)))
    longitude = np.degrees(np.arctan2(normals[1], normals[0])) % 360
    zenith = [_degrees_between(direction, normals) for direction in (sun, view)]
    return np.array([*zenith, phase + 0 * latitude, latitude, longitude], dtype=np.float32)


def _true_reff(
    planes: np.ndarray, law: ReflectanceLaw, surfaces: np.ndarray, terrain: Terrain
) -> np.ndarray:
    """Give REFF, which is 0 at night and NaN off the disc."""
    angles = PixelAngles(*planes[:3].astype(float))
    lit = angles.usable
    index = np.asarray(terrain(*planes[3:, lit].astype(float))).astype(int)
    if not np.isin(index, range(len(surfaces))).all():
        raise InputError(f"terrain must number the surfaces from 0 to {len(surfaces) - 1}.")
    reff = 0 * angles.phase
    reff[lit] = np.nan_to_num(pixel_reflectance(law, surfaces, index, angles.at(lit)))
    return reff


def simulate_images(
    folder: PathLike,
    *,
    count: int = 30,
    size: int = 256,
    surfaces: Sequence[Surface] | Surface = TWO_TERRAINS,
    terrain: Terrain | None = None,
    sigma: Noise | None = _NOISE,
    gain: float = 0.03,
    variant: Variant = PAPER_VARIANT,
    suffix: str = ".tif",
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    law: LawOption = None,
) -> Path:
    """Write synthetic images of a sphere in I/F, their backplanes and a manifest.

    A distant camera looks from directions spread evenly over the sphere, at phase angles spread
    evenly from 5° to 110°. This needs the `images` extra.

    Parameters
    ----------
    folder
        It is made if need be, and must not hold such images already.
    count, size
        The number of images, and their side in pixels.
    surfaces
        The parameters of each terrain. By default a dark one, and a brighter and rougher one.
    terrain
        A function of latitude and longitude that gives the number of the terrain, from 0. By
        default a second surface lies within 70° of 20° N, 0° E.
    sigma
        The noise, as a rule on REFF. None adds none.
    gain
        The relative standard deviation of each image's factor.
    variant, law
        The model, as for `reflectance`.
    suffix
        The format: `.tif`, `.cub`, `.img` (ENVI) or `.fits`.
    random_seed, progressbar
        As for `fit`.

    Returns
    -------
    pathlib.Path
        The manifest, for `read_images`. It also lists each image's `true_gain`.
    """
    check_counts(count=count, size=size)
    check_choice("suffix", suffix, OUTPUT_FORMATS)
    if not 0 <= gain < 1:
        raise InputError(f"gain must be a fraction below 1 (0.03 means 3 %), not {gain!r}.")
    listed = [surfaces] if isinstance(surfaces, Mapping) else surfaces
    law = choose_law(law, variant)
    table = np.array([law.ordered(surface) for surface in listed], dtype=float)
    for parameter, column in zip(law.parameters, table.T, strict=True):
        parameter.check(column)
    if terrain is None and len(table) > 2:
        raise InputError("More than two surfaces need a terrain= that says where each lies.")
    terrain = terrain or (lambda *place: cap_terrain(*place) * (len(table) - 1))
    names = [f"synthetic_{k + 1:0{len(str(count))}}" for k in range(count)]
    rows = pd.DataFrame({"image": names, "backplanes": [f"{x}_backplanes" for x in names]}) + suffix
    check_writable(folder).mkdir(exist_ok=True)
    manifest = Path(folder) / MANIFEST
    if taken := [x for x in (MANIFEST, *rows.values.flat) if (Path(folder) / x).exists()]:
        raise InputError(f"{folder} already holds {taken[0]}; choose another folder.")

    rng = stream(resolve_seed(random_seed))
    latitudes = np.degrees(np.arcsin(2 * (np.arange(count) + 0.5) / count - 1))
    views = unit_vector(latitudes, _GOLDEN_ANGLE * np.arange(count) + rng.uniform(0, 360)).T
    phases = rng.permutation(np.linspace(*_PHASES, count))
    rolls, gains = rng.uniform(0, 2 * np.pi, count), 1 + gain * rng.standard_normal(count)
    notes = {"DESCRIPTION": "Synthetic image of a sphere"}
    with progress("Simulating", count, progressbar) as advance:
        for k, (image, backplanes) in enumerate(rows.values):
            planes = _backplanes(views[k], phases[k], rolls[k], size)
            reff = gains[k] * _true_reff(planes, law, table, terrain)
            noise = sigma(reff) * rng.standard_normal(reff.shape) if sigma else 0
            values = (reff + noise) * np.maximum(np.cos(np.radians(planes[0])), 0)
            write_whole(Path(folder) / image, values[None], unit="I/F", notes=notes)
            write_whole(Path(folder) / backplanes, planes, names=_PLANE_NAMES, notes=notes)
            advance(1)
    write_text(manifest, rows.assign(true_gain=gains).to_csv(index=False, lineterminator="\n"))
    return manifest
