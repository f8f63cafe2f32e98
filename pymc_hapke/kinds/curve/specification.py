"""A phase curve's statistical model as plain values, which both routes and a result share."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from pymc_hapke.data.curve import Curve
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.disk_magnitudes import SOLAR_V, zero_point
from pymc_hapke.photometry.disk_rule import (
    MAGNITUDES_PER_LOG,
    DiskRule,
    phase_integral_rule,
    relative_brightness,
)
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import HAPKE, LawOption, choose_law
from pymc_hapke.photometry.parameters import NOISE, Parameter
from pymc_hapke.photometry.quantities import is_quantity
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError

Scatter = float | Literal["infer"] | None
ByName = float | Mapping[Any, float] | None

ASTEROID_VARIANT = Variant(phase_function="hg1")
ASTEROID_PRIORS = {"xi": (-0.7, 0.3), "B0": (0.0, 4.0), "h": (0.005, 0.5), "hC": (0.001, 0.1)}
SCATTER = replace(NOISE, meaning="extra scatter", unit="mag")
DERIVED = {
    "H": Parameter("H", "absolute magnitude", "$H$", unit="mag"),
    "phase_integral": Parameter("phase_integral", "phase integral", "$q$"),
    "geometric_albedo": Parameter("geometric_albedo", "geometric albedo", "$p$"),
    "bond_albedo": Parameter("bond_albedo", "Bond albedo", "$A$"),
}
_WIDTHS = ("h", "hC")
_LEAST_SCATTER = 0.002  # Without any sigma, a few points could otherwise be met exactly.
_NEVER_FADING = 4.0  # The phase integral of a body as bright at every phase as at opposition.
_VAGUE = 10.0  # The sd in magnitudes of H's prior, where no diameter is known.


@dataclass(frozen=True)
class CurveSpecification(Specification):
    """The law, the priors and the errors. `logarithmic` names the default priors of widths."""

    logarithmic: tuple[str, ...] = ()

    @classmethod
    def extending(cls, plain: Specification, logarithmic: tuple[str, ...]) -> Self:
        """Take over a specification."""
        own = {field.name: getattr(plain, field.name) for field in fields(Specification)}
        return cls(**own, logarithmic=logarithmic)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every sampled parameter's entry in the table."""
        table = {p.name: p for p in (*self.law.parameters, SCATTER)}
        return {n: replace(table[n], logarithmic=self.is_log_uniform(n)) for n in self.bounds}

    def is_log_uniform(self, name: str) -> bool:
        """Tell whether a prior is uniform in the logarithm."""
        return name in self.logarithmic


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

    @property
    def level_prior(self) -> LevelPrior:
        """What is known beforehand of the magnitude at opposition."""
        size = self.size
        if self.curve.from_i_over_f:
            return LevelPrior(0.0, 1.0, 0.0)
        if not size.diameter:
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
        albedos = ["geometric_albedo", "bond_albedo"] if self.level_prior.tie else []
        return [*(["H"] if has_h else []), "phase_integral", *albedos]

    def derived(self, xp: Any, level: Any, albedo: Any, integrate: Any) -> dict[str, Any]:
        """Give those quantities, with NaN for a phase integral that runs away.

        `integrate(rule)` gives what the rule makes of the surface.
        """
        rule, weights = phase_integral_rule(self.resolution, self.specification.law.is_reciprocal)
        q = xp.dot(relative_brightness(xp, integrate(rule)[1]), weights)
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


def curve_law(law: LawOption, variant: Variant) -> ReflectanceLaw:
    """Do `choose_law`, where Hapke's law has one lobe unless more is said."""
    if law is None or law == HAPKE:
        return choose_law(None, variant)
    chosen = choose_law(law, PAPER_VARIANT if variant == ASTEROID_VARIANT else variant)
    if taken := DERIVED.keys() & chosen.names:
        raise InputError(f"A phase curve has its own {taken.pop()}; rename that parameter.")
    return chosen


def curve_models(
    curves: list[Curve],
    sizes: Sizes,
    priors: Priors,
    fixed: Fixed,
    law: ReflectanceLaw,
    noise: Scatter,
    robust: bool | float,
) -> list[CurveModel]:
    """Check a user's options, and give each curve its model."""
    curves = _with_scatter(curves, noise)
    errors = ErrorModel.of("infer" if isinstance(noise, str) else None, robust)
    given = {*(priors or ()), *(fixed or ())}
    names = law.names if isinstance(law, Variant) else ()
    defaults = {n: pair for n, pair in ASTEROID_PRIORS.items() if n in names and n not in given}
    if errors.changes_sigma and not all(curve.sigma.all() for curve in curves):
        defaults[SCATTER.name] = (_LEAST_SCATTER, SCATTER.prior[1])
    plain = Specification.of(defaults | dict(priors or {}), fixed, errors=errors, law=law)
    logarithmic = [
        n for n in plain.bounds if (n in _WIDTHS and n in defaults) or plain.is_log_uniform(n)
    ]
    specification = CurveSpecification.extending(plain, tuple(logarithmic))
    each = zip(curves, sizes.of_each(curves), strict=True)
    return [CurveModel(curve, specification, size) for curve, size in each]
