"""Every difference between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1).

The package is written for the newer generation. Nothing here imports PyMC or ArviZ until it must.
"""

import warnings
from functools import cache
from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

InferenceResult = Any
"""ArviZ's own result type: `xarray.DataTree`, or `arviz.InferenceData` before ArviZ 1."""


@cache
def _major(package: str) -> int:
    return int(version(package).split(".")[0])


def _old_arviz() -> ModuleType:
    """Import ArviZ 0.23, which fails unless it can write the date in the home folder."""
    try:
        return import_module("arviz")
    except OSError:
        from tempfile import TemporaryDirectory
        from unittest.mock import patch

        with (
            TemporaryDirectory() as home,
            patch.dict("os.environ", HOME=home, XDG_CACHE_HOME=home),
        ):
            return import_module("arviz")


def as_arviz(tree: "xr.DataTree") -> InferenceResult:
    """Give a tree of groups the type that the installed ArviZ works on."""
    if _major("arviz") >= 1:
        return tree
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    return _old_arviz().InferenceData(attrs=dict(tree.attrs), **groups)


def as_tree(result: InferenceResult) -> "xr.DataTree":
    """Undo `as_arviz`."""
    import xarray as xr

    if isinstance(result, xr.DataTree):
        return result
    tree = xr.DataTree.from_dict({name: result[name] for name in result.groups()})
    tree.attrs.update(result.attrs)
    return tree


def pointwise_loo(result: InferenceResult) -> tuple[Any, Any]:
    """Give `az.loo`'s score and Pareto k of each row, and leave it to the caller to judge them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if _major("arviz") >= 1:
            found = import_module("arviz_stats").loo(result, pointwise=True)
            return found.elpd_i.values, found.pareto_k.values
        found = _old_arviz().loo(result, pointwise=True, scale="log")
        return found.loo_i.values, found.pareto_k.values


def with_derivatives(op_class: Any) -> Any:
    """Let PyTensor 2 find an Op's `pullback` and `pushforward`, as `L_op` and `R_op`."""
    if _major("pytensor") >= 3:
        return op_class
    from pytensor.gradient import disconnected_type

    def r_op(op: Any, inputs: Any, eval_points: Any) -> Any:
        tangents = [disconnected_type() if point is None else point for point in eval_points]
        return op.pushforward(inputs, op.make_node(*inputs).outputs, tangents)

    op_class.L_op, op_class.R_op = op_class.pullback, r_op
    return op_class


def nutpie_threads(count: int) -> dict[str, Any]:
    """Give the keywords of `pm.sample` that hold nutpie to `count` threads, besides `cores`."""
    return {} if _major("pymc") >= 6 else {"nuts_sampler_kwargs": {"cores": count}}


class ChainSetup:
    """Let PyMC 5, which announces a chain by `set_rng`, reach a step method's `start_chain`."""

    def start_chain(self) -> None:
        """Forget the previous chain."""
        raise NotImplementedError

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Prepare for a chain, under PyMC 6."""
        super().setup_chain(rng, tune, draws)  # type: ignore[misc]
        self.start_chain()

    def set_rng(self, rng: Any) -> None:
        """Prepare for a chain, under PyMC 5."""
        super().set_rng(rng)  # type: ignore[misc]
        self.start_chain()
