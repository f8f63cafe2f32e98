"""The paper's three pairs of surfaces, which differ in b and c, in w, or in theta."""

from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_hapke.analysis.plots import plot_phase_plane, plot_posteriors
from pymc_hapke.inference.direct_route import TemperedRuns
from pymc_hapke.inference.groups import by_draw
from pymc_hapke.inference.run import Sampling, tree_of
from pymc_hapke.kinds.surface.problem import SurfaceProblem
from pymc_hapke.paper import published
from pymc_hapke.paper.cases import ALPHA, HALF, NOISES, PAPER_MODEL, chi2_test, two_regions
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.units import per_reff
from pymc_hapke.plots.directions import plot_geometry
from pymc_hapke.plots.posterior import mark_truth
from pymc_hapke.plots.style import PHASE_LABEL, panels, save, series
from pymc_hapke.support.parallel import Running, stream

_PARTS = {"first": slice(HALF), "mixed": slice(None), "second": slice(HALF, None)}
_EXPERIMENTS = ("single", "random noise", "random geometry", "shared geometry")


def _geometry(seed: int, experiment: str, repeat: int) -> Geometry:
    varies = experiment in ("random geometry", "shared geometry")
    geometry = Geometry.random(2 * HALF, random_seed=stream(seed, 0, repeat if varies else 0))
    return geometry[:HALF] + geometry[:HALF] if experiment == "shared geometry" else geometry


def chi2_tables(seed: int, repeats: int) -> pd.DataFrame:
    """Give the paper's three tables, and a fourth where both regions share 50 directions."""
    records = []
    for experiment, (name, pair) in product(_EXPERIMENTS, published.TOY_PAIRS.items()):
        for repeat in range(1 if experiment == "single" else repeats):
            rng = stream(seed, 1, repeat)
            rows = two_regions(_geometry(seed, experiment, repeat), pair, NOISES[0.1], rng)
            for part, own in _PARTS.items():
                chi2, p_value = chi2_test(rows[own], rng)
                records.append((experiment, name, part, chi2, 100.0 * (p_value < ALPHA)))
    keys = ["experiment", "pair", "data"]
    runs = pd.DataFrame(records, columns=[*keys, "chi2", "rejected"]).groupby(keys, sort=False)
    table = runs["chi2"].agg(chi2="mean", sd="std", least="min", most="max")
    table = table.assign(rejected=runs["rejected"].mean()).reset_index()
    return table.merge(published.TOY_CHI2, how="left")


def _plot_reflectances(geometry: Geometry, seed: int) -> Any:
    axes = panels(None, (3, 2), (9.0, 9.0), sharex=True, sharey="row")
    normalise = per_reff("REFF_norm", geometry.incidence, geometry.emergence)
    for row, (name, pair) in zip(axes, published.TOY_PAIRS.items(), strict=True):
        for cell, rng in zip(row, (None, stream(seed, 1, 0)), strict=True):
            rows = two_regions(geometry, pair, NOISES[0.1], rng)
            values, sigma = rows.values * normalise, rows.sigma * normalise
            for position, part in enumerate(("first", "second")):
                own = _PARTS[part]
                look = {"linestyle": "", "markersize": 3, "elinewidth": 0.4, **series(position)}
                cell.errorbar(geometry.phase[own], values[own], sigma[own], label=part, **look)
            cell.set_title(f"{name} differs, {'noisy' if rng else 'noise-free'}")
        row[0].set_ylabel("REFF (μ₀ + μ)")
    for cell in axes[-1]:
        cell.set_xlabel(PHASE_LABEL)
    axes[0, 0].legend(frameon=False, title="region")
    return axes


def _plot_posteriors(
    geometry: Geometry, seed: int, folder: Path, tag: str, cores: int | None
) -> None:
    for name, pair in published.TOY_PAIRS.items():
        rows, fits = two_regions(geometry, pair, NOISES[0.1], stream(seed, 1, 0)), {}
        for part, own in _PARTS.items():
            problem = SurfaceProblem(rows[own], PAPER_MODEL)
            draws, *_ = TemperedRuns(problem, Running(seed, cores)).converge(Sampling().budget())
            fits[part] = tree_of(problem, draws.values, by_draw(draws.stats))
        if name == "b/c":
            axes = panels(None, (3,), (12.0, 4.0))
            for cell, (part, result), truth in zip(
                axes, fits.items(), (pair[0], None, pair[1]), strict=True
            ):
                plot_phase_plane(result, truth, ax=cell).set_title(part)
        else:
            axes = plot_posteriors(fits, var_names=[name])
            for surface in pair:
                mark_truth(axes[0], surface[name], 0)
        save(axes, folder / f"toy_posterior_{name.replace('/', '')}{tag}.png")


def write_figures(folder: Path, seed: int, cores: int | None) -> None:
    """Draw the directions, the reflectances, and the posteriors of each half and of the mix."""
    for experiment, tag in (("single", ""), ("shared geometry", "_shared")):
        geometry = _geometry(seed, experiment, 0)
        save(plot_geometry(geometry), folder / f"toy_directions{tag}.png")
        save(_plot_reflectances(geometry, seed), folder / f"toy_reflectance{tag}.png")
        _plot_posteriors(geometry, seed, folder, tag, cores)
