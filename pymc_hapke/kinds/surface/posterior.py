"""The posterior of one surface."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.polynomial.legendre import legval

from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.observations import batch_dims, observations
from pymc_hapke.data.rows import Rows, group_labels
from pymc_hapke.inference.corrector import (
    CORRECTING_DRAWS,
    Corrector,
    by_parameter,
    central_surface,
)
from pymc_hapke.inference.findings import Findings
from pymc_hapke.inference.groups import SAMPLE_DIMS, group, is_recorded, rows_of, specification_of
from pymc_hapke.inference.missed_mode import MissedMode
from pymc_hapke.inference.posterior import Posterior
from pymc_hapke.inference.run import Sampling, run
from pymc_hapke.inference.summary import FitSummary
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.kinds.surface.problem import SurfaceProblem
from pymc_hapke.models.errors.gain import drifting_gains, straying_gains
from pymc_hapke.models.errors.independent import ErrorPosterior
from pymc_hapke.models.problem import Problem
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import ANGLES, Geometry
from pymc_hapke.photometry.parameters import MISFIT, NOISE
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.support.parallel import Running

BRIGHTEST = 0.9999  # An albedo above it is at its limit.


class SurfacePosterior(Posterior):
    """The result of `fit`, or of any sampler on `build_model`."""

    noun = "a single surface"

    @classmethod
    def recognises(cls, result: InferenceResult) -> bool:
        """Tell a result that records its rows, and has one value a draw of each parameter."""
        if not is_recorded(result):
            return False
        posterior = group(result, "posterior")
        names = specification_of(result).bounds
        return all(name in posterior and posterior[name].ndim == 2 for name in names)

    @cached_property
    def fitted(self) -> Fitted:
        """The same as plain arrays."""
        specification = self.specification
        draws = [self.draws[name].transpose(*SAMPLE_DIMS).values for name in specification.bounds]
        return Fitted(rows_of(self.result), specification, np.array(draws, dtype=float))

    @cached_property
    def residuals(self) -> BestFit:
        """The best fit."""
        return BestFit.of(self.fitted)

    @property
    def problem(self) -> Problem:
        """What was sampled."""
        return self.fitted.problem

    def refitter(
        self, sampling: Sampling, running: Running
    ) -> Callable[[Specification], Posterior]:
        """Keep the sigmas that any first pass settled, so that only the priors change."""

        def refit(specification: Specification) -> Posterior:
            problem = SurfaceProblem(self.fitted.rows, specification)
            return SurfacePosterior(run(problem, sampling, running, log_likelihood=False))

        return refit

    @cached_property
    def errors(self) -> ErrorPosterior:
        """The errors under the draws."""
        return self.fitted.error_posterior()

    @cached_property
    def gains(self) -> pd.DataFrame | None:
        """Each group's factor, if groups have one."""
        return self.errors.gains()

    @cached_property
    def noise_levels(self) -> np.ndarray | None:
        """Each row's inferred noise as a fraction of its REFF, unless all rows have one level."""
        rows, first = self.fitted.rows, self.fitted.rows.first_pass
        if first is None or first.form is None or NOISE.name not in self.fitted.median_sizes:
            return None
        return self.fitted.median_sizes[NOISE.name] * first.factors(self.specification.law, rows)

    def _noise_table(self) -> pd.DataFrame | None:
        if self.noise_levels is None:
            return None
        grouping = self.fitted.rows.grouping
        by_group = pd.Series(self.noise_levels).groupby(grouping.codes)
        table = by_group.agg(least="min", median="median", most="max")
        return table.set_axis(pd.Index(grouping.names, name="group"))

    def _noise_note(self) -> Iterator[str]:
        if self.noise_levels is None:
            return
        rows, first = self.fitted.rows, self.fitted.rows.first_pass
        brightness = first.brightness(self.specification.law, rows)
        causes = first.form.causes(brightness, rows.angles, rows.grouping)
        least, most = 100 * np.quantile(self.noise_levels, [0.03, 0.97])
        yield (
            f"The noise changes {' and '.join(causes[:2])}, from {least:.2g} to {most:.2g} %, and "
            "the rows are weighted by it. The parameter noise is its typical level."
        )

    def best(self) -> dict[str, float]:
        """Give the posterior's mode."""
        return self.residuals.parameters

    def missed_mode(self) -> MissedMode | None:
        """Search for optima, unless the shortcut has weighed them already."""
        return self.residuals.missed_mode(searches=self.method != "importance")

    def findings(self) -> Findings:
        """Add what concerns the gains, and the limits of the law."""
        found, law, errors = super().findings(), self.specification.law, self.specification.errors
        found.narrowing += straying_gains(self.gains, errors.factor_spread)
        found.narrowing += drifting_gains(self.gains)
        found.notes += self._noise_note()
        if found.narrowing and self.result.attrs.get("rows_have_places"):
            found.notes.append(
                "If the albedo varies from place to place, give each place its own and share the "
                'rest: ph.fit_map(obs, shared=["b", "c", "theta", "B0", "h"]) (map --shared).'
            )
        if errors.rules_out(self.fitted.rows):
            found.cautions.append(
                "The values lie mostly below zero, where no surface does, so the fit means "
                "nothing. If they stand for missing data, leave them out (--fill-value)."
            )
        if not isinstance(law, Variant):
            return found
        if law.phase_function == "legendre":
            coefficients = [1, self.best()["b"], self.best()["c"]]
            if legval(np.linspace(-1, 1, 181), coefficients).min() < 0:
                found.cautions.append(
                    "The best Legendre phase function is negative at some angles; do not "
                    "extrapolate."
                )
        if np.quantile(self.fitted.named.get("w", 0.0), 0.05) > BRIGHTEST:
            found.notes.append(
                "w is at its limit of 1: the data are as bright as the model can be, or brighter."
            )
        return found

    def summarize(self) -> FitSummary:
        """Add the best fit, the gains and the misfit's lengths."""
        return replace(
            super().summarize(),
            best_fit=self.residuals,
            gains=self.gains,
            misfit_lengths=self.errors.length_probabilities(),
            noise_levels=self._noise_table(),
        )

    def fits_with_misfit(self) -> xr.DataArray:
        """Give the fit, if its predictions add a misfit to the law."""
        fit = np.full((), None)
        if "direction" in self.specification.errors.absorbed:
            fit[()] = self.fitted
        return xr.DataArray(fit)

    def noise_of(self, obs: xr.Dataset) -> xr.DataArray:
        """Give each row its own level, where the noise is not even."""
        typical, first = super().noise_of(obs), self.fitted.rows.first_pass
        if self.noise_levels is None or batch_dims(obs):
            return typical
        angles = np.nan_to_num([np.broadcast_to(obs[x], obs.sizes["obs"]) for x in ANGLES])
        angles[:2] = angles[:2].clip(0, 89.0)  # Rows that a correction leaves out.
        unused = np.ones(obs.sizes["obs"])
        rows = Rows(angles, unused, unused, unused, group_labels(obs))
        return typical * xr.DataArray(first.factors(self.specification.law, rows), dims="obs")

    def observations(self) -> xr.Dataset:
        """Give the reflectances that were fitted."""
        rows = self.fitted.rows.unwidened()
        labels: dict[str, Any] = {"coords": {"obs": rows.labels}, "group": rows.groups}
        return observations(Geometry(*rows.angles), rows.values, rows.sigma, **labels)

    def corrector(self) -> Corrector:
        """Give the central draw, and some others."""
        fitted, law = self.fitted, self.specification.law
        central = by_parameter(law, central_surface(law, fitted.surfaces(), fitted.rows.angles))
        for name in self.result.attrs.keys() & {"wavelength", "band"}:
            central.coords[name] = self.result.attrs[name]
        draws = by_parameter(law, fitted.surfaces(CORRECTING_DRAWS), "draw")
        sizes = self.specification.errors.stated_sizes | fitted.median_sizes
        return Corrector(central, draws, sizes.get(MISFIT.name, 0.0))

    def draw_fit(self, ax: Any = None) -> Any:
        """Draw the data and the fit against the phase angle."""
        return _figures().draw_fit(self.residuals, ax)

    def draw_residuals(self, ax: Any = None) -> Any:
        """Draw the residuals against the phase angle."""
        return _figures().draw_residuals(self.residuals, ax)

    def draw_overview(self) -> Any:
        """Draw the corner plot beside the data and the residuals."""
        return _figures().draw_overview(self.marginals, self.residuals)

    def sections(self) -> Iterator[str]:
        """Yield the errors, the directions and the phase function."""
        return _figures().sections(self.summary, self.fitted, self.noise_levels)


def _figures() -> Any:
    """Import Matplotlib only for a figure."""
    from pymc_hapke.kinds.surface import figures

    return figures
