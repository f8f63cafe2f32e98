"""`read_phase_curve`: from a table to reduced magnitudes against phase angle."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data.conditions import Where
from pymc_hapke.data.curve import LABELS
from pymc_hapke.data.numerals import Numbers, is_missing
from pymc_hapke.io.curves.columns import DISTANCES, CurveOptions, Layout, Series, layout_of
from pymc_hapke.io.tables.body import Body, Wanted
from pymc_hapke.io.tables.columns import filter_columns, listing
from pymc_hapke.io.tables.decoding import open_text
from pymc_hapke.io.tables.header import Table, find_table
from pymc_hapke.io.tables.options import LARGEST_DOCUMENT, check_size
from pymc_hapke.io.tables.read import reading
from pymc_hapke.io.tables.sheets import Sheet, excel_sheet, text_sheet
from pymc_hapke.io.tables.whole_disk import holds_phase_curve, rises_as_magnitudes
from pymc_hapke.photometry.disk_magnitudes import AU
from pymc_hapke.photometry.disk_rule import MAGNITUDES_PER_LOG
from pymc_hapke.photometry.units import degrees_per
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike
from pymc_hapke.support.text import counted

_LARGEST_VALUE = 90.0  # Beyond it lie the fills of catalogues: 99, 99.99 and -999.
_FILLS = (999.0, -999.0, 9999.0, -9999.0, -99.0, -99.9, -99.99)
_FARTHEST = 2000.0  # In au.
_BRIGHTEST_DISK = 2.0  # In I/F.


@contextmanager
def _sheet(path: Path, options: CurveOptions) -> Iterator[Sheet]:
    if path.is_dir():
        raise InputError("it is a folder; name a file in it.")
    check_size(path.stat().st_size, LARGEST_DOCUMENT, "a phase curve")
    with path.open("rb") as start:
        is_excel = start.read(4) == b"PK\x03\x04"
    if is_excel:
        yield excel_sheet(path, options)
        return
    with open_text(path, options.encoding) as (file, remarks):
        yield replace(text_sheet(file, options), remarks=remarks)


def is_phase_curve(path: Path, options: CurveOptions) -> bool:
    """Tell a file that is plainly a phase curve. One that cannot be read is none."""
    try:
        with _sheet(path, options) as sheet:
            return holds_phase_curve(find_table(sheet, options, bare=True), options)
    except (InputError, OSError):
        return False


class _Reading:
    """A table's columns by position, and the account of what is done with them."""

    def __init__(self, sheet: Sheet, table: Table, layout: Layout, options: CurveOptions) -> None:
        self._headings, self._layout, self._options = table.headings, layout, options
        self.account: list[str] = []
        roles = layout.roles
        labels = [roles[role] for role in LABELS if role in roles]
        used = [*roles.values(), *(position for x in layout.series for position in x[:2])]
        numeric = sorted({p for p in used if p is not None} - set(labels))
        tested = filter_columns(table.headings, options)
        conditions = options.where.conditions
        self._on_phase = [x for place, x in enumerate(conditions) if place not in tested]
        if others := [x.name for x in self._on_phase if x.name.lower() != "phase"]:
            raise InputError(f"it has no column {others[0]!r} for the filter.")
        wanted = Wanted(numeric, labels, [(p, conditions[n]) for n, p in tested.items()], None)
        body = Body(sheet, table, wanted, Numbers(options.decimal))
        self._lines, numbers, codes, self._rejected = body.read()
        is_fill = np.isin(numbers, [*_FILLS, *options.fill_values]) | self._rejected
        self._numbers = dict(zip(numeric, np.where(is_fill, np.nan, numbers), strict=True))
        self._texts = {
            position: np.array(list(body.names[position]), dtype=str)[own]
            for position, own in zip(labels, codes, strict=True)
        }

    def _took(self, role: str, position: int, how: str = "") -> None:
        entry = f"{role} from {self._headings[position].name!r}{f' ({how})' if how else ''}"
        self.account += [entry] * (entry not in self.account)

    def _refuse(self, bad: np.ndarray, position: int, problem: str) -> None:
        if bad.any():
            value, name = self._numbers[position][bad][0], self._headings[position].name
            raise InputError(f"{name!r} is {value:g} in line {self._lines[bad][0]}, {problem}.")

    def _phase(self) -> np.ndarray:
        position = self._layout.roles["phase"]
        unit = "rad" if self._options.radians else self._headings[position].source("phase").unit
        phase = self._numbers[position] * (degrees_per(unit) or 1.0)
        self._refuse(np.abs(phase) >= 180, position, "but a phase angle is below 180°")
        how = [unit] * bool(degrees_per(unit)) + ["without its sign"] * bool((phase < 0).any())
        self._took("phase", position, ", ".join(how))
        return np.abs(phase)

    def _distance(self, role: str) -> np.ndarray:
        position = self._layout.roles[role]
        heading = self._headings[position]
        in_km = heading.unit == "km" or re.search(r"(?<![a-z])km\b", heading.name.lower())
        distance = self._numbers[position] / (AU if in_km else 1)
        problem = "which is no distance in au; convert it, or write (km) in its heading"
        self._refuse((distance <= 0) | (distance > _FARTHEST), position, problem)
        self._took(role, position, "km" if in_km else "au")
        return distance

    def _magnitudes(self, series: Series, values: np.ndarray) -> np.ndarray:
        reduced = series.reduced if self._options.reduced is None else self._options.reduced
        lacking = [role for role in DISTANCES if role not in self._layout.roles]
        if reduced or (reduced is None and len(lacking) == 2):
            self._took("magnitude", series.values, "reduced" if reduced else "reduced, assumed")
            return values
        if lacking:
            raise InputError(
                f"{self._headings[series.values].name!r} must be reduced to 1 au, which needs "
                f"columns= (--column {lacking[0]}=NAME). If it is reduced already, say "
                "reduced=True (--reduced)."
            )
        self._took("magnitude", series.values, "apparent, and reduced here to 1 au")
        return values - 5 * np.log10(np.prod([self._distance(role) for role in DISTANCES], axis=0))

    def _sigma(self, position: int, values: np.ndarray, is_magnitude: bool) -> np.ndarray:
        sigma, column = self._numbers[position], self._headings[position]
        sigma = np.where(np.abs(sigma) < _LARGEST_VALUE, sigma, np.nan)
        self._refuse(sigma < 0, position, "but an error cannot be negative")
        unit = column.source("sigma").unit
        share = 0.01 if re.search("%|percent|pct", unit) else float("relative" in unit)
        if share:
            self._took(
                "sigma", position, f"{'per cent' if share < 1 else 'a fraction'} of the flux"
            )
            return sigma * share * (MAGNITUDES_PER_LOG if is_magnitude else values)
        self._took("sigma", position, "mmag" if "mmag" in unit else "")
        return sigma / 1000 if "mmag" in unit else sigma

    def _quantity(self, phase: np.ndarray) -> str:
        """Tell bare magnitudes from bare I/F, which is small and falls with phase."""
        if self._layout.quantity:
            return self._layout.quantity
        values = self._numbers[self._layout.series[0].values]
        is_small = not ((values <= 0) | (values > _BRIGHTEST_DISK)).any()
        if not is_small or rises_as_magnitudes(phase, values):
            return "magnitude"
        warn(
            "The second column is small and does not rise with phase, so it is taken as the "
            "disk-integrated I/F. Confirm that with columns= (--column phase=1 --column "
            "brightness=2), or name it as the magnitude."
        )
        return "brightness"

    def _distinct_series(self) -> list[Series]:
        first, *others = series = self._layout.series
        bands = {entry.band for entry in series}
        are_filters = len(bands - {""}) == len(series) and "filter" not in self._layout.roles
        if are_filters:
            return series
        own = self._numbers[first.values]
        if all(np.array_equal(self._numbers[x.values], own, equal_nan=True) for x in others):
            return [first]
        raise InputError(
            f"the values could be {listing([self._headings[x.values] for x in series])}; choose "
            f"with columns= (--column {self._layout.quantity}=NAME)."
        )

    def _labels(self) -> dict[str, np.ndarray]:
        labels = {}
        for role in LABELS:
            if (position := self._layout.roles.get(role)) is None:
                continue
            texts = self._texts[position]
            if role not in self._options.columns and len(set(texts)) == len(texts) > 1:
                name = self._headings[position].name
                self.account.append(f"not used: {name!r}, which differs in every row")
                continue
            self._took(role, position)
            labels[role] = np.where([is_missing(text) for text in texts], "", texts)
        return labels

    def _rows(self, series: Series, phase: np.ndarray, quantity: str) -> dict[str, np.ndarray]:
        values = self._numbers[series.values]
        values = np.where(np.abs(values) < _LARGEST_VALUE, values, np.nan)
        if quantity == "magnitude":
            values = self._magnitudes(series, values)
        else:
            values = values / (100 if self._headings[series.values].unit in ("%", "percent") else 1)
            problem = "which is no disk-integrated I/F; correct it, or leave it out with --where"
            self._refuse((values <= 0) | (values > _BRIGHTEST_DISK), series.values, problem)
            self._took("brightness", series.values, "disk-integrated I/F")
        rows = {"phase": phase, quantity: values}
        if series.sigma is not None:
            rows["sigma"] = self._sigma(series.sigma, values, quantity == "magnitude")
        return rows | ({"filter": np.full(len(phase), series.band)} if series.band else {})

    def table(self) -> tuple[pd.DataFrame, str]:
        """Give the usable rows, and say how many others there were."""
        phase = self._phase()
        quantity, every = self._quantity(phase), self._distinct_series()
        parts = [self._rows(series, phase, quantity) for series in every]
        labels = self._labels()
        rejected = self._rejected.copy()
        for condition in self._on_phase:
            rejected |= ~condition.holds(phase) & ~np.isnan(phase)
        frames = [pd.DataFrame(part | labels)[~rejected] for part in parts]
        table = pd.concat(frames, ignore_index=True).dropna(subset=["phase", quantity])
        # With a column for each filter, a row may well have a value in only one.
        blank = np.logical_and.reduce([x[["phase", quantity]].isna().any(axis=1) for x in frames])
        counts = {
            "empty, NaN or a fill value": int(blank.sum()),
            f"by the filter {self._options.where.text}": int(rejected.sum()),
        }
        reasons = ", ".join(f"{count:,} {why}" for why, count in counts.items() if count)
        if table.empty:
            raise InputError(f"no rows are left to fit: {reasons}.")
        left_out = reasons and f"{sum(counts.values()):,} of {len(phase):,} rows: {reasons}"
        if blank.any():
            warn(f"Left out {left_out}.")
        return table, left_out


def _warn_of_doubts(table: pd.DataFrame) -> None:
    if "sigma" in table and (lacking := int(table["sigma"].isna().sum())):
        warn(f"No sigma is given in {counted(lacking, 'row')}; they get only the extra scatter.")
    for role in LABELS:
        if role in table and (lacking := int((table[role] == "").sum())) < len(table) and lacking:
            warn(
                f"No {role} is named in {counted(lacking, 'row')}; they make a curve of their own."
            )
    values = table.get("magnitude")
    if values is not None and np.ptp(values) > 5 and np.ptp(table["phase"]) < np.ptp(values):
        warn("The magnitudes span more than the phase angles do; check --column and --radians.")


def read_curve_file(path: PathLike, options: CurveOptions) -> xr.Dataset:
    """Do `read_phase_curve`, on checked options."""
    with reading(path) as file, _sheet(file, options) as sheet:
        if not sheet.rows:
            raise InputError("it is empty, so there are no rows to fit.")
        table = find_table(sheet, options, bare=True)
        read = _Reading(sheet, table, layout_of(table, options), options)
        rows, left_out = read.table()
    _warn_of_doubts(rows)
    attrs = {
        "sample": file.stem,
        "columns": "; ".join([*read.account, *sheet.remarks]),
        "left_out": left_out,
        "filter": options.where.text,
    }
    columns = {name: rows[name].to_numpy(str if name in LABELS else float) for name in rows}
    curve = xr.Dataset(
        {name: ("obs", column) for name, column in columns.items()},
        {"obs": rows.index.to_numpy()},
        {name: text for name, text in attrs.items() if text},
    )
    curve["phase"].attrs["units"] = "degree"
    return curve.set_coords([name for name in ("phase", *LABELS) if name in curve])


def read_phase_curve(
    path: PathLike,
    *,
    columns: Mapping[str, str | int | None] | None = None,
    reduced: bool | None = None,
    radians: bool = False,
    where: Where = None,
    fill_values: Sequence[float] = (),
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    skip_lines: int = 0,
) -> xr.Dataset:
    """Read whole-disk magnitudes or I/F against phase angle, from a text table or Excel.

    Parameters
    ----------
    path
        The file. Without a header, its columns are the phase angle, the value and perhaps sigma.
    columns
        The column for `phase`, `magnitude` or `brightness` (the disk-integrated I/F), `sigma`,
        `sun_distance`, `observer_distance`, `object` or `filter`: its name, its position from 1,
        or None to use none. Those not given are recognised by name.
    reduced
        Whether the magnitudes are reduced to 1 au from the Sun and the observer. By default the
        heading tells. Where it does not, they are apparent if the file has distances.
    radians, where, fill_values, separator, decimal, encoding, sheet, skip_lines
        As for `read_observations`.

    Returns
    -------
    xarray.Dataset
        The reduced `magnitude` or the `brightness`, and any `sigma`, on a dimension `obs` with the
        coordinates `phase` and any `object` and `filter`. `attrs["columns"]` says what was taken
        for what.
    """
    options = CurveOptions.of(
        columns=columns,
        reduced=reduced,
        radians=radians,
        where=where,
        fill_values=fill_values,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        skip_lines=skip_lines,
    )
    return read_curve_file(path, options)
