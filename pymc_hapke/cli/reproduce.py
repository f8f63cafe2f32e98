"""`pymc-hapke reproduce`."""

from pathlib import Path

import click

from pymc_hapke.analysis.scoring import SCORING_SAMPLERS
from pymc_hapke.cli import options
from pymc_hapke.cli.console import Output
from pymc_hapke.paper.efficiency import reproduce_efficiency
from pymc_hapke.paper.separability import reproduce_separability
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.parallel import Running


@click.command("reproduce")
@click.argument("experiment", type=click.Choice(["efficiency", "separability"]))
@click.option(
    "--output",
    type=click.Path(path_type=Path),
    default="reproduction",
    show_default=True,
    metavar="FOLDER",
    help="Where tables and figures go.",
)
@click.option("--quick", is_flag=True, help="Fewer repeats and cases: seconds instead of minutes.")
@click.option(
    "--sampler",
    type=click.Choice(SCORING_SAMPLERS),
    help="For efficiency: the default sampler, or mixture for the paper's own.",
)
@options.printing
@options.running
def command(
    *,
    experiment: str,
    output: Path,
    quick: bool,
    sampler: str | None,
    running: Running,
    out: Output,
) -> None:
    """Repeat an experiment of Schmidt & Bourguignon, and set our values beside theirs.

    The seed is 0 unless given. An interrupted separability study goes on where it stopped.
    """
    seed = running.seed if running.seed_was_given else 0
    if experiment == "efficiency":
        tables = reproduce_efficiency(
            output,
            sampler=sampler or "tempered",
            quick=quick,
            cores=running.cores,
            random_seed=seed,
            progressbar=running.progressbar,
        )
        thinning = tables["thinning"].groupby("directions", sort=False)["E"].mean().reset_index()
        shown = {"global": tables["global"], "thinning": thinning, "examples": tables["examples"]}
    elif sampler:
        raise InputError(
            "The separability study finds best fits by least squares; leave out --sampler."
        )
    else:
        tables = reproduce_separability(
            output,
            quick=quick,
            cores=running.cores,
            random_seed=seed,
            progressbar=running.progressbar,
        )
        shown = {name: tables[name] for name in ("toy_pairs", "missed")}
    for table in shown.values():
        out.frame(table.round(2))
    out.record(**shown)
    out.wrote(output)
