"""`Law`: a reflectance law from a NumPy formula and a table of parameters."""

import json
import keyword
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from pymc_hapke.photometry.directions import Directions, direction_term
from pymc_hapke.photometry.elementary import OPERATIONS
from pymc_hapke.photometry.formulas import Angles, Number, angle_terms
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.parameters import Parameter
from pymc_hapke.photometry.tracing import as_formula, replay, trace
from pymc_hapke.photometry.units import canonical_unit, per_reff_by_cosines
from pymc_hapke.support.errors import InputError, check_choice
from pymc_hapke.support.jit_cache import digest

Table = Mapping[str, tuple[float, float]] | Sequence[Parameter]

# The arguments, variables and dimensions that stand beside a law's parameters.
_TAKEN = """
    geometry unit variant law noisy sigma group dims random_seed misfit_length noise gain misfit nu
    log_gain log_misfit incidence emergence azimuth phase reflectance obs wavelength chain draw
    parameter bound prior_bounds group_index group_size group_gain weight surface status chi2
    p_value r_hat ess n_observations structure measurement measurements model sample latitude
    longitude
"""
# Random cases that tell whether a formula is finite and reciprocal; they cost little.
_PROBES = 256
_NUMPY = SimpleNamespace(
    where=np.where, exp=np.exp, log=np.log, sqrt=np.sqrt, sind=lambda x: np.sin(np.radians(x))
)


def _range(name: str, pair: Any) -> tuple[float, float]:
    try:
        lower, upper = map(float, pair)
    except (TypeError, ValueError):
        raise InputError(f"Give {name} a range (lower, upper), not {pair!r}.") from None
    return lower, upper


def _checked(parameter: Parameter) -> Parameter:
    if not isinstance(parameter, Parameter):
        raise InputError(
            'Give the parameters as {"name": (lower, upper)}, or as a list of ph.Parameter.'
        )
    name = parameter.name
    if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name):
        raise InputError(f"{name!r} cannot be a keyword argument; rename that parameter.")
    if name in _TAKEN.split():
        raise InputError(f"The name {name!r} has another meaning here; rename that parameter.")
    (lower, upper), (least, most) = _range(name, parameter.prior), _range(name, parameter.allowed)
    if not (least <= lower < upper <= most and math.isfinite(upper - lower)):
        raise InputError(
            f"The prior of {name} covers [{lower:g}, {upper:g}]; give a finite, rising range "
            f"within the allowed [{least:g}, {most:g}]."
        )
    return replace(parameter, prior=(lower, upper), allowed=(least, most))


def _parameters(table: Table, scored: Collection[str] | None) -> tuple[Parameter, ...]:
    if isinstance(table, Mapping):
        anywhere = (-math.inf, math.inf)
        table = [Parameter(n, n, n, pair, anywhere, scored=True) for n, pair in table.items()]
    parameters = tuple(map(_checked, table))
    names = [parameter.name for parameter in parameters]
    if not names or len(set(names)) < len(names):
        raise InputError("A law needs at least one parameter, and a different name for each.")
    if scored is None:
        return parameters
    scored = [scored] if isinstance(scored, str) else scored
    for name in scored:
        check_choice("parameter", name, names)
    return tuple(replace(parameter, scored=parameter.name in scored) for parameter in parameters)


class Law(ReflectanceLaw):
    """A reflectance law of your own, which any `law=` takes.

    The formula runs once, here, and the law keeps only its arithmetic. Later changes to the
    function, or to variables that it read, need a new `Law`.

    Parameters
    ----------
    name
        What tables and results call it.
    formula
        `formula(directions, **parameters)` gives the reflectance, from arithmetic and NumPy's
        elementary functions. See `Directions`.
    parameters
        The range of each parameter's uniform prior, by name; or a list of `Parameter`.
    unit
        The unit of the formula's value, as for `reflectance`.
    scored
        The parameters over which E sums. By default all, or those that a `Parameter` marks.
    """

    def __init__(
        self,
        name: str,
        formula: Callable[..., Any],
        parameters: Table,
        *,
        unit: str = "REFF",
        scored: Collection[str] | None = None,
    ) -> None:
        if not (isinstance(name, str) and name.strip() and callable(formula)):
            raise InputError('Give a name and then a function: ph.Law("mine", formula, ...).')
        self._name, self._parameters = name, _parameters(parameters, scored)
        unit = canonical_unit(unit)

        def in_reff(directions: Directions, /, **values: Any) -> Any:
            value = formula(directions, **values)
            if unit == "REFF" or value is None:
                return value
            return value / per_reff_by_cosines(unit, directions.mu0, directions.mu)

        try:
            self._steps = trace(in_reff, self.names)
        except (TypeError, AttributeError) as error:
            raise InputError(
                f"The formula of {name} failed ({error}). It must take a `directions` with "
                f"{', '.join(Directions._fields)}, and then {', '.join(self.names)}."
            ) from error
        if unused := [own for own in self.names if ("parameter", own) not in self._steps]:
            raise InputError(f"The formula of {name} ignores {', '.join(unused)}; leave it out.")
        self._identity = json.dumps(self.to_record(), default=str)
        if not np.isfinite(self._probed()).any():
            raise InputError(
                f"The formula of {name} has no finite value within its priors; look for the root "
                "or the logarithm of a negative number, or a division by zero."
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"<Law {self._name!r} of {', '.join(self.names)}: {digest(self._identity)}>"

    def __str__(self) -> str:
        return self._name

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters, in the kernel's order."""
        return self._parameters

    def reflectance_factor(self, xp: Any, values: Sequence[Number], angles: Angles) -> Number:
        """Give REFF for parameter values in order, in the arithmetic of the namespace `xp`."""
        reff = replay(
            self._steps,
            dict(zip(self.names, values, strict=True)),
            partial(direction_term, xp, angles),
            lambda name, *operands: OPERATIONS[name](xp, *operands),
        )
        # NaN marks a value outside the law or a direction below the horizon, and must get through.
        return reff + 0.0 * (sum(values) + angles.cos_large)

    def _probed(self, swapped: bool = False) -> np.ndarray:
        """Give REFF for fixed random surfaces and directions, without compiling anything."""
        rng = np.random.default_rng(0)
        first, second, half_azimuth = rng.uniform(0, 90, (3, _PROBES))
        zeniths = (second, first) if swapped else (first, second)
        values = [rng.uniform(*parameter.prior, _PROBES) for parameter in self.parameters]
        with np.errstate(all="ignore"):
            angles = angle_terms(_NUMPY, *zeniths, 2 * half_azimuth)
            return self.reflectance_factor(_NUMPY, values, angles)

    @cached_property
    def is_reciprocal(self) -> bool:
        """Whether REFF stays the same when source and detector change places."""
        return bool(np.allclose(self._probed(), self._probed(True), 1e-9, 0, equal_nan=True))

    def to_record(self) -> dict[str, Any]:
        """Give plain values, which JSON can hold."""
        table = [asdict(parameter) for parameter in self.parameters]
        return {"name": self._name, "parameters": table, "steps": self._steps}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """Undo `to_record`, and check the steps by tracing them again."""
        table = [Parameter(**entry) for entry in record["parameters"]]
        return cls(record["name"], as_formula(record["steps"]), table)
