"""`pymc-hapke compare-laws`."""

from pathlib import Path

import click

from pymc_hapke.analysis.export import write_csv
from pymc_hapke.analysis.law_comparison import rank_laws, specifications_of
from pymc_hapke.cli import options, reading, values
from pymc_hapke.cli.console import Output
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.photometry.named_laws import LAWS
from pymc_hapke.support.parallel import Running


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

    --fix and --prior apply to each law that has the parameter.
    """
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
