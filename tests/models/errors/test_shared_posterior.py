"""What is recovered of the gains and the misfit, against dense Gaussian conditioning."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import pymc_hapke as ph
from pymc_hapke.data.smooth_field import LENGTHS
from pymc_hapke.kinds.registry import surface_of
from pymc_hapke.models.errors import shared_posterior
from pymc_hapke.models.errors.noise_form import FirstPass
from tests.helpers import assert_mean, images, matern
from tests.synthetic_fits import SURFACE, as_fitted, with_gains, with_misfit

SIZES = {"noise": 0.01, "gain": 0.03, "misfit": 0.04}


def conditioned(obs, prior_covariance, covariance_with_rows):
    """Give the mean and covariance of some fractions given the rows, and each length's weight."""
    geometry, group = ph.geometry_of(obs), obs["group"].values
    fractions = obs["reflectance"].values / ph.reflectance(geometry, **SURFACE) - 1
    independent = 0.01**2 * np.eye(len(group)) + 0.03**2 * (group[:, None] == group)
    logs, means, squares = [], [], []
    for length in LENGTHS:
        covariance = independent + 0.04**2 * matern(geometry, geometry, length)
        pull = np.linalg.solve(covariance, covariance_with_rows(length).T).T
        logs.append(stats.multivariate_normal.logpdf(fractions, cov=covariance))
        means.append(mean := pull @ fractions)
        left = prior_covariance(length) - pull @ covariance_with_rows(length).T
        squares.append(left + np.outer(mean, mean))
    weights = softmax(logs)
    mean = weights @ means
    return mean, np.tensordot(weights, squares, 1) - np.outer(mean, mean), weights


def at_the_truth(groups, rows):
    obs, _ = images(1, count=groups, rows=rows, surface=SURFACE, misfit=0.04)
    fitted = as_fitted(obs, SURFACE | SIZES, noise="infer", gain="infer", misfit=True)
    surface = np.array([*SURFACE.values()])  # As if the first pass had found the truth.
    rows = replace(fitted.rows, sigma=fitted.model(surface), first_pass=FirstPass(surface, None, 0))
    return obs, replace(fitted, rows=rows)


@pytest.mark.parametrize(("groups", "rows"), [(4, 6), (16, 1)])
def test_gains_and_lengths(groups, rows):
    obs, fitted = at_the_truth(groups, rows)
    members = np.arange(groups)[:, None] == obs["group"].values
    mean, covariance, weights = conditioned(
        obs, lambda _: 0.03**2 * np.eye(groups), lambda _: 0.03**2 * members
    )
    posterior = fitted.error_posterior()
    assert_allclose(
        posterior.gains().values.T[:2], [1 + mean, np.sqrt(covariance.diagonal())], rtol=1e-5
    )
    assert_allclose([*posterior.length_probabilities().values()], weights, atol=1e-5)


@pytest.mark.parametrize("count", [10, 1100])
def test_the_misfit_is_drawn_from_its_posterior_in_new_directions(count):
    obs, fitted = at_the_truth(4, 6)
    everywhere = ph.Geometry.random(count, random_seed=2)
    new, old = everywhere[:4], ph.geometry_of(obs)
    mean, covariance, _ = conditioned(
        obs, lambda x: 0.04**2 * matern(new, new, x), lambda x: 0.04**2 * matern(new, old, x)
    )
    rng = np.random.default_rng(0)
    posterior = replace(fitted, draws=fitted.draws.repeat(1500, axis=2)).error_posterior()
    drawn = posterior.draw_misfits(rng).at(everywhere.angles, rng)[:, :4]
    offsets = drawn / ph.reflectance(new, **SURFACE) - mean
    for first in range(4):
        assert_mean(offsets[None, :, first], 0)
        for second in range(first + 1):
            assert_mean(offsets[None, :, first] * offsets[:, second], covariance[first, second])


def test_the_fewest_draws_give_the_gains_of_all(monkeypatch):
    fitted = surface_of(with_gains()[1])
    monkeypatch.setattr(shared_posterior, "_SUMMARY_DRAWS", 10**6)
    mean, sd = fitted.error_posterior().gains().values.T[:2]
    monkeypatch.setattr(shared_posterior, "_AFFORDABLE_VALUES", 1)
    assert len(fitted.error_posterior().affordable(400).surfaces) == 32
    quick_mean, quick_sd = fitted.error_posterior().gains().values.T[:2]
    assert (abs(quick_mean - mean) < 0.05 * sd).all()  # Plain means of 32 would be 0.18 sd off.
    assert_allclose(quick_sd, sd, rtol=0.03)


def test_the_summary_finds_each_named_gain():
    obs, result = with_gains()
    gains = ph.summarize(result).gains
    assert gains["rows"].to_dict() == dict.fromkeys("uvwxyz", 8)
    assert (abs(gains["mean"] - obs["true_gain"].values[::8]) < 3 * gains["sd"]).all()
    assert np.corrcoef(gains["mean"], obs["true_gain"].values[::8])[0, 1] > 0.8


def test_predictions_follow_the_real_surface_and_not_the_law():
    obs, result = with_misfit()
    geometry = ph.geometry_of(obs)
    real = ph.reflectance(geometry, **SURFACE) * (1 + obs["true_misfit"].values)
    predicted = ph.predict(result, geometry).stack(sample=["chain", "draw"])
    mean, sd = predicted.mean("sample").values, predicted.std("sample").values
    assert 0.6 < np.sqrt(np.mean(((mean - real) / sd) ** 2)) < 1.4
    assert np.median(sd / real) < 0.005 < np.std(ph.summarize(result).best_fit.model / real) / 2


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("case", [with_gains, with_misfit])
def test_arviz_can_leave_one_out(case):
    obs, result = case()
    loo = az.loo(result, pointwise=True)
    assert loo.pareto_k.size == obs.sizes["obs"]
    assert np.median(loo.pareto_k) < 0.5
    # A row is predicted nearly as well as its noise allows, and not better.
    best = stats.norm.entropy(scale=obs["sigma"].values)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    assert -1 < (elpd + best.sum()) / len(best) < 0.3
