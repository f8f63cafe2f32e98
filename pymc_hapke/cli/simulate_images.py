"""`pymc-hapke simulate-images`."""

from pathlib import Path

import click

from pymc_hapke.analysis.surfaces import surface_like
from pymc_hapke.cli import options, values
from pymc_hapke.cli.console import Output
from pymc_hapke.data.noise import Noise
from pymc_hapke.io.images.sphere import TWO_TERRAINS, simulate_images
from pymc_hapke.io.images.writing import OUTPUT_FORMATS
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.parallel import resolve_seed


def _words(surface: dict[str, float]) -> str:
    return ",".join(f"{name}={value:g}" for name, value in surface.items())


@click.command("simulate-images")
@click.argument("folder", type=click.Path(path_type=Path, file_okay=False))
@click.option("--count", type=click.IntRange(1), default=30, show_default=True, help="Of images.")
@click.option("--size", type=click.IntRange(2), default=256, show_default=True, help="In pixels.")
@click.option(
    "--surface",
    multiple=True,
    metavar="w=0.7,b=0.4,...",
    help="True parameters: once for a uniform sphere, or twice for two terrains. By default "
    f"{' and '.join(map(_words, TWO_TERRAINS))}.",
)
@click.option("--noise", default="1%", show_default=True, metavar="LEVEL", help="Of each pixel.")
@click.option("--gain", default="3%", show_default=True, metavar="LEVEL", help="Of each image.")
@click.option(
    "--format",
    "suffix",
    type=click.Choice([suffix[1:] for suffix in OUTPUT_FORMATS]),
    default="tif",
    show_default=True,
)
@options.seed
@options.quiet
@options.printing
@options.law
def command(
    *,
    folder: Path,
    count: int,
    size: int,
    surface: tuple[str, ...],
    noise: str,
    gain: str,
    suffix: str,
    seed: int | None,
    quiet: bool,
    law: ReflectanceLaw,
    out: Output,
) -> None:
    """Write synthetic images of a sphere, their backplanes and a manifest into FOLDER.

    A second terrain lies within 70° of 20° N, 0° E.
    """
    if len(surface) > len(TWO_TERRAINS):
        raise InputError("Give --surface once or twice; ph.simulate_images takes more terrains.")
    seed, level = resolve_seed(seed), values.fraction(noise)
    given = [values.surface(words) for words in surface] or [{}] * len(TWO_TERRAINS)
    surfaces = [
        surface_like(law, usual) | own for usual, own in zip(TWO_TERRAINS, given, strict=False)
    ]
    manifest = simulate_images(
        folder,
        count=count,
        size=size,
        surfaces=surfaces,
        sigma=Noise(level) if level else None,
        gain=values.fraction(gain),
        law=law,
        suffix=f".{suffix}",
        random_seed=seed,
        progressbar=not quiet,
    )
    out.say(
        f"Synthetic images: {' and '.join(map(_words, surfaces))} ({law}); noise {noise}; "
        f"gain {gain}; seed {seed}."
    )
    out.record(surfaces=surfaces, seed=seed, manifest=str(manifest))
    out.wrote(manifest)
