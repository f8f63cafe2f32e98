"""Processor time as a share of the first release's, which had only the tempered sampler."""

import time

import numpy as np
import pandas as pd
import pytest

import pymc_hapke as ph
from tests.benchmarks.cube_run import synthetic_cube
from tests.benchmarks.release import run, unpacked
from tests.helpers import QUIET, ROOT, shared

pytestmark = pytest.mark.benchmark

TIMED = """
import json, sys, time, warnings
import xarray as xr
import pymc_hapke as ph

warnings.simplefilter("ignore")
obs = xr.load_dataset(sys.argv[1])
options = {"cores": 1, "progressbar": False, **json.loads(sys.argv[2])}
batch = [dim for dim in obs["reflectance"].dims if dim != "obs"]
if batch:
    ph.fit_batch(obs.isel({dim: slice(2) for dim in batch}), random_seed=0, **options)
    start = time.process_time()
    assert (ph.fit_batch(obs, random_seed=1, **options)["status"] == 0).mean() > 0.99
else:
    ph.fit(obs, random_seed=0, **options)
    start = time.process_time()
    for seed in range(8):
        ph.fit(obs, random_seed=seed, **options)
print(time.process_time() - start)
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return unpacked(tmp_path_factory.mktemp("release"))


def seconds_now_and_then(release, obs, options="{}"):
    obs.to_netcdf(path := release / "obs.nc", engine="h5netcdf")
    first, then, last = (run(x, "-c", TIMED, path, options) for x in (ROOT, release, ROOT))
    now = (first + last) / 2
    print(f"\n{dict(obs.sizes)}: {now:.1f} s against {then:.1f} s, {now / then:.3f}")
    return now, then


def test_the_cube(release):
    now, then = seconds_now_and_then(release, synthetic_cube(1000)[0])
    assert now / then <= 0.25


def test_the_bands_of_jsc1_apart_and_at_once(release):
    obs = ph.read_observations(shared("data/jsc1/JSC1_BRDF.json"))
    apart, then = seconds_now_and_then(release, obs, '{"noise": "infer"}')
    options = {"noise": "infer", "cores": 1, **QUIET}
    ph.fit_spectrum(obs.isel(wavelength=slice(4)), draws=4, tune=4, max_effort=1, **options)
    start = time.process_time()
    joint = ph.fit_spectrum(obs, **options)
    at_once = time.process_time() - start
    print(f"All bands at once: {at_once:.0f} s, {at_once / then:.2f}")
    assert ph.summarize(joint).converged
    assert apart / then <= 0.25
    assert at_once / then <= 5


def test_a_plain_fit(release):
    obs = ph.read_observations(shared("data/jsc1/jsc1_700nm.csv"), sigma=ph.Noise(0.02))
    now, then = seconds_now_and_then(release, obs)
    assert now <= then


def test_the_first_run(release, tmp_path):
    words = "-m", "pymc_hapke", "fit", "--example", "--seed", 1, "--json"
    seconds = np.empty((3, 2))
    for repeat, column in np.ndindex(seconds.shape):
        start = time.perf_counter()
        run((ROOT, release)[column], *words, NUMBA_CACHE_DIR=str(tmp_path / f"{repeat}{column}"))
        seconds[repeat, column] = time.perf_counter() - start
    now, then = np.median(seconds, axis=0)
    print(f"\nThe first run: {now:.1f} s against {then:.1f} s, {now / then:.2f}")
    assert now / then <= 0.5


def test_each_kind_against_the_last_release(tmp_path):
    script, last = ROOT / "tests/benchmarks/each_kind_run.py", unpacked(tmp_path, "3cb33bf")
    runs = [pd.Series(run(folder, script)) for folder in (ROOT, last) * 2]
    ratios = np.minimum(*runs[::2]) / np.minimum(*runs[1::2])
    print(f"\n{ratios.round(2)}")
    has_a_first_pass = ratios.index.str.startswith("inferred")
    assert (ratios <= np.where(has_a_first_pass, 2, 1.1)).all()
