import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_hapke as ph
from pymc_hapke.analysis.calibration import calibrated_p_value
from pymc_hapke.analysis.classes import relabel
from pymc_hapke.inference.rows import Rows
from pymc_hapke.paper.cases import chi2_test
from tests.helpers import QUIET, TRUTH, mixed, unwarned

BRIEF = {"draws": 300, "target_ess": 100, **QUIET}


def run_test(obs, fit=None, **options):
    with unwarned():
        return ph.separability_test(ph.fit(obs, **fit or {}, **BRIEF), **options, **QUIET)


def test_one_surface_passes():
    result = run_test(mixed({})[0], calibrate=True)
    assert (result.dof, round(result.limit, 1), result.homogeneous) == (94, 117.6, True)
    assert result.p_value == pytest.approx(stats.chi2.sf(result.chi2, 94))
    assert result.verdict.startswith("No heterogeneity detected")
    assert result.chi2 < result.unpolished_chi2 < result.chi2 + 2
    assert abs(result.calibrated_p_value - result.p_value) < 0.25


def test_two_albedos_are_rejected():
    result = run_test(mixed({}, {"w": 0.7})[0])
    assert not result.homogeneous
    assert result.chi2 == pytest.approx(3522, rel=0.1)
    assert "outlying" not in str(result)


def test_plain_pm_sample_and_only_free_parameters_count(obs):
    with ph.build_model(obs, fixed={"h": 0.1, "B0": 1}):
        idata = pm.sample(
            200,
            tune=100,
            chains=1,
            step=ph.MixtureMetropolis(),
            compute_convergence_checks=False,
            **QUIET,
        )
    result = ph.separability_test(idata)
    assert result.dof == 19
    assert result.chi2 == pytest.approx(
        run_test(obs, {"fixed": {"h": 0.1, "B0": 1}}).chi2, abs=1e-3
    )
    assert ph.separability_test(idata, polish=False).chi2 == result.unpolished_chi2


def test_outlying_rows_are_blamed():
    obs = mixed({})[0]
    obs["reflectance"][[5, 60]] += 0.12
    (note,) = run_test(obs).notes
    assert all(text in note for text in ("2 outlying rows", "obs 5 ", "obs 60 "))


def test_an_implausibly_small_chi2_is_noted(obs):
    assert "implausibly small" in str(run_test(obs, {"noise": ph.Noise(0.5)}))


@pytest.mark.parametrize(
    ("rows", "fit", "message"),
    [(23, {"noise": "infer"}, "known sigma"), (6, {}, "No degree of freedom")],
)
def test_refusals(obs, rows, fit, message):
    with pytest.raises(ph.InputError, match=message):
        run_test(obs.isel(obs=slice(rows)), fit)


@pytest.mark.parametrize("from_values", [False, True])
def test_simulated_p_values_hold_their_level(from_values):
    rng, model, rule = np.random.default_rng(0), np.linspace(1, 2, 20), ph.Noise(0.2)
    geometry = ph.Geometry.random(20, random_seed=0)

    def statistic(rows):
        return (((rows.values - model) / rows.sigma) ** 2).sum()

    p_values = []
    for _ in range(600):
        values = rng.normal(model, rule(model))
        rows = Rows.at(geometry, values, rule(values if from_values else model))
        p_values.append(calibrated_p_value(statistic(rows), statistic, rows, model, rng, 39, 0.05))
    assert stats.binomtest(int(np.sum(np.array(p_values) <= 0.05)), 600, 0.05).pvalue > 0.001


def test_regions_that_differ_are_told_apart():
    obs, labels = mixed({"w": 0.5}, {"w": 0.5, "theta": 35}, seed=1)
    result = ph.compare_regions(obs, np.array(["plain", "ridge"])[labels], simulations=99, **QUIET)
    assert (result.homogeneous, result.p_value, result.differing) == (False, 0.01, ["theta"])
    assert (
        result.fits["plain"].posterior["theta"].mean()
        < 15
        < result.fits["ridge"].posterior["theta"].mean()
    )


def test_equal_regions_pass():
    obs, labels = mixed({}, {}, {})
    result = ph.compare_regions(
        obs.assign_coords(site=("obs", labels)), "site", simulations=99, **QUIET
    )
    assert (result.homogeneous, result.differing, len(result.fits)) == (True, [], 3)


@pytest.mark.parametrize(
    ("labels", "message"),
    [([0, 1], "each of the 23"), ([0] * 23, "two regions"), ("site", "no coordinate")],
)
def test_bad_labels(obs, labels, message):
    with pytest.raises(ph.InputError, match=message):
        ph.compare_regions(obs, labels)


def test_the_detectable_difference_is_detected_that_often():
    geometry = ph.Geometry.random(60, random_seed=0)
    table = ph.detectable_difference(geometry, TRUTH)
    assert np.isnan(table["increase"]["B0"])
    w, rng = 0.7 + table["increase"]["w"] * (np.arange(60) % 2), np.random.default_rng(0)
    true = ph.reflectance(geometry, **TRUTH | {"w": w}).diagonal()
    sigma = np.maximum(true / 10, 0.01)
    detected = [
        chi2_test(Rows.at(geometry, rng.normal(true, sigma), sigma), rng)[1] < 0.05
        for _ in range(400)
    ]
    # Parameters on a bound absorb less than a degree of freedom each, which adds a little power.
    assert 0.8 - 4 * 0.02 < np.mean(detected) < 0.83 + 4 * 0.02


def test_classes_of_the_albedo_pair(tmp_path):
    obs, labels = mixed({}, {"w": 0.7})
    classes = ph.fit_classes(obs, max_classes=3, **QUIET)
    assert (classes.n_classes, classes.converged) == (2, True)
    assert np.mean(classes.labels == labels) >= 0.95
    np.testing.assert_allclose(classes.membership.sum("class"), 1)
    w = classes.posterior["w"]
    assert (abs(w.mean(("chain", "draw")) - [0.1, 0.7]) < 3 * w.std(("chain", "draw"))).all()
    ph.save_result(classes.idata, tmp_path / "classes.nc")
    xr.testing.assert_equal(
        ph.load_result(tmp_path / "classes.nc")["classes"]["membership"], classes.membership
    )


def test_one_surface_is_one_class():
    classes = ph.fit_classes(mixed({}, rows=40)[0], max_classes=2, **QUIET)
    assert classes.n_classes == 1
    assert (classes.membership == 1).all()


def test_switched_labels_are_undone():
    switched = np.random.default_rng(0).random(50) < 0.5
    order = np.where(switched[:, None], [1, 0], [0, 1])
    values, membership = relabel(
        np.array([0.2, 0.6])[order][None], np.array([[0.9, 0.2], [0.1, 0.8]])[order]
    )
    assert (values == [0.2, 0.6]).all()
    np.testing.assert_allclose(membership, [[0.9, 0.1], [0.2, 0.8]])
