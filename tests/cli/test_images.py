import json

import pytest

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from tests import image_files as files
from tests.helpers import shared

ERRORS = "--noise 1% --gain 3% --fix B0=0.5 --fix h=0.1 --seed 1 --cores 1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        status = main([*line.split(), *map(str, more), "--json"])
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


@pytest.mark.thorough
def test_from_synthetic_images_to_a_map_and_corrected_images(run, tmp_path):
    run("simulate-images s --count 8 --size 24 --format cub --seed 1")
    assert len(run("inspect s/manifest.csv")["groups"]) == 8
    outputs = "--output m.nc --maps m.tif --mosaic mosaic.tif --plot m.png --report m.html"
    mapped = run(
        f"map s/*.cub --cell 30 {ERRORS} {outputs}",
        "--where",
        "0 <= latitude < 30 and 120 <= longitude < 180",
    )
    assert (mapped["longitude"], mapped["status"]) == ([120, 180], {"ok": 2})
    assert "Every fit converged" in (tmp_path / "m.html").read_text("utf-8")
    assert ph.open_image("mosaic.tif", bands=1).shape == (5, 10)
    seen = next(iter(ph.load_result("m.nc")["group"].values))
    for result, uncertainty in (("m.nc", f"out/{seen}_corrected_uncertainty.cub"), ("m.tif", None)):
        (image,) = run(f"correct s/{seen}.cub --result {result} --output out")["images"]
        assert image["corrected"] > 0
        assert image["uncertainty"] == uncertainty


def test_a_fit_of_several_images_corrects_them(run, tmp_path):
    for seed, name in enumerate("ab"):
        files.scene(tmp_path, name, seed)
    fitted = run(f"fit a.tif b.tif {ERRORS} --output fit.nc")
    assert fitted["sample"] == "2 images"
    assert (
        len(run("correct a.tif b.tif --result fit.nc --output out --no-uncertainty")["images"]) == 2
    )
    corrected = ph.open_image("out/b_corrected.tif")
    assert corrected.std() < 0.003 * corrected.mean()


def test_lrocs_map_corrects_the_lunar_image(run):
    image, planes, published = map(shared, (files.LUNAR_IMAGE, files.LUNAR_PLANES, files.LUNAR_MAP))
    run("correct --to 60 0 0 --output a.tif", image, "--backplanes", planes, "--result", published)
    assert float(ph.open_image("a.tif", wavelengths=415).mean()) == pytest.approx(165.385, abs=5e-4)


def test_a_batch_has_a_report(batch, tmp_path):
    ph.write_report(batch.assign_attrs(sample="<b>sand</b>"), tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert page.count("<img") == 2
    assert "Status: 3 ok" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit a.tif --column group=x", "--column is for tables"),
        ("fit --example --binning 2", "--binning is for images"),
        ("fit a_backplanes.tif", "only backplanes"),
        ("fit a.tif --plane incidence=9", "no band 9"),
        ("map a.tif --cell 7", "divide 180"),
        ("map a.tif --maps a_backplanes.tif", "overwrite an input"),
        ("correct a.tif --output b.tif", "--result"),
        ("correct a.tif --fix w=0.3 --output b.tif", "also needs b"),
        ("correct a.tif --result a.tif --to-unit REFF", "keeps its unit"),
        ("correct --example --output b.tif", ".csv or .nc"),
    ],
)
def test_mistakes(run, tmp_path, line, message):
    files.scene(tmp_path)
    error = run(line)
    assert message in error
    assert error.count("\n") == 1
