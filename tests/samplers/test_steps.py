import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_hapke as ph
from tests.helpers import QUIET, assert_mean, assert_same_posterior

SAMPLING = {"chains": 2, "cores": 1, "tune": 200, "compute_convergence_checks": False, **QUIET}
each_step = pytest.mark.parametrize("method", [ph.MixtureMetropolis, ph.TemperedMetropolis])
each_transform = pytest.mark.parametrize(
    "transform", [{}, {"default_transform": None}], ids=["logit", "none"]
)


def assert_follows(draws, distribution):
    for level in (0.02, 0.25, 0.5, 0.75, 0.98):
        assert_mean(draws < distribution.ppf(level), level)


@each_transform
@pytest.mark.thorough
def test_flat_likelihood_is_uniform_up_to_the_bounds_and_beta_is_recovered(transform):
    with pm.Model():
        pm.Uniform("flat", [-2, 0], [3, 45], **transform)
        pm.Binomial("k", 10, pm.Beta("p", 1, 2, **transform), observed=1)
        # With no uniform move, a proposal that thinned the edges would show at once.
        options = [{}, {"joint": False}, {"weights": (0, 1), "scales": (0.3,)}]
        runs = [
            pm.sample(4000, step=ph.MixtureMetropolis(transitions=10, **o), **SAMPLING)
            for o in options
        ]
    for result in runs:
        assert_follows(result.posterior["flat"].values[..., 0], stats.uniform(-2, 5))
        assert_follows(result.posterior["flat"].values[..., 1], stats.uniform(0, 45))
        assert_follows(result.posterior["p"].values, stats.beta(2, 11))
    joint, one_at_a_time, _ = (result.sample_stats["accept"].mean() for result in runs)
    assert 0.3 < joint < one_at_a_time < 1


@each_step
@pytest.mark.thorough
def test_compound_step_with_a_bound_that_follows_our_variable(method):
    with pm.Model():
        x = pm.Beta("x", 3, 2)
        pm.Uniform("y", 0, x)
        pm.Normal("z", 3 * x, 0.7)
        posterior = pm.sample(3000, step=method([x]), **SAMPLING).posterior
    assert_follows(posterior["x"].values, stats.beta(3, 2))
    assert_follows((posterior["y"] / posterior["x"]).values, stats.uniform())
    assert_follows((posterior["z"] - 3 * posterior["x"]).values, stats.norm(0, 0.7))


@pytest.mark.thorough
def test_tempering_weighs_distant_modes_and_takes_unbounded_variables():
    with pm.Model():
        x = pm.Normal("x", 0, 5, shape=2)
        modes = pm.NormalMixture.dist([0.2, 0.8], [-4, 4], 0.05)
        pm.Potential("modes", pm.logp(modes, x[0]) + pm.logp(pm.Normal.dist(x[0], 0.05), x[1]))
        pm.Gamma("scale", 3, 0.01)
        posterior = pm.sample(2000, step=ph.TemperedMetropolis(), **SAMPLING).posterior
    assert_mean(posterior["x"].values[..., 0] < 0, 0.2)
    assert_follows(posterior["scale"].values, stats.gamma(3, scale=100))


def test_tempering_adapts_only_while_tuning():
    with pm.Model() as model:
        pm.Beta("p", 2, 5)
        step, point = ph.TemperedMetropolis(rng=0), model.initial_point()

    def proposals(draws):
        nonlocal point
        for _ in range(draws):
            point, _ = step.step(point)
        return pickle.dumps((step.chain.ladder[1:], step.chain.mixture))

    first, tuned = proposals(1), proposals(300)
    step.stop_tuning()
    assert first != tuned == proposals(300)


@each_step
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.thorough
def test_same_draws_with_several_processes_and_as_the_direct_route(method, obs, fitted):
    with ph.build_model(obs):
        step = method(transitions=300) if method is ph.MixtureMetropolis else method()
        runs = [pm.sample(step=step, **SAMPLING | {"cores": cores}) for cores in (1, 2)]
    np.testing.assert_array_equal(runs[0].posterior["w"], runs[1].posterior["w"])
    assert not np.array_equal(*runs[0].posterior["w"])
    assert_same_posterior(runs[0], fitted)


@pytest.mark.thorough
def test_step_survives_pickling_and_follows_set_data():
    import cloudpickle

    with pm.Model() as model:
        pm.Binomial("k", 10, pm.Uniform("p"), observed=pm.Data("hits", 1))
        step = ph.MixtureMetropolis(rng=0)
        copy = cloudpickle.loads(cloudpickle.dumps(step))
        assert copy.step(model.initial_point()) == step.step(model.initial_point())
        pm.set_data({"hits": 9})
        assert_mean(pm.sample(step=step, **SAMPLING).posterior["p"].values, 10 / 12)


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        (lambda: pm.Normal("x"), {}, "x is unbounded"),
        (lambda: pm.HalfNormal("x"), {}, "x is unbounded"),
        (lambda: pm.Dirichlet("x", np.ones(3)), {}, "x is unbounded"),
        (lambda: pm.Poisson("x", 2), {}, "discrete"),
        (lambda: pm.Uniform("x", 0, pm.Uniform("top")), {}, "depend on another variable"),
        (lambda: pm.Uniform("x"), {"weights": (1, 1)}, "one weight"),
        (lambda: pm.Uniform("x"), {"scales": (0, 1)}, "positive"),
        (lambda: pm.Uniform("x"), {"transitions": 0}, "transitions"),
    ],
)
def test_what_the_papers_step_cannot_take(variable, options, message):
    with pm.Model():
        variable()
        with pytest.raises(ph.InputError, match=message):
            ph.MixtureMetropolis(**options)
