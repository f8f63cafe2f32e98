"""--gain, --misfit and cross-validate."""

import json
import shlex

import pandas as pd
import pytest

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from tests.synthetic_fits import with_gains

HELD = "--fix c=0.45 --fix B0=0.6 --fix h=0.1 --seed 1 --quiet"
BRIEFLY = f"{HELD} --draws 300 --target-ess 300"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = with_gains()[0].to_dataframe().drop(columns=["true_gain", "phase"])
    table.to_csv("images.csv", index=False)

    def run_line(line, status=0):
        assert main(shlex.split(line)) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in line else out

    return run_line


def test_the_gains_printed_are_the_librarys(run):
    printed = run(f"fit images.csv --noise infer --gain infer --json {BRIEFLY}")
    gains = ph.summarize(with_gains()[1]).gains
    for name, row in gains.iterrows():
        assert printed["gains"][name]["mean"] == pytest.approx(row["mean"], abs=0.3 * row["sd"])
    assert not printed["too_narrow"]
    plain = run(f"fit images.csv --noise infer --json {BRIEFLY}")
    assert plain["too_narrow"]
    assert plain["structure"]["group"] < 1e-4


def test_a_simulated_misfit_is_found(run):
    surface = "--surface c=0.45,B0=0.6"
    run(f"simulate 64brdf {surface} --noise 1% --groups 4 --misfit 5% --seed 2 --output a.csv")
    assert ph.read_observations("a.csv")["group"].to_series().value_counts().tolist() == [16] * 4
    text = run(f"fit a.csv --noise infer --misfit --output a.nc {BRIEFLY}")
    assert "The misfit's most probable length" in text
    size = ph.load_result("a.nc").posterior["misfit"]
    assert size.quantile(0.005) < 0.05 < size.quantile(0.995)


def test_separability_uses_the_gain(run):
    assert run(f"separability images.csv --json {HELD}")["p_value"] < 1e-12
    assert run(f"separability images.csv --gain 3% --json {HELD}")["p_value"] > 0.01


def test_cross_validate(run, tmp_path):
    printed = run(
        f"cross-validate images.csv --by group --gain 3% --table a.csv --plot a.png --json {HELD}"
    )
    table = pd.read_csv("a.csv")
    assert list(printed["parts"]) == list("uvwxyz")
    assert printed["log_score"] == pytest.approx(table["log_score"].mean())
    assert printed["coverage"] == table["quantile"].between(0.05, 0.95).mean()
    assert (tmp_path / "a.png").stat().st_size


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit images.csv --gain 3", "0.03 means 3 %"),
        ("fit --example --gain infer", "--column group=NAME"),
        ("cross-validate --example --by group", "--column group=NAME"),
        ("separability images.csv --gain infer --calibrate", "needs known errors"),
        ("simulate --gain infer", "needs known errors"),
        ("simulate --misfit 64brdf", "GEOMETRY goes before it"),
        ("simulate 5 --groups 9", "cannot fill 9 groups"),
    ],
)
def test_mistakes(run, line, message):
    assert message in run(line, status=2)


def test_separability_answers_by_the_evidence_where_errors_are_not_known(run):
    printed = run("separability images.csv --noise infer --gain infer --fix h=0.1 --json")
    assert (printed["homogeneous"], printed["n_classes"]) == (True, 1)
    assert "No second surface" in printed["verdict"]
