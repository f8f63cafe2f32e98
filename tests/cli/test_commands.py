import json
import shlex
import time

import numpy as np
import pandas as pd
import pytest

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from tests.helpers import SAND_COLUMNS, mixed, shared

SURFACE = "--surface w=0.7,b=0.4,c=0.4,theta=25,B0=1,h=0.1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, obs):
    monkeypatch.chdir(tmp_path)
    obs.to_dataframe().to_csv("data.csv", index=False)

    def run_line(line, status=0):
        assert main(shlex.split(line)) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in line else out

    return run_line


def test_fit_as_json_is_the_librarys(run, fitted):
    printed = run("fit data.csv --json --seed 1")
    assert printed["n_observations"] == 23
    assert printed["parameters"]["w"]["mean"] == pytest.approx(
        fitted.posterior["w"].values.mean(), rel=1e-12
    )
    assert printed["chi2"] == pytest.approx(ph.summarize(fitted).chi2)


def test_fit_writes_everything_and_the_report_repeats_the_run(run, tmp_path):
    text = run(
        "fit data.csv --h-function 1981 --fix h=0.1 --prior B0=0:2 --albedos --output a.nc "
        "--plot a.png --report a.html --table a.csv --isis a.pvl"
    )
    assert all(
        words in text
        for words in ("reflectance from 'reflectance'", "R-hat", "Best fit: chi²", "bond")
    )
    assert {path.suffix for path in tmp_path.glob("a.*")} == {
        ".nc",
        ".png",
        ".html",
        ".csv",
        ".pvl",
    }
    first = ph.load_result("a.nc").posterior["w"]
    assert pd.read_csv("a.csv").set_index("parameter")["mean"][
        ["w", "h"]
    ].tolist() == pytest.approx([first.values.mean(), 0.1])
    assert f"--seed {json.loads(ph.load_result('a.nc').attrs['settings'])['random_seed']}" in (
        tmp_path / "a.html"
    ).read_text("utf-8")
    assert run("separability a.nc --json")["dof"] == 18


def test_an_output_named_like_a_table_is_not_passed_off_as_one(run):
    (warning,) = run("fit data.csv --seed 1 --output a.csv --json")["warnings"]
    assert "--table" in warning


def test_nothing_else_reaches_the_json(run, monkeypatch):
    monkeypatch.setattr("pymc_hapke.cli.simulate.resolve_seed", lambda seed: print("a bar") or 1)
    assert run("simulate --json")["seed"] == 1


def test_simulate_then_fit(run):
    run("simulate 64brdf --surface w=0.3 --noise 5% --seed 1 --output made.csv")
    w = run("fit made.csv --seed 1 --json")["parameters"]["w"]
    assert abs(w["mean"] - 0.3) < 3 * w["sd"] < 0.15
    assert len(run("simulate 7 --json")["observations"]) == 7


def test_several_bands_are_fitted_and_corrected(run, spectrum, batch):
    spectrum.to_netcdf("bands.nc", engine="h5netcdf")
    printed = run("fit bands.nc --seed 1 --keep-draws 200 --output fits.nc --plot a.png --json")
    assert [row["w_mean"] for row in printed["fits"]] == batch["w_mean"].values.tolist()
    run("correct bands.nc --result fits.nc --output corrected.csv")
    np.testing.assert_allclose(
        pd.read_csv("corrected.csv")["corrected"],
        ph.correct(batch, spectrum)["reflectance"].values.ravel(),
    )


def test_a_table_of_pixels_is_a_batch(run, spectrum, batch):
    table = spectrum.rename(wavelength="site").to_dataframe().reset_index()
    table.sample(frac=1, random_state=0).to_csv("sites.csv", index=False)
    fits = run("fit sites.csv --column pixel=site --seed 1 --plot a.png --output a.nc --json")[
        "fits"
    ]
    found = {float(row["pixel"]): row["w_mean"] for row in fits}
    assert found == batch["w_mean"].to_series().to_dict()


def test_correct_leaves_the_reference_direction_alone(run, obs):
    row = run("correct data.csv --seed 1 --json")["corrected"][3]
    assert (row["measured_incidence"], row["measured_emergence"]) == (30, 0)
    assert row["corrected"] == pytest.approx(obs["reflectance"].values[3])


def test_a_design_can_be_scored(run, tmp_path):
    (tmp_path / "surfaces.csv").write_text("w;b;c;theta;B0;h\n0,7;0,4;0,4;25;1;0,1\n")
    designed = run(
        f"design 4 --candidates 23pplane {SURFACE} --seed 1 --output plan.csv --plot a.png --json"
    )
    assert (
        run("efficiency plan.csv --surfaces surfaces.csv --seed 1 --json")["E_global"]
        == designed["E_global"]
    )


@pytest.mark.thorough
def test_separability_in_its_three_forms(run):
    obs, labels = mixed({}, {"w": 0.7}, rows=40)
    obs.to_dataframe().assign(site=np.array(["=1+1", "[bold]\x1b[2J"])[labels]).to_csv(
        "two.csv", index=False
    )
    assert not run("separability two.csv --seed 1 --power --json")["homogeneous"]
    text = run("separability two.csv --seed 1 --regions site --plot a.png")
    assert "The regions differ in w" in text
    assert r"[bold]\x1b[2J" in text
    assert (
        run("separability two.csv --seed 1 --classes 2 --table a.csv --plot a.png --json")[
            "n_classes"
        ]
        == 2
    )
    assert np.mean(pd.read_csv("a.csv")["class"] == labels) >= 0.95


def test_compare(run):
    printed = run(
        "compare data.csv --sampler uniform --sampler tempered --draws 100 --seed 1 --plot a.png "
        "--json"
    )
    assert (
        printed["samplers"]["tempered"]["ess_per_second"]
        > printed["samplers"]["uniform"]["ess_per_second"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("line", ["efficiency", "efficiency --sampler mixture", "separability"])
def test_reproduce_quickly(run, tmp_path, line):
    printed = run(f"reproduce {line} --quick --json")
    table = pd.DataFrame(printed.get("global") or printed["missed"])
    assert len(table) >= 10
    assert len(list((tmp_path / "reproduction").glob("*.png"))) >= 6


SAND = "--incidence 40" + "".join(f" --column {k}={v}" for k, v in SAND_COLUMNS.items())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("jsc1/jsc1_700nm.csv", ""),
        ("jsc1/JSC1_BRDF.json", ""),
        ("sands/BC03-01_run1_singlemode_reflectance.csv", SAND),
        ("sands/sp2_run1_singlemode_reflectance.csv", f"{SAND} --robust"),
        ("spectralon/20200313_mastcamz_spectralon.csv", ""),
        ("spectralon/spectralon.csv", ""),
    ],
)
def test_every_real_file(run, capsys, name, options):
    path, start = shared(f"data/{name}"), time.perf_counter()
    printed = run(f"fit {path} {options} --noise infer --seed 1 --output a.nc --plot a.png --json")
    with capsys.disabled():
        print(f"\n{name}: {time.perf_counter() - start:.0f} s, {printed.get('status')}", end="")
    assert printed.get("converged") or list(printed["status"]) == ["ok"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit", "--example"),
        ("fit absent.csv", "no file absent.csv"),
        ("fit data.csv --bogus", "--bogus"),
        ("fit data.csv --noise lots", "2%"),
        ("fit data.csv --noise 5", "0.02 means 2 %"),
        ("fit data.csv --fix h", "h=0.1"),
        ("fit data.csv --fix K=1", "no parameter 'K'"),
        ("fit data.csv --prior w=0:2", "outside what the model allows"),
        ("fit data.csv --output nowhere/a.nc", "no folder"),
        ("fit data.csv --table data.csv", "overwrite"),
        ("fit data.csv --plot a.txt", ".png"),
        ("fit data.csv --porosity --isis a.pvl", "ISIS cannot"),
        ("fit data.csv --scheduler somewhere", "several bands"),
        ("simulate 23plane", "23pplane"),
        ("design 3 --min-phase 170", "No direction"),
        ("efficiency 23pplane --noise infer", "known noise"),
        ("efficiency 23pplane --gain infer", "known errors"),
        ("efficiency 23pplane --after data.csv", "not a saved result"),
        ("separability data.csv --noise infer --calibrate", "known sigma"),
        ("correct data.csv --to 95 0 0", "90°"),
        ("dance", "No such command"),
    ],
)
def test_a_mistake_is_one_line(run, line, message):
    (error,) = run(line, status=2).splitlines()
    assert message in error


@pytest.mark.parametrize(
    "name",
    [
        "",
        "fit",
        "simulate",
        "compare",
        "efficiency",
        "design",
        "separability",
        "correct",
        "reproduce",
    ],
)
def test_help(run, name):
    assert run(f"{name} --help").startswith(f"Usage: pymc-hapke {name}")
