"""Coverage where the data are not drawn from the fitted model."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pymc_hapke as ph
from tests import unkind_truths as truths
from tests.helpers import NAMES, unwarned

pytestmark = pytest.mark.slow

SETS = {100: 100, 10_000: 100, 300_000: 16}
MUST_COVER = [
    truths.noise_scaled_by_the_gain,
    truths.a_level_for_each_image,
    truths.photon_and_read_noise,
    truths.noise_grows_with_phase_and_emergence,
    truths.heavy_tails_and_spoilt_pixels,
]
MUST_COVER_OR_WARN = {
    truths.gains_drift_with_time: "gains drift",
    truths.each_pixels_angles_are_off: "angles are off",
    truths.each_images_angles_are_off: "angles are off",
    truths.neighbours_share_their_noise: "share their noise",
    truths.one_image_is_ten_times_as_noisy: "noise changes",
}
FIT = {"noise": "infer", "gain": "infer", "log_likelihood": False, "progressbar": False}
BRIEF = {"draws": 200, "chains": 2, "target_ess": 100, "max_effort": 1, "cores": 1}


def one_set(errors, rows, seed):
    obs, truth = truths.sphere(errors, rows, seed)
    robust = errors is truths.heavy_tails_and_spoilt_pixels
    with unwarned(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        posterior = ph.fit(obs, robust=robust, random_seed=seed, **FIT, **BRIEF).posterior
    below = np.array([(posterior[name].values < truth[name]).mean() for name in NAMES])
    z = np.array([(posterior[n].mean() - truth[n]) / posterior[n].std() for n in NAMES])
    said = " ".join(str(warning.message) for warning in caught)
    return {"covered": (np.abs(below - 0.5) < 0.45).mean(), "z2": (z**2).mean(), "said": said}


def measure(errors, rows, sets, cause="too narrow"):
    table = pd.DataFrame([one_set(errors, rows, seed) for seed in range(sets)])
    covered, warned = table["covered"], table["said"].str.contains(cause).mean()
    print(
        f"\n{errors.__name__}, {rows:,} rows, {sets} sets: {covered.mean():.1%} ± "
        f"{covered.sem():.1%} covered, rms z {table['z2'].mean() ** 0.5:.2f}, {warned:.0%} warned "
        f"of {cause!r}"
    )
    return covered.mean(), warned


@pytest.mark.parametrize("rows", SETS)
@pytest.mark.parametrize("errors", MUST_COVER)
def test_intervals_hold(errors, rows):
    covered, _ = measure(errors, rows, SETS[rows])
    assert 0.85 <= covered <= 0.96


@pytest.mark.parametrize(("rows", "sets"), [(100, 50), (10_000, 30), (300_000, 3)])
@pytest.mark.parametrize("errors", MUST_COVER_OR_WARN)
def test_intervals_hold_or_the_fit_says_why_not(errors, rows, sets):
    covered, warned = measure(errors, rows, sets, MUST_COVER_OR_WARN[errors])
    assert covered >= 0.8 or warned >= 0.8
