"""The step methods on what users' own models contain."""

import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions import transforms
from pymc.sampling.mcmc import instantiate_steppers
from pytensor.graph.op import Op
from pytensor.raise_op import CheckAndRaise
from scipy import stats

import pymc_hapke as ph
from pymc_hapke.samplers.variable_bounds import prior_support
from tests.helpers import TRUTH, assert_mean
from tests.samplers.test_steps import SAMPLING, assert_follows, each_step


@pytest.fixture
def pmd():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PyMC 5 calls it experimental.
        import pymc.dims
    return pymc.dims


@each_step
@pytest.mark.thorough
def test_a_step_follows_bounds_and_shapes_that_are_data(method):
    with pm.Model():
        top = pm.Data("top", [1.0])
        x = pm.Uniform("x", 0, top, shape=top.shape)
        pm.Normal("y", x[0], 0.02, observed=0.5)
        step = method()
        pm.set_data({"top": [3.0, 5.0]})
        draws = pm.sample(step=step, **SAMPLING).posterior["x"].values
    assert_follows(draws[..., 0], stats.norm(0.5, 0.02))
    assert_follows(draws[..., 1], stats.uniform(0, 5))


@each_step
@pytest.mark.thorough
def test_a_step_follows_data_that_change_within_a_chain(method):
    with pm.Model() as model:
        x = pm.Uniform("x", 0, 10, default_transform=None)
        pm.Normal("y", x, 0.1, observed=pm.Data("seen", 2.0))
        step, point = method(rng=0), model.initial_point()
        for seen in (2.0, 7.0):
            pm.set_data({"seen": seen})
            draws = [(point := step.step(point)[0])["x"] for _ in range(400)]
            assert_mean(np.array([draws[50:]]), seen)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (lambda: pm.Truncated.dist(pm.Gamma.dist(2, 5), upper=1), (0, 1)),
        (lambda: pm.Truncated.dist(pm.Beta.dist(2, 5), lower=0.2), (0.2, 1)),
        (lambda: pm.Truncated.dist(pm.LogNormal.dist(), lower=-3, upper=2), (0, 2)),
        (lambda: pm.Truncated.dist(pm.Pareto.dist(2, 0.3), upper=2), (0.3, 2)),
        (lambda: pm.Truncated.dist(pm.Laplace.dist(0, 1), upper=2), (-np.inf, 2)),
        (lambda: pm.Mixture.dist([0.5, 0.5], [pm.Beta.dist(2, 2), pm.Uniform.dist(1, 3)]), (0, 3)),
        (lambda: pm.Mixture.dist([0.5, 0.5], pm.Uniform.dist([1, 2], [4, 3])), (1, 4)),
    ],
)
def test_support_of_composed_priors(prior, expected):
    assert prior_support("x", prior()) == (expected, False)


def test_support_of_priors_with_named_dims(pmd):
    assert prior_support("x", pmd.Beta.dist(2, 2)) == ((0, 1), False)
    assert prior_support("x", pmd.Uniform.dist(2, 3)) == ((2, 3), True)


@pytest.mark.thorough
def test_transforms_that_allow_more_than_the_distribution():
    with pm.Model():
        pm.Truncated("capped", pm.Gamma.dist(2, 5), upper=1)
        pm.Beta("logged", 2, 3, default_transform=transforms.log)
        pm.Uniform("wide", 1, 2, default_transform=transforms.Interval(-1, 4))
        pm.VonMises("angle", 3, 1)
        posterior = pm.sample(2000, step=ph.MixtureMetropolis(), **SAMPLING).posterior
    gamma = stats.gamma(2, scale=0.2)
    assert_follows(gamma.cdf(posterior["capped"].values), stats.uniform(0, gamma.cdf(1)))
    assert_follows(posterior["logged"].values, stats.beta(2, 3))
    assert_follows(posterior["wide"].values, stats.uniform(1, 1))
    assert_follows((posterior["angle"].values - 3 + np.pi) % (2 * np.pi) - np.pi, stats.vonmises(1))


@each_step
@pytest.mark.thorough
def test_variables_with_named_dims(method, pmd):
    with pm.Model(coords={"a": range(2), "b": range(3)}):
        p = pmd.Beta("p", 1, 2)
        gain = pmd.Data("gain", np.array([1.0, 2.0]), dims="a")
        pmd.Potential("tilt", gain * pmd.math.log(p))
        pmd.Uniform("u", 0, pmd.as_xtensor(np.array([1.0, 4.0]), dims=["a"]), dims=("a", "b"))
        posterior = pm.sample(2000, step=method(), **SAMPLING).posterior
    assert_follows(posterior["p"].values, stats.beta(4, 2))
    assert_follows(posterior["u"].values[..., 0, 2], stats.uniform(0, 1))
    assert_follows(posterior["u"].values[..., 1, 0], stats.uniform(0, 4))


@each_step
def test_pymc_can_build_the_step_itself(method):
    with pm.Model() as model:
        pm.Beta("p", 2, 5)
        step = instantiate_steppers(
            model, [], {method: model.value_vars}, compile_kwargs={"mode": "FAST_COMPILE"}
        )
        assert_follows(pm.sample(step=step, **SAMPLING).posterior["p"].values, stats.beta(2, 5))


@each_step
def test_minibatches_are_refused(method):
    with pm.Model():
        batch = pm.Minibatch(np.arange(20.0), batch_size=5)
        pm.Normal("y", pm.Uniform("x"), observed=batch, total_size=20)
        with pytest.raises(ph.InputError, match="Minibatch"):
            method()


@pytest.mark.parametrize("method", [pm.NUTS, ph.MixtureMetropolis, ph.TemperedMetropolis])
@pytest.mark.thorough
def test_an_emergence_out_of_range_is_a_rejected_point(method, capfd):
    seen = ph.reflectance(ph.Geometry(30, [2, 60], 0), **TRUTH)
    with pm.Model():
        offset = pm.Uniform("offset", -6, 6)
        model = ph.reflectance((30, np.array([2, 60]) + offset, 0), **TRUTH)
        pm.Normal("y", model, 0.01, observed=seen)
        draws = pm.sample(step=method(), **SAMPLING).posterior["offset"].values

    grid = np.linspace(-2, 6, 2001)
    curves = ph.reflectance(ph.Geometry(30, np.add.outer(grid, [2, 60]), 0), **TRUTH)
    weights = stats.norm.pdf(curves, seen, 0.01).prod(axis=1)
    assert weights[0] > 0.1 * weights.max()  # The posterior does press against the limit.
    assert draws.min() >= -2
    assert_mean(draws, np.average(grid, weights=weights))
    assert "Traceback" not in capfd.readouterr().err


class FailsInPython(Op):
    itypes = otypes = (pt.dscalar,)

    def perform(self, node, inputs, outputs):
        if inputs[0] > 0.9:
            raise OverflowError("too far")
        outputs[0][0] = inputs[0].copy()


@each_step
@pytest.mark.parametrize(
    "failing",
    [lambda x: CheckAndRaise(OverflowError, "too far")(x, x < 0.9), FailsInPython()],
    ids=["compiled", "python"],
)
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
@pytest.mark.thorough
def test_any_other_error_stops_the_run_once(method, failing, capfd):
    with pm.Model():
        pm.Potential("tilt", failing(pm.Uniform("x")))
        with pytest.raises(OverflowError, match="too far"):
            pm.sample(step=method(), **SAMPLING)
    assert "too far" not in capfd.readouterr().err
