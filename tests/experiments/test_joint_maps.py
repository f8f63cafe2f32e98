"""The figures of the manual's page on joint maps. All globes are synthetic."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_hapke as ph
from pymc_hapke.kinds.map.parts import CellParts, Gridding
from pymc_hapke.kinds.map.terrains import search_terrains
from tests.globes import COMMON, SHARED, globe, two_terrains, uniform
from tests.helpers import QUIET, specify, unwarned

pytestmark = pytest.mark.slow
BRIEF = {"tune": 40, "draws": 120, "max_effort": 1, "cores": 1, **QUIET}
NORTH, SOUTH = {"latitude": (0, 90)}, {"latitude": (-90, 0)}
PIXELS = 60  # About 18 rows in each of 72 cells.


def joint(obs, **options):
    with unwarned():
        return ph.fit_map(obs, **{"cell": 30, "shared": SHARED, "gain": "infer"} | BRIEF | options)


def test_joint_cells_against_cells_apart():
    obs, truth, _ = globe(0, pixels=PIXELS)
    with unwarned():
        apart = ph.fit_map(obs, cell=30, gain=0.03, cores=1, **QUIET)
    for name in ("w", "theta"):
        errors = [(x[f"{name}_mean"] - truth[name]).std().item() for x in (joint(obs), apart)]
        print(f"\nError of {name} from cell to cell: {errors[0]:.2g} against {errors[1]:.2g}")
        assert errors[0] <= errors[1] / 4


def covers(low, high, truth):
    return float(np.mean((low <= truth) & (truth <= high)))


def test_coverage_with_new_gains_and_uneven_noise():
    rows = []
    for seed in range(40):
        noise = np.random.default_rng([1, seed]).uniform(0.005, 0.02, 24)
        obs, truth, gains = globe(seed, pixels=PIXELS, noise=noise)
        result = joint(obs, noise="infer")
        row = {x: covers(result[f"{x}_q05"], result[f"{x}_q95"], truth[x]) for x in ("w", "theta")}
        shared = result.sel(shared=SHARED)
        row["shared"] = covers(shared["shared_q05"], shared["shared_q95"], [*COMMON.values()])
        limits = np.quantile(result["group_gain"], [0.05, 0.95], axis=1)
        row["gains"] = covers(*limits, gains[result["group"]])
        areas = np.cos(np.radians(truth["latitude"]))
        north, south = (
            truth[["w", "theta"]].where(side).weighted(areas).mean().to_pandas()
            for side in (truth["latitude"] > 0, truth["latitude"] < 0)
        )
        with unwarned():
            mean, difference = (
                ph.region_mean(result, NORTH),
                ph.region_difference(result, NORTH, SOUTH),
            )
        for name, table, true in (
            ("means", mean, north),
            ("differences", difference, north - south),
        ):
            row[name] = covers(table["q05"][true.index], table["q95"][true.index], true)
        row["alarms"] = any("is shared, but" in x for x in ph.summarize(result).warnings)
        rows.append(row | {name: result[name].mean().item() for name in ("mixed", "tilted")})
    found = pd.DataFrame(rows).mean()
    print(f"\n{found.round(3).to_dict()}")
    assert found.drop(["alarms", "mixed", "tilted"]).between(0.85, 0.95).all()
    assert found[["alarms", "tilted"]].max() <= 0.05


def test_a_wrongly_shared_parameter_is_warned_of():
    spreads = joint(globe(0, pixels=PIXELS)[0])["shared_sd"]
    warned = []
    for seed in range(20):
        name = SHARED[seed % len(SHARED)]
        step = 5 * spreads.sel(shared=name).item()

        def differing(latitude, _, name=name, step=step):
            return {name: COMMON[name] + step * ((latitude > 0) - 0.5)}

        result = joint(globe(seed, pixels=PIXELS, surface=differing)[0], tune=0, draws=4)
        warned.append(any("is shared, but" in x for x in ph.summarize(result).warnings))
    print(f"\nWarned of in {sum(warned)} of {len(warned)} globes")
    assert np.mean(warned) >= 0.8


def test_nuts_agrees():
    pytest.importorskip("nutpie")
    obs = globe(0, cell=90, images=6, pixels=25)[0]
    options = {"cell": 90, "shared": ["b", "c"], "fixed": {"B0": 0.5, "h": 0.1}, "gain": "infer"}
    direct = ph.fit_map(obs, keep_draws=2400, **options, **QUIET)
    careful = {"nuts_sampler": "nutpie", "target_accept": 0.95}  # At 0.8 it misses the tails.
    with ph.build_map_model(obs, **options):
        reference = pm.sample(2500, tune=1000, chains=2, cores=1, **careful, **QUIET)
    assert not reference.sample_stats["diverging"].any()
    nuts = reference.posterior
    gaps = []
    for name in ("w", "theta", "b", "c", "gain", "group_gain", "w_spread", "theta_level"):
        ours, theirs = direct[name].values.reshape(-1, 2400), nuts[name].values.reshape(5000, -1).T
        gaps += [*abs(ours.mean(axis=1) - theirs.mean(axis=1)) / theirs.std(axis=1)]
        np.testing.assert_allclose(ours.std(axis=1), theirs.std(axis=1), rtol=0.2)
    print(f"\nThe means differ from NUTS's by at most {max(gaps):.2f} sd")
    assert max(gaps) < 0.2


def search(obs, cell):
    specification = specify(gain=0.03)
    return search_terrains(
        CellParts.of(obs, specification.errors, Gridding(cell)), specification, 4
    )


def test_terrains():
    obs, truth, _ = globe(0, cell=10, pixels=400, surface=two_terrains)
    found, _, logs = search(obs, 10)
    is_first = found.density.membership[0] > 0.5
    is_first = np.where(np.isnan(found.blends[0]), is_first, found.blends[0] > 0.5)
    is_seen = CellParts.of(obs, specify().errors, Gridding(10)).is_seen.values
    right = (is_first == (truth["theta"].values[is_seen] > 20)).mean()
    single = [
        search(globe(k, pixels=PIXELS, surface=uniform)[0], 30)[2].argmax() == 0 for k in range(20)
    ]
    print(f"\n{max(right, 1 - right):.1%} of cells are right; one terrain in {sum(single)} of 20")
    assert logs.argmax() == 1
    assert max(right, 1 - right) >= 0.95
    assert sum(single) >= 19
