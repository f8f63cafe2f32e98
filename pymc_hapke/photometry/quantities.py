"""From arrays that carry masks, fill values and units to plain numbers.

Quantities of astropy and pint are known by their attributes, so neither is imported.
"""

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.photometry.packing import unpacked
from pymc_hapke.photometry.units import NO_UNIT, PERCENT, degrees_per, unit_text
from pymc_hapke.support.errors import InputError, warn

MOST_DEGREES = 720  # Two turns. No real angle lies beyond.


def unit_attribute(array: xr.DataArray) -> str:
    """Give the unit that an array's attributes state, or an empty text."""
    texts = {str(name).lower(): text for name, text in array.attrs.items()}
    return unit_text(texts.get("units", texts.get("unit", "")))


def is_quantity(values: Any) -> bool:
    """Tell a number or an array that carries its unit."""
    if isinstance(values, xr.DataArray | pd.Series | pd.DataFrame):  # Any name is their attribute.
        return False
    return hasattr(values, "unit") or (hasattr(values, "units") and hasattr(values, "magnitude"))


def states_angle_unit(values: Any) -> bool:
    """Tell angles that say what unit they are in."""
    if isinstance(values, xr.DataArray):
        return degrees_per(unit_attribute(values)) is not None or is_quantity(values.data)
    if isinstance(values, list | tuple):
        return all(map(states_angle_unit, values))
    return is_quantity(values) and getattr(values, "unit", True) is not None


def _is_annotated(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return any(map(_is_annotated, values))
    if isinstance(values, float | int):
        return False
    return isinstance(values, np.ma.MaskedArray | xr.DataArray) or is_quantity(values)


def _filled(values: Any) -> np.ndarray:
    if isinstance(values, pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray):
        return values.to_numpy(dtype=float, na_value=np.nan)
    if np.iscomplexobj(values):
        raise TypeError("complex")
    if hasattr(values, "unmasked") or isinstance(values, np.ma.MaskedArray):
        numbers = np.asarray(getattr(values, "unmasked", values), dtype=float)
        return np.where(np.asarray(values.mask), np.nan, numbers)
    return np.asarray(values, dtype=float)


def _of_quantity(quantity: Any) -> tuple[np.ndarray, str]:
    if not hasattr(quantity, "unit"):
        return _filled(quantity.magnitude), unit_text(f"{quantity.units:D}")
    # An astropy column may have no unit, whereas a quantity with an empty one is a pure number.
    return _filled(quantity), "" if quantity.unit is None else unit_text(quantity.unit) or "1"


def numbers_and_unit(values: Any, name: str) -> tuple[Any, str]:
    """Give floats, with NaN for what is masked or a declared fill, and the unit that they state.

    A `DataArray` stays one, with its labels, and stays lazy.
    """
    if isinstance(values, xr.DataArray):
        if is_quantity(values.data):
            numbers, unit = _of_quantity(values.data)
            return values.copy(data=numbers), unit
        if values.dtype.kind not in "iuf":
            return values.copy(data=numbers_and_unit(values.values, name)[0]), ""
        # Arithmetic keeps attributes, so floats with a `scale_factor` have been scaled by hand.
        decoded = unpacked(values, scaled=values.dtype.kind == "f")
        return decoded.astype(float), unit_attribute(values)
    try:
        if is_quantity(values):
            return _of_quantity(values)
        if not (isinstance(values, list | tuple) and _is_annotated(values)):
            return _filled(values), ""
        parts, units = zip(*(numbers_and_unit(part, name) for part in values), strict=True)
        numbers = np.array(parts, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The {name} is not a number, nor a regular array of numbers.") from None
    if len(stated := set(units) - {""}) > 1:
        raise InputError(f"The {name} mixes the units {sorted(stated)}; convert it to one.")
    return numbers, "".join(stated)


def _in_degrees(numbers: np.ndarray, unit: str, name: str, strict: bool) -> np.ndarray:
    factor = degrees_per(unit)
    if factor is None and unit not in NO_UNIT:
        if strict:
            raise InputError(f"The {name} is in {unit!r}; convert it to degrees or radians.")
        warn(f"The unit {unit!r} of the {name} is unknown; it is taken as degrees.")
    if factor is None:
        return numbers
    beyond = (np.abs(numbers * factor) > MOST_DEGREES) & (np.abs(numbers) <= 360)
    if not strict and beyond.any():  # np.degrees leaves a DataArray's attributes as they were.
        warn(f"The {name} is too large for its stated unit {unit!r}; it is taken as degrees.")
        return numbers
    return numbers * factor


def plain_float(value: Any, unit: Literal["degree", "1"], name: str) -> float:
    """Give one number as `plain_floats` does."""
    numbers = plain_floats(value, unit, name)
    if numbers.size != 1 or np.isnan(numbers).any():
        raise InputError(f"The {name} must be a single number, and not NaN or masked.")
    return numbers.item()


def plain_floats(values: Any, unit: Literal["degree", "1"], name: str) -> np.ndarray:
    """Give anything array-like as plain floats in degrees, or as pure numbers.

    Parameters
    ----------
    values
        Numbers, a masked array, a quantity of astropy or pint, a `DataArray`, or a list of those.
        What is masked or a declared fill value becomes NaN. Without a unit, it is in `unit`.
    unit
        The wanted unit.
    name
        What to call the values in a message.
    """
    if isinstance(values, list | tuple) and _is_annotated(values):  # Each may have its own unit.
        values = [plain_floats(part, unit, name) for part in values]
    numbers, stated = numbers_and_unit(values, name)
    numbers = np.asarray(numbers)
    # A quantity's unit is sure, whereas an attribute may be stale.
    strict = is_quantity(values.data if isinstance(values, xr.DataArray) else values)
    if unit == "degree":
        return np.asarray(_in_degrees(numbers, stated, name, strict))
    if stated in PERCENT:
        return np.asarray(numbers / 100)
    if stated not in NO_UNIT:
        if strict:
            raise InputError(f"The {name} is a pure number, but was given in {stated!r}.")
        warn(f"The {name} is a pure number, so its stated unit {stated!r} is ignored.")
    return numbers
