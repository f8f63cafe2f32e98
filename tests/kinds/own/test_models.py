import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.optimize import least_squares

import pymc_hapke as ph
from pymc_hapke.compat import as_arviz, as_tree
from pymc_hapke.inference.groups import by_draw
from tests.helpers import TRUTH, unwarned

GEOMETRY = ph.Geometry.named("23pplane")
HELD = {name: TRUTH[name] for name in ("b", "c", "B0", "h")}
SIGMA = 0.001


def reff(albedo, theta, offset):
    i, e, azimuth = GEOMETRY.angles
    return ph.reflectance((i, e + 5 + offset, azimuth), w=albedo, theta=theta, **HELD)


MEASURED = reff(0.7, 25, 1.5) + np.random.default_rng(0).normal(0, SIGMA, 23)


def pointing_model(offset=lambda: pm.Normal("offset", 0, 1), observe=None, values=MEASURED):
    with pm.Model(coords={"row": range(100, 123)}) as model:
        mean = reff(pm.Beta("albedo", 20, 20), pm.Uniform("slope", 0, 45), offset())
        if observe:
            observe(mean)
        else:
            pm.Normal("y", mean, SIGMA, observed=values, dims="row")
    return model


def draws(**others):
    """Rough draws, which is all that the searches should need."""
    rng = np.random.default_rng(1)
    centres = {"albedo": 0.7, "slope": 25.0, "offset": 1.5} | others
    named = {k: x * rng.normal(1, 0.005, (2, 30, *np.shape(x))) for k, x in centres.items()}
    arrays = {k: (("chain", "draw", f"{k}_dim")[: x.ndim], x) for k, x in named.items()}
    return as_arviz(xr.DataTree.from_dict({"posterior": xr.Dataset(arrays)}))


def scipys():
    def residuals(x):
        return [*(MEASURED - reff(*x)) / SIGMA, x[2]]

    return least_squares(residuals, [0.7, 25, 1.5], x_scale="jac")


def test_a_pointing_error_counts_as_a_parameter_and_a_measurement():
    test = ph.separability_test(draws(), model=pointing_model())
    theirs = scipys()
    assert (test.chi2, test.dof) == (pytest.approx(2 * theirs.cost, abs=1e-3), 23 - 2)
    assert list(test.best_fit.values()) == pytest.approx(theirs.x, rel=1e-3)
    assert test.homogeneous
    assert not ph.separability_test(draws(), model=pointing_model(lambda: 0.0)).homogeneous


def test_degrees_of_freedom_follow_the_kind_of_variable():
    def dof(variable, **others):
        return ph.separability_test(draws(**others), model=pointing_model(variable)).dof

    assert dof(lambda: pm.Uniform("offset", -3, 3)) == 20
    assert dof(lambda: pm.Uniform("offset", -3, 3) + pm.Uniform("twin", -3, 3), twin=0.1) == 20
    assert dof(lambda: pm.Normal("offset", 0, 1, shape=23), offset=np.full(23, 1.5)) == 21


def test_simulation_agrees_with_the_chi_square_distribution():
    options = {"calibrate": True, "simulations": 60, "alpha": 0.5, "progressbar": False}
    test = ph.separability_test(draws(), model=pointing_model(), random_seed=1, **options)
    assert test.calibrated_p_value == pytest.approx(test.p_value, abs=0.2)


def test_a_covariance_gives_the_same_chi2():
    def observe(mean):
        pm.MvNormal("y", mean, cov=SIGMA**2 * np.eye(23), observed=MEASURED)

    test = ph.separability_test(draws(), model=pointing_model(observe=observe))
    assert test.chi2 == pytest.approx(2 * scipys().cost, abs=1e-3)


def test_what_cannot_be_tested_is_named():
    def inferred(mean):
        pm.Normal("y", mean, pm.HalfNormal("level", 0.01), observed=MEASURED)

    def heavy(mean):
        pm.Laplace("y", mean, SIGMA, observed=MEASURED)

    hierarchy = pointing_model(lambda: pm.Normal("offset", 0, pm.HalfNormal("level")))
    for model, message in [
        (pointing_model(observe=inferred), "level can grow"),
        (hierarchy, "level can grow"),
        (pointing_model(observe=heavy), "all Normal"),
        (pointing_model(lambda: pm.Normal("tilt")), "no draws of tilt"),
        (None, "model="),
        ("model", "must be a pm.Model"),
    ]:
        with pytest.raises(ph.InputError, match=message):
            ph.separability_test(draws(level=0.001), model=model)


def test_a_model_with_other_data_is_refused():
    result = as_tree(draws())
    result["observed_data"] = xr.Dataset({"y": ("row", 2 * MEASURED)})
    with pytest.raises(ph.InputError, match="y is not what was sampled"):
        ph.separability_test(result, model=pointing_model())


def test_efficiency_finds_the_surface_under_any_names():
    result, truth = draws(), TRUTH | {"w": 0.695}
    posterior = as_tree(result)["posterior"].to_dataset()
    usual = xr.DataTree.from_dict({"posterior": posterior.rename(albedo="w", slope="theta")})
    with pytest.warns(ph.HapkeWarning, match="leaves out b, c"):
        found = ph.efficiency(result, truth, model=pointing_model())
    with unwarned():
        xr.testing.assert_allclose(found, ph.efficiency(usual, truth))
    assert found["E"] > 0


def test_the_model_supplies_data_that_a_sampler_left_out(obs, fitted):
    bare = as_arviz(xr.DataTree.from_dict({"posterior": as_tree(fitted)["posterior"].dataset}))
    expected = ph.separability_test(fitted)
    with ph.build_model(obs) as model:
        assert ph.separability_test(bare) == expected
    assert ph.separability_test(bare, model=model) == expected


@pytest.mark.parametrize("hold", [pm.do, pm.observe])
def test_a_parameter_that_pymc_holds_is_fixed(obs, hold):
    with hold(ph.build_model(obs), {"theta": 25.0}):
        prior = pm.sample_prior_predictive(
            5, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    result = as_tree(prior)
    result["posterior"] = result["prior"].to_dataset()
    last = {name: x.values[0, -1] for name, x in result["posterior"].data_vars.items()}
    surface = last | {"theta": 25.0}
    assert ph.predict(result, GEOMETRY).values[0, -1] == pytest.approx(
        ph.reflectance(GEOMETRY, **surface)
    )
    with unwarned():
        assert ph.albedos(result)["bond"][0, -1] == pytest.approx(ph.albedos(surface)["bond"])
        assert np.isfinite(ph.correct(result)["reflectance"]).all()
        assert ph.separability_test(result).dof == 23 - 5


def test_the_statistics_of_smc_and_nutpie_can_be_saved(tmp_path):
    ragged = np.empty(2, dtype=object)
    ragged[:] = [0.1, 1], [0.2, 0.5, 1]
    stats = {
        "beta": ("chain", ragged),
        "log_marginal_likelihood": (("chain", "stage"), np.array([[np.nan, 4.5], [None, 4]], "O")),
        "divergence_message": ("chain", np.array([None, "far"])),
    }
    groups = {"posterior": by_draw({"w": np.ones((2, 3))}), "sample_stats": xr.Dataset(stats)}
    result = as_arviz(xr.DataTree.from_dict(groups))
    ph.save_result(result, tmp_path / "a.nc")
    saved = ph.load_result(tmp_path / "a.nc").sample_stats
    np.testing.assert_equal(saved["beta"].values, [[0.1, 1, np.nan], [0.2, 0.5, 1]])
    np.testing.assert_equal(saved["log_marginal_likelihood"].values, [[np.nan, 4.5], [np.nan, 4]])
    assert saved["divergence_message"].values.tolist() == ["", "far"]
    assert result.sample_stats["beta"].dtype == object
