"""The options of every command that reads a file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click
import xarray as xr

from pymc_hapke.cli import values
from pymc_hapke.cli.console import Output
from pymc_hapke.cli.options import gathered, option, switch
from pymc_hapke.data.labels import count_groups
from pymc_hapke.data.noise import PAPER_NOISE
from pymc_hapke.data.observations import batch_dims
from pymc_hapke.data.readers.options import ROLES
from pymc_hapke.data.readers.read import read_geometry, read_observations
from pymc_hapke.data.simulation import example_observations
from pymc_hapke.models.error_model import ErrorModel
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.named_sets import NAMED_SETS
from pymc_hapke.photometry.units import UNITS
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.text import counted


@dataclass(frozen=True)
class Reader:
    """How to read the user's file."""

    form: dict[str, Any]
    content: dict[str, Any]

    @classmethod
    def of(cls, column: list[str], separator: str | None, **form: Any) -> "Reader":
        """Sort the options into those that concern the angles and the rest."""
        content = {
            "unit": form.pop("unit"),
            "wavelengths": values.wavelengths(form.pop("wavelength")),
        }
        columns = values.assignments(
            column, lambda name: None if name.lower() == "none" else name, "azimuth=NAME"
        )
        separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator or "", separator)
        form["fill_values"] = form.pop("fill_value")
        return cls(form | {"columns": columns, "separator": separator}, content)

    def with_column(self, role: str, name: str) -> "Reader":
        """Read one more column."""
        columns = self.form["columns"] | {role: name}
        return replace(self, form=self.form | {"columns": columns})

    def observations(
        self, file: Path | None, errors: ErrorModel, output: Output, example: bool = False
    ) -> xr.Dataset:
        """Read the file or take the example, and say what was understood."""
        if example == (file is not None):
            raise InputError("Name a FILE of measurements, or use --example, but not both.")
        if file is None:
            obs = example_observations()
        else:
            rule = PAPER_NOISE if errors.infers_noise else errors.rule
            obs = read_observations(file, sigma=rule, **self.form, **self.content)
            output.say(f"Took {obs.attrs['columns']}.")
        sizes = [f"{obs.sizes[dim]:,} {dim}" for dim in batch_dims(obs)]
        band = obs.coords.get("wavelength")
        at = f" at {band.item():g}" if band is not None and band.ndim == 0 else ""
        sigma = "inferred" if errors.infers_noise else errors.rule or obs.attrs["noise"]
        directions = " × ".join([*sizes, f"{obs.sizes['obs']:,} directions"])
        if groups := count_groups(obs):
            directions += f" in {counted(groups, 'group')}"
        output.say(f"{obs.attrs['sample']}{at}: {directions}. Noise: {sigma}.")
        output.record(
            noise=str(sigma),
            **{key: obs.attrs.get(key) for key in ("sample", "columns", "left_out")},
        )
        return obs

    def geometry(self, name: str) -> Geometry:
        """Take one of the paper's sets, or the directions of a file."""
        if name in NAMED_SETS:
            return Geometry.named(name)
        if not Path(name).exists():
            raise InputError(f"{name!r} is neither a file nor one of {', '.join(NAMED_SETS)}.")
        return read_geometry(name, **self.form)


options = gathered(
    "reader",
    Reader.of,
    option(
        "--column",
        f"Name a column, give its position from 1, or say none. ROLE is one of {', '.join(ROLES)}.",
        multiple=True,
        metavar="ROLE=NAME",
    ),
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
    option("--unit", f"The file's reflectance unit: {', '.join(UNITS)}.", metavar="UNIT"),
    switch("--radians", "The file's angles are radians."),
    option(
        "--azimuth-origin",
        "The side on which the file's azimuth is 0.",
        type=click.Choice(["source", "forward"]),
        default="source",
        show_default=True,
    ),
    option("--fill-value", "A number that stands for no value.", type=float, multiple=True),
    option("--sample", "The sample to read, where there are several.", metavar="NAME"),
    option("--sheet", "The Excel sheet to read.", metavar="NAME"),
    option("--separator", "One character, tab or space. By default detected.", metavar="CHAR"),
    option("--decimal", "The decimal mark. By default detected.", type=click.Choice([".", ","])),
    option("--encoding", "Such as cp1251. By default detected.", metavar="NAME"),
    option("--obs-dim", "The NetCDF dimension that runs over directions.", metavar="NAME"),
)
