"""A statistical model as plain values, which both routes and every saved result share."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.errors.model import STATED_SIGMA, ErrorModel
from pymc_hapke.models.informative_prior import InformativePrior
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import (
    LawOption,
    choose_law,
    record_of,
    recorded_law,
    stated_law,
)
from pymc_hapke.photometry.parameters import Parameter
from pymc_hapke.photometry.reflectance import is_symbolic
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, warn

Priors = Mapping[str, Any] | None
Fixed = Mapping[str, float] | None

_TRIED_SURFACES = 64  # A law that is undefined for so many is so for nearly all.


def _is_pair(prior: Any) -> bool:
    if isinstance(prior, tuple | list):  # NumPy cannot make an array of two quantities.
        return len(prior) == 2 and not any(map(np.ndim, prior))
    return np.shape(prior) == (2,)


def _prior_range(parameter: Parameter, prior: Any) -> tuple[tuple[float, float], bool]:
    """Give a prior's support, and whether it is uniform there."""
    if is_symbolic(prior):
        from pymc_hapke.models.pymc_priors import support_of

        (lower, upper), uniform = support_of(parameter.name, prior)
        uniform = uniform and not parameter.logarithmic
    elif _is_pair(prior):
        (lower, upper), uniform = parameter.check(prior, "prior bound").tolist(), True
        if parameter.logarithmic and lower == 0:
            raise InputError(
                f"The prior of {parameter.name} is uniform in its logarithm, so it cannot start "
                f"at 0; start it at a negligible size such as {parameter.prior[0]:g}."
            )
    else:
        raise InputError(
            f"The prior of {parameter.name} must be a (lower, upper) pair or a PyMC distribution "
            f"such as pm.Beta.dist(2, 2), not {prior!r}. To hold it at a value, use fixed=."
        )
    least, most = parameter.allowed
    if not least <= lower < upper <= most:
        raise InputError(
            f"The prior of {parameter.name} covers [{lower:g}, {upper:g}], but must be a rising "
            f"range within [{least:g}, {most:g}]; narrow it, or truncate it with pm.Truncated.dist."
        )
    return (lower, upper), uniform


def agreed_law(
    fitted_with: ReflectanceLaw | None, law: LawOption, variant: Variant | None
) -> ReflectanceLaw:
    """Give a result's law, which the options may only repeat; without one, the options' law."""
    stated = stated_law(law, variant)
    if fitted_with and stated and fitted_with != stated:
        raise InputError(f"The result was fitted with {fitted_with}; leave out variant and law.")
    return fitted_with or stated or PAPER_VARIANT


@dataclass(frozen=True)
class Specification:
    """The law, the priors and the errors.

    Attributes
    ----------
    bounds
        The support of each sampled parameter's prior: the law's in order, then the errors'.
    custom
        The priors that are not uniform.
    """

    law: ReflectanceLaw
    bounds: dict[str, tuple[float, float]]
    fixed: dict[str, float]
    errors: ErrorModel = STATED_SIGMA
    custom: dict[str, InformativePrior] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        priors: Priors = None,
        fixed: Fixed = None,
        variant: Variant = PAPER_VARIANT,
        errors: ErrorModel = STATED_SIGMA,
        law: LawOption = None,
    ) -> Self:
        """Check a user's options."""
        priors = dict(priors or {})
        fixed = dict(fixed or {})
        law = choose_law(law, variant)
        law.check_names(fixed)
        law.check_names(priors, also=[parameter.name for parameter in errors.parameters])
        if both := sorted(fixed.keys() & priors.keys()):
            raise InputError(f"{', '.join(both)} is both fixed and given a prior; choose one.")
        if len(fixed) == len(law.names) and law.is_of_a_surface:
            raise InputError("Every parameter is fixed, so there is nothing to fit; free one.")

        bounds, custom, held = {}, {}, {}
        for parameter in (*law.parameters, *errors.parameters):
            name = parameter.name
            if name in fixed:
                value = parameter.check(fixed[name], "fixed value")
                if value.ndim:
                    raise InputError(f"The fixed value of {name} must be a single number.")
                held[name] = float(value)
                continue
            bounds[name], uniform = _prior_range(parameter, priors.get(name, parameter.prior))
            if not uniform:
                custom[name] = InformativePrior.of(name, priors[name], bounds[name])
        return cls(law, bounds, held, errors, custom)

    def rows_of(self, obs: xr.Dataset) -> Rows:
        """Take the rows to fit, and warn where they are too few."""
        rows = Rows.of(self.errors.with_sigma(obs))
        self.errors.check_groups(rows.groups)
        self.errors.check_size(rows)
        if not isinstance(self.law, Variant):
            self._check_defined_at(rows)
        if len(rows) < len(self.bounds):
            warn(
                f"Fewer rows ({len(rows)}) than free parameters ({len(self.bounds)}): the priors "
                "decide much of the answer. Measure more directions, or fix some parameters."
            )
        return rows

    def _check_defined_at(self, rows: Rows) -> None:
        """Refuse rows at which no surface within the priors gives the law a value."""
        rng, undefined = np.random.default_rng(0), np.arange(len(rows))
        for _ in range(_TRIED_SURFACES):
            values = self.fixed | {n: self.from_units(n, rng.random(1))[0] for n in self.free}
            table = rows.table.take(undefined, axis=1)
            reff = evaluator(self.law)(np.array(self.law.ordered(values)), table)
            if not (undefined := undefined[~np.isfinite(reff)]).size:
                return
        raise InputError(
            f"The law {self.law} has no finite value at {rows.describe(undefined)}. Guard its "
            "formula there with np.where, or leave those rows out."
        )

    @property
    def is_least_squares(self) -> bool:
        """Whether the posterior's valleys are those of a chi², with any stated gain."""
        return self.errors.are_gaussian and not (self.errors.can_hide_a_surface or self.custom)

    @property
    def improper(self) -> list[str]:
        """The parameters under whose priors the data have no evidence."""
        return [name for name, prior in self.custom.items() if not prior.is_proper]

    def check_proper(self) -> None:
        """Refuse such priors."""
        if names := ", ".join(self.improper):
            raise InputError(f"The evidence needs proper priors; bound that of {names}.")

    @property
    def variant(self) -> ReflectanceLaw:
        """The law, by the name that it has where it is Hapke's."""
        return self.law

    @cached_property
    def free(self) -> list[str]:
        """The free parameters of the surface, which leaves out those of the errors."""
        return [name for name in self.bounds if name in self.law.names]

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every sampled parameter's entry in the table."""
        table = {p.name: p for p in (*self.law.parameters, *self.errors.parameters)}
        return {name: table[name] for name in self.bounds}

    def with_errors(self, errors: ErrorModel) -> Self:
        """Give the same surface under errors that have no parameters but those sampled here."""
        kept = [*self.free, *(parameter.name for parameter in errors.parameters)]
        bounds = {name: self.bounds[name] for name in kept}
        custom = {name: prior for name, prior in self.custom.items() if name in kept}
        return replace(self, bounds=bounds, errors=errors, custom=custom)

    @cached_property
    def after_first_pass(self) -> Self:
        """The same, for rows whose sigmas a first fit has settled."""
        return self.with_errors(self.errors.after_first_pass())

    def box(self, names: Any) -> tuple[np.ndarray, np.ndarray]:
        """Give lower bounds and widths. A fixed parameter has its value and a width of zero."""
        pairs = [(self.fixed[n],) * 2 if n in self.fixed else self.bounds[n] for n in names]
        lower, upper = np.array(pairs).T.copy()
        return lower, upper - lower

    def from_units(self, name: str, units: Any) -> Any:
        """Give a parameter's values from their places, between 0 and 1, in a sampler's box."""
        if name in self.custom:
            return self.custom[name].from_units(units)
        lower, upper = self.bounds[name]
        if self.is_log_uniform(name):
            return lower * (upper / lower) ** units
        return lower + (upper - lower) * units

    def to_units(self, name: str, values: Any) -> Any:
        """Undo `from_units`."""
        if name in self.custom:
            return self.custom[name].to_units(values)
        lower, upper = self.bounds[name]
        if self.is_log_uniform(name):
            return np.log(values / lower) / np.log(upper / lower)
        return (values - lower) / (upper - lower)

    def prior_mass_below(self, name: str, values: Any) -> Any:
        """Give the prior's distribution function."""
        if name in self.custom:
            return self.custom[name].mass_below(values)
        return self.to_units(name, values)

    def is_log_uniform(self, name: str) -> bool:
        """Tell whether a prior is uniform in the logarithm."""
        is_range = name not in self.custom
        return is_range and self.parameters[name].logarithmic and self.bounds[name][0] > 0

    @property
    def log_uniform(self) -> tuple[str, ...]:
        """The parameters whose priors are uniform in the logarithm."""
        return tuple(filter(self.is_log_uniform, self.bounds))

    def surfaces(self, named: Mapping[str, Any]) -> np.ndarray:
        """Give the law's parameters, free and fixed, as rows in the kernel's layout."""
        every = {**named, **self.fixed}
        values = np.broadcast_arrays(*(every[name] for name in self.law.names))
        return np.stack([np.ravel(column) for column in values], axis=-1, dtype=float)

    def settings(self) -> dict[str, Any]:
        """Give the model in a form that people and JSON can read."""
        described = {name: prior.description for name, prior in self.custom.items()}
        law = self.law
        return {
            **({"variant": asdict(law)} if isinstance(law, Variant) else {"law": record_of(law)}),
            "priors": self.bounds,
            **({"informative_priors": described} if described else {}),
            "fixed": self.fixed,
            **self.errors.settings(),
        }

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Undo `settings`. Of an informative prior only the support returns."""
        bounds = {name: (lower, upper) for name, (lower, upper) in settings["priors"].items()}
        errors = ErrorModel.restored(bounds, settings)
        law = recorded_law(settings["law"]) if "law" in settings else Variant(**settings["variant"])
        return cls(law, bounds, settings["fixed"], errors)
