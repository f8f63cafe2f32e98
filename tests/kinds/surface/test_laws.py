"""Other laws, and a user's own, through everything that takes Hapke's."""

import json
import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from tests.helpers import QUIET, ROOT, assert_mean, unwarned

GEOMETRY = ph.Geometry.random(40, random_seed=0)
LAW, TRUTH = "minnaert:linear-magnitude", {"A": 0.3, "k": 0.7, "k1": 0.002, "slope": 0.02}
SHORT = QUIET | {"draws": 500, "target_ess": 400}
LINEAR = ph.Law("it's (linear)", lambda d, a, b: a + b * d.mu0, {"a": (0, 1), "b": (-1, 1)})


@pytest.fixture(scope="module")
def obs():
    return ph.simulate(GEOMETRY, law=LAW, sigma=ph.Noise(0.02), random_seed=1, **TRUTH)


@pytest.fixture(scope="module")
def fitted(obs):
    return ph.fit(obs, law=LAW, **SHORT)


@pytest.fixture(scope="module")
def linear():
    obs = ph.simulate(GEOMETRY, law=LINEAR, a=0.3, b=0.2, sigma=0.01, random_seed=1)
    return obs, ph.fit(obs, law=LINEAR, **QUIET)


def assert_near(table, truth):
    for name, value in truth.items():
        assert abs(table["mean"][name] - value) < 3.5 * table["sd"][name], name


def test_a_linear_law_has_the_gaussian_posterior_and_evidence(linear):
    obs, idata = linear
    design = np.column_stack([np.ones(40), np.cos(np.radians(GEOMETRY.incidence))]) / 0.01
    mean, (chi2,), *_ = np.linalg.lstsq(design, obs["reflectance"].values / 0.01)
    covariance = np.linalg.inv(design.T @ design)
    for name, centre, variance in zip("ab", mean, covariance.diagonal(), strict=True):
        assert_mean(idata.posterior[name].values, centre)
        assert_mean((idata.posterior[name].values - centre) ** 2, variance)
    peak = -chi2 / 2 - 40 * np.log(0.01 * np.sqrt(2 * np.pi))
    evidence = peak + np.log(2 * np.pi * np.sqrt(np.linalg.det(covariance)) / 2)
    with unwarned():
        table = ph.compare_laws(obs, [LINEAR, LAW], **QUIET)
    row = table.loc[str(LINEAR)]
    assert row["evidence_se"] < 0.05  # An ESS of 335 or more.
    assert row["log_evidence"] == pytest.approx(evidence, abs=4 * row["evidence_se"])


def test_the_pymc_model_has_the_likelihood_of_the_direct_route(obs, fitted):
    model = ph.build_model(obs, law=LAW)
    some = fitted.isel(draw=slice(5))
    theirs = pm.compute_log_likelihood(
        some, model=model, extend_inferencedata=False, progressbar=False
    )
    np.testing.assert_allclose(theirs["reflectance"], some.log_likelihood["reflectance"], 1e-9)


def test_a_users_law_opens_without_its_code(linear, tmp_path):
    ph.save_result(linear[1], tmp_path / "own.nc")
    program = (
        "import pymc_hapke as ph; print(ph.albedos(ph.load_result('own.nc')).normal.mean().item())"
    )
    run = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    posterior = linear[1].posterior
    assert float(run.stdout) == pytest.approx((posterior["a"] + posterior["b"]).mean().item())


@pytest.mark.parametrize(("name", "truth"), [("law", TRUTH), ("own_law", {"a": 0.3, "b": 0.2})])
def test_stored_results_keep_opening(name, truth):
    stored = ph.load_result(ROOT / f"tests/fixtures/format_2_{name}.nc")
    assert stored.attrs["format_version"] == 2
    summary = ph.summarize(stored)
    assert_near(summary.parameters, truth)
    assert summary.p_value > 0.01


def test_shared_errors(obs):
    errors = {"group": np.arange(40) % 8, "gain": 0.03, "sigma": ph.Noise(0.01)}
    grouped = ph.simulate(GEOMETRY, law=LAW, random_seed=2, **errors, **TRUTH)
    summary = ph.summarize(ph.fit(grouped, law=LAW, gain=0.03, **SHORT))
    assert_near(summary.parameters, TRUTH)
    assert np.corrcoef(summary.gains["mean"], grouped["true_gain"][:8])[0, 1] > 0.9


def test_a_batch_and_a_joint_spectrum():
    albedo = xr.DataArray(np.linspace(0.2, 0.4, 6), {"wavelength": np.linspace(500, 1000, 6)})
    obs = ph.simulate(
        GEOMETRY, law=LAW, sigma=ph.Noise(0.02), random_seed=1, **TRUTH | {"A": albedo}
    )
    batch = ph.fit_batch(obs, law=LAW, **QUIET)
    assert (abs(batch["A_mean"] - albedo) < 3.5 * batch["A_sd"]).all()
    options = {"shared": ["k", "k1", "slope"], "drift": False, "chains": 2, "tune": 60}
    joint = ph.fit_spectrum(obs, law=LAW, target_ess=200, **options, **QUIET).posterior
    assert (abs(joint["A"].mean(("chain", "draw")) - albedo) < 3.5 * joint["A"].std("draw")).all()
    assert joint["k"].values.std() == pytest.approx(batch["k_sd"].values.mean() / 6**0.5, rel=0.15)


def test_correction_and_albedos(fitted):
    corrected = ph.correct(fitted)
    expected = ph.reflectance(ph.Geometry(30, 0, 0), law=LAW, **TRUTH)
    assert (abs(corrected["reflectance"] - expected) < 4 * corrected["sigma"]).all()
    # A Minnaert sphere has the geometric albedo 2 A / (2 k + 1).
    assert ph.albedos(TRUTH, law=LAW)["geometric"] == pytest.approx(0.6 / 2.4, rel=1e-3)


def test_the_disk_of_a_law_that_is_not_reciprocal():
    phase = np.radians(50)

    def seen(latitude, longitude):
        mu0, mu = np.cos(latitude) * np.cos([longitude - phase, longitude])
        return (0.3 + 0.2 * mu0) * mu0 * mu * np.cos(latitude) / np.pi

    whole, _ = integrate.dblquad(seen, phase - np.pi / 2, np.pi / 2, -np.pi / 2, np.pi / 2)
    assert ph.disk_brightness(50, law=LINEAR, a=0.3, b=0.2) == pytest.approx(whole, rel=1e-4)


def test_a_phase_curve():
    phase, rng = np.linspace(1, 60, 25), np.random.default_rng(0)
    brightness = ph.phase_curve(TRUTH, phase, law=LAW, normalize=False).values
    curve = {"phase": phase, "brightness": brightness * np.exp(rng.normal(0, 0.02, 25))}
    idata = ph.fit_phase_curve(curve, law=LAW, fixed={"k": 0.7, "k1": 0.002}, **SHORT)
    assert_near(ph.summarize(idata).parameters, {"A": 0.3, "slope": 0.02, "geometric_albedo": 0.25})


def test_efficiency_sums_over_the_laws_own_parameters(fitted):
    assert list(ph.efficiency(fitted, TRUTH)["parameter"].values) == ["A", "k", "slope"]
    plan = {"law": LAW, "surfaces": TRUTH, "noise": ph.Noise(0.05), **QUIET}
    designed = ph.design_geometry(6, **plan)
    scores = [
        ph.geometry_efficiency(directions, standard_error=0.1, **plan)["E_global"]
        for directions in (designed, GEOMETRY[:6])
    ]
    assert scores[0] < scores[1] - 0.5


def test_separability(obs, fitted):
    assert ph.separability_test(fitted).homogeneous
    second = np.arange(40) % 2
    two = obs.assign(reflectance=obs["reflectance"] * (1 + 0.15 * second))
    with unwarned():
        assert not ph.separability_test(ph.fit(two, law=LAW, **SHORT)).homogeneous
    assert ph.compare_regions(two, second, law=LAW, simulations=39, **QUIET).p_value <= 0.05
    least = ph.detectable_difference(GEOMETRY, TRUTH, law=LAW, noise=ph.Noise(0.02))
    assert 0.02 < least["increase"]["A"] / TRUTH["A"] < 0.06


@pytest.mark.filterwarnings("ignore::ImportWarning", "ignore:::pvl")
def test_export_to_isis(fitted, linear):
    pvl = pytest.importorskip("pvl")
    model = pvl.loads(ph.export_isis(fitted))["PhotometricModel"]["Algorithm"]
    best = ph.summarize(fitted).parameters["best"]
    phase, k, fading = (
        np.array(model[key].split(","), float) for key in ("PhaseList", "KList", "PhaseCurveList")
    )
    assert model["Name"] == "MinnaertEmpirical"
    np.testing.assert_allclose(k, best["k"] + best["k1"] * phase, 1e-5)
    np.testing.assert_allclose(fading / fading[0], 10 ** (-0.4 * best["slope"] * phase), 1e-4)
    with pytest.raises(ph.InputError, match="ISIS"):
        ph.export_isis(linear[1])


@pytest.mark.parametrize("suffix", ["tif", "cub", "img"])
@pytest.mark.thorough
def test_a_map_of_a_users_law_corrects_images_from_its_file(suffix, tmp_path):
    pytest.importorskip("rasterio")
    made = {"surfaces": {"a": 0.3, "b": 0.2}, "count": 8, "size": 24, "gain": 0, "sigma": None}
    manifest = ph.simulate_images(tmp_path, law=LINEAR, **made, **QUIET)
    obs = ph.read_images(manifest, sigma=ph.Noise(0.01), progressbar=False)
    with unwarned():
        ph.write_map(
            ph.fit_map(obs, cell=90, law=LINEAR, **QUIET), path := tmp_path / f"m.{suffix}"
        )
    corrected = ph.correct(path, tmp_path / "synthetic_1.tif", progressbar=False)["reflectance"]
    mu0 = np.cos(np.radians(30))
    assert np.nanmedian(corrected) == pytest.approx((0.3 + 0.2 * mu0) * mu0, rel=0.005)


def test_the_command_line(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = ",".join(f"{name}={value}" for name, value in TRUTH.items())
    law = ["--law", LAW, "--seed", "1"]
    assert main(["simulate", "64brdf", *law, "--surface", truth, "--output", "a.csv"]) == 0
    capsys.readouterr()
    assert main(["fit", "a.csv", *law, "--report", "a.html", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["parameters"]["k"]
    assert abs(found["mean"] - 0.7) < 3.5 * found["sd"]
    assert f"{LAW} fit of a" in (tmp_path / "a.html").read_text("utf-8")
    assert main(["fit", "a.csv", *law, "--porosity"]) == 2
    assert "does not go with the law" in capsys.readouterr().err
    assert main(["fit", "a.csv", "--law", "akimoff"]) == 2
    assert "akimov" in capsys.readouterr().err
