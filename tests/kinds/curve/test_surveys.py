"""The systems, filters together, apparitions and batches. Data not from ../shared are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from pymc_hapke.data.curve import curves_of
from pymc_hapke.kinds.curve import batch
from pymc_hapke.photometry import phase_systems
from tests.curves import PHASES, hg1g2, survey, synthetic
from tests.helpers import FIXTURES, QUIET, shared, unwarned
from tests.marks import slow

SHORT = QUIET | {"draws": 500, "target_ess": 400}
JOINT = {"shared": ["G1", "G2"], "gain": "infer"}
TABLE, TRUTH = survey(np.random.default_rng(3))


def fit(curve, **options):
    with unwarned():
        return ph.fit_phase_curve(curve, **SHORT | options)


@pytest.fixture(scope="module")
def joint():
    return fit(TABLE, **JOINT)


@pytest.fixture(scope="module")
def asteroids():
    table = pd.read_csv(shared("data/asteroids/carbognani2019.csv"))
    table.columns = ["object", "phase", "magnitude"]
    massalia = pd.read_csv(shared("reference/phase_functions/massalia.csv")).assign(object=20)
    known = pd.read_csv(shared("reference/phase_functions/sbpy_fits.csv"), index_col="object")
    return pd.concat([table, massalia.rename(columns={"V": "magnitude"})]), known


@pytest.mark.parametrize(
    ("law", "columns"),
    [
        ("HG1G2", {"H": "H", "G1": "G1", "G2": "G2"}),
        slow("HG", {"H": "HG_H", "G": "HG_G"}),
        slow("HG12", {"H": "HG12_H", "G12": "G12"}),
        slow("HG12*", {"H": "HG12star_H", "G12": "G12star"}),
    ],
)
def test_best_fits_are_sbpys(asteroids, law, columns, monkeypatch):
    # sbpy's Φ3 starts ten times as steeply as Penttilä's, which moves the H of 306 by 0.006.
    *others, peak = phase_systems._splines()
    peak = CubicSpline(peak.x, peak(peak.x), bc_type=((1, -1.0630097), (1, 0)))
    monkeypatch.setattr(phase_systems, "_splines", lambda: [*others, peak])
    table, known = asteroids
    summary, bodies = ph.summarize(fit(table, law=law)), table["object"].astype(str).unique()
    assert summary.converged
    found = summary.parameters
    errors = [found["best"][f"{x}[{k}]"] - known[y][k] for x, y in columns.items() for k in bodies]
    print(f"{law}: best fits differ by {np.abs(errors).max():.4f}.")
    assert np.abs(errors).max() < 0.001


def test_published_fits_lie_within_two_sd(asteroids):
    table, known = asteroids
    found = fit(table.query("object != 20"), law="HG1G2").posterior
    found = xr.Dataset({name: found[name] for name in ("H", "G1", "G2")})
    mean, sd = (x(["chain", "draw"]).to_pandas()[list(found)] for x in (found.mean, found.std))
    published = known.loc[mean.index, ["pub_H", "pub_G1", "pub_G2"]].values
    distances = (abs(mean - published) / sd).max(axis=1)
    print("The published fits lie within so many sd:", distances.round(2).to_dict())
    assert (distances < 2).sum() >= 6


def test_eugenia_has_a_colour(capsys):
    path = shared("data/asteroids/Eugenia_ztf.csv")
    assert (
        main(["fit", str(path), "--shared", "G1,G2", "--gain", "infer", "--seed", "1", "--json"])
        == 0
    )
    found, table = json.loads(capsys.readouterr().out), pd.read_csv(path)
    colour, own = found["parameters"]["colour[1-2]"], (table["SDSS:g"] - table["SDSS:r"]).mean()
    print(f"g - r = {colour['mean']:.3f} ± {colour['sd']:.3f}, and the file has {own:.3f}.")
    assert found["converged"]
    assert colour["sd"] < 0.1
    assert abs(colour["mean"] - own) < 0.1


def test_filters_together_find_the_truth(joint):
    summary = ph.summarize(joint)
    assert (summary.converged, summary.warnings) == (True, [])
    for name, label in {"H": "H[g]", "G1": "G1", "G2": "G2", "colour": "colour[g-r]"}.items():
        found = summary.parameters.loc[label]
        assert abs(found["mean"] - TRUTH[name]) < 3 * found["sd"]
    assert summary.gains["rows"].sum() == len(TABLE)
    levels = TABLE["magnitude"] - hg1g2(TABLE["phase"], 0, TRUTH["G1"], TRUTH["G2"])
    levels -= TRUTH["colour"] * (TABLE["filter"] == "g")
    means = levels.groupby((TABLE["time"].diff() > 100).cumsum()).mean()
    assert np.corrcoef(means, summary.gains["mean"])[0, 1] < -0.9


def test_the_warnings_name_their_remedies():
    steps = 0.3 * (TABLE["time"].diff() > 100).cumsum().mod(2)
    summary = ph.summarize(fit(TABLE.assign(magnitude=TABLE["magnitude"] + steps), law="HG1G2"))
    assert any("--gain infer" in message for message in summary.warnings)
    assert any("--shared G1,G2" in note for note in summary.notes)


def test_nights_and_apparitions_are_found_or_named(tmp_path):
    times = ["2024-03-01T23:00", "2024-03-02T03:00", "2024-03-03T01:00", "2025-05-01T00:00", None]
    rows = {"phase": np.arange(5.0) + 4, "magnitude": np.full(5, 9.0), "time": times}
    (curve,) = curves_of(rows)
    assert curve.apparition.tolist() == [*["2024-03-01"] * 3, "2025-05-01", ""]
    assert pd.factorize(curve.night)[0].tolist() == [0, 0, 1, 2, 3]
    pd.DataFrame(rows).assign(run=list("aabbb")).to_csv(tmp_path / "a.csv", index=False)
    (curve,) = curves_of(ph.read_phase_curve(tmp_path / "a.csv", columns={"apparition": "run"}))
    assert curve.apparition.tolist() == list("aabbb")


@pytest.mark.slow
def test_copies_of_a_row_within_a_night_add_nothing():
    rows = TABLE.iloc[::4].drop(columns=["filter", "sigma"])
    jitter = np.random.default_rng(0).normal(0, 0.005, 6 * len(rows))
    copies = pd.concat([rows] * 6, ignore_index=True).assign(
        magnitude=lambda x: x["magnitude"] + jitter
    )
    once, often, naive = (
        fit(x, law="HG", fixed={"G": 0.15}).posterior["H"].std().item()
        for x in (rows, copies, copies.drop(columns="time"))
    )
    assert often == pytest.approx(once, rel=0.15)
    assert naive == pytest.approx(once / np.sqrt(6), rel=0.15)


@pytest.mark.slow
def test_spoilt_rows_have_no_say_beside_offsets(joint):
    spoilt = TABLE.assign(magnitude=TABLE["magnitude"] - 1.5 * (np.arange(200) % 40 == 7))
    clean, plain, robust = (
        ph.summarize(x) for x in (joint, fit(spoilt, **JOINT), fit(spoilt, robust=True, **JOINT))
    )
    names = ["G1", "G2", "colour[g-r]", "noise"]
    clean, plain, found = (x.parameters.loc[names] for x in (clean, plain, robust))
    assert (abs(found["mean"] - clean["mean"]) < clean["sd"]).all()
    assert (found["sd"] < 1.3 * clean["sd"]).all()
    assert plain["sd"]["colour[g-r]"] > 2 * clean["sd"]["colour[g-r]"]
    (note,) = (note for note in robust.notes if "little say" in note)
    assert all(f"obs {row}" in note for row in (7, 47))


def test_a_sphere_implies_h_g1_g2_and_a_system_an_albedo():
    curve = {"phase": PHASES, "magnitude": hg1g2(PHASES, 10, 0.3, 0.35), "sigma": 0.02}
    implied = ph.hg_fits(fit(curve, noise=None)).iloc[0]
    for name, truth in {"H_G1G2": 10, "G1": 0.3, "G2": 0.35}.items():
        assert abs(implied[name] - truth) < 2 * implied[f"{name}_sd"] < 0.2
    found = fit(curve, law="HG1G2", diameter=30).posterior
    expected = (1329 / 30) ** 2 * 10 ** (-0.4 * found["H"])
    np.testing.assert_allclose(found["geometric_albedo"], expected, rtol=1e-3)


def test_a_joint_fit_is_saved_drawn_and_reported(joint, tmp_path):
    ph.save_result(joint, tmp_path / "a.nc")
    loaded = ph.load_result(tmp_path / "a.nc")
    assert loaded.attrs["format_version"] == 3
    assert repr(ph.summarize(loaded)) == repr(ph.summarize(joint))
    assert ph.summarize(loaded.sel(curve="r")).n_observations == (TABLE["filter"] == "r").sum()
    labels = ph.plot_phase_curve(loaded).get_legend_handles_labels()[1]
    assert labels[2:] == list(ph.summarize(joint).gains.index)
    with pytest.raises(ph.InputError, match="no surface under HG1G2"):
        ph.albedos(loaded)


def test_a_stored_joint_fit_keeps_opening():
    found = ph.summarize(ph.load_result(FIXTURES / "format_3_phase_curves.nc"))
    colour = found.parameters.loc["colour[g-r]"]
    assert abs(colour["mean"] - TRUTH["colour"]) < 3 * colour["sd"]
    assert found.chi2 == pytest.approx(found.n_observations, rel=0.3)


@pytest.mark.parametrize(
    ("curve", "options", "message"),
    [
        (synthetic(), {"gain": "infer"}, "need a time or an apparition"),
        (synthetic(), {"law": "sHG1G2"}, "ra and dec"),
        (synthetic(), {"law": "HG3"}, "HG1G2"),
        (TABLE, {"shared": ["H"]}, "own H"),
        (TABLE, {"law": "HG", "shared": ["G1"]}, "no parameter 'G1'"),
        (TABLE.assign(time=TABLE["time"].shift()), JOINT, "no time or apparition"),
        (TABLE.assign(phase=TABLE["phase"] + 145), {"law": "HG12"}, "ends at 150"),
        (TABLE.assign(time="last night"), {}, "Julian Dates"),
    ],
)
def test_refusals(curve, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.fit_phase_curve(curve, **options)


@pytest.mark.slow
def test_the_pole_is_found():
    table, rng = TABLE.drop(columns=["time", "filter"]), np.random.default_rng(0)
    ra, dec, pole_ra, pole_dec = map(np.radians, (table["ra"], table["dec"], 120, 35))
    cosine = np.sin(dec) * np.sin(pole_dec) + np.cos(dec) * np.cos(pole_dec) * np.cos(ra - pole_ra)
    exact = hg1g2(table["phase"], 10, 0.3, 0.35) + 2.5 * np.log10(1 - 0.4 * abs(cosine))
    table = table.assign(magnitude=exact + rng.normal(0, 0.03, len(table)))
    summary = ph.summarize(fit(table, law="sHG1G2"))
    assert summary.converged
    for name, truth in {"H": 10, "R": 0.6, "pole_ra": 120, "pole_dec": 35}.items():
        assert abs(summary.parameters["mean"][name] - truth) < 3 * summary.parameters["sd"][name]
    assert summary.parameters["sd"]["pole_ra"] < 5


@pytest.mark.slow
def test_the_laws_are_ranked(tmp_path, capsys):
    scatter = np.random.default_rng(0).normal(0, 0.02, len(PHASES))
    curve = pd.DataFrame({"phase": PHASES, "magnitude": hg1g2(PHASES, 10, 0.8, 0.2) + scatter})
    with unwarned():
        ranking = ph.compare_laws(curve, **QUIET)
    assert set(ranking.index) == {"hapke:hg1", "HG", "HG1G2", "HG12", "HG12*"}
    assert ranking["tied"]["HG1G2"]
    assert not ranking["tied"]["HG"]
    assert ranking["log_evidence"]["HG1G2"] > ranking["log_evidence"]["HG"] + 5
    assert ph.plot_laws(ranking).shape == (6,)
    curve.to_csv(tmp_path / "a.csv", index=False)
    words = ["--law", "HG", "--law", "HG1G2", "--seed", "1", "--json"]
    assert main(["compare-laws", str(tmp_path / "a.csv"), *words]) == 0
    assert json.loads(capsys.readouterr().out)["laws"][0]["law"] == "HG1G2"


@pytest.fixture(scope="module")
def catalogue():
    tables = [survey(np.random.default_rng(k), 30)[0].assign(object=f"o{k}") for k in range(4)]
    tables[1]["magnitude"] = np.nan
    tables[2].loc[5, "sigma"] = -0.5
    return pd.concat([*tables, TABLE.assign(object="known")], ignore_index=True)


def test_a_batch_goes_on_past_bad_objects_and_after_a_stop(catalogue, joint, tmp_path, monkeypatch):
    pytest.importorskip("zarr")
    options, fitted, usual = JOINT | QUIET | {"cores": 1, "chunk_size": 2}, [], batch.sample_body
    with pytest.warns(ph.HapkeWarning) as caught:
        whole = ph.fit_phase_curves(catalogue, **options)
    assert any("no usable row" in str(warning.message) for warning in caught)
    for word in ("surface", "usable direction", "misfit", "--fill-value"):
        assert word not in str(ph.summarize(whole))
    table = ph.export_table(whole).set_index("curve")
    assert table["status"].tolist()[::2] == ["ok", "no_data", "bad_values", "ok", "ok"]
    single = ph.summarize(joint).parameters.loc["colour[g-r]"]
    assert table["pair"]["known/g"] == "g-r"
    assert abs(table["colour_mean"]["known/g"] - single["mean"]) < 0.3 * single["sd"]

    def sample_body(body, *arguments, **more):
        fitted.append(body.name)
        if body.name == "known" and fitted.count("known") == 1:
            raise RuntimeError("stopped")
        return usual(body, *arguments, **more)

    monkeypatch.setattr(batch, "sample_body", sample_body)
    options["output"] = tmp_path / "a.zarr"
    with unwarned():
        with pytest.raises(RuntimeError, match="stopped"):
            ph.fit_phase_curves(catalogue, **options)
        resumed = ph.fit_phase_curves(catalogue, **options)
        with pytest.raises(ph.InputError, match="another run"):
            ph.fit_phase_curves(catalogue[1:], **options)
    assert fitted.count("o0") == 1
    np.testing.assert_array_equal(resumed["H_mean"], whole["H_mean"])


def test_a_batch_from_the_command_line(catalogue, tmp_path):
    catalogue.rename(columns={"time": "mjd"}).to_csv(tmp_path / "a.csv", index=False)
    words = ["--batch", "--shared", "G1,G2", "--gain", "infer", "--seed", "1", "--cores", "1"]
    assert main(["fit", str(tmp_path / "a.csv"), *words, "--table", str(tmp_path / "t.csv")]) == 0
    table = pd.read_csv(tmp_path / "t.csv")
    assert table["status"].tolist()[::2] == ["ok", "no_data", "ok", "ok", "ok"]
    assert table["colour_sd"].count() == 4


@pytest.mark.slow
def test_a_batch_on_dask(catalogue):
    distributed = pytest.importorskip("distributed")
    cluster = {
        "processes": False,
        "n_workers": 1,
        "threads_per_worker": 1,
        "dashboard_address": None,
    }
    with unwarned(), distributed.Client(**cluster) as client:
        local, remote = (
            ph.fit_phase_curves(catalogue, scheduler=x, **JOINT, **QUIET) for x in (None, client)
        )
    xr.testing.assert_identical(local, remote)
