"""`pymc-hapke compare-laws`."""

from pathlib import Path

import click

from pymc_hapke.analysis.export import write_csv
from pymc_hapke.analysis.law_comparison import rank_curve_laws, rank_laws, specifications_of
from pymc_hapke.cli import options, reading, values
from pymc_hapke.cli.console import Output
from pymc_hapke.cli.image_reading import refuse
from pymc_hapke.io.curves.columns import ROLES, CurveOptions
from pymc_hapke.io.curves.read import is_phase_curve, read_curve_file
from pymc_hapke.kinds.curve.specification import Assumptions
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.photometry.named_laws import LAWS
from pymc_hapke.support.parallel import Running


def _as_curve(file: Path, reader: reading.Reader) -> CurveOptions | None:
    """Give the options for reading a file that is a phase curve."""
    if not reader.options.columns.keys() <= {*ROLES}:
        return None
    form = CurveOptions(**vars(reader.options))
    return form if is_phase_curve(file, form) else None


@click.command("compare-laws")
@options.file_argument
@options.example
@click.option(
    "--law",
    "laws",
    multiple=True,
    metavar="NAME",
    help="A law to compare, such as akimov:rolo or hapke:hg1,porosity; give two or more. By "
    f"default {', '.join(LAWS)}.",
)
@click.option(
    "--by",
    type=click.Choice(options.PARTS),
    help="Cross-validate by these parts. By default each row is left out in turn.",
)
@click.option("--folds", type=click.IntRange(2), help="The most parts.")
@options.errors
@values.destination("--table", "Write the ranking as CSV.")
@values.figure("Draw the ranking and each law's residuals.")
@options.printing
@options.hapke_model
@reading.options
@options.running
def command(
    *,
    file: Path | None,
    example: bool,
    laws: tuple[str, ...],
    by: str | None,
    folds: int | None,
    errors: ErrorModel,
    table: Path | None,
    plot: Path | None,
    model: options.ModelOptions,
    reader: reading.Reader,
    running: Running,
    out: Output,
) -> None:
    """Fit several laws to FILE, and rank them by how well they predict rows that were left out.

    --fix and --prior apply to each law that has the parameter. For one object's phase curve the
    laws are by default hapke, HG, HG1G2, HG12, HG12* and, with ra and dec, sHG1G2.
    """
    if file and (form := _as_curve(file, reader)):
        refuse(
            "is not for a phase curve.", by=by, folds=folds, misfit=errors.misfit, noise=errors.rule
        )
        robust = not errors.are_gaussian
        assumed = Assumptions(
            model.variant, model.priors, model.fixed, "infer", robust, errors.gain
        )
        comparison = rank_curve_laws(read_curve_file(file, form), laws or None, assumed, running)
    else:
        specifications = specifications_of(
            laws or None, model.priors, model.fixed, model.variant, errors
        )
        obs = reader.observations(file, errors, out, example)
        comparison = rank_laws(obs, specifications, by, folds, running)
    ranking = comparison.reset_index()
    out.frame(ranking.round(2).assign(scatter=ranking["scatter"].map("{:.2%}".format)))
    out.say(comparison.verdict)
    out.record(laws=ranking, verdict=comparison.verdict, seed=running.seed)
    if table:
        write_csv(ranking, table)
    if plot:
        from pymc_hapke.analysis.plot_laws import plot_laws
        from pymc_hapke.plots.style import save

        save(plot_laws(comparison), plot)
    out.wrote(table, plot)
