"""One surface or several, where the errors are not known. These decide without sampling."""

import numpy as np
import pandas as pd
import pytest

import pymc_hapke as ph
from pymc_hapke.analysis.likelihood_ratio import likelihood_ratio
from pymc_hapke.analysis.region_evidence import RegionEvidence
from pymc_hapke.data.smooth_field import LENGTHS
from pymc_hapke.inference.laplace import DECISIVE
from pymc_hapke.inference.sorting import Sorting, log_evidences, sortings
from tests.experiments.test_real_errors import laboratory
from tests.helpers import QUIET, from_prior, specify

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pymc_hapke.HapkeWarning")]
WITH_MISFIT = specify(noise="infer", misfit=True)
WITH_BOTH = specify(noise="infer", misfit=True, gain="infer")
SURFACE = {"w": 0.6, "b": 0.3, "c": 0.5, "theta": 20.0, "B0": 0.5, "h": 0.1}
CHANGES = {"w": 0.01, "b": 0.03, "c": 0.04, "theta": 1.5, "B0": 0.15, "h": 0.05}
BANDS = {
    "JSC1": (500, 700, 1200, 2000),
    "BC03-01": (500, 750, 1200, 2200),
    "sp2": (500, 750, 1200, 2200),
    "Spectralon": (450, 550, 750, 900),
}


def evidence_for(obs, labels, specification=WITH_MISFIT):
    rows = specification.rows_of(obs).sorted_into(np.asarray(labels, dtype=int))
    return RegionEvidence.of(Sorting.of(rows, specification).searched())


def differ(obs, labels, specification=WITH_MISFIT):
    evidence = evidence_for(obs, labels, specification)
    return evidence.log_bayes_factor(evidence.apart) > DECISIVE


def classes_of(obs, specification=WITH_MISFIT):
    found = sortings(specification.rows_of(obs), specification, 4)
    return found[log_evidences(found, 4).argmax()]


def splits_of(obs, rng):
    halves = {name: obs[name].values > np.median(obs[name]) for name in ("incidence", "emergence")}
    halves["random"] = rng.permutation(obs.sizes["obs"]) % 2 == 1
    return {name: labels for name, labels in halves.items() if labels.any()}


def synthetic(seed, surface, change=None, shared=True):
    """Give 72 rows in 8 groups with 1 % noise, and perhaps a 3 % misfit and 2 % gains."""
    rng = np.random.default_rng(seed)
    geometry, labels = ph.Geometry.random(72, random_seed=rng), rng.permutation(72) % 2
    errors = {"misfit": 0.03, "misfit_length": rng.choice(LENGTHS), "gain": 0.02} if shared else {}
    obs = ph.simulate(
        geometry,
        sigma=ph.Noise(0.01),
        group=np.arange(72) % 8,
        random_seed=rng,
        **errors,
        **surface,
    )
    ratio = ph.reflectance(geometry, **surface | (change or {})) / ph.reflectance(
        geometry, **surface
    )
    factor = np.where(labels, ratio, 1.0)
    return obs.assign(reflectance=obs["reflectance"] * factor, sigma=obs["sigma"] * factor), labels


def test_one_synthetic_surface_is_seldom_called_several():
    def one(seed):
        rng = np.random.default_rng([1, seed])
        obs, _ = synthetic(seed, from_prior(rng))
        found = {name: differ(obs, x, WITH_BOTH) for name, x in splits_of(obs, rng).items()}
        return found | {"classes": len(classes_of(obs, WITH_BOTH).sizes) > 1}

    alarms = pd.DataFrame(map(one, range(60))).mean()
    print(f"\nFalse alarms: {alarms.to_dict()}")
    assert alarms.max() <= 0.07


@pytest.mark.parametrize("name", CHANGES)
def test_the_power_for_each_parameter(name):
    def one(seed):
        change = {name: SURFACE[name] + CHANGES[name]}
        obs, labels = synthetic(seed, SURFACE, change, shared=False)
        members, rng = [np.flatnonzero(labels == k) for k in (0, 1)], np.random.default_rng(seed)
        known = likelihood_ratio(specify().rows_of(obs), members, specify(), rng, 39, 0.05)
        unknown = differ(*synthetic(seed, SURFACE, change), WITH_BOTH)
        least = evidence_for(*synthetic(seed, SURFACE), WITH_BOTH).least_seen[name]
        at_least = differ(*synthetic(seed, SURFACE, {name: SURFACE[name] + least}), WITH_BOTH)
        return {"known": known.p_value <= 0.05, "unknown": unknown, "at least_seen": at_least}

    power = pd.DataFrame(map(one, range(20))).mean()
    print(f"\n{name} + {CHANGES[name]}: {power.round(2).to_dict()}")
    assert power["at least_seen"] >= 0.5


def test_one_real_sample_is_seldom_called_several():
    rng, splits, classes = np.random.default_rng(0), [], []
    for name, bands in BANDS.items():
        for band in bands:
            obs = laboratory(name, band)
            found = {kind: differ(obs, labels) for kind, labels in splits_of(obs, rng).items()}
            splits += found.values()
            classes.append(len(classes_of(obs).sizes))
            print(f"\n{name} at {band} nm: {found}, {classes[-1]} classes", end="")
    print(f"\n{sum(splits)} of {len(splits)} splits differ")
    assert np.mean(splits) <= 0.12
    assert np.mean(np.equal(classes, 1)) >= 0.85


def test_a_brighter_half_of_a_real_sample_is_found():
    def one(seed):
        obs = laboratory("JSC1", BANDS["JSC1"][seed % 4])
        labels = np.random.default_rng(seed).permutation(71) % 2
        a_little, more = (
            obs.assign(reflectance=obs["reflectance"] * x**labels) for x in (1.05, 1.1)
        )
        found = classes_of(more)
        return {
            "regions": differ(a_little, labels),
            "two classes": len(found.sizes) == 2,
            "sorted": max((found.members == labels).mean(), (found.members != labels).mean()),
        }

    rates = pd.DataFrame(map(one, range(40))).mean()
    print(f"\n{rates.to_dict()}")
    assert rates.min() >= 0.9


def test_the_intervals_of_differences_cover():
    def one(seed):
        change = {name: SURFACE[name] + CHANGES[name] * (seed % 3) for name in ("w", "b", "theta")}
        obs, labels = synthetic(seed, SURFACE, change)
        options = {"noise": "infer", "gain": "infer", "misfit": True, "cores": 1, **QUIET}
        table = ph.compare_regions(obs, labels, **options).differences.droplevel(0)
        truth = pd.Series(SURFACE | change) - pd.Series(SURFACE)
        truth *= -1 if labels[0] else 1
        return (table["q05"] < truth) & (truth < table["q95"])

    covered = pd.DataFrame(map(one, range(20)))
    print(f"\n{covered.mean().to_dict()}")
    assert covered.values.mean() >= 0.85
