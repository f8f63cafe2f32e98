import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_hapke as ph
from tests.helpers import TRUTH


def flat_posterior(seed, draws=20_000, repeat=1):
    units = np.random.default_rng(seed).random((4, 2, draws // repeat)).repeat(repeat, axis=2)
    arrays = {
        n: (("chain", "draw"), u * (45 if n == "theta" else 1))
        for n, u in zip(TRUTH, units, strict=False)
    }
    return xr.DataTree.from_dict({"posterior": xr.Dataset(arrays)})


def test_a_flat_posterior_has_the_papers_distance():
    result = ph.efficiency(flat_posterior(0), TRUTH)
    assert abs(result["E"] - 15.648) < 4 * result["E_se"] < 0.35
    assert_allclose(result["D_se"], np.sqrt(0.98 / 0.02 / 40_000), rtol=0.1)
    at_bound = ph.efficiency(flat_posterior(0), TRUTH | {"c": 1.0}).sel(parameter="c")
    assert abs(at_bound["D"] + np.log(0.01)) < 4 * at_bound["D_se"] < 0.25


def test_the_standard_error_allows_for_correlated_draws():
    results = xr.concat(
        [ph.efficiency(flat_posterior(s, repeat=5), TRUTH) for s in range(60)], "run"
    )
    assert_allclose(results["E_se"].mean(), results["E"].std(), rtol=4 / np.sqrt(2 * 60))


def test_an_empty_window_is_infinite(fitted):
    with pytest.warns(ph.HapkeWarning, match="No draw of w"):
        result = ph.efficiency(fitted, TRUTH | {"w": 0.05})
    assert np.isinf(result["D"]).values.tolist() == [True, False, False, False]
    assert np.isinf(result["E"])


def test_the_truth_must_be_whole(fitted):
    with pytest.raises(ph.InputError, match="lacks b"):
        ph.efficiency(fitted, {"w": 0.7})
