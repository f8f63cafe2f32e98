import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_hapke.samplers.compiled.diagnostics import diagnose, effective_size


@pytest.mark.parametrize(("memory", "length"), [(0, 500), (0.95, 301), (-0.5, 100), (0.999, 40)])
def test_diagnostics_equal_arviz(memory, length):
    from scipy.signal import lfilter

    draws = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(3, length))).round(1)
    draws[0] += 0.3
    expected = az.ess(draws), az.ess(draws, method="tail", prob=(0.05, 0.95)), az.rhat(draws)
    assert_allclose(np.ravel(diagnose(draws[None])), expected, rtol=1e-9)


@pytest.mark.parametrize("spoilt", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("share", [0.01, 0.5, 1])
def test_a_variable_that_is_not_finite_gets_nan_and_spares_the_others(spoilt, share):
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(2, 4, 200))
    draws[0][rng.random((4, 200)) < share] = spoilt
    found = diagnose(draws)
    assert np.isnan(np.array(found)[:, 0]).all()
    assert_allclose(found.r_hat[1], az.rhat(draws[1]))
    assert not found.meet(0, np.inf)
    assert np.isnan(effective_size(draws[0]))


def test_the_largest_floats_are_ranked_like_any_others():
    draws = np.random.default_rng(0).normal(size=(1, 4, 200))
    assert_allclose(diagnose(draws * 2.0**1010), diagnose(draws))


@pytest.mark.parametrize("shape", [(0, 4, 9), (2, 0, 9), (2, 4, 0), (2, 4, 1), (2, 1, 3)])
def test_too_few_draws_give_nan(shape):
    assert_allclose(diagnose(np.ones(shape)), np.full((3, shape[0]), np.nan))
