import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import pymc_hapke as ph
from pymc_hapke.kinds.batch.tiles import Batch
from pymc_hapke.kinds.batch.workers import Workers
from tests.helpers import NAMES, QUIET, from_prior


def test_each_band_agrees_with_its_own_fit(spectrum, batch):
    assert (batch["status"] == ph.Status.OK).all()
    assert batch["ess"].min() >= 400
    assert batch["w"].dims == ("wavelength", "draw")
    alone, band = (
        ph.summarize(ph.fit(spectrum.sel(wavelength=600), **QUIET)),
        batch.sel(wavelength=600),
    )
    assert band["chi2"].item() == pytest.approx(alone.chi2, abs=0.01)
    assert alone.parameters["ess_bulk"].min() >= 1000
    for name, row in alone.parameters.iterrows():
        assert abs(band[f"{name}_mean"] - row["mean"]) < 4 * row["sd"] * np.sqrt(1 / 400 + 1 / 1000)


def test_order_subset_tiles_and_cores_change_nothing(spectrum, batch):
    other = ph.fit_batch(
        spectrum.sel(wavelength=[700, 500]).sortby("phase"),
        keep_draws=200,
        cores=1,
        chunk_size=2,
        **QUIET,
    )
    xr.testing.assert_equal(other, batch.sel(wavelength=[700, 500]))


def test_bad_pixels_get_a_status(obs):
    cube = xr.concat([obs] * 6, "pixel", coords=["incidence"], compat="equals").copy(deep=True)
    cube["reflectance"][1] = np.nan
    cube["sigma"][2, 0] = 0
    cube["reflectance"][3, 4:] = np.nan
    cube["incidence"].values[4, :3] = 95
    cube["reflectance"][5] = 1e200
    with pytest.warns(ph.HapkeWarning) as caught:
        result = ph.fit_batch(cube, **QUIET)
    expected = ["OK", "NO_DATA", "BAD_VALUES", "FEW_DIRECTIONS", "OK", "FAILED"]
    assert [ph.Status(code).name for code in result["status"].values] == expected
    assert result["n_observations"].values[[0, 3, 4]].tolist() == [23, 4, 20]
    assert result["w_mean"].isnull().values.tolist() == [False, True, True, False, False, True]
    assert len(caught) == 4


@pytest.mark.parametrize("noise", [None, "infer"])
def test_a_direction_that_spoils_every_band_is_named(spectrum, noise):
    spoilt = spectrum.copy(deep=True).assign_coords(obs=spectrum["obs"] + 100)
    spoilt["reflectance"][:, 0] = np.nan
    spoilt["reflectance"][:, 7] *= 3
    with pytest.warns(ph.HapkeWarning) as caught:
        ph.fit_batch(spoilt, noise=noise, **QUIET)
    assert re.findall(r"obs (\d+)", str(caught[-1].message)) == ["107"]


def test_signed_angles_are_not_dropped_in_silence(spectrum):
    signed = spectrum["emergence"].where(spectrum["azimuth"] == 0, -spectrum["emergence"])
    with pytest.warns(ph.HapkeWarning, match="negative incidence or emergence"):
        ph.fit_batch(spectrum.assign_coords(emergence=signed), **QUIET)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda obs: obs.assign_coords(h=("wavelength", [1, 2, 3])), "needs the name 'h'"),
        (lambda obs: obs.rename(wavelength="draw"), "needs the name 'draw'"),
        (lambda obs: obs.assign(sigma=obs["sigma"].expand_dims(run=2)), "along run"),
    ],
)
def test_labels_that_cannot_work_are_refused(spectrum, change, message):
    with pytest.raises(ph.InputError, match=message):
        ph.fit_batch(change(spectrum), keep_draws=10, **QUIET)


@pytest.mark.parametrize("seed", range(20))
def test_tiles_bring_each_wanted_pixel_once(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr("pymc_hapke.kinds.batch.tiles._VALUES_PER_READ", rng.integers(1, 200))
    shape = tuple(rng.integers(1, 9, rng.integers(1, 4)))
    values, wanted = rng.random((*shape, 2)), rng.random(shape) < 0.3
    batch = Batch(ph.observations(ph.Geometry(30, [10, 20], 0), values))
    visits, tile_shape = np.zeros(shape), batch.tile_shape(int(rng.integers(1, 12)))
    for tile, pixels in batch.tiles(tile_shape, wanted):
        np.testing.assert_array_equal(pixels[..., 0, :], values[tile])
        assert wanted[tile].any()
        assert not np.remainder([part.start for part in tile], tile_shape).any()
        visits[tile] += 1
    assert visits.max() <= 1
    assert visits[wanted].all()


def test_lazy_input_is_not_loaded_again_for_each_tile(spectrum):
    pytest.importorskip("dask")
    loads, lazy = [], spectrum.chunk()
    counting = lazy["reflectance"].data.map_blocks(lambda x: loads.append(x.size) or x, dtype=float)
    batch = Batch(lazy.assign(reflectance=lazy["reflectance"].copy(data=counting)))
    loads.clear()
    assert len(list(batch.tiles((1,), np.ones(3, bool)))) == 3
    assert loads == [spectrum["reflectance"].size]


def test_stacked_pixels_can_be_stored(tmp_path, spectrum):
    pytest.importorskip("zarr")
    stacked = spectrum.expand_dims(y=[5]).stack(pixel=("y", "wavelength"))
    result = ph.fit_batch(stacked, keep_draws=10, **QUIET)
    expected = result["w_mean"].unstack()
    ph.save_result(result, tmp_path / "a.nc")
    ph.fit_batch(stacked, output=tmp_path / "a.zarr", **QUIET)
    for name in ("a.nc", "a.zarr"):
        stored = ph.load_result(tmp_path / name).set_index(pixel=["y", "wavelength"])
        xr.testing.assert_equal(stored["w_mean"].unstack(), expected)
    assert ph.export_table(result)["wavelength"].tolist() == [500, 600, 700]
    assert ph.correct(result, stacked)["reflectance"].dims == ("pixel", "obs")


@pytest.fixture(scope="module")
def cube():
    truth = from_prior(np.random.default_rng(0), (8, 12))
    geometry = ph.Geometry.named("23souchon")[::2]
    obs = ph.simulate(geometry, sigma=0.03, dims=("y", "x"), random_seed=0, **truth)
    obs = obs.assign_coords(x=np.arange(12) / 2, site=("y", list("abcdefgh")))
    return obs, truth, ph.fit_batch(obs, **QUIET)


def test_intervals_cover_the_truth(cube):
    _, truth, result = cube
    covered = [(result[f"{n}_q05"] < truth[n]) & (truth[n] < result[f"{n}_q95"]) for n in NAMES]
    per_pixel = np.mean(covered, axis=0)
    assert abs(per_pixel.mean() - 0.9) < 4 * per_pixel.std() / np.sqrt(per_pixel.size)


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def wait_for_tiles(store, count=2):
    wait_until(lambda: len(list(store.glob("status/c/*/*"))) >= count)


@pytest.mark.thorough
def test_a_killed_run_goes_on_and_refuses_other_data(tmp_path, cube):
    pytest.importorskip("zarr")
    (obs, _, expected), store = cube, tmp_path / "out.zarr"
    obs.to_netcdf(tmp_path / "cube.nc", engine="h5netcdf")
    words = [
        "fit",
        tmp_path / "cube.nc",
        "--output",
        store,
        "--seed",
        "1",
        "--cores",
        "1",
        "--chunk-size",
        "4",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "pymc_hapke", *words], stdout=subprocess.DEVNULL
    ) as run:
        wait_for_tiles(store)
        run.kill()
    assert {ph.Status.PENDING, ph.Status.OK} <= set(ph.load_result(store)["status"].values.flat)
    finished = {path: path.stat().st_mtime_ns for path in store.glob("status/c/*/[0-9]")}

    with pytest.raises(ph.InputError, match="fixed was"):
        ph.fit_batch(obs, output=store, fixed={"h": 0.1}, **QUIET)
    with pytest.raises(ph.InputError, match="data or their sigmas were different"):
        ph.fit_batch(obs.assign(sigma=2 * obs["sigma"]), output=store, **QUIET)
    xr.testing.assert_equal(ph.fit_batch(obs, output=store, progressbar=False).load(), expected)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in finished.items())


def test_the_output_may_be_a_link_to_an_empty_folder(tmp_path, spectrum, batch):
    pytest.importorskip("zarr")
    (tmp_path / "disk").mkdir()
    (link := tmp_path / "out.zarr").symlink_to("disk")
    stored = ph.fit_batch(spectrum, output=link, keep_draws=200, **QUIET)
    np.testing.assert_array_equal(stored["w_mean"], batch["w_mean"])
    assert link.is_symlink()


def test_other_folders_are_left_alone(tmp_path, spectrum):
    pytest.importorskip("zarr")
    (tmp_path / "notes.txt").write_text("keep")
    with pytest.raises(ph.InputError, match="not the store of a batch"):
        ph.fit_batch(spectrum, output=tmp_path, **QUIET)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.fixture
def cluster(tmp_path):
    """Give the address of a scheduler on loopback, its process, and a way to start workers."""
    distributed = pytest.importorskip("distributed")
    processes, contact = [], tmp_path / "scheduler.json"

    def start(program, *words, **environment):
        words = [f"distributed.cli.dask_{program}", *words, "--scheduler-file", contact]
        words += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        options = {"stderr": subprocess.DEVNULL, "cwd": tmp_path, "env": os.environ | environment}
        processes.append(subprocess.Popen([sys.executable, "-m", *words], **options))
        return processes[-1]

    def add_workers(count, **environment):
        words = "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path
        expected = len(client.nthreads()) + count
        workers = [start("worker", *words, **environment) for _ in range(count)]
        client.wait_for_workers(expected, timeout=120)
        return workers

    try:
        scheduler = start("scheduler", "--port", "0")
        with distributed.Client(
            scheduler_file=contact, timeout=120, set_as_default=False
        ) as client:
            yield client.scheduler.address, scheduler, add_workers
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.thorough
def test_a_cluster_that_loses_a_worker_gives_the_local_result(tmp_path, cube, cluster):
    (obs, _, expected), (address, _, add_workers) = cube, cluster
    options = {"output": tmp_path / "out.zarr", "scheduler": address, "chunk_size": 3, **QUIET}
    workers = add_workers(2)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(ph.fit_batch, obs.chunk(y=3), **options)
        wait_for_tiles(options["output"], 4)
        workers[0].kill()
        assert not running.done()
        xr.testing.assert_equal(running.result(timeout=300).load(), expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.thorough
def test_a_run_waits_for_workers_and_outlives_its_scheduler(tmp_path, cube, cluster, recwarn):
    (obs, _, expected), (address, scheduler, add_workers) = cube, cluster
    options = {"output": tmp_path / "out.zarr", "chunk_size": 3, **QUIET}
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(ph.fit_batch, obs, scheduler=address, **options)
        wait_until(lambda: any("no worker" in str(warning.message) for warning in recwarn))
        add_workers(1)
        wait_for_tiles(options["output"])
        scheduler.kill()
        with pytest.raises(ConnectionError, match="scheduler was lost"):
            running.result(timeout=300)
    xr.testing.assert_equal(ph.fit_batch(obs, **options).load(), expected)


@pytest.mark.filterwarnings("ignore")
def test_a_worker_without_the_package_is_named(tmp_path, spectrum, cluster):
    address, _, add_workers = cluster
    (broken := tmp_path / "broken").mkdir()
    (broken / "pymc_hapke.py").write_text("raise ModuleNotFoundError('not installed')")
    add_workers(1, PYTHONPATH=str(broken))
    with pytest.raises(ph.InputError, match=r"worker tcp://127.0.0.1:\d+ cannot import"):
        ph.fit_batch(spectrum, scheduler=address, **QUIET)


def test_finished_tiles_are_kept_before_a_failure_is_raised():
    with ThreadPoolExecutor(1) as pool:

        def tiles():
            yield from enumerate([0] + [1] * 9)
            pool.submit(str).result()  # So all have ended before any is collected.

        finished = Workers(pool, lambda: 10).fit(lambda pixels: 1 / pixels, tiles())
        assert [next(finished)[0] for _ in range(9)] == list(range(1, 10))
        with pytest.raises(ZeroDivisionError):
            next(finished)


def test_more_tiles_go_out_as_workers_join():
    capacities, taken = iter([1]), []
    tiles = (taken.append(tile) or (tile, None) for tile in range(50))
    with ThreadPoolExecutor(1) as pool:
        finished = Workers(pool, lambda: next(capacities, 10)).fit(str, tiles)
        next(finished)
        assert len(taken) == 2
        next(finished), next(finished)
        assert 20 <= len(taken) <= 22
