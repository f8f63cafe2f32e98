"""One surface's posterior as plain arrays, from and to an ArviZ result."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.models import likelihood
from pymc_hapke.models.constant_data import constant_data
from pymc_hapke.models.rows import Rows
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.photometry.reflectance import stack_surfaces
from pymc_hapke.results.groups import SAMPLE_DIMS, by_draw, group, rows_of, specification_of
from pymc_hapke.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Fitted:
    """One surface's data, model, and draws of shape (parameter, chain, draw)."""

    rows: Rows
    specification: Specification
    draws: np.ndarray

    @classmethod
    def of(cls, result: InferenceResult) -> Self:
        """Read the result of `fit`, or of any sampler on `build_model`."""
        specification = specification_of(result)
        posterior = group(result, "posterior")
        if any(n not in posterior or posterior[n].ndim != 2 for n in specification.bounds):
            raise InputError(
                "This needs the posterior of a single surface, with one value a draw of each of "
                f"{', '.join(specification.bounds)}."
            )
        draws = [posterior[name].transpose(*SAMPLE_DIMS).values for name in specification.bounds]
        return cls(rows_of(result), specification, np.array(draws, dtype=float))

    @property
    def named(self) -> dict[str, np.ndarray]:
        """The draws by name."""
        return dict(zip(self.specification.bounds, self.draws, strict=True))

    def with_known_noise(self) -> Self:
        """Take an inferred noise level as known, at its median."""
        if not self.specification.errors.infers_noise:
            return self
        sigma = np.median(self.named["noise"]) * self.model(self.surfaces(200)).mean(axis=0)
        errors = replace(self.specification.errors, infers_noise=False)
        rows = self.rows.with_values(self.rows.values, sigma)
        return type(self)(rows, self.specification.with_errors(errors), self.draws[:-1])

    def surfaces(self, most: int | None = None) -> np.ndarray:
        """Give the draws, or `most` evenly spaced ones, as rows in the kernel's layout."""
        values = self.named | self.specification.fixed
        surfaces = stack_surfaces([values[name] for name in self.specification.law.names])
        surfaces = surfaces.reshape(-1, surfaces.shape[-1])
        if most is None or most >= len(surfaces):
            return surfaces
        return surfaces[np.linspace(0, len(surfaces) - 1, most).astype(int)]

    def model(self, surfaces: np.ndarray) -> np.ndarray:
        """Give the REFF of some surfaces in the measured directions."""
        return evaluator(self.specification.law)(surfaces, self.rows.table)

    def to_tree(self, sample_stats: xr.Dataset, log_likelihood: bool) -> xr.DataTree:
        """Give the groups that `pm.sample` would."""
        labels = {"obs": self.rows.labels}
        groups = {
            "posterior": by_draw(self.named),
            "sample_stats": sample_stats,
            "observed_data": xr.Dataset({"reflectance": ("obs", self.rows.values)}, labels),
            "constant_data": constant_data(self.rows, self.specification),
        }
        if log_likelihood:
            model = self.model(self.surfaces()).reshape(*self.draws.shape[1:], -1)
            terms = likelihood.pointwise(
                self.rows, self.specification, model, self.named.get("noise")
            )
            groups["log_likelihood"] = by_draw({"reflectance": terms}, **labels)
        return xr.DataTree.from_dict(groups)
