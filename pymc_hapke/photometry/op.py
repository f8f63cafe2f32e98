"""The kernel as PyTensor Ops."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from pytensor.graph.rewriting.basic import graph_rewriter, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.rewriting.basic import register_specialize

from pymc_hapke.compat import with_derivatives
from pymc_hapke.photometry import kernel
from pymc_hapke.photometry.derivatives import TERM_COUNT, Derivatives
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.variant import PAPER_VARIANT
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.jit_cache import digest, processor

_TABLE_ROWS = TERM_COUNT + len(ANGLES)


def as_float64(value: Any) -> Any:
    """Give a tensor in the kernel's precision."""
    return pt.as_tensor_variable(value).astype("float64")


def _writable(array: np.ndarray) -> np.ndarray:
    # Any other layout would have Numba compile the kernel again.
    return array if array.flags.carray else np.array(array, order="C")


def _is_connected(tangent: Any) -> bool:
    return not isinstance(tangent.type, DisconnectedType)


def _in_angle_rows(by_angles: Any) -> Any:
    """Put three rows of derivatives where a table has its angles."""
    return pt.concatenate([pt.zeros((TERM_COUNT, by_angles.shape[1]), "float64"), by_angles])


def _take_rows(results: Any, positions: list[int]) -> Any:
    first, count = positions[0], len(positions)
    if positions == list(range(first, first + count)):
        return results[..., first : first + count, :]
    return pt.take(results, positions, axis=results.ndim - 2)


@with_derivatives
class AngleTable(Op):
    """The trigonometry of some directions, then their three angles. Constants fold away.

    The trigonometry only saves work: `HapkeOp` differentiates through it by itself, so derivatives
    pass through the rows of the angles alone.

    Parameters
    ----------
    strict
        Refuse a direction that is not above the horizon, in place of giving NaN for it.
    """

    __props__ = ("strict",)
    gufunc_signature = "(n),(n),(n)->(t,n)"

    def __init__(self, strict: bool = True) -> None:
        self.strict = strict

    def make_node(self, incidence: Any, emergence: Any, azimuth: Any) -> Apply:
        """Take three vectors of equal length."""
        angles = [as_float64(angle) for angle in (incidence, emergence, azimuth)]
        if any(angle.ndim != 1 for angle in angles):
            raise InputError("In a PyTensor graph each angle must be one vector of directions.")
        shape = (_TABLE_ROWS, angles[0].type.shape[0])
        return Apply(self, angles, [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        """Evaluate under the Python and C back ends."""
        outputs[0][0] = kernel.table_with_angles(*map(_writable, inputs), self.strict)

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        """Give the shape without evaluating."""
        return [(_TABLE_ROWS, arguments[-1][0][0])]

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Sequence[Any]) -> list[Any]:
        """Hand each angle its own row."""
        return [cotangents[0][row] for row in range(TERM_COUNT, _TABLE_ROWS)]

    def pushforward(
        self, inputs: Sequence[Any], outputs: Any, tangents: Sequence[Any]
    ) -> list[Any]:
        """Put each angle's tangent in its own row."""
        rows = [
            tangent if _is_connected(tangent) else angle.zeros_like()
            for angle, tangent in zip(inputs, tangents, strict=True)
        ]
        return [_in_angle_rows(pt.stack(rows))]


@with_derivatives
class HapkeOp(Op):
    """REFF from `(surfaces, table)`, of shapes S + (P,) and that of `AngleTable`.

    `reflectance` builds this Op from named parameters, and is the usual way to it. Its derivatives
    are this Op again, at the next order, so each is compiled only if a graph uses it.

    Parameters
    ----------
    variant
        The version of the Hapke model, or any other `Law`.
    slopes
        Give shape S + (1 + P, N), REFF followed by its derivatives, in place of S + (N,). With 2,
        the upper triangle of the second derivatives follows, row by row.
    by_angles
        Differentiate by incidence, emergence and azimuth too, as if they were further parameters.
    """

    __props__ = ("variant", "slopes", "by_angles")

    def __init__(
        self, variant: ReflectanceLaw = PAPER_VARIANT, slopes: int = False, by_angles: bool = False
    ) -> None:
        self.variant, self.slopes, self.by_angles = variant, int(slopes), bool(by_angles)
        self.derivatives = Derivatives(variant, self.slopes, self.by_angles)
        self.gufunc_signature = f"(p),(t,n)->({'q,n' if slopes else 'n'})"

    def make_node(self, surfaces: Any, table: Any) -> Apply:
        """Take any number of leading dimensions on `surfaces`."""
        surfaces, table = as_float64(surfaces), as_float64(table)
        shape = (*surfaces.type.shape[:-1], *self.derivatives.row_shape, table.type.shape[1])
        return Apply(self, [surfaces, table], [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        """Evaluate under the Python and C back ends."""
        evaluate = kernel.evaluator(self.variant, self.slopes, self.by_angles)
        outputs[0][0] = evaluate(*map(_writable, inputs))

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        """Give the shape without evaluating."""
        surfaces, table = arguments[-1]
        return [(*surfaces[:-1], *self.derivatives.row_shape, table[1])]

    def _jacobian(self, inputs: Sequence[Any], by_angles: bool) -> Any:
        """Give the output's slopes by the parameters or the angles, on an axis before the last."""
        higher = self.derivatives.next_order(by_angles)
        results = HapkeOp(higher.law, higher.order, higher.by_angles)(*inputs)
        names = ANGLES if by_angles else self.variant.names
        positions = higher.slope_positions(self.derivatives, names)
        if not self.slopes:
            return _take_rows(results, positions[0])
        return pt.take(results, positions, axis=results.ndim - 2)

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Sequence[Any]) -> list[Any]:
        """Multiply by the analytic Jacobian, from the left."""
        cotangent = cotangents[0][..., None, :]
        by_parameters = self._jacobian(inputs, by_angles=False) * cotangent
        by_angles = self._jacobian(inputs, by_angles=True) * cotangent
        return [
            by_parameters.sum(axis=(-3, -1) if self.slopes else -1),
            _in_angle_rows(by_angles.sum(axis=tuple(range(by_angles.ndim - 2)))),
        ]

    def pushforward(
        self, inputs: Sequence[Any], outputs: Any, tangents: Sequence[Any]
    ) -> list[Any]:
        """Multiply by the analytic Jacobian, from the right."""
        of_surfaces, of_table = tangents
        terms = []
        if _is_connected(of_surfaces):
            aligned = pt.expand_dims(of_surfaces, (-3, -1) if self.slopes else -1)
            terms.append(self._jacobian(inputs, by_angles=False) * aligned)
        if _is_connected(of_table):
            terms.append(self._jacobian(inputs, by_angles=True) * of_table[TERM_COUNT:])
        return [sum((term.sum(axis=-2) for term in terms), outputs[0].zeros_like())]


@_vectorize_node.register(HapkeOp)
def _vectorize(op: HapkeOp, node: Apply, surfaces: Any, table: Any) -> Apply:
    if table.ndim == 2:
        # The kernel loops over draws itself, which Blockwise would do one call at a time.
        return op.make_node(surfaces, table)
    # The new axes go before those that the surfaces already had, and must not pair with them.
    own_axes = node.inputs[0].ndim - 1
    return Blockwise(op).make_node(surfaces, pt.expand_dims(table, tuple(range(-2 - own_axes, -2))))


@register_specialize
@node_rewriter([HapkeOp])
def _share_one_pass(fgraph: Any, node: Apply) -> list[Any] | None:
    """Where further derivatives are wanted too, take the results from the pass that gives them."""
    wanted = node.op.derivatives
    for client, _ in fgraph.clients[node.inputs[0]]:
        if not isinstance(client.op, HapkeOp) or client.inputs != node.inputs:
            continue
        offered = client.op.derivatives
        if offered.includes(wanted) and not wanted.includes(offered):
            results = client.outputs[0]
            if not wanted.order:
                return [results[..., 0, :]]
            return [_take_rows(results, offered.positions(wanted.rows))]
    return None


def _cache_key(node: Apply, settings: Any) -> str:
    # PyTensor's cache has an unlocked index for each key, so keep signatures and processors apart.
    ranks = [variable.ndim for variable in node.inputs]
    return digest(f"{type(node.op).__name__}{settings!r}{ranks}{processor()}{kernel.SOURCE}")


@register_funcify_and_cache_key(AngleTable)
def _numba_angle_table(op: AngleTable, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    tabulate, strict = kernel.table_with_angles, op.strict

    @numba_njit
    def angle_table(incidence: Any, emergence: Any, azimuth: Any) -> Any:
        return tabulate(incidence, emergence, azimuth, strict)

    return angle_table, _cache_key(node, strict)


@register_funcify_and_cache_key(HapkeOp)
def _numba_hapke(op: HapkeOp, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    evaluate = kernel.evaluator(op.variant, op.slopes, op.by_angles)

    @numba_njit
    def hapke(surfaces: Any, table: Any) -> Any:
        return evaluate(np.ascontiguousarray(surfaces), np.ascontiguousarray(table))

    return hapke, _cache_key(node, op.derivatives)


@cache
def _register_jax_conversions() -> None:
    from pytensor.link.jax.dispatch import jax_funcify

    from pymc_hapke.photometry import op_jax

    jax_funcify.register(AngleTable, lambda op, **_: op_jax.angle_table)
    jax_funcify.register(HapkeOp, lambda op, **_: op_jax.evaluator(op.derivatives))


@graph_rewriter
def _load_jax_conversions(fgraph: Any) -> None:
    # Importing JAX is slow and makes forking unsafe, so it waits for a graph bound for JAX.
    # Any such graph counts, since the Ops may lie inside a Blockwise or a Scan.
    _register_jax_conversions()


optdb.register("pymc_hapke_jax", _load_jax_conversions, "jax", position=100)
