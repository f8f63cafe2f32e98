import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from tests.helpers import QUIET


@pytest.mark.thorough
def test_samplers_side_by_side(obs):
    table = ph.compare_samplers(
        obs, ["mixture", "tempered", "demetropolisz"], draws=200, chains=2, **QUIET
    )
    assert table["ess"].idxmax() == table["distance"].idxmin() == "tempered"
    assert table["distance"].max() < 1.5
    assert_allclose(table["ess_per_second"], table["ess"] / table["sampling_seconds"])
