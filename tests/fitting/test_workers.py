import os
import subprocess
import sys

import pytest

import pymc_hapke as ph
from tests.helpers import QUIET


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
