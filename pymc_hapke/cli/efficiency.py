"""`pymc-hapke efficiency`."""

import click

from pymc_hapke.analysis.scoring import score_directions
from pymc_hapke.cli import options, planning, reading
from pymc_hapke.cli.console import Output
from pymc_hapke.data.observations import geometry_of
from pymc_hapke.data.rows import group_labels
from pymc_hapke.models.errors.model import NoiseOption
from pymc_hapke.support.parallel import Running


@click.command("efficiency")
@click.argument("geometry")
@planning.targets
@options.noise
@click.option(
    "--standard-error",
    type=float,
    default=0.05,
    show_default=True,
    help="Monte Carlo error of each E.",
)
@options.printing
@options.model
@reading.options
@options.running
def command(
    *,
    geometry: str,
    targets: planning.Targets,
    noise: NoiseOption,
    standard_error: float,
    model: options.ModelOptions,
    reader: reading.Reader,
    running: Running,
    out: Output,
) -> None:
    """Score a set of directions by its efficiency distance E. Smaller is better.

    GEOMETRY is a file, or one of the paper's sets: 23pplane, 64brdf, 23random, 23souchon or
    23worst.
    """
    plan = targets.plan(model, noise)
    out.record(seed=running.seed)
    obs = reader.directions(geometry)
    scores = score_directions(
        geometry_of(obs), plan, running, standard_error=standard_error, group=group_labels(obs)
    )
    planning.report(scores, plan, out, each_surface=True)
