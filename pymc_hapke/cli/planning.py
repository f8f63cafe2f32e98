"""What `efficiency` and `design` share: the surfaces to plan for, and the table of E."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import click
import xarray as xr

from pymc_hapke.analysis.planning import Plan
from pymc_hapke.cli import options, values
from pymc_hapke.cli.console import Output
from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.noise import PAPER_NOISE
from pymc_hapke.inference.storage import load_result
from pymc_hapke.io.tables.parameters import read_parameter_table
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption


@dataclass(frozen=True)
class Targets:
    """The surfaces to plan for, the errors that rows share, and any fit of earlier rows."""

    opposition: bool
    surfaces: list[dict[str, float]] | None
    measured: InferenceResult | None
    errors: ErrorModel

    @classmethod
    def of(
        cls,
        opposition: bool,
        surface: tuple[str, ...],
        surfaces: Path | None,
        after: Path | None,
        **sizes: str | None,
    ) -> Self:
        """Read the options' words and files."""
        listed = [values.surface(text) for text in surface]
        listed += read_parameter_table(surfaces) if surfaces else []
        stated: dict[str, Any] = {
            name: text if text == "infer" else values.fraction(text)
            for name, text in sizes.items()
            if text is not None
        }
        measured = load_result(after) if after else None
        return cls(opposition, listed or None, measured, ErrorModel.of(**stated))

    def plan(self, model: options.ModelOptions, noise: NoiseOption) -> Plan:
        """Check them, together with the model and the noise."""
        specification, rule = model.specification(self.errors), noise or PAPER_NOISE
        return Plan.of(specification, rule, self.surfaces, self.opposition, self.measured)


targets = options.gathered(
    "targets",
    Targets.of,
    options.option(
        "--opposition/--no-opposition",
        "Whether the paper's surfaces have an opposition effect.",
        default=True,
    ),
    options.option(
        "--surface",
        "A surface of your own, in place of the paper's twelve.",
        multiple=True,
        metavar="w=0.7,b=0.4,...",
    ),
    options.option(
        "--surfaces",
        "A table of them, a column for each parameter.",
        type=click.Path(path_type=Path),
        metavar="FILE",
    ),
    options.option(
        "--after",
        "Add to the measurements of this saved fit (fit --output), with its gain and misfit.",
        type=click.Path(path_type=Path),
        metavar="RESULT",
    ),
    options.option(
        "--gain",
        "The error of the calibration (3%), which all directions share, or those of each group.",
        metavar="LEVEL",
    ),
    options.option(
        "--misfit",
        "The size (2%) of the smooth function of direction by which the law may be off.",
        metavar="LEVEL",
    ),
)


def report(scores: xr.Dataset, plan: Plan, out: Output, each_surface: bool) -> None:
    """Print E."""
    table = scores.drop_dims("parameter").drop_vars(["E_global", "E_global_se"]).to_dataframe()
    table = table[[*table.columns.drop(["E", "E_se"]), "E", "E_se"]]
    table = table.join(scores["D"].to_pandas().add_prefix("D_")).reset_index()
    if each_surface:
        out.frame(table.round(2))
    overall, error = scores["E_global"].item(), scores["E_global_se"].item()
    sizes = plan.specification.errors.stated_sizes
    shared = "".join(f", {name} {100 * size:.3g} %" for name, size in sizes.items())
    out.say(
        f"Global E = {overall:.2f} ± {error:.2f} by full sampling, with sigma "
        f"{scores.attrs['noise']}{shared}. Smaller is better."
    )
    out.record(E_global=overall, E_global_se=error, surfaces=table, **sizes)
