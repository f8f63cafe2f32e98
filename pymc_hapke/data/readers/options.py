"""What a user can say about a file, and what each layout's reader hands on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xarray as xr

from pymc_hapke.support.errors import InputError, check_choice, warn

ANGLE_ROLES = ("incidence", "emergence", "azimuth", "phase", "source_azimuth", "view_azimuth")
LABEL_ROLES = ("sample", "region", "pixel", "group")
ROLES = (*ANGLE_ROLES, "reflectance", "sigma", "wavelength", *LABEL_ROLES)
LARGEST_FILE = 100 * 2**20
MOST_CELLS = 50_000_000  # Of a table once it is arranged by wavelength or pixel.


@dataclass(frozen=True)
class Options:
    """The options of `read_observations`. See there."""

    columns: Mapping[str, str | int | None] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    unit: str | None = None
    radians: bool = False
    azimuth_origin: str = "source"
    fill_values: Sequence[float] = ()
    sample: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    obs_dim: str | None = None
    angles_only: bool = False

    def __post_init__(self) -> None:
        for role in self.columns:
            check_choice("kind of column", role, ROLES)
        check_choice("azimuth origin", self.azimuth_origin, ("source", "forward"))
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, (".", ","))
        if self.separator is not None and len(self.separator) != 1:
            raise InputError(f"The separator must be one character, not {self.separator!r}.")

    def warn_of_named_columns(self, layout: str) -> None:
        """Say that a layout with fixed places cannot do what `columns` asks."""
        if named := [role for role, column in self.columns.items() if column is not None]:
            warn(
                f"The {layout} layout has no columns to choose from, so the choice of "
                f"{', '.join(named)} is ignored."
            )


class Source(NamedTuple):
    """Where in the file a quantity came from, and the unit written there, in lower case."""

    name: str
    unit: str = ""


@dataclass
class Raw:
    """A file's numbers by role, on a dimension `obs`, before any convention is applied."""

    arrays: dict[str, xr.DataArray]
    sources: dict[str, Source]
    locate: Callable[[int], str] = "obs {}".format
    remarks: list[str] = field(default_factory=list)
    attrs: dict[str, Any] = field(default_factory=dict)


def check_size(size: int) -> None:
    """Refuse a table that would take minutes and gigabytes to parse."""
    if size > LARGEST_FILE:
        raise InputError(
            f"it holds {size / 2**20:,.0f} MB, more than the {LARGEST_FILE // 2**20} MB allowed "
            "for text, JSON and Excel; save it as NetCDF, which has no limit."
        )


def choose(kind: str, wanted: str | None, names: Sequence[str]) -> str:
    """Give the sample or sheet that was asked for, or the only one."""
    if wanted is None and len(names) == 1:
        return names[0]
    if not names:
        raise InputError(f"it names no {kind}s; leave out {kind}= (--{kind}).")
    if wanted is None or wanted not in names:
        listed = ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")
        problem = f"it holds several {kind}s" if wanted is None else f"it has no {kind} {wanted!r}"
        raise InputError(f"{problem}; choose one of {listed} with {kind}= (--{kind} NAME).")
    return wanted
