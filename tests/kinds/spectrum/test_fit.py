import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from tests.helpers import QUIET, ROOT, assert_mean, unwarned
from tests.synthetic_spectra import DEPTH, OPPOSITION, spectrum

SAMPLES = ("chain", "draw")
BRIEF = QUIET | {"chains": 2, "tune": 60, "draws": 200, "max_effort": 1, "cores": 1}


@pytest.fixture(scope="module")
def case():
    obs, truth = spectrum(0, bands=12, **OPPOSITION)
    with unwarned():  # The run is too short to converge.
        return obs, truth, ph.fit_spectrum(obs, fixed=OPPOSITION, **BRIEF)


def test_the_truth_and_a_narrow_absorption_are_found(case):
    _, truth, idata = case
    posterior = idata.posterior
    for name in ("w", "b", "c", "theta"):
        draws = posterior[name]
        assert (abs(draws.mean(SAMPLES) - truth[name]) < 3.5 * draws.std(SAMPLES)).all(), name
    w = posterior["w"].mean(SAMPLES).values
    depths = [(x[5] + x[7]) / 2 - x[6] for x in (w, truth["w"])]
    assert depths[0] == pytest.approx(depths[1], abs=0.05 * DEPTH)


def test_a_shared_parameter_has_the_product_of_the_bands_own_posteriors():
    obs, _ = spectrum(1, bands=4, drift=0, noise=0.03, **OPPOSITION)
    options = {"smooth": [], "drift": False, "fixed": OPPOSITION, "chains": 2, "tune": 100}
    joint = ph.fit_spectrum(obs, **options, **QUIET).posterior["theta"].values
    apart = ph.fit_batch(obs, fixed=OPPOSITION, target_ess=3000, keep_draws=9000, **QUIET)["theta"]
    grid = np.linspace(joint.min() - 1, joint.max() + 1, 200)
    density = np.prod([stats.gaussian_kde(x, 0.08)(grid) for x in apart.values], axis=0)
    mean, slack = np.average(grid, weights=density), 0.08 * joint.std()
    assert_mean(joint, mean, slack)
    assert_mean(np.abs(joint - mean), np.average(np.abs(grid - mean), weights=density), slack)


def test_many_free_albedos_do_not_pull_on_the_calibration():
    """On a dark surface the albedos can make up for any gain, so its posterior is its prior.

    With a plain uniform prior in each of the 40 bands it would lie near 0.9.
    """
    fixed = {"b": 0.3, "c": 0.5, "theta": 20, **OPPOSITION}
    obs, _ = spectrum(2, bands=40, rows=8, drift=0, noise=0.02, w=np.full(40, 0.02), **fixed)
    with unwarned():
        idata = ph.fit_spectrum(obs, fixed=fixed, gain=0.05, drift=False, **BRIEF)
    gain = idata.posterior["group_gain"].values[..., 0]
    assert_mean(gain, 1 - 0.05**2)  # The pull of one band.
    assert_mean((gain - 1) ** 2, 0.05**2)


def test_many_bands_are_merged_and_drawn_without_loss(monkeypatch):
    """Blocks and anchors give what all bands give, also where albedos jump within a block."""
    from pymc_hapke.kinds.spectrum import sampling

    w = np.where(np.arange(60) % 7, 0.9, 0.3) + 0.05 * np.sin(np.arange(60))
    obs, _ = spectrum(4, bands=60, rows=12, w=w, b=0.3, **OPPOSITION)
    options = BRIEF | {"fixed": OPPOSITION | {"b": 0.3}, "terms": 3, "draws": 150}
    with unwarned():
        monkeypatch.setattr(sampling, "_ANCHORS", 12)
        short = ph.fit_spectrum(obs, **options).posterior
        monkeypatch.setattr(sampling, "_ANCHORS", 60)
        monkeypatch.setattr(sampling, "_FEWEST_BLOCKS", 60)
        whole = ph.fit_spectrum(obs, **options).posterior
    for name in ("w", "c", "theta"):
        sd = whole[name].std(SAMPLES)
        assert (abs(short[name].mean(SAMPLES) - whole[name].mean(SAMPLES)) < 0.4 * sd).all()
        np.testing.assert_allclose(short[name].std(SAMPLES), sd, rtol=0.3)


def test_bands_may_have_different_directions(tmp_path):
    fixed = {"b": 0.3, "c": 0.5, **OPPOSITION}
    geometries = [ph.Geometry.random(15, random_seed=seed) for seed in range(3)]
    bands = [
        ph.simulate(x, w=w, theta=22, sigma=ph.Noise(0.005), random_seed=seed, **fixed)
        for seed, (x, w) in enumerate(zip(geometries, (0.3, 0.5, 0.7), strict=True))
    ]
    obs = xr.concat(bands, pd.Index([500, 600, 700], name="wavelength"), coords="all")
    with unwarned():
        ph.save_result(ph.fit_spectrum(obs, fixed=fixed, **BRIEF), tmp_path / "a.nc")
    idata = ph.load_result(tmp_path / "a.nc")
    theta = idata.posterior["theta"]
    assert abs(theta.mean() - 22) < 3 * theta.std() < 1
    corrected = ph.correct(idata)["reflectance"]
    assert (corrected.std("obs") < 0.01 * corrected.mean("obs")).all()


def test_a_bad_direction_is_named_and_robust_errors_ignore_it(case):
    obs, _, clean = case
    spoilt = obs.assign(reflectance=obs["reflectance"] * np.where(np.arange(30) == 7, 1.5, 1))
    options = BRIEF | {"fixed": OPPOSITION, "draws": 100}
    with unwarned():
        plain, robust = (ph.fit_spectrum(spoilt, robust=x, **options) for x in (False, True))
    assert ph.summarize(plain).outliers == ph.summarize(robust).outliers == [7]
    sd = clean.posterior["theta"].std()
    assert abs(robust.posterior["theta"].mean() - clean.posterior["theta"].mean()) < sd
    assert robust.posterior["theta"].std() < 1.6 * sd < plain.posterior["theta"].std()


@pytest.mark.parametrize(
    "roles",
    [
        {"shared": [], "smooth": []},
        {"shared": [], "smooth": [], "drift": False},
        {"shared": ["theta", "noise"], "smooth": ["w"], "noise": "infer"},
        {"robust": True, "gain": 0.01, "misfit": True},
        {"smooth": ["noise"], "noise": "infer", "priors": {"drift": (0.01, 0.03)}},
    ],
)
def test_every_assignment_of_roles_finds_the_albedos(roles):
    fixed = {"b": 0.3, "c": 0.5, **OPPOSITION}
    obs, truth = spectrum(3, bands=4, drift=0, noise=0.02, w=np.linspace(0.5, 0.6, 4), **fixed)
    with unwarned():
        idata = ph.fit_spectrum(obs, fixed=fixed, **roles, **BRIEF | {"draws": 40, "tune": 40})
    bands = ph.summarize(idata).bands
    assert (abs(bands["w_mean"] - truth["w"]) < 3.5 * bands["w_sd"]).all()
    assert (bands["w_sd"] < 0.02).all()
    if "noise" in roles:
        np.testing.assert_allclose(bands["noise_mean"], 0.02, rtol=0.4)


def test_shuffled_bands_gaps_and_gains():
    obs, truth = spectrum(2, bands=8, drift=0.005, **OPPOSITION)
    factors, order = np.array([0.95, 1.0, 1.06]), [3, 0, 7, 1, 5, 2, 6, 4]
    obs = obs.assign_coords(group=("obs", np.arange(30) % 3))
    obs["reflectance"] *= factors[obs["group"].values]
    obs["reflectance"][2] = obs["reflectance"][4, ::3] = np.nan
    with unwarned():
        idata = ph.fit_spectrum(obs.isel(wavelength=order), fixed=OPPOSITION, gain=0.05, **BRIEF)
    summary = ph.summarize(idata)
    bands, gains = summary.bands, summary.gains["mean"].values
    np.testing.assert_array_equal(bands.index, obs["wavelength"][order])
    assert (abs(bands["w_mean"] - truth["w"][order]) < 3.5 * bands["w_sd"]).all()
    assert bands["w_sd"].iloc[order.index(2)] == pytest.approx(12**-0.5, rel=0.2)
    np.testing.assert_allclose(gains / gains[1], factors, atol=0.015)


def test_bands_wrongly_taken_as_independent_are_warned_of(case):
    with pytest.warns(ph.HapkeWarning) as caught:
        ph.fit_spectrum(case[0], fixed=OPPOSITION, drift=False, **BRIEF | {"draws": 20, "tune": 20})
    assert any("neighbouring bands correlate" in str(warning.message) for warning in caught)


def test_a_parameter_wrongly_taken_as_shared_is_warned_of(case):
    assert not any("fitted alone" in text for text in ph.summarize(case[2]).warnings)
    obs, _ = spectrum(0, bands=8, drift=0.005, theta=np.linspace(5, 40, 8), **OPPOSITION)
    with unwarned():
        idata = ph.fit_spectrum(
            obs, smooth=[], shared=["b", "c", "theta"], fixed=OPPOSITION, **BRIEF
        )
    assert any("fitted alone" in text for text in ph.summarize(idata).warnings)


def test_prediction_correction_and_albedos(case):
    obs, truth, idata = case
    reference, some = ph.Geometry(30, 0, 0), idata.isel(draw=slice(None, None, 30))
    expected = ph.reflectance(reference, **truth)
    np.testing.assert_allclose(ph.predict(some, reference).mean(SAMPLES), expected, rtol=0.03)
    corrected = ph.correct(idata)
    scores = (corrected["reflectance"] - expected) / corrected["sigma"]
    assert 0.6 < scores.std() < 1.3  # Without the drift, sigma would be four times too small.
    one = ph.correct(idata, obs.isel(wavelength=3))
    np.testing.assert_allclose(one["sigma"], corrected["sigma"][3])
    surface = {name: np.broadcast_to(value, 12)[6] for name, value in truth.items()}
    bond = ph.albedos(some)["bond"].mean(SAMPLES)
    assert bond[6] == pytest.approx(ph.albedos(surface)["bond"].item(), rel=0.04)


def test_a_spectrum_corrects_the_bands_of_an_image(case, tmp_path):
    from tests import image_files as files

    obs, truth, idata = case
    planes, bands = files.planes(), [2, 6]
    surfaces = [{name: np.broadcast_to(x, 12)[k] for name, x in truth.items()} for k in bands]
    values = np.array([files.i_over_f(planes, **surface) for surface in surfaces], "f4")
    labels = "{" + ",".join(map(str, obs["wavelength"].values[bands])) + "}"
    files.write(tmp_path / "a_backplanes.tif", planes, files.PLANE_NAMES)
    image = files.write(tmp_path / "a.img", values, envi={"wavelength": labels})
    corrected = ph.correct(idata, image, progressbar=False)["reflectance"]
    expected = [ph.reflectance(ph.Geometry(30, 0, 0), unit="I/F", **x) for x in surfaces]
    np.testing.assert_allclose(corrected.median(("y", "x")), np.ravel(expected), rtol=0.03)


def test_saving_the_table_and_the_report(case, tmp_path):
    obs, _, idata = case
    ph.save_result(idata, tmp_path / "a.nc")
    loaded = ph.load_result(tmp_path / "a.nc")
    assert loaded.attrs["format_version"] == 3
    table = ph.export_table(loaded)
    np.testing.assert_allclose(table["wavelength"], obs["wavelength"])
    np.testing.assert_allclose(table["b_mean"], idata.posterior["b"].mean(SAMPLES))
    ph.write_report(loaded, tmp_path / "a.html")
    assert (tmp_path / "a.html").read_text("utf-8").count("<img") == 5
    with pytest.raises(ph.InputError, match="not of a spectrum"):
        ph.separability_test(idata)


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_spectrum_keeps_opening(version):
    stored = ph.load_result(ROOT / f"tests/fixtures/format_{version}_spectrum.nc")
    bands, (_, truth) = ph.summarize(stored).bands, spectrum(0, bands=12, **OPPOSITION)
    assert (abs(bands["w_mean"] - truth["w"]) < 4 * bands["w_sd"]).all()
    assert ph.correct(stored)["sigma"].notnull().all()


def test_the_figure_sets_the_batch_beside_it(case):
    obs, _, idata = case
    with unwarned():
        batch = ph.fit_batch(obs.isel(wavelength=[0, 6]), fixed=OPPOSITION, **QUIET)
    ax = ph.plot_spectra(idata, beside=batch)[0]
    joint, alone = (line.get_ydata() for line in ax.lines[:2])
    np.testing.assert_allclose(joint, idata.posterior["w"].median(SAMPLES))
    np.testing.assert_allclose(alone.astype(float), batch["w_q50"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared": ["b"], "smooth": ["b"]}, "both shared and smooth"),
        ({"smooth": ["albedo"]}, "no parameter 'albedo'"),
        ({"priors": {"drift": 0.1}}, "pair"),
        ({"draws": 10**8}, "GB"),
        ({"gain": "infer"}, "several groups"),
    ],
)
def test_refusals(case, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.fit_spectrum(case[0], **options)


def test_the_command_line(case, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case[0].to_netcdf("a.nc", engine="h5netcdf")
    words = ["--shared", "theta,c", "--fix", "B0=0.5", "--fix", "h=0.1"]
    words += ["--draws", "20", "--chains", "2", "--max-effort", "1"]
    assert main(["fit", "a.nc", *words, "--table", "a.csv", "--albedos", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["settings"]["shared"][:2], found["settings"]["smooth"]) == (["c", "theta"], ["b"])
    assert not found["converged"]
    assert len(found["albedos"]) == len(found["bands"]) == 12
    assert pd.read_csv("a.csv")["c_mean"].nunique() == 1
    assert main(["fit", "a.nc", "--spectrum", "--keep-draws", "5"]) == 2
    assert "--keep-draws does not apply" in capsys.readouterr().err
    assert main(["fit", "--example", "--spectrum"]) == 2
    assert "dimension" in capsys.readouterr().err
