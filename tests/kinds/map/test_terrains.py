import json

import numpy as np
import pytest
from scipy.special import logit, softmax

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from pymc_hapke.kinds.map.parts import CellParts, Gridding
from pymc_hapke.kinds.map.terrains import search_terrains
from pymc_hapke.samplers.parts.target import Point
from tests.globes import COMMON, globe, two_terrains, uniform
from tests.helpers import FIXTURES, QUIET, specify, unwarned

SMALL = {"cell": 30, "images": 10, "pixels": 100}


def terrains_of(obs, **options):
    with unwarned():
        return ph.fit_classes(
            obs, 3, cell=30, gain=0.03, fixed=COMMON, draws=30, max_effort=1, **QUIET, **options
        )


@pytest.mark.slow
def test_two_terrains_are_found_and_written(tmp_path):
    obs, truth, _ = globe(0, surface=two_terrains, **SMALL)
    found = terrains_of(obs, noise="infer")
    assert found.n_classes == 2
    theta = found.parameters.xs("theta", level=1)
    assert (abs(np.sort(theta["mean"]) - [18, 28]) < 3.5 * theta["sd"].max()).all()
    rough = theta["mean"].argmax()
    assert ((found.terrains["terrain"] == rough) == (truth["theta"] > 20)).mean() > 0.9
    rows = two_terrains(obs["latitude"].values, obs["longitude"].values)["theta"] > 20
    assert ((found.labels == rough) == rows).mean() > 0.9
    ph.write_report(found, tmp_path / "a.html")
    pytest.importorskip("rasterio")
    ph.write_map(found, tmp_path / "a.tif")
    written = ph.open_image(tmp_path / "a.tif", bands=1).values.squeeze()
    np.testing.assert_array_equal(written[::-1], found.terrains["terrain"])


@pytest.mark.parametrize(("surface", "count"), [(uniform, 1), (two_terrains, 2)])
def test_the_number_of_terrains(surface, count):
    obs = globe(0, surface=surface, **SMALL)[0]
    specification = specify(fixed=COMMON, gain=0.03)
    parts = CellParts.of(obs, specification.errors, Gridding(30))
    assert search_terrains(parts, specification, 3)[2].argmax() == count - 1


@pytest.mark.slow
def test_the_density_is_the_pymc_models():
    obs, rng = (
        globe(0, surface=two_terrains, cell=60, images=5, pixels=40)[0],
        np.random.default_rng(0),
    )
    specification = specify(fixed=COMMON, gain=0.03)
    parts = CellParts.of(obs, specification.errors, Gridding(60))
    found = search_terrains(parts, specification, 2, exactly=True)[0]
    built = ph.build_map_model(obs, cell=60, terrains=2, fixed=COMMON, gain=0.03)
    logp, gaps = built.compile_logp(mode="FAST_COMPILE"), []
    for common in found.common + rng.normal(0, 0.02, (4, len(found.common))):
        surfaces, gammas, gains = found.density.split(common)
        values = {"w_interval__": surfaces[:, 0], "theta_interval__": surfaces[:, 1]}
        values |= {"gain_weights": gains / 0.03, "weight_simplex__": logit(softmax(gammas)[:1]) / 2}
        total = np.exp(gammas).sum()  # Gamma distributed, and independent of all else.
        direct = found.density(Point(common[None], np.empty((1, 0, 0)))).total.item()
        gaps.append(logp(values) + 2 * np.log(total) - total - direct)
    assert np.ptp(gaps) < 1e-5


def test_stored_terrains_keep_opening():
    table = ph.summarize(ph.load_result(FIXTURES / "format_3_terrains.nc")).parameters
    np.testing.assert_allclose(sorted(table["mean"][["theta[0]", "theta[1]"]]), [18, 28], atol=1)


@pytest.mark.thorough
def test_terrains_from_the_command_line(tmp_path, capsys):
    pytest.importorskip("rasterio")
    surfaces = [COMMON | {"w": 0.4, "theta": theta} for theta in (15, 30)]
    manifest = ph.simulate_images(tmp_path, count=8, size=24, surfaces=surfaces, **QUIET)
    words = [word for name, x in COMMON.items() for word in ("--fix", f"{name}={x}")]
    words = ["separability", str(manifest), *words, "--noise", "1%", "--gain", "3%", "--seed", "1"]
    maps = ["--maps", str(tmp_path / "a.tif")]
    assert main([*words, *maps]) != 0
    assert "add --cell" in capsys.readouterr().err
    maps += ["--plot", str(tmp_path / "a.png")]
    assert main([*words, *maps, "--cell", "30", "--classes", "2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["n_classes"] == 2
    assert set(ph.open_image(tmp_path / "a.tif", bands=1).values.flat) == {0, 1}
