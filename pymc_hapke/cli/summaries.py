"""Printing the summary of a fit, and writing its files."""

import json
import shlex
from collections.abc import Iterable
from pathlib import Path

import click
import xarray as xr

from pymc_hapke.analysis.export import export_table
from pymc_hapke.cli.console import Output
from pymc_hapke.inference.posterior import Posterior
from pymc_hapke.inference.summary import FitSummary
from pymc_hapke.kinds.batch.posterior import BatchPosterior
from pymc_hapke.kinds.registry import posterior_of
from pymc_hapke.models.specification import Specification

_MOST_GAINS, _LONGEST_TABLE = 30, 12  # Lines that still fit on a screen.
_LONGEST_LISTING = 5000  # Fits in the JSON, which is then some megabytes.


def show_parameters(summary: FitSummary, names: Iterable[str], out: Output) -> None:
    """Print some parameters' posteriors and diagnostics."""
    out.table(
        ["", "mean ± sd", "90 % interval", "best fit", "bulk ESS", "tail ESS", "R-hat"],
        ([name, *summary.formatted(name)] for name in names),
    )


def show_gains(summary: FitSummary, out: Output) -> None:
    """Print the groups' gains, if there are any."""
    if summary.gains is None:
        return
    out.frame(summary.gains.head(_MOST_GAINS).rename(columns={"mean": "gain"}).reset_index())
    if len(summary.gains) > _MOST_GAINS and not out.as_json:
        out.say(f"These are the first {_MOST_GAINS} groups; --json lists them all.")


def describe_model(specification: Specification) -> str:
    """Name the law, and the values that were held."""
    stated = specification.fixed | specification.errors.stated_sizes
    return ", ".join([str(specification.law), *(f"{k} = {x:g}" for k, x in stated.items())])


def show_outcome(summary: FitSummary, opening: str, remarks: Iterable[str], out: Output) -> None:
    """End a sentence with the verdict on the chains, and add the remarks, notes and warnings."""
    state = "converged" if summary.converged else "DID NOT CONVERGE"
    out.say(f"{opening}, {state}.", *filter(None, remarks), *summary.notes)
    for message in summary.warnings:
        out.warn(message)
    out.record(**summary.to_dict())


def show_batch(result: xr.Dataset, out: Output) -> Posterior:
    """Print what a batch found."""
    posterior = posterior_of(result, needed=BatchPosterior)
    settings, summary = json.loads(result.attrs["settings"]), posterior.summary
    status = result["status"]
    if status.size <= _LONGEST_TABLE:
        means = [
            x for x in map(str, result) if x.endswith("_mean") and result[x].dims == status.dims
        ]
        out.frame(posterior.table()[[*status.dims, *means, "chi2", "status"]])
    else:
        out.frame(summary.parameters.rename_axis("over all fits").reset_index())
    seed = settings["random_seed"]
    out.say(f"{summary.describe_best_fit()} Seed {seed}. --output and --table keep every fit.")
    out.record(status=summary.status, settings=settings, seed=seed)
    if out.as_json and status.size <= _LONGEST_LISTING:
        out.record(fits=export_table(posterior))
    return posterior


def repeatable_command(seed: int) -> str:
    """Give the command line that repeats this run."""
    words = click.get_current_context().obj
    has_seed = any(word.startswith("--seed") for word in words)
    return shlex.join(["pymc-hapke", *words, *([] if has_seed else ["--seed", str(seed)])])


def write_files(
    posterior: Posterior, table: Path | None, plot: Path | None, report: Path | None, seed: int
) -> None:
    """Write those that were asked for, of the files that every kind of fit has."""
    if table:
        export_table(posterior, table)
    if plot:
        from pymc_hapke.plots.style import save

        save(posterior.draw_overview(), plot)
    if report:
        from pymc_hapke.analysis.report import write_report

        write_report(posterior, report, command=repeatable_command(seed))
