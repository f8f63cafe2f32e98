"""Processor time as a share of the last release's."""

import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_hapke as ph
from tests.benchmarks.cube_run import synthetic_cube
from tests.benchmarks.release import run, unpacked
from tests.helpers import ROOT, images, shared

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


@pytest.mark.parametrize("has_own_directions", [False, True])
def test_the_cube(release, has_own_directions):
    now, then = seconds_now_and_then(release, synthetic_cube(400, has_own_directions)[0])
    assert now / then <= 1.8


def test_the_bands_of_jsc1(release):
    obs = ph.read_observations(shared("data/jsc1/JSC1_BRDF.json")).isel(
        wavelength=slice(0, None, 3)
    )
    now, then = seconds_now_and_then(release, obs, '{"noise": "infer"}')
    assert now / then <= 2.3


def test_the_first_run(release, tmp_path):
    words = "-m", "pymc_hapke", "fit", "--example", "--seed", 1, "--json"
    seconds = np.empty((2, 2))
    for repeat, column in np.ndindex(seconds.shape):
        start = time.perf_counter()
        run((ROOT, release)[column], *words, NUMBA_CACHE_DIR=str(tmp_path / f"{repeat}{column}"))
        seconds[repeat, column] = time.perf_counter() - start
    now, then = seconds.min(axis=0)
    print(f"\nThe first run: {now:.1f} s against {then:.1f} s, {now / then:.2f}")
    assert now / then <= 1.4


def test_each_kind(release):
    script = ROOT / "tests/benchmarks/each_kind_run.py"
    runs = [pd.Series(run(folder, script)) for folder in (ROOT, release) * 2]
    ratios = np.minimum(*runs[::2]) / np.minimum(*runs[1::2])
    print(f"\n{ratios.round(2)}")
    assert ratios.max() <= 1.35


WIDTHS = """
import json, sys, time, warnings
import numpy as np, xarray as xr
import pymc_hapke as ph

warnings.simplefilter("ignore")
sets, options = xr.load_dataset(sys.argv[1]), json.loads(sys.argv[2])
options |= {"noise": "infer", "cores": 1, "progressbar": False, "log_likelihood": False}
widths = []
for k in [0, *range(sets.sizes["set"])]:
    if not k:  # The first fit also compiles, so it is made twice.
        start = time.process_time()
    draws = ph.fit(sets.isel(set=k), random_seed=k, **options).posterior
    widths.append([np.ptp(np.quantile(draws[x], [0.05, 0.95])) for x in "w b c theta B0 h".split()])
print(json.dumps([widths[1:], time.process_time() - start]))
"""


@pytest.mark.parametrize("gain", [None, 0.03])
@pytest.mark.parametrize(("count", "rows", "sets"), [(6, 4, 8), (15, 20, 8), (16, 600, 2)])
def test_learning_the_noise_costs_little_where_it_is_even(release, gain, count, rows, sets):
    every = [images(seed, gain, count, rows)[0] for seed in range(sets)]
    joined = xr.concat(every, "set", coords="different", compat="equals")
    joined.to_netcdf(path := release / "sets.nc", engine="h5netcdf")
    options = '{"gain": "infer"}' if gain else "{}"
    now, then = (run(x, "-c", WIDTHS, path, options) for x in (ROOT, release))
    widening = np.divide(now[0], then[0]).mean(axis=0)
    print(
        f"\n{count * rows} rows, {options}: widths {widening.round(2)}, time {now[1] / then[1]:.2f}"
    )
    assert widening.max() <= 1.15
    assert now[1] <= 2 * then[1]
