import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_hapke.samplers.compiled.diagnostics import diagnose


@pytest.mark.parametrize(("memory", "length"), [(0, 500), (0.95, 301), (-0.5, 100), (0.999, 40)])
def test_diagnostics_equal_arviz(memory, length):
    from scipy.signal import lfilter

    draws = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(3, length))).round(1)
    draws[0] += 0.3
    expected = az.ess(draws), az.ess(draws, method="tail", prob=(0.05, 0.95)), az.rhat(draws)
    assert_allclose(np.ravel(diagnose(draws[None])), expected, rtol=1e-9)
