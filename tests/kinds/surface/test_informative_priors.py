import json

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import pymc_hapke as ph
from pymc_hapke.kinds.registry import surface_of
from tests.helpers import FIXTURES, QUIET, TRUTH, assert_mean, assert_same_posterior, unwarned

PRIORS = {"b": pm.Beta.dist(4, 6), "theta": pm.TruncatedNormal.dist(23, 3, lower=0, upper=45)}


def all_but(name):
    return {other: value for other, value in TRUTH.items() if other != name}


def log_likelihood(obs, name, grid):
    geometry = ph.Geometry(obs["incidence"].values, obs["emergence"].values, obs["azimuth"].values)
    model = ph.reflectance(geometry, **all_but(name), **{name: grid})
    return stats.norm.logpdf(obs["reflectance"].values, model, obs["sigma"].values).sum(axis=1)


@pytest.fixture(scope="module")
def informed(obs):
    return ph.fit(obs, priors=PRIORS, cores=1, **QUIET)


@pytest.mark.parametrize(
    ("prior", "known"),
    [
        (pm.Beta.dist(0.2, 0.4), stats.beta(0.2, 0.4)),
        (pm.LogNormal.dist(-4, 1.5), stats.lognorm(1.5, scale=np.exp(-4))),
        (pm.HalfNormal.dist(0.05), stats.halfnorm(0, 0.05)),
    ],
)
def test_the_posterior_and_the_evidence_are_those_of_quadrature(obs, prior, known):
    grid = known.ppf((np.arange(20_000) + 0.5) / 20_000)
    logs = log_likelihood(obs, "h", grid)
    options = {"priors": {"h": prior}, "fixed": all_but("h"), "cores": 1, **QUIET}
    with unwarned():
        for sampler in ("tempered", "mixture"):
            assert_mean(ph.fit(obs, sampler, **options).posterior["h"].values, softmax(logs) @ grid)
        evidence = ph.fit_classes(obs, 1, **options).evidence["log_evidence"][1]
    assert evidence == pytest.approx(logsumexp(logs) - np.log(len(grid)), abs=0.25)


@pytest.mark.parametrize("mu", [0.3, 0.98])
def test_data_a_hundred_sigmas_into_the_tail_prevail(obs, mu):
    sharp = obs.assign(sigma=obs["sigma"] / 100)
    grid = np.linspace(0.6, 0.8, 100_000)
    weights = softmax(log_likelihood(sharp, "w", grid) + stats.norm.logpdf(grid, mu, 0.002))
    priors = {"w": pm.TruncatedNormal.dist(mu, 0.002, lower=0, upper=1)}
    with unwarned():
        result = ph.fit(sharp, priors=priors, fixed=all_but("w"), cores=1, **QUIET)
    assert abs(weights @ grid - mu) > 100 * 0.002
    assert_mean(result.posterior["w"].values, weights @ grid)


@pytest.mark.thorough
def test_both_routes_agree(obs, informed):
    with unwarned():
        nuts = ph.fit(obs, "nuts", priors=PRIORS, draws=600, tune=400, chains=2, cores=1, **QUIET)
    assert_same_posterior(informed, nuts)
    assert nuts["constant_data"].equals(informed["constant_data"])


def test_a_batch_agrees_with_a_fit_and_will_not_go_on_under_another_prior(obs, informed, tmp_path):
    pytest.importorskip("zarr")
    options = {"output": tmp_path / "a.zarr", "cores": 1, **QUIET}
    batch = ph.fit_batch(obs.expand_dims(x=1), priors=PRIORS, **options)
    table = ph.summarize(informed).parameters
    for name in ("w", "b", "theta"):
        mean, sd, best = table.loc[name, ["mean", "sd", "best"]]
        assert batch[f"{name}_mean"].values[0] == pytest.approx(mean, abs=0.25 * sd)
        assert batch[f"{name}_best"].values[0] == pytest.approx(best, abs=0.02 * sd)
    assert batch.attrs["format_version"] == 2
    with pytest.raises(ph.InputError, match=r"Beta\(4, 6\).*Beta\(4, 7\)"):
        ph.fit_batch(obs.expand_dims(x=1), priors=PRIORS | {"b": pm.Beta.dist(4, 7)}, **options)


@pytest.mark.thorough
def test_planning_and_comparisons_take_them(obs):
    options = {"surfaces": TRUTH, "standard_error": 0.1, "cores": 1, **QUIET}
    narrow = {"theta": pm.TruncatedNormal.dist(25, 0.45, lower=0, upper=45)}
    scores = ph.geometry_efficiency("23souchon", priors=narrow, **options)
    # The data add little to so narrow a prior, and the window is one of its standard deviations.
    assert scores["D"].sel(parameter="theta").item() == pytest.approx(-np.log(0.683), abs=0.04)
    assert len(ph.design_geometry(2, candidates="23souchon", priors=narrow, cores=1, **QUIET)) == 2
    table = ph.compare_samplers(obs, ["mixture", "tempered"], priors=PRIORS, draws=400, **QUIET)
    assert table["distance"].max() < 0.3


def test_a_saved_fit_keeps_its_priors(informed, tmp_path):
    ph.save_result(informed, tmp_path / "a.nc")
    for path in (tmp_path / "a.nc", FIXTURES / "format_2_informative_priors.nc"):
        result = ph.load_result(path)
        assert result.attrs["format_version"] == 2
        described = {"b": "Beta(4, 6)", "theta": "TruncatedNormal(23, 3, 0, 45)"}
        assert json.loads(result.attrs["settings"])["informative_priors"] == described
        priors = surface_of(result).specification.custom
        assert {name: prior.description for name, prior in priors.items()} == described
        assert priors["b"].log_density(np.array(0.3)) == pytest.approx(stats.beta.logpdf(0.3, 4, 6))
