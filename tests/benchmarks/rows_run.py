"""Fit many synthetic rows in a process of its own: `python -m ... ROWS B0 METHOD`."""

import json
import sys
import time

import numpy as np
from scipy.optimize import least_squares

import pymc_hapke as ph
from tests.benchmarks.baselines import plain_formula, plain_terms
from tests.benchmarks.cube_run import peak_megabytes
from tests.helpers import QUIET, TRUTH, unwarned


def by_scipy(obs):
    """Start from the middle of the box, with the trigonometry done once."""
    terms = plain_terms(*(obs[name].values for name in ("incidence", "emergence", "azimuth")))
    model, values, sigma = plain_formula(np), obs["reflectance"].values, obs["sigma"].values
    upper = np.array([1, 1, 1, 45, 1, 1])
    solution = least_squares(
        lambda x: (model(*x, terms) - values) / sigma, upper / 2, bounds=(0, upper), x_scale=upper
    )
    return bool(solution.success)


def by_fit(obs, **options):
    with unwarned():
        return ph.fit(obs, **QUIET, **options).posterior.attrs["method"] == "importance"


def measure(rows, b0, method):
    geometry = ph.Geometry.random(rows, random_seed=0)
    errors = {"group": np.arange(rows) % 100, "gain": 0.03} if "gain" in method else {}
    obs = ph.simulate(geometry, sigma=ph.Noise(0.02), random_seed=0, **errors, **TRUTH | {"B0": b0})
    options = {} if method == "scipy" else json.loads(method)
    solve = by_scipy if method == "scipy" else by_fit
    solve(obs.isel(obs=slice(2500)), **options)
    start, clock = time.process_time(), time.perf_counter()
    assert solve(obs, **options)
    return {
        "seconds": round(time.process_time() - start, 2),
        "by the clock": round(time.perf_counter() - clock, 2),
        "megabytes": round(peak_megabytes()),
    }


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]), float(sys.argv[2]), sys.argv[3])))
