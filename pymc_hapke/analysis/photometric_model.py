"""The surfaces with which pixels are corrected, wherever they come from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from pymc_hapke.analysis.factor_spread import FactorSpread, places_by_phase
from pymc_hapke.inference.storage import load_result
from pymc_hapke.io.formats import label_of
from pymc_hapke.io.images.backplanes import PixelAngles
from pymc_hapke.io.images.band_names import PLACES
from pymc_hapke.io.images.grid import Grid, numbered_cells
from pymc_hapke.io.images.map_files import in_pixel_order, map_dims, pixel_georeference
from pymc_hapke.io.images.scene import is_path
from pymc_hapke.kinds.map.files import map_law, read_parameter_map
from pymc_hapke.kinds.registry import posterior_of
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.pixel_kernel import pixel_factors, pixel_reflectance
from pymc_hapke.photometry.units import per_reff
from pymc_hapke.photometry.variant import PAPER_VARIANT
from pymc_hapke.support.errors import InputError, warn

_SAME_BAND = 0.01


class Surfaces(NamedTuple):
    """Of shape (cell, draw, parameter). The first draw corrects, and any others give its error."""

    law: ReflectanceLaw
    values: np.ndarray
    reference: PixelAngles
    at_reference: np.ndarray

    @classmethod
    def of(cls, law: ReflectanceLaw, values: np.ndarray, reference: PixelAngles) -> Self:
        """Evaluate each cell's surfaces at the reference."""
        flat = values.reshape(-1, values.shape[-1])
        angles = [np.repeat(angle, len(flat)) for angle in reference]
        reff = pixel_reflectance(law, flat, np.arange(len(flat)), angles)
        return cls(law, values, reference, reff.reshape(values.shape[:-1]))

    def factors(
        self, angles: PixelAngles, cells: np.ndarray, unit: str = "REFF", **running: Any
    ) -> np.ndarray:
        """Give the factor, and with draws its relative error, as rows. A cell of -1 gives NaN."""
        wanted = self.at_reference * per_reff(unit, *self.reference[:2])
        return pixel_factors(self.law, self.values, wanted, cells, angles, unit, **running)

    def factors_through(
        self,
        spread: FactorSpread,
        angles: PixelAngles,
        cells: np.ndarray,
        unit: str,
        **running: Any,
    ) -> np.ndarray:
        """Do `factors`, but take the error from some boxes wherever they have it."""
        central = self._replace(values=self.values[:, :1], at_reference=self.at_reference[:, :1])
        (factor,) = central.factors(angles, cells, unit, **running)
        cells = np.where(np.isnan(factor), np.int32(-1), cells)
        mean, sd = spread.moments(self.values, self.at_reference, places_by_phase(*angles), cells)
        both = np.array([factor, np.sqrt(mean * mean + sd * sd)])
        left = np.flatnonzero(np.isnan(sd) & (cells >= 0))
        own = PixelAngles(*(angle[left] for angle in angles))
        both[1, left] = self.factors(own, cells[left], unit, **running)[1]
        return both


@dataclass(frozen=True, eq=False)
class PhotometricModel:
    """A law and its parameters, which may vary by band and by place.

    Attributes
    ----------
    central
        A variable for each parameter.
    draws
        The same along a dimension `draw`, if the uncertainty is known.
    misfit
        The relative size of the law's own error, which adds to that uncertainty.
    gains
        The `mean` and `sd` of each `group`'s gain, from a joint map.
    is_fitted
        Whether it was found from some band, rather than stated for all.
    """

    law: ReflectanceLaw
    central: xr.Dataset
    draws: xr.Dataset | None = None
    misfit: Any = 0.0
    gains: xr.Dataset | None = None
    is_fitted: bool = True

    @classmethod
    def of(cls, source: Any, law: ReflectanceLaw | None = None) -> Self:
        """Take a fit, a batch, a map, the file of any of them, or the parameters' values."""
        if is_path(source) and label_of(Path(source)):
            return cls.of(read_parameter_map(source, law=law))
        if isinstance(source, dict):
            return cls._of_values(source, law or PAPER_VARIANT)
        if law is not None:
            raise InputError("A fit brings its own model; leave out variant and law.")
        source = load_result(source) if is_path(source) else source
        source = in_pixel_order(source) if isinstance(source, xr.Dataset) else source
        if isinstance(source, xr.Dataset) and "settings" in source.attrs and "status" not in source:
            return cls(map_law(source), source)
        posterior = posterior_of(source)
        corrector = posterior.corrector()
        return cls(posterior.specification.law, *corrector)

    @classmethod
    def _of_values(cls, values: Mapping[str, Any], law: ReflectanceLaw) -> Self:
        for parameter, value in zip(law.parameters, law.ordered(values), strict=True):
            parameter.check(value)
            if np.ndim(value) and not isinstance(value, xr.DataArray):
                raise InputError(f"Give {parameter.name} as a number, or as a labelled DataArray.")
        return cls(law, in_pixel_order(xr.Dataset(values)), is_fitted=False)

    @cached_property
    def dims(self) -> tuple[str, ...]:
        """The dimensions over which it is a map, if any."""
        return map_dims(self.central) or ()

    @cached_property
    def band_dim(self) -> str | None:
        """The dimension over which it has bands, if any."""
        others = [str(dim) for dim in self.central.dims if dim not in self.dims]
        if others not in ([], ["wavelength"], ["band"]):
            raise InputError(
                f"The result runs over {', '.join(others)}, which an image lacks; select one "
                "with .sel(...)."
            )
        return next(iter(others), None)

    def band_positions(self, labels: xr.Variable) -> list[int | None]:
        """Give the model's band for each of an image's, or None if it has one for all."""
        if self.band_dim is None:
            self._warn_of_other_bands(labels)
            return [None] * labels.size
        own = self.central[self.band_dim].values
        if self.band_dim != labels.dims[0] or self.band_dim not in self.central.coords:
            if len(own) != labels.size:
                raise InputError(
                    f"The model has {len(own)} bands and the image {labels.size}, and they cannot "
                    "be matched by wavelength; pick as many of each."
                )
            is_numbered = self.band_dim == "band" and own.dtype.kind in "iu"
            return own.argsort().tolist() if is_numbered else list(range(len(own)))
        positions = _nearest(own, labels)
        if (lacking := labels.values[positions < 0]).size:
            raise InputError(
                f"The model lacks the image's {self.band_dim} {lacking[0]:g} (it has {len(own)} "
                f"from {own.min():g} to {own.max():g}); pick wavelengths= (--wavelength)."
            )
        return positions.tolist()

    def _warn_of_other_bands(self, labels: xr.Variable) -> None:
        dim = labels.dims[0]
        fitted = self.central.coords.get(dim)
        if fitted is not None and fitted.dtype.kind in "iuf":
            which = f"for {dim} {float(fitted):g}"
            has_others = -1 in _nearest(np.atleast_1d(fitted.values), labels)
        else:
            which, has_others = "of one band", self.is_fitted and labels.size > 1
        if has_others:
            warn(
                f"The model {which} corrects other bands too, and their uncertainty does not "
                "allow for that. Fit each band, or pick one with bands= (--band)."
            )

    def gains_of(self, groups: Any, band: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Give the fitted gains of some groups and their sd, or NaN for those that have none."""
        if self.gains is None:
            return np.full(len(groups), np.nan), np.full(len(groups), np.nan)
        own = self.gains.isel({self.band_dim: band}, missing_dims="ignore")
        own = own.assign_coords(group=own["group"].values.astype(str))
        own = own.reindex(group=np.asarray(groups).astype(str))
        return own["mean"].values, own["sd"].values

    def cells(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """Give the number of the map's cell at each place; -1 where it has none."""
        if self.dims == PLACES:
            return self._grid.cells(latitude, longitude)
        if (georeference := pixel_georeference(self.central)) is None:
            raise InputError("The map has no coordinate system, so no pixel can be found in it.")
        shape = self.central.sizes["y"], self.central.sizes["x"]
        return numbered_cells(*georeference.pixels(latitude, longitude), shape)

    @cached_property
    def _grid(self) -> Grid:
        return Grid.of(self.central)

    def surfaces(
        self, band: int | None, reference: PixelAngles, uncertain: bool, lines: slice = slice(None)
    ) -> Surfaces:
        """Give those of one band. `lines` keeps a part of a map on (y, x)."""
        place = {self.band_dim: band, "y": lines}
        parts = []
        for named in [self.central, self.draws] if uncertain else [self.central]:
            assert named is not None
            own = (
                named[list(self.law.names)].isel(place, missing_dims="ignore").to_dataarray("name")
            )
            own = own.transpose(*self.dims, "draw", "name", missing_dims="ignore")
            cells = math.prod(own.sizes[dim] for dim in self.dims)
            parts.append(own.values.astype(float).reshape(cells, -1, len(self.law.names)))
        return Surfaces.of(self.law, np.concatenate(parts, axis=1), reference)


def _nearest(own: np.ndarray, labels: xr.Variable) -> np.ndarray:
    """Find bands among the model's, whether those are in nm or in µm; -1 where there is none."""
    if labels.dims == ("band",):
        gaps, slack = np.abs(own - labels.values[:, None]), 0.0
    else:
        in_nm = [x * np.where(x.max() < 100, 1000, 1) for x in (own, labels.values)]
        gaps, slack = np.abs(in_nm[0] / in_nm[1][:, None] - 1), _SAME_BAND
    return np.where(gaps.min(axis=1) <= slack, gaps.argmin(axis=1), -1)


def reference_angles(reference: Geometry | None) -> PixelAngles:
    """Check a user's reference direction, and fill in the default."""
    reference = Geometry(30, 0, 0) if reference is None else reference
    if not isinstance(reference, Geometry) or reference.shape != (1,):
        raise InputError("Give one reference direction, such as ph.Geometry(30, 0, 0).")
    return PixelAngles(reference.incidence, reference.emergence, reference.phase)
