"""The size of the noise must not pull the law. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.inference.findings import Findings
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.models.errors.gain import drifting_gains
from pymc_hapke.models.first_pass import after_first_pass
from tests import unkind_truths as truths
from tests.helpers import FIXTURES, prepared, specify
from tests.synthetic_fits import BRIEF, SURFACE, as_fitted

INFERRED = {"noise": "infer", "gain": "infer"}


def sphere(errors, rows=1600, seed=0):
    return truths.sphere(errors, rows, seed, SURFACE)[0]


@pytest.mark.parametrize(
    "errors",
    [
        truths.a_level_for_each_image,
        truths.photon_and_read_noise,
        truths.heavy_tails_and_spoilt_pixels,
    ],
)
def test_the_weights_give_right_error_bars(errors):
    robust = errors is truths.heavy_tails_and_spoilt_pixels
    z = [
        truths.errors_in_sd(sphere(errors, 400, seed), SURFACE, robust=robust, **INFERRED)
        for seed in range(80)
    ]
    squares = np.mean(np.square(z), axis=1)
    assert abs(squares.mean() - 1) < 3 * squares.std() / np.sqrt(len(squares)) < 0.6


def test_uneven_noise_does_not_bend_a_fit_and_is_shown(tmp_path):
    levels = np.linspace(0.01, 0.04, truths.IMAGES)
    obs = sphere(lambda x, rng: x.reff * x.gain * rng.normal(1, levels[x.image]), 3200)
    ph.save_result(ph.fit(obs, log_likelihood=False, **INFERRED, **BRIEF), tmp_path / "a.nc")
    result = ph.load_result(tmp_path / "a.nc")
    summary = ph.summarize(result)
    found = summary.parameters
    for name in ("w", "b", "theta"):
        assert abs(found["mean"][name] - SURFACE[name]) < 3 * found["sd"][name]
    assert 0.015 < found["mean"]["gain"] < 0.05
    assert found["mean"]["noise"] == pytest.approx(0.025, rel=0.1)
    assert_allclose(summary.noise_levels["median"], levels, rtol=0.2)  # 200 rows give 5 %.
    assert any("from group to group" in note for note in summary.notes)
    assert result.attrs["format_version"] == 3
    corrected = ph.correct(result)
    relative = (corrected["sigma"] / corrected["reflectance"]).values.reshape(len(levels), -1)
    assert relative[-1].mean() > 1.3 * relative[0].mean()


def test_a_dozen_rows_get_one_level():
    obs = sphere(truths.one_image_is_ten_times_as_noisy).isel(obs=slice(None, None, 134))
    rows, _ = prepared(obs, noise="infer")
    assert (len(rows), rows.first_pass.form) == (12, None)


def test_even_noise_mostly_gets_one_level():
    forms = [
        prepared(sphere(truths.as_modelled, 160, k), **INFERRED)[0].first_pass.form
        for k in range(30)
    ]
    assert forms.count(None) >= 23


@pytest.mark.parametrize(
    "sigma_of",
    [
        lambda values, image: 0.05 * values,
        lambda values, image: np.maximum(0.05 * values, 0.01).round(4),
        lambda values, image: 0.025 * np.sqrt(values),
        lambda values, image: (0.04 + 0.002 * image) * values,
    ],
    ids=["a fraction", "rounded, with a floor", "photons", "a fraction for each image"],
)
def test_a_sigma_that_follows_the_value_does_not_darken_the_fit(sigma_of):
    obs = sphere(lambda x, rng: rng.normal(x.reff, sigma_of(x.reff, x.image)), 16_000)
    obs["sigma"].values = sigma_of(obs["reflectance"].values, obs["group"].values)
    true = ph.reflectance(ph.geometry_of(obs), **SURFACE)

    def shift_in_sd(sigma):
        return ((obs["reflectance"].values - true) * true / sigma**2).sum() / np.linalg.norm(
            true / sigma
        )

    assert shift_in_sd(obs["sigma"].values) < -4
    assert (
        abs(shift_in_sd(prepared(obs)[0].sigma) - shift_in_sd(sigma_of(true, obs["group"].values)))
        < 0.5
    )


def test_sigmas_that_do_no_harm_stay_as_stated():
    exact = ph.simulate(ph.Geometry.random(500, random_seed=1), random_seed=1, **SURFACE)
    assert (prepared(exact)[0].sigma == exact["sigma"]).all()
    precise = ph.simulate(
        ph.Geometry.named("64brdf"), sigma=ph.Noise(0.01), random_seed=1, **SURFACE
    )
    assert (prepared(precise, noise=ph.Noise(0.1))[0].sigma == 0.1 * precise["reflectance"]).all()


@pytest.mark.parametrize(
    "options", [{"gain": 0.03}, {"noise": "infer", "gain": 0.03, "misfit": 0.005}], ids=str
)
def test_robust_combines_with_shared_errors(options):
    clean = sphere(truths.noise_scaled_by_the_gain, 80)
    clean["sigma"].values = 0.02 * ph.reflectance(ph.geometry_of(clean), **SURFACE)
    spoilt = clean.copy(deep=True)
    spoilt["reflectance"].values[[5, 41, 77]] *= [4.0, 0.1, 1.5]
    resisting = ph.summarize(ph.fit(spoilt, robust=True, **options, **BRIEF))
    without = ph.summarize(ph.fit(clean.drop_sel(obs=[5, 41, 77]), **options, **BRIEF)).parameters
    assert sorted(resisting.outliers) == [5, 41, 77]
    shifts = (resisting.parameters["mean"] - without["mean"]) / without["sd"]
    assert (abs(shifts[["w", "b", "theta"]]) < 0.5).all()
    assert_allclose(resisting.parameters["sd"], without["sd"], rtol=0.35)


def warnings_of(obs, **errors):
    best = BestFit.of(as_fitted(obs, SURFACE | {"noise": 0.02}, **errors), random_starts=0)
    return " ".join(Findings.of([], best).narrowing)


@pytest.mark.parametrize(
    ("errors", "cause"),
    [
        (truths.a_level_for_each_image, "scatter changes from group to group"),
        (truths.noise_grows_with_phase_and_emergence, "scatter changes with"),
        (truths.neighbours_share_their_noise, "share their noise"),
        (truths.as_modelled, None),
    ],
)
def test_with_stated_sigmas_the_cause_is_named(errors, cause):
    obs = sphere(errors)
    obs["sigma"].values = 0.02 * ph.reflectance(ph.geometry_of(obs), **SURFACE)
    said = warnings_of(obs, gain=0.03)
    assert cause in said if cause else not said


def test_gains_that_drift_are_named():
    scatter = np.random.default_rng(0).normal(1, 0.01, 16)
    assert not [*drifting_gains(pd.DataFrame({"mean": scatter}))]
    assert [*drifting_gains(pd.DataFrame({"mean": scatter + np.linspace(0, 0.06, 16)}))]


def test_each_class_gives_its_rows_their_unit():
    geometry = ph.Geometry.random(80, random_seed=1)
    true = np.where(
        np.arange(80) % 2, *ph.reflectance(geometry, **SURFACE | {"w": np.array([0.2, 0.8])})
    )
    obs = ph.observations(geometry, true * np.random.default_rng(0).normal(1, 0.03, 80))
    specification = specify(noise="infer")
    rows, _ = after_first_pass(specification.rows_of(obs), specification, classes=2)
    assert np.median(abs(rows.sigma / true - 1)) < 0.02


def test_a_stored_form_keeps_its_meaning():
    result = ph.load_result(FIXTURES / "format_3_fit.nc")
    again = ph.with_log_likelihood(result).log_likelihood["reflectance"]
    assert_allclose(again, result.log_likelihood["reflectance"], atol=1e-5)
    summary = ph.summarize(result)
    assert summary.outliers == [3]
    assert summary.noise_levels["median"].idxmax() == 2
