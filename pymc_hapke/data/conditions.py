"""The language of the row filter. It is matched against patterns, and never evaluated."""

import math
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data.numerals import as_label, is_missing, to_number
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.support.errors import InputError, warn

Where = str | Sequence[str] | None

_ORDER: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_SYNONYMS = {"=": "in", "==": "in", "!=": "not in"}
_TRUTH = {"true": 1.0, "false": 0.0}
_QUOTED = r"""(?:"[^"]*"|'[^']*'|`[^`]*`)"""
_NAME = rf"""{_QUOTED}|[^<>=!&|"'`]+?"""
_VALUE = rf"""{_QUOTED}|[^\s<>=!&|,()\[\]"'`]+"""
_LIST = rf"(?:{_VALUE})(?: ?, ?(?:{_VALUE}))*"
_BITS = r"0x[0-9a-f]{1,15}|0b[01]{1,62}|0|[1-9][0-9]{0,17}"
_SUBJECT = rf"(?P<name>{_NAME})(?: ?& ?(?P<bits>{_BITS}))?"
_LOWER_LIMIT = rf"(?P<low>{_VALUE}) ?(?P<first>[<>]=?)"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_LOWER_LIMIT} ?{_SUBJECT} ?(?P<test>[<>]=?) ?(?P<values>{_VALUE})",
        rf"{_SUBJECT} ?(?P<test>[<>!=]=|[<>=]) ?(?P<values>{_VALUE})",
        rf"{_SUBJECT} (?P<test>not in|in)(?: | ?[(\[] ?)(?P<values>{_LIST}) ?[)\]]?",
    )
]
# What single precision, or the arithmetic of the phase angle, can move a value by.
_ROUNDING = 2e-7
_ANGLE_ROUNDING = 1e-9
_FARTHEST_EAST = 540  # A map may run half a turn past 360°. Beyond lie fill values.


def _unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch(_QUOTED, text) else text


def _number(text: str, decimal: str = ".") -> float | None:
    return _TRUTH.get(text.lower(), None if is_missing(text) else to_number(text, decimal))


@dataclass(frozen=True)
class Condition:
    """One comparison that a row must pass. A missing value passes none.

    Attributes
    ----------
    west
        For a longitude, the start of the turn into which the values are brought first.
    """

    name: str
    test: str
    values: tuple[float | str, ...]
    bits: int | None = None
    quoted: bool = False
    west: float | None = None

    @property
    def is_on_longitude(self) -> bool:
        """Whether it limits a longitude in degrees, which a whole turn leaves the same."""
        is_plain = not (self.quoted or self.compares_text) and self.bits is None
        is_named = self.name.lower() in ("longitude", "lon")
        return is_plain and is_named and all(abs(float(x)) <= _FARTHEST_EAST for x in self.values)

    @property
    def is_on_angle(self) -> bool:
        """Whether it limits an angle as it is fitted, rather than a column as it is written."""
        return not self.quoted and self.name.lower() in (*ANGLES, "phase")

    @property
    def compares_text(self) -> bool:
        """Whether a value that it compares with is no number."""
        return any(isinstance(value, str) for value in self.values)

    def _of_numbers(self, numbers: np.ndarray, rounding: float = 0.0) -> np.ndarray:
        if self.test in _ORDER and self.compares_text:
            raise InputError(
                f"the filter compares the numbers of {self.name!r} with the text "
                f"{self.values[0]!r}; give a number."
            )
        present = np.isfinite(numbers)
        if self.west is not None:
            with np.errstate(invalid="ignore"):
                turns = np.floor((numbers - self.west) / 360)
                numbers = np.where(abs(numbers) <= _FARTHEST_EAST, numbers - 360 * turns, numbers)
        if self.bits is not None:
            with np.errstate(invalid="ignore"):
                numbers = np.where(present, numbers, 0).astype(np.int64) & self.bits
        equal = np.zeros(numbers.shape, bool)
        least_margin = _ANGLE_ROUNDING if rounding else 0.0
        for value in (value for value in self.values if not isinstance(value, str)):
            equal |= abs(numbers - value) <= rounding * abs(value) + least_margin
        if self.test in _ORDER:
            beyond = _ORDER[self.test](numbers, self.values[0])
            return present & (beyond | equal if "=" in self.test else beyond & ~equal)
        return present & (equal if self.test == "in" else ~equal)

    def _of_texts(self, texts: list[str]) -> np.ndarray:
        read = [_number(text, "," if "," in text else ".") for text in texts]
        numbers = np.array([math.nan if number is None else number for number in read])
        is_number = ~np.isnan(numbers)
        present = np.array([bool(text) and text.lower() != "nan" for text in texts], bool)
        if self.test not in _ORDER:
            named = np.array([as_label(text) in self.values for text in texts], bool)
            passes = self._of_numbers(numbers)
            if self.test == "in":
                return passes | named
            is_word = np.array([not is_missing(text) for text in texts], bool) & ~is_number
            return (passes | is_word | (present & ~is_number & self.compares_text)) & ~named
        if not self.compares_text or is_number.any():
            return self._of_numbers(numbers)
        # Text has an order too, which for ISO dates is that of time.
        return present & np.array([_ORDER[self.test](x, self.values[0]) for x in texts], bool)

    def holds(self, values: np.ndarray) -> np.ndarray:
        """Tell which values pass. Text that spells a number is compared as that number."""
        if values.dtype.kind in "iufb":
            is_rounded = self.is_on_angle or values.dtype == np.float32
            return self._of_numbers(values, _ROUNDING if is_rounded else 0.0)
        codes, distinct = pd.factorize(values.ravel())
        texts = [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in distinct]
        passes = np.append(self._of_texts([text.strip() for text in texts]), False)
        return passes[codes].reshape(values.shape)

    def holds_in(self, array: xr.DataArray) -> xr.DataArray:
        """Tell which values of a labelled array pass. A lazy one stays lazy."""
        return xr.apply_ufunc(self.holds, array, dask="parallelized", output_dtypes=[bool])


def _conditions(clause: str) -> list[Condition]:
    match = next(filter(None, (form.fullmatch(clause) for form in _FORMS)), None)
    if match is None:
        raise InputError(
            f"Cannot understand the filter {clause!r}; write it like 'quality > 0', "
            "'10 <= phase < 100', 'flags & 4 == 0' or 'camera in A,B', and join several with 'and'."
        )
    name, test = match["name"].strip(), match["test"].lower()
    bits = int(match["bits"], 0) if match["bits"] else None

    def condition(test: str, words: list[str]) -> Condition:
        values = tuple(as_label(_unquoted(x)) if (n := _number(x)) is None else n for x in words)
        return Condition(_unquoted(name), test, values, bits, quoted=name != _unquoted(name))

    found = [condition(_SYNONYMS.get(test, test), re.findall(_VALUE, match["values"]))]
    if low := match.groupdict().get("low"):
        found.append(condition(_MIRRORED[match["first"]], [low]))
    for each in found:
        if each.compares_text and (each.is_on_angle or bits is not None):
            raise InputError(f"The filter {clause!r} needs a plain number; angles are in degrees.")
    return found


def _in_one_turn(conditions: Sequence[Condition]) -> tuple[Condition, ...]:
    """Let the limits on longitude hold in whichever domain the values are counted."""
    own = [x for x in conditions if x.is_on_longitude]
    low, high = ([float(x.values[0]) for x in own if x.test[0] == sign] for sign in "><")
    limits = [float(value) for x in own for value in x.values]
    if low and high:
        west = (max(low) + min(high)) / 2 - 180
    elif limits and (min(limits) < 0 or max(limits) > 180):
        west = -180 if min(limits) < 0 else 0
    else:  # One limit from 0 to 180 does not tell its domain.
        return tuple(conditions)
    return tuple(replace(x, west=west) if x in own else x for x in conditions)


@dataclass(frozen=True)
class RowFilter:
    """Conditions that a row must all pass, and the text that they were read from."""

    text: str = ""
    conditions: tuple[Condition, ...] = ()

    @classmethod
    def of(cls, where: Where) -> "RowFilter":
        """Read one text of conditions joined by `and`, or several."""
        texts = [where] if isinstance(where, str) else [] if where is None else where
        if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
            raise InputError("A filter is a text such as 'quality > 0 and phase < 100'.")
        clauses = [""] if texts else []
        for token in re.findall(rf"(?:{_QUOTED}|\S)+", " and ".join(texts)):
            if token.lower() == "or":
                raise InputError(
                    "A filter has no 'or'; list the values, as in 'camera in A,B', or put a name "
                    "with that word in quotes."
                )
            if token.lower() == "and":
                clauses.append("")
            else:
                clauses[-1] = f"{clauses[-1]} {token}".lstrip()
        found = [condition for clause in clauses for condition in _conditions(clause)]
        return cls(" and ".join(clauses), _in_one_turn(found))

    def warn_of_open_longitudes(self) -> None:
        """Say that a limit is ambiguous, for data that count longitudes in both domains."""
        if any(x.is_on_longitude and x.test in _ORDER and x.west is None for x in self.conditions):
            warn(
                "Some longitudes run from 0 to 360 and some from −180 to 180, so one limit treats "
                "them differently; give both ends, as in '-20 < longitude < 30'."
            )
