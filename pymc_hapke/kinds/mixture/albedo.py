"""Hapke's law as a function of w alone, and its inverse."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data.conversion import Unit
from pymc_hapke.photometry import formulas
from pymc_hapke.photometry.alignment import matched
from pymc_hapke.photometry.geometry import (
    ANGLES,
    Geometry,
    above_horizon,
    fold_azimuth,
    labelled_angles,
)
from pymc_hapke.photometry.quantities import numbers_and_unit, plain_floats
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.text import counted

PIECE = 10_000  # So many values stay in the processor's cache, which is several times as fast.
_WITHOUT_EFFECT = {"b": 0.0, "xi": 0.0, "theta": 0.0, "B0": 0.0, "BC0": 0.0, "K": 1.0}
_SHAPED_BY = {"b": "c", "B0": "h", "BC0": "hC"}  # The second matters once the first is not 0.
_IMAGINARY_STEP = 1e-40  # It gives a derivative with no rounding error.
_TOLERANCE = 1e-14  # In the root of 1 - w, and just above rounding error.
_MOST_STEPS = 60  # Enough for bisection alone. Newton's steps take about six.


def _fold(count: int, body: Callable[[int, Any], Any], state: Sequence[Any]) -> Any:
    return reduce(lambda state, step: body(step, state), range(count), state)


# The kernel runs across directions. Here w and the direction may both change with every value.
_NUMPY = SimpleNamespace(
    where=np.where,
    exp=np.exp,
    log=np.log,
    sqrt=np.sqrt,
    sind=lambda degrees: np.sin(np.radians(degrees)),
    largest=lambda x: int(np.max(x)),
    fold=_fold,
)


def other_parameters(variant: Variant, stated: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Give all but w. What is not stated is isotropic and smooth, and has no surge."""
    variant.check_names(stated)
    if "w" in stated:
        raise InputError("The albedo w is what is sought; state only the other parameters.")
    values = {
        p.name: p.check(stated.get(p.name, _WITHOUT_EFFECT.get(p.name, np.mean(p.prior))))
        for p in variant.parameters[1:]
    }
    for size, shape in _SHAPED_BY.items():
        if shape in values and shape not in stated and values[size].any():
            raise InputError(f"With {size} stated the law also needs {shape}; give a value.")
    return values


@dataclass(frozen=True)
class Brightness:
    """REFF as a function of w. The parameters and the angles broadcast with w."""

    variant: Variant
    others: Sequence[Any]
    terms: formulas.Angles

    @classmethod
    def of(cls, variant: Variant, others: Mapping[str, Any], angles: Sequence[Any]) -> Self:
        """Take the other parameters by name, and incidence, emergence and folded azimuth."""
        terms = formulas.angle_terms(_NUMPY, *angles)
        return cls(variant, [others[name] for name in variant.names[1:]], terms)

    def __call__(self, w: Any) -> np.ndarray:
        """Give REFF."""
        return self.variant.reflectance_factor(_NUMPY, [w, *self.others], self.terms)

    def inverse(self, reff: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give w and its derivative by REFF, or NaN where no w gives the value.

        Newton's method runs within a bracket on γ = √(1 - w), in which the law is smooth.
        """
        brightest = self(np.float64(1))
        is_possible = (reff >= 0) & (reff <= brightest * (1 + _TOLERANCE))
        sought = np.where(is_possible, reff, brightest / 2)
        low, high, gamma = (np.full(sought.shape, start) for start in (0.0, 1.0, 0.5))
        for _ in range(_MOST_STEPS):
            excess = self(1 - gamma**2 + 1j * _IMAGINARY_STEP) - sought
            slope = excess.imag / _IMAGINARY_STEP
            low, high = np.where(excess.real > 0, (gamma, high), (low, gamma))
            newton = gamma + excess.real / (2 * gamma * slope)
            is_inside = (newton >= low) & (newton <= high) & (newton > 0)
            before, gamma = gamma, np.where(is_inside, newton, (low + high) / 2)
            if (np.abs(gamma**2 - before**2) < _TOLERANCE).all():
                break
        w = np.where(sought == 0, 0.0, 1 - gamma**2)
        return np.where(is_possible, w, np.nan), np.where(is_possible, 1 / slope, np.nan)


def _angles(geometry: Any, values: Any) -> Sequence[Any]:
    """Give the three angles, with any labels that they came with."""
    if isinstance(geometry, tuple) and len(geometry) == len(ANGLES):
        return geometry
    if not isinstance(geometry, Geometry):
        raise InputError("Give the geometry as a Geometry, or as (incidence, emergence, azimuth).")
    if len(geometry) == geometry.incidence.size == 1:
        return list(geometry.angles.ravel())
    if isinstance(values, xr.DataArray) and (own := labelled_angles(geometry)):
        named = [angle.rename(obs=geometry._axes.dims[-1]) for angle in own]
        return own if "obs" in values.dims else named
    return list(geometry.angles)


def _beside(values: Any, name: str, given: Any, numbers: np.ndarray) -> np.ndarray:
    """Give numbers a flat entry for each value, or only one. Labels are matched, if both have."""
    if isinstance(values, xr.DataArray) and isinstance(given, xr.DataArray):
        if extra := set(given.dims) - set(values.dims):
            raise InputError(f"The {name} has a dimension {extra.pop()!r} that the values lack.")
        numbers = matched(given.copy(data=numbers), values, name).variable.set_dims(values.sizes)
    try:
        spread = np.broadcast_to(numbers, np.shape(values))
    except ValueError:
        raise InputError(
            f"The {name} has the shape {numbers.shape}, and the values {np.shape(values)}; give "
            "one for all of them, or one for each."
        ) from None
    return np.ravel(numbers if numbers.size == 1 else spread)


def _like(values: Any, flat: np.ndarray, name: str) -> Any:
    numbers = flat.reshape(np.shape(values))
    if isinstance(values, xr.DataArray):
        return xr.DataArray(numbers, values.coords, values.dims, name)
    if isinstance(values, pd.DataFrame):
        return pd.DataFrame(numbers, values.index, values.columns)
    if isinstance(values, pd.Series):
        return pd.Series(numbers, values.index, name=values.name)
    return numbers[()]


def single_scattering_albedo(
    values: Any,
    geometry: Geometry | tuple[Any, Any, Any] | None = None,
    *,
    sigma: Any = None,
    unit: str | None = None,
    variant: Variant = PAPER_VARIANT,
    **parameters: Any,
) -> Any:
    """Invert Hapke's law for the single-scattering albedo w, in which a mixture is linear.

    Parameters
    ----------
    values
        Reflectances: a number, an array, a Series, a DataFrame or a `DataArray`. Or observations,
        as the readers of tables and images give them, which bring their own angles and sigma.
    geometry
        A `Geometry`, or angles `(incidence, emergence, azimuth)`, that broadcast to the values.
        `DataArray`s are matched by their labels. Angles in a tuple may be NaN, as off a disk.
    sigma
        The values' standard deviations, in their unit.
    unit
        As for `reflectance`. By default the one that the values state, or else REFF.
    variant
        The version of the Hapke model.
    **parameters
        Values of the other parameters. By default the grains scatter isotropically, and the
        surface is smooth and has no opposition surge.

    Returns
    -------
    w, or (w, sigma) if there is a sigma
        Shaped and labelled as the values are; for observations, a Dataset of `w` and `sigma`. A
        value that no w can give is NaN, and a warning counts them. Sigma is carried through to
        first order, with the other parameters taken as exact.
    """
    if isinstance(values, xr.Dataset):
        if not {"reflectance", "sigma", *ANGLES} <= {*values.variables}:
            raise InputError("This Dataset holds no observations; pass one of its variables.")
        both = single_scattering_albedo(
            values["reflectance"],
            (values["incidence"], values["emergence"], values["azimuth"])
            if geometry is None
            else geometry,
            sigma=values["sigma"] if sigma is None else sigma,
            unit=unit,
            variant=variant,
            **parameters,
        )
        return xr.Dataset(dict(zip(("w", "sigma"), both, strict=True)))

    numbers, text = numbers_and_unit(values, "reflectance")
    if (taken := Unit.of(text).overridden(unit)).unclear:
        raise InputError(f"The reflectance's unit {text!r} is unclear; state it with unit=.")
    values = values if isinstance(values, pd.Series | pd.DataFrame) else numbers
    angles = [
        _beside(values, name, angle, plain_floats(angle, "degree", name))
        for name, angle in zip(ANGLES, _angles(geometry, values), strict=True)
    ]
    is_seen = above_horizon(*angles[:2]) & np.isfinite(angles[2])
    if is_seen.size == 1:
        Geometry(*angles)  # One direction for all values must be sound.
    angles = [np.where(is_seen, angle, 0.0) for angle in (*angles[:2], fold_azimuth(angles[2]))]
    others = {
        name: _beside(values, name, parameters.get(name), checked)
        for name, checked in other_parameters(variant, parameters).items()
    }
    per_reff = taken.per_reff(*angles[:2])
    reff = np.where(is_seen, np.ravel(numbers) / per_reff, np.nan)

    w, slope = np.empty((2, reff.size))
    for start in range(0, reff.size, PIECE):
        piece = slice(start, start + PIECE)
        own = {name: x[piece] if x.size > 1 else x for name, x in others.items()}
        law = Brightness.of(variant, own, [x[piece] if x.size > 1 else x for x in angles])
        w[piece], slope[piece] = law.inverse(reff[piece])
    if impossible := int((np.isnan(w) & ~np.isnan(reff)).sum()):
        warn(
            f"No albedo gives {counted(impossible, 'value')} of {reff.size:,}, so w is NaN there. "
            "They are negative, or brighter than w = 1; check the unit and the other parameters."
        )
    if sigma is None:
        return _like(values, w, "w")
    spread = _beside(values, "sigma", sigma, np.asarray(numbers_and_unit(sigma, "sigma")[0]))
    if (spread < 0).any():
        raise InputError("A sigma is negative; give standard deviations, or NaN for none.")
    return _like(values, w, "w"), _like(values, spread / per_reff * slope, "sigma")
