"""Whole programs, under the conditions of machines other than this one."""

import os
import platform
import shutil
import subprocess
import sys

import pytest

import pymc_hapke as ph
from tests.helpers import QUIET, ROOT, assert_same_posterior
from tests.marks import slow


def run_script(folder, text, **environment):
    (folder / "script.py").write_text(text)
    run = subprocess.run(
        [sys.executable, "script.py"],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert run.returncode == 0, run.stderr
    return run


@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs an x86-64 processor")
@pytest.mark.thorough
def test_a_read_only_container_on_a_plain_x86_64_processor(tmp_path, obs, fitted):
    """Either condition compiles everything anew, so one run tries both."""
    package = tmp_path / "pymc_hapke"
    shutil.copytree(ROOT / "pymc_hapke", package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the way stops even the superuser.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    home = str(package / "__pycache__")
    obs.to_netcdf(tmp_path / "obs.nc")
    script = """
import xarray as xr
import pymc_hapke as ph
from pymc_hapke.support.jit_cache import processor

ph.save_result(ph.fit(xr.load_dataset("obs.nc"), random_seed=2, progressbar=False), "result.nc")
print(processor())
"""
    plain = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    run = run_script(tmp_path, script, HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR="", **plain)
    assert "'x86-64', ''" in run.stdout
    assert run.stderr.count("NUMBA_CACHE_DIR") == 1
    result = ph.load_result(tmp_path / "result.nc")
    assert_same_posterior(result, fitted)
    assert ph.summarize(result).chi2 == pytest.approx(ph.summarize(fitted).chi2, rel=1e-6)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("spawn", "'nuts'"),
        slow("spawn", "priors={'b': pm.Beta.dist(2, 2)}"),
        slow("forkserver", "'nuts'"),
    ],
)
@pytest.mark.thorough
def test_a_script_needs_no_main_guard(tmp_path, method, options):
    script = f"""
import multiprocessing
import pymc as pm
import pymc_hapke as ph

print("started", flush=True)
multiprocessing.set_start_method({method!r}, force=True)
fixed = dict(c=0.4, theta=25, B0=1, h=0.1)
result = ph.fit(
    ph.example_observations(), {options}, fixed=fixed, draws=100, tune=100, chains=2, cores=2,
    **{QUIET}
)
print(*result.posterior["w"].shape)
"""
    assert run_script(tmp_path, script, PYTHONPATH=str(ROOT)).stdout == "started\n2 100\n"
