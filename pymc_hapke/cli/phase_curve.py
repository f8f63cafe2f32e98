"""`pymc-hapke phase-curve`, which also answers for `fit` and `inspect` on a file of magnitudes."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from pymc_hapke.cli import options, spectrum, values
from pymc_hapke.cli.console import Output
from pymc_hapke.cli.image_reading import refuse
from pymc_hapke.cli.options import gathered, option, switch
from pymc_hapke.cli.reading import FORM_OPTIONS, SEPARATOR_NAMES, column_option
from pymc_hapke.cli.summaries import (
    describe_model,
    show_batch,
    show_gains,
    show_outcome,
    show_parameters,
    write_files,
)
from pymc_hapke.data.curve import LABELS, Curve, curves_of
from pymc_hapke.inference.run import Sampling
from pymc_hapke.inference.storage import save_result
from pymc_hapke.io.curves.columns import ROLES, CurveOptions
from pymc_hapke.io.curves.read import is_phase_curve, read_curve_file
from pymc_hapke.kinds.batch.fit import BatchOptions
from pymc_hapke.kinds.curve.batch import BATCH_EFFORT, fit_survey
from pymc_hapke.kinds.curve.fit import fit_curves
from pymc_hapke.kinds.curve.posterior import CurvePosterior
from pymc_hapke.kinds.curve.specification import (
    ASTEROID_VARIANT,
    Assumptions,
    ByName,
    Scatter,
    Sizes,
    curve_law,
)
from pymc_hapke.photometry.disk_rule import MAGNITUDES_PER_LOG
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.parallel import Running
from pymc_hapke.support.text import counted

_NAME = "phase-curve"
_FORM = ("separator", "decimal", "encoding", "sheet", "skip_lines")


def _reading(
    column: Sequence[str], fill_value: Sequence[float], separator: str | None, **others: Any
) -> CurveOptions:
    return CurveOptions.of(
        columns=values.assignments(column, str, "magnitude=NAME"),
        fill_values=fill_value,
        separator=SEPARATOR_NAMES.get(separator or "", separator),
        **others,
    )


def _by_name(words: Sequence[str], example: str) -> ByName:
    """Read one number, or words of the form NAME=NUMBER."""
    if len(words) == 1 and "=" not in words[0]:
        return values.number(words[0], example)
    return values.assignments(words, float, example) or None


def _sizes(
    diameter: Sequence[str], diameter_error: Sequence[str], solar_magnitude: Sequence[str]
) -> Sizes:
    return Sizes(
        _by_name(diameter, "85=155"),
        _by_name(diameter_error, "85=4"),
        _by_name(solar_magnitude, "V=-26.76"),
    )


def _scatter(noise: str) -> Scatter:
    if noise == "infer":
        return "infer"
    return values.fraction(noise) * (MAGNITUDES_PER_LOG if noise.endswith("%") else 1)


def _introduce(data: xr.Dataset, out: Output) -> None:
    out.say(f"Took {data.attrs['columns']}.")
    left_out = f" Left out {data.attrs['left_out']}." if "left_out" in data.attrs else ""
    labels = [data[name].values for name in LABELS if name in data]
    count = counted(len(set(zip(*labels, strict=True))) or 1, "whole-disk phase curve")
    out.say(f"{data.attrs['sample']}: {count}, {counted(data.sizes['obs'], 'row')}.{left_out}")
    out.record(**{key: data.attrs.get(key) for key in ("sample", "columns", "left_out", "filter")})


def _show_curves(curves: list[Curve], out: Output) -> None:
    header = ["object", "filter", "rows", "least phase", "most phase", "brightest", "faintest"]
    rows = [
        [
            x.object,
            x.filter,
            len(x),
            *np.ravel([(y.min(), y.max()) for y in (x.phase, x.magnitude)]),
        ]
        for x in curves
    ]
    out.table(header, rows)
    keys = [name.replace(" ", "_") for name in header]
    out.record(curves=[dict(zip(keys, row, strict=True)) for row in rows])


def _show_parameters(posterior: CurvePosterior, out: Output) -> None:
    summary = posterior.summary
    if len(posterior.apart) == 1:
        show_parameters(summary, summary.parameters.index, out)
        return

    def cell(label: str) -> str:
        return summary.formatted(label)[0] if label in summary.parameters.index else "-"

    names = dict.fromkeys(x.name for fit in posterior.apart.values() for x in fit.marginals)
    sampled = [x for x in names if x.partition("[")[0] in posterior.specification.bounds]
    for some in ([name for name in names if name not in sampled], sampled):
        rows = ([body, *(cell(f"{name}[{body}]") for name in some)] for body in posterior.apart)
        out.table(["curve", *some], rows)


def _report(posterior: CurvePosterior, out: Output) -> None:
    summary, system = posterior.summary, posterior.hg_fits()
    _show_parameters(posterior, out)
    show_gains(summary, out)
    out.table(["H, G fit", *system.columns[:4]], system.iloc[:, :4].round(3).itertuples())
    if posterior.specification.law.is_of_a_surface:
        out.table(["implied", *system.columns[4:]], system.iloc[:, 4:].round(3).itertuples())
    settings = json.loads(posterior.result.attrs["settings"])
    model = describe_model(posterior.specification)
    if posterior.specification.law.is_of_a_surface:
        model = f"a sphere with {model}"
    show_outcome(summary, f"Model: {model}. Seed {settings['random_seed']}", [], out)
    out.record(hg_fits=system.reset_index(), settings=settings)


def _assumptions(
    model: options.ModelOptions, noise: str, robust: bool, gain: str | None, shared: str | None
) -> Assumptions:
    names = spectrum.names(shared)
    law = curve_law(model.law_name, model.variant, names)
    spread = None if gain is None else _scatter(gain)
    return Assumptions(law, model.priors, model.fixed, _scatter(noise), robust, spread, names)


@click.command(
    _NAME, context_settings={"default_map": {"phase_function": ASTEROID_VARIANT.phase_function}}
)
@click.argument("file", type=click.Path(path_type=Path))
@gathered(
    "sizes",
    _sizes,
    option("--diameter", "In km. It gives the albedos.", multiple=True, metavar="[OBJECT=]KM"),
    option("--diameter-error", "Its standard deviation.", multiple=True, metavar="[OBJECT=]KM"),
    option(
        "--solar-magnitude",
        "The Sun's magnitude, which a diameter needs in any filter but V.",
        multiple=True,
        metavar="[FILTER=]MAG",
    ),
)
@click.option(
    "--noise",
    default="infer",
    show_default=True,
    metavar="MAG",
    help="The scatter in magnitudes that is added to the file's sigma, or infer to fit it.",
)
@click.option("--robust", is_flag=True, help="Use Student-t errors, which resist outliers.")
@click.option(
    "--gain", metavar="MAG", help="Give each apparition an offset of this spread, or infer it."
)
@click.option(
    "--shared", metavar="NAMES", help="Fit an object's filters together, sharing G1,G2 or none."
)
@click.option("--batch", is_flag=True, help="Keep only a row of summaries for each curve.")
@click.option("--scheduler", metavar="ADDRESS", help="Run a batch on this Dask scheduler.")
@values.destination("--output", "Save the result: .nc, or .zarr for a batch that can be resumed.")
@values.figure("Draw magnitude against phase, with the H, G fit.")
@values.destination("--report", "Write a self-contained HTML report.")
@values.destination("--table", "Write the parameters as CSV.")
@click.option("--inspect", is_flag=True, help="Show what is read, without fitting.")
@options.printing
@options.model
@gathered(
    "reading",
    _reading,
    column_option(ROLES),
    option(
        "--reduced/--apparent",
        "Whether the magnitudes are reduced to 1 au. By default the headings tell.",
        default=None,
    ),
    option("--where", "Keep only rows that pass: 'phase < 25'.", multiple=True, metavar="TEST"),
    switch("--radians", "The phase angles are radians."),
    *FORM_OPTIONS,
)
@gathered(
    "sampling",
    dict,
    option("--draws", "Stored draws a chain.", type=click.IntRange(4)),
    option("--chains", "By default 4, or 2 in a batch.", type=click.IntRange(1)),
    option("--target-ess", "By default 1,000, or 400 in a batch.", type=click.FloatRange(0)),
    option("--max-effort", "The budget for reaching it.", type=click.IntRange(1)),
    option("--shortcut/--no-shortcut", "Whether to try importance sampling first.", default=True),
)
@options.running
def command(
    *,
    file: Path,
    sizes: Sizes,
    noise: str,
    robust: bool,
    gain: str | None,
    shared: str | None,
    batch: bool,
    scheduler: str | None,
    output: Path | None,
    plot: Path | None,
    report: Path | None,
    table: Path | None,
    inspect: bool,
    model: options.ModelOptions,
    reading: CurveOptions,
    sampling: dict[str, Any],
    running: Running,
    out: Output,
) -> None:
    """Fit a law to the magnitudes, or disk-integrated I/F, against phase angle in FILE.

    --law also takes the systems HG, HG1G2, HG12, HG12* and sHG1G2. Any other law covers a sphere.
    Each object is fitted on its own, and so is each filter without --shared.
    """
    if inspect and (output or plot or report or table):
        raise InputError("Inspecting a phase curve writes no file; fit it for that.")
    store = output if output and output.suffix == ".zarr" else None
    if is_batch := bool(batch or scheduler or store):
        refuse("is not for a batch; fit single objects for it.", plot=plot, report=report)
    data = read_curve_file(file, replace(reading, lenient=is_batch and not inspect))
    curves = [] if is_batch and not inspect else curves_of(data)
    _introduce(data, out)
    if inspect:
        _show_curves(curves, out)
        return
    assumed = replace(_assumptions(model, noise, robust, gain, shared), sizes=sizes)
    given = {name: value for name, value in sampling.items() if value is not None}
    out.record(seed=running.seed)
    if is_batch:
        given = {"max_effort": BATCH_EFFORT} | given
        settings = BatchOptions(**given, output=store, scheduler=scheduler)
        posterior = show_batch(fit_survey(data, assumed, settings, running), out)
    else:
        posterior = fitted = fit_curves(data, assumed.models(curves), Sampling(**given), running)
        _report(fitted, out)
    if output and not store:
        save_result(posterior.result, output)
    write_files(posterior, table, plot, report, running.seed)
    out.wrote(output, table, plot, report)


def redirected(words: Sequence[str]) -> list[str] | None:
    """Give this command's words in place of `fit`'s or `inspect`'s, if they name a phase curve."""
    lenient = {"resilient_parsing": True, "ignore_unknown_options": True, "allow_extra_args": True}
    parser = command.make_parser(click.Context(command, **lenient))  # type: ignore[arg-type]
    given, extra, _ = parser.parse_args(list(words[1:]))
    stray = [word for word in (given.get("file"), *extra) if isinstance(word, str)]
    form: dict[str, Any] = {
        name: given[name] if isinstance(given.get(name), str) else None for name in _FORM
    }
    try:
        own = [word for word in given.get("column", ()) if word.split("=")[0] in ROLES]
        reading = _reading(own, (), skip_lines=int(form.pop("skip_lines") or 0), **form)
    except ValueError:
        return None
    files = [word for word in stray if os.path.isfile(word)]
    if not files or not is_phase_curve(Path(files[0]), reading):
        return None
    foreign = [word for word in stray if word.startswith("--")]
    foreign += [f"--column {word}" for word in given.get("column", ()) if word not in own]
    if foreign:
        raise InputError(
            f"{Path(files[0]).name} holds a whole-disk phase curve, not the reflectances of a "
            f"surface, so {foreign[0]} does not apply; see `pymc-hapke {_NAME} --help`."
        )
    return [_NAME, *words[1:], *(["--inspect"] if words[0] == "inspect" else [])]
