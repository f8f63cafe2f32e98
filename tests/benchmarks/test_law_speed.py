"""A user's law against the built-in one of the same formula."""

import time

import numpy as np
import pytest

import pymc_hapke as ph

pytestmark = pytest.mark.benchmark


def formula(d, A, k, k1, slope):
    return A * (d.mu0 * d.mu) ** (k + k1 * d.phase - 1) * 10 ** (-0.4 * slope * d.phase)


def test_a_users_law_fits_as_fast():
    built_in = ph.named_law("minnaert:linear-magnitude")
    own = ph.Law("mine", formula, {p.name: p.prior for p in built_in.parameters})
    surface = {"A": 0.3, "k": 0.7, "k1": 0.002, "slope": 0.02}
    geometry = ph.Geometry.random(1000, random_seed=0)
    obs = ph.simulate(geometry, law=own, sigma=ph.Noise(0.02), random_seed=0, **surface)
    seconds = np.empty((9, 2))
    for seed, column in np.ndindex(seconds.shape):
        start = time.process_time()
        ph.fit(obs, law=(own, built_in)[column], cores=1, random_seed=seed, progressbar=False)
        seconds[seed, column] = time.process_time() - start
    ours, theirs = np.median(seconds[1:], axis=0)
    print(f"\nA user's law {ours:.3f} s, the built-in one {theirs:.3f} s: {ours / theirs:.2f}")
    assert ours / theirs <= 1.1
