"""A calibration error must not pass for a second surface."""

import numpy as np
import pytest
from scipy import stats

import pymc_hapke as ph
from pymc_hapke.kinds.surface.best_fit import BestFit
from tests.helpers import QUIET, images, unwarned
from tests.synthetic_fits import BRIEF, SURFACE, TEXTURE, as_fitted, with_gains


def test_the_statistic_is_chi2_under_the_full_covariance():
    obs, _ = with_gains()
    test = ph.separability_test(ph.fit(obs, gain=0.03, **BRIEF), calibrate=True, **QUIET)
    model, group = ph.reflectance(ph.geometry_of(obs), **test.best_fit), obs["group"].values
    covariance = np.diag(obs["sigma"].values ** 2)
    covariance += 0.03**2 * np.outer(model, model) * (group[:, None] == group)
    residuals = obs["reflectance"].values - model
    assert test.chi2 == pytest.approx(residuals @ np.linalg.solve(covariance, residuals), abs=0.05)
    assert min(test.p_value, test.calibrated_p_value) > 0.01
    with unwarned():
        without = ph.separability_test(ph.fit(obs, **BRIEF))
    assert without.p_value < 1e-12
    assert "--gain 3%" in str(without)


def test_its_p_values_are_uniform():
    sets = (images(seed, count=6, rows=8, surface=SURFACE)[0] for seed in range(60))
    fits = (BestFit.of(as_fitted(obs, gain=0.03), random_starts=0) for obs in sets)
    assert stats.kstest([best.p_value for best in fits], "uniform").pvalue > 0.01


def test_regions_differ_only_beyond_their_images_gains():
    obs, _ = with_gains()
    first = np.arange(48) < 24
    options = {"fixed": TEXTURE, "simulations": 99, **QUIET}
    rougher = ph.reflectance(ph.geometry_of(obs), **SURFACE | {"theta": 30.0})
    ratio = np.where(first, 1, rougher / ph.reflectance(ph.geometry_of(obs), **SURFACE))
    two = obs.assign(reflectance=obs["reflectance"] * ratio, sigma=obs["sigma"] * ratio)
    with unwarned():
        assert not ph.compare_regions(obs, first, **options).homogeneous
    assert ph.compare_regions(obs, first, gain=0.03, **options).homogeneous
    assert ph.compare_regions(two, first, gain=0.03, **options).differing == ["theta"]


def test_a_gain_hides_differences_between_images_but_not_within_them():
    obs, _ = with_gains()
    fixed = {name: value for name, value in SURFACE.items() if name != "w"}

    def least(changed, **gains):
        table = ph.detectable_difference(
            ph.geometry_of(obs),
            SURFACE,
            changed=changed,
            noise=ph.Noise(0.01),
            fixed=fixed,
            **gains,
        )
        return table["increase"]["w"]

    gains = {"gain": 0.03, "group": obs["group"].values}
    by_image, by_row = np.arange(48) < 24, np.arange(48) % 2 == 0
    assert least(by_image, **gains) > 4 * least(by_image)
    assert least(by_row, **gains) == pytest.approx(least(by_row), rel=0.05)


def test_an_inferred_spread_is_refused():
    obs, _ = with_gains()
    with pytest.raises(ph.InputError, match="needs known errors"):
        ph.detectable_difference(
            ph.geometry_of(obs), SURFACE, gain="infer", group=obs["group"].values
        )
