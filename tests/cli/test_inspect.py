import json
import shlex

import pytest

import pymc_hapke as ph
from pymc_hapke.cli.main import main

TABLE = """run 7
image,sun_elevation,e,az,I/F_500nm,I/F_600nm,quality,note
A,30,10,0,0.1,0.2,1,x
A,30,20,180,0.15,-9999,1,x
B,30,50,90,0.2,0.3,1,x
B,30,70,90,0,0,0,x
"""
OPTIONS = "--column group=image --where 'quality > 0' --skip-lines 1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text(TABLE)

    def run_line(line, status=0):
        assert main(shlex.split(line)) == status
        return capsys.readouterr()

    return run_line


def test_what_was_read_as_json(run):
    found = json.loads(run(f"inspect a.csv {OPTIONS} --json").out)
    assert found["roles"]["incidence"] == {"column": "sun_elevation", "taken_as": "90° minus it"}
    assert found["roles"]["emergence"]["taken_as"] == "degrees, assumed"
    assert found["roles"]["reflectance"]["taken_as"] == "I/F"
    assert found["ranges"]["emergence"] == {"unit": "degree", "least": 10, "most": 50}
    assert found["ranges"]["reflectance"]["most"] == pytest.approx(0.6)
    assert (found["wavelengths"], found["wavelength_unit"]) == ([500, 600], "nm")
    assert found["groups"] == {"A": 3, "B": 2}
    assert found["filter"] == "quality > 0"
    assert found["remarks"] == ["not used: 'note'"]
    assert found["left_out"] == (
        "3 of 8 values: 1 empty, NaN or a fill value, 2 by the filter quality > 0"
    )


def test_what_was_read_in_words_and_in_a_plot(run, tmp_path):
    text = run(f"inspect a.csv {OPTIONS} --plot a.png").out
    assert "2 wavelength × 3 directions in 2 groups" in text
    assert "2 bands: 500, 600 (nm)." in text
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_pixels_with_their_own_directions(run):
    line = "inspect a.csv --column pixel=image --where 'e < 60' --plot a.png --json"
    assert json.loads(run(line).out)["ranges"]["emergence"]["most"] == 50


def test_scales_and_angle_units(run, tmp_path):
    (tmp_path / "b.csv").write_text("i,e,az,r\n0.5,20,0,2000\n")
    assert "--scale reflectance=0.0001" in run("inspect b.csv", status=2).err
    line = "inspect b.csv --scale reflectance=0.0001 --angle-unit incidence=rad --json"
    ranges = json.loads(run(line).out)["ranges"]
    assert (ranges["reflectance"]["most"], round(ranges["incidence"]["most"])) == (0.2, 29)


def test_the_filter_holds_for_every_source_of_rows(run):
    geometry = ph.Geometry.named("64brdf")
    kept = (geometry.emergence < 40).sum()
    found = json.loads(run("inspect --example --where 'emergence < 40' --json").out)
    assert found["sizes"] == {"obs": kept}
    surface = "--surface w=0.7,b=0.4,c=0.4,theta=25,B0=1,h=0.1"
    printed = run(f"simulate 64brdf {surface} --where 'emergence < 40' --output c.csv")
    assert f"Left out {64 - kept} of 64" in printed.err
    assert len(ph.read_geometry("c.csv")) == kept
    assert "no effect" not in printed.err
    assert "--where had no effect" in run("simulate 9 --where 'emergence < 40'").err


@pytest.mark.parametrize(
    "name", ["fit", "compare", "efficiency", "design", "separability", "cross-validate", "correct"]
)
def test_every_command_that_reads_has_the_filter(run, name):
    assert "--where" in run(f"{name} --help").out
