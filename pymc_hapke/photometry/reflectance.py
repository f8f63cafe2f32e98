"""The forward model, for numbers and for PyTensor variables."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.kernel import angle_table, evaluator
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import LawOption, choose_law
from pymc_hapke.photometry.units import canonical_unit, per_reff
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError


def is_symbolic(value: Any) -> bool:
    """Tell a PyTensor variable, without importing PyTensor to find out."""
    graph = sys.modules.get("pytensor.graph.basic")
    return graph is not None and isinstance(value, graph.Variable)


def stack_surfaces(values: Sequence[Any]) -> np.ndarray:
    """Broadcast the parameters' values into the kernel's layout, S + (P,)."""
    try:
        arrays = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in values))
    except ValueError:
        shapes = ", ".join(str(np.shape(value)) for value in values)
        raise InputError(f"The parameters' shapes do not broadcast: {shapes}.") from None
    return np.ascontiguousarray(np.stack(arrays, axis=-1))


def _evaluate(law: ReflectanceLaw, surfaces: np.ndarray, angles: np.ndarray) -> np.ndarray:
    if angles.ndim == 2:
        listed = surfaces.reshape(-1, surfaces.shape[-1])  # Each other shape would compile anew.
        values = evaluator(law)(listed, angle_table(*angles))
        return values.reshape(*surfaces.shape[:-1], angles.shape[-1])
    try:
        shape = np.broadcast_shapes(surfaces.shape[:-1], angles.shape[1:-1])
    except ValueError:
        raise InputError(
            f"Parameters of shape {surfaces.shape[:-1]} do not broadcast with the geometry's "
            f"pixels, of shape {angles.shape[1:-1]}."
        ) from None
    out = np.empty((*shape, angles.shape[-1]))
    surfaces = np.broadcast_to(surfaces, (*shape, surfaces.shape[-1]))
    angles = np.broadcast_to(np.moveaxis(angles, 0, -2), (*shape, 3, angles.shape[-1]))
    for pixel in np.ndindex(shape):
        out[pixel] = _evaluate(law, surfaces[pixel].copy(), angles[pixel].copy())
    return out


def reflectance(
    geometry: Geometry | tuple[Any, Any, Any],
    *,
    unit: str = "REFF",
    variant: Variant = PAPER_VARIANT,
    law: LawOption = None,
    **parameters: Any,
) -> Any:
    """Compute the Hapke reflectance (Eq. 1 to 6, with the roughness of Hapke 1984), or a law's.

    Parameters
    ----------
    geometry
        The directions, or angles `(incidence, emergence, azimuth)` that broadcast and may be
        symbolic, such as `pm.Data` or random variables.
    unit
        `"REFF"`, `"I/F"`, `"r"`, `"BRDF"`, `"REFF_norm"` or `"percent"`.
    variant
        The version of the Hapke model.
    law
        Another law: a name such as `"akimov"` (see `named_law`), or your own `Law`.
    **parameters
        A value for each of the law's parameters: `w`, `b`, `c`, `theta` (degrees), `B0` and
        `h` by default. They broadcast to a shape S.

    Returns
    -------
    numpy.ndarray or TensorVariable
        Of shape S + (len(geometry),), and symbolic if any input is. Numbers outside the model's
        domain raise `InputError`; symbolic values outside it give NaN, which samplers reject.
        So do angles that depend on a random variable.
    """
    law = choose_law(law, variant)
    values = [
        value if is_symbolic(value) else parameter.check(value)
        for parameter, value in zip(law.parameters, law.ordered(parameters), strict=True)
    ]
    if not isinstance(geometry, Geometry | tuple):
        raise InputError(f"Expected a Geometry, not {type(geometry).__name__}.")
    if isinstance(geometry, tuple) and len(geometry) != 3:
        raise InputError(f"Expected (incidence, emergence, azimuth), not {len(geometry)} angles.")
    if isinstance(geometry, tuple) and not any(map(is_symbolic, geometry)):
        geometry = Geometry(*geometry)
    angles: Any = geometry.angles if isinstance(geometry, Geometry) else geometry

    if isinstance(geometry, tuple) or any(map(is_symbolic, values)):
        from pymc_hapke.photometry.symbolic import angle_tensors, symbolic_reflectance

        angles = angle_tensors(angles) if isinstance(geometry, tuple) else angles
        reff = symbolic_reflectance(law, values, angles)
    else:
        reff = _evaluate(law, stack_surfaces(values), angles)
    return reff if canonical_unit(unit) == "REFF" else reff * per_reff(unit, angles[0], angles[1])
