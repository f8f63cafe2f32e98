"""The sampler of parts, on a target whose posterior is known."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import digamma, polygamma

from pymc_hapke.samplers.parts.chains import Chains
from pymc_hapke.samplers.parts.optima import climb
from pymc_hapke.samplers.parts.target import Arrow, Point, Terms
from tests.helpers import assert_mean

SHAPE, PARTS = 3.0, 3


@dataclass
class Skewed:
    """Two standard normals; each part is a bent function of them, plus the log of a gamma."""

    count: int = PARTS
    cost: int = 1

    def __call__(self, points):
        first, second = points.common.T
        left = points.own - (first + 0.1 * second**2)[:, None, None]
        slope = SHAPE - np.exp(left)
        common = -points.common - slope.sum(axis=1) * np.transpose([1 + 0 * first, 0.2 * second])
        parts = (SHAPE * left - np.exp(left))[..., 0]
        prior = -(points.common**2).sum(axis=1) / 2
        return Terms(prior, parts, Point(common, slope), np.full((*left.shape, 1), SHAPE))

    def __getitem__(self, parts):
        return Skewed(len(parts))

    def arrow(self, point):
        border = np.tile([[-SHAPE, 0.0]], (self.count, 1, 1))
        return Arrow(np.full((self.count, 1, 1), SHAPE), border, np.diag([1 + SHAPE * PARTS, 1]))


@pytest.fixture(scope="module")
def peak():
    return climb(Skewed(), Point(np.ones(2), np.zeros((PARTS, 1))), held=np.arange(0))


def test_the_climb_finds_the_peak(peak):
    np.testing.assert_allclose(peak.common, 0, atol=0.1)


@pytest.mark.parametrize("integrated", [False, True])
def test_the_draws_are_the_posterior(peak, integrated):
    options = {"volumes": np.ones(PARTS), "jumping": 1} if integrated else {}
    chains = Chains(Skewed(), peak, 16, seed=1, **options)
    chains.tune(60, lambda _: None)
    common, own = chains.run(200, lambda _: None).points
    for k in range(2):
        assert_mean(common[..., k], 0)
        assert_mean(common[..., k] ** 2, 1)
    if not integrated:
        left = own[..., 0, 0] - common[..., 0] - 0.1 * common[..., 1] ** 2
        assert_mean(left, digamma(SHAPE))
        assert_mean((left - digamma(SHAPE)) ** 2, polygamma(1, SHAPE))
