import pickle

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats
from scipy.special import logit

import pymc_hapke as ph
from pymc_hapke.data.rows import Rows
from pymc_hapke.kinds.surface.direct_target import direct_target
from pymc_hapke.models.first_pass import after_first_pass
from pymc_hapke.models.informative_prior import InformativePrior
from pymc_hapke.samplers.compiled.stretch import unstretch
from pymc_hapke.samplers.compiled.target import evaluated
from tests.helpers import specify


def prior_of(distribution, name="h"):
    return specify({name: distribution}).custom[name]


def truncated_normal(mu, sigma, lower, upper):
    ours = pm.TruncatedNormal.dist(mu, sigma, lower=lower, upper=upper)
    return ours, stats.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)


KNOWN = {
    "Beta(2, 5)": (pm.Beta.dist(2, 5), stats.beta(2, 5)),
    "Beta(0.3, 0.5)": (pm.Beta.dist(0.3, 0.5), stats.beta(0.3, 0.5)),
    "TruncatedNormal(23, 3, 5, 45)": truncated_normal(23, 3, 5, 45),
    "TruncatedNormal(0.1, 1e-05, 0, 1)": truncated_normal(0.1, 1e-5, 0, 1),
    "HalfNormal(0, 0.05)": (pm.HalfNormal.dist(0.05), stats.halfnorm(0, 0.05)),
    "LogNormal(-3, 2)": (pm.LogNormal.dist(-3, 2), stats.lognorm(2, scale=np.exp(-3))),
    "Gamma(0.05, 0.5)": (pm.Gamma.dist(0.05, 2), stats.gamma(0.05, scale=0.5)),
    "Pareto(0.5, 2)": (pm.Pareto.dist(0.5, 2), stats.pareto(0.5, scale=2)),
    "Triangular(0, 0.3, 1)": (pm.Triangular.dist(0, 1, 0.3), stats.triang(0.3)),
}


@pytest.mark.parametrize("description", KNOWN)
def test_the_table_is_the_density_far_into_the_tails(description):
    distribution, known = KNOWN[description]
    prior = prior_of(distribution)
    assert prior.description == description
    units = np.random.default_rng(0).random(2000)
    values = np.concatenate([known.ppf(units), prior.from_units(units)])
    values = values[(values > prior.bounds[0] + 1e-80) & (values < prior.bounds[1])]
    values = values[known.logpdf(values) > -1e6]
    errors = np.abs(prior.log_density(values) - known.logpdf(values))
    extrapolated = prior.bounds[1] - values < 1e-6
    assert (errors < np.where(extrapolated, 1e-5, 1e-7 + 1e-8 * abs(known.logpdf(values)))).all()
    levels = np.linspace(0.02, 0.98, 25)
    assert_allclose(known.cdf(prior.quantiles(levels)), levels, atol=2e-3)
    assert_allclose(prior.mass_below(known.ppf(levels)), levels, atol=2e-3)


@pytest.mark.thorough
def test_gaps_spikes_and_many_kinks_are_followed():
    values = np.random.default_rng(0).random(5000)
    grid = np.linspace(0, 1, 500)
    heights = np.exp(-((grid - 0.4) ** 2) / 0.02) * (1.5 + np.sin(60 * grid))
    spike = pm.TruncatedNormal.dist(0.3123, 2e-4, lower=0, upper=1)
    for distribution in [
        pm.Interpolated.dist(grid, heights),
        pm.Interpolated.dist(np.linspace(0, 1, 6), np.array([1.0, 2, 0, 0, 3, 0])),
        pm.Mixture.dist([0.5, 0.5], [pm.Beta.dist(2, 2), spike]),
    ]:
        expected = np.exp(pm.logp(distribution, values).eval(mode="FAST_COMPILE"))
        prior = InformativePrior.of("h", distribution, (0.0, 1.0))
        assert_allclose(np.exp(prior.log_density(values)), expected, rtol=2e-3, atol=1e-9)


def test_a_support_that_pymc_does_not_declare_is_found():
    assert prior_of(pm.LogitNormal.dist(0, 1), "w").bounds == (0, 1)


@pytest.mark.filterwarnings("ignore:.*experimental")
def test_truncated_priors_and_those_of_pymc_dims_make_models(obs):
    dims = pytest.importorskip("pymc.dims")
    priors = {"b": dims.Beta.dist(2, 5), "h": pm.Truncated.dist(pm.Gamma.dist(2, 5), upper=1)}
    labels = ph.build_model(obs, priors=priors).coords["informative_prior"]
    assert labels == ("b ~ Beta(2, 5)", "h ~ Truncated(Gamma(2, 0.2), -inf, 1)")


def test_unusable_priors_are_named(obs):
    with pytest.raises(ph.InputError, match="prior of h is not valid"):
        prior_of(pm.Beta.dist(-1, 2))
    with pytest.raises(ph.InputError, match="random parameter"):
        prior_of(pm.Beta.dist(pm.HalfNormal.dist(), 2))
    with pytest.raises(ph.InputError, match="point masses"):
        InformativePrior.of("h", pm.Censored.dist(pm.Normal.dist(), 0, 1), (0.0, 1.0))
    with (
        pytest.warns(ph.HapkeWarning, match="improper"),
        pytest.raises(ph.InputError, match="needs proper priors"),
    ):
        ph.fit_classes(obs, priors={"B0": pm.Gamma.dist(1e-9, 1)})


def test_a_worker_gets_the_table_without_pymc():
    specification = specify({"b": pm.Beta.dist(2, 5)})
    sent = pickle.dumps(specification)
    assert b"pytensor" not in sent
    assert pickle.loads(sent) == specification != specify({"b": pm.Beta.dist(2, 6)})


@pytest.mark.parametrize("unbounded", [True, False])
@pytest.mark.thorough
def test_both_routes_have_the_same_log_density(obs, unbounded):
    priors = {
        "b": pm.Beta.dist(0.5, 3),
        "theta": pm.TruncatedNormal.dist(23, 3, lower=0, upper=45),
        "h": pm.LogNormal.dist(-3, 1),
        "noise": pm.HalfNormal.dist(0.1),
    }
    specification = specify(priors, noise="infer")
    units = np.random.default_rng(0).random((7, 21))
    rows, specification = after_first_pass(Rows.of(obs), specification)
    target = direct_target(rows, specification, unbounded=unbounded)
    direct = evaluated(target, unstretch(logit(units)) if unbounded else units)[-1]
    natural = direct_target(rows, specification, unbounded=False, jacobian=False)
    values = {}
    for name, unit in zip(specification.bounds, units, strict=True):
        values[name] = specification.from_units(name, unit)
        ahead, behind = (specification.from_units(name, unit + step) for step in (1e-7, -1e-7))
        direct -= np.log((ahead - behind) / 2e-7)
    model = remove_value_transforms(ph.build_model(obs, priors=priors, noise="infer"))
    logp = model.compile_logp(mode="FAST_COMPILE")
    expected = [logp({name: x[k] for name, x in values.items()}) for k in range(21)]
    assert_allclose(direct, expected, rtol=1e-9, atol=1e-7)
    assert_allclose(evaluated(natural, units)[-1], expected, rtol=1e-9, atol=1e-7)
