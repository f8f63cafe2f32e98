"""How often `prior_sensitivity` is right, on synthetic surfaces."""

import numpy as np
import pytest

import pymc_hapke as ph
from tests.helpers import unwarned

pytestmark = pytest.mark.slow
SETS = 50
RANGES = {"w": (0.2, 0.9), "b": (0.2, 0.6), "c": (0.2, 0.8), "theta": (10, 35), "h": (0.03, 0.2)}


def with_opposition():
    """The paper's 64 directions have no phase below 10°, which leaves B0 and h to the priors."""
    near = [[30.0] * 6, [30.5, 31, 32, 33, 35, 37], [0.0] * 6]
    return ph.Geometry(*np.hstack([ph.Geometry.named("64brdf").angles, near]))


def blames(geometry, amplitudes, noise):
    quiet = {"cores": 1, "progressbar": False}
    for seed in range(SETS):
        rng = np.random.default_rng(seed)
        truth = {name: rng.uniform(*ends) for name, ends in (RANGES | {"B0": amplitudes}).items()}
        obs = ph.simulate(geometry, sigma=ph.Noise(noise), random_seed=seed, **truth)
        with unwarned():
            idata = ph.fit(obs, random_seed=seed, **quiet)
            yield ph.prior_sensitivity(idata, random_seed=SETS + seed, **quiet).blamed


def test_a_true_b0_of_2_is_blamed():
    found = list(blames(ph.Geometry.named("64brdf"), (2, 2), 0.02))
    named, first = sum("B0" in x for x in found), sum(x[:1] == ["B0"] for x in found)
    print(f"B0 is blamed in {named} of {SETS} sets, and first in {first}.")
    assert named == SETS


def test_nothing_is_blamed_where_the_data_decide():
    silent = sum(not blamed for blamed in blames(with_opposition(), (0.3, 0.7), 0.005))
    print(f"Nothing is reported in {silent} of {SETS} sets.")
    assert silent >= 0.9 * SETS
