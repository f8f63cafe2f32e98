"""`pymc-hapke design`."""

from pathlib import Path

import click
import pandas as pd

from pymc_hapke.analysis.design import choose_directions, reachable
from pymc_hapke.analysis.export import write_csv
from pymc_hapke.analysis.scoring import score_directions
from pymc_hapke.cli import options, planning, reading, values
from pymc_hapke.cli.console import Output
from pymc_hapke.models.errors.model import NoiseOption
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.support.parallel import Running


@click.command("design")
@click.argument("n", type=click.IntRange(1))
@click.option(
    "--max-incidence",
    type=float,
    metavar="DEG",
    help="By default 75, or no limit with --candidates.",
)
@click.option("--max-emergence", type=float, metavar="DEG", help="The same.")
@click.option(
    "--min-phase",
    type=float,
    default=0.0,
    metavar="DEG",
    help="Nearer than this, the detector shades the source.",
)
@click.option(
    "--candidates", metavar="FILE", help="Choose among the directions of this file or named set."
)
@click.option("--repeats", is_flag=True, help="Allow a direction more than once.")
@planning.targets
@options.noise
@values.destination("--output", "Write the directions as a CSV table that the other commands read.")
@values.figure("Draw them on a polar plot.")
@options.printing
@options.model
@reading.options
@options.running
def command(
    *,
    n: int,
    max_incidence: float | None,
    max_emergence: float | None,
    min_phase: float,
    candidates: str | None,
    repeats: bool,
    targets: planning.Targets,
    noise: NoiseOption,
    output: Path | None,
    plot: Path | None,
    model: options.ModelOptions,
    reader: reading.Reader,
    running: Running,
    out: Output,
) -> None:
    """Find the N directions that constrain the parameters best, within an instrument's limits."""
    plan = targets.plan(model, noise)
    out.record(seed=running.seed)
    listed = reader.geometry(candidates) if candidates else None
    pool = reachable(listed, max_incidence, max_emergence, min_phase)
    geometry = choose_directions(n, pool, repeats, plan, running)
    table = pd.DataFrame({name: getattr(geometry, name) for name in (*ANGLES, "phase")})
    table = table.round({"phase": 4})
    out.frame(table)
    out.record(directions=table)
    if output:
        write_csv(table, output)
    if plot:
        from pymc_hapke.plots.directions import plot_geometry
        from pymc_hapke.plots.style import save

        save(plot_geometry(geometry), plot)
    planning.report(score_directions(geometry, plan, running), plan, out, each_surface=False)
    out.wrote(output, plot)
