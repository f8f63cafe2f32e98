"""What a user can say about images and their backplanes."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymc_hapke.io.images.band_names import ROLES
from pymc_hapke.io.tables.options import Wavelengths
from pymc_hapke.photometry.units import canonical_unit
from pymc_hapke.support.errors import InputError, check_choice, check_counts

ANGLE_SETS = ("ellipsoid", "local")
Planes = Mapping[str, int | str] | None
Bands = int | Sequence[int] | None


@dataclass(frozen=True)
class ImageOptions:
    """The options of `read_images` that concern each file. See there."""

    planes: Mapping[str, int | str] = field(default_factory=dict)
    angles: str | None = None
    radians: bool = False
    fill_values: tuple[float, ...] = ()
    wavelengths: Wavelengths = None
    bands: tuple[int, ...] | None = None
    unit: str | None = None
    scale: float | None = None
    scales: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        *,
        planes: Planes = None,
        fill_values: Sequence[float] = (),
        bands: Bands = None,
        unit: str | None = None,
        scales: Mapping[str, float] | None = None,
        **others: Any,
    ) -> "ImageOptions":
        """Check the arguments as a user gives them."""
        return cls(
            planes={role.replace("emission", "emergence"): x for role, x in (planes or {}).items()},
            fill_values=tuple(np.atleast_1d(fill_values).tolist()),
            bands=None if bands is None else tuple(np.atleast_1d(bands).tolist()),
            unit=unit and canonical_unit(unit),
            scales=scales or {},
            **others,
        )

    def __post_init__(self) -> None:
        for role in self.planes:
            check_choice("backplane", role, ROLES)
        if self.angles is not None:
            check_choice("set of angles", self.angles, ANGLE_SETS)
        for band in self.bands or ():
            check_counts(band=band)
        if self.bands is not None and self.wavelengths is not None:
            raise InputError("Pick bands by number or by wavelength, not both.")
        for role in self.scales:
            check_choice("backplane to scale", role, ("angles", *ROLES))
        for scale in (self.scale, *self.scales.values()):
            if scale is not None and not (isinstance(scale, numbers.Real) and 0 < scale < math.inf):
                raise InputError(f"The scale must be a positive number, not {scale!r}.")
