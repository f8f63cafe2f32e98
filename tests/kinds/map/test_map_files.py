import shutil

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.images.grid import Grid
from tests import image_files as files
from tests.helpers import QUIET, ROOT
from tests.image_files import SURFACE, fits

pvl, WCS = pytest.importorskip("pvl"), pytest.importorskip("astropy.wcs").WCS
OTHERS = {name: value for name, value in SURFACE.items() if name != "w"}
RELEASED = ROOT / "tests/fixtures"


def albedo_map(west, columns, cell=10.0):
    grid = Grid((-20.0, west), (cell, cell), (3, columns))
    values = np.random.default_rng(0).uniform(0.1, 0.9, grid.shape)
    return xr.Dataset({"w": (tuple(grid.coords), values)}, grid.coords)


@pytest.mark.parametrize("suffix", [".tif", ".cub", ".img"])
def test_the_maps_of_the_first_release_still_open(suffix):
    found = ph.read_parameter_map(RELEASED / f"synthetic_map{suffix}")
    w = found["w"].sel(
        latitude=[-15, 15], longitude=[195, 225, 255], method="nearest", tolerance=1e-6
    )
    assert_allclose(w, [[0.2, 0.3, 0.4], [0.5, 0.6, 0.7]], atol=1e-5)
    assert found["theta"] == 20


def test_the_first_releases_fits_map_still_opens_as_an_image():
    best = ph.open_image(RELEASED / "synthetic_map.fits", bands=5)
    assert_allclose(best, [[0.5, 0.6, 0.7], [0.2, 0.3, 0.4]], atol=1e-5)


@pytest.mark.parametrize(
    ("west", "columns"),
    [(-40, 25), (200, 3), (170, 2), (-10, 2), (-180, 36), (0, 36), (-200, 4), (350, 3), (-35, 25)],
)
def test_isis_and_gdal_both_find_every_cell_of_a_cube(tmp_path, west, columns):
    data = albedo_map(west, columns)
    ph.write_map(data, path := tmp_path / "m.cub")
    label = pvl.load(path)["IsisCube"]["Mapping"]
    longitudes, expected = data["longitude"].values, data["w"].sel(latitude=5)
    # ISIS puts a longitude into the domain, and then subtracts the centre without wrapping.
    start = {360: 0, 180: -180}[label["LongitudeDomain"]]
    in_domain = (longitudes - start) % 360 + start
    by_isis = np.radians(in_domain - label["CenterLongitude"]) * 1e6
    with files.with_gdal(path) as dataset:
        on_body = files.rasterio.CRS.from_string("+proj=longlat +R=1e6")
        by_proj, y = pytest.importorskip("rasterio.warp").transform(
            on_body, dataset.crs, longitudes, [5] * columns
        )
        for x in (by_isis, by_proj):
            assert_allclose(np.ravel(list(dataset.sample(zip(x, y, strict=True)))), expected, 1e-6)


def test_a_fits_map_has_south_first_and_says_so(tmp_path):
    data = albedo_map(200, 4)
    ph.write_map(data, path := tmp_path / "m.fits")
    values, header = fits.getdata(path, header=True)
    assert_allclose(values, data["w"], 1e-6)
    found = WCS(header).all_pix2world([[0, 0], [3, 2]], 0)
    assert_allclose(found, [[205, -15], [235, 5]])
    placed = Georeference.of(ph.open_image(path).to_dataset(name="w"))
    assert_allclose(placed.places(np.array([0, 2]), np.array([0, 3])), [[-15, 5], [205, 235]])
    again = ph.read_parameter_map(path, fixed=OTHERS)
    xr.testing.assert_allclose(again["w"].drop_vars("spatial_ref"), data["w"])


def test_a_map_of_pixels_is_written_by_its_labels(tmp_path):
    values = np.arange(6.0).reshape(3, 2)
    data = xr.Dataset({"w": (("y", "x"), values)}, {"y": range(3), "x": range(2)})
    ph.write_map(data.isel(y=[2, 0, 1]).transpose(), tmp_path / "m.tif")
    assert_allclose(ph.open_image(tmp_path / "m.tif"), values)


def scattered(rows, side):
    rng = np.random.default_rng(0)
    obs = ph.observations(ph.Geometry(np.full(rows, 30.0), 0, 0), np.full(rows, 0.1))
    places = {name: ("obs", rng.uniform(0, side, rows)) for name in ("latitude", "longitude")}
    return obs.assign_coords(places)


def test_a_nearly_empty_map_is_refused():
    with pytest.raises(ph.InputError, match=r"Only 2,000 of 35,\S+ cells"):
        ph.fit_map(scattered(2000, 0.6), cell=1e-4)


def test_a_mosaic_levels_many_groups_and_each_set_of_them_apart():
    count = 20_000
    obs, group = scattered(4 * count, 20), np.arange(4 * count) % count
    is_far, gains = group % 2, np.random.default_rng(1).lognormal(0, 0.1, count)
    obs = obs.assign(reflectance=obs["reflectance"] * gains[group])
    obs = obs.assign_coords(group=("obs", group), longitude=obs["longitude"] + 90 * is_far)
    found = ph.mosaic(None, obs, cell=1)["gain"].values
    for own in (np.s_[::2], np.s_[1::2]):
        assert_allclose(found[own], gains[own] / np.exp(np.log(gains[own]).mean()), 1e-7)


FITTING = {"gain": 0.02, "fixed": {"b": 0.4, "c": 0.4, "B0": 1.0, "h": 0.1}, "cores": 1, **QUIET}


def two_cells():
    """Give the observations from which the released store was made."""
    geometry, rows = ph.Geometry.random(48, random_seed=1), np.arange(48)
    surface = FITTING["fixed"] | {"w": 0.7, "theta": 25.0}
    obs = ph.simulate(geometry, sigma=ph.Noise(0.02), group=rows // 2 % 6, random_seed=3, **surface)
    return obs.assign_coords(
        latitude=("obs", np.full(48, 10.0)), longitude=("obs", np.where(rows % 2, 10.0, 40.0))
    )


@pytest.mark.filterwarnings("ignore::pymc_hapke.HapkeWarning")
@pytest.mark.parametrize("is_released", [False, True])
def test_a_store_goes_on_only_with_its_own_labels(tmp_path, is_released):
    zarr, obs, store = pytest.importorskip("zarr"), two_cells(), tmp_path / "a.zarr"
    options = {"cell": 30, "output": store, **FITTING}
    ph.fit_map(obs, **options)
    if is_released:
        # The data are simulated again, and their last bits, so their hash, depend on the processor.
        fingerprint = zarr.open_group(store).attrs["fingerprint"]
        shutil.rmtree(store)
        shutil.unpack_archive(RELEASED / "format_2_map_store.zip", store)
        zarr.open_group(store).attrs["fingerprint"] = fingerprint
    before = ph.load_result(store).load()
    arrays = zarr.open_group(store)
    arrays["status"][0, 1], arrays["w_mean"][0, 1] = ph.Status.PENDING, np.nan
    swapped = obs.assign_coords(group=obs["group"] ^ 1)
    with pytest.raises(ph.InputError, match="labels were different: 'group'"):
        ph.fit_map(swapped, **options)
    with pytest.raises(ph.InputError, match="radius"):
        ph.fit_map(obs, radius=1737.4, **options)
    if not is_released:  # In one cell alone, so that the list of groups stays as it was.
        mixed = obs["group"].where(obs["longitude"] > 30, swapped["group"])
        with pytest.raises(ph.InputError, match="other groups"):
            ph.fit_map(obs.assign_coords(group=mixed.variable), **options)
    after = ph.fit_map(obs, **options)
    assert_allclose(after["w_mean"], before["w_mean"], atol=before["w_sd"].min().item() / 2)


@pytest.mark.filterwarnings("ignore:.*fits:pymc_hapke.HapkeWarning")
def test_a_map_of_one_band_warns_before_it_corrects_another(tmp_path):
    files.write(tmp_path / "a_backplanes.tif", planes := files.planes(), files.PLANE_NAMES)
    image = files.write(tmp_path / "a.tif", [files.i_over_f(planes, w=w) for w in (0.4, 0.9)])
    obs = ph.read_images(image, bands=2)
    result = ph.fit_map(obs, cell=180, merge=0, fixed=OTHERS, cores=1, **QUIET)
    ph.mosaic(result, obs, cell=10)
    ph.correct(result, image, bands=2, uncertainty=False)
    with pytest.warns(ph.HapkeWarning, match="for band 2 corrects other bands too"):
        ph.correct(result, image, bands=1, uncertainty=False)


def test_a_result_that_memory_cannot_hold_is_refused():
    obs = two_cells().expand_dims(y=300, x=300)
    with pytest.raises(ph.InputError, match=r"90,000 fits would take .* GB.*output="):
        ph.fit_map(obs, keep_draws=100_000, draws=50_000, cores=1, **QUIET)
