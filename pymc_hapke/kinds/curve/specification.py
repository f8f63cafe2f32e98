"""A phase curve's statistical model as plain values, which both routes and a result share."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import groupby
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from pymc_hapke.data.curve import Curve
from pymc_hapke.kinds.curve.fading import EXTENTS, SLOPES, Fading
from pymc_hapke.kinds.curve.first_pass import with_far_rows_widened
from pymc_hapke.kinds.curve.offsets import NightShare
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.errors.term import Size as Spread
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.disk_magnitudes import SOLAR_V, zero_point
from pymc_hapke.photometry.disk_rule import (
    MAGNITUDES_PER_LOG,
    DiskRule,
    phase_integral_rule,
    relative_brightness,
)
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import HAPKE, LAWS, LawOption, choose_law
from pymc_hapke.photometry.parameters import GAIN, NOISE, Parameter
from pymc_hapke.photometry.phase_systems import SHAPE, SYSTEMS, PhaseSystem, sine, system_named
from pymc_hapke.photometry.quantities import is_quantity
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, check_choice

Scatter = float | Literal["infer"] | None
Shared = str | Sequence[str] | None
ByName = float | Mapping[Any, float] | None

ASTEROID_VARIANT = Variant(phase_function="hg1")
ASTEROID_PRIORS = {"xi": (-0.7, 0.3), "B0": (0.0, 4.0), "h": (0.005, 0.5), "hC": (0.001, 0.1)}
SCATTER = replace(NOISE, meaning="extra scatter", unit="mag")
# Shapes give offsets of 0.01 to 0.5 mag. A prior that reached lower would flatter few apparitions.
OFFSETS = replace(GAIN, meaning="spread of the apparitions", unit="mag", prior=(0.01, 1.0))
COLOUR = Parameter("colour", "difference of absolute magnitudes", "colour", unit="mag")
DERIVED = {
    "H": Parameter("H", "absolute magnitude", "$H$", unit="mag"),
    "phase_integral": Parameter("phase_integral", "phase integral", "$q$"),
    "geometric_albedo": Parameter("geometric_albedo", "geometric albedo", "$p$"),
    "bond_albedo": Parameter("bond_albedo", "Bond albedo", "$A$"),
}
_BY_WAVELENGTH = "uUBbgcvVrRoiIzZyYJHK"
_WIDTHS = ("h", "hC")
_LEAST_SCATTER = 0.002  # Without any sigma, a few points could otherwise be met exactly.
_NEVER_FADING = 4.0  # The phase integral of a body as bright at every phase as at opposition.
_VAGUE = 10.0  # The sd in magnitudes of H's prior, where no diameter is known.


@dataclass(frozen=True)
class CurveSpecification(Specification):
    """The law, the priors and the errors.

    Attributes
    ----------
    logarithmic
        The parameters whose priors are uniform in the logarithm, as those of widths are by default.
    shared
        What an object's filters have in common, with the errors; or None if they are fitted apart.
    fades
        Whether G1 and G2 keep to the curves that fade with phase.
    """

    logarithmic: tuple[str, ...] = ()
    shared: tuple[str, ...] | None = None
    fades: bool = False

    @classmethod
    def extending(
        cls,
        plain: Specification,
        logarithmic: tuple[str, ...],
        shared: tuple[str, ...] | None,
        fades: bool,
    ) -> Self:
        """Take over a specification."""
        own = {field.name: getattr(plain, field.name) for field in fields(Specification)}
        return cls(**own, logarithmic=logarithmic, shared=shared, fades=fades)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every sampled parameter's entry in the table."""
        table = {p.name: p for p in (*self.law.parameters, SCATTER, OFFSETS, NightShare.parameter)}
        return {n: replace(table[n], logarithmic=self.is_log_uniform(n)) for n in self.bounds}

    def is_log_uniform(self, name: str) -> bool:
        """Tell whether a prior is uniform in the logarithm."""
        return name in self.logarithmic

    def prior_mass_below(self, name: str, values: Any) -> Any:
        """Give the prior's distribution function."""
        if self.fades and name in SLOPES:
            return Fading(name).mass_below(values)
        return super().prior_mass_below(name, values)

    @property
    def system(self) -> PhaseSystem | None:
        """The law, unless it is one of a surface that covers a sphere."""
        return self.law if isinstance(self.law, PhaseSystem) else None

    @property
    def pole_density(self) -> float:
        """The factor on cos(pole_dec) that makes its range uniform on the sky, or 0 for none."""
        if not self.system or "pole_dec" not in self.bounds or "pole_dec" in self.custom:
            return 0.0
        ends = np.radians(self.bounds["pole_dec"])
        return float(np.ptp(ends) / np.ptp(np.sin(ends)))


def pole_log_prior(xp: Any, density: Any, values: Mapping[str, Any]) -> Any:
    """Give what `pole_density` adds to the log-prior."""
    return xp.log(density * sine(xp, 90 - values["pole_dec"]))


class Size(NamedTuple):
    """A diameter and its sd in km, or zeros, and the Sun's magnitude in the curve's filter."""

    diameter: float = 0.0
    diameter_error: float = 0.0
    solar_magnitude: float = SOLAR_V

    @property
    def zero_point(self) -> float:
        """The absolute magnitude at a geometric albedo of 1."""
        return zero_point(self.diameter, self.solar_magnitude)


class LevelPrior(NamedTuple):
    """The magnitude at opposition is Normal(centre - tie × 2.5 log10 p, spread), or else exact."""

    centre: Any
    tie: Any
    spread: Any

    def mean(self, xp: Any, albedo: Any) -> Any:
        """Give the mean at a geometric albedo."""
        return self.centre - self.tie * MAGNITUDES_PER_LOG * xp.log(albedo)


@dataclass(frozen=True, eq=False)
class CurveModel:
    """One curve, and all that is assumed of it. `resolution` is that of the disk integral."""

    curve: Curve
    specification: CurveSpecification
    size: Size
    resolution: int = 1

    @cached_property
    def rule(self) -> DiskRule:
        """The disk integral at the curve's phase angles."""
        return self.rule_at(self.curve.phase)

    def rule_at(self, phases: np.ndarray, refinement: int = 1) -> DiskRule:
        """Give the disk integral at other phase angles, or a finer one."""
        is_reciprocal = self.specification.law.is_reciprocal
        return DiskRule.at(phases, refinement * self.resolution, is_reciprocal)

    def dimming(
        self, named: Mapping[str, np.ndarray], phase: np.ndarray | None = None, refinement: int = 1
    ) -> tuple[Any, np.ndarray]:
        """Give each draw's albedo, if it has one, and its magnitudes less that at opposition.

        They are of the measured rows, or else of other phase angles.
        """
        specification = self.specification
        if (system := specification.system) is None:
            rule = self.rule if phase is None else self.rule_at(phase, refinement)
            return rule.apply(specification.law, specification.surfaces(named))
        every: dict[str, Any] = {**named, **specification.fixed}
        values = {name: np.reshape(x, (-1, 1)) for name, x in every.items()}
        columns = self.columns if phase is None else system.columns(phase)
        with np.errstate(divide="ignore", invalid="ignore"):
            return None, -MAGNITUDES_PER_LOG * np.log(system.brightness(np, values)(columns))

    @cached_property
    def columns(self) -> np.ndarray:
        """What the law needs of the rows, of shape (term, row)."""
        system = self.specification.system
        return (
            system.columns(self.curve.phase, self.curve.sky)
            if system
            else self.rule.interpolation.T
        )

    @cached_property
    def level_prior(self) -> LevelPrior:
        """What is known beforehand of the magnitude at opposition."""
        size = self.size
        if self.curve.from_i_over_f:
            return LevelPrior(0.0, 1.0, 0.0)
        if not size.diameter or self.specification.system:
            return LevelPrior(float(np.median(self.curve.magnitude)), 0.0, _VAGUE)
        spread = 2 * MAGNITUDES_PER_LOG * size.diameter_error / size.diameter
        return LevelPrior(size.zero_point, 1.0, spread)

    @property
    def shift_to_h(self) -> float:
        """What to add to the magnitudes to put them on the scale of H, if they can be."""
        return self.size.zero_point if self.curve.from_i_over_f and self.size.diameter else 0.0

    @property
    def derived_names(self) -> list[str]:
        """What is reported beside the parameters."""
        has_h = self.size.diameter or not self.curve.from_i_over_f
        has_albedo = self.size.diameter or self.curve.from_i_over_f
        albedos = ["geometric_albedo", "bond_albedo"] if has_albedo else []
        # A system with fixed slopes has a known phase integral, which no diagnostic could judge.
        slopes = {*self.specification.free} - {parameter.name for parameter in SHAPE}
        integral = ["phase_integral"] if slopes or not self.specification.system else []
        return [*(["H"] if has_h else []), *integral, *albedos]

    def derived(
        self, xp: Any, level: Any, values: Mapping[str, Any], integrate: Any
    ) -> dict[str, Any]:
        """Give those quantities, with NaN for a phase integral that runs away.

        `level` is None where the albedo sets it, and `integrate(rule)` integrates the surface.
        """
        if system := self.specification.system:
            q = system.phase_integral(xp, values) + 0 * level
            albedo = self.size.diameter and relative_brightness(xp, level - self.size.zero_point)
        else:
            is_reciprocal = self.specification.law.is_reciprocal
            rule, weights = phase_integral_rule(self.resolution, is_reciprocal)
            albedo, dimming = integrate(rule)
            q = xp.dot(relative_brightness(xp, dimming), weights)
            level = self.level_prior.mean(xp, albedo) if level is None else level
        q = xp.where((q > 0) & (q < _NEVER_FADING), q, np.nan)
        found = dict(zip(DERIVED, (level + self.shift_to_h, q, albedo, albedo * q), strict=True))
        return {name: found[name] for name in self.derived_names}


def _number(value: Any, name: str, unit: str, least: float) -> float:
    value = value.to_value(unit) if is_quantity(value) and hasattr(value, "to_value") else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number in {unit}, not {value!r}.")
    if not least <= float(value) < math.inf:
        raise InputError(f"{name} must be at least {least:g} {unit}, not {value!r}.")
    return float(value)


def _by_label(values: ByName, name: str, kind: str, labels: list[str]) -> dict[str, Any]:
    """Give an option's value for each object or filter that it names."""
    if values is None:
        return {}
    listed = ", ".join(map(repr, labels[:8])) + (", ..." if len(labels) > 8 else "")
    if not isinstance(values, Mapping):
        if len(labels) > 1:
            raise InputError(
                f"There are several {kind}s ({listed}), so give {name} for each by name, as in "
                f"{name}={{{labels[0]!r}: ...}} (--{name.replace('_', '-')} {labels[0]}=...)."
            )
        return {labels[0]: values}
    if unknown := [label for label in map(str, values) if label not in labels]:
        raise InputError(f"{name} is given for {unknown[0]!r}, but the {kind}s are {listed}.")
    return {str(label): value for label, value in values.items()}


@dataclass(frozen=True)
class Sizes:
    """What a user says of the objects' diameters and of the filters. See `fit_phase_curve`."""

    diameter: ByName = None
    diameter_error: ByName = None
    solar_magnitude: ByName = None

    def of_each(self, curves: list[Curve]) -> list[Size]:
        """Check them, and give each curve its own."""
        bodies = list(dict.fromkeys(curve.object for curve in curves))
        bands = list(dict.fromkeys(curve.filter for curve in curves))
        diameters = _by_label(self.diameter, "diameter", "object", bodies)
        errors = _by_label(self.diameter_error, "diameter_error", "object", bodies)
        suns = _by_label(self.solar_magnitude, "solar_magnitude", "filter", bands)
        if errors.keys() - diameters.keys() or (suns and not diameters):
            raise InputError("diameter_error and solar_magnitude need a diameter; give one.")
        if errors and curves[0].from_i_over_f:
            raise InputError("An I/F gives the albedos by itself; leave out diameter_error.")

        def size(curve: Curve) -> Size:
            if curve.object not in diameters:
                return Size()
            if curve.filter not in suns and curve.filter.upper() not in ("", "V"):
                raise InputError(
                    f"A diameter gives an albedo only with the Sun's magnitude in the filter "
                    f"{curve.filter!r}; give solar_magnitude= (--solar-magnitude). In V it is "
                    f"{SOLAR_V:.2f}."
                )
            sun = _number(suns.get(curve.filter, SOLAR_V), "solar_magnitude", "mag", -35.0)
            if sun > -15:
                raise InputError(f"solar_magnitude is the Sun's apparent one, not {sun:g}.")
            diameter = _number(diameters[curve.object], "diameter", "km", 1e-6)
            error = _number(errors.get(curve.object, 0.0), "diameter_error", "km", 0.0)
            return Size(diameter, error, sun)

        return list(map(size, curves))


def _with_scatter(curves: list[Curve], noise: Scatter) -> list[Curve]:
    """Add a stated scatter to the sigmas."""
    if isinstance(noise, str) and noise == "infer":
        return curves
    scatter = 0.0 if noise is None else _number(noise, 'noise, unless "infer",', "mag", 0.0)
    curves = [replace(curve, sigma=np.hypot(curve.sigma, scatter)) for curve in curves]
    if not all(curve.sigma.all() for curve in curves):
        raise InputError(
            'Some rows have no sigma; infer the scatter with noise="infer" (--noise infer), or '
            "state it in magnitudes."
        )
    return curves


def _names(shared: Shared) -> list[str]:
    return [shared] if isinstance(shared, str) else list(shared or ())


def curve_law(law: LawOption, variant: Variant, shared: Shared = None) -> ReflectanceLaw:
    """Do `choose_law` with the systems too. Hapke's law has one lobe unless more is said.

    Without a law, parameters that are `shared` may imply their system.
    """
    if law is None and (names := set(_names(shared))):
        law = next((x for x in SYSTEMS.values() if names <= {*x.names}), None)
    if law is None or law == HAPKE:
        return choose_law(None, variant)
    if isinstance(law, str) and not system_named(law):
        check_choice("law", law.lower().replace("_", "-").split(":")[0].strip(), [*LAWS, *SYSTEMS])
    law = system_named(law) or law if isinstance(law, str) else law
    chosen = choose_law(law, PAPER_VARIANT if variant == ASTEROID_VARIANT else variant)
    if taken := DERIVED.keys() & chosen.names:
        raise InputError(f"A phase curve has its own {taken.pop()}; rename that parameter.")
    return chosen


def shares_nights(curves: list[Curve], together: bool) -> bool:
    """Tell whether any night has several rows in one fit."""
    nights = [curve.night for curve in curves if curve.night is not None]
    if together and nights:
        nights = [np.concatenate(nights)]
    return any(len(np.unique(own)) < len(own) for own in nights)


@dataclass(frozen=True)
class Assumptions:
    """A user's options for the model. See `fit_phase_curve`."""

    law: ReflectanceLaw
    priors: Priors = None
    fixed: Fixed = None
    noise: Scatter = "infer"
    robust: bool | float = False
    gain: Spread = None
    shared: Shared = None
    sizes: Sizes = Sizes()

    def _errors(self, curves: list[Curve]) -> ErrorModel:
        is_inferred = isinstance(self.noise, str)
        if self.gain and curves[0].apparition is None:
            raise InputError(
                "gain gives each apparition an offset, so the rows need a time or an apparition "
                "(--column time=NAME, or apparition=NAME)."
            )
        errors = ErrorModel.of("infer" if is_inferred else None, self.robust, self.gain)
        is_student = self.robust and errors.are_independent
        if is_inferred and not is_student and shares_nights(curves, self.shared is not None):
            return errors.with_term(NightShare())
        return errors

    def _shared(self, plain: Specification) -> tuple[str, ...] | None:
        if self.shared is None:
            return None
        if "H" in (names := _names(self.shared)):
            raise InputError("Each filter keeps its own H; leave it out of shared.")
        self.law.check_names(names)
        if not self.law.is_of_a_surface:
            names += [parameter.name for parameter in SHAPE]  # They are the body's, in any filter.
        return tuple(name for name in plain.bounds if name in names or name not in plain.free)

    def _check_fits_the_law(self, curve: Curve) -> None:
        law, is_system = self.law, isinstance(self.law, PhaseSystem)
        if is_system and curve.from_i_over_f:
            raise InputError(f"{law} is for magnitudes; give −2.5 log10 of the I/F as those.")
        if isinstance(law, PhaseSystem) and law.has_pole and curve.sky is None:
            raise InputError(f"{law} needs each row's ra and dec (--column ra=NAME, dec=NAME).")
        if self.sizes.diameter_error is not None and (is_system or self.shared is not None):
            raise InputError(
                "diameter_error is for a sphere in one filter; leave it out. It adds twice its "
                "share of the diameter to the relative error of the albedos."
            )

    def specification(self, curves: list[Curve]) -> CurveSpecification:
        """Check the options."""
        self._check_fits_the_law(curves[0])
        errors, priors = self._errors(curves), dict(self.priors or {})
        given = {*priors, *(self.fixed or ())}
        names = self.law.names if isinstance(self.law, Variant) else ()
        defaults = {n: pair for n, pair in ASTEROID_PRIORS.items() if n in names and n not in given}
        if isinstance(self.noise, str) and not all(curve.sigma.all() for curve in curves):
            defaults[SCATTER.name] = (_LEAST_SCATTER, SCATTER.prior[1])
        if GAIN in errors.parameters:
            defaults[OFFSETS.name] = OFFSETS.prior
        if fades := {*SLOPES} <= {*self.law.names} - given and not self.law.is_of_a_surface:
            defaults |= EXTENTS
        plain = Specification.of(defaults | priors, self.fixed, errors=errors, law=self.law)
        if not plain.bounds:
            raise InputError('Only H is left to fit; infer the scatter too, with noise="infer".')
        logarithmic = [
            n for n in plain.bounds if (n in _WIDTHS and n in defaults) or plain.is_log_uniform(n)
        ]
        return CurveSpecification.extending(plain, tuple(logarithmic), self._shared(plain), fades)

    def models(self, curves: list[Curve]) -> list[CurveModel]:
        """Give each curve its model. Filters that are fitted together go from blue to red."""
        curves = _with_scatter(curves, self.noise)
        if self.shared is not None:
            order = {name: k for k, name in enumerate(dict.fromkeys(x.object for x in curves))}
            curves = sorted(
                curves, key=lambda x: (order[x.object], _BY_WAVELENGTH.find(x.filter), x.filter)
            )
        specification = self.specification(curves)
        if not ((errors := specification.errors).are_gaussian or errors.are_independent):
            bodies = groupby(curves, id if self.shared is None else lambda curve: curve.object)
            curves = [x for _, own in bodies for x in with_far_rows_widened(list(own), errors)]
        each = zip(curves, self.sizes.of_each(curves), strict=True)
        return [CurveModel(curve, specification, size) for curve, size in each]
