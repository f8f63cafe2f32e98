"""A joint map of the synthetic sphere against its cells apart, in the time of the processor."""

import time

import pytest

import pymc_hapke as ph
from tests.globes import SHARED, globe
from tests.helpers import QUIET, unwarned
from tests.measured import run_measured

pytestmark = pytest.mark.benchmark
TIMED_CELLS = 0.03  # The time of cells apart is in proportion to their number.


def timed(obs, **options):
    start = time.process_time()
    with unwarned():
        result = ph.fit_map(obs, gain=0.03, cores=1, **QUIET, **options)
    return result, time.process_time() - start


def test_the_sphere(tmp_path):
    pytest.importorskip("rasterio")
    manifest = ph.simulate_images(tmp_path, **QUIET)
    obs = ph.read_images(manifest, sigma=ph.Noise(0.01), progressbar=False)
    cells = (obs["latitude"] // 5 * 72 + obs["longitude"] // 5).values
    timed(obs.isel(obs=cells == 0))
    some, seconds = timed(obs.isel(obs=cells % round(1 / TIMED_CELLS) == 0))
    apart = seconds * 2592 / (some["n_pixels"] > 0).sum().item()
    words = ["--noise", "1%", "--gain", "3%", "--seed", 1, "--cores", 1]
    printed, joint, peak = run_measured("map", manifest, "--shared", "B0,h", *words)
    print(f"\n{printed['status']}: {joint:.0f} s, {joint / apart:.2f} of apart, {peak:.0f} MB")
    assert printed["status"]["ok"] > 0.99 * 2592
    assert joint <= 16 * apart
    assert peak < 2000


def test_ten_times_the_cells():
    times = []
    for cell, cells in ((30, 72), (30, 72), (9, 800)):
        obs = globe(0, cell=cell, pixels=cells)[0]
        times.append(
            timed(obs, cell=cell, shared=SHARED, tune=40, draws=40, max_effort=1)[1] / cells
        )
    print(f"\nTen times the cells take {10 * times[2] / times[1]:.1f} times as long")
    assert 10 * times[2] <= 12 * times[1]
