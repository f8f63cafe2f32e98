"""The posterior of a mixture of surfaces."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import softmax

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.groups import SAMPLE_DIMS, group, is_recorded, rows_of
from pymc_hapke.inference.marginals import Marginal
from pymc_hapke.inference.posterior import Posterior
from pymc_hapke.inference.residuals import PlainResiduals, Residuals
from pymc_hapke.kinds.classes.problem import ClassProblem
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.photometry.parameters import Parameter

_JUDGED_DRAWS = 400  # They give a membership to 3 %.
_FEW_DRAWS = 50  # They give a residual to a few hundredths of its sigma.
_WEIGHT = Parameter("weight", "share of the rows", "weight")


class ClassPosterior(Posterior):
    """The result of `fit_classes`, or of any sampler on `build_class_model`."""

    noun = "a mixture of classes"

    @classmethod
    def recognises(cls, result: InferenceResult) -> bool:
        """Tell a result that records its rows, and has a weight for each class."""
        weight = group(result, "posterior").get("weight")
        return is_recorded(result) and weight is not None and "class" in weight.dims

    @cached_property
    def problem(self) -> ClassProblem:
        """What was sampled."""
        return ClassProblem(rows_of(self.result), self.specification, self.draws.sizes["class"])

    @cached_property
    def _named(self) -> dict[str, np.ndarray]:
        draws = self.draws.transpose(*SAMPLE_DIMS, ...)
        names = (*self.specification.bounds, "weight")
        return {name: draws[name].values for name in names if name in draws}

    @cached_property
    def marginals(self) -> list[Marginal]:
        """Each class's parameters and weight, then the errors' sizes."""
        specification, found = self.specification, []
        for position, label in enumerate(self.draws["class"].values):
            own = self.problem.of_class(self._named, position)
            each = [Marginal.of(specification, name, own[name]) for name in specification.free]
            if self.problem.classes > 1:
                each.append(Marginal(_WEIGHT, own["weight"]))
            found += [marginal.of_part(label) for marginal in each]
        sizes = [parameter.name for parameter in specification.errors.parameters]
        return found + [Marginal.of(specification, name, self._named[name]) for name in sizes]

    @cached_property
    def _some(self) -> dict[str, np.ndarray]:
        """Some draws of the first chain, since another may number its classes otherwise."""
        step = math.ceil(self.draws.sizes["draw"] / _JUDGED_DRAWS)
        return {name: draws[0, ::step] for name, draws in self._named.items()}

    @cached_property
    def membership(self) -> np.ndarray:
        """The probability of each class for each row, of shape (row, class)."""
        if hasattr(self.result, "classes"):
            return group(self.result, "classes")["membership"].values
        if (members := self.problem.rows.members) is not None:
            return np.eye(self.problem.classes)[members]
        return softmax(self.problem.by_class(self._some), axis=1).mean(axis=0).T

    @cached_property
    def residuals(self) -> Residuals:
        """Each row's, from the mean fit of its most probable class."""
        specification, rows = self.specification, self.problem.rows
        each = (self.problem.of_class(self._some, k) for k in range(self.problem.classes))
        evaluate = evaluator(specification.law)
        by_class = np.array([evaluate(specification.surfaces(own), rows.table) for own in each])
        models = by_class[self.membership.argmax(axis=1), :, np.arange(len(rows))].T
        mean, errors = models.mean(axis=0), specification.errors
        sizes = {p.name: np.median(self._named[p.name]) for p in errors.parameters}
        sigma = errors.sigma(np, rows.sigma, mean, sizes)
        if errors.are_independent:
            fit = PlainResiduals.of(rows.values, mean, models, sigma, rows.labels, errors)
        else:
            fit = self._left_out(mean, models, sigma)
        fit.angles, fit.grouping = rows.angles, rows.grouping
        return fit

    def _left_out(self, mean: np.ndarray, models: np.ndarray, sigma: np.ndarray) -> PlainResiduals:
        """Set each row against what the others predict for it, as errors that they share need."""
        rows, under = self.problem.rows, self.problem.errors_under(self._some)
        under = under.affordable(_FEW_DRAWS)
        fit = PlainResiduals.of(rows.values, mean, models, sigma, rows.labels, under.errors)
        fit.residuals = under.residuals().mean(axis=0) * (rows.sigma / rows.unwidened().sigma)
        fitted = min(self.problem.classes * len(self.specification.free), len(rows))
        # A draw's chi² exceeds the best one by about 1 for each parameter.
        fit.chi2, fit.dof = max(float(under.chi2().mean()) - fitted, 0.0), len(rows) - fitted
        return fit

    def draw_fit(self, ax: Any = None) -> Any:
        """Draw the rows by class."""
        from pymc_hapke.kinds.classes.figures import draw_classes

        return draw_classes(self.problem.rows, self.membership, ax)

    def draw_residuals(self, ax: Any = None) -> Any:
        """Draw each row against its most probable class."""
        from pymc_hapke.plots.errors import draw_plain_residuals

        return draw_plain_residuals(self.residuals, ax)

    def sections(self) -> Iterator[str]:
        """Yield the evidence for each number of classes."""
        from pymc_hapke.plots import html

        if hasattr(self.result, "classes"):
            evidence = group(self.result, "classes")[["log_evidence", "se", "probability"]]
            yield html.tag("h2", "How many classes?")
            rows = evidence.to_dataframe().round(3).itertuples()
            yield html.table(["classes", "log-evidence", "its error", "probability"], rows)
