"""ISIS cubes."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.conventions import Conventions
from pymc_hapke.io.images.gdal import Source, described, json_label
from pymc_hapke.io.images.pointers import check_container, core_files, label_text
from pymc_hapke.io.images.raster import (
    CORRECTED,
    Raster,
    Spectrum,
    entry,
    is_stated,
    metres,
    number,
    texts,
    with_unit,
)

_WRAPPED = re.compile(r"(?<![\w.])GeoTIFF(?![\w.])", re.IGNORECASE)
# Whole numbers outside these are null or saturated.
VALID_RANGES = {"uint8": (1, 254), "int16": (-32752, 32767), "uint16": (3, 65522)}
# Null, then low and high saturation of the representation and the instrument, as ISIS orders them.
SPECIAL_FLOATS = np.arange(0xFF7FFFFB, 0xFF800000, dtype=np.uint32).view(np.float32)
_SPECIAL_PIXELS: dict[str, Any] = {
    "float32": SPECIAL_FLOATS,
    "int16": range(-32768, -32763),
    "uint16": (0, 1, 2, 65534, 65535),
    "uint8": (0, None, None, None, 255),
}


def special_codes(stored: np.ndarray) -> np.ndarray:
    """Give each saturated pixel's position in `SPECIAL_FLOATS`, and any other that of null."""
    codes = np.zeros(stored.shape, np.uint8)
    for code, special in enumerate(_SPECIAL_PIXELS.get(stored.dtype.name, ())):
        if code and special is not None:
            codes[stored == special] = code
    return codes


def label_group(label: Mapping[str, Any], *names: str) -> Mapping[str, Any]:
    """Give a group within groups of a label, which is empty if there is none."""
    for name in names:
        # GDAL adds a group's entry Name to its key, and then notes the group's own name within it.
        groups = {k: x for k, x in label.items() if isinstance(x, Mapping)}
        label = entry({x.get("_container_name", k): x for k, x in groups.items()}, name) or {}
    return label


def _conventions(label: Mapping[str, Any]) -> Conventions:
    """Take those of the projection, with the radii of the camera's kernels if there is none."""
    mapping = label_group(label, "IsisCube", "Mapping")
    keywords = label_group(label, "NaifKeywords")
    radii = next((x for key, x in keywords.items() if re.fullmatch(r"BODY.*_RADII", key)), None)
    radii = radii if isinstance(radii, list) and radii else [None]
    return Conventions(
        str(entry(mapping, "ProjectionName") or ""),
        f"{entry(mapping, 'LongitudeDirection')} {entry(mapping, 'LatitudeType')}",
        metres(entry(mapping, "EquatorialRadius"), "m") or metres(radii[0], "km"),
        metres(entry(mapping, "PolarRadius"), "m") or metres(radii[-1], "km"),
        (number(entry(mapping, "Rotation")) or 0) % 360,
    )


def _normalised(cube: Mapping[str, Any]) -> str:
    """Name the group in which ISIS's programs record a photometric correction."""
    group = label_group(cube, "Photometry")
    return "Group = Photometry" if entry(group, "Algorithm", "IncRef", "PhaRef") is not None else ""


def _unit(cube: Mapping[str, Any]) -> str:
    """Find the unit where the calibration programs record it."""
    groups = (label_group(cube, name) for name in ("Radiometry", "RadiometricCalibration"))
    found = (entry(group, "Units", "Unit", "RadiometricType", "OutputUnits") for group in groups)
    return str(next(filter(None, found), ""))


def open_isis(path: Path) -> list[Raster]:
    """Open a cube, with its label attached or not."""
    text = label_text(path)
    data = [path, *core_files(path, text)]
    if is_wrapped := bool(_WRAPPED.search(re.sub(r"-\s+", "", text))):
        for file in data[1:] or data:
            check_container(file)
    source = Source(str(path), Format.ISIS)
    with source.opened() as dataset:
        label = json_label(dataset, "json:ISIS3")
        cube = label_group(label, "IsisCube")
        start = entry(label_group(cube, "Core"), "StartByte")
        start = start - 1 if isinstance(start, int) else 0
        raster = described(source, dataset, data, None if is_wrapped else start)
        limits = VALID_RANGES.get(dataset.dtypes[0])
    bands, instrument = label_group(cube, "BandBin"), label_group(cube, "Instrument")
    centres, unit = with_unit(entry(bands, "Center", "Wavelength"))
    unit = unit or entry(bands, "CenterUnit", "Unit")
    target = entry(instrument, "TargetName") or entry(label_group(cube, "Mapping"), "TargetName")
    packing, conventions = raster.packing, _conventions(label)
    filters = entry(bands, "FilterName", "FilterNumber", "Filter", "FilterId")
    return [
        replace(
            raster,
            packing=replace(packing, least=limits[0], most=limits[1]) if limits else packing,
            names=texts(entry(bands, "Name", "FilterName")),
            spectrum=Spectrum.of(centres, unit, raster.shape[0]),
            unit=_unit(cube),
            start_time=str(entry(instrument, "StartTime") or ""),
            body=str(target or ""),
            georeference=conventions.applied(raster.georeference, path, Format.ISIS),
            stated_radius=conventions.equatorial,
            filters=texts(filters) if is_stated(filters) else (),
            # The bands of phocube are east and planetocentric, whatever the projection's are.
            conventions=replace(conventions, words=""),
            normalised=_normalised(cube),
            corrected=CORRECTED in label_group(cube, "PymcHapke"),
            label=label,
        )
    ]
