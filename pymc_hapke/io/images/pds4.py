"""PDS4 products. GDAL reads the arrays, and the label tells what GDAL leaves out."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from pymc_hapke.io.images.formats import Format, is_compressed_image
from pymc_hapke.io.images.gdal import Source, described
from pymc_hapke.io.images.pointers import check_container, label_text, local_file
from pymc_hapke.io.images.raster import Packing, Raster, Spectrum
from pymc_hapke.support.errors import InputError


def _text(element: Element, *path: str) -> str:
    return (element.findtext(".//" + "/".join(f"{{*}}{tag}" for tag in path)) or "").strip()


def _constant(text: str, is_single: bool) -> float:
    if text.lower().startswith("0x"):  # A float may be written as its bits.
        return float(np.uint32(int(text, 16)).view(np.float32)) if is_single else int(text, 16)
    return float(text)


def _packing(packing: Packing, array: Element) -> Packing:
    is_single = "Single" in _text(array, "data_type")
    constants = {
        element.tag.rpartition("}")[2]: _constant((element.text or "").strip(), is_single)
        for element in array.iterfind("{*}Special_Constants/*")
    }
    least = max(constants.pop("valid_minimum", packing.least), packing.least)
    most = min(constants.pop("valid_maximum", packing.most), packing.most)
    return replace(packing, nulls=tuple(constants.values()), least=least, most=most)


def _spectrum(label: Element, bands: int) -> Spectrum | None:
    for tag in ("center_wavelength", "center_filter_wavelength"):
        if found := label.findall(f".//{{*}}{tag}"):
            return Spectrum.of([element.text for element in found], found[0].get("unit"), bands)
    return None


def _open_array(path: Path, label: Element, source: Source, data: Path, array: Element) -> Raster:
    is_wrapped = is_compressed_image(data)
    with source.opened() as dataset:
        start = None if is_wrapped else int(_text(array, "offset") or 0)
        raster = described(source, dataset, [path, data], start)
    return replace(
        raster,
        name=_text(array, "name") or _text(array, "local_identifier"),
        packing=_packing(raster.packing, array),
        spectrum=_spectrum(label, raster.shape[0]),
        unit=_text(array, "Element_Array", "unit"),
        start_time=_text(label, "start_date_time"),
        body=_text(label, "Target_Identification", "name"),
    )


def open_pds4(path: Path) -> list[Raster]:
    """Open every array of a product that has two or three axes."""
    rasters = []
    try:
        label = ElementTree.fromstring(label_text(path).encode("latin-1"))
        for number, area in enumerate(label.iterfind("{*}File_Area_Observational"), 1):
            arrays = [x for x in area if x.tag.rpartition("}")[2].startswith("Array")]
            for position, array in enumerate(arrays, 1):
                if _text(array, "axes") not in ("2", "3"):
                    continue
                names = area.iterfind(".//{*}file_name")
                data, *_ = [local_file(path, (name.text or "").strip()) for name in names]
                if "TIFF" in _text(area, "parsing_standard_id").upper():
                    check_container(data)
                source = Source(f"PDS4:{path}:{number}:{position}", Format.PDS4)
                rasters.append(_open_array(path, label, source, data, array))
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, OverflowError) as error:
        raise InputError(f"its label is not sound PDS4 ({error}); fetch it again.") from None
    if not rasters:
        raise InputError("its label describes no image; name an image's label.")
    return rasters
