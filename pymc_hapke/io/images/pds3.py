"""PDS3 products. pdr reads the label; GDAL reads the pixels where it can, and else pdr does."""

import contextlib
import functools
import numbers
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.images.formats import Format
from pymc_hapke.io.images.gdal import GdalError, Source, described
from pymc_hapke.io.images.pointers import check_container, label_text, pointed_files
from pymc_hapke.io.images.raster import (
    Packing,
    Raster,
    Spectrum,
    check_length,
    entry,
    texts,
    with_unit,
)
from pymc_hapke.support.errors import InputError, import_extra

_IMAGE = r"(?:\w+_)?(?:IMAGE|QUBE)"
_KNOWN_TO_GDAL = ("IMAGE", "SPECTRAL_QUBE")
_STRUCTURE = re.compile(r"(?im)^\s*(END_)?(OBJECT|GROUP)\b|^\s*END\s*$")
_SPECIAL = re.compile(r"(CORE_)?(NULL|MISSING|\w+_CONSTANT|(LOW|HIGH)_\w+_SATURATION)")
# Nulls that an instrument's documents give, and its labels do not.
_UNDECLARED_NULLS = {"CRISM": 65535.0, "M3": -999.0}
_LEAST_SHORT = -32763  # Below it lie the special pixels of ISIS, declared or not.
# The order in which the axes are stored, of band, line and sample.
_AXES = {"LINE_INTERLEAVED": (1, 0, 2), "SAMPLE_INTERLEAVED": (1, 2, 0)}


@contextlib.contextmanager
def _pdr_at_work() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except InputError:
            raise
        except (LookupError, ValueError, TypeError, AttributeError, NotImplementedError) as error:
            raise InputError(
                f"its label does not describe an image that pdr can read ({error!r}); mend it."
            ) from None


def _product(path: Path, text: str) -> Any:
    """Parse a label, with the words that give it structure in the capitals that pdr requires."""
    pdr = import_extra("pdr", "images")
    capitals = _STRUCTURE.sub(lambda word: word[0].upper(), text)
    with tempfile.TemporaryDirectory() as folder:
        label = Path(folder) / "label.lbl"
        label.write_bytes(re.split(r"(?m)^END\s*$", capitals)[0].encode() + b"END\r\n")
        return pdr.read(path, label_fn=label, search_paths=[str(path.parent)])


@dataclass(frozen=True)
class _Mapped:
    """Plain numbers in a file, of which only the part that is asked for is touched."""

    path: Path
    start: int
    dtype: np.dtype
    shape: tuple[int, int, int]
    axes: tuple[int, ...]

    def __call__(self, bands: Sequence[int], lines: slice) -> np.ndarray:
        stored_shape = tuple(self.shape[axis] for axis in self.axes)
        stored = np.memmap(self.path, self.dtype, "r", self.start, stored_shape)
        return np.array(stored.transpose(np.argsort(self.axes))[list(bands), lines])


def _through_pdr(path: Path, product: Any, name: str) -> Raster:
    from pdr.func import softquery
    from pdr.loaders.datawrap import ReadImage

    product.file_mapping[name] = product._target_path(name)
    loader = ReadImage()
    found = softquery(loader.loader_function, loader.queries, {"data": product, "name": name})
    layout, data, start = found["gen_props"], Path(found["fn"]), found["start_byte"]
    shape = layout["nbands"], layout["nrows"], layout["ncols"]
    check_length(data, shape, start + shape[0] * shape[1] * shape[2] * layout["BYTES_PER_PIXEL"])
    if not any(layout[key] for key in ("rowpad", "colpad", "bandpad", "linepad", "is_vax_real")):
        if np.dtype(layout["sample_type"]).itemsize != layout["BYTES_PER_PIXEL"]:
            raise InputError("its label's SAMPLE_BITS do not suit its SAMPLE_TYPE; mend the label.")
        axes = _AXES.get(layout["band_storage_type"], (0, 1, 2))
        fetch = _Mapped(data, start, np.dtype(layout["sample_type"]), shape, axes)
        return Raster((path, data), Format.PDS3, shape, fetch)

    @functools.cache
    def whole() -> np.ndarray:
        with _pdr_at_work():
            return product[name].reshape(shape)

    return Raster((path, data), Format.PDS3, shape, lambda bands, lines: whole()[bands, lines])


def _through_gdal(path: Path, data: Path, is_compressed: bool) -> Raster:
    source = Source(str(path), Format.PDS3)
    with source.opened() as dataset:
        return described(source, dataset, [path, data], None if is_compressed else 0)


def _packing(block: Mapping[str, Any], instrument: str) -> Packing:
    is_real = "REAL" in str(entry(block, "SAMPLE_TYPE", "CORE_ITEM_TYPE"))
    least = _LEAST_SHORT if block.get("SAMPLE_BITS") == 16 else Packing.least

    def number(absent: Any, *keys: str) -> Any:
        value = with_unit(entry(block, *keys))[0]
        if is_real and isinstance(value, int) and 0xFF000000 <= value <= 0xFFFFFFFF:
            return float(np.uint32(value).view(np.float32))  # Written as its bits.
        return value if isinstance(value, numbers.Real) else absent

    nulls = [number(None, key) for key in block if _SPECIAL.fullmatch(key)]
    nulls.append(_UNDECLARED_NULLS.get(instrument))
    return Packing(
        number(1.0, "SCALING_FACTOR", "CORE_MULTIPLIER"),
        number(0.0, "OFFSET", "CORE_BASE"),
        tuple(null for null in nulls if null is not None),
        max(number(least, "CORE_VALID_MINIMUM"), Packing.least),
    )


def _labelled(raster: Raster, product: Any, name: str) -> Raster:
    block = product.metablock_(name)
    band_bin = block.get("BAND_BIN") or block
    keys = ("BAND_BIN_CENTER", "CENTER_FILTER_WAVELENGTH", "CENTER_WAVELENGTH")
    centres, unit = with_unit(entry(band_bin, *keys) or product.metaget_(keys[1]))
    return replace(
        raster,
        name=name.removesuffix("_IMAGE"),
        packing=_packing(block, str(product.metaget_("INSTRUMENT_ID"))),
        names=texts(block.get("BAND_NAME")),
        spectrum=Spectrum.of(centres, unit or band_bin.get("BAND_BIN_UNIT"), raster.shape[0]),
        unit=" ".join(texts(entry(block, "UNIT", "CORE_UNIT"))[:1]),
        start_time=str(product.metaget_("START_TIME") or ""),
        body=str(product.metaget_("TARGET_NAME") or ""),
    )


def open_pds3(path: Path) -> list[Raster]:
    """Open every image of a product."""
    text = label_text(path)
    if is_compressed := bool(re.search(r"(?i)\bCOMPRESSED_FILE\b", text)):
        # Its ^IMAGE names the file as it would be once unpacked.
        files = pointed_files(path, text, r"\bFILE_NAME")
        for file in files:
            check_container(file)
    else:
        files = pointed_files(path, text, rf"\^{_IMAGE}")
    with _pdr_at_work():
        product = _product(path, text)
        names = [name for name in product.keys() if re.fullmatch(_IMAGE, name)]  # noqa: SIM118
        names = [name for name in names if "BROWSE" not in name]
        if not names:
            raise InputError("its label describes no image; name an image's label.")
        if len(names) == 1 and names[0] in _KNOWN_TO_GDAL:
            with contextlib.suppress(*[GdalError] * (not is_compressed)):
                raster = _through_gdal(path, (files or [path])[0], is_compressed)
                return [_labelled(raster, product, names[0])]
        return [_labelled(_through_pdr(path, product, name), product, name) for name in names]
