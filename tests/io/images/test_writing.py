import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.io.images import writing
from pymc_hapke.io.images.pvl_text import Block
from pymc_hapke.io.images.raster import Spectrum
from tests import image_files as files
from tests.image_files import PLANE_NAMES, SURFACE, edit, fits, rasterio, write

pvl, WCS = pytest.importorskip("pvl"), pytest.importorskip("astropy.wcs").WCS
transform = pytest.importorskip("rasterio.warp").transform
Affine, GroundControlPoint = rasterio.Affine, rasterio.control.GroundControlPoint
SUFFIXES = [".tif", ".cub", ".img", ".fits"]
MOON, MARS = "+R=1737400", "+a=3396190 +b=3376200"
# A coordinate system, a corner in it, a pixel's size, and the formats that refuse it.
SYSTEMS = {
    "east of 180": (f"+proj=longlat {MOON}", 200, 40, 2, ""),
    "about 0": (f"+proj=longlat {MOON}", -10, 5, 2, ""),
    "across both seams": (f"+proj=longlat {MOON}", -40, 90, 30, ".cub"),
    "Earth": ("EPSG:4326", -117, 35, 0.01, ""),
    "equirectangular": (f"+proj=eqc +lat_ts=20 +lat_0=10 +lon_0=180 {MOON}", 5e5, 9e5, 1e3, ".img"),
    "UTM north": ("EPSG:32611", 5e5, 4e6, 30, ""),
    "UTM south": ("EPSG:32733", 3e5, 7e6, 30, ""),
    "feet": ("EPSG:2229", 6.5e6, 1.8e6, 100, ".img"),
    "false origin": (
        f"+proj=stere +lat_0=90 +x_0=2e6 +y_0=2e6 +k=0.994 {MOON}",
        2.1e6,
        2e6,
        100,
        "",
    ),
    "south pole": (f"+proj=stere +lat_0=-90 +lat_ts=-80 +lon_0=30 {MARS}", -4e3, 3e3, 1e3, ""),
    "sinusoidal": (f"+proj=sinu +lon_0=-30 {MOON}", 1e5, -4e5, 500, ""),
    "Mercator": (f"+proj=merc +lon_0=100 +k=0.9 {MOON}", 1e5, 8e5, 500, ""),
    "whole disc": (f"+proj=ortho +lat_0=20 +lon_0=60 {MOON}", -2e6, 1.5e6, 5e5, ""),
    "Mars": ("IAU_2015:49912", 1e5, 3e6, 100, ".cub"),
    "equal area": (f"+proj=laea +lat_0=45 {MOON}", 1e5, 1e5, 100, ".cub"),
    "oblique": (f"+proj=stere +lat_0=45 {MOON}", 1e5, 1e5, 100, ".cub"),
    "Paris": ("EPSG:27572", 6e5, 2.4e6, 100, ".cub"),
}
IN_DEGREES = list(SYSTEMS)[:5]


def corrected(image, output, **options):
    planes = write(image.with_name("angles.tif"), files.planes(), PLANE_NAMES)
    ph.correct_image(SURFACE, image, image.with_name(output), backplanes=planes, **options)
    return image.with_name(output)


def ones(bands=1):
    return np.ones((bands, 6, 8), "f4")


def places(path):
    """Give longitude and latitude of the middle pixels, as another program reads them."""
    lines, samples = np.mgrid[1:5, 2:6].reshape(2, -1)
    if path.suffix == ".fits":
        return np.array(WCS(fits.getheader(path)).celestial.all_pix2world(samples, lines, 0))
    with files.with_gdal(path) as dataset:
        described = dataset.crs.to_dict(projjson=True)
        base = described.get("base_crs")
        on_body = rasterio.CRS.from_dict({"type": "GeographicCRS"} | base) if base else dataset.crs
        return np.array(transform(dataset.crs, on_body, *dataset.xy(lines, samples)))


def assert_same_places(found, expected):
    assert_allclose((found - expected + 180) % 360 - 180, 0, atol=1e-6)


def case(system, suffix):
    """We place cubes ourselves, so they always meet every system."""
    is_quick = suffix == ".cub" or system in ("east of 180", "equirectangular")
    return pytest.param(system, suffix, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize(("system", "suffix"), [case(x, y) for x in SYSTEMS for y in SUFFIXES])
@pytest.mark.thorough
def test_an_image_lands_where_it_was_or_is_refused(tmp_path, system, suffix):
    crs, left, top, size, refusing = SYSTEMS[system]
    rng = np.random.default_rng(list(SYSTEMS).index(system))
    left, top = np.array([left, top]) + size * rng.uniform(-0.1, 0.1, 2)
    grid = Affine(size, 0, left, 0, -size, top)
    image = write(tmp_path / "a.tif", ones(), crs=crs, transform=grid)
    if suffix in refusing.split():
        with pytest.raises(ph.InputError, match=r"cannot hold .*; choose \.tif"):
            corrected(image, f"b{suffix}")
        assert not list(tmp_path.glob("b.*"))
    elif suffix == ".fits" and system not in IN_DEGREES:
        with pytest.warns(ph.HapkeWarning, match="FITS cannot hold the georeferencing"):
            corrected(image, f"b{suffix}")
    else:
        assert_same_places(places(corrected(image, f"b{suffix}")), places(image))


@pytest.mark.parametrize(
    "grid",
    [
        Affine.scale(100, -50),
        Affine(80, 60, 0, 60, -80, 0),
        Affine.scale(100, 100),
        Affine(100, 30, 0, 0, -100, 0),
    ],
    ids=["oblong", "rotated", "mirrored", "sheared"],
)
def test_pixels_that_are_not_upright_squares(tmp_path, grid):
    image = write(tmp_path / "a.tif", ones(), crs="EPSG:32611", transform=grid)
    with pytest.raises(ph.InputError, match=r"oblong, rotated or mirrored; choose \.tif"):
        corrected(image, "b.cub")
    assert_same_places(places(corrected(image, "b.tif")), places(image))
    if grid.b and not grid.d:
        with pytest.raises(ph.InputError, match="cannot hold the projection"):
            corrected(image, "b.img")
    else:
        assert_same_places(places(corrected(image, "b.img")), places(image))


@pytest.mark.parametrize("suffix", [".tif", ".cub", ".img"])
def test_a_cube_in_west_and_planetographic_terms_keeps_its_places(tmp_path, suffix):
    grid = Affine(1e4, 0, 1e5, 0, -1e4, 3e6)
    image = write(tmp_path / "a.cub", ones(), crs="+proj=eqc +lon_0=90 +R=3396190", transform=grid)
    text = image.read_text("latin-1")
    edit(image, re.search(r"PolarRadius.*", text)[0], "PolarRadius = 3376200")
    edit(image, "Planetocentric", "Planetographic")
    edit(image, "PositiveEast", "PositiveWest")
    (raster,) = writing.open_product(corrected(image, f"b{suffix}"))
    graphic, east = (3e6 - 5e3) / 3396190, (1e5 + 5e3) / 3396190
    expected = np.degrees([np.arctan((3376200 / 3396190) ** 2 * np.tan(graphic)), east - np.pi / 2])
    assert_same_places(np.ravel(raster.georeference.places(np.zeros(1), np.zeros(1))), expected)


def test_a_cube_names_its_body_and_its_kind_of_latitude(tmp_path):
    grid = Affine(30, 0, 5e5, 0, -30, 4e6)
    image = write(tmp_path / "a.tif", ones(), crs="EPSG:32611", transform=grid)
    mapping = pvl.load(corrected(image, "b.cub"))["IsisCube"]["Mapping"]
    assert (mapping["TargetName"], mapping["LatitudeType"]) == ("Earth", "Planetographic")
    assert mapping["PolarRadius"].value == pytest.approx(6356752.314)


KEYWORDS = [
    "SpacecraftClockCount = 699821820.230",
    "Large = 3000000001",
    "Nested = ((1,2),(3,4))",
    "Mixed = (1.5 <km>, 2.5 <m>)",
    'Remark = "one (of two),\n  End_Group = it\'s # /* no end"',
    "Kernel = ($base/a-\n  b.bsp, 007) /* why */",
    "Code = 1E5",
]


def test_a_cube_keeps_the_text_of_its_keywords(tmp_path):
    image = write(tmp_path / "a.cub", ones(3))
    bands = 'Group = BandBin\nCenter = (0.50, 0.60,\n0.70) <um>\nName = (a, "b, c", d)\nEnd_Group'
    group = "\n".join([bands, "# A remark", "Group = Instrument", *KEYWORDS, "End_Group"])
    edit(image, "Object = Core", f"{group}\nObject = Core")
    output = corrected(image, "b.cub", bands=[2, 3])
    text = output.read_text("latin-1")
    assert [keyword for keyword in KEYWORDS if f" {keyword}\n" not in text] == []
    kept = pvl.load(output)["IsisCube"]["BandBin"]
    assert (kept["Name"], kept["OriginalBand"]) == (["b, c", "d"], [2, 3])
    assert ph.open_image(output)["wavelength"].values.tolist() == [600, 700]


def test_a_detached_label_hands_on_its_tables(tmp_path):
    write(tmp_path / "a.cub", ones())
    (tmp_path / "a.sun").write_bytes(b"..sun")
    table = "Object = Table\nName = {}\nStartByte = 3\nBytes = {}\n^Table = a.sun\nEnd_Object\n"
    tables = table.format("Sun", 3) + table.format("Short", 4)
    edit(tmp_path / "a.cub", "Object = Label", f"{tables}Object = Label")
    with pytest.warns(ph.HapkeWarning, match="cut short"):
        output = corrected(tmp_path / "a.cub", "b.cub")
    (table,) = pvl.load(output).getall("Table")
    assert "^Table" not in table
    assert output.read_bytes()[table["StartByte"] - 1 :][: table["Bytes"]] == b"sun"


def test_a_label_of_any_characters_loses_no_block():
    words = ["Group", "End_Group", "a", " ", "=", "\n", *"(){},'\"#-", "/*", "*/"]
    rng = np.random.default_rng(0)
    for _ in range(300):
        text = "".join(rng.choice(words, 30))
        assert Block.parse(f"Object = First\nEnd_Object\n{text}").blocks[0].name == "First"


NAMES = ["R(750)", 'a"b', "=1+1", "<script>alert(1)</script>", "a\nb\tc", "{x, y}", "", "5 µm é"]


@pytest.mark.parametrize(
    ("suffix", "changed"),
    [
        (".tif", {}),
        (".cub", {1: "a'b", 7: "5 um ?"}),
        (".img", {2: "_1+1", 5: "(x; y)"}),
        (".fits", {7: "5 um ?"}),
    ],
)
def test_band_names_are_never_taken_for_syntax(tmp_path, suffix, changed):
    writing.write_whole(path := tmp_path / f"a{suffix}", ones(len(NAMES)), names=NAMES, unit="a=\n")
    if suffix == ".cub":
        found = pvl.load(path)["IsisCube"]["BandBin"]["Name"]
    elif suffix == ".fits":
        found = list(fits.getheader(path)["BAND*"].values())
    else:
        with files.with_gdal(path) as dataset:
            found = list(dataset.descriptions)
    assert found == list((dict(enumerate(NAMES)) | {4: "a b c", 6: "Band7"} | changed).values())


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_values_nulls_and_wavelengths_come_back(tmp_path, suffix, bands):
    values = np.random.default_rng(0).random((bands, 6, 8), "f4")
    values[0, 1, 2] = np.nan
    spectrum = Spectrum(np.array([2500.25, 400, 1e4])[:bands], "nm")
    writing.write_whole(tmp_path / f"a{suffix}", values, spectrum=spectrum)
    image = ph.open_image(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(image, values.squeeze())
    np.testing.assert_array_equal(image["wavelength"], spectrum.values)


@pytest.mark.parametrize(("field", "what"), [("names", "band names"), ("spectrum", "wavelengths")])
def test_a_file_that_reads_back_wrongly_does_not_take_its_name(tmp_path, monkeypatch, field, what):
    stated = {"names": ["a"], "spectrum": Spectrum(np.array([500.0]), "nm")}
    wrong = {"names": ["b"], "spectrum": Spectrum(np.array([0.5]), "nm")}[field]
    writer = writing._WRITERS[kind := writing.Format.FITS]
    monkeypatch.setitem(
        writing._WRITERS, kind, lambda p, x: writer(p, replace(x, **{field: wrong}))
    )
    with pytest.raises(ph.InputError, match=f"cannot hold the {what}"):
        writing.write_whole(tmp_path / "a.fits", ones(), **stated)
    assert not list(tmp_path.iterdir())


def test_envi_headers(tmp_path):
    header = {"wavelength": "{0.5, 0.7}", "wavelength_units": "Micrometers", "fwhm": "{0.01, 0.02}"}
    image = write(tmp_path / "a.img", ones(2), envi=header)
    write(tmp_path / "o.img", np.ones((2, 2), "u1"), SUFFIX="ADD")
    assert (tmp_path / "o.img.hdr").exists()
    with files.with_gdal(corrected(image, "o.img", bands=2)) as dataset:
        assert (dataset.shape, dataset.dtypes) == ((6, 8), ("float32",))
        tags = dataset.tags(ns="ENVI")
    found = [tags[key].strip("{} ") for key in (*header, "description")]
    assert found == ["0.7", "Micrometers", "0.02", "o.img"]


def test_fits_keeps_a_wavelength_and_the_primary_header(tmp_path):
    told = {"DATE-OBS": "2020-01-02", "OBJECT": "Moon", "FILTER": "F750"}
    own = {"WAVELNTH": 0.75, "WAVEUNIT": "um", "INHERIT": True, "FILTER": "own"}
    units = [
        fits.PrimaryHDU(header=fits.Header(told)),
        fits.ImageHDU(ones()[0], fits.Header(own), "SCI"),
    ]
    fits.HDUList(units).writeto(tmp_path / "a.fits", checksum=True)
    output = corrected(tmp_path / "a.fits", "b.fits")
    with fits.open(output, checksum=True) as written:
        written.verify("exception")
        header = written[0].header
    assert {key: header[key] for key in told} == told | {"FILTER": "own"}
    assert "INHERIT" not in header
    assert ph.open_image(output)["wavelength"] == 750


def test_fits_keeps_its_spectral_axis_only_with_all_its_bands(tmp_path):
    axis = {"CTYPE3": "WAVE", "CRVAL3": 500, "CDELT3": 100, "CRPIX3": 1, "CUNIT3": "nm", "PC3_3": 1}
    fits.writeto(image := tmp_path / "a.fits", ones(4), fits.Header({"WCSAXES": 3} | axis))
    assert axis.items() <= dict(fits.getheader(corrected(image, "b.fits"))).items()
    output = corrected(image, "b.fits", wavelengths=[700, 800])
    assert not axis.keys() & set(fits.getheader(output))
    assert ph.open_image(output)["wavelength"].values.tolist() == [700, 800]


@pytest.mark.parametrize("suffix", [".tif", ".cub", ".img"])
def test_a_wcs_is_not_dropped_in_silence(tmp_path, suffix):
    fits.writeto(tmp_path / "a.fits", ones()[0], fits.Header({"CTYPE1": "RA---TAN"}))
    with pytest.warns(ph.HapkeWarning, match=re.escape("lacks it; .fits keeps it")):
        corrected(tmp_path / "a.fits", f"b{suffix}")


POINTS = [GroundControlPoint(y, x, 10 + x, 20 - y, 0) for y, x in [(0, 0), (0, 8), (6, 0)]]
TERMS = [1.0, *[0.0] * 19]
POLYNOMIALS = rasterio.rpc.RPC(0, 1, 20, 1, TERMS, TERMS, 3, 3, 10, 1, TERMS, TERMS, 4, 4)


@pytest.mark.parametrize("placing", [{"gcps": POINTS, "crs": "EPSG:4326"}, {"rpcs": POLYNOMIALS}])
def test_control_points_are_kept_or_warned_of(tmp_path, placing):
    image = write(tmp_path / "a.tif", ones(), **placing)
    found = []
    for path in (image, corrected(image, "b.tif")):
        with files.with_gdal(path) as dataset:
            points, crs = dataset.gcps
            found.append(([x.asdict() for x in points], crs, dataset.tags(ns="RPC")))
    assert found[0] == found[1] != ([], None, {})
    with pytest.warns(ph.HapkeWarning, match="control points or RPCs"):
        corrected(image, "b.img")
