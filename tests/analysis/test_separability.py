import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_hapke as ph
from pymc_hapke.analysis.simulated_p_values import calibrated_p_value
from pymc_hapke.data.rows import Rows
from tests.helpers import QUIET, mixed, unwarned
from tests.synthetic_fits import two_surfaces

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


def test_a_rejection_by_smooth_residuals_names_the_misfit():
    with unwarned():
        test = ph.separability_test(ph.fit(two_surfaces(1.0, misfit_length=30)[0], **BRIEF))
    assert not test.homogeneous
    assert "separability FILE --noise infer --misfit" in str(test)
