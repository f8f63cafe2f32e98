"""`pymc-hapke map`."""

from pathlib import Path
from typing import Any

import click
import xarray as xr

from pymc_hapke.analysis.mosaic import mosaic
from pymc_hapke.cli import options, reading, values
from pymc_hapke.cli.console import Output
from pymc_hapke.cli.image_reading import more_images, refuse
from pymc_hapke.cli.spectrum import names
from pymc_hapke.cli.summaries import show_batch, show_gains, write_files
from pymc_hapke.data.observations import batch_dims
from pymc_hapke.inference.storage import save_result
from pymc_hapke.io.images.grid import check_cell
from pymc_hapke.io.images.writing import OUTPUT_FORMATS
from pymc_hapke.kinds.map.files import write_map
from pymc_hapke.kinds.map.fit import fit_cells, map_options
from pymc_hapke.kinds.map.parts import CELL, MERGE, Gridding
from pymc_hapke.kinds.map.summary import JointMapSummary
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.support.parallel import Running

_MOSAIC_CELLS = 5  # Along each side of a cell of the map.
_LEVEL = 0.01


def _say_what_was_mapped(result: xr.Dataset, out: Output) -> None:
    if "latitude" in result.dims:
        size = result["latitude"].attrs["cell"]
        extents = {
            name: [float(result[name][0]) - size / 2, float(result[name][-1]) + size / 2]
            for name in ("latitude", "longitude")
        }
        ranges = " and ".join(f"{name} {x:g}° to {y:g}°" for name, (x, y) in extents.items())
        out.say(f"Cells of {size:g}° cover {ranges}.")
        out.record(cell=size, **extents)
    p_values = result["p_value"]
    if tested := int(p_values.count()):
        mixed = int((p_values < _LEVEL).sum())
        out.say(f"{mixed:,} of {tested:,} fits are not of one surface (p < {_LEVEL}).")
        out.record(tested=tested, heterogeneous=mixed)


def _say_what_is_shared(summary: JointMapSummary, out: Output) -> None:
    if summary.shared is not None:
        out.frame(summary.shared.reset_index())
    show_gains(summary, out)
    out.say(*summary.notes)
    out.record(**{name: summary.to_dict()[name] for name in ("shared", "gains", "notes")})


@click.command("map")
@click.argument("file", type=click.Path(path_type=Path))
@more_images
@click.option("--cell", type=float, metavar="DEG", help=f"The cells' size. By default {CELL:g}.")
@click.option("--shared", metavar="NAMES", help="Fit the cells jointly, with these in common: b,c.")
@click.option(
    "--population",
    metavar="NAMES",
    help="Those whose cells borrow from each other. By default all others.",
)
@options.errors
@values.destination("--output", "Save the result: .nc, or .zarr to be resumable.", (".nc", ".zarr"))
@values.destination("--maps", "Write the maps as a georeferenced image.", tuple(OUTPUT_FORMATS))
@values.destination("--mosaic", "Write the corrected, levelled mosaic.", tuple(OUTPUT_FORMATS))
@values.figure("Draw the maps.")
@values.destination("--report", "Write a self-contained HTML report.")
@values.destination("--table", "Write the parameters as CSV.")
@click.option(
    "--mosaic-cell", type=float, metavar="DEG", help="By default a fifth of the map's cell."
)
@click.option(
    "--merge",
    type=click.FloatRange(0),
    default=MERGE,
    show_default=True,
    metavar="DEG",
    help="Average an image's pixels in a cell whose angles are this close. 0 keeps each.",
)
@click.option("--radius", type=float, metavar="KM", help="The body's, if the labels lack it.")
@options.printing
@options.model
@reading.options
@click.option("--draws", type=click.IntRange(4), help="Stored draws a chain.")
@click.option("--target-ess", type=click.FloatRange(0), help="By default 400.")
@click.option("--max-effort", type=click.IntRange(1), help="The budget for reaching it.")
@click.option(
    "--keep-draws",
    type=click.IntRange(0),
    help="Draws to keep of each cell, for the uncertainty of a correction. By default 50 or 400.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@click.option("--chunk-size", type=click.IntRange(1), help="Most cells in a tile.")
@options.running
def command(
    *,
    file: Path,
    more: tuple[Path, ...],
    cell: float | None,
    shared: str | None,
    population: str | None,
    errors: ErrorModel,
    output: Path | None,
    maps: Path | None,
    plot: Path | None,
    report: Path | None,
    table: Path | None,
    mosaic_cell: float | None,
    merge: float,
    radius: float | None,
    model: options.ModelOptions,
    reader: reading.Reader,
    running: Running,
    out: Output,
    **others: Any,
) -> None:
    """Fit a map of parameters to some images, or to those that the manifest FILE lists.

    Each cell of latitude and longitude is fitted on its own, or with --stack each pixel. With
    --shared they are fitted jointly, with one gain for each image.
    """
    mosaic_file = others.pop("mosaic")
    specification = model.specification(errors)  # Mistakes should show before any long work.
    fine = mosaic_cell or (cell or CELL) / _MOSAIC_CELLS
    for size in (CELL if cell is None else cell, fine):
        check_cell(size)
    refuse("needs cells, not a stack.", mosaic=mosaic_file and reader.images.stack)
    store = output if output and output.suffix.lower() == ".zarr" else None
    given = {name: value for name, value in others.items() if value is not None}
    how = map_options(names(shared), names(population), **given, output=store)
    obs = reader.observations(file, errors, out, more=more)
    has_bands = bool(set(batch_dims(obs)) - {"y", "x"})
    refuse("draws one band; pick a --wavelength, or see --report.", plot=plot and has_bands)
    result = fit_cells(obs, specification, Gridding(cell, merge, radius), how, running)
    posterior = show_batch(result, out)
    _say_what_was_mapped(result, out)
    if "shared_contrast" in result:
        _say_what_is_shared(JointMapSummary.of(result), out)

    if output and not store:
        save_result(result, output)
    if maps:
        write_map(result, maps)
    if mosaic_file:
        write_map(mosaic(result, obs, cell=fine), mosaic_file)
    write_files(posterior, table, plot, report, running.seed)
    out.wrote(output, maps, table, mosaic_file, plot, report)
    if not any((output, maps, table, mosaic_file, plot, report)):
        out.say("Nothing was saved; see --output and --maps.")
