"""Plain arrays of numbers in a file, as PDS3, PDS4 and FITS labels describe them."""

import contextlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pymc_hapke.io.images.raster import Packing, check_length, number
from pymc_hapke.support.errors import InputError, import_extra

# Bits, as in 16#FF7FFFFB# and 0xFF7FFFFB.
_BASED = re.compile(r"(\d+)#(\w+)#|0x(\w+)", re.IGNORECASE)


@dataclass(frozen=True)
class Array:
    """Numbers in a file, of which only the part that is asked for is touched.

    Attributes
    ----------
    shape, strides
        The counts of bands, lines and samples, and the bytes from each to the next.
    is_vax
        The numbers are VAX's reals, which `dtype` holds as whole numbers.
    """

    path: Path
    start: int
    dtype: np.dtype
    shape: tuple[int, int, int]
    strides: tuple[int, int, int]
    is_vax: bool = False

    def __post_init__(self) -> None:
        if self.start < 0:
            raise InputError("its label puts the pixels before the file's start; mend the label.")
        check_length(self.path, self.shape, self._end)

    @property
    def _end(self) -> int:
        steps = zip(self.shape, self.strides, strict=True)
        last = sum((count - 1) * max(stride, 0) for count, stride in steps)
        return self.start + last + self.dtype.itemsize

    def _decoded(self, stored: np.ndarray) -> np.ndarray:
        if not self.is_vax:
            return stored
        with np.errstate(all="ignore"):
            return import_extra("vax", "images").from_vax32(np.ascontiguousarray(stored))

    def __call__(self, bands: Sequence[int], lines: slice) -> np.ndarray:
        """Read stored numbers."""
        check_length(self.path, self.shape, self._end)
        content = np.memmap(self.path, mode="r")
        whole: np.ndarray = np.ndarray(self.shape, self.dtype, content, self.start, self.strides)
        return self._decoded(whole[list(bands), lines])

    def _of_bits(self, bits: int) -> float:
        word = np.array([bits], f"u{self.dtype.itemsize}")
        return self._decoded(word.view(self.dtype.newbyteorder("="))).item()

    def constant(self, written: Any) -> float | None:
        """Give the stored number that a label's constant stands for, which may be as its bits."""
        if based := _BASED.fullmatch(str(written).strip()):
            with contextlib.suppress(ValueError, OverflowError):
                return self._of_bits(int(based[2] or based[3], int(based[1] or 16)))
        value = number(written)
        is_single = self.is_vax or self.dtype.name == "float32"
        if is_single and isinstance(written, int) and 0xFF000000 <= written <= 0xFFFFFFFF:
            return self._of_bits(written)
        return value

    def packing(
        self, scale: Any, offset: Any, nulls: Iterable[Any], least: Any, most: Any
    ) -> Packing:
        """Take a label's constants as they are written. A limit is None where it has none."""
        is_whole = self.dtype.kind in "iu" and not self.is_vax
        is_scaled = np.size(scale) == np.size(offset) == 1 and scale not in (0, 1)

        def stored(written: Any, absent: Any) -> Any:
            if (value := self.constant(written)) is None or np.isnan(value):
                return absent
            if is_whole and is_scaled and value % 1:
                # No whole number has a fraction, so this one is scaled already.
                return float(np.round((value - offset) / scale))
            return value

        found = (stored(null, None) for null in nulls)
        return Packing(
            scale,
            offset,
            tuple(null for null in found if null is not None),
            max(stored(least, Packing.least), Packing.least),
            min(stored(most, Packing.most), Packing.most),
        )
