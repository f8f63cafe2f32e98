"""`Posterior`: what any kind of result can be asked."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from pymc_hapke.compat import InferenceResult, as_arviz
from pymc_hapke.inference.corrector import Corrector
from pymc_hapke.inference.findings import Findings
from pymc_hapke.inference.groups import SAMPLE_DIMS, group, specification_of
from pymc_hapke.inference.marginals import Marginal
from pymc_hapke.inference.missed_mode import MissedMode
from pymc_hapke.inference.residuals import Residuals
from pymc_hapke.inference.run import Sampling
from pymc_hapke.inference.summary import USABLE_ESS, FitSummary, chain_doubts, statistics
from pymc_hapke.models.problem import Problem
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.parameters import GAIN, NOISE
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics, diagnose
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.parallel import Running
from pymc_hapke.support.text import listed


class NotForThisKind(InputError):
    """A question that one kind of result cannot answer."""


class Posterior:
    """A result, read. `posterior_of` gives the subclass for its kind.

    A kind writes `recognises`, and then as much as it has: with `residuals` it gets all checks,
    and with figures its report has them. What it does not write is refused in one line.

    Attributes
    ----------
    noun
        What the kind is called in a message.
    own
        The user's own PyMC model, if the result came with one.
    """

    noun: ClassVar[str] = "a posterior"
    own: Any = None

    def __init__(self, result: Any) -> None:
        self.result = result

    @classmethod
    def recognises(cls, result: InferenceResult) -> bool:
        """Tell whether an ArviZ result is of this kind."""
        return False

    def refuse(self, wanted: str) -> NoReturn:
        """Say that this kind has no such thing."""
        raise NotForThisKind(f"This result is of {self.noun}, which has no {wanted}.")

    # What was fitted and found.

    @cached_property
    def specification(self) -> Specification:
        """The law, the priors and the errors."""
        return specification_of(self.result)

    @property
    def law(self) -> ReflectanceLaw | None:
        """The law, if the result has just one."""
        return self.specification.law

    @property
    def held(self) -> dict[str, float]:
        """The parameters that were fixed."""
        return self.specification.fixed

    def settings(self) -> dict[str, Any]:
        """Give the model in a form that people and JSON can read."""
        return self.specification.settings()

    @cached_property
    def draws(self) -> xr.Dataset:
        """The sampled variables."""
        return group(self.result, "posterior")

    @property
    def method(self) -> str | None:
        """What made the draws, if one of our own fits did."""
        return self.draws.attrs.get("method")

    @cached_property
    def marginals(self) -> list[Marginal]:
        """The quantities that have one value a draw."""
        draws, specification = self.draws.transpose(*SAMPLE_DIMS, ...), self.specification
        return [Marginal.of(specification, n, draws[n].values) for n in specification.bounds]

    def best(self) -> Mapping[str, float]:
        """Give the best fit's value of those that have one."""
        return {}

    @property
    def residuals(self) -> Residuals | None:
        """What the best fit leaves of the data."""
        return None

    @property
    def problem(self) -> Problem:
        """What was sampled."""
        self.refuse("pointwise log-likelihood to add")

    @property
    def apart(self) -> Mapping[str, "Posterior"]:
        """The fits that were made apart, by name. One that stands alone has no name."""
        return {"": self}

    def refitter(
        self, sampling: Sampling, running: Running
    ) -> Callable[[Specification], "Posterior"]:
        """Give a function that fits the same data under other priors."""
        self.refuse("check of its priors; fit it again with wider ones (priors=, --prior)")

    # The verdict.

    def missed_mode(self) -> MissedMode | None:
        """Look for a mode that the draws lack."""
        return None

    def findings(self) -> Findings:
        """Apply the common checks. A kind adds what only it can find."""
        found = Findings.of(self.marginals, self.residuals)
        if missed := self.missed_mode():
            found.doubts.append(missed.warning())
        return found

    def _chain_doubts(self, diagnostics: Diagnostics) -> list[str]:
        stats = group(self.result, "sample_stats") if hasattr(self.result, "sample_stats") else {}
        divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
        target_ess = self.draws.attrs.get("target_ess", USABLE_ESS)
        return list(chain_doubts(diagnostics, target_ess, divergences))

    def labelled_marginals(self) -> dict[str, tuple[Marginal, "Posterior"]]:
        """Give those of all fits with their owners, labelled as ArviZ would: `H`, or `H[85]`."""
        return {
            f"{marginal.name}[{name}]" if name else marginal.name: (marginal, fit)
            for name, fit in self.apart.items()
            for marginal in fit.marginals
        }

    def summarize(self) -> FitSummary:
        """Work out the `summary`."""
        marginals = self.labelled_marginals()
        draws = np.array([marginal.draws for marginal, _ in marginals.values()], dtype=float)
        best_of = {fit: fit.best() for fit in self.apart.values()}
        best = [best_of[fit].get(marginal.name, math.nan) for marginal, fit in marginals.values()]
        diagnostics, found = diagnose(draws), self.findings()
        columns = statistics(draws) | {"best": best} | diagnostics._asdict()
        doubts = [*self._chain_doubts(diagnostics), *found.doubts]
        return FitSummary(
            parameters=pd.DataFrame(columns, pd.Index(list(marginals), name="parameter")),
            chi2=found.chi2,
            dof=found.dof,
            p_value=float(chdtrc(found.dof, found.chi2)) if found.is_tested else math.nan,
            n_observations=found.n_observations,
            converged=not doubts,
            unconstrained=found.unconstrained,
            outliers=found.outliers,
            warnings=[*doubts, *found.narrowing, *found.cautions],
            notes=found.notes,
            best_fit=None,
            structure=found.structure,
            too_narrow=bool(found.narrowing),
            method=self.method,
        )

    @cached_property
    @one_blas_thread
    def summary(self) -> FitSummary:
        """What was found, and what to be careful of."""
        return self.summarize()

    def with_warnings(self) -> InferenceResult:
        """Issue the summary's warnings, and give the result in ArviZ's own type."""
        for message in self.summary.warnings:
            warn(message)
        return as_arviz(self.result)

    def table(self) -> pd.DataFrame:
        """Give the parameters as a flat table."""
        table = self.summary.parameters.assign(fixed=False)
        for name, value in self.held.items():
            table.loc[name] = pd.Series({"mean": value, "sd": 0.0, "best": value, "fixed": True})
        return table.reset_index()

    # What it predicts.

    def surfaces(self) -> xr.DataArray:
        """Give every draw's surface, with the law's layout along a last dimension `parameter`."""
        specification = self.specification
        if absent := [name for name in specification.free if name not in self.draws]:
            self.refuse(f"draws of {listed(absent)}")
        named = self.draws[specification.free].assign(specification.fixed)
        surfaces = named[list(specification.law.names)].to_dataarray("parameter")
        surfaces = surfaces.transpose(*SAMPLE_DIMS, ..., "parameter", missing_dims="ignore")
        return surfaces.drop_attrs(deep=False).copy(data=surfaces.values.astype(float, order="C"))

    def calibrated_surfaces(self) -> xr.DataArray:
        """Give the same, provided that the data set their brightness and not only their shape."""
        return self.surfaces()

    def fits_with_misfit(self) -> xr.DataArray:
        """Give each band's or pixel's `Fitted`, or None where predictions are the law's alone."""
        return xr.DataArray(None)

    def typical_size(self, name: str, absent: float) -> xr.DataArray:
        """Give the posterior mean, or the stated value, of one relative size of the errors."""
        if name in self.specification.bounds:
            return self.draws[name].mean([dim for dim in SAMPLE_DIMS if dim in self.draws.dims])
        return xr.DataArray(self.specification.errors.stated_sizes.get(name, absent))

    def noise_of(self, obs: xr.Dataset) -> xr.DataArray:
        """Give the inferred noise of some rows as a fraction of their REFF, or NaN."""
        return self.typical_size(NOISE.name, math.nan)

    def common_errors(self) -> xr.DataArray:
        """Give the relative size of the errors that a correction leaves in the values."""
        return self.typical_size(GAIN.name, 0.0)

    def calibrated(self, obs: xr.Dataset) -> xr.Dataset:
        """Take out of some observations the gains that a correction removes."""
        return obs

    def observations(self) -> xr.Dataset:
        """Give the reflectances that were fitted."""
        self.refuse("reflectances of its own; pass them as obs")

    def corrector(self) -> Corrector:
        """Give the surfaces with which to correct an image."""
        self.refuse("surface with which to correct an image")

    # Its figures, which take and return axes.

    def draw_fit(self, ax: Any = None) -> Any:
        """Draw the data and the fit."""
        self.refuse("figure of its data and fit")

    def draw_residuals(self, ax: Any = None) -> Any:
        """Draw the residuals."""
        self.refuse("figure of its residuals")

    def draw_spectra(self, ax: Any = None, beside: xr.Dataset | None = None) -> Any:
        """Draw the parameters along the bands."""
        self.refuse("bands; see ph.fit_batch and ph.fit_spectrum")

    def draw_overview(self) -> Any:
        """Draw the one figure that says most."""
        return self.draw_fit()

    def sections(self) -> Iterator[str]:
        """Yield the parts of the report, in HTML, that only this kind has."""
        yield from ()
