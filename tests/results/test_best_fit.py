import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import pymc_hapke as ph
from tests.helpers import (
    NAMES,
    QUIET,
    from_prior,
    unwarned,
)


@pytest.mark.parametrize("seed", range(5))
def test_best_fit_is_as_good_as_scipys(seed):
    rng = np.random.default_rng(seed)
    truth, geometry = from_prior(rng), ph.Geometry.random(30, random_seed=rng)
    obs = ph.simulate(geometry, random_seed=rng, **truth)

    def residuals(x):
        return (
            (ph.reflectance(geometry, **dict(zip(NAMES, x, strict=True))) - obs["reflectance"])
            / obs["sigma"]
        ).values

    theirs = least_squares(
        residuals, list(truth.values()), bounds=(0, [1, 1, 1, 45, 1, 1]), x_scale="jac"
    )
    with unwarned():
        summary = ph.summarize(ph.fit(obs, draws=200, target_ess=0, **QUIET))
    assert summary.chi2 <= 2 * theirs.cost + 1e-3
    assert_allclose(summary.chi2, (residuals(summary.parameters["best"]) ** 2).sum())
