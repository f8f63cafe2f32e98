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


@dataclass
class Turning:
    """One standard normal; each part is a thin, curved valley that it shears and widens."""

    count: int = 200
    cost: int = 1

    @staticmethod
    def scores(points):
        """Give each part's two independent standard normals, and their slopes."""
        head, (long, thin) = points.common, np.moveaxis(points.own, -1, 0)
        scale = 100 * np.exp(-0.1 * head)
        across = scale * (thin - 0.003 * head * long - 0.01 * long**2)
        by_own = np.zeros((*long.shape, 2, 2))
        by_own[..., 0, 0], by_own[..., 1, 1] = 1, scale
        by_own[..., 1, 0] = -scale * (0.003 * head + 0.02 * long)
        by_head = np.stack([0 * long, -0.1 * across - scale * 0.003 * long], axis=-1)
        return np.stack([long, across], axis=-1), by_own, by_head

    def __call__(self, points):
        scores, by_own, by_head = self.scores(points)
        head = points.common[:, 0]
        common = -head - np.vecdot(scores, by_head).sum(axis=1) - 0.1 * self.count
        slope = Point(common[:, None], -np.vecdot(by_own.mT, scores[..., None, :]))
        parts = -(scores**2).sum(axis=-1) / 2 - 0.1 * points.common
        return Terms(-(head**2) / 2, parts, slope, by_own.mT @ by_own)

    def __getitem__(self, parts):
        return Turning(len(parts))

    def arrow(self, point):
        _, (by_own,), (by_head,) = self.scores(point.at(None))
        border = by_own.mT @ by_head[..., None]
        return Arrow(by_own.mT @ by_own, border, 1 + (by_head**2).sum().reshape(1, 1))


def test_many_turning_valleys_do_not_pin_what_they_share():
    target = Turning()
    chains = Chains(target, Point(np.zeros(1), np.zeros((target.count, 2))), 4, seed=1)
    chains.tune(40, lambda _: None)
    common, own = chains.run(250, lambda _: None).points
    assert_mean(common[..., 0], 0)
    assert_mean(common[..., 0] ** 2, 1)
    scores = np.array([target.scores(Point(*x))[0] for x in zip(common, own, strict=True)])
    for k in range(2):
        assert_mean((scores[..., k] ** 2).mean(axis=-1), 1)
