"""Building the graph of the reflectance from any mixture of numbers and tensors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.random.type import RandomType

from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.op import AngleTable, HapkeOp, as_float64
from pymc_hapke.support.errors import InputError

_PLACEHOLDER_ANGLE = 45.0  # Stands in for a tensor, and passes every check of an angle.


def _holds_tensors(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_tensors, value))
    return isinstance(value, Variable)


def angle_tensors(angles: Sequence[Any]) -> list[Any]:
    """Give incidence, emergence and azimuth one shape, and check those that are numbers."""
    numbers = Geometry(
        *(_PLACEHOLDER_ANGLE if _holds_tensors(angle) else angle for angle in angles)
    )
    tensors = [
        pt.atleast_1d(as_float64(angle if _holds_tensors(angle) else checked))
        for angle, checked in zip(angles, numbers.angles, strict=True)
    ]
    if len({tensor.type.broadcastable for tensor in tensors}) == 1:
        return tensors
    try:
        return list(pt.broadcast_arrays(*tensors))
    except ValueError:
        shapes = ", ".join(str(tensor.type.shape) for tensor in tensors)
        raise InputError(f"The angles have unequal lengths: {shapes}.") from None


def _is_given(angle: Any) -> bool:
    """Tell data, whose faults are the user's to hear of, from an angle that a sampler may move."""
    return angle.owner is None or all(
        isinstance(source, Constant | SharedVariable) and not isinstance(source.type, RandomType)
        for source in graph_inputs([angle])
    )


def symbolic_reflectance(
    law: ReflectanceLaw, values: Sequence[Any], angles: Sequence[Any], slopes: bool = False
) -> Any:
    """Build the graph of REFF from parameter values in the law's order, and angles of one shape.

    `slopes` is as for `HapkeOp`.
    """
    tensors = [as_float64(v if _holds_tensors(v) else np.asarray(v, float)) for v in values]
    if any(tensor.ndim for tensor in tensors):
        surfaces = pt.stack(pt.broadcast_arrays(*tensors), axis=-1)
    else:
        surfaces = pt.stack(tensors)
    angles = [as_float64(angle) for angle in angles]
    tabulate, evaluate = AngleTable(strict=all(map(_is_given, angles))), HapkeOp(law, slopes)
    if angles[0].ndim > 1:  # Each pixel has its own directions.
        tabulate, evaluate = Blockwise(tabulate), Blockwise(evaluate)
    return evaluate(surfaces, tabulate(*angles))
