"""JSC1's spectrum beside xllim, in xllim's own coordinates, prior and H function."""

import time

import numpy as np
import pytest

import pymc_hapke as ph
from tests.helpers import shared

pytestmark = pytest.mark.benchmark
VARIANT = ph.Variant(h_function=1993)
# Training points, components, training noise in per cent, the form of its covariance; and then
# the first samples a band, the samples a round, and the rounds.
XLLIM_SETTINGS = [
    ((5_000, 20, 5.0, "diag"), [(1000, 50, 20), (1000, 200, 20), (2000, 500, 24)]),
    ((10_000, 30, 2.0, "full"), [(1000, 50, 20), (1000, 300, 40), (5000, 1000, 60)]),
]


def timed(function, *arguments, **options):
    """Count processor time, since xllim's libraries choose their own number of threads."""
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def our_draws(obs, **options):
    """Give draws of shape (parameter, band, draw) on xllim's unit cube."""
    result = ph.fit_batch(obs, variant=VARIANT, progressbar=False, **options)
    rest = (result[name].values for name in ("b", "c", "B0", "h"))
    return np.array([1 - np.sqrt(1 - result["w"].values), result["theta"].values / 45, *rest])


def means(values, draws):
    """Reweight from a prior that is uniform in w to one that is uniform in 1 - √(1 - w)."""
    return np.average(values, axis=2, weights=np.broadcast_to(1 / (1 - draws[0]), values.shape))


def trained(xllim, model, obs, points, components, noise, covariance):
    x, y = model.genData(points, "sobol", noise, 0)
    gllim = xllim.GLLiM(components, obs.sizes["obs"], 6, "full", covariance)
    gllim.initialize(x.copy("F"), y.copy("F"), 5, 1e-12, 5, 5, 1e-12, 1, 1, 0)
    gllim.train(x.copy("F"), y.copy("F"), 10, 1e-2, 1e-12, 0)
    return gllim.inverseDensities(*columns(obs), 0, 1e-10, 0).fullGMM


def columns(obs):
    return obs["reflectance"].values.T.copy(), obs["sigma"].values.T.copy()


def importance_sampled(model, obs, proposals, sizes):
    no_more_noise = np.zeros(obs.sizes["obs"])
    found = model.importanceSampling(proposals, *columns(obs), *sizes, no_more_noise, -1, 0, 1)
    return found.predictions


def test_spectrum_against_xllim():
    xllim = pytest.importorskip("xllim")
    obs = ph.read_observations(shared("data/jsc1/JSC1_BRDF.json"), sigma=ph.Noise(0.02))
    model = xllim.HapkeModel(ph.geometry_of(obs).angles.T.copy(), "1993", "six", 45.0, 0.0, 0.1)
    long_run = our_draws(obs, target_ess=5000, keep_draws=15_000, random_seed=0)
    mean = means(long_run, long_run)
    sd = np.sqrt(means((long_run - mean[..., None]) ** 2, long_run))

    def report(label, estimate, seconds):
        """Give the median band's error, which forgives xllim its failures."""
        errors = np.sqrt((((estimate - mean) / sd) ** 2).mean(axis=0))
        median = np.median(np.nan_to_num(errors, nan=np.inf))
        print(
            f"\n{label}: {seconds:.1f} s; error {median:.3f} sd in the median band, over 1 sd in "
            f"{(errors > 1).sum()} bands, NaN in {np.isnan(errors).sum()}",
            end="",
            flush=True,
        )
        return seconds, median

    # From a good proposal xllim must find the reference, or the two sample different posteriors.
    proposals = [
        (np.ones(1), band.mean(axis=1)[:, None], 2 * np.cov(band)[..., None])
        for band in long_run.swapaxes(0, 1)
    ]
    helped = timed(importance_sampled, model, obs, proposals, (20_000, 0, 0))
    assert report("xllim from our proposal", *helped)[1] < 0.1

    ours = []
    for options in ({"max_effort": 1}, {}):
        draws, seconds = timed(our_draws, obs, keep_draws=1200, cores=1, random_seed=1, **options)
        ours.append(report(f"Ours {options}", means(draws, draws), seconds))
    theirs = []
    for training, samplings in XLLIM_SETTINGS:
        proposals, learning = timed(trained, xllim, model, obs, *training)
        for sizes in samplings:
            estimate, seconds = timed(importance_sampled, model, obs, proposals, sizes)
            label = f"xllim {training} ({learning:.1f} s) {sizes}"
            theirs.append(report(label, estimate, learning + seconds))
    (our_seconds, our_error), (their_seconds, _) = ours[0], min(theirs, key=lambda run: run[1])
    assert our_seconds < their_seconds
    assert all(seconds > our_seconds for seconds, error in theirs if error <= our_error)
