import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from pymc_hapke.kinds.mixture.problem import SIZES, MixtureProblem
from pymc_hapke.kinds.mixture.weights import SCATTER_DOUBT, WeightPrior, sample_weights
from tests.helpers import FIXTURES, QUIET, assert_mean
from tests.mixtures import LAB, binaries, mixed

BRIEF = {"draws": 500, "target_ess": 400, **QUIET}
EQUAL = {"densities": 1, "grain_sizes": 1}
MASS = np.array([[0.5, 0.5, 0], [0, 0.5, 0.5], [0.2, 0.3, 0.5]])
SIZE = np.array([1, 4, 2])
SPECTRA, MEMBERS, _ = mixed(0, weights=SIZE, mass=MASS)
KNOWN = {"s0": {"m0": 0.5, "m1": 0.5}, "s1": {"m1": 0.5, "m2": 0.5}}


def mean_and_sd(result, name="mass_fraction"):
    draws = result.posterior[name]
    return draws.mean(("chain", "draw")).values, draws.std(("chain", "draw")).values


@pytest.fixture(scope="module")
def taught():
    return ph.fit_mixture(SPECTRA, MEMBERS, LAB, known=KNOWN, **BRIEF)


def test_mass_fractions_carry_what_is_not_known_of_the_grains(taught):
    blind = ph.fit_mixture(SPECTRA["s2"], MEMBERS, LAB, **BRIEF)
    sizes = {"densities": 3, "grain_sizes": dict(zip(MEMBERS, SIZE, strict=True))}
    told = ph.fit_mixture(SPECTRA["s2"], MEMBERS, LAB, **sizes, **BRIEF)
    assert blind.posterior["mass_fraction"].dims == ("chain", "draw", "sample", "member")
    area = MASS[2] / SIZE / (MASS[2] / SIZE).sum()
    assert_allclose(mean_and_sd(blind, "area_fraction")[0][0], area, atol=0.01)
    assert "weights of m0, m1, m2 are uncertain" in ph.summarize(blind).notes[0]
    for result in (taught, told):
        mean, sd = mean_and_sd(result)
        assert_allclose(mean[-1], MASS[2], atol=0.04)  # The prior still pulls a little.
        assert sd[-1].mean() < 0.6 * mean_and_sd(blind)[1].mean()
    assert_allclose(mean_and_sd(taught)[0][:2], MASS[:2])


def test_members_on_other_wavelengths_and_samples_in_other_directions():
    oblique = ph.Geometry(65, 40, 90)
    spectra, members, _ = mixed(0, mass=MASS, geometry=oblique)
    spectra["s0"] = mixed(0, mass=MASS)[0]["s0"]
    spectra.loc[1300:1500, "s2"] = np.nan
    members = members.iloc[21:-40:2].rename(lambda nanometres: nanometres / 1000)
    options = {"member_geometry": LAB, **EQUAL, **BRIEF}
    result = ph.fit_mixture(spectra, members, LAB + oblique + oblique, **options)
    assert_allclose(mean_and_sd(result)[0], MASS, atol=0.015)


def test_the_laboratory_binaries():
    spectra, members, truth = binaries()
    densities = dict(zip(members, [2.75, 3.30, 3.33], strict=True))
    widths = []
    for step in (1, 4):
        options = {"densities": densities, "grain_sizes": 1, **BRIEF}
        result = ph.fit_mixture(spectra.iloc[::step], members.iloc[::step], LAB, **options)
        low, high = result.posterior["mass_fraction"].quantile([0.05, 0.95], ("chain", "draw"))
        rms = np.sqrt(np.mean((mean_and_sd(result)[0] - truth) ** 2))
        coverage = ((low < truth) & (truth < high)).values[truth > 0].mean()
        widths.append(np.median((high - low).values[truth > 0]))
        print(f"every {step}: rms {rms:.4f}, coverage {coverage:.2f}, width {widths[-1]:.3f}")
        assert rms <= 0.02
        assert coverage >= 0.75
    assert widths[0] < 0.12
    assert widths[1] <= 1.3 * widths[0]


@pytest.mark.parametrize(
    ("spectra", "members", "options", "message"),
    [
        (SPECTRA["s2"], MEMBERS[["m1", "m2"]], {}, "of s2 unexplained.* may be missing"),
        (0.8 * SPECTRA["s2"], MEMBERS, {}, "brightness of s2 is up to 20 % off"),
        (SPECTRA["s2"], MEMBERS.assign(twin=MEMBERS["m2"]), {}, "m2 and twin cannot be told"),
        (SPECTRA[["s0", "s1"]], MEMBERS, {"known": KNOWN, **EQUAL}, "known samples disagree"),
        (SPECTRA["s2"], MEMBERS.mask(MEMBERS.max() == MEMBERS, 9), {}, "No albedo .* left out"),
    ],
    ids=["missing", "dim", "twin", "conflict", "too bright"],
)
def test_warnings(spectra, members, options, message):
    with pytest.warns(ph.HapkeWarning) as caught:
        ph.fit_mixture(spectra, members, LAB, **options, **BRIEF)
    assert pd.Series([str(x.message) for x in caught]).str.contains(message).any()


def test_the_weights_agree_with_quadrature():
    """One known binary, whose spectrum gives a Gaussian log ratio."""
    rng, prior = np.random.default_rng(0), WeightPrior(np.array([0.2, 0]), np.full(2, 0.2), 0.15, 1)
    ratios = rng.normal(1.0, 0.3, (4, 4000))
    seen = softmax(np.stack([ratios, 0 * ratios], axis=-1), axis=-1)
    found = sample_weights(rng, prior, np.array([[0.5, 0.5]]), [seen], (4, 1000))
    scatter = 0.15 * np.exp(SCATTER_DOUBT * (z := np.linspace(-6, 6, 500)))
    variance = 2 * scatter**2 + 2 * 0.2**2 + 0.3**2
    chances = softmax(stats.norm.logpdf(z) + stats.norm.logpdf(1.2, 0, np.sqrt(variance)))
    pull = chances @ (1.2 / variance)
    slack = 0.005  # The proposals are themselves a sample.
    assert_mean(found.scatter, chances @ scatter, slack)
    assert_mean(found.log_weight @ [1, -1], 0.2 - 2 * 0.2**2 * pull, slack)
    assert_mean(np.take_along_axis(ratios, found.picks[..., 0], 1), 1 - 0.3**2 * pull, slack)


def test_the_pymc_model_is_the_same(taught):
    import pymc as pm

    model = ph.build_mixture_model(SPECTRA, MEMBERS, LAB, known=KNOWN)
    draw = taught.posterior.isel(chain=0, draw=0)
    held = pm.do(model, {rv.name: draw[rv.name].values for rv in model.free_RVs})
    for name in ("mass_fraction", "area_fraction"):
        assert_allclose(pm.draw(held[name], mode="FAST_COMPILE"), draw[name], atol=1e-12)
    logs = held.logp([held["reflectance"], held["known_contrast"]], sum=False)
    spectra, contrasts = held.compile_fn(logs, mode="FAST_COMPILE")({})

    mixtures, ours = ph.posterior_of(taught).mixtures, []
    seen = draw["share"].values * mixtures.may_hold
    for k, problem in enumerate(MixtureProblem(mixtures).samples):
        shares = seen[k][problem.may_hold]
        breaks = (shares / shares[::-1].cumsum()[::-1])[:-1]
        values = [*breaks, *(draw[name].values[k] for name in ("log_gain", *SIZES))]
        ours += [*problem.pointwise(dict(zip(problem.names, values, strict=True)))[0]]
    assert_allclose(spectra + np.log(mixtures.reflectance + 0.01), ours, atol=1e-8)
    ratios = np.log(seen[[0, 1], [0, 1]] / seen[[0, 1], [1, 2]]) - np.diff(draw["log_weight"])
    assert_allclose(contrasts, stats.norm.logpdf(ratios / np.sqrt(2), 0, draw["scatter"]))

    units = np.random.default_rng(0).random((problem.dimension, 2000))
    named = dict(zip(problem.names, problem.values_in_cube(units), strict=True))
    named |= {f"log_{name}": np.log(named[name]) for name in SIZES}
    for name in ("share", "log_gain", "log_misfit", "log_noise"):
        theirs = pm.draw(model[name], 700, random_seed=1, mode="FAST_COMPILE")
        ours = problem.shares(named)[:, 1] if name == "share" else named[name]
        assert (
            stats.ks_2samp(ours, (theirs[..., 0] if name == "share" else theirs).ravel())[1] > 1e-3
        )

    drawn = pm.draw(held["reflectance"], 20, random_seed=1, mode="FAST_COMPILE")
    assert 0.001 < np.std(drawn / mixtures.reflectance) < 0.02


def test_a_saved_mixture_of_format_3_opens():
    result = ph.load_result(FIXTURES / "format_3_mixture.nc")
    assert result.attrs["format_version"] == 3
    table = ph.export_table(result).set_index(["sample", "member"])
    assert table.loc["s0", "known"].all()
    assert_allclose(table.loc["s1", "mass_fraction_q50"], [0.3, 0.7], atol=0.03)


def test_the_command_is_the_library(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    SPECTRA[["s0", "s2"]].join(MEMBERS).to_csv("all.csv")
    words = "unmix all.csv --member m0 --member m1 --member m2 --geometry 30,0,0 --seed 1 --json"
    words += " --known s0:m0=50%,m1=0.5 --density 3 --grain-size m2=2+-0.5 --draws 500"
    assert main([*words.split(), "--table", "a.csv", "--plot", "a.png", "--output", "a.nc"]) == 0
    options = {"known": {"s0": KNOWN["s0"]}, "densities": 3, "grain_sizes": {"m2": (2, 0.5)}}
    result = ph.fit_mixture(SPECTRA[["s0", "s2"]], MEMBERS, LAB, draws=500, **options, **QUIET)
    printed = pd.DataFrame(json.loads(capsys.readouterr().out)["fractions"])
    for table in (printed, pd.read_csv("a.csv"), ph.export_table(ph.load_result("a.nc"))):
        assert_allclose(table["mass_fraction_mean"], mean_and_sd(result)[0].ravel(), atol=1e-6)
    assert main(["unmix", "all.csv", "--geometry", "30,0,0"]) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"members": MEMBERS["m0"]}, "at least two members"),
        ({"members": MEMBERS.rename(lambda x: x + 5000)}, "fewer than two bands"),
        ({"members": 100 * MEMBERS}, "percent"),
        ({"spectra": SPECTRA.values}, "Expected a DataFrame"),
        ({"geometry": LAB + LAB}, "one for each of the samples"),
        ({"known": {"s9": {"m0": 1}}}, "Unknown sample"),
        ({"known": {"s0": {"clay": 1}}}, "Unknown member"),
        ({"known": {"s0": {"m0": 50, "m1": 50}}}, "add up to 1"),
        ({"known": {"s0": [0.5, 0.5]}}, "member: fraction"),
        ({"densities": {"m0": -1}}, "positive number"),
        ({"grain_sizes": [1, 2, 3]}, "by the members' names"),
        ({"fixed": {"w": 0.5}}, "is what is sought"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.fit_mixture(**{"spectra": SPECTRA, "members": MEMBERS, "geometry": LAB} | options)
