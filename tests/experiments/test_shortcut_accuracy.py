"""The shortcut's accuracy on a synthetic cube and on many rows, and the search for modes."""

from itertools import product

import numpy as np
import pytest

import pymc_hapke as ph
from pymc_hapke.kinds.registry import surface_of
from pymc_hapke.models.least_squares import LeastSquares
from pymc_hapke.models.positions import positions_of
from pymc_hapke.samplers.importance.modes import other_modes, outlying
from pymc_hapke.samplers.importance.pools import Proposal
from pymc_hapke.samplers.importance.population import evaluated
from pymc_hapke.samplers.importance.sampler import ImportanceSampler
from tests.benchmarks.cube_run import synthetic_cube
from tests.helpers import NAMES, QUIET, TRUTH, from_prior, reference_cases

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pymc_hapke.HapkeWarning")]


def test_ten_thousand_pixels():
    obs, truth = synthetic_cube(10_000)
    result = ph.fit_batch(obs, **QUIET)
    converged = (result["status"] == ph.Status.OK).mean().item()
    inside = {n: (result[f"{n}_q05"] < x) & (x < result[f"{n}_q95"]) for n, x in truth.items()}
    covered = {name: hits.mean().item() for name, hits in inside.items()}
    print(f"\nConverged {converged:.4f}, covered {covered}")

    some = {"y": slice(-10, None)}
    long = ph.fit_batch(obs.isel(some), shortcut=False, target_ess=1500, **QUIET)
    quick = result.isel(some)
    off = np.max([abs(quick[f"{n}_mean"] - long[f"{n}_mean"]) / long[f"{n}_sd"] for n in NAMES], 0)
    ratios = np.array([quick[f"{n}_sd"] / long[f"{n}_sd"] for n in NAMES]).reshape(6, -1)
    print(f"Worst mean: median {np.median(off):.2f} sd, beyond 0.3 sd in {(off > 0.3).mean():.2%}")
    print(f"Ratio of sds, at 1, 50 and 99 %: {np.quantile(ratios, [0.01, 0.5, 0.99]).round(3)}")
    assert converged >= 0.995
    assert all(0.89 <= share <= 0.91 for share in covered.values())
    assert (off > 0.3).mean() < 0.01


@pytest.mark.parametrize("is_batch", [False, True])
def test_the_tails_of_the_papers_cases(is_batch):
    """The reference is three runs of sequential Monte Carlo with 20,000 particles each."""
    worst = []
    for (case, obs), repeat in product(reference_cases(), range(5)):
        options = {"random_seed": 100 * case.name + repeat, "progressbar": False, "cores": 1}
        if is_batch:
            batch = ph.fit_batch(obs.expand_dims(pixel=1), **options)
            spreads = [batch[f"{name}_sd"].item() for name in NAMES]
        else:
            posterior = ph.fit(obs, log_likelihood=False, **options).posterior
            spreads = [posterior[name].std().item() for name in NAMES]
        worst.append(np.abs(spreads / case[[f"{x}_sd" for x in NAMES]].to_numpy(float) - 1).max())
    print(
        f"\n{np.sum(np.greater(worst, 0.15))} of {len(worst)} over 15 %, at most {max(worst):.0%}"
    )
    assert np.mean(np.greater(worst, 0.15)) <= 0.01
    assert max(worst) < 0.3


@pytest.mark.parametrize("least_b0", [0.3, 0.99])
def test_intervals_from_many_rows(least_b0):
    """Where B0 is within 0.01 of its bound, which is about its sd, its posterior is cut off."""
    sets, rng = 40, np.random.default_rng(0)
    geometry = ph.Geometry.random(100_000, random_seed=0)
    ranks = []
    for _ in range(sets):
        truth = {name: x * rng.uniform(0.8, 1.2) for name, x in TRUTH.items()}
        truth["B0"] = rng.uniform(least_b0, 1)
        obs = ph.simulate(geometry, sigma=0.01, random_seed=rng, **truth)
        options = {"priors": {"B0": (least_b0, 1.0)}, "target_ess": 300, "draws": 500}
        posterior = ph.fit(obs, **options, **QUIET).posterior
        assert posterior.attrs["method"] == "importance"
        ranks.append([(posterior[name] < x).mean().item() for name, x in truth.items()])
    covered = (np.abs(np.array(ranks) - 0.5) < 0.45).mean(axis=0)
    print(f"\nB0 from {least_b0}: covered {covered}, in all {covered.mean():.3f}")
    assert (covered >= 0.9 - 3 * np.sqrt(0.09 / sets)).all()
    assert abs(covered.mean() - 0.9) < 0.08


def poorly_fitted(seed):
    """Synthetic data of another law, a constant or a mixture. Half have a row at zero phase."""
    rng = np.random.default_rng(seed)
    angles = ph.Geometry.random(23, random_seed=seed).angles.copy()
    if seed % 8 == 0:
        angles = ph.Geometry.named("23pplane").angles
    elif seed % 2 == 0:
        angles[:, 0] = angles[0, 0], angles[0, 0], 0
    geometry = ph.Geometry(*angles)
    mu0, mu = np.cos(np.radians(angles[:2]))
    fading = np.exp(-rng.uniform(0, 0.02) * geometry.phase)
    first, second = (ph.reflectance(geometry, **from_prior(rng)) for _ in range(2))
    values = [
        np.ones(23) * rng.uniform(0.05, 0.9),
        rng.uniform(0.1, 0.5) * (mu0 * mu) ** rng.uniform(-0.5, 0.3) * fading,
        rng.uniform(0.1, 0.5)
        / (mu0 + mu)
        * (1 + rng.uniform(0, 2) * np.sin(geometry.phase / 20) ** 2),
        np.where(rng.random(23) < 0.5, first, second),
        np.ones(23) * rng.uniform(0.05, 0.4) * fading,
    ][seed % 5]
    sigma = 0.03 * values
    return ph.observations(geometry, values + sigma * rng.standard_normal(23), sigma=sigma)


def missed_share(result, seeds, rng):
    """Weigh the modes around some seeds against a fit's draws."""
    fitted = surface_of(result)
    specification = fitted.specification
    density = fitted.problem.density()
    named = fitted.thinned(2000).named
    known = evaluated(
        density, positions_of(np.array([specification.to_units(n, named[n][0]) for n in NAMES]))
    )
    if not (others := other_modes(rng, density, known, seeds)):
        return 0.0
    sampler = ImportanceSampler(rng, density, [Proposal.fitted_to(rng, known[:-2]), *others])
    pool = sampler.adapt(efficiency=0.3, rounds=6)
    return outlying(known, pool.block, 5.0) @ pool.weights / pool.weights.sum()


def test_no_fit_is_called_converged_while_it_misses_the_heaviest_mode():
    """The longer search has 3,000 starts. Before it, the tempered sampler was judged by R-hat."""
    sets, tally = 500, np.zeros((2, 2), dtype=int)
    for seed in range(sets):
        obs, rng = poorly_fitted(seed), np.random.default_rng(seed)
        now = ph.fit(obs, max_effort=8, log_likelihood=False, **QUIET)
        before = ph.fit(obs, shortcut=False, max_effort=1, draws=500, target_ess=200, **QUIET)
        fitted = surface_of(now)
        chi2, surfaces = LeastSquares([fitted.rows], fitted.specification).optima(rng, 3000, 0.7)
        best = surfaces[chi2.argsort()[:1000], 0] / [1, 1, 1, 45, 1, 1]
        by_r_hat = ph.summarize(before).parameters["r_hat"].max() <= 1.01
        for row, (result, converged) in enumerate(
            [(before, by_r_hat), (now, ph.summarize(now).converged)]
        ):
            missed = converged and missed_share(result, positions_of(best.T), rng) > 0.5
            tally[row] += converged, missed
            if missed and row:
                print(f"Set {seed} missed its mode.")
    print(f"\nCalled converged, and of those wrongly: before {tally[0]}, now {tally[1]}")
    assert tally[1, 1] == 0
    assert tally[1, 0] > 0.9 * sets
