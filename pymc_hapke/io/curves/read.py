"""`read_phase_curve`: from a table to reduced magnitudes against phase angle."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data import curve as rules
from pymc_hapke.data.conditions import Where
from pymc_hapke.data.conversion import Unit
from pymc_hapke.data.curve import LABELS
from pymc_hapke.data.numerals import Numbers, is_missing
from pymc_hapke.io.curves.circumstances import CIRCUMSTANCES, circumstance
from pymc_hapke.io.curves.columns import TEXTS, CurveOptions, Layout, Series, layout_of
from pymc_hapke.io.headings import named
from pymc_hapke.io.tables.angles import stated_unit
from pymc_hapke.io.tables.body import Body, Wanted
from pymc_hapke.io.tables.columns import Taken, filter_columns, listing, undecided
from pymc_hapke.io.tables.header import Table, find_table
from pymc_hapke.io.tables.lookalikes import lookalikes, warn_if_pooled
from pymc_hapke.io.tables.omissions import MISSING, tally
from pymc_hapke.io.tables.opening import open_table, reading
from pymc_hapke.io.tables.options import check_size
from pymc_hapke.io.tables.sheets import Sheet
from pymc_hapke.io.tables.whole_disk import holds_phase_curve, rises_as_magnitudes
from pymc_hapke.io.vocabulary import DISTANCE_ROLES, nanometres_per
from pymc_hapke.photometry.disk_magnitudes import AU
from pymc_hapke.photometry.units import NO_UNIT, PERCENT, degrees_per
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike
from pymc_hapke.support.text import counted

_FARTHEST = 2000.0  # In au. The farthest known aphelia are about half that.
_BRIGHTEST_DISK = 2.0  # In I/F. Enceladus, the brightest body known, has 1.4.


def is_phase_curve(path: Path, options: CurveOptions) -> bool:
    """Tell a file that is plainly a phase curve. One that cannot be read is none."""
    try:
        check_size(path.stat().st_size)
        with open_table(path, options) as sheet:
            return isinstance(sheet, Sheet) and holds_phase_curve(
                find_table(sheet, options, bare=True), options
            )
    except (InputError, OSError):
        return False


class _Reading:
    """A table's columns by position, and the account of what is done with them."""

    def __init__(self, sheet: Sheet, table: Table, layout: Layout, options: CurveOptions) -> None:
        self._table, self._headings = table, table.headings
        self._layout, self._options = layout, options
        self.account: list[str] = []
        roles = layout.roles
        self._used = {*roles.values(), *(position for x in layout.series for position in x[:2])}
        labels = {role: roles[role] for role in TEXTS if role in roles}
        unchecked = [roles[role] for role in CIRCUMSTANCES if role in roles]
        numeric = sorted(p for p in self._used - {*labels.values(), *unchecked} if p is not None)
        self._doubtful = {
            position: role
            for role in LABELS
            if role not in options.columns
            for position in lookalikes(role, table, self._used)
        }
        by_role = {role: position + 1 for role, position in labels.items()}
        tested = filter_columns(table.headings, replace(options, columns=by_role))
        conditions = options.where.conditions
        self._on_phase = [x for place, x in enumerate(conditions) if place not in tested]
        if others := [x.name for x in self._on_phase if x.name.lower() != "phase"]:
            raise InputError(f"it has no column {others[0]!r} for the filter.")
        wanted = Wanted(
            numeric,
            [*labels.values(), *self._doubtful],
            [(position, conditions[place]) for place, position in tested.items()],
            unchecked=unchecked,
        )
        body = Body(sheet, table, wanted, Numbers(options.decimal))
        self._lines, numbers, codes, self._rejected, cells = body.read()
        is_fill = np.isin(numbers, options.fill_values) | self._rejected
        self._numbers = dict(zip(numeric, np.where(is_fill, np.nan, numbers), strict=True))
        self._codes, self._names = dict(zip(wanted.labels, codes, strict=True)), body.names
        self._cells = dict(zip(unchecked, cells, strict=True))

    def _took(self, role: str, position: int, how: str = "") -> None:
        if (entry := str(Taken(role, self._headings[position].name, how))) not in self.account:
            self.account.append(entry)

    def _checked(self, numbers: np.ndarray, bad: np.ndarray, position: int, why: str) -> np.ndarray:
        if bad.any():
            value, name = self._numbers[position][bad][0], self._headings[position].name
            message = f"{name!r} is {value:g} in line {self._lines[bad][0]}, {why}."
            if not self._options.lenient:
                raise InputError(message)
            warn(f"{message} Not used: {counted(int(bad.sum()), 'such number')}.")
        return np.where(bad, np.nan, numbers)

    def _phase(self) -> tuple[np.ndarray, bool]:
        """Give the phase angle in degrees, and whether its unit is stated."""
        position = self._layout.roles["phase"]
        unit = stated_unit(self._headings[position].source("phase"), "phase", self._options)
        phase = rules.without_fills(self._numbers[position], "phase")
        phase = phase * (degrees_per(unit or "") or 1.0)
        phase = self._checked(phase, abs(phase) >= 180, position, "but a phase angle is below 180°")
        sign = "without its sign" if (phase < 0).any() else None
        self._took("phase", position, ", ".join(filter(None, [unit, sign])))
        return np.abs(phase), unit is not None

    def _distance(self, role: str) -> np.ndarray:
        position = self._layout.roles[role]
        column = self._headings[position]
        unit = "au" if column.unit in NO_UNIT else column.unit.removeprefix("in ")
        if (size := nanometres_per(unit)) is None:
            warn(f"The unit {unit!r} of {column.name!r} is unknown; it is taken as au.")
        distance = rules.without_fills(self._numbers[position], role)
        distance = distance * (size / (AU * 1e12) if size else 1)
        problem = "which is no distance in au; convert it, or write (km) in its heading"
        self._took(role, position, unit if size else "au")
        return self._checked(distance, (distance <= 0) | (distance > _FARTHEST), position, problem)

    def _reduced(self, series: Series, values: np.ndarray) -> np.ndarray:
        reduced = series.reduced if self._options.reduced is None else self._options.reduced
        name = self._headings[series.values].name
        lacking = [role for role in DISTANCE_ROLES if role not in self._layout.roles]
        if reduced or (reduced is None and len(lacking) == 2):
            self._took("magnitude", series.values, "reduced" if reduced else "reduced, assumed")
            return values
        if lacking:
            raise InputError(
                f"{name!r} must be reduced to 1 au, which needs columns= (--column "
                f"{lacking[0]}=NAME). If it is reduced already, say reduced=True (--reduced)."
            )
        self._took("magnitude", series.values, "apparent, and reduced here to 1 au")
        return values - 5 * np.log10(np.prod([*map(self._distance, DISTANCE_ROLES)], axis=0))

    def _warn_of_unused_distances(self) -> None:
        is_assumed = any(entry.endswith("(reduced, assumed)") for entry in self.account)
        if is_assumed and (alike := lookalikes("sun_distance", self._table, self._used)):
            warn(
                "The magnitudes are taken as reduced to 1 au, though the file may give distances: "
                f"{listing([self._headings[p] for p in alike])}. Name them with --column "
                "sun_distance=NAME and observer_distance=NAME, or confirm with --reduced."
            )

    def _sigma(self, position: int, values: np.ndarray, quantity: str) -> np.ndarray:
        unit = self._headings[position].source("sigma").unit
        sigma = rules.without_fills(self._numbers[position], "sigma")
        sigma = self._checked(sigma, sigma < 0, position, "but an error cannot be negative")
        sigma, how = rules.sigma_like(sigma, unit, values, quantity)
        self._took("sigma", position, how)
        if not how and len(unit) > 1 and Unit.of(unit).unclear:  # One letter is a filter's.
            name = self._headings[position].name
            warn(f"The unit {unit!r} of {name!r} is unknown; it is taken to be the {quantity}'s.")
        return np.where(sigma < rules.LARGEST_VALUE, sigma, np.nan)

    def _quantity(self, phase: np.ndarray) -> str:
        """Tell bare magnitudes from bare I/F, which is small and falls with phase."""
        if self._layout.quantity:
            return self._layout.quantity
        values = rules.without_fills(self._numbers[self._layout.series[0].values], "magnitude")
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
        raise undecided({str(self._layout.quantity): [x.values for x in series]}, self._headings)

    def _labels(self, kept: np.ndarray) -> dict[str, np.ndarray]:
        labels, apart = {}, []
        for role in TEXTS:
            if (position := self._layout.roles.get(role)) is None:
                continue
            names, codes = self._names[position], self._codes[position]
            if role not in self._options.columns and len(names) == len(codes) > 1:
                name = self._headings[position].name
                self.account.append(f"not used: {name!r}, which differs in every row")
                continue
            self._took(role, position)
            labels[role] = np.array(["" if is_missing(x) else x for x in names], object)[codes]
            if role in LABELS:
                apart.append(codes)
        for position, role in self._doubtful.items():
            # A catalogue may give one body by its number here, and by its name there.
            taken = self._names.get(self._layout.roles.get(role, -1), {})
            is_other = np.array([name not in taken for name in self._names[position]], bool)
            codes = self._codes[position]
            rows = kept & is_other[codes]
            warn_if_pooled(self._headings[position], role, codes[rows], [x[rows] for x in apart])
        return labels

    def _circumstances(self) -> dict[str, np.ndarray]:
        found = {}
        for role in CIRCUMSTANCES:
            if (position := self._layout.roles.get(role)) is not None:
                found[role] = circumstance(role, self._cells[position], self._headings[position])
                unknown = int(np.isnan(found[role]).sum())
                how = f"unknown in {counted(unknown, 'row')}" if unknown else ""
                self._took(role, position, how)
            elif alike := [self._headings[p] for p in named(role, self._headings)]:
                self.account.append(f"not used as the {role}: {listing(alike)}")
        return found

    def _rows(self, series: Series, phase: np.ndarray, quantity: str) -> dict[str, np.ndarray]:
        unit = self._headings[series.values].unit
        size = 0.01 if quantity == "brightness" and unit in PERCENT else rules.magnitudes_per(unit)
        values = rules.without_fills(self._numbers[series.values], quantity, size or 1.0)
        if quantity == "magnitude":
            values = self._reduced(series, values)
        else:
            problem = "which is no disk-integrated I/F; correct it, or leave it out with --where"
            is_bad = (values <= 0) | (values > _BRIGHTEST_DISK)
            values = self._checked(values, is_bad, series.values, problem)
            self._took("brightness", series.values, "disk-integrated I/F")
        rows = {"phase": phase, quantity: values}
        if series.sigma is not None:
            rows["sigma"] = self._sigma(series.sigma, values, quantity)
        return rows | ({"filter": np.full(len(phase), series.band)} if series.band else {})

    def table(self) -> tuple[pd.DataFrame, str]:
        """Give the usable rows, and say how many others there were."""
        phase, has_unit = self._phase()
        quantity, every = self._quantity(phase), self._distinct_series()
        parts = [self._rows(series, phase, quantity) for series in every]
        self._warn_of_unused_distances()
        rejected = self._rejected.copy()
        for condition in self._on_phase:
            rejected |= ~condition.holds(phase) & ~np.isnan(phase)
        shared = self._labels(~rejected) | self._circumstances()
        frames = [pd.DataFrame(part | shared)[~rejected] for part in parts]
        every_row = pd.concat(frames, ignore_index=True)
        table = every_row.dropna(subset=["phase", quantity])
        # With a column for each filter, a row may well have a value in only one.
        blank = np.logical_and.reduce([x[["phase", quantity]].isna().any(axis=1) for x in frames])
        counts = {MISSING: blank.sum(), f"by the filter {self._options.where.text}": rejected.sum()}
        left_out = tally(counts, len(phase), "rows")
        if table.empty:
            raise InputError(f"no rows are left to fit: {left_out.partition(': ')[2]}.")
        if blank.any() and not self._options.lenient:
            warn(f"Left out {left_out}.")
        if not has_unit and np.nanmax(phase) <= np.pi:
            rules.warn_of_radians(table, "radians=True (--radians), or (deg) in its heading")
        return every_row if self._options.lenient and len(frames) == 1 else table, left_out


def _warn_of_doubts(table: pd.DataFrame) -> None:
    if "sigma" in table and (lacking := int(table["sigma"].isna().sum())):
        warn(f"No sigma is given in {counted(lacking, 'row')}; they get only the extra scatter.")
    for role in LABELS:
        if role in table and (lacking := int((table[role] == "").sum())) < len(table) and lacking:
            warn(
                f"No {role} is named in {counted(lacking, 'row')}; they make a curve of their own."
            )
    names = pd.Series(table["object"].unique() if "object" in table else [], dtype=object)
    plain = names.str.normalize("NFKC").str.casefold().str.rstrip(".")
    if alike := names[plain.duplicated(keep=False)].tolist():
        warn(f"The objects {alike[:4]} are fitted apart; if some are one body, spell them alike.")
    values = table.get("magnitude")
    if values is not None and np.ptp(values) > 5 and np.ptp(table["phase"]) < np.ptp(values):
        warn("The magnitudes span more than the phase angles do; check --column and --radians.")


def read_curve_file(path: PathLike, options: CurveOptions) -> xr.Dataset:
    """Do `read_phase_curve`, on checked options."""
    with reading(path) as file, open_table(file, options) as sheet:
        check_size(file.stat().st_size, kind="a phase curve")
        if isinstance(sheet, str):
            raise InputError("it is JSON; save its table as CSV or Parquet.")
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
    columns = {name: rows[name].to_numpy(str if name in TEXTS else float) for name in rows}
    curve = xr.Dataset(
        {name: ("obs", column) for name, column in columns.items()},
        {"obs": rows.index.to_numpy()},
        {name: text for name, text in attrs.items() if text},
    )
    described = {"phase": {"units": "degree"}, **CIRCUMSTANCES}
    for name in described.keys() & columns.keys():
        curve[name].attrs.update(described[name])
    return curve.set_coords([name for name in (*described, *TEXTS) if name in curve])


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
    """Read whole-disk magnitudes or I/F against phase angle, from a table or ALCDEF.

    Parameters
    ----------
    path
        The file. Without a header, its columns are the phase angle, the value and perhaps sigma.
    columns
        The column for `phase`, `magnitude` or `brightness` (the disk-integrated I/F), `sigma`,
        `sun_distance`, `observer_distance`, `object`, `filter`, `apparition`, `time`, `ra` or
        `dec`: its name, its position from 1, or None to use none. Others are recognised by name.
    reduced
        Whether the magnitudes are reduced to 1 au from the Sun and the observer. By default the
        heading tells. Where it does not, they are apparent if the file has distances.
    radians, where, fill_values, separator, decimal, encoding, sheet, skip_lines
        As for `read_observations`.

    Returns
    -------
    xarray.Dataset
        The reduced `magnitude` or the `brightness`, and any `sigma`, on a dimension `obs` with the
        coordinates `phase` and any `object`, `filter`, `apparition`, `time` (MJD), `ra` and `dec`
        (degrees). `attrs["columns"]` says what was taken for what.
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
