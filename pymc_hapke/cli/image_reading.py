"""The options for files that are images."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import xarray as xr

from pymc_hapke.cli import values
from pymc_hapke.cli.options import option, switch
from pymc_hapke.data.noise import Noise
from pymc_hapke.io.images.band_names import ROLES
from pymc_hapke.io.images.manifest import Entry, entries_of
from pymc_hapke.io.images.options import ANGLE_SETS, ImageOptions
from pymc_hapke.io.images.read import Gathering, gather
from pymc_hapke.io.tables.options import Options
from pymc_hapke.support.errors import InputError

IMAGE_OPTIONS = (
    option(
        "--backplanes",
        "Image: the file of its angles, if they are not in it or beside it. Repeat for more.",
        multiple=True,
        type=click.Path(path_type=Path),
        metavar="FILE",
    ),
    option(
        "--plane",
        f"Image: a backplane's number from 1, or its name. ROLE is one of {', '.join(ROLES)}.",
        multiple=True,
        metavar="ROLE=BAND",
    ),
    option(
        "--angles",
        "Image: the angles to use, where there are both. By default ellipsoid.",
        type=click.Choice(ANGLE_SETS),
    ),
    option(
        "--band",
        "Image: keep this band, counted from 1. Repeat for more.",
        multiple=True,
        type=click.IntRange(1),
        metavar="N",
    ),
    option(
        "--binning",
        "Image: average blocks of N × N pixels. Each keeps the sigma of one pixel.",
        type=click.IntRange(1),
        metavar="N",
    ),
    switch("--stack", "Images: they are co-registered, so fit each pixel on its own."),
)
more_images = click.argument(
    "more", nargs=-1, type=click.Path(path_type=Path), metavar="[IMAGE]..."
)


def refuse(reason: str, **flags: Any) -> None:
    """Name the flags that were given, and cannot be used."""
    if given := [f"--{name.replace('_', '-')}" for name, value in flags.items() if value]:
        raise InputError(f"{', '.join(given)} {reason}")


@dataclass(frozen=True)
class ImageFlags:
    """What the command line says of images alone. They share the rest with tables."""

    backplanes: Sequence[Path] = ()
    plane: Sequence[str] = ()
    angles: str | None = None
    band: Sequence[int] = ()
    binning: int | None = None
    stack: bool = False

    def refuse_for_table(self) -> None:
        """Refuse these flags, as the file is no image."""
        refuse("is for images, and this is none; leave it out.", **vars(self))

    def entries(self, files: Sequence[Path], shared: Options) -> list[Entry]:
        """Pair the images with their backplanes."""
        return entries_of(files, list(self.backplanes) or None, shared)

    def options(self, shared: Options) -> ImageOptions:
        """Join them with the options that tables have too, and refuse those of tables alone."""
        refuse(
            "is for tables; for images see --plane, --radians and --scale.",
            column=shared.columns,
            angle_unit=shared.angle_units,
            azimuth_origin=shared.azimuth_origin != "source",
            sample=shared.sample,
            obs_dim=shared.obs_dim,
            **dict.fromkeys(shared.constants, True),
        )
        return ImageOptions.of(
            planes=values.assignments(self.plane, str, "incidence=3"),
            angles=self.angles,
            bands=self.band or None,
            radians=shared.radians,
            fill_values=shared.fill_values,
            wavelengths=shared.wavelengths,
            unit=shared.unit,
            scale=shared.scales.get("reflectance"),
            scales={role: x for role, x in shared.scales.items() if role != "reflectance"},
        )

    def read(self, files: Sequence[Path], shared: Options, rule: Noise | None) -> xr.Dataset:
        """Read the images' pixels as observations."""
        entries = self.entries(files, shared)
        gathering = Gathering(shared.where, self.binning or 1, self.stack, rule)
        return gather(entries, self.options(shared), gathering)
