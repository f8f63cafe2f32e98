"""The entry point: commands load on demand, and a user's mistake is one line, never a traceback."""

import gc
import importlib
import os
import sys
from collections.abc import Sequence

import click

from pymc_hapke.cli.guard import guarded
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.text import printable
from pymc_hapke.support.version import __version__

_COMMANDS = {
    "fit": "Fit Hapke's law, or another, to a table, a spectrum, a cube or images.",
    "inspect": "Show what is read from a file, without fitting.",
    "map": "Fit a map of parameters to spacecraft images.",
    "phase-curve": "Fit a sphere to an asteroid's magnitudes.",
    "unmix": "Find what share of a spectrum is each of some members.",
    "simulate": "Write synthetic measurements of a known surface.",
    "simulate-images": "Write synthetic images of a sphere.",
    "compare": "Compare samplers on one data set.",
    "compare-laws": "Rank reflectance laws by how well they predict the data.",
    "efficiency": "Score a set of directions by its efficiency distance E.",
    "design": "Find the best directions to measure.",
    "separability": "Test whether the data are one surface, and find the surfaces in them.",
    "cross-validate": "Predict rows that were left out of the fit, to test its error model.",
    "correct": "Bring measurements or images to a reference geometry.",
    "reproduce": "Repeat the experiments of Schmidt & Bourguignon.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = importlib.import_module(f"pymc_hapke.cli.{cmd_name.replace('-', '_')}")
        return guarded(module.command)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def _program() -> None:
    """Bayesian Hapke photometry. Angles are in degrees, and azimuth 0 is the source's side.

    Try: pymc-hapke fit --example
    """


def _routed(words: list[str]) -> list[str]:
    """Hand a file of magnitudes from `fit` or `inspect` to `phase-curve`."""
    if words[:1] not in (["fit"], ["inspect"]) or not any(map(os.path.isfile, words[1:])):
        return words
    from pymc_hapke.cli.phase_curve import redirected

    return redirected(words) or words


def _fail(message: str) -> int:
    click.echo(f"Error: {printable(' '.join(message.split()))}", err=True)
    return 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    os.environ.setdefault("MPLBACKEND", "agg")
    for stream in (sys.stdout, sys.stderr):  # A legacy console lacks some of the symbols.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        return _program.main(_routed(words), "pymc-hapke", standalone_mode=False, obj=words) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.UsageError as error:
        where = error.ctx.command_path if error.ctx else "pymc-hapke"
        return _fail(f"{error.format_message()} See `{where} --help`.")
    except (InputError, OSError) as error:
        return _fail(str(error))
    except click.Abort:
        click.echo("Interrupted.", err=True)
        return 130


def run() -> None:
    """Be the whole process."""
    # Imports make many lasting objects. Sweeping them, then and at exit, would slow a short fit.
    gc.set_threshold(500_000)
    status = main()
    gc.freeze()
    sys.exit(status)
