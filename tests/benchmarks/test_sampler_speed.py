import os
import subprocess
import sys
import time
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_hapke as ph
from pymc_hapke.data.rows import Rows
from pymc_hapke.inference.direct_route import run_mixture
from pymc_hapke.kinds.surface.best_fit import chi2_of
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.kinds.surface.problem import SurfaceProblem
from pymc_hapke.paper.cases import PAPER_MODEL, chi2_test, study_case
from pymc_hapke.samplers.compiled.mixture_proposal import MixtureProposal
from pymc_hapke.support.parallel import Running
from tests.benchmarks.baselines import best_seconds, plain_model
from tests.helpers import NAMES, QUIET, ROOT, TRUTH, reference_cases, shared

pytestmark = pytest.mark.benchmark
ONE_CORE = {"cores": 1, "compute_convergence_checks": False, **QUIET}


def least_ess(result):
    return min(float(az.ess(result.posterior[name].values)) for name in NAMES)


@cache
def rivals(name):
    """Compile the plain model of a set of directions once, for PyMC's NUTS and for nutpie."""
    nutpie, geometry = pytest.importorskip("nutpie"), ph.Geometry.named(name)
    model = plain_model(*geometry.angles, np.ones(len(geometry)), np.ones(len(geometry)))
    return model, nutpie.compile_pymc_model(model)


def run_nutpie(name, obs, seed=1, **options):
    import nutpie

    compiled = rivals(name)[1].with_data(
        values=obs["reflectance"].values, sigma=obs["sigma"].values
    )
    start = time.perf_counter()
    running = nutpie.sample(
        compiled, chains=4, cores=1, seed=seed, progress_bar=False, save_warmup=False, **options
    )
    return running, time.perf_counter() - start


@pytest.mark.parametrize("count", [24, 96])
def test_algorithm_2_against_pymc_metropolis(count):
    obs = ph.simulate(ph.Geometry.random(count, random_seed=0), random_seed=0, **TRUTH)
    with ph.build_model(obs):
        step = ph.MixtureMetropolis()
        ours = [pm.sample(step=step, chains=1, **ONE_CORE) for _ in range(3)]
        theirs = pm.sample(95_000, tune=5_000, step=pm.Metropolis(), chains=1, **ONE_CORE)
    ours = np.median([run.posterior.attrs["sampling_time"] for run in ours])
    theirs = theirs.posterior.attrs["sampling_time"]
    print(
        f"\n{count} directions: Algorithm 2 {ours:.2f} s, Metropolis {theirs:.1f} s "
        f"({theirs / ours:.0f}x)"
    )
    assert theirs / ours >= 50


def by_each_sampler(case, obs):
    """Yield each sampler's name, result and seconds on one core, without its compilation."""
    for sampler in ("tempered", "mixture"):
        ph.fit(obs, sampler, draws=10, max_effort=1, **QUIET)
        result = ph.fit(obs, sampler, cores=1, **QUIET)
        yield sampler, result, result.posterior.attrs["sampling_time"]
    yield "nutpie", *run_nutpie(case["geometry"], obs)
    with rivals(case["geometry"])[0]:
        pm.set_data({"values": obs["reflectance"].values, "sigma": obs["sigma"].values})
        nuts = pm.sample(chains=2, nuts_sampler="pymc", **ONE_CORE)
        smc = pm.sample_smc(1000, chains=2, **ONE_CORE)
    yield "NUTS", nuts, nuts.posterior.attrs["sampling_time"]
    yield "SMC", smc, float(np.sum(smc.sample_stats.attrs["_t_sampling"]))


def test_the_samplers_side_by_side():
    """Two of the paper's surfaces in each set of directions. The error is in reference sds."""
    rows = []
    for case, obs in list(reference_cases())[2::6]:
        for name, result, seconds in by_each_sampler(case, obs):
            draws = [result.posterior[x].values for x in NAMES]
            mean, sd = (case[[f"{x}_{k}" for x in NAMES]].to_numpy(float) for k in ("mean", "sd"))
            of_mean = np.abs((np.mean(draws, axis=(1, 2)) - mean) / sd).max()
            of_sd = np.abs(np.std(draws, axis=(1, 2)) / sd - 1).max()
            rows.append((case.name, name, seconds, least_ess(result) / seconds, of_mean, of_sd))
    table = pd.DataFrame(rows, columns=["case", "sampler", "seconds", "rate", "mean", "sd"])
    table = table.set_index(["sampler", "case"])
    table["ratio"] = table["rate"] / table["rate"]["nutpie"]
    medians = table.groupby("sampler").median()
    print(f"\nMedians:\n{medians.round(3)}\nWorst:\n{table.groupby('sampler').max().round(2)}")
    assert medians["ratio"]["tempered"] >= 60
    assert table["sd"]["tempered"].max() < 0.15


def test_algorithm_2_against_algorithm_1():
    """Compare the time to a given error of the posterior means, against the reference's."""
    gains = {}
    for case, obs in reference_cases():
        mean, sd = (
            case[[f"{name}_{kind}" for name in NAMES]].to_numpy(float) for kind in ("mean", "sd")
        )
        costs = []
        for proposal in (MixtureProposal((1, 0, 0)), MixtureProposal()):
            start = time.perf_counter()
            draws = run_mixture(
                SurfaceProblem(Rows.of(obs), PAPER_MODEL),
                Running(0),
                draws=1900,
                tune=100,
                transitions=50,
                chains=16,
                proposal=proposal,
            ).values
            errors = (draws.mean(axis=2).T - mean) / sd
            costs.append((time.perf_counter() - start) * (errors**2).mean(axis=0).max())
        gains.setdefault(case["geometry"], []).append(costs[0] / costs[1])
    every = np.concatenate(list(gains.values()))
    print(f"\nAlgorithm 2 over 1: quantiles {np.quantile(every, [0, 0.25, 0.5, 0.75, 1]).round(2)}")
    print({name: np.round([np.median(g), max(g)], 2).tolist() for name, g in gains.items()})
    assert every.max() > 1


def test_command_against_a_script(tmp_path):
    pytest.importorskip("nutpie")
    path = str(shared("data/jsc1/jsc1_700nm.csv"))
    caches = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}

    def process(*words):
        options = {"check": True, "capture_output": True, "cwd": ROOT, "env": os.environ | caches}
        return lambda: subprocess.run([sys.executable, "-m", *words], **options)

    both = (
        process("pymc_hapke", "fit", path, "--seed", "1"),
        process("tests.benchmarks.plain_script", path),
    )
    cold, warm = best_seconds(*both, repeats=0), best_seconds(*both, repeats=4)
    print(
        f"\nCommand, script: cold {cold.round(1)} s, warm {warm.round(2)} s "
        f"({warm[1] / warm[0]:.1f}x)"
    )
    assert warm[1] / warm[0] >= 5


def test_scoring_against_nutpie():
    ph.geometry_efficiency("23pplane", standard_error=0.9, **QUIET)
    start = time.perf_counter()
    scores = ph.geometry_efficiency("23pplane", standard_error=0.1, cores=1, **QUIET)
    ours, theirs = time.perf_counter() - start, 0.0
    assert scores["E_se"].max() <= 0.1
    for truth in ph.paper_surfaces().to_dict("records"):
        obs = ph.simulate(ph.Geometry.named("23pplane"), noisy=False, **truth)
        result, seconds = run_nutpie("23pplane", obs, draws=10_000)
        # Credit nutpie with stopping at exactly the error wanted.
        theirs += seconds * (ph.efficiency(result, truth)["E_se"].item() / 0.1) ** 2
    print(f"\nScoring 23pplane: {ours:.1f} s, nutpie {theirs:.0f} s ({theirs / ours:.0f}x)")
    assert theirs / ours >= 8


def test_best_fit_against_algorithm_2():
    chi2_test(study_case(1, 0, "w", 0.1).rows, np.random.default_rng(0))
    seconds, good = np.zeros(2), []
    for index in range(500):
        rows = study_case(0, index, NAMES[index % 6], (0.1, 0.01)[index // 6 % 2]).rows
        start = time.perf_counter()
        ours, _ = chi2_test(rows, np.random.default_rng(index))
        middle = time.perf_counter()
        draws = run_mixture(
            SurfaceProblem(rows, PAPER_MODEL), Running(index), draws=100_000, tune=0
        ).values
        seconds += middle - start, time.perf_counter() - middle
        fitted = Fitted(rows, PAPER_MODEL, draws[..., np.diff(draws[0, 0], prepend=-1) != 0])
        good.append(ours <= chi2_of(fitted, fitted.surfaces()).min() + 0.1)
    print(
        f"\nAs good in {np.mean(good):.1%}; {2 * seconds.round(2)} ms a case "
        f"({seconds[1] / seconds[0]:.0f}x)"
    )
    assert np.mean(good) >= 0.99
    assert seconds[1] / seconds[0] >= 3
