"""`pymc-hapke simulate`."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from pymc_hapke.analysis.export import write_csv
from pymc_hapke.analysis.surfaces import surface_like
from pymc_hapke.cli import options, reading, values
from pymc_hapke.cli.console import Output
from pymc_hapke.data.simulation import EXAMPLE_SURFACE, simulate
from pymc_hapke.models.errors.term import Size
from pymc_hapke.photometry.geometry import ANGLES, Geometry
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.parallel import resolve_seed


def _misfit_size(text: str) -> float:
    try:
        return values.fraction(text)
    except InputError:
        raise InputError(
            f"--misfit takes a size such as 2%, not {text!r}. GEOMETRY goes before it."
        ) from None


@click.command("simulate")
@click.argument("geometry", default="23pplane")
@click.option(
    "--surface",
    metavar="w=0.7,b=0.4,...",
    help="True parameters. Those left out are w=0.7,b=0.4,c=0.4,theta=25,B0=1,h=0.1, or "
    "another law's nearest.",
)
@options.noise
@click.option("--groups", type=click.IntRange(1), metavar="N", help="Split the rows into N groups.")
@options.gain
@click.option(
    "--misfit",
    is_flag=False,
    flag_value="2%",
    metavar="[LEVEL]",
    help="Add a smooth function of direction, of this size (by default 2%).",
)
@click.option(
    "--misfit-length",
    type=float,
    default=60.0,
    show_default=True,
    metavar="DEG",
    help="Its length.",
)
@click.option("--noise-free", is_flag=True, help="Add no noise, but still write sigma.")
@values.destination("--output", "Write a CSV table that the other commands read.")
@options.seed
@options.printing
@options.law
@reading.options
def command(
    *,
    geometry: str,
    surface: str | None,
    noise: Any,
    groups: int | None,
    gain: Size,
    misfit: str | None,
    misfit_length: float,
    noise_free: bool,
    output: Path | None,
    seed: int | None,
    law: ReflectanceLaw,
    reader: reading.Reader,
    out: Output,
) -> None:
    """Write synthetic measurements of a known surface.

    GEOMETRY is a file of directions, a number of random ones, or one of the paper's sets: 23pplane
    (the default), 64brdf, 23random, 23souchon or 23worst.
    """
    if noise == "infer" or gain == "infer":
        raise InputError("A simulation needs known errors, such as --noise 2% and --gain 3%.")
    seed = resolve_seed(seed)
    is_count = geometry.isdecimal()
    directions = (
        Geometry.random(int(geometry), random_seed=seed) if is_count else reader.geometry(geometry)
    )
    truth: dict[str, Any] = surface_like(law, EXAMPLE_SURFACE)
    truth |= values.surface(surface) if surface else {}
    law.check_names(truth)  # Before they become keywords.
    count = len(directions)
    if groups and groups > count:
        raise InputError(f"{count} rows cannot fill {groups} groups; ask for more directions.")
    size = _misfit_size(misfit) if misfit else 0.0
    obs = simulate(
        directions,
        noisy=not noise_free,
        sigma=noise,
        group=np.arange(count) * groups // count if groups else None,
        gain=gain,
        misfit=size,
        misfit_length=misfit_length,
        law=law,
        random_seed=seed,
        **truth,
    )
    table = obs.to_dataframe()[[*ANGLES, "reflectance", "sigma", *(["group"] if groups else [])]]
    parameters = " ".join(f"{name}={value:g}" for name, value in truth.items())
    errors = f"noise-free, seed {seed}" if noise_free else f"seed {seed}"
    errors += f"; gain {gain:g}" if gain else ""
    errors += f"; misfit {size:g} over {misfit_length:g}°" if size else ""
    origin = f"Synthetic data: {parameters} ({law}); sigma {obs.attrs['noise']}; {errors}."
    out.say(origin)
    out.record(truth=truth, seed=seed, observations=table)
    if output:
        write_csv(table, output, comment=origin)
        out.wrote(output)
    else:
        out.frame(table)
