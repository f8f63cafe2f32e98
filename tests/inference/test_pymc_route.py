import pytest

import pymc_hapke as ph
from tests.helpers import QUIET, assert_same_posterior


@pytest.mark.parametrize("sampler", ["nuts", "nutpie"])
@pytest.mark.filterwarnings("ignore:The chains did not converge", "ignore:NUTS had")
@pytest.mark.thorough
def test_nuts_agrees_and_returns_the_same_groups(obs, fitted, sampler):
    if sampler == "nutpie":
        pytest.importorskip("nutpie")
    result = ph.fit(obs, sampler, draws=600, tune=400, chains=2, cores=1, **QUIET)
    assert_same_posterior(result, fitted)
    for name in ("observed_data", "constant_data"):
        assert result[name].equals(fitted[name])
