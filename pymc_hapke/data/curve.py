"""One object's phase curve in one filter, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.photometry.disk_rule import MAGNITUDES_PER_LOG
from pymc_hapke.photometry.quantities import plain_floats
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.text import counted

CurveData: TypeAlias = xr.Dataset | pd.DataFrame | Mapping[str, Any]
LABELS = ("object", "filter")
_EXPECTED = (
    "A phase curve needs 'phase', and either 'magnitude' or the disk-integrated I/F as "
    "'brightness'; see ph.read_phase_curve."
)


@dataclass(frozen=True, eq=False)
class Curve:
    """Reduced magnitudes against phase angle.

    Attributes
    ----------
    sigma
        In magnitudes, and 0 where none is stated.
    labels
        The rows' `obs` labels.
    from_i_over_f
        The magnitudes are -2.5 log10 of a disk-integrated I/F.
    name
        Tells it from the other curves of its file.
    """

    phase: np.ndarray
    magnitude: np.ndarray
    sigma: np.ndarray
    labels: np.ndarray
    from_i_over_f: bool = False
    name: str = ""
    object: str = ""
    filter: str = ""

    def __len__(self) -> int:
        return len(self.phase)

    @property
    def title(self) -> str:
        """The object and the filter, in words."""
        return ", ".join(filter(None, [self.object, self.filter and f"filter {self.filter}"]))


def _plain(values: Any, name: str) -> np.ndarray:
    """Give numbers. Magnitudes often carry the unit "mag", which is no unit to convert."""
    unit = str(getattr(values, "unit", getattr(values, "attrs", {}).get("units", "")))
    if unit.lower().startswith("mag"):
        return np.ma.filled(np.ma.asarray(getattr(values, "value", values), dtype=float), np.nan)
    return plain_floats(values, "degree" if name == "phase" else "1", name)


def _columns(data: CurveData) -> pd.DataFrame:
    if not isinstance(data, xr.Dataset | pd.DataFrame | Mapping):
        raise InputError(f"Expected a phase curve, not {type(data).__name__}. {_EXPECTED}")
    if "phase" not in data or ("magnitude" in data) == ("brightness" in data):
        raise InputError(_EXPECTED)
    numeric = [name for name in ("phase", "magnitude", "brightness", "sigma") if name in data]
    columns = {name: _plain(data[name], name) for name in numeric}
    columns |= {name: np.asarray(data[name]).astype(str) for name in LABELS if name in data}
    shape = columns["phase"].shape
    if len(shape) != 1 or any(column.shape not in ((), shape) for column in columns.values()):
        raise InputError(f"{', '.join(columns)} must be lists of one length.")
    index = np.asarray(data["obs"]) if "obs" in data else None
    return pd.DataFrame({"sigma": 0.0, **dict.fromkeys(LABELS, ""), **columns}, index)


def _usable(table: pd.DataFrame) -> pd.DataFrame:
    values = table["magnitude" if "magnitude" in table else "brightness"]
    present = np.isfinite(table["phase"]) & np.isfinite(values)
    if not present.any():
        raise InputError("The phase curve has no row with both a phase angle and a value.")
    if not present.all():
        warn(f"Left out {counted(int((~present).sum()), 'row')} without a phase angle or a value.")
    table = table[present].fillna({"sigma": 0.0})
    if not table["phase"].between(0, 180, inclusive="left").all():
        raise InputError("The phase angles must lie in [0°, 180°).")
    if not table["sigma"].between(0, np.inf, inclusive="left").all():
        raise InputError("Some sigma of the phase curve is negative or infinite; correct it.")
    if "brightness" in table and (table["brightness"] <= 0).any():
        raise InputError("An I/F of zero or less has no magnitude; leave those rows out.")
    return table


def curves_of(data: CurveData) -> list[Curve]:
    """Check a user's table, and give a curve for each of its objects and filters."""
    table = _usable(_columns(data))
    if from_i_over_f := "brightness" in table:
        table = table.assign(
            magnitude=-MAGNITUDES_PER_LOG * np.log(table["brightness"]),
            sigma=MAGNITUDES_PER_LOG * table["sigma"] / table["brightness"],
        )
    varying = [name for name in LABELS if table[name].nunique() > 1]
    return [
        Curve(
            phase=rows["phase"].to_numpy(float),
            magnitude=rows["magnitude"].to_numpy(float),
            sigma=rows["sigma"].to_numpy(float),
            labels=rows.index.to_numpy(),
            from_i_over_f=from_i_over_f,
            name="/".join(rows[name].iloc[0] for name in varying),
            object=str(body),
            filter=str(band),
        )
        for (body, band), rows in table.groupby(list(LABELS), sort=False)
    ]
