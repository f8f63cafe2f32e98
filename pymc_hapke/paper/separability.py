"""The paper's study of how often the chi-square test misses a second surface."""

import json
import math
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.inference.storage import load_result, provenance, save_result
from pymc_hapke.paper import published, toy_pairs
from pymc_hapke.paper.cases import ALPHA, NOISES, PAPER_MODEL, chi2_test, study_case
from pymc_hapke.paper.output import output_folder, write_tables
from pymc_hapke.plots.style import GREY, panels, save, series
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.files import PathLike
from pymc_hapke.support.parallel import RandomSeed, parallel_map, resolve_seed, stream

_BLOCK = 250  # Cases that are saved together, and so the most that a thread can lose.
_BINS = 20  # Of a parameter's range. More would leave few cases in each.
_TOLERATED = 20.0  # Per cent missed at the separability limit.


def _block(folder: Path, seed: int, noise: float, parameter: str, start: int) -> pd.DataFrame:
    """Run some cases, or read them from where an interrupted run left them."""
    path = folder / f"{noise:g}_{parameter}_{start}.nc"
    if not path.exists():
        records = []
        for index in range(start, start + _BLOCK):
            case = study_case(seed, index, parameter, noise)
            outcome = chi2_test(case.rows, stream(seed, index))
            records.append((case.first[parameter], case.second[parameter], *outcome))
        cases = pd.DataFrame(records, columns=["first", "second", "chi2", "p_value"])
        save_result(xr.Dataset(cases).assign_attrs(provenance(random_seed=seed)), path)
    stored = load_result(path)
    if (earlier := json.loads(stored.attrs["settings"])["random_seed"]) != seed:
        raise InputError(
            f"{folder.parent} holds a study with the seed {earlier}; give that seed to go on with "
            "it, or choose another folder."
        )
    return stored.to_dataframe().assign(noise=noise, parameter=parameter)


def _curves(cases: pd.DataFrame) -> pd.DataFrame:
    """Give the per cent missed in bins of the difference, each named by its lower edge."""
    width = cases["parameter"].map({k: np.ptp(v) for k, v in PAPER_MODEL.bounds.items()}) / _BINS
    difference = ((cases["first"] - cases["second"]).abs() // width * width).round(6)
    bins = cases.assign(difference=difference).groupby(["noise", "parameter", "difference"])
    return bins["missed"].agg(missed="mean", cases="size").reset_index()


def _limit(curve: pd.DataFrame) -> float:
    """Give the first difference at which few enough are missed."""
    passing = curve["difference"][curve["missed"] <= _TOLERATED]
    return passing.min() if len(passing) else math.nan


def _plot_curves(curves: pd.DataFrame) -> Any:
    axes = panels(None, (2, 3), (10.5, 6.0), sharey=True)
    for cell, (name, parameter) in zip(axes.flat, PAPER_MODEL.parameters.items(), strict=True):
        cell.axhline(_TOLERATED, color=GREY, linewidth=0.8, linestyle="--")
        for position, noise in enumerate(NOISES):
            curve = curves[(curves["noise"] == noise) & (curves["parameter"] == name)]
            centres = curve["difference"] + np.ptp(parameter.prior) / (2 * _BINS)
            cell.plot(
                centres,
                curve["missed"],
                markersize=3,
                label=f"{noise:.0%} noise",
                **series(position),
            )
        cell.set_xlabel(f"difference in {parameter.label}")
    for cell in axes[:, 0]:
        cell.set_ylabel("missed (%)")
    axes[0, 0].legend(frameon=False)
    return axes


def reproduce_separability(
    output: PathLike,
    *,
    quick: bool = False,
    cores: int | None = None,
    random_seed: RandomSeed = 0,
    progressbar: bool = True,
) -> dict[str, pd.DataFrame]:
    """Repeat the paper's separability experiments, and write tables and figures to a folder.

    Finished cases are kept in the folder, so the same call goes on after an interruption.

    Parameters
    ----------
    output
        The folder.
    quick
        250 cases a parameter in place of 5,000, and 10 repeats of the toy pairs in place of 50.
    cores, random_seed, progressbar
        As for `fit`.

    Returns
    -------
    dict of pandas.DataFrame
        The tables `missed` (rates and separability limits), `toy_pairs`, `curves` and `cases`.
    """
    folder, seed = output_folder(output), resolve_seed(random_seed)
    kept = output_folder(folder / "cases")
    blocks = parallel_map(
        lambda block: _block(kept, seed, *block),
        list(product(NOISES, PAPER_MODEL.free, range(0, _BLOCK if quick else 5000, _BLOCK))),
        cores=cores,
        label="Testing cases",
        progressbar=progressbar,
    )
    cases = pd.concat(blocks, ignore_index=True)
    cases["missed"] = 100.0 * (cases["p_value"] >= ALPHA)
    keys, curves = ["noise", "parameter"], _curves(cases)
    missed = cases.groupby(keys, sort=False)["missed"].agg(missed="mean", cases="size")
    missed["limit"] = curves.groupby(keys)[["difference", "missed"]].apply(_limit)
    tables = {
        "missed": missed.reset_index().merge(published.MISSED),
        "toy_pairs": toy_pairs.chi2_tables(seed, 10 if quick else 50),
        "curves": curves,
        "cases": cases.drop(columns="missed"),
    }
    write_tables(tables, folder, "separability")
    save(_plot_curves(curves), folder / "separability_curves.png")
    toy_pairs.write_figures(folder, seed, cores)
    return tables
