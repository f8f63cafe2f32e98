"""Curves that once gave a wrong number, or no answer, without a word. All are synthetic."""

import time

import numpy as np
import pytest

import pymc_hapke as ph
from pymc_hapke.photometry.disk_magnitudes import hg_dimming
from tests.curves import synthetic
from tests.helpers import FIXTURES, QUIET, TRUTH, unwarned

ROUGH = QUIET | {"draws": 200, "target_ess": 0, "max_effort": 1}


def hg_curve(phase, scatter=0.02):
    turns = scatter * (-1) ** np.arange(len(phase))
    return {"phase": phase, "magnitude": (10 + hg_dimming(phase, 0.15)).round(3) + turns}


def with_outlier(curve):
    return curve | {"magnitude": curve["magnitude"] - 3 * (np.arange(len(curve["phase"])) == 1)}


def rough_fit(curve, **options):
    with unwarned():
        return ph.fit_phase_curve(curve, **ROUGH | options)


@pytest.mark.parametrize("law", ["lommel-seeliger:polynomial", "lommel-seeliger"])
def test_a_phase_integral_that_runs_away_is_withheld(law):
    result = rough_fit(hg_curve(np.linspace(0.5, 25, 25)), law=law, diameter=40, target_ess=100)
    summary = ph.summarize(result)
    assert summary.converged
    assert result.posterior["phase_integral"].isnull().any()
    assert not {"phase_integral", "bond_albedo"} & set(summary.parameters.index)
    assert any("withheld" in message for message in summary.warnings)
    with pytest.warns(ph.HapkeWarning, match="runs away"):
        ph.albedos(result.isel(draw=slice(10)))


def test_one_curve_of_several_has_its_own_rows():
    stored = ph.load_result(FIXTURES / "format_2_phase_curves.nc")
    own = stored.constant_data["curve_index"].values == 1
    found = ph.with_log_likelihood(stored.sel(curve="b")).log_likelihood["magnitude"]
    assert 0 < found.sizes["obs"] < len(own)
    np.testing.assert_allclose(
        found, ph.with_log_likelihood(stored).log_likelihood["magnitude"][..., own]
    )


@pytest.mark.parametrize(("band", "is_assumed"), [("v", True), ("V", False)])
def test_a_small_v_is_said_to_be_taken_for_johnsons(band, is_assumed):
    notes = ph.summarize(rough_fit(synthetic() | {"filter": band}, diameter=30)).notes
    assert any("Johnson's V" in note for note in notes) == is_assumed


def test_the_h_g_fit_is_robust_too():
    result = rough_fit(with_outlier(hg_curve(np.arange(1.0, 21))), robust=True)
    assert ph.hg_fits(result).iloc[0][["H", "G"]].tolist() == pytest.approx([10.01, 0.16], abs=0.01)


def test_what_lies_at_a_bound_is_marked():
    steep = {"phase": [0.2, 0.5, 1, 1.5, 2, 2.5], "magnitude": [6, 6.15, 6.3, 6.5, 6.65, 6.8]}
    result = rough_fit(steep)
    assert ph.hg_fits(result)["G_at_bound"].all()
    assert any("G is at its bound" in note for note in ph.summarize(result).notes)
    wild = ph.summarize(rough_fit(hg_curve(np.arange(1.0, 21), scatter=2.0)))
    assert any("noise presses" in note for note in wild.notes)


def test_no_albedo_comes_from_magnitudes_alone():
    with pytest.raises(ph.InputError, match="without a diameter"):
        ph.albedos(rough_fit(synthetic()))


def test_a_curves_scatter_is_no_error_of_a_surface():
    result = rough_fit(synthetic(noise=0.15), diameter=30)
    obs = ph.simulate(ph.Geometry.named("23souchon"), sigma=ph.Noise(0.01), random_seed=1, **TRUTH)
    with unwarned():
        corrected = ph.correct(result, obs)
    relative = obs["sigma"] / obs["reflectance"], corrected["factor_sd"] / corrected["factor"]
    found = corrected["sigma"] / corrected["reflectance"]
    np.testing.assert_allclose(found, np.hypot(*relative), rtol=0.02)


@pytest.mark.slow
def test_a_long_fit_says_so_within_seconds():
    exact = with_outlier(hg_curve(np.arange(1.0, 21), scatter=0))
    start = time.process_time()
    with pytest.raises(ph.HapkeWarning, match="may take minutes"):  # The suite raises warnings.
        ph.fit_phase_curve(exact, robust=True, **QUIET)
    print(f"The message came after {(seconds := time.process_time() - start):.1f} s.")
    assert seconds < 30
