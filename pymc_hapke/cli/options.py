"""Options that several commands share, gathered into the library's own arguments."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import click

from pymc_hapke.cli import values
from pymc_hapke.cli.console import Output
from pymc_hapke.data.noise import Noise
from pymc_hapke.models.errors.model import STATED_SIGMA, ErrorModel, NoiseOption
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import LAWS, choose_law
from pymc_hapke.photometry.variant import H_FUNCTIONS, PHASE_FUNCTIONS, Variant
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.parallel import Running

Command = Callable[..., Any]
PARTS = ("fold", "group", "incidence", "emergence", "azimuth", "phase")


def gathered(name: str, build: Command, *options: click.Option) -> Callable[[Command], Command]:
    """Declare options, and pass `build(**their values)` to the command as one argument."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathering(**arguments: Any) -> Any:
            own = {str(option.name): arguments.pop(str(option.name)) for option in options}
            return command(**arguments, **{name: build(**own)})

        declared = getattr(command, "__click_params__", [])
        gathering.__click_params__ = [*declared, *reversed(options)]  # type: ignore[attr-defined]
        return gathering

    return decorate


def option(flag: str, text: str, **settings: Any) -> click.Option:
    """Make an option for `gathered`."""
    return click.Option([flag], help=text, **settings)


def switch(flag: str, text: str) -> click.Option:
    """Make a flag for `gathered`."""
    return click.Option([flag], help=text, is_flag=True)


class Sectioned(click.Command):
    """A command whose help gives the `first` options first, and the others under headings.

    A heading covers the options from the flag under which it is listed, up to the next such flag.
    """

    def __init__(self, first: Sequence[str], headings: Mapping[str, str], **usual: Any) -> None:
        super().__init__(**usual)
        self.first, self.headings = first, headings

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the sections."""
        opening = heading = "For a first fit"
        sections: dict[str, list[tuple[str, str]]] = {opening: []}
        for parameter in self.get_params(ctx):
            flag = parameter.opts[0]
            heading = self.headings.get(flag, heading)
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(opening if flag in self.first else heading, []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=22)


def _noise(noise: str | None, floor: float | None) -> NoiseOption:
    if noise == "infer":
        if floor is not None:
            raise InputError("Inferred noise has no floor; leave out --floor.")
        return "infer"
    if noise is None:
        return None if floor is None else Noise(0.0, floor)
    return Noise(values.fraction(noise), floor or 0.0)


def _gain(gain: str | None) -> Size:
    if gain == "infer":
        return "infer"
    return None if gain is None else values.fraction(gain)


_NOISE = (
    option(
        "--noise",
        "Sigma as a share of each value (2% or 0.02), or infer to fit it. By default the file's "
        "sigma, or else the paper's 10% with a floor of 0.01.",
        metavar="LEVEL",
    ),
    option("--floor", "Least sigma, in REFF. Alone, a constant sigma.", type=float),
)
_GAIN = option(
    "--gain",
    "Give each group of rows (--column group=NAME) an unknown factor of this spread (3%), or "
    "infer the spread. Without groups it is the absolute calibration.",
    metavar="LEVEL",
)
gain = gathered("gain", _gain, _GAIN)
noise = gathered("noise", _noise, *_NOISE)
errors = gathered(
    "errors",
    lambda noise, floor, robust, gain, misfit: ErrorModel.of(
        _noise(noise, floor), robust, _gain(gain), misfit
    ),
    *_NOISE,
    switch("--robust", "Use Student-t errors, which resist outliers."),
    _GAIN,
    switch("--misfit", "Allow the law to be off by a smooth function of direction."),
)

_VARIANT = (
    option(
        "--h-function",
        "The H function.",
        type=click.Choice(list(map(str, H_FUNCTIONS))),
        default="2002",
        show_default=True,
    ),
    option(
        "--phase-function",
        "The particle phase function.",
        type=click.Choice(list(PHASE_FUNCTIONS)),
        default="hg2",
        show_default=True,
    ),
    switch("--coherent-backscatter", "Add coherent backscatter (BC0, hC)."),
    switch("--porosity", "Add the porosity factor K."),
    switch("--anisotropic", "Use anisotropic multiple scattering."),
)
_LAW = option(
    "--law",
    f"One of {', '.join(LAWS)}. A form may follow, as in akimov:rolo. By default hapke.",
    metavar="NAME",
)
law = gathered("law", lambda law, **switches: choose_law(law, Variant(**switches)), _LAW, *_VARIANT)


@dataclass(frozen=True)
class ModelOptions:
    """What the command line says of the surface."""

    priors: dict[str, tuple[float, float]]
    fixed: dict[str, float]
    variant: Variant
    law_name: str | None

    @classmethod
    def of(cls, fix: list[str], prior: list[str], law: str | None = None, **switches: Any) -> Self:
        """Read the options' words."""
        priors = values.assignments(prior, values.interval, "B0=0:3")
        fixed = values.assignments(fix, float, "h=0.1")
        return cls(priors, fixed, Variant(**switches), law)

    @property
    def law(self) -> ReflectanceLaw:
        """The law that was named, or else the variant."""
        return choose_law(self.law_name, self.variant)

    def specification(self, errors: ErrorModel = STATED_SIGMA) -> Specification:
        """Check them, together with the errors."""
        return Specification.of(self.priors, self.fixed, self.variant, errors, self.law_name)


_PARAMETERS = (
    option("--fix", "Hold a parameter at a value.", multiple=True, metavar="NAME=VALUE"),
    option("--prior", "Set a uniform prior's range.", multiple=True, metavar="NAME=LOW:HIGH"),
)
model = gathered("model", ModelOptions.of, *_PARAMETERS, _LAW, *_VARIANT)
hapke_model = gathered("model", ModelOptions.of, *_PARAMETERS, *_VARIANT)

_SEED = option("--seed", "Repeat a run exactly.", type=click.IntRange(0))
_QUIET = switch("--quiet", "Show no progress bar.")
seed = gathered("seed", lambda seed: seed, _SEED)
quiet = gathered("quiet", lambda quiet: quiet, _QUIET)
running = gathered(
    "running",
    lambda seed, cores, quiet: Running.of(seed, cores, progressbar=not quiet),
    _SEED,
    option("--cores", "By default all. The result does not depend on it.", type=click.IntRange(1)),
    _QUIET,
)


def printing(command: Command) -> Command:
    """Declare --json, and pass the command its `out`."""

    @click.option("--json", "as_json", is_flag=True, help="Print only JSON on standard output.")
    @functools.wraps(command)
    def printed(as_json: bool, **arguments: Any) -> None:
        with Output.opened(as_json) as output:
            command(**arguments, out=output)

    return printed


file_argument = click.argument("file", type=click.Path(path_type=Path), required=False)
example = click.option("--example", is_flag=True, help="Use the bundled synthetic example.")
