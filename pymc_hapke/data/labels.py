"""Labels of rows, such as the group (an image, a run, an instrument) that each belongs to."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.support.errors import InputError

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def label_array(labels: Any) -> np.ndarray:
    """Give labels as a plain array, with None in place of those that are masked."""
    if np.ma.is_masked(labels):
        return np.where(labels.mask, np.array(None), labels.data.astype(object))
    try:
        array = np.array(labels)
    except ValueError:
        raise InputError("The group labels are ragged; give one for each direction.") from None
    # Beside text, NumPy would spell a NaN out.
    is_mixed = array.dtype.kind == "U" and not isinstance(labels, np.ndarray)
    return np.array(labels, dtype=object) if is_mixed else array


def unlabelled(labels: xr.DataArray) -> xr.DataArray:
    """Tell where a label is None, NaN or blank."""
    codes, names = pd.factorize(labels.values.ravel())
    blank = [isinstance(name, str | bytes) and not name.strip() for name in names]
    missing = np.array([*blank, True])[codes]
    return xr.DataArray(missing.reshape(labels.shape), dims=labels.dims)


def storable(labels: np.ndarray) -> np.ndarray:
    """Give labels one type, numbers or text, so that they can be sorted and saved."""
    if labels.dtype.kind not in "OS":
        return labels
    codes, names = pd.factorize(labels.ravel(), use_na_sentinel=False)
    plain = [name.decode(errors="replace") if isinstance(name, bytes) else name for name in names]
    typed = np.array(plain)
    return (typed.astype(str) if typed.dtype.kind == "O" else typed)[codes].reshape(labels.shape)


def numbered(labels: np.ndarray) -> np.ndarray:
    """Give labels that were read as text as integers, if all are written as such."""
    codes, names = pd.factorize(labels.ravel(), use_na_sentinel=False)
    if all(isinstance(name, str) and _WHOLE_NUMBER.fullmatch(name) for name in names):
        return names.astype(np.int64)[codes].reshape(labels.shape)
    return labels


def count_groups(obs: xr.Dataset) -> int:
    """Count the groups of a set of observations; 0 if it has none."""
    if "group" not in obs.coords or "obs" not in obs["group"].dims:
        return 0
    return len(pd.unique(obs["group"].values[~unlabelled(obs["group"]).values]))
