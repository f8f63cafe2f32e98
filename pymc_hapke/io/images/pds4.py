"""PDS4 products. The label tells all of an array, and GDAL reads a map's projection."""

import contextlib
import math
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.arrays import Array
from pymc_hapke.io.images.conventions import Conventions
from pymc_hapke.io.images.gdal import GdalError, Source
from pymc_hapke.io.images.georeference import Georeference
from pymc_hapke.io.images.pointers import check_container, label_text, local_file
from pymc_hapke.io.images.raster import Packing, Raster, Spectrum, is_stated, metres, number
from pymc_hapke.io.refusals import refusing
from pymc_hapke.support.errors import InputError

_KINDS = {"Signed": "i", "Unsigned": "u", "IEEE754": "f"}
_SIZES = {"Byte": 1, "2": 2, "4": 4, "8": 8, "Single": 4, "Double": 8}
_TYPE = re.compile(r"(Signed|Unsigned)(?:(LSB|MSB)([248])|Byte)|IEEE754(LSB|MSB)(Single|Double)")
# What labels call the axes of bands, lines and samples.
_AXES = ("band.*|wave.*|spectr.*|channel.*|filter.*", "lines?|rows?|y", "samples?|columns?|x")
_UPWARD, _LEFTWARD = "Bottom to Top", "Right to Left"


def _all(element: Element, *path: str) -> list[Element]:
    return element.findall(".//" + "/".join(f"{{*}}{tag}" for tag in path))


def _text(element: Element, *path: str) -> str:
    return next(((x.text or "").strip() for x in _all(element, *path)), "")


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _dtype(name: str) -> np.dtype:
    if (parts := _TYPE.fullmatch(name)) is None:
        raise InputError(f"its data_type {name} is no type of real numbers; name an image.")
    order, size = "<" if "LSB" in name else ">", _SIZES[parts[3] or parts[5] or "Byte"]
    return np.dtype(f"{order}{_KINDS[parts[1] or 'IEEE754']}{size}")


def _array(data: Path, element: Element) -> Array:
    dtype = _dtype(_text(element, "data_type"))
    if (order := _text(element, "axis_index_order")).lower() not in ("last index fastest", ""):
        raise InputError(f"its axis_index_order is {order}, which PDS4 forbids; mend the label.")
    axes = sorted(_all(element, "Axis_Array"), key=lambda x: int(_text(x, "sequence_number")))
    if len(axes) != int(_text(element, "axes")):
        raise InputError("its label does not describe as many axes as it counts; mend the label.")
    names = ["band"] * (3 - len(axes)) + [_text(axis, "axis_name").lower() for axis in axes]
    sizes = [1] * (3 - len(axes)) + [int(_text(axis, "elements")) for axis in axes]
    # An axis with a known name takes its place, and the others keep their order.
    named = {
        k: role
        for role, form in enumerate(_AXES)
        for k in [k for k, name in enumerate(names) if re.fullmatch(form, name)][:1]
    }
    free = (role for role in range(3) if role not in named.values())
    positions = np.argsort([named[k] if k in named else next(free) for k in range(3)])
    shape = tuple(sizes[k] for k in positions)
    strides = tuple(dtype.itemsize * math.prod(sizes[k + 1 :]) for k in positions)
    return Array(data, int(_text(element, "offset") or 0), dtype, shape, strides)  # type: ignore[arg-type]


def _packing(array: Array, element: Element) -> Packing:
    constants = {_tag(x): (x.text or "").strip() for x in _all(element, "Special_Constants", "*")}
    for name, text in constants.items():
        if array.constant(text) is None and not re.fullmatch(r"(?i)[-+]?(nan|inf)", text):
            raise InputError(f"its {name} {text!r} is no number of its type; mend the label.")
    least, most = constants.pop("valid_minimum", None), constants.pop("valid_maximum", None)
    scale = float(_text(element, "scaling_factor") or 1)
    offset = float(_text(element, "value_offset") or 0)
    return array.packing(scale, offset, constants.values(), least, most)


def _spectrum(label: Element, bands: int) -> Spectrum | None:
    for tag in ("center_wavelength", "center_filter_wavelength", "center_wavenumber"):
        each = [Spectrum.of(x.text, x.get("unit"), 1) for x in _all(label, tag)]
        if spectra := [x for x in each if x]:
            return Spectrum.of([x.values[0] for x in spectra], spectra[0].unit, bands)
    return None


def _conventions(label: Element) -> Conventions:
    def radius(*tags: str) -> float | None:
        found = (x for tag in tags for x in _all(label, tag))
        return next((metres(x.text, x.get("unit", "m")) for x in found), None)

    return Conventions(
        _text(label, "map_projection_name") or ("Geographic" if _all(label, "Geographic") else ""),
        f"{_text(label, 'longitude_direction')} {_text(label, 'latitude_type')}",
        radius("a_axis_radius", "semi_major_radius"),
        radius("c_axis_radius", "polar_radius"),
        number(_text(label, "map_projection_rotation")) or 0,
    )


def _display(label: Element, element: Element) -> str:
    """Give the display directions of an array that are not those of its storage."""
    name = _text(element, "local_identifier")
    for settings in _all(label, "Display_Settings"):
        if _text(settings, "local_identifier_reference") in (name, ""):
            stated = [x for x in settings.iter() if (x.text or "").strip() in (_UPWARD, _LEFTWARD)]
            return ", ".join(f"{_tag(x)} = {''.join(x.itertext()).strip()}" for x in stated)
    return ""


def _georeference(source: Source, conventions: Conventions, path: Path) -> Georeference | None:
    if not conventions.projection:
        return None
    found = None
    with contextlib.suppress(GdalError), source.opened() as dataset:
        found = Georeference.of_dataset(dataset)
    return conventions.applied(found, path, Format.PDS4)


def _as_displayed(array: Array, display: str) -> Array:
    """Turn a map as it is displayed, since its corner is the upper left one."""
    start, strides = array.start, list(array.strides)
    for axis, direction in ((1, _UPWARD), (2, _LEFTWARD)):
        if direction in display:
            start += (array.shape[axis] - 1) * strides[axis]
            strides[axis] *= -1
    return replace(array, start=start, strides=tuple(strides))  # type: ignore[arg-type]


def _open_array(path: Path, label: Element, source: Source, data: Path, element: Element) -> Raster:
    array, display = _array(data, element), _display(label, element)
    conventions = _conventions(label)
    georeference = _georeference(source, conventions, path)
    corrections = (x for x in label.iter() if re.match("(?i)photometric_correction", _tag(x)))
    stated = (x for x in corrections if is_stated("".join(x.itertext()).strip()))
    return Raster(
        (path, data),
        Format.PDS4,
        array.shape,
        _as_displayed(array, display) if georeference else array,
        _packing(array, element),
        name=(element.findtext("{*}name") or "").strip() or _text(element, "local_identifier"),
        spectrum=_spectrum(label, array.shape[0]),
        unit=_text(element, "Element_Array", "unit"),
        georeference=georeference,
        start_time=_text(label, "start_date_time"),
        body=_text(label, "Target_Identification", "name"),
        filters=[(x.text or "").strip() for x in _all(label, "filter_name")],
        conventions=conventions,
        display=display,
        normalised=next(map(_tag, stated), ""),
    )


def open_pds4(path: Path) -> list[Raster]:
    """Open every array of a product that has two or three axes."""
    rasters, damage = [], (ElementTree.ParseError, ValueError, LookupError, OverflowError)
    with refusing("its label is not sound PDS4 ({}); fetch it again.", *damage):
        label = ElementTree.fromstring(label_text(path).encode("latin-1"))
        for place, area in enumerate(label.iterfind("{*}File_Area_Observational"), 1):
            arrays = [x for x in area if _tag(x).startswith("Array")]
            for position, array in enumerate(arrays, 1):
                if _text(array, "axes") not in ("2", "3"):
                    continue
                names = area.iterfind(".//{*}file_name")
                data, *_ = [local_file(path, (name.text or "").strip()) for name in names]
                if "TIFF" in _text(area, "parsing_standard_id").upper():
                    check_container(data)
                source = Source(f"PDS4:{path}:{place}:{position}", Format.PDS4)
                rasters.append(_open_array(path, label, source, data, array))
    if not rasters:
        raise InputError("its label describes no image; name an image's label.")
    return rasters
