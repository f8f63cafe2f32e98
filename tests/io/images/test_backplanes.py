import numpy as np
import pytest
import xarray as xr

import pymc_hapke as ph
from pymc_hapke.io.images.band_names import role_of
from tests import image_files as files
from tests.helpers import shared
from tests.image_files import PLANE_NAMES, write

CRISM = "data/crism/frt00003e25_01_de156l_ddr1"
ANGLES = ["incidence", "emergence", "phase"]


@pytest.mark.parametrize(
    ("name", "kind", "means"),
    [
        (files.LUNAR_PLANES, "local", [26.226, 38.576, 60.199]),
        (f"{CRISM}.lbl", "ellipsoid", [64.560, 71.129, 60.001]),
        (f"{CRISM}.img", "ellipsoid", [64.560, 71.129, 60.001]),
        (files.M3, "ellipsoid", [32.096, 6.336, 32.773]),
    ],
)
def test_real_backplanes_have_their_known_means(name, kind, means):
    found = ph.read_backplanes(shared(name))
    assert [float(found[angle].mean()) for angle in ANGLES] == pytest.approx(means, abs=5e-4)
    assert found.attrs["angles"] == kind
    assert set(found) == {*ANGLES, "azimuth", "latitude", "longitude"}


def test_local_angles_can_be_chosen():
    path = shared(f"{CRISM}.lbl")
    with files.with_gdal(path) as dataset:
        local = dataset.read([6, 7])
    assert "--angles local" in ph.read_backplanes(path).attrs["columns"]
    np.testing.assert_array_equal(
        ph.read_backplanes(path, angles="local")[ANGLES[:2]].to_dataarray(), local
    )
    with pytest.raises(ph.InputError, match="only the local"):
        ph.read_backplanes(shared(files.LUNAR_PLANES), angles="ellipsoid")


def test_m3s_facets_give_its_own_cosine_and_its_bearings_the_azimuth():
    path = shared(files.M3)
    stored = np.fromfile(next(path.parent.glob("*OBS*")), "<f4").reshape(5, 10, 304)
    local = ph.read_backplanes(path, angles="local")
    np.testing.assert_allclose(np.cos(np.radians(local["incidence"])), stored[:, 9], atol=1e-5)
    relative = abs((stored[:, 0] - stored[:, 2] + 180) % 360 - 180)
    np.testing.assert_allclose(ph.read_backplanes(path)["azimuth"], relative, atol=0.1)


@pytest.mark.parametrize(
    ("name", "role"),
    [
        ("Emission Angle", "emergence"),
        ("Local Incidence Angle", "local_incidence"),
        ("Sun Azimuth", "other"),
        ("Spacecraft Azimuth", "other"),
        ("Sub Solar Ground Azimuth", "source_azimuth"),
        ("Pixel Resolution", "other"),
        ("To-sensor azimuth (0 to 360 degrees CW from N)", "view_azimuth"),
        ("Solar phase (degrees between to-sensor and to-sun vectors in principal plane)", "phase"),
        ("Longitude (WGS-84)", "longitude"),
        ("Longitude, deg W", "west_longitude"),
        ("Cosine(i)", "local_cosine"),
        ("Incidence Angle (local)", "local_incidence"),
        ("Incidence (cosine)", "other"),
        ("Solar elevation", "other"),
        ("Quality flags", "flags"),
        ("i", None),
        ("H2 emission", None),
        ("DN", None),
        ("Band 3", None),
    ],
)
def test_names(name, role):
    assert role_of(name) == role


def test_aviris_bearings_without_a_phase_and_with_places_in_another_file(tmp_path):
    incidence, emergence, _, latitude, longitude = files.planes()
    sun, sensor = np.full_like(incidence, 350), np.full_like(incidence, 20)
    names = ["To-sensor azimuth (0 to 360)", "To-sensor zenith", "To-sun azimuth", "To-sun zenith"]
    obs = write(tmp_path / "obs.img", [sensor, emergence, sun, incidence], names)
    loc = write(
        tmp_path / "loc.img", [longitude, latitude], ["Longitude (WGS-84)", "Latitude (WGS-84)"]
    )
    found = ph.read_backplanes([obs, loc])
    np.testing.assert_allclose(found["azimuth"], 30)
    np.testing.assert_array_equal(found["latitude"], latitude)


def test_planes_by_number_in_radians_or_in_files_of_their_own(tmp_path):
    planes = files.planes()[:3]
    path = write(tmp_path / "a.tif", np.radians(planes[::-1]))
    numbers = {"incidence": 3, "emergence": 2, "phase": 1}
    with pytest.raises(ph.InputError, match=r"3 bands have no names.*--plane"):
        ph.read_backplanes(path)
    with pytest.warns(ph.HapkeWarning, match="radians"):
        ph.read_backplanes(path, planes=numbers)
    named = [write(tmp_path / f"b_{name}.tif", x) for name, x in zip(ANGLES, planes, strict=True)]
    for found in (
        ph.read_backplanes(path, planes=numbers, radians=True),
        ph.read_backplanes(named),
    ):
        np.testing.assert_allclose(found[ANGLES].to_dataarray(), planes, rtol=1e-6)


def test_places_come_from_the_georeferencing_where_no_band_has_them(tmp_path):
    step = 1737400 * np.pi / 180
    transform = files.rasterio.Affine(step, 0, -4 * step, 0, -step, 10 * step)
    path = write(
        tmp_path / "a.tif", files.planes()[:3], PLANE_NAMES[:3], crs=files.MOON, transform=transform
    )
    found = ph.read_backplanes(path)
    np.testing.assert_allclose(found["latitude"][:, 0], 9.5 - np.arange(6))
    np.testing.assert_allclose(found["longitude"][0] % 360, 176.5 + np.arange(8))


def test_a_dataset_stands_for_the_file_and_may_hold_constants(tmp_path):
    image = files.scene(tmp_path)
    found = ph.read_backplanes(tmp_path / "a_backplanes.tif")
    xr.testing.assert_allclose(ph.read_images([image], backplanes=[found]), ph.read_images(image))
    own = xr.Dataset({"incidence": found["incidence"], "emergence": 20.0, "azimuth": 90.0})
    np.testing.assert_allclose(ph.read_images(image, own)["azimuth"], 90)
