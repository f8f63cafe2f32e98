"""Each format's nulls, scaling and wavelengths."""

import sys

import h5netcdf
import h5py
import numpy as np
import pytest

import pymc_hapke as ph
from pymc_hapke.io.images import gdal
from tests import image_files as files
from tests.image_files import PLANE_NAMES, edit, fits, write, write_pds3

STORED = np.arange(10, 58, dtype="i2").reshape(2, 4, 6)


def with_special(values, *specials):
    values = values.copy()
    values[0, 0, : len(specials)] = specials
    return values


def assert_read(path, count, scale=1.0, offset=0.0, **options):
    expected = with_special(STORED * scale + offset, *[np.nan] * count)
    image = ph.open_image(path, **options)
    np.testing.assert_allclose(image, expected, rtol=1e-6)
    np.testing.assert_allclose(image[1, [3, 1], 2:], expected[1, [3, 1], 2:], rtol=1e-6)
    return image


@pytest.mark.parametrize("suffix", [".tif", ".cub", ".img", ".xml"])
def test_gdals_formats_are_scaled_and_have_nulls(tmp_path, suffix):
    stored = with_special(STORED, -32768)
    path = write(tmp_path / f"a{suffix}", stored, scale=0.01, offset=0.5, nodata=-32768)
    assert_read(path, 1, 0.01, 0.5)


@pytest.mark.parametrize(
    ("dtype", "specials"),
    [
        ("u1", [0, 255]),
        ("i2", range(-32768, -32763)),
        ("u2", [0, 1, 2, 65534, 65535]),
        ("f4", np.arange(0xFF7FFFFB, 0xFF800000, dtype="u4").view("f4")),
    ],
)
def test_saturated_isis_pixels_are_missing(tmp_path, dtype, specials):
    assert_read(
        write(tmp_path / "a.cub", with_special(STORED.astype(dtype), *specials)), len(specials)
    )


@pytest.mark.parametrize("centres", ["(0.4, 0.5) <micrometers>", "(400 <nm>, 500 <nm>)"])
@pytest.mark.thorough
def test_isis_wavelengths_with_units_survive_a_correction(tmp_path, centres):
    path = write(tmp_path / "a.cub", STORED)
    edit(path, "\nEnd_Object", f"\nGroup = BandBin\nCenter = {centres}\nEnd_Group\nEnd_Object")
    write(tmp_path / "a.pho.tif", files.planes((4, 6)), PLANE_NAMES)
    ph.correct(files.SURFACE, path, output=tmp_path / "b.cub")
    assert ph.open_image(tmp_path / "b.cub")["wavelength"].values.tolist() == [400, 500]


@pytest.mark.parametrize("location", ["EXTERNAL", "GEOTIFF"])
def test_a_detached_isis_label(tmp_path, location):
    profile = {"driver": "ISIS3", "count": 2, "height": 4, "width": 6, "dtype": "int16"}
    profile |= {"DATA_LOCATION": location, "GEOTIFF_AS_REGULAR_EXTERNAL": "NO"}
    with files.with_gdal(tmp_path / "a.lbl", "w", **profile) as dataset:
        dataset.write(STORED)
    assert_read(tmp_path / "a.lbl", 0)


def test_an_envi_header_gives_wavelengths_scale_and_bad_bands(tmp_path):
    header = {"wavelength": "{0.5, 0.75}", "wavelength_units": "Micrometers", "bbl": "{1, 0}"}
    header["reflectance_scale_factor"] = "100"
    write(
        tmp_path / "a.img", with_special(STORED, -9999), envi=header, nodata=-9999, interleave="bil"
    )
    assert assert_read(tmp_path / "a.hdr", 1, 0.01)["wavelength"].values.tolist() == [500, 750]
    backplanes = write(tmp_path / "b.tif", files.planes((4, 6)), PLANE_NAMES)
    with pytest.warns(ph.HapkeWarning, match="calls the values reflectance"):
        obs = ph.read_images(tmp_path / "a.img", backplanes)
    assert obs["reflectance"].count("obs").values.tolist() == [23, 0]


@pytest.mark.parametrize("pointer", ["IMAGE", "RFL_IMAGE"], ids=["gdal", "pdr"])
def test_pds3(tmp_path, pointer):
    entries = "SCALING_FACTOR = 0.5\nOFFSET = 2\nMISSING_CONSTANT = -1\nHIGH_INSTR_SATURATION = 999"
    top = "CENTER_FILTER_WAVELENGTH = (0.4 <MICRON>, 0.9 <MICRON>)"
    write_pds3(tmp_path / "a.lbl", with_special(STORED, -1, 999), entries, pointer, top)
    assert assert_read(tmp_path / "a.img", 2, 0.5, 2)["wavelength"].values.tolist() == [400, 900]


def test_pds3_nulls_in_bits_and_those_that_crism_does_not_declare(tmp_path):
    stored = with_special(STORED.astype("f4"), 65535, np.uint32(0xFF7FFFFB).view("f4"), 1e32)
    assert_read(
        write_pds3(tmp_path / "a.lbl", stored, "NULL = 16#FF7FFFFB#", top="INSTRUMENT_ID = CRISM"),
        3,
    )


def test_pds3_with_an_attached_label_and_line_prefixes(tmp_path):
    lines = np.pad(STORED[0], ((0, 0), (2, 0)), constant_values=7).astype(">i2")
    label = write_pds3(tmp_path / "a.lbl", STORED[:1], "LINE_PREFIX_BYTES = 4", "MAIN_IMAGE")
    text = label.read_bytes().replace(b'"A.IMG"', b"601 <BYTES>").ljust(600)
    (tmp_path / "b.img").write_bytes(text + lines.tobytes())
    np.testing.assert_array_equal(ph.open_image(tmp_path / "b.img"), STORED[0])


def test_pds4_special_constants(tmp_path):
    path = write(tmp_path / "a.xml", with_special(STORED, -1, 999), nodata=-1)
    edit(
        path,
        "</missing_constant>",
        "</missing_constant><high_instrument_saturation>999</high_instrument_saturation>",
    )
    assert_read(path, 2)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_with_backplanes_as_extensions(tmp_path, kind):
    image = kind(with_special(STORED, -5), name="SCI")
    image.header.update(BSCALE=0.01, BZERO=0.1, BLANK=-5, CTYPE3="WAVE", CUNIT3="um")
    image.header.update(CRVAL3=0.5, CDELT3=0.2, CRPIX3=1)
    backplanes = files.planes((4, 6))
    named = zip(backplanes, ["INCIDENCE", "EMISSION", "PHASE", "LAT", "LON"], strict=True)
    units = [fits.PrimaryHDU(), image, *(fits.ImageHDU(x, name=name) for x, name in named)]
    fits.HDUList(units).writeto(tmp_path / "a.fits")
    by_astropy = fits.getdata(tmp_path / "a.fits", "SCI")
    image = ph.open_image(tmp_path / "a.fits")
    assert np.isnan(image[0, 0, 0])
    np.testing.assert_allclose(image, by_astropy, rtol=1e-6)
    assert image["wavelength"].values.tolist() == [500, 700]
    np.testing.assert_array_equal(
        ph.read_images(tmp_path / "a.fits")["phase"], backplanes[2].ravel()
    )


def test_a_geotiffs_mask_and_a_users_fill_value(tmp_path):
    path = write(tmp_path / "a.tif", with_special(STORED, 10, -7))
    with files.with_gdal(path, "r+") as dataset:
        dataset.write_mask(STORED[0] > 10)
    assert ph.open_image(path, fill_values=[-7]).isnull().sum(["y", "x"]).values.tolist() == [2, 1]


def write_granule(path, name, cube, places, **bands):
    with h5netcdf.File(path, "w") as file:
        file.dimensions = dict(zip(("bands", "downtrack", "crosstrack"), cube.shape, strict=True))
        axes = ("downtrack", "crosstrack", "bands")
        file.create_variable(name, axes, data=cube.transpose(1, 2, 0), fillvalue=-9999)
        for key, values in bands.items():
            file.create_variable(f"sensor_band_parameters/{key}", ("bands",), data=values)
        for key, values in zip(("lat", "lon"), places, strict=True):
            file.create_variable(f"location/{key}", axes[:2], data=values)
    return path


def test_emit_finds_its_angles_beside_it(tmp_path):
    incidence, emergence, phase, *places = files.planes((4, 6))
    names = np.array([b"To-sensor zenith (0 to 90 degrees from zenith)", b"Solar phase (degrees)"])
    names = np.append(names, b"To-sun zenith (0 to 90 degrees from zenith)")
    granule = "001_20230316T045133_2307503_005.nc"
    angles = np.array([emergence, phase, incidence])
    write_granule(
        tmp_path / f"EMIT_L1B_OBS_{granule}", "obs", angles, places, observation_bands=names
    )
    cube = with_special((STORED / 100).astype("f4"), -9999, -0.01)
    path = tmp_path / f"EMIT_L2A_RFL_{granule}"
    write_granule(path, "reflectance", cube, places, wavelengths=np.array([500.0, 600.0]))
    obs = ph.read_images(path, wavelengths=500)
    np.testing.assert_array_equal(obs["reflectance"], cube[0].ravel()[2:])  # It is REFF already.
    np.testing.assert_array_equal(obs["incidence"], incidence.ravel()[2:])
    np.testing.assert_array_equal(obs["longitude"], places[1].ravel()[2:])


def test_an_emit_granule_may_not_point_to_another_file(tmp_path):
    path = write_granule(tmp_path / "a.nc", "radiance", STORED, STORED, wavelengths=np.ones(2))
    with h5py.File(path, "r+") as file:
        file["a"] = h5py.ExternalLink("b.nc", "radiance")
    with pytest.raises(ph.InputError, match="points to another file"):
        ph.open_image(path)


def test_many_bands_are_read_only_when_used(tmp_path, monkeypatch):
    backplanes = files.planes()
    cube = files.i_over_f(backplanes) * np.linspace(0.5, 1, 40)[:, None, None]
    header = {"wavelength": "{" + ",".join(map(str, range(400, 800, 10))) + "}"}
    path = write(tmp_path / "a.img", cube, envi=header)
    write(tmp_path / "a_obs.img", backplanes, PLANE_NAMES)
    read, bands = gdal.Source.__call__, set()

    def recording(source, wanted, lines):
        bands.update(wanted if source.name == str(path) else ())
        return read(source, wanted, lines)

    monkeypatch.setattr(gdal.Source, "__call__", recording)
    obs = ph.read_images(path, sigma=ph.Noise(0.02), binning=2)
    assert len(bands) <= 4  # Those of the check for radiance.
    bands.clear()
    one = obs.sel(wavelength=470).compute()
    assert bands == {7}
    eager = ph.read_images(path, wavelengths=470, sigma=ph.Noise(0.02), binning=2)
    for name in ("reflectance", "sigma"):
        np.testing.assert_allclose(one[name], eager[name])


@pytest.mark.parametrize(
    ("suffix", "library"), [(".tif", "rasterio"), (".fits", "astropy.io.fits"), (".lbl", "pdr")]
)
def test_without_the_extra_the_message_names_it(tmp_path, monkeypatch, suffix, library):
    path = tmp_path / f"a{suffix}"
    writers = {".tif": write, ".fits": fits.writeto, ".lbl": write_pds3}
    writers[suffix](path, STORED)
    monkeypatch.setitem(sys.modules, library, None)
    for read in (ph.read_images, ph.read_backplanes, ph.read_observations):
        with pytest.raises(ph.InputError, match=r"pip install.*\[images\]"):
            read(path)
