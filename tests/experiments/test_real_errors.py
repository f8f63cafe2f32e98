"""The figures of the manual's page on errors."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import pymc_hapke as ph
from pymc_hapke.analysis.likelihood_ratio import likelihood_ratio
from pymc_hapke.data.smooth_field import LENGTHS
from pymc_hapke.inference.findings import Findings
from pymc_hapke.inference.patterns import Patterns
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.support.parallel import parallel_map
from tests.helpers import NAMES, QUIET, from_prior, images, sand, shared, specify
from tests.synthetic_fits import as_fitted

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pymc_hapke.HapkeWarning")]
BRIEF = {"draws": 300, "target_ess": 300, "max_effort": 16, "log_likelihood": False, "cores": 1}
SCORED = ["w", "b", "c", "theta"]


def summary_of(obs, **options):
    return ph.summarize(ph.fit(obs, **options, **BRIEF, **QUIET))


def covered(summary, truth, names=NAMES):
    table = summary.parameters
    return {name: table["q05"][name] < truth[name] < table["q95"][name] for name in names}


def over_sets(count, function):
    table = pd.DataFrame(parallel_map(function, range(count), cores=None))
    print(f"\n{table.mean().round(3).to_dict()}")
    return table


def test_gains_are_covered():
    def one(seed):
        obs, truth = images(seed)
        summary = summary_of(obs, noise="infer", gain="infer")
        gains = summary.gains
        near = abs(gains["mean"] - obs["true_gain"].values[::20]) < 1.645 * gains["sd"]
        return covered(summary, truth) | {
            "gains": near.mean(),
            "warned": summary.too_narrow,
            "converged": summary.converged,
        }

    table = over_sets(300, one)
    assert 0.87 <= table[NAMES].values.mean() <= 0.93
    assert 0.87 <= table["gains"].mean() <= 0.93


@pytest.mark.parametrize("gain", [0.03, None])
def test_gains_are_warned_of_and_independent_noise_is_not(gain):
    def one(seed):
        obs, truth = images(seed, gain)
        summary = summary_of(obs, noise="infer")
        advised = any("--gain infer" in message for message in summary.warnings)
        return {
            "covered": np.mean([*covered(summary, truth).values()]),
            "warned": summary.too_narrow,
            "advised": advised,
        }

    table = over_sets(200, one)
    assert table["advised"].mean() >= 0.9 if gain else table["warned"].mean() <= 0.05


@pytest.mark.parametrize("noise", [0.01, 0.03, 0.06])
@pytest.mark.parametrize("gain", [0.04, None])
def test_a_dozen_images_show_their_gains(gain, noise):
    def one(seed):
        obs, truth = images(seed, gain, count=12, rows=16, sigma=ph.Noise(noise))
        # These are the checks of a summary, without the sampling.
        best = BestFit.of(as_fitted(obs, truth | {"noise": noise}, noise="infer"), random_starts=0)
        said = " ".join(Findings.of([], best).narrowing)
        return {"warned": bool(said), "advised": "--gain infer" in said}

    table = over_sets(300, one)
    assert table["advised"].mean() >= 0.9 if gain else table["warned"].mean() < 0.05


@pytest.mark.parametrize("directions", [11, 23, 72])
def test_independent_noise_in_few_directions_is_not_warned_of(directions):
    def one(seed):
        rng = np.random.default_rng(seed)
        truth, geometry = from_prior(rng), ph.Geometry.random(directions, random_seed=rng)
        obs = ph.simulate(geometry, sigma=ph.Noise(0.02), random_seed=rng, **truth)
        return {"warned": Patterns.of(BestFit.of(as_fitted(obs, truth))).flags > 0}

    assert over_sets(500, one)["warned"].mean() <= 0.05


def laboratory(name, wavelength=750):
    if name == "JSC1":
        obs = ph.read_observations(shared("data/jsc1/JSC1_BRDF.json"))
    elif name == "Spectralon":
        obs = ph.read_observations(shared("data/spectralon/spectralon.csv"))
    else:
        obs = sand(name, wavelengths=[wavelength, wavelength + 10])
    return obs.sel(wavelength=wavelength, method="nearest")


@pytest.mark.parametrize("name", ["JSC1", "Spectralon"])
def test_laboratory_data_are_warned_of(name):
    summary = summary_of(laboratory(name), noise="infer")
    print(f"\n{name}: {summary.structure}")
    assert summary.too_narrow
    assert any("--misfit" in message for message in summary.warnings)


def test_a_stated_gain_does_not_pass_for_a_second_surface():
    def one(seed):
        obs, truth = images(seed)
        # These are the statistic and the p-value of separability_test, without the sampling.
        fits = {f"gain={x}": BestFit.of(as_fitted(obs, truth, gain=x)) for x in (None, 0.03)}
        return {name: best.p_value < 0.05 for name, best in fits.items()}

    assert 0.03 <= over_sets(1000, one)["gain=0.03"].mean() <= 0.07


def test_a_stated_gain_does_not_pass_for_a_second_region():
    specification, halves = specify(gain=0.03), (np.arange(24), np.arange(24, 48))

    def one(seed):
        rows = specification.rows_of(images(seed, count=6, rows=8)[0])
        test = likelihood_ratio(
            rows, halves, specification, np.random.default_rng([seed, 1]), 39, 0.05
        )
        return {"rejected": test.p_value <= 0.05}

    assert abs(over_sets(300, one)["rejected"].mean() - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 300)


def test_a_misfit_is_covered():
    def one(seed):
        rng = np.random.default_rng(seed)
        truth, size = from_prior(rng), np.exp(rng.uniform(np.log(0.001), np.log(0.1)))
        errors = {"sigma": ph.Noise(0.01), "misfit": size, "misfit_length": rng.choice(LENGTHS)}
        obs = ph.simulate(
            ph.Geometry.random(72, random_seed=rng), random_seed=rng, **errors, **truth
        )
        summary = summary_of(obs, noise="infer", misfit=True)
        return covered(summary, truth) | {"converged": summary.converged}

    assert 0.87 <= over_sets(300, one)[NAMES].values.mean() <= 0.93


@pytest.mark.parametrize(
    "variant", [ph.Variant(1981), ph.Variant(anisotropic=True), ph.Variant(porosity=True)], ids=str
)
def test_coverage_where_the_truth_is_another_variant(variant):
    def one(seed):
        rng = np.random.default_rng(seed)
        truth = from_prior(rng, variant=variant)
        geometry = ph.Geometry.random(72, random_seed=rng)
        obs = ph.simulate(geometry, sigma=ph.Noise(0.01), variant=variant, random_seed=rng, **truth)
        fits = {f"misfit={m}": summary_of(obs, noise="infer", misfit=m) for m in (False, True)}
        return {k: np.mean([*covered(x, truth, SCORED).values()]) for k, x in fits.items()}

    table = over_sets(50, one)
    assert table["misfit=True"].mean() > table["misfit=False"].mean()


def test_a_needless_misfit_costs_little_width():
    def one(seed):
        rng = np.random.default_rng(seed)
        geometry = ph.Geometry.random(72, random_seed=rng)
        obs = ph.simulate(geometry, sigma=ph.Noise(0.02), random_seed=rng, **from_prior(rng))
        plain, wide = (summary_of(obs, noise="infer", misfit=m).parameters for m in (False, True))
        return ((wide["q95"] - wide["q05"]) / (plain["q95"] - plain["q05"]))[SCORED].to_dict()

    assert over_sets(40, one).values.mean() <= 1.3


def held_out(obs, low, **options):
    """Predict each half from the other, and give the coverage and the log score of log REFF."""
    validation = ph.cross_validate(obs, low, noise="infer", **options, **QUIET)
    return validation.coverage, validation.log_score + np.log(obs["reflectance"].values).mean()


@pytest.mark.parametrize(
    ("name", "wavelengths", "splits"),
    [
        ("Spectralon", [750], [("incidence", 40), ("emergence", 40)]),
        ("BC03-01", [500, 700, 1200, 2000], [("emergence", 30), ("phase", 50)]),
    ],
    ids=["Spectralon", "sand"],
)
def test_halves_of_data_on_which_the_kernel_was_not_chosen(name, wavelengths, splits):
    bands = [laboratory(name, wavelength) for wavelength in wavelengths]
    scores = {}
    for misfit in (False, True):
        found = [
            held_out(obs, obs[angle].values <= limit, misfit=misfit)
            for obs, (angle, limit) in product(bands, splits)
        ]
        scores[misfit] = np.mean(found, axis=0)
        print(f"\n{name}, misfit={misfit}: coverage, log score {scores[misfit].round(3)}")
        print(np.round(found, 2).tolist())
    assert scores[True][1] > scores[False][1] - 0.1  # Where it is not needed, it may cost a little.


def test_the_halves_of_jsc1_agree():
    spectrum = ph.read_observations(shared("data/jsc1/JSC1_BRDF.json"))
    cases = list(product((500, 700, 1200, 2000), [("incidence", 20), ("emergence", 40)]))
    figures = {}
    for misfit in (False, True):
        z, widths, scores = [], [], []
        options = {"noise": "infer", "misfit": misfit, **QUIET}
        for wavelength, (angle, limit) in cases:
            obs = spectrum.sel(wavelength=wavelength, method="nearest")
            low = obs[angle].values <= limit
            one, other = (
                ph.summarize(
                    ph.fit(obs.isel(obs=half), log_likelihood=False, **options)
                ).parameters.loc[SCORED]
                for half in (low, ~low)
            )
            z.append((one["mean"] - other["mean"]) / np.hypot(one["sd"], other["sd"]))
            widths += [one["sd"], other["sd"]]
            scores.append(held_out(obs, low, misfit=misfit))
        figures[misfit] = np.sqrt(np.mean(np.square(z))), *np.mean(scores, axis=0), widths
        print(f"\nmisfit={misfit}: rms z, coverage, log score {np.round(figures[misfit][:3], 3)}")
    rms_z, coverage, score, widths = figures[True]
    widening = np.mean(np.array(widths) / figures[False][3])
    print(f"Intervals are {widening:.2f} times as wide")
    assert rms_z <= 1.4
    assert coverage >= 0.82
    assert score >= figures[False][2] + 0.4
    assert widening <= 2.5
