"""Planning under gains and a misfit. The data are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_hapke as ph
from pymc_hapke.analysis.planning import Plan
from pymc_hapke.cli.main import main
from pymc_hapke.data.smooth_field import LENGTHS
from tests.helpers import QUIET, matern, specify
from tests.synthetic_fits import SURFACE, with_gains, with_misfit

NOISE = ph.Noise(0.01)
ALL_BUT_W = {name: value for name, value in SURFACE.items() if name != "w"}
OF_W = {"surfaces": SURFACE, "noise": NOISE, "fixed": ALL_BUT_W, **QUIET}
GEOMETRY, GROUP = ph.Geometry.random(12, random_seed=1), np.arange(12) % 3


def covariance(geometry, length, gain=0.0, misfit=0.0, group=0):
    """That of the relative errors, from the definitions."""
    shared = gain**2 * np.equal.outer(group, group) + misfit**2 * matern(geometry, geometry, length)
    return 0.01**2 * np.eye(len(geometry)) + shared


def distance_by_quadrature(geometry, **errors):
    w = np.linspace(0.4, 0.8, 4000)
    misses = (
        ph.reflectance(geometry, **SURFACE | {"w": w}) / ph.reflectance(geometry, **SURFACE) - 1
    )
    each = [
        stats.multivariate_normal.pdf(misses, cov=covariance(geometry, x, **errors))
        for x in LENGTHS
    ]
    return np.mean([-np.log(x[abs(w - 0.6) < 0.01].sum() / x.sum()) for x in each])


@pytest.mark.parametrize(
    ("geometry", "errors"),
    [
        (GEOMETRY, {"misfit": 0.08}),
        (GEOMETRY[[0] * 12], {"misfit": 0.08}),
        (GEOMETRY, {"misfit": 0.04, "gain": 0.08, "group": GROUP}),
    ],
)
def test_e_is_the_mean_over_the_misfits_lengths(geometry, errors):
    found = ph.geometry_efficiency(geometry, standard_error=0.005, **errors, **OF_W)
    assert found["E_global"] == pytest.approx(distance_by_quadrature(geometry, **errors), abs=0.02)


def test_a_misfit_spreads_a_design_that_may_repeat():
    # Without a misfit the darkest direction tells the most of w, however often it is measured.
    options = {"candidates": GEOMETRY, "repeats": True, **OF_W, "noise": ph.Noise(0.03)}
    plain, spread = (ph.design_geometry(3, misfit=x, **options) for x in (None, 0.08))
    assert [len(np.unique(x.angles, axis=1).T) for x in (plain, spread)] == [1, 3]


def test_the_misfit_comes_from_the_measured_fit():
    obs, result = with_misfit()
    measured, plan = ph.geometry_of(obs), Plan.of(specify(), ph.Noise(0.005), measured=result)
    assert plan.specification.errors.stated_sizes == {
        "misfit": np.median(result.posterior["misfit"])
    }
    # Planned rows follow the real surface, and not the law, from which it is some 5 % away.
    expected = plan.planned(measured, plan.truths[0]).values
    assert (expected / obs["reflectance"].values).std() < 0.005


@pytest.mark.slow
def test_what_was_measured_is_not_measured_again():
    obs, result = with_misfit()
    measured, new = ph.geometry_of(obs), ph.Geometry(70, 70, 175)
    candidates = ph.Geometry(*np.hstack([measured.angles, new.angles]))
    options = {"noise": ph.Noise(0.005), "surfaces": SURFACE, **QUIET}
    assert ph.design_geometry(1, candidates=candidates, measured=result, **options) == new


def test_new_rows_after_images_have_a_gain_of_their_own():
    plan = Plan.of(specify(), NOISE, measured=with_gains()[1])
    for group, count in ((None, 7), (GROUP, 9)):
        assert plan.problem(plan.planned(GEOMETRY, SURFACE, group)).rows.grouping.count == count


def test_the_detectable_difference_under_a_misfit_is_detected_that_often():
    geometry, rng = ph.Geometry.random(30, random_seed=2), np.random.default_rng(0)
    changed = geometry.emergence > np.median(geometry.emergence)
    options = {"changed": changed, "noise": NOISE, "fixed": ALL_BUT_W}
    plain, least = (
        ph.detectable_difference(geometry, SURFACE, misfit=x, **options)["increase"]["w"]
        for x in (None, 0.03)
    )
    assert least > 2 * plain
    first, second = ph.reflectance(geometry, **SURFACE | {"w": 0.6 + np.array([0, least])})
    true, detected = np.where(changed, second, first), []
    models = ph.reflectance(geometry, **SURFACE | {"w": np.linspace(0.5, 0.8, 300)})
    for length in LENGTHS:
        factor = np.linalg.cholesky(covariance(geometry, length, misfit=0.03))
        misses = np.linalg.solve(factor, (1 - models / true).T).T
        chi2 = ((misses + rng.standard_normal((400, 1, 30))) ** 2).sum(axis=2).min(axis=1)
        detected.append(chi2 > stats.chi2.isf(0.05, 29))
    assert np.mean(detected) == pytest.approx(0.8, abs=4 * 0.009)


def test_the_command_line_takes_the_sizes_and_a_files_groups(tmp_path, capsys):
    table = pd.DataFrame(GEOMETRY.angles.T, columns=["incidence", "emergence", "azimuth"])
    table.assign(group=GROUP).to_csv(tmp_path / "a.csv", index=False)
    words = [
        "efficiency",
        str(tmp_path / "a.csv"),
        "--noise",
        "1%",
        "--gain",
        "8%",
        "--misfit",
        "4%",
    ]
    words += ["--surface", ",".join(f"{name}={x}" for name, x in SURFACE.items())]
    words += [f"--fix={name}={x}" for name, x in ALL_BUT_W.items()]
    assert main([*words, "--standard-error", "0.005", "--seed", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["gain"], found["misfit"]) == (0.08, 0.04)
    expected = distance_by_quadrature(GEOMETRY, gain=0.08, misfit=0.04, group=GROUP)
    assert found["E_global"] == pytest.approx(expected, abs=0.02)


def test_refusals(fitted):
    for options, message in (
        ({"misfit": True}, "state their sizes"),
        ({"misfit": 2}, "fraction"),
        ({"gain": 0.03, "group": [1, 2]}, "one group to each"),
        ({"misfit": 0.02, "measured": fitted}, "sets the gain and the misfit"),
    ):
        with pytest.raises(ph.InputError, match=message):
            ph.geometry_efficiency(GEOMETRY, **options, **QUIET)
