import numpy as np
import pytest
import xarray as xr

import pymc_hapke as ph
from pymc_hapke.analysis import factor_spread
from pymc_hapke.io.images import gdal, raster
from tests import image_files as files
from tests.helpers import QUIET, shared, unwarned
from tests.image_files import PLANE_NAMES, SURFACE, edit, fits, write

REFERENCE = ph.Geometry(30, 0, 0)
PLACE = {"crs": files.MOON, "transform": files.rasterio.Affine(100, 0, 500, 0, -100, 900)}
LROC = ph.Variant(phase_function="hg2-signed")


def at_reference(unit="I/F", **surface):
    return ph.reflectance(REFERENCE, unit=unit, **SURFACE | surface).item()


def lunar(result, **options):
    image, backplanes = shared(files.LUNAR_IMAGE), shared(files.LUNAR_PLANES)
    return ph.correct(
        result, image, backplanes=backplanes, reference=ph.Geometry(60, 0, 0), **options
    )


def test_the_lunar_image_keeps_its_label_and_has_the_known_mean(tmp_path):
    corrected = lunar(shared(files.LUNAR_MAP), output=tmp_path / "a.cub")
    assert float(corrected["reflectance"][0].mean()) == pytest.approx(165.385, abs=5e-4)
    labels, masks = [], []
    for path in (shared(files.LUNAR_IMAGE), tmp_path / "a.cub"):
        with files.with_gdal(path) as dataset:
            labels.append(gdal.json_label(dataset, "json:ISIS3"))
            masks.append(dataset.read_masks())
        table = labels[-1]["Table_SunPosition"]
        labels[-1]["sun"] = path.read_bytes()[table["StartByte"] - 1 :][: table["Bytes"]]
    np.testing.assert_array_equal(*masks)
    assert labels[0]["sun"] == labels[1]["sun"]
    for group in ("Instrument", "BandBin", "Kernels"):
        assert labels[0]["IsisCube"][group] == labels[1]["IsisCube"][group]


def test_isiss_own_statistics_follow_from_its_mix_of_two_bands():
    cell = ph.read_parameter_map(shared(files.LUNAR_MAP)).isel(latitude=2, longitude=4)
    above, below = ({k: float(v) for k, v in cell.sel(wavelength=x).items()} for x in (321, 689))
    first, second = (
        ph.reflectance(ph.Geometry(60, 0, 0), variant=LROC, **x) for x in (above, below)
    )
    corrected = lunar(below, variant=LROC, bands=1)["reflectance"].values
    values = (corrected[np.isfinite(corrected)] * first / second).astype("f4").astype(float)
    found = [values.size, values.mean(), values.std(ddof=1), values.min(), values.max()]
    expected = [3366, 58.565850201775, 19.336237864721, 21.181716918945, 160.17492675781]
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("suffix", [".tif", ".cub", ".img"])
def test_the_output_has_the_images_bands_nulls_and_place(tmp_path, monkeypatch, suffix):
    planes = files.planes()
    radiance = (files.i_over_f(planes) * np.array([100, 300])[:, None, None]).astype("f4")
    radiance[1, 2, 3], planes[0, 5, 0] = -9999, 92
    header = {"wavelength": "{500, 700}", "wavelength_units": "nm"}
    image = write(
        tmp_path / "a.img", radiance, ["green", "red"], envi=header, nodata=-9999, **PLACE
    )
    write(tmp_path / "a_backplanes.tif", planes, PLANE_NAMES)
    monkeypatch.setattr(raster, "VALUES_PER_STRIP", 50)
    output = tmp_path / f"b{suffix}"
    assert ph.correct(SURFACE, image, output=output).attrs["n_unusable"] == 2
    with files.with_gdal(output) as dataset:
        values = dataset.read(masked=True)
        assert dataset.transform.almost_equals(PLACE["transform"])
        assert {"proj": "eqc", "lon_0": 180, "R": 1737400}.items() <= dataset.crs.to_dict().items()
        assert suffix == ".cub" or dataset.nodata == -9999
    assert np.argwhere(values.mask).tolist() == [[0, 5, 0], [1, 2, 3], [1, 5, 0]]
    for band, scale in zip(values, (100, 300), strict=True):
        np.testing.assert_allclose(band.compressed(), scale * at_reference(), rtol=1e-6)
    assert ph.open_image(output)["wavelength"].values.tolist() == [500, 700]
    with pytest.raises(ph.InputError, match="corrected already"):
        ph.correct(SURFACE, output, backplanes=tmp_path / "a_backplanes.tif")


def test_a_cube_keeps_its_saturated_pixels_its_projection_and_its_own_backplanes(tmp_path):
    planes = files.planes()
    stored = np.array([files.i_over_f(planes), *planes], "f4")
    specials = np.arange(0xFF7FFFFB, 0xFF800000, dtype="u4").view("f4")
    stored[0, 0, :5] = specials
    image = write(tmp_path / "a.cub", stored, **PLACE)
    numbers = {"incidence": 2, "emergence": 3, "phase": 4, "latitude": 5, "longitude": 6}
    ph.correct(SURFACE, image, output=tmp_path / "b.cub", planes=numbers)
    with files.with_gdal(tmp_path / "b.cub") as after, files.with_gdal(image) as before:
        assert (after.crs, after.transform) == (before.crs, before.transform)
        np.testing.assert_array_equal(after.read(1)[0, :5], specials)
        np.testing.assert_array_equal(after.read()[1:], planes)


def test_fits_keeps_its_header_and_reff_stays_reff(tmp_path):
    planes = files.planes()
    reff = files.i_over_f(planes) / np.cos(np.radians(planes[0]))
    fits.writeto(tmp_path / "a.fits", reff, fits.Header({"CRVAL1": 12.5, "BUNIT": "REFF"}))
    write(tmp_path / "a_geom.tif", planes, PLANE_NAMES)
    ph.correct(SURFACE, tmp_path / "a.fits", output=tmp_path / "b.fits")
    values, header = fits.getdata(tmp_path / "b.fits", header=True)
    np.testing.assert_allclose(values, at_reference("REFF"), rtol=1e-6)
    assert (header["CRVAL1"], header["BUNIT"]) == (12.5, "REFF")


def test_a_fit_gives_the_factor_and_the_uncertainty_of_a_table(fitted, tmp_path):
    image = files.scene(tmp_path)
    table = ph.correct(fitted, ph.read_images(image), unit="I/F")
    corrected = ph.correct(fitted, image, output=tmp_path / "b.tif")
    relative = (table["factor_sd"] / table["factor"]).values
    gaps = corrected["reflectance"].values.ravel() / table["reflectance"].values - 1
    assert np.sqrt(np.mean((gaps / relative) ** 2)) < 0.5
    with files.with_gdal(tmp_path / "b_uncertainty.tif") as dataset:
        # Four standard errors of a spread from 200 draws.
        assert np.median(dataset.read().ravel() / relative) == pytest.approx(1, abs=0.2)
    quick = ph.correct(fitted, image, uncertainty=False)
    np.testing.assert_allclose(quick["reflectance"], corrected["reflectance"], rtol=1e-6)
    assert "uncertainty" not in quick


def test_a_large_image_has_the_uncertainty_of_its_draws(fitted, tmp_path, monkeypatch):
    image = files.scene(tmp_path, shape=(200, 200))
    monkeypatch.setattr(raster, "VALUES_PER_STRIP", 20_000)
    found = ph.correct(fitted, image)["uncertainty"].values
    monkeypatch.setattr(factor_spread, "_WORTH_A_BOX", 10**9)
    exact = ph.correct(fitted, image)["uncertainty"].values
    assert (found != exact).mean() > 0.5
    np.testing.assert_allclose(found, exact, rtol=0.15)


def test_bands_are_matched_by_wavelength(batch, tmp_path):
    planes = files.planes()
    write(tmp_path / "a_backplanes.tif", planes, PLANE_NAMES)
    header = {"wavelength": "{0.7, 0.5, 0.9}", "wavelength_units": "um"}
    image = write(tmp_path / "a.img", np.ones((3, 6, 8), "f4"), envi=header)
    with pytest.raises(ph.InputError, match="lacks the image's wavelength 900"):
        ph.correct(batch, image)
    corrected = ph.correct(batch, image, wavelengths=slice(400, 800))
    best = {name: float(batch[f"{name}_best"].sel(wavelength=500)) for name in SURFACE}
    expected = at_reference(**best) / files.i_over_f(planes, **best)
    np.testing.assert_allclose(corrected["reflectance"].sel(wavelength=500), expected, rtol=1e-6)


@pytest.mark.parametrize("crs", ["+proj=longlat", "+proj=eqc +lon_0=180", "+proj=stere +lat_0=90"])
def test_each_pixel_takes_its_own_cell_of_a_published_map(tmp_path, crs):
    from rasterio.warp import transform

    planes, crs = files.planes(), f"{crs} +R=1000"
    places = np.array(transform("+proj=longlat +R=1000", crs, planes[4].ravel(), planes[3].ravel()))
    (left, bottom), (width, height) = places.min(axis=1) - 1, np.ptp(places, axis=1) + 2
    grid = files.rasterio.Affine(width / 2, 0, left, 0, -height / 2, bottom + height)
    albedos = np.array([[0.2, 0.4], [0.8, np.nan]])
    path = write(tmp_path / "map.tif", albedos, ["w"], crs=crs, transform=grid)
    cells = np.array(files.rasterio.transform.rowcol(grid, *places), dtype=int)
    own = albedos[*cells].reshape(6, 8)
    image = write(tmp_path / "a.tif", [np.ones((6, 8)), *planes], ["DN", *PLANE_NAMES])
    published = ph.read_parameter_map(path, fixed={k: v for k, v in SURFACE.items() if k != "w"})
    with pytest.warns(ph.HapkeWarning, match=f"{np.isnan(own).sum()} of 48 values"):
        corrected = ph.correct(published, image)["reflectance"].values
    np.testing.assert_array_equal(np.isnan(corrected), np.isnan(own))
    for w in (0.2, 0.4, 0.8):
        expected = at_reference(w=w) / files.i_over_f(planes, w=w)
        np.testing.assert_allclose(corrected[own == w], expected[own == w], rtol=1e-6)


def test_lrocs_porosity_and_coherent_backscatter_and_its_c_beyond_one(tmp_path):
    layers = np.array([0.3, 0.2, 1.1, 0.5, 0.05, 1.8, 0.06, 23, 0.3])[:, None, None] * np.ones(
        (1, 2)
    )
    path = write(tmp_path / "WAC_HAPKEPARAMMAP_643NM.tif", layers)
    found = ph.read_parameter_map(path).isel(y=0, x=0)
    crowding = 1.209 * 0.3 ** (2 / 3)
    expected = {"c": 1.1, "BC0": 0.5, "B0": 1.8, "K": -np.log(1 - crowding) / crowding}
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected)


def test_a_failure_leaves_no_file_and_spares_an_earlier_one(fitted, tmp_path, monkeypatch):
    image = files.scene(tmp_path)
    (tmp_path / "b.tif").write_text("earlier")
    before, read = set(tmp_path.iterdir()), gdal.Source.__call__

    def failing(source, bands, lines):
        if lines.start > 1:
            raise KeyboardInterrupt
        return read(source, bands, lines)

    monkeypatch.setattr(raster, "VALUES_PER_STRIP", 2)
    monkeypatch.setattr(gdal.Source, "__call__", failing)
    for name in ("b.tif", "b.img", "b.cub", "b.fits"):
        with pytest.raises(KeyboardInterrupt):
            ph.correct(fitted, image, output=tmp_path / name)
    assert set(tmp_path.iterdir()) == before
    assert (tmp_path / "b.tif").read_text() == "earlier"


def test_a_table_that_a_label_points_to_elsewhere_is_not_copied(tmp_path):
    image = write(tmp_path / "a.cub", np.ones((6, 8), "f4"))
    edit(
        image,
        "Object = Label",
        'Object = Table\nStartByte = 1\nBytes = 4\n^Table = "../b"\nEnd_Object\nObject = Label',
    )
    write(tmp_path / "a_backplanes.tif", files.planes(), PLANE_NAMES)
    with pytest.raises(ph.InputError, match="points to"):
        ph.correct(SURFACE, image, output=tmp_path / "b.cub")


def test_mistakes(fitted, obs, tmp_path):
    image = files.scene(tmp_path)
    far = xr.DataArray(
        [[0.3]],
        {
            "latitude": ("latitude", [80.0], {"cell": 1}),
            "longitude": ("longitude", [0.0], {"cell": 1}),
        },
    )
    for result, options, message in [
        (SURFACE, {"output": image}, "overwrite an input"),
        (SURFACE, {"output": tmp_path / "a_backplanes.tif"}, "overwrite an input"),
        (SURFACE, {"output": tmp_path / "b.png"}, r"\.tif \(GeoTIFF\)"),
        (SURFACE, {"uncertainty": True}, "has none"),
        (SURFACE, {"where": "phase > 170"}, "Nothing was written"),
        (SURFACE | {"w": far}, {"output": tmp_path / "b.tif"}, "the map has parameters for none"),
        (SURFACE | {"w": 2}, {}, "outside"),
        (image, {}, "not a parameter map"),
    ]:
        with pytest.raises(ph.InputError, match=message):
            ph.correct(result, image, **options)
    with pytest.raises(ph.InputError, match="is for images"):
        ph.correct(fitted, obs, output="b.tif")
    assert not (tmp_path / "b.tif").exists()


def test_one_bands_model_warns_of_other_bands_that_have_no_wavelengths(fitted, batch, tmp_path):
    write(tmp_path / "a_backplanes.tif", files.planes(), PLANE_NAMES)
    image = write(tmp_path / "a.tif", np.ones((2, 6, 8), "f4"))
    with pytest.warns(ph.HapkeWarning, match="of one band corrects other bands too"):
        ph.correct(fitted, image, uncertainty=False)
    first = batch.rename(wavelength="band").assign_coords(band=[1, 2, 3]).sel(band=1)
    with pytest.warns(ph.HapkeWarning, match="for band 1 corrects other bands too"):
        ph.correct(first, image, bands=2)
    ph.correct(first, image, bands=1)
    own = write(tmp_path / "a.tif", [files.i_over_f(files.planes(), w=w) for w in (0.4, 0.9)])
    with unwarned():
        result = ph.fit(ph.read_images(own, bands=1), **QUIET)
    with pytest.warns(ph.HapkeWarning, match="for band 1 corrects other bands too"):
        ph.correct(result, own, bands=2, uncertainty=False)
    ph.correct(SURFACE, image)


@pytest.mark.parametrize("labels", ["numbers", "coordinates"])
def test_a_labelled_parameter_meets_its_own_pixel(tmp_path, labels):
    planes, albedos = files.planes(), np.linspace(0.1, 0.9, 6)
    write(tmp_path / "a_backplanes.tif", planes, PLANE_NAMES)
    values = np.array([files.i_over_f(planes, w=w)[line] for line, w in enumerate(albedos)])
    image = write(tmp_path / "a.tif", values, **PLACE)
    y, x = np.arange(6), np.arange(8)
    coords = {"y": y, "x": x} if labels == "numbers" else {"y": 850 - 100 * y, "x": 550 + 100 * x}
    w = xr.DataArray(np.outer(albedos, np.ones(8)), coords)
    expected = np.outer([at_reference(w=x) for x in albedos], np.ones(8))
    for given in (w, w[::-1], w[[3, 1, 0, 2, 5, 4], ::-1].T):
        corrected = ph.correct(SURFACE | {"w": given}, image)["reflectance"]
        np.testing.assert_allclose(corrected, expected, rtol=1e-6)
    with pytest.warns(ph.HapkeWarning, match="16 of 48 values"):
        corrected = ph.correct(SURFACE | {"w": w[2:]}, image)["reflectance"]
    np.testing.assert_allclose(corrected[2:], expected[2:], rtol=1e-6)
    with pytest.raises(ph.InputError, match="y names no pixels of the image"):
        ph.correct(SURFACE | {"w": w.assign_coords(y=y + 1)}, image)
