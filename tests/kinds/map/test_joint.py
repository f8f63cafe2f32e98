import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from pymc_hapke.kinds.map.first_pass import FirstPass, tie_cells
from pymc_hapke.kinds.map.parts import CellParts, Gridding
from pymc_hapke.models.parts.density import Tilt
from pymc_hapke.samplers.parts.target import Point
from tests.globes import COMMON, SHARED, globe, uniform
from tests.helpers import FIXTURES, QUIET, specify, unwarned
from tests.parts import pymc_log_density

FIXED = {"B0": 0.5, "h": 0.1}
BRIEF = QUIET | {"tune": 30, "draws": 50, "max_effort": 1, "target_ess": 0, "cores": 1}
SMALL = {"cell": 60, "images": 12, "pixels": 60}
NORTH, SOUTH = {"latitude": (0, 90)}, {"latitude": (-90, -1)}


def joint(obs, **options):
    usual = {"cell": 60, "shared": ["b", "c"], "fixed": FIXED, "gain": 0.03}
    with unwarned():
        return ph.fit_map(obs, **usual | BRIEF | options)


def as_converged(result):
    return result.assign(status=result["status"].where(result["status"] != 1, 0))


def assert_near(result, truth, name, cells=True):
    scores = (result[f"{name}_mean"] - truth[name]) / result[f"{name}_sd"]
    assert abs(scores.where(cells)).max() < 4


@pytest.fixture(scope="module")
def case():
    noise = np.linspace(0.005, 0.02, 12)
    obs, truth, gains = globe(0, noise=noise, **SMALL)
    return obs, truth, gains, noise, as_converged(joint(obs, noise="infer", gain="infer"))


def test_cells_shared_values_gains_and_noise_are_found(case):
    _, truth, gains, noise, result = case
    for name in ("w", "theta", "b", "c"):
        assert_near(result, truth, name)
    assert result["theta_sd"].median() < 1
    result = result.sortby("group")
    assert (abs(result["group_gain_mean"] - gains) < 3.5 * result["group_gain_sd"]).all()
    np.testing.assert_allclose(result["group_noise"], noise, rtol=0.4)
    assert not result["tilted"]
    assert not any("differs" in text for text in ph.summarize(result).warnings)


def test_regions_have_joint_error_bars(case):
    _, truth, *_, result = case
    areas = np.cos(np.radians(truth["latitude"]))
    north, south = (
        truth["w"].sel(latitude=x).weighted(areas.sel(latitude=x)).mean() for x in ([0, 60], [-60])
    )
    mean, difference = ph.region_mean(result, NORTH), ph.region_difference(result, NORTH, SOUTH)
    assert abs(mean["mean"]["w"] - north) < 3.5 * mean["sd"]["w"]
    assert abs(difference["mean"]["w"] - (north - south)) < 3.5 * difference["sd"]["w"]
    # The gains' level is common to all cells: it does not average down, and it cancels.
    assert difference["sd"]["w"] < 0.7 * mean["sd"]["w"]
    assert mean["sd"]["w"] > 0.6 * result["w_sd"].median()
    across = ph.region_mean(result, {"longitude": (-60, 60)})
    assert across.equals(ph.region_mean(result, (result["longitude"] + 60) % 360 < 120))
    with pytest.raises(ph.InputError, match="No cell"):
        ph.region_mean(result, {"latitude": (10, 20)})
    with pytest.raises(ph.InputError, match="joint map"):
        ph.region_mean(ph.load_result(FIXTURES / "format_2_map.nc"))


@pytest.mark.parametrize("options", [{"gain": "infer", "misfit": 0.01, "robust": True}, {}])
@pytest.mark.thorough
def test_the_density_is_the_pymc_models(case, options, monkeypatch):
    obs, rng = case[0].isel(obs=slice(150)), np.random.default_rng(0)
    roles = {"shared": ["b", "c"], "population": ["w"]}
    specification = specify(fixed=FIXED, **options)
    parts = CellParts.of(obs, specification.errors, Gridding(60))
    first = FirstPass.of(parts, tie_cells(parts, specification, **roles))
    ties = first.density.ties
    slope = rng.normal(size=ties.size)
    slope[[k for k in range(ties.surface_size) if k not in map(ties.position, ties.shared)]] = 0
    density = replace(first.density, tilt=Tilt(first.point.common, slope, np.outer(slope, slope)))
    monkeypatch.setattr(FirstPass, "of", lambda *_: replace(first, density=density))
    points = Point(*(x + rng.normal(0, 0.01, (4, *x.shape)) for x in first.point))
    plain = density.plain(points)
    # The parts also follow the common members, which does not change the volume.
    unfollowed = replace(density, stretch=density.stretch._replace(shear=0 * density.stretch.shear))
    stretches = sum(
        np.log(x / y).reshape(4, -1).sum(axis=1)
        for x, y in zip(unfollowed.plain(points), points, strict=True)
    )
    built = ph.build_map_model(obs, cell=60, fixed=FIXED, **roles, **options)
    logs = pymc_log_density(built, ties, plain) + stretches
    assert np.ptp(logs - density(points).total) < 1e-5


def test_the_result_holds_every_free_variable(case):
    options = {"cell": 60, "shared": ["b", "c"], "fixed": FIXED, "noise": "infer", "gain": "infer"}
    assert {rv.name for rv in ph.build_map_model(case[0], **options).free_RVs} <= set(case[-1])


@pytest.mark.parametrize("noise", [None, "infer"])
def test_a_cell_of_two_terrains_is_flagged_and_bends_nothing(noise):
    def spotted(latitude, longitude):
        is_spot = (abs(latitude) < 30) & (longitude < 25)
        return {"w": np.where(is_spot, 0.8, 0.4 + (longitude // 60) / 50)}

    obs, truth, _ = globe(1, surface=spotted, **SMALL)
    result = as_converged(joint(obs, noise=noise))
    assert np.flatnonzero(result["mixed"]).tolist() == [6]
    assert_near(result, truth, "b")
    assert_near(result, truth, "w", result["mixed"] == 0)
    values, veil = ph.plot_map(result, "w_mean")[0].images
    assert values.get_array().mask.sum() == (~veil.get_array().mask).sum() == 1


@pytest.mark.thorough
def test_a_population_of_the_wrong_form_does_not_drag_what_is_shared():
    def two_kinds(latitude, _):
        north = latitude > 0
        surface = {"w": 0.35 + 0.3 * north, "b": 0.25 + 0.1 * north, "c": 0.65 - 0.25 * north}
        return surface | {"theta": 18 + 9 * north}

    # The cells' own rows give B0 to 0.03 and h to 0.017. Untilted, they are 0.9 and 0.01.
    obs = globe(0, cell=10, pixels=560, noise=0.003, surface=two_kinds)[0]
    result = joint(obs, cell=10, merge=0, shared=["B0", "h"], fixed=None, chains=1, draws=4, tune=0)
    assert abs(result["B0_best"].mean() - COMMON["B0"]) < 3 * 0.03
    assert abs(result["h_best"].mean() - COMMON["h"]) < 3 * 0.017
    assert any("do not follow one population" in x for x in ph.summarize(result).warnings)


def test_averaged_pixels_are_brought_to_their_mean_angles():
    obs = globe(0, noise=1e-9, gain=0, surface=uniform, **SMALL | {"pixels": 600})[0]
    specification, surface = specify(), COMMON | uniform(0, 0)
    parts = CellParts.of(obs, specification.errors, Gridding(60, merge=15))
    surfaces = np.tile(specification.law.ordered(surface), (len(parts.values), 1))
    exact = ph.reflectance(ph.Geometry(*parts.angles[:, parts.present]), **surface)
    assert np.abs(parts.values[parts.present] / exact - 1).max() > 1e-3
    found = parts.at_mean_angles(specification.law, surfaces)[parts.present]
    np.testing.assert_allclose(found, exact, rtol=1e-5)


def test_a_parameter_that_is_wrongly_shared_is_named():
    obs = globe(2, surface=lambda north, _: {"b": 0.3 + 0.03 * (north > 30)}, **SMALL)[0]
    summary = ph.summarize(joint(obs, draws=4, tune=0))
    assert any("b is shared, but differs between north and south" in x for x in summary.warnings)


def test_images_that_do_not_overlap_leave_gain_and_albedo_open():
    def halves(_, longitude):
        return {"w": np.where(longitude < 180, 0.4, 0.42), "theta": 20}

    obs = globe(3, surface=halves, **SMALL)[0]
    obs = obs.assign_coords(group=obs["group"] + 100 * (obs["longitude"] > 180))
    east, west = {"longitude": (180, 360)}, {"longitude": (0, 180)}
    result = as_converged(joint(obs, fixed=COMMON, shared=["theta"], tune=80, draws=200))
    difference = ph.region_difference(result, east, west).loc["w"]
    # Twelve gains of 3 % on each side leave 1.2 % of the brightness, or about 0.004 in w.
    assert 0.003 < difference["sd"] < 0.006
    assert abs(difference["mean"] - 0.02) < 3 * difference["sd"]
    assert any("do not overlap" in note for note in ph.summarize(result).notes)


def test_gains_that_are_left_out_are_warned_of(case):
    summary = ph.summarize(joint(case[0], gain=None, noise="infer", draws=4, tune=0))
    assert any("from group to group" in text for text in summary.warnings)


def test_a_stack_of_two_bands_and_its_correction():
    gains, geometry = np.linspace(0.95, 1.05, 10), ph.Geometry.random(10, random_seed=1)
    w = np.random.default_rng(0).uniform(0.3, 0.7, (2, 3, 3))
    w = xr.DataArray(w, {"wavelength": [500, 700], "y": range(3), "x": range(3)})
    obs = ph.simulate(
        geometry, w=w, theta=20, sigma=ph.Noise(0.005), group=range(10), random_seed=1, **COMMON
    )
    obs["reflectance"] *= gains
    result = as_converged(joint(obs, cell=None, shared=[], fixed=COMMON | {"theta": 20}))
    assert_near(result, {"w": w}, "w")
    corrected = ph.correct(result, obs)["reflectance"]
    assert (corrected.std("obs") < 0.012 * corrected.mean("obs")).all()


def test_dask_gives_the_same_draws(case):
    distributed = pytest.importorskip("distributed")
    options = {"draws": 4, "tune": 0}
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, **local) as client:
        remote = joint(case[0], scheduler=client, **options)
    xr.testing.assert_allclose(remote["theta"], joint(case[0], **options)["theta"])


def test_saving_and_the_report(case, tmp_path):
    ph.save_result(case[-1], tmp_path / "a.nc")
    loaded = ph.load_result(tmp_path / "a.nc")
    assert loaded.attrs["format_version"] == 3
    assert ph.region_mean(loaded).equals(ph.region_mean(case[-1]))
    assert len(ph.export_table(loaded)) == 18
    ph.write_report(loaded, tmp_path / "a.html")
    assert "theta_spread" in (tmp_path / "a.html").read_text("utf-8")


def test_a_stored_joint_map_keeps_opening():
    stored = ph.load_result(FIXTURES / "format_3_joint_map.nc")
    shared = ph.summarize(stored).shared
    assert abs(shared["mean"]["b"] - COMMON["b"]) < 3.5 * shared["sd"]["b"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared": ["albedo"]}, "no parameter 'albedo'"),
        ({"population": ["b"]}, "both shared and in a population"),
        ({"output": "a.zarr"}, "fitted apart"),
        ({"draws": 10**8}, "GB"),
    ],
)
def test_refusals(case, options, message):
    with pytest.raises(ph.InputError, match=message):
        joint(case[0], **options)


@pytest.mark.slow
def test_the_command_line_and_the_gains_in_mosaics_and_images(tmp_path, capsys):
    pytest.importorskip("rasterio")
    surface = COMMON | {"w": 0.4, "theta": 20}
    manifest = ph.simulate_images(tmp_path, count=8, size=20, surfaces=surface, **QUIET)
    words = ["--shared", ",".join(["theta", *SHARED[:2]]), "--fix", "B0=0.5", "--fix", "h=0.1"]
    words += ["--cell", "90", "--gain", "3%", "--noise", "1%", "--draws", "30", "--max-effort", "1"]
    output = str(tmp_path / "a.nc")
    assert main(["map", str(manifest), *words, "--seed", "1", "--output", output, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [row["shared"] for row in found["shared"]][:4] == ["w_level", "b", "c", "theta"]
    result = as_converged(ph.load_result(output))
    mosaic = ph.mosaic(result, ph.read_images(manifest, progressbar=False), cell=30)
    np.testing.assert_allclose(mosaic["gain"], result["group_gain_mean"])
    images = sorted(tmp_path.glob("synthetic_?.tif"))
    levels = [ph.correct(result, x, progressbar=False)["reflectance"].median() for x in images]
    assert np.std(levels) < 0.005 * np.mean(levels)


@pytest.mark.slow
def test_a_global_fit_of_a_varied_globe_points_here(case):
    with unwarned():
        idata = ph.fit(case[0], fixed=COMMON, **QUIET)
    assert any("fit_map" in note for note in ph.summarize(idata).notes)
