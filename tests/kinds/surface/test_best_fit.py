import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import least_squares, minimize

import pymc_hapke as ph
from tests.helpers import (
    NAMES,
    QUIET,
    TRUTH,
    from_prior,
    images,
    shared,
    unwarned,
)


@pytest.mark.parametrize("seed", range(5))
def test_best_fit_is_as_good_as_scipys(seed):
    rng = np.random.default_rng(seed)
    truth, geometry = from_prior(rng), ph.Geometry.random(30, random_seed=rng)
    obs = ph.simulate(geometry, random_seed=rng, **truth)

    def residuals(x):
        return (
            (ph.reflectance(geometry, **dict(zip(NAMES, x, strict=True))) - obs["reflectance"])
            / obs["sigma"]
        ).values

    theirs = least_squares(
        residuals, list(truth.values()), bounds=(0, [1, 1, 1, 45, 1, 1]), x_scale="jac"
    )
    with unwarned():
        summary = ph.summarize(ph.fit(obs, draws=200, target_ess=0, **QUIET))
    assert summary.chi2 <= 2 * theirs.cost + 1e-3
    assert_allclose(summary.chi2, (residuals(summary.parameters["best"]) ** 2).sum())


def assert_is_the_peak(result, obs, log_density):
    """Hold the best point to what SciPy's optimiser makes of `log_density(surface, model)`."""
    geometry = ph.Geometry(obs["incidence"].values, obs["emergence"].values, obs["azimuth"].values)

    def depth(x):
        surface = dict(zip(NAMES, x, strict=True))
        return -log_density(surface, ph.reflectance(geometry, **surface))

    table = ph.export_table(result).set_index("parameter").loc[NAMES]
    bounds = [(1e-9, top - 1e-9) for top in (1, 1, 1, 45, 1, 1)]
    theirs = min(minimize(depth, table[start], bounds=bounds).fun for start in ("best", "q50"))
    assert depth(table["best"]) < theirs + 1e-3
    return table


def test_the_exported_point_weighs_the_prior_and_the_test_does_not(obs, fitted):
    priors = {"h": pm.TruncatedNormal.dist(0.3, 0.005, lower=0, upper=1), "b": pm.Beta.dist(9, 3)}
    result = ph.fit(obs, priors=priors, draws=400, target_ess=0, cores=1, **QUIET)

    def log_density(surface, model):
        prior = stats.norm.logpdf(surface["h"], 0.3, 0.005) + stats.beta.logpdf(surface["b"], 9, 3)
        return prior + stats.norm.logpdf(obs["reflectance"], model, obs["sigma"]).sum()

    table = assert_is_the_peak(result, obs, log_density)
    with unwarned():
        assert f"Hh = {table['best']['h']:.12f}" in ph.export_isis(result)
    informed, plain = map(ph.separability_test, (result, fitted))
    assert informed.chi2 == pytest.approx(plain.chi2, abs=1e-3)
    assert informed.best_fit["b"] == pytest.approx(plain.best_fit["b"], abs=0.005)


@pytest.mark.parametrize("file", [None, "data/vegetation/vegetation_brdf_cars.csv"])
def test_with_inferred_noise_the_exported_point_is_the_likelihoods_maximum(obs, file):
    with unwarned():
        if file:
            columns = {"incidence": "phi_i", "emergence": "phi_o", "azimuth": "theta_o"}
            obs = ph.read_observations(shared(file), columns=columns).isel(obs=slice(500))
        result = ph.fit(obs, noise="infer", draws=300, target_ess=0, cores=1, **QUIET)
    values, unit = obs["reflectance"].values, result.constant_data["sigma"].values

    def at_the_best_noise(_, model):
        noise = min(np.sqrt(np.mean(((values - model) / unit) ** 2)), 1)
        return stats.norm.logpdf(values, model, noise * unit).sum()

    assert_is_the_peak(result, obs, at_the_best_noise)


def test_a_stated_gain_with_more_rows_than_are_taken_at_once(monkeypatch):
    result = ph.fit(images(0, count=4, rows=10, surface=TRUTH)[0], gain=0.03, **QUIET)
    expected = ph.summarize(result).chi2
    monkeypatch.setattr("pymc_hapke.kinds.surface.best_fit._VALUES_AT_ONCE", 16)
    assert ph.summarize(result).chi2 == pytest.approx(expected)
