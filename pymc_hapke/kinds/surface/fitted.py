"""One surface's posterior as plain arrays, from and to an ArviZ result."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult, as_arviz, as_tree
from pymc_hapke.data.rows import Rows
from pymc_hapke.inference.groups import SAMPLE_DIMS, by_draw, group, rows_of, specification_of
from pymc_hapke.kinds.curve.fitted import is_phase_curve_result
from pymc_hapke.kinds.own.matching import matched
from pymc_hapke.kinds.spectrum.fitted import is_spectral
from pymc_hapke.models.constant_data import constant_data
from pymc_hapke.models.errors import independent as likelihood
from pymc_hapke.models.errors.shared import SharedErrors
from pymc_hapke.models.errors.shared_posterior import SharedPosterior
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.photometry.reflectance import stack_surfaces
from pymc_hapke.support.errors import InputError

_VALUES_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class Fitted:
    """One surface's data, model, and draws of shape (parameter, chain, draw)."""

    rows: Rows
    specification: Specification
    draws: np.ndarray

    @classmethod
    def of(cls, result: InferenceResult, model: Any = None) -> Self:
        """Read the result of `fit`, or of any sampler on `build_model`.

        The model supplies the data where a sampler, such as nutpie, stores none.
        """
        if is_phase_curve_result(result):
            raise InputError("This needs the fit of a surface, not of a whole-disk phase curve.")
        if is_spectral(result):
            raise InputError(
                "This needs the posterior of a single surface, not of a spectrum; fit one band."
            )
        result, own = matched(result, model)
        if own is not None:
            raise InputError(
                "This needs the model of ph.build_model as it was built; summarize, "
                "separability_test and efficiency take any other."
            )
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

    @property
    def median_sizes(self) -> dict[str, float]:
        """The median of each inferred size of the errors."""
        inferred = self.specification.errors.parameters
        return {p.name: float(np.median(self.named[p.name])) for p in inferred}

    def with_known_errors(self) -> Self:
        """Take what was inferred of the errors as known, at its median."""
        sizes, rows = self.median_sizes, self.rows
        if "noise" in sizes:
            sigma = sizes["noise"] * self.model(self.surfaces(200)).mean(axis=0)
            rows = rows.with_values(rows.values, sigma)
        specification = self.specification.with_errors(self.specification.errors.held_at(sizes))
        return type(self)(rows, specification, self.draws[: len(specification.bounds)])

    def thinned(self, most: int | None) -> Self:
        """Keep at most so many evenly spaced draws, as one chain."""
        flat = self.draws.reshape(len(self.draws), 1, -1)
        if most is not None and most < flat.shape[-1]:
            flat = flat[..., np.linspace(0, flat.shape[-1] - 1, most).astype(int)]
        return replace(self, draws=flat)

    def surfaces(self, most: int | None = None) -> np.ndarray:
        """Give the draws, or `most` evenly spaced ones, as rows in the kernel's layout."""
        values = self.thinned(most).named | self.specification.fixed
        return stack_surfaces([values[name] for name in self.specification.law.names])[0]

    def shared_posterior(self, most: int | None = None) -> SharedPosterior:
        """Give the gains and the misfit under the draws, or `most` of them."""
        named = self.thinned(most).named
        inferred = {p.name: named[p.name][0] for p in self.specification.errors.parameters}
        shared = SharedErrors.of(self.rows, self.specification)
        return SharedPosterior(shared, self.surfaces(most), inferred)

    def log_likelihood(self) -> xr.Dataset:
        """Give the log-density of each row given the other rows, which is what `az.loo` needs."""
        if self.specification.errors.shared:
            terms = self.shared_posterior().pointwise()
        else:
            terms = self._independent_terms()
        terms = terms.reshape(*self.draws.shape[1:], -1)
        return by_draw({"reflectance": terms}, obs=self.rows.labels)

    def _independent_terms(self) -> np.ndarray:
        """Give them on (draw, row), some draws at a time so that only the result is large."""
        surfaces, noise = self.surfaces(), self.named.get("noise")
        terms = np.empty((len(surfaces), len(self.rows)))
        step = max(1, _VALUES_AT_ONCE // len(self.rows))
        for start in range(0, len(surfaces), step):
            own = slice(start, start + step)
            level = None if noise is None else noise.ravel()[own]
            model = self.model(surfaces[own])
            terms[own] = likelihood.pointwise(self.rows, self.specification, model, level)
        return terms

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
            groups["log_likelihood"] = self.log_likelihood()
        return xr.DataTree.from_dict(groups)


def with_log_likelihood(idata: InferenceResult) -> InferenceResult:
    """Give a result of `build_model` again, with the pointwise log-likelihood that `az.loo` needs.

    Where rows share a gain or a misfit, `pm.compute_log_likelihood` gives only their joint
    density. This gives the density of each row given the others, as `fit` stores it.
    """
    posterior = group(idata, "posterior")
    pointwise = Fitted.of(idata).log_likelihood()
    tree = as_tree(idata).copy()
    tree["log_likelihood"] = pointwise.assign_coords({d: posterior[d] for d in SAMPLE_DIMS})
    return as_arviz(tree)
