"""Gains and misfit, against dense covariance matrices and against sampling them explicitly."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp

import pymc_hapke as ph
from pymc_hapke.data.smooth_field import LENGTHS
from pymc_hapke.kinds.surface.direct_target import direct_target
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.models.least_squares import likelihood_of
from pymc_hapke.models.positions import positions_of
from pymc_hapke.samplers.compiled.stretch import stretch, stretch_slope
from pymc_hapke.samplers.compiled.target import evaluated
from tests.helpers import (
    NAMES,
    QUIET,
    TRUTH,
    assert_mean,
    assert_same_posterior,
    matern,
    prepared,
    shared,
    specify,
    unwarned,
)

CASES = [
    ({"gain": 0.03}, 1),
    ({"gain": "infer", "noise": "infer"}, 4),
    ({"misfit": True, "noise": "infer"}, 1),
    ({"misfit": 0.05, "gain": "infer"}, 4),
    ({"misfit": True, "gain": 0.1, "noise": "infer"}, 18),  # More groups than functions.
    ({"misfit": True, "gain": "infer", "noise": "infer", "robust": True}, 4),
]
each_case = pytest.mark.parametrize(("options", "groups"), CASES, ids=str)


def measured(groups, surface=TRUTH):
    """Thirteen directions, each measured twice."""
    geometry = ph.Geometry.named("23souchon")[np.arange(26) % 13]
    group = None if groups == 1 else np.arange(26) * groups // 26
    errors = {"group": group, "gain": 0.03, "misfit": 0.03, "sigma": ph.Noise(0.02, floor=0.002)}
    return ph.simulate(geometry, random_seed=1, **errors, **surface)


def dense_gaussians(obs, rows, specification, point):
    """Write the likelihood out in full, one multivariate normal for each length."""
    geometry = ph.geometry_of(obs)
    model = scale = ph.reflectance(geometry, **{name: point[name] for name in NAMES})
    if (pilot := likelihood_of(rows, specification).shared.pilot) is not None:
        scale = ph.reflectance(geometry, **dict(zip(NAMES, pilot, strict=True)))
    sizes = {"gain": 0, "misfit": 0} | specification.errors.stated_sizes | point
    sigma = point.get("noise", 1) * rows.sigma
    group = obs["group"].values if "group" in obs.coords else np.zeros(len(model))
    for length in LENGTHS:
        shared = sizes["gain"] ** 2 * (group[:, None] == group)
        shared = shared + sizes["misfit"] ** 2 * matern(geometry, geometry, length)
        yield model, np.diag(sigma**2) + np.outer(scale, scale) * shared


def dense_log_likelihood(obs, rows, specification, point, own=slice(None)):
    logs = [
        stats.multivariate_normal.logpdf(obs["reflectance"].values[own], m[own], c[own][:, own])
        for m, c in dense_gaussians(obs, rows, specification, point)
    ]
    return logsumexp(logs) - np.log(len(logs))


def points(specification, count):
    positions = np.random.default_rng(0).normal(size=(len(specification.bounds), count))
    units = dict(zip(specification.bounds, expit(stretch(positions)), strict=True))
    return positions, {name: specification.from_units(name, x) for name, x in units.items()}


@each_case
@pytest.mark.thorough
def test_both_routes_agree_with_each_other_and_with_the_full_covariance(options, groups):
    obs = measured(groups)
    rows, specification = prepared(obs, **options)
    positions, values = points(specification, 11)
    prior, likelihood = evaluated(direct_target(rows, specification), positions)[-2:]
    model = ph.build_model(obs, **options)
    logp = model.compile_logp(mode="FAST_COMPILE")
    names = [variable.name for variable in model.value_vars]
    by_pymc = [logp(dict(zip(names, stretch(z), strict=True))) for z in positions.T]
    direct = prior + likelihood - np.log(stretch_slope(positions)).sum(axis=0)
    assert_allclose(direct, by_pymc, rtol=0, atol=1e-9)
    dense = [
        dense_log_likelihood(obs, rows, specification, {name: x[k] for name, x in values.items()})
        for k in range(11)
    ]
    assert_allclose(likelihood, dense, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "groups", "mode"),
    [(*CASES[0], "FAST_COMPILE"), pytest.param(*CASES[4], None, marks=pytest.mark.slow)],
    ids=str,
)
def test_the_gradient_that_nuts_follows(options, groups, mode):
    obs = measured(groups)
    rows, specification = prepared(obs, **options)
    model = ph.build_model(obs, **options)
    names = [variable.name for variable in model.value_vars]
    logits = np.random.default_rng(0).normal(size=len(names))

    def dense(logits):
        units = dict(zip(specification.bounds, expit(logits), strict=True))
        point = {name: specification.from_units(name, x) for name, x in units.items()}
        return (
            dense_log_likelihood(obs, rows, specification, point)
            + stats.logistic.logpdf(logits).sum()
        )

    steps = 1e-5 * np.eye(len(names))
    expected = [(dense(logits + step) - dense(logits - step)) / 2e-5 for step in steps]
    found = model.compile_dlogp(mode=mode)(dict(zip(names, logits, strict=True)))
    assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


@each_case
@pytest.mark.thorough
def test_the_pointwise_likelihood_leaves_one_row_out(options, groups):
    obs = measured(groups)
    rows, specification = prepared(obs, **options)
    _, values = points(specification, 2)
    fitted = Fitted(rows, specification, np.array([*values.values()])[:, None])
    found = fitted.error_posterior().pointwise()[1]
    point = {name: x[1] for name, x in values.items()}
    whole = dense_log_likelihood(obs, rows, specification, point)
    others = [
        dense_log_likelihood(obs, rows, specification, point, np.arange(26) != k) for k in range(26)
    ]
    assert_allclose(found, whole - np.array(others), rtol=1e-5, atol=1e-5)


@each_case
def test_new_rows_are_predicted_by_the_conditional_gaussian(options, groups):
    options = options | {"noise": "infer"}  # So that the scale does not depend on the rows.
    obs = measured(groups)
    rows, specification = prepared(obs, **options)
    old, new = np.arange(26) % 13 < 10, 24
    _, values = points(specification, 1)
    fitted = Fitted(rows[old], specification, np.array([*values.values()])[:, None])
    (prediction,) = fitted.error_posterior().predictions([rows[[new]]])
    found = logsumexp(prediction.logs, b=prediction.weights)
    point = {name: x[0] for name, x in values.items()}
    with_new = dense_log_likelihood(obs, rows, specification, point, old | (np.arange(26) == new))
    assert_allclose(
        found, with_new - dense_log_likelihood(obs, rows, specification, point, old), 1e-5
    )


def test_many_directions_lose_little_to_the_low_rank():
    geometry = ph.Geometry.random(2200, random_seed=1)
    obs = ph.simulate(geometry, sigma=ph.Noise(0.01), misfit=0.02, random_seed=1, **TRUTH)
    specification = specify(misfit=0.02)
    rows = specification.rows_of(obs)
    assert likelihood_of(rows, specification).shared.basis.shape[0] <= 2048
    fitted = Fitted(rows, specification, np.array([*TRUTH.values()])[:, None, None])
    found = fitted.error_posterior().fitted_parts()["misfit"][0] / ph.reflectance(geometry, **TRUTH)
    covariance = 0.02**2 * matern(geometry, geometry, 60)
    residuals = obs["reflectance"].values / ph.reflectance(geometry, **TRUTH) - 1
    exact = covariance @ np.linalg.solve(covariance + 0.01**2 * np.eye(2200), residuals)
    assert np.std(found - obs["true_misfit"]) < 1.15 * np.std(exact - obs["true_misfit"])


def explicit_model(obs, fixed):
    """Sample every factor and the function itself, at a length that is sampled too."""
    geometry = ph.geometry_of(obs)
    factors = [
        np.linalg.cholesky(matern(geometry, geometry, x) + 1e-9 * np.eye(len(geometry)))
        for x in LENGTHS
    ]
    with pm.Model() as model:
        surface = {"w": pm.Uniform("w", 0, 1), "theta": pm.Uniform("theta", 0, 45)}
        reff = ph.reflectance(geometry, **surface, **fixed)
        gains = pm.Normal("gains", 1, 0.03, shape=3)
        deviates = pm.Normal("deviates", shape=len(geometry))
        misfits = 0.03 * pm.math.dot(np.array(factors), deviates)
        means = reff * (gains[obs["group"].values] + misfits)
        noise = pm.Uniform("noise", 0.03, 0.06)
        logs = pm.logp(pm.Normal.dist(means, noise * reff), obs["reflectance"].values).sum(axis=1)
        pm.Potential("any_length", pm.math.logsumexp(logs))
        pm.Deterministic("length_weights", pm.math.softmax(logs))
        pm.Deterministic("real_surface", reff * (1 + pm.math.softmax(logs) @ misfits))
    return model


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_posterior_is_that_of_sampling_gains_and_misfit_explicitly():
    geometry = ph.Geometry.named("23souchon")[::2]
    shared = {"gain": 0.03, "misfit": 0.03}
    obs = ph.simulate(
        geometry, sigma=ph.Noise(0.04), group=np.arange(12) % 3, random_seed=2, **shared, **TRUTH
    )
    fixed = {name: TRUTH[name] for name in ("b", "c", "B0", "h")}
    options = {"fixed": fixed, "noise": "infer", "priors": {"noise": (0.03, 0.06)}, **shared}
    sampling = {"tune": 500, "chains": 2, "cores": 1, "target_accept": 0.9, **QUIET}
    explicit = pm.sample(1500, model=explicit_model(obs, fixed), **sampling)
    direct = ph.fit(obs, **options, **QUIET)
    with ph.build_model(obs, **options):
        by_nuts = pm.sample(600, **sampling)
    for result in (direct, by_nuts):
        assert_same_posterior(result, explicit, ["w", "theta", "noise"])

    summary, posterior = ph.summarize(direct), explicit.posterior
    for draws, (mean, sd) in zip(
        posterior["gains"].values.transpose(2, 0, 1),
        summary.gains[["mean", "sd"]].values,
        strict=True,
    ):
        assert_mean(draws, mean, slack=0.1 * sd)  # The slack is for the summary's 400 draws.
        assert_mean((draws - mean) ** 2, sd**2, slack=0.1 * sd**2)
    assert_mean(
        posterior["length_weights"].values[..., 0], summary.misfit_lengths[LENGTHS[0]], slack=0.01
    )
    predicted = ph.predict(direct, geometry).values[..., 5]
    assert_mean(
        posterior["real_surface"].values[..., 5], predicted.mean(), slack=0.1 * predicted.std()
    )
    assert az.loo(ph.with_log_likelihood(by_nuts), pointwise=True).pareto_k.size == 12


def test_the_pymc_model_draws_data_with_its_own_covariance():
    options = {"gain": 0.05, "misfit": 0.04}
    obs, fixed = measured(4), {name: TRUTH[name] for name in NAMES[1:]}
    model = pm.do(ph.build_model(obs, fixed=fixed, **options), {"w": TRUTH["w"]})
    drawn = pm.draw(model["reflectance"], 3000, random_seed=1, mode="FAST_COMPILE")
    means, covariances = zip(
        *dense_gaussians(obs, *prepared(obs, fixed=fixed, **options), TRUTH), strict=True
    )
    for first, second in [(0, 0), (0, 1), (0, 13), (3, 25)]:
        products = (drawn - means[0])[:, first] * (drawn - means[0])[:, second]
        assert_mean(products[None], np.mean(covariances, axis=0)[first, second])


def test_changed_data_do_not_pass_for_the_prepared_ones():
    obs = measured(1)
    model = ph.build_model(obs, misfit=True)
    pm.set_data({"incidence": obs["incidence"].values + 1}, model)
    with pytest.raises(ValueError, match="only for the rows that it was built on"):
        model.compile_logp(mode="FAST_COMPILE")(model.initial_point())


@pytest.mark.parametrize("options", [{"gain": "infer"}, {"misfit": True}], ids=str)
def test_dark_surfaces_with_values_below_zero(options):
    dark = TRUTH | {"w": 0.01}
    obs = measured(4, dark)
    assert (obs["reflectance"] <= 0).any()
    with unwarned():
        result = ph.fit(obs, **options, **QUIET)
    assert ph.summarize(result).converged
    found = ph.predict(result, ph.geometry_of(obs)).mean("obs")
    true = ph.reflectance(ph.geometry_of(obs), **dark).mean()
    assert abs(found.mean() - true) < 3 * found.std() < true  # Faint, but told from black.


@pytest.mark.parametrize(
    ("options", "groups", "message"),
    [
        ({"gain": 3}, 4, "0.03 means 3 %"),
        ({"gain": True}, 4, "fraction"),
        ({"gain": float("nan")}, 4, "fraction"),
        ({"misfit": -0.1}, 4, "fraction"),
        ({"gain": "infer"}, 1, "several groups"),
        ({"misfit": True, "priors": {"misfit": (0, 1)}}, 4, "cannot start at 0"),
        ({"gain": 0.03, "priors": {"gain": (0.01, 1)}}, 4, "no parameter 'gain'"),
    ],
)
def test_refusals(options, groups, message):
    with pytest.raises(ph.InputError, match=message):
        ph.fit(measured(groups), **options)


def test_gain_and_misfit_refuse_groups_that_would_take_hours():
    geometry = ph.Geometry.random(10_001, random_seed=1)
    obs = ph.simulate(geometry, group=np.arange(10_001), random_seed=1, **TRUTH)
    with pytest.raises(ph.InputError, match="at most 10,000 groups"):
        ph.fit(obs, gain=0.03, misfit=True)


def test_rounding_makes_no_peak_where_the_noise_vanishes():
    """The misfit's functions can meet each of these 71 rows."""
    obs = ph.read_observations(shared("data/jsc1/jsc1_700nm.csv"), columns={"group": "incidence"})
    rows, specification = prepared(obs, noise="infer", gain="infer", misfit=True)
    units = np.random.default_rng(0).beta(0.1, 0.1, (9, 4000)).clip(1e-9, 1 - 1e-9)
    units[6] = 1e-11  # The noise. The others lie towards the corners of their priors.
    likelihood = evaluated(direct_target(rows, specification), positions_of(units))[-1]
    assert np.nanmax(likelihood) < 71 * np.log(1e9)  # As if each row were known to nine digits.
