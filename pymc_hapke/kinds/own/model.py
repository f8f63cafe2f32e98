"""Reading a user's own PyMC model: its density, its residuals and its Hapke surface.

A *point* is all free variables end to end, each on PyMC's unbounded scale.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.op import AngleTable, HapkeOp
from pymc_hapke.support.errors import InputError


class Measured(NamedTuple):
    """An observed variable: data minus model, and their sigma or their covariance."""

    name: str
    deviation: Any
    scale: Any
    is_gaussian: bool = True
    is_multivariate: bool = False


def _measured(rv: Any, values: Any) -> Measured | None:
    op = rv.owner.op
    if not isinstance(op, pm.Normal | pm.LogNormal | pm.StudentT | pm.MvNormal):
        return None
    *_, mean, scale = op.dist_params(rv.owner)
    deviation = (pt.log(values) if isinstance(op, pm.LogNormal) else values) - mean
    is_gaussian = not isinstance(op, pm.StudentT)
    return Measured(rv.name, deviation, scale, is_gaussian, isinstance(op, pm.MvNormal))


class OwnModel:
    """A PyMC model, with what the analyses ask of it."""

    def __init__(self, model: Any) -> None:
        if not isinstance(model, pm.Model):
            raise InputError(f"model must be a pm.Model, not {type(model).__name__}.")
        self.model = model
        self.free = list(model.free_RVs)
        self.uniform = [rv for rv in self.free if isinstance(rv.owner.op, pm.Uniform)]

    def _labelled(self, arrays: dict[str, Any]) -> xr.Dataset:
        model, data = self.model, xr.Dataset()
        for name, values in arrays.items():
            named = model.named_vars_to_dims.get(name) or [None] * np.ndim(values)
            data[name] = [dim or f"{name}_dim_{k}" for k, dim in enumerate(named)], values
        coords = {dim: model.coords.get(dim) for dim in data.dims}
        return data.assign_coords({dim: np.array(x) for dim, x in coords.items() if x is not None})

    def data_groups(self) -> dict[str, xr.Dataset]:
        """Give the groups of data that `pm.sample` would store."""
        return {
            "constant_data": self._labelled(find_constants(self.model)),
            "observed_data": self._labelled(find_observations(self.model)),
        }

    def free_behind(self, graphs: Sequence[Any]) -> list[Any]:
        """Give the free variables on which some graphs depend directly."""
        found = set(ancestors(graphs, blockers=self.model.basic_RVs))
        return [rv for rv in self.free if rv in found]

    @cached_property
    def _hapke_nodes(self) -> list[tuple[HapkeOp, Any]]:
        """Each use of the Op, with its surfaces."""
        outputs = [*self.model.observed_RVs, *self.model.potentials]
        nodes = dict.fromkeys(x.owner for x in ancestors(outputs) if x.owner)
        ops = ((getattr(node.op, "core_op", node.op), node.inputs) for node in nodes)
        return [(op, inputs[0]) for op, inputs in ops if isinstance(op, HapkeOp)]

    @property
    def law(self) -> ReflectanceLaw | None:
        """The law, if the model has just one."""
        laws = {op.variant for op, _ in self._hapke_nodes}
        return laws.pop() if len(laws) == 1 else None

    @cached_property
    def angles(self) -> list[Any] | None:
        """Incidence, emergence and azimuth, if the model has just one set of directions."""
        nodes = {x.owner for x in ancestors(self.model.observed_RVs) if x.owner}
        tables = [node.inputs for node in nodes if isinstance(node.op, AngleTable)]
        return tables[0] if len(tables) == 1 else None

    def movable_bounds(self, rv: Any) -> tuple[float, ...]:
        """Give the ends of a uniform prior of the law's parameter that are not its own limits."""
        limits = {p.name: p.allowed for p in (self.law.parameters if self.law else ())}
        if rv.name not in limits or rv not in self.uniform:
            return ()
        ends = rv.owner.op.dist_params(rv.owner)
        if self.free_behind(ends):
            return ()
        values = [np.unique(end.eval(mode="FAST_COMPILE")) for end in ends]
        return tuple(x.item() for x in values if x.size == 1 and x.item() not in limits[rv.name])

    @cached_property
    def measured(self) -> list[Measured]:
        """The observed variables, or none unless every one has residuals."""
        values = self.model.rvs_to_values
        found = [_measured(rv, values[rv]) for rv in self.model.observed_RVs]
        return [] if any(x is None for x in found) else found  # type: ignore[return-value]

    @cached_property
    def fitting(self) -> list[Any]:
        """The free variables that move the modelled values."""
        return self.free_behind([measured.deviation for measured in self.measured])

    @cached_property
    def log_masses_below(self) -> dict[Any, Any]:
        """The log of each free variable's prior distribution function, where PyMC has it."""
        found = {}
        for rv in self.free:
            if rv.dtype.startswith("float") and not isinstance(rv.owner.op, pm.Flat | pm.HalfFlat):
                value = rv.type()
                with suppress(NotImplementedError):
                    found[rv] = graph_replace(pm.logcdf(rv, value, warn_rvs=False), {value: rv})
        return found

    @cached_property
    def known_errors(self) -> list[Any]:
        """The variables, such as a pointing error or a gain, whose prior is one more measurement.

        The priors of the surface, and flat ones, only bound the search for the least chi².
        """
        surfaces = [surface for _, surface in self._hapke_nodes]
        of_surface = self.free_behind(surfaces) if surfaces else self.free
        others = [rv for rv in self.fitting if rv not in of_surface and rv in self.log_masses_below]
        return [rv for rv in others if rv not in self.uniform]

    @cached_property
    def inferred_errors(self) -> list[str]:
        """The variables that set the size of an error."""
        sizes = [measured.scale for measured in self.measured]
        sizes += [parameter for rv in self.known_errors for parameter in rv.owner.inputs]
        return [rv.name for rv in self.free_behind(sizes) if rv not in self.fitting]

    def _compile(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., list]:
        # Some thousand calls take less time than a compiler would.
        options = {"mode": "FAST_COMPILE", "on_unused_input": "ignore", "point_fn": False}
        return self.model.compile_fn(list(outputs), inputs=list(inputs), **options)

    def over_draws(self, graphs: Sequence[Any], draws: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Evaluate graphs at the free variables' draws, which lie along a first axis."""
        function = self._compile(self.free, graphs)
        typed = [np.asarray(x, rv.dtype) for x, rv in zip(draws, self.free, strict=True)]
        with np.errstate(all="ignore"):
            found = [function(*map(np.asarray, draw)) for draw in zip(*typed, strict=True)]
        return [np.array(column) for column in zip(*found, strict=True)]

    def _unbounded(self) -> Iterator[Any]:
        for rv in self.free:
            transform = self.model.rvs_to_transforms[rv]
            yield rv if transform is None else transform.forward(rv, *rv.owner.inputs)

    def unbounded_draws(self, draws: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Put each free variable's draws on the scale of a point."""
        return self.over_draws(list(self._unbounded()), draws)

    def at_points(self, graphs: Sequence[Any], shapes: Sequence[tuple]) -> Callable[..., list]:
        """Give graphs as a function of a point, whose variables have these shapes."""
        inputs = [self.model.rvs_to_values[rv] for rv in self.free]
        function = self._compile(inputs, self.model.replace_rvs_by_values(graphs))
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1]

        def evaluate(point: np.ndarray) -> list:
            parts = zip(np.split(point, ends), shapes, inputs, strict=True)
            with np.errstate(all="ignore"):
                return function(*(x.reshape(shape).astype(v.dtype) for x, shape, v in parts))

        return evaluate

    def surface_draws(self, draws: Sequence[np.ndarray]) -> tuple[ReflectanceLaw, np.ndarray]:
        """Give the law, and each draw's surface, whatever the model calls its parameters."""
        law = self.law
        surfaces = self.over_draws([x for _, x in self._hapke_nodes], draws) if law else []
        is_single = all(x.ndim == 2 and np.array_equal(x, surfaces[0]) for x in surfaces)
        if law is None or not is_single:
            raise InputError(
                "This needs a model in which ph.reflectance describes one surface; otherwise "
                "select one surface's draws, under the parameters' usual names, without model=."
            )
        return law, surfaces[0]
