import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from tests.helpers import (
    NAMES,
    QUIET,
    assert_mean,
    sand,
    shared,
    unwarned,
)

JSC1 = {"w": (0.842, 0.028), "b": (0.301, 0.109), "c": (0.261, 0.125), "theta": (10.9, 5.3)}


JSC1_AT_2_PERCENT = {
    "w": (0.861, 0.007),
    "b": (0.343, 0.028),
    "c": (0.211, 0.031),
    "theta": (14.1, 0.9),
}


SAND = {"w": (0.923, 0.029), "b": (0.32, 0.24), "c": (0.23, 0.25), "theta": (16.7, 6.8)}


def assert_published(result, moments):
    for name, (mean, sd) in moments.items():
        # The slack covers the rounding and the Monte Carlo error of the reference itself.
        assert_mean(result.posterior[name].values, mean, slack=0.08 * sd)
        assert_mean((result.posterior[name].values - mean) ** 2, sd**2, slack=0.15 * sd**2)


@pytest.fixture
def jsc1():
    return ph.read_observations(shared("data/jsc1/jsc1_700nm.csv"))


def test_real_data_match_their_converged_posteriors(jsc1):
    with unwarned():
        assert_published(ph.fit(jsc1, **QUIET), JSC1)
        assert_published(ph.fit(sand("BC03-01", wavelengths=700), **QUIET), SAND)
    with pytest.warns(ph.HapkeWarning, match="vary smoothly"):
        assert_published(ph.fit(jsc1, noise=ph.Noise(0.02), **QUIET), JSC1_AT_2_PERCENT)


@pytest.mark.slow
@pytest.mark.parametrize("method", [lambda: ph.MixtureMetropolis(transitions=1000), pm.NUTS])
def test_jsc1_through_pymc(jsc1, method):
    with ph.build_model(jsc1):
        result = pm.sample(step=method(), chains=4, cores=1, **QUIET)
    print(ph.summarize(result))
    assert_published(result, JSC1)


def test_jsc1_with_its_own_sigmas_and_with_inferred_noise():
    obs = ph.read_observations(shared("data/jsc1/JSC1_BRDF.json"), wavelengths=700)
    with pytest.warns(ph.HapkeWarning) as caught:
        summary = ph.summarize(ph.fit(obs, **QUIET))
    assert "understated" in str(caught[0].message)
    assert summary.converged
    assert_allclose(summary.chi2, 204_000, rtol=0.01)
    with pytest.warns(ph.HapkeWarning, match="vary smoothly"):
        noise = ph.fit(obs, noise="infer", **QUIET).posterior["noise"]
    assert abs(noise.mean() - 0.016) < noise.std() < 0.002


def test_the_bad_row_of_sp2():
    obs = sand("sp2", wavelengths=700)
    with unwarned():
        (bad,) = ph.summarize(ph.fit(obs, **QUIET)).outliers
        robust, without = ph.fit(obs, robust=True, **QUIET), ph.fit(obs.drop_sel(obs=bad), **QUIET)
        robust_without = ph.fit(obs.drop_sel(obs=bad), robust=True, **QUIET)
    assert (obs["emergence"][bad], obs["azimuth"][bad]) == (20, 72)
    for name in NAMES:
        for other in (without, robust_without):
            assert (
                abs(robust.posterior[name].mean() - other.posterior[name].mean())
                < 0.5 * other.posterior[name].std()
            )
