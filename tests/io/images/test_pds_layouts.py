"""PDS3 and PDS4 images, written number by number as their standards say, and read back."""

import itertools
import struct

import numpy as np
import pytest

import pymc_hapke as ph
from tests.image_files import pds4_array, pds4_label, write_pds3

# The standard's aliases, with struct's byte order and the codes of 1, 2, 4 and 8 bytes.
PDS3_TYPES = {
    **dict.fromkeys(["MSB_INTEGER", "INTEGER", "MAC_INTEGER", "SUN_INTEGER"], ">bhiq"),
    **dict.fromkeys(["PC_INTEGER", "VAX_INTEGER"], "<bhiq"),
    "LSB_INTEGER": "<Bhiq",
    **{f"{x}UNSIGNED_INTEGER": ">BHIQ" for x in ("MSB_", "", "MAC_", "SUN_")},
    **{f"{x}UNSIGNED_INTEGER": "<BHIQ" for x in ("LSB_", "PC_", "VAX_")},
    **dict.fromkeys(["IEEE_REAL", "FLOAT", "REAL", "MAC_REAL", "SUN_REAL"], ">fd"),
    "PC_REAL": "<fd",
}
PDS4_TYPES = {"SignedByte": ">b", "UnsignedByte": ">B"}
for name, order in (("LSB", "<"), ("MSB", ">")):
    PDS4_TYPES |= {f"IEEE754{name}Single": f"{order}f", f"IEEE754{name}Double": f"{order}d"}
    for size, code in zip("248", "hiq", strict=True):
        PDS4_TYPES[f"Signed{name}{size}"] = order + code
        PDS4_TYPES[f"Unsigned{name}{size}"] = order + code.upper()
AXES = ("BAND", "LINE", "SAMPLE")


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def drawn(rng, code):
    """Give numbers of (band, line, sample) that use every byte of their type."""
    shape = rng.integers([1, 2, 2], [4, 6, 8])
    if code[1] in "fd":
        return rng.normal(0, 100, shape).astype(code[1])
    bits = min(8 * struct.calcsize(code), 52)
    # The five least of 16 bits are ISIS's special pixels.
    low, high = (5 - 2 ** (bits - 1), 2 ** (bits - 1)) if code[1].islower() else (0, 2**bits)
    return rng.integers(low, high, shape)


def packed(code, numbers):
    return b"".join(struct.pack(code, number) for number in np.ravel(numbers).tolist())


def constant(rng, code, number):
    """Write a stored number in decimals or as its bits."""
    bits = struct.pack(f">{code[1]}", number.item())
    return pick(rng, [repr(number.item()), f"16#{bits.hex().upper()}#"])


def scaling(rng, bands):
    """Give factors for (band, line, sample), and their text in a label."""
    factors = rng.uniform(0.001, 2, pick(rng, [1, bands])).round(5)
    form = pick(rng, ["{}", '"{}"', "{:.6E}", "{:.6E} <DN>"])
    texts = [form.format(x) for x in factors]
    return factors[:, None, None], texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


def image(rng, code, numbers):
    prefix, suffix = rng.integers(0, 8, 2) * rng.integers(0, 2, 2)
    storage = pick(rng, ["BAND_SEQUENTIAL", "LINE_INTERLEAVED", "SAMPLE_INTERLEAVED"])
    records = {
        "BAND_SEQUENTIAL": [line for band in numbers for line in band],
        "LINE_INTERLEAVED": [numbers[:, line] for line in range(numbers.shape[1])],
        "SAMPLE_INTERLEAVED": [numbers[:, line].T for line in range(numbers.shape[1])],
    }[storage]
    data = b"".join(rng.bytes(prefix) + packed(code, x) + rng.bytes(suffix) for x in records)
    entries = dict(zip(("BANDS", "LINES", "LINE_SAMPLES"), numbers.shape, strict=True))
    entries["BAND_STORAGE_TYPE"] = pick(rng, [storage, f'"{storage}"', storage.lower()])
    entries["SAMPLE_BITS"] = 8 * struct.calcsize(code)
    return data, entries | {"LINE_PREFIX_BYTES": prefix, "LINE_SUFFIX_BYTES": suffix}


def qube(rng, code, numbers):
    order = rng.permutation(3)  # The slowest first.
    core, suffixes, item = numbers.transpose(order), rng.integers(0, 3, 3), pick(rng, [2, 4, 8])
    data = b"".join(
        packed(code, core[place]) if np.less(place, core.shape).all() else rng.bytes(item)
        for place in itertools.product(*map(range, core.shape + suffixes))
    )
    lists = {"AXIS_NAME": np.take(AXES, order), "CORE_ITEMS": core.shape, "SUFFIX_ITEMS": suffixes}
    entries = {key: f"({','.join(map(str, x[::-1]))})" for key, x in lists.items()}
    return data, entries | {"SUFFIX_BYTES": item, "CORE_ITEM_BYTES": struct.calcsize(code)}


def random_pds3(rng, folder):
    kind = pick(rng, PDS3_TYPES)
    code = PDS3_TYPES[kind][0] + pick(rng, PDS3_TYPES[kind][1:])
    numbers, name = drawn(rng, code), pick(rng, ["IMAGE", "RDN_IMAGE", "QUBE", "SPECTRAL_QUBE"])
    data, entries = (qube if "QUBE" in name else image)(rng, code, numbers)
    (scale, scale_text), (offset, offset_text) = (scaling(rng, len(numbers)) for _ in range(2))
    null = rng.choice(numbers.ravel())
    keys = ["SAMPLE_TYPE", "SCALING_FACTOR", "OFFSET", "MISSING_CONSTANT"]
    keys = (
        ["CORE_ITEM_TYPE", "CORE_MULTIPLIER", "CORE_BASE", "CORE_NULL"] if "QUBE" in name else keys
    )
    entries |= zip(keys, [kind, scale_text, offset_text, constant(rng, code, null)], strict=True)
    pointer = pick(
        rng, ["9", "1601 <BYTES>", '("A.DAT", 9)', '("a.dat",1601<bytes>)', '"a.dat"', "A.DAT"]
    )
    lines = ["PDS_VERSION_ID = PDS3", "RECORD_BYTES = 200", f"^{name} = {pointer}"]
    lines += [f"OBJECT = {name}", "END_TIME = UNK /* LINES = 99", "BANDS = 99 */"]
    case = pick(rng, [str.upper, str.lower])
    lines += [
        *(f"  {case(key)} = {x}" for key, x in entries.items()),
        f"END_OBJECT = {name}",
        "END",
    ]
    label = "\r\n".join([*lines, ""]).encode()
    (folder / "a.lbl").write_bytes(label if "a" in pointer.lower() else label.ljust(1600) + data)
    (folder / "a.dat").write_bytes(bytes(1600 if "(" in pointer else 0) + data)
    return folder / "a.lbl", np.where(numbers == null, np.nan, numbers * scale + offset)


def random_pds4(rng, folder):
    code = PDS4_TYPES[kind := pick(rng, PDS4_TYPES)]
    numbers, order, start = drawn(rng, code), rng.permutation(3), rng.integers(0, 20)
    (folder / "b.dat").write_bytes(bytes(start) + packed(code, numbers.transpose(order)))
    axes = [(AXES[k].title(), numbers.shape[k]) for k in order if numbers.shape[k] > 1]
    scale, offset = rng.uniform(0.001, 2, 2)
    null, most = rng.choice(numbers.ravel(), 2)
    element = f"<scaling_factor>{scale}</scaling_factor><value_offset>{offset}</value_offset>"
    constants = f"<missing_constant>{constant(rng, code, null)}</missing_constant>"
    constants += f"<valid_maximum>{constant(rng, code, most)}</valid_maximum>"
    path = pds4_label(folder / "b.xml", pds4_array(kind, axes, start, element, constants))
    values = numbers.astype(float) * scale + offset
    return path, np.where((numbers == null) | (numbers > most), np.nan, values)


@pytest.mark.parametrize("cases", [100, pytest.param(3000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("write", [random_pds3, random_pds4])
def test_any_layout_is_read_back(tmp_path, write, cases):
    for seed in range(cases):
        path, expected = write(np.random.default_rng(seed), tmp_path)
        found = ph.open_image(path)
        np.testing.assert_allclose(found, expected.squeeze(), 1e-12, err_msg=f"seed {seed}")
        np.testing.assert_array_equal(found[..., 1:, :], found.values[..., 1:, :])


NUMBERS = np.arange(100, 148, dtype="i2").reshape(1, 6, 8)


def test_pds3_limits_and_bit_masks(tmp_path):
    path = write_pds3(tmp_path / "a.lbl", NUMBERS, "VALID_MINIMUM = 105\nVALID_MAXIMUM = 140")
    assert ph.open_image(path).isnull().sum() == 12
    write_pds3(path, NUMBERS, "SCALING_FACTOR = 0.01\nVALID_MINIMUM = 1.05")
    assert ph.open_image(path).isnull().sum() == 5
    write_pds3(path, NUMBERS + 4096, "SAMPLE_BIT_MASK = 2#0000111111111111#")
    np.testing.assert_array_equal(ph.open_image(path), NUMBERS[0])


def test_vax_reals(tmp_path):
    # 1, -2.5 and 0.15625, from the format's sign, excess-128 exponent and swapped words.
    words = np.array([[[0x4080, 0xC120, 0x3F20]]], "<i4").byteswap().view("<i4")
    path = write_pds3(tmp_path / "a.lbl", words)
    path.write_bytes(path.read_bytes().replace(b"MSB_INTEGER", b"VAX_REAL"))
    assert ph.open_image(path).values.tolist() == [[1, -2.5, 0.15625]]


def test_interleaved_lines_may_each_have_a_prefix(tmp_path):
    cube = np.concatenate([NUMBERS, NUMBERS + 100])
    path = write_pds3(tmp_path / "a.lbl", cube, "LINE_PREFIX_BYTES = 2")
    path.write_bytes(path.read_bytes().replace(b"BAND_SEQUENTIAL", b"LINE_INTERLEAVED"))
    np.pad(cube.transpose(1, 0, 2), ((0, 0), (0, 0), (1, 0))).astype(">i2").tofile(
        tmp_path / "a.img"
    )
    np.testing.assert_array_equal(ph.open_image(path), cube)


def test_each_band_of_a_qube_may_have_its_own_multiplier(tmp_path):
    group = "GROUP = BAND_BIN\nBAND_BIN_MULTIPLIER = (2, 3)\nBAND_BIN_BASE = (1, 5)\nEND_GROUP"
    path = write_pds3(tmp_path / "a.lbl", np.concatenate([NUMBERS, NUMBERS]), group)
    assert ph.open_image(path)[:, 0, 0].values.tolist() == [201, 305]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("MSB_INTEGER", "IBM_REAL", "SAMPLE_TYPE"),
        ("MSB_INTEGER", "IEEE_COMPLEX", "SAMPLE_TYPE"),
        ("SAMPLE_BITS = 16", "SAMPLE_BITS = 12", "12 bits"),
        ("BAND_SEQUENTIAL", "TILED", "BAND_STORAGE_TYPE"),
        ("FIXED_LENGTH", "VARIABLE_LENGTH", "VARIABLE_LENGTH"),
        ("OFFSET = 0", "ENCODING_TYPE = HUFFMAN_FIRST_DIFFERENCE", "ENCODING_TYPE"),
        ("OFFSET = 0", "OFFSET = 1e308", "scale or offset"),
        ("OFFSET = 0", "SCALING_FACTOR = (1, 2, 3)", "SCALING_FACTOR"),
    ],
)
def test_a_layout_that_is_not_understood_is_named(tmp_path, old, new, cause):
    path = write_pds3(tmp_path / "a.lbl", np.concatenate([NUMBERS, NUMBERS]), "OFFSET = 0")
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(ph.InputError, match=cause):
        ph.open_image(path)
