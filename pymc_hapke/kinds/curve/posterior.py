"""The posterior of one or more phase curves."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.findings import Findings
from pymc_hapke.inference.groups import SAMPLE_DIMS, group, has_constant
from pymc_hapke.inference.marginals import Marginal
from pymc_hapke.inference.missed_mode import COMPARED_DRAWS, MissedMode, missed_mode
from pymc_hapke.inference.posterior import NotForThisKind, Posterior
from pymc_hapke.inference.residuals import Residuals
from pymc_hapke.inference.summary import FitSummary
from pymc_hapke.kinds.batch.checks import OF_SURFACES, Wording
from pymc_hapke.kinds.batch.layout import Status
from pymc_hapke.kinds.batch.posterior import BatchPosterior
from pymc_hapke.kinds.batch.summary import BatchSummary
from pymc_hapke.kinds.curve import findings
from pymc_hapke.kinds.curve.constant_data import MARK, decode_curves
from pymc_hapke.kinds.curve.fitted import CurveResiduals, FittedBody, fitted_bodies
from pymc_hapke.kinds.curve.problem import CurveProblem, Curves
from pymc_hapke.kinds.curve.specification import COLOUR, DERIVED, CurveModel
from pymc_hapke.models.problem import Problem
from pymc_hapke.models.specification import Specification

_STATUSES = {
    Status.FEW_DIRECTIONS: "have fewer rows than free parameters",
    Status.NO_DATA: "have no usable row",
    Status.BAD_VALUES: (
        "have a phase angle, magnitude or sigma that the law cannot take, or lack a time or a "
        "place in the sky; fit one alone to see which"
    ),
}
_WORDING = Wording(
    {**OF_SURFACES.statuses, **_STATUSES}, CurveResiduals.remedies, "The law", "apparition", "phase"
)


def _marginals(fit: FittedBody) -> Iterator[Marginal]:
    """Yield what the filters share once, the rest for each, and nothing that is withheld."""
    specification, first = fit.body.specification, fit.each[0]
    for name in first:
        is_common = all(np.array_equal(own[name], first[name]) for own in fit.each)
        for model, named in zip(
            fit.body.models, fit.each[:1] if is_common else fit.each, strict=False
        ):
            if name in DERIVED:
                marginal = Marginal(DERIVED[name], named[name])
            else:
                marginal = Marginal.of(specification, name, named[name])
            if not np.isnan(marginal.draws).any():
                yield marginal if is_common else marginal.of_part(model.curve.filter)
    yield from (Marginal(COLOUR, draws).of_part(pair) for pair, draws in fit.colours.items())


class _OneBody(Posterior):
    def __init__(self, result: InferenceResult, fit: FittedBody) -> None:
        super().__init__(result)
        self._fit = fit

    @cached_property
    def marginals(self) -> list[Marginal]:
        return list(_marginals(self._fit))

    def best(self) -> dict[str, float]:
        return {marginal.name: marginal.draws.item() for marginal in _marginals(self._fit.best)}

    @property
    def residuals(self) -> Residuals:
        return self._fit.judged

    def missed_mode(self) -> MissedMode | None:
        if "method" in self.draws.attrs:  # Our samplers cool from the prior, and so see all modes.
            return None
        return missed_mode(CurveProblem(self._fit.body), self._fit.thinned(COMPARED_DRAWS).named)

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
    def models(self) -> list[CurveModel]:
        """Each curve, and what was assumed of it."""
        observed = group(self.result, "observed_data")["magnitude"].values
        return decode_curves(group(self.result, "constant_data"), observed)

    @cached_property
    def fits(self) -> list[FittedBody]:
        """Each body as plain arrays."""
        draws = self.draws.transpose(*SAMPLE_DIMS, ...)
        return fitted_bodies(self.models, {name: x.values for name, x in draws.items()})

    @cached_property
    def specification(self) -> Specification:
        """What all curves assume."""
        return self.models[0].specification

    @cached_property
    def apart(self) -> Mapping[str, Posterior]:
        """Each body."""
        names = [fit.body.name for fit in self.fits] if len(self.fits) > 1 else [""]
        return {n: _OneBody(self.result, fit) for n, fit in zip(names, self.fits, strict=True)}

    @cached_property
    def marginals(self) -> list[Marginal]:
        """The parameters of the only body, and what is derived from them."""
        if len(self.fits) > 1:
            raise NotForThisKind("Pick one curve first, with idata.sel(curve=...).")
        return self.apart[""].marginals

    @property
    def problem(self) -> Problem:
        """What was sampled."""
        return Curves(self.models)

    def findings(self) -> Findings:
        """Judge each body."""
        if len(self.fits) == 1:
            return self.apart[""].findings()
        found = Findings.together({name: x.findings() for name, x in self.apart.items()}, "Curve")
        if len({model.curve.object for model in self.models}) < len(self.fits):
            names = ",".join(name for name in self.specification.free if name not in ("w", "A"))
            found.notes.append(
                "The filters are fitted apart, which leaves their colours vague. Fit them together "
                f"with shared= (--shared {names or 'none'})."
            )
        return found

    def summarize(self) -> FitSummary:
        """Add the apparitions' gains."""
        gains = {name: fit.gains() for name, fit in zip(self.apart, self.fits, strict=True)}
        tables = [x.add_prefix(n and f"{n}/", axis=0) for n, x in gains.items() if x is not None]
        return replace(super().summarize(), gains=pd.concat(tables) if tables else None)

    def hg_fits(self) -> pd.DataFrame:
        """Do `hg_fits`."""
        rows = [
            hg._asdict() | {"G_at_bound": hg.is_at_bound} | fit.implied(place)
            for fit in self.fits
            for place, hg in enumerate(fit.hg_fits)
        ]
        return pd.DataFrame(rows, pd.Index([x.curve.name for x in self.models], name="curve"))

    def surfaces(self) -> xr.DataArray:
        """Give every draw's surface, if the law has one."""
        if not self.specification.law.is_of_a_surface:
            self.refuse(f"surface under {self.law}; fit Hapke's law for one")
        return super().surfaces()

    def calibrated_surfaces(self) -> xr.DataArray:
        """Give the surfaces, unless only the curve's shape bears on them."""
        surfaces = self.surfaces()
        if not all(model.level_prior.tie for model in self.models):
            self.refuse("albedo without a diameter; fit it with diameter= (--diameter)")
        return surfaces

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

        yield html.tag("h2", "The H, G fit, and the H, G1, G2 that the posterior implies")
        table = self.hg_fits().round(3).reset_index()
        yield html.table(list(table), table.astype(str).values.tolist())


class SurveyPosterior(BatchPosterior):
    """The result of `fit_phase_curves`."""

    noun = "a batch of phase curves"

    @classmethod
    def recognises(cls, result: Any) -> bool:
        """Tell a batch that records its disk integral."""
        return MARK in json.loads(result.attrs["settings"])

    def summarize(self) -> BatchSummary:
        """Judge the fits together."""
        return BatchSummary.of(self.result, _WORDING)
