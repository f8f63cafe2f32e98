import time

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_hapke as ph
from tests.helpers import QUIET, from_prior, unwarned

pytestmark = pytest.mark.benchmark

PIXELS = 200
TWO = {"b": pm.Beta.dist(2, 5), "theta": pm.TruncatedNormal.dist(23, 3, lower=0, upper=45)}
SIX = TWO | {
    "w": pm.Beta.dist(2, 2),
    "c": pm.Beta.dist(0.5, 0.5),
    "B0": pm.TruncatedNormal.dist(0.5, 0.3, lower=0, upper=1),
    "h": pm.TruncatedNormal.dist(0.1, 0.05, lower=0, upper=1),
}


def processor_seconds(obs, priors):
    with unwarned():
        ph.fit_batch(obs.isel(pixel=[0]), priors=priors, cores=1, **QUIET)
        start = time.process_time()
        batch = ph.fit_batch(obs, priors=priors, cores=1, **QUIET)
    seconds = time.process_time() - start
    assert (batch["status"] == ph.Status.OK).mean() > 0.97
    return seconds


@pytest.mark.parametrize("priors", [TWO, SIX], ids=["two", "six"])
@pytest.mark.parametrize("truths", ["from the priors", "uniform"])
def test_a_batch_with_informative_priors(priors, truths):
    surfaces = from_prior(np.random.default_rng(0), PIXELS)
    if truths == "from the priors":
        drawn = pm.draw(list(priors.values()), PIXELS, random_seed=0, mode="FAST_COMPILE")
        surfaces |= dict(zip(priors, drawn, strict=True))
    surfaces = {name: xr.DataArray(values, dims="pixel") for name, values in surfaces.items()}
    obs = ph.simulate(ph.Geometry.named("23souchon"), random_seed=0, **surfaces)
    # Each run does the same work, so the shortest is the one least disturbed.
    plain, ours = np.min([[processor_seconds(obs, x) for x in (None, priors)] for _ in range(3)], 0)
    print(f"\n{len(priors)} priors, truths {truths}: {ours:.1f} s, {ours / plain:.2f} of uniform")
    assert ours / plain <= 1.5
