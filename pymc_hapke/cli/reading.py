"""The options of every command that reads a file."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from pymc_hapke.cli import values
from pymc_hapke.cli.console import Output
from pymc_hapke.cli.image_reading import IMAGE_OPTIONS, ImageFlags
from pymc_hapke.cli.options import Command, gathered, option, switch
from pymc_hapke.data.filtering import filter_rows
from pymc_hapke.data.labels import count_groups
from pymc_hapke.data.noise import PAPER_NOISE
from pymc_hapke.data.observations import batch_dims, geometry_of, observations
from pymc_hapke.data.simulation import example_observations
from pymc_hapke.io.images.manifest import names_images
from pymc_hapke.io.tables.options import Options
from pymc_hapke.io.tables.read import Reading, read_directions, read_file
from pymc_hapke.io.vocabulary import TABLE_ROLES
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.named_sets import NAMED_SETS
from pymc_hapke.photometry.units import UNITS
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.text import counted, printable

SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class Reader:
    """How to read the user's file. `sources` names what has been read so far."""

    options: Options
    images: ImageFlags = field(default_factory=ImageFlags)
    sources: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        *,
        column: Sequence[str],
        wavelength: Sequence[str],
        angle_unit: Sequence[str],
        scale: Sequence[str],
        fill_value: Sequence[float],
        separator: str | None,
        **same_in_python: Any,
    ) -> "Reader":
        """Read the options' words."""
        images = ImageFlags(**{x.name: same_in_python.pop(x.name) for x in fields(ImageFlags)})
        return cls(
            Options.of(
                columns=values.assignments(column, str, "azimuth=NAME"),
                wavelengths=values.wavelengths(wavelength),
                angle_units=values.assignments(angle_unit, str, "incidence=rad"),
                scales=values.assignments(scale, float, "reflectance=0.0001"),
                fill_values=fill_value,
                separator=SEPARATOR_NAMES.get(separator or "", separator),
                **same_in_python,
            ),
            images,
        )

    def with_column(self, role: str, name: str) -> "Reader":
        """Read one more column."""
        columns = {**self.options.columns, role: name}
        return replace(self, options=replace(self.options, columns=columns))

    def _filter(self, obs: xr.Dataset) -> xr.Dataset:
        return filter_rows(obs, self.options.where.text or None)

    def read(
        self,
        file: Path | None,
        errors: ErrorModel,
        example: bool = False,
        more: Sequence[Path] = (),
    ) -> Reading:
        """Read the file, with any `more` images, or take the example."""
        if example == (file is not None):
            raise InputError("Name a FILE of measurements, or use --example, but not both.")
        self.sources.append(str(file or "the example"))
        rule = PAPER_NOISE if errors.infers_noise else errors.rule
        if file and (more or names_images(file, self.options)):
            obs = self.images.read([file, *more], self.options, rule)
            return Reading(obs, [], obs.attrs["columns"].split("; "))
        self.images.refuse_for_table()
        if file is None:
            return Reading(self._filter(example_observations()), [], [])
        return read_file(file, self.options, rule)

    def observations(
        self,
        file: Path | None,
        errors: ErrorModel,
        output: Output,
        example: bool = False,
        more: Sequence[Path] = (),
    ) -> xr.Dataset:
        """Read the file or take the example, and say what was understood."""
        obs = self.read(file, errors, example, more).obs
        if file is not None:
            output.say(f"Took {obs.attrs['columns']}.")
        if "filter" in obs.attrs:
            output.say(_filtered(obs))
        introduce(obs, errors, output)
        return obs

    def geometry(self, name: str) -> Geometry:
        """Take one of the paper's sets, or the directions of a file."""
        return geometry_of(self.directions(name))

    def directions(self, name: str) -> xr.Dataset:
        """Give the same as rows, with any groups."""
        self.sources.append(name)
        self.images.refuse_for_table()
        if name in NAMED_SETS:
            geometry = Geometry.named(name)
            obs = self._filter(observations(geometry, np.ones(len(geometry))))
        elif Path(name).exists():
            obs = read_directions(name, self.options).obs
        else:
            raise InputError(f"{name!r} is neither a file nor one of {', '.join(NAMED_SETS)}.")
        if "filter" in obs.attrs:
            click.echo(printable(_filtered(obs)), err=True)
        return obs


def _filtered(obs: xr.Dataset) -> str:
    if "by the filter" in obs.attrs.get("left_out", ""):
        return f"Left out {obs.attrs['left_out']}."
    if "y" in obs.dims and "angles" in obs.attrs:  # A stack is not read yet.
        return f"The filter is {obs.attrs['filter']}."
    return f"The filter {obs.attrs['filter']} left nothing out."


def introduce(obs: xr.Dataset, errors: ErrorModel, output: Output) -> None:
    """Say in one line what the observations are, and record how they were read."""
    sizes = [f"{obs.sizes[dim]:,} {dim}" for dim in batch_dims(obs)]
    band = obs.coords.get("wavelength")
    at = (
        f" at {band.item():g}"
        if band is not None and band.ndim == 0 and band.dtype.kind in "iuf"
        else ""
    )
    sigma = "inferred" if errors.infers_noise else errors.rule or obs.attrs["noise"]
    directions = " × ".join([*sizes, f"{obs.sizes['obs']:,} directions"])
    if groups := count_groups(obs):
        directions += f" in {counted(groups, 'group')}"
    output.say(f"{obs.attrs['sample']}{at}: {directions}. Noise: {sigma}.")
    output.record(
        noise=str(sigma),
        **{key: obs.attrs.get(key) for key in ("sample", "columns", "left_out", "filter")},
    )


def column_option(roles: Sequence[str]) -> click.Option:
    """Declare `--column`."""
    text = "Name a column, give its position from 1, or say none."
    text += f" ROLE is one of {', '.join(roles)}."
    return option("--column", text, multiple=True, metavar="ROLE=NAME")


FORM_OPTIONS = (
    option("--fill-value", "A number that stands for no value.", type=float, multiple=True),
    option("--sheet", "The Excel sheet to read.", metavar="NAME"),
    option(
        "--skip-lines",
        "Pass over lines at the top of the file.",
        type=click.IntRange(0),
        default=0,
        metavar="N",
    ),
    option("--separator", "One character, tab or space. By default detected.", metavar="CHAR"),
    option("--decimal", "The decimal mark. By default detected.", type=click.Choice([".", ","])),
    option("--encoding", "Such as cp1251. By default detected.", metavar="NAME"),
)
_declared = gathered(
    "reader",
    Reader.of,
    column_option(TABLE_ROLES),
    *(
        option(f"--{angle}", f"A constant {angle} that the file lacks.", type=float, metavar="DEG")
        for angle in ("incidence", "emergence", "azimuth")
    ),
    option(
        "--wavelength",
        "Bands to keep: 700, 500,600, 400:900, or 400:900:10 for every tenth.",
        multiple=True,
        metavar="BANDS",
    ),
    option(
        "--where",
        "Keep only rows that pass a test of a column or an angle: 'quality > 0', "
        "'10 <= phase < 100', 'flags & 4 == 0' or 'camera in A,B'.",
        multiple=True,
        metavar="TEST",
    ),
    option("--unit", f"The file's reflectance unit: {', '.join(UNITS)}.", metavar="UNIT"),
    switch("--radians", "The file's angles are radians."),
    option(
        "--angle-unit", "The unit of one angle: deg or rad.", multiple=True, metavar="ROLE=UNIT"
    ),
    option(
        "--scale",
        "Multiply stored numbers: reflectance=0.0001, angles=0.01, or one angle or sigma.",
        multiple=True,
        metavar="ROLE=FACTOR",
    ),
    option(
        "--azimuth-origin",
        "The side on which the file's azimuth is 0.",
        type=click.Choice(["source", "forward"]),
        default="source",
        show_default=True,
    ),
    option("--sample", "The sample to read, where there are several.", metavar="NAME"),
    *FORM_OPTIONS,
    option("--obs-dim", "The NetCDF dimension that runs over directions.", metavar="NAME"),
    *IMAGE_OPTIONS,
)


def options(command: Command) -> Command:
    """Declare the options, and pass the command its `reader`. A filter is never lost unnoticed."""

    @functools.wraps(command)
    def checked(reader: Reader, **arguments: Any) -> None:
        command(reader=reader, **arguments)
        if reader.options.where.text and not reader.sources:
            warn("--where had no effect, as no file or named set of directions was read.")

    return _declared(checked)
