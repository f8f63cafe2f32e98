"""`pymc-hapke correct`."""

from pathlib import Path

import click

from pymc_hapke.analysis.correction import correct
from pymc_hapke.analysis.export import write_csv
from pymc_hapke.analysis.image_correction import Correcting
from pymc_hapke.analysis.photometric_model import reference_angles
from pymc_hapke.cli import options, reading, values
from pymc_hapke.cli.console import Output
from pymc_hapke.cli.correct_images import correct_images, photometric_model
from pymc_hapke.cli.image_reading import more_images, refuse
from pymc_hapke.data.observations import batch_dims
from pymc_hapke.inference.run import Sampling
from pymc_hapke.inference.storage import load_result, save_result
from pymc_hapke.io.images.manifest import names_images
from pymc_hapke.kinds.batch.fit import BatchOptions, fit_pixels
from pymc_hapke.kinds.surface.fit import fit_surface
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import ANGLES, Geometry
from pymc_hapke.photometry.units import UNITS
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.parallel import Running

_KEPT_DRAWS = 200
_LONGEST_TABLE = 100
_TABLE_SUFFIXES = (".csv", ".nc")


@click.command("correct")
@options.file_argument
@more_images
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
    help="The unit of the corrected values. By default REFF; an image keeps its own.",
)
@click.option(
    "--result",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Use this saved fit (fit --output) instead of fitting FILE. For images, also a map.",
)
@click.option(
    "--no-uncertainty", is_flag=True, help="Images: write no uncertainty, which is much faster."
)
@options.errors
@click.option(
    "--output",
    type=values.Destination(may_be_folder=True),
    metavar="FILE",
    help="Write the corrected values: .csv or .nc; for an image .tif, .cub, .img or .fits; for "
    "several a folder.",
)
@options.printing
@options.model
@reading.options
@options.running
def command(
    *,
    file: Path | None,
    more: tuple[Path, ...],
    example: bool,
    to: tuple[float, float, float],
    to_unit: str | None,
    result: Path | None,
    no_uncertainty: bool,
    errors: ErrorModel,
    output: Path | None,
    model: options.ModelOptions,
    reader: reading.Reader,
    running: Running,
    out: Output,
) -> None:
    """Bring the measurements in FILE to a reference geometry, band by band, with uncertainties.

    FILE is a table, or images: their files, or a manifest that lists them. Images need a --result.
    """
    reference = Geometry(*to)
    where = "Corrected to incidence {:g}°, emergence {:g}°, azimuth {:g}°".format(*to)
    out.record(reference=dict(zip(ANGLES, to, strict=True)))
    if file and not example and (more or names_images(file, reader.options)):
        images = reader.images
        refuse("is for tables; an image keeps its unit (see --unit).", to_unit=to_unit)
        refuse("is for a fit of images; leave it out.", binning=images.binning, stack=images.stack)
        if errors != ErrorModel() or "reflectance" in reader.options.scales:
            raise InputError("Nothing is fitted here; leave out the options of errors and --scale.")
        uncertainty = False if no_uncertainty else None
        settings = Correcting(
            reference_angles(reference),
            uncertainty,
            reader.options.where,
            running.cores,
            running.progressbar,
        )
        correct_images(
            [file, *more], photometric_model(result, model), settings, output, reader, out
        )
        out.say(f"{where}, in the images' own unit.")
        return
    refuse("is for images; leave it out.", no_uncertainty=no_uncertainty)
    if output and (output.suffix.lower() not in _TABLE_SUFFIXES or output.is_dir()):
        raise InputError(f"End the name of --output with {' or '.join(_TABLE_SUFFIXES)}.")
    to_unit = to_unit or "REFF"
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
        posterior = fit_surface(obs, specification, Sampling(), running, False).with_warnings()
    corrected = correct(posterior, obs, reference=reference, unit=to_unit, random_seed=running.seed)

    # The measured angles are renamed, so that the table cannot be mistaken for raw measurements.
    renamed = corrected.drop_vars("phase").rename({name: f"measured_{name}" for name in ANGLES})
    flat = renamed.rename(reflectance="corrected").to_dataframe([*batch_dims(obs), "obs"])
    table = flat[[*flat.columns[4:], *flat.columns[:4]]].dropna(subset="corrected").reset_index()
    out.say(f"{where}, in {to_unit}: {len(table):,} values.")
    out.record(unit=to_unit)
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
