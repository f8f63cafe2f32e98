"""What a spectral model adds to a `Specification`: each parameter's role, and the drift."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_hapke.kinds.spectrum.bands import Spectrum
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.errors.of_parts import check_for_parts, factors_of
from pymc_hapke.models.parts.ties import Names, Ties, names_in
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.parameters import NOISE
from pymc_hapke.support.errors import InputError, check_counts, warn

TERMS = 16
SHAPES = ("theta",)  # Parameters that are shapes of the surface, which light does not change.
DRIFT = replace(NOISE, name="drift", meaning="errors beyond the stated sigma", symbol="drift")
DRIFT_RATE = "drift_rate"  # A parameter of earlier releases.
_OVERHANG = 0.125  # The cosines are flat at their ends, which therefore lie beyond the spectrum's.
_LENGTH = 0.2  # Of a curve's correlation, in spans of the spectrum.


def curves(places: np.ndarray, terms: int) -> np.ndarray:
    """Give cosines of shape (band, term), whose sum with unit weights is a Matérn 3/2 process."""
    frequencies = math.pi / (1 + 2 * _OVERHANG) * np.arange(1, terms + 1)
    sizes = 1 / (3 + (_LENGTH * frequencies) ** 2)
    waves = np.cos(np.outer(places + _OVERHANG, frequencies))
    return math.sqrt(2) * (waves - waves.mean(axis=0)) * sizes / np.linalg.norm(sizes)


@dataclass(frozen=True)
class SpectralOptions:
    """The options of `fit_spectrum` that `fit` lacks. See there."""

    shared: Names = None
    smooth: Names = None
    drift: bool = True
    terms: int = TERMS

    def __post_init__(self) -> None:
        check_counts(terms=self.terms)
        if not isinstance(self.drift, bool | np.bool_):
            raise InputError(
                f"drift must be True or False, not {self.drift!r}. To bound its size, give it a "
                'prior, as in priors={"drift": (0.01, 0.03)}.'
            )


def _roles(specification: Specification, options: SpectralOptions) -> tuple[list[str], list[str]]:
    """Give the shared and the smooth parameters."""
    law, shared, smooth = specification.law, names_in(options.shared), names_in(options.smooth)
    sizes = [parameter.name for parameter in specification.errors.parameters]
    law.check_names([name for name in shared if name not in (DRIFT.name, DRIFT_RATE)], also=sizes)
    law.check_names(smooth, also=[name for name in sizes if name == NOISE.name])
    if both := sorted({*shared} & {*smooth}):
        raise InputError(f"{', '.join(both)} is both shared and smooth; choose one.")
    if options.shared is None:
        shared = [name for name in SHAPES if name not in smooth]
    if options.smooth is None:  # A law's first parameter is its albedo, which holds the bands.
        smooth = [name for name in law.names[1:] if name not in shared]
    shared += [name for name in sizes if name != NOISE.name]
    sampled = specification.bounds
    return [name for name in sampled if name in shared], [n for n in sampled if n in smooth]


def _drift_limits(prior: Any) -> tuple[float, float]:
    if np.shape(prior) != (2,) or not prior[0] <= prior[1]:
        raise InputError(f"The prior of drift must be a (lower, upper) pair, not {prior!r}.")
    lower, upper = DRIFT.check(prior, "prior bound").tolist()
    return lower, upper


@dataclass(frozen=True, eq=False)
class SpectralModel:
    """A spectrum and its model. A parameter that is neither shared nor smooth is free in each band.

    Attributes
    ----------
    terms
        The number of cosines in each smooth curve.
    drift
        The limits of the drift's size, or None where the bands are taken as independent.
    """

    spectrum: Spectrum
    specification: Specification
    shared: Sequence[str]
    smooth: Sequence[str]
    terms: int
    drift: tuple[float, float] | None

    @classmethod
    def of(
        cls,
        obs: xr.Dataset,
        options: SpectralOptions,
        priors: Priors,
        fixed: Fixed,
        law: ReflectanceLaw,
        errors: ErrorModel,
    ) -> Self:
        """Check a user's observations and options."""
        check_for_parts(errors)
        spectrum = Spectrum.of(errors.with_sigma(obs), grouped="group" in errors.absorbed)
        errors.check_groups(spectrum.directions.groups)
        priors, drift = dict(priors or {}), None
        if options.drift:
            drift = _drift_limits(priors.pop(DRIFT.name, DRIFT.prior))
            if priors.pop(DRIFT_RATE, None) is not None:
                warn("The model no longer has a drift_rate, so its prior is ignored; leave it out.")
        specification = Specification.of(priors, fixed, errors=errors, law=law)
        shared, smooth = _roles(specification, options)
        if smooth and not spectrum.has_wavelengths:
            raise InputError(
                f"Smooth parameters need two or more bands with numbers for labels. Set them with "
                f"obs.assign_coords({spectrum.dim}=[...]), or use smooth=[] (--smooth none)."
            )
        terms = min(options.terms, len(spectrum) - 1) if smooth else 0
        return cls(spectrum, specification, shared, smooth, terms, drift)

    @property
    def stated_sigma(self) -> np.ndarray:
        """The observations' sigma, or 0 where the noise is inferred."""
        return self.spectrum.sigma * (NOISE.name not in self.specification.bounds)

    def role_of(self, name: str) -> str:
        """Say whether a parameter is shared, smooth or free."""
        return "shared" if name in self.shared else "smooth" if name in self.smooth else "free"

    def tied(self, *, misfit: bool) -> Ties:
        """Give the parameters' roles and the shared errors, with or without any misfit."""
        spectrum, specification = self.spectrum, self.specification
        grouping = spectrum.directions.grouping
        grouping = replace(grouping, codes=np.broadcast_to(grouping.codes, spectrum.values.shape))
        return Ties(
            specification,
            spectrum.dim,
            curves(spectrum.places, self.terms),
            shared=[name for name in specification.free if name in self.shared],
            smooth=[name for name in specification.free if name in self.smooth],
            factors=factors_of(specification.errors, spectrum.angles, grouping, smooth=misfit),
        )

    @cached_property
    def ties(self) -> Ties:
        """Those of the whole model."""
        return self.tied(misfit=True)

    @property
    def integrates(self) -> bool:
        """Whether the free parameters' volume counts once, and not in every band.

        It must where the bands share errors, or else it would outweigh the data.
        """
        return bool(self.drift or self.ties.factors or len(self.ties.own) <= 1)

    def settings(self) -> dict[str, Any]:
        """Give the model in a form that people and JSON can read."""
        roles = {"shared": self.shared, "smooth": self.smooth, "terms": self.terms}
        return self.specification.settings() | roles | {"drift": self.drift is not None}
