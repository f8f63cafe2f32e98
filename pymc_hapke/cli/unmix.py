"""`pymc-hapke unmix`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import pandas as pd

from pymc_hapke.cli import options, values
from pymc_hapke.cli.console import Output
from pymc_hapke.cli.reading import FORM_OPTIONS, SEPARATOR_NAMES
from pymc_hapke.cli.summaries import describe_model, show_outcome, write_files
from pymc_hapke.data.numerals import as_label
from pymc_hapke.inference.run import Sampling
from pymc_hapke.inference.storage import save_result
from pymc_hapke.io.tables.options import Options
from pymc_hapke.kinds.mixture.fit import DRAWS, MAX_EFFORT, unmix
from pymc_hapke.kinds.mixture.mixtures import GAIN, MixtureOptions, Mixtures
from pymc_hapke.kinds.mixture.spectra import Spectrum, read_spectra
from pymc_hapke.kinds.mixture.weights import Stated
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.units import UNITS
from pymc_hapke.support.errors import InputError, check_choice
from pymc_hapke.support.parallel import Running
from pymc_hapke.support.text import counted, listed


def _direction(text: str) -> Geometry:
    angles = [values.number(word, "30,0,0") for word in text.split(",")]
    if len(angles) != 3:
        raise InputError(f"Give incidence, emergence and azimuth, like 30,0,0, not {text!r}.")
    return Geometry(*angles)


def _uncertain(text: str) -> tuple[float, float]:
    value, _, sd = text.replace("±", "+-").partition("+-")
    return float(value), float(sd or 0)


def _stated(words: Sequence[str]) -> Stated:
    if len(words) == 1 and "=" not in words[0]:
        return values.number(words[0], "clay=2.3+-0.1, or one number for all")
    return values.assignments(words, _uncertain, "clay=2.3+-0.1")


def _known(words: Sequence[str]) -> dict[str, dict[str, float]]:
    example, known = "A:clay=0.3,basalt=0.7", {}
    for sample, _, shares in (word.rpartition(":") for word in words):
        if not sample or sample in known:
            raise InputError(f"Give --known once for each such sample, like {example}.")
        known[sample] = values.assignments(shares.split(","), values.fraction, example)
    return known


def _model(
    geometry: str,
    member_geometry: str | None,
    known: Sequence[str],
    density: Sequence[str],
    grain_size: Sequence[str],
    gain: str,
) -> dict[str, Any]:
    return {
        "geometry": _direction(geometry),
        "member_geometry": _direction(member_geometry) if member_geometry else None,
        "known": _known(known),
        "densities": _stated(density),
        "grain_sizes": _stated(grain_size),
        "gain": values.fraction(gain),
    }


def _chosen(spectra: list[Spectrum], names: Sequence[str]) -> list[Spectrum]:
    by_name = {spectrum.name: spectrum for spectrum in spectra}
    for name in map(as_label, names):
        check_choice("member", name, by_name)
    return [by_name[name] for name in dict.fromkeys(map(as_label, names)) or by_name]


def _show(table: pd.DataFrame, out: Output) -> None:
    def cells(row: pd.Series, name: str) -> list[str]:
        mean, sd, low, high = (row[f"{name}_fraction_{x}"] for x in ("mean", "sd", "q05", "q95"))
        if name == "mass" and row["known"]:
            return [f"{mean:.3f}", "known"]
        return [f"{mean:.3f} ± {sd:.3f}", f"{low:.3f} to {high:.3f}"]

    out.table(
        ["sample", "member", "by mass", "90 % interval", "by cross-section", "90 % interval"],
        (
            [x["sample"], x["member"], *cells(x, "mass"), *cells(x, "area")]
            for _, x in table.iterrows()
        ),
    )
    out.record(fractions=table)


@click.command("unmix")
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--members",
    "libraries",
    multiple=True,
    type=click.Path(path_type=Path),
    help="A file of members' spectra. By default they are the columns that --member names.",
)
@click.option("--member", "names", multiple=True, metavar="NAME", help="A column to use as one.")
@options.gathered(
    "mixture",
    _model,
    options.option("--geometry", "The samples' angles.", required=True, metavar="I,E,AZIMUTH"),
    options.option("--member-geometry", "By default the samples'.", metavar="I,E,AZIMUTH"),
    options.option(
        "--known",
        "A sample's mass fractions, from which to learn: A:clay=0.3,basalt=0.7.",
        multiple=True,
        metavar="SAMPLE:...",
    ),
    *(
        options.option(
            flag, f"Such as clay={x}, or one number for all.", multiple=True, metavar="NAME=VALUE"
        )
        for flag, x in (("--density", "2.3+-0.1"), ("--grain-size", "20+-5"))
    ),
    options.option(
        "--gain",
        f"The typical error of a sample's brightness. By default {GAIN:.0%}.",
        default=str(GAIN),
        metavar="LEVEL",
    ),
)
@values.destination("--output", "Save the result as NetCDF.", (".nc",))
@values.figure("Draw the fits and the mass fractions.")
@values.destination("--report", "Write a self-contained HTML report.")
@values.destination("--table", "Write the fractions as CSV.")
@options.printing
@options.hapke_model
@options.gathered(
    "reading",
    lambda fill_value, separator, **others: Options.of(
        fill_values=fill_value, separator=SEPARATOR_NAMES.get(separator or "", separator), **others
    ),
    options.option("--unit", f"The files' reflectance unit: {', '.join(UNITS)}.", metavar="UNIT"),
    *FORM_OPTIONS,
)
@click.option("--draws", type=click.IntRange(4), default=DRAWS, help="Stored draws a chain.")
@click.option("--max-effort", type=click.IntRange(1), default=MAX_EFFORT, help="As for fit.")
@options.seed
@options.quiet
def command(
    *,
    files: tuple[Path, ...],
    libraries: tuple[Path, ...],
    names: tuple[str, ...],
    mixture: dict[str, Any],
    output: Path | None,
    plot: Path | None,
    report: Path | None,
    table: Path | None,
    model: options.ModelOptions,
    reading: Options,
    draws: int,
    max_effort: int,
    seed: int | None,
    quiet: bool,
    out: Output,
) -> None:
    """Find what share of each spectrum in FILES is each member, by mass and by cross-section.

    A file has a row for each wavelength, and a column for each spectrum. Grains scatter
    isotropically, on a smooth surface with no surge, unless --fix says otherwise.
    """
    if model.priors:
        raise InputError("One direction cannot fit the law's parameters; use --fix, not --prior.")
    if not (libraries or names):
        raise InputError("Give the members' file with --members, or their columns with --member.")
    samples = read_spectra(files, reading)
    members = _chosen(read_spectra(libraries, reading) if libraries else samples, names)
    if not libraries:
        samples = [x for x in samples if all(x is not member for member in members)]
    if not samples:
        raise InputError("Every column is a member, so there is no sample; add its file.")
    stated = MixtureOptions(**mixture, fixed=model.fixed, variant=model.variant)
    mixtures, running = Mixtures.of(samples, members, stated), Running.of(seed, 1, not quiet)
    wavelength = mixtures.data["wavelength"].values
    out.say(
        f"{counted(len(samples), 'sample')} of {listed(mixtures.members)}, from "
        f"{wavelength.min():.0f} to {wavelength.max():.0f} nm."
    )
    posterior = unmix(mixtures, Sampling(draws=draws, max_effort=max_effort), running)
    _show(posterior.table(), out)
    opening = f"Model: {describe_model(mixtures.specification)}. Seed {running.seed}"
    show_outcome(posterior.summary, opening, [], out)
    out.record(seed=running.seed, settings=json.loads(posterior.result.attrs["settings"]))
    if output:
        save_result(posterior.result, output)
    write_files(posterior, table, plot, report, running.seed)
    out.wrote(output, table, plot, report)
