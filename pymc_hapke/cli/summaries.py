"""Printing the summary of a fit."""

from collections.abc import Iterable

from pymc_hapke.cli.console import Output
from pymc_hapke.inference.summary import FitSummary
from pymc_hapke.models.specification import Specification

_MOST_GAINS = 30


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
