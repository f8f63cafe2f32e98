"""PDS3 products. pdr parses the label, and GDAL reads a map's projection and JPEG 2000."""

import re
import warnings
from collections import ChainMap
from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.formats import Format, container_driver
from pymc_hapke.io.images.arrays import Array
from pymc_hapke.io.images.conventions import Conventions
from pymc_hapke.io.images.gdal import Source, described, georeference_in
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.images.pds3_layout import Block, array_of, count, word
from pymc_hapke.io.images.pointers import check_container, label_text, local_file
from pymc_hapke.io.images.raster import (
    Packing,
    Raster,
    Spectrum,
    entry,
    is_stated,
    items,
    metres,
    number,
    texts,
    with_unit,
)
from pymc_hapke.io.refusals import refusing
from pymc_hapke.support.errors import InputError, import_extra, warn

_IMAGE = re.compile(r"(?!\w*BROWSE)(\w+_)?(IMAGE|QUBE)")
_SPECIAL = re.compile(
    r"(CORE_)?((NULL|MISSING|INVALID|UNKNOWN|NOT_APPLICABLE|INFINITY)(_CONSTANT)?"
    r"|(LOW|HIGH)_\w+_SATURATION)"
)
_NORMALISED = re.compile(r"(\w+:)?PHOTOMETR(IC|Y)_CORR\w*")
# Keywords that change what the values mean, in a way that only the mission's documents give.
_NOT_APPLIED = re.compile(r"(\w+:)?(RADIANCE_|REFLECTANCE_|IOF_)?SCALING_FACTOR")
# Nulls that an instrument's documents give, and its labels do not.
_UNDECLARED_NULLS = {"CRISM": 65535.0, "M3": -999.0}
_LEAST_SHORT = -32763  # Below it lie the special pixels of ISIS, declared or not.
# What PVL allows and pdr would misread, and the same in words that it reads.
_RESPELLINGS: tuple[tuple[str, Any], ...] = (
    (r"""("[^"]*")|/\*(?:[^*]|\*(?!/)){0,4000}\*/""", lambda match: match[1] or ""),
    (r"(?m)^[ \t]*[\^\w:]+[ \t]*(=|\r?$)", lambda match: match[0].upper()),
    (r"(?m)^[ \t]*(END_OBJECT|END_GROUP)\b.*", "END_OBJECT"),
    (r"(?m)^[ \t]*END(?!_OBJECT$)", "_END"),  # It takes END_TIME for the end of a block.
    (r"(?<=[\d.][eE])\+(?=\d+ *<)", ""),
    (r"""(?<![\w"])\d+#\w+#(?!")""", r'"\g<0>"'),  # These are bits, whatever their value.
)
_PROJECTION = r"(?ims)^\s*OBJECT\s*=\s*IMAGE_MAP_PROJECTION\s.*?(?=^\s*END_OBJECT)"
# GDAL reads a projection only from the label of an image that it can open.
_ONE_PIXEL = """PDS_VERSION_ID = PDS3
RECORD_BYTES = 1
TARGET_NAME = "{body}"
^IMAGE = 1
OBJECT = IMAGE
LINES = 1
LINE_SAMPLES = 1
SAMPLE_TYPE = MSB_UNSIGNED_INTEGER
SAMPLE_BITS = 8
END_OBJECT
{projection}
END_OBJECT
END
"""


def _parsed(text: str) -> Block:
    import_extra("pdr", "images")
    from pdr.parselabel.pds3 import parse_pvl

    for form, spelling in _RESPELLINGS:
        text = re.sub(form, spelling, text)
    damage = LookupError, ValueError, TypeError, AttributeError, RecursionError
    message = "its label is not sound PDS3 ({!r}); mend it."
    with refusing(message, *damage), warnings.catch_warnings(action="ignore"):
        return parse_pvl(text, deduplicate_pointers=False)[0]


def _blocks(scope: ChainMap[str, Any], name: str = "") -> Iterator[tuple[str, ChainMap[str, Any]]]:
    """Yield a block and all within it by name, each with the entries of those around it."""
    yield name, scope
    for key, value in scope.maps[0].items():
        # A dict is a quantity.
        if isinstance(value, MutableMapping) and not isinstance(value, dict):
            yield from _blocks(scope.new_child(value), key.strip('"').upper())


def _location(path: Path, name: str, scope: Block) -> tuple[Path, int]:
    """Give the file to which an object's pointer leads, and its first byte there from 0."""
    parts = items(scope[f"^{name}"])
    has_file = bool(parts) and isinstance(parts[0], str) and not parts[0].isdecimal()
    data = local_file(path, parts.pop(0).strip("\"' ")) if has_file else path
    place = parts[0] if parts else 1
    before = count({"pointer": place}, "pointer") - 1
    if before and with_unit(place)[1].upper() not in ("BYTES", "BYTE"):
        before *= count(scope, "RECORD_BYTES")
    if data == path and not before:
        raise InputError(f"its ^{name} points at the label itself; mend the label.")
    if word(scope, "RECORD_TYPE") == "VARIABLE_LENGTH":
        raise InputError("its records are of VARIABLE_LENGTH; unpack it with its mission's tools.")
    return data, before


def _factors(block: Block, bands: int, absent: float, *keys: str) -> Any:
    """Give one number for all bands, or one for each."""
    if not is_stated(written := entry(block, *keys)):
        return absent
    numbers = [number(x) for x in items(written)]
    if None in numbers or len(numbers) not in (1, bands):
        key = next(key for key in keys if key in block)
        raise InputError(f"its label's {key} is not one number, or one for each band; mend it.")
    return numbers[0] if len(numbers) == 1 else np.array(numbers)


def _packing(array: Array, scope: ChainMap[str, Any]) -> Packing:
    block, bands = scope.maps[0], array.shape[0]
    scale = _factors(block, bands, 1.0, "SCALING_FACTOR", "CORE_MULTIPLIER")
    offset = _factors(block, bands, 0.0, "OFFSET", "CORE_BASE")
    gain = _factors(block, bands, 1.0, "BAND_BIN_MULTIPLIER")
    base = _factors(block, bands, 0.0, "BAND_BIN_BASE")
    nulls = [x for key in filter(_SPECIAL.fullmatch, scope) for x in items(scope[key])]
    nulls.append(_UNDECLARED_NULLS.get(word(scope, "INSTRUMENT_ID")))
    least = entry(scope, "VALID_MINIMUM", "CORE_VALID_MINIMUM")
    if least is None and array.dtype.name == "int16" and "SAMPLE_BITS" in block:
        least = _LEAST_SHORT
    most = entry(scope, "VALID_MAXIMUM", "CORE_VALID_MAXIMUM")
    packing = array.packing(scale * gain, offset * gain + base, nulls, least, most)
    bits = array.constant(block.get("SAMPLE_BIT_MASK")) if array.dtype.kind in "iu" else None
    is_partial = bits and not array.is_vax and 0 < bits < np.iinfo(array.dtype).max
    return replace(packing, bits=int(bits) if bits and is_partial else None)


def _conventions(scope: Block) -> Conventions:
    latitudes = entry(scope, "PROJECTION_LATITUDE_TYPE", "COORDINATE_SYSTEM_NAME")
    return Conventions(
        word(scope, "MAP_PROJECTION_TYPE") if is_stated(scope.get("MAP_PROJECTION_TYPE")) else "",
        f"{word(scope, 'POSITIVE_LONGITUDE_DIRECTION')} {latitudes}",
        metres(scope.get("A_AXIS_RADIUS"), "km"),
        metres(scope.get("C_AXIS_RADIUS"), "km"),
        (number(scope.get("MAP_PROJECTION_ROTATION")) or 0) % 360,
    )


def _georeference(path: Path, text: str, whole: Block) -> Georeference | None:
    if (projection := re.search(_PROJECTION, text)) is None:
        return None
    body = re.sub(r"\W", "", word(whole, "TARGET_NAME"))
    found = georeference_in(_ONE_PIXEL.format(body=body, projection=projection[0]), Format.PDS3)
    return _conventions(whole).applied(found, path, Format.PDS3)


def _labelled(raster: Raster, scope: ChainMap[str, Any], whole: Block) -> Raster:
    """Add what an object says of itself, or else the label says anywhere."""
    said, bands = ChainMap(*scope.maps, dict(whole)), raster.shape[0]
    _warn_of_factors(raster, said)
    keys = ("BAND_BIN_CENTER", "CENTER_FILTER_WAVELENGTH", "CENTER_WAVELENGTH")
    centres, unit = with_unit(entry(scope.maps[0], *keys) or entry(said, *keys))
    units = texts(entry(scope, "UNIT", "CORE_UNIT"))
    filters = entry(said, "BAND_SEQUENCE", "FILTER_NAME", "FILTER_NUMBER")
    directions = {"LINE_DISPLAY_DIRECTION": "UP", "SAMPLE_DISPLAY_DIRECTION": "LEFT"}
    corrections = (key for key in said if _NORMALISED.fullmatch(key) and is_stated(said[key]))
    return replace(
        raster,
        names=texts(scope.maps[0].get("BAND_NAME")),
        spectrum=Spectrum.of(centres, unit or said.get("BAND_BIN_UNIT"), bands),
        unit=" ".join(units[:1]),
        units=units,
        filters=texts(filters) if is_stated(filters) else (),
        start_time=str(said.get("START_TIME") or ""),
        body=" ".join(texts(said.get("TARGET_NAME"))),
        conventions=_conventions(said),
        display=", ".join(f"{k} = {x}" for k, x in directions.items() if word(scope, k) == x),
        normalised=next((f"{key} = {word(said, key)}" for key in corrections), ""),
    )


def _with_groups(scope: ChainMap[str, Any]) -> ChainMap[str, Any]:
    """Count the entries of an object's BAND_BIN and CORE as its own."""
    block = scope.maps[0]
    groups = (block[key] for key in ("BAND_BIN", "CORE") if isinstance(block.get(key), Mapping))
    return scope.parents.new_child(dict(ChainMap(block, *groups)))


def _open_object(path: Path, name: str, scope: ChainMap[str, Any]) -> Raster:
    # THEMIS points to its SPECTRAL_QUBE as ^QUBE.
    data, start = _location(path, name if f"^{name}" in scope else "QUBE", scope)
    array = array_of(scope.maps[0], data, start, int(number(scope.get("RECORD_BYTES")) or 0))
    files = tuple(dict.fromkeys([path, data]))
    return Raster(files, Format.PDS3, array.shape, array, _packing(array, scope))


def _open_compressed(path: Path, container: Block, scope: ChainMap[str, Any]) -> Raster:
    """Open a JPEG 2000 file, whose ^IMAGE names the file as it would be once unpacked."""
    data = local_file(path, " ".join(texts(container.get("FILE_NAME"))))
    check_container(data)
    source = Source(str(data), Format.PDS3, driver=container_driver(data))
    with source.opened() as dataset:
        raster = described(source, dataset, [path, data], None)
        dtype = np.dtype(dataset.dtypes[0])
    typed = Array(data, 0, dtype, raster.shape, (0, 0, 0))
    return replace(raster, packing=_packing(typed, scope))


def _warn_of_factors(raster: Raster, said: Block) -> None:
    for key in filter(_NOT_APPLIED.fullmatch, said):
        if number(said[key]) not in (None, 0, 1) and np.all(raster.packing.scale == 1):
            warn(
                f"The label of {raster.path.name} has {key} = {number(said[key]):g}, which is not "
                "applied. If it turns the values into reflectance, give it as scale= (--scale)."
            )


def open_pds3(path: Path) -> list[Raster]:
    """Open every image of a product."""
    text = re.split(r"(?im)^[ \t]*END[ \t]*\r?$", label_text(path))[0]
    blocks = list(_blocks(ChainMap(_parsed(text))))  # type: ignore[arg-type]
    container = dict(blocks).get("COMPRESSED_FILE")
    images = [
        (name, _with_groups(scope))
        for name, scope in blocks
        if _IMAGE.fullmatch(name)
        and (container or f"^{name}" in scope or ("QUBE" in name and "^QUBE" in scope))
    ]
    if not images:
        raise InputError(
            "its label describes no image, but tables, spectra or nothing; name an image's label."
        )
    # The entries of another image, or of a table's columns, say nothing of this one.
    shared = (x.maps[0] for name, x in blocks if not (_IMAGE.fullmatch(name) or name == "COLUMN"))
    whole = dict(ChainMap(*shared))
    georeference, rasters = _georeference(path, text, whole), []
    for name, scope in images[:1] if container else images:
        if container:
            raster = _open_compressed(path, container, scope)
        else:
            raster = _open_object(path, name, scope)
        placed = georeference or raster.georeference
        raster = replace(raster, name=name.removesuffix("_IMAGE"), georeference=placed)
        rasters.append(_labelled(raster, scope, whole))
    return rasters
