"""One object's phase curve in one filter, as plain arrays."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data.conversion import Unit
from pymc_hapke.photometry.disk_rule import MAGNITUDES_PER_LOG
from pymc_hapke.photometry.packing import LARGE_FILLS, SMALL_FILLS, is_among
from pymc_hapke.photometry.quantities import numbers_and_unit, plain_floats, states_angle_unit
from pymc_hapke.photometry.units import PERCENT
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.text import counted

CurveData: TypeAlias = xr.Dataset | pd.DataFrame | Mapping[str, Any]
LABELS = ("object", "filter")
APPARITION = "apparition"
LARGEST_VALUE = 90.0  # In magnitudes or I/F. Beyond it lie the fills of catalogues, such as 99.
_HUGE = 1e19  # More than any distance in metres, and less than NumPy's fill for masked values.
_SURE_FILLS = (*LARGE_FILLS, -99.0, -99.9, -99.99, -99.999, 99.99, 99.999)
_NEGATIVE_FILLS = (*SMALL_FILLS, -9.999, -1.0)
# They are fills only where they stand out from their column.
_DOUBTFUL_FILLS = {"magnitude": (*_NEGATIVE_FILLS, 0.0), "phase": (-9.9, -9.99, -9.999)}
_WIDEST_GAP = 3.0  # In magnitudes. No body's rotation changes its brightness so much.
_LEAST_LAST_PHASE = 0.6  # In degrees. Even at 90 au the phase angle reaches it.
# In magnitudes a degree. Real curves stay under 0.25, and the flattest in radians has 0.6.
_STEEPEST = 0.4
# In days. The Sun hides a body for longer than the first gap, and daylight lasts the second.
_BETWEEN_APPARITIONS, _BETWEEN_NIGHTS = 100.0, 1 / 3
MJD_ZERO = 2_400_000.5
_MJD_ORIGIN = np.datetime64("1858-11-17")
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
    night, apparition
        A number and a name that rows of the same object may share. An unknown name is empty.
    sky
        The right ascensions and declinations.
    is_widened
        Which rows a first pass gave a wider sigma, if there was one.
    """

    phase: np.ndarray
    magnitude: np.ndarray
    sigma: np.ndarray
    labels: np.ndarray
    from_i_over_f: bool = False
    name: str = ""
    object: str = ""
    filter: str = ""
    night: np.ndarray | None = None
    apparition: np.ndarray | None = None
    sky: np.ndarray | None = None
    is_widened: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.phase)

    @property
    def title(self) -> str:
        """The object and the filter, in words."""
        return ", ".join(filter(None, [self.object, self.filter and f"filter {self.filter}"]))

    def check(self) -> None:
        """Refuse values that no measurement has."""
        if not ((self.phase >= 0) & (self.phase < 180)).all():
            raise InputError("The phase angles must lie in [0°, 180°).")
        if not np.isfinite(self.magnitude).all():
            raise InputError("An I/F of zero or less has no magnitude; leave those rows out.")
        if not ((self.sigma >= 0) & (self.sigma < np.inf)).all():
            raise InputError("Some sigma of the phase curve is negative or infinite; correct it.")


def magnitudes_per(unit: str) -> float | None:
    """Give the size of a unit such as "mmag" or "mag(ab)" in magnitudes, or None if it is none."""
    match = re.fullmatch(r"(m|milli)?(ab|st|vega)? ?mag(nitude)?s?(\W.*)?", unit)
    return match and (0.001 if match[1] else 1.0)


def without_fills(numbers: np.ndarray, role: str, size: float = 1.0) -> np.ndarray:
    """Blank a column's fill values, and multiply the rest by the `size` of their unit."""
    numbers = np.where(is_among(numbers, _SURE_FILLS) | (abs(numbers) > _HUGE), np.nan, numbers)
    suspect = is_among(numbers, _DOUBTFUL_FILLS.get(role, _NEGATIVE_FILLS))
    least = np.fmin.reduce(numbers[~suspect], axis=None, initial=np.inf)
    # Jupiter's reduced magnitude is -9.4, and a phase angle may have a sign.
    stands_out = numbers < least - _WIDEST_GAP if role == "magnitude" else least >= 0
    numbers = np.where(suspect & stands_out, np.nan, numbers) * size
    is_limited = role in ("magnitude", "brightness")
    return np.where(abs(numbers) < LARGEST_VALUE, numbers, np.nan) if is_limited else numbers


def sigma_like(
    sigma: np.ndarray, unit: str, values: np.ndarray, quantity: str
) -> tuple[np.ndarray, str]:
    """Give errors in the unit of the magnitudes or brightnesses, and say how they were stated."""
    per_flux = MAGNITUDES_PER_LOG if quantity == "magnitude" else values
    stated = Unit.of(unit)
    if stated.percent:
        return sigma / 100 * per_flux, "per cent of the flux"
    if stated.relative:
        return sigma * per_flux, "a fraction of the flux"
    if size := magnitudes_per(unit):
        return sigma * size * (per_flux / MAGNITUDES_PER_LOG), unit
    return sigma, ""


def warn_of_radians(table: pd.DataFrame, remedy: str) -> None:
    """Warn of phase angles, taken as degrees, that are too small or too telling to be degrees."""
    if not 0 < (largest := table["phase"].max()) <= np.pi:
        return
    if largest > _LEAST_LAST_PHASE:
        magnitude = table.get("magnitude")
        if magnitude is None:
            magnitude = -MAGNITUDES_PER_LOG * np.log(table["brightness"])
        curves = [table[name] for name in LABELS if name in table] or np.zeros(len(table))
        phase = table["phase"] - table["phase"].groupby(curves).transform("mean")
        if (phase * magnitude).sum() <= _STEEPEST * (phase**2).sum() or not phase.any():
            return
    warn(
        f"The phase angles end at {largest:.3g} and look like radians, but are taken as degrees. "
        f"State their unit: {remedy}."
    )


def _numbers(data: CurveData) -> dict[str, np.ndarray]:
    """Give the columns of numbers in degrees, magnitudes or I/F, without their fill values."""
    phase = without_fills(plain_floats(data["phase"], "degree", "phase"), "phase")
    quantity = "magnitude" if "magnitude" in data else "brightness"
    values, unit = numbers_and_unit(data[quantity], quantity)
    size = magnitudes_per(unit) if quantity == "magnitude" else None
    values = np.asarray(values) if size else plain_floats(data[quantity], "1", quantity)
    numbers = {"phase": phase, quantity: without_fills(values, quantity, size or 1.0)}
    if "sigma" not in data:
        return numbers
    sigma, unit = numbers_and_unit(data["sigma"], "sigma")
    if np.shape(sigma) not in ((), values.shape):
        raise InputError(f"{quantity} and sigma must be lists of one length.")
    if magnitudes_per(unit) or (quantity == "magnitude" and unit in PERCENT):
        stated = sigma_like(np.asarray(sigma), unit, numbers[quantity], quantity)[0]
    else:
        stated = plain_floats(data["sigma"], "1", "sigma")
    is_fill = (stated < 0) & np.isnan(without_fills(np.asarray(sigma), "sigma"))
    if lacking := int((is_fill & np.isfinite(numbers[quantity])).sum()):
        warn(f"Sigma is a fill value in {counted(lacking, 'row')}; they get only the scatter.")
    return numbers | {"sigma": np.where(is_fill, np.nan, stated)}


def _circumstances(data: CurveData) -> dict[str, np.ndarray]:
    """Give any times in days, places in degrees and names of apparitions."""
    found = {x: plain_floats(data[x], "degree", x) for x in ("ra", "dec") if x in data}
    if APPARITION in data:
        names = np.asarray(data[APPARITION])
        found[APPARITION] = np.where(pd.isna(names), "", names.astype(str))
    if "time" in data:
        times = np.asarray(getattr(data["time"], "mjd", data["time"]))  # As astropy's Time has.
        try:
            if times.dtype.kind not in "iuf":
                dates = pd.to_datetime(times, utc=True, format="ISO8601").tz_localize(None)
                times = (dates.to_numpy() - _MJD_ORIGIN) / np.timedelta64(1, "D")
        except (ValueError, TypeError):
            raise InputError("time must hold Julian Dates, or dates such as 2024-03-01.") from None
        found["time"] = np.where(times > MJD_ZERO, times - MJD_ZERO, times)
    return found


def _runs(table: pd.DataFrame, gap: float) -> pd.Series:
    """Give a number to each stretch of an object's rows that has no longer gap in time."""
    ordered = table.sort_values(["object", "time"])
    return (~(ordered.groupby("object")["time"].diff() <= gap)).cumsum().sort_index()


def _with_seasons(table: pd.DataFrame) -> pd.DataFrame:
    """Find the nights, and unless they are named the apparitions, which go by their first day."""
    if "time" not in table:
        return table
    if APPARITION not in table:
        first = table["time"].groupby(_runs(table, _BETWEEN_APPARITIONS)).transform("min")
        days = _MJD_ORIGIN + first.to_numpy().astype("timedelta64[D]")
        table = table.assign(apparition=np.where(first.isna(), "", days.astype(str)))
    return table.assign(night=table.groupby([_runs(table, _BETWEEN_NIGHTS), APPARITION]).ngroup())


def _columns(data: CurveData) -> pd.DataFrame:
    if not isinstance(data, xr.Dataset | pd.DataFrame | Mapping):
        raise InputError(f"Expected a phase curve, not {type(data).__name__}. {_EXPECTED}")
    if "phase" not in data or ("magnitude" in data) == ("brightness" in data):
        raise InputError(_EXPECTED)
    columns = _numbers(data)
    columns |= {name: np.asarray(data[name]).astype(str) for name in LABELS if name in data}
    columns |= _circumstances(data)
    shape = columns["phase"].shape
    if len(shape) != 1 or any(column.shape not in ((), shape) for column in columns.values()):
        raise InputError(f"{', '.join(columns)} must be lists of one length.")
    labels = np.asarray(data["obs"]) if "obs" in data else np.arange(shape[0])
    return pd.DataFrame({"obs": labels, "sigma": 0.0, **dict.fromkeys(LABELS, ""), **columns})


def _present(table: pd.DataFrame) -> np.ndarray:
    values = table["magnitude" if "magnitude" in table else "brightness"]
    present = (np.isfinite(table["phase"]) & np.isfinite(values)).to_numpy()
    if not present.any():
        raise InputError("The phase curve has no row with both a phase angle and a value.")
    if not present.all():
        lacking = counted(int((~present).sum()), "row")
        warn(f"Left out {lacking} without a phase angle or a value: NaN, masked or a fill value.")
    return present


def every_curve_of(data: CurveData) -> list[Curve]:
    """Give a curve for each object and filter of a user's table, even an empty or unsound one."""
    if hasattr(type(data), "colnames"):  # A table of astropy, which is not imported.
        data = dict(data)
    table = _with_seasons(_columns(data).fillna({"sigma": 0.0}))
    present = _present(table)
    with np.errstate(divide="ignore", invalid="ignore"):
        if not states_angle_unit(data["phase"]):
            warn_of_radians(table[present], "give a quantity, or a DataArray with units")
        if from_i_over_f := "brightness" in table:
            table = table.assign(
                magnitude=-MAGNITUDES_PER_LOG * np.log(table["brightness"]),
                sigma=MAGNITUDES_PER_LOG * table["sigma"] / table["brightness"],
            )
    varying = [name for name in LABELS if table[name].nunique() > 1]
    columns = {name: table[name].to_numpy() for name in table}

    def curve(places: np.ndarray) -> Curve:
        rows = {name: column[places[present[places]]] for name, column in columns.items()}
        labels = {name: str(columns[name][places[0]]) for name in LABELS}
        return Curve(
            phase=rows["phase"].astype(float),
            magnitude=rows["magnitude"].astype(float),
            sigma=rows["sigma"].astype(float),
            labels=rows["obs"],
            from_i_over_f=from_i_over_f,
            name="/".join(labels[name] for name in varying),
            object=labels["object"],
            filter=labels["filter"],
            night=rows.get("night"),
            apparition=rows.get(APPARITION),
            sky=np.array([rows["ra"], rows["dec"]]) if {"ra", "dec"} <= rows.keys() else None,
        )

    groups: Any = table.groupby(list(LABELS)).indices
    return list(map(curve, sorted(groups.values(), key=min)))


def curves_of(data: CurveData) -> list[Curve]:
    """Check a user's table, and give a curve for each of its objects and filters."""
    curves = [curve for curve in every_curve_of(data) if len(curve)]
    for curve in curves:
        curve.check()
    return curves
