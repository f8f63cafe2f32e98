"""Labels and manifests with random damage give a reading or an `InputError`, and nothing else."""

import contextlib
import re
import warnings

import numpy as np
import pytest

import pymc_hapke as ph
from tests import image_files as files
from tests.image_files import PLANE_NAMES

PLANES = files.planes()[:3]
VALUES = np.array([files.i_over_f(PLANES), *PLANES], "f4")
NAMES = ["DN", *PLANE_NAMES[:3]]
STRANGE = [
    *b'0 -1 1 2 0.5 1e308 1e999 1e-320 nan -inf () (1,2) (0,0,0) ((1),x) {1,2} {} "" " ('.split(),
    *b") = < & /* N/A NULL True None ... 1j [1] 16#FF# 99#Z# 0x 3<m> 3<> END End_Group".split(),
    *b"../a ~x a.tif+9".split(),
    *(b"", b"9" * 25, b"x" * 300, b"\0", b"\xff\xfe", b"\n", "é²".encode()),
]


def pds3(folder):
    top = f"""TARGET_NAME = VESTA
        FILTER_NAME = (A, B)
        CENTER_FILTER_WAVELENGTH = (1 <UM>, 2 <UM>, 3 <UM>, 4 <UM>)
        {files.PDS3_MAP}"""
    entries = """BAND_NAME = (DN, INCIDENCE, EMISSION, PHASE)
        SCALING_FACTOR = (1, 1, 1, 1)
        OFFSET = 0
        LINE_SUFFIX_BYTES = 0
        UNIT = "I/F"
        VALID_MINIMUM = 16#FF7FFFFA#
        MISSING_CONSTANT = -1"""
    return files.write_pds3(folder / "a.lbl", VALUES, entries, top=top)


def qube(folder):
    entries = """BAND_NAME = (DN, INCIDENCE, EMISSION, PHASE)
        AXIS_NAME = (SAMPLE, LINE, BAND)
        CORE_ITEMS = (8, 6, 4)
        CORE_ITEM_TYPE = SUN_INTEGER
        CORE_ITEM_BYTES = 2
        SAMPLE_BIT_MASK = 2#11111111#
        SUFFIX_ITEMS = (0, 0, 0)
        CORE_MULTIPLIER = 1
        CORE_NULL = -0.5
        GROUP = BAND_BIN
        BAND_BIN_CENTER = (1, 2, 3, 4)
        BAND_BIN_UNIT = MICROMETER
        END_GROUP"""
    path = files.write_pds3(folder / "a.lbl", VALUES.astype("i2"), entries, "QUBE")
    return files.edit(path, '"A.IMG"', '("A.IMG", 1 <BYTES>)')


def pds4(folder):
    VALUES.tofile(folder / "a.dat")
    axes, element = [("Line", 6), ("Sample", 8)], "<scaling_factor>1</scaling_factor>"
    null = "<missing_constant>0xFF7FFFFB</missing_constant><valid_maximum>999</valid_maximum>"
    arrays = [
        files.pds4_array("IEEE754LSBSingle", axes, 192 * k, element, null, name)
        for k, name in enumerate(NAMES)
    ]
    said = '<center_wavelength unit="nm">500</center_wavelength><a_axis_radius>9</a_axis_radius>'
    return files.pds4_label(folder / "a.xml", "".join(arrays), said)


def isis(folder):
    bands = "Center = (1, 2, 3, 4) <um>\nFilterName = Red"
    mapping = files.mapping(ProjectionName="PolarStereographic", CenterLatitude=90)
    return files.write_cube(folder / "a.cub", VALUES, NAMES, BandBin=bands, Mapping=mapping)


def envi(folder):
    header = {"wavelength": "{1, 2, 3, 4}", "bbl": "{1, 1, 1, 1}", "reflectance_scale_factor": "1"}
    place = {"crs": "EPSG:32611", "transform": files.rasterio.Affine(9, 0, 0, 0, -9, 0)}
    files.write(folder / "a.img", VALUES, NAMES, envi=header, nodata=-1, **place)
    (folder / "a.img.aux.xml").unlink(missing_ok=True)
    return folder / "a.hdr"


def fits(folder):
    cards = {"CTYPE3": "WAVE", "CRVAL3": 1, "CDELT3": 1, "CRPIX3": 1, "CUNIT3": "um", "BSCALE": 1}
    cards |= {f"BAND{k}": name for k, name in enumerate(NAMES, 1)}
    primary = {"OBJECT": "Moon", "FILTER": "V", "BUNIT": "I/F", "WAVELNTH": 1}
    return files.write_fits(folder / "a.fits", primary, SCI=(VALUES, cards))


def manifest(folder):
    for name in "ab":
        files.scene(folder, name)
    path = folder / "list.csv"
    path.write_text("image,backplanes,group,scale\na.tif,a_backplanes.tif,x,1\nb.tif,,y,0.5\n")
    return path


def damaged(rng, content, is_fits):
    """Replace a word, a value or a line. Whatever follows a label stays in its place."""
    label = content[:5760] if is_fits else content.partition(b"\0")[0]
    if is_fits:
        forms = [rb"(?<== ).{20}", rb"[A-Z0-9]{3,8}"]
    else:
        forms = [rb"(?<== ).*|(?<=>)[^<]+|(?<=,)[^,\n]*", rb"[\w.#]+", rb".+\n|<[^>]*>", rb"\S"]
    found = list(re.finditer(forms[rng.integers(len(forms))], label))
    if not found:
        return content
    old, other = (found[k] for k in rng.integers(len(found), size=2))
    new = other[0] if rng.random() < 0.25 else STRANGE[rng.integers(len(STRANGE))]
    new = new.ljust(len(old[0]))[: len(old[0])] if is_fits else new
    changed = label[: old.start()] + new + label[old.end() :]
    if len(label) == len(content):
        return changed
    return changed.ljust(len(label), b"\0") + content[max(len(label), len(changed)) :]


@pytest.mark.parametrize("cases", [25, pytest.param(3000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("write", [pds3, qube, pds4, isis, envi, fits, manifest])
def test_damage_gives_a_message_or_a_reading(tmp_path, write, cases):
    path = write(tmp_path)
    whole, failures = path.read_bytes(), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ph.HapkeWarning)
        assert ph.read_images(path, progressbar=False).sizes["obs"] >= 47  # Rounding spoils one.
        for seed in range(cases):
            rng, content = np.random.default_rng(seed), whole
            for _ in range(rng.integers(1, 4)):
                content = damaged(rng, content, write is fits)
            path.write_bytes(content)
            try:
                with contextlib.suppress(ph.InputError):
                    ph.read_images(path, progressbar=False).load()
            except Exception as error:
                failures.setdefault(repr(error)[:120], seed)
    assert not failures


def test_an_envi_field_in_another_encoding_is_named(tmp_path):
    path = envi(tmp_path)
    path.write_bytes(path.read_bytes() + "wavelength units = µm\n".encode("latin-1"))
    with pytest.warns(ph.HapkeWarning, match="wavelength units"):
        ph.read_images(path, unit="I/F", progressbar=False)
