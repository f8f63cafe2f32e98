"""One image with its backplanes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike as OsPath
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr

from pymc_hapke.io.images.agreement import check_same_exposure
from pymc_hapke.io.images.backplanes import Backplanes
from pymc_hapke.io.images.band_names import FLAGS, OTHER, role_of
from pymc_hapke.io.images.companions import companions
from pymc_hapke.io.images.gdal import kept_open
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.images.labelled import rasters_of
from pymc_hapke.io.images.lazy import by_lines, lazy_variable
from pymc_hapke.io.images.options import Bands, ImageOptions, Planes
from pymc_hapke.io.images.planes import Plane, planes_of
from pymc_hapke.io.images.plausibility import check_backplanes, sampled
from pymc_hapke.io.images.products import open_product
from pymc_hapke.io.images.raster import Raster, light_in
from pymc_hapke.io.refusals import blaming
from pymc_hapke.io.tables.bands import wanted_positions
from pymc_hapke.io.tables.options import Wavelengths
from pymc_hapke.photometry.units import UNITS
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike

BackplaneSource = PathLike | xr.Dataset | Sequence[PathLike | xr.Dataset] | None
_ANGLE_ROLES = ("incidence", "local_incidence", "emergence", "local_emergence", "phase")
_ONLY_BACKPLANES = (
    "it holds only backplanes, so the image and its backplanes look swapped; name the image first."
)


def is_path(value: object) -> bool:
    """Tell one file's name."""
    return isinstance(value, str | OsPath)


def _open_all(
    source: BackplaneSource, options: ImageOptions, placed: Georeference | None
) -> list[Raster]:
    if isinstance(source, xr.Dataset):
        return rasters_of(source, placed)
    if isinstance(source, str | OsPath):
        # Zero may stand for a missing value, but it is a sound angle.
        return open_product(source, tuple(filter(None, options.fill_values)))
    if not isinstance(source, Sequence) or not source:
        raise InputError(f"Expected files of backplanes or their Dataset, not {source!r}.")
    return [raster for each in source for raster in _open_all(each, options, placed)]


def _has_angles(rasters: Sequence[Raster]) -> bool:
    return any(plane.role in _ANGLE_ROLES for plane in planes_of(rasters))


def open_backplanes(
    source: BackplaneSource, options: ImageOptions, image: Sequence[Raster] = ()
) -> Backplanes:
    """Find the backplanes in some files, or else beside the one that is named."""
    placed = image[0].georeference if image else None
    rasters = _open_all(source, options, placed)
    if is_path(source) and not _has_angles(rasters) and (beside := companions(rasters[0].path)):
        rasters = _open_all(beside, options, placed)
    with blaming(rasters[0].path):
        backplanes = Backplanes.of(rasters, options, image)
    if isinstance(source, xr.Dataset):
        return replace(backplanes, kind=source.attrs.get("angles", "given"))
    return backplanes


def _is_light(plane: Plane) -> bool:
    return not role_of(plane.name) and role_of(plane.raster.name) not in (FLAGS, OTHER)


@dataclass(frozen=True, eq=False)
class Image:
    """The bands of a raster that measure light, or those of them that were picked.

    Attributes
    ----------
    bands
        Counted from 0.
    others
        The raster's backplanes.
    """

    raster: Raster
    bands: list[int]
    others: list[int]

    @classmethod
    def of(
        cls, rasters: Sequence[Raster], options: ImageOptions, taken: Sequence[Plane] = ()
    ) -> Self:
        """Take the first raster that is more than backplanes."""
        for raster in rasters:
            planes = planes_of([raster])
            if own := [x.band for x in planes if x not in taken and _is_light(x)]:
                if raster.name and sum(x.name == raster.name for x in rasters) > 1:
                    warn(
                        f"{raster.path.name} holds several images called {raster.name}, and only "
                        "the first is read; give each a file of its own."
                    )
                others = [x.band for x in planes if x.band not in own]
                return cls(raster, own, others)._picked(options)._in_one_unit()
        raise InputError(_ONLY_BACKPLANES)

    def _in_one_unit(self) -> Self:
        """Give the raster the unit of these bands, which need not be that of its first."""
        raster = self.raster
        units = [raster.band_unit(band) for band in self.bands]
        if len(kinds := set(filter(None, map(light_in, set(units))))) > 1:
            raise InputError(
                f"its bands are in {' and '.join(sorted(kinds))}; pick those of one unit with "
                "bands= (--band)."
            )
        unit = next(filter(light_in, units), units[0])
        return self if unit == raster.unit else replace(self, raster=replace(raster, unit=unit))

    def _picked(self, options: ImageOptions) -> Self:
        if options.bands is not None:
            if strange := [band for band in options.bands if band - 1 not in self.bands]:
                raise InputError(
                    f"it has no band {strange[0]} of light; count from {self.bands[0] + 1} to "
                    f"{self.bands[-1] + 1}."
                )
            return replace(self, bands=[band - 1 for band in dict.fromkeys(options.bands)])
        if options.wavelengths is None:
            return self
        if (spectrum := self.raster.spectrum) is None:
            raise InputError("its label gives no wavelengths; pick bands= by number (--band).")
        positions = wanted_positions(spectrum.values[self.bands], options.wavelengths)
        return replace(self, bands=[self.bands[position] for position in positions])

    @property
    def band_labels(self) -> xr.Variable:
        """The wavelengths, or the numbers of the bands where those do not tell them apart."""
        spectrum = self.raster.spectrum
        if spectrum is None or len(set(spectrum.values[self.bands])) < len(self.bands):
            return xr.Variable("band", np.add(self.bands, 1))
        return spectrum.coordinate(self.bands)

    @property
    def stated_unit(self) -> str | None:
        """What the label says: a unit of reflectance, "radiance", "counts", or nothing clear."""
        return None if (light := light_in(self.raster.unit)) == "reflectance" else light

    def unit(self, given: str | None) -> str:
        """Give the unit of reflectance to which the values are proportional."""
        stated = self.stated_unit
        if not (given or stated) and light_in(self.raster.unit) == "reflectance":
            warn(
                "The label calls the values reflectance, which is taken as I/F. If they are "
                'divided by the cosine of the incidence, say unit="REFF" (--unit REFF).'
            )
        if given and stated in UNITS and given != stated:
            warn(f"The label says that the values are {stated}, but they are taken as {given}.")
        return given or ("I/F" if stated in (None, "radiance", "counts") else str(stated))

    def to_dataarray(self) -> xr.DataArray:
        """Give the values, to be read where they are used. A single band loses its dimension."""
        raster, labels = self.raster, self.band_labels
        dim = str(labels.dims[0])

        def load(positions: np.ndarray, lines: np.ndarray, samples: np.ndarray) -> np.ndarray:
            read = partial(raster.read, np.take(self.bands, positions).tolist())
            return by_lines(read, lines, samples, raster.strips(len(positions)))

        sizes = dict(zip((dim, "y", "x"), (len(self.bands), *raster.size), strict=True))
        values = lazy_variable(sizes, load, **({"units": raster.unit} if raster.unit else {}))
        coords = {dim: labels} | (raster.georeference.coordinate() if raster.georeference else {})
        array = xr.DataArray(values, coords)
        return array.isel({dim: 0}) if len(self.bands) == 1 else array


@dataclass(frozen=True, eq=False)
class Scene:
    """An image, and backplanes that have been checked against it."""

    image: Image
    backplanes: Backplanes

    @classmethod
    def open(cls, path: PathLike, source: BackplaneSource, options: ImageOptions) -> Self:
        """Open an image. Without a `source`, its backplanes are in it or beside it."""
        if not is_path(path):
            raise InputError(f"Expected the file of an image, not {type(path).__name__}.")
        rasters = open_product(path, options.fill_values)
        with blaming(Path(path)), kept_open():
            if source is None and not _has_angles(rasters):
                # As in image.cub+1, whose other bands may be its backplanes.
                whole = [replace(raster, picked=None) for raster in rasters]
                label = rasters[0].path
                source = label if _has_angles(whole) else companions(label) or None
            if source is None:
                backplanes = Backplanes.of(rasters, options)
            elif any(map(_is_light, planes_of(rasters))):
                backplanes = open_backplanes(source, options, rasters)
            else:  # Of two swapped files, this tells the cause.
                raise InputError(_ONLY_BACKPLANES)
            image = Image.of(rasters, options, list(backplanes.planes.values()))
            raster = image.raster
            if raster.corrected:
                raise InputError("it is corrected already; use the image that it was made from.")
            if raster.normalised:
                warn(
                    f"The label of {raster.path.name} has {raster.normalised}, so it looks "
                    "photometrically corrected already; use the image that it was made from."
                )
            check_same_exposure(raster, backplanes.raster)
            (brightness,) = sampled(partial(raster.read, image.bands[:1]), raster.size)
            check_backplanes(backplanes, brightness)
        return cls(image, backplanes)

    @property
    def raster(self) -> Raster:
        """The image's raster."""
        return self.image.raster


def read_backplanes(
    path: BackplaneSource,
    *,
    planes: Planes = None,
    angles: str | None = None,
    radians: bool = False,
    fill_values: Sequence[float] = (),
    scales: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """Read the angles and the place of each pixel. This needs the `images` extra.

    Parameters
    ----------
    path
        A file, or several that hold the planes between them: an ISIS cube, PDS3, PDS4, ENVI,
        GeoTIFF, FITS or EMIT's NetCDF. The bands of phocube, CRISM's DDR, M3, AVIRIS and EMIT are
        known by name.
    planes
        The band of `incidence`, `emergence`, `phase`, `azimuth`, `source_azimuth`, `view_azimuth`,
        `latitude` or `longitude`: its name, or its number from 1, counting on through the files.
    angles
        `"ellipsoid"`, the default where there are both, or `"local"` for those on the terrain.
    radians
        The planes are in radians. A unit in the label or in a band's name needs no such word.
    fill_values
        Stored numbers that stand for no value, besides the format's own.
    scales
        Factors that the label lacks, for `"angles"` or for one of the `planes`: `{"angles": 0.01}`.

    Returns
    -------
    xarray.Dataset
        `incidence`, `emergence`, `phase` and `azimuth` in degrees on `(y, x)`, with planetocentric
        `latitude` and east `longitude` where they are known. They are read when used. The azimuth
        is NaN where a pixel is not lit and seen. `attrs["angles"]` names the set, and
        `attrs["columns"]` its bands.
    """
    options = ImageOptions.of(
        planes=planes, angles=angles, radians=radians, fill_values=fill_values, scales=scales
    )
    backplanes = open_backplanes(path, options)
    with blaming(backplanes.raster.path):
        check_backplanes(backplanes)
    return backplanes.to_dataset()


def open_image(
    path: PathLike,
    *,
    wavelengths: Wavelengths = None,
    bands: Bands = None,
    fill_values: Sequence[float] = (),
) -> xr.DataArray:
    """Give an image's values on `(wavelength or band, y, x)`, read only where they are used.

    They are scaled as the label says, and NaN where null or saturated. The options are those of
    `read_images`. A single band loses its dimension.
    """
    options = ImageOptions.of(wavelengths=wavelengths, bands=bands, fill_values=fill_values)
    rasters = open_product(path, options.fill_values)
    with blaming(Path(path)):
        planes = planes_of(rasters)
        if all(x.role in (FLAGS, OTHER) and not _is_light(x) for x in planes):  # A mask, say.
            return Image(rasters[0], list(rasters[0].bands), [])._picked(options).to_dataarray()
        return Image.of(rasters, options).to_dataarray()
