"""`pymc-hapke separability`."""

from pathlib import Path
from typing import Any

import click
import pandas as pd

from pymc_hapke.analysis.export import write_csv
from pymc_hapke.analysis.planning import Plan
from pymc_hapke.analysis.plots import plot_classes, plot_posteriors, plot_residuals
from pymc_hapke.analysis.power import least_differences
from pymc_hapke.analysis.regions import compare_labelled
from pymc_hapke.analysis.separability import check_testable, separability_test
from pymc_hapke.cli import options, reading, values
from pymc_hapke.cli.console import Output
from pymc_hapke.cli.image_reading import refuse
from pymc_hapke.data.noise import Noise
from pymc_hapke.inference.groups import rows_of
from pymc_hapke.inference.run import Sampling
from pymc_hapke.inference.storage import is_saved_result, load_result
from pymc_hapke.io.images.grid import check_cell
from pymc_hapke.io.images.writing import OUTPUT_FORMATS
from pymc_hapke.kinds.classes.fit import MAX_CLASSES, ClassFit, find_classes
from pymc_hapke.kinds.map.files import write_map
from pymc_hapke.kinds.registry import posterior_of, surface_of
from pymc_hapke.kinds.surface.fit import fit_surface
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import ANGLES, Geometry
from pymc_hapke.plots.style import save
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.parallel import Running


def _power(result: Any, surface: dict[str, float], alpha: float, out: Output) -> None:
    fitted = surface_of(result)
    rows, specification = fitted.rows, fitted.specification
    noise = Noise.recognise(rows.values, rows.sigma) or Noise.typical(rows.values, rows.sigma)
    plan = Plan.of(specification, noise, surface)
    table = least_differences(Geometry(*rows.angles), plan, alpha=alpha, group=rows.groups)
    out.say(
        f"Least change in every other row that is detected 80 % of the time, with sigma {noise}:"
    )
    out.frame(table.reset_index())
    out.record(detectable=table.to_dict("index"))


def _report_classes(classes: ClassFit, table: Path | None, out: Output) -> None:
    parameters = classes.parameters.reset_index()
    out.frame(classes.evidence.round(3).reset_index())
    out.frame(parameters.drop(columns="q50"))
    differences = classes.differences.reset_index()
    if len(differences):
        out.say("Each class less class 0:")
        out.frame(differences.drop(columns="q50"))
    out.say(classes.verdict)
    out.record(homogeneous=classes.n_classes == 1, verdict=classes.verdict, differences=differences)
    evidence = classes.evidence.reset_index()
    out.record(n_classes=classes.n_classes, evidence=evidence, parameters=parameters)
    if classes.terrains is not None:
        return
    rows = rows_of(classes.idata)
    membership = pd.DataFrame({"obs": rows.labels, **dict(zip(ANGLES, rows.angles, strict=True))})
    membership["reflectance"], membership["class"] = rows.values, classes.labels
    membership[[f"p_{label}" for label in range(classes.n_classes)]] = classes.membership.values
    out.record(membership=membership)
    if table:
        write_csv(membership, table)


@click.command("separability")
@options.file_argument
@options.example
@options.errors
@click.option("--alpha", type=float, default=0.05, show_default=True, help="The level of the test.")
@click.option("--calibrate", is_flag=True, help="Also find the p-value by simulation.")
@click.option(
    "--polish/--no-polish",
    default=True,
    help="Without polishing, chi² is the best draw's, as in the paper.",
)
@click.option(
    "--power", is_flag=True, help="Also give the least differences that the test would detect."
)
@click.option(
    "--regions", metavar="COLUMN", help="Instead, compare the regions that this column names."
)
@click.option(
    "--classes",
    type=click.IntRange(1),
    metavar="K",
    help="Instead, look for up to K surfaces without labels.",
)
@click.option(
    "--cell", type=float, metavar="DEG", help="Find the terrains of images, in cells of this size."
)
@values.destination("--maps", "With --cell, write the terrains.", tuple(OUTPUT_FORMATS))
@values.destination("--table", "With --classes, write each row's membership as CSV.")
@values.figure("Draw the residuals, the regions' posteriors or the classes.")
@options.printing
@options.model
@reading.options
@options.running
def command(
    *,
    file: Path | None,
    example: bool,
    errors: ErrorModel,
    alpha: float,
    calibrate: bool,
    polish: bool,
    power: bool,
    regions: str | None,
    classes: int | None,
    cell: float | None,
    maps: Path | None,
    table: Path | None,
    plot: Path | None,
    model: options.ModelOptions,
    reader: reading.Reader,
    running: Running,
    out: Output,
) -> None:
    """Test whether one surface explains FILE: measurements, or a fit saved with fit --output.

    Where sigma is known, the paper's chi-square test answers. With --noise infer, --gain infer,
    --misfit or --robust, the evidence for classes does.
    """
    if sum(map(bool, (regions, classes or cell, calibrate or power or not polish))) > 1:
        raise InputError(
            "Use --regions, --classes or the chi-square test's options, one at a time."
        )
    if cell is not None:
        check_cell(cell)
        classes = classes or MAX_CLASSES
    refuse("writes terrains; add --cell DEG.", maps=maps and not cell)
    refuse("is for rows, not for cells; see --maps.", table=table and cell)
    if not (errors.are_known or regions or classes or calibrate or power or not polish):
        classes = MAX_CLASSES
    if table and not classes:
        raise InputError("--table writes the membership of classes; add --classes K.")
    specification = model.specification(errors)
    out.record(seed=running.seed)
    if file and is_saved_result(file):
        if regions or classes or specification != Specification.of():
            raise InputError(
                "A saved fit fixes the model and the noise; for those options, name the data."
            )
        result = load_result(file)
    elif classes:
        obs = reader.observations(file, errors, out, example)
        found = find_classes(obs, specification, classes, running, cell=cell)
        _report_classes(found, table, out)
        if maps and found.terrains is not None:
            write_map(found.terrains, maps)
        if plot:
            save(posterior_of(found).draw_overview() if cell else plot_classes(found), plot)
        out.wrote(maps, table, plot)
        return
    elif regions:
        obs = reader.with_column("region", regions).observations(file, errors, out, example)
        comparison = compare_labelled(obs, "region", specification, running, alpha)
        out.frame(comparison.parameters.reset_index())
        out.say(f"Each region less region {next(iter(comparison.fits))}:")
        out.frame(comparison.differences.reset_index().drop(columns="q50"))
        out.say(comparison.verdict, *comparison.notes)
        out.record(**comparison.to_dict())
        if plot:
            save(plot_posteriors(comparison.fits), plot)
        out.wrote(plot)
        return
    else:
        obs = reader.observations(file, errors, out, example)
        check_testable(specification.rows_of(obs), specification)
        result = fit_surface(obs, specification, Sampling(), running, False).result

    test = separability_test(
        result,
        alpha=alpha,
        polish=polish,
        calibrate=calibrate,
        random_seed=running.seed,
        progressbar=running.progressbar,
    )
    out.say(test.verdict, *test.notes)
    out.record(**test.to_dict())
    if power:
        _power(result, test.best_fit, alpha, out)
    if plot:
        save(plot_residuals(result), plot)
    out.wrote(plot)
