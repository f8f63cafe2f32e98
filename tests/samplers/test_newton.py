"""Climbing by finite differences."""

import numpy as np
import pytest

from pymc_hapke.samplers.newton import ascend


@pytest.mark.parametrize("seed", range(5))
def test_the_rounding_of_a_million_rows_does_not_hide_a_long_valley(seed):
    rng = np.random.default_rng(seed)
    axes, _ = np.linalg.qr(rng.standard_normal((4, 4)))
    whitening = axes / [[1e-5], [1e-5], [3e-5], [2e-4]]

    def exact(points):
        return -0.5 * ((whitening @ (points - 0.5)) ** 2).sum(axis=0)

    def rounded(points):
        return exact(points) - 3e8 + 1e-4 * rng.standard_normal(points.shape[1])

    start = 0.5 + np.linalg.solve(whitening, np.full(4, 30.0))
    summit = ascend(rounded, start, enough=0.05, most_iterations=30)
    assert exact(summit.point[:, None]) > -0.05
    sds = np.linalg.eigvalsh(-summit.hessian) ** -0.5
    assert sds == pytest.approx([2e-4, 3e-5, 1e-5, 1e-5], rel=0.2)
