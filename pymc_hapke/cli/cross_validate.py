"""`pymc-hapke cross-validate`."""

from pathlib import Path

import click

from pymc_hapke.analysis.cross_validation import leave_out_parts
from pymc_hapke.analysis.export import write_csv
from pymc_hapke.cli import options, reading, values
from pymc_hapke.cli.console import Output
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.support.parallel import Running


@click.command("cross-validate")
@options.file_argument
@options.example
@click.option(
    "--by",
    type=click.Choice(options.PARTS),
    default="fold",
    show_default=True,
    help="What makes the parts. Random folds are the mildest test.",
)
@click.option("--folds", type=click.IntRange(2), help="The most parts. By default 5, or 20 values.")
@options.errors
@values.destination("--table", "Write each row's prediction as CSV.")
@values.figure("Draw how far each row lies from its prediction.")
@options.printing
@options.model
@reading.options
@options.running
def command(
    *,
    file: Path | None,
    example: bool,
    by: str,
    folds: int | None,
    errors: ErrorModel,
    table: Path | None,
    plot: Path | None,
    model: options.ModelOptions,
    reader: reading.Reader,
    running: Running,
    out: Output,
) -> None:
    """Leave out each part of FILE in turn, and score how well the rest predicts it."""
    specification = model.specification(errors)
    obs = reader.observations(file, errors, out, example)
    validation = leave_out_parts(obs, specification, by, folds, running)
    out.frame(validation.parts.round(3).reset_index())
    out.say(validation.verdict)
    out.record(**validation.to_dict(), seed=running.seed)
    if table:
        write_csv(validation.rows.to_dataframe().reset_index(), table)
    if plot:
        from pymc_hapke.analysis.plots import plot_cross_validation
        from pymc_hapke.plots.style import save

        save(plot_cross_validation(validation), plot)
    out.wrote(table, plot)
