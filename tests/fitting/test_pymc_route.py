import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_hapke as ph
from tests.helpers import QUIET, assert_mean, assert_same_posterior, unwarned


@pytest.mark.parametrize("sampler", ["nuts", "nutpie"])
@pytest.mark.filterwarnings("ignore:The chains did not converge", "ignore:NUTS had")
def test_nuts_agrees_and_returns_the_same_groups(obs, fitted, sampler):
    if sampler == "nutpie":
        pytest.importorskip("nutpie")
    result = ph.fit(obs, sampler, draws=600, tune=400, chains=2, cores=1, **QUIET)
    assert_same_posterior(result, fitted)
    for name in ("observed_data", "constant_data"):
        assert result[name].equals(fitted[name])


def test_other_priors_go_through_pymc(obs, fitted):
    with unwarned():
        result = ph.fit(
            obs, priors={"h": pm.HalfNormal.dist(0.05)}, draws=500, chains=2, cores=1, **QUIET
        )
    # Reweighting the uniform prior's draws gives the same posterior.
    weights = stats.norm.pdf(fitted.posterior["h"].values, 0, 0.05)
    assert_mean(
        result.posterior["h"].values, np.average(fitted.posterior["h"], weights=weights), 0.003
    )
