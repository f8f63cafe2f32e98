"""Regions and classes under a misfit, in fits of the same rows."""

import numpy as np
import pytest

import pymc_hapke as ph
from tests.benchmarks.baselines import best_seconds
from tests.helpers import QUIET, shared

pytestmark = pytest.mark.benchmark
OPTIONS = {"noise": "infer", "misfit": True, "cores": 1, **QUIET}


@pytest.mark.parametrize("factor", [1.0, 1.1])
def test_regions_and_classes_against_one_fit(factor):
    obs = ph.read_observations(shared("data/jsc1/jsc1_700nm.csv"))
    labels = np.random.default_rng(0).permutation(71) % 2
    changed = obs.assign(reflectance=obs["reflectance"] * factor**labels)
    fit, regions, classes = best_seconds(
        lambda: ph.fit(obs, **OPTIONS),
        lambda: ph.compare_regions(changed, labels, **OPTIONS),
        lambda: ph.fit_classes(changed, **OPTIONS),
        repeats=1,
    )
    print(f"\nA fit takes {fit:.1f} s; regions {regions / fit:.1f}, classes {classes / fit:.1f}")
    assert regions <= 8 * fit
    assert classes <= 15 * fit
