"""The posterior of a user's own model, or of draws that come without their model."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.findings import Findings
from pymc_hapke.inference.groups import SAMPLE_DIMS, recorded_law_of
from pymc_hapke.inference.marginals import LEVELS, Marginal, labels_of
from pymc_hapke.inference.missed_mode import MissedMode
from pymc_hapke.inference.posterior import Posterior
from pymc_hapke.inference.residuals import Residuals
from pymc_hapke.kinds.own.fitted import OwnFit
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.text import listed

if TYPE_CHECKING:
    from pymc_hapke.kinds.own.model import OwnModel

NO_RESIDUALS = "chi² needs observed variables that are all Normal, LogNormal, StudentT or MvNormal."


def _shown(posterior: xr.Dataset, own: "OwnModel | None") -> list[xr.DataArray]:
    """Give the free variables, and the deterministics that are one varying number."""
    numeric = {
        str(name): array.transpose(*SAMPLE_DIMS, ...)
        for name, array in posterior.data_vars.items()
        if array.dtype.kind in "fiub" and not str(name).endswith("__")
    }
    varying = [name for name, x in numeric.items() if (x.values != x.values[0, 0]).any()]
    if own is None:
        return [numeric[name] for name in varying or numeric]
    scalars = [x.name for x in own.model.deterministics if x.ndim == 0 and x.name in varying]
    return [numeric[name] for name in (*(rv.name for rv in own.free), *scalars)]


class OwnPosterior(Posterior):
    """Any other ArviZ result, judged as far as its model is known."""

    noun = "a model of your own (summarize, separability_test and efficiency take model=)"

    def __init__(self, result: InferenceResult, own: "OwnModel | None") -> None:
        super().__init__(result)
        self.own = own

    @cached_property
    def _fit(self) -> OwnFit | None:
        return OwnFit(self.result, self.own) if self.own else None

    @property
    def law(self) -> ReflectanceLaw | None:
        """The law that the model calls, or that the result records."""
        return self.own.law if self.own else recorded_law_of(self.result)

    @property
    def held(self) -> dict[str, float]:
        """Nothing: which data are parameters is the model's own affair."""
        return {}

    def settings(self) -> dict[str, Any]:
        """Give none."""
        return {}

    def _with_priors(self, fit: OwnFit) -> dict[str, dict[str, Any]]:
        """Give each free element's places in its prior and its movable bounds, by label."""
        masses = fit.own.log_masses_below
        logs = fit.own.over_draws(list(masses.values()), fit.draws) if masses else []
        found = {}
        for rv, log in zip(masses, logs, strict=True):
            places = np.quantile(np.exp(log.reshape(len(log), -1)), LEVELS, axis=0).T
            bounds = fit.own.movable_bounds(rv)
            for label, own in zip(labels_of(self.draws[rv.name]), places, strict=False):
                found[label] = {"places": own, "bounds": bounds}
        return found

    @cached_property
    def marginals(self) -> list[Marginal]:
        """Each element of the free variables, and the deterministics that are one number."""
        if not (shown := _shown(self.draws, self.own)):
            raise InputError("The posterior holds no draws of numbers.")
        priors = self._with_priors(self._fit) if self._fit else {}
        plain = (marginal for array in shown for marginal in Marginal.each_of(array))
        return [replace(marginal, **priors.get(marginal.name, {})) for marginal in plain]

    def best(self) -> dict[str, float]:
        """Give the mode."""
        fit = self._fit
        return fit.labelled(fit.named(fit.mode), _shown(self.draws, self.own)) if fit else {}

    @property
    def residuals(self) -> Residuals | None:
        """Those of the least chi², if every observed variable has some."""
        return self._fit.judged if self._fit and self._fit.own.measured else None

    def missed_mode(self) -> MissedMode | None:
        """Search by least squares."""
        return self._fit.missed_mode() if self._fit and self.residuals else None

    def findings(self) -> Findings:
        """Add what the checks could not see of the model."""
        found = super().findings()
        if self._fit is None:
            found.notes.append(
                "This result does not record its model, so only the chains are judged. Give "
                "model= for the best fit and chi²."
            )
            return found
        own, found.n_observations = self._fit.own, self._fit.row_count
        if not own.measured:
            found.notes.append(NO_RESIDUALS)
            return found
        if inferred := own.inferred_errors:
            found.notes.append(
                f"chi² tests nothing, since {listed(inferred)} can scale the errors."
            )
        if own.model.potentials:
            found.notes.append("chi² leaves out the model's potentials.")
        return found

    def draw_residuals(self, ax: Any = None) -> Any:
        """Draw the residuals, if the model is known."""
        from pymc_hapke.plots.errors import draw_plain_residuals

        if self.residuals is None:
            self.refuse("residuals without its model; see ph.write_report with model=")
        return draw_plain_residuals(self.residuals, ax)
