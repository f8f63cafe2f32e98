from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymc_hapke as ph
from pymc_hapke.io.images import raster
from pymc_hapke.io.images.companions import named_after, stem_of
from pymc_hapke.io.images.manifest import Entry, files_of, is_manifest
from pymc_hapke.io.tables.options import Options
from tests import image_files as files
from tests.helpers import shared
from tests.image_files import PLANE_NAMES, SURFACE, write


@pytest.fixture
def pair(tmp_path):
    return [files.scene(tmp_path, name, seed) for seed, name in enumerate("ab")]


def assert_both(obs, groups=("a", "b"), scales=(1, 1)):
    expected = ph.reflectance(ph.geometry_of(obs), **SURFACE) * np.repeat(scales, 48)
    np.testing.assert_allclose(obs["reflectance"], expected, rtol=1e-6)
    assert obs["group"].values.tolist() == np.repeat(groups, 48).tolist()


def test_images_become_groups_in_reff(pair, tmp_path):
    backplanes = [tmp_path / f"{name}_backplanes.tif" for name in "ab"]
    assert_both(ph.read_images(pair, backplanes))
    assert_both(ph.read_images(tmp_path / "*.tif"))
    assert_both(ph.read_images(sorted(tmp_path.iterdir())))
    with pytest.raises(ph.InputError, match="2 images and 1 sets"):
        ph.read_images(pair, backplanes[0])
    with pytest.raises(ph.InputError, match="named twice"):
        ph.read_images([pair[0], pair[0]], backplanes[:1] * 2)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("image,backplanes\na.tif,a_backplanes.tif\nb.tif,b_backplanes.tif\n", "utf-8-sig"),
        (
            "Orbit 7\r\nNote;File name;Backplane\r\nx;a.tif;\r\n\r\ny;.\\B.TIF;b_backplanes.tif",
            "utf-16",
        ),
        ("# Two images\na.tif\nb.tif\n", "ascii"),
        ("a.tif a_backplanes.tif\nb.tif b_backplanes.tif\n", "ascii"),
        ("a.tif,a_backplanes.tif\nb.tif,b_backplanes.tif\n", "ascii"),
        ("image\torbit\texposure\tdistance\na.tif\t1\t2.5\t3\nb.tif\t2\t2.5\t3\n", "ascii"),
    ],
)
def test_manifests(pair, tmp_path, text, encoding):
    (tmp_path / "list.txt").write_bytes(text.encode(encoding))
    assert_both(ph.read_images(tmp_path / "list.txt"))


def test_a_manifest_gives_groups_and_scales(pair, tmp_path):
    table = pd.DataFrame({"image": ["a.tif", "b.tif"], "group": ["x", "x"], "scale": [0.5, 2]})
    table.to_excel(tmp_path / "list.xlsx", index=False)
    table.to_csv(tmp_path / "list.csv", index=False, sep=";", decimal=",")
    for name in ("list.xlsx", "list.csv"):
        assert_both(ph.read_images(tmp_path / name), ("x", "x"), (0.5, 2))


def test_a_group_is_one_however_its_accents_are_stored(pair, tmp_path):
    (tmp_path / "list.csv").write_text("image,group\na.tif,é\nb.tif,e\u0301\n", "utf-8")
    assert_both(ph.read_images(tmp_path / "list.csv"), ("é", "é"))


def test_a_manifests_column_that_seems_to_matter_is_named(pair, tmp_path):
    path = tmp_path / "list.csv"
    for heading, cell in (("I/F factor", "2"), ("planes", "b_backplanes.tif")):
        path.write_text(f"image,{heading}\na.tif,{cell}\n")
        with pytest.warns(ph.HapkeWarning, match=f"'{heading}' of list.csv is not used"):
            ph.read_images(path)
    path.write_text("image,scale,Scale\na.tif,1,2\n")
    with pytest.raises(ph.InputError, match="two columns for the scale"):
        ph.read_images(path)


def test_a_manifest_names_the_line_of_a_missing_file(pair, tmp_path):
    (tmp_path / "list.csv").write_text("image,backplanes\na.tif,a_backplanes.tif\nb.tif,c.tif\n")
    with pytest.raises(ph.InputError, match=r"list\.csv: line 3 names c\.tif"):
        ph.read_images(tmp_path / "list.csv")


def test_measurements_that_name_their_images_are_no_manifest(pair, tmp_path):
    (tmp_path / "rows.csv").write_text("image,incidence,emission,phase,iof\na.tif,30,0,30,0.1\n")
    assert not is_manifest(tmp_path / "rows.csv", Options())


def test_unusable_and_filtered_pixels_are_counted(tmp_path):
    planes = files.planes()
    values = files.i_over_f(planes)
    values[0, 0], planes[0, 0, 1], planes[1, 0, 2], planes[2, 0, 3] = np.nan, 91, -9999, 179
    path = write(tmp_path / "a.tif", [values, *planes], ["DN", *PLANE_NAMES])
    obs = ph.read_images(path, where="emergence < 60 and line < 5")
    kept = (planes[1] < 60).ravel()[4:40]
    np.testing.assert_array_equal(obs["line"] * 8 + obs["sample"], 4 + np.flatnonzero(kept))
    for reason in (
        "1 null",
        "1 not lit",
        "1 without angles",
        "1 with an impossible",
        f"{44 - kept.sum()} by",
    ):
        assert reason in obs.attrs["left_out"]


def test_bins_are_means_whatever_the_strips_and_keep_a_pixels_sigma(tmp_path, monkeypatch):
    planes = files.planes((7, 8))
    planes[3], planes[4] = 10, [359, 1] * 4
    values = files.i_over_f(planes)
    values[0, 0] = np.nan
    path = write(tmp_path / "a.tif", [values, *planes], ["DN", *PLANE_NAMES])
    monkeypatch.setattr(raster, "VALUES_PER_STRIP", 32)
    obs = ph.read_images(path, binning=2, sigma=ph.Noise(0.02))
    reff = np.pad(values / np.cos(np.radians(planes[0])), ((0, 1), (0, 0)), constant_values=np.nan)
    means = np.nanmean(reff.reshape(4, 2, 4, 2), axis=(1, 3)).ravel()
    np.testing.assert_allclose(obs["reflectance"], means, rtol=1e-6)
    np.testing.assert_allclose(obs["sigma"], 0.02 * means, rtol=1e-6)
    assert obs["n_pixels"].values.tolist() == [3, *[4] * 11, *[2] * 4]
    assert (abs((obs["longitude"] + 180) % 360 - 180) < 0.4).all()
    assert "widens error bars up to 2 times" in obs.attrs["columns"]


def test_a_stack_has_a_direction_from_each_image(pair):
    stack, pooled = ph.read_images(pair, stack=True, where="phase < 60"), ph.read_images(pair)
    assert dict(stack["reflectance"].sizes) == {"y": 6, "x": 8, "obs": 2}
    for name in ("reflectance", "sigma"):
        expected = pooled[name].where(pooled["phase"] < 60)
        np.testing.assert_allclose(stack[name].transpose("obs", ...).values.ravel(), expected)
    assert stack["azimuth"][2, 3, 1] == pooled["azimuth"][48 + 19]


def test_radiance_and_counts_are_not_fitted(tmp_path):
    with pytest.raises(ph.InputError, match=r"holds radiance.*scale="):
        ph.read_images(files.scene(tmp_path, unit="W/(m2 sr um)"), unit="I/F")
    assert ph.read_images(tmp_path / "a.tif", scale=0.5).sizes["obs"] == 48
    write(tmp_path / "a.tif", np.full((6, 8), 900, "i2"))
    with pytest.raises(ph.InputError, match="about 900, so they are radiance or counts"):
        ph.read_images(tmp_path / "a.tif")


def test_zeros_that_may_be_nulls_are_named(tmp_path):
    image = files.scene(tmp_path)
    write(image, np.where(np.eye(6, 8), 0, 0.1))
    with pytest.warns(ph.HapkeWarning, match="6 lit values of exactly 0"):
        ph.read_images(image)
    assert ph.read_images(image, fill_values=[0]).sizes["obs"] == 42


@pytest.mark.parametrize(
    ("image", "backplanes"),
    [
        ("FRT00003E25_01_IF156L_TRR3.LBL", "frt00003e25_01_de156l_ddr1"),
        ("M3G20081129T171431_V01_L2.LBL", "m3g20081129t171431_v03_l1b"),
        ("ang20170323t202244_rdn_v2p9_img", "ang20170323t202244_rdn_v2p9_obs_ort"),
        ("orbit7.cal.cub", "orbit7.cal.pho"),
    ],
)
def test_backplanes_are_found_by_their_names(image, backplanes):
    another = backplanes.replace("1", "9").replace("7", "8")
    assert named_after(Path(image), [backplanes, another, stem_of(image)]) == {backplanes}


def test_real_radiance_is_refused_until_it_is_scaled():
    image, planes = shared(files.LUNAR_IMAGE), shared(files.LUNAR_PLANES)
    for arguments in ([image, planes], [shared(files.M3)]):
        with pytest.raises(ph.InputError, match="radiance"):
            ph.read_images(*arguments)
    obs = ph.read_images(image, planes, scale=1e-4)
    assert obs["wavelength"].values.tolist() == [415, 566, 604, 643, 689]
    assert (obs["reflectance"].count("obs") == 3366).all()
    assert (obs.attrs["body"], obs.attrs["radius"]) == ("Moon", 1737400)


def test_images_of_other_bands_are_not_pooled(pair, tmp_path):
    for name, wavelength in zip("ab", (500, 750), strict=True):
        with files.with_gdal(tmp_path / f"{name}.tif", "r+") as dataset:
            dataset.update_tags(1, wavelength=wavelength)
    with pytest.raises(ph.InputError, match="different bands"):
        ph.read_images(pair)


@pytest.mark.parametrize("suffix", [".tif", ".cub", ".img", ".fits"])
def test_a_synthetic_sphere_is_its_surface_times_its_gains(tmp_path, suffix):
    options = {"count": 3, "size": 24, "surfaces": SURFACE, "sigma": None, "random_seed": 1}
    manifest = ph.simulate_images(tmp_path, suffix=suffix, **options)
    obs = ph.read_images(manifest, where="incidence < 89")
    ratios = (obs["reflectance"] / ph.reflectance(ph.geometry_of(obs), **SURFACE)).groupby("group")
    for extreme in (ratios.min(), ratios.max()):
        np.testing.assert_allclose(extreme, pd.read_csv(manifest)["true_gain"], rtol=2e-5)
    with pytest.raises(ph.InputError, match="already holds"):
        ph.simulate_images(tmp_path, suffix=suffix, **options)


def test_every_file_that_an_image_reads_is_known(tmp_path):
    planes = files.planes()
    labels = [files.write_pds3(tmp_path / "a.lbl", planes), write(tmp_path / "b.xml", planes)]
    write(tmp_path / "a_obs.img", planes, PLANE_NAMES)
    write(tmp_path / "c.img", planes)
    write(tmp_path / "d.tif", planes)
    (tmp_path / "d.tfw").write_text("1\n0\n0\n-1\n0\n0\n")
    read = set(tmp_path.iterdir())
    write(tmp_path / "other.tif", planes)
    entries = [Entry(labels[0]), Entry(labels[1], (tmp_path / "c.hdr", str(tmp_path / "d.tif")))]
    assert set(files_of(entries)) == read
