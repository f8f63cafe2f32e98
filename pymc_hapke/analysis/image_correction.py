"""Photometric correction of images, strip by strip."""

import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.analysis.factor_spread import FactorSpread
from pymc_hapke.analysis.photometric_model import PhotometricModel, Surfaces, reference_angles
from pymc_hapke.data.conditions import RowFilter, Where
from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.backplanes import PixelAngles
from pymc_hapke.io.images.gdal import kept_open
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.images.isis import special_codes
from pymc_hapke.io.images.layout import Layout, Write
from pymc_hapke.io.images.manifest import Entry, files_of
from pymc_hapke.io.images.map_files import on_pixels, pixel_georeference
from pymc_hapke.io.images.options import Bands, ImageOptions, Planes
from pymc_hapke.io.images.pixels import passing_pixels
from pymc_hapke.io.images.products import open_product
from pymc_hapke.io.images.raster import CORRECTED, Spectrum
from pymc_hapke.io.images.scene import BackplaneSource, Image, Scene
from pymc_hapke.io.images.writing import writing
from pymc_hapke.io.tables.options import Wavelengths
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.named_laws import LawOption, stated_law
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike, protecting
from pymc_hapke.support.parallel import progress

_MOST_IN_MEMORY = 2**28  # Values, which take 2 GB.
_KEPT_SURFACES = 8
_RECYCLED_BYTES = 30_000_000  # Just under the 32 MB up to which glibc adapts.


class NothingCorrectedError(InputError):
    """No value of an image could be corrected."""


def uncertainty_path(output: Path) -> Path:
    """Name the file of an image's uncertainty."""
    return output.with_name(f"{output.stem}_uncertainty{output.suffix}")


@dataclass(frozen=True)
class Correcting:
    """The options of `correct_image` that concern the correction itself. See there."""

    reference: PixelAngles
    uncertainty: bool | None = None
    where: RowFilter = field(default_factory=RowFilter)
    cores: int | None = None
    progressbar: bool = False


@dataclass(eq=False)
class _Correction:
    """One image under one model. `tally` counts what became of its values."""

    scene: Scene
    model: PhotometricModel
    settings: Correcting
    unit: str
    uncertain: bool
    dtype: type
    group: Any
    tally: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        model, scene = self.model, self.scene
        if model.dims == ("y", "x") and Georeference.of(model.central) is None:
            grid = scene.raster.size, scene.backplanes.georeference
            draws = None if model.draws is None else on_pixels(model.draws, *grid)
            self.model = replace(model, central=on_pixels(model.central, *grid), draws=draws)
        self._positions = self.model.band_positions(self.scene.image.band_labels)
        self._surfaces = lru_cache(_KEPT_SURFACES)(self._surfaces_of)
        self._spreads: dict[int | None, FactorSpread] = {}
        if self.model.dims and not self._by_pixel and not self.scene.backplanes.has_places:
            raise InputError(
                f"The map needs each pixel's latitude and longitude, which the backplanes of "
                f"{self.scene.raster.path.name} lack; add them."
            )

    @cached_property
    def _by_pixel(self) -> bool:
        """Whether the map lies on the image's own pixels."""
        central, size = self.model.central, self.scene.raster.size
        if self.model.dims != ("y", "x") or (central.sizes["y"], central.sizes["x"]) != size:
            return False
        own, other = pixel_georeference(central), self.scene.backplanes.georeference
        return own is None or (other is not None and own.same_grid(other, size))

    @cached_property
    def bands(self) -> list[int]:
        """The bands that are written: those that are corrected, and the image's own backplanes."""
        image = self.scene.image
        return sorted([*image.bands, *image.others]) if image.others else image.bands

    def _surfaces_of(self, position: int | None, lines: slice = slice(None)) -> Surfaces:
        return self.model.surfaces(position, self.settings.reference, self.uncertain, lines)

    def _cells(self, lines: slice, kept: np.ndarray) -> np.ndarray:
        """Give each pixel's cell of the model, or -1."""
        cells = np.subtract(kept, 1, dtype=np.int32)
        if self._by_pixel:
            cells[kept] = np.flatnonzero(kept)
        elif self.model.dims:
            cells[kept] = self.model.cells(*self.scene.backplanes.places(lines, kept))
        return cells.ravel()

    def _of_band(
        self, position: int | None, lines: slice, angles: PixelAngles, cells: np.ndarray
    ) -> np.ndarray:
        """Give the law's factor, and any uncertainty, as rows."""
        own = self._surfaces_of(position, lines) if self._by_pixel else self._surfaces(position)
        running = {"cores": self.settings.cores, "dtype": self.dtype}
        if self._by_pixel or not self.uncertain:
            return own.factors(angles, cells, self.unit, **running)
        if position not in self._spreads:
            self._spreads[position] = FactorSpread(own.law, len(own.values))
        return own.factors_through(self._spreads[position], angles, cells, self.unit, **running)

    def _factors(self, lines: slice, kept: np.ndarray, angles: PixelAngles) -> Iterator[np.ndarray]:
        """Yield for each band the factor, and any uncertainty, as planes."""
        cells, flat = self._cells(lines, kept), PixelAngles(*map(np.ravel, angles))
        for band, position in enumerate(self._positions):
            if not band or position != self._positions[band - 1]:
                factors = self._of_band(position, lines, flat, cells).reshape(-1, *kept.shape)
                (gain,), (spread,) = self.model.gains_of([self.group], position)
                if np.isfinite(gain):
                    factors[0] /= gain
                    factors[1:] = np.hypot(factors[1:], spread / gain)
                if self.model.misfit:  # It enters where a pixel was seen, and at the reference.
                    factors[1:] = np.hypot(factors[1:], math.sqrt(2) * self.model.misfit)
            yield factors

    def strip(self, lines: slice, writers: Sequence[Write]) -> None:
        """Correct a range of lines."""
        raster, backplanes = self.scene.raster, self.scene.backplanes
        stored = raster.stored(self.bands, lines)
        values: np.ndarray = raster.packing.unpack(stored, self.bands).astype(
            self.dtype, copy=False
        )
        angles = backplanes.angles(lines)
        kept = passing_pixels(backplanes, self.settings.where, lines, angles)
        errors = np.empty((len(self._positions) * self.uncertain, *kept.shape), np.float32)
        for k, factors in enumerate(self._factors(lines, kept, angles)):
            plane = values[self.bands.index(self.scene.image.bands[k])]
            is_present = ~np.isnan(plane)
            plane *= factors[0]
            is_done = ~np.isnan(plane)
            present, usable, done = (
                int(np.count_nonzero(x)) for x in (is_present, is_present & kept, is_done)
            )
            self.tally.update(corrected=done, unmapped=usable - done, unusable=present - usable)
            if self.uncertain:
                errors[k] = np.where(is_done, factors[1], np.nan)
        codes = special_codes(stored) if raster.format is Format.ISIS else None
        for write, arguments in zip(writers, [(values, codes), (errors, None)], strict=False):
            write(lines, *arguments)

    def layouts(self) -> list[Layout]:
        """Describe the corrected image, and any uncertainty."""
        raster = self.scene.raster
        incidence, emergence, phase = (angle.item() for angle in self.settings.reference)
        note = f"to incidence {incidence:g} emergence {emergence:g} phase {phase:.6g}"

        def of_bands(bands: list[int]) -> Layout:
            spectrum = raster.spectrum
            return Layout(
                (len(bands), *raster.size),
                [raster.names[k] for k in bands] if len(raster.names) == raster.shape[0] else (),
                spectrum and Spectrum(spectrum.values[bands], spectrum.unit),
                raster.unit,
                raster.georeference,
                notes={CORRECTED: note},
                source=raster,
                source_bands=bands,
            )

        nulls = [x for x in raster.packing.nulls if x != 0 or raster.format is Format.GEOTIFF]
        null = next((float(np.float32(x)) for x in nulls if not abs(x) > 3.41e38), math.nan)
        of_errors = replace(of_bands(self.scene.image.bands), unit="relative")
        units = [raster.band_unit(band) for band in self.bands]
        corrected = replace(of_bands(self.bands), null=null, units=units)
        return [corrected, of_errors] if self.uncertain else [corrected]

    def check_tally(self) -> None:
        """Refuse an image of nothing but nulls, and warn of pixels that the map does not reach."""
        name, tally = self.scene.raster.path.name, self.tally
        if not tally["corrected"]:
            cause = (
                "the map has parameters for" if tally["unmapped"] else "there are sound angles for"
            )
            raise NothingCorrectedError(
                f"Nothing was written for {name}: {cause} none of its values. Check that the "
                "backplanes, any filter and any map belong to it."
            )
        if tally["unmapped"]:
            warn(
                f"{tally['unmapped']:,} of {tally['unmapped'] + tally['corrected']:,} values of "
                f"{name} lie where the model has no parameters, and are now null."
            )


@contextmanager
def _in_memory(arrays: Sequence[np.ndarray]) -> Iterator[list[Write]]:
    def into(array: np.ndarray) -> Write:
        return lambda lines, values, codes: array.__setitem__(np.s_[:, lines], values)

    yield [into(array) for array in arrays]


def _as_dataset(correction: _Correction, outputs: Sequence[Path | np.ndarray]) -> xr.Dataset:
    image, variables = correction.scene.image, {}
    like = image.to_dataarray()
    rows = [[correction.bands.index(band) for band in image.bands], list(range(len(image.bands)))]
    for name, output, bands in zip(("reflectance", "uncertainty"), outputs, rows, strict=False):
        if isinstance(output, Path):
            variables[name] = Image(open_product(output)[0], bands, []).to_dataarray().variable
            variables[name].dims = like.dims
        else:
            variables[name] = xr.Variable(like.dims, output[bands].reshape(like.shape))
    variables["reflectance"].attrs = like.attrs
    where = {f"reference_{k}": v.item() for k, v in correction.settings.reference._asdict().items()}
    counts = {
        f"n_{name}": int(correction.tally[name]) for name in ("corrected", "unusable", "unmapped")
    }
    account = (
        f"{correction.scene.backplanes.describe()}; values as proportional to {correction.unit}"
    )
    return xr.Dataset(variables, like.coords, where | counts | {"columns": account})


def correct_scene(
    model: PhotometricModel,
    scene: Scene,
    output: Path | None,
    settings: Correcting,
    unit: str | None,
    group: Any = None,
) -> xr.Dataset:
    """Do `correct_image`, on checked options. An image's `group` is by default its name."""
    if settings.uncertainty and model.draws is None:
        raise InputError(
            "Only posterior draws give an uncertainty, and this model has none; use a fit, or a "
            "map saved as .nc or .zarr with keep_draws."
        )
    uncertain = settings.uncertainty is not False and model.draws is not None
    dtype = float if output is None else np.float32
    group = scene.raster.path.stem if group is None else group
    if model.gains is not None and str(group) not in model.gains["group"].values.astype(str):
        warn(f"The map has no gain for {group}, so that image keeps its own.")
    unit = scene.image.unit(unit)
    correction = _Correction(scene, model, settings, unit, uncertain, dtype, group)
    layouts = correction.layouts()
    outputs: list[Any]
    if output is None:
        if math.prod(layouts[0].shape) > _MOST_IN_MEMORY:
            raise InputError(f"{scene.raster.path.name} is too large for memory; give an output.")
        outputs = [np.empty(layout.shape) for layout in layouts]
        destination = _in_memory(outputs)
    else:
        outputs = [output, uncertainty_path(output)][: len(layouts)]
        destination = writing(dict(zip(outputs, layouts, strict=True)))
    # A map of single pixels holds draws for each, so its strips are lower.
    depth = len(correction.bands) + 1 + 100 * (uncertain and model.dims == ("y", "x"))
    strips = scene.raster.strips(depth)
    # Having freed a block this large, glibc keeps each strip's memory for the next.
    np.empty(_RECYCLED_BYTES, np.uint8)
    with (
        kept_open(),
        protecting([*scene.raster.files, *scene.backplanes.files]),
        destination as writers,
        progress("Correcting", len(strips), settings.progressbar) as advance,
    ):
        for lines in strips:
            correction.strip(lines, writers)
            advance(1)
        correction.check_tally()
    return _as_dataset(correction, outputs)


def correct_image(
    result: Any,
    image: PathLike,
    output: PathLike | None = None,
    *,
    backplanes: BackplaneSource = None,
    reference: Geometry | None = None,
    uncertainty: bool | None = None,
    unit: str | None = None,
    variant: Variant | None = None,
    where: Where = None,
    planes: Planes = None,
    angles: str | None = None,
    wavelengths: Wavelengths = None,
    bands: Bands = None,
    radians: bool = False,
    fill_values: Sequence[float] = (),
    cores: int | None = None,
    progressbar: bool = True,
    law: LawOption = None,
    scales: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """Bring an image to a reference geometry. `correct` does this when it is given a file.

    Each value is multiplied by the model at the reference over the model at its pixel, so the
    image keeps its unit, its detail and, unless a joint map was fitted to it, its gain. This needs
    the `images` extra.

    Parameters
    ----------
    result
        A fit, a batch of bands, a map from `fit_map` or `read_parameter_map`, the file of any of
        them, or a dict of the parameters' values. Bands are matched by wavelength, within 1 %.
    image
        The file.
    output
        The file to write: `.tif`, `.cub`, `.img` (ENVI) or `.fits`. It has the image's size, bands,
        nulls and georeferencing. By default the result stays in memory.
    backplanes, where, planes, angles, wavelengths, bands, radians, fill_values, scales
        As for `read_images`. Pixels that are unlit or filtered out become null.
    reference
        One direction. By default incidence 30° and emergence 0°.
    uncertainty
        Also give the factor's relative error, in a file whose name ends in `_uncertainty`. By
        default this is done if the result has draws. It takes about twice as long.
    unit
        What the values are proportional to. By default the label's unit, or else I/F, as radiance
        and calibrated counts are.
    variant, law
        The model of a dict of values, or of a map that does not record it.
    cores, progressbar
        As for `fit`.

    Returns
    -------
    xarray.Dataset
        `reflectance` and any `uncertainty`, read from the output where they are used. The
        attributes count the values that were corrected, unusable, or outside the map.
    """
    options = ImageOptions.of(
        planes=planes,
        angles=angles,
        wavelengths=wavelengths,
        bands=bands,
        unit=unit,
        radians=radians,
        fill_values=fill_values,
        scales=scales,
    )
    settings = Correcting(
        reference_angles(reference), uncertainty, RowFilter.of(where), cores, progressbar
    )
    model = PhotometricModel.of(result, stated_law(law, variant))
    scene = Scene.open(image, backplanes, options)
    source = result.encoding.get("source") if isinstance(result, xr.Dataset) else result
    named = [
        Entry(Path(x), backplanes) for x in (image, source) if isinstance(x, str | os.PathLike)
    ]
    with protecting(files_of(named)):
        return correct_scene(
            model, scene, None if output is None else Path(output), settings, options.unit
        )
