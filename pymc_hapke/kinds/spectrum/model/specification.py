"""What a spectral model adds to a `Specification`: each parameter's role, and the drift."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_hapke.kinds.spectrum.model.bands import Spectrum
from pymc_hapke.kinds.spectrum.model.drift_pattern import DriftPattern
from pymc_hapke.kinds.spectrum.model.pilot import Pilot
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.parameters import GAIN, NOISE, Parameter
from pymc_hapke.support.errors import InputError, check_counts

Names = Sequence[str] | str | None

TERMS = 16
DRIFT = replace(
    GAIN,
    name="drift",
    meaning="size of the errors that nearby bands share",
    symbol="drift",
    prior=(1e-4, 0.5),
)
DRIFT_RATE = replace(
    DRIFT,
    name="drift_rate",
    meaning="change of those errors over the spectrum",
    symbol="drift rate",
    prior=(1e-4, 2.0),
)
SHAPES = ("theta",)  # Parameters that are shapes of the surface, which light does not change.


@dataclass(frozen=True)
class DriftingErrors(ErrorModel):
    """Errors with a part for each direction that wanders with wavelength; see `drift.py`."""

    @classmethod
    def beside(cls, errors: ErrorModel) -> Self:
        """Add a drift to the errors of a spectrum."""
        if errors.nu:
            raise InputError(
                "robust cannot be combined with the drift, which integrates out only under "
                "Gaussian noise. Leave out the directions that the fit names, or take the bands "
                "as independent with drift=False (--no-drift)."
            )
        return cls(**{field.name: getattr(errors, field.name) for field in fields(ErrorModel)})

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """What is inferred of the errors."""
        return (*super().parameters, DRIFT, DRIFT_RATE)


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


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else [] if names is None else list(names)


def _roles(specification: Specification, options: SpectralOptions) -> tuple[list[str], list[str]]:
    """Give the shared and the smooth parameters."""
    law, shared, smooth = specification.law, _listed(options.shared), _listed(options.smooth)
    sizes = [parameter.name for parameter in specification.errors.parameters]
    law.check_names(shared, also=sizes)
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


def _with_drift_limits(
    specification: Specification, pattern: DriftPattern, given: Collection[str]
) -> Specification:
    """Narrow the drift's default priors to what single bands allow."""
    (least, most), (slowest, fastest) = DRIFT.prior, DRIFT_RATE.prior
    lower, upper = np.clip(pattern.sizes, [least, 10 * least], [most / 2, most]).tolist()
    bounds = {
        DRIFT.name: (lower, upper),
        DRIFT_RATE.name: (min(max(pattern.least_rate, slowest), fastest / 2), fastest),
    }
    defaults = {name: pair for name, pair in bounds.items() if name not in given}
    return replace(specification, bounds=specification.bounds | defaults)


@dataclass(frozen=True, eq=False)
class SpectralModel:
    """A spectrum and its model. A parameter that is neither shared nor smooth is free in each band.

    Attributes
    ----------
    terms
        The number of cosines in each smooth curve.
    """

    spectrum: Spectrum
    specification: Specification
    shared: list[str]
    smooth: list[str]
    terms: int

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
        if errors.misfit:
            raise InputError(
                "A spectral model has no misfit: its drift holds what the law misses in each "
                "direction. Leave out misfit (--misfit), or fit the bands apart."
            )
        spectrum = Spectrum.of(errors.with_sigma(obs), grouped=bool(errors.gain))
        errors.check_groups(spectrum.directions.groups)
        if options.drift:
            errors = DriftingErrors.beside(errors)
        specification = Specification.of(priors, fixed, errors=errors, law=law)
        shared, smooth = _roles(specification, options)
        if (smooth or options.drift) and not spectrum.has_wavelengths:
            raise InputError(
                f"Smooth parameters and the drift need two or more bands with numbers for labels. "
                f"Set them with obs.assign_coords({spectrum.dim}=[...]), or use smooth=[] and "
                "drift=False (--smooth none --no-drift)."
            )
        terms = min(options.terms, len(spectrum) - 1) if smooth else 0
        model = cls(spectrum, specification, shared, smooth, terms)
        if not options.drift:
            return model
        limited = _with_drift_limits(specification, model.pattern, priors or {})
        return replace(model, specification=limited)

    @property
    def free(self) -> list[str]:
        """The parameters that have a value of their own in each band."""
        tied = (*self.shared, *self.smooth)
        return [name for name in self.specification.bounds if name not in tied]

    def role_of(self, name: str) -> str:
        """Say whether a parameter is shared, smooth or free."""
        return "shared" if name in self.shared else "smooth" if name in self.smooth else "free"

    @property
    def drifts(self) -> bool:
        """Whether nearby bands share errors."""
        return isinstance(self.specification.errors, DriftingErrors)

    @cached_property
    def pilot(self) -> Pilot:
        """Plain fits of a few bands."""
        return Pilot.of(self.spectrum, self.specification)

    @cached_property
    def pattern(self) -> DriftPattern:
        """What those fits say of the drift."""
        return DriftPattern.of(self.spectrum, self.specification, self.pilot)

    @property
    def noise_follows_model(self) -> bool:
        """Whether the noise is a fraction of the model, as in one band, and not of the pilot."""
        return self.specification.errors.infers_noise and not self.drifts

    @cached_property
    def shortest_drift(self) -> float:
        """The least correlation length. A drift that is over within a band or two is noise."""
        return 2 / len(self.spectrum)

    def drift_length(self, drift: Any, rate: Any) -> Any:
        """Give the correlation length on the pattern's clock. In a time t the change is rate √t."""
        return (self.shortest_drift**2 + 4 * (drift / rate) ** 4) ** 0.5

    def rising(self) -> Self:
        """Sort the bands by wavelength."""
        return replace(self, spectrum=self.spectrum.rising())

    def settings(self) -> dict[str, Any]:
        """Give the model in a form that people and JSON can read."""
        roles = {"shared": self.shared, "smooth": self.smooth, "terms": self.terms}
        return self.specification.settings() | roles
