"""However a file counts places, they come out planetocentric and east."""

import numpy as np
import pytest

import pymc_hapke as ph
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.images.products import open_product
from tests import image_files as files
from tests.image_files import PLANE_NAMES, edit, mapping, write, write_cube, write_fits

A, C = files.VESTA
PLANES = files.planes()
IMAGE = files.i_over_f(PLANES)
ANGLES = dict(zip(["INCIDENCE", "EMISSION", "PHASE"], PLANES, strict=False))
AT_45 = np.degrees(np.arctan((C / A) ** 2))  # The planetocentric latitude of a planetographic 45°.


def mapped(path, **entries):
    return write_cube(
        path, [IMAGE, *PLANES[:3]], ["DN", *PLANE_NAMES[:3]], Mapping=mapping(**entries)
    )


def first_place(path):
    found = ph.read_backplanes(path)
    return [found[name][0, 0].item() for name in ("latitude", "longitude")]


WEST = {"LongitudeDirection": "PositiveWest", "CenterLongitude": 90.0}
GRAPHIC = {"LatitudeType": "Planetographic"}


def test_a_west_planetographic_cube(tmp_path):
    path = mapped(tmp_path / "a.cub", x=A * np.radians(30.45), y=A * np.pi / 4, **WEST, **GRAPHIC)
    assert first_place(path) == pytest.approx([AT_45, -59.55])
    georeference = open_product(path)[0].georeference
    assert georeference.pixels(np.array([AT_45]), np.array([300.45])) == pytest.approx((0.5, 0.5))
    stack = ph.read_images(path, stack=True)
    assert Georeference.of(stack) == georeference


def test_isis_projects_planetocentric_poles_on_the_ellipsoid(tmp_path):
    # Snyder's equations 15-9 and 21-33, at a planetographic 45°.
    e, sine = np.sqrt(1 - (C / A) ** 2), np.sqrt(0.5)
    t = np.tan(np.pi / 8) / ((1 - e * sine) / (1 + e * sine)) ** (e / 2)
    rho = 2 * A * t / np.sqrt((1 + e) ** (1 + e) * (1 - e) ** (1 - e))
    polar = {"ProjectionName": "PolarStereographic", "CenterLatitude": 90.0}
    for kind in ({}, GRAPHIC):
        path = mapped(tmp_path / "a.cub", x=rho, **polar, **kind)
        assert first_place(path) == pytest.approx([AT_45, 90])


def test_the_bands_of_phocube_ignore_the_projections_conventions(tmp_path):
    path = write_cube(tmp_path / "a.cub", PLANES, PLANE_NAMES, Mapping=mapping(**WEST, **GRAPHIC))
    assert first_place(path) == PLANES[3:, 0, 0].tolist()


def test_a_west_planetographic_pds3_map(tmp_path):
    names = "BAND_NAME = (INCIDENCE, EMISSION, PHASE)"
    path = files.write_pds3(tmp_path / "a.lbl", PLANES[:3], names, "GEO_IMAGE", files.PDS3_MAP)
    assert first_place(path) == pytest.approx([AT_45, -60])


def test_a_west_planetographic_pds4_map(tmp_path):
    step = A * np.pi / 180
    transform = files.rasterio.Affine(step, 0, 29.5 * step, 0, -step, 45.5 * step)
    crs = f"+proj=eqc +lon_0=90 +a={A} +b={C}"
    path = write(
        tmp_path / "a.xml", IMAGE, crs=crs, transform=transform, LATITUDE_TYPE="Planetographic"
    )
    edit(path, "Positive East", "Positive West")
    place = open_product(path)[0].georeference.places(np.zeros(1), np.zeros(1))
    assert np.ravel(place) == pytest.approx([AT_45, -60])


@pytest.mark.parametrize(
    ("crs", "x", "y", "expected"),
    [
        (f"+proj=longlat +a={A} +b={C}", 30, 45, [AT_45, 30]),
        (f"+proj=eqc +a={A} +b={C}", A * np.pi / 6, A * np.pi / 4, [AT_45, 30]),
        ("IAU_2015:49900", 330, 45, [45, 330]),
        ("IAU_2015:49902", 30, 45, [45, 30]),
        ("EPSG:4326", 30, 45, [45, 30]),
        ("EPSG:4807", 0, 50, [45, 2.33722917]),  # In grads from Paris.
        ("EPSG:32611", 500_000, 0, [0, -117]),
    ],
)
def test_coordinate_systems(tmp_path, crs, x, y, expected):
    transform = files.rasterio.Affine(1, 0, x - 0.5, 0, -1, y + 0.5)
    path = write(tmp_path / "a.tif", PLANES[:3], PLANE_NAMES[:3], crs=crs, transform=transform)
    assert first_place(path) == pytest.approx(expected)
    found = open_product(path)[0].georeference.pixels(*np.array(first_place(path))[:, None])
    assert found == pytest.approx((0.5, 0.5), abs=1e-3)


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ({"ProjectionName": "Robinson"}, "Robinson .* not known"),
        ({"Rotation": 30.0}, "rotated by 30"),
    ],
)
def test_a_projection_that_gives_no_places_is_named(tmp_path, entries, cause):
    with pytest.warns(ph.HapkeWarning, match=cause):
        assert "latitude" not in ph.read_images(mapped(tmp_path / "a.cub", **entries))


def test_a_coordinate_system_whose_axis_runs_west():
    pyproj = pytest.importorskip("pyproj")
    for code, x in ((49901, 30), (49911, 3396190 * np.pi / 6)):
        grid = Georeference(pyproj.CRS(f"IAU_2015:{code}").to_wkt(), (x - 0.5, 1, 0, 0.5, 0, -1))
        assert np.ravel(grid.places(np.zeros(1), np.zeros(1))) == pytest.approx([0, -30])


def test_planes_that_say_how_they_count(tmp_path):
    latitude, longitude = np.full((2, 6, 8), [[[45.0]], [[30.0]]])
    west = (longitude, {"BUNIT": "degrees_west"})
    assert first_place(write_fits(tmp_path / "a.fits", **ANGLES, LAT=latitude, LON=west)) == [
        45,
        -30,
    ]
    values = [*PLANES[:3], latitude, longitude]
    names = [*PLANE_NAMES[:3], "Latitude (planetographic)", "Longitude (positive west)"]
    path = write_cube(tmp_path / "a.cub", values, names, Mapping=mapping())
    assert first_place(path) == pytest.approx([AT_45, -30])
    with pytest.warns(ph.HapkeWarning, match="planetographic, and no label gives the body's radii"):
        first_place(write(tmp_path / "a.tif", values, names))


def test_planetmappers_places(tmp_path):
    graphic = {"LON-GRAPHIC": np.full((6, 8), 30.0), "LAT-GRAPHIC": np.full((6, 8), 45.0)}
    centric = {"LON-CENTRIC": PLANES[4], "LAT-CENTRIC": PLANES[3]}
    cards = {"LON-DIRECTION": "W", "R EQ": A / 1000, "R POLAR": C / 1000}
    cards = {f"HIERARCH PLANMAP {key}": value for key, value in cards.items()}
    for primary in ({}, cards):
        path = write_fits(tmp_path / "a.fits", primary, **graphic, **centric, **ANGLES)
        assert first_place(path) == PLANES[3:, 0, 0].tolist()
    chosen = ph.read_backplanes(path, planes={"longitude": "LON-GRAPHIC"})
    assert (chosen["longitude"] == -30).all()
    assert first_place(write_fits(path, cards, **graphic, **ANGLES)) == pytest.approx([AT_45, -30])
    with pytest.warns(ph.HapkeWarning, match="on most bodies runs west"):
        first_place(write_fits(path, **ANGLES, LAT=PLANES[3], **{"LON-GRAPHIC": PLANES[4]}))


def test_two_domains_of_longitude_are_one_place(tmp_path):
    paths = []
    for name, west in (("a", 330), ("b", -30)):
        values = [IMAGE, *PLANES[:4], np.broadcast_to(west + np.arange(8), (6, 8))]
        paths.append(write_cube(tmp_path / f"{name}.cub", values, ["DN", *PLANE_NAMES]))
    assert np.ptp(ph.read_images(paths)["longitude"].values) == 7
    for where in (
        "320 < longitude < 334",
        "longitude >= -30 and longitude < -26",
        "longitude < -26",
    ):
        assert ph.read_images(paths, where=where).sizes["obs"] == 48
        for path in paths:
            assert ph.filter_rows(ph.read_images(path), where).sizes["obs"] == 24
    with pytest.warns(ph.HapkeWarning) as caught:
        ph.read_images(paths, where="longitude < 10")
    assert "give both ends" in str(caught[-1].message)


def test_grids_are_compared_by_their_places(tmp_path):
    first = mapped(tmp_path / "a.cub")
    with pytest.raises(ph.InputError, match="different places"):
        ph.read_images([first, mapped(tmp_path / "b.cub", CenterLongitude=180.0)], stack=True)
    with pytest.raises(ph.InputError, match="different places"):
        ph.read_images(first, tmp_path / "b.cub")
    same = mapped(tmp_path / "c.cub", CenterLongitude=90.0, x=-A * np.pi / 2)
    assert ph.read_images([first, same], stack=True).sizes["obs"] == 2
