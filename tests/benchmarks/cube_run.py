"""Fit a synthetic cube in a process of its own: `python -m ... PIXELS CORES FOLDER`."""

import json
import re
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr

import pymc_hapke as ph
from tests.helpers import QUIET, from_prior, unwarned


def synthetic_cube(pixels, has_own_directions=False):
    # An orbiter's pass: one sun, and eleven views along a track 30° off the principal plane.
    geometry = ph.Geometry(50, np.abs(np.linspace(-70, 70, 11)), [30] * 6 + [150] * 5)
    truth = from_prior(np.random.default_rng(0), (pixels // 100, 100))
    obs = ph.simulate(geometry, sigma=0.02, dims=("y", "x"), random_seed=0, **truth)
    if has_own_directions:  # So slight a tilt leaves the values as they are.
        tilt = xr.DataArray(np.linspace(0, 0.01, pixels).reshape(-1, 100), dims=("y", "x"))
        obs = obs.assign_coords(incidence=obs["incidence"] + tilt)
    return obs, truth


def peak_megabytes():
    """Read Linux's own count, since `getrusage` starts from the peak of the parent process."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure(pixels, cores, folder):
    obs, truth = synthetic_cube(pixels)
    with unwarned():
        ph.fit_batch(obs.isel(y=[0], x=[0]), **QUIET)
        start = time.perf_counter()
        result = ph.fit_batch(obs.chunk(y=100), cores=cores, output=f"{folder}/cube.zarr", **QUIET)
    seconds = time.perf_counter() - start
    inside = {n: (result[f"{n}_q05"] < x) & (x < result[f"{n}_q95"]) for n, x in truth.items()}
    return {
        "seconds": seconds,
        "megabytes": peak_megabytes(),
        "unconverged": (result["status"] != ph.Status.OK).sum().item(),
        "covered": {name: hits.mean().item() for name, hits in inside.items()},
    }


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])))
