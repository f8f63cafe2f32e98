"""The figures of the manual's page on whole spectra."""

import resource
import time

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_hapke as ph
from tests.helpers import NAMES, QUIET, assert_mean, sand, shared, unwarned
from tests.synthetic_spectra import CORRELATIONS, DEPTH, spectrum

pytestmark = pytest.mark.slow
SAMPLES = ("chain", "draw")
BRIEF = {"chains": 2, "tune": 100, "draws": 200, "max_effort": 1, "cores": 1, **QUIET}


def test_coverage_under_errors_that_bands_share():
    """The errors correlate in four ways, of which three are not the model's."""
    rows = []
    for seed in range(100):
        kind = list(CORRELATIONS)[seed % len(CORRELATIONS)]
        obs, truth = spectrum(seed, kind=kind)
        with unwarned():
            idata = ph.fit_spectrum(obs, noise="infer", **BRIEF)
        posterior = idata.posterior
        strained = any("fitted alone" in text for text in ph.summarize(idata).warnings)
        ranks = {name: (posterior[name] < truth[name]).mean(SAMPLES) for name in NAMES}
        covered = {name: (abs(rank - 0.5) < 0.45).mean().item() for name, rank in ranks.items()}
        errors = (posterior["w"].mean(SAMPLES) - truth["w"]).values
        depth = 1 + ((errors[14] + errors[16]) / 2 - errors[15]) / DEPTH
        rows.append(covered | {"depth": depth, "strained": float(strained), "kind": kind})
    table = pd.DataFrame(rows)
    print(f"\n{table.groupby('kind').mean().round(3)}\n{table.describe().round(3)}")
    assert 0.85 <= table[NAMES].values.mean() <= 0.95
    assert 0.85 <= table["theta"].mean() <= 0.95
    assert table["strained"].mean() <= 0.05
    assert table["depth"].between(0.9, 1.1).all()


def test_smooth_parameters_against_bands_fitted_alone():
    squares = []
    for seed in range(12):
        obs, truth = spectrum(seed, bands=60, drift=0, noise=0.02)
        with unwarned():
            joint = ph.fit_spectrum(obs, **BRIEF).posterior
            alone = ph.fit_batch(obs, cores=1, **QUIET)
        means = [(joint[name].mean(SAMPLES), alone[f"{name}_mean"]) for name in "bc"]
        squares.append((np.array(means) - np.array([[truth["b"]], [truth["c"]]])) ** 2)
    together, apart = np.sqrt(np.mean(squares, axis=(0, 3))).T
    print(f"\nRms error of b and c: {together.round(4)} against {apart.round(4)}")
    assert (together <= apart / 2).all()


def converged_fit(obs):
    start = time.process_time()
    with unwarned():
        idata = ph.fit_spectrum(obs, noise="infer", cores=1, **QUIET)
    seconds, summary = time.process_time() - start, ph.summarize(idata)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"\n{obs.sizes['wavelength']} bands: {seconds:.0f} s, effort "
        f"{idata.posterior.attrs['effort']:.2f}, {peak:.0f} MB so far; theta "
        f"{summary.formatted('theta')[0]}. {summary.describe_chains()}",
        flush=True,
    )
    assert summary.converged
    return summary.parameters["sd"]["theta"], seconds


def test_more_bands_of_jsc1_hardly_narrow_theta():
    obs = ph.read_observations(shared("data/jsc1/JSC1_BRDF.json"))
    (few, _), (every, _) = (
        converged_fit(obs.isel(wavelength=slice(None, None, k))) for k in (4, 1)
    )
    assert every > 2 / 3 * few


def test_all_bands_of_the_sand_converge():
    obs = sand("BC03-01")
    (_, few), (_, every) = (
        converged_fit(obs.isel(wavelength=slice(None, None, k))) for k in (8, 1)
    )
    assert every < 2 * 8 * few


def test_shared_roughness_is_the_product_of_the_bands_own_posteriors():
    """Under a flat prior the bands' marginals multiply, and `fit_batch` samples those apart."""
    path = shared("data/jsc1/JSC1_BRDF.json")
    obs = ph.read_observations(path, wavelengths=[600, 700, 900, 1500], sigma=ph.Noise(0.02))
    with ph.build_spectral_model(obs, shared=["theta"]):
        joint = pm.sample(target_accept=0.95, chains=4, cores=1, **QUIET).posterior["theta"].values
    batch = ph.fit_batch(obs, target_ess=10_000, keep_draws=30_000, **QUIET)
    assert batch["ess"].min() >= 10_000
    apart = batch["theta"].values
    grid = np.linspace(8, 20, 241)
    density = np.prod([stats.gaussian_kde(draws, 0.05)(grid) for draws in apart], axis=0)
    mean = np.average(grid, weights=density)
    print(f"\nShared theta {joint.mean():.2f} ± {joint.std():.2f}; from the bands {mean:.2f}")
    error = 4 * apart.std(axis=1).max() / np.sqrt(10_000)
    assert_mean(joint, mean, error)
    assert_mean(np.abs(joint - mean), np.average(np.abs(grid - mean), weights=density), error)
