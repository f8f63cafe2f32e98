"""Damaged files, swapped backplanes, and labels that point elsewhere."""

import contextlib
import os
import socket

import numpy as np
import pytest

import pymc_hapke as ph
from tests import image_files as files
from tests.helpers import shared
from tests.image_files import PLANE_NAMES, edit, fits, write, write_pds3

VALUES = np.random.default_rng(0).random((2, 150, 160), "f4")
KINDS = ["tif", "deflated.tif", "cub", "img", "xml", "lbl", "pdr.lbl", "fits"]
IN_ORDER = dict(
    zip(["incidence", "emergence", "phase", "latitude", "longitude"], range(1, 6), strict=True)
)


def image_and_data(folder, kind):
    path = folder / f"a.{kind}"
    if kind.endswith("lbl"):
        write_pds3(path, VALUES, pointer="RDN_IMAGE" if "pdr" in kind else "IMAGE")
    elif kind == "fits":
        fits.writeto(path, VALUES)
    else:
        write(path, VALUES, **({"compress": "deflate"} if "deflated" in kind else {}))
    label = path.with_suffix(".hdr") if kind == "img" else path
    return label, path.with_suffix(".img") if path.suffix in (".xml", ".lbl") else path


@pytest.mark.parametrize("kept", [0.5, 0.98])
@pytest.mark.parametrize("kind", KINDS)
def test_a_truncated_image(tmp_path, kind, kept):
    label, data = image_and_data(tmp_path, kind)
    os.truncate(data, int(kept * data.stat().st_size))
    with pytest.raises(ph.InputError, match=r"Cannot read a\..*truncated"):
        ph.open_image(label)


@pytest.mark.parametrize("kind", ["img", "xml", "lbl", "pdr.lbl"])
def test_a_missing_data_file(tmp_path, kind):
    label, data = image_and_data(tmp_path, kind)
    data.unlink()
    with pytest.raises(ph.InputError, match=r"(?i)data file a\..*img is missing"):
        ph.open_image(label)


@pytest.mark.parametrize("size", [2_000_000_000, 10**15])
@pytest.mark.parametrize("kind", KINDS[2:])
def test_a_label_that_claims_an_enormous_size(tmp_path, kind, size):
    label, _ = image_and_data(tmp_path, kind)
    if kind == "fits":
        label.write_bytes(label.read_bytes().replace(b"%20d" % 150, b"%20d" % size, 1))
    else:
        edit(label, *((">150<", f">{size}<") if kind == "xml" else ("= 150", f"= {size}")))
    with pytest.raises(ph.InputError, match=r"Cannot read a\..*(claims|not a sound)"):
        ph.open_image(label)


@pytest.mark.parametrize("axes", [0, 3], ids=["primary", "extension"])
def test_fits_that_claims_endless_axes(tmp_path, axes):
    path = files.write_fits(tmp_path / "a.fits", SCI=VALUES)
    path.write_bytes(path.read_bytes().replace(b"NAXIS   = %20d" % axes, b"NAXIS   = " + b"9" * 20))
    with pytest.raises(ph.InputError, match="over 999 axes"):
        ph.open_image(path)


def test_fits_that_claims_a_negative_size(tmp_path):
    path = files.write_fits(tmp_path / "a.fits", SCI=np.ones((4, 6, 8), "f4"))
    content = path.read_bytes().replace(b"NAXIS3  = %20d" % 4, b"NAXIS3  = %20d" % -32)
    path.write_bytes(content.replace(b"'IMAGE ", b"'OTHER "))
    with pytest.raises(ph.InputError, match="negative size"):
        ph.open_image(path)


def test_a_tiff_that_claims_an_enormous_size(tmp_path):
    profile = {"count": 1, "height": 10**6, "width": 10**6, "dtype": "float32", "sparse_ok": True}
    with files.with_gdal(
        tmp_path / "a.tif", "w", tiled=True, blockxsize=8192, blockysize=8192, **profile
    ):
        pass
    with pytest.raises(ph.InputError, match="claims 1 × 1,000,000 lines"):
        ph.open_image(tmp_path / "a.tif")


def test_damage_to_a_tiffs_header_gives_a_message_or_a_reading(tmp_path):
    rng = np.random.default_rng(0)
    path, _ = image_and_data(tmp_path, "tif")
    whole = path.read_bytes()
    for start in rng.integers(0, 400, 12):
        path.write_bytes(whole[:start] + rng.choice([b"-1", b"x=", b"99"]) + whole[start + 2 :])
        with contextlib.suppress(ph.InputError):
            assert ph.open_image(path).values.size


def test_sizes_that_differ(tmp_path):
    other = write(tmp_path / "b.tif", files.planes((8, 6)), PLANE_NAMES)
    with pytest.raises(ph.InputError, match="6 lines × 8 samples against 8 lines × 6 samples"):
        ph.read_images(files.scene(tmp_path), other)


def test_an_image_swapped_with_its_backplanes():
    with pytest.raises(ph.InputError, match="swapped; name the image first"):
        ph.read_images(shared(files.LUNAR_PLANES), shared(files.LUNAR_IMAGE))


def test_numbers_that_contradict_the_names():
    with pytest.raises(ph.InputError, match="given as the incidence, but is 'Phase Angle'"):
        ph.read_backplanes(
            shared(files.LUNAR_PLANES), planes={"incidence": 1, "emergence": 2, "phase": 3}
        )


def test_backplanes_of_another_exposure(tmp_path):
    planes = tmp_path / "b.cub"
    planes.write_bytes(shared(files.LUNAR_PLANES).read_bytes())
    edit(planes, "2015-03-20T12:19", "2015-03-21T12:19")
    with pytest.raises(ph.InputError, match="swapped with those of another image"):
        ph.read_images(shared(files.LUNAR_IMAGE), planes, scale=1e-4)


@pytest.fixture(scope="module")
def sphere(tmp_path_factory):
    """Two images, at phase angles of 5° and 110°."""
    folder = tmp_path_factory.mktemp("sphere")
    ph.simulate_images(folder, count=2, size=48, random_seed=1)
    backplanes = sorted(
        folder.glob("*_backplanes.tif"), key=lambda x: float(ph.read_backplanes(x)["phase"].mean())
    )
    return [(x.with_name(x.name.replace("_backplanes", "")), x) for x in backplanes]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("incidence", "emergence"),
        ("incidence", "phase"),
        ("emergence", "phase"),
        ("latitude", "longitude"),
        ("incidence", "latitude"),
        ("phase", "longitude"),
    ],
)
def test_unnamed_planes_that_are_swapped(sphere, tmp_path, first, second):
    image, backplanes = sphere[1]
    with files.with_gdal(backplanes) as dataset:
        unnamed = write(tmp_path / "planes.tif", dataset.read())
    assert ph.read_images(image, unnamed, planes=IN_ORDER).sizes["obs"] > 100
    swapped = IN_ORDER | {first: IN_ORDER[second], second: IN_ORDER[first]}
    with pytest.raises(ph.InputError, match="swapped"):
        ph.read_images(image, unnamed, planes=swapped)


def test_two_images_with_each_others_backplanes(sphere):
    images, backplanes = zip(*sphere, strict=True)
    with pytest.raises(ph.InputError, match=r"night.*swapped"):
        ph.read_images(images, backplanes[::-1])


class Loopback:
    """A server that only notes whether anything has connected to it."""

    def __init__(self, listener):
        self.listener = listener
        self.address = f"http://127.0.0.1:{listener.getsockname()[1]}"

    def was_reached(self):
        try:
            self.listener.accept()[0].close()
        except BlockingIOError:
            return False
        return True


@pytest.fixture
def server(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        yield Loopback(listener)


def virtual_raster(source):
    return (
        '<VRTDataset rasterXSize="160" rasterYSize="150">'
        '<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'
        '<VRTRasterBand dataType="Float32" band="1"><SimpleSource>'
        f"<SourceFilename>{source}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )


def wrapped_cube(folder):
    profile = {"driver": "ISIS3", "count": 1, "height": 150, "width": 160, "dtype": "float32"}
    profile |= {"DATA_LOCATION": "GEOTIFF", "GEOTIFF_AS_REGULAR_EXTERNAL": "NO"}
    with files.with_gdal(folder / "a.lbl", "w", **profile) as dataset:
        dataset.write(VALUES[:1])
    return folder / "a.lbl"


def test_gdal_by_itself_does_reach_the_server(server, tmp_path):
    label = wrapped_cube(tmp_path)
    (tmp_path / "a.tif").write_text(virtual_raster(f"{server.address}/a.tif"))
    with contextlib.suppress(OSError), files.with_gdal(label) as dataset:
        dataset.read()
    assert server.was_reached()


def pointing_files(folder, address):
    """Yield one file after another that names the address."""
    for target in (address, f"/vsicurl/{address}", f"{'../' * 12}vsicurl/{address}"):
        yield edit(wrapped_cube(folder), "= a.tif", f'= "{target}"')
        yield edit(write_pds3(folder / "b.lbl", VALUES), "B.IMG", target)
        yield edit(write(folder / "c.xml", VALUES), "c.img", target.replace("/", "&#47;"))
        for name in ("a.tif", "b.jp2", "d.tif", "e.tif.msk", "f.tif.ovr"):
            others = [write(folder / f"{x}.tif", VALUES) for x in name[0] if x in "ef"]
            label = wrapped_cube(folder) if name == "a.tif" else folder / name
            if name == "b.jp2":
                top = "OBJECT = COMPRESSED_FILE\nFILE_NAME = b.jp2\nENCODING_TYPE = JP2\nEND_OBJECT"
                label = write_pds3(folder / "b.lbl", VALUES, top=top)
            (folder / name).write_text(virtual_raster(target))
            yield others[0] if others else label
            (folder / name).unlink()
        overviews = (
            f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{target}</MDI></Metadata>'
        )
        path = write(folder / "g.tif", VALUES)
        (folder / "g.tif.aux.xml").write_text(f"<PAMDataset>{overviews}</PAMDataset>")
        yield path
        (folder / "g.tif.aux.xml").unlink()
        yield target


def test_no_file_makes_us_open_a_network_address(server, tmp_path):
    for path in pointing_files(tmp_path, f"{server.address}/b.tif"):
        with pytest.raises(ph.InputError):
            ph.open_image(path).load()
        assert not server.was_reached(), path
