"""The paper's experiments on the efficiency of sets of directions."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_hapke.analysis.efficiency import efficiency
from pymc_hapke.analysis.plots import plot_corner
from pymc_hapke.analysis.scoring import SCORING_SAMPLERS, geometry_efficiency
from pymc_hapke.analysis.surfaces import paper_surfaces
from pymc_hapke.data.simulation import simulate
from pymc_hapke.inference.direct_route import PAPER_BURN_IN, PAPER_ITERATIONS
from pymc_hapke.inference.run import Sampling
from pymc_hapke.kinds.surface.fit import fit_surface
from pymc_hapke.models.specification import Specification
from pymc_hapke.paper import published
from pymc_hapke.paper.output import output_folder, write_tables
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.named_sets import NAMED_SETS
from pymc_hapke.plots.style import BLUE, GREY, RED, figure_of, panels, save, series
from pymc_hapke.support.errors import check_choice
from pymc_hapke.support.files import PathLike
from pymc_hapke.support.parallel import RandomSeed, Running, progress, resolve_seed, stream

_THINNED = (23, 13, 9, 7, 5, 3)  # All odd, so that each thinned plane keeps nadir.
_SCORED = ("w", "b", "c", "theta")


def thinned_principal_plane(n: int) -> Geometry:
    """Keep `n` evenly spread directions of `23pplane`, nadir and both extremes among them."""
    signed = 7.5 * np.round(np.linspace(-11, 11, n))
    return Geometry(75, np.abs(signed), np.where(signed < 0, 180, 0))


def _repeated(geometry: Geometry, seeds: np.ndarray, **options: Any) -> pd.DataFrame:
    runs = np.array(
        [
            geometry_efficiency(geometry, random_seed=seed, progressbar=False, **options)["E"]
            for seed in seeds
        ]
    )
    with np.errstate(invalid="ignore"):
        spread = runs.std(axis=0, ddof=1) if len(runs) > 1 else np.nan
    return pd.DataFrame({"surface": range(1, 13), "E": runs.mean(axis=0), "E_sd": spread})


def _plot_tables(cells: pd.DataFrame) -> Any:
    axes = panels(None, (2,), (9.5, 4.6), sharex=True, sharey=True)
    for cell, opposition in zip(axes, (True, False), strict=True):
        cell.plot([3, 17], [3, 17], color=GREY, linewidth=0.8)
        for position, name in enumerate(NAMED_SETS):
            own = cells[(cells["opposition"] == opposition) & (cells["geometry"] == name)]
            look = {"linestyle": "", "markersize": 4, "elinewidth": 0.7, **series(position)}
            cell.errorbar(
                own["E_paper"], own["E"], own["E_sd"], own["E_paper_sd"], label=name, **look
            )
        cell.set(xlabel="E in the paper", title=f"{'with' if opposition else 'without'} opposition")
    axes[0].set_ylabel("E here")
    axes[0].legend(frameon=False)
    return axes


def _plot_thinning(thinning: pd.DataFrame) -> Any:
    ax, by_count = panels(None), thinning.pivot(index="directions", columns="surface", values="E")
    lines = ax.plot(by_count, color=GREY, linewidth=0.6)
    lines[0].set_label("surfaces 1 to 12")
    ax.plot(by_count.mean(axis=1), "o-", color=BLUE, linewidth=2.5, label="global")
    ax.set(xlabel="directions in the principal plane", ylabel="E", xticks=_THINNED)
    ax.legend(frameon=False, ncols=2, loc=(0, 1))
    return ax


def _plot_accuracy(accuracy: pd.DataFrame) -> Any:
    ax = panels(None)
    ax.semilogy(accuracy["E"], 100 * accuracy["share"], color=BLUE)
    ax.axvline(-4 * np.log(0.02), color=RED, linestyle="--", label="flat posterior")
    ax.set(xlabel="E", ylabel="share of the posterior near the truth (%)")
    ax.legend(frameon=False, loc="lower left")
    return ax


def _examples(folder: Path, sampler: str, seed: int, cores: int | None) -> pd.DataFrame:
    sampling = Sampling(draws=20_000)
    if sampler == "mixture":
        sampling = Sampling(
            sampler, PAPER_ITERATIONS - PAPER_BURN_IN, PAPER_BURN_IN, 1, transitions=1
        )
    rows = []
    for name, surface, printed in published.EXAMPLES:
        truth: Any = paper_surfaces(opposition=False).loc[surface].to_dict()
        obs = simulate(Geometry.named(name), noisy=False, **truth)
        running = Running(seed, cores)
        result = fit_surface(obs, Specification.of(), sampling, running, False).result
        found = efficiency(result, truth)["E"].item()
        axes = plot_corner(result, truth, var_names=_SCORED)
        figure_of(axes).suptitle(f"{name}, surface {surface}: E = {found:.2f} (paper: {printed})")
        save(axes, folder / f"example_{name}.png")
        rows.append({"geometry": name, "surface": surface, "E": found, "E_paper": printed})
    return pd.DataFrame(rows)


def reproduce_efficiency(
    output: PathLike,
    *,
    sampler: str = "tempered",
    quick: bool = False,
    cores: int | None = None,
    random_seed: RandomSeed = 0,
    progressbar: bool = True,
) -> dict[str, pd.DataFrame]:
    """Repeat the paper's efficiency experiments, and write tables and figures to a folder.

    The data are noise-free with the paper's sigma, and all six parameters are sampled.

    Parameters
    ----------
    output
        The folder.
    sampler
        `"tempered"`, run to a standard error of 0.15 in each repeat, or `"mixture"`: the paper's
        own sampler and settings.
    quick
        One rough repeat in place of ten.
    cores, random_seed, progressbar
        As for `fit`.

    Returns
    -------
    dict of pandas.DataFrame
        The tables `global`, `surfaces`, `thinning`, `accuracy` and `examples`.
    """
    check_choice("sampler", sampler, SCORING_SAMPLERS)
    folder, seed = output_folder(output), resolve_seed(random_seed)
    options = {"sampler": sampler, "standard_error": 0.5 if quick else 0.15, "cores": cores}
    sets = list(product((True, False), NAMED_SETS))
    runs = [(Geometry.named(name), opposition) for opposition, name in sets]
    runs += [(thinned_principal_plane(n), True) for n in _THINNED]
    scores = []
    with progress("Scoring the sets", len(runs), progressbar) as advance:
        for position, (geometry, opposition) in enumerate(runs):
            seeds = stream(seed, position).integers(2**31, size=1 if quick else 10)
            scores.append(_repeated(geometry, seeds, opposition=opposition, **options))
            advance(1)

    keys = ["opposition", "geometry"]
    cells = pd.concat(scores[: len(sets)], keys=sets, names=keys).reset_index(keys)
    cells = cells.merge(published.EFFICIENCY)
    thinning = pd.concat(scores[len(sets) :], keys=_THINNED, names=["directions"])
    distance = np.linspace(0, 16, 65)
    tables = {
        "global": cells.groupby(keys, sort=False)[["E", "E_paper"]].mean().reset_index(),
        "surfaces": cells,
        "thinning": thinning.reset_index("directions").reset_index(drop=True),
        "accuracy": pd.DataFrame({"E": distance, "share": np.exp(-distance)}),
        "examples": _examples(folder, sampler, seed, cores),
    }
    write_tables(tables, folder, "efficiency")
    save(_plot_tables(cells), folder / "efficiency_surfaces.png")
    save(_plot_thinning(tables["thinning"]), folder / "efficiency_thinning.png")
    save(_plot_accuracy(tables["accuracy"]), folder / "efficiency_accuracy.png")
    return tables
