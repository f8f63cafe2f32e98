import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pymc_hapke as ph
from pymc_hapke.kinds.batch.pixels import PixelFitter
from tests.benchmarks.cube_run import synthetic_cube
from tests.helpers import QUIET, ROOT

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
    """The small cube runs before and after the large one, since the machine's speed drifts."""
    before, large, after = (cube(pixels, 2) for pixels in (2000, 20_000, 2000))
    growth = large["seconds"] / np.mean([before["seconds"], after["seconds"]])
    print(f"\nTen times the pixels take {growth:.2f} times as long")
    assert all(0.88 <= share <= 0.92 for share in large["covered"].values())
    assert large["megabytes"] < 1000
    assert growth <= 11


def test_reading_and_writing_keep_many_workers_busy(tmp_path, monkeypatch):
    """Time all but the fitting, from a lazy file to Zarr, against the fitting alone."""
    pytest.importorskip("zarr")
    obs, _ = synthetic_cube(50_000)
    few = obs.isel(y=slice(3))
    ph.fit_batch(few.isel(x=[0]), **QUIET)
    start = time.perf_counter()
    result = ph.fit_batch(few, cores=1, **QUIET)
    fitting = (time.perf_counter() - start) / result["status"].size

    def copy_results(fitter, pixels):
        return {
            name: np.resize(result[name].values, pixels.shape[:-2])
            for name in fitter.blank(pixels.shape[-2:])
        }

    monkeypatch.setattr(PixelFitter, "__call__", copy_results)
    monkeypatch.setattr("pymc_hapke.io.tables.netcdf._LAZY_FROM", 0)
    obs.to_netcdf(tmp_path / "cube.nc", engine="h5netcdf")
    start = time.perf_counter()
    ph.fit_batch(
        ph.read_observations(tmp_path / "cube.nc"), output=tmp_path / "a.zarr", cores=1, **QUIET
    )
    rest = (time.perf_counter() - start) / 50_000
    print(f"\nA pixel: fitting {1e3 * fitting:.1f} ms, the rest {1e3 * rest:.2f} ms")
    assert fitting / rest >= 30
