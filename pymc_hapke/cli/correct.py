"""`pymc-hapke correct`."""

from pathlib import Path

import click

from pymc_hapke.analysis.correction import correct
from pymc_hapke.analysis.export import write_csv
from pymc_hapke.cli import options, reading, values
from pymc_hapke.cli.console import Output
from pymc_hapke.data.observations import batch_dims
from pymc_hapke.fitting.batch.run import BatchOptions, fit_pixels
from pymc_hapke.fitting.single import Sampling, fit_and_warn
from pymc_hapke.models.error_model import ErrorModel
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import ANGLES, Geometry
from pymc_hapke.photometry.units import UNITS
from pymc_hapke.results.storage import load_result, save_result
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.parallel import Running

_KEPT_DRAWS = 200
_LONGEST_TABLE = 100


@click.command("correct")
@options.file_argument
@options.example
@click.option(
    "--to",
    nargs=3,
    type=float,
    default=(30.0, 0.0, 0.0),
    metavar="I E AZIMUTH",
    help="The reference geometry. By default 30 0 0.",
)
@click.option(
    "--to-unit",
    type=click.Choice(UNITS, case_sensitive=False),
    default="REFF",
    help="The unit of the corrected values. By default REFF.",
)
@click.option(
    "--result",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Use this saved fit (fit --output) instead of fitting FILE.",
)
@options.errors
@values.destination("--output", "Write the corrected values.", (".csv", ".nc"))
@options.printing
@options.model
@reading.options
@options.running
def command(
    *,
    file: Path | None,
    example: bool,
    to: tuple[float, float, float],
    to_unit: str,
    result: Path | None,
    errors: ErrorModel,
    output: Path | None,
    model: options.ModelOptions,
    reader: reading.Reader,
    running: Running,
    out: Output,
) -> None:
    """Bring the measurements in FILE to a reference geometry, band by band, with uncertainties."""
    reference = Geometry(*to)
    specification = model.specification(errors)
    obs = reader.observations(file, errors, out, example)
    out.record(seed=running.seed)
    if result:
        if specification != Specification.of(errors=ErrorModel(errors.rule)):
            raise InputError("A saved fit brings its own model; leave out the model's options.")
        posterior = load_result(result)
    elif batch_dims(obs):
        posterior = fit_pixels(obs, specification, BatchOptions(keep_draws=_KEPT_DRAWS), running)
    else:
        posterior = fit_and_warn(obs, specification, Sampling(), running, log_likelihood=False)
    corrected = correct(posterior, obs, reference=reference, unit=to_unit, random_seed=running.seed)

    # The measured angles are renamed, so that the table cannot be mistaken for raw measurements.
    renamed = corrected.drop_vars("phase").rename({name: f"measured_{name}" for name in ANGLES})
    flat = renamed.rename(reflectance="corrected").to_dataframe([*batch_dims(obs), "obs"])
    table = flat[[*flat.columns[4:], *flat.columns[:4]]].dropna(subset="corrected").reset_index()
    where = "Corrected to incidence {:g}°, emergence {:g}°, azimuth {:g}°".format(*to)
    out.say(f"{where}, in {to_unit}: {len(table):,} values.")
    out.record(reference=dict(zip(ANGLES, to, strict=True)), unit=to_unit)
    if output is None:
        out.frame(table.head(_LONGEST_TABLE))
        out.record(corrected=table)
        if len(table) > _LONGEST_TABLE and not out.as_json:
            out.say(f"These are the first {_LONGEST_TABLE}; --output writes them all.")
    elif output.suffix.lower() == ".nc":
        save_result(corrected, output)
    else:
        write_csv(table, output)
    out.wrote(output)
