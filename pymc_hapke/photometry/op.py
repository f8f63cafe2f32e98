"""The kernel as PyTensor Ops."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.rewriting.basic import register_specialize

from pymc_hapke.compat import with_pullback
from pymc_hapke.photometry import kernel
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.variant import PAPER_VARIANT
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.jit import digest


def _as_float64(value: Any) -> Any:
    return pt.as_tensor_variable(value).astype("float64")


def _writable(array: np.ndarray) -> np.ndarray:
    # Any other layout would have Numba compile the kernel again.
    return array if array.flags.carray else np.array(array, order="C")


class AngleTable(Op):
    """The trigonometry of a set of directions. Constant angles fold away at compile time."""

    __props__ = ()
    gufunc_signature = "(n),(n),(n)->(t,n)"

    def make_node(self, incidence: Any, emergence: Any, azimuth: Any) -> Apply:
        """Take three vectors of equal length."""
        angles = [_as_float64(angle) for angle in (incidence, emergence, azimuth)]
        if any(angle.ndim != 1 for angle in angles):
            raise InputError("In a PyTensor graph each angle must be one vector of directions.")
        shape = (kernel.TERM_COUNT, angles[0].type.shape[0])
        return Apply(self, angles, [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        """Evaluate under the Python and C back ends."""
        outputs[0][0] = kernel.angle_table(*map(_writable, inputs))

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        """Give the shape without evaluating."""
        return [(kernel.TERM_COUNT, arguments[-1][0][0])]


@with_pullback
class HapkeOp(Op):
    """REFF from `(surfaces, table)`, of shapes S + (P,) and that of `AngleTable`.

    `reflectance` builds this Op from named parameters, and is the usual way to it.

    Parameters
    ----------
    variant
        The version of the model.
    slopes
        Give shape S + (1 + P, N), REFF followed by its derivatives, in place of S + (N,).
    """

    __props__ = ("variant", "slopes")

    def __init__(self, variant: ReflectanceLaw = PAPER_VARIANT, slopes: bool = False) -> None:
        self.variant, self.slopes = variant, slopes
        self.gufunc_signature = f"(p),(t,n)->({'q,n' if slopes else 'n'})"
        self._rows = (1 + len(variant.names),) if slopes else ()

    def make_node(self, surfaces: Any, table: Any) -> Apply:
        """Take any number of leading dimensions on `surfaces`."""
        surfaces, table = _as_float64(surfaces), _as_float64(table)
        shape = (*surfaces.type.shape[:-1], *self._rows, table.type.shape[1])
        return Apply(self, [surfaces, table], [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        """Evaluate under the Python and C back ends."""
        outputs[0][0] = kernel.evaluator(self.variant, self.slopes)(*map(_writable, inputs))

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        """Give the shape without evaluating."""
        surfaces, table = arguments[-1]
        return [(*surfaces[:-1], *self._rows, table[1])]

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Sequence[Any]) -> list[Any]:
        """Multiply by the analytic Jacobian."""
        by_angles = grad_not_implemented(self, 1, inputs[1], "Angles are data, not parameters.")
        if self.slopes:
            return [grad_not_implemented(self, 0, inputs[0], "No second derivatives."), by_angles]
        jacobian = HapkeOp(self.variant, slopes=True)(*inputs)[..., 1:, :]
        return [(jacobian * cotangents[0][..., None, :]).sum(axis=-1), by_angles]


@_vectorize_node.register(HapkeOp)
def _vectorize(op: HapkeOp, node: Apply, surfaces: Any, table: Any) -> Apply:
    # The kernel loops over draws itself, which Blockwise would do one call at a time.
    return (op if table.ndim == 2 else Blockwise(op)).make_node(surfaces, table)


@register_funcify_and_cache_key(AngleTable)
def _numba_angle_table(op: AngleTable, **kwargs: Any) -> tuple[Any, str]:
    tabulate = kernel.angle_table

    @numba_njit
    def angle_table(incidence: Any, emergence: Any, azimuth: Any) -> Any:
        return tabulate(incidence, emergence, azimuth)

    return angle_table, digest(f"AngleTable{kernel.SOURCE}")


@register_funcify_and_cache_key(HapkeOp)
def _numba_hapke(op: HapkeOp, **kwargs: Any) -> tuple[Any, str]:
    evaluate = kernel.evaluator(op.variant, op.slopes)

    @numba_njit
    def hapke(surfaces: Any, table: Any) -> Any:
        return evaluate(np.ascontiguousarray(surfaces), np.ascontiguousarray(table))

    return hapke, digest(f"HapkeOp{op.variant!r}{op.slopes}{kernel.SOURCE}")


@register_specialize
@node_rewriter([HapkeOp])
def _value_from_slopes(fgraph: Any, node: Apply) -> list[Any] | None:
    """Where a gradient is wanted too, take REFF from the pass that gives the derivatives."""
    sibling = HapkeOp(node.op.variant, slopes=True)
    for client, _ in [] if node.op.slopes else fgraph.clients[node.inputs[0]]:
        if client.op == sibling and client.inputs == node.inputs:
            return [client.outputs[0][..., 0, :]]
    return None


@cache
def _register_jax_conversions() -> None:
    from pytensor.link.jax.dispatch import jax_funcify

    from pymc_hapke.photometry import op_jax

    jax_funcify.register(AngleTable, lambda op, **_: op_jax.angle_table)
    jax_funcify.register(HapkeOp, lambda op, **_: op_jax.evaluator(op.variant, op.slopes))


@node_rewriter([AngleTable, HapkeOp])
def _load_jax_conversions(fgraph: Any, node: Apply) -> None:
    # Importing JAX is slow and makes forking unsafe, so it waits for a graph bound for JAX.
    _register_jax_conversions()


optdb.register("pymc_hapke_jax", in2out(_load_jax_conversions), "jax", position=100)


def symbolic_reflectance(law: ReflectanceLaw, values: Sequence[Any], angles: Sequence[Any]) -> Any:
    """Build the graph of REFF from parameter values in the law's order."""
    tensors = [_as_float64(v if hasattr(v, "owner") else np.asarray(v, float)) for v in values]
    if any(tensor.ndim for tensor in tensors):
        surfaces = pt.stack(pt.broadcast_arrays(*tensors), axis=-1)
    else:
        surfaces = pt.stack(tensors)
    return HapkeOp(law)(surfaces, AngleTable()(*angles))
