"""The shortcut against tempering, on few and many rows, and the modes that either could miss."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import least_squares
from scipy.stats import norm

import pymc_hapke as ph
from pymc_hapke.samplers.importance.sampler import ImportanceSampler
from tests.helpers import (
    NAMES,
    QUIET,
    TRUTH,
    assert_mean,
    assert_same_posterior,
    images,
    monte_carlo_error,
    unwarned,
)

GEOMETRY = ph.Geometry.named("23random")
INSIDE = TRUTH | {"B0": 0.6}


def fit(obs, **options):
    with unwarned():
        return ph.fit(obs, **QUIET | options)


def constant(value=0.23):
    """No surface is so flat. The best has b = 0.9997, for the sake of the row at zero phase."""
    return ph.observations(ph.Geometry.named("23pplane"), np.full(23, value), sigma=0.03 * value)


@pytest.mark.parametrize("options", [{}, {"noise": "infer"}, {"robust": True}, {"gain": 0.05}])
def test_it_agrees_with_tempering(options):
    obs = ph.simulate(GEOMETRY, sigma=ph.Noise(0.05), random_seed=3, **TRUTH)
    quick, slow = fit(obs, **options), fit(obs, shortcut=False, **options)
    assert [x.posterior.attrs["method"] for x in (quick, slow)] == ["importance", "tempering"]
    assert_same_posterior(quick, slow)
    assert set(quick.sample_stats.data_vars) == set(slow.sample_stats.data_vars)
    assert quick.posterior.sizes["draw"] == slow.posterior.sizes["draw"] == 2000


def test_tempering_takes_over_from_a_shortcut_that_fails(monkeypatch):
    monkeypatch.setattr("pymc_hapke.samplers.importance.pools.Pool.has_light_tail", lambda _: False)
    result = fit(ph.simulate(GEOMETRY, random_seed=0, **TRUTH))
    assert result.posterior.attrs["method"] == "tempering"
    assert ph.summarize(result).converged


@pytest.fixture(scope="module")
def many_rows():
    geometry = ph.Geometry.random(6000, random_seed=0)
    return geometry, ph.simulate(geometry, sigma=ph.Noise(0.003), random_seed=0, **INSIDE)


def test_many_rows_give_the_gaussian_of_least_squares(many_rows, monkeypatch):
    geometry, obs = many_rows
    counts, draw = [], ImportanceSampler.draw
    monkeypatch.setattr(ImportanceSampler, "draw", lambda x, n: counts.append(n) or draw(x, n))
    result = fit(obs, cores=2)
    assert sum(counts) < 20_000

    def residuals(x):
        model = ph.reflectance(geometry, **dict(zip(NAMES, x, strict=True)))
        return (model - obs["reflectance"].values) / obs["sigma"].values

    solution = least_squares(residuals, [INSIDE[name] for name in NAMES], x_scale="jac")
    sds = np.sqrt(np.linalg.inv(solution.jac.T @ solution.jac).diagonal())
    summary = ph.summarize(result)
    assert summary.converged
    assert summary.chi2 == pytest.approx(2 * solution.cost, abs=0.01)
    for name, centre, sd in zip(NAMES, solution.x, sds, strict=True):
        z = (result.posterior[name].values - centre) / sd
        assert_mean(z, 0, slack=0.05)
        assert_mean(z**2, 1, slack=0.03)


def chance_of_a_narrow_surge(geometry, obs, surface, limit):
    """Integrate over h. The rest is linear for such precise data, so it is a truncated normal."""
    sigma = obs["sigma"].values

    def change(**changes):
        moved = ph.reflectance(geometry, **surface | changes)
        return (moved - ph.reflectance(geometry, **surface)) / sigma

    slopes = np.transpose([change(**{name: surface[name] + 1e-6}) for name in NAMES[:4]])
    basis, _ = np.linalg.qr(slopes)
    residuals = (obs["reflectance"].values - ph.reflectance(geometry, **surface)) / sigma
    widths, masses = np.geomspace(1e-8, 1, 201), []
    for h in widths:
        surge = change(B0=1.0, h=h)
        surge -= basis @ (basis.T @ surge)
        size = np.linalg.norm(surge)
        z = surge @ residuals / size
        masses.append(h / size * (norm.cdf(size - z) - norm.cdf(-z)) / norm.pdf(z))
    return np.trapezoid(masses * (widths < limit)) / np.trapezoid(masses)


@pytest.mark.parametrize("rows", [1000, 6000])
@pytest.mark.thorough
def test_data_without_a_surge_keep_the_ridge_of_narrow_surges(rows):
    geometry, surface = ph.Geometry.random(rows, random_seed=0), TRUTH | {"B0": 0.0}
    obs = ph.simulate(geometry, sigma=ph.Noise(0.001), random_seed=0, **surface)
    expected = chance_of_a_narrow_surge(geometry, obs, surface, limit=0.01)
    result = fit(obs)
    assert result.posterior.attrs["method"] == "importance"
    assert_mean(result.posterior["h"].values < 0.01, expected)


@pytest.mark.thorough
def test_the_draws_of_many_rows_do_not_depend_on_the_cores(many_rows):
    few = {"draws": 200, "target_ess": 100}
    one, two = (fit(many_rows[1], cores=cores, **few).posterior for cores in (1, 2))
    np.testing.assert_array_equal(one["theta"], two["theta"])


@pytest.mark.parametrize("value", [0.23, 0.15])
def test_the_narrow_mode_of_a_poor_fit_is_sampled(value):
    result = fit(obs := constant(value))
    summary = ph.summarize(result)
    model = ph.reflectance(
        ph.Geometry.named("23pplane"), **{n: result.posterior[n].values.ravel() for n in NAMES}
    )
    chi2 = (((model - value) / obs["sigma"].values) ** 2).sum(axis=-1)
    assert np.median(chi2) < summary.chi2 + 15
    assert summary.converged
    if value == 0.23:
        assert summary.chi2 < 465  # The broad mode has 1,555.


def test_it_is_sampled_in_a_batch_too():
    with unwarned():
        result = ph.fit_batch(xr.concat([constant(), constant()], "x"), **QUIET)
    assert (result["b_q05"] > 0.999).all()
    assert (result["status"] == ph.Status.OK).all()


def test_a_batch_keeps_both_modes_of_the_bimodal_case():
    """The mass at b > 0.5 is 0.136 ± 0.0035, by 32 million draws of the prior."""
    truth = TRUTH | {"w": 0.1 + 1e-9 * np.arange(40), "b": 0.1, "c": 1.0, "theta": 0.5}
    obs = ph.simulate(ph.Geometry.named("23pplane"), noisy=False, dims=("x",), **truth)
    with unwarned():
        shares = (ph.fit_batch(obs, keep_draws=1200, **QUIET)["b"] > 0.5).mean("draw").values
    assert abs(shares.mean() - 0.136) < 4 * np.hypot(shares.std() / np.sqrt(40), 0.0035)
    assert np.abs(shares - 0.136).max() < 4 * np.sqrt(0.136 * 0.864 / 400)


def test_draws_that_miss_it_are_not_called_converged():
    """Draws of the broad mode alone, as a sampler that never found the spike would give them."""
    result = fit(constant())
    broad = fit(constant(), priors={"b": (0.0, 0.95)})
    for name in NAMES:
        result.posterior[name].values[:] = broad.posterior[name].values
    del result.posterior.attrs["method"]
    summary = ph.summarize(result)
    assert summary.parameters["r_hat"].max() <= 1.01
    assert not summary.converged
    assert "missed a mode near" in summary.warnings[0]
    assert "b = 0.999" in summary.warnings[0]
    assert ph.summarize(broad).converged


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.thorough
def test_a_thin_arm_that_sets_the_spread_is_reached(seed):
    """Under 1 % of the mass runs up to c = 1 along b = 1, and it holds most of c's variance."""
    surface = TRUTH | {"b": 0.8, "c": 0.1, "theta": 0.5}
    obs = ph.simulate(GEOMETRY, noisy=False, **surface)
    quick, slow = fit(obs, random_seed=seed), fit(obs, shortcut=False)
    assert quick.posterior.attrs["method"] == "importance"
    far = [x.posterior["c"].values > 0.5 for x in (quick, slow)]
    assert_mean(far[0], far[1].mean(), slack=2 * monte_carlo_error(far[1]))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.thorough
def test_impossible_points_do_not_lead_the_scouts_astray(seed):
    """Under inferred noise, the far tails of a proposal reach points that have no density."""
    result = fit(images(0, surface=TRUTH)[0], noise="infer", gain=0.03, random_seed=seed + 1)
    assert result.posterior.attrs["method"] == "importance"
