"""What the Ops compute under PyTensor's JAX back end, from the same formulas."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from pymc_hapke.photometry import formulas
from pymc_hapke.photometry.derivatives import TERM_COUNT, Derivatives
from pymc_hapke.photometry.geometry import ANGLES, above_horizon
from pymc_hapke.photometry.law import undefined_as_nan


class _Jax:
    """The namespace that the formulas expect, for arrays of one shape."""

    sqrt, exp, log, where = map(staticmethod, (jnp.sqrt, jnp.exp, jnp.log, jnp.where))

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape

    def sind(self, degrees: Any) -> Any:
        return jnp.sin(jnp.radians(degrees))

    def largest(self, x: Any) -> Any:
        return jnp.max(x).astype(int)

    def fold(self, count: Any, body: Callable[..., Sequence[Any]], state: Sequence[Any]) -> Any:
        def uniform(values: Sequence[Any]) -> list[Any]:
            return [jnp.broadcast_to(jnp.asarray(x, float), self._shape) for x in values]

        return jax.lax.fori_loop(0, count, lambda k, x: uniform(body(k, x)), uniform(state))


def angle_table(incidence: Any, emergence: Any, azimuth: Any) -> Any:
    """Compute `AngleTable`. JAX cannot raise, so a direction out of range always gives NaN."""
    wrapped = jnp.where(jnp.abs(azimuth) <= 180, azimuth, (azimuth + 180) % 360 - 180)
    folded = jax.lax.stop_gradient((incidence, emergence, jnp.abs(wrapped)))
    terms = formulas.angle_terms(_Jax(incidence.shape), *folded)
    table = jnp.stack([*terms, incidence, emergence, wrapped])
    return jnp.where(above_horizon(incidence, emergence), table, jnp.nan)


def _rows(derivatives: Derivatives) -> Callable[..., Any]:
    """Give the function whose result has shape S + (rows, N), even for REFF alone."""
    law = derivatives.law

    # JAX cannot reverse a loop of unknown length, so it is given our own derivatives.
    @jax.custom_jvp
    def evaluate(surfaces: Any, table: Any) -> Any:
        shape = (*surfaces.shape[:-1], table.shape[1])
        xp = _Jax(shape)
        values = [surfaces[..., column, None] for column in range(len(law.names))]
        rows = derivatives.evaluate(xp, undefined_as_nan(xp, law, values), list(table))
        return jnp.stack([jnp.broadcast_to(row, shape) for row in rows], axis=-2)

    def push_forward(primals: Any, tangents: Any) -> tuple[Any, Any]:
        of_surfaces, of_table = tangents
        angles_move = not isinstance(of_table, SymbolicZero)
        higher = derivatives.next_order(by_angles=angles_move)
        results = _rows(higher)(*primals)

        def change(names: Sequence[str], tangent: Any) -> Any:
            positions = np.array(higher.slope_positions(derivatives, names))
            return (results[..., positions, :] * tangent).sum(axis=-2)

        changes = [change(ANGLES, of_table[TERM_COUNT:])] if angles_move else []
        if not isinstance(of_surfaces, SymbolicZero):
            changes.append(change(law.names, of_surfaces[..., None, :, None]))
        return results[..., np.array(higher.positions(derivatives.rows)), :], sum(changes)

    evaluate.defjvp(push_forward, symbolic_zeros=True)
    return evaluate


def evaluator(derivatives: Derivatives) -> Callable[..., Any]:
    """Give the function that computes `HapkeOp`."""
    rows = _rows(derivatives)
    return rows if derivatives.order else lambda surfaces, table: rows(surfaces, table)[..., 0, :]
