import json

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pymc_hapke as ph
from pymc_hapke.data.rows import Rows
from pymc_hapke.kinds.classes.problem import ClassProblem
from pymc_hapke.models.specification import Specification
from tests.helpers import (
    NAMES,
    QUIET,
    TRUTH,
    VARIANTS,
    assert_mean,
    unwarned,
)


@pytest.mark.parametrize("sampler", ["tempered", "mixture"])
def test_posterior_and_evidence_match_a_grid(obs, sampler):
    fixed = {name: TRUTH[name] for name in ("c", "theta", "B0", "h")}
    w, b = np.meshgrid(*[np.arange(0.5, 300) / 300] * 2)
    residuals = (
        ph.reflectance(ph.geometry_of(obs), w=w, b=b, **fixed) - obs["reflectance"].values
    ) / obs["sigma"].values
    density = np.exp(-0.5 * (residuals**2).sum(axis=-1)) / np.prod(
        np.sqrt(2 * np.pi) * obs["sigma"].values
    )
    posterior = ph.fit(obs, sampler, fixed=fixed, **QUIET).posterior
    for name, grid in (("w", w), ("b", b)):
        mean = np.average(grid, weights=density)
        assert_mean(posterior[name].values, mean)
        assert_mean(
            (posterior[name].values - mean) ** 2, np.average((grid - mean) ** 2, weights=density)
        )
    rngs = np.random.default_rng(0).spawn(20)
    logs = [
        ClassProblem(Rows.of(obs), Specification.of(fixed=fixed), 1).log_evidence(rng)
        for rng in rngs
    ]
    assert_mean(np.exp(logs)[None], density.mean(), least_ess=10)  # Of 20 separate runs.


def test_the_bimodal_case():
    truth = TRUTH | {"w": 0.1, "b": 0.1, "c": 1.0, "theta": 0.5}
    result = ph.fit(ph.simulate(ph.Geometry.named("23pplane"), noisy=False, **truth), **QUIET)
    # By importance sampling from 32 million draws of the prior, with an error of 0.0035.
    assert_mean(result.posterior["b"].values > 0.5, 0.136, slack=2 * 0.0035)
    assert ph.summarize(result).converged


@pytest.mark.parametrize("variant", VARIANTS[1:], ids=str)
@pytest.mark.thorough
def test_every_variant_recovers_its_parameters(variant):
    truth = {p.name: p.prior[0] + 0.6 * np.ptp(p.prior) for p in variant.parameters}
    geometry = ph.Geometry.named("23pplane") + ph.Geometry.named("23souchon")[::3]
    obs = ph.simulate(geometry, sigma=ph.Noise(0.04), noisy=False, variant=variant, **truth)
    result = ph.fit(obs, variant=variant, draws=500, target_ess=200, **QUIET)
    summary = ph.summarize(result)
    table = summary.parameters
    assert (np.abs(table["mean"] - list(truth.values())) < 2.5 * table["sd"]).all()
    assert table["sd"]["w"] < 0.1
    assert summary.chi2 < 0.01
    assert ph.Variant(**json.loads(result.attrs["settings"])["variant"]) == variant


def test_az_compare_prefers_the_true_variant():
    obs = ph.simulate(ph.Geometry.named("64brdf"), random_seed=0, **TRUTH)
    with unwarned():
        fits = {
            k: ph.fit(obs, variant=ph.Variant(1981, k), draws=500, **QUIET) for k in ("hg1", "hg2")
        }
    assert az.compare(fits).index[0] == "hg2"


def test_the_seed_alone_decides_the_draws(obs):
    first = ph.fit(obs, cores=1, progressbar=False)
    again = ph.fit(
        obs, cores=2, random_seed=first.posterior.attrs["random_seed"], progressbar=False
    )
    assert_array_equal(first.posterior["w"], again.posterior["w"])


def test_meets_its_targets_by_arviz(fitted):
    for name in NAMES:
        draws = fitted.posterior[name].values
        assert az.rhat(draws) <= 1.01
        assert min(az.ess(draws), az.ess(draws, method="tail", prob=(0.05, 0.95))) >= 1000


def test_warns_when_the_budget_runs_out(obs):
    with pytest.warns(ph.HapkeWarning, match="did not converge.*max_effort"):
        result = ph.fit(obs, draws=100, max_effort=1, **QUIET)
    assert not ph.summarize(result).converged


def test_missing_rows_are_left_out(obs):
    gappy = obs.assign(reflectance=obs["reflectance"].where(obs["obs"] != 2))
    with pytest.warns(ph.HapkeWarning, match="Left out 1 row"):
        result = ph.fit(gappy, **QUIET)
    assert_array_equal(result.posterior["w"], ph.fit(obs.drop_sel(obs=2), **QUIET).posterior["w"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "gibbs"}, "Unknown sampler"),
        ({"draws": 0}, "draws"),
        ({"chains": 0}, "chains"),
        ({"random_seed": -1}, "seed"),
        ({"target_ess": -1}, "target_ess"),
    ],
)
def test_bad_options(obs, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.fit(obs, **options)


def test_a_batch_is_sent_to_fit_batch(spectrum):
    with pytest.raises(ph.InputError, match="fit_batch"):
        ph.fit(spectrum)
