"""What the Ops compute under PyTensor's JAX back end, from the same formulas."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from pymc_hapke.photometry import formulas
from pymc_hapke.photometry.geometry import above_horizon
from pymc_hapke.photometry.law import ReflectanceLaw, undefined_as_nan, value_and_slopes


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


def _value_and_slopes(law: ReflectanceLaw, surfaces: Any, table: Any) -> Any:
    xp = _Jax((*surfaces.shape[:-1], table.shape[1]))
    values = [surfaces[..., column, None] for column in range(len(law.names))]
    values = undefined_as_nan(xp, law, values)
    rows = value_and_slopes(xp, law, values, formulas.Angles(*table))
    return jnp.stack(jnp.broadcast_arrays(*rows), axis=-2)


def angle_table(incidence: Any, emergence: Any, azimuth: Any) -> Any:
    """Compute `AngleTable`."""
    folded = jnp.abs((azimuth + 180) % 360 - 180)
    terms = formulas.angle_terms(_Jax(incidence.shape), incidence, emergence, folded)
    return jnp.where(above_horizon(incidence, emergence), jnp.stack(terms), jnp.nan)


def evaluator(law: ReflectanceLaw, slopes: bool) -> Callable[..., Any]:
    """Give the function that computes `HapkeOp`."""
    with_slopes = partial(_value_and_slopes, law)

    # JAX cannot reverse a loop of unknown length, so it is given our own derivatives.
    @jax.custom_jvp
    def hapke(surfaces: Any, table: Any) -> Any:
        return with_slopes(surfaces, table)[..., 0, :]

    @hapke.defjvp
    def push_forward(primals: Any, tangents: Any) -> tuple[Any, Any]:
        rows = with_slopes(*primals)
        return rows[..., 0, :], (rows[..., 1:, :] * tangents[0][..., None]).sum(axis=-2)

    return with_slopes if slopes else hapke
