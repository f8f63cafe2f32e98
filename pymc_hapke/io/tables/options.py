"""What a user can say about a file, and what each layout's reader hands on."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from pymc_hapke.data.conditions import RowFilter, Where
from pymc_hapke.io.headings import Source
from pymc_hapke.io.vocabulary import ANGLE_ROLES, TABLE_ROLES
from pymc_hapke.photometry.quantities import is_quantity, plain_float
from pymc_hapke.photometry.units import degrees_per
from pymc_hapke.support.errors import InputError, check_choice, check_counts, warn
from pymc_hapke.support.text import listed

LARGEST_TABLE = 4096 * 2**20  # Ten million rows of 400 characters.
LARGEST_DOCUMENT = 100 * 2**20  # Of the layouts that are parsed whole.
MOST_CELLS = 50_000_000  # Of a table once it is arranged by wavelength or pixel.

Wavelengths = float | slice | Sequence[float | slice] | None


@dataclass(frozen=True)
class Options:
    """The options of `read_observations`. See there."""

    roles: ClassVar[tuple[str, ...]] = TABLE_ROLES

    columns: Mapping[str, str | int | None] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    wavelengths: Wavelengths = None
    unit: str | None = None
    radians: bool = False
    angle_units: Mapping[str, str] = field(default_factory=dict)
    scales: Mapping[str, float] = field(default_factory=dict)
    azimuth_origin: str = "source"
    fill_values: Sequence[float] = ()
    where: RowFilter = field(default_factory=RowFilter)
    sample: str | None = None
    skip_lines: int = 0
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    obs_dim: str | None = None
    angles_only: bool = False

    @classmethod
    def of(
        cls,
        *,
        columns: Mapping[str, str | int | None] | None = None,
        incidence: float | None = None,
        emergence: float | None = None,
        azimuth: float | None = None,
        angle_units: Mapping[str, str] | None = None,
        scales: Mapping[str, float] | None = None,
        fill_values: Sequence[float] = (),
        where: Where = None,
        **others: Any,
    ) -> Self:
        """Check the arguments as a user gives them."""
        from_user = {"incidence": incidence, "emergence": emergence, "azimuth": azimuth}
        return cls(
            columns={
                role: None if str(column).lower() == "none" else column
                for role, column in (columns or {}).items()
            },
            constants={
                role: plain_float(angle, "degree", role)
                for role, angle in from_user.items()
                if angle is not None
            },
            angle_units=angle_units or {},
            scales=scales or {},
            fill_values=np.atleast_1d(fill_values).tolist(),
            where=RowFilter.of(where),
            **others,
        )

    def __post_init__(self) -> None:
        for role in self.columns:
            check_choice("kind of column", role, self.roles)
        for role, unit in self.angle_units.items():
            check_choice("angle", role, ANGLE_ROLES)
            if degrees_per(str(unit).lower()) is None:
                raise InputError(f"Unknown unit {unit!r} for the {role}; say deg or rad.")
        for role, scale in self.scales.items():
            check_choice("thing to scale", role, ("angles", *ANGLE_ROLES, "reflectance", "sigma"))
            if not (isinstance(scale, numbers.Real) and 0 < float(scale) < math.inf):
                raise InputError(f"The scale of {role} must be a positive number, not {scale!r}.")
        bands = self.wavelengths if isinstance(self.wavelengths, Sequence) else [self.wavelengths]
        ends = (end for x in bands for end in ((x.start, x.stop) if isinstance(x, slice) else [x]))
        if any(is_quantity(end) or isinstance(end, str) for end in ends):
            raise InputError("Give the wavelengths as plain numbers, in the file's own unit.")
        check_choice("azimuth origin", self.azimuth_origin, ("source", "forward"))
        check_counts(0, skip_lines=self.skip_lines)
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, (".", ","))
        if self.separator is not None and len(self.separator) != 1:
            raise InputError(f"The separator must be one character, not {self.separator!r}.")

    def fills_of(self, role: str) -> list[float]:
        """Give the user's fill values for a role. Zero can stand only for a missing reflectance."""
        return [fill for fill in self.fill_values if fill or role == "reflectance"]

    def warn_of_named_columns(self, layout: str) -> None:
        """Say that a layout with fixed places cannot do what `columns` asks."""
        if named := [role for role, column in self.columns.items() if column is not None]:
            warn(
                f"The {layout} layout has no columns to choose from, so the choice of "
                f"{', '.join(named)} is ignored."
            )


@dataclass
class Raw:
    """A file's numbers by role, on a dimension `obs`, before any convention is applied.

    Attributes
    ----------
    rejected, tested
        Where the filter's conditions on the file's own columns fail, and which those are.
    label_names
        For a role of labels whose array holds only their numbers, the text of each.
    hints
        For a role that is lacking, a sentence on the columns that resemble it.
    taken
        For each role that was used, how: its unit and whatever was done to it.
    """

    arrays: dict[str, xr.DataArray]
    sources: dict[str, Source]
    locate: Callable[[int], str] = "obs {}".format
    remarks: list[str] = field(default_factory=list)
    attrs: dict[str, Any] = field(default_factory=dict)
    rejected: xr.DataArray | None = None
    tested: Sequence[int] = ()
    label_names: Mapping[str, np.ndarray] = field(default_factory=dict)
    hints: Mapping[str, str] = field(default_factory=dict)
    bands_are_picked: bool = False
    taken: dict[str, list[str]] = field(default_factory=dict)

    def first_where(self, mask: xr.DataArray) -> str | None:
        """Name the first row in which the mask holds."""
        rows = mask.any([dim for dim in mask.dims if dim != "obs"]).values
        return self.locate(int(rows.argmax())) if rows.any() else None


def check_size(size: int, limit: int = LARGEST_DOCUMENT, kind: str = "this layout") -> None:
    """Refuse a file that would take minutes and gigabytes to parse."""
    if size > limit:
        raise InputError(
            f"it holds {size / 2**20:,.0f} MB, more than the {limit // 2**20:,} MB allowed "
            f"for {kind}; save it as NetCDF, which has no limit."
        )


def choose(kind: str, wanted: str | None, names: Sequence[str]) -> str:
    """Give the sample or sheet that was asked for, or the only one."""
    if wanted is None and len(names) == 1:
        return names[0]
    if not names:
        raise InputError(f"it names no {kind}s; leave out {kind}= (--{kind}).")
    if wanted is None or wanted not in names:
        choices = listed(map(repr, names))
        problem = f"it holds several {kind}s" if wanted is None else f"it has no {kind} {wanted!r}"
        raise InputError(f"{problem}; choose one of {choices} with {kind}= (--{kind} NAME).")
    return wanted
