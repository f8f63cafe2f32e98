"""The posteriors of phase curves, as `Problem`s."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.kinds.curve.constant_data import MARK, encode_curves
from pymc_hapke.kinds.curve.direct_target import curve_target, dimension_of, values_of
from pymc_hapke.kinds.curve.fitted import FittedCurve
from pymc_hapke.kinds.curve.specification import CurveModel
from pymc_hapke.models.problem import Problem
from pymc_hapke.samplers.compiled.stretch import unstretch
from pymc_hapke.samplers.compiled.target import Target

_UNDEFINED = -999.0


class CurveProblem(Problem):
    """One curve and its model."""

    def __init__(self, model: CurveModel) -> None:
        self.model, self.specification = model, model.specification
        self.row_count = len(model.curve)

    @property
    def dimension(self) -> int:
        """The parameters, then the level unless the albedo sets it."""
        return dimension_of(self.model)

    @property
    def names(self) -> list[str]:
        """The parameters, then H, the phase integral and any albedos."""
        return [*self.specification.bounds, *self.model.derived_names]

    def values(self, positions: np.ndarray) -> np.ndarray:
        """Turn positions into those. A NaN would never converge, so it becomes `_UNDEFINED`."""
        return np.nan_to_num(values_of(self.model, positions), copy=False, nan=_UNDEFINED)

    def named(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Name some `values`, with their NaN again."""
        return dict(zip(self.names, np.where(values == _UNDEFINED, np.nan, values), strict=True))

    def positions(self, named: Mapping[str, Any]) -> np.ndarray:
        """Undo `values`. H is linear in the last coordinate, once that is stretched."""
        parameters = super().positions(named)
        if len(parameters) == self.dimension:
            return parameters

        def level_at(distance: float) -> np.ndarray:
            last = unstretch(np.full(parameters.shape[1], distance))
            return self.values(np.vstack([parameters, last]))[self.names.index("H")]

        centre = level_at(0.0)
        distances = (np.ravel(named["H"]) - centre) / (level_at(1.0) - centre)
        return np.vstack([parameters, unstretch(distances)])

    def target(self) -> Target:
        """Compile the density from the formulas."""
        return curve_target(self.model)


class Curves(Problem):
    """Curves that make one result, though each is sampled on its own."""

    def __init__(self, models: list[CurveModel]) -> None:
        self.models, self.specification = models, models[0].specification
        self.row_count = sum(len(model.curve) for model in models)

    def data_groups(self) -> dict[str, xr.Dataset]:
        """Give the curves end to end."""
        data = encode_curves(self.models)
        magnitudes = np.concatenate([model.curve.magnitude for model in self.models])
        observed = xr.Dataset({"magnitude": ("obs", magnitudes)}, {"obs": data["obs"].values})
        return {"observed_data": observed, "constant_data": data}

    def pointwise(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give each row's log-density under its own curve's draws."""
        terms = []
        for place, model in enumerate(self.models):
            own = {name: np.atleast_3d(draws)[..., place] for name, draws in named.items()}
            terms.append(FittedCurve(model, own).log_likelihood())
        return np.concatenate(terms, axis=-1)

    def settings(self) -> dict[str, Any]:
        """Add the logarithmic priors, and the finest disk integral."""
        logarithmic = self.models[0].specification.logarithmic
        resolution = max(model.resolution for model in self.models)
        return super().settings() | {"log_uniform": logarithmic, MARK: resolution}
