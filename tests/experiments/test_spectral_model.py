import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_hapke as ph
from tests.helpers import QUIET, assert_mean, shared

pytestmark = pytest.mark.slow


def test_shared_roughness_is_the_product_of_the_bands_own_posteriors():
    """Under a flat prior the bands' marginals multiply, and `fit_batch` samples those apart."""
    path = shared("data/jsc1/JSC1_BRDF.json")
    obs = ph.read_observations(path, wavelengths=[600, 700, 900, 1500], sigma=ph.Noise(0.02))
    with ph.build_spectral_model(obs, shared=["theta"]):
        joint = pm.sample(target_accept=0.95, chains=4, cores=1, **QUIET).posterior["theta"].values
    apart = ph.fit_batch(obs, target_ess=10_000, keep_draws=30_000, **QUIET)["theta"].values
    grid = np.linspace(8, 20, 241)
    density = np.prod([stats.gaussian_kde(draws, 0.05)(grid) for draws in apart], axis=0)
    mean = np.average(grid, weights=density)
    print(f"\nShared theta {joint.mean():.2f} ± {joint.std():.2f}; from the bands {mean:.2f}")
    error = 4 * apart.std(axis=1).max() / np.sqrt(10_000)
    assert_mean(joint, mean, error)
    assert_mean(np.abs(joint - mean), np.average(np.abs(grid - mean), weights=density), error)
