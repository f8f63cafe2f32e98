import os

import click
import numpy as np
import pytest

import pymc_hapke as ph
from pymc_hapke.cli.main import _program, main
from pymc_hapke.cli.values import Destination
from tests import image_files as files


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files.scene(tmp_path)
    files.scene(tmp_path, "b")
    (tmp_path / "list.csv").write_text("image,backplanes\na.tif,b_backplanes.tif\n")
    (tmp_path / "wide.csv").write_text("image\na.tif\n", "utf-16")
    (tmp_path / "data.csv").write_text("incidence,emergence,azimuth,reflectance\n30,0,0,0.1\n")
    maps = np.multiply.outer(list(files.SURFACE.values()), np.ones((6, 8), "f4"))
    for name in ("m.tif", "m.img"):
        files.write(tmp_path / name, maps, list(files.SURFACE))
    files.write_pds3(tmp_path / "p.lbl", np.ones((1, 6, 8), "f4"))
    (tmp_path / "link.csv").symlink_to("data.csv")
    os.link("data.csv", "twin.csv")
    (tmp_path / "z.zarr").mkdir()
    (tmp_path / "z.zarr/zarr.json").write_text("{}")
    return tmp_path


@pytest.mark.parametrize(
    "line",
    [
        "map a.tif --table a_backplanes.tif",
        "map a.tif b.tif --report b.tif",
        "map [ab].tif --mosaic b.tif",
        "map a.tif --backplanes m.img --table m.hdr",
        "map p.img --table p.lbl",
        "map p.lbl --maps p.img",
        "correct a.tif --result m.hdr --output m.img",
        "fit list.csv --report a.tif",
        "fit list.csv --isis b_backplanes.tif",
        "fit wide.csv --encoding utf-16 --table a.tif",
        "fit data.csv --table link.csv",
        "fit link.csv --table data.csv",
        "fit data.csv --table twin.csv",
        "phase-curve data.csv --table ./data.csv",
        "simulate data.csv --output data.csv",
        "design 3 --candidates data.csv --output data.csv",
        "design 3 --after z.zarr --output z.zarr/zarr.json",
        "cross-validate list.csv --table b_backplanes.tif",
        "compare-laws list.csv --table a.tif",
        "separability list.csv --table a.tif",
        "correct a.tif --result m.tif --output m.tif",
        "correct a.tif --result m.img --output m.IMG",
    ],
)
def test_no_command_writes_over_what_it_reads(folder, capsys, line):
    before = contents(folder)
    assert main(line.split()) == 2
    assert "would overwrite an input" in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize("outputs", ["--maps o.tif --mosaic ./o.tif", "--maps o.img --table o.hdr"])
def test_outputs_need_names_of_their_own(folder, capsys, outputs):
    assert main(f"map a.tif {outputs}".split()) == 2
    assert "another output" in capsys.readouterr().err


def test_an_earlier_output_is_replaced(folder):
    assert main(["correct", "a.tif", "--result", "m.tif", "--output", "b.tif"]) == 0
    assert ph.open_image("b.tif").std() < 1e-6


@pytest.mark.parametrize("output", ["m.tif", "a.tif", "a_backplanes.tif"])
@pytest.mark.parametrize("model", [str, ph.read_parameter_map])
def test_the_library_spares_its_inputs_too(folder, output, model):
    before = contents(folder)
    with pytest.raises(ph.InputError, match="overwrite an input"):
        ph.correct_image(model("m.tif"), "a.tif", output)
    assert contents(folder) == before


def test_every_option_that_writes_a_file_is_declared_so():
    context = click.Context(_program)
    commands = [_program.get_command(context, name) for name in _program.list_commands(context)]
    writing = [
        option
        for command in commands
        for option in command.params
        if option.metavar == "FILE" and option.help.startswith(("Write", "Save", "Draw"))
    ]
    assert len(writing) > 20
    assert all(isinstance(option.type, Destination) for option in writing)
