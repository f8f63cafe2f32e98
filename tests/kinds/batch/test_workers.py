import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import pymc_hapke as ph
from pymc_hapke.kinds.batch.workers import start_workers
from tests.helpers import QUIET, TRUTH, unwarned


@pytest.mark.filterwarnings("ignore")
def test_a_scheduler_without_the_package_is_named(tmp_path, spectrum):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "pymc_hapke.py").write_text("raise ModuleNotFoundError('not installed')")
    contact = tmp_path / "scheduler.json"
    scheduler = subprocess.Popen(
        [
            *(sys.executable, "-m", "distributed.cli.dask_scheduler", "--scheduler-file", contact),
            *("--host", "127.0.0.1", "--port", "0"),
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        ],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        stderr=subprocess.DEVNULL,
    )
    try:
        with (
            distributed.Client(scheduler_file=contact, timeout=120, set_as_default=False) as client,
            pytest.raises(ph.InputError, match=r"^The Dask scheduler tcp://\S+ cannot import .*$"),
        ):
            ph.fit_batch(spectrum, scheduler=client.scheduler.address, **QUIET)
    finally:
        scheduler.kill()
        scheduler.wait()


@pytest.mark.thorough
def test_local_processes_give_what_one_thread_gives(monkeypatch):
    monkeypatch.setattr("pymc_hapke.kinds.batch.workers._PIXELS_FOR_A_PROCESS", 2)
    surfaces = TRUTH | {"w": np.linspace(0.2, 0.9, 6)}
    obs = ph.simulate(ph.Geometry.named("23random"), dims=("x",), random_seed=0, **surfaces)
    with start_workers(None, 2, 6) as workers:
        assert workers.executor.submit(lambda: os.getpid()).result() != os.getpid()
    with unwarned():
        apart, alone = (ph.fit_batch(obs, cores=cores, **QUIET) for cores in (2, 1))
    xr.testing.assert_equal(apart, alone)


def test_a_local_worker_that_dies_is_named():
    with pytest.raises(ConnectionError, match="ended abruptly"), start_workers(None, 2, 10**6) as x:
        x.executor.submit(os._exit, 1).result()
