"""What a label says of pixels, units and bands is understood, or else it is named."""

import gzip

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import pymc_hapke as ph
from pymc_hapke.cli import inspect
from pymc_hapke.cli.main import main
from pymc_hapke.io.images.products import open_product
from tests import image_files as files
from tests.image_files import PLANE_NAMES, fits, write, write_cube, write_fits, write_pds3

PLANES = files.planes()
IMAGE = files.i_over_f(PLANES).astype("f4")
REFF = (IMAGE / np.cos(np.radians(PLANES[0]))).ravel()
ANGLES = dict(zip(["INCIDENCE", "EMISSION", "PHASE"], PLANES, strict=False))
GOOD = np.arange(48).reshape(6, 8) >= 16


@pytest.fixture
def planes(tmp_path):
    return write(tmp_path / "planes.tif", PLANES, PLANE_NAMES)


def assert_reff(obs, kept=slice(None)):
    np.testing.assert_allclose(obs["reflectance"], REFF[kept], rtol=1e-5)


def test_a_display_direction_does_not_part_an_image_from_its_planes(tmp_path):
    axes = [("Line", 6), ("Sample", 8)]
    IMAGE.tofile(tmp_path / "a.dat")
    PLANES.tofile(tmp_path / "b.dat")
    upward = "<vertical_display_direction>Bottom to Top</vertical_display_direction>"
    array = files.pds4_array("IEEE754LSBSingle", axes)
    image = files.pds4_label(
        tmp_path / "a.xml", array, f"<Display_Settings>{upward}</Display_Settings>"
    )
    arrays = [
        files.pds4_array("IEEE754LSBSingle", axes, 192 * k, name=x) for k, x in enumerate(ANGLES)
    ]
    with pytest.warns(ph.HapkeWarning, match="Bottom to Top"):
        assert_reff(ph.read_images(image, files.pds4_label(tmp_path / "b.xml", "".join(arrays))))


@pytest.mark.parametrize(("bands", "alpha"), [(2, 1), (3, 1), (6, 5)])
def test_an_alpha_band_hides_pixels(tmp_path, bands, alpha):
    values = np.repeat(IMAGE[None], bands, 0)
    values[alpha] = GOOD
    path = write(tmp_path / "a.tif", values)
    kinds = files.rasterio.enums.ColorInterp
    with files.with_gdal(path, "r+") as dataset:
        dataset.colorinterp = [kinds.alpha if k == alpha else kinds.gray for k in range(bands)]
    image = ph.open_image(path)
    assert image.size == 48 * (bands - 1)
    assert (image.notnull().values == GOOD).all()


def test_masks_and_flags_are_no_light_and_a_filter_applies_them(tmp_path, planes):
    masked = write(tmp_path / "a.tif", [IMAGE, GOOD], ["iof", "mask"])
    flags = np.where(GOOD, 2, 6).astype("i2")
    flagged = write_fits(tmp_path / "b.fits", ERR=IMAGE / 9, SCI=IMAGE, DQ=flags)
    for path, name, where in ((masked, "mask", "'mask' == 1"), (flagged, "DQ", "DQ & 4 == 0")):
        with pytest.warns(ph.HapkeWarning, match=f"'{name}' in .* flags some pixels"):
            assert_reff(ph.read_images(path, planes))
        assert_reff(ph.read_images(path, planes, where=where), GOOD.ravel())
    assert_reff(ph.read_images(write_fits(flagged, SCI=IMAGE, DQ=0 * flags), planes))


def test_only_the_end_of_a_files_name_tells_of_its_plane(tmp_path):
    names = ["rad_incidence", "emission", "phase", "latitude", "longitude"]
    for name, plane in zip(names, PLANES, strict=True):
        write(tmp_path / f"west_rim_{name}.tif", plane)
    mask = write(tmp_path / "west_rim_mask.tif", GOOD.astype("u1"))
    planes = sorted(tmp_path.iterdir())
    obs = ph.read_images(write(tmp_path / "a.tif", IMAGE), planes, where="mask == 1")
    assert_reff(obs, GOOD.ravel())
    np.testing.assert_array_equal(obs["longitude"], PLANES[4][GOOD])
    np.testing.assert_array_equal(ph.open_image(mask), GOOD)


def test_a_cube_of_flags_is_named(tmp_path, planes):
    path = write_fits(
        tmp_path / "a.fits", SCI=np.array([IMAGE] * 2), DQ=np.array([~GOOD] * 2, "i2")
    )
    with pytest.warns(ph.HapkeWarning, match="'DQ'"):
        ph.read_images(path, planes)
    assert ph.read_images(path, planes, where="DQ == 0").sizes["obs"] == 32


def test_shadows_are_unlit_wherever_pixels_are_used(tmp_path):
    image = write_cube(tmp_path / "a.cub", IMAGE)
    planes = write_cube(
        tmp_path / "b.cub", [*PLANES, GOOD], [*PLANE_NAMES, "Sun Illumination Mask"]
    )
    for source in (planes, ph.read_backplanes(planes)):
        obs = ph.read_images(image, source)
        assert_reff(obs, GOOD.ravel())
        assert "16 not lit" in obs.attrs["left_out"]
    assert ph.read_images(image, planes, stack=True)["reflectance"].count() == 32
    assert ph.correct(files.SURFACE, image, backplanes=planes)["reflectance"].count() == 32


def test_each_plane_has_its_own_unit(tmp_path):
    path = write(
        tmp_path / "a.tif", [*PLANES[:3], *np.radians(PLANES[3:]), IMAGE], [*PLANE_NAMES, ""]
    )
    with files.with_gdal(path, "r+") as dataset:
        dataset.units = ["deg"] * 3 + ["rad"] * 2 + ["REFF"]
    obs = ph.read_images(path)
    np.testing.assert_allclose(obs["latitude"], PLANES[3].ravel(), rtol=1e-5)
    np.testing.assert_array_equal(obs["reflectance"], IMAGE.ravel())
    image, radians = write(tmp_path / "b.tif", IMAGE), np.radians(PLANES[:3])
    for form in ("{} (radians)", "{}_rad", "{} [rad]"):
        named = write(path, radians, [form.format(name) for name in PLANE_NAMES[:3]])
        assert_reff(ph.read_images(image, named))
    own = xr.Dataset({name: (("y", "x"), x) for name, x in zip(ANGLES, radians, strict=True)})
    assert_reff(ph.read_images(image, own, radians=True))
    assert_reff(ph.read_images(image, own.map(lambda x: x.assign_attrs(units="rad"))))
    with pytest.warns(ph.HapkeWarning, match="unit 'gon'"):
        ph.read_backplanes(write(path, PLANES[:3], PLANE_NAMES[:3], unit="gon"))


def test_angles_in_hundredths_of_a_degree(tmp_path):
    image = write(tmp_path / "a.tif", IMAGE)
    write(tmp_path / "a_backplanes.tif", np.round(100 * PLANES).astype("i2"), PLANE_NAMES)
    obs = ph.read_images(image, scales={"angles": 0.01})
    for name, plane in (("incidence", 0), ("longitude", 4)):
        np.testing.assert_allclose(obs[name], PLANES[plane].ravel(), atol=0.006)
    with pytest.raises(ph.InputError, match="--scale angles="):
        ph.read_images(image)
    assert (
        CliRunner().invoke(inspect.command, [str(image), "--scale", "angles=0.01"]).exit_code == 0
    )
    expected = ph.reflectance(ph.Geometry(30, 0, 0), unit="I/F", **files.SURFACE).item()
    corrected = ph.correct_image(files.SURFACE, image, scales={"angles": 0.01})
    np.testing.assert_allclose(corrected["reflectance"], expected, rtol=1e-3)
    fixed = [f"--fix={name}={value}" for name, value in files.SURFACE.items()]
    line = ["correct", str(image), *fixed, f"--output={tmp_path / 'b.tif'}", "--scale=angles=0.01"]
    assert main([*line, "--scale=reflectance=2"]) == 2
    assert main(line) == 0
    np.testing.assert_allclose(ph.open_image(tmp_path / "b.tif"), expected, rtol=1e-3)


@pytest.mark.parametrize("name", ["Red", '"Red"', "(Red)"])
def test_a_cubes_only_band_keeps_its_name_and_wavelength(tmp_path, name):
    path = write_cube(tmp_path / "a.cub", IMAGE, BandBin=f"Name = {name}\nCenter = 0.65 <um>")
    assert ph.open_image(path)["wavelength"] == 650
    assert open_product(path)[0].names == ["Red"]


def test_a_pds4_constant_in_bits(tmp_path):
    np.array([0xFF7FFFFB, 0x3F000000], "<u4").tofile(tmp_path / "a.dat")
    null = "<missing_constant>16#FF7FFFFB#</missing_constant>"
    array = files.pds4_array("IEEE754LSBSingle", [("Line", 1), ("Sample", 2)], constants=null)
    image = ph.open_image(files.pds4_label(tmp_path / "a.xml", array))
    np.testing.assert_array_equal(image, [[np.nan, 0.5]])


def test_a_model_meets_an_image_in_wavenumbers_by_wavelength(tmp_path, planes):
    header = {"wavelength": "{4000, 2500}", "wavelength_units": "Wavenumber"}
    image = write(
        tmp_path / "a.img", [files.i_over_f(PLANES, w=w) for w in (0.4, 0.9)], envi=header
    )
    w = xr.DataArray([0.4, 0.9], {"wavelength": [2500, 4000]})
    corrected = ph.correct(files.SURFACE | {"w": w}, image, backplanes=planes)
    assert (corrected["reflectance"].std(["y", "x"]) < 1e-6).all()


@pytest.mark.parametrize(
    "arrange",
    [
        lambda x: x.sortby("y", ascending=False),
        lambda x: x.transpose("x", "y"),
        lambda x: x.isel(x=[3, 1, 2, 0, 7, 6, 5, 4]).rename(y="line", x="sample").transpose(),
    ],
)
def test_a_dataset_is_matched_by_its_labels(tmp_path, planes, arrange):
    image = write(tmp_path / "a.tif", IMAGE)
    assert_reff(ph.read_images(image, arrange(ph.read_backplanes(planes))))


def test_a_dataset_on_a_maps_coordinates(tmp_path, planes):
    transform = files.rasterio.Affine(10, 0, 0, 0, -10, 60)
    image = write(tmp_path / "a.tif", IMAGE, crs=files.MOON, transform=transform)
    own = ph.read_backplanes(planes).assign_coords(y=55 - 10.0 * np.arange(6))
    assert_reff(ph.read_images(image, own.sortby("y")))
    with pytest.warns(ph.HapkeWarning, match="paired in the order"):
        ph.read_images(write(image, IMAGE), own)


def test_different_filters_are_not_pooled(tmp_path, planes):
    def cubes(*entries):
        pairs = zip("ab", entries, strict=True)
        return [
            write_cube(tmp_path / f"{name}.cub", [IMAGE] * (text.count(",") + 1), BandBin=text)
            for name, text in pairs
        ]

    colours = ("Red", "Blue")
    swapped = [write(tmp_path / f"{k}.tif", [IMAGE] * 2, colours[::k]) for k in (1, -1)]
    labels = [
        write_pds3(tmp_path / f"{x}.lbl", IMAGE[None], top=f"FILTER_NAME = {x}") for x in colours
    ]
    headers = [write_fits(tmp_path / f"{x}.fits", {"FILTER": x}, SCI=IMAGE) for x in colours]
    for paths in (swapped, labels, headers, cubes("FilterName = Red", "FilterName = Blue")):
        with pytest.raises(ph.InputError, match=r"different (filters|bands): Red.* against Blue"):
            ph.read_images(paths, [planes] * 2)
    a, b = cubes("FilterName = (Red, Blue)", "FilterName = (BLUE, RED)")
    with pytest.raises(ph.InputError, match="Red, Blue against BLUE, RED"):
        ph.read_images([a, b], [planes] * 2)
    assert ph.read_images([f"{a}+1", f"{b}+2"], [planes] * 2).sizes["obs"] == 96


@pytest.mark.parametrize(
    "cards",
    [
        {"CTYPE3": "WAVELENGTH", "CDELT3": 0.5},
        {"CDELT3": 0.5},
        {"CTYPE3": "WAVE", "CDELT3": 1, "PC3_3": 0.5},
        {"CTYPE3": "WAVE", "CDELT3": 7, "CD3_3": 0.5},
        {"CTYPE3": "LAMBDA", "CRVAL3": 1e4, "CDELT3": 5e3, "CUNIT3": "Angstroms"},
    ],
)
def test_a_fits_axis_of_wavelengths(tmp_path, cards):
    header = fits.Header({"CRVAL3": 1, "CRPIX3": 1, "CUNIT3": "um"} | cards)
    for shape in ((3, 6, 8), (1, 3, 6, 8)):
        values = np.arange(144.0).reshape(shape)
        fits.writeto(tmp_path / "a.fits", values, header, overwrite=True)
        image = ph.open_image(tmp_path / "a.fits")
        assert image["wavelength"].values.tolist() == [1000, 1500, 2000]
        np.testing.assert_array_equal(image, values.squeeze())


def test_wavelengths_on_other_scales(tmp_path):
    cards = {"CTYPE3": "WAVE-LOG", "CRVAL3": 500, "CDELT3": 500 * np.log(2), "CRPIX3": 1}
    path = write_fits(tmp_path / "a.fits", SCI=(np.ones((2, 6, 8)), cards | {"CUNIT3": "nm"}))
    assert ph.open_image(path)["wavelength"].values == pytest.approx([500, 1000])
    write_fits(path, [("WAVELNTH", 0.75, "[um] Of the filter")], SCI=IMAGE)
    assert ph.open_image(path)["wavelength"] == 750
    for unit, values in (("Wavenumber", "{4000, 2500}"), ("GHz", "{119916.9832, 74948.1145}")):
        header = {"wavelength": values, "wavelength_units": unit}
        path = write(tmp_path / "a.img", np.ones((2, 6, 8)), envi=header)
        assert ph.open_image(path)["wavelength"].values == pytest.approx([2500, 4000])
    with pytest.raises(ph.InputError, match="axis 1 or 2"):
        ph.open_image(write_fits(tmp_path / "a.fits", SCI=(np.ones((6, 8, 3)), {"CTYPE1": "WAVE"})))


def test_another_programs_correction_is_named(tmp_path, planes):
    cube = write_cube(tmp_path / "a.cub", IMAGE, Photometry="Algorithm = HapkeLROC\nIncRef = 60")
    label = write_pds3(
        tmp_path / "b.lbl", IMAGE[None], top="PHOTOMETRIC_CORRECTION_TYPE = MINNAERT"
    )
    for path in (cube, label):
        with pytest.warns(ph.HapkeWarning, match="(Photometry|MINNAERT), so it looks .* corrected"):
            ph.read_images(path, planes)
    write_pds3(label, IMAGE[None], top='PHOTOMETRIC_CORRECTION_TYPE = "NONE"')
    assert_reff(ph.read_images(label, planes))


def test_factors_that_are_not_applied_are_named(tmp_path):
    label = write_pds3(tmp_path / "a.lbl", IMAGE[None], top="RADIANCE_SCALING_FACTOR = 1.5E-05")
    envi = write(tmp_path / "b.img", IMAGE, envi={"data_reflectance_gain_values": "{2}"})
    for path in (label, envi):
        with pytest.warns(ph.HapkeWarning, match="not applied"):
            ph.open_image(path)


def test_hubbles_card_is_not_ours(tmp_path, planes):
    path = write_fits(tmp_path / "a.fits", SCI=(IMAGE, {"PHOTCORR": "OMIT"}))
    assert_reff(ph.read_images(path, planes))
    ph.correct(files.SURFACE, path, backplanes=planes, output=tmp_path / "b.fits")
    with pytest.raises(ph.InputError, match="corrected already"):
        ph.read_images(tmp_path / "b.fits", planes)


def test_jpeg_2000_as_hirise_labels_it(tmp_path):
    numbers = np.arange(48, dtype="u2").reshape(1, 6, 8)
    profile = {"count": 1, "height": 6, "width": 8, "dtype": "uint16", "driver": "JP2OpenJPEG"}
    with files.with_gdal(tmp_path / "j.jp2", "w", reversible=True, quality=100, **profile) as file:
        file.write(numbers)
    (tmp_path / "j.lbl").write_text(
        """PDS_VERSION_ID = PDS3
        OBJECT = COMPRESSED_FILE
          FILE_NAME = "J.JP2"
          ENCODING_TYPE = "JP2"
          UNCOMPRESSED_FILE_NAME = "j.img"
        END_OBJECT = COMPRESSED_FILE
        OBJECT = UNCOMPRESSED_FILE
          FILE_NAME = "j.img"
          ^IMAGE = "j.img"
          OBJECT = IMAGE
            SCALING_FACTOR = 0.01
            CORE_NULL = 0
          END_OBJECT = IMAGE
        END_OBJECT = UNCOMPRESSED_FILE
        END"""
    )
    expected = np.where(numbers, numbers / 100, np.nan)[0]
    np.testing.assert_allclose(ph.open_image(tmp_path / "j.lbl"), expected)


def test_gzipped_fits_finds_its_backplanes(tmp_path):
    for name, extensions in (("a", {"SCI": IMAGE}), ("a_geom", ANGLES)):
        content = write_fits(tmp_path / "plain", **extensions).read_bytes()
        (tmp_path / f"{name}.fits.gz").write_bytes(gzip.compress(content))
    assert_reff(ph.read_images(tmp_path / "*.gz"))
    (tmp_path / "b.fits.gz").write_bytes(gzip.compress(content)[:-200])
    with pytest.raises(ph.InputError, match="truncated"):
        ph.open_image(tmp_path / "b.fits.gz")


def test_bands_named_as_isis_does(tmp_path):
    path = write_cube(tmp_path / "a.cub", [2 * IMAGE, IMAGE, *PLANES], ["x", "y", *PLANE_NAMES])
    unnamed = write_cube(tmp_path / "b.cub", PLANES)
    (tmp_path / "list.txt").write_text("A.CUB+2 a.cub+3-5\n")
    assert_reff(ph.read_images(f"{path}+2"))
    assert_reff(ph.read_images(tmp_path / "list.txt"))
    in_order = {"phase": 1, "incidence": 2, "emergence": 3}
    assert_reff(ph.read_images(f"{path}+2", f"{unnamed}+3,1-2", planes=in_order))
    assert ph.correct(files.SURFACE, f"{path}+2")["reflectance"].shape == (6, 8)
    with pytest.raises(ph.InputError, match="count from 1 to 7"):
        ph.open_image(f"{path}+8")


def test_what_is_said_of_the_whole_file(tmp_path, planes):
    radiance = write_fits(tmp_path / "a.fits", {"BUNIT": "W m-2 sr-1 um-1"}, SCI=IMAGE)
    for path in (radiance, write_pds3(tmp_path / "b.lbl", IMAGE[None], top='UNIT = "W/m**2/sr"')):
        with pytest.raises(ph.InputError, match="holds radiance"):
            ph.read_images(path, planes)
    bodies = ["", "4 Vesta", "VESTA", "Ceres"]
    paths = [
        write_fits(tmp_path / f"{k}.fits", {"OBJECT": x}, SCI=IMAGE) for k, x in enumerate(bodies)
    ]
    assert ph.read_images(paths[:3], [planes] * 3).attrs["body"] == "4 Vesta"
    with pytest.raises(ph.InputError, match="different targets, 4 Vesta and Ceres"):
        ph.read_images(paths, [planes] * 4)
