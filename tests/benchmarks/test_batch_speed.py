import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pymc_hapke as ph
from tests.helpers import QUIET, ROOT, sand, shared

pytestmark = pytest.mark.benchmark


def cube(pixels, cores):
    pytest.importorskip("zarr")
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "tests.benchmarks.cube_run", str(pixels), str(cores), folder]
        run = json.loads(subprocess.run(words, check=True, capture_output=True, cwd=ROOT).stdout)
    print(f"\n{pixels} pixels on {cores}: {run}", end="", flush=True)
    return run


def test_two_cores_against_one():
    one, two = cube(1500, 1)["seconds"], cube(1500, 2)["seconds"]
    with ThreadPoolExecutor(2) as pool:
        apart = np.mean([run["seconds"] for run in pool.map(cube, [1500] * 2, [1] * 2)]) / 2
    print(f"\nTwo cores {one / two:.2f}x, two independent processes {one / apart:.2f}x")
    assert one / two > 1.3


def test_large_cube():
    small, large = cube(10_000, 2), cube(100_000, 2)
    assert all(0.88 <= share <= 0.92 for share in large["covered"].values())
    assert large["megabytes"] < 1000
    assert large["seconds"] / small["seconds"] <= 11


@pytest.mark.parametrize("name", ["JSC1", "BC03-01"])
def test_whole_spectrum_converges(name):
    obs = (
        ph.read_observations(shared("data/jsc1/JSC1_BRDF.json"), sigma=0.01)
        if name == "JSC1"
        else sand(name)
    )
    ph.fit_batch(obs.isel(wavelength=[50]), noise="infer", **QUIET)
    start = time.perf_counter()
    result = ph.fit_batch(obs, noise="infer", **QUIET)
    print(f"\n{name}: {result['status'].size} bands in {time.perf_counter() - start:.0f} s")
    assert (result["status"] == ph.Status.OK).all()


def test_spectrum_against_xllim():
    """Errors are of every fifth band's means, in xllim's own coordinates, prior and H function."""
    xllim = pytest.importorskip("xllim")
    obs = ph.read_observations(shared("data/jsc1/JSC1_BRDF.json"), sigma=ph.Noise(0.02))
    values, sigma = obs["reflectance"].values, obs["sigma"].values
    variant = ph.Variant(h_function=1993)

    def ours(bands, **options):
        start = time.perf_counter()
        result = ph.fit_batch(
            obs.isel(wavelength=bands), variant=variant, progressbar=False, **options
        )
        seconds = time.perf_counter() - start
        gamma = np.sqrt(1 - result["w"].values)
        rest = [
            result["theta"].values / 45,
            *(result[name].values for name in ("b", "c", "B0", "h")),
        ]
        draws, weights = (
            np.array([1 - gamma, *rest]),
            1 / gamma / (1 / gamma).sum(axis=1, keepdims=True),
        )
        mean = (draws * weights).sum(axis=2)
        return mean, np.sqrt(((draws - mean[..., None]) ** 2 * weights).sum(axis=2)), seconds

    checked = slice(None, None, 5)
    mean, sd, _ = ours(checked, target_ess=3000, keep_draws=9000, random_seed=0)

    def error(estimate):
        return np.sqrt(np.nanmean(((estimate[:, checked] - mean) / sd) ** 2))

    our_runs = []
    for options in ({"max_effort": 1}, {}):
        estimate, _, seconds = ours(slice(None), keep_draws=1200, cores=1, random_seed=1, **options)
        our_runs.append((seconds, error(estimate)))
        print(f"\nOurs with {options}: {seconds:.1f} s, error {error(estimate):.3f} sd")

    model = xllim.HapkeModel(ph.geometry_of(obs).angles.T.copy(), "1993", "six", 45.0, 0.0, 0.1)
    same = ph.reflectance(
        ph.geometry_of(obs), variant=variant, w=0.75, theta=18, b=0.3, c=0.2, B0=0.6, h=0.1
    )
    np.testing.assert_allclose(
        model.F(np.array([0.5, 0.4, 0.3, 0.2, 0.6, 0.1])).ravel(), same, rtol=1e-6
    )
    start = time.perf_counter()
    x, y = model.genData(10_000, "sobol", 50.0, 0)
    gllim = xllim.GLLiM(40, values.shape[1], 6, "full", "diag")
    gllim.initialize(x.copy("F"), y.copy("F"), 5, 1e-12, 5, 5, 1e-12, 1, 1, 0)
    gllim.train(x.copy("F"), y.copy("F"), 30, 1e-2, 1e-12, 0)
    prediction = gllim.inverseDensities(values.T.copy(), sigma.T.copy(), 0, 1e-10, 0)
    beaten, training = [], time.perf_counter() - start
    for first, more, rounds in ((1000, 500, 8), (2000, 1000, 18)):
        start = time.perf_counter()
        found = model.importanceSampling(
            prediction.fullGMM,
            values.T.copy(),
            sigma.T.copy(),
            first,
            more,
            rounds,
            np.zeros(values.shape[1]),
            -1,
            0,
            1,
        )
        seconds, their_error = training + time.perf_counter() - start, error(found.predictions)
        print(
            f"xllim, {first + more * rounds} samples: {seconds:.1f} s ({training:.1f} training), "
            f"error {their_error:.3f} sd"
        )
        print(f"It gave NaN in {np.isnan(found.predictions).any(axis=0).sum()} bands")
        beaten.append(any(t <= seconds and e <= their_error for t, e in our_runs))
    assert all(beaten)
