"""`pymc-hapke compare`."""

from pathlib import Path

import click

from pymc_hapke.analysis.sampler_comparison import COMPARED, run_samplers
from pymc_hapke.cli import options, reading, values
from pymc_hapke.cli.console import Output
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.support.parallel import Running


@click.command("compare")
@options.file_argument
@options.example
@click.option(
    "--sampler",
    "samplers",
    type=click.Choice(COMPARED),
    multiple=True,
    help="By default all. uniform and mixture are the paper's Algorithms 1 and 2.",
)
@click.option(
    "--draws",
    type=click.IntRange(20),
    default=1000,
    show_default=True,
    help="Stored draws a chain.",
)
@click.option("--chains", type=click.IntRange(1), default=4, show_default=True)
@options.errors
@values.figure("Overlay the posteriors.")
@options.printing
@options.model
@reading.options
@options.running
def command(
    *,
    file: Path | None,
    example: bool,
    samplers: tuple[str, ...],
    draws: int,
    chains: int,
    errors: ErrorModel,
    plot: Path | None,
    model: options.ModelOptions,
    reader: reading.Reader,
    running: Running,
    out: Output,
) -> None:
    """Run several samplers on the measurements in FILE, each on one core. It takes a minute."""
    specification = model.specification(errors)
    obs = reader.observations(file, errors, out, example)
    out.record(seed=running.seed)
    table, fits = run_samplers(obs, specification, samplers or None, draws, chains, running)
    header = [
        "sampler",
        "compile (s)",
        "sample (s)",
        "least ESS",
        "ESS/s",
        "R-hat",
        "divergences",
        "distance",
    ]
    out.table(header, table.round(3).itertuples())
    out.say(
        "R-hat above 1.01 means that a sampler has not converged. The distance is from the one "
        "with the greatest ESS, in posterior standard deviations."
    )
    out.record(samplers=table.to_dict("index"))
    if plot:
        from pymc_hapke.analysis.plots import plot_posteriors
        from pymc_hapke.plots.style import save

        save(plot_posteriors(fits), plot)
    out.wrote(plot)
