"""The posterior of one or more phase curves."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.findings import Findings
from pymc_hapke.inference.groups import has_constant
from pymc_hapke.inference.marginals import Marginal
from pymc_hapke.inference.missed_mode import COMPARED_DRAWS, MissedMode, missed_mode
from pymc_hapke.inference.posterior import NotForThisKind, Posterior
from pymc_hapke.inference.residuals import Residuals
from pymc_hapke.kinds.curve import findings
from pymc_hapke.kinds.curve.constant_data import MARK
from pymc_hapke.kinds.curve.fitted import FittedCurve, fitted_curves
from pymc_hapke.kinds.curve.problem import CurveProblem, Curves
from pymc_hapke.kinds.curve.specification import DERIVED
from pymc_hapke.models.problem import Problem
from pymc_hapke.models.specification import Specification


class _OneCurve(Posterior):
    def __init__(self, result: InferenceResult, fit: FittedCurve) -> None:
        super().__init__(result)
        self._fit = fit

    @cached_property
    def marginals(self) -> list[Marginal]:
        specification = self._fit.model.specification
        return [
            Marginal(DERIVED[name], draws)
            if name in DERIVED
            else Marginal.of(specification, name, draws)
            for name, draws in self._fit.named.items()
            if not np.isnan(draws).any()
        ]

    def best(self) -> dict[str, float]:
        return {name: value.item() for name, value in self._fit.best.named.items()}

    @property
    def residuals(self) -> Residuals:
        return self._fit.judged

    def missed_mode(self) -> MissedMode | None:
        if "method" in self.draws.attrs:  # Our samplers cool from the prior, and so see all modes.
            return None
        return missed_mode(CurveProblem(self._fit.model), self._fit.thinned(COMPARED_DRAWS).named)

    def findings(self) -> Findings:
        found = super().findings()
        found.cautions += findings.cautions(self._fit)
        found.notes += findings.notes(self._fit)
        return found


class CurvePosterior(Posterior):
    """The result of `fit_phase_curve`, or of any sampler on `build_phase_curve_model`."""

    noun = "a whole-disk phase curve"

    @classmethod
    def recognises(cls, result: InferenceResult) -> bool:
        """Tell a result that records its disk integral."""
        return has_constant(result, MARK)

    @cached_property
    def fits(self) -> list[FittedCurve]:
        """Each curve as plain arrays."""
        return fitted_curves(self.result)

    @cached_property
    def specification(self) -> Specification:
        """What all curves assume."""
        return self.fits[0].model.specification

    @cached_property
    def apart(self) -> Mapping[str, Posterior]:
        """Each curve."""
        names = [fit.model.curve.name for fit in self.fits] if len(self.fits) > 1 else [""]
        return {n: _OneCurve(self.result, fit) for n, fit in zip(names, self.fits, strict=True)}

    @cached_property
    def marginals(self) -> list[Marginal]:
        """The parameters of the only curve, and what is derived from them."""
        if len(self.fits) > 1:
            raise NotForThisKind("Pick one curve first, with idata.sel(curve=...).")
        return self.apart[""].marginals

    @property
    def problem(self) -> Problem:
        """What was sampled."""
        return Curves([fit.model for fit in self.fits])

    def findings(self) -> Findings:
        """Judge each curve."""
        if len(self.fits) == 1:
            return self.apart[""].findings()
        return Findings.together({name: x.findings() for name, x in self.apart.items()}, "Curve")

    def hg_fits(self) -> pd.DataFrame:
        """Do `hg_fits`."""
        names = pd.Index([fit.model.curve.name for fit in self.fits], name="curve")
        table = pd.DataFrame([fit.hg_fit for fit in self.fits], names)
        return table.assign(G_at_bound=[fit.hg_fit.is_at_bound for fit in self.fits])

    def calibrated_surfaces(self) -> xr.DataArray:
        """Give the surfaces, unless only the curve's shape bears on them."""
        if not all(fit.model.level_prior.tie for fit in self.fits):
            self.refuse("albedo without a diameter; fit it with diameter= (--diameter)")
        return self.surfaces()

    def typical_size(self, name: str, absent: float) -> xr.DataArray:
        """Give `absent`: the scatter of magnitudes says nothing of other measurements."""
        return xr.DataArray(absent)

    def draw_fit(self, ax: Any = None) -> Any:
        """Draw magnitude against phase angle."""
        from pymc_hapke.kinds.curve.figures import draw_curves

        return draw_curves(self.fits, ax)

    def draw_residuals(self, ax: Any = None) -> Any:
        """Draw the residuals in magnitudes."""
        from pymc_hapke.kinds.curve.figures import draw_residuals

        return draw_residuals(self.fits, ax)

    def sections(self) -> Iterator[str]:
        """Yield the H, G fits."""
        from pymc_hapke.plots import html

        yield html.tag("h2", "The H, G system")
        table = self.hg_fits().round(3).reset_index()
        yield html.table(list(table), table.astype(str).values.tolist())
