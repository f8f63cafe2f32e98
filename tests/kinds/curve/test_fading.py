"""The prior of G1 and G2, against the basis functions themselves. The curves are synthetic."""

import numpy as np
import pytest
from scipy.special import logsumexp

import pymc_hapke as ph
from pymc_hapke.analysis.evidence import evidence_of
from pymc_hapke.kinds.curve.fading import SLOPES, Fading
from pymc_hapke.kinds.curve.problem import CurveProblem
from pymc_hapke.photometry.phase_systems import spline_basis
from pymc_hapke.support.parallel import Running
from tests.curves import hg1g2
from tests.helpers import QUIET, assert_mean, unwarned

# A negative weight on Φ3 brightens within the first tenth of a degree, and Φ1 bends at 120°.
BASIS = spline_basis(np.unique([*np.geomspace(0.01, 120, 300), *np.linspace(0, 119.99, 200)]))


def fades(G1, G2):
    curves = np.stack([G1, G2, 1 - G1 - G2], axis=-1) @ BASIS
    return (np.diff(curves) <= 0).all(axis=-1) & (curves[..., -1] > 0)


@pytest.mark.parametrize("leader", SLOPES)
def test_the_limits_hold_the_curves_that_fade_and_no_others(leader):
    fading = Fading(leader)
    pairs = dict(zip(SLOPES, np.random.default_rng(0).uniform(-1, 2, (2, 20_000)), strict=True))
    lower, upper = fading.limits(np, pairs[leader])
    inside, truly = (
        (lower < pairs[fading.follower]) & (pairs[fading.follower] < upper),
        fades(**pairs),
    )
    assert truly[inside].all()
    assert inside[truly].mean() > 0.997
    assert pairs["G1"][inside].min() < -0.55
    assert pairs["G2"][inside].min() < -0.2


def test_posterior_and_evidence_are_those_of_a_grid():
    phase, sigma = np.linspace(6, 20, 6), 0.1
    curve = {"phase": phase, "magnitude": hg1g2(phase, 10, 0.8, 0.1), "sigma": np.full(6, sigma)}
    with unwarned():
        result = ph.fit_phase_curve(curve, law="HG1G2", noise=None, **QUIET)
    G1, G2 = np.mgrid[-1:2:0.017, -1:2:0.013].reshape(2, -1)
    G1, G2 = G1[kept := fades(G1, G2)], G2[kept]
    left = curve["magnitude"] + 2.5 * np.log10(
        np.transpose([G1, G2, 1 - G1 - G2]) @ spline_basis(phase)
    )
    left -= np.median(curve["magnitude"])
    covariance = sigma**2 * np.eye(6) + 10**2
    logs = -0.5 * np.vecdot(left, np.linalg.solve(covariance, left.T).T)
    logs -= 0.5 * np.linalg.slogdet(2 * np.pi * covariance)[1]
    draws = {name: result.posterior[name].values for name in SLOPES}
    assert fades(**draws).all()
    for name, grid in zip(SLOPES, (G1, G2), strict=True):
        assert_mean(draws[name], np.average(grid, weights=np.exp(logs)), slack=0.003)
    (fit,) = ph.posterior_of(result).fits
    evidence, error = evidence_of(CurveProblem(fit.body), fit, Running(1))
    assert evidence == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=4 * error + 0.01)


def test_a_curve_beyond_the_limit_is_told_of_and_ranges_lift_it():
    phase = np.geomspace(1, 25, 20)
    curve = {"phase": phase, "magnitude": hg1g2(phase, 10, 0.9, -0.3)}
    options = {"law": "HG1G2", "noise": 0.01, "draws": 300, "target_ess": 200, **QUIET}
    with unwarned():
        held, free = (
            ph.summarize(ph.fit_phase_curve(curve, priors=priors, **options))
            for priors in (None, {"G2": (-1, 1)})
        )
    assert "limit of the curves that fade" in str(held)
    assert "limit of the curves that fade" not in str(free)
    assert free.parameters["best"]["G2"] == pytest.approx(-0.3, abs=1e-3)
