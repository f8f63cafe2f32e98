"""`pymc-hapke fit`."""

import json
import math
from pathlib import Path
from typing import Any

import click
import xarray as xr

from pymc_hapke.analysis.albedos import albedos
from pymc_hapke.analysis.export import check_isis, export_isis
from pymc_hapke.analysis.prior_sensitivity import sensitivity_of
from pymc_hapke.cli import options, reading, spectrum, values
from pymc_hapke.cli.console import Output
from pymc_hapke.cli.image_reading import more_images, refuse
from pymc_hapke.cli.summaries import (
    describe_model,
    show_batch,
    show_gains,
    show_outcome,
    show_parameters,
    write_files,
)
from pymc_hapke.data.observations import batch_dims
from pymc_hapke.inference.groups import SAMPLE_DIMS
from pymc_hapke.inference.posterior import Posterior
from pymc_hapke.inference.run import SAMPLERS, Sampling
from pymc_hapke.inference.storage import save_result
from pymc_hapke.kinds.batch.fit import BatchOptions, fit_pixels
from pymc_hapke.kinds.spectrum.specification import SpectralOptions
from pymc_hapke.kinds.surface.fit import fit_surface
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.specification import Specification
from pymc_hapke.support.parallel import Running

_DRAWS_FOR_SPECTRAL_ALBEDOS = 25  # Of each chain.
_FOR_BATCHES = ("keep_draws", "scheduler", "chunk_size")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".json")
_FIRST = ("--example", "--noise", "--misfit", "--plot", "--report", "--column", "--wavelength")
_HEADINGS = {
    "--noise": "Errors",
    "--output": "Results",
    "--fix": "Law and priors",
    "--spectrum": "Whole spectra",
    "--column": "Reading tables",
    "--backplanes": "Reading images",
    "--sampler": "Sampling",
    "--keep-draws": "Batches",
    "--seed": "Running",
}


def _report_albedos(posterior: Posterior, out: Output) -> None:
    if set(posterior.surfaces().dims) - {*SAMPLE_DIMS, "parameter"}:
        step = math.ceil(posterior.draws.sizes["draw"] / _DRAWS_FOR_SPECTRAL_ALBEDOS)
        found = albedos(posterior.result.isel(draw=slice(None, None, step)))
        spreads = found.std(SAMPLE_DIMS).rename({name: f"{name}_sd" for name in found})
        table = found.mean(SAMPLE_DIMS).merge(spreads).to_dataframe().reset_index()
        out.frame(table)
        out.record(albedos=table)
        return
    found = albedos(posterior)
    moments = {k: {"mean": v.mean().item(), "sd": v.std().item()} for k, v in found.items()}
    names = {"hemispherical": "hemispherical (i = 30°)"}
    out.table(
        ["albedo", "mean", "sd"], ([names.get(str(k), k), *v.values()] for k, v in moments.items())
    )
    out.record(albedos=moments)


def _report_sensitivity(posterior: Posterior, running: Running, out: Output) -> None:
    found = sensitivity_of(posterior, running)
    out.frame(found.parameters.reset_index())
    out.say(found.verdict, *found.notes)
    out.record(prior_sensitivity=found.to_dict())


def _fit_one(
    obs: xr.Dataset, specification: Specification, sampling: Sampling, running: Running, out: Output
) -> Posterior:
    out.record(seed=running.seed)
    posterior = fit_surface(obs, specification, sampling, running)
    summary = posterior.summary
    show_parameters(summary, summary.parameters.index, out)
    show_gains(summary, out)
    opening = f"Model: {describe_model(specification)}. Sampler: {summary.method}"
    remarks = [summary.describe_best_fit(), summary.describe_misfit()]
    show_outcome(summary, f"{opening}, seed {running.seed}", remarks, out)
    out.record(settings=json.loads(posterior.result.attrs["settings"]))
    return posterior


@click.command("fit", cls=options.Sectioned, first=_FIRST, headings=_HEADINGS)
@options.file_argument
@more_images
@options.example
@options.errors
@values.destination("--output", "Save the result: .nc, or .zarr for a batch that can be resumed.")
@values.figure("Draw the posterior and the fit; for a batch, spectra or maps.")
@values.destination("--report", "Write a self-contained HTML report.")
@values.destination("--table", "Write the parameters as CSV.")
@values.destination("--isis", "Write the best fit as PVL for ISIS photomet.")
@click.option("--albedos", "derive", is_flag=True, help="Also give the derived albedos.")
@click.option(
    "--prior-sensitivity",
    "check_priors",
    is_flag=True,
    help="Fit one surface again under wider priors, and say which results move.",
)
@options.printing
@options.model
@spectrum.options
@reading.options
@click.option("--sampler", type=click.Choice(SAMPLERS), default="tempered", show_default=True)
@click.option("--draws", type=click.IntRange(4), help="Stored draws a chain.")
@click.option("--chains", type=click.IntRange(1), help="By default 4, or 2 in a batch.")
@click.option("--target-ess", type=click.FloatRange(0), help="By default 1,000, or 400 in a batch.")
@click.option(
    "--max-effort",
    type=click.IntRange(1),
    help="The budget for reaching it. By default 256, or 128 in a batch.",
)
@click.option(
    "--shortcut/--no-shortcut",
    default=True,
    help="Whether the tempered sampler tries importance sampling first.",
)
@click.option("--keep-draws", type=click.IntRange(0), help="Draws to keep of each fit.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@click.option("--chunk-size", type=click.IntRange(1), help="Most pixels in a tile.")
@options.running
def command(
    *,
    file: Path | None,
    more: tuple[Path, ...],
    example: bool,
    errors: ErrorModel,
    output: Path | None,
    plot: Path | None,
    report: Path | None,
    table: Path | None,
    isis: Path | None,
    derive: bool,
    check_priors: bool,
    model: options.ModelOptions,
    joint: SpectralOptions | None,
    reader: reading.Reader,
    sampler: str,
    running: Running,
    out: Output,
    **tuning: Any,
) -> None:
    """Fit Hapke's law, or another, to the measurements in FILE.

    FILE is a table, a VISOR or PlanetGLLiM file, Excel, NetCDF, an image, or a manifest of images.
    Several bands or pixels are fitted each on its own, unless --spectrum joins them. A file of
    magnitudes goes to phase-curve. The first run compiles for some seconds; later runs do not.
    """
    specification = model.specification(errors)  # Mistakes should show before any long work.
    if isis:
        check_isis(model.law)
    if output and output.suffix.lower() in _TABLE_SUFFIXES:
        out.warn(f"{output} will be NetCDF, whatever its name. --table writes CSV.")
    obs = reader.observations(file, errors, out, example, more)
    given = {name: value for name, value in tuning.items() if value is not None}
    store = output if output and output.suffix == ".zarr" else None
    posterior: Posterior
    if joint:
        foreign = {name: given.pop(name, None) for name in _FOR_BATCHES}
        foreign |= {"sampler": sampler != "tempered", "no_shortcut": not given.pop("shortcut")}
        foreign |= {"prior_sensitivity": check_priors}
        refuse("does not apply to a joint fit of a spectrum; leave it out.", isis=isis, **foreign)
        refuse("takes a .nc file for a joint fit.", output=store)
        posterior = spectrum.fit_jointly(obs, joint, model, errors, given, running, out)
    elif dims := batch_dims(obs):
        reason = "needs a single band or pixel; pick one with --wavelength."
        refuse(reason, isis=isis, albedos=derive, sampler=sampler != "tempered")
        refuse(reason, prior_sensitivity=check_priors)
        refuse("draws spectra or maps, not both; pick a --wavelength.", plot=plot and len(dims) > 2)
        result = fit_pixels(obs, specification, BatchOptions(**given, output=store), running)
        posterior = show_batch(result, out)
    else:
        for_batches = {name: given.pop(name, None) for name in _FOR_BATCHES}
        refuse("is for several bands or pixels; leave it out.", **for_batches)
        refuse("takes a .nc file for a single fit.", output=store)
        posterior = _fit_one(obs, specification, Sampling(sampler, **given), running, out)

    if output and not store:
        save_result(posterior.result, output)
    if derive:
        _report_albedos(posterior, out)
    if isis:
        export_isis(posterior, isis)
    write_files(posterior, table, plot, report, running.seed)
    if check_priors:  # Last, so that a refusal costs no file.
        _report_sensitivity(posterior, running, out)
    out.wrote(output, table, isis, plot, report)
