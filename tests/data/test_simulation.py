import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from tests.helpers import TRUTH, assert_mean, matern

GEOMETRY = ph.Geometry.named("23souchon")
MANY = TRUTH | {"w": np.full(3000, 0.7), "dims": "pixel", "random_seed": 1}


def test_the_errors_add_up_and_leave_the_noise_as_it_was():
    errors = {"group": np.arange(23) % 3, "gain": 0.03, "misfit": True}
    plain, obs = (ph.simulate(GEOMETRY, random_seed=1, **x, **TRUTH) for x in ({}, errors))
    added = ph.reflectance(GEOMETRY, **TRUTH) * (obs["true_gain"] - 1 + obs["true_misfit"])
    assert_allclose(obs["reflectance"], plain["reflectance"] + added, rtol=1e-12)
    assert_allclose(obs["sigma"], plain["sigma"])


@pytest.mark.parametrize("group", [None, np.array(list("abc"))[np.arange(23) % 3]])
def test_each_pixel_draws_a_gain_for_each_group(group):
    gains = ph.simulate(GEOMETRY, group=group, gain=0.03, **MANY)["true_gain"].values - 1
    assert (gains[:, 0] == gains[:, 3]).all()
    assert_mean(gains[None, :, 0] ** 2, 0.03**2)
    assert_mean(gains[None, :, 0] * gains[:, 1], 0.03**2 * (group is None))


def test_the_misfit_has_materns_covariance():
    drawn = ph.simulate(GEOMETRY, misfit=0.05, misfit_length=30, **MANY)["true_misfit"].values
    covariance = 0.05**2 * matern(GEOMETRY, GEOMETRY, 30)
    for first, second in [(0, 0), (0, 1), (5, 6), (3, 22)]:
        assert_mean(drawn[None, :, first] * drawn[:, second], covariance[first, second])


def test_pixels_with_directions_of_their_own():
    geometry = ph.Geometry([[10, 10, 50], [20, 60, 60]], 30, 90)
    obs = ph.simulate(geometry, misfit=0.05, dims="pixel", random_seed=1, **TRUTH)
    assert (np.diff(obs["true_misfit"]) == 0).tolist() == [[True, False], [False, True]]


@pytest.mark.parametrize(
    "errors", [{"gain": "infer"}, {"gain": 3}, {"misfit": -1}, {"misfit": True, "misfit_length": 0}]
)
def test_refusals(errors):
    with pytest.raises(ph.InputError, match=list(errors)[-1]):
        ph.simulate(GEOMETRY, **errors, **TRUTH)
