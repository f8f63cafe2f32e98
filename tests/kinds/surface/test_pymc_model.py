import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import pymc_hapke as ph
from tests.helpers import NAMES, QUIET, TRUTH, assert_mean, assert_same_posterior


def test_likelihood_is_the_papers(obs, fitted):
    thinned = fitted.isel(draw=slice(5))
    with ph.build_model(obs):
        by_pymc = pm.compute_log_likelihood(thinned, extend_inferencedata=False, progressbar=False)
    model = ph.predict(thinned, ph.geometry_of(obs))
    expected = stats.norm.logpdf(obs["reflectance"].values, model, obs["sigma"].values)
    assert_allclose(thinned.log_likelihood["reflectance"], expected)
    assert_allclose(by_pymc["reflectance"], expected)


@pytest.mark.thorough
def test_predictive_sampling_also_at_new_angles(obs, fitted):
    prior = pm.Beta.dist(8, 2)
    with ph.build_model(obs, priors={"b": prior, "c": prior}, fixed={"h": 0.1}):
        drawn = pm.sample_prior_predictive(400, random_seed=1)
    assert drawn.prior_predictive["reflectance"].dims == ("chain", "draw", "obs")
    assert "h" not in drawn.prior
    assert_mean(drawn.prior["b"].values, 0.8)
    assert abs(np.corrcoef(drawn.prior["b"][0], drawn.prior["c"][0])[0, 1]) < 0.2

    new = {"incidence": [30.0, 70.0], "emergence": [0.0, 70.0], "azimuth": [0.0, 200.0]}
    thinned = fitted.isel(draw=slice(20))
    with ph.build_model(obs):
        pm.set_data(new | {"sigma": [1e-9, 1e-9]}, coords={"obs": [0, 1]})
        predicted = pm.sample_posterior_predictive(thinned, predictions=True, **QUIET)
    assert_allclose(
        predicted.predictions["reflectance"], ph.predict(thinned, ph.Geometry(**new)), atol=1e-7
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.thorough
def test_numpyro_smc_and_map(obs):
    pytest.importorskip("numpyro")
    fixed = {name: TRUTH[name] for name in ("b", "c", "B0", "h")}
    expected = ph.fit(obs, fixed=fixed, **QUIET)
    with ph.build_model(obs, fixed=fixed):
        by_jax = pm.sample(500, tune=300, chains=2, nuts_sampler="numpyro", **QUIET)
        by_smc = pm.sample_smc(500, chains=2, cores=1, **QUIET)
        mode = pm.find_MAP(progressbar=False)
    assert_same_posterior(by_jax, expected, ["w", "theta"])
    assert_same_posterior(by_smc, expected, ["w", "theta"])
    assert_allclose(
        [mode["w"], mode["theta"]], ph.summarize(expected).parameters["best"], rtol=1e-3
    )


def test_spectral_model_is_the_product_of_its_bands(spectrum):
    gappy = spectrum.copy(deep=True)
    gappy["reflectance"][1, 4] = np.nan
    model = ph.build_spectral_model(gappy, shared=["theta", "h"])
    rng = np.random.default_rng(0)
    logits = {name: rng.normal(size=() if name in ("theta", "h") else 3) for name in NAMES}
    surface = {name: expit(x) * (45 if name == "theta" else 1) for name, x in logits.items()}
    terms = stats.norm.logpdf(
        gappy["reflectance"], ph.reflectance(ph.geometry_of(gappy), **surface), gappy["sigma"]
    )
    logp = model.compile_logp(model.observed_RVs, mode="FAST_COMPILE")
    assert_allclose(logp({f"{name}_interval__": x for name, x in logits.items()}), np.nansum(terms))
