"""The posteriors of phase curves, as `Problem`s."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.kinds.curve.body import Body
from pymc_hapke.kinds.curve.constant_data import (
    FADES,
    MARK,
    TOGETHER,
    encode_curves,
    is_of_a_survey,
)
from pymc_hapke.kinds.curve.direct_target import curve_target
from pymc_hapke.kinds.curve.fading import FADES_UP_TO
from pymc_hapke.kinds.curve.fitted import FittedBody, fitted_bodies
from pymc_hapke.kinds.curve.specification import CurveModel
from pymc_hapke.models.positions import positions_of, units_of
from pymc_hapke.models.problem import Problem
from pymc_hapke.samplers.compiled.stretch import unstretch
from pymc_hapke.samplers.compiled.target import PRIOR, Target, evaluated

_UNDEFINED = -999.0  # Stands for NaN, which would never converge.


class CurveProblem(Problem):
    """One body and its model."""

    def __init__(self, body: Body) -> None:
        self.body, self.specification = body, body.specification
        self.row_count = len(body.curve_of_row)

    @property
    def dimension(self) -> int:
        """The parameters, then the levels unless the albedos set them."""
        body = self.body
        return len(body.coordinates) + (len(body.models) if body.has_levels else 0)

    @cached_property
    def names(self) -> list[str]:
        """For each curve the parameters, H, the phase integral and any albedos; then colours."""
        own = [*self.specification.bounds, *self.body.models[0].derived_names]
        return [f"{n}[{k}]" for k in range(len(self.body.models)) for n in own] + self.body.pairs

    @cached_property
    def _reporter(self) -> Target:
        return curve_target(self.body, reports_levels=True)

    def _levels(self, positions: np.ndarray) -> np.ndarray:
        return evaluated(self._reporter, positions)[len(self.body.coordinates) : PRIOR]

    def values(self, positions: np.ndarray) -> np.ndarray:
        """Turn positions into those."""
        body, specification = self.body, self.specification
        flat = positions.reshape(len(positions), -1)
        units = units_of(flat)
        parameters = [
            specification.from_units(name, units[k]) for k, name in body.coordinates.items()
        ]
        levels = self._levels(flat) if body.has_levels else [None] * len(body.models)
        fit = FittedBody.at(body, body.from_box(parameters), levels)
        values = np.array([*fit.named.values(), *fit.colours.values()])
        return np.nan_to_num(values, copy=False, nan=_UNDEFINED).reshape(-1, *positions.shape[1:])

    def fitted(self, values: np.ndarray) -> FittedBody:
        """Read some `values`, with their NaN again."""
        rows = iter(np.where(values == _UNDEFINED, np.nan, values))
        own = [*self.specification.bounds, *self.body.models[0].derived_names]
        return FittedBody(self.body, [{name: next(rows) for name in own} for _ in self.body.models])

    def positions(self, named: Mapping[str, Any]) -> np.ndarray:
        """Undo `values`. The levels are linear in the last coordinates, once stretched."""
        body, each = self.body, enumerate(self.body.slots)
        found = {k: np.ravel(named[f"{n}[{place}]"]) for place, own in each for n, k in own.items()}
        in_box = body.to_box([found[k] for k in body.coordinates])
        units = np.array(list(map(self.specification.to_units, body.coordinates.values(), in_box)))
        parameters, count = positions_of(units), len(self.body.models)
        if not self.body.has_levels:
            return parameters
        corners = unstretch(np.eye(count + 1, count, -1))[..., None].repeat(units.shape[1], axis=-1)
        centre, *moved = (self._levels(np.vstack([parameters, last])) for last in corners)
        offsets = np.array([np.ravel(named[f"H[{place}]"]) for place in range(count)]) - centre
        distances = np.linalg.solve((np.array(moved) - centre).T, offsets.T[..., None])[..., 0]
        return np.vstack([parameters, unstretch(distances.T)])

    def target(self) -> Target:
        """Compile the density from the formulas."""
        return curve_target(self.body)


class Curves(Problem):
    """Curves that make one result, though each body is sampled on its own."""

    def __init__(self, models: list[CurveModel]) -> None:
        self.models, self.specification = models, models[0].specification
        self.row_count = sum(len(model.curve) for model in models)

    def data_groups(self) -> dict[str, xr.Dataset]:
        """Give the curves end to end."""
        data = encode_curves(self.models)
        magnitudes = np.concatenate([model.curve.magnitude for model in self.models])
        observed = xr.Dataset({"magnitude": ("obs", magnitudes)}, {"obs": data["obs"].values})
        # PyMC 5 takes the length of every coordinate, and a single curve's labels have none.
        labels = [name for name, coord in data.coords.items() if not coord.ndim]
        return {"observed_data": observed, "constant_data": data.reset_coords(labels)}

    def pointwise(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give each row's log-density, given the other rows, under its own body's draws."""
        return np.hstack([fit.log_likelihood() for fit in fitted_bodies(self.models, named)])

    def settings(self) -> dict[str, Any]:
        """Add the logarithmic priors, the finest disk integral, and what filters share."""
        specification = self.models[0].specification
        resolution = max(model.resolution for model in self.models)
        own = {"log_uniform": specification.logarithmic, MARK: resolution}
        if is_of_a_survey(specification):
            own[TOGETHER] = specification.shared
        if specification.fades:
            own[FADES] = FADES_UP_TO
        return super().settings() | own
