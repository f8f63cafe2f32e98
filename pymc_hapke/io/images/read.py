"""`read_images`: many images as one set of observations."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.data.conditions import RowFilter, Where
from pymc_hapke.data.labels import numbered
from pymc_hapke.data.noise import PAPER_NOISE, Noise
from pymc_hapke.io.images.agreement import check_same_bands, check_same_body
from pymc_hapke.io.images.gdal import kept_open
from pymc_hapke.io.images.lazy import lazy_variable
from pymc_hapke.io.images.manifest import Entry, Images, entries_of
from pymc_hapke.io.images.options import Bands, ImageOptions, Planes
from pymc_hapke.io.images.pixels import Calibrated, Pixels, warn_of_flags
from pymc_hapke.io.images.scene import BackplaneSource, Scene
from pymc_hapke.io.images.stack import stacked
from pymc_hapke.io.tables.omissions import tally
from pymc_hapke.io.tables.options import Options, Wavelengths
from pymc_hapke.support.errors import InputError, check_counts, warn
from pymc_hapke.support.parallel import progress
from pymc_hapke.support.text import counted

_FEW_BANDS = 8  # So many are read at once; more wait until they are used.
_FEW_ZEROS = 0.001  # Of the values. So many can be shadows that the angles do not show.
_DEGREES = ("incidence", "emergence", "phase", "azimuth", "latitude", "longitude")


@dataclass(frozen=True)
class Gathering:
    """The options of `read_images` that concern all images together. See there."""

    where: RowFilter = field(default_factory=RowFilter)
    binning: int = 1
    stack: bool = False
    rule: Noise | None = None
    progressbar: bool = False

    def __post_init__(self) -> None:
        check_counts(binning=self.binning)
        if self.stack and self.binning > 1:
            raise InputError("A stack is not binned; reduce its images first, or map by cells.")


def image_names(entries: Sequence[Entry]) -> list[str]:
    """Name each image by as little of its path as tells it from the others."""
    paths = [entry.image.resolve() for entry in entries]
    if twice := [path for path, count in Counter(paths).items() if count > 1]:
        raise InputError(f"{twice[0].name} is named twice, so it would count twice; name it once.")
    forms = ([x.image.stem for x in entries], [x.image.name for x in entries])
    longer = ([x.relative_to(x.parents[1]).as_posix() for x in paths], list(map(str, paths)))
    return next(names for names in (*forms, *longer) if len(set(names)) == len(names))


def _check_alike(sources: Sequence[Calibrated]) -> None:
    """Refuse images of different targets, bands or sets of angles."""
    scenes = [source.scene for source in sources]
    first = scenes[0]
    # A label that tells nothing would agree with any two.
    of_body = next((x.raster for x in scenes if x.raster.body or x.raster.radius), first.raster)
    telling = next((x for x in scenes if x.raster.spectrum or x.raster.filters), first).image
    for scene in scenes:
        check_same_body(of_body, scene.raster)
        check_same_bands(telling.raster, telling.bands, scene.raster, scene.image.bands)
        names = f"{first.raster.path.name} and {scene.raster.path.name}"
        if {first.backplanes.kind, scene.backplanes.kind} == {"local", "ellipsoid"}:
            raise InputError(
                f"{names} give different sets of angles, local and ellipsoid; choose one that "
                "all images have with angles= (--angles)."
            )


def _joined(parts: Sequence[Pixels]) -> dict[str, xr.Variable]:
    """Join the columns that all images have, letting go of each piece on the way."""
    pieces = [piece for part in parts for piece in part.columns]
    names = [name for name in pieces[0] if all(name in piece for piece in pieces)]
    return {
        name: xr.Variable(
            "obs",
            np.concatenate([piece.pop(name) for piece in pieces]),
            {"units": "degree"} if name in _DEGREES else {},
        )
        for name in names
    }


def _to_one_domain(longitude: np.ndarray) -> None:
    """Count longitudes from 0 to 360 or from −180 to 180, if images do both."""
    if np.fmin.reduce(longitude) < 0 and np.fmax.reduce(longitude) > 180:
        domains = longitude % 360, (longitude + 180) % 360 - 180
        longitude[:] = min(domains, key=lambda x: round(np.nanmax(x) - np.nanmin(x), 6))


def _warn_of_zeros(values: np.ndarray, rule: Noise) -> None:
    zeros, harmless = int((values == 0).sum()), _FEW_ZEROS * values.size if rule.floor else 0
    if zeros > harmless:
        warn(
            f"{counted(zeros, 'lit value')} of exactly 0 will be fitted. If 0 stands for no value, "
            "say fill_values=[0] (--fill-value 0); if for shadow, sigma needs a floor (--floor)."
        )


def _pooled(
    sources: Sequence[Calibrated], gathering: Gathering, band_sizes: dict[str, int]
) -> tuple[xr.Variable, dict[str, xr.Variable], list[int], str]:
    """Give REFF on (band, obs), its coordinates, each image's number of rows, and the omissions."""
    lazy = max(band_sizes.values()) > _FEW_BANDS
    parts = []
    with progress("Reading", len(sources), gathering.progressbar) as advance:
        for source in sources:
            parts.append(Pixels.of(source, gathering.where, gathering.binning, lazy))
            advance(1)
    counts = [len(part) for part in parts]
    total = sum(math.prod(source.scene.raster.size) for source in sources)
    left_out = tally(sum((part.left_out for part in parts), Counter[str]()), total, "pixels")
    if not any(counts):
        raise InputError(f"No pixel is usable. Left out {left_out}.")
    if empty := [part.source.scene.raster.path.name for part in parts if not len(part)]:
        warn(f"No pixel is usable in {counted(len(empty), 'image')}, such as {empty[0]}.")
    starts = np.cumsum([0, *counts])

    def load(bands: np.ndarray, rows: np.ndarray) -> np.ndarray:
        owners = np.searchsorted(starts, rows, side="right") - 1
        read = (
            parts[k].read(bands.tolist())[:, rows[owners == k] - starts[k]]
            for k in np.unique(owners)
        )
        return np.hstack(list(read))

    if lazy:
        values = lazy_variable(band_sizes | {"obs": sum(counts)}, load)
    else:
        values = xr.Variable((*band_sizes, "obs"), np.hstack([x for p in parts for x in p.values]))
        _warn_of_zeros(values.values, gathering.rule or PAPER_NOISE)
    columns = _joined(parts)
    if "longitude" in columns:
        _to_one_domain(columns["longitude"].values)
    if {"signed", "positive"} <= set().union(*(part.domains for part in parts)):
        gathering.where.warn_of_open_longitudes()
    return values, columns, counts, left_out


def _sigma(values: xr.Variable, rule: Noise, lazy: bool) -> xr.Variable:
    if not lazy:
        return xr.Variable(values.dims, rule(values.values))
    sizes = {str(dim): size for dim, size in values.sizes.items()}
    return lazy_variable(sizes, lambda *index: rule(values[index].values))


def _account(
    sources: Sequence[Calibrated], options: ImageOptions, gathering: Gathering
) -> dict[str, Any]:
    """Give the attributes that say how the images were read."""
    first = sources[0]
    raster, binning = first.scene.raster, gathering.binning
    is_assumed = not options.unit and first.scene.image.stated_unit is None
    unit = " or ".join(dict.fromkeys(source.unit for source in sources))
    doubt = " (the label does not say so, see --unit)" if is_assumed else ""
    remarks = [first.scene.backplanes.describe(), f"values as {unit}{doubt}"]
    if binning > 1:
        remarks.append(
            f"bins of {binning} × {binning} pixels, each with the sigma of one pixel, which widens "
            f"error bars up to {binning} times"
        )
    origin = "" if gathering.rule else " (the paper's rule, as no sigma was given)"
    attrs: dict[str, Any] = {
        "sample": raster.path.stem if len(sources) == 1 else counted(len(sources), "image"),
        "columns": "; ".join(remarks),
        "noise": f"{gathering.rule or PAPER_NOISE}{origin}",
        "angles": first.scene.backplanes.kind,
        "filter": gathering.where.text,
    }
    scenes = [source.scene for source in reversed(sources)]  # The first to tell has the last word.
    for each in (x for scene in scenes for x in (scene.backplanes.raster, scene.raster)):
        told = {"body": each.body, "radius": each.radius}
        attrs |= {key: value for key, value in told.items() if value}
    return attrs


def _opened(entry: Entry, options: ImageOptions) -> Calibrated:
    with kept_open():
        scene = Scene.open(entry.image, entry.backplanes, options)
        return Calibrated.of(scene, options, entry.scale)


def gather(entries: Sequence[Entry], options: ImageOptions, gathering: Gathering) -> xr.Dataset:
    """Do `read_images`, on checked options."""
    names = [x.group or name for x, name in zip(entries, image_names(entries), strict=True)]
    sources = [_opened(entry, options) for entry in entries]
    _check_alike(sources)
    warn_of_flags([source.scene for source in sources], gathering.where)
    labels = sources[0].scene.image.band_labels
    dim, attrs = str(labels.dims[0]), _account(sources, options, gathering)
    if gathering.stack:
        values, coords = stacked(sources, gathering.where, {dim: labels.size})
        counts = [1] * len(sources)
    else:
        values, coords, counts, attrs["left_out"] = _pooled(sources, gathering, {dim: labels.size})
    is_lazy = gathering.stack or labels.size > _FEW_BANDS
    sigma = _sigma(values, gathering.rule or PAPER_NOISE, is_lazy)
    values.attrs = {"units": "REFF"}
    # Objects take 8 bytes a row, however long the names are.
    groups = numbered(np.array(names, dtype=object)).repeat(counts)
    coords |= {dim: labels, "group": xr.Variable("obs", groups)}
    obs = xr.Dataset({"reflectance": values, "sigma": sigma}, coords)
    obs = obs.assign_coords(obs=np.arange(len(groups)))
    obs.attrs = {key: value for key, value in attrs.items() if value}
    if labels.size > 1:
        return obs
    # A band's number means something only where it was picked, and is the same in every image.
    is_picked = options.bands or all(source.scene.raster.picked for source in sources)
    is_one = len({source.scene.image.bands[0] for source in sources}) == 1
    return obs.isel({dim: 0}, drop=dim == "band" and not (is_picked and is_one))


def read_images(
    images: Images,
    backplanes: BackplaneSource = None,
    *,
    planes: Planes = None,
    angles: str | None = None,
    wavelengths: Wavelengths = None,
    bands: Bands = None,
    unit: str | None = None,
    scale: float | None = None,
    sigma: Noise | float | None = None,
    where: Where = None,
    binning: int = 1,
    stack: bool = False,
    radians: bool = False,
    fill_values: Sequence[float] = (),
    progressbar: bool = True,
    scales: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """Read the usable pixels of some images as observations. This needs the `images` extra.

    Parameters
    ----------
    images
        A file, a list of files, a pattern such as `"*.cub"`, or a manifest: a table with the
        columns `image` and perhaps `backplanes`, `group` and `scale`.
    backplanes
        For each image its file, its files, or a Dataset as `read_backplanes` gives. By default they
        are looked for in the image, and then beside it.
    planes, angles, radians, fill_values, scales
        As for `read_backplanes`.
    wavelengths, bands
        The bands to keep: by wavelength as in `read_observations`, or by number from 1.
    unit
        The unit of the images' reflectance. By default the label's, or else I/F.
    scale
        The factor that turns the values into that unit. Radiance and counts need one.
    sigma
        A `Noise` rule, or a constant in REFF. By default the paper's rule.
    where
        Limits such as `"incidence < 80 and emergence < 70"`, on the angles, `latitude`,
        `longitude`, `line`, `sample` or any band by its name, as in `"DQ == 0"`. See `filter_rows`.
    binning
        Average blocks of so many pixels a side. A bin keeps the sigma of one pixel, as neighbours
        share their errors, so error bars widen by up to this factor.
    stack
        The images are co-registered. Give a batch on `(y, x, obs)`, with a direction from each.
    progressbar
        Show progress.

    Returns
    -------
    xarray.Dataset
        As `observations` gives, with each image a `group`, and each pixel's `line` and `sample`
        from 0 and any `latitude` and `longitude`. Several bands make a batch. A stack, or more than
        eight bands, are read only where they are used.
    """
    options = ImageOptions.of(
        planes=planes,
        angles=angles,
        wavelengths=wavelengths,
        bands=bands,
        unit=unit,
        scale=scale,
        scales=scales,
        radians=radians,
        fill_values=fill_values,
    )
    rule = sigma if sigma is None or isinstance(sigma, Noise) else Noise(0.0, floor=sigma)
    gathering = Gathering(RowFilter.of(where), binning, stack, rule, progressbar)
    return gather(entries_of(images, backplanes, Options()), options, gathering)
