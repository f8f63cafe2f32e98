import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from tests.curves import IDA, ONE_LOBE, PHASES, magnitudes, synthetic
from tests.helpers import QUIET, ROOT, assert_mean, assert_same_posterior, shared

SHORT = QUIET | {"draws": 500, "target_ess": 400}
IDAS_DIAMETER = 1329.1 * 10 ** (-10 / 5) / np.sqrt(0.2078)  # At H = 10.


@pytest.fixture(scope="module")
def idata():
    return ph.fit_phase_curve(synthetic(), diameter=IDAS_DIAMETER, **QUIET)


@pytest.fixture(scope="module")
def pair():
    parts = [pd.DataFrame(synthetic(k, H=10 + k)).assign(object=n) for k, n in enumerate("ab")]
    return ph.fit_phase_curve(pd.concat(parts, ignore_index=True), diameter={"b": 20}, **SHORT)


def test_a_known_posterior():
    """With the shape known, H is Student's t, and the scatter an inverse gamma in its square."""
    curve, held = synthetic(), {name: IDA[name] for name in ("xi", "theta", "B0", "h")}
    found = ph.fit_phase_curve(curve, fixed=held, priors={"w": (0.22, 0.220001)}, **QUIET).posterior
    levels, dof = curve["magnitude"] - magnitudes(PHASES, H=0), 23
    squares = ((levels - levels.mean()) ** 2).sum()
    h = stats.t(dof, levels.mean(), np.sqrt(squares / dof / 25))
    for level in (0.05, 0.5, 0.95):
        assert_mean(found["H"].values < h.ppf(level), level, slack=0.005)
        variance = stats.invgamma(dof / 2, scale=squares / 2).ppf(level)
        assert_mean(found["noise"].values ** 2 < variance, level, slack=0.005)


def test_the_truth_is_found_with_its_albedos(idata):
    summary, albedos = ph.summarize(idata), ph.albedos(IDA, variant=ONE_LOBE)
    truth = IDA | {"H": 10, "noise": 0.03, "phase_integral": albedos["phase_integral"].item()}
    truth |= {f"{kind}_albedo": albedos[kind].item() for kind in ("geometric", "bond")}
    table = summary.parameters
    assert summary.converged
    assert not summary.warnings
    assert (abs(table["mean"] - pd.Series(truth)[table.index]) < 3 * table["sd"]).all()
    assert "theta" in summary.unconstrained
    assert any("above 60°" in note for note in summary.notes)
    some = idata.isel(draw=slice(3))
    np.testing.assert_allclose(some.posterior["bond_albedo"], ph.albedos(some)["bond"], rtol=1e-3)
    diameters = (
        1329.1 * 10 ** (-some.posterior["H"] / 5) / some.posterior["geometric_albedo"] ** 0.5
    )
    np.testing.assert_allclose(diameters, IDAS_DIAMETER, rtol=1e-4)


def test_the_tempered_sampler_agrees():
    fits = [ph.fit_phase_curve(synthetic(1), shortcut=x, **SHORT) for x in (True, False)]
    assert [fit.posterior.attrs["method"] for fit in fits] == ["importance", "tempering"]
    assert_same_posterior(*fits, names=[*IDA, "noise", "H", "phase_integral"])


def test_an_i_over_f_gives_the_albedo_by_itself():
    brightness = 0.2078 * 10 ** (-0.4 * (synthetic()["magnitude"] - 10))
    found = ph.fit_phase_curve({"phase": PHASES, "brightness": brightness}, **SHORT).posterior
    assert "H" not in found
    assert (
        abs(found["geometric_albedo"].mean() - 0.2078) < 3 * found["geometric_albedo"].std() < 0.03
    )


def test_precise_data_get_a_finer_integral():
    curve = synthetic(phase=np.linspace(0.5, 100, 12), noise=2e-4)
    found = ph.fit_phase_curve(
        curve, noise=2e-4, fixed={"w": 0.22, "theta": 18, "h": 0.02}, **SHORT
    )
    assert found.constant_data["disk_resolution"] > 1
    assert abs(found.posterior["H"].mean() - 10) < 3 * found.posterior["H"].std()


def test_several_curves(pair):
    assert pair.posterior["geometric_albedo"].sel(curve="a").isnull().all()
    both, one = ph.summarize(pair).parameters, ph.summarize(pair.sel(curve="b"))
    assert both["mean"][["H[a]", "H[b]"]].values == pytest.approx([10, 11], abs=0.15)
    assert one.n_observations == 25
    assert one.parameters["mean"]["H"] == both["mean"]["H[b]"]
    assert ph.hg_fits(pair)["H"].diff()["b"] == pytest.approx(1, abs=0.06)


def test_saving_and_loading(pair, tmp_path):
    ph.save_result(pair, tmp_path / "pair.nc")
    loaded = ph.load_result(tmp_path / "pair.nc")
    assert loaded.attrs["format_version"] == 2
    assert repr(ph.summarize(loaded)) == repr(ph.summarize(pair))


def test_a_stored_result_keeps_opening():
    stored = ph.load_result(ROOT / "tests/fixtures/format_2_phase_curves.nc")
    summary = ph.summarize(stored)
    assert summary.parameters["mean"][["H[a]", "H[b]"]].values == pytest.approx([10, 11], abs=0.2)
    assert summary.chi2 == pytest.approx(summary.n_observations, rel=0.6)
    assert ph.plot_phase_curve(stored).shape == (2,)


@pytest.mark.thorough
def test_figures_and_the_report(idata, pair, tmp_path):
    ax = ph.plot_fit(idata)
    assert ax.yaxis_inverted()
    sphere, system = (line.get_ydata() for line in ax.lines[:2])
    assert np.abs(sphere - system).max() < 0.25
    ph.write_report(idata, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("<img") == 4
    assert "Bond albedo" in page
    with pytest.raises(ph.InputError, match="Pick one curve"):
        ph.plot_corner(pair)
    with pytest.raises(ph.InputError, match="whole-disk"):
        ph.plot_phase_plane(idata)


def spoiled(change):
    curve = synthetic(noise=0.02) | {"sigma": np.full(25, 0.02)}
    return curve | {"magnitude": change(curve["magnitude"])}


@pytest.mark.parametrize(
    ("curve", "options", "message"),
    [
        (
            spoiled(lambda m: m + 0.6 * (np.arange(25) == 9)),
            {"noise": None},
            "pulling it: obs 9",
        ),
        (
            spoiled(lambda m: m + 0.1 * (-1) ** np.arange(25)),
            {"noise": None},
            "Sigma is understated",
        ),
        (spoiled(lambda m: m + 0.3 * np.sin(np.arange(25) / 1.5)), {}, "too narrow"),
        (spoiled(lambda m: -m), {}, "grows brighter"),
        (spoiled(lambda m: m), {"diameter": 2.0}, "brighter than the best fit"),
    ],
)
def test_warnings(curve, options, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ph.fit_phase_curve(curve, max_effort=1, **options, **SHORT)
    assert any(message in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"noise": None}, "no sigma"),
        ({}, {"noise": ph.Noise(0.02)}, "number in mag"),
        ({}, {"noise": "guess"}, "number in mag"),
        ({}, {"diameter": -3}, "diameter must be"),
        ({}, {"diameter_error": 3}, "need a diameter"),
        ({"filter": "r"}, {"diameter": 30}, "solar_magnitude"),
        ({"object": np.arange(25) % 2}, {"diameter": 30}, "several objects"),
        ({"object": "Ida"}, {"diameter": {"Eros": 17}}, "given for 'Eros'"),
        ({"phase": PHASES[1:]}, {}, "one length"),
        ({"phase": 10 * PHASES}, {}, "must lie in"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.fit_phase_curve(synthetic() | change, **options)


def test_the_command_line(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(synthetic()).to_csv("ida.txt", sep=" ", header=False, index=False)
    words = ["--diameter", "30", "--fix", "xi=-0.33", "--seed", "1", "--table", "t.csv", "--json"]
    assert main(["fit", "ida.txt", *words]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["parameters"]["H"]["mean"] == pytest.approx(10, abs=0.15)
    assert "bond_albedo" in pd.read_csv("t.csv")["parameter"].values
    assert main(["inspect", "ida.txt"]) == 0
    assert "1 whole-disk phase curve, 25 rows" in capsys.readouterr().out
    assert main(["fit", "--incidence", "30", "ida.txt", "--column", "reflectance=2"]) == 2
    assert "phase curve, not the reflectances" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "count"), [("carbognani2019", 7), ("Eugenia_ztf", 2)])
def test_real_asteroids_converge(name, count, capsys):
    assert main(["fit", str(shared(f"data/asteroids/{name}.csv")), "--seed", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["converged"]
    assert len(found["hg_fits"]) == count
    for system in found["hg_fits"]:
        ours = found["parameters"][f"H[{system['curve']}]"]
        assert abs(ours["mean"] - system["H"]) < 3 * ours["sd"]
