import time

import numpy as np
import pytest

import pymc_hapke as ph
from tests.curves import synthetic
from tests.helpers import shared, unwarned

pytestmark = pytest.mark.benchmark


def processor_seconds(fit, data, **options):
    """Give the mean over five seeds, after a run that compiles."""
    ends = []
    for seed in range(6):
        with unwarned():
            idata = fit(data, cores=1, random_seed=seed, progressbar=False, **options)
        ends.append(time.process_time())
    assert ph.summarize(idata).converged
    return np.diff(ends).mean()


@pytest.mark.parametrize(
    ("points", "widest", "diameter"), [(25, 28, None), (25, 28, 30), (25, 120, 30), (500, 28, None)]
)
def test_a_phase_curve_against_a_plain_fit(points, widest, diameter):
    obs = ph.read_observations(shared("data/jsc1/jsc1_700nm.csv"), sigma=ph.Noise(0.02))
    curve = synthetic(phase=np.geomspace(0.4, widest, points))
    plain = processor_seconds(ph.fit, obs)
    ours = processor_seconds(ph.fit_phase_curve, curve, diameter=diameter)
    print(f"\n{points} points to {widest}°, D = {diameter}: {ours:.2f} s, {ours / plain:.1f} fits")
    assert ours / plain <= 10
