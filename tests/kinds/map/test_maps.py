import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pymc_hapke as ph
from pymc_hapke.io.images.cells import Cells
from pymc_hapke.io.images.grid import Grid
from pymc_hapke.io.images.merging import merged
from pymc_hapke.io.images.sphere import TWO_TERRAINS, cap_terrain
from tests import image_files as files
from tests.helpers import QUIET, unwarned
from tests.image_files import SURFACE

OPTIONS = {"gain": 0.03, "fixed": {"B0": 0.5, "h": 0.1}, "cores": 1, **QUIET}
BORDER = "10 <= latitude < 20 and 55 <= longitude < 90"


@pytest.fixture(scope="module")
def sphere(tmp_path_factory):
    manifest = ph.simulate_images(
        tmp_path_factory.mktemp("sphere"), count=16, size=128, random_seed=1
    )
    return ph.read_images(manifest, sigma=ph.Noise(0.01))


@pytest.fixture(scope="module")
def border(sphere):
    obs = ph.filter_rows(sphere, BORDER)
    with unwarned():
        return obs, ph.fit_map(obs, cell=5, radius=1737.4, **OPTIONS)


@pytest.mark.parametrize(
    ("longitudes", "edges"),
    [
        ([351, 9], (-10, 10)),
        ([-9, 9], (-10, 10)),
        ([175, -175], (170, 190)),
        ([360, 0], (0, 10)),
        ([200, 215], (200, 220)),
        ([-160, -145], (-160, -140)),
        (range(0, 360, 7), (0, 360)),
        (range(-180, 180, 7), (-180, 180)),
    ],
)
def test_the_grid_is_the_narrowest_that_holds_the_places(longitudes, edges):
    longitudes = np.array(longitudes, float)
    grid = Grid.covering(0 * longitudes, longitudes, 10)
    assert (grid.corner[1], grid.corner[1] + 10 * grid.shape[1]) == edges


@pytest.mark.parametrize("cell", [180, 36, 5, 0.1, 180 / 7])
def test_every_place_lies_in_its_cell_at_the_poles_and_edges_too(cell):
    rng = np.random.default_rng(0)
    latitude = np.append(rng.uniform(-90, 90, 2000), [90, -90, 0, 0, 0, cell - 90])
    longitude = np.append(rng.uniform(-180, 360, 2000), [0, 360, -1e-14, 180, -180, cell])
    grid = Grid.covering(latitude, longitude, cell)
    cells = grid.cells(latitude, longitude)
    np.testing.assert_array_equal(
        Grid.of(xr.Dataset(coords=grid.coords)).cells(latitude, longitude), cells
    )
    rows, columns = np.unravel_index(cells, grid.shape)
    north, east = (centres.values for centres in grid.coords.values())
    assert abs(north[rows] - latitude).max() <= cell / 2 + 1e-6
    assert abs((east[columns] - longitude + 180) % 360 - 180).max() <= cell / 2 + 1e-6


@pytest.mark.thorough
def test_merging_adds_no_error_that_matters(sphere):
    truth = ph.reflectance(ph.geometry_of(sphere), **SURFACE)
    exact = sphere.assign(reflectance=("obs", truth), sigma=("obs", 0.01 * truth))
    batch, of_pixels = merged(Cells.of(exact, 10, 5), knows_sigma=True)
    rows = batch.stack(row=batch["sigma"].dims).dropna("row")
    model = ph.reflectance(
        ph.Geometry(*(rows[x].values for x in ("incidence", "emergence", "azimuth"))), **SURFACE
    )
    assert np.sqrt((((rows["reflectance"] - model) / rows["sigma"]) ** 2).mean()) < 0.1
    assert of_pixels["n_pixels"].sum() == sphere.sizes["obs"] > 3 * rows.sizes["row"]
    assert ((0.01 * rows["reflectance"] / rows["sigma"]) ** 2).sum() == pytest.approx(
        sphere.sizes["obs"], 1e-3
    )


def test_the_scatters_p_value_is_uniform_within_a_terrain_and_small_between_two(sphere):
    cells = Cells.of(sphere, 10, 5)
    share = cells.total(
        cells.cell, cap_terrain(sphere["latitude"], sphere["longitude"])
    ) / cells.total(cells.cell)
    p_values = merged(cells, knows_sigma=True)[1]["p_value"].values
    pure = p_values[np.isin(share, (0, 1)) & np.isfinite(p_values)]
    assert len(pure) > 400
    assert stats.kstest(pure, "uniform").pvalue > 0.001
    assert np.median(p_values[abs(share - 0.5) < 0.4]) < 1e-12


def test_a_map_finds_both_terrains_and_flags_their_border(border):
    obs, result = border
    assert result["status"].dims == ("latitude", "longitude")
    assert result["n_pixels"].sum() == obs.sizes["obs"]
    for longitude, truth in zip((87.5, 57.5), TWO_TERRAINS, strict=True):
        cell = result.sel(longitude=longitude)
        assert (abs(cell["w_mean"] - truth["w"]) < np.minimum(4 * cell["w_sd"], 0.15)).all()
        assert (cell["p_value"] > 0.001).all()
    assert result["p_value"].sel(longitude=72.5).min() < 1e-6


@pytest.mark.parametrize("suffix", [".tif", ".cub", ".img"])
def test_gdal_reads_a_map_with_its_coordinates_and_nulls(border, tmp_path, suffix):
    from rasterio.warp import transform

    result = border[1].copy(deep=True)
    result = result.assign_coords(longitude=result["longitude"].copy(data=result["longitude"] - 70))
    result["status"][0, 0] = ph.Status.NOT_CONVERGED
    ph.write_map(result, path := tmp_path / f"map{suffix}")
    with files.with_gdal(path) as dataset:
        assert {"w_sd", "p_value", "n_images"} <= set(dataset.descriptions)
        layer = dataset.read(1 + dataset.descriptions.index("w_mean"), masked=True)
        centres = [dataset.xy(1, 0), dataset.xy(0, 6)]
        places = transform(dataset.crs, "+proj=longlat +R=1737400", *zip(*centres, strict=True))
    np.testing.assert_allclose(places, [[-12.5, 17.5], [12.5, 17.5]])
    assert np.argwhere(layer.mask).tolist() == [[1, 0]]
    np.testing.assert_allclose(layer[0], result["w_mean"].sel(latitude=17.5), rtol=1e-6)
    again = ph.read_parameter_map(path).sortby("latitude")
    np.testing.assert_allclose(again["longitude"], result["longitude"])
    np.testing.assert_allclose(again["theta"][1], result["theta_best"][1], rtol=1e-6)


def test_a_map_in_fits_brings_its_model_back(border, tmp_path):
    ph.write_map(border[1], tmp_path / "map.fits")
    again = ph.read_parameter_map(tmp_path / "map.fits")
    for name in ("latitude", "longitude"):
        np.testing.assert_allclose(again[name], border[1][name])
    np.testing.assert_allclose(again["theta"], border[1]["theta_best"], rtol=1e-6)
    assert "1737400" in again["spatial_ref"].attrs["crs_wkt"]


def test_a_store_is_resumed_and_dask_gives_the_same(border, tmp_path):
    distributed, zarr = pytest.importorskip("distributed"), pytest.importorskip("zarr")
    obs = ph.filter_rows(border[0], "longitude >= 85")
    expected = border[1].sel(longitude=[87.5])[["w_mean", "p_value", "n_pixels"]]
    options = {"radius": 1737.4, "output": tmp_path / "map.zarr", **OPTIONS}
    with distributed.Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None
    ) as client:
        ph.fit_map(obs, scheduler=client, **options)
    store = zarr.open_group(options["output"])
    store["status"][0], store["w_mean"][0] = ph.Status.PENDING, np.nan
    ph.fit_map(obs, **options)
    stored = ph.load_result(options["output"])
    xr.testing.assert_allclose(stored[list(expected)], expected)
    assert "1737400" in stored["spatial_ref"].attrs["crs_wkt"]


def test_each_band_has_its_map_and_a_rule_is_that_of_a_pixel(border, tmp_path):
    obs = ph.filter_rows(border[0], "longitude >= 85")
    bands = xr.concat(
        [obs, obs.where(obs["latitude"] < 15)], "wavelength", coords="minimal", compat="override"
    )
    bands = bands.assign(sigma=bands["sigma"] * 5).assign_coords(wavelength=[500.0, 700.0])
    with pytest.warns(ph.HapkeWarning, match="1 of 4 fits have no usable"):
        result = ph.fit_map(bands, noise=ph.Noise(0.01), **OPTIONS)
    np.testing.assert_allclose(result["w_mean"][0, :, 0], border[1]["w_mean"][:, -1])
    ph.write_map(result, tmp_path / "map.cub")
    assert ph.read_parameter_map(tmp_path / "map.cub")["w"].count(
        ["latitude", "longitude"]
    ).to_series().to_dict() == {500: 2, 700: 1}
    ph.write_report(result, tmp_path / "map.html")
    assert "wavelength 700" in (tmp_path / "map.html").read_text("utf-8")


def test_a_stack_is_fitted_and_corrected_pixel_by_pixel(tmp_path):
    place = {"crs": files.MOON, "transform": files.rasterio.Affine(100, 0, 500, 0, -100, 900)}
    images = [files.scene(tmp_path, f"a{k}", k, (2, 2), **place) for k in range(8)]
    stack = ph.read_images(images, stack=True, sigma=ph.Noise(0.002))
    fixed = {name: value for name, value in SURFACE.items() if name not in ("w", "theta")}
    result = ph.fit_map(stack, fixed=fixed, cores=1, **QUIET)
    np.testing.assert_allclose(result["w_mean"], 0.5, atol=0.005)
    ph.write_map(result.isel(x=[1]), tmp_path / "map.tif")
    with files.with_gdal(tmp_path / "map.tif") as dataset:
        assert (dataset.xy(0, 0), dataset.crs) == (
            (650, 850),
            files.rasterio.CRS.from_string(files.MOON),
        )
    at_reference = ph.reflectance(ph.Geometry(30, 0, 0), unit="I/F", **SURFACE).item()
    np.testing.assert_allclose(
        ph.correct(result, images[0])["reflectance"], at_reference, rtol=1e-4
    )


def test_a_mosaic_recovers_the_gains_and_leaves_only_noise(tmp_path):
    import pandas as pd

    manifest = ph.simulate_images(tmp_path, count=12, size=64, surfaces=SURFACE, random_seed=2)
    obs, truth = ph.read_images(manifest), pd.read_csv(manifest)["true_gain"]
    levelled, plain = (ph.mosaic(SURFACE, obs, cell=10, level=level) for level in (True, False))
    np.testing.assert_allclose(levelled["gain"], truth / stats.gmean(truth), atol=0.002)
    spreads = [float((x["spread"] / x["reflectance"]).median()) for x in (levelled, plain)]
    assert spreads[0] == pytest.approx(0.01, abs=5e-4)
    assert spreads[1] > 0.015
    assert ph.plot_map(levelled).shape == (1,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cell": 7}, "divide 180"),
        ({"cell": 0}, "size in degrees"),
        ({"cell": 0.001}, "larger"),
        ({"merge": -1}, "merge"),
    ],
)
def test_mistakes(sphere, obs, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.fit_map(sphere, **options)
    with pytest.raises(ph.InputError, match="latitude and longitude of each row"):
        ph.fit_map(obs)
